"""Certifies one round of a drive that is planned anew after each pause, as a baseline is."""

from dataclasses import replace

import numpy as np

from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.engines.checkup.proof.plan_signals import Inputs
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Belief, Plan


class RoundCertifier:
    """A round is the same problem from other start ranges: those of `belief`, over all its modes.

    The certificate takes the inputs to have been at rest before it. They are, since a pause
    outlasts the delay and the braking. Responses need not be, and `belief` bounds them.
    """

    def __init__(self, problem: Problem, belief: Belief, origin: Pose, round: int) -> None:
        self._problem, self._origin, self._round = problem, origin, round
        self.belief = belief
        states = belief.bounds[..., : len(problem.states)]
        lower, upper = states[:, 0].min(0), states[:, 1].max(0)
        self._known = bool(np.isfinite([lower, upper]).all())
        ranges = zip(problem.states, lower.tolist(), upper.tolist(), strict=True)
        start = {name: (low, high) for name, low, high in ranges}
        self._certifier = CheckupCertifier(
            replace(problem, states=start) if self._known else problem
        )

    def certify(self, inputs: Inputs) -> Plan | None:
        """Returns a plan if the inputs are safe, and so is the pause that follows them."""
        problem, tubes = self._problem, self._certifier.tubes
        resting = np.tile(problem.rest_input, (problem.pause_steps, 1))
        if not self._known:
            return None
        clearance = tubes.least_clearance(tubes.tube(np.vstack([inputs, resting])), self._origin)
        if not clearance > 0 or (plan := self._certifier.certify(inputs, self._origin)) is None:
            return None
        return replace(
            plan,
            problem=problem.fingerprint,
            round=self._round,
            pause=problem.pause_steps * problem.period,
            clearance=min(plan.clearance, clearance),
        )
