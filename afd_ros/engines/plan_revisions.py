"""Which stored plans rest on a model of the robot that has since been corrected."""

from afd_ros.problem.anchoring import sensors_not_plain
from afd_ros.problem.expression import names_in
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import REVISION, Plan


def overlooked(problem: Problem, plan: Plan) -> str:
    """Says what the plan's boxes leave out, so that they could reject the true mode; or ""."""
    shortest, longest = problem.timing.lag
    if (
        plan.revision < 3
        and plan.cells is not None
        and shortest < longest
        and len(problem.inputs) > 1
    ):
        return "that each input has a lag of its own"
    if plan.revision >= 2:
        return ""
    measured = names_in(h for mode in problem.modes.values() for h in mode.outputs.values())
    if problem.timing.lag[1] and measured & problem.inputs.keys():
        return "the lag in outputs that use an input"
    if sensors_not_plain(problem):
        return "what a measured start does to a sensor's readings"
    least, most = problem.resting_commands
    stops = ((plan.inputs >= least) & (plan.inputs <= most)).all(1)
    if problem.timing.stop and (stops[1:] & ~stops[:-1]).any():
        return "the braking in a step at rest"
    narrowed = plan.feedback or any(s.boxes is not None for s in plan.separations)
    if narrowed and problem.ramps and problem.delay[1] > problem.delay[0]:
        return "the varying delay of an acceleration's staircase"
    return ""


def unproved(problem: Problem, plan: Plan) -> list[str]:
    """Lists what else the plan's revision did not prove. Its claims may hold all the same."""
    if plan.revision >= 3:
        return []
    graded = any(mode.and_milder for mode in problem.modes.values())
    gaps = {
        "the robot's wander": problem.wander.any(),
        "the mild sizes of other faults": graded,
        "how slowly some states settle in a stop": plan.stop_certified and not problem.checkup_keys,
    }
    return [what for what, applies in gaps.items() if applies]


def could_be_written(problem: Problem, plan: Plan) -> bool:
    """Says whether a release of the plan's revision had all that the plan uses."""
    since_second = problem.checkup_keys or plan.stop_certified or plan.cells is not None
    return (2 if since_second else 1) <= plan.revision <= REVISION
