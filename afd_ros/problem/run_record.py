"""Records all that happened in one test, for reports."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float

from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Plan
from afd_ros.problem.verdict import Verdict

TIME_LIMIT = 30.0  # seconds that a test may take over all its rounds, unless it is a check-up
NO_PAUSE = "the plan ended with no safe pause in which to make another"
Samples = list[tuple[float, list[float]]]
Bands = list[tuple[float, Float[np.ndarray, "2 outputs modes"]]]


@dataclass
class RunRecord:
    """Holds a test's plans, samples and verdict.

    `plans` are paired with their start times. `reason` says why an ambiguous test stopped.
    """

    problem: Problem
    plans: list[tuple[float, Plan]] = field(default_factory=list)
    commands: Samples = field(default_factory=list)
    measurements: Samples = field(default_factory=list)
    bands: Bands = field(default_factory=list)
    verdict: Verdict | None = None
    reason: str = ""
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        verdict = self.verdict.to_dict() if self.verdict else {}
        return {**verdict, "rounds": len(self.plans), "reason": self.reason}
