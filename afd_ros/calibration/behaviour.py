"""How a base turns commands into speeds, as a model with no uncertainty."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.drives import GRID, Drive
from afd_ros.travel.signals import at_edges, responded

Rows = Float[np.ndarray, "inputs samples"]
EDGE_OF_DEAD_BAND = 0.2  # of its width, over which the response comes in


class Motion(NamedTuple):
    """On a drive's grid, before the delay. `beyond` is how far a wheel is asked past its limit."""

    speeds: Rows
    levels: Rows
    changes: Rows
    beyond: Float[np.ndarray, " samples"]


@dataclass(frozen=True)
class Behaviour:
    """In order: a dead band, a limit on the faster wheel that slows both together, a limit on
    acceleration with a lag, overshoot, and a limit on each wheel alone.

    `numbers` has those that the base has been found to have. The ones for one input end in its
    name. A base that is not `timed` never had its command changed, so it follows at once.
    """

    inputs: tuple[str, ...]
    numbers: Mapping[str, float] = field(default_factory=dict)
    timed: bool = True

    def get(self, name: str, otherwise: float = 0.0) -> float:
        return self.numbers.get(name, otherwise)

    def but(self, changes: Mapping[str, float]) -> "Behaviour":
        return Behaviour(self.inputs, {**self.numbers, **changes}, self.timed)

    @property
    def top(self) -> float:
        """A wheel's top speed, as commanded."""
        return self.get("together", self.get("each", math.inf))

    def pace(self, speeds: Rows) -> Float[np.ndarray, " samples"]:
        """The faster wheel's speed."""
        return abs(speeds[0]) + self.get("half_track") * abs(speeds[-1])

    def goals(self, commands: Rows) -> Rows:
        goals = commands.copy()
        for k, name in enumerate(self.inputs):
            if band := self.get(f"dead {name}"):
                goals[k] *= ((abs(goals[k]) - band) / (EDGE_OF_DEAD_BAND * band)).clip(0, 1)
            if band := self.get(f"sticky {name}"):
                goals[k] -= goals[k].clip(-band, band)
        if top := self.get("together"):
            goals *= top / np.maximum(top, self.pace(goals))
        return goals

    def motion(self, drive: Drive, with_changes: bool = True) -> Motion:
        goals = self.goals(drive.commands)
        now = late = goals[:, drive.held]
        if self.timed:
            now = np.array([self._response(drive, goals, k, False) for k in range(len(goals))])
            overshoots = any(name.startswith("overshoot") for name in self.numbers)
            if with_changes or overshoots:
                late = np.array([self._response(drive, goals, k, True) for k in range(len(goals))])
        overshoot = np.array([[self.get(f"overshoot {name}")] for name in self.inputs])
        speeds = now + overshoot * (now - late)
        asked = self.pace(drive.commands[:, drive.held] if self.get("together") else speeds)
        if top := self.get("each"):
            half = self.get("half_track")
            left, right = ((speeds[0] + way * half * speeds[1]).clip(-top, top) for way in (-1, 1))
            speeds = np.array([(left + right) / 2, (right - left) / (2 * half)])
        changes = abs(goals[:, drive.held] - late)
        return Motion(speeds, abs(now), changes, np.maximum(asked - self.top, 0))

    def lag(self, name: str, late: bool) -> float:
        return self.get(f"lag {name}") + late * self.get("settling")

    def _response(
        self, drive: Drive, goals: Rows, k: int, late: bool
    ) -> Float[np.ndarray, " samples"]:
        lag, rate = self.lag(self.inputs[k], late), self.get(f"rate {self.inputs[k]}", math.inf)
        goal, held = goals[k], drive.held
        begins = at_edges(goal[0], goal.tolist(), np.diff(drive.edges).tolist(), lag, rate)
        return responded(
            begins[held], goal[held], drive.grid + GRID / 2 - drive.edges[held], lag, rate
        )

    def summed(
        self, drive: Drive, rows: Float[np.ndarray, "rows samples"], times: np.ndarray
    ) -> Float[np.ndarray, "rows times"]:
        """What rows on the grid have added up to by each time, the delay included."""
        totals = (rows.cumsum(1) - rows) * GRID
        return np.array([np.interp(times - self.get("delay"), drive.grid, row) for row in totals])
