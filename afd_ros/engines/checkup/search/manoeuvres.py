"""Proposes a check-up: each axis out and back, for as long as the time and the room allow.

Errors gather where a command changes and hardly at all in between, so few long segments resolve
most.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from afd_ros.engines.checkup.envelope import Command, Envelope
from afd_ros.engines.checkup.proof.plan_signals import Inputs
from afd_ros.engines.checkup.search.steady_speeds import below_saturation, needs_two_speeds
from afd_ros.problem.cascade import Cascade
from afd_ros.problem.model import Problem

_RESTING = 1.5  # seconds at the start, which show a gyro's bias
_STRIDE = 0.5  # seconds for each share, by which a segment first tries to grow
# Of the time, out and back. A robot's only straight axis goes on to the far side. Of several, each
# returns to the start, which undoes much of what the uncertainty in the heading has added.
_RETURNING, _CROSSING, _TURNING = (2, 2), (1, 3), (1, 2)


class SpeedShares(NamedTuple):
    """Holds shares of the fastest commands. `probe` is for a first segment that has to be fast."""

    probe: float
    moving: float
    turning: float


# A slower move has smaller transients. It is also further from what a recording usually shows.
_USUAL = SpeedShares(1, 1, 1), SpeedShares(1, 0.7, 1), SpeedShares(1, 0.5, 1)
_CRAMPED = SpeedShares(0.7, 0.4, 1), SpeedShares(0.45, 0.3, 0.6)
_SLOWER = 0.55  # than the probe, which tells a weak drive from a low top speed


class Move(NamedTuple):
    """Holds one command, with its `share` of the time beside the other moves' shares."""

    command: Command
    share: int


Group = list[list[Move]]  # routines, from the fastest down


def manoeuvres(problem: Problem, cascade: Cascade, envelope: Envelope) -> Iterator[list[Group]]:
    """Yields the usual routines and those for a cramped room, for each way of setting off.

    The last input is taken to turn the robot on the spot.
    """
    rest, by_axis = problem.rest_input, []
    for axis in range(len(rest)):
        ways = (below_saturation(problem, cascade, envelope.furthest(axis, s)) for s in (1, -1))
        offsets = sorted((way - rest for way in ways), key=lambda own: -round(abs(own[axis]), 3))
        by_axis.append([own for own in offsets if abs(own[axis]) > 0.2 * abs(offsets[0][axis])])
    by_axis = [offsets for offsets in by_axis if offsets] or [[0 * rest]]
    probing = needs_two_speeds(problem, cascade, rest + by_axis[0][0])
    shares = [_RETURNING] * (len(by_axis) - 1) if len(by_axis) > 2 else [_CROSSING]
    shares.append(_TURNING)

    def moves(speed_shares: SpeedShares, way: int) -> Iterator[Move]:
        for axis, (offsets, (out, back)) in enumerate(zip(by_axis, shares, strict=False)):
            there, returning = offsets[::way][0], offsets[::way][-1]
            # An axis that is slow anyway keeps up with the first: a crawl is seldom steady.
            slowness = np.linalg.norm(by_axis[0][0]) / (np.linalg.norm(offsets[0]) or 1.0)
            moving = min(1.0, speed_shares.moving * max(1.0, float(slowness)))
            speed = speed_shares.turning if 0 < axis == len(by_axis) - 1 else moving
            if probing and axis == 0:
                yield Move(rest + speed_shares.probe * there, out)
                speed = min(speed, _SLOWER * speed_shares.probe)
            elif len(offsets) > 1:
                yield Move(rest + speed * there, out)
            yield Move(rest + speed * returning, back)

    for way in (1, -1):
        groups = _USUAL[::2] if probing else _USUAL, _CRAMPED
        yield [[list(moves(speed_shares, way)) for speed_shares in choices] for choices in groups]


def variations(problem: Problem, cascade: Cascade, envelope: Envelope) -> Iterator[list[Move]]:
    """Yields the routines at every speed, and then each with most of its time for the turns."""
    every = [moves for group in next(manoeuvres(problem, cascade, envelope)) for moves in group]
    yield from every
    for moves in every:
        turns = [move.command[-1] != problem.rest_input[-1] for move in moves]
        yield [
            Move(move.command, 3 if turn else 1) for move, turn in zip(moves, turns, strict=True)
        ]


class Manoeuvre:
    """Holds moves, each with the most steps that `safe` has been found to allow."""

    def __init__(
        self, problem: Problem, cascade: Cascade, moves: list[Move], safe: Callable[[Inputs], bool]
    ) -> None:
        """Lengthens all segments together, by bisection."""
        self.moves, self._problem, self._safe = moves, problem, safe
        biased = any(channel.summed for channel in cascade.channels)
        resting = min(math.ceil(_RESTING / problem.period) * biased, problem.steps // 8)
        self._table = np.array([problem.rest_input, *(move.command for move in moves)])
        self._shares = np.array([0, *(move.share for move in moves)])
        self._steps = np.array([resting] + [0] * len(moves))
        stride = (problem.steps - resting) // self._shares.sum()
        self.has_room_to_spare = bool(stride) and self._take(stride * self._shares)
        while stride > 1 and not self.has_room_to_spare:
            stride = math.ceil(stride / 2)
            self._take(stride * self._shares)

    @property
    def inputs(self) -> Inputs:
        return np.repeat(self._table, self._steps, 0) if self._steps.any() else self._table[:1]

    @property
    def shortest(self) -> float:
        """Returns the seconds of the shortest segment."""
        return self._problem.period * int(self._steps[1:].min())

    def fill(self) -> None:
        """Lengthens the segments in turn. One that cannot grow tries a shorter stride next time."""
        strides = self._shares * math.ceil(_STRIDE / self._problem.period)
        while strides.any():
            for segment in np.flatnonzero(strides):
                if not self._take(strides * (np.arange(len(strides)) == segment)):
                    strides[segment] //= 2

    def _take(self, more: np.ndarray) -> bool:
        tried = self._steps + more
        if tried.sum() > self._problem.steps or not self._safe(np.repeat(self._table, tried, 0)):
            return False
        self._steps = tried
        return True
