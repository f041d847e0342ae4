"""What a baseline asks of a car: arcs and straights, each driven out and then back in reverse."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from afd_ros.planning.baseline.exercises import MEDIUM, SLOW, TOP, Exercises, Figure, Speeds, held
from afd_ros.problem.geometry import Pose

_LAP = 60.0  # s of the time asked for, for each lap
_LONGEST = 2.5  # s
_HOMING_STEPS = 0, 1, 2, 4, 6  # of each of its moves
_NEAR = 0.25  # of the room, within which a car counts as in the middle


@dataclass(frozen=True)
class CarExercises(Exercises):
    """The last of the speeds is a steering angle."""

    wheelbase: float

    def homing(self, pose: Pose) -> Figure:
        """Returns the two moves that end nearest to the middle, if the car is far from it."""
        if self._distance(pose) <= _NEAR * min(self.room):
            return []
        speed, angle = self._speeds[MEDIUM, 0], self.top[-1]
        moves = [
            held(np.array([way * speed, 0, side * angle]), steps)
            for way, side, steps in itertools.product((1, -1), (0, 1, -1), _HOMING_STEPS)
        ]
        ends = [self._way_of(move) for move in moves]
        first, second = min(
            itertools.product(range(len(moves)), repeat=2),
            key=lambda two: self._distance(pose.compose(ends[two[0]]).compose(ends[two[1]])),
        )
        return [move for move in (moves[first], moves[second]) if len(move)]

    def _distance(self, pose: Pose) -> float:
        """Returns how far a pose is from the middle, with its heading as the way to undo that."""
        radius = self.wheelbase / math.tan(self.top[-1])
        return math.hypot(pose.x, pose.y, radius * math.remainder(pose.yaw, math.tau) / 2)

    def _way_of(self, move: np.ndarray) -> Pose:
        far = self.period * float(move[:, 0].sum())
        turn = far * math.tan(move[0, -1]) / self.wheelbase if len(move) else 0.0
        chord = far * float(np.sinc(turn / math.tau))
        return Pose(chord * math.cos(turn / 2), chord * math.sin(turn / 2), turn)

    @property
    def _laps(self) -> int:
        return max(1, int(self.seconds / _LAP))

    @property
    def _longest(self) -> float:
        return _LONGEST

    def _axes(self, level: int) -> list[Speeds]:
        return [self._speeds[level] * [1, 0, 0]]

    def _each_axis(self, level: int, sign: int, seconds: float, rests: bool) -> Iterator[Figure]:
        angle = self._speeds[MEDIUM if level == SLOW else TOP, -1]
        yield self._fan(sign * self._speeds[level, 0], sign * angle, (1, 0, -1), seconds, rests)

    def _arcs(self, level: int) -> Iterator[Figure]:
        speed, _, angle = self._speeds[MEDIUM]
        yield self._fan(speed, angle, (1, -1), self._longest, rests=False)
        yield from self._stairs(1 if level == TOP else -1)

    def _fan(
        self, speed: float, angle: float, sides: tuple[int, ...], seconds: float, rests: bool
    ) -> Figure:
        """Only its straight has a rest, in which the steering need not move."""
        commands = (np.array([speed, 0, side * angle]) for side in sides)
        figures = (self._out_and_back(own, seconds, rests and not own[-1]) for own in commands)
        return [*itertools.chain(*figures)]

    def _steps(self, speeds: Speeds, seconds: float) -> int:
        return super()._steps(speeds * [1, 0, 0], seconds)

    def _reversed(self, speeds: Speeds) -> Speeds:
        return speeds * [-1, 1, 1]
