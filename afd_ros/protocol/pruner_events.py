"""Defines the events and actions that pass between the pruner's machine and its host."""

from collections.abc import Sequence
from typing import NamedTuple

from afd_ros.diagnosis.legs.judge import with_legs
from afd_ros.diagnosis.pruner import Pruner
from afd_ros.hardware.lidar.tracking import Sighting
from afd_ros.hardware.low_state import LegSamples
from afd_ros.hardware.plan_player import Abort
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan import Belief
from afd_ros.problem.verdict import Verdict


class PoseSeen(NamedTuple):
    """This event gives the base's pose in one sensor's frame."""

    sensor: str
    stamp: int
    pose: Pose


class ScanSeen(NamedTuple):
    """This event gives what the lidar saw, stamped at the middle of its sweep."""

    stamp: int
    sighting: Sighting


class LegsSeen(NamedTuple):
    """This event gives a Go2's low-level samples, whose times count from `stamp`."""

    stamp: int
    samples: LegSamples


class OutputsSeen(NamedTuple):
    """This event gives outputs as they are, with NaN for those not measured."""

    stamp: int
    outputs: list[float]


class Obeyed(NamedTuple):
    """As an event, a command reached the base, from whomever.

    As an action, it counts for this test.
    """

    stamp: int
    inputs: list[float]


class Conclude(NamedTuple):
    """This action has the host call `verdict()`, and answer with `Concluded`.

    That may take seconds.

    The machine does not touch `pruner` until then, even if the test is aborted.
    """

    pruner: Pruner
    legs: Sequence[LegSamples] = ()

    def verdict(self) -> Verdict:
        return with_legs(self.pruner.verdict(), self.pruner.problem.legs, self.legs)


class Concluded(NamedTuple):
    result: Verdict | Abort


class Review(NamedTuple):
    """This action has the host call `pruner.review(time)`, and answer with `Reviewed`.

    It is as slow as `Conclude`, and comes in a pause.
    """

    pruner: Pruner
    time: float


class Reviewed(NamedTuple):
    result: Belief | Abort
