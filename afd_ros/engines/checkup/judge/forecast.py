"""Bounds a check-up's states at a coming time, from each one's last reading or from the start.

In the first way, a sum was within its reading's error of that reading at some instant, which is at
most a jitter from the stamp. From then on it fell and rose by no more than the integrals of its
rate's negative and positive parts. That bounds it at every time up to the forecast's, so the sums
that depend on it can be bounded in turn. It is sharp for a robot that has almost come to rest.
"""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from afd_ros.engines.checkup.affine import AffineForm, evaluate
from afd_ros.engines.checkup.increments import SUMMING_ERROR
from afd_ros.engines.checkup.parameter_cells import ParameterCells
from afd_ros.engines.checkup.proof.tube import TubeBuilder
from afd_ros.engines.checkup.signal_bounds import Signals
from afd_ros.problem.cascade import Cascade
from afd_ros.problem.expression import variable
from afd_ros.problem.model import Problem, Range
from afd_ros.problem.plan import Belief


def forecast(
    cascade: Cascade,
    cells: ParameterCells,
    signals: Signals,
    read: Mapping[str, Range],
    since: float,
) -> Float[np.ndarray, "cells 2 states"]:
    """`signals` ends at the forecast's time, and has an edge at `since`. `read` bounds every sum
    at some instant between those two."""
    known = cells.forms_during(signals)
    seconds = np.where(signals.edges[:-1] >= since, np.diff(signals.edges), 0.0)
    found = {
        name: np.repeat(signals.bounds[:, signals.names.index(name), -1:], len(cells), 1)
        for name in cascade.responses
    }
    for state, rate in cascade.sums.items():
        (form,) = evaluate([rate], known, cascade.sums.values())
        down, up = form.bounds((len(cells), len(seconds)))
        gone = np.array([np.minimum(down, 0), np.maximum(up, 0)]) @ seconds  # by side and cell
        at_reading = np.array(read[state])[:, None]
        rounding = SUMMING_ERROR * (abs(gone) + abs(at_reading)) * [[-1], [1]]
        found[state] = at_reading + gone + rounding
        known[variable(state)] = AffineForm.between(*found[state][..., None])
    return np.array([found[name] for name in cells.problem.states]).transpose(2, 1, 0)


def from_the_start(
    problem: Problem,
    cascade: Cascade,
    belief: Belief,
    signals: Signals,
    changes: Float[np.ndarray, " changes"],
) -> Float[np.ndarray, "modes 2 states"]:
    """Bounds the true states at the end of `signals`, under the belief's parameters.

    It is the plan's own tube, for the commands that were sent. So it trusts no sensor, and holds
    for states that none reads. A late robot is where a prompt one was up to its delay before.
    """
    tubes, end = TubeBuilder(problem, cascade, belief), signals.edges[-1:]
    states = tubes.placed(tubes.under(signals, changes, list(problem.states)).states)
    bounds = np.array([states[name] for name in problem.states])  # by state, side, cell and block
    outwards = np.reshape([-1, 1], (2, 1, 1))
    last = outwards * signals.largest(outwards * bounds, end - problem.longest_further_delay, end)
    own = [last[..., tubes.mode_of == k, 0] for k in range(len(belief.modes))]
    return np.array([[each[:, 0].min(1), each[:, 1].max(1)] for each in own])
