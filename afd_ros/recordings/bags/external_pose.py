"""Decides whether a pose comes from outside the wheels, and how seldom."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from afd_ros.problem.wiring import Sensor
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.bags.raw_topics import BagSensors

Trajectory = Float[np.ndarray, "poses 4"]  # time, x, y and yaw
FEWEST_POSES = 5
_SLOW = 0.25  # seconds between poses, if that is also well above the odometry's
_SPARE = 1.5  # a slow sensor's gap, over its longest in the recording
_STILL = 0.01  # m/s and rad/s
_SAME = 1e-3  # metres and radians; two real sensors never agree so well
_RESTAMPED = 0.3  # seconds by which a copy of the odometry may be stamped late
_MOST_COMPARED = 300


def appraised(bag: Bag, outside: Sensor, odometry: Sensor) -> Sensor | str:
    """Returns the sensor, with a `gap` if it is slow, or else says in words why it is of no use."""
    # Read as a slow sensor, /tf gives a pose only where something has corrected the odometry.
    slow = replace(outside, gap=_SLOW)
    sensors = {"odometry": odometry, "fast": outside, "slow": slow}
    bag_sensors, seen = (
        BagSensors(bag, sensors, needs_yaw=True),
        {name: list[list[float]]() for name in sensors},
    )
    for record in bag_sensors.messages((), Counter()):
        for name, time, pose in bag_sensors.read(*record):
            seen[name].append([time, *pose])
    wheels, fast, seldom = (np.array(seen[name]).reshape(-1, 4) for name in sensors)
    return appraised_track(outside, max(fast, seldom, key=len), seldom, wheels)


def appraised_track(
    outside: Sensor, track: Trajectory, seldom: Trajectory, wheels: Trajectory
) -> Sensor | str:
    """Does as `appraised` for poses that have been read. `seldom` matters only for /tf."""
    if len(track) < FEWEST_POSES:
        return "has too few usable poses"
    if len(wheels) < FEWEST_POSES:
        return outside
    if _repeats(track, wheels):
        return "merely repeats the odometry"
    if outside.frames and len(seldom) < FEWEST_POSES:
        return "merely repeats the odometry, but for a few corrections"
    times = (seldom if outside.frames else track)[:, 0]
    if np.median(np.diff(times)) < max(_SLOW, 2 * np.median(np.diff(wheels[:, 0]))):
        return outside
    longest = max(np.median(np.diff(times)), _moving_seconds(times, wheels).max())
    return replace(outside, gap=math.ceil(_SPARE * 10 * longest) / 10)


def _moving_seconds(times: Float[np.ndarray, " poses"], wheels: Trajectory) -> np.ndarray:
    """Returns for how long the robot moved between each time and the next.

    AMCL is silent for as long as the robot stands.
    """
    seconds, steps = np.diff(wheels[:, 0]), np.diff(wheels[:, 1:], axis=0)
    moving = np.linalg.norm(steps, axis=1) > _STILL * seconds
    return np.diff(np.interp(times, wheels[:, 0], np.append(0, (seconds * moving).cumsum())))


def _repeats(track: Trajectory, wheels: Trajectory) -> bool:
    """Says whether it is the odometry's own path, seen from another frame or at another point."""
    track = track[(wheels[0, 0] <= track[:, 0]) & (track[:, 0] <= wheels[-1, 0])]
    track = track[:: len(track) // _MOST_COMPARED + 1]
    if len(track) < FEWEST_POSES:
        return False
    times, place, heading = wheels[:, 0], wheels[:, 1] + 1j * wheels[:, 2], np.unwrap(wheels[:, 3])
    for shift in sorted(np.arange(-_RESTAMPED, _RESTAMPED, 0.002).round(3), key=abs):
        yaw, at = (np.interp(track[:, 0] + shift, times, part) for part in (heading, place))
        turns = np.exp(1j * (track[:, 3] - yaw))
        if np.quantile(abs(turns - np.exp(1j * np.angle(turns.sum()))), 0.9) > 2 * _SAME:
            continue
        # As complex numbers: an origin, a point on the robot, and the path turned but not scaled.
        seen, offsets = track[:, 1] + 1j * track[:, 2], [np.ones(len(yaw)), np.exp(1j * yaw)]
        turn = np.linalg.lstsq(np.transpose([*offsets, at - at[0]]), seen, rcond=None)[0][2]
        rest = seen - np.exp(1j * np.angle(turn)) * at
        fit = np.linalg.lstsq(np.transpose(offsets), rest, rcond=None)[0]
        if np.quantile(abs(rest - fit @ offsets), 0.9) < _SAME:
            return True
    return False
