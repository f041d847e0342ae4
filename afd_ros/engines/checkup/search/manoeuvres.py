"""Proposes a check-up: each axis out and back, for as long as the time and the room allow.

Errors gather where a command changes and hardly at all in between, so few long segments resolve
most.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from afd_ros.engines.checkup.envelope import Command, Envelope
from afd_ros.engines.checkup.proof.plan_signals import Inputs
from afd_ros.engines.checkup.search.directions import Direction, directions_of
from afd_ros.engines.checkup.search.safety_screen import SafetyScreen
from afd_ros.engines.checkup.search.steady_speeds import needs_two_speeds
from afd_ros.problem.cascade import Cascade
from afd_ros.problem.model import Problem

_RESTING = 1.5  # seconds at the start, which show a gyro's bias
SHORTEST = 1.0  # seconds of a move that can show anything
_STRIDE = 0.5  # seconds for each share, by which a segment first tries to grow
# Of the time, out and back. A robot's only straight axis goes on to the far side. Of several, each
# returns to the start, which undoes much of what the uncertainty in the heading has added.
_RETURNING, _CROSSING, _TURNING = (2, 2), (1, 3), (1, 2)
# A car's moves: the signs of its speed and its steering, and a share of the time. Each change adds
# to the uncertainty in its heading, so they are few. The straight follows an arc, to show play.
_SLALOM = (1, 1, 1), (1, -1, 1), (-1, 0, 2)


class SpeedShares(NamedTuple):
    """Holds shares of the fastest commands. `probe` is for a first segment that has to be fast."""

    probe: float
    moving: float
    turning: float


# A slower move has smaller transients. It is also further from what a recording usually shows.
_USUAL = SpeedShares(1, 1, 1), SpeedShares(1, 0.7, 1), SpeedShares(1, 0.5, 1)
_CRAMPED = SpeedShares(0.7, 0.4, 1), SpeedShares(0.45, 0.3, 0.6)
_NUDGING, _NUDGE = 0.3, 4.0  # of the fastest command, and the most seconds
_SLOWER = 0.55  # than the probe, which tells a weak drive from a low top speed


class Move(NamedTuple):
    """Holds one command, with its `share` of the time beside the other moves' shares."""

    command: Command
    share: int

    def turns(self, problem: Problem) -> bool:
        return bool(self.command[-1] != problem.rest_input[-1])


Group = list[list[Move]]  # routines, from the fastest down


def manoeuvres(problem: Problem, cascade: Cascade, envelope: Envelope) -> Iterator[list[Group]]:
    """Yields the usual routines and those for a cramped room, for each way of setting off.

    The last input is taken to turn the robot on the spot, unless it is a car's.
    """
    by_axis = directions_of(problem, cascade, envelope)
    if problem.robot.wheelbase:
        for way in (1, -1):
            groups = _USUAL, _CRAMPED
            yield [_distinct(_arcs(by_axis, way, each.moving) for each in own) for own in groups]
        return
    probing = needs_two_speeds(problem, cascade, by_axis[0][0].fastest)
    shares = [_RETURNING] * (len(by_axis) - 1) if len(by_axis) > 2 else [_CROSSING]
    shares.append(_TURNING)

    def moves(speed_shares: SpeedShares, order: int) -> Iterator[Move]:
        for axis, (directions, (out, back)) in enumerate(zip(by_axis, shares, strict=False)):
            there, returning = directions[::order][0], directions[::order][-1]
            # An axis that is slow anyway keeps up with the first: a crawl is seldom steady.
            slowness = by_axis[0][0].speed / (directions[0].speed or 1.0)
            moving = min(1.0, speed_shares.moving * max(1.0, slowness))
            turning = 0 < axis == len(by_axis) - 1
            speed = speed_shares.turning if turning else moving
            below = math.inf
            if probing and axis == 0:
                yield Move(probe := there.at(speed_shares.probe), out)
                speed, below = min(speed, _SLOWER * speed_shares.probe), there.speed_of(probe)
            elif len(directions) > 1:
                # A wrong scale is the same at two speeds, unlike many a fault that is in no list.
                slower = turning and bool(there.held)
                yield Move(there.at(_SLOWER * speed if slower else speed), out)
            yield Move(returning.at(speed, below), back)

    for order in (1, -1):
        paces = _USUAL[::2] if probing else _USUAL, _CRAMPED
        yield [_distinct(list(moves(each, order)) for each in choices) for choices in paces]


def _arcs(by_axis: list[list[Direction]], way: int, share: float) -> list[Move]:
    """Returns a car's routine, of the moves that it has. One that never reversed drives on."""
    known = {tuple(np.sign(each.fastest)): each for own in by_axis for each in own}
    moves = [
        Move(direction.at(share), time)
        for ahead, side, time in _SLALOM
        if (direction := known.get((way * ahead, side)) or known.get((-way * ahead, side)))
    ]
    return moves or [Move(by_axis[0][0].at(share), 1)]


