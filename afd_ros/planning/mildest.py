"""How small a fault can still be found."""

import itertools
from dataclasses import dataclass

from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.engines.checkup.search.resolution import resolution
from afd_ros.planning.planner import Planner
from afd_ros.problem.errors import InputError, NoSafePlan, shown, suggestion
from afd_ros.problem.model import NOMINAL, Problem, Range
from afd_ros.problem.plan import Belief, Plan

BISECTIONS = 7


@dataclass(frozen=True)
class Mildest:
    """`found` is the widest range, from the listed range's far end towards the healthy one, for
    which a plan of `seconds` was certified; None if not even the far end was."""

    mode: str
    parameter: str
    healthy: Range
    listed: Range
    found: Range | None
    seconds: float | None


def faulty_parameters(
    problem: Problem, mode: str | None, parameter: str | None
) -> list[tuple[str, str]]:
    """The modes and parameters asked for, or all that differ from the healthy mode's."""
    healthy = problem.modes[NOMINAL].parameters
    if parameter is not None and parameter not in healthy:
        raise InputError(
            f"{problem.source}: has no parameter {shown(parameter)}. "
            f"{suggestion(parameter, healthy)}"
        )
    found = [
        (name, key)
        for name in ([mode] if mode else problem.modes)
        for key in problem.faulty_parameters(name)
        if parameter in (None, key)
    ]
    if not found and (mode or parameter):
        raise InputError(
            f"{problem.source}: that mode and parameter do not differ from {NOMINAL}. "
            "Leave out --mode and --parameter to see all that do."
        )
    return found


def of_a_checkup(problem: Problem, plan: Plan, wanted: list[tuple[str, str]]) -> list[Mildest]:
    """Its plan is the same whatever sizes are listed. A mode that is no family stays as listed."""
    found, results = resolution(CheckupCertifier(problem), plan.inputs).listed, []
    for mode, parameter in wanted:
        healthy, listed = (problem.modes[name].parameters[parameter] for name in (NOMINAL, mode))
        as_listed = None if any(mode in pair for pair in plan.unseparated) else listed
        sizes = found.get(mode) if problem.modes[mode].and_milder else as_listed
        results.append(
            Mildest(mode, parameter, healthy, listed, sizes, plan.duration if sizes else None)
        )
    return results


class Sensitivity:
    def __init__(self, planner: Planner, seed: int) -> None:
        self._planner, self._problem, self._seed = planner, planner.problem, seed
        self._start = planner.mode_batch.start
        self.plan = planner.plan(seed=seed, shorten=False)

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


def first_plan(planner: Planner, seed: int, belief: Belief) -> Plan | None:
    try:
        return planner.plan(seed=seed, shorten=False, belief=belief)
    except NoSafePlan:
        return None
