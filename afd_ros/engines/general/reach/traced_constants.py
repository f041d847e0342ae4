"""Takes the numbers out of what a kernel is built from, so that they reach it as an argument.

Problems that differ only in their numbers then share their compiled code. A builder cannot build a
number in by mistake: it is given a traced value, on which JAX refuses to branch.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from afd_ros.engines.general.reach.box import Box
from afd_ros.problem.expression import ONE, ZERO, Expr, apply, fold

Statics = tuple[Any, ...]
Numbers = Float[np.ndarray, " numbers"]


class Constant(Expr):
    """Holds a number in an expression, which is `numbers[index]`.

    Its two bounds follow it there.
    """

    __slots__ = ("index", "numbers")

    def __init__(self, index: int, numbers: Any) -> None:
        super().__init__("constant", (), str(index), 0.0)
        self.index, self.numbers = index, numbers


def bounds_of(constants: Sequence[Constant]) -> Box:
    numbers, places = constants[0].numbers, np.array([each.index for each in constants])
    return Box(numbers[places + 1], numbers[places + 2])


def enclosure(value: float) -> tuple[float, float]:
    """Returns bounds on a number as it was written.

    A decimal, or pi, is rarely a float: its true value lies between the neighbours.
    """
    if value.is_integer() and abs(value) < 2**53:
        return value, value
    return math.nextafter(value, -math.inf), math.nextafter(value, math.inf)


def lifted(statics: Statics) -> tuple[str, Numbers]:
    """Splits `statics` into a text that is the same in every process, and its numbers."""
    walk = _Walk(None)
    return repr(walk.through(statics)), np.array(walk.taken, float)


def with_numbers(statics: Statics, numbers: Float[Array, " numbers"]) -> Statics:
    """Returns `statics` with `numbers` in place of their own, in the order that `lifted` gives."""
    return _Walk(numbers).through(statics)


class _Walk:
    """Replaces every float in tuples, dataclasses and expressions. A tuple of floats becomes an
    array. Without `numbers`, it leaves a mark in each place."""

    def __init__(self, numbers: Any) -> None:
        self._numbers = numbers
        self._seen: dict[Expr, Expr] = {}
        self.taken: list[float] = []

    def through(self, value: Any) -> Any:
        if isinstance(value, float):
            return self._floats([value], lambda first: first)
        if isinstance(value, Expr):
            return self._argument(fold([value], self._node, self._seen)[value])
        if type(value) is tuple:
            if value and all(isinstance(each, float) for each in value):
                return self._floats(value, lambda first: slice(first, first + len(value)))
            return tuple(map(self.through, value))
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            names = [field.name for field in dataclasses.fields(value)]
            return dataclasses.replace(value, **{n: self.through(getattr(value, n)) for n in names})
        return value

    def _take(self, values: Sequence[float]) -> int:
        self.taken += values
        return len(self.taken) - len(values)

    def _floats(self, values: Sequence[float], place: Callable[[int], int | slice]) -> Any:
        where = place(self._take(values))
        return f"numbers[{where}]" if self._numbers is None else self._numbers[where]

    def _node(self, node: Expr, args: list[Expr]) -> Expr:
        # An exponent decides which rule encloses a power and its slopes, so it stays.
        kept = 1 if node.op in ("pow", "ipow") else len(args)
        args[:kept] = map(self._argument, args[:kept])
        return node if tuple(args) == node.args else apply(node.op, *args)

    def _argument(self, node: Expr) -> Expr:
        """Gives each use of a number a place of its own, since two may be equal by chance."""
        if node.op != "number" or node in (ZERO, ONE):
            return node
        return Constant(self._take([node.value, *enclosure(node.value)]), self._numbers)
