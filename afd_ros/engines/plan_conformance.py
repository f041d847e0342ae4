"""Holds the measurements against a plan's own boxes, for as long as the plan is being followed.

The pruner's boxes are usually tighter, but only these are certain to be disjoint in time. A plan
claims three things of the readings that stand for its steps, if its commands were really sent:

1. Each is within the true mode's *plain* box.
2. It is within that mode's box of a *pair*, if all earlier ones were within both of the pair's.
3. A pair's weighted *sums* of them are within the ranges of one of that mode's cells.

A mode is rejected only if it breaks a claim whose conditions are known to hold.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float

from afd_ros.engines.plan_revisions import overlooked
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
    """Builds a rejection, with an angle's range moved by whole turns to lie near its reading."""
    if problem.wraps[output]:
        turns = math.tau * round((measured - (lower + upper) / 2) / math.tau)
        lower, upper = lower + turns, upper + turns
    lower, upper = max(lower, -1e300), min(upper, 1e300)
    return Rejection(
        mode, time, list(problem.outputs)[output], *map(float, (measured, lower, upper))
    )


class PlanConformance:
    """`before` is the last round's, through whose pause this plan's start was forecast."""

    def __init__(
        self, problem: Problem, plan: Plan, start: float, before: "PlanConformance | None" = None
    ) -> None:
        self._problem, self.plan, self.start, self._before = problem, plan, start, before
        self._sent: list[tuple[float, list[float]]] = []  # each change, by seconds into the plan
        self._readings: dict[int, list[Outputs]] = {}  # by step
        self._misses: Counter[str] = Counter()  # by mode: readings outside its plain box
        # The pairs whose own boxes still apply. Those have the axes (member, side, step, output).
        self._pairs = [(s, s.boxes) for s in plan.separations if s.boxes is not None]
        self._checked = 0  # steps that are over and known to be right
        self._rounding = 1e-8 * np.abs(problem.input_limits).max(0)
        self.followed, self.strayed, self.cut_short = True, False, False
        self.followed_until = 0.0  # seconds into the plan, as far as has been checked
        self._sound = not overlooked(problem, plan)  # by the release that certified it

    def command(self, time: float, inputs: list[float]) -> None:
        changed = not self._sent or self._sent[-1][1] != inputs
        if changed and time - self.start < self.plan.duration + self.plan.pause - INSTANT:
            self._sent.append((time - self.start, inputs))

    def measure(self, time: float, outputs: Outputs) -> list[Rejection]:
        """Returns the modes that this reading shows to have broken a claim.

        Commands until then are in.
        """
        plan, allowed_misses = self.plan, self._problem.outliers
        latest = time - self.start + self._problem.timing.jitter  # that it can have been taken
        if (step := self._step_stood_for(latest)) is None or not self._sound:
            return []
        self._readings.setdefault(step, []).append(outputs)
        missed = self._rejections(plan.modes, plan.boxes[:, :, step], time, outputs)
        self._misses.update(record.mode for record in missed)
        self.strayed = all(self._misses[mode] > allowed_misses for mode in plan.modes)
        self.followed = self.followed and self._follows(step, latest)
        if not self.followed:
            return []
        self.followed_until = latest

        found = [record for record in missed if self._misses[record.mode] > allowed_misses]
        found += self._by_pairs(step, time, outputs)
        return found + self._by_sums(step, time)

    def _step_stood_for(self, latest: float) -> int | None:
        """Returns the step whose boxes cover a reading that was taken up to 2 jitter before
        `latest`.

        They cover the last `gap + 2 jitter` of the step, so `latest` must be in its last `gap`.
        A sensor that keeps its gap has a reading there.
        """
        step = math.ceil((latest - INSTANT) / self._problem.period) - 1
        if not 0 <= step < len(self.plan.times):
            return None
        too_early = latest < self.plan.times[step] - self._problem.timing.gap - INSTANT
        return None if too_early else step

    def _by_pairs(self, step: int, time: float, outputs: Outputs) -> list[Rejection]:
        """Checks claim 2.

        A pair's boxes rest on every output having been seen inside both at every earlier step. So
        they are given up once an output goes unseen, or a reading misses one.
        """
        if self._pairs and step and np.isnan(self._one_of_each(step - 1)).any():
            self._pairs = []
        found, remaining = [], []
        for separation, boxes in self._pairs:
            if step <= separation.step:
                broken = self._rejections(separation.modes, boxes[:, :, step], time, outputs)
                found += broken
                remaining += [] if broken else [(separation, boxes)]
        self._pairs = remaining
        return found

    def _by_sums(self, step: int, time: float) -> list[Rejection]:
        """Checks claim 3.

        The true mode has a cell with no sum outside its range, so a mode is rejected if each of its
        cells has one. A sum that lacks a reading is NaN, and outside nothing.
        """
        due = [(s, s.sums) for s in self.plan.separations if s.sums and s.step == step]
        if not due:
            return []
        measured = np.array([self._one_of_each(k) for k in range(step + 1)])
        found = []
        for separation, sums in due:
            values = sums.of(measured, self._problem.wraps)
            for mode, (lower, upper) in zip(separation.modes, sums.ranges, strict=True):
                missed = (values < lower) | (values > upper)  # by cell and sum
                if missed.any(axis=1).all():
                    found.append(_sum_rejection(mode, time, values, missed, lower, upper))
        return found

    def _one_of_each(self, step: int) -> Outputs:
        """Returns a reading of each output for that step, or NaN.

        The claims hold for any of them.
        """
        nothing = np.full(len(self._problem.outputs), np.nan)
        return np.fmax.reduce([nothing, *self._readings.get(step, [])])

    def rested(self) -> bool:
        """Says whether the rest input has been held since the pause began."""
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
        """Returns, for each mode whose box the reading misses, the first output that does."""
        missed = outside(boxes, outputs, self._problem.wraps)  # by mode and output
        firsts = ((i, int(missed[i].argmax())) for i in np.flatnonzero(missed.any(axis=1)))
        return [
            rejection(self._problem, modes[i], time, k, outputs[k], *boxes[i, :, k])
            for i, k in firsts
        ]

    def _follows(self, last: int, now: float) -> bool:
        """Says whether the commands until `now` were the plan's, and none was too late."""
        steps, self._checked = range(self._checked, last + 1), last
        began_right = self._before is None or self._before.rested()
        return began_right and all(self._was_held(step, now) for step in steps)

    def _was_held(self, step: int, now: float) -> bool:
        """Says whether the step went as the rollout assumes, as far as `now`: the last command
        held, then at most one change, in time, and to the plan's command.
        """
        plan, problem = self.plan, self._problem
        begins = step * problem.period - INSTANT
        ends = min(now, (step + 1) * problem.period) - INSTANT
        # A test's very first command is what starts its clock, and so cannot be late.
        due = begins + 2 * INSTANT + (problem.timing.lateness if step or plan.round else 0.0)
        changes = [(time, inputs) for time, inputs in self._sent if time < ends]
        if not changes or sum(time >= begins for time, _ in changes) > 1:
            return False
        last_changed, held = changes[-1]
        return last_changed <= due and any(
            (np.abs(command - held) <= self._rounding).all() for command in self._commands(step)
        )

    def _commands(self, step: int) -> Iterator[np.ndarray]:
        """Yields the commands that the plan may give in this step.

        Under feedback it depends on the readings used.
        """
        limits = self._problem.input_limits
        if not self.plan.listens(step):
            yield self.plan.command(step, None, limits)
            return
        for reading in _combinations(self._readings.get(step - 1, [])):
            if np.isfinite(reading).all():
                yield self.plan.command(step, reading, limits)


