"""Encloses every mode's whole sequence of measurements, as a zonotope for each of its cells."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from afd_ros.engines.general.proof.kernel_spec import KernelSpec
from afd_ros.engines.general.reach.equations import ModeBatch
from afd_ros.engines.general.reach.set_filter import BatchBounds, SetFilter, Stage
from afd_ros.engines.general.reach.set_filter_kernel import MEASURE, Events, FilterSpec
from afd_ros.engines.general.reach.zonotope import Zonotope
from afd_ros.engines.general.reach.zonotope_heuristics import stride
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Belief

Splits = Int[np.ndarray, "modes unknowns"]  # into how many equal parts each start range is cut
PieceInputs = Float[np.ndarray, "2 steps pieces inputs"]
_BATCH_SIZE = 12  # in one call of the kernel
_WORTH_A_SPLIT = 0.95  # the share of the errors that it may leave


@dataclass(frozen=True)
class Sequences:
    """Holds what `SequenceRollout` has enclosed.

    By mode, `measurements` has the axes (cells, steps * outputs).
    """

    measurements: list[Zonotope]
    outputs: Float[np.ndarray, "2 steps outputs modes"]
    swept: Float[np.ndarray, "2 steps pieces states modes"]


class _Step(NamedTuple):
    """Holds the result of one step under `inputs`. The other fields are by chunk of the batch."""

    inputs: Float[np.ndarray, "2 pieces inputs"]
    set_filters: list[SetFilter]
    stages: list[list[Stage]]


def cells_of(
    bounds: Float[np.ndarray, "2 rows"], splits: Int[np.ndarray, " unknowns"]
) -> BatchBounds:
    """Cuts `bounds` into cells. Neighbours share their edges, so together they cover it."""
    cut = np.flatnonzero(splits > 1).tolist()
    edges = [np.linspace(bounds[0, row], bounds[1, row], splits[row] + 1) for row in cut]
    chosen = np.array(list(itertools.product(*(range(splits[row]) for row in cut))), int)
    cells = np.repeat(bounds[..., None], len(chosen), 2)
    for row, edge, index in zip(cut, edges, chosen.T, strict=True):
        cells[:, row] = edge[index], edge[index + 1]
    return cells


class SequenceRollout:
    """Rolls zonotopes out, under the bounds on each piece's input that the boxes' rollout gave."""

    def __init__(self, problem: Problem, spec: KernelSpec) -> None:
        self._mode_batch, self._stride = ModeBatch.of(problem, staircase=True), stride(problem)
        self._filter_spec = FilterSpec(
            self._mode_batch.equations, _BATCH_SIZE, 0, spec.window, None, False, True
        )
        cuts = np.array(spec.cuts)
        self._seconds, self._outputs = np.diff(cuts), len(problem.outputs)
        self._recent = (cuts[1:] + cuts[:-1]) / 2 > problem.period - spec.window
        self._recent[-1] = True
        self._last: tuple[BatchBounds, list[_Step]] = np.zeros((2, 0, 0)), []

    def prepare(self) -> None:
        batch_bounds = self._mode_batch.batch_bounds(self._mode_batch.start)[..., [0] * _BATCH_SIZE]
        SetFilter(
            self._filter_spec, np.ascontiguousarray(batch_bounds), np.ones(_BATCH_SIZE, bool)
        ).prepare()

    def cost(self, batch_size: int, steps: int) -> float:
        """Returns a measure of the time that a rollout takes. Each stride adds symbols to carry."""
        strides = steps * float(np.ceil(self._seconds / self._stride - 0.01).clip(1).sum())
        per_chunk = self._mode_batch.equations.variables**2 * strides * (1 + strides / 40)
        return -(-batch_size // _BATCH_SIZE) * per_chunk

    def __call__(self, belief: Belief, splits: Splits, inputs: PieceInputs) -> Sequences:
        """Encloses what each mode of `belief` can read, and where it can be, under `inputs`.

        A mode's cells cover its start ranges, and the filter encloses all runs from a cell. So a
        run's readings are in one cell's zonotope, and the hulls over the cells hold any run.
        """
        cells = [cells_of(*each) for each in zip(self._bounds_by_mode(belief), splits, strict=True)]
        ends = np.cumsum([each.shape[2] for each in cells])[:-1]
        chunks = self._follow(np.concatenate(cells, 2), inputs)
        steps, pieces = inputs.shape[1:3]

        by_chunk = [_stacked([s.outputs for s in stages if s.outputs]) for stages in chunks]
        symbols = max(zonotope.generators.shape[2] for zonotope in by_chunk)
        joined = [
            np.concatenate(parts)
            for parts in zip(*(_padded(z, symbols) for z in by_chunk), strict=True)
        ]
        total = sum(each.shape[2] for each in cells)
        by_mode = zip(*(np.split(part[:total], ends) for part in joined), strict=True)
        measurements = [Zonotope(*parts) for parts in by_mode]

        # Axes: stage, side, member, state. Several stages make up one piece.
        swept = np.concatenate([[s.swept for s in stages] for stages in chunks], 2)[:, :, :total]
        firsts = np.searchsorted([s.event for s in chunks[0]], np.arange(steps * pieces))
        starts = np.append(0, ends)
        hulls = [
            side.reduceat(side.reduceat(swept[:, k], firsts, 0), starts, 1)
            for k, side in enumerate((np.minimum, np.maximum))
        ]
        outputs = [(z.bounds[0].min(0), z.bounds[1].max(0)) for z in measurements]
        return Sequences(
            measurements,
            np.moveaxis(np.reshape(outputs, (len(cells), 2, steps, -1)), 0, 3),
            np.reshape(hulls, (2, steps, pieces, len(cells), -1)).swapaxes(3, 4),
        )

    def finer(
        self, belief: Belief, splits: Splits, inputs: PieceInputs, modes: list[int]
    ) -> Splits:
        """Halves each of `modes`' cells along the range that most lowers the linearising error.

        A range that acts linearly gains nothing by it.
        """
        batch_bounds, trials = self._bounds_by_mode(belief), []
        for mode in modes:
            low, high = batch_bounds[mode][:, : splits.shape[1]]
            for row in [None, *np.flatnonzero((low < high) & np.isfinite(high - low)).tolist()]:
                parts = splits[mode] * (1 + (np.arange(len(low)) == row))
                cell = batch_bounds[mode].copy()
                cell[:, : len(low)] = (low + high + np.outer([-1, 1], high - low) / parts) / 2
                trials.append((mode, row, cell))
        errors, widths = [], []
        for stages in self._follow(np.stack([cell for *_, cell in trials], 2), inputs):
            read = [(s.reading.error, s.outputs.spread) for s in stages if s.reading and s.outputs]
            noise = np.array(self._mode_batch.equations.tolerance)
            moving = (
                np.mean([s.motion.error.clip(0, 1e9) for s in stages], 0) * len(stages) / len(read)
            )
            errors += [
                *np.column_stack([moving, np.mean([e.clip(0, 1e9) for e, _ in read], 0) - noise])
            ]
            moved = np.median([np.ptp(s.known, axis=0).clip(0, 1e9) / 2 for s in stages], 0)
            widths += [*np.column_stack([moved, np.median([w for _, w in read], 0) + noise])]
        finer = splits.copy()
        for mode in modes:
            whole, *halved = (i for i, trial in enumerate(trials) if trial[0] == mode)
            scale = np.min([widths[i] for i in (whole, *halved)], 0) + 1e-12
            relative_errors = {i: float((errors[i] / scale).sum()) for i in (whole, *halved)}
            best = min(relative_errors, key=relative_errors.__getitem__)
            if relative_errors[best] < _WORTH_A_SPLIT * relative_errors[whole] - 1e-6:
                finer[mode, trials[best][1]] *= 2
        return finer

    def _bounds_by_mode(self, belief: Belief) -> Float[np.ndarray, "modes 2 rows"]:
        live = [self._mode_batch.start.modes.index(name) for name in belief.modes]
        return np.moveaxis(self._mode_batch.batch_bounds(belief), 2, 0)[live]

    def _follow(self, batch_bounds: BatchBounds, inputs: PieceInputs) -> list[list[Stage]]:
        """Returns the stages of each chunk of the batch.

        A plan's beginnings are certified one after another, so steps are taken over from the last
        call for as long as all that led to them is equal.
        """
        known = self._last[1] if np.array_equal(batch_bounds, self._last[0]) else []
        steps = list[_Step]()
        for k, held in enumerate(inputs.swapaxes(0, 1)):
            if k < len(known) and np.array_equal(held, known[k].inputs):
                steps.append(known[k])
            else:
                before = steps[-1].set_filters if steps else self._set_filters(batch_bounds)
                known, steps = [], [*steps, self._step(before, held, k)]
        self._last = batch_bounds.copy(), known or steps
        by_chunk = zip(*(step.stages for step in steps), strict=True)
        return [[stage for stages in by_step for stage in stages] for by_step in by_chunk]

    def _set_filters(self, batch_bounds: BatchBounds) -> list[SetFilter]:
        chunks = (
            batch_bounds.take(np.arange(first, first + _BATCH_SIZE), 2, mode="clip")
            for first in range(0, batch_bounds.shape[2], _BATCH_SIZE)
        )
        alive = np.ones(_BATCH_SIZE, bool)
        return [SetFilter(self._filter_spec, chunk, alive, self._stride, True) for chunk in chunks]

    def _step(
        self, before: list[SetFilter], inputs: Float[np.ndarray, "2 pieces inputs"], number: int
    ) -> _Step:
        """Runs one step, which ends in a measurement that reads nothing."""
        _, pieces, size = inputs.shape
        events, recent = Events.blank(pieces, size, self._outputs), inputs[:, self._recent]
        events.seconds[:], events.measured[:] = self._seconds, np.nan
        events.inputs[:], events.kind[-1] = inputs.swapaxes(0, 1), MEASURE
        events.felt[-1] = recent[0].min(0), recent[1].max(0)
        set_filters = [set_filter.fork() for set_filter in before]
        found = (set_filter.run(events, keep_stages=True).stages for set_filter in set_filters)
        stages = [[s._replace(event=s.event + number * pieces) for s in own] for own in found]
        return _Step(inputs.copy(), set_filters, stages)


def _padded(zonotope: Zonotope, symbols: int) -> Zonotope:
    extra = symbols - zonotope.generators.shape[2]
    return zonotope._replace(generators=np.pad(zonotope.generators, ((0, 0), (0, 0), (0, extra))))


def _stacked(steps: list[Zonotope]) -> Zonotope:
    """Joins the steps' zonotopes.

    A later step has all the symbols of an earlier one, and then more.
    """
    padded = (_padded(step, steps[-1].generators.shape[2]) for step in steps)
    return Zonotope(*(np.concatenate(parts, 1) for parts in zip(*padded, strict=True)))
