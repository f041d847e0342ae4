"""What tells modes apart: the mean speed in the steady part of each leg, and their differences.

A mean speed is the distance between two checkpoints over the time between their stamps. It rests
on no earlier leg's errors, and the difference of two is free of what both share, such as a bias.
Where legs are short, a mean across several of them is the sharper.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from afd_ros.planning.proof.checkup.course import Inputs, course, legs
from afd_ros.problem.chain import Chain, Gauge
from afd_ros.problem.model import NOMINAL, Mode, Problem, table
from afd_ros.travel import gauging
from afd_ros.travel.forms import evaluate
from afd_ros.travel.lanes import Lanes, Parameters, Speed, cut, size_column, whole_family
from afd_ros.travel.signals import Signals

# How far from health the edges of a size's cells are. A cell's blur grows with its width.
DISTANCES = np.round(np.r_[0.01:0.195:0.01, 0.2:0.39:0.02, 0.4:0.99:0.05, 1:2.01:0.1], 2)
_SETTLING = (0.5, 1.0, 1.5, 2.5)  # seconds of a leg to leave out; the best of them is taken
CHORD = 0.25  # seconds at least between the checkpoints that a mean's distance is summed over
_TYPICAL = 0.15  # how far from health a typical fault is
_BLUR = 0.004  # seconds


class Window(NamedTuple):
    """It runs between two checkpoints, whose stamps are up to `slack` before `begin` and `end`."""

    begin: float
    end: float
    slack: float


class Mean(NamedTuple):
    """Of one of a gauge's distances in `window`, less that in `less`. It is known by `step`."""

    gauge: int
    distance: int
    window: Window
    less: Window | None
    step: int


@dataclass(frozen=True, eq=False)
class Means:
    """`ranges` holds each mean as measured, for a robot that is in that lane."""

    means: list[Mean]
    ranges: Float[np.ndarray, "2 lanes means"]

    def apart(
        self, mine: Int[np.ndarray, " mine"], theirs: Int[np.ndarray, " theirs"]
    ) -> Float[np.ndarray, "mine theirs means"]:
        """The gaps between two sets of lanes. A positive one separates them."""
        (low, high), (other_low, other_high) = self.ranges[:, mine, None], self.ranges[:, theirs]
        return np.maximum(low - other_high, other_low - high)


def cells_of(problem: Problem, mode: Mode, box: Parameters | None = None) -> list[Parameters]:
    box = table(mode.parameters.values()) if box is None else box
    if (column := size_column(problem, mode)) is None:
        return [box]
    low, high = table(problem.modes[NOMINAL].parameters.values())[:, column]
    return cut(box, column, np.round(np.concatenate([low - DISTANCES, high + DISTANCES]), 12))


def lanes_of(
    problem: Problem, cells: Mapping[str, Sequence[Parameters]]
) -> tuple[Lanes, dict[str, Int[np.ndarray, " cells"]]]:
    """The lanes, and which of them are each mode's. They end with a typical one for every mode,
    by which windows are chosen: the choice must not depend on the cells that are asked about."""
    listed = [(problem.modes[name], box) for name, boxes in cells.items() for box in boxes]
    owner = np.repeat(list(cells), [len(boxes) for boxes in cells.values()])
    listed += [(mode, _typical(problem, mode)) for mode in problem.modes.values()]
    return Lanes.of(problem, listed), {name: np.flatnonzero(owner == name) for name in cells}


def _typical(problem: Problem, mode: Mode) -> Parameters:
    box = whole_family(problem, mode)
    if mode.and_milder and (column := size_column(problem, mode)) is not None:
        healthy = table(problem.modes[NOMINAL].parameters.values())[:, column].mean()
        towards = np.sign(box[:, column].mean() - healthy)
        box[:, column] = np.clip(healthy + _TYPICAL * towards, *box[:, column])
    return box


