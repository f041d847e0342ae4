"""Finds how large a fault is: the range of a parameter that still fits.

The range is cut into cells, and the log is judged again with each cell as a mode of its own. The
judge never rejects the cell that holds the true value. So cells that it does reject can be shaved
off either end, and what is left still holds that value. Boxes go first, and then smoothing, which
is sharper and slower. How wide the cells are, and when to give up, only affects how much is left.

A mode's *bounds* have a column for each unknown: the states, and then the parameters. A parameter's
*row* is its place among the unknowns, counted from the end.
"""

import itertools
import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.engines.general.judge.event_log import Window
from afd_ros.engines.general.reach.box import Box
from afd_ros.engines.general.reach.set_filter import SetFilter
from afd_ros.engines.general.reach.set_filter_kernel import Events
from afd_ros.engines.general.reach.smoothing import extreme
from afd_ros.engines.general.reach.stage import Stage
from afd_ros.engines.general.reach.zonotope_heuristics import (
    hidden_states,
    judges_by_zonotopes,
    stride,
)
from afd_ros.problem.model import NOMINAL, Problem, Range
from afd_ros.problem.verdict import Sizes

_MOST_SMOOTHED = 1200  # states times checkpoints in one linear programme
_MEASURED_CHECKPOINTS = 32  # enough where every state is measured, so that boxes carry the rest
# With this many checkpoints, a range's ends are first looked for on one reading in a few strides.
_MANY_CHECKPOINTS, _THINNING = 200, 4
_LARGE_GAIN = 0.7  # a range's width over that before a pass, below which another may pay
_PASSES = 24  # over the log, for one end of a range
_PARTS = 4  # into which another parameter's range is cut
_LARGE_ERROR = 0.1  # from this `_relative_error` on, that is worth trying

Bounds = Float[np.ndarray, "2 unknowns"]
Cells = Float[np.ndarray, "2 cells"]
# Takes cells in order from one end of a range, and a sign: 1 for the lower end, -1 for the upper.
# Gives a lower bound on sign times any value in them that fits, or None if none does.
_CellJudge = Callable[[Cells, float], float | None]


class _Goal(NamedTuple):
    """Says when an end of a range is settled: once both of these are within their share of it."""

    cell: float
    last_gain: float


_BOX_GOAL, _SMOOTH_GOAL, _ONCE = _Goal(0.02, 0.02), _Goal(0.3, 0.03), _Goal(np.inf, np.inf)


def fault_sizes(
    problem: Problem, known: dict[str, Bounds], windows: list[Window], faulty_from: float
) -> Sizes:
    """Encloses the faulty parameters of each fault mode in `known`, if it is the true mode.

    Only the log from `faulty_from` on is surely of the fault.
    """
    names, modes = list(problem.modes[NOMINAL].parameters), list(problem.modes)
    listed = {mode: problem.faulty_parameters(mode) for mode in known}
    any_unsure = any(low < high for own in listed.values() for low, high in own.values())
    usable = windows if any_unsure and faulty_from < math.inf else []
    parts = [part for window in usable if (part := window.after(faulty_from))]
    sizes = Sizes()
    for mode in known:
        bounds = known[mode].copy()
        rows = {name: names.index(name) - len(names) for name in listed[mode]}
        # A parameter is constant, so what one part of the log rules out stays ruled out.
        for set_filter, events in parts:
            judge = _SizeNarrower(problem, set_filter, events, modes.index(mode), bounds)
            judge.narrow(rows.values())
        sizes[mode] = {
            name: tuple(bounds[:, row].clip(*listed[mode][name]).tolist())
            for name, row in rows.items()
        }
    return sizes


