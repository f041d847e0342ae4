"""Narrows each cell's parameters to those that fit a window of driving.

Between any two checkpoints, a channel's distance is the integral of its speed, give or take the
errors of increments.py. That is a linear inequality in the cell's symbols. Each one narrows the
range of every symbol in it, given the ranges of the others, and a cell is out when one cannot hold.
The lengths of straight_line.py give further inequalities of the same form.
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
    """Holds one channel's readings at the instants that are compared.

    Each reading was stamped `ages` before its checkpoint. A chord that is `spoilt` tells nothing,
    nor does any distance across it.
    """

    times: Float[np.ndarray, " checkpoints"]
    readings: Float[np.ndarray, "checkpoints outputs"]
    ages: Float[np.ndarray, "outputs checkpoints"]
    spoilt: Bool[np.ndarray, " chords"]


class Contradiction(NamedTuple):
    """From `since` until `time`, the distance along `output` was outside what a cell allows."""

    output: int
    since: float
    time: float
    measured: float
    lower: float
    upper: float


class _Totals(NamedTuple):
    """Holds running totals since the window began, at every checkpoint of every distance.

    `breaks` counts the chords that tell nothing, and `at_end` is the error that a distance has for
    ending there. `bending` has the integrals of `straight_line`, at the marks of straight lines
    alone.
    """

    centre: Float[np.ndarray, "cells marks"]
    slopes: Float[np.ndarray, "symbols cells marks"]
    radius: Float[np.ndarray, "cells marks"]
    at_end: Float[np.ndarray, "cells marks"]
    breaks: Int[np.ndarray, "cells marks"]
    bending: Float[np.ndarray, "integrals cells marks_of_lines"]


@dataclass(eq=False)
class Contractor:
    """Narrows cells of parameters by the distances that the robot travelled.

    A *mark* is one distance at one checkpoint. A *row* compares two marks of a distance. The marks
    of straight lines come last, and have a position as a complex number.
    """

    problem: Problem
    cascade: Cascade
    signal_bounds: Signals
    checkpoints: Sequence[Checkpoints]

    def __post_init__(self) -> None:
        seen = list(zip(self.cascade.channels, self.checkpoints, strict=True))
        self._by_channel = [
            increments.travelled(self.problem, g, each.readings) for g, each in seen
        ]
        own = [
            (output, each.times, distance)
            for (channel, each), displacement in zip(seen, self._by_channel, strict=True)
            for output, distance in zip(channel.outputs, displacement.distances, strict=True)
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
        self, cell_batch: ParameterCells, looseness: float = 1.0
    ) -> list[Parameters | Contradiction]:
        """Returns, for each cell, its narrowed parameters or a measurement that contradicts it.

        `looseness` multiplies every error, to see how far from fitting a cell is.
        """
        totals = self._totals(cell_batch)
        return [
            self._narrow(cell_batch, totals, k, looseness, math.inf) for k in range(len(cell_batch))
        ]

    def earliest(
        self, cell_batch: ParameterCells, found: Contradiction
    ) -> tuple[Contradiction, float]:
        """Finds the earliest contradiction of the first cell, which the whole window contradicts.

        Also returns the time up to which that rests on the readings.
        """
        totals, times = self._totals(cell_batch), np.unique(self._time)
        fits, fails = 0, len(times) - 1
        while fails - fits > 1:
            middle = (fits + fails) // 2
            result = self._narrow(cell_batch, totals, 0, 1.0, times[middle])
            if isinstance(result, Contradiction):
                fails, found = middle, result
            else:
                fits = middle
        return found, float(times[fails])

    def _totals(self, cell_batch: ParameterCells) -> _Totals:
        """Encloses each distance as measured between two marks, by differences of running totals.

        The speed's form is integrated part by part, which keeps the symbols. The radius also sums
        each chord's error, so that it only grows. The errors at the two ends do not cancel in a
        difference, and are kept apart.
        """
        problem = self.problem
        signal_bounds = self.signal_bounds
        jitter = self.problem.timing.jitter
        known, parts, lines = cell_batch.forms_during(signal_bounds), [], []
        bending = [np.zeros((straight_line.INTEGRALS, len(cell_batch), 0))]
        for channel, (times, _, ages, spoilt), displacement in zip(
            self.cascade.channels, self.checkpoints, self._by_channel, strict=True
        ):
            if not len(times):
                continue
            speeds = [
                cell_batch.speed(f, len(signal_bounds.edges) - 1)
                for f in evaluate(channel.speeds, known)
            ]
            earliest, latest = times - ages.max(0) - jitter, times + jitter
            during = [signal_bounds.largest(s.magnitude, earliest[:-1], latest[1:]) for s in speeds]
            in_chords = increments.Errors(
                problem, channel, during, [*np.fmax(ages[:, :-1], ages[:, 1:])]
            )
            chords = in_chords.of_chord(np.diff(times), displacement.turn, displacement.offset)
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
        self, cell_batch: ParameterCells, totals: _Totals, cell: int, looseness: float, until: float
    ) -> Parameters | Contradiction:
        """Encloses the cell's parameters that fit every row up to `until`.

        If none do, it names a row that none fits. The true symbols satisfy each row, and start
        within `symbols`. A sweep removes only values that break some row whatever the others are,
        so they stay within.
        """
        centre, slopes, radius, at_end, breaks, bending = (part[..., cell, :] for part in totals)
        first, last = self._rows
        first, last = self._rows[:, (breaks[first] == breaks[last]) & (self._time[last] <= until)]
        displacement = self._travelled[last] - self._travelled[first]
        expected = centre[last] - centre[first]
        measured = displacement.real
        slack = radius[last] - radius[first] + at_end[first] + at_end[last]
        if (line := first >= self._first_of_lines).any():
            begins, ends = (marks[line] - self._first_of_lines for marks in (first, last))
            sign = np.where(expected[line] < 0, -1.0, 1.0)
            slack[line] += straight_line.error(bending[:, ends] - bending[:, begins], sign)
            measured[line] = sign * abs(displacement[line])
        miss, slack = measured - expected, looseness * slack
        slopes = slopes[:, last] - slopes[:, first]
        # Each row now says: |miss - slopes . symbols| <= slack. NaN fails every comparison.
        rows = np.flatnonzero(abs(miss) + abs(slopes).sum(0) > slack)
        symbols = np.outer([-1.0, 1.0], np.ones(cell_batch.symbols))
        for _ in range(_SWEEPS if len(rows) else 0):
            own, half = slopes[:, rows], (symbols[1] - symbols[0]) / 2
            residual = miss[rows] - symbols.mean(0) @ own
            tolerance = slack[rows] + half @ abs(own)
            if (abs(residual) > tolerance).any():
                k = int((abs(residual) / tolerance).argmax())
                row, middle = rows[k], measured[rows[k]] - residual[k]
                return Contradiction(
                    int(self._output[last[row]]),
                    *self._time[[first[row], last[row]]].tolist(),
                    *map(float, (measured[row], middle - tolerance[k], middle + tolerance[k])),
                )
            symbols = _narrowed(symbols, own, residual, tolerance)
            if (symbols[1] - symbols[0] >= 2 * half * (1 - _SETTLED)).all():
                break
        return cell_batch.narrowed(cell, symbols)


def _narrowed(
    symbols: Float[np.ndarray, "2 symbols"],
    slopes: Float[np.ndarray, "symbols rows"],
    residual: Float[np.ndarray, " rows"],
    tolerance: Float[np.ndarray, " rows"],
) -> Float[np.ndarray, "2 symbols"]:
    """Narrows each symbol's range by every row, given the ranges of the others.

    With all symbols at their most helpful, a row has `tolerance` to spare on each side, less the
    `residual` towards that side. Moving a symbol from that end uses up its slope times the
    distance.
    """
    towards = np.sign(slopes) * residual
    with np.errstate(divide="ignore", invalid="ignore"):
        above_lower, below_upper = (
            np.fmin.reduce((tolerance + sign * towards) / abs(slopes), 1) + 1e-9 for sign in (1, -1)
        )
    lower = np.fmax(symbols[0], symbols[1] - below_upper)
    upper = np.fmin(symbols[1], symbols[0] + above_lower)
    # Ends that cross leave no value. Keeping one is sound, and the next sweep names the row.
    return np.array([np.minimum(lower, upper), upper])


def _rows(checkpoints: int) -> Int[np.ndarray, "2 rows"]:
    """Pairs checkpoints at every scale, so that some pair spans most of any steady segment."""
    rows, most = [np.zeros((2, 0), int)], max(checkpoints - 1, 1)
    scales = [*(1, 2, 3, 4, 6, 8, 11, 15, 20), *np.geomspace(24, max(most, 24), 30), most]
    for apart in np.unique(np.round(scales).astype(int)):
        last = np.arange(checkpoints - 1, apart - 1, -max(1, min(apart // 6, 2), apart // 24))
        rows.append(np.array([last - apart, last]))
    return np.hstack(rows)


def _running(by_chord: np.ndarray) -> np.ndarray:
    """Returns the running totals at each checkpoint."""
    return np.pad(by_chord.cumsum(-1), ((0, 0), (1, 0)))
