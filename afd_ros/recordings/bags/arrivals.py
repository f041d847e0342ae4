"""Puts a bag's messages on one steady clock, whatever the recorder's own clock did."""

import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from afd_ros.hardware.samples import SAMPLED, Sample
from afd_ros.hardware.stamps import stamp_of
from afd_ros.problem.progress import reached
from afd_ros.recordings.bags.bag import PROGRESS_INTERVAL, STEP_BACK, Bag
from afd_ros.recordings.exports.messages import Row
from afd_ros.recordings.stream import Gap

_STEP_FORWARD = 0.1  # seconds by which a message's latency may rise through jitter
_REMEMBERED = 50  # messages that give a topic's least latency
_PERSISTENT = 10  # messages that are no glitch
_MOST_KEPT, _SAMPLE_BYTES = 64 * 2**20, 400  # bytes of messages that stay in memory, and of one


class Arrival(NamedTuple):
    """Holds one message, which is None if it could not be decoded."""

    topic: str
    time: float
    message: Any


class SetBack(NamedTuple):
    """From here on, times and stamps count from `epoch`, in nanoseconds."""

    epoch: int


@dataclass
class _Jump:
    """Holds a silence after which a topic's latency was higher. `least` is the lowest since."""

    ends: int
    silence: float
    before: float
    least: float
    count: int = 0


class Arrivals:
    """Reads some topics' messages, with a `Gap` wherever the file is damaged or the clock was set.

    A step forward looks like a hole, unless the sensors' stamps did not go with it. Then every
    later message seems late by the step, which `remove_steps` mends after a first reading.

    A pose's or an IMU's message comes as a `Sample`, unless its topic is wanted `whole`. The
    messages of a short recording are kept, so that only its first reading decodes them.
    """

    def __init__(
        self, bag: Bag, topics: Collection[str], stamped: Collection[str], whole: Collection[str]
    ) -> None:
        self._bag, self._topics, self._stamped, self._whole = bag, topics, stamped, whole
        self._steps: dict[int, float] = {}  # seconds, by the first arrival after each
        self._found: dict[int, float] = {}
        self._kept: list[Arrival | Gap | SetBack] | None = None
        self._bytes = 0.0  # that the messages read so far would take

    def remove_steps(self) -> bool:
        """Takes the steps that the first reading found out of all later ones, which seek no more.

        Returns whether there were any.
        """
        self._steps, self._stamped = self._found, ()
        if self._found:
            self._kept = None  # their times still have the steps
        return bool(self._found)

    def __iter__(self) -> Iterator[Arrival | Gap | SetBack]:
        if self._kept is not None:
            for number, each in enumerate(self._kept):
                if not number % PROGRESS_INTERVAL:
                    reached(number / len(self._kept))
                yield each
            return
        kept, self._bytes = [], 0.0
        for each in self._read():
            if self._bytes <= _MOST_KEPT:
                kept.append(each)
            else:
                kept.clear()
            yield each
        self._kept = kept if self._bytes <= _MOST_KEPT else None

    def _read(self) -> Iterator[Arrival | Gap | SetBack]:
        bag, epoch, steps = self._bag, self._bag.start, dict(self._steps)
        latest, by_topic, damaged = None, dict[str, int](), False
        latencies, self._found = _Latencies(), {}
        for record in bag.records_and_losses(self._topics):
            if record is None:
                damaged = True
                continue
            topic, arrival, data = record
            latest = arrival if latest is None else latest
            before = (latest - epoch) / 1e9
            if arrival < latest - STEP_BACK and arrival < by_topic.get(topic.name, arrival):
                self._found |= latencies.steps()
                back, latencies, by_topic = latest - arrival, _Latencies(), {}
                epoch, latest = epoch - back, arrival
                yield Gap(before, before, f"the recorder's clock was set back {back / 1e9:.1f} s")
                yield SetBack(epoch)
            elif step := steps.pop(arrival, 0.0):
                epoch += round(step * 1e9)
                now = max(before, (arrival - epoch) / 1e9)
                yield Gap(before, now, f"the recorder's clock was set forward {step:.1f} s")
            if damaged:
                yield Gap(before, max(before, (arrival - epoch) / 1e9), "the file is damaged")
            sampled = topic.type in SAMPLED and topic.name not in self._whole
            message = bag.sample(topic, data) if sampled else bag.decode(topic, data)
            self._bytes += _SAMPLE_BYTES if sampled else _decoded_size(data)
            time = (arrival - epoch) / 1e9
            latencies.arrived(arrival, time - before)
            if topic.name in self._stamped:
                latencies.add(topic.name, (arrival - bag.start) / 1e9 - _stamp(message, bag.start))
            latest, by_topic[topic.name], damaged = max(latest, arrival), arrival, False
            yield Arrival(topic.name, time, message)
        self._found |= latencies.steps()


def _decoded_size(data: bytes | Row) -> float:
    """Estimates a message's bytes as Python's objects. Text gives no measure of that."""
    return math.inf if isinstance(data, Row) else 1000 + 6 * len(data)


def _stamp(message: Any, epoch: int) -> float:
    """Returns the message's stamp in seconds after `epoch`, or NaN if it has none."""
    if isinstance(message, Sample):
        return message.time(epoch)
    first = next(iter(getattr(message, "transforms", ())), message)
    return stamp_of(first, epoch) if hasattr(first, "header") else math.nan


class _Latencies:
    """Finds the silences after which all stamps lag for good. A backlog drains, a step stays."""

    def __init__(self) -> None:
        self._recent: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self._jumps: dict[str, list[_Jump]] = defaultdict(list)
        self._silences: dict[str, tuple[float, int]] = {}  # the longest since each was last heard
        self._spans: dict[str, tuple[int, deque[int]]] = {}  # the first arrival, and the last few
        self._now = 0

    def arrived(self, arrival: int, silence: float) -> None:
        self._now = arrival
        if silence > _STEP_FORWARD:
            for topic in self._recent:
                self._silences[topic] = max(self._silences.get(topic, (0, 0)), (silence, arrival))

    def add(self, topic: str, latency: float) -> None:
        if math.isnan(latency):
            return
        if topic not in self._spans:
            self._spans[topic] = self._now, deque(maxlen=_PERSISTENT)
        self._spans[topic][1].append(self._now)
        recent, jumps = self._recent[topic], self._jumps[topic]
        if topic in self._silences:
            silence, ends = self._silences.pop(topic)
            if latency - recent[-1] > _STEP_FORWARD:
                jumps.append(_Jump(ends, silence, min(recent), latency))
                recent.clear()
        recent.append(latency)
        if jumps:
            for jump in jumps:
                jump.least, jump.count = min(jump.least, latency), jump.count + 1
            jumps[:] = [jump for jump in jumps if jump.least - jump.before > _STEP_FORWARD]

    def steps(self) -> dict[int, float]:
        """Returns the clock's steps forward, by the arrival that ends each.

        The rise can be no more than the silence.
        """
        rises = defaultdict(list)
        for jump in (jump for own in self._jumps.values() for jump in own):
            if (
                jump.count >= _PERSISTENT
                and jump.least - jump.before < jump.silence + _STEP_FORWARD
            ):
                rises[jump.ends].append(min(jump.least - jump.before, jump.silence))
        return {ends: min(own) for ends, own in rises.items() if len(own) == self._heard(ends)}

    def _heard(self, ends: int) -> int:
        """Counts the topics that began before that arrival, and went on long enough after it."""
        return sum(first < ends <= last[0] for first, last in self._spans.values())
