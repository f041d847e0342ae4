"""Tracks the modes that may still fit, each with the ranges that its parameters may still have."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from afd_ros.engines.checkup.contractor import Contractor, Contradiction
from afd_ros.engines.checkup.parameter_cells import (
    ParameterCells,
    Parameters,
    cut,
    milder_part,
    size_column,
    size_columns,
)
from afd_ros.problem.model import NOMINAL, Problem, table
from afd_ros.problem.verdict import AND, Rejection, Sizes

_FIRST_CUTS = np.array([0.1, 0.2, 0.4, 0.7, 1.0, 1.5])  # from health
_WIDE, _NARROW = 0.3, 0.02  # a size's range
_SLOW_GAIN = 0.9


class Hypothesis(NamedTuple):
    """Holds a mode with its listed sizes, or with the `mild` ones between those and health."""

    mode: str
    mild: bool = False

    @property
    def is_pair(self) -> bool:
        return AND in self.mode


Hypotheses = dict[Hypothesis, Parameters]
HEALTH = Hypothesis(NOMINAL)


def all_hypotheses(problem: Problem) -> Hypotheses:
    found = {}
    for name, mode in problem.modes.items():
        found[Hypothesis(name)] = table(mode.parameters.values())
        if (milder := milder_part(problem, mode)) is not None:
            found[Hypothesis(name, mild=True)] = milder
    return found


def narrowed(
    contractor: Contractor,
    hypotheses: Hypotheses,
    passes: int,
    looseness: float = 1.0,
    jointly: bool = False,
) -> tuple[Hypotheses, dict[Hypothesis, Contradiction]]:
    """Returns the hypotheses that still fit, narrowed, and a contradiction for each of the others.

    Each pass cuts a hypothesis's size into cells, narrows each, and keeps the hull of those that
    are left. A narrower cell has a more exact linear form, so the next pass can get further.
    `jointly` is as for `Contractor.narrow`, and for hypotheses that are narrow already.
    """
    problem, left, out = contractor.problem, dict(hypotheses), {}
    active = list(left)
    for number in range(passes):
        cells = [
            (each, box)
            for each in active
            for box in _cells(problem, each, left[each], number + jointly)
        ]
        if not cells:
            break
        batch = ParameterCells.of(problem, [(problem.mode(each.mode), box) for each, box in cells])
        results: dict[Hypothesis, list[Parameters | Contradiction]] = {}
        sizes = [size_columns(problem, problem.mode(each.mode)) for each, _ in cells if jointly]
        found = contractor.narrow(batch, looseness, sizes)
        for (each, _), result in zip(cells, found, strict=True):
            results.setdefault(each, []).append(result)
        active = []
        for hypothesis, own in results.items():
            if boxes := [box for box in own if not isinstance(box, Contradiction)]:
                before, left[hypothesis] = left[hypothesis], _hull(boxes)
                gained = np.ptp(left[hypothesis], axis=0) < _SLOW_GAIN * np.ptp(before, axis=0)
                active += [hypothesis] * bool(gained.any() or (hypothesis.is_pair and not number))
            else:
                out[hypothesis] = min((c for c in own if isinstance(c, Contradiction)), key=_excess)
                del left[hypothesis]
    return left, out


def widened(problem: Problem, hypotheses: Hypotheses) -> Hypotheses:
    """Resets every parameter but the fault's size, since a gain or a bias may drift over time."""
    wide = {}
    for hypothesis, box in hypotheses.items():
        mode = problem.mode(hypothesis.mode)
        wide[hypothesis] = table(mode.parameters.values())
        columns = size_columns(problem, mode)[: 1 + hypothesis.is_pair]
        wide[hypothesis][:, columns] = box[:, columns]
    return wide


def by_mode(hypotheses: Hypotheses) -> dict[str, Parameters]:
    """Returns each mode's parameters, over its listed and its mild sizes together."""
    modes = dict.fromkeys(each.mode for each in hypotheses)
    return {m: _hull([box for each, box in hypotheses.items() if each.mode == m]) for m in modes}


def sizes_of(problem: Problem, hypotheses: Hypotheses, modes: Iterable[str]) -> Sizes:
    """Returns each mode's range of sizes, over its listed and its mild sizes together."""
    names, sizes = list(problem.modes[NOMINAL].parameters), Sizes()
    boxes = by_mode(hypotheses)
    for mode in modes:
        if (box := boxes.get(mode)) is not None:
            lower, upper = (dict(zip(names, side, strict=True)) for side in box.tolist())
            sizes[mode] = {k: (lower[k], upper[k]) for k in problem.faulty_parameters(mode)}
    return sizes


def as_rejection(problem: Problem, mode: str, found: Contradiction) -> Rejection:
    output, span = list(problem.outputs)[found.output], found.time - found.since
    return Rejection(mode, found.time, output, found.measured, found.lower, found.upper, span)


def _cells(
    problem: Problem, hypothesis: Hypothesis, box: Parameters, passed: int
) -> list[Parameters]:
    mode = problem.mode(hypothesis.mode)
    if hypothesis.is_pair:  # of which most are out at the first pass, even whole
        cells = [box]
        for k in size_columns(problem, mode) if passed else ():
            low, high = box[:, k]
            edges = np.linspace(low, high, 4 if high - low > _WIDE else 2 + (high - low > _NARROW))
            cells = [cell for each in cells for cell in cut(each, k, edges)]
        return cells
    column = size_column(problem, mode)
    if column is None or (width := np.ptp(box[:, column])) < _NARROW:
        return [box]
    if width < _WIDE:
        return cut(box, column, box[0, column] + width * np.array([1, 2]) / 3)
    low, high = table(problem.modes[NOMINAL].parameters.values())[:, column]
    return cut(box, column, [*(low - _FIRST_CUTS), *(high + _FIRST_CUTS), box[:, column].mean()])


def _hull(boxes: list[Parameters]) -> Parameters:
    return np.array([np.min(boxes, 0)[0], np.max(boxes, 0)[1]])


def _excess(found: Contradiction) -> float:
    return abs(2 * found.measured - found.lower - found.upper) / (found.upper - found.lower)
