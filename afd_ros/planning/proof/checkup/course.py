"""What a robot can be told and do during a plan, whatever its mode."""

import itertools

import numpy as np
from jaxtyping import Float

from afd_ros.problem.chain import Chain
from afd_ros.problem.model import Problem, table
from afd_ros.robots.commands import CommandLog
from afd_ros.travel.signals import Signals, signals

Inputs = Float[np.ndarray, "steps inputs"]


def course(
    problem: Problem, chain: Chain, inputs: Inputs, cuts: Float[np.ndarray, " cuts"], blur: float
) -> Signals:
    """From a robot at rest, until the closing stop has surely reached it."""
    log = CommandLog(problem, np.array([problem.rest_input] * 2), problem.timing.lateness)
    for step, row in enumerate([*inputs, problem.rest_input]):
        log.add(step * problem.period, row.tolist())
    end = len(inputs) * problem.period + problem.timing.lateness + problem.delay[1]
    start = table(problem.states[name] for name in chain.responses)
    return signals(problem, chain, log, start, np.union1d([0.0, end], cuts.clip(0, end)), blur)


def legs(inputs: Inputs) -> list[tuple[int, int]]:
    """The first step of each run of equal inputs, and the step after its last."""
    changes = np.flatnonzero((np.diff(inputs, axis=0) != 0).any(1)) + 1
    ends = [0, *changes.tolist(), len(inputs)]
    return list(itertools.pairwise(ends))
