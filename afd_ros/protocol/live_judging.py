"""Judges one live test for the pruner, with times in whole nanoseconds."""

from afd_ros.diagnosis.pruner import Pruner
from afd_ros.diagnosis.reorder_buffer import ReorderBuffer
from afd_ros.engines.plan_conformance import INSTANT
from afd_ros.hardware.plan_player import Abort
from afd_ros.problem.plan import Belief, Plan
from afd_ros.problem.verdict import Verdict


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

    def add_plan(self, plan: Plan) -> None:
        if self.plans:
            self._plan_start += self.plans[-1].duration + self.plans[-1].pause
            self._pruner.follow(plan, self._plan_start)
        else:
            self._pruner.restart(plan)
        self.plans.append(plan)

    def command(self, stamp: int, inputs: list[float]) -> None:
        self.start = stamp if self.start is None else self.start
        self._pruner.command((stamp - self.start) / 1e9, inputs)

    def measure(self, stamp: int, outputs: list[float], slow: bool = False) -> bool:
        """Queues a measurement, or returns False if it comes too late to be used.

        Nothing waits for a `slow` sensor's, which need only be in order among themselves.
        """
        return (self._slow if slow else self._waiting).push(stamp, outputs)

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
        if verdict.consistent and self._pruner.strayed:
            raise Abort("off_plan", "other commands have taken the robot off the certified plan.")
        return verdict

    def forecast_is_due(self, known: int) -> bool:
        """Says yes once a round, when all is `known` of its plan and its pause has surely begun."""
        plan, timing = self.plans[-1], self._pruner.problem.timing
        if self.start is None or self._forecasts == len(self.plans):
            return False
        into_pause = (known - self.start) / 1e9 - self._plan_start - plan.duration
        return timing.lateness + timing.jitter + INSTANT < into_pause < plan.pause - timing.jitter

    def forecast(self) -> Belief:
        """Returns the belief for the end of the pause."""
        self._forecasts, plan = len(self.plans), self.plans[-1]
        return self._pruner.forecast(self._plan_start + plan.duration + plan.pause)
