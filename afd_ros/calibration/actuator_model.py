"""How a base turns commands into speeds, as a model with no uncertainty."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.drives import GRID, Drive
from afd_ros.engines.checkup.signal_bounds import at_edges, responded

Rows = Float[np.ndarray, "inputs samples"]
EDGE_OF_DEAD_BAND = 0.2  # of its width, over which the response comes in


class Motion(NamedTuple):
    """On a drive's grid, before the delay. `beyond` is how far a wheel is asked past its limit,
    and `mixing` the sum of the products of different inputs."""

    speeds: Rows
    levels: Rows
    changes: Rows
    beyond: Float[np.ndarray, " samples"]
    mixing: Float[np.ndarray, " samples"]


@dataclass(frozen=True)
class ActuatorModel:
    """In order: a dead band, a cap on an input, a limit on the faster wheel that slows both
    together, a limit on acceleration with a lag, overshoot, and a limit on each wheel alone.

    `numbers` has those that the base has been found to have. One for an input ends in its
    name, or else in "wheels". A base that is not `timed` never had its command changed, so it
    follows at once.
    """

    inputs: tuple[str, ...]
    numbers: Mapping[str, float] = field(default_factory=dict)
    timed: bool = True

    def get(self, name: str, otherwise: float = 0.0) -> float:
        return self.numbers.get(name, otherwise)

    def but(self, changes: Mapping[str, float]) -> "ActuatorModel":
        return ActuatorModel(self.inputs, {**self.numbers, **changes}, self.timed)

    @property
    def top(self) -> float:
        """A wheel's top speed, as commanded."""
        return self.get("together", self.get("each", math.inf))

    def pace(self, speeds: Rows) -> Float[np.ndarray, " samples"]:
        """The faster wheel's speed."""
        return abs(speeds[0]) + self.get("half_track") * abs(speeds[-1])

    @property
    def by_wheel(self) -> bool:
        """Whether it is each wheel, and not each input, that speeds up at a limited rate."""
        return "rate wheels" in self.numbers

    def goals(self, commands: Rows) -> Rows:
        goals = commands.copy()
        if band := self.get("dead wheels"):
            goals *= _past_dead_band(self.pace(goals), band)
        if band := self.get("sticky wheels"):
            goals *= 1 - band / np.maximum(band, self.pace(goals))
        for k, name in enumerate(self.inputs):
            if band := self.get(f"dead {name}"):
                goals[k] *= _past_dead_band(abs(goals[k]), band)
            if band := self.get(f"sticky {name}"):
                goals[k] -= goals[k].clip(-band, band)
            if cap := self.get(f"cap {name}"):
                goals[k] = goals[k].clip(-cap, cap)
        if top := self.get("together"):
            goals *= top / np.maximum(top, self.pace(goals))
        return goals

    def motion(self, drive: Drive, with_changes: bool = True) -> Motion:
        goals = self.goals(drive.commands)
        now = late = goals[:, drive.held]
        if self.timed:
            now = self._responses(drive, goals, late=False)
            if with_changes or self.overshoots:
                late = self._responses(drive, goals, late=True)
        overshoot = np.array([[self.get(f"overshoot {name}")] for name in self.inputs])
        speeds = now + overshoot * (now - late)
        asked = self.pace(drive.commands[:, drive.held] if self.get("together") else speeds)
        if top := self.get("each"):
            speeds = self._from_wheels(self._to_wheels(speeds).clip(-top, top))
        changes = abs(goals[:, drive.held] - late)
        mixing = np.sum([abs(a * b) for a, b in itertools.combinations(goals, 2)], 0)[drive.held]
        return Motion(speeds, abs(now), changes, np.maximum(asked - self.top, 0), mixing)

    @property
    def overshoots(self) -> bool:
        return any(name.startswith("overshoot") for name in self.numbers)

    def pacing(self, name: str, late: bool) -> tuple[float, float]:
        """The lag and the rate of an input's or a wheel's response."""
        name = "wheels" if self.by_wheel else name
        lag = self.get(f"lag {name}") + late * self.get("settling")
        return lag, self.get(f"rate {name}", math.inf)

    def _to_wheels(self, speeds: Rows) -> Rows:
        return speeds[0] + np.outer([-1, 1], self.get("half_track") * speeds[1])

    def _from_wheels(self, wheels: Rows) -> Rows:
        left, right = wheels
        return np.array([(left + right) / 2, (right - left) / (2 * self.get("half_track"))])

    def _responses(self, drive: Drive, goals: Rows, late: bool) -> Rows:
        held, seconds, rows = drive.held, np.diff(drive.edges).tolist(), []
        since = drive.grid + GRID / 2 - drive.edges[held]
        goals = self._to_wheels(goals) if self.by_wheel else goals
        for name, goal in zip(self.inputs, goals, strict=True):
            lag, rate = self.pacing(name, late)
            begins = at_edges(goal[0], goal.tolist(), seconds, lag, rate)
            rows.append(responded(begins[held], goal[held], since, lag, rate))
        return self._from_wheels(np.array(rows)) if self.by_wheel else np.array(rows)

    def summed(
        self, drive: Drive, rows: Float[np.ndarray, "rows samples"], times: np.ndarray
    ) -> Float[np.ndarray, "rows times"]:
        """What rows on the grid have added up to by each time, the delay included."""
        totals = (rows.cumsum(1) - rows) * GRID
        return np.array([np.interp(times - self.get("delay"), drive.grid, row) for row in totals])


def _past_dead_band(size: np.ndarray, band: float) -> np.ndarray:
    return ((size - band) / (EDGE_OF_DEAD_BAND * band)).clip(0, 1)
