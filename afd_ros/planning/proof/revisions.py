"""Which stored plans rest on a model of the robot that has since been corrected."""

from afd_ros.problem.expression import names_in
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Plan
from afd_ros.reach.anchoring import sensors_not_plain


def overlooked(problem: Problem, plan: Plan) -> str:
    """What the plan's boxes leave out, so that they could reject the true mode; or ""."""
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
