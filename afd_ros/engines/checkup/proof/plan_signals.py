"""Bounds what a robot can be told and do during a plan, whatever its mode."""

import itertools

import numpy as np
from jaxtyping import Float

from afd_ros.engines.checkup.envelope import envelope_of
from afd_ros.engines.checkup.signal_bounds import Responses, Signals, signals, targets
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
    """Bounds the signals from a robot at rest, until the closing stop has surely reached it.

    A further delay is left out. It shifts all of this in time, and the first block's bounds also
    hold for the wait before it.
    """
    log = CommandLog(problem, np.array([problem.rest_input] * 2), problem.timing.lateness)
    rows, envelope = np.vstack([inputs, problem.rest_input]), envelope_of(problem)
    for step, _ in segments(rows):
        taken_for = envelope.taken_for(rows[step]) if problem.shown else None
        log.add(step * problem.period, rows[step].tolist(), taken_for)
    end = len(inputs) * problem.period + problem.timing.lateness + problem.delay[1]
    edges = np.union1d([0.0, end], cuts.clip(0, end))
    return signals(problem, cascade, log, waiting_responses(problem, cascade), edges, coarseness)


def waiting_responses(problem: Problem, cascade: Cascade) -> Responses:
    """Bounds the responses from the start until any further delay is over.

    Meanwhile they only close in on what the rest input asks for.
    """
    start = table(problem.states[name] for name in cascade.responses)
    if not problem.longest_further_delay:
        return start
    goals = targets(problem, cascade, np.array([problem.rest_input] * 2)[..., None])[..., 0]
    return np.array([np.minimum(start[0], goals[0]), np.maximum(start[1], goals[1])])


def segments(inputs: Inputs) -> list[tuple[int, int]]:
    """Returns the first step of each run of equal inputs, and the step after its last."""
    changes = np.flatnonzero((np.diff(inputs, axis=0) != 0).any(1)) + 1
    ends = [0, *changes.tolist(), len(inputs)]
    return list(itertools.pairwise(ends))
