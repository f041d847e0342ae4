"""Simulates the rover's lidar, and the rooms that it sees. Nothing in a room stops the rover."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Complex, Float

from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.geometry import Pose

_SHIN, _STANCE, _PACE, _APPROACH = 0.055, 0.22, 1.1, 1.9  # m, m, m/s and m: a visitor's
_STAMPED_AFTER = 0.02  # seconds from the end of a sweep


def _furniture(corner: complex, size: complex) -> list[complex]:
    return [corner, corner + size.real, corner + size, corner + 1j * size.imag]


def _legs(corner: complex, size: complex, radius: float) -> list[tuple[complex, float]]:
    return [(place, radius) for place in _furniture(corner, size)]


# Each has its outlines, and its posts with their radii. The rover starts at 0.
ROOMS: dict[str, tuple[list[list[complex]], list[tuple[complex, float]]]] = {
    "furnished": (
        [
            _furniture(-2.6 - 2.3j, 5.5 + 4.7j),
            _furniture(-2.6 + 1.6j, 1.9 + 0.8j),  # a sofa
            _furniture(2.4 - 2.3j, 0.5 + 1.5j),  # shelves
        ],
        [*_legs(1.5 + 1.4j, 1.1 + 0.7j, 0.03), *_legs(-2.1 - 1.9j, 0.42 + 0.42j, 0.014)],
    ),
    "aisle": ([_furniture(-2.4 - 0.7j, 5.2 + 1.5j), _furniture(1.9 + 0.4j, 0.9 + 0.4j)], []),
    "corridor": ([_furniture(-60 - 0.9j, 120 + 2j)], []),
}


class Room:
    """Holds walls and posts, and perhaps a visitor."""

    def __init__(self, name: str) -> None:
        if name not in ROOMS:
            raise InputError(f"the rover has no room {shown(name)}. {suggestion(name, ROOMS)}")
        outlines, self.posts = ROOMS[name][0], list(ROOMS[name][1])
        self._starts = np.concatenate(outlines)
        self._sides = np.concatenate([np.roll(each, -1) - each for each in outlines])
        self._visit: tuple[float, complex, complex] | None = None

    def send_visitor(self, time: float, robot: Pose, ahead: float) -> None:
        """Has someone walk in from the robot's left, and stand `ahead` metres in front of it."""
        self._visit = time, complex(*robot.to_parent(ahead, 0.0)), complex(np.exp(1j * robot.yaw))

    def send_visitor_away(self) -> None:
        self._visit = None

    def circles(self, time: float) -> list[tuple[complex, float]]:
        if self._visit is None:
            return self.posts
        since, goal, forward = self._visit
        place = goal + 1j * forward * max(_APPROACH - _PACE * (time - since), 0.0)
        return [*self.posts, *((place + side * _STANCE / 2 * forward, _SHIN) for side in (-1, 1))]

    def clearance(self, x: float, y: float, time: float) -> float:
        """Returns the distance from a point to the nearest surface."""
        offsets = complex(x, y) - self._starts
        along = (offsets / self._sides).real.clip(0, 1)
        to_posts = (abs(complex(x, y) - centre) - radius for centre, radius in self.circles(time))
        return float(min([*abs(offsets - along * self._sides), *to_posts]))

    def ranges(
        self,
        places: Complex[np.ndarray, " beams"],
        angles: Float[np.ndarray, " beams"],
        time: float,
    ) -> Float[np.ndarray, " beams"]:
        """Casts beams. In its own frame, each meets a thing where that crosses the real axis."""

        def local(points: np.ndarray) -> np.ndarray:
            return (points - places[:, None]) * np.exp(-1j * angles[:, None])

        first, last = local(self._starts), local(self._starts + self._sides)
        centres, radii = np.array(self.circles(time), complex).reshape(-1, 2).T
        with np.errstate(divide="ignore", invalid="ignore"):
            crossing = (first + (last - first) * first.imag / (first - last).imag).real
            walls = np.where(first.imag * last.imag <= 0, crossing, np.nan)
            posts = local(centres).real - np.sqrt(radii.real**2 - local(centres).imag ** 2)
        hits = np.hstack([walls, posts])
        return np.where(hits > 0, hits, np.inf).min(1)


@dataclass(frozen=True)
class LidarSettings:
    """Describes a lidar. Its beams are taken last first unless `sweep` is 1.

    Its `field` of view lies about its own forward axis. The share `dropped` of its beams get no
    return.
    """

    mount: Sequence[float] = (0.0, 0.0, 0.0)
    rate: float = 8.0
    beams: int = 400
    field: float = math.tau
    sweep: int = -1
    reach: tuple[float, float] = (0.12, 8.0)
    dropped: float = 0.04
    upside_down: bool = False


class Lidar:
    """Sweeps a room, from wherever the rover is as each beam is taken."""

    def __init__(self, room: Room, settings: LidarSettings, seed: int) -> None:
        self._room, self._settings, self._rng = room, settings, np.random.default_rng([seed, 1])
        self._path, self._begins = deque[tuple[float, ...]](maxlen=100), 0.0

    def step(self, time: float, pose: Pose, scale: float) -> dict[str, Any] | None:
        """Returns a LaserScan's fields and its `stamp`, if a sweep has just ended."""
        own = self._settings
        self._path.append((time, *pose.compose(Pose(*own.mount))))
        if time < (stamp := self._begins + 1 / own.rate + _STAMPED_AFTER):
            return None
        shares = (np.arange(own.beams) + 0.5) / own.beams - 0.5
        middle, self._begins = self._begins + 0.5 / own.rate, self._begins + 1 / own.rate
        taken = middle + own.sweep * shares * own.field / math.tau / own.rate
        times, x, y, yaw = np.transpose(self._path)
        angles = (
            np.interp(taken, times, np.unwrap(yaw)) + shares * own.field * (-1) ** own.upside_down
        )
        true = self._room.ranges(np.interp(taken, times, x + 1j * y), angles, middle)
        seen = (own.reach[0] < true) & (true < own.reach[1])
        seen &= self._rng.random(own.beams) > own.dropped
        read = self._rng.normal(scale * true, 0.003 + 0.002 * np.where(seen, true, 0))
        return {
            "stamp": stamp,
            "angle_min": shares[0] * own.field,
            "angle_max": shares[-1] * own.field,
            "angle_increment": own.field / own.beams,
            "time_increment": own.field / math.tau / own.rate / own.beams,
            "scan_time": 1 / own.rate,
            "range_min": own.reach[0],
            "range_max": own.reach[1],
            "ranges": np.where(seen, read, np.inf),
        }
