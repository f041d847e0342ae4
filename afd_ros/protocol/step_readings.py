"""Checks what a caller of `Diagnosis.step` has measured, and turns it into the pruner's events."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from afd_ros.hardware.encoders import DeadReckoning
from afd_ros.hardware.gyro import Gyro
from afd_ros.hardware.lidar.scan import FIELDS, Scan, scan_of
from afd_ros.hardware.lidar.tracking import ScanTracker
from afd_ros.hardware.low_state import LegSamples
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.protocol.in_process import Reading
from afd_ros.protocol.leg_guard import SETTLING
from afd_ros.protocol.pruner_events import LegsSeen, OutputsSeen, PoseSeen, ScanSeen

_LARGEST = 1e100  # beyond it, sums and products overflow
_EARLIEST, _OLDEST = -0.5, 2.0  # seconds from a scan's stamp to the step that has it

LEG_SENSORS = "joints", "gyro", "accelerometer"
LEG_READINGS = {
    "joints": ((3, 12), "the rows q, dq and tau_est, of twelve finite numbers each"),
    "gyro": ((3,), "three finite numbers, in rad/s"),
    "accelerometer": ((3,), "three finite numbers, in m/s²"),
    "temperatures": ((12,), "twelve finite numbers, in °C"),
    "lost": ((12,), "twelve whole numbers"),
    "battery": ((), "one finite number, in percent"),
}


class Readings:
    def __init__(self, problem: Problem) -> None:
        self._legs_span = math.inf, math.inf  # the first and the last time of a Go2's joints
        self._sensors, self._outputs = problem.robot.all_sensors, problem.outputs
        self._needed = 2 * problem.outliers + 1 if problem.robot.start is None else 1
        self._counts, self._slow = (
            Counter[str](),
            {*problem.robot.slow_sensors, *problem.robot.lidars},
        )
        self._gyros = {name: Gyro() for name, s in self._sensors.items() if s.type == "imu"}
        self._wheels = {n: DeadReckoning(s.joints) for n, s in self._sensors.items() if s.joints}
        self._trackers = {name: ScanTracker(lidar) for name, lidar in problem.robot.lidars.items()}
        self._seed, self._scanned = problem.robot.lidar_seed, -math.inf

    @property
    def not_ready(self) -> str:
        """Says what must still be read before a test can start, or ""."""
        names = self._sensors or self._outputs
        lacking = [n for n in names if self._counts[n] < self._needed and n not in self._slow]
        lacking += ["joints"] * (self._legs_span[1] < self._legs_span[0] + SETTLING)
        return f"`readings` has had too little of {', '.join(lacking)}." if lacking else ""

    def events(self, time: float, stamp: int, readings: Mapping[str, Any]) -> list[Reading]:
        """Turns readings into events. If it raises `InputError`, it has used none of them.

        `time` is on the caller's clock, and `stamp` the same instant on ours.
        """
        kind, known = ("sensor", self._sensors) if self._sensors else ("output", self._outputs)
        if not isinstance(readings, Mapping):
            raise InputError(f"`readings` must be a dict by {kind} name, got {shown(readings)}.")
        if "joints" in readings and LEG_READINGS.keys().isdisjoint(known):
            samples = checked_legs(readings)
            others = {name: each for name, each in readings.items() if name not in LEG_READINGS}
            events = self.events(time, stamp, others)
            self._legs_span = min(self._legs_span[0], time), time
            return [*events, LegsSeen(stamp, samples)]
        for name in readings:
            if name not in known:
                raise InputError(f"unknown {kind} {shown(name)}. {suggestion(str(name), known)}")
        if self._sensors:
            scans = {n: checked_scan(n, readings[n], time) for n in self._trackers if n in readings}
            checked = {n: self._numbers(n, each) for n, each in readings.items() if n not in scans}
            checked |= self._checks_of(checked)
            self._counts.update(checked.keys())
            events = [self._event(name, stamp, numbers) for name, numbers in checked.items()]
            for name, (age, scan) in scans.items():
                events += self._tracked(name, stamp / 1e9 - age, scan)
            return events
        values = {name: _output(name, readings.get(name, math.nan)) for name in self._outputs}
        measured = [name for name, value in values.items() if not math.isnan(value)]
        self._counts.update(measured)
        return [OutputsSeen(stamp, list(values.values()))] if measured else []

    def _checks_of(self, readings: Mapping[str, list[float]]) -> dict[str, list[float]]:
        """Returns the angles for each check of wheels that were read on its topic."""
        angles = {
            (self._sensors[name].topic, joint.name): angle
            for name, numbers in readings.items()
            for joint, angle in zip(self._sensors[name].joints, numbers, strict=False)
        }
        return {
            name: [angles[key] for key in keys]
            for name, sensor in self._sensors.items()
            for keys in [[(sensor.topic, joint.name) for joint in sensor.joints]]
            if sensor.is_check and angles.keys() >= {*keys}
        }

    def _tracked(self, name: str, stamped: float, scan: Scan) -> list[Reading]:
        """Returns a scan's event, or none if it is no newer than the last."""
        if (middle := stamped - self._sensors[name].stamp_offset) <= self._scanned + 1e-6:
            return []
        self._scanned = middle
        return [ScanSeen(round(middle * 1e9), self._trackers[name].track(middle, scan))]

    def _event(self, name: str, stamp: int, numbers: list[float]) -> Reading:
        if (sensor := self._sensors[name]).gives_pose:
            pose = self._pose(name, stamp / 1e9, numbers)
            for tracker in self._trackers.values() if name == self._seed else ():
                tracker.odometry.add(stamp / 1e9, pose)
            return PoseSeen(name, stamp, pose)
        values = dict(zip(sensor.outputs.values(), numbers, strict=True))
        return OutputsSeen(stamp, [values.get(output, math.nan) for output in self._outputs])

    def _numbers(self, sensor: str, reading: Any) -> list[float]:
        if sensor in self._gyros:
            if not abs(rate := number(reading)) < _LARGEST:
                raise InputError(
                    f"the reading of {sensor} must be one finite number, its yaw rate, got "
                    f"{shown(reading)}. Leave out a sensor that measured nothing."
                )
            return [rate]
        if not self._sensors[sensor].gives_pose:
            keys = self._sensors[sensor].outputs
            if not isinstance(reading, Mapping) or reading.keys() != keys.keys():
                raise InputError(
                    f"the reading of {sensor} must be a dict of {', '.join(keys)}, got "
                    f"{shown(reading)}. Leave out a sensor that measured nothing."
                )
            return [_output(key, reading[key]) for key in keys]
        try:
            numbers = [] if isinstance(reading, str | bytes | Mapping) else [*map(number, reading)]
        except TypeError:
            numbers = []
        count, form = 3, "three finite numbers (x, y, yaw)"
        if joints := [joint.name for joint in self._sensors[sensor].joints]:
            count, form = len(joints), f"{len(joints)} finite angles ({', '.join(joints)})"
        if len(numbers) != count or not all(abs(value) < _LARGEST for value in numbers):
            raise InputError(
                f"the reading of {sensor} must be {form}, got "
                f"{shown(reading)}. Leave out a sensor that measured nothing."
            )
        return numbers

    def _pose(self, sensor: str, time: float, numbers: list[float]) -> Pose:
        """Returns the base's pose in the sensor's frame, from what the sensor read at `time`."""
        if sensor in self._gyros:
            return self._gyros[sensor].heading(time, numbers[0])
        if sensor in self._wheels:
            return self._wheels[sensor].pose(time, numbers)
        return Pose(*numbers).compose(self._sensors[sensor].offset.relative(Pose()))


