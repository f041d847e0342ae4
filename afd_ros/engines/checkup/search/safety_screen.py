"""Tells a search quickly whether inputs may be safe, by the few cells that take the most room."""

import numpy as np

from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.engines.checkup.proof.plan_signals import Inputs
from afd_ros.problem.geometry import Pose

_AT_A_TIME = 4  # cells


class SafetyScreen:
    """Inputs that it turns down are unsafe. Those that it passes need to be confirmed."""

    def __init__(self, certifier: CheckupCertifier, origin: Pose) -> None:
        self._certifier, self._origin, self._cells = certifier, origin, list[int]()

    def passes(self, inputs: Inputs) -> bool:
        own = self._certifier.clearances(inputs, self._origin, self._cells) if self._cells else [1]
        return bool(np.min(own) > 0)

    def confirms(self, inputs: Inputs) -> bool:
        """Says whether they are safe in every cell. If not, it will not pass them again."""
        clearances = np.nan_to_num(self._certifier.clearances(inputs, self._origin), nan=-np.inf)
        if clearances.min() > 0:
            return True
        unwatched = (k for k in clearances.argsort(kind="stable").tolist() if k not in self._cells)
        self._cells += list(unwatched)[:_AT_A_TIME]
        return False
