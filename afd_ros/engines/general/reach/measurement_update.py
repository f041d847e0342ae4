"""Encloses the measurements that states allow, and narrows states by a measurement."""

from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp

from afd_ros.engines.general.reach.box import Box, Rows, outward, point
from afd_ros.engines.general.reach.equations import Equations, Variant, merged
from afd_ros.engines.general.reach.flow import renamed
from afd_ros.engines.general.reach.interval_tape import Tape
from afd_ros.problem.expression import ONE, ZERO, Expr, apply, fold, substitute, variable
from afd_ros.problem.symbolic import contract, tangents


class Scene(NamedTuple):
    """Holds what a measurement depends on.

    The state measured was `states + shift`, a moment earlier.
    """

    states: Box
    parameters: Box
    settings: Box
    inputs: Box
    shift: Box


def shift_within(seconds: float, rates: Box) -> Box:
    """Bounds how far back the state was, up to `seconds` ago, having moved at `rates`."""
    return outward(-seconds * jnp.maximum(rates.upper, 0), -seconds * jnp.minimum(rates.lower, 0))


class Judgement(NamedTuple):
    """Holds each output's noise-free range, its reading, and what is left of the unknowns.

    The outputs are applied in order, so each range already rests on the readings before it.
    """

    expected: Box
    reading: Box
    states: Box
    parameters: Box

    @property
    def contradicted(self) -> Rows:
        return (self.reading.lower > self.expected.upper) | (
            self.reading.upper < self.expected.lower
        )


def _up_to_turns(root: Expr) -> Expr:
    """Returns `root` with `angle` for each atan2 that is only added or subtracted."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op in ("add", "sub", "neg"):
            return apply(node.op, *args)
        return apply("angle", *node.args) if node.op == "atan2" else node

    return fold([root], visit)[root]


class MeasurementModel:
    def __init__(self, equations: Equations) -> None:
        self._equations = e = equations
        shift = renamed(e.states, "shift")
        earlier = {x: x + d for x, d in zip(e.states, shift, strict=True)} if e.windowed else {}
        self._given = [*e.states, *e.parameters, *e.settings, *e.inputs, *shift]
        self._outputs: list[list[Variant]] = [
            [
                (flag, substitute([_up_to_turns(h) if wraps else h], earlier)[0])
                for flag, h in variants
            ]
            for variants, wraps in zip(e.outputs, e.wraps, strict=True)
        ]

    def noisy(self, outputs: Box) -> Box:
        return outputs.widened(jnp.array(self._equations.tolerance)[:, None])

    def expected(self, scene: Scene) -> Box:
        """Returns the outputs without noise. A wrapping one is right up to whole turns."""
        return self._expected(*scene)

    def judge(self, scene: Scene, readings: Box) -> Judgement:
        """Narrows the states and parameters by one measurement.

        `readings` bounds the noise-free outputs; an unbounded row says nothing.
        """
        found, e = self._judge(*scene, readings), self._equations
        k, n = len(e.outputs), len(e.states)
        cuts = (0, k), (k, 2 * k), (2 * k, 2 * k + n), (2 * k + n, None)
        return Judgement(*(found.rows(slice(*cut)) for cut in cuts))

    def slopes(self, scene: Scene, direction: Rows) -> Box:
        """Encloses the outputs' derivatives along `direction`, with zero for wrapping outputs."""
        return self._slopes(*scene, point(direction))

    @cached_property
    def _expected(self) -> Tape:
        return Tape([merged(variants) for variants in self._outputs], self._given)

    @cached_property
    def _slopes(self) -> Tape:
        e = self._equations
        direction = renamed(e.states, "direction")
        outputs = [ZERO if w else merged(v) for v, w in zip(self._outputs, e.wraps, strict=True)]
        roots = tangents(outputs, dict(zip(e.states, direction, strict=True)))
        return Tape(roots, [*self._given, *direction])

    @cached_property
    def _judge(self) -> Tape:
        e = self._equations
        measured = [variable(f"reading {k}") for k in range(len(e.outputs))]
        known = {unknown: unknown for unknown in (*e.states, *e.parameters)}
        expected, readings = [], []
        for variants, reading, wraps in zip(self._outputs, measured, e.wraps, strict=True):
            current = [(flag, substitute([h], known)[0]) for flag, h in variants]
            expected.append(merged(current))
            readings.append(apply("unwrap", expected[-1], reading) if wraps else reading)
            name_of = {value: unknown for unknown, value in known.items()}
            for flag, h in current:
                for value, narrowed in contract(h, readings[-1], name_of).items():
                    if flag is not ONE:
                        narrowed = apply(
                            "meet", known[name_of[value]], apply("ungate", flag, narrowed)
                        )
                    known[name_of[value]] = narrowed
        return Tape([*expected, *readings, *known.values()], [*self._given, *measured])
