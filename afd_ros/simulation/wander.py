"""Simulates how far a simulated robot is from where its equations have it."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.simulation.random_draws import RandomDraws

ByRun = Float[np.ndarray, "states #runs"]
# In rad/s. The slow ones can keep step with a turn, and the fast ones fall between readings.
_FREQUENCIES = 0.0, 0.3, 0.6, 1.0, 2.0, 12.6, 80.0


class Wander:
    """Draws each state's offset from its equations.

    Each state swings within its `most`, all at one frequency and each with a phase of its own. In
    half of the runs it stays at one end or the other.
    """

    def __init__(self, problem: Problem, draws: RandomDraws) -> None:
        most = dict.fromkeys(problem.states, 0.0)
        for name, reading in problem.modes[NOMINAL].outputs.items():
            if reading.name in most:
                most[reading.name] = max(most[reading.name], problem.outputs[name].wander)
        # It is the robot that wanders, so its position does even if no sensor reads that.
        read = {reading.name for reading in problem.modes[NOMINAL].outputs.values()}
        for state, part in zip(problem.safety.position, "xy", strict=False):
            seen = (sensor.outputs.get(part) for sensor in problem.robot.sensors.values())
            if state not in read:
                most[state] = max((problem.outputs[o].wander for o in seen if o), default=0.0)
        whole_from = dict.fromkeys(problem.states, 0.0)
        for name, reading in problem.modes[NOMINAL].outputs.items():
            if reading.name in most:
                speed = problem.outputs[name].wander_speed
                whole_from[reading.name] = max(whole_from[reading.name], speed)
        self._whole_from = np.array(list(whole_from.values()))[:, None]
        self.most = np.array(list(most.values()))[:, None]
        if self.most.any():
            self._frequency = draws.rng.choice(_FREQUENCIES, draws.runs)
            self._phase = np.pi / 2 * draws.rng.integers(4, size=(len(most), draws.runs)) + 0.1
            self._square = draws.rng.random(draws.runs) < 0.5

    def at(self, time: float, rates: Callable[[], ByRun] | None = None) -> ByRun:
        """`rates` gives how fast the states change, unless the robot rests."""
        if not self.most.any():
            return self.most
        swing = np.sin(self._frequency * time + self._phase)
        offsets = self.most * np.where(self._square, np.sign(swing), swing)
        if (paced := np.flatnonzero(self._whole_from)).size:
            speeds = abs(rates()[paced]) if rates else 0.0
            offsets[paced] *= np.minimum(1.0, speeds / self._whole_from[paced])
        return offsets
