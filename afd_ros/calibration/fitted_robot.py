"""Fits a robot of some kind to its drives, and holds all that was found out."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.actuator_model import ActuatorModel
from afd_ros.calibration.drives import Drive, Piece, SensorAxis, drive_of
from afd_ros.calibration.envelope import corners
from afd_ros.calibration.error_bounds import BoundWeights, ErrorModel, error_models
from afd_ros.calibration.fitting import Windows, actuator_model_of, error_of, refitted
from afd_ros.calibration.holds import arcs_of, levels_of, shown_of
from afd_ros.calibration.independence import Dependence
from afd_ros.calibration.levels import with_levels
from afd_ros.calibration.wheel_checks import gives_only_a_heading, is_check
from afd_ros.kinds.kind import AXES, TURN, RobotKind
from afd_ros.problem.model import Range

TRANSIENT_WEIGHTS = 0.4, 0.9, 2.0, 6.0  # that are tried: see `BoundWeights`
_TIMEOUTS = 2.0, 1.0, 0.6, 0.5, 0.4, 0.3, 0.25, 0.2  # seconds
_ENOUGH = 2.5  # seconds for which a command must have been held in all, for a test to lean on it
_MOVING = 0.3  # of a command, that the base must make of it for a test to learn anything
_ON_STRAIGHTS = 10.0  # a skid steer's wheels are judged there, so its turns must bear their errors
_WORTHWHILE = 0.05  # the least share by which a timeout must cut the error


@dataclass(frozen=True)
class FittedRobot:
    """A fitted robot is all that a calibration finds out.

    `gap` is the longest time between a sensor's messages, and `jitter` how far off their times may
    be. `corners` span the commands that the recording showed. By input, `held` has the values that
    a test may use, and `shown` the ranges that were driven at all. `slow` sensors come seldom.
    A car's `arcs` are the speeds and steering angles that were held together.
    """

    kind: RobotKind
    track: float | None
    actuators: ActuatorModel
    error_models: Mapping[SensorAxis, ErrorModel]
    corners: Float[np.ndarray, "corners inputs"]
    gap: float
    jitter: float
    transient_weight: float
    held: list[list[float]]
    shown: list[list[Range]]
    dependence: Dependence
    slow: Collection[str]
    arcs: Sequence[tuple[float, float]] = ()

    @property
    def sensors(self) -> list[str]:
        return list(dict.fromkeys(channel.sensor for channel in self.error_models))

    @property
    def main_sensor(self) -> str:
        """Returns the sensor that says what the commands do to the wheels or legs."""
        return "odometry" if "odometry" in self.sensors else "mocap"

    @property
    def outside(self) -> str:
        """Returns the sensor that gives a pose from outside the wheels, or ""."""
        return next((name for name in ("mocap", "scan") if name in self.sensors), "")

    @property
    def has_gyro(self) -> bool:
        return "imu" in self.sensors or self.dependence.gyro_heading

    @property
    def sees_motion(self) -> bool:
        """Says whether any sensor measures the robot, and does not merely repeat its commands."""
        return len(self.sensors) > 1 or not self.dependence.echoes

    @property
    def exercised(self) -> list[bool]:
        return [bool(column.any()) for column in self.corners.T]

    @property
    def skid(self) -> float | None:
        """Returns a skid steer's effective track over its true one, if that was measured."""
        seeing = self.outside or "imu"
        if not (self.track and self.kind.track and seeing in self.sensors and self.exercised[-1]):
            return None
        counted = self.error_model("wheels", TURN).gains[-1]
        return self.track / self.kind.track * counted / self.error_model(seeing, TURN).gains[-1]

    def windows(self, drives: list[Drive]) -> Windows:
        return windows_of(self.kind, drives, self.sensors, self.dependence)

    def error_model(self, sensor: str, axis: int) -> ErrorModel:
        return next(model for at, model in self.error_models.items() if at[:2] == (sensor, axis))

    def gain(self, k: int) -> float:
        """Returns the achieved speed over the commanded one, for input k."""
        return (
            self.error_model(self.main_sensor, self.kind.axes[k]).gains[k]
            if self.exercised[k]
            else 1.0
        )


def channels_of(kind: RobotKind, sensors: list[str], dependence: Dependence) -> list[SensorAxis]:
    gyros = ("imu", "odometry") if dependence.gyro_heading else ("imu",)
    return [
        SensorAxis(
            sensor,
            axis,
            kind.axes.index(axis) if axis in kind.axes and not is_check(sensor) else None,
            biased=axis == TURN and sensor in gyros,
        )
        for sensor in sensors
        for axis in ((TURN,) if gives_only_a_heading(sensor) else range(len(AXES)))
    ]


def windows_of(
    kind: RobotKind, drives: list[Drive], sensors: list[str], dependence: Dependence
) -> Windows:
    return Windows(drives, channels_of(kind, sensors, dependence))


