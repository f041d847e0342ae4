"""How far boxes of the watched states stay from every limit and obstacle."""

from functools import reduce

import numpy as np
from jaxtyping import Float

from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.geometry import Corners, Pose
from afd_ros.problem.model import Safety

GEOMETRY_ERROR = 1e-12  # relative, for the rounding in distances, turns and moving obstacles
_ON_THE_LIMIT = 1e-200  # a state that rests on a limit of 0 keeps it, whatever its padding


def clearance(
    safety: Safety,
    limits: Float[np.ndarray, "2 watched"],
    origin: Pose,
    boxes: Float[np.ndarray, "2 *boxes watched"],
    lidar_scale: Float[np.ndarray, "2 *#boxes"] | None = None,
) -> Float[np.ndarray, "*boxes"]:
    """Returns a lower bound on each box's distance from trouble, positive only if all of it is
    safe.

    The first two watched states are the position. `safety` is in the frame of the start, where it
    was moved from the map by `origin`. A bound that is NaN counts as unsafe. A box that comes
    within `safety.margin` gets the amount by which it does, as a negative distance.
    `lidar_scale` bounds the ranges that gave the free space, over the true ones.
    """
    (lower, upper), (lowest, highest) = boxes, limits
    with np.errstate(invalid="ignore"):
        # An open side is kept even by an unbounded box. Rounding keeps these differences' signs.
        above_lowest = np.where(np.isfinite(lowest), lower - lowest, np.inf)
        below_highest = np.where(np.isfinite(highest), highest - upper, np.inf)
        least = np.minimum(above_lowest, below_highest).min(-1, initial=np.inf) + _ON_THE_LIMIT

        corners = low_corner, high_corner = lower[..., :2], upper[..., :2]
        distances = [shape.distance(*corners) for shape in safety.obstacles]
        if safety.keep_in:
            distances.append(safety.keep_in.depth(*corners))
        if distances:
            # Rounding grows with the coordinates that went into a distance.
            furthest = np.maximum(-low_corner, high_corner)
            scale = 1 + sum(map(abs, origin)) + np.maximum(furthest[..., 0], furthest[..., 1])
            room = reduce(np.minimum, distances) - safety.robot_radius - GEOMETRY_ERROR * scale
            least = np.minimum(least, np.where(room > safety.margin, room, room - safety.margin))
        if space := safety.free_space:
            least = np.minimum(least, _room_in(space, safety.robot_radius, *corners, lidar_scale))
    return np.fmax(least, -np.inf)  # which NaN becomes


def _room_in(
    space: FreeSpace, radius: float, lower: Corners, upper: Corners, scale: np.ndarray | None
) -> Float[np.ndarray, "*boxes"]:
    """Bounds the robot's distance from all that is not free. It is negative within the margin.

    A lidar that reads long has drawn the room too large about the start. So in its picture each
    position is as much further out, and the robot as much wider.
    """
    needed = radius + space.margin
    least, most = np.ones((2, 1)) if scale is None else scale[..., None]
    ends = [factor * corner for factor in (least, most) for corner in (lower, upper)]
    wider = needed * np.maximum(most - 1, 0)
    spare = space.depth(np.min(ends, 0) - wider, np.max(ends, 0) + wider, needed) - needed
    return np.where(spare > 0, space.margin + spare / np.maximum(most[..., 0], 1), -space.margin)
