"""Adds a witness's readings up into distances along its own axes.

Those are linear in the wheels' angles, however the wheels are wired and the sensor is mounted.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from afd_ros.inspection.driving_log import Row
from afd_ros.kinds.kind import FORWARD, TURN, RobotKind

Spans = Float[np.ndarray, "2 windows"]  # each window's beginning and end
Changes = Float[np.ndarray, "windows 3"]  # forward, sideways and turn
OVERLAP = 3  # windows that share an instant
_LONG, _SHORT = 2.1, 1.5  # seconds of a window
_COVERED = 0.9  # of the short windows' time, that the long ones must have
_HOLE, _MISSED = 0.6, 4  # seconds, and usual intervals, without a reading
_JUMP, _JUMPED = 0.1, 10  # m or rad, and long steps, by which a pose that is reset jumps


class Travel(NamedTuple):
    """`sums` has the way forward, sideways and round by each time. `holes` counts the steps until
    then of which it is not known what happened in them."""

    times: Float[np.ndarray, " readings"]
    sums: Float[np.ndarray, "readings 3"]
    holes: Int[np.ndarray, " readings"]

    def at(self, times: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape 3"]:
        return np.stack([np.interp(times, self.times, each) for each in self.sums.T], -1)

    def during(self, spans: Spans) -> Changes:
        return self.at(spans[1]) - self.at(spans[0])

    def covers(self, spans: Spans) -> Bool[np.ndarray, " windows"]:
        first = np.searchsorted(self.times, spans[0], "right") - 1
        last = np.searchsorted(self.times, spans[1], "left")
        inside = (first >= 0) & (last < len(self.times))
        return inside & (self.holes[first.clip(0)] == self.holes[np.where(inside, last, 0)])

    def windows(self) -> Spans:
        """Returns unbroken windows that begin and end with readings of its own.

        Long ones are sharper, unless holes cost too many of them.
        """
        long, short = self._windows(_LONG), self._windows(_SHORT)
        return long if _LONG * long.size >= _COVERED * _SHORT * short.size else short

    def _windows(self, seconds: float) -> Spans:
        starts = np.unique(self.times // (seconds / OVERLAP), return_index=True)[1]
        ends = np.searchsorted(self.times, self.times[starts] + seconds)
        spans = self.times[np.array([starts, ends])[:, ends < len(self.times)]]
        return spans[:, self.covers(spans)]


def arcs(
    chords: Complex[np.ndarray, " steps"], turns: Float[np.ndarray, " steps"]
) -> Float[np.ndarray, "steps 3"]:
    """Returns each step's distances, given its end as seen from its beginning."""
    along = chords * np.exp(-0.5j * turns) / np.sinc(turns / (2 * np.pi)).clip(min=0.5)
    return np.column_stack([along.real, along.imag, turns])


def travel_of(
    poses: Sequence[Row], wraps: bool = True, unsure: Bool[np.ndarray, " poses"] | None = None
) -> Travel:
    """Takes two poses or more. The steps to and from an `unsure` one are holes."""
    times, x, y, yaw = np.transpose(poses)
    yaw, intervals = np.unwrap(yaw) if wraps else yaw, np.diff(times)
    holes = intervals > max(_HOLE, _MISSED * float(np.median(intervals)))
    steps = arcs(np.diff(x + 1j * y) * np.exp(-1j * yaw[:-1]), np.diff(yaw))
    holes |= (abs(steps) > _JUMP + _JUMPED * np.quantile(abs(steps), 0.99, axis=0)).any(1)
    if unsure is not None:
        holes |= unsure[1:] | unsure[:-1]
    return _summed(times, steps, holes)


def commanded(
    commands: Sequence[Row], kind: RobotKind, end: float, limits: Float[np.ndarray, "3"]
) -> Travel:
    """A base may give up on a command that is not repeated, and cuts one beyond its `limits`. So
    those are holes."""
    rows = np.array(commands)
    times, speeds = np.append(rows[:, 0], max(end, rows[-1, 0])), np.zeros((len(rows), 3))
    speeds[:, list(kind.axes)] = rows[:, 1:]
    if kind.steered and kind.wheelbase:
        speeds[:, TURN] = speeds[:, FORWARD] * np.tan(speeds[:, TURN]) / kind.wheelbase
    holes = (speeds.any(1) & (np.diff(times) > _HOLE)) | (abs(speeds) > limits).any(1)
    return _summed(times, speeds * np.diff(times)[:, None], holes)


def _summed(
    times: Float[np.ndarray, " readings"],
    steps: Float[np.ndarray, "steps 3"],
    holes: Bool[np.ndarray, " steps"],
) -> Travel:
    return Travel(times, np.vstack([np.zeros(3), steps.cumsum(0)]), np.append(0, holes.cumsum()))
