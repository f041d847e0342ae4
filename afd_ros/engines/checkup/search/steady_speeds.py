"""Finds the speeds that a steady command settles to. They guide a design, and prove nothing."""

import numpy as np
from jaxtyping import Float

from afd_ros.engines.checkup.envelope import Command
from afd_ros.engines.checkup.parameter_cells import whole_family
from afd_ros.problem.cascade import Cascade
from afd_ros.problem.expression import PointFunction
from afd_ros.problem.model import NOMINAL, Problem, table

_PROPORTIONAL, _BELOW_LIMIT = 0.98, 0.9
_UNEVEN = 0.1  # by which a fault's effect differs between two speeds


def below_saturation(problem: Problem, cascade: Cascade, command: Command) -> Command:
    """Scales a command down until speed is in proportion to it, since a limit hides faults."""
    shares = np.linspace(0.2, 1, 33)
    gain = _speeds(problem, cascade, command, shares, _healthy(problem)) / shares
    share = shares[np.flatnonzero(gain >= _PROPORTIONAL * gain.max())[-1]]
    offset = command - problem.rest_input
    return problem.rest_input + offset * (share if share == 1 else _BELOW_LIMIT * share)


def needs_two_speeds(problem: Problem, cascade: Cascade, command: Command) -> bool:
    """Says whether some fault takes another share of this command's speed than of half of it."""
    shares = np.array([0.5, 1.0])
    healthy = _speeds(problem, cascade, command, shares, _healthy(problem)) + 1e-12
    for mode in problem.modes.values():
        low, high = whole_family(problem, mode)
        for parameters in np.linspace(low, high, 7)[1:-1]:
            if np.ptp(_speeds(problem, cascade, command, shares, parameters) / healthy) > _UNEVEN:
                return True
    return False


def _healthy(problem: Problem) -> Float[np.ndarray, " parameters"]:
    return table(problem.modes[NOMINAL].parameters.values()).mean(0)


def _speeds(
    problem: Problem,
    cascade: Cascade,
    command: Command,
    shares: Float[np.ndarray, " shares"],
    parameters: Float[np.ndarray, " parameters"],
) -> Float[np.ndarray, " shares"]:
    """Returns how far the channels' speeds are from rest, for each share of the command."""
    healthy, inputs = problem.modes[NOMINAL], list(problem.inputs)
    commands = (problem.rest_input + np.outer([0, *shares], command - problem.rest_input)).T
    settled = PointFunction([r.target for r in cascade.responses.values()], inputs)(commands)
    calm = [sum(ends) / 2 for ends in healthy.disturbances.values()]
    found = PointFunction(
        [speed for channel in cascade.channels for speed in channel.speeds],
        [*inputs, *cascade.responses, *healthy.parameters, *healthy.disturbances],
    )([*commands, *settled, *parameters, *calm])
    speeds = np.array(np.broadcast_arrays(commands[0], *found)[1:])
    return np.linalg.norm(speeds[:, 1:] - speeds[:, :1], axis=0)
