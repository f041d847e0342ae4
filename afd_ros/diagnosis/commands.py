"""Which commands can be acting on the robot at a given time."""

import math

import numpy as np
from jaxtyping import Float, Int

from afd_ros.problem.model import Problem


class CommandLog:
    """A command acts from between `delay[0]` and `delay[1]` after its stamp until the next does."""

    def __init__(self, problem: Problem, before: Float[np.ndarray, "2 inputs"]) -> None:
        self._delay = problem.delay
        self._rest = problem.rest_input.tolist()
        self._times = [-math.inf]
        self._lower, self._upper = [before[0].tolist()], [before[1].tolist()]

    def add(self, time: float, inputs: list[float]) -> None:
        if not inputs == self._lower[-1] == self._upper[-1]:
            self._times.append(time)
            self._lower.append(inputs)
            self._upper.append(inputs)

    def __len__(self) -> int:
        return len(self._times)

    def forget_before(self, time: float) -> None:
        keep = max(0, int(np.searchsorted(np.add(self._times, self._delay[1]), time)) - 1)
        del self._times[:keep], self._lower[:keep], self._upper[:keep]

    def spans(
        self, start: float, stops: Float[np.ndarray, " stops"]
    ) -> tuple[
        Float[np.ndarray, " spans"], Float[np.ndarray, "spans 2 inputs"], Int[np.ndarray, " stops"]
    ]:
        """Cuts the time from `start` to the last stop at every stop and wherever the bounds on the
        input change. Returns the spans' lengths and bounds, and which span ends at each stop."""
        enters, replaces = (np.add(self._times, delay) for delay in self._delay)
        changes = np.union1d(enters, replaces)
        ends = np.concatenate([stops, changes[(changes > start) & (changes < stops[-1])]])
        order = ends.argsort(kind="stable")
        ends, is_stop = ends[order], order < len(stops)
        newest = np.searchsorted(enters, ends, "left") - 1
        oldest = np.searchsorted(replaces, np.append(start, ends[:-1]), "right") - 1
        runs = np.column_stack([np.minimum(oldest, newest), newest + 1]).ravel()
        lower = np.minimum.reduceat([*self._lower, self._rest], runs)[::2]
        upper = np.maximum.reduceat([*self._upper, self._rest], runs)[::2]
        bounds = np.stack([lower, upper], axis=1)
        needed = is_stop.copy()
        needed[:-1] |= (bounds[1:] != bounds[:-1]).any((1, 2))
        needed &= is_stop | (ends > np.append(start, ends[:-1]))
        return np.diff(ends[needed], prepend=start), bounds[needed], np.flatnonzero(is_stop[needed])
