"""Finds the drive wheels among a bag's joint states, so that they can be a sensor of their own."""

from collections.abc import Iterable

import numpy as np

from afd_ros.calibration.wheel_checks import wheel_sensors
from afd_ros.calibration.wheel_geometry import described, fit_joints, has_known_wheels
from afd_ros.kinds.kind import RobotKind
from afd_ros.problem.errors import InputError
from afd_ros.problem.wiring import MESSAGES, Sensor
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.bags.topic_matching import asked_topic, robot_topics
from afd_ros.recordings.stream import LEFT_OUT, Event


def wheel_topics(bag: Bag, kind: RobotKind, asked: str | None, command: str) -> list[str]:
    """Returns the topics on which the wheels may be."""
    types = [MESSAGES["wheels"]]
    if asked == LEFT_OUT or not (asked or has_known_wheels(kind)):
        return []
    if not has_known_wheels(kind):
        raise InputError(f"--wheels-topic is not for the kind {kind.name}. Leave it out.")
    if asked:
        return [asked_topic(bag, types, asked, "--wheels-topic")]
    return sorted(robot_topics(bag, types, command), key=len)


def wheels_on(
    bag: Bag, kind: RobotKind, topic: str, events: Iterable[Event]
) -> tuple[dict[str, Sensor], str]:
    """Returns the sensors, if the topic has the wheels, and a note for the owner."""
    angles: dict[str, list[tuple[float, float]]] = {}
    for time, message in bag.messages([topic]):
        for name, angle in zip(message.name, message.position, strict=False):
            if abs(angle) < 1e100:
                angles.setdefault(name, []).append((time, angle))
    own = {name: np.array(rows) for name, rows in angles.items()}
    joints = fit_joints(kind, own, events, kind.turning_track)
    if isinstance(joints, str):
        return {}, f"{topic} {joints}, so it was not used"
    return wheel_sensors(kind, topic, joints), f"{topic} has {described(kind, joints)}"
