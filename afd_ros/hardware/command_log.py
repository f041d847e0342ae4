"""Finds which commands can be acting on the robot at a given time."""

import bisect
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from afd_ros.problem.model import Problem


def step_rounding(period: float) -> float:
    """Returns how far a stamp may be off a step of discrete time, for the digits that get lost."""
    return min(1e-3 * period, 1e-3)


def time_rounding(problem: Problem) -> float:
    """Returns the seconds by which two times may differ and still be the same."""
    return step_rounding(problem.period) if problem.discrete else 1e-9


class Spans(NamedTuple):
    """Holds spans of time that follow one another, each with bounds on its input."""

    seconds: Float[np.ndarray, " spans"]
    inputs: Float[np.ndarray, "spans 2 inputs"]  # encloses the input throughout each
    at_stop: Int[np.ndarray, " stops"]  # which span ends at each time that was asked for


class CommandLog:
    """Encloses the input that acts at any time, from the commands that were sent.

    Command i may be acting from `_begins[i]` until `_ends[i]`. Both lists rise, so the commands
    that may act in any span of time are consecutive, and their hull encloses the input.

    It may begin the least delay after its stamp. It has ended the longest delay after the next
    one's stamp; but if that is a stop, only once the base has braked or been told to move again.
    """

    def __init__(
        self, problem: Problem, before: Float[np.ndarray, "2 inputs"], lateness: float = 0.0
    ) -> None:
        """Starts with the input within `before`.

        With `lateness`, each command may have been sent up to that long after its time.
        """
        self._delay = problem.delay[0], problem.delay[1] + lateness
        self._braking = problem.timing.stop
        self._resting = problem.resting_commands.T.tolist()
        self._begins, self._ends = [-math.inf], [math.inf]
        self._lower, self._upper = [before[0].tolist()], [before[1].tolist()]

    def add(
        self,
        time: float,
        inputs: list[float],
        taken_for: Float[np.ndarray, "2 inputs"] | None = None,
    ) -> None:
        """Logs a command that was sent at `time`.

        `taken_for` bounds what the base makes of the command, if that may be another.
        """
        lower, upper = (inputs, inputs) if taken_for is None else taken_for.tolist()
        if lower == self._lower[-1] and upper == self._upper[-1]:
            return  # a repeat changes nothing, and does not start the braking afresh
        stops = all(low <= u <= high for u, (low, high) in zip(inputs, self._resting, strict=True))
        obeyed = time + self._delay[1] + (self._braking if stops else 0.0)
        # Once this one is obeyed, all before it are over, also any that an earlier stop left on.
        lingering = bisect.bisect_right(self._ends, obeyed)
        self._ends[lingering:] = [obeyed] * (len(self._ends) - lingering)
        self._begins.append(time + self._delay[0])
        self._ends.append(math.inf)
        self._lower.append(lower)
        self._upper.append(upper)

    def __len__(self) -> int:
        return len(self._begins)

    def forget_before(self, time: float) -> None:
        over = bisect.bisect_left(self._ends, time)
        del self._begins[:over], self._ends[:over], self._lower[:over], self._upper[:over]

    def felt(
        self, earliest: Float[np.ndarray, " k"], latest: Float[np.ndarray, " k"]
    ) -> Float[np.ndarray, "k 2 inputs"]:
        """Encloses the input at every instant from `earliest` to `latest`, both included. At the
        instant of a switch, an output may see either command."""
        oldest = self._first_that_lasts(earliest, or_ends_then=True)
        newest = self._last_that_has_begun(latest, or_begins_then=True)
        return self._hulls(oldest, newest)

    def spans(self, start: float, stops: Float[np.ndarray, " stops"]) -> Spans:
        """Cuts the time from `start` to the last of `stops` into spans.

        It cuts at each of `stops`, and wherever the bounds on the input change. Here a stop is a
        time to halt at. They rise from `start`.
        """
        switches = np.union1d(self._begins, self._ends)
        switches = switches[(switches > start) & (switches < stops[-1])]
        cuts = np.concatenate([stops, switches])
        order = cuts.argsort(kind="stable")  # of equal times, the stops come first
        ends, ends_at_stop = cuts[order], order < len(stops)
        starts = np.append(start, ends[:-1])

        # A single instant moves no state, so a command that only touches a span does not count.
        oldest = self._first_that_lasts(starts, or_ends_then=False)
        newest = self._last_that_has_begun(ends, or_begins_then=False)
        # That can leave none for an empty span, where any will do.
        inputs = self._hulls(np.minimum(oldest, newest).clip(0), newest.clip(0))

        # A span that is dropped becomes part of the next. That is sound if it is empty, or has the
        # same bounds. An empty one follows only a stop, so no bounds are handed on through it.
        differs_from_next = np.append((inputs[1:] != inputs[:-1]).any(axis=(1, 2)), False)
        kept = ends_at_stop | (differs_from_next & (ends > starts))
        return Spans(
            seconds=np.diff(ends[kept], prepend=start),
            inputs=inputs[kept],
            at_stop=np.flatnonzero(ends_at_stop[kept]),
        )

    def steps(self, start: float, period: float, stops: Float[np.ndarray, " stops"]) -> Spans:
        """Does as `spans` for discrete time, with a step at `start`.

        Each span is one whole step, under any command that was held during it, or else is an empty
        one for a stop.
        """
        rounding = step_rounding(period)
        steps_done = np.floor((stops - start + rounding) / period).astype(int).clip(0)  # by stop
        step_starts = start + period * np.arange(steps_done[-1])
        at_stop = steps_done + np.arange(len(stops))  # after its steps, and the earlier stops
        is_step = np.isin(np.arange(at_stop[-1] + 1), at_stop, invert=True)
        inputs = np.zeros((len(is_step), 2, len(self._resting)))
        if len(step_starts):
            inputs[is_step] = self.felt(step_starts + rounding, step_starts + period - rounding)
        return Spans(period * is_step, inputs, at_stop)

    def _first_that_lasts(
        self, times: Float[np.ndarray, " k"], *, or_ends_then: bool
    ) -> Int[np.ndarray, " k"]:
        """Returns, for each time, the oldest command that may act after it."""
        return np.searchsorted(self._ends, times, "left" if or_ends_then else "right")

    def _last_that_has_begun(
        self, times: Float[np.ndarray, " k"], *, or_begins_then: bool
    ) -> Int[np.ndarray, " k"]:
        """Returns, for each time, the newest command that may act before it."""
        return np.searchsorted(self._begins, times, "right" if or_begins_then else "left") - 1

    def _hulls(
        self, oldest: Int[np.ndarray, " k"], newest: Int[np.ndarray, " k"]
    ) -> Float[np.ndarray, "k 2 inputs"]:
        """Returns the hull of the commands from each `oldest` to its `newest`, both included."""
        # reduceat reduces from each index to the next, so every other result is one of our runs.
        # It needs a row at the end of the last run, and never uses it.
        runs = np.column_stack([oldest, newest + 1]).ravel()
        lower = np.minimum.reduceat([*self._lower, self._lower[-1]], runs)[::2]
        upper = np.maximum.reduceat([*self._upper, self._upper[-1]], runs)[::2]
        return np.stack([lower, upper], axis=1)
