"""Holds a robot of which nothing is known to its plan's tube, by the sensor that locates it."""

import math
from collections import deque

import numpy as np

from afd_ros.hardware.plan_player import Abort
from afd_ros.problem.expression import wrapped
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Belief, Plan

_IN_A_ROW = 2  # poses outside the tube, since a glitch makes one
_WATCHED = 0.4  # seconds over which a robot at rest must not move
_STILL = 0.015, 0.03  # m and rad


class Confinement:
    """Follows one test. The problem's first three states are the locating sensor's pose.

    Each round may rest on tighter bounds than the problem's, so no judge could check them.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._outside = problem, 0
        self._poses = deque[tuple[float, Pose]]([(-math.inf, Pose())])

    def follow(self, time: float, pose: Pose, plan: Plan) -> None:
        """Takes a pose in the frame of the test's start. Raises `Abort` if it has left the tube."""
        last = self._poses[-1][1].yaw
        self._poses.append((time, pose._replace(yaw=last + wrapped(pose.yaw - last))))
        while self._poses[1][0] <= time - _WATCHED:
            self._poses.popleft()
        lower, upper = plan.tube[:, 0].min((0, 1)), plan.tube[:, 1].max((0, 1))
        inside = ((lower <= pose[:2]) & (pose[:2] <= upper)).all()
        self._outside = 0 if inside else self._outside + 1
        if self._outside >= _IN_A_ROW:
            raise Abort(
                "out_of_bounds",
                "the robot went further than its move was certified for, or its pose jumped.",
            )

    @property
    def at_rest(self) -> bool:
        moves = (self._poses[-1][1].relative(pose) for _, pose in self._poses)
        return all(math.hypot(x, y) < _STILL[0] and abs(yaw) < _STILL[1] for x, y, yaw in moves)

    def belief(self) -> Belief:
        """Returns where the robot rests, with a heading that is not wrapped."""
        bounds = np.zeros((1, 2, len(self._problem.states)))
        bounds[..., :3] = self._poses[-1][1]
        return Belief(tuple(self._problem.modes), bounds)
