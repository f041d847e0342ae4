"""Real bag files, written by rosbags."""

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from afd_ros import Problem
from afd_ros.problem.geometry import Pose
from afd_ros.simulation.plant import Plant

EPOCH = 1_760_000_000 * 10**9
TWIST, ODOMETRY = "geometry_msgs/msg/Twist", "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseStamped"
Row = tuple[float, list[float] | None, list[float] | None]  # a time, and inputs or outputs


class Messages:
    def __init__(self, ros1: bool = False) -> None:
        self.ros1, self.store = ros1, get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.LATEST)

    def _new(self, kind: str, *fields: Any) -> Any:
        return self.store.types[kind.replace("/", "/msg/")](*fields)

    def twist(self, forward: float, turn: float) -> Any:
        vectors = (self._new("geometry_msgs/Vector3", *v) for v in ((forward, 0, 0), (0, 0, turn)))
        return self._new("geometry_msgs/Twist", *vectors)

    def gyro(self, stamp: int, rate: float) -> Any:
        """A level Imu that gives only its rate of turn."""
        time = self._new("builtin_interfaces/Time", *divmod(stamp, 10**9))
        turning, still = (self._new("geometry_msgs/Vector3", 0, 0, z) for z in (rate, 0))
        level, absent = self._new("geometry_msgs/Quaternion", 0, 0, 0, 1), -np.eye(1, 9)[0]
        header = self._new("std_msgs/Header", time, "imu")
        return self._new(
            "sensor_msgs/Imu", header, level, absent, turning, 0 * absent, still, absent
        )

    def joints(self, stamp: int, angles: np.ndarray) -> Any:
        time = self._new("builtin_interfaces/Time", *divmod(stamp, 10**9))
        header, none = self._new("std_msgs/Header", time, ""), np.zeros(0)
        names = ["left", "right"] if len(angles) == 2 else ["fl", "fr", "rl", "rr"]
        return self._new("sensor_msgs/JointState", header, names, angles, none, none)

    def pose(self, kind: str, stamp: int, x: float, y: float, yaw: float) -> Any:
        time = self._new("builtin_interfaces/Time", *divmod(stamp, 10**9))
        header = self._new("std_msgs/Header", *[0] * self.ros1, time, "odom")
        turn = self._new("geometry_msgs/Quaternion", 0, 0, math.sin(yaw / 2), math.cos(yaw / 2))
        pose = self._new("geometry_msgs/Pose", self._new("geometry_msgs/Point", x, y, 0), turn)
        if kind == POSE:
            return self._new("geometry_msgs/PoseStamped", header, pose)
        pose = self._new("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
        twist = self._new("geometry_msgs/TwistWithCovariance", self.twist(0, 0), np.zeros(36))
        return self._new("nav_msgs/Odometry", header, "base", pose, twist)


def drive(problem: Problem, mode: str, seconds: float, seed: int = 0) -> list[Row]:
    """A robot that wanders, at 20 Hz."""
    plant, rng, rows = Plant(problem, mode, seed), np.random.default_rng(seed), []
    for tick in range(round(20 * seconds)):
        if tick % 30 == 0:
            inputs = rng.choice([-1, -0.5, 0.5, 1], 2) * problem.input_limits[1]
        outputs = plant.measure(tick / 20)[:, 0].tolist()
        rows.append((tick / 20, None, outputs))
        plant.command(tick / 20 + 0.02, inputs)
        rows.append((tick / 20 + 0.02, inputs.tolist(), None))
    return rows


def write_bag(
    path: Path,
    rows: Iterable[Row],
    storage: str = "mcap",
    compression: str | None = None,
    stamp: Callable[[float], float | None] = lambda t: t,
    place: Pose | None = None,
    extra: Sequence[str] = (),
) -> Path:
    """`stamp` maps a pose's true time to its stamp, or to None for zero. Six outputs are mocap and
    odometry. `extra` names further odometry topics."""
    messages = Messages(storage == "ros1")
    if messages.ros1:
        writer, serialize = rosbag1.Writer(path), messages.store.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer, serialize = (
            rosbag2.Writer(path, version=8, storage_plugin=plugin),
            messages.store.serialize_cdr,
        )
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    connections = {}

    def write(topic: str, kind: str, time: float, message: Any) -> None:
        if topic not in connections:
            connections[topic] = writer.add_connection(topic, kind, typestore=messages.store)
        writer.write(connections[topic], EPOCH + round(time * 1e9), serialize(message, kind))

    with writer:
        for time, inputs, outputs in rows:
            if inputs is not None:
                write("/cmd_vel", TWIST, time, messages.twist(*inputs))
                continue
            nanoseconds = 0 if stamp(time) is None else EPOCH + round(stamp(time) * 1e9)
            poses = [(topic, ODOMETRY, outputs[-3:]) for topic in extra or ["/odom"]]
            for topic, kind, pose in poses + [("/mocap", POSE, outputs[:3])] * (len(outputs) == 6):
                pose = place.compose(Pose(*pose)) if place else pose
                write(topic, kind, time + 0.001, messages.pose(kind, nanoseconds, *pose))
    return path
