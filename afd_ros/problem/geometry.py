"""Defines planar poses, obstacles, and how far a box of positions stays from them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.problem.expression import wrapped

Point = tuple[float, float]
Corners = Float[np.ndarray, "*boxes 2"]


class Pose(NamedTuple):
    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    def to_local(self, x: float, y: float) -> Point:
        """Returns a point of the frame that this pose is given in, as seen from this pose."""
        dx, dy = x - self.x, y - self.y
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return cos * dx + sin * dy, cos * dy - sin * dx

    def to_parent(self, x: float, y: float) -> Point:
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return self.x + cos * x - sin * y, self.y + sin * x + cos * y

    def relative(self, other: Pose) -> Pose:
        return Pose(*self.to_local(other.x, other.y), wrapped(other.yaw - self.yaw))

    def compose(self, local: Pose) -> Pose:
        return Pose(*self.to_parent(local.x, local.y), wrapped(self.yaw + local.yaw))


@dataclass(frozen=True)
class Shape:
    """Represents all within `radius` of a point, a segment or a convex polygon.

    A polygon's vertices run counter-clockwise.
    """

    vertices: tuple[Point, ...]
    radius: float = 0.0

    def seen_from(self, pose: Pose) -> Shape:
        return Shape(tuple(pose.to_local(*vertex) for vertex in self.vertices), self.radius)

    def edges(self) -> list[tuple[Point, Point]]:
        if len(self.vertices) <= 2:
            return [(self.vertices[0], self.vertices[-1])]
        return list(zip(self.vertices, self.vertices[1:] + self.vertices[:1], strict=True))

    def distance(self, lower: Corners, upper: Corners) -> Float[np.ndarray, "*boxes"]:
        """Returns each box's distance to the shape, which is zero or negative where they touch.

        The gap along any unit direction is a lower bound. The true distance lies along an edge's
        normal or from a vertex to the box, so the best of those is exact.
        """
        vertices = np.array(self.vertices)
        best = np.zeros(lower.shape[:-1])
        for vertex in vertices:
            away = np.minimum(np.maximum(vertex, lower), upper) - vertex
            length = np.hypot(away[..., 0], away[..., 1])
            if len(vertices) > 1:
                direction = away / np.maximum(length, 1e-300)[..., None]
                length = _least_along(direction, lower, upper) - (direction @ vertices.T).max(-1)
            best = np.maximum(best, length)
        for normal in self.normals():
            best = np.maximum(best, _least_along(normal, lower, upper) - (vertices @ normal).max())
        return best - self.radius

    def depth(self, lower: Corners, upper: Corners) -> Float[np.ndarray, "*boxes"]:
        """Returns how far inside the polygon each box stays; negative where it sticks out."""
        sides = zip(self.normals(), self.vertices, strict=True)
        return np.min([n @ vertex + _least_along(-n, lower, upper) for n, vertex in sides], axis=0)

    def normals(self) -> list[Float[np.ndarray, "2"]]:
        """Returns each edge's outward unit normal."""
        if len(self.vertices) == 1:
            return []
        along = np.roll(self.vertices, -1, axis=0) - self.vertices
        return [np.array([dy, -dx]) / math.hypot(dx, dy) for dx, dy in along]


def _least_along(direction: Corners, lower: Corners, upper: Corners) -> Float[np.ndarray, "*boxes"]:
    return np.minimum(direction * lower, direction * upper).sum(-1)


def polygon_around(points: Iterable[Point]) -> Shape:
    """Returns the points' convex hull, by Andrew's monotone chain."""

    def turns_left(a: Point, b: Point, c: Point) -> bool:
        return (b[0] - a[0]) * (c[1] - a[1]) > (b[1] - a[1]) * (c[0] - a[0])

    def chain(in_order: list[Point]) -> list[Point]:
        kept: list[Point] = []
        for point in in_order:
            while len(kept) > 1 and not turns_left(kept[-2], kept[-1], point):
                kept.pop()
            kept.append(point)
        return kept[:-1]

    ordered = sorted(set(points))
    return Shape((*chain(ordered), *chain(ordered[::-1])))


def convex_polygon(vertices: list[Point]) -> Shape | None:
    """Returns the polygon, turned counter-clockwise, or None if it is not convex."""
    if len(vertices) > 3 and vertices[0] == vertices[-1]:
        vertices = vertices[:-1]
    if len(set(vertices)) != len(vertices) or len(vertices) < 3:
        return None
    along = np.roll(vertices, -1, axis=0) - vertices
    turns = wrapped(np.diff(np.arctan2(along[:, 1], along[:, 0])[[*range(len(along)), 0]]))
    if not np.allclose([abs(turns.sum()), np.abs(turns).sum()], math.tau, rtol=0, atol=1e-9):
        return None
    if np.abs(turns).max() > math.pi - 1e-9:
        return None
    return Shape(tuple(vertices if turns.sum() > 0 else vertices[::-1]))