def _distinct(routines: Iterable[list[Move]]) -> Group:
    """Leaves out repeats, since two shares of a speed may come to the same held command."""
    by_commands = {np.array([m.command for m in moves]).tobytes(): moves for moves in routines}
    return list(by_commands.values())


def at_every_pace(problem: Problem, cascade: Cascade, envelope: Envelope) -> Group:
    return _distinct(each for own in next(manoeuvres(problem, cascade, envelope)) for each in own)


def variations(problem: Problem, cascade: Cascade, envelope: Envelope) -> Iterator[list[Move]]:
    """Yields the routines at every speed, and then each with most of its time for the turns."""
    every = at_every_pace(problem, cascade, envelope)
    yield from every
    for moves in every:
        yield [move._replace(share=3 if move.turns(problem) else 1) for move in moves]


def nudge(
    problem: Problem,
    cascade: Cascade,
    envelope: Envelope,
    screen: SafetyScreen,
    lead: Inputs,
) -> Inputs:
    """Returns one slow move towards the freer side, and if there is room a slow turn and back.

    That rules out the gross faults, which take the most room.
    """
    first, *others = (
        [direction._replace(held=()).at(_NUDGING) for direction in directions]
        for directions in directions_of(problem, cascade, envelope)
    )
    least = math.ceil(SHORTEST / problem.period)
    turns = np.repeat(np.reshape(others[-1:], (-1, len(problem.inputs))), least, 0)
    steps = min(len(lead) + round(_NUDGE / problem.period), problem.steps - len(turns))

    def ending_in(tail: Inputs) -> Inputs:
        ways = (Manoeuvre(problem, [Move(each, 1)], screen, steps, lead, tail) for each in first)
        return max((way.inputs for way in ways), key=len)

    if len(moved := ending_in(turns)) >= len(lead) + least:
        return np.vstack([moved, turns])
    return ending_in(turns[:0])


def opening_rest(problem: Problem, cascade: Cascade) -> Inputs:
    biased = any(channel.summed for channel in cascade.channels)
    steps = min(math.ceil(_RESTING / problem.period) * biased, problem.steps // 8)
    return np.tile(problem.rest_input, (steps, 1))


class Manoeuvre:
    """Holds moves, each with the most steps that have been found to be safe.

    They follow a `lead`, and take at most `steps` with it. They leave room for a `tail`.
    """

    def __init__(
        self,
        problem: Problem,
        moves: list[Move],
        screen: SafetyScreen,
        steps: int,
        lead: Inputs | None = None,
        tail: Inputs | None = None,
    ) -> None:
        self.moves, self._problem, self._screen = moves, problem, screen
        self._table = np.array([move.command for move in moves])
        self._lead, self._tail = (self._table[:0] if own is None else own for own in (lead, tail))
        self._shares, self._most = np.array([move.share for move in moves]), steps - len(self._lead)
        self._steps, self.has_room_to_spare = 0 * self._shares, False
        self._grow(self._together)

    @property
    def inputs(self) -> Inputs:
        rows = self._with(self._steps)
        return rows if len(rows) else self._problem.rest_input[None]

    @property
    def shortest(self) -> float:
        """Returns the seconds of the shortest segment."""
        return self._problem.period * int(self._steps.min())

    def fill(self) -> None:
        self._grow(self._in_turn)

    def _grow(self, lengthen: Callable[[], None]) -> None:
        """Lengthens the moves as the screen allows, afresh until the result is confirmed."""
        before = self._steps
        lengthen()
        while self._steps is not before and not self._screen.confirms(self._whole(self._steps)):
            self._steps = before
            lengthen()

    def _together(self) -> None:
        """Lengthens all segments together, by bisection."""
        stride = max(self._most, 0) // self._shares.sum()
        self.has_room_to_spare = bool(stride) and self._take(stride * self._shares)
        while stride > 1 and not self.has_room_to_spare:
            stride = math.ceil(stride / 2)
            self._take(stride * self._shares)
        if self.shortest < SHORTEST:  # there may be room for each move, if not for its share
            self._take((math.ceil(SHORTEST / self._problem.period) - self._steps).clip(min=0))

    def _in_turn(self) -> None:
        """Lengthens the segments in turn. One that cannot grow tries a shorter stride next time."""
        strides = self._shares * math.ceil(_STRIDE / self._problem.period)
        while strides.any():
            for segment in np.flatnonzero(strides):
                if not self._take(strides * (np.arange(len(strides)) == segment)):
                    strides[segment] //= 2

    def _with(self, steps: np.ndarray) -> Inputs:
        return np.vstack([self._lead, np.repeat(self._table, steps, 0)])

    def _whole(self, steps: np.ndarray) -> Inputs:
        return np.vstack([self._with(steps), self._tail])

    def _take(self, more: np.ndarray) -> bool:
        tried = self._steps + more
        if tried.sum() > self._most or not self._screen.passes(self._whole(tried)):
            return False
        self._steps = tried
        return True
