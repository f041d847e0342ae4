"""Reads one LaserScan. Points in the plane are complex numbers throughout this package."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from afd_ros.problem.geometry import Pose

Points = Complex[np.ndarray, " points"]
FIELDS = "angle_min", "angle_increment", "range_min", "range_max", "ranges"
_FEWEST_BEAMS, _MOST_BEAMS = 8, 20_000
_NEAREST, _FURTHEST = 0.01, 30.0  # metres, whatever a driver declares
_SLOWEST = 1.0  # seconds for a sweep


class Scan(NamedTuple):
    """Holds one sweep in the lidar's own frame.

    `ranges` is NaN where a beam had no return. It is `nearest` where something was too near to
    measure, and always under `reach`. `seconds` is the time from the first beam to the last, or 0
    if the driver does not say.
    """

    bearings: Float[np.ndarray, " beams"]
    ranges: Float[np.ndarray, " beams"]
    nearest: float
    reach: float
    seconds: float


def scan_of(message: Any) -> Scan | None:
    """Reads an rclpy or rosbags LaserScan, or a mapping of its fields. None if it is malformed."""

    def field(name: str) -> Any:
        return message.get(name, 0.0) if isinstance(message, Mapping) else getattr(message, name)

    try:
        first, step, least, most = (float(field(name)) for name in FIELDS[:-1])
        ranges = np.array(field("ranges"), float)
        pause, period = abs(float(field("time_increment"))), float(field("scan_time"))
    except (TypeError, ValueError, OverflowError):
        return None
    if ranges.ndim != 1 or not _FEWEST_BEAMS <= len(ranges) <= _MOST_BEAMS:
        return None
    if not (abs(first) < 100 and 0 < (span := abs(step) * len(ranges)) < 1.1 * math.tau):
        return None
    reach = min(most, _FURTHEST) if most > 0 else _FURTHEST
    # Drivers say "no return" by NaN, infinity, 0, or a value beyond their own limits.
    nearest, too_near = float(np.fmax(least, _NEAREST)), ranges == -math.inf
    ranges[~((ranges > nearest) & (ranges < reach))] = math.nan
    ranges[too_near] = nearest
    stated = (pause * len(ranges), period * span / math.tau)
    seconds = next((each for each in stated if 1e-3 < each < _SLOWEST), 0.0)
    return Scan(first + step * np.arange(len(ranges)), ranges, nearest, reach, seconds)


def to_parent(pose: Pose, points: Points) -> Points:
    return points * complex(math.cos(pose.yaw), math.sin(pose.yaw)) + complex(pose.x, pose.y)


def to_local(pose: Pose, points: Points) -> Points:
    return (points - complex(pose.x, pose.y)) * complex(math.cos(pose.yaw), -math.sin(pose.yaw))


def as_rows(points: Points) -> Float[np.ndarray, "points 2"]:
    return np.column_stack([points.real, points.imag])
