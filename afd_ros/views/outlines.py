"""The shapes of a top view, as lists of points."""

import numpy as np
import shapely
from jaxtyping import Float

from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.geometry import Shape
from afd_ros.problem.plan import Plan

Ring = Float[np.ndarray, "points 2"]  # closed: the last point is the first
THINNEST = 0.01  # metres, so that a wall without thickness shows


def _rings(geometry: shapely.Geometry) -> list[Ring]:
    return [
        shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(geometry))
    ]


def outline(shape: Shape) -> Ring:
    hull = shapely.MultiPoint(shape.vertices).convex_hull
    radius = shape.radius if len(shape.vertices) > 2 else max(shape.radius, THINNEST)
    return _rings(hull.buffer(radius, quad_segs=12))[0]


def free_rings(space: FreeSpace) -> list[Ring]:
    return [np.array([*ring, ring[0]]) for ring in space.rings]


def tube_boxes(plan: Plan) -> Float[np.ndarray, "boxes 4"]:
    """Low x, low y, high x and high y of the true position, over all modes and pieces."""
    return plan.tube.transpose(0, 2, 1, 3).reshape(-1, 4) if plan.tube.size else np.zeros((0, 4))


def swept_outline(plan: Plan, radius: float) -> list[Ring]:
    """Around everywhere that a robot of this radius can be, in any mode."""
    boxes = shapely.box(*tube_boxes(plan).T)
    return _rings(shapely.union_all(shapely.buffer(boxes, max(radius, 1e-6), quad_segs=8)))


def rectangle(low: np.ndarray, high: np.ndarray) -> Ring:
    return np.array([low, (high[0], low[1]), high, (low[0], high[1]), low])
