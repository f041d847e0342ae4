"""Defines how a problem is wired to a machine: its commands and its sensors."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from afd_ros.problem.geometry import Pose


@dataclass(frozen=True)
class Axis:
    """Describes the input behind one axis of a Twist: its speed, or its acceleration if `ramp`.

    With a `wheelbase`, it is a car's steering angle.
    """

    input: str
    ramp: bool = False
    wheelbase: float = 0.0


POSE_MESSAGES = {
    "odometry": "nav_msgs/msg/Odometry",
    "pose": "geometry_msgs/msg/PoseStamped",
    "pose_with_covariance": "geometry_msgs/msg/PoseWithCovarianceStamped",
}
MESSAGES = {
    **POSE_MESSAGES,
    "tf": "tf2_msgs/msg/TFMessage",
    "imu": "sensor_msgs/msg/Imu",
    "joint_state": "sensor_msgs/msg/JointState",
    "wheels": "sensor_msgs/msg/JointState",
    "scan": "sensor_msgs/msg/LaserScan",
}
SENSOR_TYPES = (*MESSAGES, "fields")
FIELD_PATH = re.compile(r"[A-Za-z]\w*(\.[A-Za-z]\w*|\.[0-9]{1,6}|\[[0-9]{1,6}\])*", re.ASCII)

Direction = tuple[float, float, float]
UP_AXES: dict[str, Direction] = {
    "x": (1.0, 0.0, 0.0),
    "y": (0.0, 1.0, 0.0),
    "z": (0.0, 0.0, 1.0),
    "-x": (-1.0, 0.0, 0.0),
    "-y": (0.0, -1.0, 0.0),
    "-z": (0.0, 0.0, -1.0),
}


class Joint(NamedTuple):
    """Says how far the base moves along each of its own axes as one wheel turns by a radian."""

    name: str
    forward: float
    sideways: float
    turn: float


@dataclass(frozen=True)
class Sensor:
    """Describes one topic.

    `outputs` maps some of x, y and yaw to the problem's outputs, or else joints or field paths. An
    IMU is a pose sensor that gives only a yaw, and wheels are one that adds up their `joints`.
    Wheels that give only a yaw are a *check*: the difference between two sets of wheels' headings.

    A lidar is one that matches its scans. Its `mount` is from /tf_static unless it is given. Its
    `sweep` is 1 if the first beam is taken first, -1 if last, and 0 if that is not known. Its
    stamps are `stamp_offset` seconds after the middle of the sweep.
    """

    topic: str
    outputs: Mapping[str, str]
    type: str = "odometry"
    up: str | Direction = "z"
    offset: Pose = field(default_factory=Pose)
    clock: str = "auto"
    frozen: int = 0
    gap: float = 0.0  # for a slow sensor, in place of `Timing.gap`
    frames: tuple[str, ...] = ()  # for tf: the fixed frame, and the robot's
    message: str = ""  # for fields: the topic's type, if the file states it
    joints: tuple[Joint, ...] = ()  # for wheels
    mount: Pose | None = None
    sweep: int = 0
    stamp_offset: float = 0.0
    body: float = 0.0  # for a lidar: the robot's true radius, if `Safety` has a larger one
    scale: str = ""  # for a lidar: the parameter that is its ranges over the true ones

    @property
    def gives_pose(self) -> bool:
        """Says whether its readings count from the start's, and are not outputs as they come."""
        return self.places or self.dead_reckoned

    @property
    def dead_reckoned(self) -> bool:
        """Says whether we add its readings up, so that the sum is wrong once some are lost."""
        return self.type in ("imu", "wheels", "scan")

    @property
    def is_check(self) -> bool:
        turns_only = not any(joint.forward or joint.sideways for joint in self.joints)
        return self.type == "wheels" and turns_only and self.outputs.keys() <= {"yaw"}

    @property
    def message_type(self) -> str:
        return MESSAGES.get(self.type, self.message)

    @property
    def static_topic(self) -> str:
        """Returns where its static transforms are, or "" if it needs none."""
        if self.type == "scan":
            return "" if self.mount else "/tf_static"
        return f"{self.topic}_static" if self.frames else ""

    @property
    def places(self) -> bool:
        """Says whether it sees where the robot is, so that its frame can be a map."""
        return self.type in POSE_MESSAGES or self.type == "tf"

    @property
    def up_vector(self) -> Direction:
        x, y, z = UP_AXES[self.up] if isinstance(self.up, str) else self.up
        length = math.hypot(x, y, z)
        return x / length, y / length, z / length

    def of_type(self, kind: str) -> Sensor:
        # Wheel odometry repeats itself exactly at rest. A camera's noise never does.
        frozen = int(kind in ("pose", "pose_with_covariance"))
        return self if kind == self.type else replace(self, type=kind, frozen=frozen, frames=())


USUAL_LIDAR = Sensor("scan", {}, "scan", gap=0.5)  # before anything has been learnt of it


def seed_among(sensors: Mapping[str, Sensor]) -> str:
    """Returns the sensor that tells scan matching where to look: the odometry, or else a mocap."""
    fast = [name for name, sensor in sensors.items() if sensor.places and not sensor.gap]
    return min(fast, key=lambda name: sensors[name].type != "odometry", default="")


def field_path(text: str) -> list[str | int]:
    """Returns the steps of a FIELD_PATH: names of fields, and places in arrays."""
    return [int(step) if step.isdigit() else step for step in re.findall(r"\w+", text)]


@dataclass(frozen=True)
class Wiring:
    """Describes how the problem is wired to a machine.

    `start` is None where it is measured. The sensors that can place the robot come first.
    `namespace` is that of the robot it was made on, or "". `lidars` has at most one, which guards
    every test. It is among the `sensors` only if it has outputs.
    """

    twist: Mapping[str, Axis] = field(default_factory=dict)
    sensors: Mapping[str, Sensor] = field(default_factory=dict)
    command_topic: str = "cmd_vel"
    command_hold: float = math.inf
    start: Pose | None = field(default_factory=Pose)
    namespace: str = ""
    lidars: Mapping[str, Sensor] = field(default_factory=dict)

    @property
    def wheelbase(self) -> float:
        """Returns a car's wheelbase, or 0 for a robot that is not steered."""
        return self.twist["turn"].wheelbase if "turn" in self.twist else 0.0

    @property
    def lidar_seed(self) -> str:
        return seed_among(self.sensors)

    @property
    def all_sensors(self) -> dict[str, Sensor]:
        return {**self.sensors, **self.lidars}

    @property
    def places(self) -> bool:
        return any(sensor.places for sensor in self.sensors.values())

    @property
    def pose_sensors(self) -> dict[str, Sensor]:
        return {name: sensor for name, sensor in self.sensors.items() if sensor.gives_pose}

    @property
    def pose_outputs(self) -> set[str]:
        return {name for s in self.pose_sensors.values() for name in s.outputs.values()}

    @property
    def slow_sensors(self) -> list[str]:
        return [name for name, sensor in self.sensors.items() if sensor.gap]

    @property
    def slow_outputs(self) -> set[str]:
        """Returns the slow sensors' outputs.

        A step may pass without them, so no plan counts on them.
        """
        return {name for s in self.sensors.values() if s.gap for name in s.outputs.values()}
