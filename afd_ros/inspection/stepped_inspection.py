"""Runs a whole inspection from Python, in the caller's own control loop."""

import math
import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.step_arguments import numbers, settings_from
from afd_ros.calibration.step_recording import StepRecording
from afd_ros.inspection.analysis import inspect
from afd_ros.inspection.driving_log import DrivingLog, append
from afd_ros.inspection.settings import AFTERMATH, InspectionSettings, checked_tape, early_end
from afd_ros.inspection.verdict import InspectionVerdict
from afd_ros.planning.inspection.routine import USUAL_SECONDS, InspectionRoutine
from afd_ros.problem.errors import InputError
from afd_ros.protocol.diagnosis import Aborted, Diagnosis
from afd_ros.recordings.stream import Seen, Sent


class Inspection:
    """Drives a robot that may never have been healthy, and says what is wrong with it.

    The arguments are a `Baseline`'s. `top_speed` is the fastest that the robot could run away.
    `tape` has one straight run's length, by the odometry and by a tape.
    """

    def __init__(
        self,
        *,
        like: str | os.PathLike[str],
        sensors: Collection[str],
        radius: float,
        space: Sequence[float] | None,
        track: float | None = None,
        speed: float | None = None,
        sideways_speed: float | None = None,
        turn_rate: float | None = None,
        response: float | None = None,
        seconds: float = USUAL_SECONDS,
        wheelbase: float | None = None,
        steering: float | None = None,
        scan_mount: Sequence[float] | None = None,
        top_speed: float | None = None,
        tape: Sequence[float] | None = None,
    ) -> None:
        self._tape = None if tape is None else checked_tape(numbers("tape", tape, "two lengths", 2))
        self._settings = settings = settings_from(
            InspectionSettings,
            like,
            sensors,
            space,
            scan_mount,
            radius=radius,
            seconds=seconds,
            track=track,
            speed=speed,
            sideways_speed=sideways_speed,
            turn_rate=turn_rate,
            response=response,
            wheelbase=wheelbase,
            steering=steering,
            top_speed=top_speed,
        )
        self._problem = problem = settings.problem()
        self._recording = StepRecording(settings.as_a_baseline().problem(), sensors, settings.kind)
        self._routine = InspectionRoutine(problem, settings.assumptions, settings.seconds)
        self._test = Diagnosis(problem, _rounds=self._routine, _confined=True)
        self._ends_at = math.inf
        self._verdict: InspectionVerdict | None = None

    def step(self, time: float, readings: Mapping[str, Any]) -> Float[np.ndarray, " inputs"] | None:
        """Returns the inputs to hold from `time` on, or None once the inspection is over."""
        self._recording.measure(time, readings)
        if self._recording.elapsed >= self._ends_at:
            self._verdict = self._verdict or self._concluded()
            return None
        watched = {n: each for n, each in readings.items() if n in self._problem.robot.all_sensors}
        if (inputs := self._test.step(time, watched)) is None:
            self._ends_at = min(self._ends_at, self._recording.elapsed + AFTERMATH)
            inputs = self._problem.rest_input.copy()
        self._recording.command(inputs)
        return inputs

    def verdict(self) -> InspectionVerdict:
        if self._verdict is None:
            raise InputError("the inspection is not over. Call step until it returns None.")
        return self._verdict

    def _concluded(self) -> InspectionVerdict:
        settings, recording, ended = self._settings, self._recording, self._test.verdict()
        log = DrivingLog(scans=list(recording.scans), lidar=settings.lidar, driven=True)
        for event in recording.events:
            if isinstance(event, Sent):
                append(log.commands, event.time, *event.inputs)
            elif isinstance(event, Seen):
                append(log.poses.setdefault(event.sensor, []), event.time, *event.pose)
        for time, *angles in recording.wheels:
            for name, angle in zip(settings.kind.actuators, angles, strict=True):
                append(log.joints.setdefault(name, []), time, angle)
        reason = early_end(self._routine.ending)
        if isinstance(ended, Aborted):
            reason = f"{ended.reason}: {ended.detail}"
        return inspect(log, settings.kind, settings.radius, self._tape, reason)