def _sum_rejection(
    mode: str,
    time: float,
    values: Float[np.ndarray, " sums"],
    missed: Bool[np.ndarray, "cells sums"],
    lower: Float[np.ndarray, "cells sums"],
    upper: Float[np.ndarray, "cells sums"],
) -> Rejection:
    """Builds a rejection from the sum that rules out the most cells, and what those cells allow."""
    shown = int(missed.sum(axis=0).argmax())
    value, cells = values[shown].item(), missed[:, shown]
    least, most = lower[cells, shown], upper[cells, shown]
    below_value = most < value
    # Cells on both sides of the value have no one range, so show the larger group.
    group = below_value if 2 * below_value.sum() >= len(below_value) else ~below_value
    return Rejection(mode, time, SUM, value, least[group].min().item(), most[group].max().item())


def _combinations(readings: list[Outputs]) -> Iterator[Outputs]:
    """Yields every way to take one reading from each sensor, since the bridge may have had any of
    them.
    """
    by_sensor: dict[bytes, list[Outputs]] = {}
    for reading in reversed(readings):
        by_sensor.setdefault(np.isnan(reading).tobytes(), []).append(reading)
    for chosen in itertools.islice(itertools.product(*by_sensor.values()), _MOST_COMBINATIONS):
        if chosen:
            yield functools.reduce(lambda held, more: np.where(np.isnan(held), more, held), chosen)
