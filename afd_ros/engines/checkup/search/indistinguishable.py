"""Finds the faults that no test can tell apart, since the sensors show the same of both.

This only spares the search and explains an open pair. It proves nothing.
"""

import itertools
from functools import lru_cache

import numpy as np
from jaxtyping import Float

from afd_ros.engines.checkup.envelope import envelope_of
from afd_ros.engines.checkup.parameter_cells import size_column, whole_family
from afd_ros.engines.checkup.search.directions import directions_of
from afd_ros.engines.checkup.search.steady_speeds import steady_speeds
from afd_ros.problem.cascade import cascade_of
from afd_ros.problem.model import NOMINAL, Problem, table
from afd_ros.problem.verdict import AND

_SIZES = 33  # of each mode, from its mildest to its worst
_PROBES = [4, 8, 16]  # of those
_SAME = 0.01  # of a fault's effect


def are_indistinguishable(problem: Problem, first: str, second: str) -> bool:
    """Says whether no test can tell two modes apart. Each may be two faults at once."""
    mine, theirs, alike = first.split(AND), second.split(AND), indistinguishable_pairs(problem)
    return len(mine) == len(theirs) and any(
        all(a == b or frozenset((a, b)) in alike for a, b in zip(mine, order, strict=True))
        for order in itertools.permutations(theirs)
    )


@lru_cache(maxsize=4)
def indistinguishable_pairs(problem: Problem) -> frozenset[frozenset[str]]:
    """Returns the pairs of faults in which one's sizes each act just as some size of the other."""
    cascade, rest = cascade_of(problem), problem.rest_input
    directions = itertools.chain(*directions_of(problem, cascade, envelope_of(problem)))
    moving = [
        command
        for direction in directions
        for command in direction.held or (direction.at(1), direction.at(0.5))
    ]
    calm = problem.modes[NOMINAL].disturbances
    faults = [n for n, mode in problem.modes.items() if n != NOMINAL and mode.disturbances == calm]
    healthy = table(problem.modes[NOMINAL].parameters.values()).mean(0)
    sized = [np.tile(healthy, (_SIZES, 1)), *(_sizes(problem, name, healthy) for name in faults)]
    parameters = np.moveaxis(np.array(sized), -1, 0)
    speeds = steady_speeds(problem, cascade, np.array([rest, *moving]).T, parameters)
    shown = np.moveaxis(speeds, 0, 2).reshape(len(sized), _SIZES, -1)
    if problem.further_delay:  # which no steady speed shows
        late = parameters[list(problem.modes[NOMINAL].parameters).index(problem.further_delay)]
        shown = np.dstack([shown, late])
    effects = dict(zip(faults, shown[1:] - shown[0], strict=True))
    return frozenset(
        frozenset(pair)
        for pair in itertools.permutations(faults, 2)
        if _mimics(effects[pair[0]], effects[pair[1]][_PROBES])
    )


def _sizes(
    problem: Problem, name: str, healthy: Float[np.ndarray, " parameters"]
) -> Float[np.ndarray, "sizes parameters"]:
    mode = problem.modes[name]
    box = whole_family(problem, mode)
    sizes = np.tile(box.mean(0), (_SIZES, 1))
    if (column := size_column(problem, mode)) is not None:
        mildest, worst = sorted(box[:, column], key=lambda end: abs(end - healthy[column]))
        sizes[:, column] = np.linspace(mildest, worst, _SIZES)
    return sizes


def _mimics(
    path: Float[np.ndarray, "sizes speeds"], effects: Float[np.ndarray, "probes speeds"]
) -> bool:
    """Says whether the line through one mode's effects passes through each of another's."""
    steps, offsets = np.diff(path, axis=0), effects[:, None] - path[:-1]
    along = ((offsets * steps).sum(-1) / ((steps**2).sum(-1) + 1e-30)).clip(0, 1)
    misses = np.linalg.norm(offsets - along[..., None] * steps, axis=-1).min(1)
    sizes = np.linalg.norm(effects, axis=1)
    felt = sizes > 1e-9
    return bool(felt.any() and (misses <= _SAME * sizes)[felt].all())