class _SizeNarrower:
    """Narrows one mode's `bounds` in place.

    It runs the pruner's own compiled code, on a batch of this mode's cells in place of the pruner's
    modes.
    """

    def __init__(
        self, problem: Problem, start: SetFilter, events: Events, mode: int, bounds: Bounds
    ) -> None:
        self._start, self._events, self._mode, self._bounds = start, events, mode, bounds
        self._batch_size = start.filter_spec.modes
        self._states = len(start.filter_spec.equations.states)
        self._smooths, self._inexact = judges_by_zonotopes(problem), False
        hidden = hidden_states(list(problem.modes.values())[mode]) or not problem.robot.sensors
        checkpoints = _MOST_SMOOTHED / self._states if hidden else _MEASURED_CHECKPOINTS
        least_stride = events.seconds.sum() / checkpoints
        typical = np.median(events.seconds[events.seconds > 0]) if least_stride else math.inf
        usual = stride(problem)
        self._finest, coarse = max(least_stride, min(usual, typical)), _THINNING * usual
        self._events_to_smooth, self._stride = events, self._finest
        long = events.seconds.sum() > _MANY_CHECKPOINTS * self._finest
        if long and coarse > _THINNING * self._finest and not problem.discrete:
            self._events_to_smooth, self._stride = events.thinned(coarse), coarse

    def narrow(self, rows: Collection[int]) -> None:
        """Narrows the ranges of the parameters in `rows`.

        If no value at all fits, a range stays as it was: the verdict does not rest on this.
        """
        for row in rows:
            self._shave(row)
        if self._smooths and self._events_to_smooth is not self._events:
            self._events_to_smooth, self._stride = self._events, self._finest
            for row in filter(self._is_unsure, rows):
                while self._narrow_both_ends(row) < _LARGE_GAIN and self._inexact:
                    pass

    def _narrow_both_ends(self, row: int) -> float:
        """Narrows a range in one pass, and returns the share of it that is left."""
        edges = np.linspace(self._bounds[0, row], self._bounds[1, row], self._batch_size + 1)
        least_of = self._smoothing(row, np.array([edges[:-1], edges[1:]]))
        members = range(self._batch_size)
        low, high = least_of(members, 1.0), least_of(members[::-1], -1.0)
        if low is None or high is None or low >= -high:
            return 1.0
        self._bounds[:, row] = low, -high
        return (-high - low) / (edges[-1] - edges[0])

    def _shave(self, row: int) -> None:
        stages = [] if self._start.filter_spec.with_zonotopes else [(self._by_boxes, _BOX_GOAL)]
        if self._smooths:
            stages.append((self._by_smoothing, _SMOOTH_GOAL))
        for judge, goal in stages:
            if self._is_unsure(row):
                found = _shaved(
                    tuple(self._bounds[:, row]), self._batch_size, goal, partial(judge, row)
                )
                if found is None:
                    return
                self._bounds[:, row] = found
        if self._inexact and self._is_unsure(row):
            self._narrow_by_parts(row)

    def _is_unsure(self, row: int) -> bool:
        return self._bounds[0, row] < self._bounds[1, row]

    def _narrow_by_parts(self, row: int) -> None:
        """Narrows again in each part of another parameter's range, if that causes large errors.

        That parameter's true value is in one of the parts, so the hull of their results holds.
        """
        whole = self._bounds.copy()
        parameters = range(self._states - whole.shape[1], 0)
        if (unsure := [k for k in parameters if self._is_unsure(k)]) == [row]:
            return
        errors = {other: self._error_in_part(row, other) for other in unsure}
        other = min(errors, key=errors.__getitem__)
        if errors[row] < _LARGE_ERROR or errors[other] > 0.7 * errors[row]:
            return
        found, judge = [], partial(self._by_smoothing, row)
        for part in itertools.pairwise(np.linspace(whole[0, other], whole[1, other], _PARTS + 1)):
            self._bounds[:, other] = part
            found.append(_shaved(tuple(whole[:, row]), self._batch_size, _ONCE, judge))
        self._bounds[:] = whole
        if fitting := [each for each in found if each]:
            self._bounds[:, row] = np.min(fitting), np.max(fitting)

    def _error_in_part(self, row: int, other: int) -> float:
        """Returns the relative error of linearising, in the middle part of both ranges."""
        whole = self._bounds.copy()
        for k in {row, other}:
            middle, width = whole[:, k].mean(), np.ptp(whole[:, k]) / _PARTS
            self._bounds[:, k] = middle - width / 2, middle + width / 2
        cells = np.repeat(self._bounds[:, [row]], self._batch_size, axis=1)
        set_filter = self._set_filter(row, cells, with_zonotopes=True)
        self._bounds[:] = whole
        return _relative_error(set_filter.run(self._events_to_smooth, keep_stages=True).stages, 0)

    def _set_filter(self, row: int, cells: Cells, with_zonotopes: bool) -> SetFilter:
        """Returns a filter like the one at the start, with a batch of this mode's cells.

        Each member has this mode's states, its parameters as narrowed so far, and that of `row` in
        its own cell.
        """
        start, filter_state = self._start, self._start.filter_state
        # A filter's state has its batch once for each number of outliers, from 0 on.
        outlier_counts = np.arange(start.filter_spec.outliers + 1)
        source = np.repeat(outlier_counts * self._batch_size + self._mode, self._batch_size)

        def copied(box: Box) -> Box:
            return Box(*(np.ascontiguousarray(side[:, source]) for side in box))

        known = np.array(copied(filter_state.known))  # by side, unknown and member
        known[:, self._states :] = self._bounds[:, self._states :, None]
        known[:, row] = np.tile(cells, len(outlier_counts))
        batch_bounds = start.batch_bounds[..., [self._mode] * self._batch_size]
        filter_spec = replace(start.filter_spec, with_zonotopes=with_zonotopes)
        set_filter = SetFilter(
            filter_spec, batch_bounds, np.ones(self._batch_size, bool), self._stride
        )
        set_filter.filter_state = set_filter.filter_state._replace(
            known=Box(*known),
            alive=filter_state.alive[source],
            recent=copied(filter_state.recent),
            earlier=copied(filter_state.earlier),
            age=filter_state.age,
            faulty_for=np.array(math.inf),  # so that a monitor takes no member for the healthy mode
        )
        return set_filter

    def _by_boxes(self, row: int, cells: Cells, sign: float) -> float | None:
        """Returns the outer end of what boxes leave of the first surviving cell: a `_CellJudge`."""
        set_filter = self._set_filter(row, cells, with_zonotopes=False)
        set_filter.run(self._events)
        for member in np.flatnonzero(set_filter.alive).tolist():
            return float((sign * set_filter.known[:, row, member]).min())
        return None

    def _by_smoothing(self, row: int, cells: Cells, sign: float) -> float | None:
        """Holds all the measurements against each cell at once, as a `_CellJudge`."""
        return self._smoothing(row, cells)(range(self._batch_size), sign)

    def _smoothing(self, row: int, cells: Cells) -> Callable[[range, float], float | None]:
        """Filters the cells, and returns a function that bounds the first of them that fits.

        If the least value that fits the measurements is beyond a cell, then none in it does.
        """
        set_filter = self._set_filter(row, cells, with_zonotopes=True)
        first = set_filter.known.swapaxes(1, 2)  # by side, member and unknown
        stages = set_filter.run(self._events_to_smooth, keep_stages=True).stages

        def least_of(members: range, sign: float) -> float | None:
            for member in (each for each in members if set_filter.alive[each]):
                self._inexact = _relative_error(stages, member) >= _LARGE_ERROR
                low, high = sorted(sign * set_filter.known[:, row, member])
                # NaN says nothing.
                least = float(np.fmax(low, extreme(first, stages, member, row, sign)))
                if least <= high:
                    return least
            return None

        return least_of


