"""Finds where a recording has lost messages, by the rates at which they usually came."""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from jaxtyping import Float

from afd_ros.problem.assumptions import TIME_CONSTANTS
from afd_ros.problem.cascade import longest_lag
from afd_ros.problem.model import Problem
from afd_ros.recordings.stream import Event, Gap, Measured, Seen, Sent

_BLOCK = 10_000  # events. Each block is looked at together with the one before and the one after
_FEWEST = 10  # intervals that show a rate
_RUN = 5  # intervals on the beat, on one side of a silence, that show that it broke a stream
_OFF_BEAT, _STOPPED = 1.75, 4.0  # times the usual interval
_SLOWEST_COMMANDS, _SLOWEST_EVENTS = 1.0, 0.3  # seconds: slower streams are sparse by design
_BURST = 20  # times less than the usual interval: such messages came together
_HICCUP = 0.3  # seconds for which a busy computer may send nothing, and have lost nothing
_HARMLESS = 0.05  # seconds of a whole command, which the bounds of a real robot absorb
_BRAKING = 1.0  # seconds, beyond what the file's timing states
_HABIT = 3  # times
_LEAST_MOTION = 0.005  # in an output's unit, for a file that states no noise

Times = Float[np.ndarray, " events"]


def with_gaps(events: Iterable[Event], problem: Problem, shortest: float = 0.0) -> Iterator[Event]:
    """Yields the events, with a `Gap` wherever a steady stream has a part missing.

    That is a hole on all topics, or in commands that are sent at a steady rate. No silence of up to
    `shortest` seconds counts.
    """
    source = iter(events)
    before, block = list[Event](), list(itertools.islice(source, _BLOCK))
    commanded = False  # until it is, there is nothing to judge and so nothing to lose
    while block:
        after = list(itertools.islice(source, _BLOCK))
        gaps = _GapFinder([*before, *block, *after], problem, shortest).gaps()
        for place, event in enumerate(block, len(before)):
            yield event
            commanded = commanded or isinstance(event, Sent)
            if commanded and place in gaps:
                yield gaps[place]
        before, block = block, after


class _StreamRate:
    """Describes the rhythm of one stream.

    Interval k follows message k, and the last lasts until `end`.
    """

    def __init__(self, times: Times, end: float, slowest: float) -> None:
        self.times, self.intervals = times, np.diff(times, append=end)
        between = self.intervals[:-1][self.intervals[:-1] > 0]
        # Messages come in bursts, so the longer intervals say more than the median does.
        self.usual = float(np.quantile(between, 0.9)) if len(between) >= _FEWEST else math.inf
        self.kept = self.intervals <= _OFF_BEAT * self.usual
        self.steady = self.usual <= slowest

    def breaks(self) -> list[int]:
        """Returns the intervals that are off the beat, with a run on the beat on either side."""
        return [
            k
            for k in np.flatnonzero(~self.kept).tolist()
            if self.steady
            and _RUN in (self.kept[max(k - _RUN, 0) : k].sum(), self.kept[k + 1 :][:_RUN].sum())
        ]


