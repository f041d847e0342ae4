"""Encloses expressions by a list of interval instructions, run by one small compiled loop.

XLA then compiles each rule once, however large the model, and every instruction works on all
members at a time.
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

from afd_ros.engines.general.reach.box import Box, Rows, outward, stack
from afd_ros.engines.general.reach.traced_constants import Constant, bounds_of, enclosure
from afd_ros.problem.expression import ONE, Expr, apply, fold, number, walk

_Operation = Callable[[Rows, Rows, Rows, Rows], tuple[Rows, Rows]]
_Branch = Callable[[Box, Array], tuple[Rows, Rows]]


def _row(rows: Any, index: Any) -> Array:
    return lax.dynamic_index_in_dim(rows, index, keepdims=False, allow_negative_indices=False)


def _with_row(rows: Rows, index: Any, row: Rows) -> Rows:
    return lax.dynamic_update_index_in_dim(rows, row, index, 0, allow_negative_indices=False)


@cache
def _operation(op: str, arity: int) -> tuple[_Operation, float]:
    # Imported here: immrax is slow to load, and code from the cache does not need it.
    from afd_ros.engines.general.reach.inclusion_functions import RULES, Interval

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
        if node.op == "where":
            # Both forms hold all between the branches. The first is tight where the condition is
            # decided, whatever the other branch is, and the second where it is not.
            condition, then, otherwise = args
            taken, passed = apply("step", condition), apply("step", -condition)
            gated = apply("gate", taken, then) + apply("gate", passed, otherwise)
            return apply("meet", gated, otherwise + taken * (then - otherwise))
        return apply(node.op, *args) if args else node

    basic = fold(roots, visit)
    return [basic[root] for root in roots]


class Tape:
    """Encloses `roots` differentiably, given boxes for `given`, which may be any nodes."""

    def __init__(self, roots: Sequence[Expr], given: Sequence[Expr]) -> None:
        basic = _in_basic_operations([*roots, *given])
        roots, given = basic[: len(roots)], basic[len(roots) :]
        nodes = walk(roots, stop=set(given))
        constants = [node for node in nodes if isinstance(node, Constant)]
        numbers = [node for node in nodes if node.op == "number"]
        steps = [node for node in nodes if node.args]
        slot = {node: i for i, node in enumerate([*given, *constants, *numbers, *steps])}
        # "same" passes on the gradient's weights, and keeps the switch from having one branch.
        self._kinds = kinds = sorted({("same", 1), *((n.op, len(n.args)) for n in steps)})
        self._operations = [_operation(*kind)[0] for kind in kinds]
        self._errors = np.array([_operation(node.op, len(node.args))[1] for node in steps])
        self._code = np.array(
            [
                (kinds.index((n.op, len(n.args))), slot[n.args[0]], slot[n.args[-1]], slot[n])
                for n in steps
            ],
            dtype=np.int32,
        )
        self._results = np.array([slot[root] for root in roots], dtype=np.int32)
        self._given, self._first = len(given), len(given) + len(constants) + len(numbers)
        fixed = [enclosure(node.value) for node in numbers] + [(0.0, 0.0)] * len(steps)
        self._constants, self._blank = constants, Box(*np.reshape(fixed, (-1, 2)).T)
        self._evaluate = jax.custom_vjp(self._forward)
        self._evaluate.defvjp(lambda *both: (self._forward(*both), both), self._backward)

    def __call__(self, *given: Box) -> Box:
        # Read anew in each call, since a value that is traced in one loop is of no use in another.
        blank = stack(bounds_of(self._constants), self._blank) if self._constants else self._blank
        return self._evaluate(stack(*given), blank)

    def _forward(self, given: Box, blank: Box) -> Box:
        return self._run(given, blank).rows(self._results)

    def _run(self, given: Box, blank: Box) -> Box:
        def branch(operation: _Operation) -> _Branch:
            return lambda slots, line: operation(*_operands(slots, line))

        slots = stack(given, blank.spread(given.lower.shape[1]))
        branches = [branch(operation) for operation in self._operations]
        return _execute(
            self._code, branches, slots, lambda i, ends: outward(*ends, _row(self._errors, i))
        )

    def _backward(self, arguments: tuple[Box, Box], weights: Box) -> tuple[Box, None]:
        """Runs the tape backwards, for reverse-mode gradients.

        JAX's own would copy every slot per line.
        """
        slots = self._run(*arguments)

        def branch(operation: _Operation, operand: int) -> _Branch:
            def pull_back(sums: Box, line: Array) -> tuple[Rows, Rows]:
                pull = jax.vjp(operation, *_operands(slots, line))[1]
                parts = pull(tuple(_row(side, line[4]) for side in sums))[2 * operand :]
                low, high = (jnp.where(jnp.isfinite(part), part, 0.0) for part in parts[:2])
                return _row(sums.lower, line[3]) + low, _row(sums.upper, line[3]) + high

            return pull_back

        # A line adds one operand's share of the slot in its fifth column. The weights come first.
        kinds = [(self._kinds.index(("same", 1)), 0)]
        end = len(slots.lower)
        code: list[tuple[int, ...]] = [
            (0, slot, slot, slot, end + k) for k, slot in enumerate(self._results)
        ]
        for kind, *operands, slot in self._code[::-1].tolist():
            for k, operand in enumerate(operands[: self._kinds[kind][1]]):
                if not self._given <= operand < self._first:
                    kinds += [(kind, k)] * ((kind, k) not in kinds)
                    code.append((kinds.index((kind, k)), *operands, operand, slot))
        branches = [branch(self._operations[kind], k) for kind, k in kinds]
        branches *= 2 if len(branches) == 1 else 1
        sums = stack(jax.tree.map(jnp.zeros_like, slots), weights)
        sums = _execute(np.array(code, np.int32), branches, sums, lambda _, ends: Box(*ends))
        return sums.rows(slice(self._given)), None


def _operands(slots: Box, line: Array) -> list[Rows]:
    return [_row(side, line[operand]) for operand in (1, 2) for side in slots]


def _execute(
    code: np.ndarray, branches: list[_Branch], slots: Box, finish: Callable[[Array, Any], Box]
) -> Box:
    """Runs lines of a branch, two operands and the slot to write.

    All reading happens inside the switch and the one write after it. In any other arrangement XLA
    copies every slot for every line.
    """

    def run(i: Array, slots: Box) -> Box:
        line = _row(code, i)
        result = finish(i, lax.switch(line[0], branches, slots, line))
        return Box(
            *(_with_row(side, line[3], row) for side, row in zip(slots, result, strict=True))
        )

    return lax.fori_loop(0, len(code), run, slots) if len(code) else slots
