"""Turns odometry and mocap messages into a problem's outputs."""

import math
from collections import Counter
from collections.abc import Mapping
from statistics import median

from afd_ros.hardware.clock import SensorClock
from afd_ros.problem.expression import wrapped
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.problem.wiring import Sensor

RawPose = tuple[float, ...]  # a position, then a quaternion as x, y, z and w


def yaw_of(x: float, y: float, z: float, w: float) -> float:
    """Returns the yaw of a quaternion of any length."""
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def as_raw(pose: Pose, sensor: Sensor) -> RawPose:
    """Returns what `sensor` would publish for a base at `pose`."""
    x, y, yaw = pose.compose(sensor.offset)
    sin, cos = math.sin(yaw / 2), math.cos(yaw / 2)
    return (x, y, 0.0, 0.0, 0.0, sin, cos) if sensor.up == "z" else (x, 0.0, -y, 0.0, sin, 0.0, cos)


class PoseReader:
    """Turns one sensor's messages into poses of the base, on our clock.

    `skipped` counts the rest.
    """

    def __init__(self, sensor: Sensor, needs_yaw: bool = True) -> None:
        self._sensor = sensor
        self._needs_yaw = needs_yaw or "yaw" in sensor.outputs or sensor.offset != Pose()
        self._to_base = sensor.offset.relative(Pose()) if sensor.offset != Pose() else None
        self.skipped: Counter[str] = Counter()
        self.clock = SensorClock(sensor.clock, self.skipped)
        self._previous: RawPose | None = None
        self._repeats = 0

    def read(self, arrival: float, stamp: float, raw: RawPose) -> tuple[float, Pose] | None:
        self._repeats = self._repeats + 1 if raw == self._previous else 0
        self._previous = raw
        x, y, z, qx, qy, qz, qw = raw
        length = qx * qx + qy * qy + qz * qz + qw * qw
        if not abs(x) + abs(y) + abs(z) + length < 1e100:
            self.skipped["with NaN or infinity"] += 1
        elif x == y == z == 0 and (length == 0 or (self._sensor.frozen and qx == qy == qz == 0)):
            self.skipped["all zero, as from an occluded marker"] += 1
        elif self._needs_yaw and abs(length - 1) > 0.1:
            self.skipped["without a valid orientation"] += 1
        elif 0 < self._sensor.frozen <= self._repeats:
            self.skipped["frozen, as from an occluded marker"] += 1
        elif (time := self.clock.time(arrival, stamp)) is not None:
            if self._sensor.up == "y":
                y, qy, qz = -z, -qz, qy
            pose = Pose(x, y, yaw_of(qx, qy, qz, qw))
            return time, pose.compose(self._to_base) if self._to_base else pose
        return None


def typical_pose(poses: list[Pose]) -> Pose:
    """Returns the median of each part, which a minority of outliers cannot move past a good value.

    The position's is taken along the result's own axes, because those are the axes of the start
    ranges. Along any others it could be off by 1.4 times the noise on one of them.
    """
    central = min(poses, key=lambda p: sum(abs(wrapped(p.yaw - other.yaw)) for other in poses))
    yaw = central.yaw + median(wrapped(pose.yaw - central.yaw) for pose in poses)
    axes = Pose(0.0, 0.0, yaw)  # not wrapped, as a gyro's need not be
    forward, left = zip(*(axes.to_local(pose.x, pose.y) for pose in poses), strict=True)
    return Pose(*axes.to_parent(median(forward), median(left)), axes.yaw)


class StartFrame:
    """Expresses each sensor's poses relative to `anchors`: where that sensor saw the start."""

    def __init__(self, problem: Problem, anchors: Mapping[str, Pose]) -> None:
        self.anchors, self._size = anchors, len(problem.outputs)
        names = list(problem.outputs)
        self._placing = [
            name for name, s in problem.robot.sensors.items() if s.places and not s.gap
        ]
        self.unwrapped = {
            name
            for name, sensor in problem.robot.sensors.items()
            if sensor.type == "imu" and not problem.outputs[sensor.outputs["yaw"]].wrap
        }
        self._slots = {
            name: [(Pose._fields.index(part), names.index(o)) for part, o in sensor.outputs.items()]
            for name, sensor in problem.robot.pose_sensors.items()
        }

    @classmethod
    def known(cls, problem: Problem) -> "StartFrame":
        """Returns the frame for a start that the file gives, or before a measured one is seen."""
        return cls(
            problem, dict.fromkeys(problem.robot.pose_sensors, problem.robot.start or Pose())
        )

    @property
    def origin(self) -> Pose:
        """Returns the start on the map: the frame of the first fast sensor that sees a place."""
        return next((self.anchors[name] for name in self._placing if name in self.anchors), Pose())

    def outputs(self, sensor: str, pose: Pose) -> list[float]:
        """Returns all outputs, with NaN for those of other sensors."""
        anchor, outputs = self.anchors[sensor], [math.nan] * self._size
        unwrapped = sensor in self.unwrapped
        local = (0.0, 0.0, pose.yaw - anchor.yaw) if unwrapped else anchor.relative(pose)
        for part, slot in self._slots[sensor]:
            outputs[slot] = local[part]
        return outputs

    def placed(self, sensor: str, outputs: list[float], start: Pose) -> Pose:
        """Returns the pose that a sensor gives for `outputs`, if the robot began at `start`."""
        local = self.local_pose(sensor, outputs)
        return local if sensor in self.unwrapped else start.compose(local)

    def local_pose(self, sensor: str, outputs: list[float]) -> Pose:
        """Returns a sensor's pose from `outputs`, with 0 for whatever it does not measure."""
        parts = [0.0, 0.0, 0.0]
        for part, slot in self._slots[sensor]:
            parts[part] = outputs[slot]
        return Pose(*parts)
