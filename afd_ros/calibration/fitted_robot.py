"""Fits a robot of some kind to its drives, and holds all that was found out."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.actuator_model import ActuatorModel
from afd_ros.calibration.drives import Drive, Piece, drive_of
from afd_ros.calibration.envelope import corners
from afd_ros.calibration.error_bounds import BoundWeights, ErrorModel, error_models
from afd_ros.calibration.fitting import SensorAxis, Windows, actuator_model_of, error_of, refitted
from afd_ros.kinds.kind import AXES, TURN, RobotKind

TRANSIENT_WEIGHTS = 0.4, 0.9, 2.0, 6.0  # that are tried: see `BoundWeights`
_TIMEOUTS = 2.0, 1.0, 0.6, 0.5, 0.4, 0.3, 0.25, 0.2  # seconds
_WORTHWHILE = 0.05  # the least share by which a timeout must cut the error


@dataclass(frozen=True)
class FittedRobot:
    """A fitted robot is all that a calibration finds out.

    `gap` is the longest time between a sensor's messages, and `jitter` how far off their times may
    be. `corners` span the commands that the recording showed.
    """

    kind: RobotKind
    track: float | None
    actuators: ActuatorModel
    error_models: Mapping[SensorAxis, ErrorModel]
    corners: Float[np.ndarray, "corners inputs"]
    gap: float
    jitter: float
    transient_weight: float

    @property
    def sensors(self) -> list[str]:
        return list(dict.fromkeys(channel.sensor for channel in self.error_models))

    @property
    def main_sensor(self) -> str:
        """Returns the sensor that says what the commands do to the wheels or legs."""
        return "odometry" if "odometry" in self.sensors else "mocap"

    @property
    def exercised(self) -> list[bool]:
        return [bool(column.any()) for column in self.corners.T]

    def error_model(self, sensor: str, axis: int) -> ErrorModel:
        return next(model for at, model in self.error_models.items() if at[:2] == (sensor, axis))

    def gain(self, k: int) -> float:
        """Returns the achieved speed over the commanded one, for input k."""
        return (
            self.error_model(self.main_sensor, self.kind.axes[k]).gains[k]
            if self.exercised[k]
            else 1.0
        )


def channels_of(kind: RobotKind, sensors: list[str]) -> list[SensorAxis]:
    return [
        SensorAxis(sensor, axis, kind.axes.index(axis) if axis in kind.axes else None)
        for sensor in sensors
        for axis in ((TURN,) if sensor == "imu" else range(len(AXES)))
    ]


def windows_of(kind: RobotKind, drives: list[Drive], sensors: list[str]) -> Windows:
    """Returns the windows of the channels that an input drives."""
    return Windows(drives, [c for c in channels_of(kind, sensors) if c.input is not None])


def fitted(
    kind: RobotKind,
    track: float | None,
    drives: list[Drive],
    sensors: list[str],
    like: FittedRobot | None = None,
    slow: Collection[str] = (),
) -> FittedRobot:
    """Returns the robot that best explains the drives.

    With `like`, its traits are kept and only their numbers are fitted again. The `slow` sensors
    have gaps of their own.
    """
    windows = windows_of(kind, drives, sensors)
    if like is None:
        actuators, transient_weight = _actuators(kind, track, windows), TRANSIENT_WEIGHTS[0]
    else:
        actuators, transient_weight = (
            refitted(windows, like.actuators, {"half_track"}, None),
            like.transient_weight,
        )
    gap, jitter = _timing(drives, [name for name in sensors if name not in slow])
    weights = _bound_weights(kind, transient_weight)
    actuators, found = error_models(windows, actuators, channels_of(kind, sensors), jitter, weights)
    return FittedRobot(
        kind, track, actuators, found, corners(drives), gap, jitter, transient_weight
    )


def reweighted(robot: FittedRobot, drives: list[Drive], transient_weight: float) -> FittedRobot:
    """Returns the robot with the same errors covered under other `BoundWeights`."""
    windows = windows_of(robot.kind, drives, robot.sensors)
    weights = _bound_weights(robot.kind, transient_weight)
    actuators, found = error_models(
        windows, robot.actuators, list(robot.error_models), robot.jitter, weights
    )
    return replace(
        robot, actuators=actuators, error_models=found, transient_weight=transient_weight
    )


def timeout_of(robot: FittedRobot, pieces: list[Piece]) -> float:
    """Returns how long after a command the base stops by itself, if the recording shows that.

    A timeout can pass for a trait, so the likeliest ones each get a fit of their own.
    """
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


def _bound_weights(kind: RobotKind, transient_weight: float) -> BoundWeights:
    least_noise = kind.priors.stumble / 2  # a distance has noise at both ends
    return BoundWeights(kind.segment_seconds, transient_weight, least_noise)


def _actuators(kind: RobotKind, track: float | None, windows: Windows) -> ActuatorModel:
    half = {"half_track": (track or kind.priors.guessed_track) / 2} if kind.wheels else {}
    timed = any(np.ptp(drive.commands, axis=1).max() > 0.04 for drive in windows.drives)
    return actuator_model_of(windows, ActuatorModel(kind, half, timed), bool(track))


def _timing(drives: list[Drive], sensors: list[str]) -> tuple[float, float]:
    """Returns the longest gap between the sensors' messages, and the jitter of their stamps.

    Stamps that come seldom or unevenly are taken to be off accordingly. Whatever more they are off
    by shows as noise.
    """
    gap, jitter = 0.04, 0.01
    for sensor in sensors:
        intervals = np.concatenate(
            [d.tracks[sensor].intervals for d in drives if sensor in d.tracks]
        )
        usual, long = np.percentile(intervals, [50, 99])
        gap = max(gap, 1.5 * long)
        jitter = max(jitter, usual / 5 + np.percentile(abs(intervals - usual), 95) / 2)
    return float(gap), float(jitter)
