"""Which commands can be acting on the robot at a given time."""

import bisect
import math

import numpy as np
from jaxtyping import Float, Int

from afd_ros.problem.model import Problem


def step_rounding(period: float) -> float:
    """How far off a step of discrete time its stamp may be, for the digits that recordings drop."""
    return min(1e-3 * period, 1e-3)


def time_rounding(problem: Problem) -> float:
    """Times that differ by less are the same."""
    return step_rounding(problem.period) if problem.discrete else 1e-9


class CommandLog:
    """Command i may be acting from `_begins[i]` until `_ends[i]`. Both lists rise.

    It may begin the least delay after its stamp. It has ended the longest delay after the next
    one's stamp; but if that is a stop, only once the base has braked or been told to move again.
    """

    def __init__(
        self, problem: Problem, before: Float[np.ndarray, "2 inputs"], lateness: float = 0.0
    ) -> None:
        """With `lateness`, each command may have been sent up to that long after its time."""
        self._delay = problem.delay[0], problem.delay[1] + lateness
        self._braking = problem.timing.stop
        self._resting = problem.resting_commands.T.tolist()
        self._begins, self._ends = [-math.inf], [math.inf]
        self._lower, self._upper = [before[0].tolist()], [before[1].tolist()]

    def add(self, time: float, inputs: list[float]) -> None:
        if inputs == self._lower[-1] == self._upper[-1]:
            return
        stops = all(low <= u <= high for u, (low, high) in zip(inputs, self._resting, strict=True))
        obeyed = time + self._delay[1] + (self._braking if stops else 0.0)
        lingering = bisect.bisect_right(self._ends, obeyed)
        self._ends[lingering:] = [obeyed] * (len(self._ends) - lingering)
        self._begins.append(time + self._delay[0])
        self._ends.append(math.inf)
        self._lower.append(inputs)
        self._upper.append(inputs)

    def __len__(self) -> int:
        return len(self._begins)

    def forget_before(self, time: float) -> None:
        over = bisect.bisect_left(self._ends, time)
        del self._begins[:over], self._ends[:over], self._lower[:over], self._upper[:over]

    def felt(
        self, earliest: Float[np.ndarray, " k"], latest: Float[np.ndarray, " k"]
    ) -> Float[np.ndarray, "k 2 inputs"]:
        """Bounds the input at any instant between the two times. At the instant of a switch, that
        is either command."""
        oldest = np.searchsorted(self._ends, earliest, "left")  # ends at or after it
        newest = np.searchsorted(self._begins, latest, "right") - 1  # at or before it
        return self._hulls(oldest, newest)

    def spans(
        self, start: float, stops: Float[np.ndarray, " stops"]
    ) -> tuple[
        Float[np.ndarray, " spans"], Float[np.ndarray, "spans 2 inputs"], Int[np.ndarray, " stops"]
    ]:
        """Cuts the time from `start` to the last stop at every stop and wherever the bounds on the
        input change. Returns the spans' lengths and bounds, and which span ends at each stop."""
        changes = np.union1d(self._begins, self._ends)
        ends = np.concatenate([stops, changes[(changes > start) & (changes < stops[-1])]])
        order = ends.argsort(kind="stable")
        ends, is_stop = ends[order], order < len(stops)
        starts = np.append(start, ends[:-1])
        # A single instant moves no state, so only commands that act within a span count for it.
        oldest = np.searchsorted(self._ends, starts, "right")  # ends after the span starts
        newest = np.searchsorted(self._begins, ends, "left") - 1  # begins before the span ends
        bounds = self._hulls(np.minimum(oldest, newest).clip(0), newest.clip(0))
        needed = is_stop.copy()
        needed[:-1] |= (bounds[1:] != bounds[:-1]).any((1, 2))
        needed &= is_stop | (ends > starts)
        return np.diff(ends[needed], prepend=start), bounds[needed], np.flatnonzero(is_stop[needed])

    def steps(
        self, start: float, period: float, stops: Float[np.ndarray, " stops"]
    ) -> tuple[
        Float[np.ndarray, " spans"], Float[np.ndarray, "spans 2 inputs"], Int[np.ndarray, " stops"]
    ]:
        """As `spans`, for discrete time with a step at `start`. Each span is one whole step, under
        any command that was held during it, or else is an empty one for a stop."""
        rounding = step_rounding(period)
        done = np.floor((stops - start + rounding) / period).astype(int).clip(0)
        begins = start + period * np.arange(done[-1])
        rows = done + np.arange(len(stops))
        is_step = np.isin(np.arange(rows[-1] + 1), rows, invert=True)
        bounds = np.zeros((len(is_step), 2, len(self._resting)))
        if len(begins):
            bounds[is_step] = self.felt(begins + rounding, begins + period - rounding)
        return period * is_step, bounds, rows

    def _hulls(
        self, oldest: Int[np.ndarray, " k"], newest: Int[np.ndarray, " k"]
    ) -> Float[np.ndarray, "k 2 inputs"]:
        runs = np.column_stack([oldest, newest + 1]).ravel()
        # reduceat needs a row at the end of the last run, and never reads it.
        lower = np.minimum.reduceat([*self._lower, self._lower[-1]], runs)[::2]
        upper = np.maximum.reduceat([*self._upper, self._upper[-1]], runs)[::2]
        return np.stack([lower, upper], axis=1)
