"""Reads a bag that afd_ros recorded, as one run for each test in it."""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from afd_ros.hardware.stamps import from_stamp
from afd_ros.problem.errors import InputError, counted
from afd_ros.problem.model import Problem
from afd_ros.problem.plan_file import plan_from_json
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.bags.leg_topics import leg_samples
from afd_ros.recordings.stream import Event, Gap, Measured, Run, Selection, Sent, within

_PARTS = ("plan", "applied", "observed", "measurements", "verdict")


def _test_topics(bag: Bag) -> dict[str, str]:
    own = (t.name for t in bag.topics.values() if t.type.startswith("afd_ros/"))
    return {name: part for name in own for part in _PARTS if name.endswith(f"afd/{part}")}


def holds_tests(bag: Bag) -> bool:
    return "applied" in _test_topics(bag).values()


def read_tests(bag: Bag, problem: Problem, selection: Selection) -> Iterator[Run]:
    """Yields each test from the samples that the live pruner used, so the verdict is the same."""
    parts = _test_topics(bag)
    tests: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    legs: dict[str, str] = {}  # by test, the topic in its robot's namespace
    for topic, _, data in bag.records(parts):
        if (message := bag.decode(topic, data)) is not None and message.test:
            tests[message.test][parts[topic.name]].append(message)
            legs[message.test] = f"{topic.name.rpartition('/')[0]}/legs"
    driven = [messages for messages in tests.values() if messages["applied"]]
    if not driven:
        raise InputError(
            f"{bag.path}: no test in it can be read. Name its raw --command-topic instead."
        )
    for number, messages in enumerate(driven, 1):
        name = f"{bag.path} [test {number}]" if len(driven) > 1 else str(bag.path)
        run = Run(name, problem.live(), anchored=True, notes=bag.notes)
        try:
            run.plans = [
                plan_from_json(plan.json, run.problem, "its plan") for plan in messages["plan"]
            ]
        except InputError:
            run.notes.append(f"its plans are not for {problem.source}; judged it without them")
        if selection.begin:
            raise InputError(f"{bag.path}: a test is judged from its start. Leave out --from.")
        last = messages["verdict"][-1] if messages["verdict"] else None
        if last is None or last.status == "testing":
            run.aborted = "unfinished: the recording ends before the test's verdict."
        elif last.status == "aborted":
            run.aborted = f"{last.reason}: {last.detail}"
        run.events = within(_events(run, messages), -math.inf, selection.end)
        start, end = (_stamp(messages["applied"][k]) for k in (0, -1))
        run.time, run.test = start / 1e9, messages["applied"][0].test
        # An older bag's verdict has no name, but its topics have their namespace.
        run.robot = getattr(last, "robot", "") or legs[run.test].removesuffix("afd/legs").strip("/")
        own = [*bag.topics.keys() & {legs[run.test]}]
        run.legs = leg_samples(bag, own, start, 0.0, min((end - start) / 1e9, selection.end))
        yield run


def _events(run: Run, messages: dict[str, list[Any]]) -> list[Event]:
    def samples(part: str, size: int) -> list[tuple[float, list[float]]]:
        if any(len(message.values) != size for message in messages[part]):
            raise InputError(
                f"{run.name}: was not recorded with {run.problem.source}. Use its own problem."
            )
        found = [((_stamp(m) - start) / 1e9, m.values.tolist()) for m in messages[part]]
        return [sample for sample in found if 0 <= sample[0] <= (end - start) / 1e9]

    start, end = _stamp(messages["applied"][0]), _stamp(messages["applied"][-1])
    commands = samples("observed" if messages["observed"] else "applied", len(run.problem.inputs))
    events: list[Event] = [Sent(*sample) for sample in commands]
    events += [Measured(*sample) for sample in samples("measurements", len(run.problem.outputs))]
    events.sort(key=lambda event: event.time)
    # The bridge numbers its reports from 0, in their frame_id.
    numbered = [
        (int(m.header.frame_id), (_stamp(m) - start) / 1e9)
        for m in messages["applied"]
        if m.header.frame_id.isdecimal()
    ]
    for (before, time), (after, until) in itertools.pairwise([(-1, -math.inf), *numbered]):
        if after > before + 1:
            why = f"{counted(after - before - 1, 'command')} of the test went unrecorded"
            place = bisect.bisect_right(events, time, key=lambda event: event.time)
            events.insert(place, Gap(max(time, 0.0), until, why))
    return events


def _stamp(message: Any) -> int:
    return from_stamp(message.header.stamp)
