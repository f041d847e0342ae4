"""Proposes a check-up: each axis out and back, for as long as the time and the room allow.

Errors gather where a command changes and hardly at all in between, so few long legs resolve most.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Float

from afd_ros.planning.checkup.course import Inputs
from afd_ros.problem.chain import Chain
from afd_ros.problem.expression import PointFunction
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.travel.envelope import Command, Envelope

_SLOW = 0.55  # of the first axis's speed: a second one tells a weak drive from a low top speed
_PROPORTIONAL, _BELOW_LIMIT = 0.98, 0.9
_RESTING = 1.5  # seconds at the start, which show a gyro's bias
_STRIDES = (2.0, 1.0, 0.5)  # seconds by which legs grow, in turn


def routines(problem: Problem, chain: Chain, envelope: Envelope) -> Iterator[list[Command]]:
    """Lists of moves, the likeliest first. The others are for a start close to an obstacle."""
    rest, by_axis = problem.rest_input, []
    for axis in range(len(rest)):
        ways = (_below_saturation(problem, chain, envelope.furthest(axis, s)) for s in (1, -1))
        moves = sorted(ways, key=lambda move: -round(abs(move - rest)[axis], 3))
        least = 0.2 * abs(moves[0] - rest)[axis]
        by_axis.append([move for move in moves if abs(move - rest)[axis] > least])
    by_axis = [moves for moves in by_axis if moves] or [[rest]]
    for pace in (1.0, 0.5):
        for way in (1, -1):
            first, *others = (moves[::way] for moves in by_axis)
            chosen = [*first, rest + _SLOW * (first[0] - rest), *sum(others, [])]
            yield [rest + pace * (move - rest) for move in chosen]


def grown(
    problem: Problem, chain: Chain, moves: list[Command], safe: Callable[..., bool]
) -> Inputs:
    """All legs grow together while that is safe, and then each one that still can."""
    biased = any(gauge.summed for gauge in chain.gauges)
    resting = min(math.ceil(_RESTING / problem.period) * biased, problem.steps // 8)
    table = np.array([problem.rest_input, *moves])
    steps = np.array([resting] + [0] * len(moves))

    def take(growing: list[int], stride: int) -> bool:
        tried = steps + stride * np.isin(np.arange(len(steps)), growing)
        if fits := tried.sum() <= problem.steps and safe(np.repeat(table, tried, 0)):
            steps[:] = tried
        return fits

    for seconds in _STRIDES:
        stride, growing = math.ceil(seconds / problem.period), list(range(1, len(table)))
        while growing:
            if not take(growing, stride):
                growing = [leg for leg in growing if len(growing) > 1 and take([leg], stride)]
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