def means_of(problem: Problem, chain: Chain, inputs: Inputs, lanes: Lanes) -> Means:
    choices = [_windows(problem, gauge, inputs) for gauge in chain.gauges]
    windows = {w for own in choices for by_leg in own.values() for w in by_leg}
    cuts = np.array([t for w in windows for end in w[:2] for t in (end, end - w.slack)])
    told = course(problem, chain, inputs, cuts, _BLUR)
    known, means, ranges = lanes.forms_during(told), [], [np.zeros((2, len(lanes), 0))]
    for g, (gauge, by_step) in enumerate(zip(chain.gauges, choices, strict=True)):
        speeds = [lanes.speed(form, len(told.edges) - 1) for form in evaluate(gauge.speeds, known)]
        tried = [window for by_leg in by_step.values() for window in by_leg]
        across = {
            Window(earlier[0].begin, *later[0][1:]): step
            for (_, earlier), (step, later) in itertools.combinations(by_step.items(), 2)
        }
        for d in range(len(speeds) if by_step else 0):
            centre, slopes, radius = _mean_speeds(
                problem, gauge, told, speeds, d, [*tried, *across]
            )
            typical = dict(zip(tried, np.median(radius[-len(problem.modes) :], 0), strict=False))
            best = [tried.index(min(own, key=typical.__getitem__)) for own in by_step.values()]
            step_of = dict(zip(best, by_step, strict=True))
            spanning = {len(tried) + k: step for k, step in enumerate(across.values())}
            # A mean on its own is its difference from one more column, of zeros.
            pairs = [(k, less) for i, k in enumerate(best) for less in (-1, *best[:i])]
            pairs += [(k, -1) for k in spanning]
            first, second = np.array(pairs).T
            centre, slopes, radius = (
                np.concatenate([part, np.zeros_like(part[..., :1])], -1)
                for part in (centre, slopes, radius)
            )
            middle = centre[:, first] - centre[:, second]
            reach = abs(slopes[..., first] - slopes[..., second]).sum(0)
            reach = reach + radius[:, first] + radius[:, second]
            reach = np.where(np.isnan(reach + middle), np.inf, reach)
            ranges.append(np.nan_to_num(middle) + np.array([-reach, reach]))
            every, steps = [*tried, *across], step_of | spanning
            means += [
                Mean(g, d, every[k], every[less] if less >= 0 else None, steps[k])
                for k, less in pairs
            ]
    order = np.argsort([mean.step for mean in means], kind="stable")
    return Means([means[k] for k in order], np.concatenate(ranges, 2)[..., order])


def _windows(problem: Problem, gauge: Gauge, inputs: Inputs) -> dict[int, list[Window]]:
    """By the last step of each leg that is long enough. Checkpoints are at most `slack` apart."""
    slack, jitter, found = gauging.SPACING + gauge.gap, problem.timing.jitter, {}
    for first, after in legs(inputs):
        end = after * problem.period - jitter
        begins = (first * problem.period + max(skip, slack) for skip in _SETTLING)
        if own := [Window(t, end, slack) for t in sorted({*begins}) if t < end - slack - 0.1]:
            found[after - 1] = own
    return found


def _mean_speeds(
    problem: Problem,
    gauge: Gauge,
    told: Signals,
    speeds: list[Speed],
    distance: int,
    windows: list[Window],
) -> tuple[
    Float[np.ndarray, "lanes windows"],
    Float[np.ndarray, "symbols lanes windows"],
    Float[np.ndarray, "lanes windows"],
]:
    """An affine form of each window's measured mean speed.

    The *core*, from `begin` until `slack` before `end`, is surely between the checkpoints. Each
    *fringe* beside it may be, and then has a share of the mean of at most slack / (core + slack).
    """
    speed, jitter = speeds[distance], problem.timing.jitter
    begin, end, slack = np.array(windows).T
    core = end - slack - begin

    def over_core(rates: np.ndarray) -> np.ndarray:
        return (told.integral(rates, end - slack) - told.integral(rates, begin)) / core

    centre, slopes, radius = map(over_core, (speed.centre, speed.slopes, speed.radius))
    error = np.zeros_like(radius)
    for until in (begin, end):
        fringe = until - slack + 1e-9, until - 1e-9
        highest, deepest = (
            [told.largest(sign * part, *fringe) for part in (speed.centre, speed.slopes)]
            for sign in (1, -1)
        )
        off_centre = np.maximum(highest[0] - centre, deepest[0] + centre)
        off_slopes = np.maximum(highest[1] - slopes, deepest[1] + slopes).sum(0)
        beyond_core = off_centre + off_slopes + told.largest(speed.radius, *fringe) - radius
        error += np.maximum(beyond_core, 0) * slack / (core + slack)
        nearby = [told.largest(s.magnitude, until - slack - jitter, until + jitter) for s in speeds]
        error += gauging.at_ends(problem, gauge, nearby)[distance] / core

    # Chords last from CHORD to `slack` more. Their error a second is convex in that, so it is
    # worst at an end. The last may be shorter, and its error is then below that of a full one.
    fastest = [told.largest(s.magnitude, begin - slack - jitter, end + jitter) for s in speeds]
    chords = []
    for seconds in (CHORD, CHORD + slack):
        change = gauging.most_change(problem, gauge, fastest, seconds)
        chord = gauging.chord_errors(problem, gauge, fastest, seconds, change)[distance]
        chords.append(np.where(gauging.loses_turns(problem, gauge, change), np.inf, chord))
    error += np.maximum(chords[0] / CHORD, chords[1] / (CHORD + slack)) + chords[0] / core
    rounding = gauging.SUMMING_ERROR * told.integral(speed.magnitude + speed.radius, end) / core
    return centre, slopes, radius + error + rounding
