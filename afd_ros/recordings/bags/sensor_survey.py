"""Finds which sensors a bag offers for a calibration."""

import math
import posixpath
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from afd_ros.hardware.gyro import turn_rate
from afd_ros.hardware.samples import sample_of
from afd_ros.problem.errors import InputError
from afd_ros.problem.namespaces import MARKER_TOPIC, ROOT, lies_in, resolved
from afd_ros.problem.wiring import MESSAGES, POSE_MESSAGES, UP_AXES, Direction, Sensor
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.bags.external_pose import appraised
from afd_ros.recordings.bags.topic_matching import (
    asked_pose,
    asked_topic,
    frame_tree,
    is_measured,
    lacking,
    named,
    on_topic,
    only,
    robot_topics,
    topics_of,
)
from afd_ros.recordings.stream import LEFT_OUT, Selection

_BLANK = Sensor("", {})
_USUAL_IMUS = ("imu", "imu/data", "imu/data_raw")
_PARTS_OF_A_BASE = ("controller", "_cont", "/platform", "/mobile_base")
_GRAVITY = (7.0, 12.5), (0.7, 1.3)  # in m/s², and in g as some drivers have it
_LEVEL = math.cos(0.1)  # an axis this near gravity is up, and the rest the accelerometer's bias


def survey(
    bag: Bag, selection: Selection, notes: list[str] | None = None, frozen_gyro: bool = False
) -> dict[str, Sensor]:
    """Returns some of `mocap`, `odometry` and `imu`, in that order and with no outputs.

    `notes` gets a line for each choice that its owner should know of. With `frozen_gyro`, an IMU
    is kept even if its rate of turn is always 0.
    """
    notes = [] if notes is None else notes
    asked, command = selection.pose_topics, selection.command_topic or ""
    sensors = _asked_poses(bag, asked, notes) if asked else _found_poses(bag, command, notes)
    if not sensors:
        raise lacking(bag, POSE_MESSAGES.values())
    imu = _imu(bag, selection, command, notes, frozen_gyro)
    return sensors | ({"imu": imu} if imu else {})


def robot_namespace(bag: Bag, command: str, sensors: Mapping[str, Sensor]) -> str:
    """Finds the namespace in which afd_ros's nodes ran.

    Failing that, it is the one that holds the commands and the sensors on board. A pose from
    outside can be anywhere.
    """
    command, topics = resolved(command, ROOT), [resolved(name, ROOT) for name in bag.topics]
    for ending in MARKER_TOPIC, "afd/applied":
        ran = [t.removesuffix(f"/{ending}") or ROOT for t in topics if t.endswith(f"/{ending}")]
        if own := [each for each in ran if ending == MARKER_TOPIC or lies_in(command, each)]:
            return max(own, key=len)
    on_board = [s.topic for name, s in sensors.items() if name != "mocap" and s.type != "tf"]
    places = (posixpath.dirname(resolved(topic, ROOT)) for topic in (command, *on_board))
    shared = posixpath.commonpath(list(places))
    # ros2_control puts the commands and the odometry under the controller's own name.
    while shared.endswith(_PARTS_OF_A_BASE):
        shared = posixpath.dirname(shared)
    return shared


def _asked_poses(bag: Bag, asked: tuple[str, ...], notes: list[str]) -> dict[str, Sensor]:
    if len(asked) > 2:
        raise InputError("--pose-topic: give at most two, the mocap's and then the odometry's.")
    poses = [None if each == LEFT_OUT else asked_pose(bag, each, _BLANK) for each in asked]
    outside = len(poses) == 2 or (poses[0] and not _is_odometry(poses[0]))
    names = ("mocap", "odometry") if outside else ("odometry",)
    sensors = {name: sensor for name, sensor in zip(names, poses, strict=False) if sensor}
    if len(sensors) < 2:
        return sensors
    useful = _useful(bag, [sensors["mocap"]], sensors["odometry"], notes)
    return sensors | {"mocap": useful[0]} if useful else {"odometry": sensors["odometry"]}


def _is_odometry(sensor: Sensor) -> bool:
    return sensor.type == "odometry" or any("odom" in fixed for fixed in sensor.frames[:1])


