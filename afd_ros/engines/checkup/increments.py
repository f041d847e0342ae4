"""Turns a sensor's poses into distances along its own axes, and bounds their errors.

Take readings (p, yaw) at checkpoints, and turn each chord by a *direction* m near the mean of its
two yaws. The sum of the turned chords differs from the integral of the equations' forward and
sideways speeds, A and B, by

1. the readings' errors e, which are the noise and the robot's wander. Summed by parts, they leave e
   at the two ends, and at each checkpoint between e times the change of m there;
2. the distance d of the equations' heading from m, which makes A into A cos d - B sin d, and B
   alike. It is at most the yaw's error, m's distance from that mean, and half of what the robot can
   turn during the chord;
3. the time between each end's stamp and its true time, at the speed there.

If a pose's outputs are not of one instant, each is taken for a reading at the stamp. The way gone
in between is then part of e, in any direction, and takes the place of error 3.

Unlike a position, such a distance does not depend on any heading long ago.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.problem.cascade import Channel
from afd_ros.problem.expression import wrapped
from afd_ros.problem.model import Problem

SPACING = 0.09  # seconds between checkpoints, at the least
SUMMING_ERROR = 1e-10  # relative to all that is added up


class Travelled(NamedTuple):
    """Holds the distances that a channel has travelled, at each checkpoint.

    `turn` has half of each change of direction in either chord beside it. `offset` is how far each
    chord's direction is from the mean of its yaws. Both are 0 for what is not a pose.
    """

    distances: Float[np.ndarray, "outputs checkpoints"]
    turn: Float[np.ndarray, " chords"]
    offset: Float[np.ndarray, " chords"]


def travelled(
    problem: Problem, channel: Channel, readings: Float[np.ndarray, "checkpoints outputs"]
) -> Travelled:
    steps = np.diff(readings, axis=0).T
    if problem.wraps[channel.outputs[-1]]:
        steps[-1] = wrapped(steps[-1])
    turn = offset = np.zeros(steps.shape[1])
    if len(steps) == 3 and steps.size:
        mean_yaws = readings[0, 2] + steps[2].cumsum() - steps[2] / 2
        directions = _with_backlash(mean_yaws, backlash(problem, channel))
        chords = (steps[0] + 1j * steps[1]) * np.exp(-1j * directions)
        steps[0], steps[1] = chords.real, chords.imag
        changes = np.pad(abs(np.diff(directions)), 1)
        turn, offset = (changes[:-1] + changes[1:]) / 2, abs(directions - mean_yaws)
    return Travelled(np.pad(steps.cumsum(1), ((0, 0), (1, 0)))[:, : len(readings)], turn, offset)


def backlash(problem: Problem, channel: Channel) -> float:
    """Returns how far a direction may trail the mean yaw, which is that yaw's greatest error."""
    return _reading_errors(problem, channel)[-1]


def _with_backlash(
    yaws: Float[np.ndarray, " chords"], dead_band: float
) -> Float[np.ndarray, " chords"]:
    """Follows the yaws as little as keeps within `dead_band`, so that a sway costs no error 1.

    No sequence with that start which keeps so near changes less in all. The equations' headings
    keep so near, so the result changes by no more than they do, and `dead_band` besides.
    """
    now = float(yaws[0])
    return np.array(
        [now := min(max(now, yaw - dead_band), yaw + dead_band) for yaw in yaws.tolist()]
    )


def _reading_errors(problem: Problem, channel: Channel) -> list[float]:
    """Returns each output's noise and wander. A position's may lie along either of the axes."""
    own = (problem.tolerance + problem.wander)[list(channel.outputs)].tolist()
    return [math.hypot(*own[:2])] * 2 + own[2:] if len(own) == 3 else own


class Errors(NamedTuple):
    """Bounds the errors of a channel's distances.

    `ages` has, by output, how much older than the checkpoint's stamp its reading may be. `fastest`
    bounds each speed from the oldest reading's jitter before the checkpoint or chord in question,
    until a jitter after it.
    """

    problem: Problem
    channel: Channel
    fastest: Sequence[Any]
    ages: Sequence[Any]

    def at_end(self) -> list[Any]:
        """Returns the error that each distance has for ending at a checkpoint."""
        errors, jitter = _reading_errors(self.problem, self.channel), self.problem.timing.jitter
        if len(errors) == 1:
            errors = [self._of_lone_output()]
        if self.channel.together:
            return [own + jitter * speed for own, speed in zip(errors, self.fastest, strict=True)]
        of_yaw = errors[2] + (jitter + self.ages[2]) * self.fastest[2]
        return [self._of_position(), self._of_position(), of_yaw]

    def _of_lone_output(self) -> Any:
        """Returns the noise, and the wander at the greatest speed that the reading can have had."""
        output = list(self.problem.outputs.values())[self.channel.outputs[0]]
        share = np.fmin(1.0, self.fastest[0] / output.wander_speed) if output.wander_speed else 1.0
        return output.tolerance + share * output.wander

    def at_end_of_line(self) -> Any:
        """Returns the same for the straight line between two positions."""
        mistimed = self.problem.timing.jitter * (self.fastest[0] + self.fastest[1])
        return self._of_position() + mistimed * self.channel.together

    def of_chord(self, seconds: Any, turn: Any, offset: Any) -> list[Any]:
        """Returns errors 1 and 2 of each distance, for a chord whose stamps are `seconds` apart.
        `turn` and `offset` are as in `Travelled`."""
        if len(self.channel.outputs) == 1:
            return [0.0 * self.fastest[0]]
        vx, vy, wz = self.fastest
        longest = seconds + 2 * self.problem.timing.jitter
        heading_error = (
            _reading_errors(self.problem, self.channel)[2] + self.channel.misalignment + offset
        )
        heading_error = heading_error + wz * (longest / 2 + self.ages[2])
        by_turning = self._of_position() * turn
        if not self.channel.one_frame:  # then each coordinate of the chord is turned by itself
            by_turning = by_turning + math.sqrt(2) * self.channel.misalignment * longest * (vx + vy)
        return [
            by_turning + longest * (vx * heading_error**2 / 2 + vy * heading_error),
            by_turning + longest * (vy * heading_error**2 / 2 + vx * heading_error),
            0.0 * wz,
        ]

    def most_change(self, seconds: Any) -> Any:
        """Returns by how much the last output's state can change between a chord's readings."""
        return self.fastest[-1] * (seconds + 2 * self.problem.timing.jitter + self.ages[-1])

    def loses_turns(self, seconds: Any) -> Any:
        """Says whether a chord's last output can change so much that it hides a whole turn."""
        change = self.most_change(seconds) + 2 * _reading_errors(self.problem, self.channel)[-1]
        return self.problem.wraps[self.channel.outputs[-1]] & ~np.less(change, math.pi - 1e-6)

    def _of_position(self) -> Any:
        """Bounds the length of e."""
        error, jitter = _reading_errors(self.problem, self.channel)[0], self.problem.timing.jitter
        if self.channel.together:
            return error
        vx, vy, wz = self.fastest
        mistimed = jitter + np.maximum(self.ages[0], self.ages[1])
        # The robot may head along x while x is off, and have turned towards y while y is.
        return error + mistimed * (vx + vy) * np.minimum(1 + mistimed * wz, math.sqrt(2))
