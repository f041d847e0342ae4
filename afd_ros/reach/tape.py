"""Expressions as a list of interval instructions, run by one small compiled loop.

XLA then compiles each rule once, however large the model, and every instruction works on all
lanes at a time.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from afd_ros.problem.expression import ONE, Expr, apply, fold, number, walk
from afd_ros.reach.box import Box, Rows, outward, stack

_Operation = Callable[[Rows, Rows, Rows, Rows], tuple[Rows, Rows]]


def _row(rows: Any, index: Any) -> Array:
    return lax.dynamic_index_in_dim(rows, index, keepdims=False, allow_negative_indices=False)


def _with_row(rows: Rows, index: Any, row: Rows) -> Rows:
    return lax.dynamic_update_index_in_dim(rows, row, index, 0, allow_negative_indices=False)


@cache
def _operation(op: str, arity: int) -> tuple[_Operation, float]:
    # Imported here: immrax takes seconds to load, and code from the cache does not need it.
    from afd_ros.reach.rules import RULES, Interval

    def operation(*ends: Rows) -> tuple[Rows, Rows]:
        result = RULES[op].include(*(Interval(*ends[:2]), Interval(*ends[2:]))[:arity])
        return result.lower, result.upper

    return jax.jit(operation, inline=True), RULES[op].error


def _in_basic_operations(roots: Sequence[Expr]) -> list[Expr]:
    def cosine(x: Expr) -> Expr:
        return apply("sin", x + number(math.pi / 2))

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "cos":
            return cosine(*args)
        if node.op == "tan":
            return apply("sin", *args) / cosine(*args)
        if node.op == "atan":
            return apply("atan2", *args, ONE)
        return apply(node.op, *args) if args else node

    basic = fold(roots, visit)
    return [basic[root] for root in roots]


class Tape:
    """Encloses `roots`, given boxes for `given`, which may be any nodes. Differentiable."""

    def __init__(self, roots: Sequence[Expr], given: Sequence[Expr]) -> None:
        basic = _in_basic_operations([*roots, *given])
        roots, given = basic[: len(roots)], basic[len(roots) :]
        nodes = walk(roots, stop=set(given))
        numbers = [node for node in nodes if node.op == "number"]
        steps = [node for node in nodes if node.args]
        slot = {node: i for i, node in enumerate([*given, *numbers, *steps])}
        kinds = sorted({(node.op, len(node.args)) for node in steps})
        self._operations = [_operation(*kind)[0] for kind in kinds]
        self._errors = np.array([_operation(node.op, len(node.args))[1] for node in steps])
        self._code = np.array(
            [(kinds.index((n.op, len(n.args))), slot[n.args[0]], slot[n.args[-1]]) for n in steps],
            dtype=np.int32,
        )
        self._results = np.array([slot[root] for root in roots], dtype=np.int32)
        self._given, self._first = len(given), len(given) + len(numbers)
        # A decimal, or pi, is rarely a float: its true value lies between the neighbours.
        values = np.array([node.value for node in numbers] + [0.0] * len(steps))
        whole = (values == np.round(values)) & (np.abs(values) < 2**53)
        self._blank = Box(*(np.where(whole, values, np.nextafter(values, e)) for e in (-np.inf, np.inf)))
        self._evaluate = jax.custom_vjp(self._forward)
        self._evaluate.defvjp(lambda box: (self._forward(box), box), self._backward)

    def __call__(self, *given: Box) -> Box:
        return self._evaluate(stack(*given))

    def _forward(self, given: Box) -> Box:
        return self._run(given).rows(self._results)

    def _run(self, given: Box) -> Box:
        def branch(operation: _Operation) -> Callable[[Box, Array], tuple[Rows, Rows]]:
            return lambda slots, line: operation(*_operands(slots, line))

        def execute(i: Array, slots: Box) -> Box:
            line = _row(self._code, i)
            ends = _switch(line[0], [branch(op) for op in self._operations], slots, line)
            result = outward(*ends, _row(self._errors, i))
            return Box(*(_with_row(s, self._first + i, r) for s, r in zip(slots, result, strict=True)))

        slots = stack(given, self._blank.spread(given.lower.shape[1]))
        return lax.fori_loop(0, len(self._code), execute, slots) if len(self._code) else slots

    def _backward(self, given: Box, weights: Box) -> tuple[Box]:
        """Reverse mode by running the tape backwards. JAX's own would copy every slot per line."""
        slots = self._run(given)

        def branch(operation: _Operation) -> Callable[[Box, Array, Array], tuple[Rows, ...]]:
            def pull_back(sums: Box, line: Array, slot: Array) -> tuple[Rows, ...]:
                pull = jax.vjp(operation, *_operands(slots, line))[1]
                return pull((_row(sums.lower, slot), _row(sums.upper, slot)))

            return pull_back

        def undo(done: Array, sums: Box) -> Box:
            i = len(self._code) - 1 - done
            line = _row(self._code, i)
            branches = [branch(op) for op in self._operations]
            parts = _switch(line[0], branches, sums, line, self._first + i)
            for slot, pair in ((line[1], parts[:2]), (line[2], parts[2:])):
                sums = Box(*(_added(side, slot, part) for side, part in zip(sums, pair, strict=True)))
            return sums

        def seed(k: Array, sums: Box) -> Box:
            slot = _row(self._results, k)
            return Box(*(_added(s, slot, _row(w, k)) for s, w in zip(sums, weights, strict=True)))

        sums = jax.tree.map(jnp.zeros_like, slots)
        if len(self._results):
            sums = lax.fori_loop(0, len(self._results), seed, sums)
        if len(self._code):
            sums = lax.fori_loop(0, len(self._code), undo, sums)
        return (sums.rows(slice(self._given)),)


def _operands(slots: Box, line: Array) -> list[Rows]:
    return [_row(side, line[operand]) for operand in (1, 2) for side in slots]


def _added(sums: Rows, slot: Array, part: Rows) -> Rows:
    return _with_row(sums, slot, _row(sums, slot) + jnp.where(jnp.isfinite(part), part, 0.0))


def _switch(index: Array, branches: list[Any], *operands: Any) -> Any:
    # A lone branch would be inlined, and XLA would then copy all the slots for every line.
    return lax.switch(index, branches * 2 if len(branches) == 1 else branches, *operands)
