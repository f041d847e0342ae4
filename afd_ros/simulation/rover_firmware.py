"""Simulates the rover's controller board.

All that it knows of the world is two encoders' counts, and a gyro's readings.
"""

import math
from dataclasses import dataclass

from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.geometry import Pose

Wheels = tuple[float, float]  # left, right. Arrays this small would take most of the run time.
AT_REST: Wheels = (0.0, 0.0)
CYCLE = 0.005  # s
WHEEL_RADIUS = 0.048  # m
COUNTS_PER_TURN = 2800
FREE_SPEED = 14.0  # rad/s of a wheel in the air, at full duty on a full battery
LIMITERS = ("together", "each")
ODOMETRIES = ("encoders", "fused", "open_loop")
_COUNT = 2 * math.pi / COUNTS_PER_TURN
_STIFFNESS, _DAMPING = 3.0, 0.05  # duty for each rad behind, and for each rad/s too slow
_MOST_BEHIND = 0.3  # rad. A wheel that was held back forgets the rest, and does not race after it.
_SMOOTHING = 0.4  # one cycle's counts make a coarse speed


@dataclass(frozen=True)
class Settings:
    """Holds the base's dimensions and its driver's habits, none of which is a fault."""

    track: float = 0.27  # m
    top_speed: float = 0.5  # m/s of a wheel's rim
    acceleration: float = 0.9  # m/s^2 of a wheel's rim
    limiter: str = "together"  # both wheels are scaled, which keeps the arc; or `each` is clipped
    timeout: float = 0.4  # s without a command, after which it stops
    speed_step: float = 0.0  # m/s. A command is cut down to whole steps.
    turn_step: float = 0.0  # rad/s
    speed_dead_band: float = 0.0  # m/s. A slower command counts as 0.
    turn_dead_band: float = 0.0  # rad/s
    wheel_dead_band: float = 0.0  # m/s of a wheel's rim, below which that wheel stands
    reverse_gain: float = 1.0  # the share of a backward command that it obeys
    droop: float = 0.0  # the share of its speed that a wheel loses at top speed, and less below it
    odometry: str = "encoders"  # `fused` has the gyro's heading; `open_loop` repeats the commands
    # These correct what it takes its wheels and track to be, as diff_drive_controller's do.
    left_wheel_radius_multiplier: float = 1.0
    right_wheel_radius_multiplier: float = 1.0
    wheel_separation_multiplier: float = 1.0

    def __post_init__(self) -> None:
        for name, choices in (("limiter", LIMITERS), ("odometry", ODOMETRIES)):
            if (choice := getattr(self, name)) not in choices:
                hint = suggestion(choice, choices)
                raise InputError(f"the rover has no {name} {shown(choice)}. {hint}")
        ranges = {
            "track": (0.1, 0.8),
            "top_speed": (0.05, 0.6),
            "acceleration": (0.1, 3.0),
            "timeout": (0.05, 10.0),
            "speed_step": (0.0, 0.1),
            "turn_step": (0.0, 0.5),
            "speed_dead_band": (0.0, 0.2),
            "turn_dead_band": (0.0, 1.0),
            "wheel_dead_band": (0.0, 0.2),
            "reverse_gain": (0.1, 1.0),
            "droop": (0.0, 0.5),  # with more, a faster command would be a slower wheel
            "left_wheel_radius_multiplier": (0.3, 3.0),
            "right_wheel_radius_multiplier": (0.3, 3.0),
            "wheel_separation_multiplier": (0.3, 3.0),
        }
        for name, (least, most) in ranges.items():
            if not least <= (value := getattr(self, name)) <= most:
                raise InputError(f"the rover's {name} must be {least} to {most}, got {value}.")


