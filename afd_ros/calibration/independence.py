"""Finds out whether the odometry is a witness of its own, or repeats the commands or a gyro.

Each test looks for something that encoders cannot do, and needs no exact stamps.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.drives import Drive, Piece, Track
from afd_ros.calibration.holds import holds_of
from afd_ros.kinds.kind import FORWARD, TURN, RobotKind
from afd_ros.recordings.stream import Seen, Sent

_EXACTLY = 1e-7  # m or rad, which is far less than a count of any encoder
_AS_COMMANDED = 0.01  # of a speed, which stamps may be off by
_SETTLED = 1.0  # seconds after a change of command
_WINDOW, _FEWEST = 0.5, 12  # seconds; and how many windows or messages make a case
_MOSTLY = 0.8
_QUIETER = 0.4  # than the gyro's noise. Sensors that are independent differ by all of it, or more.


class Dependence(NamedTuple):
    """An odometry `echoes` if it only adds up the commands, and may have a `gyro_heading`."""

    echoes: bool = False
    gyro_heading: bool = False


def dependence_of(kind: RobotKind, pieces: list[Piece], drives: list[Drive]) -> Dependence:
    drives = [drive for drive in drives if "odometry" in drive.tracks]
    if _turns_in_place(pieces) or _shares_the_gyros_noise(drives):
        return Dependence(gyro_heading=True)
    return Dependence(echoes=_is_flawless(kind, drives))


def _turns_in_place(pieces: list[Piece]) -> bool:
    """Says whether the heading jitters at rest, while the position stays exactly where it is.

    A count of an encoder would move both.
    """
    jitters = []
    for piece in pieces:
        resting_from, last = -math.inf, None
        for event in piece.events:
            if isinstance(event, Sent):
                settled = min(resting_from, event.time + _SETTLED)
                resting_from = math.inf if any(event.inputs) else settled
            elif isinstance(event, Seen) and event.sensor == "odometry":
                if last and last[:2] == event.pose[:2] and event.time > resting_from:
                    jitters.append(last.yaw != event.pose.yaw)
                last = event.pose
    return len(jitters) >= _FEWEST and bool(np.mean(jitters) > _MOSTLY)


def _shares_the_gyros_noise(drives: list[Drive]) -> bool:
    """Says whether the heading keeps closer to the gyro's than that gyro's noise would allow.

    It looks at straight driving, since some drivers freeze the heading at rest. The noise is the
    lesser of what the gyro shows there and at rest, where a robot may still rock.
    """
    at_rest, on_straights, differences = list[float](), list[float](), list[float]()
    for drive in (each for each in drives if "imu" in each.tracks):
        gyro, odometry = drive.tracks["imu"], drive.tracks["odometry"]
        first, last = max(gyro.times[0], odometry.times[0]), min(gyro.times[-1], odometry.times[-1])
        for command, (begin, end) in zip(
            drive.commands.T, itertools.pairwise(drive.edges), strict=True
        ):
            times = np.arange(max(begin + _SETTLED, first), min(end, last), _WINDOW)
            if not command.any():
                at_rest.extend(_turns(gyro, times))
            elif not command[-1]:
                on_straights.extend(_turns(gyro, times))
                differences.extend(_turns(gyro, times) - _turns(odometry, times))
    if min(len(at_rest), len(differences)) < _FEWEST:
        return False
    return _spread(differences) < _QUIETER * min(_spread(at_rest), _spread(on_straights))


def _turns(track: Track, times: Float[np.ndarray, " times"]) -> Float[np.ndarray, " windows"]:
    return np.diff(np.interp(times, track.times, track.travel[TURN]))


def _spread(values: list[float]) -> float:
    """Returns a typical deviation, which a few bumps do not raise."""
    deviations = np.sort(abs(np.subtract(values, np.median(values))))
    return float(deviations[: round(_MOSTLY * len(values))].mean())


def _is_flawless(kind: RobotKind, drives: list[Drive]) -> bool:
    """Says whether the odometry follows held commands more exactly than any wheels can.

    It then never veers by a single count on a straight, nor shifts in a turn on the spot. A car's
    odometry may not veer either way, so there it is the distance that keeps exactly to the clock.
    """
    strays, gains = [], []
    for drive, k, value, begin, end in holds_of(drives):
        track, axis = drive.tracks["odometry"], kind.axes[k]
        steady = (track.times > max(begin + _SETTLED, (begin + end) / 2)) & (track.times < end)
        if steady.sum() > 2 and not (kind.steered and axis == TURN):
            times, travel = track.times[steady], track.travel[:, steady]
            stray = travel[FORWARD if axis == TURN else TURN]
            if kind.steered:
                stray = travel[axis] - np.interp(times, times[[0, -1]], travel[axis, [0, -1]])
            strays.append(np.ptp(stray) > _EXACTLY)
            gains.append((travel[axis, -1] - travel[axis, 0]) / (times[-1] - times[0]) / value)
    # Some holds may not have settled yet, and a controller's limits may cut others.
    flawless = len(strays) > 1 and np.mean(strays) < 1 - _MOSTLY
    return bool(flawless and (abs(np.subtract(gains, 1)) < _AS_COMMANDED).any())
