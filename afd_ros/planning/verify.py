"""Checks a stored plan's claims against a fresh certificate. The checksum only shows accidents."""

import numpy as np

from afd_ros.planning.planner import Planner
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Plan
from afd_ros.reach.equations import Family

# Of the noise bound. Another processor rounds differently, and the noise's own slack covers this.
_AGREEMENT = 1e-4


def objection(problem: Problem, stored: Plan) -> str:
    """Why the plan does not hold, or "" if it does."""
    start = Family.of(problem).start
    if stored.round:
        return "is a later round's, which holds only from where that test had got to"
    if stored.modes != start.modes or not np.array_equal(stored.start.bounds, start.bounds):
        return "was made for another start than the problem's"
    refined = any(separation.boxes is not None for separation in stored.separations)
    planner = Planner(
        problem, method="refined" if refined else "uninformed", feedback=stored.feedback is not None
    )
    fresh = planner.recertify(stored)
    if fresh is None or len(fresh.times) != len(stored.times) or fresh.pause < stored.pause:
        return "cannot be certified as safe"
    slack = _AGREEMENT * problem.tolerance

    def encloses(claimed: np.ndarray, proved: np.ndarray) -> bool:
        return bool(
            (claimed[:, 0] <= proved[:, 0] + slack).all()
            and (claimed[:, 1] >= proved[:, 1] - slack).all()
        )

    if not encloses(stored.boxes, fresh.boxes):
        return "has boxes that the certificate does not bear out"
    if len(stored.separations) + len(stored.unseparated) != len(fresh.separations) + len(
        fresh.unseparated
    ):
        return "does not account for every pair"
    proved = {separation.modes: separation for separation in fresh.separations}
    for claim in stored.separations:
        proof = proved.get(claim.modes)
        if proof is None or proof.step > claim.step:
            return f"does not separate {' and '.join(claim.modes)} when it claims to"
        if claim.boxes is not None and not (
            proof.boxes is not None
            and proof.step == claim.step
            and encloses(claim.boxes, proof.boxes)
        ):
            return (
                f"has refined boxes for {' and '.join(claim.modes)} that the certificate "
                "does not bear out"
            )
    if set(fresh.unseparated) - set(stored.unseparated):
        return "leaves more pairs open than it says"
    return ""
