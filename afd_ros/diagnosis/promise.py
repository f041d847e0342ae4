"""Holds the measurements against a plan's own boxes, for as long as the plan is being followed.

The pruner's boxes are usually tighter, but only these are certain to be disjoint in time.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Float

from afd_ros.planning.proof.revisions import overlooked
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import SUM, Plan, outside
from afd_ros.problem.verdict import Rejection

Outputs = Float[np.ndarray, " outputs"]
INSTANT = 1e-8  # seconds: stamps are whole nanoseconds
_MOST_COMBINATIONS = 2000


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
    """`before` is the last round's, through whose pause this plan's start was forecast."""

    def __init__(
        self, problem: Problem, plan: Plan, start: float, before: "Promise | None" = None
    ) -> None:
        self._problem, self.plan, self.start, self._before = problem, plan, start, before
        self._sent: list[tuple[float, list[float]]] = []
        self._readings: dict[int, list[Outputs]] = {}  # by step
        self._misses: Counter[str] = Counter()
        self._pairs = [(s, s.boxes) for s in plan.separations if s.boxes is not None]
        self._checked = 0  # steps that are over and known to be right
        self._rounding = 1e-8 * np.abs(problem.input_limits).max(0)
        self.followed, self.strayed = True, False
        self.followed_until = 0.0  # seconds into the plan, as far as has been checked
        self._sound = not overlooked(problem, plan)

    def command(self, time: float, inputs: list[float]) -> None:
        changed = not self._sent or self._sent[-1][1] != inputs
        if changed and time - self.start < self.plan.duration + self.plan.pause - INSTANT:
            self._sent.append((time - self.start, inputs))

    def measure(self, time: float, outputs: Outputs) -> list[Rejection]:
        timing, plan = self._problem.timing, self.plan
        latest = time - self.start + timing.jitter
        step = math.ceil((latest - INSTANT) / self._problem.period) - 1
        if not 0 <= step < len(plan.times) or latest < plan.times[step] - timing.gap - INSTANT:
            return []
        if not self._sound:
            return []
        self._readings.setdefault(step, []).append(outputs)
        found = self._rejections(plan.modes, plan.boxes[:, :, step], time, outputs)
        self._misses.update(r.mode for r in found)
        self.strayed = min(self._misses[mode] for mode in plan.modes) > self._problem.outliers
        self.followed = self.followed and self._follows(step, latest)
        if not self.followed:
            return []
        self.followed_until = latest

        found = [r for r in found if self._misses[r.mode] > self._problem.outliers]
        # A pair's boxes rest on every output having been seen inside both at every earlier step.
        if self._pairs and step and np.isnan(self._readings.get(step - 1, [np.nan])).all(0).any():
            self._pairs = []
        remaining = []
        for separation, boxes in self._pairs:
            if step <= separation.step:
                broken = self._rejections(separation.modes, boxes[:, :, step], time, outputs)
                found += broken
                remaining += [] if broken else [(separation, boxes)]
        self._pairs = remaining
        return found + self._by_sums(step, time)

    def _by_sums(self, step: int, time: float) -> list[Rejection]:
        """Any one reading of each output from each step's window will do."""
        due = [(s, s.sums) for s in self.plan.separations if s.sums and s.step == step]
        if not due:
            return []
        nothing = np.full(len(self._problem.outputs), np.nan)
        measured = np.array(
            [np.fmax.reduce([nothing, *self._readings.get(k, [])]) for k in range(step + 1)]
        )
        found = []
        for separation, sums in due:
            values = sums.of(measured, self._problem.wraps)
            for mode, (lower, upper) in zip(separation.modes, sums.ranges, strict=True):
                missed = (values < lower) | (values > upper)  # by cell and sum
                if missed.any(1).all():
                    k = int(missed.sum(0).argmax())
                    allowed = lower[missed[:, k], k], upper[missed[:, k], k]
                    above = values[k] > allowed[1]
                    # Cells on both sides of the value have no one range, so show the larger group.
                    side = above if 2 * above.sum() >= len(above) else ~above
                    least, most = allowed[0][side].min().item(), allowed[1][side].max().item()
                    found.append(Rejection(mode, time, SUM, values[k].item(), least, most))
        return found

    def rested(self) -> bool:
        """Whether the rest input has been held since the pause began."""
        time, inputs = self._sent[-1] if self._sent else (math.inf, [])
        due = self.plan.duration + self._problem.timing.lateness + INSTANT
        return time <= due and inputs == self._problem.rest_input.tolist()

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
        """Whether the commands until `now` were the plan's, each within its allowed lateness."""
        steps, self._checked = range(self._checked, last + 1), last
        began_right = self._before is None or self._before.rested()
        return began_right and all(self._was_held(step, now) for step in steps)

    def _was_held(self, step: int, now: float) -> bool:
        plan, problem = self.plan, self._problem
        begins, ends = (
            step * problem.period - INSTANT,
            min(now, (step + 1) * problem.period) - INSTANT,
        )
        due = begins + 2 * INSTANT + (problem.timing.lateness if step or plan.round else 0.0)
        changes = [(time, inputs) for time, inputs in self._sent if time < ends]
        if not changes or changes[-1][0] > due or sum(time >= begins for time, _ in changes) > 1:
            return False
        readings: Iterable[Outputs | None] = [None]
        if plan.listens(step):
            complete = _combinations(self._readings.get(step - 1, []))
            readings = (reading for reading in complete if np.isfinite(reading).all())
        wanted = (plan.command(step, reading, problem.input_limits) for reading in readings)
        return any((np.abs(inputs - changes[-1][1]) <= self._rounding).all() for inputs in wanted)


def _combinations(readings: list[Outputs]) -> Iterator[Outputs]:
    """Every way to take one reading from each sensor, since the bridge may have had any of them."""
    by_sensor: dict[bytes, list[Outputs]] = {}
    for reading in reversed(readings):
        by_sensor.setdefault(np.isnan(reading).tobytes(), []).append(reading)
    for chosen in itertools.islice(itertools.product(*by_sensor.values()), _MOST_COMBINATIONS):
        if chosen:
            yield functools.reduce(lambda held, more: np.where(np.isnan(held), more, held), chosen)