def _relative_error(stages: list[Stage], member: int) -> float:
    """Returns the worst state's error of linearising, relative to its disturbances and width."""
    errors = np.sum([stage.motion.error[member].clip(max=1e9) for stage in stages], 0)
    held_generators = np.sum([np.abs(stage.held_generators[member]).sum(1) for stage in stages], 0)
    widths = np.mean([np.ptp(stage.known[:, member], axis=0).clip(max=1e9) for stage in stages], 0)
    return float((errors / (held_generators + widths + 1e-12)).max())


def _shaved(bounds: Range, batch_size: int, goal: _Goal, judge: _CellJudge) -> Range | None:
    """Encloses every value within `bounds` that fits, or is None if none does.

    It works inwards from each end in turn. The range is mirrored after each turn, so that `low` is
    always the end in hand, and `sign` times it is the parameter's value.
    """
    (low, high), sign = bounds, 1.0
    cell_width = dict.fromkeys((1.0, -1.0), (high - low) / batch_size)  # by sign
    settled = dict.fromkeys(cell_width, False)
    for _ in range(2 * _PASSES):  # even, so that it ends unmirrored
        if not settled[sign] and low < high:
            # The cells share their edges, and so leave out no value from `low` to the last.
            width = min(cell_width[sign], (high - low) / batch_size)
            edges = np.minimum(low + width * np.arange(batch_size + 1), high)
            if width < cell_width[sign]:  # they are meant to cover it all, whatever the rounding
                edges[-1] = high
            least = judge(np.sort(sign * np.array([edges[:-1], edges[1:]]), axis=0), sign)
            if least is not None:
                gain, low, cell_width[sign] = least - low, least, width / batch_size
                left = high - low
                settled[sign] = width <= goal.cell * left and gain <= goal.last_gain * left
            elif edges[-1] < high:
                low, cell_width[sign] = float(edges[-1]), 2 * width
            else:
                return None
        low, high, sign = -high, -low, -sign
    return low, high
