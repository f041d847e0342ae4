"""Keeps hidden states sharp for good, by now and then smoothing over the last few stages.

A zonotope takes in each measurement with one gain, and so is wider than what truly fits. Wider sets
have larger errors of linearising, which widen them further. Smoothing is exact, and breaks that.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from afd_ros.engines.general.reach.smoothing import extreme
from afd_ros.engines.general.reach.stage import Stage
from afd_ros.engines.general.reach.zonotope import Bounds, meet

_REMEMBERED, _BETWEEN = 100, 20  # stages: in one programme, and at least between two
_GROWTH = 1.25  # of a width since it was last renewed, that calls for it again


class FixedLagSmoother(NamedTuple):
    """Narrows hidden states by the last few stages.

    `hidden` marks the unknowns that are looked after, with their `widths` as last left.
    """

    hidden: Bool[np.ndarray, "batch unknowns"]
    widths: Float[np.ndarray, "batch unknowns"] | None = None
    stages: tuple[Stage, ...] = ()
    waited: int = 0

    def after(
        self, stage: Stage, chosen: Bool[np.ndarray, " batch"]
    ) -> tuple["FixedLagSmoother", Bounds]:
        """Takes in a stage.

        Returns the next smoother and the stage's box, in which the state that has grown most may be
        narrower.
        """
        stages = (*self.stages[-_REMEMBERED:], stage._replace(outputs=None))
        known, now = stage.known, np.ptp(stage.known, axis=0)
        if len(stages) <= _REMEMBERED or self.waited < _BETWEEN:
            return self._replace(stages=stages, waited=self.waited + 1), known
        widths = np.zeros_like(now) if self.widths is None else np.minimum(self.widths, now)
        watched = self.hidden & chosen[:, None] & np.isfinite(now)
        growth = np.where(watched, now, 0.0) / (np.where(watched, widths, 0.0) + 1e-9)
        if growth.max() < _GROWTH:
            return self._replace(stages=stages, widths=widths), known
        member, row = map(int, np.unravel_index(growth.argmax(), growth.shape))
        found = [sign * extreme(stages[0].known, stages[1:], member, row, sign) for sign in (1, -1)]
        known = known.copy()
        known[:, member, row] = meet(known[:, member, row], np.array(found))
        widths[member, row] = np.ptp(known[:, member, row])
        return FixedLagSmoother(self.hidden, widths, stages), known