class _GapFinder:
    def __init__(self, events: list[Event], problem: Problem, shortest: float) -> None:
        self._events, self._problem, self._shortest = events, problem, shortest
        self._times = np.maximum.accumulate([event.time for event in events])
        # Nearly all events are poses, so those are gone through only once.
        others = {k: event for k, event in enumerate(events) if type(event) is not Seen}
        self._places = [k for k, event in others.items() if isinstance(event, Sent)]
        self._known = np.array([k for k, event in others.items() if isinstance(event, Gap)])
        sent = [event for event in others.values() if isinstance(event, Sent)]
        inputs = np.array([event.inputs for event in sent]).reshape(-1, len(problem.inputs))
        self._inputs = inputs - problem.rest_input
        self._moving = self._inputs.any(1)
        times = np.array([event.time for event in sent])
        self._commands = _StreamRate(times, self._times[-1], _SLOWEST_COMMANDS)
        self._all = _StreamRate(self._times, self._times[-1], _SLOWEST_EVENTS)

    def gaps(self) -> dict[int, Gap]:
        """Returns the gaps, by the place of the event that each follows."""
        if not self._all.steady:
            return {}
        streams = self._is_stream()
        holes = dict(self._holes(streams))
        found = dict(holes)
        for k in self._lost_commands() if streams else ():
            begins, ends = [*self._places[k : k + 2], len(self._events)][:2]
            if ((begins < self._known) & (self._known < ends)).any():
                continue  # the reader has said why
            time, silence = self._commands.times[k], self._commands.intervals[k]
            inside = [found.pop(place) for place in holes if begins <= place < ends]
            hole = max(inside, key=lambda gap: gap.until - gap.time, default=None)
            why = hole.why if hole and 2 * (hole.until - hole.time) > silence else ""
            until = float(time + silence) if ends < len(self._events) else math.inf
            found[begins] = Gap(float(time), until, why or "a steady stream of commands is missing")
        return found

    def _is_stream(self) -> bool:
        """Says whether the commands come from a timer.

        A keyboard's are uneven, and change off the beat. A joystick that sends only changes never
        repeats itself, and is often silent.
        """
        rate = self._commands
        if not rate.steady:
            return False
        changes = np.diff(self._inputs, axis=0).any(1)
        apart = rate.intervals[rate.intervals > rate.usual / _BURST]
        short, typical, long = np.quantile(apart, [0.25, 0.5, 0.75])
        if long > _STOPPED * short:
            return False
        prompt = rate.intervals <= _OFF_BEAT * typical
        on_time = (prompt[:-1] & prompt[1:])[changes]
        if (~on_time).sum() >= max(_HABIT, 2 * on_time.sum()):
            return False
        silences = rate.intervals[self._moving & ~rate.kept]
        if len(silences) < _HABIT or (~changes & self._moving[1:]).sum() >= _FEWEST:
            return True
        return bool(silences.sum() < rate.intervals[self._moving].sum() / 4)

    def _holes(self, streams: bool) -> Iterator[tuple[int, Gap]]:
        """Yields the silences on all topics.

        Without a stream of commands, a short one may be no more than a sensor's dropout.
        """
        rate = self._all
        least = rate.usual + _HARMLESS if streams else max(_STOPPED * rate.usual, _HICCUP)
        for k in rate.breaks():
            if rate.intervals[k] > max(least, self._shortest) and k not in self._known:
                why = "nothing was recorded, or the clock was set forward"
                yield k, Gap(float(rate.times[k]), float(rate.times[k + 1]), why)

    def _lost_commands(self) -> list[int]:
        """Returns the commands after which others are missing."""
        rate, last = self._commands, len(self._places) - 1
        breaks = [k for k in rate.breaks() if rate.intervals[k] > self._shortest]
        # A publisher may go idle after a zero. The robot then stands until its next command.
        lost = [k for k in breaks if not self._moving[k] and k < last and self._set_off(k)]
        cut = [k for k in breaks if self._moving[k] and self._matters(k)]
        # Or it may be in the habit of leaving the stop to the base's timeout.
        ends = rate.times + rate.intervals
        stops = [
            k
            for k in cut
            if rate.intervals[k] > 1 and not self._moved(ends[k] - rate.intervals[k] / 4, ends[k])
        ]
        zeros = (self._moving[:-1] & ~self._moving[1:] & rate.kept[:-1]).sum()
        habit = stops if len(stops) >= _HABIT and len(stops) > zeros else []
        return sorted({*lost, *cut} - {*habit})

    def _matters(self, k: int) -> bool:
        """Says whether a command may hide in the silence, or the time of a change is lost in it.

        Where the missing ones come in a burst right after it, they were only late, and none can
        hide.
        """
        rate, silence = self._commands, self._commands.intervals[k]
        last = int(np.searchsorted(rate.times, rate.times[k] + silence + rate.usual / 2))
        late = last - k > max(2.0, 0.75 * silence / rate.usual)
        if silence > self._problem.safe_interval:
            return True
        if not late and silence > max(_STOPPED * rate.usual, _HICCUP):
            return True
        change = np.ptp(self._inputs[k:last], axis=0) / np.abs(self._inputs).max(0).clip(1e-9)
        return bool((silence - rate.usual) * change.max() > _HARMLESS)

    @cached_property
    def _coasting(self) -> float:
        return self._problem.longest_further_delay + TIME_CONSTANTS * longest_lag(self._problem)

    def _set_off(self, k: int) -> bool:
        """Says whether the robot moved in the silence after the zero that is command k.

        It is given ample time to stop, unless this publisher is known to go on sending zeros.
        """
        problem, rate, moving = self._problem, self._commands, self._moving
        begins, ends = rate.times[k : k + 2]
        if len(told := rate.times[:k][moving[:k]]):
            braking = _BRAKING + problem.delay[1] + problem.timing.stop + self._coasting
            stopped = told[-1] + braking
            if (~moving[:-1] & ~moving[1:] & rate.kept[:-1]).sum() >= _RUN:
                stopped = min(stopped, (begins + ends) / 2)
            begins = max(begins, stopped)
        return self._moved(begins, ends + problem.delay[0])

    def _moved(self, begins: float, ends: float) -> bool:
        """Says whether a sensor saw motion in that time.

        A gyro's heading drifts, so it has no say.
        """
        problem = self._problem
        first, last = np.searchsorted(self._times, [begins, ends])
        names = list(problem.outputs)
        sensors = problem.robot.sensors
        summed = {o for s in sensors.values() if s.type == "imu" for o in s.outputs.values()}
        readings: dict[str, list[float]] = {name: [] for name in names}
        for event in self._events[first:last]:
            if isinstance(event, Seen):
                for part, name in sensors[event.sensor].outputs.items():
                    readings[name].append(getattr(event.pose, part))
            elif isinstance(event, Measured):
                for name, value in zip(names, event.outputs, strict=True):
                    readings[name] += [value] * math.isfinite(value)
        return any(
            np.ptp(np.unwrap(readings[name]) if output.wrap else readings[name])
            > max(3 * output.noise + 2 * output.wander, _LEAST_MOTION)
            for name, output in problem.outputs.items()
            if readings[name] and name not in summed
        )
