"""Proposes a check-up: each axis out and back, for as long as the time and the room allow.

Errors gather where a command changes and hardly at all in between, so few long legs resolve most.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.planning.proof.checkup.course import Inputs
from afd_ros.problem.chain import Chain
from afd_ros.problem.expression import PointFunction
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.travel.envelope import Command, Envelope

_SLOW = 0.55  # the first axis goes back slower, which tells a weak drive from a low top speed
_PROPORTIONAL, _BELOW_LIMIT = 0.98, 0.9
_RESTING = 1.5  # seconds at the start, which show a gyro's bias
_PACES = (1.0, 1.0), (0.65, 1.0), (0.4, 0.6)  # of the other axes, and of the last: turning
_SHARES = 1, 2  # the way back has twice the room
_STRIDE = 1.0  # seconds by which a leg first tries to grow


class Move(NamedTuple):
    """`share` is of the time, beside the other moves'."""

    command: Command
    share: int


def routines(problem: Problem, chain: Chain, envelope: Envelope) -> Iterator[list[list[Move]]]:
    """Lists of moves, by which way they set out and then by pace."""
    rest, by_axis = problem.rest_input, []
    for axis in range(len(rest)):
        ways = (_below_saturation(problem, chain, envelope.furthest(axis, s)) for s in (1, -1))
        moves = sorted(ways, key=lambda move: -round(abs(move - rest)[axis], 3))
        least = 0.2 * abs(moves[0] - rest)[axis]
        by_axis.append([move for move in moves if abs(move - rest)[axis] > least])
    by_axis = [moves for moves in by_axis if moves] or [[rest]]
    for way in (1, -1):
        offsets = [np.array(moves[::way]) - rest for moves in by_axis]
        offsets[0] = np.array([offsets[0][0], _SLOW * offsets[0][-1]])
        yield [
            [
                Move(rest + offset * (last_pace if own is offsets[-1] else pace), share)
                for own in offsets
                for offset, share in zip(own, _SHARES[-len(own) :], strict=True)
            ]
            for pace, last_pace in _PACES
        ]


def grown(
    problem: Problem, chain: Chain, moves: list[Move], safe: Callable[[Inputs], bool]
) -> Inputs:
    """All legs grow together while that is safe. Then they take turns, and one that cannot grow
    tries a shorter stride next time."""
    biased = any(gauge.summed for gauge in chain.gauges)
    resting = min(math.ceil(_RESTING / problem.period) * biased, problem.steps // 8)
    table = np.array([problem.rest_input, *(move.command for move in moves)])
    shares, steps = np.array([0, *(move.share for move in moves)]), np.zeros(len(table), int)
    steps[0] = resting

    def take(more: np.ndarray) -> bool:
        tried = steps + more
        if fits := tried.sum() <= problem.steps and safe(np.repeat(table, tried, 0)):
            steps[:] = tried
        return fits

    stride = (problem.steps - resting) // shares.sum()
    while stride:  # a bisection
        take(stride * shares)
        stride //= 2
    strides = np.sign(shares) * math.ceil(_STRIDE / problem.period)
    while strides.any():
        for leg in np.flatnonzero(strides):
            if not take(strides * (np.arange(len(table)) == leg)):
                strides[leg] //= 2
    return np.repeat(table, steps, 0) if steps.any() else table[:1]


def _below_saturation(problem: Problem, chain: Chain, command: Command) -> Command:
    """Scaled down until speed is in proportion to it, since a limit hides the faults before it."""
    shares = np.linspace(0.2, 1, 33)
    offset = command - problem.rest_input
    speeds = _steady_speeds(problem, chain, problem.rest_input + np.outer([0, *shares], offset))
    gain = np.linalg.norm(speeds[:, 1:] - speeds[:, :1], axis=0) / shares
    share = shares[np.flatnonzero(gain >= _PROPORTIONAL * gain.max())[-1]]
    return problem.rest_input + offset * (share if share == 1 else _BELOW_LIMIT * share)


def _steady_speeds(
    problem: Problem, chain: Chain, commands: Float[np.ndarray, "commands inputs"]
) -> Float[np.ndarray, "speeds commands"]:
    healthy, inputs = problem.modes[NOMINAL], list(problem.inputs)
    settled = PointFunction([r.target for r in chain.responses.values()], inputs)(commands.T)
    middles = {k: sum(v) / 2 for k, v in {**healthy.parameters, **healthy.disturbances}.items()}
    speeds = PointFunction(
        [speed for gauge in chain.gauges for speed in gauge.speeds],
        [*inputs, *chain.responses, *middles],
    )([*commands.T, *settled, *middles.values()])
    return np.array(np.broadcast_arrays(commands[:, 0], *speeds)[1:])
