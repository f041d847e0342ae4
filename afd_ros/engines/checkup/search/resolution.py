"""Finds how small a fault of each family a check-up is sure to tell from every other mode."""

import math
from typing import NamedTuple

import numpy as np

from afd_ros.engines.checkup.parameter_cells import size_column, whole_family
from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.engines.checkup.proof.mean_speeds import (
    cell_batch_of,
    cells_of,
    family_cell_batch,
    means_of,
)
from afd_ros.engines.checkup.proof.plan_signals import Inputs
from afd_ros.problem.model import NOMINAL, Range, table


class Resolution(NamedTuple):
    """Holds, by mode with `and_milder`, the sizes that a check-up resolves.

    `noticed` is the widest range that is sure to be noticed, and `listed` the widest that could be
    listed. A mode is left out if not even its worst size is noticed.

    A listed size differs from every size of the other faults, but for any that even its worst size
    looks like. The modes that have such a look-alike are `ambiguous`, whatever is listed.
    """

    noticed: dict[str, Range]
    listed: dict[str, Range]
    ambiguous: set[str]

    @property
    def cost(self) -> float:
        """Sums the logarithm of how far from health each fault must be, to be named. One that never
        is counts as the furthest that any can be."""
        named = (sizes for mode, sizes in self.listed.items() if mode not in self.ambiguous)
        return sum(math.log(min(abs(1 - low), abs(1 - high)) / 2 + 1e-9) for low, high in named)


def resolution(certifier: CheckupCertifier, inputs: Inputs) -> Resolution:
    problem = certifier.problem
    healthy = table(problem.modes[NOMINAL].parameters.values())
    cells, sizes = {}, {}
    for name, mode in problem.modes.items():
        cells[name] = cells_of(problem, mode, whole_family(problem, mode))
        if mode.and_milder and (column := size_column(problem, mode)) is not None:
            cells[name].sort(key=lambda box: abs(box[:, column].mean() - healthy[:, column].mean()))
            sizes[name] = np.array([box[:, column] for box in cells[name]])
    cell_batch, own = cell_batch_of(problem, cells)
    means = means_of(problem, certifier.cascade, inputs, cell_batch)
    found = Resolution({}, {}, set())
    for name, by_cell in sizes.items():
        # By other mode: how many cells, from health outwards, until the last that looks like it.
        alike = {}
        for other in problem.modes.keys() - {name}:
            apart = [(gaps > 0).any(1).all() for gaps in means.apart(own[name], own[other])]
            alike[other] = max((k + 1 for k, differs in enumerate(apart) if not differs), default=0)
        if alike[NOMINAL] == len(by_cell):
            continue
        if len(by_cell) in alike.values():
            found.ambiguous.add(name)
        mild = max(count for count in alike.values() if count < len(by_cell))
        for ranges, kept in (
            (found.noticed, by_cell[alike[NOMINAL] :]),
            (found.listed, by_cell[mild:]),
        ):
            ranges[name] = float(kept.min()), float(kept.max())
    return found


def shows_a_fault(certifier: CheckupCertifier, inputs: Inputs) -> bool:
    """Says whether some size of some fault would typically give a mean that health cannot."""
    cell_batch, cells = family_cell_batch(certifier.problem)
    ranges = means_of(certifier.problem, certifier.cascade, inputs, cell_batch).ranges
    lower, upper = ranges[:, cells[NOMINAL].listed]
    with np.errstate(invalid="ignore"):
        typical = ranges.mean(0)
    return bool(((typical < lower) | (typical > upper)).any())
