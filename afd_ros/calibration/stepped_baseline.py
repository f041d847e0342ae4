"""Runs a whole baseline from Python, in the caller's own control loop."""

import math
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.baseline import BaselineSettings
from afd_ros.calibration.calibrate import accusations, calibrated
from afd_ros.calibration.output_file import accusation, check_space, with_self_test, write_new_file
from afd_ros.calibration.step_arguments import settings_from
from afd_ros.calibration.step_recording import StepRecording
from afd_ros.diagnosis.legs.judge import with_legs
from afd_ros.hardware.low_state import LegSamples
from afd_ros.planning.baseline.exercises import COMPLETE, USUAL_SECONDS
from afd_ros.planning.baseline.routine import BaselineRoutine
from afd_ros.planning.baseline.self_test import ATTEMPTS, SelfTest
from afd_ros.problem.errors import InputError
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.model import NOMINAL
from afd_ros.problem.verdict import Verdict
from afd_ros.protocol.diagnosis import Aborted, Diagnosis
from afd_ros.protocol.step_readings import LEG_READINGS

_MARGIN = 1.5


class Baseline:
    """Drives a healthy robot, and calibrates and tests its file, as the nodes do.

    The robot starts in the middle of a free rectangle, `space`, and faces along its length.
    With a `scan` among its sensors, `space` may be None, and the lidar then finds it.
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
    ) -> None:
        self._settings = settings = settings_from(
            BaselineSettings,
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
        )
        self._problem = problem = settings.problem()
        self._recording = StepRecording(problem, sensors, settings.kind)
        self._routine = self._rounds = BaselineRoutine(problem, settings.seconds)
        self._test = Diagnosis(problem, _rounds=self._rounds)
        self._watched = {*problem.robot.all_sensors, *LEG_READINGS}
        self._candidate, self._attempts = "", 0
        self._result: str | InputError | None = None

    def step(self, time: float, readings: Mapping[str, Any]) -> Float[np.ndarray, " inputs"] | None:
        """Returns the inputs to hold from `time` on, or None once the baseline is over."""
        self._recording.measure(time, readings)
        if self._result is not None:
            return None
        watched = {name: readings[name] for name in readings if name in self._watched}
        if (inputs := self._test.step(time, watched)) is None:
            try:
                self._result = self._after_driving()
            except InputError as error:
                self._result = error
            if self._result is not None:
                return None
            inputs = self._problem.rest_input.copy()
        self._recording.command(inputs)
        return inputs

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the calibrated file, which must be new. After an error it can be called again."""
        if self._result is None:
            raise InputError("the baseline is not over. Call step until it returns None.")
        if isinstance(self._result, InputError):
            raise InputError(f"the baseline gave no file: {self._result}")
        write_new_file(Path(path), self._result)

    def _after_driving(self) -> str | None:
        """Returns the file if it has passed its test, or None once a test of it has been begun."""
        settings, verdict = self._settings, self._test.verdict()
        if isinstance(verdict, Aborted):
            raise InputError(f"{verdict.reason}: {verdict.detail}")
        if verdict.rejections:
            raise InputError(settings.breach(verdict.rejections[0]))
        if not self._rounds.ending.startswith(COMPLETE):
            raise InputError(f"the routine ended early: {self._rounds.ending}.")
        self._recording.cut()
        reading = self._recording.reading()
        if self._attempts:
            file = parse_problem(self._candidate)
            legs = with_legs(Verdict((NOMINAL,)), file.legs, map(LegSamples, reading.legs[-1:]))
            if not (rejections := [*accusations(file, reading.used[-1:]), *legs.rejections]):
                return with_self_test(self._candidate, self._attempts)
            if self._attempts == ATTEMPTS:
                raise InputError(accusation(rejections[0]))
        room = settings.space, settings.radius
        text = calibrated(reading, "the baseline", settings.kind, _MARGIN, math.inf, *room).text
        check_space(text, settings)
        self._candidate, self._attempts = text, self._attempts + 1
        self._rounds = SelfTest(self._problem, text, self._routine.origin)
        self._rounds.prepare()
        self._test = Diagnosis(self._problem, _rounds=self._rounds)
        return None
