"""Whether a test goes on for another round."""

from afd_ros.planning.planner import Planner
from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.plan import Belief, Plan


def next_round(
    planner: Planner,
    last: Plan,
    belief: Belief,
    seconds_left: float,
    seed: int,
    budget: float | None,
) -> Plan | str:
    """The plan that follows `last`, from the survivors' boxes, or the reason why there is none."""
    try:
        plan = planner.plan(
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
    return plan if plan.duration <= seconds_left else "the time limit was reached"
