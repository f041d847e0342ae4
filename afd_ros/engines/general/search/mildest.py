"""How small a fault can still be found."""

import itertools
from typing import TYPE_CHECKING

from afd_ros.engines.interface import Mildest
from afd_ros.problem.model import NOMINAL
from afd_ros.problem.plan import Belief, Plan

if TYPE_CHECKING:
    from afd_ros.engines.general.search.planner import GeneralPlanner

BISECTIONS = 7


class Sensitivity:
    def __init__(self, planner: "GeneralPlanner", seed: int) -> None:
        self._planner, self._problem, self._seed = planner, planner.problem, seed
        self._start = planner.start
        self.plan = planner.first_plan(seed)

    def mildest(self, mode: str, parameter: str) -> Mildest:
        """Bisects. A range passes if one plan, safe in every mode, tells `mode` from the healthy
        mode and from all others that it is told from as listed. A better search might do better."""
        parameters = self._problem.modes[mode].parameters
        healthy, listed = self._problem.modes[NOMINAL].parameters[parameter], parameters[parameter]
        far, near = (
            (listed[0], healthy[0]) if sum(listed) < sum(healthy) else (listed[1], healthy[1])
        )
        column = list(parameters).index(parameter) - len(parameters)
        excused = {pair for pair in self.plan.unseparated if NOMINAL not in pair}
        wanted = {p for p in itertools.combinations(self._start.modes, 2) if mode in p} - excused

        def attempt(edge: float, like: Plan) -> Plan | None:
            bounds = self._start.bounds.copy()
            bounds[self._start.modes.index(mode), :, column] = sorted((far, edge))
            belief = Belief(self._start.modes, bounds)
            return self._planner.separating(wanted, belief, self._seed, like)

        good, bad, best = far, near, attempt(far, self.plan)
        for _ in range(BISECTIONS):
            middle = (good + bad) / 2
            if best and (plan := attempt(middle, best)):
                good, best = middle, plan
            else:
                bad = middle
        found = (min(far, good), max(far, good)) if best else None
        return Mildest(mode, parameter, healthy, listed, found, best.duration if best else None)
