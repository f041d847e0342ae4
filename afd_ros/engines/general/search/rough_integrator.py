"""Integrates the embedding system by the midpoint rule, for the search. It proves nothing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import ArrayLike, Float

from afd_ros.engines.general.reach.box import Box, point
from afd_ros.engines.general.reach.flow import Span, on_faces, renamed
from afd_ros.engines.general.reach.interval_tape import Tape
from afd_ros.problem.expression import Expr, PointFunction
from afd_ros.problem.model import Mode, Problem, table
from afd_ros.problem.symbolic import gather_steady_terms, steady_parts

_PIECES = (1, 2, 4, 8, 16)
_RUNS, _PERIODS, _FINE = 8, 2, 32


@dataclass(frozen=True)
class Discretisation:
    """Holds the pieces that a period needs, and each state's decay rate: 0 if negligible."""

    pieces: int
    damping: tuple[float, ...]
    damped: tuple[bool, ...]

    @classmethod
    def of(cls, problem: Problem) -> Discretisation:
        """Finds the discretisation by trying a few random inputs on each kind of dynamics."""
        if problem.discrete:
            return cls(1, (), ())
        kinds = {tuple(mode.dynamics.values()): mode for mode in list(problem.modes.values())[::-1]}
        with np.errstate(all="ignore"):
            probes = [_probe(problem, mode) for mode in list(kinds.values())[-4:]]
        rates = np.max([rate for _, rate in probes], axis=0)
        if problem.timing.lag[1]:
            rates = np.append(rates, [1 / problem.timing.lag[0]] * len(problem.inputs))
        # A decay that is passed over acts as growth, which a long horizon compounds.
        slowest = 2 / (problem.period * max(problem.steps, 10))
        # Rounded up to a power of two, so that small edits to a file keep its compiled code.
        damping = [2.0 ** np.ceil(np.log2(r)) if r > slowest else 0 for r in rates]
        for_damping = min(8, int(np.ceil(max(damping) * problem.period)))
        pieces = max(for_damping, 2 if problem.safety.position else 1, *(p for p, _ in probes))
        return cls(pieces, tuple(map(float, damping)), tuple(map(bool, damping)))


def _probe(problem: Problem, mode: Mode) -> tuple[int, Float[np.ndarray, " states"]]:
    rng, n = np.random.default_rng(0), len(problem.states)
    constants = {**mode.parameters, **mode.disturbances}
    function = PointFunction(
        list(mode.dynamics.values()), [*problem.states, *problem.inputs, *constants]
    )

    def corners(ranges: Any, *shape: int) -> Any:
        low, high = table(ranges.values())[..., None]
        return np.where(rng.random((*shape, len(low), _RUNS)) < 0.5, low, high)

    start = corners(problem.states)
    fixed = corners(constants)
    inputs = corners(problem.inputs, _PERIODS)

    def slope(x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return np.array(np.broadcast_arrays(*function([*x, *u, *fixed]), x[0])[:-1])

    def decay(x: np.ndarray) -> np.ndarray:
        nudged = x[:, None] + 1e-6 * np.eye(n)[..., None]
        own = (slope(x, inputs[0]) - slope(nudged, inputs[0])[range(n), range(n)]) / 1e-6
        return np.nan_to_num(own, posinf=0).clip(0, 1e12).max(1)

    def run(pieces: int, rates: np.ndarray) -> np.ndarray:
        step, x = problem.period / pieces, start
        step = step / np.maximum(1, step * rates)[:, None]
        for u in np.repeat(inputs, pieces, axis=0):
            x = x + step * slope(x + step / 2 * slope(x, u), u)
        return x

    rates = decay(start)
    truth = run(_FINE, rates)
    rates = np.maximum(rates, decay(np.where(np.isfinite(truth), truth, start)))
    allowed = 0.1 * np.nan_to_num(np.abs(truth - start)).max(1, keepdims=True) + 1e-9
    good = (p for p in _PIECES if not (np.abs(run(p, rates) - truth) > allowed).any())
    return next(good, _PIECES[-1]), rates


class RoughFlow:
    def __init__(
        self,
        rows: Sequence[Expr],
        states: Sequence[Expr],
        held: Sequence[Expr],
        discretisation: Discretisation,
    ) -> None:
        # Sensitivities, if they follow the states, decay as those do.
        self._damping = jnp.resize(jnp.array(discretisation.damping), (len(states),))
        damped = np.resize(discretisation.damped, len(states))
        rows = gather_steady_terms(rows, set(states))
        moving, slopes = list(states), []
        for side in ("low", "high"):
            edges = renamed(states, side)
            slopes += on_faces(
                rows,
                states,
                [e if d else x for e, x, d in zip(edges, states, damped, strict=True)],
            )
            moving += edges
        steady = steady_parts(slopes, set(moving))
        self._steady, self._slopes = Tape(steady, held), Tape(slopes, [*moving, *steady])

    def first_step_size(self, batch_size: int) -> None:
        return None

    def advance(
        self, box: Box, held: Box, seconds: ArrayLike, step_size: None
    ) -> tuple[Span, None]:
        steady, n = self._steady(held), len(self._damping)
        # A row too fast for the step is slowed to it: that is stable, and keeps its rest point.
        step = seconds / jnp.maximum(1, seconds * self._damping)[:, None]

        def stage(at: Box, share: Any) -> tuple[Box, Box]:
            found = self._slopes(at, *map(point, at), steady)
            low, high = found.lower[:n], found.upper[n:]
            moved = Box(box.lower + share * step * low, box.upper + share * step * high)
            return moved, Box(jnp.minimum(low, high), jnp.maximum(low, high))

        end, rates = lax.scan(stage, box, np.array([0.5, 1.0]))
        return Span(end, box.hull(end), rates.rows(1)), None
