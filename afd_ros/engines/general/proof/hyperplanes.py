"""Finds weighted sums of measurements that tell two modes apart.

Only `bounded_sums` must be right.
"""

import numpy as np
import scipy  # which loads its parts when they are first used
from jaxtyping import Bool, Float

from afd_ros.engines.clearance import GEOMETRY_ERROR
from afd_ros.engines.general.reach.zonotope import Zonotope, around, summing
from afd_ros.problem.weighted_sums import Sums

Weights = Float[np.ndarray, "sums steps outputs"]
Reference = Float[np.ndarray, "steps outputs"]
Wraps = Bool[np.ndarray, " outputs"]
_MOST_SUMS = 96
_LEAST_GAP = 1e-5  # of the ranges' widths, so that another processor's rounding agrees
_NEGLIGIBLE = 1e-9  # of the largest weight


def bounded_sums(
    pair: tuple[Zonotope, Zonotope], weights: Weights, reference: Reference, wraps: Wraps
) -> Sums:
    """Bounds each sum in each cell, and leaves room for the pruner's rounding of that sum."""
    flat, ranges = weights.reshape(len(weights), -1), []
    for sequence in pair:
        centre, generators, error = _unwrapped(sequence, reference, wraps)
        bounded = np.isfinite(error)
        error = np.where(bounded, error, 0.0)
        sizes = (np.abs(centre) + np.abs(generators).sum(2) + error) @ np.abs(flat).T
        radius = np.abs(flat @ generators).sum(2) + error @ np.abs(flat).T
        radius += 2 * summing(sum(generators.shape[1:])) * sizes
        ranges.append(around(centre @ flat.T, np.where(~bounded @ (flat != 0).T, np.inf, radius)))
    return Sums(weights, reference, (ranges[0], ranges[1]))


def _unwrapped(sequence: Zonotope, reference: Reference, wraps: Wraps) -> Zonotope:
    """Returns the first steps, with each angle on the turn that is nearest its reference.

    An angle whose range does not keep to that turn has no bounds.
    """
    centre, generators, error = (part[:, : reference.size] for part in sequence)
    wraps, reference = np.tile(wraps, len(reference)), reference.ravel()
    turns = np.where(wraps, np.round((centre - reference) / (2 * np.pi)), 0.0)
    error = error + wraps * GEOMETRY_ERROR * (1 + np.abs(centre) + np.abs(reference))
    turned = Zonotope(centre - 2 * np.pi * turns, generators, error)
    strays = wraps & ~(np.abs(turned.bounds - reference) < np.pi).all(0)
    return turned._replace(error=np.where(strays, np.inf, error))


def earliest_sums(pair: tuple[Zonotope, Zonotope], steps: int, wraps: Wraps) -> Sums | None:
    """Finds sums that separate the pair, over as few of the first `steps` as will do."""
    best, fails, works = _sums(pair, steps, wraps), 0, steps
    while best is not None and works - fails > 1:
        middle = (fails + works) // 2
        if (found := _sums(pair, middle, wraps)) is None:
            fails = middle
        else:
            best, works = found, middle
    return best


def _sums(pair: tuple[Zonotope, Zonotope], steps: int, wraps: Wraps) -> Sums | None:
    """Adds a sum for the two cells that are least apart, until all are."""
    first, second = (np.median(each.centre[:, : steps * len(wraps)], 0) for each in pair)
    apart = (second - first + np.pi) % (2 * np.pi) - np.pi
    reference = np.where(wraps, (first + apart / 2).reshape(steps, -1), 0.0)
    mine, theirs = (_unwrapped(each, reference, wraps) for each in pair)
    scale = mine.spread.mean(0) + theirs.spread.mean(0) + mine.error.min(0)
    gaps = np.square((mine.centre[:, None] - theirs.centre) / scale).sum(2)
    weights = np.zeros((0, steps, len(wraps)))
    for _ in range(_MOST_SUMS):
        i, j = np.unravel_index(gaps.argmin(), gaps.shape)
        found = _weights(*(Zonotope(*(part[k] for part in z)) for z, k in ((mine, i), (theirs, j))))
        weights = np.append(weights, found.reshape(1, steps, -1), 0)
        sums = bounded_sums(pair, weights, reference, wraps)
        widths = sum(np.ptp(side[:, k, -1]) for side, k in zip(sums.ranges, (i, j), strict=True))
        if not (gaps := sums.gaps)[i, j] > _LEAST_GAP * widths:
            return None
        if (gaps > 0).all():
            return sums
    return None


def _weights(mine: Zonotope, theirs: Zonotope) -> Float[np.ndarray, " rows"]:
    """Proposes weights that separate two single zonotopes.

    The programme stretches the step between their centres until the generators can no longer make
    it up, and its multipliers are the weights. The largest is 1 in size.
    """
    error, weights = mine.error + theirs.error, np.zeros(len(mine.centre))
    if not (rows := np.isfinite(error)).any():
        return weights
    generators = np.column_stack(
        [mine.generators[rows], theirs.generators[rows], np.diag(error[rows])]
    )
    scale = np.abs(generators).sum(1)
    generators = generators[:, np.abs(generators / scale[:, None]).max(0) > _NEGLIGIBLE]
    step = (mine.centre - theirs.centre)[rows]
    solved = scipy.optimize.linprog(
        -np.eye(1, generators.shape[1] + 1)[0],
        A_eq=np.column_stack([step, generators]) / scale[:, None],
        b_eq=np.zeros(len(step)),
        bounds=[(0, 1e6)] + [(-1, 1)] * generators.shape[1],
    )
    if solved.success and solved.eqlin.marginals.any():
        found = solved.eqlin.marginals
        weights[rows] = (
            np.where(np.abs(found) > _NEGLIGIBLE * np.abs(found).max(), found, 0) / scale
        )
        weights /= weights[np.abs(weights).argmax()]
    return weights
