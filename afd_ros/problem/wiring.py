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


@dataclass(frozen=True)
class Sensor:
    """One pose topic. `outputs` maps some of x, y and yaw to the problem's outputs."""

    topic: str
    outputs: Mapping[str, str]
    type: str = "odometry"
    up: str = "z"
    offset: Pose = field(default_factory=Pose)
    clock: str = "auto"
    frozen: int = 0

    def of_type(self, kind: str) -> Sensor:
        # Wheel odometry repeats itself exactly at rest. A camera's noise never does.
        return (
            self if kind == self.type else replace(self, type=kind, frozen=int(kind != "odometry"))
        )


@dataclass(frozen=True)
class Robot:
    """How the problem is wired to a machine. `start` is None where it is measured."""

    twist: Mapping[str, Axis] = field(default_factory=dict)
    sensors: Mapping[str, Sensor] = field(default_factory=dict)
    command_topic: str = "cmd_vel"
    command_hold: float = math.inf
    start: Pose | None = field(default_factory=Pose)
