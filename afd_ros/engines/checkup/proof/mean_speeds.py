"""Encloses the mean speed in the steady part of each segment, by which modes are told apart.

A mean speed is the distance between two checkpoints over the time between their stamps. It rests on
no earlier segment's errors, and the difference of two is free of what both share, such as a bias.
Where segments are short, a mean across several of them is the sharper.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from afd_ros.engines.checkup import increments, straight_line
from afd_ros.engines.checkup.affine import evaluate
from afd_ros.engines.checkup.parameter_cells import (
    ParameterCells,
    Parameters,
    Speed,
    cut,
    milder_part,
    size_column,
    whole_family,
)
from afd_ros.engines.checkup.proof.plan_signals import Inputs, plan_signals, segments
from afd_ros.engines.checkup.signal_bounds import Signals
from afd_ros.problem.cascade import Cascade, Channel
from afd_ros.problem.model import NOMINAL, Mode, Problem, table

# How far from health the edges of a size's cells are. A cell's error grows with its width.
DISTANCES = np.round(np.r_[0.01:0.195:0.01, 0.2:0.39:0.02, 0.4:0.99:0.05, 1:2.01:0.1], 2)
_SETTLING = (0.5, 1.0, 1.5, 2.5)  # seconds of a segment to leave out; the best of them is taken
CHORD = 0.25  # seconds at least between the checkpoints that a mean's distance is summed over
_TYPICAL = 0.15  # how far from health a typical fault is
_DELAYS = np.arange(1, 11) / 10  # the same in seconds; no finer, as checkpoints are that far apart
_AFTER_A_CHANGE = 1.0  # seconds beyond the longest further delay, for the window that shows it
_COARSENESS = 0.004  # seconds


class TimeWindow(NamedTuple):
    """Runs between two checkpoints, whose stamps are up to `slack` before `begin` and `end`."""

    begin: float
    end: float
    slack: float


class Mean(NamedTuple):
    """Names the mean speed along one of a channel's distances in `window`, less that in `minus`.

    It is known by `step`. A `straight` one is of the length of the line between two positions,
    which has no sign.
    """

    channel: int
    distance: int
    window: TimeWindow
    minus: TimeWindow | None
    step: int
    straight: bool


class _Forms(NamedTuple):
    """Encloses the mean speed of every cell in every window.

    Each window's mean is centre + slopes . symbols, give or take `radius`. The symbols are in
    [-1, 1], and have the same values in every window.
    """

    centre: Float[np.ndarray, "cells windows"]
    slopes: Float[np.ndarray, "symbols cells windows"]
    radius: Float[np.ndarray, "cells windows"]


@dataclass(frozen=True, eq=False)
class Means:
    """Holds the means, and in `ranges` what each can measure for a robot that is in each cell."""

    means: list[Mean]
    ranges: Float[np.ndarray, "2 cells means"]

    def apart(
        self, mine: Int[np.ndarray, " mine"], theirs: Int[np.ndarray, " theirs"]
    ) -> Float[np.ndarray, "mine theirs means"]:
        """Returns the gaps between two sets of cells. A positive one separates them."""
        (low, high), (other_low, other_high) = self.ranges[:, mine, None], self.ranges[:, theirs]
        return np.maximum(low - other_high, other_low - high)

    def told_apart(self) -> Bool[np.ndarray, "cells cells"]:
        """Says which cells some mean separates."""
        above = np.zeros((self.ranges.shape[1],) * 2, bool)
        for low, high in np.ascontiguousarray(self.ranges.transpose(2, 0, 1)):
            above |= low[:, None] > high
        return above | above.T


def cells_of(problem: Problem, mode: Mode, box: Parameters | None = None) -> list[Parameters]:
    box = table(mode.parameters.values()) if box is None else box
    if (column := size_column(problem, mode)) is None:
        return [box]
    name, (low, high) = list(problem.modes[NOMINAL].parameters.items())[column]
    distances = _DELAYS if name == problem.further_delay else DISTANCES
    return cut(box, column, np.round(np.concatenate([low - distances, high + distances]), 12))


def cell_batch_of(
    problem: Problem, cells: Mapping[str, Sequence[Parameters]]
) -> tuple[ParameterCells, dict[str, Int[np.ndarray, " cells"]]]:
    """Returns the cells, and which of them are each mode's.

    They end with a typical one for every mode, by which windows are chosen: the choice must not
    depend on the cells that are asked about.
    """
    listed = [(problem.mode(name), box) for name, boxes in cells.items() for box in boxes]
    owner = np.repeat(list(cells), [len(boxes) for boxes in cells.values()])
    listed += [(mode, _typical(problem, mode)) for mode in problem.modes.values()]
    return ParameterCells.of(problem, listed), {
        name: np.flatnonzero(owner == name) for name in cells
    }


class CellIndices(NamedTuple):
    """Holds the cells of a mode's `listed` sizes, and those of its `mild` ones."""

    listed: Int[np.ndarray, " listed"]
    mild: Int[np.ndarray, " mild"]


