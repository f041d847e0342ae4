"""Checks the separations that a stored plan claims. The pruner keeps a promise with the stored
boxes and sums, so those are what must be apart."""

from collections.abc import Sequence

import numpy as np

from afd_ros.engines.agreement import AGREEMENT, encloses
from afd_ros.engines.general.proof.hyperplanes import bounded_sums
from afd_ros.engines.general.proof.separation import separations
from afd_ros.engines.general.reach.zonotope import Zonotope
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Plan, Separation
from afd_ros.problem.weighted_sums import Sums


def unproved_separation(
    problem: Problem, stored: Plan, refined: Sequence[Separation], sequences: Sequence[Zonotope]
) -> str:
    """Says which claim does not hold; or "". `refined` has fresh proofs by refined boxes, and
    `sequences` all that each mode can measure. Either is empty if no claim needs it."""
    by_step = stored.boxes.transpose(1, 2, 3, 0)
    plain = {s.modes: s for s in separations(problem, stored.modes, by_step)[0]}
    by_pair, slack = {s.modes: s for s in refined}, AGREEMENT * problem.tolerance
    for claim in stored.separations:
        pair = " and ".join(claim.modes)
        if claim.sums is not None:
            both = [sequences[stored.modes.index(name)] for name in claim.modes if sequences]
            if claim.boxes is not None or not both or not _sums_hold(problem, claim.sums, *both):
                return f"has sums for {pair} that the certificate does not bear out"
            continue
        proof = (plain if claim.boxes is None else by_pair).get(claim.modes)
        if proof is None or proof.step > claim.step:
            return f"does not separate {pair} when it claims to"
        # Each refined box rests on the ones before, so a wider one is as wrong as a narrower.
        if claim.boxes is not None and not (
            proof.boxes is not None
            and encloses(claim.boxes, proof.boxes, slack)
            and encloses(proof.boxes, claim.boxes, slack)
        ):
            return f"has refined boxes for {pair} that the certificate does not bear out"
    return ""


def _sums_hold(problem: Problem, claimed: Sums, mine: Zonotope, theirs: Zonotope) -> bool:
    """No solver is needed: the plan has the weights."""
    proved = bounded_sums((mine, theirs), claimed.weights, claimed.reference, problem.wraps)
    slack = AGREEMENT * (np.abs(claimed.weights) * problem.tolerance).sum((1, 2))
    sides = zip(claimed.ranges, proved.ranges, strict=True)
    enclosed = all(encloses(stored[None], fresh[None], slack) for stored, fresh in sides)
    return enclosed and not problem.outliers and bool((claimed.gaps > 0).all())