def checked_legs(readings: Mapping[str, Any]) -> LegSamples:
    """Returns a Go2's low-level readings as one sample, at the time 0."""
    found = {}
    for name, (shape, form) in LEG_READINGS.items():
        if name not in readings and name not in LEG_SENSORS:
            continue
        try:
            found[name] = np.array(readings[name], float)
        except (KeyError, TypeError, ValueError, OverflowError):
            found[name] = np.array(math.nan)
        if found[name].shape != shape or not (abs(found[name]) < _LARGEST).all():
            raise InputError(
                f"the reading of {name} must be {form}, got {shown(readings.get(name))}. Give "
                "joints, gyro and accelerometer together, or none of them."
            )
    row = np.concatenate([[0.0], *(found[name].ravel() for name in LEG_SENSORS)])
    temperatures, lost = (
        found.get(name, np.empty(0)).tolist() for name in ("temperatures", "lost")
    )
    battery = float(found.get("battery", math.nan))
    return LegSamples(row[None], tuple(temperatures), tuple(map(int, lost)), battery)


def checked_scan(name: str, reading: Any, time: float) -> tuple[float, Scan]:
    """Returns the seconds from a scan's stamp until `time`, and the scan."""
    whole = isinstance(reading, Mapping) and reading.keys() >= {*FIELDS, "stamp"}
    if not whole or (scan := scan_of(reading)) is None:
        raise InputError(
            f"the reading of {name} must be a dict with a LaserScan's {', '.join(FIELDS)} and "
            f"stamp, for at most one turn, got {shown(reading)}."
        )
    if not _EARLIEST <= (age := time - number(reading["stamp"])) <= _OLDEST:
        raise InputError(
            f"the stamp of {name} is {shown(reading['stamp'])} at the time {time:g}. Give it in "
            "seconds, on the clock of `step`."
        )
    return age, scan


def number(value: Any) -> float:
    """Converts to a float, or to infinity if it is no number, so that it is refused too."""
    try:
        return math.inf if isinstance(value, str | bytes | bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.inf


def _output(name: str, reading: Any) -> float:
    if abs(value := number(reading)) >= _LARGEST:
        raise InputError(
            f"the reading of {name} must be one finite number, got {shown(reading)}. "
            "Leave out an output that was not measured."
        )
    return value
