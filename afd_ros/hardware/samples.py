"""Takes from a pose's or an IMU's message the few numbers that are used of it.

These are most of a bag's messages, and most of their bytes are covariances. So a bag's are read
straight from their bytes, which spares building the rest.
"""

import math
import struct
from functools import lru_cache
from typing import Any, NamedTuple

from afd_ros.hardware.stamps import from_stamp, seconds_after
from afd_ros.problem.wiring import MESSAGES

_HEADER, _LENGTH = struct.Struct("<2s2xiI"), struct.Struct("<I")
_LITTLE_ENDIAN = b"\0\1"
_IMU, _ODOMETRY = MESSAGES["imu"], MESSAGES["odometry"]
# The doubles that follow the frames' names, with all that are not used passed over.
_BODIES = {
    MESSAGES["pose"]: struct.Struct("<7d"),
    MESSAGES["pose_with_covariance"]: struct.Struct(f"<7d{8 * 36}x"),
    _ODOMETRY: struct.Struct(f"<7d{8 * (36 + 6 + 36)}x"),
    _IMU: struct.Struct(f"<{8 * (4 + 9)}x4d{8 * (8 + 3 + 9)}x"),
}
SAMPLED = _BODIES.keys()


class Sample(NamedTuple):
    """Holds a stamp in nanoseconds, and a position and a quaternion, or else three rates of turn.

    The rates are NaN if the IMU says that it has no gyro.
    """

    stamp: int
    values: tuple[float, ...]
    child_frame: str = ""

    def time(self, epoch: int) -> float:
        """Returns the stamp in seconds after `epoch`, or NaN if it is zero."""
        return seconds_after(epoch, self.stamp)


def sample_of(message: Any, message_type: str) -> Sample:
    """Reads a message of rclpy or rosbags. A `Sample` stays as it is."""
    if isinstance(message, Sample):
        return message
    stamp = from_stamp(message.header.stamp)
    if message_type == _IMU:
        rate = message.angular_velocity
        return Sample(stamp, _rates(rate.x, rate.y, rate.z, message.angular_velocity_covariance[0]))
    pose = getattr(message.pose, "pose", message.pose)
    p, q = pose.position, pose.orientation
    values = p.x, p.y, p.z, q.x, q.y, q.z, q.w
    return Sample(stamp, values, getattr(message, "child_frame_id", ""))


def sample_in(data: bytes, message_type: str) -> Sample | None:
    """Reads a message of one of the `SAMPLED` types, if it is in plain little-endian CDR."""
    body = _BODIES[message_type]
    try:
        encoding, sec, nanosec = _HEADER.unpack_from(data)
        begins = len(data) - body.size
        child = _child_frame(bytes(data[_HEADER.size : begins]), message_type == _ODOMETRY)
    except (struct.error, TypeError, ValueError):  # a damaged database's cell may hold no bytes
        return None
    if encoding != _LITTLE_ENDIAN or begins < _HEADER.size:
        return None
    values = body.unpack_from(data, begins)
    return Sample(sec * 10**9 + nanosec, _rates(*values) if message_type == _IMU else values, child)


@lru_cache(maxsize=64)  # since a topic's frames seldom change
def _child_frame(frames: bytes, has_child: bool) -> str:
    """Reads the bytes between the stamp and the doubles, which must hold the names and no more."""
    (_, at), child = _text(frames, 0), ""
    if has_child:
        child, at = _text(frames, at + -at % _LENGTH.size)
    if at + -at % 8 != len(frames):  # CDR aligns from the stamp's start, eight bytes before
        raise ValueError(frames)
    return child


def _text(data: bytes, at: int) -> tuple[str, int]:
    """Returns a string, whose length counts its closing zero, and where it ends."""
    (length,), begins = _LENGTH.unpack_from(data, at), at + _LENGTH.size
    ends = begins + length
    if not length or ends > len(data) or data[ends - 1]:
        raise ValueError(length)
    return str(data[begins : ends - 1], "utf-8"), ends


def _rates(x: float, y: float, z: float, variance: float) -> tuple[float, float, float]:
    return (math.nan,) * 3 if variance == -1 else (x, y, z)
