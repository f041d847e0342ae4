"""Finds the speeds that a steady command settles to. They guide a design, and prove nothing."""

import numpy as np
from jaxtyping import Float

from afd_ros.engines.checkup.envelope import Command
from afd_ros.engines.checkup.parameter_cells import whole_family
from afd_ros.problem.cascade import Cascade
from afd_ros.problem.expression import PointFunction
from afd_ros.problem.model import NOMINAL, Problem, table

_PROPORTIONAL, _BELOW_LIMIT = 0.98, 0.9
_FLATTENED, _FALLEN = 0.5, 0.9  # of a speed's slope and of its gain, where it saturates
_UNEVEN = 0.1  # by which a fault's effect differs between two speeds


def below_saturation(problem: Problem, cascade: Cascade, command: Command) -> Command:
    """Scales a command down until speed is in proportion to it, since a limit hides faults."""
    shares = np.linspace(0.2, 1, 33)
    gain = _speeds(problem, cascade, command, shares, _healthy(problem)) / shares
    share = shares[np.flatnonzero(gain >= _PROPORTIONAL * gain.max())[-1]]
    offset = command - problem.rest_input
    return problem.rest_input + offset * (share if share == 1 else _BELOW_LIMIT * share)


def saturates(problem: Problem, cascade: Cascade, command: Command, slower: list[float]) -> bool:
    """Says whether a held command is at a limit. `slower` has the shares of it that were held too.

    A robot need not follow its commands in proportion, so only a marked loss counts.
    """
    shares = np.array([*slower, 0.95, 1.0])
    speeds = _speeds(problem, cascade, command, shares, _healthy(problem))
    flattened = speeds[-1] - speeds[-2] < _FLATTENED * (1 - shares[-2]) * speeds[-1]
    return bool(flattened or speeds[-1] < _FALLEN * (speeds / shares).max())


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
    commands = (problem.rest_input + np.outer([0, *shares], command - problem.rest_input)).T
    speeds = steady_speeds(problem, cascade, commands, parameters)
    return np.linalg.norm(speeds[:, 1:] - speeds[:, :1], axis=0)


def steady_speeds(
    problem: Problem,
    cascade: Cascade,
    commands: Float[np.ndarray, "inputs commands"],
    parameters: Float[np.ndarray, "parameters *robots"],
) -> Float[np.ndarray, "speeds *robots commands"]:
    """Returns the speeds that the sensors would show, once each command has been held for long."""
    healthy, inputs = problem.modes[NOMINAL], list(problem.inputs)
    settled = PointFunction([r.target for r in cascade.responses.values()], inputs)(commands)
    # A slip is calm. A share, such as how far an odometry repeats the commands, is whole.
    calm = [high if low == 0 else (low + high) / 2 for low, high in healthy.disturbances.values()]
    found = PointFunction(
        [speed for channel in cascade.channels for speed in channel.speeds],
        [*inputs, *cascade.responses, *healthy.parameters, *healthy.disturbances],
    )([*commands, *settled, *parameters[..., None], *calm])
    shape = *parameters.shape[1:], commands.shape[1]
    return np.array([np.broadcast_to(speed, shape) for speed in found])
