"""Builds a calibrated file's equations from a kind and a fit. It knows no particular robot."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from afd_ros.calibration.actuator_model import rate_of
from afd_ros.calibration.error_bounds import ErrorModel
from afd_ros.calibration.expressions import Definitions, Term, absolute, largest
from afd_ros.calibration.fault_model import DRAGS, VEERING, FaultModel
from afd_ros.calibration.fitted_robot import FittedRobot
from afd_ros.calibration.output_bounds import BOUND_DIGITS, OutputBounds
from afd_ros.calibration.signal_faults import (
    GYRO_BIAS,
    GYRO_SCALE,
    LATE,
    MOTION,
    OUTSIDE_SCALES,
    SCAN_SCALES,
)
from afd_ros.calibration.steering_faults import STEERING_DISTURBANCES, STUCK
from afd_ros.calibration.wheel_checks import is_check
from afd_ros.engines.checkup.increments import SPACING
from afd_ros.kinds.kind import AXES, FORWARD, SIDEWAYS, SPEEDS, TURN, Fault, Site
from afd_ros.problem.catalogue import FAMILIES
from afd_ros.problem.expression import ONE, ZERO, Expr, apply, number, variable
from afd_ros.problem.model import Range

BODY, ODOMETRY, WHEELS, IMU = "body", "odo", "wheels", "imu"
_COUNTED = ODOMETRY, WHEELS  # the views that encoders give
_ECHOED, _FUSED, _RESET = variable("echoed"), variable("fused"), variable("in_settings")


def state_name(view: str, axis: int) -> str:
    return ("px", "py", "phi")[axis] if view == BODY else f"{view}_{('x', 'y', 'phi')[axis]}"


class Equations:
    """These are the equations of a robot that may have any of the `faults`.

    Each *view* is a set of speeds with a slip of its own: the body's true motion, the odometry and
    the wheels where those can differ from it, and the IMU. `views` has each one's sensor, by axis.
    An outside pose shows the body's speeds, but for its scale. Each check of the wheels against
    each other is a view too, with a rate of turn alone.
    """

    def __init__(self, robot: FittedRobot, margin: float, faults: Sequence[Fault]) -> None:
        self._robot, self._margin, self._kind = robot, margin, robot.kind
        self._priors, sensors = robot.kind.priors, robot.sensors
        counting = "wheels" if "wheels" in sensors and robot.dependence.echoes else None
        outside = robot.outside or counting or robot.main_sensor
        turning = "imu" if "imu" in sensors and not robot.outside else outside
        self.views = {BODY: {FORWARD: outside, SIDEWAYS: outside, TURN: turning}}
        miscounts = any(fault.acts_on is Site.GROUND for fault in faults)
        if "odometry" in sensors and (miscounts or len(sensors) > 1 or any(robot.dependence)):
            self.views[ODOMETRY] = dict.fromkeys(range(len(AXES)), "odometry")
        if "wheels" in sensors:
            self.views[WHEELS] = dict.fromkeys(range(len(AXES)), "wheels")
        if "imu" in sensors:
            self.views[IMU] = {TURN: "imu"}
        self._checks = [*filter(is_check, sensors)]
        self.views |= {name: {TURN: name} for name in self._checks}

        self.definitions = sheet = Definitions(robot.kind.source)
        self.outputs = OutputBounds(robot, margin, sheet)
        sheet.heading = "What the base makes of its commands."
        self._actuation = robot.actuators.actuation(sheet, self._top_speed())
        sheet.heading = "What the faults make of that."
        self._faults = FaultModel(sheet, robot, self._actuation, faults)
        sheet.heading = "Speeds along the robot's own axes, each with what may be unexplained."
        self.dynamics: dict[str, Expr] = {}
        speeds = {
            view: [self._mismatch(view)] if is_check(view) else self._speeds(view)
            for view in self.views
        }
        if robot.outside and len(sensors) > 1:
            (vx, vy, wz), scale = speeds[BODY], OUTSIDE_SCALES[robot.outside]
            speeds[robot.outside] = [scale * vx, scale * vy, wz]
        for view, own in speeds.items():
            self.dynamics |= _rates(view, own)
        self.responses = self._actuation.responses
        self.dynamics |= {x: rate_of(sheet, x, own) for x, own in self.responses.items()}
        sizes = [fault.family.size for fault in faults]
        sizes += [size.name for size in (GYRO_SCALE, OUTSIDE_SCALES["mocap"], LATE, MOTION)]
        unknowns = [*sizes, *self.parameters(), *self.disturbances()]
        sheet.claim([*self._kind.inputs, *self.dynamics, *unknowns])

    def state_read(self, sensor: str, axis: int) -> str:
        """Returns the state that a sensor reads."""
        state = state_name(ODOMETRY if sensor == "odometry" else sensor, axis)
        return state if state in self.dynamics else state_name(BODY, axis)

    def parameters(self) -> dict[str, Range]:
        """Returns the ranges of what is unknown about a healthy robot."""
        robot, priors, found = self._robot, self._priors, {}
        for view, sensors in self.views.items():
            for axis in self._kind.axes if FORWARD in sensors else ():
                model, k = robot.error_model(sensors[axis], axis), self._kind.axes.index(axis)
                spread = math.hypot(priors.gain_allowance, model.spread)
                spread += model.between_robots[k] / abs(model.gains[k] or 1.0)
                found[f"{view}_{SPEEDS[axis]}_gain"] = 1 - spread, 1 + spread
        if priors.uneven_drag:
            found |= {DRAGS[axis].name: (-1.0, 1.0) for axis in self._kind.axes[1:]}
        if self._kind.skids:
            (low, high), (least, most) = found[turning := f"{BODY}_wz_gain"], self._on_other_floors
            found |= {turning: (low * least, high * most), VEERING.name: (1.0, priors.least_skid)}
        if robot.has_gyro:
            found[GYRO_BIAS.name] = -self._most_bias, self._most_bias
        if robot.outside == "scan":
            found[OUTSIDE_SCALES["scan"].name] = SCAN_SCALES
        if self._kind.wheels and robot.track is None:
            found["track"] = priors.least_track, priors.most_track
            found["per_track"] = 1 / priors.most_track, 1 / priors.least_track
        return found

    def disturbances(self) -> dict[str, Range]:
        """Returns the slips, and how far the odometry repeats the commands or the IMU.

        Those two are anything from not at all to wholly. The file then stays true if a filter mixes
        its sources, and once the owner has changed the setting.

        A wrong track or radius may be in the controller's settings and not in the robot. The wheels
        are then driven further, which their angles show and the odometry does not.
        """
        slips = (f"{view}_{SPEEDS[axis]}_slip" for view, own in self.views.items() for axis in own)
        echoes, fused = self._robot.dependence
        shares = [_ECHOED.name] * echoes + [_FUSED.name] * (fused and IMU in self.views)
        shares += [_RESET.name] * (WHEELS in self.views)
        found = dict.fromkeys(slips, (-1.0, 1.0)) | dict.fromkeys(shares, (0.0, 1.0))
        return found | (STEERING_DISTURBANCES if self._kind.steered else {})

    @property
    def _on_other_floors(self) -> Range:
        """Bounds a skid steer's turning on any floor, over that in the recording."""
        priors, skid = self._priors, self._robot.skid
        change = 1 + priors.floor_change
        lowest, highest = (skid, skid) if skid else (priors.least_skid, priors.most_skid)
        return min(lowest / priors.most_skid, 1 / change), max(highest / priors.least_skid, change)

    @property
    def _most_bias(self) -> float:
        gyro = "imu" if IMU in self.views else "odometry"
        model = self._robot.error_model(gyro, TURN)
        return abs(model.bias) + max(self._priors.gyro_bias, model.between_robots[-1])

    def _top_speed(self) -> Expr:
        actuators, sheet = self._robot.actuators, self.definitions
        if not self._kind.wheels:
            return ZERO
        if math.isfinite(actuators.top):
            return sheet.define("top", sheet.number(actuators.top), "a wheel's top speed")
        seen = actuators.pace(actuators.goals(self._robot.corners.T)).max()
        note = "a wheel's fastest in the recording, which showed no limit"
        return sheet.define("top", sheet.number(seen), note)

    def _speeds(self, view: str) -> list[Expr]:
        define, speeds, faults = self.definitions.define, [], self._faults
        echoes, gyro_heading = self._robot.dependence if view == ODOMETRY else (False, False)
        for axis, sensor in self.views[view].items():
            model, name = self._robot.error_model(sensor, axis), f"{view}_{SPEEDS[axis]}"
            by_gyro = view == IMU or (gyro_heading and axis == TURN)
            counted = view in _COUNTED and not by_gyro
            sources = faults.own if view in _COUNTED else faults.ground
            if echoes:
                sources = [*map(_towards, sources, faults.asked, [_ECHOED] * len(sources))]
            if view == WHEELS:
                sources = [
                    source * _towards(ONE, scale, _RESET)
                    for source, scale in zip(sources, faults.ground_scales, strict=True)
                ]
            speed = self._speed(model, view, axis, sources)
            bound = self._error_bound(model, view, axis, counted)
            if by_gyro:
                read = GYRO_SCALE * self._speed(model, BODY, axis, faults.ground) + GYRO_BIAS
                fused = view == ODOMETRY and IMU in self.views
                speed = _towards(speed, read, _FUSED) if fused else read
                bound = self._scaled_by_gyro(bound, sensor)
            error = variable(f"{name}_slip") * define(f"{name}_error_bound", bound)
            speeds.append(define(name, speed + error))
        return speeds

    def _mismatch(self, check: str) -> Expr:
        """Returns the rate at which the headings by two sets of wheels drift apart."""
        sheet, margin, actuation = self.definitions, self._margin, self._actuation
        model, severity = self._robot.error_model(check, TURN), self._faults.severity
        per_track, k = 1 / (2 * self._robot.actuators.lever), self._checks.index(check)
        gains = (model.gains[j] / self._robot.gain(j) for j in range(len(model.gains)))
        rate = sheet.total(
            [(per_track, self._faults.mismatches[k]), *zip(gains, self._faults.own, strict=True)]
        )
        per_wheel = per_track * abs(self._kind.checks[k]).sum()
        least = self._priors.least_slip_share * self._reach * per_wheel
        with_speed = np.maximum(margin * model.with_speed, least) + model.between_robots[:-1]
        limited = math.isfinite(self._robot.actuators.top)
        terms: list[Term] = [
            (max(margin * model.slip, self._priors.least_angular_slip),),
            *zip(with_speed, map(absolute, actuation.levels), strict=True),
            *zip(margin * model.transient_error, actuation.changes, strict=True),
            (margin * model.with_excess if limited else per_wheel, actuation.excess),
            (margin * model.with_mixing, actuation.mixing),
            (per_wheel, severity.straying),
            (per_track, severity.dragging),
        ]
        # A dragged wheel has lost far more torque than speed, which shows whenever speeds change.
        shares = per_wheel * self._reach * self._priors.own_axis_transient
        weak = sheet.total(zip(shares, actuation.changes, strict=True), BOUND_DIGITS)
        bound = sheet.total(terms, BOUND_DIGITS) + severity.weakness * weak
        error = variable(f"{check}_wz_slip") * sheet.define(f"{check}_error_bound", bound)
        return sheet.define(f"{check}_wz", rate + error)

    def _scaled_by_gyro(self, bound: Expr, sensor: str) -> Expr:
        """Returns the error of a gyro's rate, which a large scale stretches too.

        One in degrees also stretches its bias, its noise and its wander, whose bounds are fixed. So
        slip takes the noise of the shortest distance that is judged, and any change of command.
        """
        noise, changes = 2 * self.outputs.noise(sensor, TURN) / SPACING, self._actuation.changes
        unsettled = zip(self._per_actuator(TURN) * self._reach, changes, strict=True)
        stretched = self.definitions.total([(self._most_bias + noise,), *unsettled], BOUND_DIGITS)
        beyond = largest(ZERO, GYRO_SCALE - number(FAMILIES["gyro_scale"].sizes[1]))
        return largest(ONE, GYRO_SCALE) * bound + beyond * stretched

    def _speed(self, model: ErrorModel, view: str, axis: int, sources: list[Expr]) -> Expr:
        robot, axes, terms = self._robot, self._kind.axes, list[Term]()
        for k, (own, source) in enumerate(zip(axes, sources, strict=True)):
            gain = model.gains[k] / robot.gain(k) if robot.exercised[k] else float(own == axis)
            terms.append((gain, source))
            if own == axis:
                terms.append((model.asymmetry / robot.gain(k), self._actuation.size_of(k, source)))
        trailing = self._actuation.in_the_play(sources[0])[0]
        terms.append((model.play / robot.gain(0), ONE - STUCK, trailing))
        if axis not in axes:
            return self.definitions.total(terms)
        if axis != TURN:  # stalls only ever lose speed, so half their cost is taken off here
            level = self._actuation.levels[axes.index(axis)]
            terms.append((-self._priors.stalling, self._faults.severity.crawling, level))
        elif view not in _COUNTED:  # likewise, leaning only ever gains
            terms.append(
                (self._scrub / 2, self._faults.severity.leaning, self._actuation.levels[-1])
            )
        shared = variable(f"{BODY if view == IMU else view}_{SPEEDS[axis]}_gain")
        return shared * self.definitions.total(terms)

    def _error_bound(self, model: ErrorModel, view: str, axis: int, counted: bool) -> Expr:
        """Returns how far a speed may be from `_speed`. No wrong scale shows in a `counted` one."""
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
        # Among siblings, a view's gain holds how its own axis differs. A gyro has no gain of its
        # own, and needs none if it is what the body's was fitted to.
        covered = view != IMU or self.views[BODY][TURN] == "imu"
        between = model.between_robots[:-1] * ~(np.equal(self._kind.axes, axis) & covered)
        stretched = ONE if counted else ONE + severity.stretch
        terms += [(own, stretched, level) for own, level in zip(between, levels, strict=True)]
        loose = actuation.in_the_play(actuation.levels[0])[1]
        terms.append((margin * abs(model.play), ONE + severity.stretch, loose))
        at_fault = severity.dragging if counted else severity.slipping
        terms.append((self._per_one_actuator(axis), at_fault))
        if self._kind.steered and axis != FORWARD:
            # The speed's own errors now turn it otherwise too.
            transient = self._robot.error_model(self.views[BODY][FORWARD], FORWARD).transient_error[
                0
            ]
            arm = 1.0 if axis == TURN else self._robot.actuators.lever
            terms.append((arm * priors.steering_straying, severity.missteering, levels[0]))
            terms.append((arm * margin * transient, severity.missteering, actuation.changes[0]))
        if driven and not counted:
            terms += self._scaled_transient_errors(axis)
        if axis == TURN and not counted:
            terms.append((self._scrub / 2, severity.leaning, levels[-1]))
        if driven and axis != TURN:
            terms.append((priors.stalling, severity.crawling, levels[self._kind.axes.index(axis)]))
        # A weak part speeds up and slows down differently, and a wheel's does on every axis.
        own = np.equal(self._kind.axes, axis)
        shares = driven * np.where(own, priors.own_axis_transient, priors.cross_axis_transient)
        weak = zip(per_actuator * self._reach * shares, actuation.changes, strict=True)
        total = self.definitions.total
        return total(terms, BOUND_DIGITS) + severity.weakness * total(weak, BOUND_DIGITS)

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
            # A car's odometry may take the steering to follow at once, which the body does not.
            sensor = self.views[BODY][own] if kind.steered else robot.main_sensor
            error = self._margin * robot.error_model(sensor, own).transient_error[k]
            if own == axis:
                terms.append((error, severity.stretch, change))
                continue
            coupling = abs(kind.inverse[row] * kind.matrix[:, k]).max()
            share = self._priors.carried_transient * coupling * self._levers[k] / self._levers[row]
            terms.append((share * error, severity.unevenness, change))
        return terms

    @cached_property
    def _scrub(self) -> float:
        """Returns the share of a turn that the tyres lose, by scrubbing across their width.

        A robot that leans stands on its tyres' edges, and may lose none of that.
        """
        robot = self._robot
        if not robot.exercised[-1]:
            return 0.0
        if self._kind.skids:
            return self._priors.most_skid / self._priors.least_skid - 1
        counting = {"wheels"} if robot.dependence.gyro_heading else {"wheels", "odometry"}
        gains = {sensor: robot.error_model(sensor, TURN).gains[-1] for sensor in robot.sensors}
        counted = max((gains[sensor] for sensor in counting & gains.keys()), default=1.0)
        lost = 1 - gains[self.views[BODY][TURN]] / counted
        return float(np.clip(lost, 0, self._priors.tyre_width))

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

    def _per_one_actuator(self, axis: int) -> float:
        """Returns the same if only one is off. A skid steer slides sideways as far as forward."""
        k = self._kind.axes.index(axis) if axis in self._kind.axes else 0
        return float(abs(self._kind.inverse[k]).max() / self._levers[k])

    def _pivot_track(self, view: str, axis: int) -> float:
        """Returns the track if a shift of the robot's pivot shows in this speed, and else 0."""
        shows = view == BODY and axis != TURN and axis in self._kind.axes
        return shows * 2 * self._robot.actuators.lever


def _rates(view: str, speeds: list[Expr]) -> dict[str, Expr]:
    """Returns the time derivatives of a view's states."""
    x, y, yaw = (state_name(view, axis) for axis in range(len(AXES)))
    if len(speeds) == 1:
        return {yaw: speeds[0]}
    (vx, vy, wz), cos, sin = speeds, apply("cos", variable(yaw)), apply("sin", variable(yaw))
    return {x: vx * cos - vy * sin, y: vx * sin + vy * cos, yaw: wz}


def _towards(start: Expr, end: Expr, share: Expr) -> Expr:
    return start + share * (end - start)
