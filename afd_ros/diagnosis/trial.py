"""One live test as the pruner sees it, with times in whole nanoseconds."""

from afd_ros.diagnosis.observer import Sequencer
from afd_ros.diagnosis.pruner import Pruner
from afd_ros.problem.plan import Belief, Plan
from afd_ros.problem.verdict import Verdict
from afd_ros.robots.player import Abort


class Trial:
    """Commands and measurements come by different routes, so a measurement waits here until the
    commands before it, and the other sensors' measurements, are known."""

    def __init__(self, pruner: Pruner) -> None:
        self._pruner = pruner
        self._waiting: Sequencer[list[float]] = Sequencer()
        self.plans: list[Plan] = []
        self.start: int | None = None
        self._plan_start, self._judged, self._forecasts = 0.0, 0.0, 0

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

    def measure(self, stamp: int, outputs: list[float]) -> bool:
        """False if it comes too late to be used."""
        return self._waiting.push(stamp, outputs)

    def judge(self, until: int) -> Verdict:
        """Everything up to `until` must have been given. Raises `Abort`."""
        assert self.start is not None
        for stamp, outputs in self._waiting.release(until):
            self._pruner.measure((stamp - self.start) / 1e9, outputs)
        self._judged = (until - self.start) / 1e9
        verdict = self._pruner.verdict()
        if verdict.consistent and self._pruner.strayed:
            raise Abort("off_plan", "other commands have taken the robot off the certified plan.")
        return verdict

    def forecast(self) -> Belief | None:
        """Once a round, when its plan has been judged and its pause has surely begun."""
        plan, timing = self.plans[-1], self._pruner.problem.timing
        end = self._plan_start + plan.duration
        if self._forecasts == len(self.plans) or not plan.pause:
            return None
        if (
            not end + timing.lateness + timing.jitter
            < self._judged
            < end + plan.pause - timing.jitter
        ):
            return None
        self._forecasts += 1
        return self._pruner.forecast(end + plan.pause)
