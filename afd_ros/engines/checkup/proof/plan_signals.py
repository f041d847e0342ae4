"""Bounds what a robot can be told and do during a plan, whatever its mode."""

import itertools

import numpy as np
from jaxtyping import Float

from afd_ros.engines.checkup.signal_bounds import Signals, signals
from afd_ros.hardware.command_log import CommandLog
from afd_ros.problem.cascade import Cascade
from afd_ros.problem.model import Problem, table

Inputs = Float[np.ndarray, "steps inputs"]


def plan_signals(
    problem: Problem,
    cascade: Cascade,
    inputs: Inputs,
    cuts: Float[np.ndarray, " cuts"],
    coarseness: float,
) -> Signals:
    """Bounds the signals from a robot at rest, until the closing stop has surely reached it."""
    log = CommandLog(problem, np.array([problem.rest_input] * 2), problem.timing.lateness)
    for step, row in enumerate([*inputs, problem.rest_input]):
        log.add(step * problem.period, row.tolist())
    end = len(inputs) * problem.period + problem.timing.lateness + problem.delay[1]
    start = table(problem.states[name] for name in cascade.responses)
    return signals(
        problem, cascade, log, start, np.union1d([0.0, end], cuts.clip(0, end)), coarseness
    )


def segments(inputs: Inputs) -> list[tuple[int, int]]:
    """Returns the first step of each run of equal inputs, and the step after its last."""
    changes = np.flatnonzero((np.diff(inputs, axis=0) != 0).any(1)) + 1
    ends = [0, *changes.tolist(), len(inputs)]
    return list(itertools.pairwise(ends))
