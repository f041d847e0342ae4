"""Bounds, for all time, on states z that die away: z' = J z + d.

J may vary within an interval matrix. d is a push, of which only bounds on its size and on how long
it lasts are known. Everything is batched over a first axis of batch, and is infinite where no
bound could be shown.

Both methods turn z into quantities s >= 0 with s' <= A s + (a push), where A is a fixed matrix
with no negative entry off its diagonal. `_integrals` bounds the integral of any such s.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Vectors = Float[np.ndarray, "batch n"]
Matrices = Float[np.ndarray, "batch n n"]
Seconds = Float[np.ndarray, "batch ..."]
# A lower and an upper bound, on the first axis.
VectorBounds = Float[np.ndarray, "2 batch n"]
MatrixBounds = Float[np.ndarray, "2 batch n n"]

_ROUNDING = 1e-11  # relative: far above the error of any sum here
_SLACK = 1e-6  # relative: what a proposal has to spare, so that it passes its check
_NEARLY = 0.999  # of a proposed rate of decay, so that it passes its check
_WORST_CONDITION = 1e4  # of the eigenvectors; their inverse is then right to well within _ROUNDING


class Faded(NamedTuple):
    below: Vectors  # bounds the integral of max(-z, 0) over all time
    above: Vectors  # and that of max(z, 0)
    size: Vectors  # bounds |z| at every instant


def times(matrices: Float[np.ndarray, "batch m n"], vectors: Vectors) -> np.ndarray:
    """Returns the product of what is not negative, in which an exact 0 cancels even infinity."""
    with np.errstate(invalid="ignore", over="ignore"):
        terms = matrices * vectors[:, None, :]
    return np.where((matrices == 0) | (vectors[:, None, :] == 0), 0.0, terms).sum(2)


def lasting(seconds: Float[np.ndarray, "*shape"], rates: np.ndarray) -> np.ndarray:
    """Returns what rates that are not negative add up to. A rate of 0 adds nothing, even in
    infinite time."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where((seconds == 0) | (rates == 0), 0.0, seconds * rates)


def slowest_time_constant(slopes: MatrixBounds, negligible: float) -> Seconds:
    """Bounds 1 / -Re(e) from above, over the eigenvalues e of every J within `slopes`. It is
    infinite unless they are all shown to decay. A slope up to `negligible` counts as none.

    A state that is on no loop through others has its own slope for an eigenvalue. If that is none,
    the state only adds up others, and has no time constant. The rest are bounded together.
    """
    batch, n = slopes.shape[1:3]
    diagonal, acts = np.eye(n, dtype=bool), ~(np.abs(slopes).max(axis=0) <= negligible)
    looped = np.ones((batch, n), bool)
    for _ in range(n):
        coupled = acts & ~diagonal & looped[:, :, None] & looped[:, None, :]
        looped = coupled.any(axis=1) & coupled.any(axis=2)
    own_decay = np.where(acts[:, diagonal] & ~looped, -slopes[1][:, diagonal], np.inf)
    decay = own_decay.min(axis=1, initial=np.inf)
    if (which := looped.any(axis=1)).any():
        inside = (looped[:, :, None] & looped[:, None, :])[which]
        block = np.where(inside, slopes[:, which], 0.0)
        with np.errstate(invalid="ignore", over="ignore"):
            # The other states stand in as ones that decay faster than any of these can.
            block = np.where(inside, block, -np.abs(block).sum((0, 2, 3))[:, None, None] * diagonal)
            by_size = np.where(diagonal, block[1], np.abs(block).max(axis=0))
            together = np.maximum(_least_decay(by_size), _least_decay(_modal(block).rates))
        decay[which] = np.minimum(decay[which], together)
    with np.errstate(divide="ignore"):
        return np.where(decay > 0, (1 + _ROUNDING) / decay, np.inf)


def _least_decay(rates: Matrices) -> Float[np.ndarray, " batch"]:
    """Returns a rate at which every s >= 0 with s' <= A s decays, or 0. The eigenvalues only
    propose it. It holds if s still has a bounded integral with that rate added to A's diagonal."""
    identity = np.eye(rates.shape[1])
    usable = np.isfinite(rates).all(axis=(1, 2))[:, None, None]
    proposed = -_NEARLY * np.linalg.eigvals(np.where(usable, rates, identity)).real.max(axis=1)
    decays = (proposed > 0)[:, None, None]
    slowed = np.where(decays, rates + proposed[:, None, None] * identity, np.inf)
    holds = np.isfinite(_integrals(slowed, np.ones(rates.shape[:2]))).all(axis=1)
    return np.where(holds, proposed, 0.0)


def faded(
    slopes: MatrixBounds, start: VectorBounds, push: VectorBounds, seconds: Seconds | float
) -> Faded:
    """`slopes` encloses J, `start` z(0) and `push` d, which lasts for at most `seconds`.

    Both methods' bounds hold, so each member takes the better. The second is tried only where it
    can help: if two states act on each other, or the first has failed.
    """
    seconds = np.reshape(seconds, (-1, 1))
    with np.errstate(invalid="ignore", over="ignore"):
        found = _by_sign(slopes, start, push, seconds)
        acts_on = (slopes != 0).any(axis=(0, 1)) & ~np.eye(start.shape[2], dtype=bool)
        if (acts_on & acts_on.T).any() or not np.isfinite(found.above).all():
            found = Faded(*np.minimum(found, _by_mode(slopes, start, push, seconds)))
    return found


