"""Drives a newly calibrated file's own test, on the robot that it was calibrated on."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from afd_ros.engines.checkup.proof.plan_signals import segments
from afd_ros.hardware.twist import TwistMap
from afd_ros.planning.baseline.exercises import Figure
from afd_ros.planning.baseline.routine import BaselineRoutine
from afd_ros.planning.planner import Planner
from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Plan

ATTEMPTS = 2  # the second is of a file that was fitted to the first's driving too


class SelfTest(BaselineRoutine):
    """Gives the commands of a test of the file `text`, in the baseline's rounds.

    That file is not yet trusted, so the baseline's own bounds keep the robot safe. They may put a
    pause between two moves. `middle` is where the routine began, in the first sensor's frame.
    """

    def __init__(self, problem: Problem, text: str, middle: Pose) -> None:
        super().__init__(problem)
        self._baseline, self._middle = problem, middle
        self._file, self._test = parse_problem(text, "the calibrated file"), Figure()

    def prepare(self) -> None:
        """Plans the test."""
        with contextlib.suppress(NoSafePlan):  # `first` then says why
            self._plan_the_test()

    def _plan_the_test(self) -> None:
        inputs, twist = Planner(self._file).plan().inputs, TwistMap(self._file)
        ratio = round(self._file.period / self.problem.period)
        self._test = [
            np.tile(twist.by_axis(inputs[first].tolist()), (ratio * (after - first), 1))
            for first, after in segments(inputs)
        ]

    def first(self, origin: Pose, seed: int, budget: float | None) -> Plan:
        """Begins wherever the routine left the robot, as far as the two readings say."""
        if not self._test:
            self._plan_the_test()
        baseline, self._offset = self._baseline, self._middle.relative(origin)
        safety, (x, y, yaw) = baseline.safety, baseline.tolerance[:3]
        if safety.keep_in:
            reach = np.hypot(*np.transpose(safety.keep_in.vertices)).max()
            margin = (
                safety.margin + math.hypot(x, y) + yaw * reach
            )  # the middle was read with noise
            room = replace(safety, keep_in=safety.keep_in.seen_from(self._offset), margin=margin)
            self.problem = replace(baseline, safety=room).within(self.problem.safety.free_space)
        return super().first(origin, seed, budget)

    def _programme(self) -> Iterator[Figure]:
        yield self._test
