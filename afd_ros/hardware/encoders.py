"""Adds up the wheels' angles into a pose, so that encoders can stand among the pose sensors."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from afd_ros.problem.geometry import Pose
from afd_ros.problem.wiring import Joint

_SPIN_UP = 100.0  # rad/s², which is 3 m/s² on the smallest wheels and more on any others
_MISTIMED = 0.05  # seconds by which the time between two readings may be off
_RECENT = 0.1  # seconds over which a speed is taken, since one step's time may be far off
_FASTEST = 200.0  # rad/s


class Encoder:
    """Turns a joint's angles into steps, although they may wrap at a full turn or be reset.

    `jumps` counts the steps that no wheel could have made. Each is replaced by the step that the
    wheel's recent speed gives.
    """

    def __init__(self) -> None:
        self.jumps = 0
        self._last: tuple[float, float] | None = None
        self._recent = deque[tuple[float, float]]()  # times, and how far it had turned by each
        self._turned, self._believed_at, self._may_wrap = 0.0, -math.inf, True

    def step(self, time: float, angle: float) -> float:
        """Returns the turn since the last call. Give finite angles, in order of time."""
        (before, previous), self._last = self._last or (time, angle), (time, angle)
        self._may_wrap &= abs(angle) < math.tau + 1e-3
        step, speed = angle - previous, self._speed()
        expected = (speed or 0.0) * (time - before)
        if self._may_wrap:
            step -= math.tau * round((step - expected) / math.tau)
        if speed is None:
            leeway = _FASTEST * (time - before + _MISTIMED)
        else:
            # It grows while steps are refused, so that a speed that is real is soon believed.
            unseen = time - self._believed_at + _MISTIMED
            leeway = abs(speed) * _MISTIMED + _SPIN_UP * unseen**2
        if abs(step - expected) <= leeway:
            self._believed_at = time
        else:
            self.jumps, step = self.jumps + 1, expected
        self._turned += step
        self._recent.append((time, self._turned))
        while len(self._recent) > 2 and self._recent[1][0] <= time - _RECENT:
            self._recent.popleft()
        return step

    def _speed(self) -> float | None:
        if not self._recent:
            return None
        (begin, first), (end, last) = self._recent[0], self._recent[-1]
        return (last - first) / (end - begin) if end - begin >= _RECENT / 2 else None


class DeadReckoning:
    """Follows the pose that the wheels' angles give, from where they were first read."""

    def __init__(self, joints: Sequence[Joint]) -> None:
        self._matrix = matrix_of(joints)
        self._encoders, self._pose = [Encoder() for _ in joints], Pose()

    @property
    def jumps(self) -> int:
        return max(encoder.jumps for encoder in self._encoders)

    def pose(self, time: float, angles: Sequence[float]) -> Pose:
        """Returns the pose, with a yaw that is not wrapped. Each step is taken to be an arc."""
        steps = [each.step(time, a) for each, a in zip(self._encoders, angles, strict=True)]
        forward, sideways, turn = (self._matrix @ steps).tolist()
        x, y, yaw = self._pose
        chord = _chord_over_arc(turn)
        moved = Pose(x, y, yaw + turn / 2).to_parent(chord * forward, chord * sideways)
        self._pose = Pose(*moved, yaw + turn)
        return self._pose


def matrix_of(joints: Sequence[Joint]) -> Float[np.ndarray, "3 joints"]:
    return np.array([joint[1:] for joint in joints]).T


def _chord_over_arc(turn: float) -> float:
    return math.sin(turn / 2) / (turn / 2) if abs(turn) > 1e-9 else 1.0


def angles_of(message: Any, joints: Sequence[Joint]) -> list[float]:
    """Reads the joints' positions from an rclpy or rosbags JointState, with NaN for any absent."""
    positions = dict(zip(message.name, message.position, strict=False))
    return [float(positions.get(joint.name, math.nan)) for joint in joints]
