"""Finds the wheels' scales, the track and a sensor's mount at once, in closed form.

Let the firmware count the rim distances l and r, and take the track to be B. The robot truly goes
(a l + b r) / 2 forward, and turns by (b r - a l) / T, where a and b are the wheels' scales and T is
the true track. A sensor at the complex `place`, turned by `yaw`, goes exp(-i yaw) (forward + i turn
place) along its own axes. Both are linear in l and r. For either wheel, the sensor's way over its
turn is where the *other* wheel stands, as the sensor sees it. So those two points give T, the yaw
and the place, and the turns then give a and b.

The idea of two linear fits is that of Censi, Franchi, Marchionni and Oriolo (2013).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from afd_ros.inspection.regression import NOISE, Draws, regress
from afd_ros.inspection.travel import OVERLAP, Changes
from afd_ros.problem.expression import wrapped
from afd_ros.problem.geometry import Pose

Factors = Float[np.ndarray, "draws 2"]  # for each metre forward and radian round that is counted
_PLACED = 0.02  # metres from the centre, within which a sensor's place shows no front or back


class Geometry(NamedTuple):
    """Holds draws of each size. A `mirrored` sensor sees left for right."""

    left: Draws
    right: Draws
    turn: Draws
    yaw: Draws
    place: Complex[np.ndarray, " draws"]
    mirrored: bool = False

    def scaled(self, factor: Draws) -> "Geometry":
        """Returns the same robot if all true distances are `factor` times what the sensor said."""
        left, right, turn, yaw, place, mirrored = self
        return Geometry(left * factor, right * factor, turn / factor, yaw, place * factor, mirrored)


def by_wheel(factors: np.ndarray, track: Draws) -> tuple[np.ndarray, np.ndarray]:
    """Returns the factors for each metre that the left and the right wheel count."""
    return factors[:, 0] / 2 - factors[:, 1] / track, factors[:, 0] / 2 + factors[:, 1] / track


def geometry_of(shifts: Complex[np.ndarray, "draws 2"], turns: Factors, track: Draws) -> Geometry:
    """Returns one of the geometries that give these factors. `look_alikes` has the others."""
    (shift_l, shift_r), (turn_l, turn_r) = by_wheel(shifts, track), by_wheel(turns, track)
    with np.errstate(all="ignore"):
        about_right, about_left = shift_l / turn_l, shift_r / turn_r
        axle = about_left - about_right  # exp(-i yaw) T
        yaw = -np.angle(axle[0]) - np.angle(axle / axle[0])
        place = (about_left + about_right) / 2j * np.exp(1j * yaw)
        return Geometry(-turn_l * abs(axle), turn_r * abs(axle), track / abs(axle), yaw, place)


def fit_geometry(
    counted: Changes, seen: Changes, track: Draws, noise: float = NOISE, overlap: int = OVERLAP
) -> Geometry:
    rng, terms = np.random.default_rng(0), counted[:, [0, 2]]
    forward, sideways, turns = (regress(terms, each, rng, noise, overlap) for each in seen.T)
    return geometry_of(forward + 1j * sideways, turns, track)


def look_alikes(found: Geometry) -> list[Geometry]:
    """Returns the four geometries that give the same readings.

    The robot's back may be taken for its front, and the sensor may be mirrored.
    """
    left, right, turn, yaw, place, _ = found
    return [
        Geometry(left, right, turn, yaw, place),
        Geometry(-left, -right, -turn, yaw + np.pi, -place),
        Geometry(left, right, -turn, -yaw, place.conj(), True),
        Geometry(-left, -right, turn, np.pi - yaw, -place.conj(), True),
    ]


def mistakes(
    each: Geometry, stated: Pose | None, odometry: tuple[float, float], gyro: float
) -> float:
    """Counts the reversals that this geometry needs.

    `odometry` has the signs of its distance and turn against the commands'. A wrong one is one
    mistake in every geometry, be it in the commands or in the odometry's code. `gyro` is the sign
    of the gyro's turn against the sensor's, or 0.
    """
    left, right, turn = (size[0] for size in each[:3])
    wheels = min(
        sum(sign < 0 for sign in (left * ahead, right * ahead, turn * ahead * round_))
        for ahead in (1, odometry[0])
        for round_ in (1, odometry[1])
    )
    count = wheels + each.mirrored + ((-gyro if each.mirrored else gyro) < 0)
    if stated is None:
        return float(count)
    place = complex(stated.x, stated.y)
    behind = abs(place) > _PLACED and (each.place[0] * place.conjugate()).real < 0
    # A measured place is weaker evidence than a sign, so it only breaks ties.
    return float(count + (abs(wrapped(each.yaw[0] - stated.yaw)) > np.pi / 2) + behind / 2)
