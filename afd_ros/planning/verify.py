"""Checks each claim of a stored plan against a fresh certificate. A checksum is no proof."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from afd_ros.engines.checkup.proof.certificate import checkup_start
from afd_ros.engines.general.proof.hyperplanes import bounded_sums
from afd_ros.engines.general.proof.separation import separations
from afd_ros.engines.general.reach.equations import ModeBatch
from afd_ros.engines.general.reach.zonotope import Zonotope
from afd_ros.engines.plan_revisions import could_be_written, overlooked, unproved
from afd_ros.engines.preconditions import check_preconditions
from afd_ros.planning.planner import Planner
from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import REVISION, Plan
from afd_ros.problem.weighted_sums import Sums

# Another processor rounds differently. Of a noise bound, whose own slack covers it, and in metres.
_AGREEMENT, _POSITION_AGREEMENT = 1e-4, 1e-7


class Objection(Exception):
    """Why a plan does not hold, as the rest of a sentence about it."""


def verified(problem: Problem, stored: Plan, start: Pose | None = None) -> Plan:
    """The plan with today's clearance and proof of its stop. Raises `Objection`.

    `start` is the robot's pose on the map, in place of the file's.
    """
    _check_start(problem, stored, start)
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
    planner = _planner(problem, stored, "uninformed")
    fresh = _recertified(planner, stored)
    slack = _AGREEMENT * problem.tolerance
    for claim, claimed, proved, allowed in (
        ("boxes", stored.boxes, fresh.boxes, slack),
        ("start boxes", stored.start_boxes, fresh.start_boxes, slack),
        ("a tube", stored.tube, fresh.tube, _POSITION_AGREEMENT),
    ):
        if not _encloses(claimed, proved, allowed):
            raise Objection(f"has {claim} that the certificate does not bear out")
    if stored.stop_certified and not fresh.stop_certified:
        raise Objection("claims a certified stop, which this problem cannot have")
    # A plan that makes no claim about its stop has a clearance that is only up to its end.
    until_stop = fresh
    if fresh.stop_certified and not stored.stop_certified:
        waived = replace(problem, safety=replace(problem.safety, waive_stop=True))
        until_stop = _recertified(_planner(waived, stored, "uninformed"), stored)
    if stored.clearance > until_stop.clearance + _POSITION_AGREEMENT:
        raise Objection(
            f"claims a clearance of {stored.clearance:.4g}, and has {until_stop.clearance:.4g}"
        )
    _check_separations(planner, stored, fresh)
    return replace(stored, clearance=fresh.clearance, stop_certified=fresh.stop_certified)


def _check_start(problem: Problem, stored: Plan, start: Pose | None) -> None:
    own = checkup_start(problem) if problem.is_checkup else ModeBatch.of(problem).start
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


def _planner(problem: Problem, stored: Plan, method: str) -> Planner:
    try:
        check_preconditions(problem)
    except NoSafePlan as why:
        raise Objection(f"cannot be certified as safe ({why})") from None
    return Planner(problem, method=method, feedback=stored.feedback is not None)


def _recertified(planner: Planner, stored: Plan) -> Plan:
    fresh = planner.recertify(stored)
    if fresh is None or fresh.pause < stored.pause:
        raise Objection("cannot be certified as safe")
    return fresh


def _encloses(claimed: np.ndarray, proved: np.ndarray, slack: Any) -> bool:
    """Both have the lower and the upper bounds on their second axis."""
    return claimed.shape == proved.shape and bool(
        (claimed[:, 0] <= proved[:, 0] + slack).all()
        and (claimed[:, 1] >= proved[:, 1] - slack).all()
    )


def _sums_hold(problem: Problem, claimed: Sums, mine: Zonotope, theirs: Zonotope) -> bool:
    """No solver is needed: the plan has the weights."""
    proved = bounded_sums((mine, theirs), claimed.weights, claimed.reference, problem.wraps)
    slack = _AGREEMENT * (np.abs(claimed.weights) * problem.tolerance).sum((1, 2))
    sides = zip(claimed.ranges, proved.ranges, strict=True)
    enclosed = all(_encloses(stored[None], fresh[None], slack) for stored, fresh in sides)
    return enclosed and not problem.outliers and bool((claimed.gaps > 0).all())


def _check_separations(planner: Planner, stored: Plan, fresh: Plan) -> None:
    """The pruner keeps a promise with the stored boxes, so those are what must be apart."""
    problem = planner.problem
    listed = [*(claim.modes for claim in stored.separations), *stored.unseparated]
    if sorted(listed) != sorted(itertools.combinations(stored.modes, 2)):
        raise Objection("does not account for every pair")
    if problem.is_checkup:  # whose pruner works its means out afresh
        proved = {proof.modes: proof.step for proof in fresh.separations}
        for claim in stored.separations:
            if (
                claim.sums
                or claim.boxes is not None
                or proved.get(claim.modes, np.inf) > claim.step
            ):
                raise Objection(f"does not separate {' and '.join(claim.modes)} when it claims to")
        return
    by_step = stored.boxes.transpose(1, 2, 3, 0)
    plain = {s.modes: s for s in separations(problem, stored.modes, by_step)[0]}
    refined = {}
    if any(claim.boxes is not None for claim in stored.separations):
        proofs = _recertified(_planner(problem, stored, "refined"), stored).separations
        refined = {s.modes: s for s in proofs}
    slack = _AGREEMENT * problem.tolerance
    sequences = [] if stored.cells is None else planner.sequences(stored)
    for claim in stored.separations:
        pair = " and ".join(claim.modes)
        if claim.sums is not None:
            both = [sequences[stored.modes.index(name)] for name in claim.modes if sequences]
            if claim.boxes is not None or not both or not _sums_hold(problem, claim.sums, *both):
                raise Objection(f"has sums for {pair} that the certificate does not bear out")
            continue
        proof = (plain if claim.boxes is None else refined).get(claim.modes)
        if proof is None or proof.step > claim.step:
            raise Objection(f"does not separate {pair} when it claims to")
        # Each refined box rests on the ones before, so a wider one is as wrong as a narrower.
        if claim.boxes is not None and not (
            proof.boxes is not None
            and _encloses(claim.boxes, proof.boxes, slack)
            and _encloses(proof.boxes, claim.boxes, slack)
        ):
            raise Objection(f"has refined boxes for {pair} that the certificate does not bear out")
