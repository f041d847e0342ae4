"""Scores how well a pair of modes is told apart, as something to minimise.

An objective takes the two modes' boxes, as centres and radii shaped [steps, outputs, ...], and
gives that pair's cost had the plan ended at each step, shaped [steps, ...].
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

PerOutput = Float[Array, "steps outputs *pairs"]
PerStep = Float[Array, "steps *pairs"]


class PairBoxes(NamedTuple):
    distance: PerOutput  # between the centres
    radius: PerOutput
    other_radius: PerOutput
    noise: ArrayLike
    needed: int  # how many samples must separate the pair

    def ratio(self) -> PerStep:
        """Returns the best distance so far over the summed radii. Above 1 the pair is apart."""
        return best_so_far((self.distance / (self.radius + self.other_radius)).max(1), self.needed)


def best_so_far(values: PerStep, rank: int) -> PerStep:
    """Returns at each step the `rank`-th largest of the values up to it, which are not negative."""

    def keep(top: list[Array], value: Array) -> tuple[list[Array], Array]:
        kept = []
        for held in top:
            kept.append(jnp.maximum(held, value))
            value = jnp.minimum(held, value)
        return kept, kept[-1]

    return lax.scan(keep, [jnp.zeros_like(values[0])] * rank, values)[1]


def margin(pair: PairBoxes, goal: ArrayLike) -> PerStep:
    """Returns how far the ratio falls short.

    The root favours finishing a pair over nearing several.
    """
    ratio = pair.ratio()
    return jnp.sqrt(jnp.maximum(goal - ratio, 0) + 0.1) - 0.1**0.5 + 0.01 / (1 + ratio)


def volume(pair: PairBoxes, goal: ArrayLike) -> PerStep:
    """Returns the least overlap volume so far, as in the paper, in ten noise bounds a side.

    The boxes are grown by `goal`, so that zero means disjoint and not merely touching.
    """
    narrower = 2 * jnp.minimum(pair.radius, pair.other_radius)
    sides = jnp.clip(goal * (pair.radius + pair.other_radius) - pair.distance, 0, goal * narrower)
    overlap = jnp.prod(jnp.minimum(sides / (10 * pair.noise), 1e6), axis=1)

    def least(held: Array, value: Array) -> tuple[Array, Array]:
        return jnp.minimum(held, value), jnp.minimum(held, value)

    return lax.scan(least, overlap[0], overlap)[1]


OBJECTIVES: dict[str, Callable[[PairBoxes, ArrayLike], PerStep]] = {
    "margin": margin,
    "volume": volume,
}
