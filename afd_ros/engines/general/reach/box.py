"""Batches of interval vectors."""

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
Rows = Float[AnyArray, "*rows lanes"]


class Box(NamedTuple):
    """Bounds with one row a quantity and one column, or lane, an independent case."""

    lower: Rows
    upper: Rows

    def rows(self, index: Any) -> Box:
        return Box(self.lower[index], self.upper[index])

    def chosen(self, indices: Sequence[int]) -> Box:
        """Some rows, by slices: a gather's gradient is a scatter, which XLA runs op by op."""
        return stack(self.rows(slice(0)), *(self.rows(slice(i, i + 1)) for i in indices))

    def hull(self, other: Box) -> Box:
        return Box(_least(self.lower, other.lower), _most(self.upper, other.upper))

    def meet(self, other: Box) -> Box:
        return Box(_most(self.lower, other.lower), _least(self.upper, other.upper))

    def widened(self, radius: ArrayLike) -> Box:
        return outward(self.lower - radius, self.upper + radius)

    def where(self, condition: ArrayLike, otherwise: Box) -> Box:
        return Box(*(jnp.where(condition, a, b) for a, b in zip(self, otherwise, strict=True)))

    def spread(self, lanes: int) -> Box:
        """One vector of bounds, repeated in every lane."""
        return Box(*(jnp.broadcast_to(side[:, None], (len(side), lanes)) for side in self))

    def plus(self, other: Box) -> Box:
        return outward(self.lower + other.lower, self.upper + other.upper)

    def times(self, other: Box) -> Box:
        a, b, c, d = (mine * theirs for mine in self for theirs in other)
        return outward(_least(_least(a, b), _least(c, d)), _most(_most(a, b), _most(c, d)))


def point(value: Rows) -> Box:
    return Box(value, value)


def centred(bounds: Box | np.ndarray, xp: Any = jnp) -> tuple[Rows, Rows]:
    """A finite centre, and a radius about it that covers the bounds. `xp` is `jnp` or `np`."""
    lower, upper = bounds
    middle = 0.5 * lower + 0.5 * upper
    centre = xp.where(xp.isfinite(middle), middle, 0.0)
    radius = xp.maximum(upper - centre, centre - lower) * (1 + ROUNDING)
    return centre, xp.where(radius >= 0, radius, np.inf)


def empty_like(box: Box) -> Box:
    """Where a hull starts from."""
    return Box(jnp.full_like(box.lower, jnp.inf), jnp.full_like(box.upper, -jnp.inf))


def stack(*boxes: Box) -> Box:
    return Box(jnp.concatenate([b.lower for b in boxes]), jnp.concatenate([b.upper for b in boxes]))


@jax.custom_jvp
def outward(lower: Rows, upper: Rows, relative: ArrayLike = ROUNDING) -> Box:
    """Widen past a rounding error of size `relative`. NaN becomes "no bound"."""
    floor = jnp.where(jnp.asarray(relative) > 0, TINY, 0.0)
    lower = lower - (jnp.abs(lower) * relative + floor)
    upper = upper + (jnp.abs(upper) * relative + floor)
    return Box(
        jnp.where(lower > -jnp.inf, lower, -jnp.inf), jnp.where(upper < jnp.inf, upper, jnp.inf)
    )


# Differentiating the padding would only slow compilation.
outward.defjvp(lambda ends, moves: (outward(*ends), Box(*moves[:2])))


def _least(a: Rows, b: Rows) -> Rows:
    """The minimum, NaN if either is, with a far cheaper derivative than jnp.minimum."""
    return jnp.where((a < b) | jnp.isnan(a), a, b)


def _most(a: Rows, b: Rows) -> Rows:
    return jnp.where((a > b) | jnp.isnan(a), a, b)


def product(matrix: Box, other: Box) -> Box:
    """The matrix product of [..., a, b, lanes] and [..., b, c, lanes]."""
    matrix, other = settled(matrix), settled(other)
    left = Box(*(side[..., :, :, None, :] for side in matrix))
    right = Box(*(side[..., None, :, :, :] for side in other))
    # An exact zero stays zero, even against an unbounded factor.
    zero = (left.lower == 0) & (left.upper == 0)
    terms = settled(point(jnp.zeros(())).where(zero, left.times(right)))
    size = lax.stop_gradient(jnp.maximum(-terms.lower, terms.upper)).sum(-3)
    error = ROUNDING * matrix.lower.shape[-2] * size
    return settled(outward(terms.lower.sum(-3) - error, terms.upper.sum(-3) + error))


def settled(box: Box) -> Box:
    """The same box, computed once. XLA would otherwise fuse a copy of its history into each use."""
    return lax.optimization_barrier(box)
