"""The modes that may still fit, each with the ranges that its parameters may still have."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from afd_ros.problem.model import NOMINAL, Problem, table
from afd_ros.problem.verdict import Rejection, Sizes
from afd_ros.travel.evidence import Contradiction, Evidence
from afd_ros.travel.lanes import Lanes, Parameters, cut, milder_part, size_column

_FIRST_CUTS = np.array([0.1, 0.2, 0.4, 0.7, 1.0, 1.5])  # from health
_WIDE, _NARROW = 0.3, 0.02  # a size's range
_SLOW_GAIN = 0.9


class Suspect(NamedTuple):
    """A mode with its listed sizes, or with the `mild` ones between those and health."""

    mode: str
    mild: bool = False


Suspects = dict[Suspect, Parameters]
HEALTH = Suspect(NOMINAL)


def all_suspects(problem: Problem) -> Suspects:
    found = {}
    for name, mode in problem.modes.items():
        found[Suspect(name)] = table(mode.parameters.values())
        if (milder := milder_part(problem, mode)) is not None:
            found[Suspect(name, mild=True)] = milder
    return found


def narrowed(
    evidence: Evidence, suspects: Suspects, passes: int, looseness: float = 1.0
) -> tuple[Suspects, dict[Suspect, Contradiction]]:
    """Those that fit, and why the others do not.

    Each pass cuts a suspect's size into cells, narrows each, and keeps the hull of those that are
    left. A narrower cell has a more exact linear form, so the next pass can get further.
    """
    problem, left, out = evidence.problem, dict(suspects), {}
    active = list(left)
    for _ in range(passes):
        cells = [(each, box) for each in active for box in _cells(problem, each, left[each])]
        if not cells:
            break
        lanes = Lanes.of(problem, [(problem.modes[each.mode], box) for each, box in cells])
        results, active = list(zip(cells, evidence.narrow(lanes, looseness), strict=True)), []
        for suspect in dict.fromkeys(each for each, _ in cells):
            own = [result for (each, _), result in results if each == suspect]
            if boxes := [box for box in own if not isinstance(box, Contradiction)]:
                before, left[suspect] = left[suspect], _hull(boxes)
                gained = np.ptp(left[suspect], axis=0) < _SLOW_GAIN * np.ptp(before, axis=0)
                active += [suspect] * bool(gained.any())
            else:
                out[suspect] = min((c for c in own if isinstance(c, Contradiction)), key=_excess)
                del left[suspect]
    return left, out


def widened(problem: Problem, suspects: Suspects) -> Suspects:
    """With only their sizes still narrowed, since over a long log a gain or a bias may wander."""
    wide = {}
    for suspect, box in suspects.items():
        wide[suspect] = table(problem.modes[suspect.mode].parameters.values())
        if (column := size_column(problem, problem.modes[suspect.mode])) is not None:
            wide[suspect][:, column] = box[:, column]
    return wide


def sizes_of(problem: Problem, suspects: Suspects, modes: Iterable[str]) -> Sizes:
    """Over the listed and the mild sizes together."""
    names, sizes = list(problem.modes[NOMINAL].parameters), Sizes()
    for mode in modes:
        if boxes := [box for suspect, box in suspects.items() if suspect.mode == mode]:
            lower, upper = (dict(zip(names, side, strict=True)) for side in _hull(boxes).tolist())
            sizes[mode] = {k: (lower[k], upper[k]) for k in problem.faulty_parameters(mode)}
    return sizes


def as_rejection(problem: Problem, mode: str, found: Contradiction) -> Rejection:
    output, span = list(problem.outputs)[found.output], found.time - found.since
    return Rejection(mode, found.time, output, found.measured, found.lower, found.upper, span)


def _cells(problem: Problem, suspect: Suspect, box: Parameters) -> list[Parameters]:
    column = size_column(problem, problem.modes[suspect.mode])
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
