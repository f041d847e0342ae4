"""Checks each claim of a stored plan against a fresh certificate. A checksum is no proof."""

import itertools
from dataclasses import replace

import numpy as np

from afd_ros.engines.agreement import AGREEMENT, POSITION_AGREEMENT, encloses
from afd_ros.engines.interface import Options, PlanEngine
from afd_ros.engines.plan_revisions import could_be_written, overlooked, unproved
from afd_ros.engines.preconditions import check_preconditions
from afd_ros.engines.select import engine_for
from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import REVISION, Belief, Plan


class Objection(Exception):
    """Says why a plan does not hold, as the rest of a sentence about it."""


def verified(problem: Problem, stored: Plan, start: Pose | None = None) -> Plan:
    """Returns the plan with today's clearance and proof of its stop. Raises `Objection`.

    `start` is the robot's pose on the map, in place of the file's.
    """
    if problem.robot.lidars and not (stored.free_space or problem.safety.keep_in):
        raise Objection("has no free space, and the file gives no other")
    problem = problem.within(stored.free_space)
    _check_start(problem, engine_for(problem).planner(problem, Options()).start, stored, start)
    revision = f"revision {stored.revision}"
    if stored.revision > REVISION:
        raise Objection(f"is of {revision}, and this release knows those up to {REVISION}")
    if not could_be_written(problem, stored):
        raise Objection(f"says that it is of {revision}, which had no such plans")
    if why := overlooked(problem, stored):  # a judge would then do without its boxes
        raise Objection(f"is of {revision}, whose boxes overlook {why}")
    try:
        return _borne_out(problem, stored)
    except Objection as objection:
        if not (gaps := unproved(problem, stored)):
            raise
        raise Objection(f"{objection}. Its {revision} left out {' and '.join(gaps)}") from None


def _borne_out(problem: Problem, stored: Plan) -> Plan:
    if stored.cells is not None and stored.feedback is not None:
        raise Objection("has both cells and feedback, which no certificate covers")
    planner = _planner(problem, stored)
    fresh = _recertified(planner, stored)
    slack = AGREEMENT * problem.tolerance
    for claim, claimed, proved, allowed in (
        ("boxes", stored.boxes, fresh.boxes, slack),
        ("start boxes", stored.start_boxes, fresh.start_boxes, slack),
        ("a tube", stored.tube, fresh.tube, POSITION_AGREEMENT),
    ):
        if not encloses(claimed, proved, allowed):
            raise Objection(f"has {claim} that the certificate does not bear out")
    if stored.stop_certified and not fresh.stop_certified:
        raise Objection("claims a certified stop, which this problem cannot have")
    # A plan that makes no claim about its stop has a clearance that is only up to its end.
    until_stop = fresh
    if fresh.stop_certified and not stored.stop_certified:
        waived = replace(problem, safety=replace(problem.safety, waive_stop=True))
        until_stop = _recertified(_planner(waived, stored), stored)
    if stored.clearance > until_stop.clearance + POSITION_AGREEMENT:
        raise Objection(
            f"claims a clearance of {stored.clearance:.4g}, and has {until_stop.clearance:.4g}"
        )
    listed = [*(claim.modes for claim in stored.separations), *stored.unseparated]
    if sorted(listed) != sorted(itertools.combinations(stored.modes, 2)):
        raise Objection("does not account for every pair")
    if unproved_claim := planner.unproved_separation(stored, fresh):
        raise Objection(unproved_claim)
    return replace(stored, clearance=fresh.clearance, stop_certified=fresh.stop_certified)


def _check_start(problem: Problem, own: Belief, stored: Plan, start: Pose | None) -> None:
    if stored.round:
        raise Objection("is a later round's, which holds only from where that test had got to")
    if stored.modes != own.modes or not np.array_equal(stored.start.bounds, own.bounds):
        raise Objection("was made for another start than the problem's")
    # Without a sensor the file cannot say where the robot stands, and a measured start does not.
    start = start or (problem.robot.start if problem.robot.sensors else None)
    if problem.safety.frame == "map" and start and tuple(start) != tuple(stored.origin):
        raise Objection(
            f"was made for a start at {list(stored.origin)} on the map, not at {list(start)}. "
            "If the robot does start there, say so with --start"
        )


def _planner(problem: Problem, stored: Plan) -> PlanEngine:
    try:
        check_preconditions(problem)
    except NoSafePlan as why:
        raise Objection(f"cannot be certified as safe ({why})") from None
    options = Options(method="uninformed", feedback=stored.feedback is not None)
    return engine_for(problem).planner(problem, options)


def _recertified(planner: PlanEngine, stored: Plan) -> Plan:
    fresh = planner.recertify(stored)
    if fresh is None or fresh.pause < stored.pause:
        raise Objection("cannot be certified as safe")
    return fresh
