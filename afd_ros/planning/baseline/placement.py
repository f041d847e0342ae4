"""Chooses where in the free space a baseline drives. It only proposes, and proves nothing."""

from typing import NamedTuple

import numpy as np

from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.geometry import Pose

_AMPLE = 1.2  # metres for the robot's centre on each side, beyond which more does not help
_SPOTS = np.arange(-12, 13) / 10  # metres
_TRAVEL = 0.2  # the metres of room that one metre of driving there must gain
_HEADINGS = np.radians(np.arange(-90, 90, 15))
_WORTH_TURNING = 0.25  # the metres of run that each radian of turning must gain


class Placement(NamedTuple):
    """Holds a pose, and how far the robot's centre can go from it, ahead or back and to a side."""

    middle: Pose
    room: tuple[float, float]


def placement(space: FreeSpace, kept_off: float, fixed: bool) -> Placement:
    """Returns the roomiest pose that is a straight drive from the start, unless that is `fixed`."""
    import shapely

    allowed = space.region.buffer(-kept_off)
    if not shapely.contains_xy(allowed, 0.0, 0.0):
        return Placement(Pose(), (0.0, 0.0))
    spots = np.zeros((1, 2)) if fixed else np.reshape(np.meshgrid(_SPOTS, _SPOTS), (2, -1)).T
    shapely.prepare(allowed)
    ways = shapely.linestrings(np.stack([0 * spots, spots + 1e-6], 1))
    spots = spots[shapely.contains(allowed, ways) | ~spots.any(1)]
    rooms = shapely.distance(allowed.boundary, shapely.points(spots)).clip(max=_AMPLE)
    best = int((rooms - _TRAVEL * np.hypot(*spots.T)).argmax())
    headings = np.zeros(1) if fixed else _HEADINGS
    runs = space.runs(spots[best], headings, kept_off)
    chosen = int((runs.clip(max=_AMPLE) - _WORTH_TURNING * abs(headings)).argmax())
    middle = Pose(*np.append(spots[best], headings[chosen]).tolist())
    return Placement(middle, (float(runs[chosen]), float(rooms[best])))
