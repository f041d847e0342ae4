"""Reads the stamp of a message of rclpy or rosbags."""

import math
from typing import Any


def from_stamp(stamp: Any) -> int:
    """Returns a builtin_interfaces/Time in nanoseconds."""
    return int(stamp.sec) * 10**9 + int(stamp.nanosec)


def seconds_after(epoch: int, stamp: int) -> float:
    """Returns the seconds between two times in nanoseconds, or NaN if `stamp` was left at zero."""
    return (stamp - epoch) / 1e9 if stamp else math.nan


def stamp_of(message: Any, epoch: int) -> float:
    """Returns the header's stamp in seconds after `epoch`, or NaN if it is zero."""
    return seconds_after(epoch, from_stamp(message.header.stamp))
