"""Records all that happened in one test, for reports."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from afd_ros.problem.corrections import corrections_of
from afd_ros.problem.finding import Finding
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Plan
from afd_ros.problem.verdict import Verdict

ABORTED = "aborted"
TIME_LIMIT = 30.0  # seconds that a test may take over all its rounds, unless it is a check-up
NO_PAUSE = "the plan ended with no safe pause in which to make another"
Samples = list[tuple[float, list[float]]]
Bands = list[tuple[float, Float[np.ndarray, "2 outputs modes"]]]


@dataclass
class RunRecord:
    """Holds a test's plans, samples and verdict.

    `plans` are paired with their start times. `reason` says why an ambiguous test stopped, and
    `aborted` why there is no verdict. `test` tells it from every other, `time` is when it ran,
    and `robot` is the name that its history goes by. `finding` is for a recording, which may not
    have put health to the test. `trend` has what the robot's history adds, in sentences.
    """

    problem: Problem
    plans: list[tuple[float, Plan]] = field(default_factory=list)
    commands: Samples = field(default_factory=list)
    measurements: Samples = field(default_factory=list)
    bands: Bands = field(default_factory=list)
    verdict: Verdict | None = None
    reason: str = ""
    notes: list[str] = field(default_factory=list)
    aborted: str = ""
    test: str = ""
    time: datetime | None = None
    robot: str = ""
    finding: Finding | None = None
    trend: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        if self.aborted:
            nothing = Verdict(()).to_dict()
            return {**nothing, "status": ABORTED, "reason": self.aborted, **self.particulars()}
        verdict = self.verdict.to_dict() if self.verdict else {}
        return {**verdict, "rounds": len(self.plans), "reason": self.reason, **self.particulars()}

    def particulars(self) -> dict[str, Any]:
        """Returns what the JSON of a result has besides its verdict."""
        found = corrections_of(self.verdict, self.problem.families) if self.verdict else []
        return {
            "time": self.time and self.time.astimezone().isoformat(timespec="seconds"),
            "robot": self.robot or robot_name(self.problem),
            "corrections": [each.to_dict() for each in found],
            **({"trend": self.trend} if self.trend else {}),
        }


def robot_name(problem: Problem, namespace: str = "") -> str:
    """Returns the name of a robot that was given none: its namespace, or else its file's name."""
    return namespace.strip("/") or Path(problem.source).stem
