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
    """Returns a lower bound on each box's distance from trouble, positive only if all of it is
    safe.

    The first two watched states are the position. `safety` is in the frame of the start, where it
    was moved from the map by `origin`. A bound that is NaN counts as unsafe. A box that comes
    within `safety.margin` gets the amount by which it does, as a negative distance.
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
            scale = 1 + np.abs(origin).max() + np.maximum(-low_corner, high_corner).max(-1)
            room = np.min(distances, 0) - safety.robot_radius - GEOMETRY_ERROR * scale
            least = np.minimum(least, np.where(room > safety.margin, room, room - safety.margin))
    return np.where(np.isnan(least), -np.inf, least)
