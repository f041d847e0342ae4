"""Puts measurements in order of time."""

import heapq
import itertools
import math
from typing import Generic, TypeVar

T = TypeVar("T")


class ReorderBuffer(Generic[T]):
    def __init__(self) -> None:
        self._heap: list[tuple[float, int, T]] = []
        self._order = itertools.count()
        self.released = -math.inf

    def push(self, time: float, item: T) -> bool:
        """False if later ones have already been released."""
        if time < self.released:
            return False
        heapq.heappush(self._heap, (time, next(self._order), item))
        return True

    def release(self, until: float) -> list[tuple[float, T]]:
        ready = []
        while self._heap and self._heap[0][0] <= until:
            self.released, _, item = heapq.heappop(self._heap)
            ready.append((self.released, item))
        return ready
