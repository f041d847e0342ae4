"""Why a plan leaves a pair of modes open, and what would help."""

from dataclasses import replace
from functools import cached_property

from afd_ros.engines.open_pairs import inherent
from afd_ros.planning.mildest import first_plan
from afd_ros.planning.planner import Planner
from afd_ros.problem.model import Safety
from afd_ros.problem.plan import Belief, Pair, Plan

LONGER = 3  # times the horizon, to see whether time is what is lacking


class Explainer:
    def __init__(self, planner: Planner, seed: int) -> None:
        self._planner, self._problem, self._seed = planner, planner.problem, seed
        self._start = planner.mode_batch.start

    def explain(self, pair: Pair) -> str:
        if reason := inherent(self._problem, pair):
            return reason
        alone = Belief(pair, self._start.bounds[[self._start.modes.index(name) for name in pair]])

        def separates(planner: Planner) -> Plan | None:
            plan = first_plan(planner, self._seed, alone)
            return plan if plan and not plan.unseparated else None

        if separates(self._planner):
            return "they separate once other modes are ruled out, so a later round can do it"
        if separates(self._unconstrained):
            return "they separate only by leaving the safe space: make room, or try --feedback"
        if plan := separates(self._unhurried):
            return f"they need about {plan.duration:g} s and room for it: raise horizon.steps"
        return (
            f"noise and uncertainty hid the difference even with {LONGER} times the horizon and no "
            "obstacles: tighten the bounds, allow larger inputs or add a sensor"
        )

    @cached_property
    def _unconstrained(self) -> Planner:
        return Planner(replace(self._problem, safety=Safety()))

    @cached_property
    def _unhurried(self) -> Planner:
        return Planner(replace(self._problem, safety=Safety(), steps=LONGER * self._problem.steps))
