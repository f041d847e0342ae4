"""Holds the proof that two modes cannot give the same sequence of measurements."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from afd_ros.problem.expression import wrapped


@dataclass(frozen=True, eq=False)
class Sums:
    """Holds weighted sums of one measurement of each output at each step.

    Each of the two modes is cut into cells, and `ranges` bounds each sum in each cell. For any
    cell of the one and any of the other, some sum has disjoint ranges. An angle counts on the turn
    that is nearest its `reference`.
    """

    weights: Float[np.ndarray, "sums steps outputs"]
    reference: Float[np.ndarray, "steps outputs"]
    ranges: tuple[Float[np.ndarray, "2 cells sums"], Float[np.ndarray, "2 other_cells sums"]]

    def of(
        self, measured: Float[np.ndarray, "steps outputs"], wraps: Bool[np.ndarray, " outputs"]
    ) -> Float[np.ndarray, " sums"]:
        """Evaluates the sums, with NaN for one that needs a measurement that is NaN."""
        turned = np.where(wraps, self.reference + wrapped(measured - self.reference), measured)
        return np.where(self.weights == 0, 0.0, self.weights * turned).sum((1, 2))

    @property
    def gaps(self) -> Float[np.ndarray, "cells other_cells"]:
        """Returns the widest gap that any sum leaves between two cells: positive where apart."""
        mine, theirs = self.ranges[0][:, :, None], self.ranges[1][:, None]
        return np.maximum(mine[0] - theirs[1], theirs[0] - mine[1]).max(2)
