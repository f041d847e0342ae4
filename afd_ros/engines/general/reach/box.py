"""Defines batches of interval vectors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

ROUNDING = 2.0**-50  # four units in the last place
TINY = 1e-300  # above the subnormal numbers, which XLA flushes to zero

# Records that cross into compiled code hold JAX arrays on one side, and NumPy's on the other.
if TYPE_CHECKING:
    AnyArray = Any
else:
    AnyArray = Array | np.ndarray
Rows = Float[AnyArray, "*rows batch"]


class Box(NamedTuple):
    """Holds bounds with the axes (rows, batch).

    A row is a quantity, and each *member* of the batch is an independent case.
    """

    lower: Rows
    upper: Rows

    def rows(self, index: Any) -> Box:
        return Box(self.lower[index], self.upper[index])

    def chosen(self, indices: Sequence[int]) -> Box:
        """Picks rows by slices, since a gather's gradient is a scatter, which XLA runs op by op."""
        return stack(self.rows(slice(0)), *(self.rows(slice(i, i + 1)) for i in indices))

    def hull(self, other: Box) -> Box:
        return Box(_least(self.lower, other.lower), _most(self.upper, other.upper))

    def meet(self, other: Box) -> Box:
        return Box(_most(self.lower, other.lower), _least(self.upper, other.upper))

    def widened(self, radius: ArrayLike) -> Box:
        return outward(self.lower - radius, self.upper + radius)

    def where(self, condition: ArrayLike, otherwise: Box) -> Box:
        return Box(*(jnp.where(condition, a, b) for a, b in zip(self, otherwise, strict=True)))

    def spread(self, batch_size: int) -> Box:
        """Returns one vector of bounds, repeated in every member."""
        return Box(*(jnp.broadcast_to(side[:, None], (len(side), batch_size)) for side in self))

    def plus(self, other: Box) -> Box:
        return outward(self.lower + other.lower, self.upper + other.upper)

    def times(self, other: Box) -> Box:
        a, b, c, d = (mine * theirs for mine in self for theirs in other)
        return outward(_least(_least(a, b), _least(c, d)), _most(_most(a, b), _most(c, d)))


def point(value: Rows) -> Box:
    return Box(value, value)


def centred(bounds: Box | np.ndarray, xp: Any = jnp) -> tuple[Rows, Rows]:
    """Returns a finite centre, and a radius about it that covers the bounds.

    `xp` is `jnp` or `np`.
    """
    lower, upper = bounds
    middle = 0.5 * lower + 0.5 * upper
    centre = xp.where(xp.isfinite(middle), middle, 0.0)
    radius = xp.maximum(upper - centre, centre - lower) * (1 + ROUNDING)
    return centre, xp.where(radius >= 0, radius, np.inf)


def empty_like(box: Box) -> Box:
    """Returns the empty box, from which a hull starts."""
    return Box(jnp.full_like(box.lower, jnp.inf), jnp.full_like(box.upper, -jnp.inf))


def stack(*boxes: Box) -> Box:
    return Box(jnp.concatenate([b.lower for b in boxes]), jnp.concatenate([b.upper for b in boxes]))


@jax.custom_jvp
def outward(lower: Rows, upper: Rows, relative: ArrayLike = ROUNDING) -> Box:
    """Widens past a rounding error of size `relative`. NaN becomes "no bound"."""
    floor = jnp.where(jnp.asarray(relative) > 0, TINY, 0.0)
    lower = lower - (jnp.abs(lower) * relative + floor)
    upper = upper + (jnp.abs(upper) * relative + floor)
    return Box(
        jnp.where(lower > -jnp.inf, lower, -jnp.inf), jnp.where(upper < jnp.inf, upper, jnp.inf)
    )


# Differentiating the padding would only slow compilation.
outward.defjvp(lambda ends, moves: (outward(*ends), Box(*moves[:2])))


def _least(a: Rows, b: Rows) -> Rows:
    """Returns the minimum, NaN if either is, with a far cheaper derivative than jnp.minimum."""
    return jnp.where((a < b) | jnp.isnan(a), a, b)


def _most(a: Rows, b: Rows) -> Rows:
    return jnp.where((a > b) | jnp.isnan(a), a, b)


def product(matrix: Box, other: Box) -> Box:
    """Encloses the matrix product of (..., a, b, batch) and (..., b, c, batch)."""
    matrix, other = materialised(matrix), materialised(other)
    left = Box(*(side[..., :, :, None, :] for side in matrix))
    right = Box(*(side[..., None, :, :, :] for side in other))
    # An exact zero stays zero, even against an unbounded factor.
    zero = (left.lower == 0) & (left.upper == 0)
    terms = materialised(point(jnp.zeros(())).where(zero, left.times(right)))
    size = lax.stop_gradient(jnp.maximum(-terms.lower, terms.upper)).sum(-3)
    error = ROUNDING * matrix.lower.shape[-2] * size
    return materialised(outward(terms.lower.sum(-3) - error, terms.upper.sum(-3) + error))


def materialised(box: Box) -> Box:
    """Returns the same box, computed once.

    XLA would otherwise fuse a copy of its history into each use.
    """
    return lax.optimization_barrier(box)
