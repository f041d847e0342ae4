"""Checks what a caller of `Diagnosis.step` has measured, and turns it into the pruner's events."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from afd_ros.hardware.gyro import Gyro
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.protocol.in_process import Reading
from afd_ros.protocol.pruner import OutputsSeen, PoseSeen

_LARGEST = 1e100  # beyond it, sums and products overflow


class Readings:
    def __init__(self, problem: Problem) -> None:
        self._sensors, self._outputs = problem.robot.sensors, problem.outputs
        self._needed = 2 * problem.outliers + 1 if problem.robot.start is None else 1
        self._counts, self._slow = Counter[str](), problem.robot.slow_sensors
        self._gyros = {name: Gyro() for name, s in self._sensors.items() if s.type == "imu"}

    @property
    def not_ready(self) -> str:
        """Says what must still be read before a test can start, or ""."""
        names = self._sensors or self._outputs
        lacking = [n for n in names if self._counts[n] < self._needed and n not in self._slow]
        return f"`readings` has had too little of {', '.join(lacking)}." if lacking else ""

    def events(self, stamp: int, readings: Mapping[str, Any]) -> list[Reading]:
        """Turns readings into events. If it raises `InputError`, it has used none of them."""
        kind, known = ("sensor", self._sensors) if self._sensors else ("output", self._outputs)
        if not isinstance(readings, Mapping):
            raise InputError(f"`readings` must be a dict by {kind} name, got {shown(readings)}.")
        for name in readings:
            if name not in known:
                raise InputError(f"unknown {kind} {shown(name)}. {suggestion(str(name), known)}")
        if self._sensors:
            checked = {name: self._numbers(name, reading) for name, reading in readings.items()}
            self._counts.update(checked.keys())
            return [self._event(name, stamp, numbers) for name, numbers in checked.items()]
        values = {name: _output(name, readings.get(name, math.nan)) for name in self._outputs}
        measured = [name for name, value in values.items() if not math.isnan(value)]
        self._counts.update(measured)
        return [OutputsSeen(stamp, list(values.values()))] if measured else []

    def _event(self, name: str, stamp: int, numbers: list[float]) -> Reading:
        if (sensor := self._sensors[name]).gives_pose:
            return PoseSeen(name, stamp, self._pose(name, stamp / 1e9, numbers))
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
        if len(numbers) != 3 or not all(abs(value) < _LARGEST for value in numbers):
            raise InputError(
                f"the reading of {sensor} must be three finite numbers (x, y, yaw), got "
                f"{shown(reading)}. Leave out a sensor that measured nothing."
            )
        return numbers

    def _pose(self, sensor: str, time: float, numbers: list[float]) -> Pose:
        """Returns the base's pose in the sensor's frame, from what the sensor read at `time`."""
        if sensor in self._gyros:
            return self._gyros[sensor].heading(time, numbers[0])
        return Pose(*numbers).compose(self._sensors[sensor].offset.relative(Pose()))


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
