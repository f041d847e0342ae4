"""Plans while the robot stands idle, and leaves rarely used code to be compiled later."""

import contextlib
import threading
from dataclasses import dataclass

from afd_ros.diagnosis.rounds import SeparatingRounds
from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan import Plan

_LULL = 20.0  # seconds, in which a test that was waiting for the nodes has the computer to itself


@dataclass(frozen=True)
class PrecomputedRounds(SeparatingRounds):
    """Has the first plan ready before it is asked for.

    A later round has only a pause to be planned in. So everything is compiled before a plan with a
    pause is given out, and otherwise in the background.
    """

    budgeted: bool = False

    def prepare(self) -> None:
        if self.planner.problem.robot.lidars:  # each test has its own room
            return
        if (proposal := self._proposal()) is None or proposal.pause:
            self.planner.prepare()
            return
        later = threading.Timer(_LULL, self.planner.prepare)
        later.daemon = True
        later.start()

    def first(self, origin: Pose, seed: int, budget: float | None) -> Plan:
        plan = super().first(origin, seed, budget)
        if plan.pause:
            self.planner.prepare()
        return plan

    def _proposal(self) -> Plan | None:
        """Returns the plan for a goal with the usual seed, if it can be known beforehand."""
        problem = self.planner.problem
        if not (self.budgeted or (problem.safety.frame == "map" and problem.robot.start is None)):
            with contextlib.suppress(NoSafePlan):  # the goal gets the reason
                return self.planner.propose()
        return None
