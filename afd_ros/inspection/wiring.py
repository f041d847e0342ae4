"""Finds a robot's topics in a bag, and checks their rates, stamps and frames."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from afd_ros.calibration.lidar_survey import lidar_topic
from afd_ros.calibration.wheel_survey import wheel_topics
from afd_ros.hardware.lidar.mount import mounted, pose_on_the_robot
from afd_ros.hardware.stamps import stamp_of
from afd_ros.hardware.transforms import Tree, compose, inverse
from afd_ros.hardware.twist import MESSAGE_TYPES
from afd_ros.inspection.verdict import Finding
from afd_ros.kinds.kind import RobotKind
from afd_ros.problem.errors import InputError
from afd_ros.problem.wiring import USUAL_LIDAR, Sensor
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.bags.sensor_survey import survey
from afd_ros.recordings.bags.topic_matching import (
    asked_topic,
    named,
    only,
    static_topics,
    topics_of,
)
from afd_ros.recordings.stream import Selection

_SLOWEST = {"odometry": 4.0, "imu": 8.0, "scan": 2.0}  # Hz
_APART = 1.0  # seconds between two clocks of one robot, beyond any latency
_DISORDERED = 0.3  # of the stamps


class Heard(NamedTuple):
    """Describes a topic's messages. `age` is the usual seconds from a stamp to its arrival."""

    topic: str
    type: str
    rate: float
    frame: str
    child_frame: str
    age: float
    unstamped: float  # the share of its messages
    disordered: float

    def __str__(self) -> str:
        frames = " to ".join(filter(None, (self.frame, self.child_frame)))
        kind = self.type.rpartition("/")[2]
        return f"{self.topic}, {kind} at {self.rate:.0f} Hz" + f" in {frames}" * bool(frames)


class Wiring(NamedTuple):
    """`sensors` are mounted as the bag states, and `height` is the lidar's."""

    command: str
    sensors: dict[str, Sensor]
    heard: dict[str, Heard]
    height: float
    found: list[Finding]
    notes: list[str]


def wiring_of(bag: Bag, kind: RobotKind, selection: Selection) -> Wiring:
    notes, twists = list[str](), topics_of(bag, MESSAGE_TYPES)
    if selection.command_topic:
        command = asked_topic(bag, MESSAGE_TYPES, selection.command_topic, "--command-topic")
    else:
        command = named("cmd_vel", twists) or only(bag, twists, "--command-topic") or ""
    sensors = survey(bag, replace(selection, command_topic=command), notes, frozen_gyro=True)
    if "odometry" not in sensors:
        raise InputError(
            f"{bag.path}: has no odometry to inspect. Record it, or give --pose-topic."
        )
    for topic in wheel_topics(bag, kind, selection.wheels_topic, command)[:1]:
        sensors["wheels"] = Sensor(topic, {}, "wheels")
    if topic := lidar_topic(bag, selection, command, notes):
        sensors["scan"] = replace(USUAL_LIDAR, topic=topic)
    heard = {
        name: each
        for name, sensor in sensors.items()
        if sensor.type != "tf" and (each := heard_on(bag, sensor.topic))
    }
    tree, height = Tree(bag.start), 0.0
    for _, message in bag.messages(static_topics(bag, USUAL_LIDAR)):
        tree.add(message, static=True)
    base = heard["odometry"].child_frame if "odometry" in heard else ""
    if "imu" in heard:
        sensors["imu"] = _stated_imu(sensors["imu"], selection, tree, base, heard["imu"].frame)
    if "scan" in heard:
        lidar = mounted(sensors["scan"], tree, base, heard["scan"].frame)
        if isinstance(lidar, str):
            notes += [f"for the lidar, {lidar.rstrip('.')}"] * (selection.scan_mount is None)
            lidar = sensors["scan"]
        sensors["scan"] = replace(lidar, mount=selection.scan_mount or lidar.mount)
        height = (pose_on_the_robot(tree, base, heard["scan"].frame) or (0, 0, 0))[2]
    found = [finding for name in heard for finding in _mistakes(name, heard)]
    sentences = [f"{note[0].upper()}{note[1:]}." for note in notes]
    return Wiring(command, sensors, heard, height, found, sentences)


def heard_on(bag: Bag, topic: str) -> Heard | None:
    message: Any = None
    rows = [(time, stamp_of(message := each, bag.start)) for time, each in bag.messages([topic])]
    if len(rows) < 2:
        return None
    arrivals, stamps = np.transpose(rows)
    stamped, intervals = np.isfinite(stamps), np.sort(np.diff(arrivals))
    return Heard(
        topic,
        bag.topics[topic].type,
        # Messages may come in bursts, and a recording may pause.
        1 / max(float(intervals[: len(intervals) - len(intervals) // 50].mean()), 1e-6),
        message.header.frame_id.lstrip("/"),
        getattr(message, "child_frame_id", "").lstrip("/"),
        float(np.median((arrivals - stamps)[stamped])) if stamped.any() else np.nan,
        float(1 - stamped.mean()),
        float((np.diff(stamps) <= 0).mean()),
    )


def _stated_imu(imu: Sensor, selection: Selection, tree: Tree, base: str, frame: str) -> Sensor:
    """Reads the gyro as the robot's own software would: by its transform, and not by gravity."""
    if selection.imu_up:
        return replace(imu, up=selection.imu_up)
    if (pose := pose_on_the_robot(tree, base, frame)) is None:
        return imu
    x, y, z = compose(inverse((0, 0, 0, *pose[3:])), (0, 0, 1, 0, 0, 0, 1))[:3]
    return replace(imu, up=(x, y, z))


def _mistakes(name: str, heard: dict[str, Heard]) -> list[Finding]:
    own, odometry = heard[name], heard.get("odometry")
    apart = own.age - odometry.age if odometry and name != "mocap" else 0.0
    texts = {
        "rate": own.rate < _SLOWEST.get(name, 0)
        and f"comes at only {own.rate:.1f} Hz. Raise that to {_SLOWEST[name]:g} Hz at least.",
        "stamps": (own.unstamped > 0.5 and "has stamps of 0. Stamp it in its driver.")
        or (
            own.disordered > _DISORDERED
            and name != "wheels"  # several nodes may share that topic
            and "has stamps that repeat or go back. Check its clock, and that one node sends it."
        )
        or (
            abs(apart) > _APART
            and f"is stamped {-apart:+.1f} s from the odometry. Synchronise their clocks."
        ),
        "frames": (name in ("odometry", "scan") and not own.frame and "names no frame. Set one.")
        or (
            own.child_frame
            and own.frame == own.child_frame
            and f"has {own.frame} as both of its frames. Use odom and base_link."
        ),
    }
    return [
        Finding((f"{name}_{what}",), f"{own.topic} {text}") for what, text in texts.items() if text
    ]
