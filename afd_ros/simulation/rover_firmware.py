"""Simulates the rover's controller board.

All that it knows of the world is two encoders' counts.
"""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.geometry import Pose

Wheels = Float[np.ndarray, "2"]  # left, right
CYCLE = 0.005  # s
WHEEL_RADIUS = 0.048  # m
COUNTS_PER_TURN = 2800
FREE_SPEED = 14.0  # rad/s of a wheel in the air, at full duty on a full battery
LIMITERS = ("together", "each")
_COUNT = 2 * math.pi / COUNTS_PER_TURN
_STIFFNESS, _DAMPING = 3.0, 0.05  # duty for each rad behind, and for each rad/s too slow
_MOST_BEHIND = 0.3  # rad. A wheel that was held back forgets the rest, and does not race after it.
_SMOOTHING = 0.4  # one cycle's counts make a coarse speed


@dataclass(frozen=True)
class Settings:
    track: float = 0.27  # m
    top_speed: float = 0.5  # m/s of a wheel's rim
    acceleration: float = 0.9  # m/s^2 of a wheel's rim
    limiter: str = "together"  # both wheels are scaled, which keeps the arc; or `each` is clipped
    timeout: float = 0.4  # s without a command, after which it stops

    def __post_init__(self) -> None:
        if self.limiter not in LIMITERS:
            hint = suggestion(self.limiter, LIMITERS)
            raise InputError(f"the rover has no limiter {shown(self.limiter)}. {hint}")
        ranges = {
            "track": (0.1, 0.8),
            "top_speed": (0.05, 0.6),
            "acceleration": (0.1, 3.0),
            "timeout": (0.05, 10.0),
        }
        for name, (least, most) in ranges.items():
            if not least <= (value := getattr(self, name)) <= most:
                raise InputError(f"the rover's {name} must be {least} to {most}, got {value}.")


class Firmware:
    """Controls the wheels' speeds, and keeps the odometry.

    Each wheel chases an angle that advances at the wanted speed.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._asked, self._ramped, self._behind, self._speeds = np.zeros((4, 2))
        self._silence = 0.0
        self.odometry = Pose(0.0, 0.0, 0.0)

    @property
    def idle(self) -> bool:
        return not (self._asked.any() or self._ramped.any())

    @property
    def twist(self) -> tuple[float, float]:
        """Returns forward speed and turn rate, by the encoders."""
        return self._as_body(self._speeds)

    def receive(self, speed: float, turn_rate: float) -> None:
        swing = turn_rate * self._settings.track / 2
        rims = np.array([speed - swing, speed + swing])
        if np.isfinite(rims).all():
            self._asked, self._silence = self._limited(rims, self._settings.top_speed), 0.0

    def cycle(self, counts: Wheels, strength: Wheels) -> Wheels:
        """Returns the motors' duties, from the counts since the last cycle.

        A weak drive holds only `strength` times the speed that is wanted of it.
        """
        turned = counts * _COUNT
        distance, turn = self._as_body(turned)
        chord = Pose(distance * math.cos(turn / 2), distance * math.sin(turn / 2), turn)
        self.odometry = self.odometry.compose(chord)
        self._speeds += _SMOOTHING * (turned / CYCLE - self._speeds)

        self._silence += CYCLE
        if self._silence > self._settings.timeout:
            self._asked = np.zeros(2)
        change = self._limited(self._asked - self._ramped, self._settings.acceleration * CYCLE)
        self._ramped = self._ramped + change
        wanted = self._ramped * strength / WHEEL_RADIUS
        self._behind = _clipped(self._behind + wanted * CYCLE - turned, _MOST_BEHIND)
        if self.idle:  # it brakes, and does not creep on to an angle that it missed
            self._behind = np.zeros(2)
        correction = _STIFFNESS * self._behind + _DAMPING * (wanted - self._speeds)
        return _clipped(wanted / FREE_SPEED + correction, 1.0)

    def _as_body(self, wheels: Wheels) -> tuple[float, float]:
        left, right = (WHEEL_RADIUS * wheels).tolist()
        return (left + right) / 2, (right - left) / self._settings.track

    def _limited(self, wheels: Wheels, most: float) -> Wheels:
        if self._settings.limiter == "each":
            return _clipped(wheels, most)
        return wheels * (most / max(most, abs(wheels[0]), abs(wheels[1])))


def _clipped(wheels: Wheels, most: float) -> Wheels:
    return np.minimum(np.maximum(wheels, -most), most)
