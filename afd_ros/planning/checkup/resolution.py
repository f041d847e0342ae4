"""How small a fault of each family a check-up is sure to tell from every other mode."""

import math
from collections.abc import Iterable

import numpy as np

from afd_ros.planning.proof.checkup.certificate import Certifier
from afd_ros.planning.proof.checkup.course import Inputs
from afd_ros.planning.proof.checkup.means import cells_of, lanes_of, lanes_of_families, means_of
from afd_ros.problem.model import NOMINAL, Range, table
from afd_ros.travel.lanes import size_column, whole_family


def bluntness(listed: Iterable[Range]) -> float:
    """Summed over the modes, the logarithm of how far from health a fault must be. One that is
    not among them counts as the furthest that any can be."""
    return sum(math.log(min(abs(1 - low), abs(1 - high)) / 2 + 1e-9) for low, high in listed)


def resolution(certifier: Certifier, inputs: Inputs, named: bool = True) -> dict[str, Range | None]:
    """For each mode that has `and_milder`, the widest range of sizes that could be listed for it;
    None if not even its worst size stands out from health. If not `named`, the range need only
    stand out from health, and not from every size of the other faults too."""
    problem = certifier.problem
    healthy = table(problem.modes[NOMINAL].parameters.values())
    cells, sizes = {}, {}
    for name, mode in problem.modes.items():
        cells[name] = cells_of(problem, mode, whole_family(problem, mode))
        if mode.and_milder and (column := size_column(problem, mode)) is not None:
            cells[name].sort(key=lambda box: abs(box[:, column].mean() - healthy[:, column].mean()))
            sizes[name] = np.array([box[:, column] for box in cells[name]])
    lanes, own = lanes_of(problem, cells)
    means = means_of(problem, certifier.chain, inputs, lanes)
    found: dict[str, Range | None] = {}
    for name, by_cell in sizes.items():
        mild = 0  # how many cells, from health outwards, cannot be listed
        for other in problem.modes.keys() - {name} if named else [NOMINAL]:
            alike = np.array(
                [not (gaps > 0).any(1).all() for gaps in means.apart(own[name], own[other])]
            )
            # A fault that even the worst size looks like stays an open pair, whatever is listed.
            if other == NOMINAL or not alike[-1]:
                mild = max(mild, int(np.flatnonzero([True, *alike])[-1]))
        kept = by_cell[mild:]
        found[name] = (float(kept.min()), float(kept.max())) if len(kept) else None
    return found


def shows_a_fault(certifier: Certifier, inputs: Inputs) -> bool:
    """Says whether some size of some fault would typically give a mean that health cannot."""
    lanes, cells = lanes_of_families(certifier.problem)
    ranges = means_of(certifier.problem, certifier.chain, inputs, lanes).ranges
    lower, upper = ranges[:, cells[NOMINAL].listed]
    with np.errstate(invalid="ignore"):
        typical = ranges.mean(0)
    return bool(((typical < lower) | (typical > upper)).any())
