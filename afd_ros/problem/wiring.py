"""How a problem is wired to a machine: its commands and its sensors."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from afd_ros.problem.geometry import Pose


@dataclass(frozen=True)
class Axis:
    """The input behind one axis of a Twist: its speed, or its acceleration if `ramp`."""

    input: str
    ramp: bool = False


POSE_MESSAGES = {
    "odometry": "nav_msgs/msg/Odometry",
    "pose": "geometry_msgs/msg/PoseStamped",
    "pose_with_covariance": "geometry_msgs/msg/PoseWithCovarianceStamped",
}
MESSAGES = {**POSE_MESSAGES, "imu": "sensor_msgs/msg/Imu"}

Direction = tuple[float, float, float]
UP_AXES: dict[str, Direction] = {
    "x": (1.0, 0.0, 0.0),
    "y": (0.0, 1.0, 0.0),
    "z": (0.0, 0.0, 1.0),
    "-x": (-1.0, 0.0, 0.0),
    "-y": (0.0, -1.0, 0.0),
    "-z": (0.0, 0.0, -1.0),
}


@dataclass(frozen=True)
class Sensor:
    """One topic. `outputs` maps some of x, y and yaw to the problem's outputs. An IMU is a pose
    sensor that gives only a yaw."""

    topic: str
    outputs: Mapping[str, str]
    type: str = "odometry"
    up: str | Direction = "z"
    offset: Pose = field(default_factory=Pose)
    clock: str = "auto"
    frozen: int = 0

    @property
    def places(self) -> bool:
        """Whether it sees where the robot is, so that its frame can be a map."""
        return self.type in POSE_MESSAGES

    @property
    def up_vector(self) -> Direction:
        x, y, z = UP_AXES[self.up] if isinstance(self.up, str) else self.up
        length = math.hypot(x, y, z)
        return x / length, y / length, z / length

    def of_type(self, kind: str) -> Sensor:
        # Wheel odometry repeats itself exactly at rest. A camera's noise never does.
        frozen = int(kind in ("pose", "pose_with_covariance"))
        return self if kind == self.type else replace(self, type=kind, frozen=frozen)


@dataclass(frozen=True)
class Robot:
    """How the problem is wired to a machine. `start` is None where it is measured. The sensors
    that can place the robot come first."""

    twist: Mapping[str, Axis] = field(default_factory=dict)
    sensors: Mapping[str, Sensor] = field(default_factory=dict)
    command_topic: str = "cmd_vel"
    command_hold: float = math.inf
    start: Pose | None = field(default_factory=Pose)

    @property
    def places(self) -> bool:
        return any(sensor.places for sensor in self.sensors.values())
