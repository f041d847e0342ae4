"""Scans along a set path, and the figures of a lidar on a real recording."""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afd_ros.calibration.lidar_fit import sightings
from afd_ros.calibration.lidar_survey import scans_in
from afd_ros.hardware.lidar.scan import scan_of, to_parent
from afd_ros.problem.geometry import Pose
from afd_ros.problem.wiring import USUAL_LIDAR
from afd_ros.protocol.guard import intruders
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.bags.sensor_survey import survey
from afd_ros.recordings.stream import Selection
from afd_ros.simulation.rover_lidar import Lidar, LidarSettings, Room

RECORDINGS = Path(__file__).resolve().parents[3] / "shared/recordings/lidar"
MOVES = [(0, 0, 1), (0.2, 0, 3), (0, 1, 3), (-0.15, 0, 3), (0.15, -0.7, 3), (0, -1.2, 2), (0, 0, 1)]


def path(moves=MOVES, gains=(1, 1)):
    """Rows of time, x, y and yaw, every 10 ms. Speeds change at a finite rate."""
    rows, place, yaw, speeds = [], 0j, 0.0, np.zeros(2)
    for *command, seconds in moves:
        for _ in range(round(100 * seconds)):
            rows.append((len(rows) / 100, place.real, place.imag, yaw))
            speeds += np.clip(np.multiply(command, gains) - speeds, (-0.01, -0.03), (0.01, 0.03))
            place += speeds[0] / 100 * np.exp(1j * (yaw + speeds[1] / 200))
            yaw += speeds[1] / 100
    return np.array(rows)


def scans_along(rows, room="furnished", **settings):
    lidar = Lidar(Room(room), LidarSettings(**settings), seed=0)
    found = (lidar.step(time, Pose(*pose), 1.0) for time, *pose in rows.tolist())
    return [(fields["stamp"], scan_of(fields)) for fields in found if fields]


def known(mount=(0, 0, 0), **keys):
    """The rover's lidar, as a calibration would find it."""
    usual = {"mount": Pose(*mount), "sweep": -1, "stamp_offset": 0.0825, "gap": 0.32}
    return replace(USUAL_LIDAR, **usual | keys)


def poses_at(rows, times):
    return np.transpose([np.interp(times, rows[:, 0], part) for part in rows[:, 1:].T])


def recorded(name):
    """A recording's lidar, scans and odometry."""
    with Bag(RECORDINGS / name) as bag:
        odometry = survey(bag, Selection())["odometry"]
        return scans_in(bag, replace(USUAL_LIDAR, topic="/scan"), odometry)


class Figures(NamedTuple):
    """The residuals are over 3 s on the move, from the odometry with a fitted scale and mount.

    `stops` counts the scans at which a guard would have stopped the robot, whose tube is its own
    path over the next 2 s.
    """

    measured: float
    metres: np.ndarray
    radians: np.ndarray
    scale: float
    stops: int


def figures(lidar, scans, odometry, radius):
    seen = sightings(lidar, scans, odometry)
    times, own = np.array([t for t, _ in seen]), np.array([each.pose for _, each in seen])
    wheels = poses_at(np.column_stack([odometry[:, :3], np.unwrap(odometry[:, 3])]), times)
    holes = np.cumsum([not each.measured for _, each in seen])
    first = np.flatnonzero(times + 3 <= times[-1])
    last = np.searchsorted(times, times[first] + 3)
    whole = holes[last] == np.append(0, holes)[first]

    def motions(poses):
        place, yaw = poses[:, 0] + 1j * poses[:, 1], np.unwrap(poses[:, 2])
        return (place[last] - place[first]) * np.exp(-1j * yaw[first]), yaw[last] - yaw[first]

    def fitted(terms, values):
        gains = np.linalg.lstsq(np.transpose(terms)[used], values[used], rcond=None)[0]
        return abs(values - gains @ terms)[used], abs(gains[0])

    (shift, turn), (counted, turned) = motions(own), motions(wheels)
    used = whole & ((abs(counted) > 0.05) | (abs(turned) > 0.1))
    metres, scale = fitted(np.array([counted, np.exp(1j * turned) - 1]), shift)
    stops = 0
    for time, each in seen:
        ahead = own[(time <= times) & (times <= time + 2), :2]
        if math.dist(ahead[0], ahead[-1]) > 0.05:
            points = to_parent(each.pose, each.returns[abs(each.returns) > radius])
            stops += len(intruders(points, np.array([[ahead, ahead]]), radius + 0.05)) >= 2
    measured = 1 - holes[-1] / len(seen)
    return Figures(
        measured, metres, fitted(np.array([turned, counted.real]), turn)[0], scale, stops
    )
