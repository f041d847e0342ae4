"""Finds a bag's lidar, and reads its scans for a fit."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from afd_ros.calibration.lidar_fit import LidarFit, Scans, Trajectory, fit_lidar
from afd_ros.hardware.lidar.scan import Scan
from afd_ros.hardware.sensor_readers import ScanReader
from afd_ros.problem.errors import InputError
from afd_ros.problem.wiring import MESSAGES, USUAL_LIDAR, Sensor, seed_among
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.bags.raw_topics import BagSensors
from afd_ros.recordings.bags.topic_matching import asked_topic, named, robot_topics
from afd_ros.recordings.stream import LEFT_OUT, Selection


def lidar_in(
    bag: Bag, selection: Selection, command: str, sensors: Mapping[str, Sensor], notes: list[str]
) -> LidarFit | None:
    """Returns the bag's lidar, if it has one that is of use. `notes` gets what was found."""
    if not (
        (seed := seed_among(sensors)) and (topic := lidar_topic(bag, selection, command, notes))
    ):
        return None
    lidar = replace(USUAL_LIDAR, topic=topic, mount=selection.scan_mount)
    if isinstance(found := fit_lidar(*scans_in(bag, lidar, sensors[seed])), str):
        if selection.scan_topic:
            raise InputError(
                f"{bag.path}: {topic} {found}. Give --scan-mount, or --scan-topic none."
            )
        notes.append(f"{topic} {found}, so it was not used")
        return None
    notes += [f"{topic} {note}" for note in found.notes]
    return found


def lidar_topic(bag: Bag, selection: Selection, command: str, notes: list[str]) -> str:
    asked, types = selection.scan_topic, [MESSAGES["scan"]]
    if asked:
        return "" if asked == LEFT_OUT else asked_topic(bag, types, asked, "--scan-topic")
    topics = robot_topics(bag, types, command)
    if topic := named("scan", topics) or (len(topics) == 1 and topics[0]):
        return topic
    notes += [f"used no lidar. Choose with --scan-topic: {', '.join(topics)}"] * bool(topics)
    return ""


def scans_in(bag: Bag, lidar: Sensor, seed: Sensor) -> tuple[Sensor, Scans, Trajectory]:
    """Returns the lidar with any mount that the bag states, its scans, and the poses of `seed`."""
    bag_sensors = BagSensors(bag, {"odometry": seed, "scan": lidar}, needs_yaw=True)
    scans, poses = list[tuple[float, Scan]](), []
    for topic, arrival, message in bag_sensors.messages((), Counter()):
        reader = bag_sensors.current["scan"]
        assert isinstance(reader, ScanReader)
        if topic != lidar.topic:
            poses += [[time, *pose] for _, time, pose in bag_sensors.read(topic, arrival, message)]
            continue
        if lidar.mount is None:
            reader.find_mount(message)
            lidar = reader.sensor
        if (timed := reader.timed(arrival, message)) and (not scans or timed[0] > scans[-1][0]):
            scans.append(timed)
    rows = np.array(poses).reshape(-1, 4)
    return lidar, scans, rows[rows[:, 0] >= np.maximum.accumulate(rows[:, 0])]
