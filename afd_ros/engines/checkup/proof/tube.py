"""Bounds where the robot can be during a plan and its stop, for every size of every fault."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from afd_ros.engines.checkup.affine import RULES, AffineForm, evaluate
from afd_ros.engines.checkup.increments import SUMMING_ERROR
from afd_ros.engines.checkup.parameter_cells import (
    ParameterCells,
    Parameters,
    Speed,
    cut,
    size_columns,
    whole_family,
)
from afd_ros.engines.checkup.proof.plan_signals import (
    Inputs,
    plan_signals,
    segments,
    waiting_responses,
)
from afd_ros.engines.checkup.proof.stop import Reach, reach_of_stops
from afd_ros.engines.checkup.signal_bounds import Signals
from afd_ros.engines.clearance import clearance
from afd_ros.problem.cascade import Cascade
from afd_ros.problem.expression import depended_on, names_in, variable
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import NOMINAL, Mode, Problem, Range, table
from afd_ros.problem.plan import Belief

_CELL, _MOST_CELLS = 0.125, 16  # of a size
_KNOWN_CELL, _MOST_KNOWN_CELLS = 0.03, 3  # of one that a round has narrowed
_GROUPS = 12, 4, 1  # blocks that share a stop
_COARSENESS = 0.015  # seconds
_TRANSIENT_SECONDS = 2.0  # into a segment, by which most of its error has come
_MOST_WINDOWS = 12
Swept = Float[np.ndarray, "2 cells blocks"]


class Tube(NamedTuple):
    """Holds bounds on the signals and the states throughout each block of a plan.

    `states` bounds the equations' states, with a swaying pose started at the origin.
    `TubeBuilder.placed` makes the robot's own of them.

    A cell's further delay puts off the whole motion, with its stop, and changes nothing else. Its
    blocks are that much later, and the first one's bounds also hold while the robot waits.
    """

    signals: Signals
    states: dict[str, Swept]
    cells: ParameterCells


class TubeBuilder:
    """Builds a check-up's tube and its stops, over cells that cover every family of faults.

    With a `belief`, they cover just its modes' parameters. `mode_of` gives each cell's place among
    the modes, which the unseen ones follow.
    """

    def __init__(self, problem: Problem, cascade: Cascade, belief: Belief | None = None) -> None:
        self._problem, self._cascade = problem, cascade
        safety = problem.safety
        # A heading's wander makes its start wide, and such a pose is better placed as a whole.
        self._poses = [pose for pose in cascade.poses if cascade.wander[pose[2]]]
        confined = [*safety.position, *safety.limits]
        beside = [xy for x, y, _ in self._poses if {x, y} & {*confined} for xy in (x, y)]
        self.watched = list(dict.fromkeys([*confined, *beside]))
        self._limits = table(safety.limits.get(name, (-np.inf, np.inf)) for name in self.watched)
        moving = names_in(cascade.sums[x] for x in self._needed(self.watched) if x in cascade.sums)
        scales = [each.scale for each in problem.robot.lidars.values()]
        self._scales = np.isin(list(problem.modes[NOMINAL].parameters), scales)
        felt = np.isin(list(problem.modes[NOMINAL].parameters), list(moving)) | self._scales
        cells, mode_of = [], []
        for index, name in enumerate(belief.modes if belief else [*problem.modes, *problem.unseen]):
            mode = problem.mode(name)
            box = belief.parameters(problem, name) if belief else whole_family(problem, mode)
            boxes = _cells(problem, mode, box, felt | (not self.watched), narrowed=bool(belief))
            cells += [(mode, box) for box in boxes]
            mode_of += [index] * len(boxes)
        self._cell_batch, self.mode_of = ParameterCells.of(problem, cells), np.array(mode_of)
        self._moving_cells = _moving_apart(self._cell_batch, felt)

    def start(self, state: str) -> Range:
        """Returns a sum's range at time 0. A measured start is where the robot has wandered to."""
        low, high = self._problem.states[state]
        wander = self._cascade.wander[state] if self._problem.robot.start is None else 0.0
        return low - wander, high + wander

    def tube(self, inputs: Inputs, wanted: Sequence[str] = (), only: Sequence[int] = ()) -> Tube:
        """Encloses the watched states, the `wanted` ones, and all that they depend on.

        With none wanted, one cell stands for all in which the watched states move alike. A search
        may ask for `only` some of the cells, which proves nothing.
        """
        steps = self._problem.period * np.arange(len(inputs) + 1)
        signal_bounds = plan_signals(self._problem, self._cascade, inputs, steps, _COARSENESS)
        changes = steps[[first for first, _ in segments(inputs)]]
        return self.under(signal_bounds, changes, wanted, only)

    def under(
        self,
        signal_bounds: Signals,
        changes: Float[np.ndarray, " changes"],
        wanted: Sequence[str],
        only: Sequence[int] = (),
    ) -> Tube:
        """Does as `tube` for any signals from the start. Their commands change at `changes`."""
        cell_batch = self._cell_batch if wanted else self._moving_cells
        cell_batch = cell_batch.only(np.array(only)) if only else cell_batch
        needed = self._needed([*self.watched, *wanted])
        cuts = np.unique(signal_bounds.blocks_at(changes[:_MOST_WINDOWS] + _TRANSIENT_SECONDS))
        parts = [
            self._states(part, signal_bounds, cuts, needed)
            for part in cell_batch.in_parts(len(signal_bounds.edges))
        ]
        states = {name: np.concatenate([part[name] for part in parts], 1) for name in needed}
        return Tube(signal_bounds, states, cell_batch)

    def _states(
        self,
        cell_batch: ParameterCells,
        signal_bounds: Signals,
        cuts: Int[np.ndarray, " windows"],
        needed: list[str],
    ) -> dict[str, Swept]:
        known, seconds = cell_batch.forms_during(signal_bounds), np.diff(signal_bounds.edges)
        symbol, feeding = cell_batch.symbols, depended_on(self._cascade.sums, needed)
        starts = self._setting_off(cell_batch, needed)
        rates = {state: self._cascade.sums[state] for state in starts}
        for state, (low, high) in starts.items():
            (rate,) = evaluate([rates.pop(state)], known, rates.values())
            speed = cell_batch.speed(rate, len(seconds))
            if state in feeding:
                # With symbols of its own, a wrong heading undoes on the way back what it did.
                start = AffineForm.between(low, high, symbol)
                past = _finished_windows(speed, seconds, cuts)
                displacement = _summed(rate, speed, seconds, dict(enumerate(past, symbol + 1)))
                symbol += 1 + len(past)
            else:
                start = AffineForm.between(low, high)
                displacement = _summed(rate, speed, seconds, {})
            known[variable(state)] = start + displacement
        shape = len(cell_batch), len(seconds)
        return {name: known[variable(name)].bounds(shape) for name in needed}

    def _setting_off(self, cell_batch: ParameterCells, needed: list[str]) -> dict[str, np.ndarray]:
        """Bounds each needed sum, in order, from the start until a cell's further delay is over."""
        problem, cascade, found = self._problem, self._cascade, {}
        for state in (name for name in needed if name in cascade.sums):
            low, high = self.start(state)
            for x, y, heading in self._poses:
                if state in (x, y, heading):
                    low = high = (low + high) / 2 if state == heading else 0.0
            found[state] = np.array([low, high])
        if not (wait := cell_batch.further_delay[1][:, None]).any():
            return found
        resting = np.hstack([[problem.rest_input] * 2, waiting_responses(problem, cascade)])
        known = cell_batch.forms((*problem.inputs, *cascade.responses), resting[..., None])
        rates = {state: cascade.sums[state] for state in found}
        for state, start in found.items():
            (rate,) = evaluate([rates.pop(state)], known, rates.values())
            down, up = rate.bounds(wait.shape) * (1 + SUMMING_ERROR)
            outwards = np.where(wait > 0, [np.minimum(down, 0), np.maximum(up, 0)], 0.0)
            found[state] = start[:, None, None] + outwards * wait
            known[variable(state)] = AffineForm.between(*found[state])
        return found

    def placed(self, states: Mapping[str, Swept]) -> dict[str, Swept]:
        """Bounds the robot's true states, from bounds like those of a `Tube`.

        A swaying pose's path is turned and moved by its start as a whole, which is tighter than
        carrying that start through the sines. The robot is within its wander of the result.
        """
        found = dict(states)
        for x, y, heading in self._poses:
            low, high = self.start(heading)
            turn = AffineForm.between(np.float64(low - high) / 2, np.float64(high - low) / 2)
            if heading in found:
                found[heading] = found[heading] + turn.bounds((1, 1))
            if x in found and y in found:
                with np.errstate(all="ignore"):
                    along, across = AffineForm.between(*found[x]), AffineForm.between(*found[y])
                    cos, sin = RULES["cos"](turn), RULES["sin"](turn)
                    for name, displacement in (
                        (x, along * cos - across * sin),
                        (y, along * sin + across * cos),
                    ):
                        at = displacement + AffineForm.between(*self.start(name))
                        found[name] = at.bounds(found[name].shape[1:])
        for name, (lower, upper) in found.items():
            wander = self._cascade.wander.get(name, 0.0) * (1 + SUMMING_ERROR)
            found[name] = np.array([lower - wander, upper + wander])
        return found

    def least_clearance(self, tube: Tube, origin: Pose, spare: float = 0.0) -> float:
        return float(self.clearances(tube, origin, spare).min())

    def clearances(self, tube: Tube, origin: Pose, spare: float) -> Float[np.ndarray, " cells"]:
        """Returns the least distance from any limit or obstacle, wherever the plan is cut off.

        It is for a robot that wanders `spare` further than it may.

        Until the zero takes effect, a plan that is cut off is the plan itself. So each block's
        bounds hold the start of a stop. One stop for all blocks together usually leaves room
        enough. Where it does not, they are taken in ever smaller groups.
        """
        if not self.watched:
            return np.full(len(tube.cells), np.inf)
        distances = self._clearance(tube.states, tube.cells, origin, spare)
        if self._problem.safety.waive_stop or not (distances > 0).all():
            return distances.min(1)
        cells, blocks = map(np.arange, distances.shape)
        for together in (len(blocks), *_GROUPS):
            stops = self.stops(tube, cells, blocks, together)
            reach = {x: tube.states[x][:, cells][..., blocks] + stops[x] for x in self.watched}
            distances[np.ix_(cells, blocks)] = self._clearance(
                reach, tube.cells.only(cells), origin, spare
            )
            cells, blocks = (np.flatnonzero((distances <= 0).any(axis)) for axis in (1, 0))
            if not len(cells):
                break
        return distances.min(1)

    def stops(
        self, tube: Tube, cells: np.ndarray, blocks: np.ndarray, together: int
    ) -> dict[str, Reach]:
        """Bounds how far each watched state can fall and rise in a stop from each of `blocks`."""
        firsts = np.arange(0, len(blocks), together)

        def by_group(bounds: np.ndarray) -> np.ndarray:
            lower, upper = bounds[..., blocks]
            return np.array(
                [np.minimum.reduceat(lower, firsts, -1), np.maximum.reduceat(upper, firsts, -1)]
            )

        starts = {x: by_group(tube.states[x][:, cells]) for x in self._needed(self.watched)}
        signals, own = by_group(tube.signals.bounds), tube.cells.only(cells)
        reach = reach_of_stops(self._problem, self._cascade, own, signals, starts)
        # A sum goes as far from any start within those bounds. A response need not.
        widest = {
            x: own[::-1] if x in self._cascade.responses else own for x, own in starts.items()
        }
        group = np.arange(len(blocks)) // together
        return {name: (reach[name] - widest[name])[..., group] for name in self.watched}

    def furthest(self, tube: Tube) -> float:
        """Bounds how far the robot gets from its origin on either axis, with stops and wander."""
        cells, blocks = np.arange(len(tube.cells)), np.arange(len(tube.signals.edges) - 1)
        stops = self.stops(tube, cells, blocks, _GROUPS[0])
        reach = self.placed({name: tube.states[name] + stops[name] for name in self.watched})
        return max(float(abs(reach[name]).max()) for name in self._problem.safety.position)

    def endless(self, tube: Tube) -> list[str]:
        """Returns the watched states that the equations do not bring to rest."""
        cells, blocks = np.arange(len(tube.cells)), np.arange(len(tube.signals.edges) - 1)
        stops = self.stops(tube, cells, blocks, len(blocks))
        return [name for name, own in stops.items() if not np.isfinite(own).all()]

    def _clearance(
        self, states: Mapping[str, Swept], cells: ParameterCells, origin: Pose, spare: float
    ) -> Float[np.ndarray, "cells blocks"]:
        placed = self.placed({name: states[name] for name in self.watched})
        boxes = np.stack([placed[name] for name in self.watched], -1)
        boxes += np.reshape([-spare, spare], (2, 1, 1, 1))
        scale = cells.parameters[:, self._scales][:, 0, :, None] if self._scales.any() else None
        return clearance(self._problem.safety.seen_from(origin), self._limits, origin, boxes, scale)

    def _needed(self, names: list[str]) -> list[str]:
        """Lists the responses among `names`, then in order the sums that they are or depend on."""
        needed = {*names, *depended_on(self._cascade.sums, names)}
        sums = [state for state in self._cascade.sums if state in needed]
        return [name for name in names if name in self._cascade.responses] + sums