def family_cell_batch(problem: Problem) -> tuple[ParameterCells, dict[str, CellIndices]]:
    """Returns the cells by which a plan's promise is both proved and kept."""
    listed = {name: cells_of(problem, mode) for name, mode in problem.modes.items()}
    cells = {}
    for name, mode in problem.modes.items():
        milder = milder_part(problem, mode)
        cells[name] = listed[name] + ([] if milder is None else cells_of(problem, mode, milder))
    cell_batch, own = cell_batch_of(problem, cells)
    return cell_batch, {
        name: CellIndices(*np.split(own[name], [len(listed[name])])) for name in own
    }


def _typical(problem: Problem, mode: Mode) -> Parameters:
    box = whole_family(problem, mode)
    if mode.and_milder and (column := size_column(problem, mode)) is not None:
        low, high = table(problem.modes[NOMINAL].parameters.values())[:, column]
        towards = np.sign(box[:, column].mean() - (low + high) / 2)
        box[:, column] = np.clip(
            (high if towards > 0 else low) + _TYPICAL * towards, *box[:, column]
        )
    return box


def means_of(
    problem: Problem, cascade: Cascade, inputs: Inputs, cell_batch: ParameterCells
) -> Means:
    """Encloses, for each cell, the means that a robot in it can show under `inputs`.

    The claim rests on `_mean_speeds` and `_differences`. Which windows are compared only affects
    how much is told apart. The means are in order of the step by which they are known.
    """
    choices = [_windows(problem, channel, inputs) for channel in cascade.channels]
    spanning = [_across_segments(own) | _across_changes(problem, inputs, own) for own in choices]
    offered = {window for own in choices for in_segment in own.values() for window in in_segment}
    offered.update(*spanning)
    cuts = np.array([t for w in offered for end in (w.begin, w.end) for t in (end, end - w.slack)])
    signal_bounds = plan_signals(problem, cascade, inputs, cuts, _COARSENESS)
    windows = [
        [*itertools.chain(*own.values()), *across]
        for own, across in zip(choices, spanning, strict=True)
    ]
    parts = [
        _forms_of(part, cascade, signal_bounds, windows)
        for part in cell_batch.in_parts(len(signal_bounds.edges))
    ]
    means, ranges = list[Mean](), [np.zeros((2, len(cell_batch), 0))]
    for number, distance, straight in parts[0]:
        forms = [part[number, distance, straight] for part in parts]
        of_typical_cells = np.vstack([each.radius for each in forms])[-len(problem.modes) :]
        uncertainty = dict(zip(windows[number], np.median(of_typical_cells, 0), strict=True))
        sharpest = {
            min(own, key=uncertainty.__getitem__): step for step, own in choices[number].items()
        }
        chosen = [
            Mean(number, distance, window, minus, step, straight)
            for earlier, (window, step) in enumerate(sharpest.items())
            for minus in (None, *itertools.islice(sharpest, earlier))
        ]
        chosen += [
            Mean(number, distance, w, None, step, straight) for w, step in spanning[number].items()
        ]
        means += chosen
        ranges.append(np.hstack([_differences(each, windows[number], chosen) for each in forms]))
    order = np.argsort([mean.step for mean in means], kind="stable")
    return Means([means[k] for k in order], np.concatenate(ranges, 2)[..., order])


