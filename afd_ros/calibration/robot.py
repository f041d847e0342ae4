"""All that a calibration finds out about a robot."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.behaviour import Behaviour
from afd_ros.calibration.bounds import Law, laws
from afd_ros.calibration.corners import corners
from afd_ros.calibration.drives import Drive
from afd_ros.calibration.fitting import Channel, Windows, behaviour_of, refitted

GUESSED_TRACK, POSSIBLE_TRACKS = 0.25, (0.1, 0.7)  # metres


@dataclass(frozen=True)
class Kind:
    """`inputs` are the commands for the `axes`, which count forward, sideways and turning.
    `allowance` is the share by which another floor or load may change a gain, and `seconds` how
    long a test may drive."""

    inputs: tuple[str, ...]
    axes: tuple[int, ...]
    radius: float
    room: float
    allowance: float
    seconds: float

    @property
    def wheels(self) -> bool:
        return len(self.axes) == 2


KINDS = {
    "diffdrive": Kind(("v", "w"), (0, 2), radius=0.2, room=2.0, allowance=0.012, seconds=28.0),
    "go2": Kind(("vx", "vy", "wz"), (0, 1, 2), radius=0.4, room=4.0, allowance=0.04, seconds=56.0),
}


@dataclass(frozen=True)
class Robot:
    """`gap` is the longest time between a sensor's messages, and `jitter` how far off their times
    may be."""

    kind: Kind
    track: float | None
    behaviour: Behaviour
    laws: Mapping[Channel, Law]
    corners: Float[np.ndarray, "corners inputs"]
    gap: float
    jitter: float

    @property
    def sensors(self) -> list[str]:
        return list(dict.fromkeys(channel.sensor for channel in self.laws))

    @property
    def main_sensor(self) -> str:
        """The one that says what the commands do to the wheels or legs."""
        return "odometry" if "odometry" in self.sensors else "mocap"

    @property
    def exercised(self) -> list[bool]:
        return self.corners.any(0).tolist()

    def law(self, sensor: str, axis: int) -> Law:
        return next(law for at, law in self.laws.items() if at[:2] == (sensor, axis))

    def gain(self, k: int) -> float:
        """Achieved over commanded speed, for input k."""
        return self.law(self.main_sensor, self.kind.axes[k]).gains[k] if self.exercised[k] else 1.0


def channels_of(kind: Kind, sensors: list[str]) -> list[Channel]:
    return [
        Channel(sensor, axis, kind.axes.index(axis) if axis in kind.axes else None)
        for sensor in sensors
        for axis in ((2,) if sensor == "imu" else range(3))
    ]


def windows_of(kind: Kind, drives: list[Drive], sensors: list[str]) -> Windows:
    """Of the channels that an input drives."""
    return Windows(drives, [c for c in channels_of(kind, sensors) if c.input is not None])


def fitted(
    kind: Kind, track: float | None, drives: list[Drive], sensors: list[str], like: Behaviour | None
) -> Robot:
    """With `like`, its traits are kept and only their numbers are fitted again."""
    windows, shown = windows_of(kind, drives, sensors), corners(drives)
    if like is None:
        half = {"half_track": (track or GUESSED_TRACK) / 2} if kind.wheels else {}
        timed = any(np.ptp(drive.commands, axis=1).max() > 0.04 for drive in drives)
        blank = Behaviour(kind.inputs, half, timed)
        behaviour = behaviour_of(windows, blank, kind.wheels, track is not None)
    else:
        behaviour = refitted(windows, like, {"half_track"}, hold_out=False)
    gap, jitter = _timing(drives, sensors)
    found = laws(windows, behaviour, channels_of(kind, sensors), jitter)
    return Robot(kind, track, behaviour, found, shown, gap, jitter)


def _timing(drives: list[Drive], sensors: list[str]) -> tuple[float, float]:
    """A reading can be as stale as its sensor's period, half of which the delay takes up. Stamps
    that come unevenly are off by that much more."""
    gap, jitter = 0.04, 0.01
    for sensor in sensors:
        intervals = np.concatenate(
            [d.tracks[sensor].intervals for d in drives if sensor in d.tracks]
        )
        usual, long = np.percentile(intervals, [50, 99])
        gap = max(gap, 1.5 * long)
        jitter = max(jitter, usual / 2 + np.percentile(abs(intervals - usual), 95))
    return float(gap), float(jitter)
