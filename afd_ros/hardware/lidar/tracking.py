"""Follows the robot's pose from scan to scan, with no map but its own few keyframes.

The odometry only says where to start looking. Where the scans do not fix the position, no pose
counts as measured.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.hardware.lidar.matching import (
    Features,
    Landmarks,
    LocalMap,
    Match,
    features_of,
    landmarks_of,
    unbent,
)
from afd_ros.hardware.lidar.scan import Points, Scan, to_parent
from afd_ros.problem.expression import wrapped
from afd_ros.problem.geometry import Pose
from afd_ros.problem.string_enum import StrEnum
from afd_ros.problem.wiring import Sensor

_LEAST_INFORMATION = 10.0  # beams, below which a direction is unseen
_FEWEST_POINTS = 10
_OWN_PARTS = 0.25  # metres, within which a return may be of the robot itself
_LOST, _DOUBTFUL = 0.35, 0.85  # the share of the points that fit, over the usual share
_KEYFRAMES, _APART, _TURNED = 8, 0.35, 0.8  # how many are kept, and m and rad between them
_FIRST_KEYFRAMES, _MOST_LOSSES = 3, 3
_STIRRED = 0.01  # m or rad
_KEPT = 3.0  # seconds of odometry


class Sight(StrEnum):
    """Says what a scan could be used for."""

    MATCHED = "matched"
    UNSEEN = "showed no distance in some direction, as in a bare corridor"
    LOST = "matched no earlier one"
    BLIND = "had next to no returns, or repeated the last"


class Sighting(NamedTuple):
    """Holds one scan, with the robot's `pose` in the frame of the first.

    Only a `measured` pose is the lidar's own account. The rest is in the robot's frame, in the
    middle of the sweep: the `returns`, and the lidar's `place`. `reach` and `bend` are as in `Scan`
    and `Match`.
    """

    pose: Pose
    sight: Sight
    measured: bool
    returns: Points
    place: complex = 0j
    reach: float = math.inf
    bend: float = 0.0


class PoseHistory:
    """Keeps a sensor's recent poses, and gives one at any time."""

    def __init__(self) -> None:
        self._rows = deque[tuple[float, float, float, float]]()

    def add(self, time: float, pose: Pose) -> None:
        rows = self._rows
        if rows and time <= rows[-1][0]:
            return
        rows.append(
            (time, *pose[:2], rows[-1][3] + wrapped(pose.yaw - rows[-1][3]) if rows else pose.yaw)
        )
        while len(rows) > 2 and rows[1][0] < time - _KEPT:
            rows.popleft()

    def at(self, *times: float) -> list[Pose]:
        """Interpolates. Beyond the newest pose it goes on for a moment at the last speed."""
        if len(self._rows) < 2:
            return [Pose(*self._rows[0][1:]) if self._rows else Pose()] * len(times)
        rows = np.array(self._rows)
        before = rows[max(np.searchsorted(rows[:, 0], rows[-1, 0] - 0.1) - 1, 0)]
        stamps, *parts = np.vstack([rows, 2 * rows[-1] - before]).T
        found = np.transpose([np.interp(times, stamps, part) for part in parts])
        return [Pose(*row) for row in found.tolist()]


