"""What a stretch of driving allows of each lane's parameters.

Between any two checkpoints, a gauge's distance is the integral of its speed, give or take the
errors of gauging.py. That is a linear inequality in the lane's symbols. Each one narrows the range
of every symbol in it, given the ranges of the others, and a lane is out when one cannot hold. The
lengths of straight_line.py give further inequalities of the same form.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from afd_ros.engines.checkup import increments, straight_line
from afd_ros.engines.checkup.affine import evaluate
from afd_ros.engines.checkup.parameter_cells import ParameterCells, Parameters
from afd_ros.engines.checkup.signal_bounds import Signals
from afd_ros.problem.cascade import Cascade
from afd_ros.problem.model import Problem

_SWEEPS, _SETTLED = 12, 0.03


class Checkpoints(NamedTuple):
    """One gauge's. Each reading was stamped `ages` before its checkpoint. A chord that is `spoilt`
    tells nothing, nor does any distance across it."""

    times: Float[np.ndarray, " checkpoints"]
    readings: Float[np.ndarray, "checkpoints outputs"]
    ages: Float[np.ndarray, "outputs checkpoints"]
    spoilt: Bool[np.ndarray, " chords"]


class Contradiction(NamedTuple):
    """From `since` until `time`, the distance along `output` was outside what a lane allows."""

    output: int
    since: float
    time: float
    measured: float
    lower: float
    upper: float


class _Totals(NamedTuple):
    """Since the stretch began, at every checkpoint of every distance. `breaks` counts the chords
    that tell nothing, and `at_end` is the error that a distance has for ending there. `bending` has
    the integrals of `straight_line`, at the marks of straight lines alone."""

    centre: Float[np.ndarray, "lanes marks"]
    slopes: Float[np.ndarray, "symbols lanes marks"]
    radius: Float[np.ndarray, "lanes marks"]
    at_end: Float[np.ndarray, "lanes marks"]
    breaks: Int[np.ndarray, "lanes marks"]
    bending: Float[np.ndarray, "integrals lanes marks_of_lines"]


@dataclass(eq=False)
class Contractor:
    """A *mark* is one distance at one checkpoint. A *row* compares two marks of a distance.
    The marks of straight lines come last, and have a position as a complex number."""

    problem: Problem
    cascade: Cascade
    signal_bounds: Signals
    checkpoints: Sequence[Checkpoints]

    def __post_init__(self) -> None:
        seen = list(zip(self.cascade.channels, self.checkpoints, strict=True))
        self._by_gauge = [increments.travelled(self.problem, g, each.readings) for g, each in seen]
        own = [
            (output, each.times, distance)
            for (channel, each), gone in zip(seen, self._by_gauge, strict=True)
            for output, distance in zip(channel.outputs, gone.distances, strict=True)
        ]
        self._first_of_lines = sum(len(times) for _, times, _ in own)
        own += [
            (channel.outputs[axis], each.times, each.readings[:, 0] + 1j * each.readings[:, 1])
            for channel, each in seen
            for axis in straight_line.axes_of(self.problem, channel)
        ]
        counts = [len(times) for _, times, _ in own]
        self._output = np.repeat([output for output, _, _ in own], counts)
        self._time, self._travelled = (np.concatenate([each[k] for each in own]) for k in (1, 2))
        offsets = np.cumsum([0, *counts])
        self._rows = np.hstack([_rows(n) + at for n, at in zip(counts, offsets, strict=False)])

    def narrow(
        self, lanes: ParameterCells, looseness: float = 1.0
    ) -> list[Parameters | Contradiction]:
        """By lane. `looseness` multiplies every error, to see how far from fitting a lane is."""
        totals = self._totals(lanes)
        return [self._narrow(lanes, totals, k, looseness, math.inf) for k in range(len(lanes))]

    def earliest(self, lanes: ParameterCells, found: Contradiction) -> tuple[Contradiction, float]:
        """For the first lane, which all of this contradicts: the same from as little of it as will
        do, and the time up to which that rests on it."""
        totals, times = self._totals(lanes), np.unique(self._time)
        fits, fails = 0, len(times) - 1
        while fails - fits > 1:
            middle = (fits + fails) // 2
            result = self._narrow(lanes, totals, 0, 1.0, times[middle])
            if isinstance(result, Contradiction):
                fails, found = middle, result
            else:
                fits = middle
        return found, float(times[fails])

    def _totals(self, lanes: ParameterCells) -> _Totals:
        """Encloses each distance as measured between two marks, by differences of running totals.

        The speed's form is integrated part by part, which keeps the symbols. The radius also sums
        each chord's error, so that it only grows. The errors at the two ends do not cancel in a
        difference, and are kept apart.
        """
        problem, signal_bounds, jitter = (
            self.problem,
            self.signal_bounds,
            self.problem.timing.jitter,
        )
        known, parts, lines = lanes.forms_during(signal_bounds), [], []
        bending = [np.zeros((straight_line.INTEGRALS, len(lanes), 0))]
        for channel, (times, _, ages, spoilt), gone in zip(
            self.cascade.channels, self.checkpoints, self._by_gauge, strict=True
        ):
            if not len(times):
                continue
            speeds = [
                lanes.speed(f, len(signal_bounds.edges) - 1)
                for f in evaluate(channel.speeds, known)
            ]
            earliest, latest = times - ages.max(0) - jitter, times + jitter
            during = [signal_bounds.largest(s.magnitude, earliest[:-1], latest[1:]) for s in speeds]
            in_chords = increments.Errors(
                problem, channel, during, [*np.fmax(ages[:, :-1], ages[:, 1:])]
            )
            chords = in_chords.of_chord(np.diff(times), gone.turn, gone.offset)
            breaks = _running(spoilt | in_chords.loses_turns(np.diff(times)))
            nearby = [signal_bounds.largest(s.magnitude, earliest, latest) for s in speeds]
            at_checkpoints = increments.Errors(problem, channel, nearby, [*ages])
            for axis, end in enumerate(at_checkpoints.at_end()):
                centre, slopes, radius, size = (
                    signal_bounds.integral(part, times) for part in speeds[axis]
                )
                rounding = increments.SUMMING_ERROR * (size + radius)
                parts.append(
                    (centre, slopes, radius + _running(chords[axis]), end + rounding, breaks)
                )
                if axis in straight_line.axes_of(problem, channel):
                    lines.append(
                        (centre, slopes, radius, at_checkpoints.at_end_of_line() + rounding, breaks)
                    )
                    bending.append(straight_line.integrals(signal_bounds, speeds, axis, times))
        by_field = [*zip(*parts, *lines, strict=True), bending]
        return _Totals(*(np.concatenate(field, -1) for field in by_field))

    def _narrow(
        self, lanes: ParameterCells, totals: _Totals, lane: int, looseness: float, until: float
    ) -> Parameters | Contradiction:
        """Encloses the lane's parameters that fit every row up to `until`, or names a row that none
        fits. The true symbols satisfy each row, and start within `symbols`. A sweep removes only
        values that break some row whatever the others are, so they stay within."""
        centre, slopes, radius, at_end, breaks, bending = (part[..., lane, :] for part in totals)
        first, last = self._rows
        first, last = self._rows[:, (breaks[first] == breaks[last]) & (self._time[last] <= until)]
        gone, expected = (
            self._travelled[last] - self._travelled[first],
            centre[last] - centre[first],
        )
        measured, slack = gone.real, radius[last] - radius[first] + at_end[first] + at_end[last]
        if (line := first >= self._first_of_lines).any():
            begins, ends = (marks[line] - self._first_of_lines for marks in (first, last))
            sign = np.where(expected[line] < 0, -1.0, 1.0)
            slack[line] += straight_line.error(bending[:, ends] - bending[:, begins], sign)
            measured[line] = sign * abs(gone[line])
        miss, slack = measured - expected, looseness * slack
        slopes = slopes[:, last] - slopes[:, first]
        # Each row now says: |miss - slopes . symbols| <= slack. NaN fails every comparison.
        rows = np.flatnonzero(abs(miss) + abs(slopes).sum(0) > slack)
        symbols = np.outer([-1.0, 1.0], np.ones(lanes.symbols))
        for _ in range(_SWEEPS if len(rows) else 0):
            own, half = slopes[:, rows], (symbols[1] - symbols[0]) / 2
            left_over = miss[rows] - symbols.mean(0) @ own
            room = slack[rows] + half @ abs(own)
            if (abs(left_over) > room).any():
                k = int((abs(left_over) / room).argmax())
                row, middle = rows[k], measured[rows[k]] - left_over[k]
                return Contradiction(
                    int(self._output[last[row]]),
                    *self._time[[first[row], last[row]]].tolist(),
                    *map(float, (measured[row], middle - room[k], middle + room[k])),
                )
            symbols = _narrowed(symbols, own, left_over, room)
            if (symbols[1] - symbols[0] >= 2 * half * (1 - _SETTLED)).all():
                break
        return lanes.narrowed(lane, symbols)


def _narrowed(
    symbols: Float[np.ndarray, "2 symbols"],
    slopes: Float[np.ndarray, "symbols rows"],
    left_over: Float[np.ndarray, " rows"],
    room: Float[np.ndarray, " rows"],
) -> Float[np.ndarray, "2 symbols"]:
    """A row has `room` to spare on each side, less what is `left_over` towards that side, with all
    symbols at their most helpful. Moving one from that end uses up its slope times the distance."""
    towards = np.sign(slopes) * left_over
    with np.errstate(divide="ignore", invalid="ignore"):
        above_lower, below_upper = (
            np.fmin.reduce((room + sign * towards) / abs(slopes), 1) + 1e-9 for sign in (1, -1)
        )
    lower = np.fmax(symbols[0], symbols[1] - below_upper)
    upper = np.fmin(symbols[1], symbols[0] + above_lower)
    # Ends that cross leave no value. Keeping one is sound, and the next sweep names the row.
    return np.array([np.minimum(lower, upper), upper])


def _rows(checkpoints: int) -> Int[np.ndarray, "2 rows"]:
    """Pairs at every scale of time. Some long one should span nearly all of any steady leg."""
    rows, most = [np.zeros((2, 0), int)], max(checkpoints - 1, 1)
    scales = [*(1, 2, 3, 4, 6, 8, 11, 15, 20), *np.geomspace(24, max(most, 24), 30), most]
    for apart in np.unique(np.round(scales).astype(int)):
        last = np.arange(checkpoints - 1, apart - 1, -max(1, min(apart // 6, 2), apart // 24))
        rows.append(np.array([last - apart, last]))
    return np.hstack(rows)


def _running(by_chord: np.ndarray) -> np.ndarray:
    """Totals at each checkpoint."""
    return np.pad(by_chord.cumsum(-1), ((0, 0), (1, 0)))
