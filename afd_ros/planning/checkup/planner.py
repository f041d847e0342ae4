"""Finds a check-up's plan."""

from dataclasses import replace
from functools import partial

import numpy as np

from afd_ros.planning.checkup.certificate import Certifier
from afd_ros.planning.checkup.course import Inputs, legs
from afd_ros.planning.checkup.design import grown, routines
from afd_ros.planning.open_pairs import inherent
from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan import Pair, Plan

_AMPLE = 2.5  # seconds: a routine whose legs all last this long needs no rival


def proposal(certifier: Certifier, origin: Pose) -> Inputs:
    """The routine whose legs get furthest. It does not depend on the sizes that the file lists."""
    problem, safe = certifier.problem, partial(certifier.is_safe, origin=origin)
    best, best_score = problem.rest_input[None], -np.inf
    for moves in routines(problem, certifier.chain, certifier.envelope):
        inputs = grown(problem, certifier.chain, moves, safe)
        seconds = problem.period * np.array([(inputs == move).all(1).sum() for move in moves])
        speeds = np.linalg.norm(np.array(moves) - problem.rest_input, axis=1)
        if (score := np.log((seconds + 0.1) * speeds + 1e-9).sum()) > best_score:
            best, best_score = inputs, score
        if seconds.min() >= _AMPLE or len(inputs) == problem.steps:
            break
    return best


def best_plan(certifier: Certifier, origin: Pose) -> Plan:
    """Raises `NoSafePlan`."""
    problem, inputs = certifier.problem, proposal(certifier, origin)
    plan = certifier.certify(inputs, origin)
    if plan is None:
        stop = certifier.tubes.stop(inputs, certifier.tubes.tube(inputs))
        for state in (name for name in certifier.tubes.watched if np.isinf(stop[name]).any()):
            raise NoSafePlan(
                f"{problem.source}: no plan has a certified stop: the equations do not show that "
                f"{state} comes to rest once the commands stop. Model what stops it."
            )
        raise NoSafePlan(
            f"{problem.source}: not even standing still could be certified as safe. Check that "
            "the start is clear of every obstacle and limit, by more than the robot's radius."
        )
    return replace(plan, why_open=tuple(_why_open(certifier, plan, p) for p in plan.unseparated))


def _why_open(certifier: Certifier, plan: Plan, pair: Pair) -> str:
    if reason := inherent(certifier.problem, pair):
        return f"they are truly alike, since {reason}"
    longest = certifier.problem.period * max(after - first for first, after in legs(plan.inputs))
    return (
        f"their speeds overlap in every leg, of which the longest lasts {longest:g} s. Allow more "
        "room or more steps, or list only larger faults, as `afd mildest` suggests"
    )