class ScanTracker:
    """Turns scans into sightings. Give it the `odometry`'s poses as they come."""

    def __init__(self, sensor: Sensor) -> None:
        self._sensor, self._mount = sensor, sensor.mount or Pose()
        self.odometry = PoseHistory()
        self._keyframes = deque[tuple[Pose, Landmarks]](maxlen=_KEYFRAMES)
        self._map: LocalMap | None = None
        self._fresh = np.zeros(0), Pose()
        self._time, self._pose = -math.inf, self._mount  # the lidar's, at the last scan
        self._step, self._bend, self._usual = Pose(), 0.0, 1.0
        self._measured_at, self._broken, self._losses = -math.inf, False, 0

    def track(self, time: float, scan: Scan) -> Sighting:
        """`time` is that of the middle of the sweep, and must rise."""
        before, seconds = self._pose, scan.seconds or min(time - self._time, 0.25)
        half = self._sensor.sweep * seconds / 2
        times = min(self._time, time) if self._map else time, time, time - half, time + half
        last, now, first, final = (each.compose(self._mount) for each in self.odometry.at(*times))
        sweeping, seed = first.relative(final), before.compose(last.relative(now))
        points, phases = self._points_of(scan, complex(sweeping.x, sweeping.y))
        match, sight = Match(seed, sweeping.yaw, 0.0, 0.0), Sight.BLIND
        around = scan.ranges[np.isfinite(scan.ranges)] > max(_OWN_PARTS, scan.nearest)
        if not self._is_frozen(scan, now) and around.sum() >= _FEWEST_POINTS:
            features = features_of(points[around], phases[around])
            match, sight = self._matched(features, seed, sweeping.yaw)
        self._time, self._pose, self._bend = time, match.pose, match.bend
        self._step = before.relative(match.pose)
        return Sighting(
            match.pose.compose(self._mount.relative(Pose())),
            sight,
            self._is_measured(time, sight),
            to_parent(self._mount, unbent(points, phases, match.bend)),
            complex(self._mount.x, self._mount.y),
            scan.reach,
            match.bend,
        )

    def _is_frozen(self, scan: Scan, counted: Pose) -> bool:
        """Says whether the ranges are just as they were, although the odometry has moved since."""
        if not np.array_equal(scan.ranges, self._fresh[0], equal_nan=True):
            self._fresh = scan.ranges, counted
        return max(map(abs, self._fresh[1].relative(counted))) > _STIRRED

    def _points_of(self, scan: Scan, moved: complex) -> tuple[Points, Float[np.ndarray, " points"]]:
        """Returns the returns as seen from above, less how far the lidar `moved` in its sweep."""
        seen = np.isfinite(scan.ranges)
        phases = np.linspace(-0.5, 0.5, len(seen))[seen]
        mirror = -1 if self._sensor.up == "-z" else 1
        return scan.ranges[seen] * np.exp(
            1j * mirror * scan.bearings[seen]
        ) + moved * phases, phases

    def _matched(self, features: Features, seed: Pose, bend: float) -> tuple[Match, Sight]:
        if self._map is None:
            self._keep(features, match := Match(seed, bend, 1.0, 0.0))
            return match, Sight.UNSEEN if self._map else Sight.BLIND
        match = self._map.match(features, seed, bend)
        # A faulty robot does not move as its odometry says. It may go on as it did, or stop.
        for other in ((self._pose.compose(self._step), self._bend), (self._pose, 0.0)):
            if match.fitting < _DOUBTFUL * self._usual:
                match = max(match, self._map.match(features, *other), key=lambda m: m.fitting)
        if match.fitting < _LOST * self._usual:
            self._losses += 1
            if self._losses >= _MOST_LOSSES:  # so that it can be followed again from here
                self._keyframes.clear()
                self._keep(features, Match(seed, bend, 1.0, 0.0))
            return Match(seed, bend, 0.0, 0.0), Sight.LOST
        self._losses = 0
        thin = match.fitting < _DOUBTFUL * self._usual
        self._usual += (match.fitting - self._usual) / 10
        if thin or len(self._keyframes) < _FIRST_KEYFRAMES or self._is_new(match.pose):
            self._keep(features, match)
        return match, Sight.MATCHED if match.information >= _LEAST_INFORMATION else Sight.UNSEEN

    def _is_new(self, pose: Pose) -> bool:
        others = (each.relative(pose) for each, _ in self._keyframes)
        return all(math.hypot(x, y) > _APART or abs(yaw) > _TURNED for x, y, yaw in others)

    def _keep(self, features: Features, match: Match) -> None:
        points, normals = landmarks_of(features, match.bend)
        if len(points):
            turned = to_parent(Pose(yaw=match.pose.yaw), normals)
            self._keyframes.append((match.pose, Landmarks(to_parent(match.pose, points), turned)))
            self._map = LocalMap([landmarks for _, landmarks in self._keyframes])

    def _is_measured(self, time: float, sight: Sight) -> bool:
        """Says whether a pose may be judged.

        One that follows an unmatched scan holds some of the odometry. So it waits for longer than
        the sensor's gap, and no distance is judged across such a hole.
        """
        self._broken |= sight is not Sight.MATCHED
        if sight is Sight.MATCHED and time > self._measured_at + 1.1 * self._sensor.gap:
            self._broken = False
        if not self._broken:
            self._measured_at = time
        return not self._broken
