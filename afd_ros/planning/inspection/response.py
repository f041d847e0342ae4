"""Bounds what one input does to a robot, from the moves that it has been seen to make."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.problem.geometry import Pose

Factors = Float[np.ndarray, "2 speeds"]  # bounds on vx, vy and wz, for each unit of an input
NOISE = np.array([0.015, 0.015, 0.03])  # m, m and rad by which a move may be mismeasured
PROBE = 1.0  # seconds of a move from which its direction is trusted
GROWTH = 2.0  # by which a move may outdo a much shorter one, for each unit of its command
REPEAT = 1.5  # the same, once its direction is trusted
UNSEEN = 2.0  # by which a wheel may go further than its odometry says
_ASIDE = 0.1  # of a move's length, by which it may stray in any direction


class Move(NamedTuple):
    """Holds one held command, and the body's speeds that it gave for each unit of it."""

    speed: float
    seconds: float
    gains: Float[np.ndarray, " speeds"]

    @property
    def doubt(self) -> Float[np.ndarray, " speeds"]:
        return NOISE / abs(self.speed * self.seconds)


def move_between(before: Pose, after: Pose, speed: float, seconds: float) -> Move:
    """Takes the way between two poses for an arc. Their headings are not wrapped."""
    turn = after.yaw - before.yaw
    chord = complex(*before._replace(yaw=before.yaw + turn / 2).to_local(*after[:2]))
    arc = chord / max(float(np.sinc(turn / math.tau)), 0.1)
    return Move(speed, seconds, np.array([arc.real, arc.imag, turn]) / (speed * seconds))


def in_any_direction(gain: float) -> Factors:
    """Returns factors for a robot that may go any way. The heading then plays no part."""
    return np.outer([-gain, gain], [1, 1, 0])


@dataclass
class Response:
    """Keeps one motion's moves. `nominal` is the fastest that a sound robot's parts go, for each
    unit of it: 1 for driving, and the radius for turning."""

    nominal: float
    radius: float
    moves: list[Move] = field(default_factory=list)  # in which the robot was seen to move
    duds: int = 0  # the nudges in which it was not
    net: float = 0.0  # the sum of all commands, over time
    counted: float = 0.0  # the same for the faster wheel's way, out being that of the first move
    rolled: float = 0.0  # and without signs

    def add(self, move: Move) -> None:
        self.net += (amount := move.speed * move.seconds)
        if (abs(move.gains) > move.doubt).any():
            self.moves.append(move)
        elif not self.moves:
            self.duds += 1
        along = move.gains * [1, 1, self.radius**2] @ (self.moves or [move])[0].gains
        self.counted += amount * math.copysign(self._rim(move), along)
        self.rolled += abs(amount) * self._rim(move)

    def trusts(self, sign: float) -> bool:
        """Says whether it has been probed with commands of this sign. A base may well obey one
        sign and not the other."""
        return any(move.seconds >= PROBE and move.speed * sign > 0 for move in self.moves)

    def clearest(self, sign: float = 0.0) -> list[Move]:
        """Returns the longest moves of one sign or of both, the very longest first."""
        moves = sorted((m for m in self.moves if m.speed * sign >= 0), key=lambda m: m.doubt[0])
        return [move for move in moves if move.doubt[0] <= 2 * moves[0].doubt[0]]

    def fastest(self) -> Factors:
        """Bounds a longer move in every direction."""
        seen = (math.hypot(*move.gains[:2]) + move.doubt[0] for move in self._of_each_sign)
        return in_any_direction(GROWTH * max(self.nominal, *seen))

    def unwatched(self) -> Factors:
        """Bounds a move by the odometry alone. The centre never outruns the faster wheel."""
        rim = max(self.nominal, *map(self._rim, self._of_each_sign))
        return in_any_direction(UNSEEN * REPEAT * rim)

    def as_before(self, sign: float) -> Factors:
        """Bounds a move that goes as the clearest ones of its sign did, or falls short of them."""
        moves = self.clearest(sign)
        gains = np.array([np.zeros(3), *(REPEAT * move.gains for move in moves)])
        spare = moves[0].doubt + _ASIDE * np.hypot(*gains[:, :2].T).max()
        return np.array([gains.min(0) - spare, gains.max(0) + spare])

    def _rim(self, move: Move) -> float:
        return math.hypot(*move.gains[:2]) + self.radius * abs(move.gains[2])

    @property
    def _of_each_sign(self) -> list[Move]:
        return [*self.clearest(1), *self.clearest(-1)]
