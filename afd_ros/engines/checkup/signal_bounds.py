"""Bounds the inputs and their responses in each short block of time."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from afd_ros.engines.checkup.affine import AffineForm, evaluate
from afd_ros.engines.checkup.wheel_coupling import wheel_mode_bounds, wheel_modes_of
from afd_ros.hardware.command_log import CommandLog
from afd_ros.problem.cascade import Cascade, Response
from afd_ros.problem.expression import Expr, variable
from afd_ros.problem.model import Problem

_FINEST = 0.02  # seconds
_FEW_BLOCKS = 8
# Relative. A response forgets old errors, so its roundings add up over no more than a few lags.
RESPONSE_ERROR = 1e-12
Responses = Float[np.ndarray, "2 responses"]


@dataclass(frozen=True, eq=False)
class Signals:
    """Holds bounds on every signal in each block of time.

    `bounds` hold throughout each block. The signals are the inputs and then the responses.
    `wheel_modes` has closer bounds on some sums and differences of those.
    """

    names: tuple[str, ...]
    edges: Float[np.ndarray, " edges"]
    bounds: Float[np.ndarray, "2 signals blocks"]
    wheel_modes: Mapping[Expr, Float[np.ndarray, "2 blocks"]]

    def blocks_at(self, times: Any) -> Int[np.ndarray, "*times"]:
        """Returns the block that holds each time; the first or the last for a time beyond them."""
        return self.edges[1:-1].searchsorted(times, "right")

    def largest(
        self,
        values: Float[np.ndarray, "*rows blocks"],
        begins: Float[np.ndarray, " spans"],
        ends: Float[np.ndarray, " spans"],
    ) -> Float[np.ndarray, "*rows spans"]:
        """Returns the largest of `values` over the blocks that each span of time touches."""
        first, last = self.blocks_at(begins), self.blocks_at(ends)
        if (longest := int((last - first).max(initial=0))) < _FEW_BLOCKS:
            steps = (values.take(np.minimum(first + k, last), -1) for k in range(longest + 1))
            return functools.reduce(np.maximum, steps)
        # reduceat reduces from each index to the next, so every second result is wanted.
        padded = np.concatenate([values, values[..., -1:]], -1)
        return np.maximum.reduceat(padded, np.column_stack([first, last + 1]).ravel(), -1)[..., ::2]

    def integral(
        self, rates: Float[np.ndarray, "*rows blocks"], times: Float[np.ndarray, " times"]
    ) -> Float[np.ndarray, "*rows times"]:
        """Integrates rates that are constant in each block, from the first edge to each time."""
        block = self.blocks_at(times)
        until_its_end = (rates * self._seconds).cumsum(-1).take(block, -1)
        return until_its_end - rates.take(block, -1) * (self.edges[1:].take(block) - times)

    @functools.cached_property
    def _seconds(self) -> Float[np.ndarray, " blocks"]:
        return np.diff(self.edges)


def responded(start: Any, target: Any, seconds: Any, lag: Any, rate: float) -> Any:
    """Solves z' = clip((target - z) / lag, -rate, rate) exactly: a ramp, then a decay.

    It rises with both `start` and `target`.
    """
    gap = abs(target - start)
    ramping = 0.0
    if math.isfinite(rate):
        ramping = np.minimum(np.maximum(gap / rate - lag, 0.0), seconds)
        gap = gap - rate * ramping
    return target - np.sign(target - start) * gap * np.exp((ramping - seconds) / lag)


def lags_outwards(response: Response, side: int) -> tuple[float, float]:
    """Returns the lags that keep a response furthest to one side, while it falls and while it
    rises. Side 0 is the lower: it falls as fast as it can, and rises as slowly."""
    quick, slow = response.least_lag, response.lag
    return (slow, quick) if side else (quick, slow)


def response_bound(start: Any, target: Any, seconds: Any, response: Response, side: int) -> Any:
    """Bounds a response on one side, from that side's bounds on its start and its target. It never
    passes its target, so one lag serves throughout."""
    falling, rising = lags_outwards(response, side)
    lag = falling if falling == rising else np.where(target > start, rising, falling)
    return responded(start, target, seconds, lag, response.rate)


def at_edges(
    start: float,
    targets: Iterable[float],
    seconds: Iterable[float],
    lag: float | tuple[float, float],
    rate: float,
) -> Float[np.ndarray, " edges"]:
    """Applies `responded` span after span. It is spelt out on floats, which is many times faster.
    Two lags are for falling and for rising."""
    values = [now := float(start)]
    falling, rising = lag if isinstance(lag, tuple) else (lag, lag)
    for target, span in zip(targets, seconds, strict=True):
        gap, lag = abs(target - now), rising if target > now else falling
        if ramping := min(max(gap / rate - lag, 0.0), span):
            gap -= rate * ramping
        now = target - math.copysign(gap, target - now) * math.exp((ramping - span) / lag)
        values.append(now)
    return np.array(values)


def targets(
    problem: Problem, cascade: Cascade, inputs: Float[np.ndarray, "2 inputs spans"]
) -> Float[np.ndarray, "2 responses spans"]:
    return _enclosed(problem, [response.target for response in cascade.responses.values()], inputs)


def _enclosed(
    problem: Problem, goals: Sequence[Expr], inputs: Float[np.ndarray, "2 inputs spans"]
) -> Float[np.ndarray, "2 goals spans"]:
    known = {
        variable(n): AffineForm.between(inputs[0, k], inputs[1, k], n)
        for k, n in enumerate(problem.inputs)
    }
    bounds = np.empty((2, len(goals), inputs.shape[2]))
    for k, form in enumerate(evaluate(goals, known)):
        bounds[0, k], bounds[1, k] = form.lower, form.upper
    return bounds


def signals(
    problem: Problem,
    cascade: Cascade,
    log: CommandLog,
    start: Responses,
    cuts: Float[np.ndarray, " cuts"],
    coarseness: float,
) -> Signals:
    """Bounds the signals from the first of `cuts` to the last.

    At the first, the responses are within `start`.

    Each cut is an edge. In between, a block ends before its length times the signals' change in it,
    as a share of their size, exceeds `coarseness` seconds.
    """
    seconds, inputs, _ = log.spans(cuts[0], cuts[-1:])
    span_edges = np.append(cuts[0], cuts[0] + seconds.cumsum()).clip(max=cuts[-1])
    edges = np.unique(np.concatenate([np.arange(cuts[0], cuts[-1], _FINEST), span_edges, cuts]))
    edges = edges[edges <= cuts[-1]]
    span = (np.searchsorted(span_edges, edges[:-1], "right") - 1).clip(max=len(seconds) - 1)
    inputs = inputs.transpose(1, 2, 0)
    responses = _responses(
        cascade, start, targets(problem, cascade, inputs), span_edges, edges, span
    )
    fine = np.concatenate([inputs[..., span], responses], axis=1)
    firsts = _merged(fine, np.diff(edges), np.isin(edges[:-1], cuts), coarseness)

    def coarse(own: np.ndarray) -> np.ndarray:
        lower, upper = own
        return np.array(
            [np.minimum.reduceat(lower, firsts, -1), np.maximum.reduceat(upper, firsts, -1)]
        )

    wheel_modes = wheel_modes_of(cascade)
    goals = _enclosed(problem, [wheel_mode.goal for wheel_mode in wheel_modes], inputs)[..., span]
    closer = {
        wheel_mode.value: coarse(wheel_mode_bounds(wheel_mode, start, responses, goals[:, k]))
        for k, wheel_mode in enumerate(wheel_modes)
    }
    names = (*problem.inputs, *cascade.responses)
    return Signals(names, np.append(edges[firsts], edges[-1]), coarse(fine), closer)


def _responses(
    cascade: Cascade,
    start: Responses,
    goals: Float[np.ndarray, "2 responses spans"],
    span_edges: Float[np.ndarray, " span_edges"],
    edges: Float[np.ndarray, " edges"],
    span: Int[np.ndarray, " blocks"],
) -> Float[np.ndarray, "2 responses blocks"]:
    """Bounds each response throughout each block.

    A response's rate rises with its target, so by comparison it stays between the solution for the
    lowest target and that for the highest. Within a span each of those moves one way only, so a
    block's ends bound it.
    """
    bounds = np.empty((2, len(cascade.responses), len(span)))
    seconds = np.diff(span_edges).tolist()
    into_span = np.array([edges[:-1], edges[1:]]) - span_edges[span]
    for k, response in enumerate(cascade.responses.values()):
        for side, sign in enumerate((-1, 1)):
            goal, lags = goals[side, k], lags_outwards(response, side)
            begins = at_edges(start[side, k], goal.tolist(), seconds, lags, response.rate)
            ends = response_bound(begins[span], goal[span], into_span, response, side)
            error = RESPONSE_ERROR * np.abs(begins).max()
            bounds[side, k] = sign * ((sign * ends).max(0) + error)
    return bounds


def _merged(
    fine: Float[np.ndarray, "2 signals blocks"],
    seconds: Float[np.ndarray, " blocks"],
    forced: np.ndarray,
    coarseness: float,
) -> list[int]:
    """Returns the fine blocks that begin a merged one. Any choice is sound."""
    size = np.abs(fine).max((0, 2))[:, None] + 1e-12
    changes = np.nan_to_num(np.abs(np.diff(fine, prepend=fine[..., :1])) / size).max((0, 1))
    firsts, changed, lasted = [], 0.0, 0.0
    for k, (change, length, cut) in enumerate(
        zip(changes.tolist(), seconds.tolist(), forced.tolist(), strict=True)
    ):
        changed, lasted = changed + change, lasted + length
        if cut or changed * lasted > coarseness:
            firsts.append(k)
            changed, lasted = 0.0, length
    return firsts
