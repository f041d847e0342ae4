"""How large a fault is: the range of a parameter that still fits.

The range is cut into cells, and the log is judged again with each cell as a mode of its own. Only
what is proved not to fit is shaved off, first with boxes and then by smoothing.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Float

from afd_ros.problem.model import NOMINAL, Problem, Range
from afd_ros.problem.verdict import Sizes
from afd_ros.reach.box import Box
from afd_ros.reach.follower import Follower
from afd_ros.reach.smoothing import extreme
from afd_ros.reach.stage import Stage
from afd_ros.reach.structure import hidden_states, judges_by_links, stride
from afd_ros.reach.tracking import Events

_WINDOW = 6000  # events. A long log keeps its first window and its last two
_MOST_SMOOTHED = 1200  # states times checkpoints in one linear programme
_MEASURED_CHECKPOINTS = 32  # enough where every state is measured, so that boxes carry the rest
_PASSES = 24  # over the log, for one end of a range
# An end is settled once its cell, and the last gain, are within these shares of the range.
_BOX_GOAL, _SMOOTH_GOAL = (0.02, 0.02), (0.3, 0.03)
_ONCE = np.inf, np.inf
_PARTS, _BLURRED = 4, 0.1

Cells = Float[np.ndarray, "2 cells"]


@dataclass
class Window:
    """A part of the log, and the follower as it stood at `begins`."""

    follower: Follower
    begins: float
    chunks: list[Events] = field(default_factory=list)
    count: int = 0  # of events; in a snapshot, the chunks may have grown beyond it


class Log:
    """What a pruner has judged, in bounded memory."""

    def __init__(self) -> None:
        self._windows: list[Window] = []

    def add(self, follower: Follower, begins: float, events: Events, pin_first: bool) -> None:
        """`follower` is about to run `events`. A monitor pins a window only once it has a fault."""
        if not self._windows or self._windows[-1].count >= _WINDOW:
            self._windows.append(Window(follower.fork(), begins))
            del self._windows[pin_first:-2]
        self._windows[-1].chunks.append(events)
        self._windows[-1].count += len(events.seconds)

    def snapshot(self) -> list[Window]:
        return [replace(window) for window in self._windows]


def fault_sizes(
    problem: Problem,
    known: dict[str, Float[np.ndarray, "2 unknowns"]],
    windows: list[Window],
    faulty_from: float,
) -> Sizes:
    """For the fault modes in `known`. Only the log from `faulty_from` on is surely of the fault."""
    names, sizes = list(problem.modes[NOMINAL].parameters), Sizes()
    listed = {mode: problem.faulty_parameters(mode) for mode in known}
    unsure = any(low < high for own in listed.values() for low, high in own.values())
    judged = (_from_time(window, faulty_from) for window in windows if unsure)
    parts = list(filter(None, judged if faulty_from < math.inf else ()))
    for mode, bounds in known.items():
        rows, bounds = (
            {name: names.index(name) - len(names) for name in listed[mode]},
            bounds.copy(),
        )
        for follower, events in parts:
            judge = _Judge(problem, follower, events, list(problem.modes).index(mode), bounds)
            for row in rows.values():
                judge.narrow(row)
        sizes[mode] = {
            name: tuple(bounds[:, row].clip(*listed[mode][name]).tolist())
            for name, row in rows.items()
        }
    return sizes


def _from_time(window: Window, time: float) -> tuple[Follower, Events] | None:
    parts = zip(*window.chunks[:], strict=True)
    events = Events(*(np.concatenate(part)[: window.count] for part in parts))
    starts = window.begins + events.seconds.cumsum() - events.seconds
    if (early := int((starts <= time).sum())) == len(starts):
        return None
    follower = window.follower.fork()
    if early:
        follower.run(Events(*(part[:early] for part in events)))
    return follower, Events(*(part[early:] for part in events))


class _Judge:
    """Narrows one mode's `bounds` in place. Each lane of the pruner's own code takes a cell."""

    def __init__(
        self, problem: Problem, start: Follower, events: Events, mode: int, bounds: np.ndarray
    ) -> None:
        self._start, self._events, self._mode, self._bounds = start, events, mode, bounds
        self._lanes, self._states = start.tracker.modes, len(start.tracker.equations.states)
        self._smooths = judges_by_links(problem)
        hidden = hidden_states(list(problem.modes.values())[mode]) or not problem.robot.sensors
        checkpoints = _MOST_SMOOTHED / self._states if hidden else _MEASURED_CHECKPOINTS
        spaced, self._blurred = events.seconds.sum() / checkpoints, False
        typical = np.median(events.seconds[events.seconds > 0]) if spaced else math.inf
        self._stride = max(spaced, min(stride(problem), typical))

    def narrow(self, row: int) -> None:
        """If no value at all fits, the range stays as it was: the verdict does not rest on this."""
        stages = [] if self._start.tracker.linked else [(self._by_boxes, _BOX_GOAL)]
        stages += [(self._by_smoothing, _SMOOTH_GOAL)] * self._smooths
        for judge, goal in stages:
            if self._bounds[0, row] < self._bounds[1, row]:
                found = _shaved(tuple(self._bounds[:, row]), self._lanes, goal, judge, row)
                if found is None:
                    return
                self._bounds[:, row] = found
        if self._blurred and self._bounds[0, row] < self._bounds[1, row]:
            self._narrow_by_parts(row)

    def _narrow_by_parts(self, row: int) -> None:
        """Once more for each part of another parameter's range, if that range blurs the links."""
        whole, found = self._bounds.copy(), []
        others = [k for k in range(self._states - whole.shape[1], 0) if whole[0, k] < whole[1, k]]
        if others == [row]:
            return
        blur = {other: self._blur_in_part(row, other) for other in others}
        other = min(blur, key=blur.__getitem__)
        if blur[row] < _BLURRED or blur[other] > 0.7 * blur[row]:
            return
        for part in itertools.pairwise(np.linspace(whole[0, other], whole[1, other], _PARTS + 1)):
            self._bounds[:, other] = part
            found.append(_shaved(tuple(whole[:, row]), self._lanes, _ONCE, self._by_smoothing, row))
        self._bounds[:] = whole
        if fitting := [each for each in found if each]:
            self._bounds[:, row] = np.min(fitting), np.max(fitting)

    def _blur_in_part(self, row: int, other: int) -> float:
        """In the middle part of both ranges."""
        whole = self._bounds.copy()
        for k in {row, other}:
            self._bounds[:, k] = whole[:, k].mean() + np.ptp(whole[:, k]) / _PARTS * np.array(
                [-0.5, 0.5]
            )
        follower = self._follower(row, np.repeat(self._bounds[:, [row]], self._lanes, 1), True)
        self._bounds[:] = whole
        return _blur(follower.run(self._events, keep_stages=True).stages, 0)

    def _follower(self, row: int, cells: Cells, linked: bool) -> Follower:
        start, track, n = self._start, self._start.track, self._states
        levels = np.arange(start.tracker.outliers + 1) * self._lanes
        own = np.repeat(levels + self._mode, self._lanes)
        known = np.array(track.known)[..., own]
        known[:, n:] = self._bounds[:, n:, None]
        known[:, row] = np.tile(cells, len(levels))
        lanes = start.lanes[..., [self._mode] * self._lanes]
        tracker = replace(start.tracker, linked=linked)
        follower = Follower(tracker, lanes, np.ones(self._lanes, bool), self._stride)
        follower.track = follower.track._replace(
            known=Box(*np.ascontiguousarray(known)),
            alive=track.alive[own],
            recent=Box(*(np.ascontiguousarray(side[:, own]) for side in track.recent)),
            earlier=Box(*(np.ascontiguousarray(side[:, own]) for side in track.earlier)),
            age=track.age,
            faulty_for=np.array(math.inf),
        )
        return follower

    def _by_boxes(self, row: int, cells: Cells, sign: float) -> tuple[int, float] | None:
        follower = self._follower(row, cells, linked=False)
        follower.run(self._events)
        for lane in np.flatnonzero(follower.alive).tolist():
            return lane, float((sign * follower.known[:, row, lane]).min())
        return None

    def _by_smoothing(self, row: int, cells: Cells, sign: float) -> tuple[int, float] | None:
        follower = self._follower(row, cells, linked=True)
        first = follower.known.swapaxes(1, 2)
        stages = follower.run(self._events, keep_stages=True).stages
        for lane in np.flatnonzero(follower.alive).tolist():
            self._blurred = _blur(stages, lane) >= _BLURRED
            low, high = sorted(sign * follower.known[:, row, lane])
            if (least := extreme(first, stages, lane, row, sign)) <= high:
                return lane, max(low, least)
        return None


