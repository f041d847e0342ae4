"""How small a fault can be found, and why some pairs cannot be told apart."""

from dataclasses import dataclass, replace
from functools import cached_property

from afd_ros.planning.planner import Planner
from afd_ros.problem.errors import InputError, NoSafePlan, shown, suggestion
from afd_ros.problem.expression import names_in
from afd_ros.problem.model import NOMINAL, Mode, Problem, Range, Safety
from afd_ros.problem.plan import Belief, Pair, Plan
from afd_ros.reach.equations import Family

BISECTIONS = 7
LONGER = 3  # times the horizon, to see whether time is what is lacking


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
        for key, bounds in problem.mode(name).parameters.items()
        if bounds != healthy[key] and parameter in (None, key)
    ]
    if not found and (mode or parameter):
        raise InputError(
            f"{problem.source}: that mode and parameter do not differ from {NOMINAL}. "
            "Leave out --mode and --parameter to see all that do."
        )
    return found


class Sensitivity:
    def __init__(self, planner: Planner, seed: int) -> None:
        self._planner, self._problem, self._seed = planner, planner.problem, seed
        self._start = Family.of(self._problem).start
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

        def attempt(edge: float) -> Plan | None:
            bounds = self._start.bounds.copy()
            bounds[self._start.modes.index(mode), :, column] = sorted((far, edge))
            plan = _try(self._planner, self._seed, Belief(self._start.modes, bounds))
            return plan if plan and {p for p in plan.unseparated if mode in p} <= excused else None

        good, bad, best = far, near, attempt(far)
        for _ in range(BISECTIONS if best else 0):
            middle = (good + bad) / 2
            if plan := attempt(middle):
                good, best = middle, plan
            else:
                bad = middle
        found = (min(far, good), max(far, good)) if best else None
        return Mildest(mode, parameter, healthy, listed, found, best.duration if best else None)

    def explain(self, pair: Pair) -> str:
        first, second = (self._problem.modes[name] for name in pair)
        if reason := _inherent(first, second):
            return reason
        alone = Belief(pair, self._start.bounds[[self._start.modes.index(name) for name in pair]])

        def separates(planner: Planner) -> Plan | None:
            plan = _try(planner, self._seed, alone)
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


def _try(planner: Planner, seed: int, belief: Belief) -> Plan | None:
    try:
        return planner.plan(seed=seed, shorten=False, belief=belief)
    except NoSafePlan:
        return None


def _inherent(first: Mode, second: Mode) -> str:
    """Why no input at all can separate the two, or "" if one might."""
    if first.outputs != second.outputs:
        return ""
    relevant = names_in(first.outputs.values())
    while (
        more := names_in(row for state, row in first.dynamics.items() if state in relevant)
        - relevant
    ):
        relevant |= more
    if any(
        first.dynamics[state] is not second.dynamics[state]
        for state in relevant & first.dynamics.keys()
    ):
        return ""
    mine, theirs = ({**mode.parameters, **mode.disturbances} for mode in (first, second))
    shared = {
        name: (max(mine[name][0], theirs[name][0]), min(mine[name][1], theirs[name][1]))
        for name in mine
        if name in relevant and mine[name] != theirs[name]
    }
    if not shared:
        return "nothing in which they differ reaches an output: add a sensor, or merge them"
    if all(low <= high for low, high in shared.values()):
        example = ", ".join(
            f"{name} = {(low + high) / 2:.3g}" for name, (low, high) in shared.items()
        )
        return f"a robot with {example} belongs to both: make their ranges disjoint"
    return ""