def fitted(
    kind: RobotKind,
    track: float | None,
    drives: list[Drive],
    sensors: list[str],
    dependence: Dependence,
    like: FittedRobot | None = None,
    slow: Collection[str] = (),
) -> FittedRobot:
    """Returns the robot that best explains the drives.

    With `like`, its traits are kept and only their numbers are fitted again. The `slow` sensors
    have gaps of their own.
    """
    windows = windows_of(kind, drives, sensors, dependence)
    witnesses = _witnesses(windows, dependence, slow)
    if like is None:
        actuators = _actuators(kind, track, windows, witnesses)
    else:
        actuators = refitted(windows, like.actuators, {"half_track"}, None)
        actuators = with_levels(actuators, drives, witnesses)
    transient_weight = like.transient_weight if like else TRANSIENT_WEIGHTS[0]
    gap, jitter = _timing(drives, [name for name in sensors if name not in slow])
    weights, channels = (
        _bound_weights(kind, transient_weight),
        channels_of(kind, sensors, dependence),
    )
    actuators, found = error_models(windows, actuators, channels, jitter, weights)
    held = [_held(actuators, drives, k) for k in range(len(kind.inputs))]
    arcs = (
        [arc for arc, seconds in arcs_of(drives).items() if seconds >= _ENOUGH]
        if kind.steered
        else []
    )
    spanned = corners(drives, held, arcs)
    if arcs:
        held[1] = sorted({angle for _, angle in arcs})
    return FittedRobot(
        kind,
        track,
        actuators,
        found,
        spanned,
        gap,
        jitter,
        transient_weight,
        held,
        [shown_of(drives, k) for k in range(len(kind.inputs))],
        dependence,
        slow,
        arcs,
    )


def _witnesses(windows: Windows, dependence: Dependence, slow: Collection[str]) -> list[SensorAxis]:
    """Returns, for each input, the channel that says best what it really does to the robot."""
    order = ["wheels", "odometry", "mocap", "imu", "scan"]
    if dependence.echoes:
        order.append(order.pop(1))
    ranked = sorted(windows.channels, key=lambda c: (c.sensor in slow, order.index(c.sensor)))
    inputs = sorted({channel.input or 0 for channel in ranked})
    return [next(channel for channel in ranked if channel.input == k) for k in inputs]


def _held(actuators: ActuatorModel, drives: list[Drive], k: int) -> list[float]:
    """Returns the values of input k that were held long, less those that a dead band swallows."""
    seconds = {u: sum(h.end - h.begin for h in own) for u, own in levels_of(drives, k).items()}
    values = np.array([value for value in seconds if seconds[value] >= _ENOUGH])
    speeds = actuators.steady_speeds(np.outer(np.eye(len(actuators.inputs))[k], values))[k]
    return values[speeds / values > _MOVING].tolist()


def reweighted(robot: FittedRobot, drives: list[Drive], transient_weight: float) -> FittedRobot:
    """Returns the robot with the same errors covered under other `BoundWeights`."""
    if transient_weight == robot.transient_weight:
        return robot
    windows = robot.windows(drives)
    weights = _bound_weights(robot.kind, transient_weight)
    actuators, found = error_models(
        windows, robot.actuators, list(robot.error_models), robot.jitter, weights
    )
    return replace(
        robot, actuators=actuators, error_models=found, transient_weight=transient_weight
    )


def robot_alone(robot: FittedRobot) -> FittedRobot:
    """Returns what a fit to siblings would be if they did not differ."""
    models = robot.error_models.items()
    alike = {at: own._replace(between_robots=0 * own.between_robots) for at, own in models}
    return replace(robot, error_models=alike)


def timeout_of(robot: FittedRobot, pieces: list[Piece]) -> float:
    """Returns how long after a command the base stops by itself, if the recording shows that.

    A timeout can pass for a trait, so the likeliest ones each get a fit of their own.
    """
    kind, windows, tracks = robot.kind, {}, [drive_of(piece, math.inf).tracks for piece in pieces]
    for hold in (math.inf, *_TIMEOUTS):
        drives = [drive_of(piece, hold, own) for piece, own in zip(pieces, tracks, strict=True)]
        windows[hold] = robot.windows(drives)
    errors = {hold: error_of(own, robot.actuators) for hold, own in windows.items()}
    without = errors.pop(math.inf)
    likely = [hold for hold, error in errors.items() if 0 != error - without < 2 * _WORTHWHILE]
    found = {math.inf: without - _WORTHWHILE}
    for hold in sorted(likely, key=errors.__getitem__)[:2]:
        witnesses = _witnesses(own := windows[hold], robot.dependence, robot.slow)
        found[hold] = error_of(own, _actuators(kind, robot.track, own, witnesses))
    return min(found, key=found.__getitem__)


def _bound_weights(kind: RobotKind, transient_weight: float) -> BoundWeights:
    priors = kind.priors
    least_noise = priors.stumble / 2  # a distance has noise at both ends
    free = priors.least_angular_slip / 2, priors.least_heading_noise / 2  # the rest is margin
    return BoundWeights(
        kind.segment_seconds,
        transient_weight,
        least_noise,
        *free,
        _ON_STRAIGHTS if kind.skids else 1.0,
    )


def _actuators(
    kind: RobotKind, track: float | None, windows: Windows, witnesses: list[SensorAxis]
) -> ActuatorModel:
    half = {"half_track": (track or kind.priors.guessed_track) / 2} if kind.wheels else {}
    timed = any(np.ptp(drive.commands, axis=1).max() > 0.04 for drive in windows.drives)
    return actuator_model_of(windows, ActuatorModel(kind, half, timed), witnesses, bool(track))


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
