"""Builds a calibrated file's equations from a kind and a fit. It knows no particular robot."""

import math
from collections.abc import Sequence

import numpy as np

from afd_ros.calibration.actuator_model import rate_of
from afd_ros.calibration.error_bounds import ErrorModel
from afd_ros.calibration.expressions import Definitions, Term, absolute
from afd_ros.calibration.fault_model import FaultModel
from afd_ros.calibration.fitted_robot import FittedRobot
from afd_ros.kinds.kind import AXES, FORWARD, SIDEWAYS, SPEEDS, TURN, Fault, Site
from afd_ros.problem.expression import ZERO, Expr, apply, variable
from afd_ros.problem.model import Range

BODY, ODOMETRY, IMU = "body", "odo", "imu"
_BOUND_DIGITS = 2


def state_name(view: str, axis: int) -> str:
    return ("px", "py", "phi")[axis] if view == BODY else f"{view}_{('x', 'y', 'phi')[axis]}"


class Equations:
    """These are the equations of a robot that may have any of the `faults`.

    Each *view* is a set of speeds with a slip of its own: the body's true motion, the odometry
    where that can differ from it, and the IMU. `views` has each one's sensor, by axis.
    """

    def __init__(self, robot: FittedRobot, margin: float, faults: Sequence[Fault]) -> None:
        self._robot, self._margin, self._kind = robot, margin, robot.kind
        self._priors, sensors = robot.kind.priors, robot.sensors
        outside = "mocap" if "mocap" in sensors else robot.main_sensor
        turning = "imu" if "imu" in sensors and outside != "mocap" else outside
        self.views = {BODY: {FORWARD: outside, SIDEWAYS: outside, TURN: turning}}
        if "odometry" in sensors and any(fault.acts_on is Site.GROUND for fault in faults):
            self.views[ODOMETRY] = dict.fromkeys(range(len(AXES)), "odometry")
        if "imu" in sensors:
            self.views[IMU] = {TURN: "imu"}

        self.definitions = sheet = Definitions(robot.kind.source)
        sheet.heading = "What the base makes of its commands."
        self._actuation = robot.actuators.actuation(sheet, self._top_speed())
        sheet.heading = "What the faults make of that."
        self._faults = FaultModel(sheet, robot, self._actuation, faults)
        sheet.heading = "Speeds along the robot's own axes, each with what may be unexplained."
        self.dynamics: dict[str, Expr] = {}
        for view in self.views:
            self.dynamics |= self._rates(view)
        self.responses = self._actuation.responses
        self.dynamics |= {x: rate_of(sheet, x, own) for x, own in self.responses.items()}
        sizes = (fault.family.size for fault in faults)
        sheet.claim([*self._kind.inputs, *sizes, *self.dynamics, *self.parameters(), *self.slips()])

    def noise(self, sensor: str, axis: int) -> float:
        """Returns an output's noise. A position's is the sensor noise that both axes show.

        Uneven stamps add to one axis alone, and are left to its wander.
        """
        priors = self._priors
        own = min(model.sensor_noise for model in self._alike(sensor, axis))
        least = priors.least_heading_noise if axis == TURN else priors.least_position_noise
        return self.definitions.number(max(self._margin * own, least), _BOUND_DIGITS).value

    def wander(self, sensor: str, axis: int) -> float:
        """Returns what the distances need beyond the noise.

        The errors of x and of y are taken together, in any direction, so each has its share of the
        larger need. A short recording may have missed a small transient, so there is some spare.
        """
        priors = self._priors
        most = priors.most_spare_heading if axis == TURN else priors.most_spare_position
        needs = [self._margin * model.noise for model in self._alike(sensor, axis)]
        share = max(n + min(priors.spare_wander * n, most) for n in needs) / math.sqrt(len(needs))
        beyond = max(share - self.noise(sensor, axis), 0.0)
        return self.definitions.number(beyond, _BOUND_DIGITS).value

    def parameters(self) -> dict[str, Range]:
        """Returns the ranges of what is unknown about a healthy robot."""
        robot, priors, found = self._robot, self._priors, {}
        for view, sensors in self.views.items():
            for k, axis in enumerate(self._kind.axes if view != IMU else ()):
                seen = robot.error_model(sensors[axis], axis).spread
                spread = math.hypot(priors.gain_allowance, seen)
                spread = spread if robot.exercised[k] else priors.unexercised_gain
                found[f"{view}_{SPEEDS[axis]}_gain"] = 1 - spread, 1 + spread
        if IMU in self.views:
            most = abs(robot.error_model("imu", TURN).bias) + priors.gyro_bias
            found["gyro_bias"] = -most, most
        if self._kind.wheels and robot.track is None:
            found["track"] = priors.least_track, priors.most_track
            found["per_track"] = 1 / priors.most_track, 1 / priors.least_track
        return found

    def slips(self) -> list[str]:
        """Returns the names of the disturbances, each of which is between -1 and 1."""
        return [f"{view}_{SPEEDS[axis]}_slip" for view, own in self.views.items() for axis in own]

    def _alike(self, sensor: str, axis: int) -> list[ErrorModel]:
        axes = (TURN,) if axis == TURN else (FORWARD, SIDEWAYS)
        return [self._robot.error_model(sensor, each) for each in axes]

    def _top_speed(self) -> Expr:
        actuators, sheet = self._robot.actuators, self.definitions
        if not self._kind.wheels:
            return ZERO
        if math.isfinite(actuators.top):
            return sheet.define("top", sheet.number(actuators.top), "a wheel's top speed")
        seen = actuators.pace(actuators.goals(self._robot.corners.T)).max()
        note = "a wheel's fastest in the recording, which showed no limit"
        return sheet.define("top", sheet.number(seen), note)

    def _rates(self, view: str) -> dict[str, Expr]:
        """Returns the time derivatives of a view's states."""
        define, speeds = self.definitions.define, []
        for axis, sensor in self.views[view].items():
            model, name = self._robot.error_model(sensor, axis), f"{view}_{SPEEDS[axis]}"
            bound = define(f"{name}_error_bound", self._error_bound(model, view, axis))
            error = variable(f"{name}_slip") * bound
            speeds.append(define(name, self._speed(model, view, axis) + error))
        x, y, yaw = (state_name(view, axis) for axis in range(len(AXES)))
        if view == IMU:
            return {yaw: speeds[0] + variable("gyro_bias")}
        (vx, vy, wz), cos, sin = speeds, apply("cos", variable(yaw)), apply("sin", variable(yaw))
        return {x: vx * cos - vy * sin, y: vx * sin + vy * cos, yaw: wz}

    def _speed(self, model: ErrorModel, view: str, axis: int) -> Expr:
        robot, axes, terms = self._robot, self._kind.axes, list[Term]()
        sources = self._faults.own if view == ODOMETRY else self._faults.ground
        for k, (own, source) in enumerate(zip(axes, sources, strict=True)):
            gain = model.gains[k] / robot.gain(k) if robot.exercised[k] else float(own == axis)
            terms.append((gain, source))
            if own == axis:
                terms.append((model.asymmetry / robot.gain(k), absolute(source)))
        if axis not in axes:
            return self.definitions.total(terms)
        if axis != TURN:  # stalls only ever lose speed, so half their cost is taken off here
            level = self._actuation.levels[axes.index(axis)]
            terms.append((-self._priors.stalling, self._faults.severity.crawling, level))
        shared = variable(f"{BODY if view == IMU else view}_{SPEEDS[axis]}_gain")
        return shared * self.definitions.total(terms)

    def _error_bound(self, model: ErrorModel, view: str, axis: int) -> Expr:
        """Returns how far a speed may be from `_speed`."""
        priors, margin, severity = self._priors, self._margin, self._faults.severity
        actuation, driven = self._actuation, axis in self._kind.axes
        levels, per_actuator = [*map(absolute, actuation.levels)], self._per_actuator(axis)
        # Where the recording showed no limit, one may begin right at its fastest.
        limited = math.isfinite(self._robot.actuators.top)
        least = priors.least_angular_slip if axis == TURN else priors.least_linear_slip
        terms: list[Term] = [
            (max(margin * model.slip, least),),
            *zip(self._with_speed(model, view, axis), levels, strict=True),
            *zip(margin * model.transient_error, actuation.changes, strict=True),
            (margin * model.with_excess if limited else per_actuator * driven, actuation.excess),
            (margin * model.with_mixing, actuation.mixing),
            (per_actuator, severity.straying),
            # Wheels of two sizes lean the robot onto its tyres' other edges, which moves its pivot.
            (priors.tyre_width * self._pivot_track(view, axis), severity.leaning, levels[-1]),
        ]
        if driven and view != ODOMETRY:
            terms += self._scaled_transient_errors(axis)
        if driven and axis != TURN:
            terms.append((priors.stalling, severity.crawling, levels[self._kind.axes.index(axis)]))
        # A weak part speeds up and slows down differently, and a wheel's does on every axis.
        own = np.equal(self._kind.axes, axis)
        shares = driven * np.where(own, priors.own_axis_transient, priors.cross_axis_transient)
        weak = zip(per_actuator * self._reach * shares, actuation.changes, strict=True)
        total = self.definitions.total
        return total(terms, _BOUND_DIGITS) + severity.weakness * total(weak, _BOUND_DIGITS)

    def _with_speed(self, model: ErrorModel, view: str, axis: int) -> np.ndarray:
        """Returns the error of an axis's speed for each unit of each input's."""
        priors, across = self._priors, np.not_equal(self._kind.axes, axis)
        least = priors.least_slip_share * self._reach * self._per_actuator(axis)
        least[-1] = max(least[-1], priors.pivot_shift * self._pivot_track(view, axis))
        if axis != TURN:
            least = np.maximum(least, priors.cross_drift * across * self._reach)
        leaks = priors.leak_change * across * abs(model.gains)
        return np.maximum(self._margin * model.with_speed, least) + leaks

    def _scaled_transient_errors(self, axis: int) -> list[Term]:
        """Returns what wrong scales add to the errors that follow a change of command.

        A large scale stretches them, and wheels of two scales turn each axis's into another's.
        """
        robot, kind, severity = self._robot, self._kind, self._faults.severity
        terms, row = list[Term](), kind.axes.index(axis)
        for k, (own, change) in enumerate(zip(kind.axes, self._actuation.changes, strict=True)):
            error = self._margin * robot.error_model(robot.main_sensor, own).transient_error[k]
            if own == axis:
                terms.append((error, severity.stretch, change))
                continue
            coupling = abs(kind.inverse[row] * kind.matrix[:, k]).max()
            share = self._priors.carried_transient * coupling * self._levers[k] / self._levers[row]
            terms.append((share * error, severity.unevenness, change))
        return terms

    @property
    def _levers(self) -> np.ndarray:
        return np.where(np.equal(self._kind.axes, TURN), self._robot.actuators.lever, 1.0)

    @property
    def _reach(self) -> np.ndarray:
        """Returns the fastest actuator's speed for a unit of each input."""
        return abs(self._kind.matrix).max(0) * self._levers

    def _per_actuator(self, axis: int) -> float:
        """Returns how far an axis's speed may be off if every actuator's is off by 1 m/s."""
        if axis not in self._kind.axes:
            return 1.0
        k = self._kind.axes.index(axis)
        return float(abs(self._kind.inverse[k]).sum() / self._levers[k])

    def _pivot_track(self, view: str, axis: int) -> float:
        """Returns the track if a shift of the robot's pivot shows in this speed, and else 0."""
        shows = view == BODY and axis != TURN and axis in self._kind.axes
        return shows * 2 * self._robot.actuators.lever
