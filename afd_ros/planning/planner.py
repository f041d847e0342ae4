"""The planner's public face."""

import math
import warnings

from afd_ros.engines.interface import Options
from afd_ros.engines.preconditions import check_preconditions
from afd_ros.engines.select import engine_for, ignored_options
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Belief, Plan

_METHODS = ("auto", "uninformed", "refined", "relational")
_OBJECTIVES = ("margin", "volume", "effort")


class Planner:
    """Finds and certifies plans for one problem. Code is compiled once, when first needed.

    `method` is "uninformed" for plain boxes, "refined" for a pair of boxes per pair of modes,
    "auto" to turn to those and then to zonotopes only where plain boxes fail, or "relational" to
    try zonotopes in any case. `objective` is "margin", "volume" or "effort". `feedback` adds
    output feedback. `device` names a JAX backend.

    A check-up, such as a calibrated file, has one way to be planned. These options then change
    nothing but give a warning, and nothing is compiled.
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
        options = Options(method, objective, feedback, device)
        if ignored := ignored_options(problem, options):
            warnings.warn(ignored, stacklevel=2)
        self.problem, self._engine = problem, engine_for(problem).planner(problem, options)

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
        """Returns the best certified plan found. Raises `NoSafePlan` if there is none.

        Without a `budget`, in seconds, the effort is fixed and a seed always gives the same plan.
        With one, the search goes on until it is spent. `shorten=False` returns the first plan that
        separates every pair. `origin` is the robot's pose on the map, by default the file's
        `robot.start`, and `belief` with `round` continues a test. Neither recompiles anything, nor
        does a problem with other obstacles.
        """
        check_preconditions(self.problem)
        place = (self.problem.robot.start or Pose()) if origin is None else Pose(*origin)
        if not all(map(math.isfinite, place)):
            raise InputError(f"origin is {tuple(place)}. Give x, y and yaw as finite numbers.")
        return self._engine.plan(seed, budget, shorten, place, belief, round)

    def propose(self, seed: int = 0) -> Plan:
        """Finds the plan for the file's start ahead of time, and compiles only what that takes.
        `plan` with this seed and no other option but `origin` then has only to certify it afresh,
        unless the robot stands elsewhere on a map. Raises `NoSafePlan`."""
        check_preconditions(self.problem)
        return self._engine.propose(seed, self.problem.robot.start or Pose())

    def futility(self, plan: Plan) -> str:
        """Says why driving the plan would show nothing, and what would help; or ""."""
        return "" if plan.separations or not plan.unseparated else self._engine.futility(plan)

    def recertify(self, plan: Plan) -> Plan | None:
        """Returns what the certificate makes of all of the plan's inputs, from its own start."""
        return self._engine.recertify(plan)
