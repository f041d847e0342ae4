"""Reads bags of one robot as one log."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from afd_ros.hardware.sensor_readers import ScanReader
from afd_ros.hardware.twist import ACKERMANN, command_of, not_a_car
from afd_ros.inspection.driving_log import DrivingLog, append
from afd_ros.inspection.wiring import Wiring, wiring_of
from afd_ros.kinds.kind import RobotKind
from afd_ros.problem.errors import InputError, printable
from afd_ros.problem.geometry import Pose
from afd_ros.problem.namespaces import MARKER_TOPIC
from afd_ros.recordings.bags.bag import Bag, is_bag
from afd_ros.recordings.bags.raw_topics import BagSensors
from afd_ros.recordings.stream import Selection

_BETWEEN = 30.0  # seconds that are left empty between two bags


def read_log(paths: Sequence[Path], kind: RobotKind, selection: Selection) -> DrivingLog:
    log, wirings = DrivingLog(driven=True), list[Wiring]()
    for path in paths:
        try:
            if not is_bag(path):
                raise InputError(f"{path}: is no bag. An inspection reads topics, and no table.")
            with Bag(path) as bag:
                wirings.append(wiring := wiring_of(bag, kind, selection))
                if _stated(wiring) != _stated(wirings[0]):
                    raise InputError(
                        f"{path}: has other sensors or mounts than {paths[0]}. Inspect each alone."
                    )
                if (
                    wiring.command
                    and bag.topics[wiring.command].type == ACKERMANN
                    and not kind.steered
                ):
                    raise InputError(f"{path}: {not_a_car(f'{wiring.command} carries')}")
                _add(log, bag, kind, wiring, selection)
                log.driven &= any(topic.endswith(MARKER_TOPIC) for topic in bag.topics)
                log.notes += [printable(note) for note in (*wiring.notes, *bag.notes)]
        except OSError as error:
            raise InputError(
                f"{error.filename or path}: cannot be read ({error.strerror}). Check the path."
            ) from None
    _, sensors, heard, height, _, _ = wirings[0]
    log.lidar, log.slow_mocap = sensors.get("scan"), "mocap" in sensors and sensors["mocap"].gap > 0
    if "scan" in heard:
        base = heard["odometry"].child_frame if "odometry" in heard else ""
        log.frames = base or "base_link", heard["scan"].frame or "laser", height
    log.found = list({each.names: each for wiring in wirings for each in wiring.found}.values())
    log.notes = list(dict.fromkeys(log.notes))
    return log


def _stated(wiring: Wiring) -> object:
    return {name: sensor.mount for name, sensor in wiring.sensors.items()}


def _add(log: DrivingLog, bag: Bag, kind: RobotKind, wiring: Wiring, selection: Selection) -> None:
    start, sensors = log.end + _BETWEEN, dict(wiring.sensors)
    joints = sensors.pop("wheels").topic if "wheels" in sensors else ""
    if "scan" in sensors:
        sensors["scan"] = replace(sensors["scan"], mount=Pose())
    others = [*filter(None, (wiring.command, joints))]
    readers = BagSensors(bag, sensors, needs_yaw=True, others=others)
    for topic, arrival, message in readers.messages(others, Counter()):
        wanted = selection.begin <= arrival <= selection.end
        if topic == wiring.command:
            command = command_of(message, kind.steered * (kind.wheelbase or 0.0))
            inputs = [command[axis] for axis in kind.axes]
            if wanted and math.isfinite(sum(inputs)):
                append(log.commands, start + arrival, *inputs)
        elif topic == joints:
            for name, angle in zip(message.name, message.position, strict=False):
                if wanted and abs(angle) < 1e100:
                    append(log.joints.setdefault(name, []), start + arrival, angle)
        elif "scan" in sensors and topic == sensors["scan"].topic:
            reader = readers.current["scan"]
            assert isinstance(reader, ScanReader)
            timed = reader.timed(arrival, message)
            if wanted and timed and (not log.scans or start + timed[0] > log.scans[-1][0]):
                log.scans.append((start + timed[0], timed[1]))
        else:
            for name, time, pose in readers.read(topic, arrival, message):
                if wanted:
                    append(log.poses.setdefault(name, []), start + time, *pose)