def _cells(
    problem: Problem,
    mode: Mode,
    box: Parameters,
    felt: Bool[np.ndarray, " parameters"],
    narrowed: bool,
) -> list[Parameters]:
    """Cuts a box along each of its sizes that is `felt`."""
    boxes = [box]
    for column in (each for each in size_columns(problem, mode) if felt[each]):
        low, high = box[:, column]
        parts = min(np.ceil((high - low) / _CELL), _MOST_CELLS / len(boxes))
        finer = min(np.ceil((high - low) / _KNOWN_CELL), _MOST_KNOWN_CELLS) * narrowed
        edges = np.linspace(low, high, int(max(parts, finer)) + 1)
        boxes = [cell for each in boxes for cell in cut(each, column, edges)]
    return boxes


def _moving_apart(
    cell_batch: ParameterCells, felt: Bool[np.ndarray, " parameters"]
) -> ParameterCells:
    """Keeps one of any cells that differ only in parameters that are not `felt`."""
    facts = [*cell_batch.parameters[:, felt], *cell_batch.disturbances, cell_batch.further_delay]
    return cell_batch.only(np.sort(np.unique(np.vstack(facts), axis=1, return_index=True)[1]))


def _finished_windows(
    speed: Speed, seconds: Float[np.ndarray, " blocks"], cuts: Int[np.ndarray, " windows"]
) -> Float[np.ndarray, "windows cells blocks"]:
    """Returns how much of the speed's radius has added up in each finished window of blocks.

    A window runs from one of the rising `cuts` until before the next. The result has the axes
    (windows, cells, blocks), and is 0 in the blocks before that window is over.

    Whatever the speed really did within its radius in a window, it has added up to one number,
    which stays the same from then on. So it can be a symbol with this slope. Any cuts are sound.
    """
    before_block = np.pad((speed.radius * seconds).cumsum(1), ((0, 0), (1, 0)))
    in_window = np.diff(before_block[:, [0, *cuts]]).T
    is_over = np.arange(len(seconds)) >= cuts[:, None]
    return np.where(is_over[:, None], in_window[..., None], 0.0)


def _summed(
    rate: AffineForm,
    speed: Speed,
    seconds: Float[np.ndarray, " blocks"],
    past: Mapping[int, Float[np.ndarray, "cells blocks"]],
) -> AffineForm:
    """Encloses how far a state has gone, throughout each block.

    That is all earlier blocks, and any part of this one.

    That part is half of the block's, give or take the other half. `past` has the slopes of new
    symbols, which take over as much of the radius.
    """

    def to_middle(rates: np.ndarray) -> np.ndarray:
        return (rates * seconds).cumsum(-1) - rates * seconds / 2

    lower, upper = rate.bounds(speed.centre.shape) * seconds
    size = abs(speed.centre) + abs(speed.slopes).sum(0) + speed.radius
    rounding = SUMMING_ERROR * (size * seconds).cumsum(1)
    return AffineForm(
        to_middle(speed.centre),
        dict([*enumerate(to_middle(speed.slopes)), *past.items()]),
        to_middle(speed.radius) - sum(past.values()) + speed.magnitude * seconds / 2 + rounding,
        lower.cumsum(1) - np.maximum(lower, 0) - rounding,
        upper.cumsum(1) - np.minimum(upper, 0) + rounding,
    )
