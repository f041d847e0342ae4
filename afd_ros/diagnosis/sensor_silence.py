"""Whether the sensors were heard while the robot was told to move."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from afd_ros.engines.checkup.envelope import Envelope
from afd_ros.problem.errors import counted
from afd_ros.problem.model import Problem

UNMEASURED = "next to nothing was measured once the robot was told to move"
_SHORTEST_SILENCE = 1.0  # seconds
_MISSED = 4  # of a sensor's usual intervals, that make a silence


@dataclass
class _Sensor:
    """`driven` is how long the robot had been told to move when it was last `heard`."""

    slots: list[int]
    patience: float
    slow: bool
    first: float = math.inf
    heard: float = -math.inf
    driven: float = 0.0
    readings: int = 0
    silences: int = 0
    longest: tuple[float, float, float] = (0.0, 0.0, 0.0)  # seconds of driving, from, and until

    @property
    def limit(self) -> float:
        usual = (self.heard - self.first) / (self.readings - 1) if self.readings > 1 else 0.0
        return max(self.patience, _MISSED * usual)


class SensorSilence:
    """Keeps a few numbers for each sensor, or for each output if the file names no sensors.

    Only time under a command to move counts, since some sensors say nothing of a robot at rest.
    """

    def __init__(self, problem: Problem, absent: Collection[str] = ()) -> None:
        self._problem, self._rest = problem, problem.rest_input.tolist()
        names, sensors = list(problem.outputs), problem.robot.sensors
        usual = problem.timing.gap or problem.period
        self._sensors = {
            name: _Sensor(
                [names.index(output) for output in sensor.outputs.values()],
                max(_SHORTEST_SILENCE, _MISSED * (sensor.gap or usual)),
                bool(sensor.gap),
            )
            for name, sensor in sensors.items()
            if name not in absent
        } or {
            name: _Sensor([slot], max(_SHORTEST_SILENCE, _MISSED * usual), False)
            for slot, name in enumerate(names)
        }
        self._driven = self._watched = 0.0
        self._since = self._until = self._first = -math.inf  # of the command that is held
        self._told_to_move, self._judgeable = False, bool(problem.shown)
        self._envelope = Envelope(problem)

    def command(self, time: float, inputs: list[float]) -> None:
        self.interrupt(time)
        self._first = time if math.isinf(self._first) else self._first
        if inputs != self._rest:
            self._told_to_move, self._until = True, time + self._problem.robot.command_hold
            self._judgeable = self._judgeable or self._envelope.covers(np.array(inputs))

    def interrupt(self, time: float) -> None:
        """Nothing is known of the commands from `time` until the next."""
        self._driven, self._since, self._until = self._driven_by(time), time, time

    def pose(self, sensor: str, time: float) -> None:
        if sensor in self._sensors:
            self._hear(self._sensors[sensor], time)

    def outputs(self, time: float, values: list[float]) -> None:
        for sensor in self._sensors.values():
            if not all(math.isnan(values[slot]) for slot in sensor.slots):
                self._hear(sensor, time)

    @property
    def untested(self) -> str:
        """Says why nothing has been put to the test so far, if that is so."""
        if not self._told_to_move:
            return "the robot was never told to move"
        if not self._judgeable:
            return "every command to move went beyond the file's envelope"
        deserted = self._watched < _SHORTEST_SILENCE and {*self.silent(self._since)} == {
            *self._sensors
        }
        if deserted or self._watched <= self._problem.delay[1]:
            return UNMEASURED
        return ""

    def silent(self, now: float, at_rest_too: bool = False) -> list[str]:
        """Returns the sensors that are silent at `now`. A slow one never has to speak at rest."""
        return [
            name
            for name, sensor in self._sensors.items()
            if self._driven_by(now) - sensor.driven > sensor.limit
            or (at_rest_too and not sensor.slow and now - sensor.heard > sensor.limit)
        ]

    def notes(self, end: float) -> list[str]:
        """Returns a note on each sensor's silences that ended, and on one that did not."""
        notes, silent = [], self.silent(end)
        for name, sensor in self._sensors.items():
            if sensor.silences:
                _, begins, ends = sensor.longest
                often = f", the longest of {counted(sensor.silences, 'time')}"
                notes.append(
                    f"{name} was silent from {begins:.1f} to {ends:.1f} s while the robot was told "
                    f"to move{often * (sensor.silences > 1)}"
                )
            if name in silent:
                notes.append(
                    f"{name} was silent from {max(sensor.heard, self._first):.1f} s to the end "
                    "while the robot was told to move"
                )
        return notes

    def _driven_by(self, time: float) -> float:
        held = min(time, self._until)
        return self._driven + (held - self._since if held > self._since else 0.0)

    def _hear(self, sensor: _Sensor, time: float) -> None:
        driven = self._driven_by(time)
        if (missed := driven - sensor.driven) > sensor.patience and missed > sensor.limit:
            sensor.silences += 1
            sensor.longest = max(sensor.longest, (missed, max(sensor.heard, self._first), time))
        sensor.first, sensor.heard, sensor.driven = min(sensor.first, time), time, driven
        sensor.readings += 1
        self._watched = max(self._watched, driven)
