"""Bounds, for all time, on states z that die away: z' = J z + d.

J may vary within an interval matrix. d is a push, of which only bounds on its size and on how long
it lasts are known. Everything is batched over a first axis of lanes, and is infinite where no
bound could be shown.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Vectors = Float[np.ndarray, "lanes n"]
Matrices = Float[np.ndarray, "lanes n n"]
# A lower and an upper bound, on the first axis.
VectorBounds = Float[np.ndarray, "2 lanes n"]
MatrixBounds = Float[np.ndarray, "2 lanes n n"]

_ROUNDING = 1e-11  # relative: far above the error of any sum here
_SLACK = 1e-6
_WORST_CONDITION = 1e4  # of the eigenvectors; their inverse is then right to well within _ROUNDING


class Faded(NamedTuple):
    """Bounds on the integrals of z's negative and positive parts, and on |z| itself."""

    below: Vectors
    above: Vectors
    size: Vectors


def times(matrices: Float[np.ndarray, "lanes m n"], vectors: Vectors) -> np.ndarray:
    """The product of what is not negative, in which an exact 0 cancels even infinity."""
    with np.errstate(invalid="ignore", over="ignore"):
        terms = matrices * vectors[:, None, :]
    return np.where((matrices == 0) | (vectors[:, None, :] == 0), 0.0, terms).sum(2)


def faded(slopes: MatrixBounds, start: VectorBounds, push: VectorBounds, seconds: float) -> Faded:
    """`push` lasts for at most `seconds`. Both bounds hold, so each lane takes the better."""
    with np.errstate(invalid="ignore", over="ignore"):
        found = _by_sign(slopes, start, push, seconds)
        coupled = (slopes != 0).any((0, 1)) & ~np.eye(start.shape[2], dtype=bool)
        if (coupled & coupled.T).any() or not np.isfinite(found.above).all():
            found = Faded(*np.minimum(found, _by_mode(slopes, start, push, seconds)))
    return found


def _by_sign(
    slopes: MatrixBounds, start: VectorBounds, push: VectorBounds, seconds: float
) -> Faded:
    """Follows the negative and the positive part of each state. Tight without oscillation.

    A part decays at least at its state's slowest own rate. Another state's part of the same sign
    feeds it through a positive slope, and one of the other sign through a negative slope.
    """
    own = np.eye(start.shape[2], dtype=bool)
    same = np.where(own, slopes[1], np.maximum(slopes[1], 0))
    opposite = np.where(own, 0.0, np.maximum(-slopes[0], 0))

    def parts(bounds: VectorBounds) -> Vectors:
        return np.concatenate([-bounds[0], bounds[1]], axis=1).clip(0)

    supply = parts(start) + (seconds * parts(push) if seconds else 0.0)
    totals = _integrals(np.block([[same, opposite], [opposite, same]]), supply)
    below, above = np.split(totals, 2, axis=1)
    return Faded(below, above, np.full_like(below, np.inf))


def _by_mode(
    slopes: MatrixBounds, start: VectorBounds, push: VectorBounds, seconds: float
) -> Faded:
    """Follows |q|, for q = T z with T the inverse eigenvectors of J's middle. Suits oscillation.

    Then q' = T J T⁻¹ q + T d. The diagonal's real part is each |q|'s own rate, and all else in
    that matrix, the radius of J included, is bounded by its size.
    """
    own = np.eye(start.shape[2], dtype=bool)
    usable = np.isfinite(slopes).all((0, 2, 3))
    low, high = np.where(usable[:, None, None], slopes, -1.0 * own)
    middle, radius = (low + high) / 2, (high - low) / 2
    vectors = np.linalg.eig(middle)[1]
    usable &= np.linalg.cond(vectors) < _WORST_CONDITION
    vectors = np.where(usable[:, None, None], vectors, own)
    inverse = np.linalg.inv(vectors)
    back, forth = (np.abs(m) + _ROUNDING * _WORST_CONDITION for m in (vectors, inverse))
    turned = inverse @ middle @ vectors
    doubt = forth @ (radius + _ROUNDING * _WORST_CONDITION * np.abs(middle)) @ back
    rates = np.where(own, turned.real, np.abs(turned)) + doubt

    first, pushed = (times(forth, np.abs(bounds).max(0)) for bounds in (start, push))
    free, forced = (
        np.where(usable[:, None], _integrals(rates, supply), np.inf) for supply in (first, pushed)
    )
    totals = free + (seconds * forced if seconds else 0.0)
    # From its start a |q| never grows by more than all that is fed into it, and a push that lasts
    # for ever adds no more than `forced`.
    highest = first + times(np.where(own, 0, rates), free) + forced
    highest = np.where(np.isfinite(free), highest, np.inf)
    either = times(back, totals)
    return Faded(either, either, times(back, highest) * (1 + _ROUNDING))


def _integrals(rates: Matrices, supply: Vectors) -> Vectors:
    """Bounds the integral of s >= 0, given s' <= A s + d, with s(0) + the integral of d <= supply.

    A has no negative entry off its diagonal. If some c > 0 has -A c > supply, then -A has an
    inverse without negative entries. Integrating gives -A (integral of s) <= supply, since s does
    not end below 0, and so that integral is at most c. The solver only proposes c.
    """
    own = np.eye(supply.shape[1], dtype=bool)
    usable = np.isfinite(rates).all((1, 2)) & np.isfinite(supply).all(1)
    usable &= (rates[:, own] < 0).all(1)
    rates = np.where(usable[:, None, None], rates, -1.0 * own)
    supply = np.where(usable[:, None], supply, 0.0)
    wanted = supply + _SLACK * (supply.max(1, keepdims=True) + _SLACK)
    # The slight extra damping keeps a matrix on the edge of stability from being singular.
    totals = np.linalg.solve(-rates * (1 + 1e-13 * own), wanted[..., None])
    drained = -(rates @ totals) - _ROUNDING * (np.abs(rates) @ np.abs(totals))
    proved = usable & ((totals[..., 0] > 0) & (drained[..., 0] > supply)).all(1)
    # Each row's inequality once more, which takes the slack out of what nothing feeds.
    fed = supply + times(np.where(own, 0.0, rates), totals[..., 0])
    return np.where(proved[:, None], fed / -rates[:, own] * (1 + _ROUNDING), np.inf)
