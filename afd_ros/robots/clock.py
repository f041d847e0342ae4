"""Clocks: a sensor's against ours, and ours against the steady one."""

import math
import time
from collections import Counter
from collections.abc import Callable

WARM_UP = 0.5  # seconds of messages from which the offset is first estimated
_SHARED = (-0.05, 0.25)  # arrival minus stamp that `auto` takes for latency on one clock
_JUMP = (-0.1, 2.0)  # change in that difference past which a stamp is not believed
_PERSISTENT = 10  # messages in a row that turn a glitch into the new normal
_SET_BACK = 3
_DRIFT = 1e-4  # seconds a second by which two clocks may part
_WALL_JUMP = 0.02


class ClockWatch:
    """Notices jumps of `now`, in nanoseconds. Simulated time may run at any pace: it jumps
    when it goes back, or on by more than `simulated_step` seconds between two calls."""

    def __init__(self, now: Callable[[], int], simulated_step: float | None) -> None:
        self._now, self._simulated_step = now, simulated_step
        self._last = self._read()

    def _read(self) -> tuple[float, int, float]:
        # The steady clock on both sides, so that being descheduled does not look like a jump.
        return time.monotonic(), self._now(), time.monotonic()

    def jump(self) -> float:
        """By how many seconds it has jumped since the last call, or 0."""
        last, self._last = self._last, (current := self._read())
        passed = (current[1] - last[1]) / 1e9
        if self._simulated_step is not None:
            return 0.0 if 0 <= passed < self._simulated_step else passed
        jump = passed - min(max(passed, current[0] - last[2]), current[2] - last[0])
        return jump if abs(jump) > _WALL_JUMP else 0.0


class SensorClock:
    """`kind` is a sensor's `clock`. For a clock of its own, the least difference between arrival
    and stamp is the offset, so the sensor's least latency counts as command delay."""

    def __init__(self, kind: str, skipped: Counter[str]) -> None:
        self._kind, self._skipped = kind, skipped
        self._least, self._since, self._previous = math.inf, math.inf, 0.0
        self._own: bool | None = False if kind == "shared" else None
        self._suspect, self._last = 0, -math.inf
        self._stamp, self._backwards = -math.inf, 0
        self.steps = 0  # times that the sensor's clock was seen to be set

    @property
    def offset(self) -> float:
        """What is added to a stamp."""
        return self._least if self._own else 0.0

    @property
    def uses_arrival(self) -> bool:
        return self._kind == "arrival"

    def prime(self, first: list[tuple[float, float]]) -> None:
        """Skips the warm-up, given the arrivals and stamps of a recording's first messages."""
        offsets = sorted(arrival - stamp for arrival, stamp in first if not math.isnan(stamp))
        if first and not offsets:
            self._kind = "arrival"
        if offsets:
            typical = offsets[len(offsets) // 2]
            self._least = next(offset for offset in offsets if offset - typical > _JUMP[0])
            self._previous = first[0][0]
            self._decide()

    def time(self, arrival: float, stamp: float) -> float | None:
        """When the message was measured, or None to skip it. A zero stamp is passed as NaN."""
        taken = arrival if self.uses_arrival else self._from_stamp(arrival, stamp)
        if taken is None:
            return None
        if taken <= self._last:
            self._skipped["with a repeated or out-of-order stamp"] += 1
            return None
        self._last = taken
        return taken

    def _from_stamp(self, arrival: float, stamp: float) -> float | None:
        offset, fresh = arrival - stamp, math.isinf(self._least)
        if math.isnan(stamp) or not (fresh or _JUMP[0] < offset - self._least < _JUMP[1]):
            self._skipped["stamped 0" if math.isnan(stamp) else "whose stamp jumped"] += 1
            self._suspect += 1
            if self._suspect >= _PERSISTENT and math.isnan(stamp) and fresh:
                self._kind = "arrival"
            elif self._suspect >= _PERSISTENT and not math.isnan(stamp):
                self._start_over()
            return None
        self._suspect, self._since = 0, min(self._since, arrival)
        repeated = stamp + self.offset <= self._last + _DRIFT * max(0.0, arrival - self._previous)
        # One old stamp is a late message. Several that count up again are a clock set back.
        self._backwards = self._backwards + (stamp > self._stamp) if repeated else 0
        self._stamp = stamp
        if self._backwards >= _SET_BACK:
            self._start_over()
            return None
        self._least = min(offset, self._least + _DRIFT * max(0.0, arrival - self._previous))
        self._previous = arrival
        if self._own is None and arrival - self._since < WARM_UP:
            return None
        if self._own is None:
            self._decide()
        return self._last if repeated else stamp + self.offset

    def _start_over(self) -> None:
        self._least, self._since, self._last = math.inf, math.inf, -math.inf
        self._suspect = self._backwards = 0
        self._own = False if self._kind == "shared" else None
        self.steps += 1

    def _decide(self) -> None:
        plausible = _SHARED[0] <= self._least <= _SHARED[1]
        self._own = self._kind == "own" or (self._kind == "auto" and not plausible)
