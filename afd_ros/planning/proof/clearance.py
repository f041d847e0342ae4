"""How far boxes of the watched states stay from every limit and obstacle."""

import numpy as np
from jaxtyping import Float

from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Safety

GEOMETRY_ERROR = 1e-12  # relative, for the rounding in distances, turns and moving obstacles
_ON_THE_LIMIT = 1e-200  # a state that rests on a limit of 0 keeps it, whatever its padding


def clearance(
    safety: Safety,
    limits: Float[np.ndarray, "2 watched"],
    origin: Pose,
    boxes: Float[np.ndarray, "2 *boxes watched"],
) -> Float[np.ndarray, "*boxes"]:
    """Positive only where all of a box is safe. The first two watched states are the position."""
    lower, upper = boxes
    with np.errstate(invalid="ignore"):
        above = np.where(np.isfinite(limits[0]), lower - limits[0], np.inf)
        below = np.where(np.isfinite(limits[1]), limits[1] - upper, np.inf)
        least = np.minimum(above, below).min(-1, initial=np.inf) + _ON_THE_LIMIT
        low, high = lower[..., :2], upper[..., :2]
        distances = [shape.distance(low, high) for shape in safety.obstacles]
        if safety.keep_in:
            distances.append(safety.keep_in.depth(low, high))
        if distances:
            scale = 1 + np.abs(origin).max() + np.maximum(-low, high).max(-1)
            room = np.min(distances, 0) - safety.robot_radius - GEOMETRY_ERROR * scale
            least = np.minimum(least, room)
    return np.where(np.isnan(least), -np.inf, least)
