"""The rounds of a diagnosis: another follows for as long as it can tell the survivors apart."""

from dataclasses import dataclass

from afd_ros.engines.select import engine_for
from afd_ros.planning.planner import Planner
from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan import Belief, Plan
from afd_ros.problem.run_record import TIME_LIMIT


@dataclass(frozen=True)
class SeparatingRounds:
    """Plans a test's rounds until its modes are separated.

    It starts no round that would end after `time_limit`, or else after the usual limit.
    """

    planner: Planner
    time_limit: float | None = None

    def prepare(self) -> None:
        self.planner.prepare()

    def within(self, free_space: FreeSpace) -> "SeparatingRounds":
        return SeparatingRounds(Planner(self.planner.problem.within(free_space)), self.time_limit)

    def first(self, origin: Pose, seed: int, budget: float | None) -> Plan:
        plan = self.planner.plan(seed=seed, budget=budget, origin=origin)
        if why := self.planner.futility(plan):
            raise NoSafePlan(f"{self.planner.problem.source}: {why}")
        return plan

    def after(
        self, last: Plan, belief: Belief, elapsed: float, seed: int, budget: float | None
    ) -> Plan | str:
        problem = self.planner.problem
        if follow_up := engine_for(problem).follow_up:
            return follow_up(problem, last, belief, elapsed, self.time_limit, budget)
        limit = TIME_LIMIT if self.time_limit is None else self.time_limit
        if len(belief.modes) <= 1:
            return "one mode is left"
        try:
            plan = self.planner.plan(
                seed=seed,
                budget=budget,
                shorten=False,
                origin=last.origin,
                belief=belief,
                round=last.round + 1,
            )
        except NoSafePlan:
            return "no further manoeuvre is safe"
        if not plan.separations:
            return "no safe manoeuvre tells them apart"
        return plan if elapsed + plan.duration <= limit else "the time limit was reached"
