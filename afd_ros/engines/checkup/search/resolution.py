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
from afd_ros.engines.checkup.proof.plan_signals import Inputs, segments
from afd_ros.engines.checkup.search.indistinguishable import are_indistinguishable
from afd_ros.problem.model import NOMINAL, Range, table

_FURTHEST = 2.0  # from health, as a wheel that is wired backwards is


class Resolution(NamedTuple):
    """Holds, by mode with `and_milder`, the sizes that a check-up resolves.

    `noticed` is the widest range that is sure to be noticed, and `listed` the widest that could be
    listed. A mode is left out if not even its worst size is noticed.

    A listed size differs from every size of the other faults, but for those that no test can
    tell from it, and any that even its worst size looks like. The modes that have the latter are
    `ambiguous`, whatever is listed.

    `cost` sums the logarithm of how far from health each fault must be to be noticed, and to be
    named. One that never is counts as the furthest that any can be.
    """

    noticed: dict[str, Range]
    listed: dict[str, Range]
    ambiguous: set[str]
    cost: float


def resolution(certifier: CheckupCertifier, inputs: Inputs) -> Resolution:
    problem = certifier.problem
    healthy = table(problem.modes[NOMINAL].parameters.values())
    cells, sizes, well = {}, {}, {}
    for name, mode in problem.modes.items():
        cells[name] = cells_of(problem, mode, whole_family(problem, mode))
        if mode.and_milder and (column := size_column(problem, mode)) is not None:
            cells[name].sort(key=lambda box: abs(box[:, column].mean() - healthy[:, column].mean()))
            sizes[name] = np.array([box[:, column] for box in cells[name]])
            well[name] = healthy[:, column]
    cell_batch, own = cell_batch_of(problem, cells)
    apart = means_of(problem, certifier.cascade, inputs, cell_batch).told_apart()
    # A mode of fixed sizes that even health may look like is no fault of the other modes.
    unbounded = {
        name
        for name in problem.modes.keys() - sizes.keys() - {NOMINAL}
        if not apart[np.ix_(own[name], own[NOMINAL])].any()
    }
    noticed, listed, ambiguous, cost = {}, {}, set(), 0.0
    for name, by_cell in sizes.items():
        # By other mode: how many cells, from health outwards, until the last that looks like it.
        alike = {}
        for other in problem.modes.keys() - {name} - unbounded:
            overlapping = ~apart[np.ix_(own[name], own[other])].all(1)
            if not (overlapping[-1] and are_indistinguishable(problem, name, other)):
                alike[other] = int(np.flatnonzero(overlapping).max(initial=-1)) + 1
        if alike[NOMINAL] == len(by_cell):
            continue
        mild = max(count for count in alike.values() if count < len(by_cell))
        noticed[name], listed[name] = (
            (float(kept.min()), float(kept.max()))
            for kept in (by_cell[alike[NOMINAL] :], by_cell[mild:])
        )
        if len(by_cell) in alike.values():
            ambiguous.add(name)
        for low, high in (noticed[name], listed[name])[: 1 + (name not in ambiguous)]:
            distance = max(well[name][0] - high, low - well[name][1], 0.0)
            cost += math.log(min(distance / _FURTHEST, 1.0) + 1e-9)
    return Resolution(noticed, listed, ambiguous, cost)


def log_uncertainty(certifier: CheckupCertifier, inputs: Inputs) -> float:
    """Returns how uncertain a healthy robot's best-measured speed is, as a logarithm of its share.

    It is the mean over each input's two directions, and 0 for one in which nothing is measured.
    """
    problem = certifier.problem
    cell_batch, own = cell_batch_of(problem, {NOMINAL: cells_of(problem, problem.modes[NOMINAL])})
    means = means_of(problem, certifier.cascade, inputs, cell_batch)
    uncertainties = np.ones((2, len(problem.inputs)))
    begins = {after - 1: first * problem.period for first, after in segments(inputs)}
    for mean, (low, high) in zip(means.means, means.ranges[:, own[NOMINAL][0]].T, strict=True):
        if mean.minus is None and mean.window.begin > begins[mean.step] and low * high > 0:
            moves = np.outer([1, -1], inputs[mean.step] - problem.rest_input) > 0
            uncertainties[moves] = np.minimum(uncertainties[moves], (high - low) / abs(high + low))
    return float(np.log(uncertainties).mean())


def shows_a_fault(certifier: CheckupCertifier, inputs: Inputs) -> bool:
    """Says whether some size of some fault would typically give a mean that health cannot."""
    cell_batch, cells = family_cell_batch(certifier.problem)
    ranges = means_of(certifier.problem, certifier.cascade, inputs, cell_batch).ranges
    lower, upper = ranges[:, cells[NOMINAL].listed]
    with np.errstate(invalid="ignore"):
        typical = ranges.mean(0)
    return bool(((typical < lower) | (typical > upper)).any())
