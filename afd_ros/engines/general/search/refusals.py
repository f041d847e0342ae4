"""Explains why there is no plan, in words that say what to change."""

import numpy as np

from afd_ros.engines.general.proof.certificate import Scenario
from afd_ros.engines.general.proof.kernel_spec import Controls
from afd_ros.engines.general.proof.safety_clearance import NO_ROOM_TO_STOP
from afd_ros.engines.general.search.shared_kernels import Search
from afd_ros.problem.assumptions import TIME_CONSTANTS
from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.model import NOMINAL

_GENTLE = 0.02  # of the way from rest to an input's limit


def refuse_the_unstoppable(search: Search, scenario: Scenario, found_none: bool) -> None:
    """Raises `NoSafePlan` if even one gentle step has no certified stop. Standing still may well
    have one, but that is no test."""
    problem, troubles = search.problem, []
    if search.certifier.stops is None:
        return
    for limit in problem.input_limits:
        if (limit == problem.rest_input).all():
            continue
        inputs = (problem.rest_input + _GENTLE * (limit - problem.rest_input))[None]
        gains = np.zeros((*inputs.shape, len(problem.outputs)))
        law = (gains, gains[:, 0]) if search.spec.feedback else ()
        troubles.append(search.certifier.stop_trouble(scenario, Controls(inputs, *law)))
    endless = [trouble for trouble in troubles if trouble not in ("", NO_ROOM_TO_STOP)]
    if (endless and len(endless) == len(troubles)) or (found_none and any(troubles)):
        why = (endless or [NO_ROOM_TO_STOP])[0]
        remedy = "Model what stops it" if endless else "Make more room, or check timing.stop"
        if not endless and problem.modes[NOMINAL].disturbances:
            remedy += (
                f". Disturbances act for {TIME_CONSTANTS} time constants of the slowest state that "
                "safety depends on, so make a very slow one, such as a charge, a parameter"
            )
        raise NoSafePlan(
            f"{problem.source}: no plan has a certified stop: {why}. {remedy}. If something else "
            "takes over when a test ends, as in an aircraft, set `safety.waive_stop: true`."
        )


def no_plan(search: Search) -> NoSafePlan:
    other = (
        "no feedback, which cannot be bounded where a slope is not, as at a root's zero"
        if search.spec.feedback
        else "--feedback"
    )
    return NoSafePlan(
        f"{search.problem.source}: no plan could be certified as safe. Check that the start "
        f"is clear of every obstacle and limit, and try a shorter period or {other}."
    )
