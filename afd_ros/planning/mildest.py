"""How small a fault can still be found."""

from collections.abc import Callable

from afd_ros.engines.interface import Mildest, Options
from afd_ros.engines.preconditions import check_preconditions
from afd_ros.engines.select import engine_for
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.plan import Pair


def mildest_faults(
    problem: Problem,
    options: Options,
    faults: list[tuple[str, str]],
    seed: int,
    progress: Callable[[str], None],
) -> tuple[list[Mildest], dict[Pair, str]]:
    """Returns how mild each of `faulty_parameters` may be, and why each open pair is open."""
    planner = engine_for(problem).planner(problem, options)
    check_preconditions(problem)
    return planner.mildest(faults, seed, progress)


def faulty_parameters(
    problem: Problem, mode: str | None, parameter: str | None
) -> list[tuple[str, str]]:
    """Returns the (mode, parameter) asked for, or all that differ from the healthy mode's."""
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
