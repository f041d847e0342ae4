"""Guesses from a problem's equations where boxes will forget too much. It proves nothing."""

import numpy as np

from afd_ros.problem.expression import PointFunction, depended_on, names_in
from afd_ros.problem.model import Mode, Problem, table

MOST_ZONOTOPE_STATES = 32  # a transition's cost grows with the cube of this
_FEWEST_STRIDES, _MOST_STRIDES = 8, 64  # in a period
_GROWTH_IN_A_STRIDE = 0.25


def can_use_zonotopes(problem: Problem) -> bool:
    return (
        len(problem.states) + len(problem.inputs) * bool(problem.timing.lag[1])
        <= MOST_ZONOTOPE_STATES
    )


def _reaching_outputs(mode: Mode) -> set[str]:
    read = names_in(mode.outputs.values())
    return read | depended_on(mode.dynamics, read)


def hidden_states(mode: Mode) -> set[str]:
    """Returns the states that matter to the outputs, and that no output simply is."""
    bare = {reading.name for reading in mode.outputs.values()}
    return (_reaching_outputs(mode) & mode.dynamics.keys()) - bare


def boxes_forget(problem: Problem) -> bool:
    """Says whether a pruner with no plan needs zonotopes.

    It does for a hidden state, or for the constancy of a parameter.

    It does not lean on the latter for a mobile base, whose gains vary with the floor.
    """
    for mode in problem.modes.values():
        unsure = {name for name, (low, high) in mode.parameters.items() if low < high}
        if hidden_states(mode) or (unsure & _reaching_outputs(mode) and not problem.robot.sensors):
            return True
    return False


def stride(problem: Problem) -> float:
    """Returns the seconds over which a box does not grow much by rotation, judged at the start."""
    if problem.discrete:
        return problem.period
    n, growth = len(problem.states), 0.0
    start = table(problem.states.values()).mean(0)[:, None]
    nudged = start + 1e-6 * np.eye(n, n + 1)
    for mode in problem.modes.values():
        constants = {**mode.parameters, **mode.disturbances}
        names = [*problem.states, *problem.inputs, *constants]
        function = PointFunction(list(mode.dynamics.values()), names)
        for inputs in problem.input_limits:
            found = function([*nudged, *inputs, *table(constants.values()).mean(0)])
            rates = np.nan_to_num(np.broadcast_arrays(nudged[0], *found)[1:], posinf=0, neginf=0)
            slopes = (rates[:, :n] - rates[:, n:]) / 1e-6
            as_a_box_sees_it = np.where(np.eye(n, dtype=bool), slopes, np.abs(slopes))
            growth = max(growth, np.linalg.eigvals(as_a_box_sees_it).real.max())
    strides = np.ceil(growth * problem.period / _GROWTH_IN_A_STRIDE)
    return problem.period / float(np.clip(strides, _FEWEST_STRIDES, _MOST_STRIDES))


def judges_by_zonotopes(problem: Problem) -> bool:
    """Says whether a pruner may use zonotopes. They trust every measurement."""
    return can_use_zonotopes(problem) and not problem.outliers
