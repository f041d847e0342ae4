"""Why a plan leaves a pair of modes open, and what would help."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from afd_ros.engines.interface import Options
from afd_ros.engines.open_pairs import inherent
from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.model import Safety
from afd_ros.problem.plan import Belief, Pair, Plan

if TYPE_CHECKING:
    from afd_ros.engines.general.search.planner import GeneralPlanner

LONGER = 3  # times the horizon, to see whether time is what is lacking


class Explainer:
    def __init__(self, planner: "GeneralPlanner", seed: int) -> None:
        self._planner, self._problem, self._seed = planner, planner.problem, seed
        self._start = planner.start

    def explain(self, pair: Pair) -> str:
        if reason := inherent(self._problem, pair):
            return reason
        alone = Belief(pair, self._start.bounds[[self._start.modes.index(name) for name in pair]])

        def separates(planner: "GeneralPlanner") -> Plan | None:
            try:
                plan = planner.first_plan(self._seed, alone)
            except NoSafePlan:
                return None
            return None if plan.unseparated else plan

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
    def _unconstrained(self) -> "GeneralPlanner":
        return type(self._planner)(replace(self._problem, safety=Safety()), Options())

    @cached_property
    def _unhurried(self) -> "GeneralPlanner":
        problem = replace(self._problem, safety=Safety(), steps=LONGER * self._problem.steps)
        return type(self._planner)(problem, Options())
