"""Keeps each sensor's view of a test's start for the pruner, and turns its poses into outputs."""

import math
from collections import deque

from afd_ros.hardware.poses import StartFrame, typical_pose
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem


class SensorFrames:
    """`latest` has each fast sensor's newest stamp, and `slow` each slow one's.

    A slow sensor may be silent at rest, so no test waits for one, or starts from its pose. With
    `all_drift`, every fast sensor's start is taken anew until a test has its plan, as a gyro's is.
    """

    def __init__(self, problem: Problem, reads_poses: bool, all_drift: bool) -> None:
        self._problem, self._frame = problem, StartFrame.known(problem)
        sensors = problem.robot.sensors if reads_poses else {}
        self.slow = {name: 0 for name, sensor in sensors.items() if sensor.gap}
        fast = [name for name in sensors if name not in self.slow]
        posed = (name for name in fast if sensors[name].gives_pose)
        self._poses = {name: deque[Pose](maxlen=2 * problem.outliers + 1) for name in posed}
        self._drifting = {name for name in self._poses if all_drift or sensors[name].type == "imu"}
        self._sensor_of = {o: name for name, s in sensors.items() for o in s.outputs.values()}
        self.latest = dict.fromkeys(fast or ["outputs"], 0)

    def anchor(self) -> Pose | None:
        """Takes the resting robot's poses for the start. Returns that on the map, once it can."""
        if (self._poses or self.slow) and self._problem.robot.start is None:
            if any(len(seen) != seen.maxlen for seen in self._poses.values()):
                return None
            anchors = {name: typical_pose(list(seen)) for name, seen in self._poses.items()}
            self._frame = StartFrame(self._problem, anchors)
        return self._frame.origin

    def turned(self) -> float:
        """Returns how far the heading is from the start's.

        The bridge sees it only if it is an output.
        """
        seen = next(iter(self._poses.values()), None)
        return self._frame.origin.relative(typical_pose(list(seen))).yaw if seen else 0.0

    def from_the_start(self, sensor: str, pose: Pose) -> Pose:
        return self._frame.anchors[sensor].relative(pose)

    def fast_outputs(self, sensor: str, stamp: int, pose: Pose, planning: bool) -> list[float]:
        """Takes a fast sensor's pose, and returns its outputs."""
        self._poses[sensor].append(pose)
        self.latest[sensor] = stamp
        if planning and sensor in self._drifting:  # a bias adds up for as long as that takes
            self._frame.anchors = {**self._frame.anchors, sensor: pose}
        return self._frame.outputs(sensor, pose)

    def slow_outputs(self, sensor: str, pose: Pose) -> list[float]:
        """Returns a slow sensor's outputs.

        Only their changes are judged. Its first pose is put where a fast sensor has the robot.
        """
        if sensor not in (anchors := self._frame.anchors):
            guide = next(iter(self._poses), None)
            here = self.from_the_start(guide, self._poses[guide][-1]) if guide else Pose()
            self._frame.anchors = {**anchors, sensor: pose.compose(here.relative(Pose()))}
        return self._frame.outputs(sensor, pose)

    def note_outputs(self, stamp: int, outputs: list[float]) -> None:
        for name, value in zip(self._problem.outputs, outputs, strict=True):
            sensor = self._sensor_of.get(name, "outputs")
            if sensor in self.latest and not (self._sensor_of and math.isnan(value)):
                self.latest[sensor] = stamp

    def slow_source(self, outputs: list[float]) -> str:
        """Returns the slow sensor that all these outputs are from, or ""."""
        named = zip(self._problem.outputs, outputs, strict=True)
        sources = {self._sensor_of.get(name, "") for name, y in named if not math.isnan(y)}
        return min(sources) if len(sources) == 1 and sources <= self.slow.keys() else ""
