"""Learns a lidar's habits from a recording: its stamps, its sweep, and if need be its mount."""

import bisect
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from afd_ros.calibration.fitting import robust_gains
from afd_ros.hardware.lidar.scan import Scan
from afd_ros.hardware.lidar.tracking import ScanTracker, Sight, Sighting
from afd_ros.problem.geometry import Pose
from afd_ros.problem.wiring import Sensor

Scans = Sequence[tuple[float, Scan]]  # each with its stamp
Trajectory = Float[np.ndarray, "poses 4"]  # time, x, y and yaw
_FEWEST = 20  # scans, and windows
_WINDOW = 0.8  # seconds over which motions are compared
_OFFSETS = np.arange(-0.3, 0.6, 0.002)  # seconds
_GAP = 2.5  # sweeps, so that one may be lost
_TURNING, _DRIVING = 0.15, 0.04  # rad and m in a window
_ENOUGH = 8  # windows with such motion
_BENT = 0.3  # of the turn during a sweep, by which scans must be bent to show its direction
_MISPLACED, _MISTURNED = 0.1, 0.1  # m and rad by which a stated mount is wrong, and not just rough
_USEFUL = 0.5  # of the scans that were taken on the move


class LidarFit(NamedTuple):
    """A lidar that is `judged` gives the outside pose. Any other only guards."""

    sensor: Sensor
    judged: bool
    notes: list[str]


class _Motions(NamedTuple):
    """Holds how a sensor moved in each window, in its own frame at the window's start."""

    shifts: Complex[np.ndarray, " windows"]
    turns: Float[np.ndarray, " windows"]


def sightings(lidar: Sensor, scans: Scans, odometry: Trajectory) -> list[tuple[float, Sighting]]:
    """Tracks a recording as it would have been live. The times are of each sweep's middle."""
    tracker, found, fed, rows = ScanTracker(lidar), [], 0, odometry.tolist()
    for stamp, scan in scans:
        until = bisect.bisect_right(rows, stamp, key=lambda row: row[0])
        for time, *pose in rows[fed:until]:
            tracker.odometry.add(time, Pose(*pose))
        fed, middle = until, stamp - lidar.stamp_offset
        found.append((middle, tracker.track(middle, scan)))
    return found


def fit_lidar(lidar: Sensor, scans: Scans, odometry: Trajectory) -> LidarFit | str:
    """Returns the lidar with what was learnt, or else says why its scans are of no use at all."""
    if min(len(scans), len(odometry)) < _FEWEST:
        return "has too few usable scans"
    period = float(np.median(np.diff([stamp for stamp, _ in scans])))
    lidar = replace(lidar, gap=math.ceil(100 * _GAP * period) / 100)
    learnt = _learnt(lidar, scans, odometry, period)
    if learnt.up != lidar.up:
        learnt = _learnt(learnt, scans, odometry, period)
    seen = sightings(learnt, scans, odometry)
    moved = _odometry_in(odometry, np.array([[time - period, time] for time, _ in seen]).T)
    moving = (abs(moved.shifts) > 0.02 * period) | (abs(moved.turns) > 0.05 * period)
    on_the_move = [each for (_, each), moves in zip(seen, moving, strict=True) if moves]
    judged = sum(each.measured for each in on_the_move) > max(_USEFUL * len(on_the_move), _FEWEST)
    failures = Counter(each.sight for each in on_the_move if each.sight is not Sight.MATCHED)
    why = "; ".join(f"{n / len(on_the_move):.0%} {sight}" for sight, n in failures.most_common())
    why = f"of the scans on the move, {why}" if why else "the robot hardly moved"
    if sum(each.sight in (Sight.BLIND, Sight.LOST) for _, each in seen) > _USEFUL * len(seen):
        return f"shows too little of the room: {why}"
    if learnt.mount is None or not (judged or lidar.mount):
        return f"has no known mount, and too few scans matched to find it: {why}"
    if not judged:
        guard = replace(learnt, mount=lidar.mount)
        note = f"gives no pose to judge by, and only guards tests: {why}"
        return LidarFit(guard, False, [*_notes(lidar, guard), note])
    return LidarFit(learnt, True, _notes(lidar, learnt))


def _notes(stated: Sensor, learnt: Sensor) -> list[str]:
    order = {1: "first beam first", -1: "last beam first", 0: "in no order that shows"}
    offset, mount = learnt.stamp_offset, list(learnt.mount or ())
    notes = [f"sweeps {order[learnt.sweep]}, and is stamped {offset:+.3f} s from mid-sweep"]
    if learnt.up != stated.up:
        notes.append("turns against the odometry, so it is taken to be the other way up")
    if stated.mount is None:
        notes.append(f"has no stated mount. By its scans it is at {mount}")
    elif learnt.mount and _is_misplaced(stated.mount, learnt.mount):
        notes.append(f"is at {mount} by its scans, and NOT at {list(stated.mount)} as stated")
    return notes


