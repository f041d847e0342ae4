"""Scores how well a pair of modes is told apart, as something to minimise.

An objective is called for each step in turn. It takes the two modes' boxes, and gives that pair's
cost were the plan to end at this step.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

PerOutput = Float[Array, "outputs *pairs"]
PerPair = Float[Array, "*pairs"]


class PairBoxes(NamedTuple):
    distance: PerOutput  # between the centres
    radius: PerOutput
    other_radius: PerOutput
    noise: ArrayLike

    def ratio(self) -> PerPair:
        """Returns the best distance over the summed radii. Above 1 the pair is apart."""
        return (self.distance / (self.radius + self.other_radius)).max(0)


class BestSoFar(NamedTuple):
    """Holds what each pair has achieved so far."""

    ratios: list[PerPair]  # the largest, descending: as many as samples must separate a pair
    cost: PerPair

    def with_ratio(self, ratio: PerPair) -> "BestSoFar":
        kept = []
        for held in self.ratios:
            kept.append(jnp.maximum(held, ratio))
            ratio = jnp.minimum(held, ratio)
        return self._replace(ratios=kept)


def margin(pair: PairBoxes, best: BestSoFar, goal: ArrayLike) -> PerPair:
    """Returns how far the ratio falls short.

    The root favours finishing a pair over nearing several.
    """
    ratio = best.ratios[-1]
    return jnp.sqrt(jnp.maximum(goal - ratio, 0) + 0.1) - 0.1**0.5 + 0.01 / (1 + ratio)


def volume(pair: PairBoxes, best: BestSoFar, goal: ArrayLike) -> PerPair:
    """Returns the least overlap volume so far, as in the paper, in ten noise bounds a side.

    The boxes are grown by `goal`, so that zero means disjoint and not merely touching.
    """
    narrower = 2 * jnp.minimum(pair.radius, pair.other_radius)
    sides = jnp.clip(goal * (pair.radius + pair.other_radius) - pair.distance, 0, goal * narrower)
    return jnp.minimum(best.cost, jnp.prod(jnp.minimum(sides / (10 * pair.noise), 1e6), axis=0))


OBJECTIVES: dict[str, Callable[[PairBoxes, BestSoFar, ArrayLike], PerPair]] = {
    "margin": margin,
    "volume": volume,
}
