"""What a baseline asks of a base: figures that would each end where they began."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from afd_ros.problem.geometry import Pose

Speeds = Float[np.ndarray, "3"]  # forward, sideways and turn
Hold = Float[np.ndarray, "steps 3"]  # the same speeds at every step
Figure = list[Hold]
USUAL_SECONDS = 120.0
COMPLETE = "the routine is complete"
SLOW, HALF = 0.3, 0.5  # of an axis's top speed
_TURN = 2
_EXCURSION = 0.5  # of the room, that a figure takes
_NEAR = 0.15  # of the room, within which a base counts as in the middle
_ALIGNED = 0.5  # rad
_LONGEST, _BRIEFEST, _REST = 4.0, 1.0, 1.0  # s


@dataclass(frozen=True)
class Exercises:
    """`top` is 0 on an axis that the base lacks. `room` is how far its centre can go from the
    middle, ahead and to the side."""

    top: Speeds
    room: tuple[float, float]
    period: float
    seconds: float

    def essential(self) -> Iterator[Figure]:
        """Each axis alone: slowly, at half speed and at full speed."""
        for share, length in ((SLOW, 0.3), (HALF, 0.75), (1.0, 1.0)):
            for axis in self._axes:
                yield self._out_and_back(share * axis, length)

    def further(self) -> Iterator[Figure]:
        """Without end, and the more useful first."""
        first, *others = self._axes
        ways = itertools.product((1, -1), repeat=len(others))
        arcs = [first + np.dot(signs, others) for signs in ways]
        for sign in itertools.cycle((1, -1)):
            yield from (self._reversal(-sign * axis) for axis in self._axes)
            yield from (self._out_and_back(-sign * arc, 0.5) for arc in arcs)
            yield from (self._crossing(-sign * axis) for axis in self._axes)
            yield from (self._out_and_back(sign * HALF * arc, 0.5) for arc in arcs)
            yield from (self._stairs(sign * axis) for axis in self._axes)

    def homing(self, pose: Pose) -> Figure:
        """Back to the middle and the first heading; empty if it is near enough."""
        if all(abs(at) <= _NEAR * room for at, room in zip(pose[:2], self.room, strict=True)):
            return self._by(0, 0, -pose.yaw) if abs(pose.yaw) > _ALIGNED else []
        ahead, left = pose.to_local(0.0, 0.0)
        if self.top[1]:
            return self._by(ahead, left, 0) + self._by(0, 0, -pose.yaw)
        way = math.copysign(1.0, ahead)  # backwards, if that needs less turning
        turn = math.atan2(way * left, way * ahead)
        drive = self._by(way * math.hypot(ahead, left), 0, 0)
        back = math.remainder(-pose.yaw - turn, math.tau)
        return self._by(0, 0, turn) + drive + self._by(0, 0, back)

    @property
    def _axes(self) -> list[Speeds]:
        return [axis for axis in np.diag(self.top) if axis.any()]

    def _by(self, *motion: float) -> Figure:
        """At no more than half speed, since it may come before any faster figure."""
        seconds = max(
            abs(far) / (HALF * top) for far, top in zip(motion, self.top, strict=True) if top
        )
        steps = math.ceil(seconds / self.period)
        if seconds < self.period / 4:
            return []
        return [_held(np.array(motion) / (steps * self.period), steps)]

    def _steps(self, speeds: Speeds, length: float) -> int:
        """`length` of the longest hold that there is time for, or less where the room is small."""
        longest = min(_LONGEST, _LONGEST * self.seconds / USUAL_SECONDS * 2 / len(self._axes))
        seconds = max(_BRIEFEST, length * longest)
        room = (min(self.room),) * 2 if speeds[_TURN] else self.room
        for speed, space in zip(speeds[:_TURN], room, strict=True):
            seconds = min(seconds, _EXCURSION * space / abs(speed)) if speed else seconds
        return max(1, round(seconds / self.period))

    def _out_and_back(self, speeds: Speeds, length: float) -> Figure:
        steps, rest = self._steps(speeds, length), round(_REST / self.period)
        return [_held(speeds, steps), _held(0 * speeds, rest), _held(-speeds, steps)]

    def _reversal(self, speeds: Speeds) -> Figure:
        """Brief, so that there is room to certify both ways in one round."""
        steps = self._steps(speeds, 0.25)
        return [_held(speeds, steps), _held(-speeds, steps)]

    def _crossing(self, speeds: Speeds) -> Figure:
        """From one side to the other, which is the longest hold that a small room has."""
        steps = self._steps(speeds, 0.5)
        return [_held(speeds, steps), _held(-speeds, 2 * steps), _held(speeds, steps)]

    def _stairs(self, speeds: Speeds) -> Figure:
        """Changes of speed on the move."""
        steps = self._steps(2 * speeds, 0.25)
        return [_held(share * speeds, steps) for share in (HALF, 1, HALF, -1, -HALF, -HALF)]


def remainder(figure: Figure, steps: int) -> Figure:
    """What is left of `figure`. Where a hold was cut short, the way back is shortened to match."""
    holds = list(figure)
    while holds and len(holds[0]) <= steps:
        steps -= len(holds.pop(0))
    if steps:
        holds[0] = cut = holds[0][steps:]
        for i, hold in enumerate(holds):
            if (hold[0] == -cut[0]).all() and len(hold) > len(cut):
                holds = [*holds[1:i], hold[len(cut) :], *holds[i + 1 :]]
                break
    return list(itertools.dropwhile(lambda hold: not hold.any(), holds))  # a pause is rest enough


def _held(speeds: Speeds, steps: int) -> Hold:
    return np.tile(speeds + 0.0, (steps, 1))
