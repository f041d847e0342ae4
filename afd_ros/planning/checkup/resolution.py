"""How small a fault of each family a check-up is sure to tell from every other mode."""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from afd_ros.planning.proof.checkup.certificate import Certifier
from afd_ros.planning.proof.checkup.course import Inputs
from afd_ros.planning.proof.checkup.means import cells_of, lanes_of, means_of
from afd_ros.problem.model import NOMINAL, Range, table
from afd_ros.problem.plan import Pair
from afd_ros.travel.lanes import size_column, whole_family


def bluntness(listed: Iterable[Range]) -> float:
    """Summed over the modes, the logarithm of how far from health a fault must be. One that is
    not among them counts as the furthest that any can be."""
    return sum(math.log(min(abs(1 - low), abs(1 - high)) / 2 + 1e-9) for low, high in listed)


def resolution(certifier: Certifier, inputs: Inputs, named: bool = True) -> dict[str, Range | None]:
    """For each mode that has `and_milder`, the widest range of sizes that could be listed for it;
    None if not even its worst size stands out from health. If not `named`, the range need only
    stand out from health, and not from the other faults."""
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
    alike: dict[Pair, Any] = {
        pair: ~(means.apart(own[pair[0]], own[pair[1]]) > 0).any(2)
        for pair in itertools.permutations(problem.modes, 2)
    }

    # `mild` counts each family's cells, from health outwards, that are given up.
    mild = {n: int(np.flatnonzero([1, *alike[n, NOMINAL][:, 0]])[-1]) for n in sizes}

    def cost(name: str, count: int) -> float:
        """Of giving up that many: by what factor its smallest listed fault grows."""
        if name not in sizes or count >= len(sizes[name]):
            return np.inf
        return distances[name][count - 1] / distances[name][mild[name] - 1]

    for _ in range(len(lanes) * named):
        # The worst conflict first, by its cheaper way out. One with no way out stays an open pair.
        ways_out = [
            min(
                (cost(name, cell + 1), name, cell + 1)
                for name, cell in zip(pair, both, strict=True)
            )
            for pair, look_alike in alike.items()
            for both in np.argwhere(look_alike).tolist()
            if all(cell >= mild.get(name, 0) for name, cell in zip(pair, both, strict=True))
        ]
        if not (possible := [way for way in ways_out if way[0] < np.inf]):
            break
        _, name, count = max(possible)
        mild[name] = count
    kept = {name: own[mild[name] :] for name, own in sizes.items()}
    return {n: (float(k.min()), float(k.max())) if len(k) else None for n, k in kept.items()}
