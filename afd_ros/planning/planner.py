"""The planner's public face."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from afd_ros.engines.checkup.search.planner import CheckupPlanner
from afd_ros.engines.open_pairs import inherent
from afd_ros.engines.preconditions import check_preconditions
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Belief, Pair, Plan

if TYPE_CHECKING:
    from afd_ros.engines.general.reach.equations import ModeBatch
    from afd_ros.engines.general.reach.zonotope import Zonotope
    from afd_ros.engines.general.search.planner import GeneralPlanner

_METHODS = ("auto", "uninformed", "refined", "relational")
_OBJECTIVES = ("margin", "volume", "effort")


class Planner:
    """Finds and certifies plans for one problem. Code is compiled once, when first needed.

    `method` is "uninformed" for plain boxes, "refined" for a pair of boxes per pair of modes,
    "auto" to turn to those and then to zonotopes only where plain boxes fail, or "relational" to
    try zonotopes in any case. `objective` is "margin", "volume" or "effort". `feedback` adds
    output feedback. `device` names a JAX backend.

    A check-up, such as a calibrated file, has one way to be planned. These options then change
    nothing, and nothing is compiled.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        method: str = "auto",
        objective: str = "margin",
        feedback: bool = False,
        device: str = "cpu",
    ) -> None:
        for kind, value, known in (
            ("method", method, _METHODS),
            ("objective", objective, _OBJECTIVES),
        ):
            if value not in known:
                raise InputError(f"unknown {kind} {shown(value)}. {suggestion(value, known)}")
        self.problem = problem
        self._engine: CheckupPlanner | GeneralPlanner
        if problem.is_checkup:
            self._engine = CheckupPlanner(problem)
        else:
            from afd_ros.engines.general.search import planner  # it brings in JAX

            self._engine = planner.GeneralPlanner(problem, method, objective, feedback, device)

    @property
    def mode_batch(self) -> "ModeBatch":
        from afd_ros.engines.general.reach import equations

        if isinstance(self._engine, CheckupPlanner):
            return equations.ModeBatch.of(self.problem)
        return self._engine.mode_batch

    def prepare(self) -> None:
        """Compile all that any later call can need, so that none of them has to."""
        self._engine.prepare()

    def plan(
        self,
        *,
        seed: int = 0,
        budget: float | None = None,
        shorten: bool = True,
        origin: tuple[float, float, float] | None = None,
        belief: Belief | None = None,
        round: int = 0,
    ) -> Plan:
        """The best certified plan found. Raises `NoSafePlan` if there is none.

        Without a `budget`, in seconds, the effort is fixed and a seed always gives the same plan.
        With one, the search goes on until it is spent. `shorten=False` returns the first plan that
        separates every pair. `origin` is the robot's pose on the map, by default the file's
        `robot.start`, and `belief` with `round` continues a test. Neither recompiles anything, nor
        does a problem with other obstacles.
        """
        check_preconditions(self.problem)
        place = (self.problem.robot.start or Pose()) if origin is None else Pose(*origin)
        if not isinstance(self._engine, CheckupPlanner):
            return self._engine.plan(seed, budget, shorten, place, belief, round)
        if belief is not None or round:
            raise InputError(
                f"{self.problem.source}: a check-up is one round, from the file's start. "
                "Leave out `belief` and `round`."
            )
        return self._engine.plan(place)

    def propose(self, seed: int = 0) -> Plan:
        """Finds the plan for the file's start ahead of time, and compiles only what that takes.
        `plan` with this seed and no other option but `origin` then has only to certify it afresh,
        unless the robot stands elsewhere on a map. Raises `NoSafePlan`."""
        if isinstance(self._engine, CheckupPlanner):  # which keeps its last proposal anyway
            return self.plan()
        check_preconditions(self.problem)
        return self._engine.propose(seed, self.problem.robot.start or Pose())

    def futility(self, plan: Plan) -> str:
        """Says why driving the plan would show nothing, and what would help; or ""."""
        if plan.separations or not plan.unseparated:
            return ""
        if isinstance(self._engine, CheckupPlanner):
            return self._engine.futility(plan)
        still = plan.feedback is None and (plan.inputs == self.problem.rest_input).all()
        alike = all(inherent(self.problem, pair) for pair in plan.unseparated)
        if alike or not (still and np.allclose(plan.boxes, plan.boxes[0])):
            return ""
        return (
            "the best safe test only stands still, and would show nothing. Allow more room under "
            "`safety`, or start further from what is in the way."
        )

    def separating(
        self, pairs: Collection[Pair], belief: Belief, seed: int, like: Plan
    ) -> Plan | None:
        """A plan that separates `pairs` from the start `belief`, sought near `like`."""
        assert not isinstance(self._engine, CheckupPlanner)
        return self._engine.separating(pairs, belief, seed, like)

    def sequences(self, plan: Plan) -> list["Zonotope"]:
        """By mode, all that a plan with `cells` can measure, worked out afresh."""
        return [] if isinstance(self._engine, CheckupPlanner) else self._engine.sequences(plan)

    def recertify(self, plan: Plan) -> Plan | None:
        """What the certificate makes of all of the plan's inputs today, from its own start."""
        return self._engine.recertify(plan)
