"""Which sensors a bag offers for a calibration."""

import itertools
import math

import numpy as np

from afd_ros.problem.errors import InputError
from afd_ros.problem.wiring import MESSAGES, POSE_MESSAGES, UP_AXES, Direction, Sensor
from afd_ros.recordings.bag import Bag
from afd_ros.recordings.matching import KINDS, asked_topic, lacking, named, only, topics_of
from afd_ros.recordings.stream import LEFT_OUT, Selection
from afd_ros.robots.gyro import turn_rate

_FEWEST = 10  # messages; a goal or an initial pose has fewer
_NOT_MEASURED = ("goal", "goal_pose", "initialpose")
_USUAL_IMUS = ("imu", "imu/data", "imu/data_raw")
_GRAVITY = (7.0, 12.5), (0.7, 1.3)  # in m/s², and in g as some drivers have it
_LEVEL = math.cos(0.1)  # an axis this near gravity is up, and the rest the accelerometer's bias


def survey(bag: Bag, selection: Selection, notes: list[str] | None = None) -> dict[str, Sensor]:
    """Some of `mocap`, `odometry` and `imu`, in that order and with no outputs. `notes` gets a
    line for each choice that its owner should know of."""
    notes = [] if notes is None else notes
    sensors = _asked_poses(bag, selection) if selection.pose_topics else _found_poses(bag)
    if not sensors:
        raise lacking(bag, POSE_MESSAGES.values())
    imu = _imu(bag, selection.imu_topic, notes)
    return sensors | ({"imu": imu} if imu else {})


def _sensor(bag: Bag, topic: str) -> Sensor:
    return Sensor(topic, {}).of_type(KINDS[bag.topics[topic].type])


def _asked_poses(bag: Bag, selection: Selection) -> dict[str, Sensor]:
    if len(selection.pose_topics) > 2:
        raise InputError("--pose-topic: give at most two, the mocap's and then the odometry's.")
    sensors = [
        None
        if asked == LEFT_OUT
        else _sensor(bag, asked_topic(bag, POSE_MESSAGES.values(), asked, "--pose-topic"))
        for asked in selection.pose_topics
    ]
    outside = len(sensors) == 2 or (sensors[0] and sensors[0].type != "odometry")
    names = ("mocap", "odometry") if outside else ("odometry",)
    return {name: sensor for name, sensor in zip(names, sensors, strict=False) if sensor}


def _found_poses(bag: Bag) -> dict[str, Sensor]:
    wheels = topics_of(bag, [MESSAGES["odometry"]])
    outside = [
        topic
        for topic in topics_of(bag, POSE_MESSAGES.values())
        if topic not in wheels
        and topic.rpartition("/")[2] not in _NOT_MEASURED
        and len(list(itertools.islice(bag.records([topic]), _FEWEST))) == _FEWEST
    ]
    topics = {
        "mocap": only(bag, outside, "--pose-topic"),
        "odometry": named("odom", wheels) or only(bag, wheels, "--pose-topic"),
    }
    return {name: _sensor(bag, topic) for name, topic in topics.items() if topic}


def _imu(bag: Bag, asked: str | None, notes: list[str]) -> Sensor | None:
    candidates = topics_of(bag, [MESSAGES["imu"]])
    if asked == LEFT_OUT or not (asked or candidates):
        return None
    if asked:
        candidates = [asked_topic(bag, [MESSAGES["imu"]], asked, "--imu-topic")]
    usual = [topic for name in _USUAL_IMUS if (topic := named(name, candidates))]
    if not usual and len(candidates) > 1:
        notes.append(f"used no IMU. Choose one with --imu-topic: {', '.join(candidates)}")
        return None
    topic, turns, pull, count = (usual or candidates)[0], False, np.zeros(3), 0
    for _, message in bag.messages([topic]):
        turns |= abs(turn_rate(message, (1.0, 1.0, 1.0))) > 0
        felt = message.linear_acceleration
        if message.linear_acceleration_covariance[0] != -1 and math.isfinite(
            felt.x + felt.y + felt.z
        ):
            pull, count = pull + np.array([felt.x, felt.y, felt.z]), count + 1
    if not turns and asked:
        raise InputError(f"{bag.path}: {topic} has no rate of turn. Give --imu-topic {LEFT_OUT}.")
    if not turns:
        notes.append(f"{topic} has no rate of turn, so it was not used")
        return None
    if (up := _up(pull / max(count, 1))) is None:
        notes.append(f"{topic} does not show gravity, so its z axis is taken to point up")
    return Sensor(topic, {}, "imu", up or "z")


def _up(pull: np.ndarray) -> str | Direction | None:
    """An accelerometer at rest reads gravity as a push upwards."""
    size = float(np.linalg.norm(pull))
    if not any(low < size < high for low, high in _GRAVITY):
        return None
    x, y, z = (pull / size).round(4).tolist()
    level = (name for name, axis in UP_AXES.items() if np.dot(axis, (x, y, z)) > _LEVEL)
    return next(level, (x, y, z))
