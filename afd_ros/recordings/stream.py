"""Defines the events that every kind of recording is read as."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from afd_ros.hardware.low_state import LegSamples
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
    """Holds a pose in its sensor's own frame."""

    time: float
    sensor: str
    pose: Pose


class Gap(NamedTuple):
    """Marks a gap, from `time` to `until`.

    The recording does not say what the robot was told in it, or how much time passed. `until` is
    infinite if the end is not in sight. `why` is a clause for a note.
    """

    time: float
    until: float
    why: str


Event = Sent | Measured | Seen | Gap


@dataclass(frozen=True)
class Selection:
    """Describes which part of a recording to read.

    `begin` and `end` are seconds from a run's start.
    """

    command_topic: str | None = None
    pose_topics: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    run_columns: tuple[str, ...] | None = None
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    begin: float = 0.0
    end: float = math.inf
    imu_topic: str | None = None
    wheels_topic: str | None = None
    imu_up: str | None = None  # for a calibration, if the IMU does not show gravity
    scan_topic: str | None = None
    scan_mount: Pose | None = None  # for a calibration, in place of /tf_static's


@dataclass
class Run:
    """Holds one recorded drive.

    Read `events` before asking for the next run; `notes` and `skipped` are complete after that. A
    test that afd_ros recorded has its `plans`, and is in their frame.
    """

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
    legs: Iterable[LegSamples] = ()  # a Go2's low-level data, which can be read once
    time: float | None = None  # of its start, in seconds since 1970, if the recording says
    test: str = ""  # and `robot`, are those of a test that afd_ros recorded
    robot: str = ""


def within(events: Iterable[Event], begin: float, end: float) -> Iterator[Event]:
    """Yields the events between two times, starting with the command that was being held."""
    held: Sent | None = None
    for event in events:
        if event.time < begin:
            if isinstance(event, Sent | Gap):
                held = event if isinstance(event, Sent) else None
        elif event.time <= end:
            if held is not None:
                yield Sent(begin, held.inputs)
                held = None
            yield event
        elif event.time > end + 5:  # sensors can trail each other
            return


def split_at_gaps(events: Iterable[Event]) -> Iterator[Iterator[Event]]:
    """Yields the windows between gaps, each of which must be read before the next is asked for.

    One that follows a gap begins with a command, since nothing is known of the robot until then.
    """
    number, lost = 0, False

    def window(event: Event) -> int | None:
        nonlocal number, lost
        number += isinstance(event, Gap)
        lost = isinstance(event, Gap) or (lost and not isinstance(event, Sent))
        return None if lost else number

    return (part for key, part in itertools.groupby(events, window) if key is not None)