def _found_poses(bag: Bag, command: str, notes: list[str]) -> dict[str, Sensor]:
    wheels = robot_topics(bag, [MESSAGES["odometry"]], command)
    others = [
        on_topic(bag, _BLANK, topic)
        for topic in robot_topics(bag, POSE_MESSAGES.values(), command)
        if topic not in wheels and is_measured(topic)
    ]
    sensors = {}
    # Clearpath has platform/odom beside its filtered one, and ros2_control the controller's own.
    unfiltered = [topic for topic in wheels if topic.endswith("/odom")]
    if topic := named("odom", wheels) or only(bag, unfiltered or wheels, "--pose-topic"):
        sensors["odometry"] = odometry = on_topic(bag, _BLANK, topic)
        # A pose that SLAM publishes itself is of its scan's own time, so /tf comes second.
        others = _useful(bag, others, odometry, notes) or _useful(
            bag, _above(bag, odometry), odometry, notes
        )
    only(bag, [sensor.topic for sensor in others], "--pose-topic")
    return {"mocap": others[0], **sensors} if others else sensors


def _above(bag: Bag, odometry: Sensor) -> list[Sensor]:
    """Returns the robot's pose on /tf from its tree's root, unless that is the odometry's frame."""
    topics = sorted(filter(is_measured, topics_of(bag, [MESSAGES["tf"]])), key=len)
    # A robot in a namespace often has a tf of its own there.
    own_tf = [t for t in topics if lies_in(odometry.topic, posixpath.dirname(t) or ROOT)]
    topic = next(iter(own_tf[::-1] or topics), None)
    _, message = next(bag.messages([odometry.topic]), (0.0, None))
    if topic is None or message is None:
        return []
    own, base = message.header.frame_id.lstrip("/"), message.child_frame_id.lstrip("/")
    root = frame_tree(bag, topic).lineage(base)[-1]
    return (
        [] if root in (own, base) else [replace(on_topic(bag, _BLANK, topic), frames=(root, base))]
    )


def _useful(bag: Bag, poses: list[Sensor], odometry: Sensor, notes: list[str]) -> list[Sensor]:
    useful = []
    for sensor in poses:
        name = ":".join((sensor.topic, *sensor.frames))
        if isinstance(found := appraised(bag, sensor, odometry), str):
            notes.append(f"{name} {found}, so it was not used as a second sensor")
            continue
        useful.append(found)
        if found.gap:
            notes.append(f"{name} comes seldom, so it has a gap of its own, {found.gap:g} s")
    return useful


def _imu(
    bag: Bag, selection: Selection, command: str, notes: list[str], frozen: bool
) -> Sensor | None:
    asked, candidates = selection.imu_topic, robot_topics(bag, [MESSAGES["imu"]], command)
    if asked == LEFT_OUT or not (asked or candidates):
        return None
    if asked:
        candidates = [asked_topic(bag, [MESSAGES["imu"]], asked, "--imu-topic")]
    usual = [topic for name in _USUAL_IMUS if (topic := named(name, candidates))]
    if not usual and len(candidates) > 1:
        notes.append(f"used no IMU. Choose one with --imu-topic: {', '.join(candidates)}")
        return None
    topic, turns, pull, count = (usual or candidates)[0], False, (0.0, 0.0, 0.0), 0
    for _, message in bag.messages([topic]):
        rate = turn_rate(sample_of(message, MESSAGES["imu"]), (1.0, 1.0, 1.0))
        turns |= abs(rate) > 0 or (frozen and rate == 0)
        felt, frame = message.linear_acceleration, message.header.frame_id
        if message.linear_acceleration_covariance[0] != -1 and math.isfinite(
            felt.x + felt.y + felt.z
        ):
            pull, count = (pull[0] + felt.x, pull[1] + felt.y, pull[2] + felt.z), count + 1
    if not turns and asked:
        raise InputError(f"{bag.path}: {topic} has no rate of turn. Give --imu-topic {LEFT_OUT}.")
    if not turns:
        notes.append(f"{topic} has no rate of turn, so it was not used")
        return None
    if (up := _up(np.array(pull) / max(count, 1))) is None:
        # In a camera's optical frame, as on a RealSense, y points down.
        up = selection.imu_up or ("-y" if frame.endswith("optical_frame") else "z")
        notes.append(f"{topic} does not show gravity, so its {up} axis is taken to point up")
    return Sensor(topic, {}, "imu", up)


def _up(pull: np.ndarray) -> str | Direction | None:
    """Returns the direction that points up, which an accelerometer at rest reads as a push."""
    size = float(np.linalg.norm(pull))
    if not any(low < size < high for low, high in _GRAVITY):
        return None
    x, y, z = (pull / size).round(4).tolist()
    level = (name for name, axis in UP_AXES.items() if np.dot(axis, (x, y, z)) > _LEVEL)
    return next(level, (x, y, z))
