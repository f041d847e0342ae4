"""Relates a sensor's clock to ours, and ours to the steady one.

A message's `lead` is its arrival minus its stamp: the offset between the clocks plus its latency.
Lateness only adds to it, so a rise is never taken for a step unless the stamps went back too.
"""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

WARM_UP = 0.5  # seconds for which the least lead must hold to give an offset
_AFTER_SINKING = 5.0  # the same, once it has been seen to sink slowly
_STEADY = 0.01  # by how much it may differ between the halves of that time
_SHARED = (-0.05, 0.25)  # leads that `auto` takes for latency on one clock
_JUMP = 0.1  # change in the lead that is more than jitter
_WANDER = 0.15  # how far it may sink bit by bit, as it does while NTP steers a clock
_BURST = 1.0  # seconds of held-up messages that are believed as they come
_HINDSIGHT = 2.0  # seconds of a recording that give an offset its first value
_LONGEST_BACKLOG = 3600.0
_FURTHEST_AHEAD = 1.0  # of a first stamp that is said to be on our clock
_PERSISTENT = 10  # messages in a row that are no glitch
_DRIFT = 1e-4  # seconds a second by which two clocks may part
_WALL_JUMP = 0.02

_REPEATED = "with a repeated or out-of-order stamp"
_JUMPED = "whose stamp jumped"
_UNSETTLED = "from before their clock's offset was known"
_LATE = "that came late, or else their clock was set back"
_OVERTAKEN = "that came late, or else their clock was later set forward"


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
        """Returns by how many seconds it has jumped since the last call, or 0."""
        last, self._last = self._last, (current := self._read())
        passed = (current[1] - last[1]) / 1e9
        if self._simulated_step is not None:
            return 0.0 if 0 <= passed < self._simulated_step else passed
        jump = passed - min(max(passed, current[0] - last[2]), current[2] - last[0])
        return jump if abs(jump) > _WALL_JUMP else 0.0


@dataclass
class _Setting:
    """Describes one setting of a sensor's clock. Messages are known by their number."""

    first: int
    steady: int  # the first message that the offset was taken from
    last_prompt: int
    since: float
    least: float  # the least lead, as it stands
    own: bool
    unreliable: bool = False
    holes: deque[range] = field(default_factory=deque)  # messages that fitted no setting

    def __post_init__(self) -> None:
        self.initial = self._level = self.least

    @property
    def offset(self) -> float:
        return self.least if self.own else 0.0

    def is_early(self, lead: float) -> bool:
        level = self._level if self.own or self._level < 0 else 0.0
        return lead < level - _WANDER or self.is_leap(lead)

    def is_leap(self, lead: float) -> bool:
        return lead < self.least - _JUMP and (self.own or self.least <= _SHARED[1])

    def is_late(self, lead: float, silence: float) -> bool:
        return lead > self.least + _JUMP + _DRIFT * silence and (self.own or lead > _SHARED[1])

    def leave_out(self, number: int) -> None:
        joins = self.holes and self.holes[-1].stop == number
        self.holes.append(range(self.holes.pop().start if joins else number, number + 1))

    def left_out(self, number: int) -> bool:
        while self.holes and self.holes[0].stop <= number:
            self.holes.popleft()
        return bool(self.holes) and number in self.holes[0]

    def follow(self, lead: float, silence: float) -> None:
        self.least = min(lead, self.least + _DRIFT * silence)
        self._level = max(self.least, self._level - _DRIFT * silence)


class _Candidate:
    """Holds messages in a row that fit no setting so far, and may give the next."""

    def __init__(self, cause: Literal["start", "leap", "sinking", "back"], first: int) -> None:
        self.cause, self.first, self.count, self.counted = cause, first, 0, False
        self.least, self.stamp = math.inf, -math.inf
        self.window: deque[tuple[float, float, int]] = deque()  # arrival, lead, number
        self._span = _AFTER_SINKING if cause == "sinking" else WARM_UP

    def add(self, number: int, arrival: float, stamp: float) -> float | None:
        """Returns the least recent lead if it is steady, which a changing backlog's is not."""
        if stamp < self.stamp - _JUMP:
            self.first, self.least, self.count = number, math.inf, 0
            self.window.clear()
        elif stamp <= self.stamp:
            return None
        self.count, self.stamp = self.count + 1, stamp
        self.least = min(self.least, arrival - stamp)
        (window := self.window).append((arrival, arrival - stamp, number))
        while len(window) > 1 and window[1][0] <= arrival - self._span:
            window.popleft()
        if arrival - window[0][0] < self._span:
            return None
        middle = (window[0][0] + arrival) / 2
        before = min(lead for when, lead, _ in window if when < middle)
        after = min(lead for when, lead, _ in window if when >= middle)
        return min(before, after) if abs(before - after) <= _STEADY else None


