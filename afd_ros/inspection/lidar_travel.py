"""Follows a lidar whose mount is in doubt, on a robot whose odometry is too."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from afd_ros.calibration.fitting import robust_gains
from afd_ros.calibration.lidar_fit import Scans, Trajectory, sightings
from afd_ros.hardware.lidar.tracking import Sight, Sighting
from afd_ros.inspection.regression import paired
from afd_ros.inspection.travel import Travel, travel_of
from afd_ros.problem.geometry import Pose
from afd_ros.problem.wiring import Sensor

_BREAK = 5.0  # seconds without a scan, after which it may be anywhere
_BENT = 0.3  # of the turn during a sweep, by which scans must be bent to show its direction
_FEWEST = 8  # windows on the move
_FOLLOWED = 0.95  # of the scans
_STILL = np.zeros((0, 4))


class LidarTravel(NamedTuple):
    """Holds the lidar's way along its own axes. `turning` also has the stretches in which it saw
    only its heading, as in a bare corridor."""

    whole: Travel
    turning: Travel


def lidar_travel(
    lidar: Sensor, scans: Scans, odometry: Trajectory, axes: Sequence[int]
) -> LidarTravel:
    """Matches the scans twice. The first match shows how the odometry must be read to be of help,
    and when and in which order the beams are taken."""
    counted = travel_of(odometry.tolist())
    lidar = replace(lidar, mount=Pose(yaw=lidar.mount.yaw if lidar.mount else 0.0))
    seen = _tracked(lidar, scans, odometry)
    if _followed(seen) < _FOLLOWED:
        seen = max(seen, _tracked(lidar, scans, _STILL), key=_followed)
    first = _travel(seen, lidar)
    pairs = paired(counted, first.turning).moving
    if len(pairs.first) < _FEWEST:
        return first
    terms, ones = pairs.first[:, axes].T, np.ones(len(pairs.first))
    factors = np.array([robust_gains(terms, each, ones) for each in pairs.second.T])
    steps = np.diff(counted.sums[:, axes], axis=0, prepend=0) @ factors.T
    yaw = steps[:, 2].cumsum()
    way = ((steps[:, 0] + 1j * steps[:, 1]) * np.exp(1j * (yaw - steps[:, 2] / 2))).cumsum()
    seed = np.column_stack([counted.times, way.real, way.imag, yaw])

    times, bends = np.transpose([(time - pairs.offset, each.bend) for time, each in seen])
    half = float(np.median(np.diff(times))) / 2
    swept = np.interp(times + half, counted.times, yaw) - np.interp(
        times - half, counted.times, yaw
    )
    share = robust_gains(swept[None], bends, np.ones(len(bends)))[0]
    sweep = int(np.sign(share)) if abs(share) > _BENT else 0
    learnt = replace(lidar, mount=Pose(), stamp_offset=pairs.offset, sweep=sweep)
    again = _tracked(learnt, scans, seed)
    return _travel(again, learnt) if _followed(again) >= _FOLLOWED * _followed(seen) else first


def _tracked(lidar: Sensor, scans: Scans, seed: Trajectory) -> list[tuple[float, Sighting]]:
    breaks = np.flatnonzero(np.diff([time for time, _ in scans], prepend=-math.inf) > _BREAK)
    parts = (scans[a:b] for a, b in itertools.pairwise([*breaks, len(scans)]))
    return [each for part in parts for each in sightings(lidar, part, seed)]


def _followed(seen: list[tuple[float, Sighting]]) -> float:
    return float(np.mean([each.sight in (Sight.MATCHED, Sight.UNSEEN) for _, each in seen]))


def _travel(seen: list[tuple[float, Sighting]], lidar: Sensor) -> LidarTravel:
    poses = [(time, *each.pose.compose(lidar.mount or Pose())) for time, each in seen]
    sights = np.array([each.sight for _, each in seen])
    unmatched = sights != Sight.MATCHED
    return LidarTravel(
        travel_of(poses, unsure=unmatched),
        travel_of(poses, unsure=unmatched & (sights != Sight.UNSEEN)),
    )
