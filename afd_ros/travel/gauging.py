"""From a sensor's poses to the distances that it has gone along its own axes, and their errors.

Take readings (p, yaw) at checkpoints, and turn each chord by the mean m of its two yaws. The sum
of the turned chords differs from the integral of the true forward and sideways speeds, A and B, by

1. the readings' errors e. Summed by parts, they leave e at the two ends, and at each checkpoint
   between e times the change of m there. That is at most the noise times the yaw's changes;
2. the true heading's distance d from m, which makes A into A cos d - B sin d, and B alike. It is
   at most the yaw's noise and half of what the robot can turn during the chord;
3. the time between each end's stamp and its true time, at the speed there.

If a pose's outputs are not of one instant, each is taken for a reading at the stamp. The way gone
in a jitter is then part of e, in any direction, and takes the place of error 3.

Unlike a position, such a distance does not depend on any heading long ago.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from afd_ros.problem.chain import Gauge
from afd_ros.problem.expression import wrapped
from afd_ros.problem.model import Problem

SPACING = 0.09  # seconds between checkpoints, at the least
SUMMING_ERROR = 1e-10  # relative to all that is added up


def travelled(
    problem: Problem, gauge: Gauge, readings: Float[np.ndarray, "checkpoints outputs"]
) -> Float[np.ndarray, "outputs checkpoints"]:
    steps = np.diff(readings, axis=0).T
    if problem.wraps[gauge.outputs[-1]]:
        steps[-1] = wrapped(steps[-1])
    if len(steps) == 3:
        chords = (steps[0] + 1j * steps[1]) * np.exp(-1j * (readings[:-1, 2] + steps[2] / 2))
        steps[0], steps[1] = chords.real, chords.imag
    return np.pad(steps.cumsum(1), ((0, 0), (1, 0)))[:, : len(readings)]


def at_ends(problem: Problem, gauge: Gauge, fastest: Sequence[Any]) -> list[Any]:
    """The error of each distance at either end: a reading's noise, the robot's own wander, and
    error 3. `fastest` bounds each speed within a jitter of that end."""
    if not gauge.together:
        ahead, aside, turning = fastest
        fastest = ahead + aside, ahead + aside, turning
    errors = _noises(problem, gauge) + problem.wander[list(gauge.outputs)]
    return [own + problem.timing.jitter * speed for own, speed in zip(errors, fastest, strict=True)]


def _noises(problem: Problem, gauge: Gauge) -> list[float]:
    """A position's error may lie along either axis of the robot."""
    own = problem.tolerance[list(gauge.outputs)].tolist()
    return [math.hypot(*own[:2])] * 2 + own[2:] if len(own) == 3 else own


def chord_errors(
    problem: Problem, gauge: Gauge, fastest: Sequence[Any], seconds: Any, yaw_change: Any
) -> list[Any]:
    """Errors 1 and 2 for each distance, from one chord whose stamps are `seconds` apart.
    `fastest` bounds each speed from a jitter before it until a jitter after it."""
    if len(gauge.outputs) == 1:
        return [0.0 * fastest[0]]
    (noise, _, yaw_noise), (ahead, aside, turning) = _noises(problem, gauge), fastest
    if not gauge.together:
        noise = noise + problem.timing.jitter * (ahead + aside)
    longest = seconds + 2 * problem.timing.jitter
    askew = yaw_noise + turning * longest / 2
    return [
        noise * yaw_change + longest * (ahead * askew**2 / 2 + aside * askew),
        noise * yaw_change + longest * (aside * askew**2 / 2 + ahead * askew),
        0.0 * turning,
    ]


def most_change(problem: Problem, gauge: Gauge, fastest: Sequence[Any], seconds: Any) -> Any:
    """Of the last output's reading, in such a chord."""
    return fastest[-1] * (seconds + 2 * problem.timing.jitter) + 2 * _noises(problem, gauge)[-1]


def loses_turns(problem: Problem, gauge: Gauge, change: Any) -> Any:
    """Whether a reading that can change so much might hide a whole turn."""
    return problem.wraps[gauge.outputs[-1]] & ~np.less(change, math.pi - 1e-6)
