"""Works out from a second of scans which floor is free. A beam with no return frees nothing."""

from __future__ import annotations

import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float

from afd_ros.hardware.lidar.scan import Points, as_rows, to_local, to_parent
from afd_ros.hardware.lidar.tracking import Sighting
from afd_ros.problem.free_space import LEAST_MARGIN, USUAL_MARGIN, FreeSpace, Ring
from afd_ros.problem.geometry import Pose

if TYPE_CHECKING:
    from shapely import Geometry

MERGED = 1.0  # seconds of scans, since one alone often misses a chair's leg
# Metres around the robot that its owner keeps free where the lidar cannot see. A baseline knows so
# little of its robot that it needs more.
ELBOW_ROOM, BASELINE_ELBOW_ROOM = 0.1, 0.3
_BINS = 360
_BRIDGED = 10  # bins without a return, which are taken to be as near as the nearer side
_FAR_GAP, _FAR, _OF_REACH = 30, 4.0, 0.8  # the same between far walls, as at a corridor's end
_FURTHEST = 4.0  # metres
_THICKNESS = 0.04  # metres around a return, that no earlier view may free
_SMOOTHING = 0.004  # metres by which an outline is simplified, after shrinking by more
_BEARINGS = math.tau * np.arange(_BINS) / _BINS  # at which each bin begins


class Surroundings:
    """Keeps the latest scans, and the floor that they and earlier views have shown to be free.

    A robot of `radius` keeps `margin` from all that is not free. Where it already stands close to
    something, as at a dock, it keeps a third of that gap. A margin beyond the usual is never given
    up, since it may stand for a marker that is off the robot's centre.
    """

    def __init__(self, radius: float, margin: float, elbow_room: float = ELBOW_ROOM) -> None:
        self._elbow_room = elbow_room
        self._radius, self._margin = radius, max(margin, USUAL_MARGIN)
        self._recent = deque[tuple[float, Sighting]]()
        self._known: Geometry | None = None
        self._kept = self._margin

    def add(self, time: float, sighting: Sighting) -> None:
        recent = self._recent
        if recent and not 0 <= time - recent[-1][0] < MERGED:
            recent.clear()
        recent.append((time, sighting))
        while len(recent) > 1 and recent[1][0] <= time - MERGED:
            recent.popleft()

    @property
    def ready(self) -> bool:
        return bool(self._recent) and self._recent[-1][0] - self._recent[0][0] >= MERGED

    @property
    def period(self) -> float:
        """Returns the usual seconds between the latest scans, once it is `ready`."""
        return float(np.median(np.diff([time for time, _ in self._recent])))

    def forget(self) -> None:
        self._known = None

    def look(self, frame: Pose, vouched: bool) -> FreeSpace:
        """Adds the present view, and returns all that is free as seen from `frame`.

        In the first view, a direction with no return is free for the elbow room, or wholly if the
        owner has `vouched` for the space. Later views add only what they see.
        """
        import shapely

        pose, *_, place, reach, _ = self._recent[-1][1]
        returns = [to_parent(each.pose, each.returns) for _, each in self._recent]
        around = to_local(pose, np.concatenate(returns))
        gap = abs(around).min(initial=math.inf) - self._radius
        least = LEAST_MARGIN + (self._margin - USUAL_MARGIN)
        margin = min(self._margin, max(round(float(gap) / 3, 3), least))
        if self._known is not None and margin < self._margin:  # or edging away would gain nothing
            margin = min(margin, self._kept)
        self._kept = margin
        ranges = _nearest_by_bin(around - place)
        bridged = _bridged(ranges, min(_FAR, _OF_REACH * reach))
        unseen, assumed = np.isnan(bridged), np.zeros(_BINS)
        if self._known is None:
            assumed += (
                _FURTHEST
                if vouched
                else _to_circle(place, self._radius + margin + self._elbow_room)
            )
        free = np.where(unseen, assumed, bridged).clip(_SMOOTHING, _FURTHEST)
        view = _star(pose, place, free)
        ends = place + ranges * np.exp(1j * (_BEARINGS + math.pi / _BINS))
        ends = to_parent(pose, ends[ranges < 2 * _FURTHEST])
        if self._known is not None:
            solid = shapely.multipoints(as_rows(ends)).buffer(_THICKNESS, quad_segs=2)
            view = view.union(self._known.difference(solid))
        self._known = view
        sectors = [] if vouched else _sectors(unseen, frame.relative(pose).yaw)
        return FreeSpace(
            _rings(view, frame),
            margin,
            _rounded(to_local(frame, ends)),
            tuple(sectors),
        )


def _nearest_by_bin(points: Points) -> Float[np.ndarray, " bins"]:
    ranges = np.full(_BINS, math.nan)
    bins = np.floor(np.angle(points) / math.tau * _BINS).astype(int) % _BINS
    np.fmin.at(ranges, bins, abs(points))
    return ranges


def _gaps(empty: Bool[np.ndarray, " bins"]) -> list[tuple[int, int]]:
    """Returns the full bins around each run of empty ones. The second may lie in the next turn."""
    full = np.flatnonzero(~empty).tolist()
    following = [*full[1:], *(first + _BINS for first in full[:1])]
    return [(a, b) for a, b in zip(full, following, strict=True) if b > a + 1]


def _bridged(ranges: Float[np.ndarray, " bins"], far: float) -> Float[np.ndarray, " bins"]:
    filled = ranges.copy()
    for before, after in _gaps(np.isnan(ranges)):
        nearer = min(ranges[before], ranges[after % _BINS])
        if after - before - 1 <= (_FAR_GAP if nearer >= far else _BRIDGED):
            filled[np.arange(before + 1, after) % _BINS] = nearer
    return filled


def _sectors(unseen: Bool[np.ndarray, " bins"], yaw: float) -> list[tuple[float, float]]:
    gaps = [(-1, _BINS)] if unseen.all() else _gaps(unseen)
    width = math.tau / _BINS
    return [(round(yaw + (a + 1) * width, 3), round(yaw + b * width, 3)) for a, b in gaps]


def _to_circle(place: complex, radius: float) -> Float[np.ndarray, " bins"]:
    """Returns how far each bin reaches from `place` before it leaves a circle about the centre."""
    offset = place * np.exp(-1j * _BEARINGS)
    return np.sqrt(np.maximum(radius**2 - offset.imag**2, 0)) - offset.real


def _star(pose: Pose, place: complex, ranges: Float[np.ndarray, " bins"]) -> Geometry:
    """Returns a polygon within the bins' ranges. Each corner has the nearer of its two bins'."""
    import shapely

    corners = place + np.minimum(ranges, np.roll(ranges, 1)) * np.exp(1j * _BEARINGS)
    return shapely.Polygon(as_rows(to_parent(pose, corners)))


def _rings(region: Geometry, frame: Pose) -> tuple[Ring, ...]:
    import shapely

    simple = region.buffer(-1.5 * _SMOOTHING, quad_segs=1).simplify(_SMOOTHING)
    rings = (shapely.get_coordinates(r)[:-1] for r in shapely.get_rings(shapely.get_parts(simple)))
    return tuple(_rounded(to_local(frame, ring @ [1, 1j])) for ring in rings if len(ring) > 2)


def _rounded(points: Points) -> Ring:
    return tuple((x, y) for x, y in as_rows(points).round(3).tolist())
