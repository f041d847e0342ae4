"""Puts measurements in order of time."""

import bisect
import math
from operator import itemgetter
from typing import Generic, TypeVar

T = TypeVar("T")
_time = itemgetter(0)


class ReorderBuffer(Generic[T]):
    def __init__(self) -> None:
        self._waiting: list[tuple[float, T]] = []
        self.released = -math.inf

    def push(self, time: float, item: T) -> bool:
        """False if later ones have already been released."""
        if time < self.released:
            return False
        self._waiting.append((time, item))
        return True

    def release(self, until: float) -> list[tuple[float, T]]:
        """Returns those up to `until`. Those of one time stay in the order in which they came."""
        self._waiting.sort(key=_time)  # which is quick, as they are nearly in order
        count = bisect.bisect_right(self._waiting, until, key=_time)
        ready, self._waiting = self._waiting[:count], self._waiting[count:]
        if ready:
            self.released = ready[-1][0]
        return ready