def _forms_of(
    cells: ParameterCells, cascade: Cascade, signal_bounds: Signals, windows: list[list[TimeWindow]]
) -> dict[tuple[int, int, bool], _Forms]:
    """Encloses the mean speeds in each channel's windows, by channel, distance and straightness."""
    known, spans, found = cells.forms_during(signal_bounds), len(signal_bounds.edges) - 1, {}
    evaluate([speed for channel in cascade.channels for speed in channel.speeds], known)
    for number, (channel, own) in enumerate(zip(cascade.channels, windows, strict=True)):
        speeds = [cells.speed(known[speed], spans) for speed in channel.speeds]
        kinds = [(distance, False) for distance in range(len(speeds))]
        kinds += [(axis, True) for axis in straight_line.axes_of(cells.problem, channel)]
        for kind in kinds if own else ():
            found[(number, *kind)] = _delayed_mean_speeds(
                cells, channel, signal_bounds, speeds, *kind, own
            )
    return found


def _differences(
    forms: _Forms, windows: list[TimeWindow], means: list[Mean]
) -> Float[np.ndarray, "2 cells means"]:
    """Encloses each of `means`. Two windows share their symbols, so slopes cancel before their
    sizes are summed. Their radii are independent, and add. What is not known may be anything."""
    # A mean on its own is its difference from one more column, of zeros.
    centre, slopes, radius = (
        np.concatenate([part, np.zeros_like(part[..., :1])], -1) for part in forms
    )
    column = {window: k for k, window in enumerate([*windows, None])}
    own, minus = [column[m.window] for m in means], [column[m.minus] for m in means]
    middle = centre[:, own] - centre[:, minus]
    by_symbols = abs(slopes[..., own] - slopes[..., minus]).sum(0)
    reach = by_symbols + radius[:, own] + radius[:, minus]
    reach = np.where(np.isnan(reach + middle), np.inf, reach)
    return np.nan_to_num(middle) + np.array([-reach, reach])


def _across_segments(by_step: dict[int, list[TimeWindow]]) -> dict[TimeWindow, int]:
    """Returns the windows from each segment's start to each later one's end, with their steps."""
    return {
        TimeWindow(earlier[0].begin, later[0].end, later[0].slack): step
        for (_, earlier), (step, later) in itertools.combinations(by_step.items(), 2)
    }


def _across_changes(
    problem: Problem, inputs: Inputs, by_step: dict[int, list[TimeWindow]]
) -> dict[TimeWindow, int]:
    """Returns short windows from each change of command, in which a further delay shows most."""
    found, longest = {}, problem.longest_further_delay
    for first, after in segments(inputs)[1:] if longest else ():
        for own in by_step.get(after - 1, [])[:1]:
            begin = first * problem.period
            for lasting in (max(longest, 3 * own.slack), longest + _AFTER_A_CHANGE):
                found[TimeWindow(begin, min(begin + lasting, own.end), own.slack)] = after - 1
    return found


def _windows(problem: Problem, channel: Channel, inputs: Inputs) -> dict[int, list[TimeWindow]]:
    """Returns the windows to choose from, by the last step of each segment that is long enough.

    Checkpoints are at most `slack` apart.
    """
    slack, jitter, found = increments.SPACING + channel.gap, problem.timing.jitter, {}
    for first, after in segments(inputs):
        end = after * problem.period - jitter
        begins = (first * problem.period + max(skip, slack) for skip in _SETTLING)
        if own := [TimeWindow(t, end, slack) for t in sorted({*begins}) if t < end - slack - 0.1]:
            found[after - 1] = own
    return found


