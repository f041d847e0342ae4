"""What every kind of recording is read as."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Plan
from afd_ros.problem.wiring import Sensor

LEFT_OUT = "none"  # in place of a sensor's topic


class Sent(NamedTuple):
    time: float
    inputs: list[float]


class Measured(NamedTuple):
    time: float
    outputs: list[float]


class Seen(NamedTuple):
    """A pose in its sensor's own frame."""

    time: float
    sensor: str
    pose: Pose


Event = Sent | Measured | Seen


@dataclass(frozen=True)
class Selection:
    """Which part of a recording to read. `begin` and `end` are seconds from a run's start."""

    command_topic: str | None = None
    pose_topics: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    run_columns: tuple[str, ...] | None = None
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    begin: float = 0.0
    end: float = math.inf
    imu_topic: str | None = None


@dataclass
class Run:
    """One stretch of driving. Read `events` before asking for the next run; `notes` and `skipped`
    are complete after that. A test that afd_ros recorded has its `plans`, and is in their frame."""

    name: str
    problem: Problem
    events: Iterator[Event] = field(default_factory=lambda: iter(()))
    plans: list[Plan] = field(default_factory=list)
    anchored: bool = False
    aborted: str = ""
    notes: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    command_topic: str = ""
    sensors: dict[str, Sensor] = field(default_factory=dict)
    absent: tuple[str, ...] = ()  # the problem's sensors that it is judged without


def find_absent(run: Run) -> None:
    """Looks ahead in a table's run until each sensor has been heard. A measured start would wait
    for ever for one that is not in it."""
    sensors, names = run.problem.robot.sensors, list(run.problem.outputs)
    unheard = {name: [names.index(o) for o in s.outputs.values()] for name, s in sensors.items()}
    if len(unheard) < 2:
        return
    run.events, ahead = itertools.tee(run.events)
    for event in ahead:
        if isinstance(event, Measured):
            unheard = {
                name: slots
                for name, slots in unheard.items()
                if all(math.isnan(event.outputs[slot]) for slot in slots)
            }
        if not unheard:
            return
    run.absent = tuple(unheard)


def within(events: Iterable[Event], begin: float, end: float) -> Iterator[Event]:
    """The events between two times, starting with the command that was being held."""
    held: Sent | None = None
    for event in events:
        if event.time < begin:
            held = event if isinstance(event, Sent) else held
        elif event.time <= end:
            if held is not None:
                yield Sent(begin, held.inputs)
                held = None
            yield event
        elif event.time > end + 5:  # sensors can trail each other
            return
