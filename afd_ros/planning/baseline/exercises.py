"""What a baseline asks of a base: figures that would each end where they began.

Drivers cut commands to steps and have dead bands, so a robot repeats a command far better than any
law predicts a new one. Every input therefore takes only a few set speeds, which tests use too.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from afd_ros.problem.geometry import Pose

Speeds = Float[np.ndarray, "3"]  # forward, sideways and turn
Hold = Float[np.ndarray, "steps 3"]  # the same speeds at every step
Figure = list[Hold]
USUAL_SECONDS = 120.0
COMPLETE = "the routine is complete"
_SHARES = 0.3, 0.6  # of an axis's top speed
SLOW, MEDIUM, TOP = range(3)
_TURN = 2
_EXCURSION = 0.5  # of the room, that a figure takes
_NEAR = 0.15  # of the room, within which a base counts as in the middle
_ALIGNED = 0.5  # rad
_LAP = 20.0  # s of the time asked for, for each axis of a lap
_LONGEST = 3.0, 2.5  # s, for up to two axes and for three, which have the same time to share
_SHORT, _BRIEF, _REST = 2.0, 1.0, 1.0  # s


def set_speeds(top: float) -> tuple[float, float, float]:
    """Returns an axis's slow, medium and top speed."""
    slow, medium = (rounded(share * top) for share in _SHARES)
    return slow, medium, top


def rounded(speed: float) -> float:
    """Returns a round number near `speed`, which a driver is the least likely to cut."""
    return round(speed, 2) if speed >= 0.025 else round(speed, 3)


