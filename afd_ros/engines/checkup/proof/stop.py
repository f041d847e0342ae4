"""Bounds how far a robot can go once a zero has taken effect, for all time."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool, Float

from afd_ros.engines.checkup.affine import AffineForm, evaluate
from afd_ros.engines.checkup.increments import SUMMING_ERROR
from afd_ros.engines.checkup.parameter_cells import ParameterCells
from afd_ros.engines.checkup.signal_bounds import RESPONSE_ERROR, response_bound, targets
from afd_ros.problem.assumptions import AT_REST, TIME_CONSTANTS
from afd_ros.problem.cascade import Cascade
from afd_ros.problem.expression import variable
from afd_ros.problem.model import NOMINAL, Problem

_LAGS = np.array([1.5, 2, 3, TIME_CONSTANTS, 9, 36, 37])  # ends of phases, after the ramp
Reach = Float[np.ndarray, "2 cells cutoffs"]


def reach_of_stops(
    problem: Problem,
    cascade: Cascade,
    cell_batch: ParameterCells,
    signals: Float[np.ndarray, "2 signals cutoffs"],
    starts: Mapping[str, Reach],
) -> dict[str, Reach]:
    """Bounds where the states can ever be after a stop, with the axes (2, cells, cutoffs).

    A *cutoff* is a set of instants at which the signals and states are within the given bounds.
    `starts` is in the cascade's order.

    The stop is cut into *phases*, of which the last lasts for ever. A state that still moves
    outwards in that one is unbounded on that side.
    """
    seconds, disturbed, bounds = _phases(problem, cascade, signals)
    shape = len(cell_batch), signals.shape[2], len(seconds)
    known = cell_batch.forms(
        (*problem.inputs, *cascade.responses), bounds.reshape(*bounds.shape[:2], -1)
    )
    for k, name in enumerate(problem.modes[NOMINAL].disturbances):
        ranges = cell_batch.disturbances[:, k, :, None]
        calmed = np.where(np.tile(disturbed, shape[1]), ranges, np.clip(0.0, *ranges))
        known[variable(name)] = AffineForm.between(*calmed)
    found, rates = {}, {state: cascade.sums[state] for state in starts if state in cascade.sums}
    for state, start in starts.items():
        if state in cascade.responses:  # it never leaves the hull of its phases
            own = bounds[:, len(problem.inputs) + list(cascade.responses).index(state)]
            found[state] = np.broadcast_to([[own[0].min(1)], [own[1].max(1)]], start.shape)
            continue
        (rate,) = evaluate([rates.pop(state)], known, rates.values())
        down, up = rate.bounds((shape[0], shape[1] * shape[2])).reshape(2, *shape)
        outwards = np.array([np.minimum(down, 0), np.maximum(up, 0)])
        displacement = np.where(seconds > 0, (1 + SUMMING_ERROR) * outwards, 0) * seconds
        rests = abs(outwards[..., -1]) <= AT_REST
        displacement[..., -1] = np.where(rests, 0, np.copysign(np.inf, displacement[..., -1]))
        by_phase = start[..., None] + displacement.cumsum(-1)
        known[variable(state)] = AffineForm.between(*by_phase.reshape(2, shape[0], -1))
        found[state] = by_phase[..., -1]
    return found


def _phases(
    problem: Problem, cascade: Cascade, signals: Float[np.ndarray, "2 signals cutoffs"]
) -> tuple[
    Float[np.ndarray, " phases"],
    Bool[np.ndarray, " phases"],
    Float[np.ndarray, "2 signals cutoffs phases"],
]:
    """Returns each phase's length, whether disturbances still act in it, and the signals' bounds.

    In the first, the base brakes: each input is anywhere between what was acting and rest. From
    then on it is at rest. Under a fixed target a response moves one way, so a phase's ends
    bound it.
    """
    n, rest = len(problem.inputs), problem.rest_input[:, None]
    braking = np.array([np.minimum(signals[0, :n], rest), np.maximum(signals[1, :n], rest)])
    resting = np.broadcast_to(rest, braking.shape)
    goals, last_goals = targets(problem, cascade, braking), targets(problem, cascade, resting)
    responses = list(cascade.responses.values())
    furthest = np.maximum(abs(signals[:, n:] - last_goals), abs(goals - last_goals)).max((0, 2))
    ramp = max((far / r.rate for far, r in zip(furthest, responses, strict=True)), default=0.0)
    lag = max((response.lag for response in responses), default=0.01)
    ends = np.concatenate([np.linspace(0, ramp + lag, 6), ramp + lag * _LAGS])  # after the braking

    bounds = np.empty((*signals.shape, len(ends)))
    bounds[:, :n, :, 0], bounds[:, :n, :, 1:] = braking, resting[..., None]
    for k, response in enumerate(responses):
        first, goal = signals[:, n + k], last_goals[:, k, :, None]
        at_ends = np.empty((*first.shape, 1 + len(ends)))
        at_ends[..., 0] = first
        for side in range(2):
            braked = response_bound(
                first[side], goals[side, k], problem.timing.stop, response, side
            )
            at_ends[side, :, 1:] = response_bound(braked[:, None], goal[side], ends, response, side)
        at_ends[..., -1:] = goal
        error = RESPONSE_ERROR * abs(at_ends).max()
        bounds[0, n + k] = np.minimum(at_ends[0, :, :-1], at_ends[0, :, 1:]) - error
        bounds[1, n + k] = np.maximum(at_ends[1, :, :-1], at_ends[1, :, 1:]) + error
    disturbed = np.append(True, ends[:-1] < ramp + lag * (TIME_CONSTANTS - 0.5))
    return np.append(problem.timing.stop, np.diff(ends)), disturbed, bounds
