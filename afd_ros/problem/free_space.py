"""Defines the floor that a lidar saw to be free, and how far boxes of positions stay within it."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int

from afd_ros.problem.geometry import Corners, Point, Pose

if TYPE_CHECKING:
    from shapely import Geometry

Ring = tuple[Point, ...]
# Metres that are kept from all that is not free, so that the guard can tell what is new.
USUAL_MARGIN, LEAST_MARGIN = 0.1, 0.05
USUAL_SIDE = 3.0  # metres of the square that stands in for a room until a lidar has seen it
_FURTHEST, _MOST_POINTS = 100.0, 20_000  # in a file
_LONGEST_RUN = 2.5  # metres
_CELL, _MOST_CELLS = 0.01, 600  # metres; and along each side of the grid
_STEP = 0.003  # metres
_SPARES = 1e-6, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8  # metres to spare, for which boxes are tried


@dataclass(frozen=True)
class FreeSpace:
    """Holds the free floor, in the frame of a test's start.

    A point is free if it lies within an odd number of `rings`. The robot keeps `margin` from all
    else. `returns` are where the beams ended, and `unseen` the bearings between which none did.
    Those two are only for people to see.
    """

    rings: tuple[Ring, ...]
    margin: float = USUAL_MARGIN
    returns: tuple[Point, ...] = ()
    unseen: tuple[tuple[float, float], ...] = ()

    @classmethod
    def square(cls, side: float, margin: float = USUAL_MARGIN) -> FreeSpace:
        half = side / 2
        return cls((((-half, -half), (half, -half), (half, half), (-half, half)),), margin)

    @classmethod
    def from_data(cls, data: Any) -> FreeSpace:
        """Reads what `as_data` gave. Raises `ValueError`, `TypeError` or `KeyError`."""
        rings = tuple(map(_points, data["rings"]))
        if sum(map(len, rings)) > _MOST_POINTS or any(len(ring) < 3 for ring in rings):
            raise ValueError("not an outline")
        if not LEAST_MARGIN <= (margin := float(data["margin"])) < _FURTHEST:
            raise ValueError("not a margin")
        return cls(rings, margin, _points(data["returns"]), _points(data["unseen"]))

    def as_data(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def seen_from(self, pose: Pose) -> FreeSpace:
        """Returns the same floor in the frame of `pose`, without what is only for people."""
        return FreeSpace(
            tuple(tuple(pose.to_local(*p) for p in ring) for ring in self.rings), self.margin
        )

    @cached_property
    def region(self) -> Geometry:
        import shapely  # which only a robot with a lidar needs

        found = shapely.Polygon()
        for ring in self.rings:
            found = found.symmetric_difference(shapely.make_valid(shapely.Polygon(ring)))
        return found

    def depth(self, lower: Corners, upper: Corners, needed: float) -> Float[np.ndarray, "*boxes"]:
        """Bounds from below how far inside each box stays. That is 0 unless it exceeds `needed`."""
        depths, deeper = np.zeros(lower.shape[:-1]), np.isfinite(lower + upper).all(-1)
        if not self.rings:
            return depths
        grid, lower, upper = self._grid, lower[deeper], upper[deeper]
        own = np.zeros(len(lower))
        for spare in _SPARES:
            own[grid.keeps(lower, upper, needed + spare)] = needed + spare
        # The grid is quick but a little coarse, so boxes that it only just refuses are measured.
        doubtful = (own == 0) & grid.keeps(lower, upper, max(needed - grid.coarseness, 1e-9))
        exact = self._distances(lower[doubtful], upper[doubtful]) - _SPARES[0]
        own[doubtful] = np.where(exact > needed, exact, 0.0)
        depths[deeper] = own
        return depths

    def _distances(self, lower: Corners, upper: Corners) -> Float[np.ndarray, " boxes"]:
        """Returns the boxes' distances from the outline. Rounded outwards, many are the same."""
        import shapely

        rounded = np.hstack([np.floor(lower / _STEP) - 0.01, np.ceil(upper / _STEP) + 0.01]) * _STEP
        boxes, own = np.unique(rounded, axis=0, return_inverse=True)
        return shapely.distance(self.outline, shapely.box(*boxes.T))[own.ravel()]

    @cached_property
    def outline(self) -> Geometry:
        """Returns the rings as lines. One that rounding shrank to a point is still in the way."""
        import shapely

        return shapely.GeometryCollection(
            [
                shapely.LineString([*ring, ring[0]])
                if len(set(ring)) > 1
                else shapely.Point(ring[0])
                for ring in self.rings
            ]
        )

    def runs(
        self, start: Point, headings: Float[np.ndarray, " headings"], kept_off: float
    ) -> Float[np.ndarray, " headings"]:
        """Returns roughly how far a robot can drive both ahead and back, at each heading."""
        import shapely

        ways = _LONGEST_RUN * np.column_stack([np.cos(headings), np.sin(headings)])
        lines = shapely.linestrings(np.add(start, np.stack([-ways, ways], 1)))
        blocked = shapely.difference(lines, self.region.buffer(-kept_off))
        return np.fmin(shapely.distance(shapely.Point(start), blocked), _LONGEST_RUN)

    def obstruction(self) -> str:
        """Says where the free floor ends nearest to the start, and where the lidar saw nothing."""
        sentences = []
        if self.returns:
            x, y = min(self.returns, key=lambda point: math.hypot(*point))
            sentences.append(
                f"The nearest thing that the lidar sees is {math.hypot(x, y):.2f} m from the "
                f"robot's centre, at {_bearing(math.atan2(y, x))}."
            )
        if sectors := [f"from {_bearing(a)} to {_bearing(b)}" for a, b in self.unseen]:
            more = f", and in {len(sectors) - 4} more directions" * (len(sectors) > 4)
            sentences.append(
                f"It gets no return {', '.join(sectors[:4])}{more}, so that does not count as "
                "free. Something there may be too near, too far, dark or glass, or block its view. "
                "If you can see that it is free, give the space yourself."
            )
        return " ".join(sentences)

    @cached_property
    def _grid(self) -> _DepthGrid:
        return _DepthGrid(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return FreeSpace, tuple(self.as_data().values())  # without the grid


def space_to_json(space: FreeSpace | None) -> str:
    return json.dumps(space.as_data()) if space else ""


def space_from_json(text: str) -> FreeSpace | None:
    """Returns None for no text. If the text is malformed, nothing is free."""
    try:
        return FreeSpace.from_data(json.loads(text)) if text else None
    except (ValueError, TypeError, KeyError, RecursionError):
        return FreeSpace(())


def _points(rows: Any) -> tuple[Point, ...]:
    points = tuple((float(x), float(y)) for x, y in rows)
    if len(points) > _MOST_POINTS or not all(abs(x) + abs(y) < _FURTHEST for x, y in points):
        raise ValueError("too many points, or too far")
    return points


def _bearing(angle: float) -> str:
    degrees = round(math.degrees(math.remainder(angle, math.tau)))
    return f"{abs(degrees)}° {'left' if degrees > 0 else 'right'}" if degrees else "0°"


class _DepthGrid:
    """Bounds from below how far any point of each cell is from all that is not free.

    The outline is sampled every quarter of a cell, and a cell with a sample is blocked. No step
    between the centres of two open cells that share a side can cross the outline, so each connected
    set of open cells has its centres all inside or all outside. Any point that is not free is then
    in a blocked or outside cell, or within an eighth of a cell of one. Two points are nearer than
    their cells' centres by at most a diagonal.
    """

    def __init__(self, space: FreeSpace) -> None:
        import shapely
        from scipy import ndimage

        vertices = np.vstack(space.rings)
        self._cell = cell = max(_CELL, float(np.ptp(vertices, axis=0).max()) / _MOST_CELLS)
        self._corner = vertices.min(0) - 1.5 * cell
        self._size = np.ceil((vertices.max(0) - self._corner) / cell).astype(int) + 2
        samples = shapely.get_coordinates(shapely.segmentize(space.outline, cell / 4))
        is_open = np.ones(self._size, bool)
        is_open[tuple(self._cells_of(samples).T)] = False
        labels, count = ndimage.label(is_open)
        some_cell = np.zeros(count + 1, int)
        some_cell[labels.ravel()] = np.arange(labels.size)
        centres = self._corner + cell * (
            np.transpose(np.unravel_index(some_cell, self._size)) + 0.5
        )
        inside = shapely.contains_xy(space.region, centres) & (np.arange(count + 1) > 0)
        self._depths = cell * (
            ndimage.distance_transform_edt(inside[labels]) - math.sqrt(2) - 1 / 8
        )
        self.coarseness = 3 * cell  # by which a depth may be too small
        self._tables: dict[float, Int[np.ndarray, "x y"]] = {}

    def keeps(self, lower: Corners, upper: Corners, depth: float) -> Bool[np.ndarray, " boxes"]:
        """Says which boxes are wholly that far inside, by counting their shallower cells."""
        if (table := self._tables.get(depth)) is None:
            counts = (self._depths < depth).cumsum(0, dtype=np.int32).cumsum(1, dtype=np.int32)
            table = self._tables[depth] = np.pad(counts, ((1, 0), (1, 0)))
        (left, bottom), (right, top) = self._cells_of(lower).T, self._cells_of(upper).T + 1
        return table[right, top] - table[left, top] == table[right, bottom] - table[left, bottom]

    def _cells_of(self, points: Corners) -> Int[np.ndarray, "points 2"]:
        """Returns each point's cell. One beyond the grid gets one of its rim, which is outside."""
        return np.floor((points - self._corner) / self._cell).clip(0, self._size - 1).astype(int)
