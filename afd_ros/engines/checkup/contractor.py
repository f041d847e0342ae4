"""Narrows each cell's parameters to those that fit a window of driving.

Between any two checkpoints, a channel's distance is the integral of its speed, give or take the
errors of increments.py. That is a linear inequality in the cell's symbols. Each one narrows the
range of every symbol in it, given the ranges of the others, and a cell is out when one cannot hold.
The lengths of straight_line.py give further inequalities of the same form.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from afd_ros.engines.checkup import increments, straight_line
from afd_ros.engines.checkup.affine import evaluate
from afd_ros.engines.checkup.inequalities import Broken, Rows, narrowed_jointly, swept
from afd_ros.engines.checkup.parameter_cells import ParameterCells, Parameters, Speed
from afd_ros.engines.checkup.signal_bounds import Signals
from afd_ros.problem.cascade import Cascade
from afd_ros.problem.model import Problem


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


class Misfits(NamedTuple):
    """Holds the spans of time over which a distance was outside what a cell allows."""

    since: Float[np.ndarray, " rows"]
    until: Float[np.ndarray, " rows"]


class Residuals(NamedTuple):
    """Holds how far each row's distance is from that of a cell's centre.

    The `slack` of a row that tells nothing is infinite, and its other entries are 0.
    """

    miss: Float[np.ndarray, " rows"]
    slack: Float[np.ndarray, " rows"]
    slopes: Float[np.ndarray, "symbols rows"]


class _Totals(NamedTuple):
    """Holds running totals since the window began, at every checkpoint of every distance.

    `breaks` counts the chords that tell nothing, and `at_end` is the error that a distance has for
    ending there. `bending` has the integrals of `straight_line`, at the marks of straight lines
    alone.
    """

    centre: Float[np.ndarray, "*cells marks"]
    slopes: Float[np.ndarray, "symbols *cells marks"]
    radius: Float[np.ndarray, "*cells marks"]
    at_end: Float[np.ndarray, "*cells marks"]
    breaks: Int[np.ndarray, "*cells marks"]
    bending: Float[np.ndarray, "integrals *cells marks_of_lines"]


@dataclass(eq=False)
class Contractor:
    """Narrows cells of parameters by the distances that the robot travelled.

    A *mark* is one distance at one checkpoint. A *row* compares two marks of a distance. The marks
    of straight lines come last, and have a position as a complex number.

    If a delayed reading reaches back before `signal_bounds`, their first block must hold there too.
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
        first, last = self._rows
        moved = self._travelled[last] - self._travelled[first]
        self._measured = np.where(first < self._first_of_lines, moved.real, abs(moved))

    def narrow(
        self,
        cell_batch: ParameterCells,
        looseness: float = 1.0,
        jointly: Sequence[Sequence[int]] = (),
    ) -> list[Parameters | Contradiction]:
        """Returns, for each cell, its narrowed parameters or a measurement that contradicts it.

        `looseness` multiplies every error, to see how far from fitting a cell is. `jointly` has, by
        cell, the parameters to narrow by sums of rows too, which is sharper and slower.
        """
        columns = iter(jointly)
        return [
            self._narrow(part, own, k, looseness, math.inf, next(columns, ()))
            for part in cell_batch.in_parts(len(self.signal_bounds.edges))
            for k, own in enumerate(self._totals(part))
        ]

    def earliest(
        self, cell_batch: ParameterCells, found: Contradiction
    ) -> tuple[Contradiction, float]:
        """Finds the earliest contradiction of the first cell, which the whole window contradicts.

        Also returns the time up to which that rests on the readings.
        """
        totals, times = self._totals(cell_batch)[0], np.unique(self._time)
        fits, fails = 0, len(times) - 1
        while fails - fits > 1:
            middle = (fits + fails) // 2
            result = self._narrow(cell_batch, totals, 0, 1.0, times[middle])
            if isinstance(result, Contradiction):
                fails, found = middle, result
            else:
                fits = middle
        return found, float(times[fails])

    def misfits(self, cell_batch: ParameterCells) -> Misfits:
        """Returns the rows that the first cell cannot fit, even one at a time."""
        first, last, measured, expected, slack, slopes = self._compared(self._totals(cell_batch)[0])
        broken = abs(measured - expected) > slack + abs(slopes).sum(0)
        return Misfits(self._time[first[broken]], self._time[last[broken]])

    def distances(
        self, cell_batch: ParameterCells
    ) -> dict[int, Float[np.ndarray, "3 checkpoints"]]:
        """Returns by output the times, the distances as measured, and those of the first cell."""
        marks = np.array([self._time, self._travelled.real, self._totals(cell_batch)[0].centre])
        outputs = self._output[: self._first_of_lines]
        return {int(k): marks[:, np.flatnonzero(outputs == k)] for k in np.unique(outputs)}

    def residuals(self, cell_batch: ParameterCells) -> Iterator[Residuals]:
        """Yields each cell's residuals, on the rows of `row_seconds`."""
        first, last = self._rows_along_axes
        parts = cell_batch.in_parts(len(self.signal_bounds.edges))
        for centre, slopes, radius, at_end, breaks, _ in chain.from_iterable(
            map(self._totals, parts)
        ):
            miss = self._measured[: len(first)] - (centre.take(last) - centre.take(first))
            slack = (radius + at_end).take(last) - (radius - at_end).take(first)
            telling = np.isfinite(miss + slack) & (slack > 0)
            if breaks.any():
                telling &= breaks.take(first) == breaks.take(last)
            rows, idle = _between(slopes, first, last), np.flatnonzero(~telling)
            miss[idle], slack[idle], rows[:, idle] = 0.0, np.inf, 0.0
            yield Residuals(miss, slack, rows)

    @property
    def row_seconds(self) -> Float[np.ndarray, " rows"]:
        """Shares each distance's time out among its rows, which overlap many times over."""
        outputs = self._output[self._rows_along_axes[1]]
        return np.ptp(self._time) / np.bincount(outputs)[outputs]

    @property
    def _rows_along_axes(self) -> Int[np.ndarray, "2 rows"]:
        return self._rows[:, : np.count_nonzero(self._rows[0] < self._first_of_lines)]

    def _totals(self, cell_batch: ParameterCells) -> list[_Totals]:
        """Returns each cell's totals. Cells of one further delay are worked out together."""
        known, blocks = cell_batch.forms_during(self.signal_bounds), len(self.signal_bounds.edges)
        seen = zip(self.cascade.channels, self.checkpoints, strict=True)
        channels = [channel for channel, each in seen if len(each.times)]
        evaluate([speed for channel in channels for speed in channel.speeds], known)
        speeds = [[cell_batch.speed(known[s], blocks - 1) for s in c.speeds] for c in channels]
        delays, group = np.unique(cell_batch.further_delay.T, axis=0, return_inverse=True)
        found = {}
        for number, (least, most) in enumerate(delays.tolist()):
            cells = np.flatnonzero(group.ravel() == number)
            own = speeds if len(delays) == 1 else [[s.of(cells) for s in each] for each in speeds]
            totals = self._delayed_totals(own, least, most, cell_batch.delay_symbol[cells])
            for k, cell in enumerate(cells.tolist()):
                found[cell] = _Totals(*(part[..., k, :] for part in totals))
        return [found[cell] for cell in range(len(cell_batch))]

    def _delayed_totals(
        self,
        by_channel: list[list[Speed]],
        least: float,
        most: float,
        symbol: Int[np.ndarray, " cells"],
    ) -> _Totals:
        """Encloses each distance as measured between two marks, by differences of running totals.

        The speed's form is integrated part by part, which keeps the symbols. The radius also sums
        each chord's error, so that it only grows. The errors at the two ends do not cancel in a
        difference, and are kept apart.

        The equations do not depend on the time, so to delay every command is to take every reading
        that much earlier. The totals are taken at the middle of the delay's range, `least` to
        `most`. The rest of the delay, which is `half` times its `symbol`, takes off the way gone in
        that time, at some speed between the least and the greatest nearby.
        """
        problem, signal_bounds = self.problem, self.signal_bounds
        jitter, half, parts, lines = problem.timing.jitter, (most - least) / 2, [], []
        bending = [np.zeros((straight_line.INTEGRALS, len(symbol), 0))]
        seen = zip(self.cascade.channels, self.checkpoints, self._by_channel, strict=True)
        for (channel, (stamps, _, ages, spoilt), displacement), speeds in zip(
            (each for each in seen if len(each[1].times)), by_channel, strict=True
        ):
            times, seconds = stamps - (least + half), np.diff(stamps)
            earliest, latest = times - ages.max(0) - jitter - half, times + jitter + half
            during = [signal_bounds.largest(s.magnitude, earliest[:-1], latest[1:]) for s in speeds]
            in_chords = increments.Errors(
                problem, channel, during, [*np.fmax(ages[:, :-1], ages[:, 1:])]
            )
            chords = in_chords.of_chord(seconds, displacement.turn, displacement.offset)
            breaks = _running(spoilt | in_chords.loses_turns(seconds))
            nearby = [signal_bounds.largest(s.magnitude, earliest, latest) for s in speeds]
            at_checkpoints = increments.Errors(problem, channel, nearby, [*ages])
            for axis, end in enumerate(at_checkpoints.at_end()):
                centre, slopes, radius, size = (
                    signal_bounds.integral(part, times) for part in speeds[axis]
                )
                rounding = increments.SUMMING_ERROR * (size + radius)
                if axis in straight_line.axes_of(problem, channel):
                    of_line = at_checkpoints.at_end_of_line() + half * (nearby[0] + nearby[1])
                    lines.append((centre, slopes, radius, of_line + rounding, breaks))
                    bending.append(straight_line.integrals(signal_bounds, speeds, axis, times))
                if half:
                    reach = abs(speeds[axis].slopes).sum(0) + speeds[axis].radius
                    down, up = (
                        signal_bounds.largest(reach + sign * speeds[axis].centre, earliest, latest)
                        for sign in (-1, 1)
                    )
                    slopes, end = slopes.copy(), end + half * (up + down) / 2
                    slopes[symbol, np.arange(len(symbol))] -= half * (up - down) / 2
                parts.append(
                    (centre, slopes, radius + _running(chords[axis]), end + rounding, breaks)
                )
        by_field = [*zip(*parts, *lines, strict=True), bending]
        return _Totals(*(np.concatenate(field, -1) for field in by_field))

    def _narrow(
        self,
        cell_batch: ParameterCells,
        totals: _Totals,
        cell: int,
        looseness: float,
        until: float,
        jointly: Sequence[int] = (),
    ) -> Parameters | Contradiction:
        """Encloses the cell's parameters that fit every row up to `until`.

        If none do, it names a row that none fits.
        """
        first, last, measured, expected, slack, slopes = self._compared(totals, looseness, until)
        miss = measured - expected
        telling = np.flatnonzero(abs(miss) + abs(slopes).sum(0) > slack)  # which NaN is not
        rows = Rows(miss[telling], slopes.take(telling, 1), slack[telling])
        found = swept(rows, np.outer([-1.0, 1.0], np.ones(cell_batch.symbols)))
        if len(jointly) and len(telling) and not isinstance(found, Broken):
            found = narrowed_jointly(rows, found, cell_batch.symbol[jointly, cell])
        if not isinstance(found, Broken):
            return cell_batch.narrowed(cell, found)
        row = telling[found.row]
        return Contradiction(
            int(self._output[last[row]]),
            *self._time[[first[row], last[row]]].tolist(),
            *(measured[row] + np.array([0.0, found.lower, found.upper])).tolist(),
        )

    def _compared(
        self, totals: _Totals, looseness: float = 1.0, until: float = math.inf
    ) -> tuple[np.ndarray, ...]:
        """Compares the rows that some of the cell may break.

        Returns each one's two marks, its distance as measured and as expected, its slack and its
        slopes.
        """
        centre, slopes, radius, at_end, breaks, bending = totals
        chosen = self._breakable(totals, looseness)
        (first, last), measured = self._rows.take(chosen, 1), self._measured.take(chosen)
        if breaks.any() or until < math.inf:
            kept = (breaks[first] == breaks[last]) & (self._time[last] <= until)
            first, last, measured = first[kept], last[kept], measured[kept]
        expected = centre.take(last) - centre.take(first)
        slack = radius.take(last) - radius.take(first) + at_end.take(first) + at_end.take(last)
        line = slice(np.count_nonzero(first < self._first_of_lines), None)
        if len(first[line]):
            begins, ends = (marks[line] - self._first_of_lines for marks in (first, last))
            sign = np.where(expected[line] < 0, -1.0, 1.0)
            slack[line] += straight_line.error(_between(bending, begins, ends), sign)
            measured = np.concatenate([measured[: line.start], sign * measured[line]])
        return first, last, measured, expected, looseness * slack, _between(slopes, first, last)

    def _breakable(self, totals: _Totals, looseness: float) -> Int[np.ndarray, " chosen"]:
        """Leaves out the rows that all of the cell fits, as most do. To drop any row is sound.

        Between two marks the slopes change by no more than their total variation. With that in
        their place, a row's test compares one number of its first mark with one of its last.
        """
        first, last = self._rows
        with np.errstate(invalid="ignore"):
            variation = _running(abs(np.diff(totals.slopes)).sum(0)[None])[0]
            excess, at_end = variation - looseness * totals.radius, looseness * totals.at_end
            miss, fits = self._travelled.real - totals.centre, first < self._first_of_lines
            for side in (excess + miss, excess - miss):
                fits &= (side - at_end).take(last) < (side + at_end).take(first)
        return np.flatnonzero(~fits)


def _between(
    totals: Float[np.ndarray, "sums marks"],
    first: Int[np.ndarray, " rows"],
    last: Int[np.ndarray, " rows"],
) -> Float[np.ndarray, "sums rows"]:
    """Subtracts running totals. Unlike indexing, `take` keeps a sum's rows side by side."""
    totals = np.ascontiguousarray(totals)
    found = totals.take(last, 1)
    found -= totals.take(first, 1)
    return found


@lru_cache(maxsize=8)  # since a log's channels and windows are often of one length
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
    return np.hstack([np.zeros((len(by_chord), 1), int), by_chord.cumsum(-1)])