class Firmware:
    """Controls the wheels' speeds, and keeps the odometry.

    Each wheel chases an angle that advances at the wanted speed. `angles` are the encoders' own,
    and `gyro` is to be given the gyro's latest reading.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._track = settings.track * settings.wheel_separation_multiplier
        self._radii = (
            WHEEL_RADIUS * settings.left_wheel_radius_multiplier,
            WHEEL_RADIUS * settings.right_wheel_radius_multiplier,
        )
        self._asked = self._ramped = self._behind = self._speeds = self.angles = AT_REST
        self._silence = self.gyro = 0.0
        self.odometry = Pose(0.0, 0.0, 0.0)

    @property
    def idle(self) -> bool:
        return self._asked == self._ramped == AT_REST

    @property
    def twist(self) -> tuple[float, float]:
        """Returns forward speed and turn rate, as the odometry has them."""
        return self._reported(self._speeds, 1.0)

    def receive(self, speed: float, turn_rate: float) -> None:
        own = self._settings
        speed = _taken(speed, own.speed_step, own.speed_dead_band)
        speed *= own.reverse_gain if speed < 0 else 1.0
        swing = _taken(turn_rate, own.turn_step, own.turn_dead_band) * self._track / 2
        left, right = speed - swing, speed + swing
        if math.isfinite(left) and math.isfinite(right):
            self._asked, self._silence = self._limited(left, right, own.top_speed), 0.0

    def cycle(self, counts: Wheels, strength: Wheels) -> Wheels:
        """Returns the motors' duties, from the counts since the last cycle.

        A weak drive holds only `strength` times the speed that is wanted of it.
        """
        turned = counts[0] * _COUNT, counts[1] * _COUNT
        self.angles = self.angles[0] + turned[0], self.angles[1] + turned[1]
        distance, turn = self._reported(turned, CYCLE)
        chord = Pose(distance * math.cos(turn / 2), distance * math.sin(turn / 2), turn)
        self.odometry = self.odometry.compose(chord)

        self._silence += CYCLE
        if self._silence > self._settings.timeout:
            self._asked = AT_REST
        (left, right), most = self._ramped, self._settings.acceleration * CYCLE
        change = self._limited(self._asked[0] - left, self._asked[1] - right, most)
        self._ramped = left + change[0], right + change[1]
        loops = self._loop(0, turned[0], strength[0]), self._loop(1, turned[1], strength[1])
        self._speeds, self._behind, duties = zip(*loops, strict=True)
        return duties

    def _loop(self, side: int, turned: float, strength: float) -> tuple[float, float, float]:
        """Returns one wheel's speed, how far it is behind, and its motor's duty."""
        own, rim, speed = self._settings, self._ramped[side], self._speeds[side]
        speed += _SMOOTHING * (turned / CYCLE - speed)
        gain = 0.0 if abs(rim) < own.wheel_dead_band else 1 - own.droop * abs(rim) / own.top_speed
        wanted = rim * gain * strength / self._radii[side]
        behind = _clipped(self._behind[side] + wanted * CYCLE - turned, _MOST_BEHIND)
        if self.idle:  # it brakes, and does not creep on to an angle that it missed
            behind = 0.0
        correction = _STIFFNESS * behind + _DAMPING * (wanted - speed)
        return speed, behind, _clipped(wanted / FREE_SPEED + correction, 1.0)

    def _reported(self, angles: Wheels, seconds: float) -> tuple[float, float]:
        """Returns the odometry's distance and turn, if the encoders turn so far in that time."""
        source = self._settings.odometry
        if source == "open_loop":
            left, right = self._ramped[0] * seconds, self._ramped[1] * seconds
        else:
            left, right = self._radii[0] * angles[0], self._radii[1] * angles[1]
        turn = self.gyro * seconds if source == "fused" else (right - left) / self._track
        return (left + right) / 2, turn

    def _limited(self, left: float, right: float, most: float) -> Wheels:
        if self._settings.limiter == "each":
            return _clipped(left, most), _clipped(right, most)
        share = most / max(most, abs(left), abs(right))
        return left * share, right * share


def _taken(command: float, step: float, dead_band: float) -> float:
    """Returns what a driver makes of one part of a command."""
    if step and math.isfinite(steps := command * (1 / step)):
        command = math.trunc(steps) * step  # so 0.29 becomes 0.28, as in a TurtleBot3's driver
    return 0.0 if abs(command) < dead_band else command


def _clipped(value: float, most: float) -> float:
    return -most if value < -most else most if value > most else value