def _by_sign(
    slopes: MatrixBounds, start: VectorBounds, push: VectorBounds, seconds: Seconds
) -> Faded:
    """Follows the negative and the positive part of each state. Tight without oscillation.

    A part decays at least at its state's slowest own rate. Another state's part of the same sign
    feeds it through a positive slope, and one of the other sign through a negative slope.
    """
    diagonal, (least, most) = np.eye(start.shape[2], dtype=bool), slopes
    same_sign = np.where(diagonal, most, np.maximum(most, 0))
    other_sign = np.where(diagonal, 0.0, np.maximum(-least, 0))
    rates = np.block([[same_sign, other_sign], [other_sign, same_sign]])

    def parts(bounds: VectorBounds) -> Vectors:
        """Returns the most that all the negative parts can be, and then the positive ones."""
        lower, upper = bounds
        return np.concatenate([-lower, upper], axis=1).clip(0)

    supply = parts(start) + lasting(seconds, parts(push))
    below, above = np.split(_integrals(rates, supply), 2, axis=1)
    return Faded(below, above, size=np.full_like(below, np.inf))


class _Modal(NamedTuple):
    """Bounds z by its modes q = T z: |q|' <= rates |q| + |T d|, |z| <= q_to_z |q| and |q| <= z_to_q
    |z|.
    """

    rates: Matrices  # infinite in a member that has no usable T
    q_to_z: Matrices
    z_to_q: Matrices


def _modal(slopes: MatrixBounds) -> _Modal:
    """Changes to q = T z, with T the inverse eigenvectors of J's middle.

    Then q' = T J T⁻¹ q + T d. The diagonal's real part is each |q|'s own rate, and all else in
    that matrix, the radius of J included, is bounded by its size.
    """
    # A member that cannot be used gets harmless numbers, and is made infinite at the end.
    diagonal = np.eye(slopes.shape[2], dtype=bool)
    usable = np.isfinite(slopes).all(axis=(0, 2, 3))
    least, most = np.where(usable[:, None, None], slopes, -1.0 * diagonal)
    middle, radius = (least + most) / 2, (most - least) / 2
    # Any invertible matrix would do, so these need not be exact eigenvectors.
    vectors = np.linalg.eig(middle)[1]
    usable &= np.linalg.cond(vectors) < _WORST_CONDITION
    vectors = np.where(usable[:, None, None], vectors, diagonal)
    inverse, inverse_error = np.linalg.inv(vectors), _ROUNDING * _WORST_CONDITION
    q_to_z, z_to_q = np.abs(vectors) + inverse_error, np.abs(inverse) + inverse_error
    turned = inverse @ middle @ vectors
    doubt = z_to_q @ (radius + inverse_error * np.abs(middle)) @ q_to_z
    rates = np.where(diagonal, turned.real, np.abs(turned)) + doubt
    return _Modal(np.where(usable[:, None, None], rates, np.inf), q_to_z, z_to_q)


def _by_mode(
    slopes: MatrixBounds, start: VectorBounds, push: VectorBounds, seconds: Seconds
) -> Faded:
    """Follows the size of each of J's modes, which suits oscillation."""
    (rates, q_to_z, z_to_q), diagonal = _modal(slopes), np.eye(start.shape[2], dtype=bool)
    q_start, q_push = (times(z_to_q, np.abs(bounds).max(axis=0)) for bounds in (start, push))
    from_start, from_a_second_of_push = _integrals(rates, q_start), _integrals(rates, q_push)
    pushed = q_push.any(axis=1, keepdims=True)
    q_integrals = from_start + lasting(np.where(pushed, seconds, 0.0), from_a_second_of_push)
    # From its start a |q| never grows by more than all that is fed into it. A push that lasts for
    # ever adds no more than where it would settle, which is the integral from one second of it.
    fed = times(np.where(diagonal, 0, rates), from_start)
    q_size = np.where(np.isfinite(from_start), q_start + fed + from_a_second_of_push, np.inf)
    either_part = times(q_to_z, q_integrals)
    return Faded(either_part, either_part, size=times(q_to_z, q_size) * (1 + _ROUNDING))


def _integrals(rates: Matrices, supply: Vectors) -> Vectors:
    """Bounds the integral of s >= 0, given s' <= A s + d, with s(0) + the integral of d <= supply.

    A, the `rates`, has no negative entry off its diagonal. If some c > 0 has -A c > supply, then -A
    has an inverse without negative entries. Integrating gives -A (integral of s) <= supply, since s
    does not end below 0, and so that integral is at most c. The solver only proposes c.
    """
    diagonal = np.eye(supply.shape[1], dtype=bool)
    usable = np.isfinite(rates).all(axis=(1, 2)) & np.isfinite(supply).all(axis=1)
    usable &= (rates[:, diagonal] < 0).all(axis=1)
    rates = np.where(usable[:, None, None], rates, -1.0 * diagonal)
    supply = np.where(usable[:, None], supply, 0.0)

    wanted = supply + _SLACK * (supply.max(axis=1, keepdims=True) + _SLACK)
    # The slight extra damping keeps a matrix on the edge of stability from being singular.
    column = np.linalg.solve(-rates * (1 + 1e-13 * diagonal), wanted[..., None])
    least_drained = -(rates @ column) - _ROUNDING * (np.abs(rates) @ np.abs(column))  # -A c
    proposed = column[..., 0]
    proved = usable & ((proposed > 0) & (least_drained[..., 0] > supply)).all(axis=1)
    # Each row's inequality once more, which takes the slack out of what nothing feeds.
    fed = supply + times(np.where(diagonal, 0.0, rates), proposed)
    return np.where(proved[:, None], fed / -rates[:, diagonal] * (1 + _ROUNDING), np.inf)
