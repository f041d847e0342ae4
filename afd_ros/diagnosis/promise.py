"""Holds the measurements against a plan's own boxes, for as long as the plan is being followed.

The pruner's boxes are usually tighter, but only these are certain to be disjoint in time.
"""

import math
from collections import Counter

import numpy as np
from jaxtyping import Float

from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Plan, outside
from afd_ros.problem.verdict import Rejection

Outputs = Float[np.ndarray, " outputs"]
INSTANT = 1e-8  # seconds: stamps are whole nanoseconds


def rejection(
    problem: Problem,
    mode: str,
    time: float,
    output: int,
    measured: float,
    lower: float,
    upper: float,
) -> Rejection:
    """The record, with an angle's range moved by whole turns to lie near its measurement."""
    if problem.wraps[output]:
        turns = math.tau * round((measured - (lower + upper) / 2) / math.tau)
        lower, upper = lower + turns, upper + turns
    lower, upper = max(lower, -1e300), min(upper, 1e300)
    return Rejection(
        mode, time, list(problem.outputs)[output], *map(float, (measured, lower, upper))
    )


class Promise:
    def __init__(self, problem: Problem, plan: Plan, start: float) -> None:
        self._problem, self._plan, self._start = problem, plan, start
        self._sent: list[tuple[float, list[float]]] = []
        self._readings: dict[int, list[Outputs]] = {}  # by step, as they stood after each one
        self._misses: Counter[str] = Counter()
        self._pairs = [(s, s.boxes) for s in plan.separations if s.boxes is not None]
        self._held: list[np.ndarray] = []  # by step, once it is over and known to be right
        low, high = problem.input_limits
        self._rounding = 1e-8 * np.maximum(np.abs(low), np.abs(high))
        self.followed = True

    def command(self, time: float, inputs: list[float]) -> None:
        changed = not self._sent or self._sent[-1][1] != inputs
        if changed and time - self._start < self._plan.duration:
            self._sent.append((time - self._start, inputs))

    def measure(self, time: float, outputs: Outputs) -> list[Rejection]:
        timing, plan = self._problem.timing, self._plan
        latest = time - self._start + timing.jitter
        step = math.ceil((latest - INSTANT) / self._problem.period) - 1
        if not (self.followed and 0 <= step < len(plan.times)):
            return []
        if latest < plan.times[step] - timing.gap - INSTANT:
            return []
        self.followed = self._follows(step, latest)
        if not self.followed:
            return []
        readings = self._readings.setdefault(step, [])
        readings.append(np.where(np.isnan(outputs), readings[-1] if readings else np.nan, outputs))

        found = self._rejections(plan.modes, plan.boxes[:, :, step], time, outputs)
        self._misses.update(r.mode for r in found)
        found = [r for r in found if self._misses[r.mode] > self._problem.outliers]
        # A pair's boxes rest on every output having been seen inside both at every earlier step.
        if step and np.isnan(self._readings.get(step - 1, [np.nan])[-1]).any():
            self._pairs = []
        remaining = []
        for separation, boxes in self._pairs:
            if step <= separation.step:
                broken = self._rejections(separation.modes, boxes[:, :, step], time, outputs)
                found += broken
                remaining += [] if broken else [(separation, boxes)]
        self._pairs = remaining
        return found

    def _rejections(
        self,
        modes: tuple[str, ...],
        boxes: Float[np.ndarray, "modes 2 outputs"],
        time: float,
        outputs: Outputs,
    ) -> list[Rejection]:
        missed = outside(boxes, outputs, self._problem.wraps)
        firsts = ((i, int(missed[i].argmax())) for i in np.flatnonzero(missed.any(1)))
        return [
            rejection(self._problem, modes[i], time, k, outputs[k], *boxes[i, :, k])
            for i, k in firsts
        ]

    def _follows(self, last: int, now: float) -> bool:
        """Whether the commands so far were the plan's, each within its allowed lateness."""
        del self._held[last:]
        for step in range(len(self._held), last + 1):
            if (held := self._held_in(step, now)) is None:
                return False
            self._held.append(held)
        return True

    def _held_in(self, step: int, now: float) -> np.ndarray | None:
        plan, problem = self._plan, self._problem
        begins, ends = (
            step * problem.period - INSTANT,
            min(now, (step + 1) * problem.period) - INSTANT,
        )
        due = begins + 2 * INSTANT + (problem.timing.lateness if step or plan.round else 0.0)
        changes = [(time, inputs) for time, inputs in self._sent if time < ends]
        if not changes or changes[-1][0] > due or sum(time >= begins for time, _ in changes) > 1:
            return None
        held = np.array(changes[-1][1])
        readings: list[Outputs | None] = [None]
        if plan.listens(step):
            readings = list(self._readings.get(step - 1, []))
        for reading in readings:
            if (
                np.abs(plan.command(step, reading, problem.input_limits) - held) <= self._rounding
            ).all():
                return held
        return None