class SensorClock:
    """Turns a sensor's stamps into times on our clock.

    `kind` is a sensor's `clock`. For a clock of its own, the least lead is the offset, so the
    sensor's least latency counts as command delay.

    A recording is read twice: by a clock that is told to `scout`, and then by one that is told to
    `learn` from it, which can tell more lateness from steps because it knows what follows.
    """

    def __init__(self, kind: str, skipped: Counter[str]) -> None:
        self._kind, self._skipped = kind, skipped
        self._setting: _Setting | None = None
        self._candidate: _Candidate | None = None
        self._found: list[_Setting] | None = None  # when scouting
        self._coming: deque[_Setting] | None = None  # after learning
        self._number = self._unstamped = 0
        self._arrival, self._last = math.inf, -math.inf
        self._newest, self._lead = -math.inf, 0.0  # the highest stamp believed, and its lead
        self._prompt, self._period, self._unbroken = -math.inf, math.inf, False
        self._gaps: deque[tuple[float, float]] = deque(maxlen=100)  # between stamps believed
        self._latency = _SHARED[1]  # the most that still looks like our clock
        self.steps = 0  # times that the clock was set, or that its offset proved to be a backlog
        self.lateness = 0.0  # the most by which a message that may be used trails its arrival

    @property
    def offset(self) -> float:
        """Returns what is added to a stamp."""
        return self._setting.offset if self._setting else 0.0

    @property
    def settled(self) -> bool:
        """Says whether `offset` is known."""
        return self._setting is not None

    @property
    def uses_arrival(self) -> bool:
        return self._kind == "arrival"

    def scout(self) -> None:
        self._found = []

    def learn(self, scout: "SensorClock") -> None:
        """Takes over the settings that `scout` found.

        The messages to come must be those that `scout` was given.
        """
        found, left = scout._found or [], scout._candidate
        self.lateness, self.steps = scout.lateness, scout.steps
        if not found and 2 * scout._unstamped > scout._number:
            self._kind = "arrival"
        elif not found and left and left.window and self._kind != "shared":  # too short to settle
            own = not self._looks_shared(left.least)
            found = [_Setting(left.first, scout._number, scout._number, 0.0, left.least, own)]
        elif found and left and left.counted:
            scout._mark_unreliable(left)
        self._coming = deque(replace(setting, least=setting.initial) for setting in found)

    def time(self, arrival: float, stamp: float) -> float | None:
        """Returns when the message was measured, or None to skip it.

        A zero stamp is passed as NaN.
        """
        taken = arrival if self.uses_arrival else self._from_stamp(arrival, stamp)
        if isinstance(taken, str) or taken <= self._last:
            self._skipped[taken if isinstance(taken, str) else _REPEATED] += 1
            return None
        self._last = taken
        return taken

    def _from_stamp(self, arrival: float, stamp: float) -> float | str:
        """Returns the time, or why there is none."""
        self._number += 1
        if math.isnan(stamp):
            self._unstamped += 1
            live = self._found is None and self._coming is None
            if live and self._unstamped == self._number >= _PERSISTENT:
                self._kind = "arrival"
            return "stamped 0"
        silence, self._arrival = max(0.0, arrival - self._arrival), arrival
        if self._coming is not None:
            return self._in_hindsight(self._coming, arrival - stamp, stamp, silence)
        return self._misfit(arrival, stamp) or self._as_it_comes(arrival, stamp, silence)

    def _in_hindsight(
        self, coming: deque[_Setting], lead: float, stamp: float, silence: float
    ) -> float | str:
        if coming and coming[0].first <= self._number:
            self._setting, self._newest = coming.popleft(), -math.inf
        if (setting := self._setting) is None:
            return _UNSETTLED
        if setting.unreliable:
            return _OVERTAKEN
        if setting.is_early(lead):
            return _JUMPED
        if stamp <= self._newest:
            return _REPEATED
        if self._number > setting.last_prompt:
            return _LATE
        if setting.left_out(self._number):
            return _JUMPED
        # Between two prompt messages the clock was not set, however late those in between.
        if not setting.is_late(lead, silence):
            setting.follow(lead, silence)
        elif self._number < setting.steady:
            return _UNSETTLED
        self._newest = stamp
        return stamp + setting.offset

    def _as_it_comes(self, arrival: float, stamp: float, silence: float) -> float | str:
        setting, lead, spacing = self._setting, arrival - stamp, stamp - self._newest
        assert setting is not None
        if spacing <= 0:
            return _REPEATED
        if WARM_UP < spacing < math.inf and spacing > 2 * self._period:
            self._gaps.append((self._newest, stamp))
        self._newest, self._lead = stamp, lead
        self.lateness = max(self.lateness, lead - setting.offset)
        if self._kind == "shared" or not setting.is_late(lead, silence):
            setting.follow(lead, silence)
            setting.last_prompt = self._number
            if arrival < setting.since + _HINDSIGHT:
                setting.initial = min(setting.initial, lead)
            self._prompt, self._period, self._unbroken = stamp, spacing, True
            return stamp + setting.offset
        # A step can hide in a gap, but not in a burst from which no sample is missing.
        self._unbroken &= 0.5 < spacing / self._period < 1.5 and stamp < self._prompt + _BURST
        return stamp + setting.offset if self._unbroken and silence < spacing / 2 else _LATE

    def _misfit(self, arrival: float, stamp: float) -> str:
        """Says why the message does not fit the present setting, unless it starts the next."""
        setting, lead = self._setting, arrival - stamp
        if setting is None and self._kind == "shared":
            if lead < -_FURTHEST_AHEAD:
                return "stamped in the future"
            self._adopt(_Setting(self._number, self._number, self._number, arrival, lead, False))
            return ""
        self._candidate = candidate = self._candidate_for(lead, stamp)
        if candidate is None:
            return ""
        level = candidate.add(self._number, arrival, stamp)
        forward = candidate.cause in ("leap", "sinking")
        if forward and setting and candidate.count >= _PERSISTENT and setting.is_early(lead):
            self._count_step(candidate)  # at once, since what came before may have been mistimed
        if level is not None and self._settles(candidate, level, arrival):
            return ""
        if setting and self._found is not None:
            setting.leave_out(self._number)
        if candidate.cause != "back":
            return _JUMPED if candidate.cause == "leap" else _UNSETTLED
        return _REPEATED if stamp <= self._newest else _LATE

    def _candidate_for(self, lead: float, stamp: float) -> _Candidate | None:
        setting, held = self._setting, self._candidate
        if setting is None:
            return held or _Candidate("start", self._number)
        ahead, behind = (None, held) if held and held.cause == "back" else (held, None)
        if setting.is_early(lead):
            return ahead or _Candidate("leap" if setting.is_leap(lead) else "sinking", self._number)
        if ahead and stamp > ahead.stamp:
            return ahead
        if stamp < self._newest:
            return behind or _Candidate("back", self._number)
        # Old stamps were only late if the newer ones go on as they were.
        return behind if behind and lead > (self._lead + behind.least) / 2 else None

    def _settles(self, candidate: _Candidate, level: float, arrival: float) -> bool:
        """Says whether the candidate's steady `level` settles on a setting, new or old."""
        old, back = self._setting, candidate.cause == "back"
        if old and not back and not old.is_early(level):
            if candidate.counted and self._kind != "shared" and old.is_late(level, 0.0):
                return False
            self._candidate = None
            return True
        if level > candidate.least + (2 * _STEADY if back else _JUMP):
            return False  # they have come sooner than this
        if old and back:
            amid_backlog = candidate.stamp > self._newest and old.is_late(self._lead, 0.0)
            fills_gap = any(begin < candidate.stamp < end for begin, end in self._gaps)
            if amid_backlog or fills_gap or candidate.count < _PERSISTENT:
                return False  # late messages may only have been shuffled
        if old:
            self._count_step(candidate)
            if not old.own:
                self._latency = min(max(old.least, 0.0) + _STEADY, _SHARED[1])
        own = not self._looks_shared(candidate.least)
        if own and self._kind == "shared":
            return False
        if old and not back:
            self._mark_unreliable(candidate)
        began, _, steady = next(seen for seen in candidate.window if seen[1] <= level + _JUMP)
        self._adopt(_Setting(candidate.first, steady, self._number, began, candidate.least, own))
        self.lateness = max(self.lateness, arrival - began + candidate.least - self.offset + _JUMP)
        return True

    def _looks_shared(self, least: float) -> bool:
        return self._kind != "own" and _SHARED[0] <= least <= self._latency

    def _count_step(self, candidate: _Candidate) -> None:
        self.steps += not candidate.counted
        candidate.counted = True

    def _mark_unreliable(self, candidate: _Candidate) -> None:
        """Marks the old setting as unreliable, if it may have been a backlog.

        A clock set forward looks just like the end of a backlog that was there all along.
        """
        if (old := self._setting) and candidate.cause != "back" and self._kind != "shared":
            was_ours = not old.own and candidate.cause == "leap"
            old.unreliable = not was_ours and old.least - candidate.least < _LONGEST_BACKLOG

    def _adopt(self, setting: _Setting) -> None:
        self._setting, self._candidate, self._newest = setting, None, -math.inf
        self._gaps.clear()
        if self._found is not None:
            self._found.append(setting)