def _delayed_mean_speeds(
    cell_batch: ParameterCells,
    channel: Channel,
    signal_bounds: Signals,
    speeds: list[Speed],
    distance: int,
    straight: bool,
    windows: list[TimeWindow],
) -> _Forms:
    """Encloses each window's measured mean speed, under each cell's further delay.

    With a delay from a to b, a reading shows what a prompt robot would have shown (a + b) / 2
    earlier, give or take (b - a) / 2. So it is that robot's reading, with as much more jitter.
    """
    problem, times = cell_batch.problem, np.array(windows).T
    forms = _mean_speeds(problem, channel, signal_bounds, speeds, distance, straight, times)
    for (soonest, latest), cells in cell_batch.by_further_delay.items():
        if latest:
            jitter = problem.timing.jitter + (latest - soonest) / 2
            blurred = replace(problem, timing=replace(problem.timing, jitter=jitter))
            own = [Speed(*(part[..., cells, :] for part in speed)) for speed in speeds]
            earlier = times - np.array([[1], [1], [0]]) * (soonest + latest) / 2
            late = _mean_speeds(blurred, channel, signal_bounds, own, distance, straight, earlier)
            for whole, part in zip(forms, late, strict=True):
                whole[..., cells, :] = part
    return forms


def _mean_speeds(
    problem: Problem,
    channel: Channel,
    signal_bounds: Signals,
    speeds: list[Speed],
    distance: int,
    straight: bool,
    windows: Float[np.ndarray, "3 windows"],
) -> _Forms:
    """Encloses each window's measured mean speed, for a robot with no further delay.

    The *core*, from `begin` until `slack` before `end`, is surely between the checkpoints. Each
    *fringe* beside it may be, and then has a share of the mean of at most slack / (core + slack).
    """
    speed, jitter = speeds[distance], problem.timing.jitter
    begin, end, slack = windows
    core = end - slack - begin

    def errors(first: np.ndarray, last: np.ndarray) -> increments.Errors:
        span = first - slack - max(channel.ages) - jitter, last + jitter
        fastest = [signal_bounds.largest(s.magnitude, *span) for s in speeds]
        return increments.Errors(problem, channel, fastest, channel.ages)

    def over_core(rates: np.ndarray) -> np.ndarray:
        return (
            signal_bounds.integral(rates, end - slack) - signal_bounds.integral(rates, begin)
        ) / core

    centre, slopes, radius = map(over_core, (speed.centre, speed.slopes, speed.radius))
    error = np.zeros_like(radius)
    for until in (begin, end):
        fringe = until - slack + 1e-9, until - 1e-9
        highest, deepest = (
            [signal_bounds.largest(sign * part, *fringe) for part in (speed.centre, speed.slopes)]
            for sign in (1, -1)
        )
        off_centre = np.maximum(highest[0] - centre, deepest[0] + centre)
        off_slopes = np.maximum(highest[1] - slopes, deepest[1] + slopes).sum(0)
        beyond_core = (
            off_centre + off_slopes + signal_bounds.largest(speed.radius, *fringe) - radius
        )
        error += np.maximum(beyond_core, 0) * slack / (core + slack)
        there = errors(until, until)
        error += (there.at_end_of_line() if straight else there.at_end()[distance]) / core
    error += (
        increments.SUMMING_ERROR
        * signal_bounds.integral(speed.magnitude + speed.radius, np.maximum(end, core))
        / core
    )

    if straight:
        sign = np.where(centre < 0, -1.0, 1.0)
        since, until = (
            straight_line.integrals(signal_bounds, speeds, distance, t)
            for t in (begin - slack, end)
        )
        error += straight_line.error(until - since, sign) / core
        return _Forms(sign * centre, sign * slopes, radius + error)

    throughout, backlash = errors(begin, end), increments.backlash(problem, channel)

    def of_chord(seconds: Any, further_turn: float = 0.0) -> np.ndarray:
        turn = throughout.most_change(seconds) + further_turn
        own = throughout.of_chord(seconds, turn, backlash)[distance]
        return np.where(throughout.loses_turns(seconds), np.inf, own)

    # Chords last from CHORD to `slack` more. Their error a second is convex in that, so it is
    # worst at an end. The last may be shorter, and its error is then below that of a full one. It
    # is also charged with the backlash, by which the directions may turn further than the robot.
    error += np.maximum(of_chord(CHORD) / CHORD, of_chord(CHORD + slack) / (CHORD + slack))
    error += of_chord(CHORD, backlash) / core
    return _Forms(centre, slopes, radius + error)
