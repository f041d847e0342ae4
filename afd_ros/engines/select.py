"""Chooses the engine for a problem. Each is imported only when asked for a planner or a judge,
since the general one brings in JAX."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec

from afd_ros.engines.interface import Judge, Options, PlanEngine
from afd_ros.problem.errors import InputError
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Belief, Plan


@dataclass(frozen=True)
class Engine:
    """Describes an engine, with all that other packages need to know about how it works."""

    name: str
    planner: Callable[[Problem, Options], PlanEngine]
    judge: Callable[[Problem, bool, bool], Judge]  # the problem, `monitor` and `keep_bands`
    # It follows each mode's state from the start. Otherwise it compares mean speeds, which needs
    # no start and no reading in every step, and sizes every family with each verdict.
    follows_states: bool
    # Its search is random, takes `Options` and a budget, and is done anew for each plan.
    has_options: bool
    compiles: bool  # before its first plan, on all cores
    # Plans what follows a round, from a judge's `review`, the seconds gone, their limit,
    # and the search's budget.
    follow_up: (
        Callable[[Problem, Plan, Belief, float, float | None, float | None], Plan | str] | None
    ) = None


def engine_for(problem: Problem) -> Engine:
    return CHECKUP if problem.checkup_keys else GENERAL


def judges_pairs(problem: Problem) -> bool:
    """Says whether a test may go on for two faults at once, when no single one fits."""
    return any(mode.and_milder for mode in problem.modes.values())


def choice_of_engine(problem: Problem) -> str:
    """Says which engine plans and judges the problem, and why."""
    if keys := problem.checkup_keys:
        why = f"it has {', '.join(f'`{key}`' for key in keys)}"
    else:
        why = "it has no `and_milder`, `unseen`, `envelope` or `wander`"
    return f"The {engine_for(problem).name} engine plans and judges it, because {why}."


def check_installed(problem: Problem) -> None:
    """Raises `InputError` if the problem's engine is left out of this installation."""
    if engine_for(problem) is CHECKUP or all(map(find_spec, ("jax", "immrax", "optax"))):
        return
    remedy = "Run `pip install -r requirements.txt` in a copy of afd_ros"
    if sys.version_info < (3, 11):
        remedy = "Use it on a computer with Python 3.11 or later"
    raise InputError(
        f"{problem.source}: needs the general engine, whose JAX and immrax are not installed. "
        f"{remedy}, or use a calibrated file, as `afd baseline` writes it or `rover_checkup` is."
    )


def ignored_options(problem: Problem, options: Options, budget: float | None = None) -> str:
    """Says which of the options change nothing for this problem; or ""."""
    engine, usual = engine_for(problem), Options()._asdict() | {"budget": None}
    given = options._asdict() | {"budget": budget}
    ignored = [name for name, value in given.items() if value != usual[name]]
    if engine.has_options or not ignored:
        return ""
    return (
        f"{problem.source}: the {engine.name} engine has one way to plan, and ignores "
        f"{', '.join(f'`{name}`' for name in ignored)}."
    )


def _checkup_planner(problem: Problem, _: Options) -> PlanEngine:
    from afd_ros.engines.checkup.search.planner import CheckupPlanner

    return CheckupPlanner(problem)


def _checkup_judge(problem: Problem, monitor: bool, _: bool) -> Judge:
    from afd_ros.engines.checkup.judge.judge import CheckupJudge

    return CheckupJudge(problem, monitor)


def _checkup_follow_up(
    problem: Problem,
    last: Plan,
    belief: Belief,
    elapsed: float,
    limit: float | None,
    budget: float | None,
) -> Plan | str:
    from afd_ros.engines.checkup.search.follow_up import follow_up

    return follow_up(problem, last, belief, elapsed, limit, budget)


def _general_planner(problem: Problem, options: Options) -> PlanEngine:
    check_installed(problem)
    from afd_ros.engines.general.search.planner import GeneralPlanner

    return GeneralPlanner(problem, options)


def _general_judge(problem: Problem, monitor: bool, keep_bands: bool) -> Judge:
    check_installed(problem)
    from afd_ros.engines.general.judge.box_judge import BoxJudge

    return BoxJudge(problem, monitor, keep_bands)


CHECKUP = Engine(
    "check-up",
    _checkup_planner,
    _checkup_judge,
    follows_states=False,
    has_options=False,
    compiles=False,
    follow_up=_checkup_follow_up,
)
GENERAL = Engine(
    "general",
    _general_planner,
    _general_judge,
    follows_states=True,
    has_options=True,
    compiles=True,
)