def _is_misplaced(stated: Pose, found: Pose) -> bool:
    x, y, yaw = stated.relative(found)
    return math.hypot(x, y) > _MISPLACED or abs(yaw) > _MISTURNED


def _learnt(lidar: Sensor, scans: Scans, odometry: Trajectory, period: float) -> Sensor:
    """Returns the lidar with what its scans show, or only turned over if they are mirrored."""
    seen = sightings(lidar, scans, odometry)
    times = np.array([time + lidar.stamp_offset for time, _ in seen])
    own = np.array([each.pose.compose(lidar.mount or Pose()) for _, each in seen])
    unmatched = np.cumsum([each.sight is not Sight.MATCHED for _, each in seen])
    lost = np.cumsum([each.sight in (Sight.LOST, Sight.BLIND) for _, each in seen])
    first = np.arange(max(len(seen) - (stride := math.ceil(_WINDOW / period)), 0))
    first = first[lost[first + stride] == np.append(0, lost)[first]]
    ends = np.array([first, first + stride])
    by_scans = _motions((own[:, 0] + 1j * own[:, 1])[ends], np.unwrap(own[:, 2])[ends])
    if (abs(by_scans.turns) > _TURNING).sum() >= _ENOUGH:
        misses = [_turn_fit(odometry, times[ends] - each, by_scans.turns) for each in _OFFSETS]
        offset, (_, ratio) = min(zip(_OFFSETS, misses, strict=True), key=lambda each: each[1])
        if ratio < 0:
            return replace(lidar, up="z" if lidar.up == "-z" else "-z")
        swept = times - offset + np.array([[-period / 2], [period / 2]])
        turns, bends = _odometry_in(odometry, swept).turns, np.array([s.bend for _, s in seen])
        share = robust_gains(turns[None], bends, np.ones(len(bends)))[0]
        sweep = int(np.sign(share)) if abs(share) > _BENT else 0
        lidar = replace(lidar, stamp_offset=round(float(offset), 3), sweep=sweep)
    whole = unmatched[ends[1]] == np.append(0, unmatched)[ends[0]]
    by_odometry = _odometry_in(odometry, times[ends[:, whole]] - lidar.stamp_offset)
    return replace(lidar, mount=_mount(lidar.mount, by_scans.shifts[whole], by_odometry))


def _motions(
    places: Complex[np.ndarray, "2 windows"], yaws: Float[np.ndarray, "2 windows"]
) -> _Motions:
    return _Motions((places[1] - places[0]) * np.exp(-1j * yaws[0]), yaws[1] - yaws[0])


def _odometry_in(odometry: Trajectory, times: Float[np.ndarray, "2 windows"]) -> _Motions:
    stamps, x, y, yaw = odometry.T
    return _motions(np.interp(times, stamps, x + 1j * y), np.interp(times, stamps, np.unwrap(yaw)))


def _turn_fit(
    odometry: Trajectory, times: Float[np.ndarray, "2 windows"], turns: np.ndarray
) -> tuple[float, float]:
    """Returns how far the lidar's turns are from a multiple of the odometry's, and the multiple."""
    counted = _odometry_in(odometry, times).turns
    ratio = robust_gains(counted[None], turns, np.ones(len(turns)))[0]
    return float(abs(turns - ratio * counted).mean()), float(ratio)


def _mount(
    stated: Pose | None, shifts: Complex[np.ndarray, " windows"], base: _Motions
) -> Pose | None:
    """Fits the mount to how the lidar and the base moved.

    A lidar at `place`, turned by `yaw`, shifts by exp(-i yaw) (scale * shift + (exp(i turn) - 1)
    place). That is linear in two complex numbers. A stated place is kept unless it is far off.
    """
    if (abs(base.shifts) > _DRIVING).sum() < _ENOUGH:
        return stated
    terms = np.array([base.shifts, np.exp(1j * base.turns) - 1])
    rows = np.block([[terms.real, terms.imag], [-terms.imag, terms.real]])
    parts = robust_gains(rows, np.append(shifts.real, shifts.imag), np.ones(2 * len(shifts)))
    of_shift, of_turn = parts[:2] + 1j * parts[2:]
    yaw = -float(np.angle(of_shift))
    place = of_turn * np.exp(1j * yaw)
    if (abs(base.turns) > _TURNING).sum() < _ENOUGH:
        if stated is None:
            return None
        place = complex(stated.x, stated.y)
    found = Pose(*(round(float(each), 3) for each in (place.real, place.imag, yaw)))
    return (
        found if stated is None or _is_misplaced(stated, found) else stated._replace(yaw=found.yaw)
    )
