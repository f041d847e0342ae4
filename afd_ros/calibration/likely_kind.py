"""Notices a recording that is of another kind of robot than it was given as."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.drives import GRID, Drive, Track
from afd_ros.kinds.kind import FORWARD, SIDEWAYS, TURN, RobotKind
from afd_ros.problem.errors import InputError

_WINDOW, _DELAY = 1.0, 0.2  # seconds
_STANDING, _STRAIGHT = 0.02, 0.1  # m and rad in a window
_FEWEST = 3  # windows that make a case
_IGNORED = 0.1  # of a command, below which it had no effect
_BETTER = 0.4  # times the misses, by which another law must explain the turning
_SKIDDING = 0.75  # of the odometry's turn, below which the true one is a skid steer's
_CAR = "--like ackermann and its --wheelbase"


class _Windows(NamedTuple):
    """Holds each window's commands, summed by axis, and the way that the robot went.

    `steered` is the sum of the first input times the last, to which a car's turn is in proportion.
    """

    told: Float[np.ndarray, "3 windows"]
    steered: Float[np.ndarray, " windows"]
    gone: Float[np.ndarray, "3 windows"]


def check_kind(source: str, kind: RobotKind, drives: list[Drive]) -> list[str]:
    """Raises `InputError` if the driving rules the kind out, and else returns any doubts."""
    poses = [name for name in ("odometry", "mocap") if any(name in d.tracks for d in drives)]
    if not poses:
        return []
    windows = _windows(kind, drives, poses[0])
    if misfit := _as_a_car(windows) if kind.steered else _as_another(kind, windows):
        raise InputError(f"{source}: does not fit --like {kind.name}. The robot {misfit}.")
    if kind.steered or not kind.wheels:
        return []
    (forward, _, turn), doubts = abs(windows.told), []
    if (turn > _STRAIGHT).sum() >= _FEWEST and not (
        (turn > _STRAIGHT) & (forward < _STANDING)
    ).any():
        doubts.append(
            "IT NEVER TURNED ON THE SPOT, and a test may tell it to. If it is a car, which cannot, "
            f"calibrate with {_CAR}."
        )
    seeing = [name for name in ("mocap", "scan", "imu") if all(name in d.tracks for d in drives)]
    if seeing and poses[0] == "odometry" and kind.axes == (FORWARD, TURN) and not kind.skids:
        true, counted = (_windows(kind, drives, name) for name in (seeing[0], poses[0]))
        shares = [_gain(each.told[TURN], each.gone[TURN]) for each in (true, counted)]
        if _IGNORED * shares[1] < shares[0] < _SKIDDING * shares[1]:
            doubts.append(
                "IT TURNS FAR LESS THAN ITS ODOMETRY SAYS. If it has four wheels or tracks, "
                "calibrate with --like skid_steer, or another floor will be taken for a fault."
            )
    return doubts


def _as_a_car(windows: _Windows) -> str:
    forward, sideways, turn = abs(windows.gone)
    if ((sideways > 2 * _STANDING + forward) & (turn < _STRAIGHT)).sum() >= _FEWEST:
        return "moves sideways, so it is likely a mecanum base. Use --like mecanum"
    # A marker that is off the axle moves sideways in such a turn, and hardly forward.
    if ((turn > 2 * _STRAIGHT) & (forward < _STANDING)).sum() >= _FEWEST:
        return "turns on the spot, as no car can. Use --like diffdrive, or skid_steer"
    return ""


def _as_another(kind: RobotKind, windows: _Windows) -> str:
    told, steered, gone = windows
    if (abs(told[TURN]) > _STRAIGHT).sum() >= _FEWEST and abs(gone[TURN]).max() > _STRAIGHT:
        as_rate, as_angle = (_miss(each, gone[TURN]) for each in (told[TURN], steered))
        if as_angle < _BETTER * as_rate:
            return (
                "turns in proportion to its speed, so it is likely a car, and its second command "
                f"a steering angle. Use {_CAR}"
            )
        standing = (abs(told[TURN]) > _STRAIGHT) & (abs(told[:TURN]).sum(0) < _STANDING)
        moving = _gain(told[TURN, ~standing], gone[TURN, ~standing])
        if _is_ignored(told[TURN, standing], gone[TURN, standing], moving):
            return f"turns only while it drives, so it is likely a car. Use {_CAR}"
    if SIDEWAYS not in kind.axes:
        aside = (abs(gone[SIDEWAYS]) > 2 * _STANDING + abs(gone[FORWARD])) & ~told.any(0)
        if (aside & (abs(gone[TURN]) < _STRAIGHT)).sum() >= 2 * _FEWEST:
            return "moves sideways, so it is likely a mecanum base. Use --like mecanum, or go2"
    else:
        aside = abs(told[SIDEWAYS]) > 2 * _STANDING
        forward = _gain(told[FORWARD], gone[FORWARD])
        if _is_ignored(told[SIDEWAYS, aside], gone[SIDEWAYS, aside], forward):
            return "does not move sideways when it is told to. Use --like diffdrive, or skid_steer"
    return ""


def _windows(kind: RobotKind, drives: list[Drive], sensor: str) -> _Windows:
    rows = [
        _summed(kind, drive, drive.tracks[sensor]) for drive in drives if sensor in drive.tracks
    ]
    every = np.hstack(rows)
    return _Windows(every[:3], every[3], every[4:])


def _summed(kind: RobotKind, drive: Drive, track: Track) -> Float[np.ndarray, "7 windows"]:
    commands, told = drive.commands[:, drive.held], np.zeros((3, len(drive.grid)))
    told[list(kind.axes)] = commands
    sums = GRID * np.vstack([told, commands[0] * commands[-1]]).cumsum(1)
    ends = np.arange(track.times[0], track.times[-1], _WINDOW)
    at_ends = [np.interp(ends - _DELAY, drive.grid, row) for row in sums]
    return np.diff([*at_ends, *(np.interp(ends, track.times, row) for row in track.travel)])


def _gain(told: Float[np.ndarray, " windows"], gone: Float[np.ndarray, " windows"]) -> float:
    return float(told @ gone / (told @ told + 1e-12))


def _is_ignored(
    told: Float[np.ndarray, " windows"], gone: Float[np.ndarray, " windows"], usual_gain: float
) -> bool:
    """Says whether these commands had no effect, both on the whole and in the median window.

    The whole alone would not do: one shove the other way can cancel all that was obeyed.
    """
    if len(told) < _FEWEST:
        return False
    return max(abs(_gain(told, gone)), abs(float(np.median(gone / told)))) < _IGNORED * usual_gain


def _miss(told: Float[np.ndarray, " windows"], gone: Float[np.ndarray, " windows"]) -> float:
    return float(abs(gone - _gain(told, gone) * told).sum())