@dataclass(frozen=True)
class Exercises:
    """`top` is 0 on an axis that the base lacks. `room` is how far its centre can go from the
    middle, ahead and to the side."""

    top: Speeds
    room: tuple[float, float]
    period: float
    seconds: float

    def essential(self) -> Iterator[Figure]:
        """Each axis slowly, and then one lap."""
        yield from self._each_axis(SLOW, 1, _SHORT, rests=True)
        yield from self._lap(0)

    def repeated(self) -> Iterator[Figure]:
        """As many more laps as the time is meant for."""
        for number in range(1, self._laps):
            yield from self._lap(number)

    def further(self) -> Iterator[Figure]:
        """Without end, and the more useful first."""
        for number in itertools.count(self._laps):
            yield from self._each_axis(SLOW, (-1) ** number, self._longest, rests=False)
            yield from self._lap(number)

    def homing(self, pose: Pose) -> Figure:
        """Back to the middle and the first heading; empty if it is near enough."""
        if all(abs(at) <= _NEAR * room for at, room in zip(pose[:2], self.room, strict=True)):
            return self._by(_TURN, -pose.yaw) if abs(pose.yaw) > _ALIGNED else []
        ahead, left = pose.to_local(0.0, 0.0)
        if self.top[1]:
            return self._by(0, ahead) + self._by(1, left) + self._by(_TURN, -pose.yaw)
        way = math.copysign(1.0, ahead)  # backwards, if that needs less turning
        turn = self._by(_TURN, math.atan2(way * left, way * ahead))
        turned = self.period * sum(hold[:, _TURN].sum() for hold in turn)
        drive = self._by(0, Pose(yaw=turned).to_local(ahead, left)[0])
        return turn + drive + self._by(_TURN, math.remainder(-pose.yaw - turned, math.tau))

    @cached_property
    def _speeds(self) -> Float[np.ndarray, "levels 3"]:
        return np.transpose([set_speeds(top) for top in self.top.tolist()])

    def _axes(self, level: int) -> list[Speeds]:
        return [axis for axis in np.diag(self._speeds[level]) if axis.any()]

    @property
    def _laps(self) -> int:
        return max(1, int(self.seconds / _LAP / np.count_nonzero(self.top)))

    @property
    def _longest(self) -> float:
        return _LONGEST[bool(self.top.all())] if self._laps > 1 else _SHORT

    def _lap(self, number: int) -> Iterator[Figure]:
        """Each axis both ways at the speeds that a test leans on, and something else for variety.

        Laps set off in turn forwards and backwards. All but the first reverse without a rest, as a
        test may.
        """
        sign = (-1) ** number
        for level in (MEDIUM, TOP):
            yield from self._each_axis(level, sign, self._longest, rests=not number)
        if number % 2:
            yield from self._arcs(TOP if number % 4 == 1 else MEDIUM)
        elif number:
            yield from self._stairs(1 if number % 4 == 2 else -1)

    def _each_axis(self, level: int, sign: int, seconds: float, rests: bool) -> Iterator[Figure]:
        *straight, last = (
            self._out_and_back(sign * axis, seconds, rests) for axis in self._axes(level)
        )
        # A turn on the spot needs no room, so it shares a round, which saves a pause.
        yield from straight[:-1]
        yield [*itertools.chain(*straight[-1:]), *last]

    def _arcs(self, level: int) -> Iterator[Figure]:
        first, *others = self._axes(level)
        for signs in itertools.product((1, -1), repeat=len(others)):
            yield self._out_and_back(first + np.dot(signs, others), 1.5 * _BRIEF, rests=False)

    def _stairs(self, sign: int) -> Iterator[Figure]:
        """Changes of speed on the move."""
        for medium, top in zip(self._axes(MEDIUM), self._axes(TOP), strict=True):
            steps = self._steps(2 * top, _BRIEF)
            stairs = medium, top, medium, -top, -medium, -medium
            yield [held(sign * speeds, steps) for speeds in stairs]

    def _by(self, axis: int, far: float) -> Figure:
        """At no more than the medium speed, since it may come before any faster figure."""
        slow, medium = (self._speeds[level] * np.eye(3)[axis] for level in (SLOW, MEDIUM))
        if not medium.any():
            return []
        strides = abs(far) / self.period
        many = int(strides / medium[axis] + 0.25)
        few = round((strides - many * medium[axis]) / slow[axis])
        holds = (medium, many), (slow, few)
        return [held(math.copysign(1, far) * each, steps) for each, steps in holds if steps > 0]

    def _steps(self, speeds: Speeds, seconds: float) -> int:
        """`seconds`, or less where the room is small. The certificate may cut it further."""
        room, least = (min(self.room),) * 2 if speeds[_TURN] else self.room, min(seconds, _SHORT)
        for speed, space in zip(speeds[:_TURN], room, strict=True):
            seconds = min(seconds, _EXCURSION * space / abs(speed)) if speed else seconds
        alone = np.count_nonzero(speeds) == 1
        return max(1, round(max(seconds, least * alone) / self.period))

    def _out_and_back(self, speeds: Speeds, seconds: float, rests: bool) -> Figure:
        steps, rest = self._steps(speeds, seconds), round(_REST / self.period)
        back = held(self._reversed(speeds), steps)
        return [held(speeds, steps), *[held(0 * speeds, rest)] * rests, back]

    def at_half_speed(self, figure: Figure) -> Figure:
        """Returns the same path in twice the time, which needs less room to spare."""
        shares = np.where(self._reversed(np.ones(3)) < 0, 0.5, 1.0)  # a steering angle stays
        return [np.repeat(shares * hold, 2, axis=0) for hold in figure]

    def _reversed(self, speeds: Speeds) -> Speeds:
        return -speeds


def remainder(figure: Figure, steps: int) -> Figure:
    """What is left of `figure`. Where a hold was cut short, the way back is shortened to match."""
    holds = list(figure)
    while holds and len(holds[0]) <= steps:
        steps -= len(holds.pop(0))
    if steps:
        holds[0] = cut = holds[0][steps:]
        for i, hold in enumerate(holds):
            if _undoes(hold[0], cut[0]) and len(hold) > len(cut):
                holds = [*holds[1:i], hold[len(cut) :], *holds[i + 1 :]]
                break
    return list(itertools.dropwhile(lambda hold: not hold.any(), holds))  # a pause is rest enough


def _undoes(back: Speeds, out: Speeds) -> bool:
    """Says whether one command is the other's way back, on which a car keeps its steering."""
    first = np.flatnonzero(out)[:1]
    return bool((abs(back) == abs(out)).all() and (back[first] == -out[first]).all())


def held(speeds: Speeds, steps: int) -> Hold:
    return np.tile(speeds + 0.0, (steps, 1))
