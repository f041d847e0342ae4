"""All that a calibration finds out about a robot."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.actuator_model import ActuatorModel
from afd_ros.calibration.drives import Drive, Piece, drive_of
from afd_ros.calibration.envelope import corners
from afd_ros.calibration.error_bounds import Booking, Law, laws
from afd_ros.calibration.fitting import SensorAxis, Windows, behaviour_of, error_of, refitted

GUESSED_TRACK, POSSIBLE_TRACKS = 0.25, (0.1, 0.7)  # metres
JOLTS = 0.4, 0.9, 2.0, 6.0
_TIMEOUTS = 2.0, 1.0, 0.6, 0.5, 0.4, 0.3, 0.25, 0.2  # seconds
_WORTHWHILE = 0.05  # the least share by which a timeout must cut the error


@dataclass(frozen=True)
class Kind:
    """`inputs` are the commands for the `axes`, which count forward, sideways and turning.
    `allowance` is the share by which another floor or load may change a gain, and `seconds` how
    long a test may drive. A `stumble` is the metres by which the body may suddenly shift. It is
    too rare for a recording to be sure of showing one."""

    inputs: tuple[str, ...]
    axes: tuple[int, ...]
    radius: float
    room: float
    allowance: float
    seconds: float
    stumble: float = 0.0

    @property
    def wheels(self) -> bool:
        return len(self.axes) == 2

    @property
    def leg(self) -> float:
        """The seconds of a test's average move: each input goes out and back."""
        return self.seconds / (2 * len(self.inputs))

    def booking(self, jolts: float) -> Booking:
        return Booking(self.leg, jolts, self.stumble / 2)  # a distance has noise at both ends


KINDS = {
    "diffdrive": Kind(("v", "w"), (0, 2), radius=0.2, room=2.0, allowance=0.012, seconds=28.0),
    "go2": Kind(
        ("vx", "vy", "wz"), (0, 1, 2), 0.4, room=4.0, allowance=0.03, seconds=58.0, stumble=0.1
    ),
}


@dataclass(frozen=True)
class FittedRobot:
    """`gap` is the longest time between a sensor's messages, and `jitter` how far off their times
    may be."""

    kind: Kind
    track: float | None
    actuators: ActuatorModel
    laws: Mapping[SensorAxis, Law]
    corners: Float[np.ndarray, "corners inputs"]
    gap: float
    jitter: float
    jolts: float

    @property
    def sensors(self) -> list[str]:
        return list(dict.fromkeys(channel.sensor for channel in self.laws))

    @property
    def main_sensor(self) -> str:
        """The one that says what the commands do to the wheels or legs."""
        return "odometry" if "odometry" in self.sensors else "mocap"

    @property
    def exercised(self) -> list[bool]:
        return [bool(column.any()) for column in self.corners.T]

    def law(self, sensor: str, axis: int) -> Law:
        return next(law for at, law in self.laws.items() if at[:2] == (sensor, axis))

    def gain(self, k: int) -> float:
        """Achieved over commanded speed, for input k."""
        return self.law(self.main_sensor, self.kind.axes[k]).gains[k] if self.exercised[k] else 1.0


def channels_of(kind: Kind, sensors: list[str]) -> list[SensorAxis]:
    return [
        SensorAxis(sensor, axis, kind.axes.index(axis) if axis in kind.axes else None)
        for sensor in sensors
        for axis in ((2,) if sensor == "imu" else range(3))
    ]


def windows_of(kind: Kind, drives: list[Drive], sensors: list[str]) -> Windows:
    """Of the channels that an input drives."""
    return Windows(drives, [c for c in channels_of(kind, sensors) if c.input is not None])


def fitted(
    kind: Kind,
    track: float | None,
    drives: list[Drive],
    sensors: list[str],
    like: FittedRobot | None = None,
    slow: Collection[str] = (),
) -> FittedRobot:
    """With `like`, its traits are kept and only their numbers are fitted again. The `slow` sensors
    have gaps of their own."""
    windows = windows_of(kind, drives, sensors)
    if like is None:
        actuators, jolts = _actuators(kind, track, windows), JOLTS[0]
    else:
        actuators, jolts = refitted(windows, like.actuators, {"half_track"}, None), like.jolts
    gap, jitter = _timing(drives, [name for name in sensors if name not in slow])
    booking = kind.booking(jolts)
    actuators, found = laws(windows, actuators, channels_of(kind, sensors), jitter, booking)
    return FittedRobot(kind, track, actuators, found, corners(drives), gap, jitter, jolts)


def rebooked(robot: FittedRobot, drives: list[Drive], jolts: float) -> FittedRobot:
    """With the same errors covered another way: see `Booking`."""
    windows = windows_of(robot.kind, drives, robot.sensors)
    booking = robot.kind.booking(jolts)
    actuators, found = laws(windows, robot.actuators, list(robot.laws), robot.jitter, booking)
    return replace(robot, actuators=actuators, laws=found, jolts=jolts)


def timeout_of(robot: FittedRobot, pieces: list[Piece]) -> float:
    """After how long without a command the base stops by itself, if the recording shows that.
    A timeout can pass for a trait, so the likeliest ones each get a fit of their own."""
    kind, windows = robot.kind, {}
    for hold in (math.inf, *_TIMEOUTS):
        drives = [drive_of(piece, hold) for piece in pieces]
        windows[hold] = windows_of(kind, drives, robot.sensors)
    errors = {hold: error_of(own, robot.actuators) for hold, own in windows.items()}
    without = errors.pop(math.inf)
    likely = [hold for hold, error in errors.items() if 0 != error - without < 2 * _WORTHWHILE]
    found = {math.inf: without - _WORTHWHILE}
    for hold in sorted(likely, key=errors.__getitem__)[:2]:
        found[hold] = error_of(windows[hold], _actuators(kind, robot.track, windows[hold]))
    return min(found, key=found.__getitem__)


def _actuators(kind: Kind, track: float | None, windows: Windows) -> ActuatorModel:
    half = {"half_track": (track or GUESSED_TRACK) / 2} if kind.wheels else {}
    timed = any(np.ptp(drive.commands, axis=1).max() > 0.04 for drive in windows.drives)
    return behaviour_of(windows, ActuatorModel(kind.inputs, half, timed), kind.wheels, bool(track))


def _timing(drives: list[Drive], sensors: list[str]) -> tuple[float, float]:
    """Stamps that come seldom or unevenly are taken to be off accordingly. Whatever more they are
    off by shows as noise."""
    gap, jitter = 0.04, 0.01
    for sensor in sensors:
        intervals = np.concatenate(
            [d.tracks[sensor].intervals for d in drives if sensor in d.tracks]
        )
        usual, long = np.percentile(intervals, [50, 99])
        gap = max(gap, 1.5 * long)
        jitter = max(jitter, usual / 5 + np.percentile(abs(intervals - usual), 95) / 2)
    return float(gap), float(jitter)
