"""Finds the commands by which a test may move along each axis, in either direction."""

from typing import NamedTuple

import numpy as np

from afd_ros.engines.checkup.envelope import Command, Envelope
from afd_ros.engines.checkup.search.steady_speeds import below_saturation, saturates
from afd_ros.problem.cascade import Cascade
from afd_ros.problem.model import Problem

_WORTH_DRIVING = 0.2  # of the speed in the other direction


class Direction(NamedTuple):
    """Holds the fastest command that moves one axis in one direction, and is not at a limit.

    If several were `held`, a test uses only those. They are in order of speed, and the last ones
    may be at a limit. Otherwise it prefers values that were shown at all.
    """

    envelope: Envelope
    rest: Command
    fastest: Command
    held: tuple[Command, ...]

    @property
    def speed(self) -> float:
        return self.speed_of(self.fastest)

    def speed_of(self, command: Command) -> float:
        return float(np.linalg.norm(command - self.rest))

    def at(self, share: float, below: float = np.inf) -> Command:
        """Returns the command nearest to a share of the fastest, and under `below` if one is."""
        if not self.held:
            wanted = self.rest + min(share, 1.0) * (self.fastest - self.rest)
            shown = self.envelope.nearest_shown(wanted)
            return shown if self.envelope.holds(shown) else wanted
        slower = [each for each in self.held if self.speed_of(each) < below] or self.held[:1]
        return min(slower, key=lambda each: abs(np.log(self.speed_of(each) / share / self.speed)))


def directions_of(problem: Problem, cascade: Cascade, envelope: Envelope) -> list[list[Direction]]:
    """Returns the one or two directions of each axis that can move, the faster first.

    A car's axes are a left arc, a straight and a right arc, each forward and in reverse.
    """
    rest, by_axis = problem.rest_input, []
    ways = [(k, [unit, -unit]) for k, unit in enumerate(np.eye(len(rest)))]
    if problem.robot.wheelbase:
        ways = [(0, [np.array([1, side]), np.array([-1, side])]) for side in (1, 0, -1)]
    for axis, both in ways:
        directions = [_direction(problem, cascade, envelope, axis, signs) for signs in both]
        along = [abs(each.fastest[axis] - rest[axis]) for each in directions]
        order = sorted(range(2), key=lambda k: -round(along[k], 3))
        least = _WORTH_DRIVING * along[order[0]]
        by_axis.append([directions[k] for k in order if directions[k].held or along[k] > least])
    return [directions for directions in by_axis if directions] or [
        [Direction(envelope, rest, rest, ())]
    ]


def _direction(
    problem: Problem, cascade: Cascade, envelope: Envelope, axis: int, signs: Command
) -> Direction:
    rest, sign = problem.rest_input, signs[axis]
    held = [
        command
        for command in np.array(problem.held).reshape(-1, len(rest))
        if (np.sign(command - rest) == signs).all() and envelope.holds(command)
    ]
    if np.count_nonzero(signs) > 1:  # the widest angle shows most, at each speed that it was held
        widest = max((abs(command[1]) for command in held), default=0.0)
        held = [command for command in held if abs(command[1]) == widest]
        if not held:
            return Direction(envelope, rest, envelope.sharpest_arc(signs), ())
    elif len(held) < 2:
        fastest = below_saturation(problem, cascade, envelope.furthest(axis, sign))
        return Direction(envelope, rest, fastest, ())
    held.sort(key=lambda command: sign * command[axis])
    speeds = [float(abs(command - rest)[axis]) for command in held]
    free = [
        command
        for k, command in enumerate(held)
        if not saturates(problem, cascade, command, [each / speeds[k] for each in speeds[:k]])
    ]
    return Direction(envelope, rest, free[-1] if free else held[0], tuple(held))
