"""Tries to get a robot's body out of a baseline's space, for bench/adversary.py and the tests.

The robot is written from the table in docs/baseline.md, and is at the ends of its bounds.
"""

import cmath
import math
from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from afd_ros import Diagnosis
from afd_ros.calibration.baseline import BaselineSettings
from afd_ros.planning.baseline.exercises import Figure
from afd_ros.planning.baseline.routine import BaselineRoutine
from afd_ros.problem.plan import Belief

TICK = 0.01
_RADIUS = 0.5  # large, so that a marker can be far from the centre


class WaywardRobot:
    """A differential drive with a marker off its centre. Places are complex numbers."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self.place, self._heading, self._speeds = rng, 0j, 0.0, np.zeros(2)
        self._marker = complex(*(_RADIUS / 4 * rng.choice([-0.95, 0.95], 2)))
        self._sent = deque([np.zeros(2)] * rng.choice([0, 38]))
        self._lags = rng.choice([0.035, 0.49], 2)
        self._gains = rng.choice([0.35, 1.28, 1.28], (2, 2))  # by input, and by its sign
        self._veer, self._crab = rng.choice([-1, 1], 2) * (0.3, 0.02)

    def step(self, command: np.ndarray) -> tuple[float, float, float]:
        """Holds the command for a tick, and returns the marker's pose from before it."""
        at = self.place + self._marker * cmath.exp(1j * self._heading)
        pose = np.array([at.real, at.imag, self._heading]) + self._rng.uniform(-0.003, 0.003, 3)
        self._sent.append(command)
        self._speeds += (self._sent.popleft() - self._speeds) * -np.expm1(-TICK / self._lags)
        v, w = self._speeds * self._gains[[0, 1], (self._speeds > 0).astype(int)]
        turn = TICK * (w + self._veer * abs(self._speeds[0]))
        moved = TICK * complex(v, self._crab * self._speeds[0])
        self.place += moved * cmath.exp(1j * (self._heading + turn / 2))
        self._heading += turn
        return pose[0], pose[1], math.remainder(pose[2], math.tau)


class RecklessRoutine(BaselineRoutine):
    """Turns, and then heads for the edge for as long as any move is certified."""

    def _programme(self) -> Iterator[Figure]:
        forward, _, turn = np.diag(self._exercises.top)
        for _ in range(5):
            yield [np.tile(turn, (1, 1))]
        while self._elapsed < self._seconds:
            yield [np.tile(0.5 * forward, (12, 1))]

    def _homing(self, belief: Belief) -> Figure:
        return []


def attack_baseline(seed: int, trials: int = 4) -> Counter[str]:
    """Counts what happened to `trials` robots in a small space. Two in three are driven at
    its edge, and the third through the real routine."""
    rng, counts = np.random.default_rng(seed), Counter[str]()
    side = 2 * _RADIUS + rng.uniform(2.0, 2.8)
    baseline = BaselineSettings(
        "diffdrive", side, side, _RADIUS, seconds=40, odometry_topic="none", mocap_topic="mocap"
    )
    problem = baseline.problem()
    routines = [kind(problem, baseline.seconds) for kind in (RecklessRoutine, BaselineRoutine)]
    for trial in range(trials):
        robot, test = WaywardRobot(rng), Diagnosis(problem, _rounds=routines[trial % 3 == 2])
        inputs, path = problem.rest_input, list[complex]()
        while inputs is not None:
            pose, tick = robot.step(inputs), len(path)
            inputs = test.step(tick * TICK, {} if tick % 10 else {"mocap": pose})
            path.append(robot.place)
        for _ in range(400):
            robot.step(problem.rest_input)
            path.append(robot.place)
        verdict, furthest = test.verdict(), np.abs([np.real(path), np.imag(path)]).max()
        counts["no plan" if verdict.status == "aborted" else "whole test"] += 1
        counts["true mode lost"] += verdict.status == "unexplained"
        counts["clearance not kept"] += int(furthest + _RADIUS > side / 2)
    return +counts
