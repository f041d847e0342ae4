"""How small a fault of each family a check-up is sure to tell from every other mode."""

import itertools

import numpy as np

from afd_ros.planning.checkup.certificate import Certifier
from afd_ros.planning.checkup.course import Inputs
from afd_ros.planning.checkup.means import cells_of, lanes_of, means_of
from afd_ros.problem.model import NOMINAL, Range, table
from afd_ros.travel.lanes import size_column, whole_family

_ROUTINELY_ALIKE = 0.6  # from health: two faults this large that look alike stay an open pair


def resolution(certifier: Certifier, inputs: Inputs) -> dict[str, Range | None]:
    """For each mode that has `and_milder`, the widest range of sizes that could be listed for it;
    None if not even its worst size stands out from health."""
    problem = certifier.problem
    healthy = table(problem.modes[NOMINAL].parameters.values())
    cells, sizes, distances = {}, {}, {}
    for name, mode in problem.modes.items():
        cells[name] = cells_of(problem, mode, whole_family(problem, mode))
        if mode.and_milder and (column := size_column(problem, mode)) is not None:
            cells[name].sort(key=lambda box: abs(box[:, column].mean() - healthy[:, column].mean()))
            sizes[name] = np.array([box[:, column] for box in cells[name]])
            distances[name] = np.abs(sizes[name] - healthy[:, column].mean()).max(1)
    lanes, own = lanes_of(problem, cells)
    means = means_of(problem, certifier.chain, inputs, lanes)
    alike = {
        pair: ~(means.apart(own[pair[0]], own[pair[1]]) > 0).any(2)
        for pair in itertools.permutations(problem.modes, 2)
    }

    # `mild` counts each family's cells, from health outwards, that are given up.
    mild = {n: int(np.flatnonzero([1, *alike[n, NOMINAL][:, 0]])[-1]) for n in sizes}

    def cost(name: str, count: int) -> float:
        """Of giving up that many: by what factor its smallest listed fault grows."""
        if name not in sizes or count >= len(sizes[name]):
            return np.inf
        grown = distances[name][count - 1]
        return np.inf if grown > _ROUTINELY_ALIKE else grown / distances[name][mild[name] - 1]

    for _ in range(len(lanes)):
        ways_out = [
            [(cost(name, cell + 1), name, cell + 1) for name, cell in zip(pair, both, strict=True)]
            for pair, table_of in alike.items()
            for both in np.argwhere(table_of).tolist()
            if all(cell >= mild.get(name, 0) for name, cell in zip(pair, both, strict=True))
        ]
        cheapest = [way for way in map(min, ways_out) if way[0] < np.inf]
        if not cheapest:
            break
        _, name, count = max(cheapest)
        mild[name] = count
    kept = {name: own[mild[name] :] for name, own in sizes.items()}
    return {n: (float(k.min()), float(k.max())) if len(k) else None for n, k in kept.items()}
