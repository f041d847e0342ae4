"""Judges one live test for the pruner, with times in whole nanoseconds."""

import math

from afd_ros.diagnosis.pruner import Pruner
from afd_ros.diagnosis.reorder_buffer import ReorderBuffer
from afd_ros.engines.plan_conformance import INSTANT
from afd_ros.engines.select import judges_pairs
from afd_ros.hardware.low_state import LegSamples
from afd_ros.hardware.plan_player import PAUSES_AFTER_A_CUT, Abort
from afd_ros.problem.plan import Plan, with_starts
from afd_ros.problem.verdict import Verdict

_STOPPING = 0.3  # seconds for the bridge to hear that no mode fits, and to report its stop


class LiveJudging:
    """Feeds the pruner in order of time.

    Commands and measurements come by different routes, so a measurement waits here until the
    commands before it, and the other sensors' measurements, are known.
    """

    def __init__(self, pruner: Pruner) -> None:
        self._pruner = pruner
        self._waiting: ReorderBuffer[list[float]] = ReorderBuffer()
        self._slow: ReorderBuffer[list[float]] = ReorderBuffer()
        self.plans: list[Plan] = []
        self.start: int | None = None
        self._plan_start, self._forecasts = 0.0, 0
        self._resting_from = self._unexplained_from = math.inf
        self.legs: list[LegSamples] = []  # with times that count from the start

    def add_plan(self, plan: Plan) -> None:
        if self.plans:
            self._plan_start, self._unexplained_from = (
                with_starts([*self.plans, plan])[-1][0],
                math.inf,
            )
            self._pruner.follow(plan, self._plan_start)
        else:
            self._pruner.restart(plan)
        self.plans.append(plan)

    def command(self, stamp: int, inputs: list[float]) -> None:
        self.start = stamp if self.start is None else self.start
        self._pruner.command(time := (stamp - self.start) / 1e9, inputs)
        rests = inputs == self._pruner.problem.rest_input.tolist()
        self._resting_from = min(self._resting_from, time) if rests else math.inf

    def measure(self, stamp: int, outputs: list[float], slow: bool = False) -> bool:
        """Queues a measurement, or returns False if it comes too late to be used.

        Nothing waits for a `slow` sensor's, which need only be in order among themselves.
        """
        return (self._slow if slow else self._waiting).push(stamp, outputs)

    def measure_legs(self, stamp: int, samples: LegSamples) -> None:
        if self.start is not None:
            self.legs.append(samples.later_by((stamp - self.start) / 1e9))

    def judge(self, until: int) -> Verdict:
        """Returns the verdict as of `until`, by when everything must have been given.

        Raises `Abort`.
        """
        assert self.start is not None
        for stamp, outputs in self._waiting.release(until):
            self._pruner.measure((stamp - self.start) / 1e9, outputs)
        for stamp, outputs in self._slow.release(self._waiting.released):
            self._pruner.measure_late((stamp - self.start) / 1e9, outputs)
        verdict = self._pruner.progress()
        if not verdict.consistent and judges_pairs(self._pruner.problem):
            self._unexplained_from = min(self._unexplained_from, (until - self.start) / 1e9)
            self._pruner.stop_following()
        if verdict.consistent and self._pruner.strayed:
            raise Abort("off_plan", "other commands have taken the robot off the certified plan.")
        return verdict

    def ahead(self, stamp: int) -> list[tuple[Plan, float]]:
        """Returns the plan that is driven or next to be, with the seconds since its start.

        There is none once it has been cut short or its pause has been forecast.
        """
        if self.cut_short or self._forecasts == len(self.plans):
            return []
        elapsed = 0.0 if self.start is None else (stamp - self.start) / 1e9 - self._plan_start
        return [(self.plans[-1], elapsed)]

    @property
    def cut_short(self) -> bool:
        """Says whether no mode fitted during this round, so that the bridge gives its plan up."""
        return math.isfinite(self._unexplained_from)

    def forecast_is_due(self, known: int) -> bool:
        """Says yes once a round, when all is `known` of its plan and its pause has surely begun."""
        plan, timing = self.plans[-1], self._pruner.problem.timing
        if self.start is None or self._forecasts == len(self.plans):
            return False
        into_pause = (known - self.start) / 1e9 - self._pause_begins
        begun = _STOPPING if self.cut_short else timing.lateness + timing.jitter + INSTANT
        return begun < into_pause < plan.pause - timing.jitter

    def take_forecast_time(self) -> float:
        """Returns when the pause ends, and counts this round's forecast as made."""
        self._forecasts, period = len(self.plans), self._pruner.problem.period
        if not self.cut_short:
            return self._pause_begins + self.plans[-1].pause
        ends = self._pause_begins + PAUSES_AFTER_A_CUT * self.plans[-1].pause
        return period * math.ceil(ends / period)

    @property
    def _pause_begins(self) -> float:
        if self.cut_short:
            return max(self._unexplained_from, self._resting_from)
        return self._plan_start + self.plans[-1].duration
