"""Reads a simulated plant's outputs by way of poses on a map, as a real robot's are read."""

import numpy as np
from jaxtyping import Float

from afd_ros.hardware.poses import StartFrame, typical_pose
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem

Outputs = Float[np.ndarray, " outputs"]


class Anchors:
    """Measures a simulated robot's start.

    The robot truly starts at `place`. Where the start is measured, `standing` are the outputs from
    before the test: their noise and offsets end up in the anchors.
    """

    def __init__(self, problem: Problem, place: Pose, standing: list[Outputs]) -> None:
        self._problem, self._place, self.frame = problem, place, StartFrame.known(problem)
        self._posed = np.isin(list(problem.outputs), list(problem.robot.pose_outputs))
        if problem.robot.start is None:
            seen = [self.poses(outputs) for outputs in standing]
            sensors = problem.robot.pose_sensors
            self.frame = StartFrame(
                problem, {s: typical_pose([p[s] for p in seen]) for s in sensors}
            )

    def poses(self, outputs: Outputs) -> dict[str, Pose]:
        """Returns what each pose sensor publishes."""
        return {
            name: self.frame.placed(name, outputs.tolist(), self._place)
            for name in self._problem.robot.pose_sensors
        }

    def read(self, outputs: Outputs) -> Outputs:
        if self._problem.robot.start is not None:
            return outputs
        read = np.fmax.reduce([self.frame.outputs(*seen) for seen in self.poses(outputs).items()])
        return np.where(self._posed, read, outputs)
