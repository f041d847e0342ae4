"""Draws seeded numbers within bounds."""

import numpy as np
from jaxtyping import Float


class RandomDraws:
    """Draws numbers for all runs at once. A share `extreme` of all draws lands on a bound."""

    def __init__(self, seed: int, runs: int, extreme: float) -> None:
        self.rng, self.runs, self._extreme = np.random.default_rng(seed), runs, extreme

    def shares(self, *shape: int) -> np.ndarray:
        share = self.rng.random(shape)
        if self._extreme:
            share = np.where(self.rng.random(shape) < self._extreme, share.round(), share)
        return share

    def within(self, bounds: Float[np.ndarray, "2 rows"]) -> Float[np.ndarray, "rows runs"]:
        low, high = bounds[..., None]
        return low + (high - low) * self.shares(len(low), self.runs)

    def between(self, low: float, high: float) -> float:
        return low if low == high else low + (high - low) * float(self.shares())

    def in_disc(self, radius: float) -> Float[np.ndarray, "2 runs"]:
        angle = self.rng.uniform(0, 2 * np.pi, self.runs)
        return radius * np.abs(2 * self.shares(self.runs) - 1) * [np.cos(angle), np.sin(angle)]