def _blur(stages: list[Stage], lane: int) -> float:
    """The links' errors against the disturbances and the boxes' widths, for the worst state."""
    errors = np.sum([stage.motion.error[lane].clip(max=1e9) for stage in stages], 0)
    pushes = np.sum([np.abs(stage.pushes[lane]).sum(1) for stage in stages], 0)
    widths = np.mean([np.ptp(stage.known[:, lane], axis=0).clip(max=1e9) for stage in stages], 0)
    return float((errors / (pushes + widths + 1e-12)).max())


# Gives the first of the cells in which a value may fit, and a lower bound on sign times that value.
_CellJudge = Callable[[int, Cells, float], tuple[int, float] | None]


def _shaved(
    bounds: Range, lanes: int, goal: tuple[float, float], judge: _CellJudge, row: int
) -> Range | None:
    """Works inwards from each end in turn. Here `low` is the end in hand, mirrored by `sign`."""
    (low, high), cell = bounds, dict.fromkeys((1.0, -1.0), (bounds[1] - bounds[0]) / lanes)
    settled, sign = dict.fromkeys(cell, False), 1.0
    for _ in range(2 * _PASSES):
        if not settled[sign] and low < high:
            width = min(cell[sign], (high - low) / lanes)
            edges = np.minimum(low + width * np.arange(lanes + 1), high)
            edges[-1] = high if width < cell[sign] else edges[-1]
            found = judge(row, np.sort(sign * np.array([edges[:-1], edges[1:]]), axis=0), sign)
            if found is None and edges[-1] >= high:
                return None
            before, low = low, float(edges[-1]) if found is None else found[1]
            cell[sign] = 2 * width if found is None else width / lanes
            fine, slow = (share * (high - low) for share in goal)
            settled[sign] = found is not None and width <= fine and low - before <= slow
        low, high, sign = -high, -low, -sign
    return low, high
