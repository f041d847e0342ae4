"""Defines the three machines' messages, and the events and actions that they all share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from afd_ros.hardware.plan_player import Abort
from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan import Belief
from afd_ros.problem.string_enum import StrEnum
from afd_ros.problem.verdict import Verdict

TESTING, ABORTED, DRY_RUN = "testing", "aborted", "dry_run"
DIAGNOSES = ("isolated", "ambiguous", "unexplained")
EMERGENCY = ("emergency_stop", "the emergency stop was pressed.")


class Now(NamedTuple):
    """Holds the time by two clocks.

    Timeouts count `steady` seconds, which never jump. `stamp` is the clock that commands and
    measurements are stamped by, in nanoseconds. It can be set, or stand still.
    """

    steady: float
    stamp: int


class State(StrEnum):
    """Names the state of the latest test that a machine took part in."""

    IDLE = "idle"
    PREPARING = "preparing"
    RUNNING = "running"
    FINISHED = "finished"
    ABORTED = "aborted"


# Messages: one machine's action, and another's event.


class Status(NamedTuple):
    """Carries a machine's heartbeat."""

    role: str
    instance: str = ""
    problem: str = ""
    not_ready: str = ""
    emergency_stop: bool = False
    test: str = ""
    state: str = State.IDLE
    reason: str = ""
    detail: str = ""
    plans: int = 0
    origin: Pose = Pose()
    end: int = 0
    free_space: FreeSpace | None = None


class Offer(NamedTuple):
    """Holds a plan file's text, which only the instance `bridge` may drive: none, in a dry run."""

    test: str
    bridge: str
    text: str
    stamp: int


class Applied(NamedTuple):
    """Holds a command that the bridge sent. `number` counts from 0 in each test."""

    test: str
    stamp: int
    inputs: list[float]
    number: int


class Measurement(NamedTuple):
    """Holds outputs relative to the test's start, with NaN for those not measured."""

    test: str
    stamp: int
    outputs: Sequence[float]


class Forecast(NamedTuple):
    """Holds where the surviving modes will be when the pause after this round ends."""

    test: str
    round: int
    belief: Belief
    free_space: FreeSpace | None = None


class Report(NamedTuple):
    """Holds how a test stands, or how it ended.

    No machine reads `verdict`, so a network may omit it.
    """

    test: str
    status: str
    consistent: tuple[str, ...] = ()
    reason: str = ""
    detail: str = ""
    verdict: Verdict | None = None

    @classmethod
    def of_abort(cls, test: str, abort: Abort) -> "Report":
        """Reports an abort. It names no mode, so that nobody can take it for a diagnosis."""
        return cls(test, ABORTED, reason=abort.reason, detail=abort.detail)


ROLES = ("planner", "pruner", "bridge")
# Who hears each message, unless they sent it.
LISTENERS: dict[type, tuple[str, ...]] = {
    Status: ROLES,
    Offer: ("pruner", "bridge"),
    Applied: ("pruner",),
    Measurement: ("bridge",),
    Forecast: ("planner",),
    Report: ("planner", "bridge"),
}

# Events from whatever hosts a machine.


class Tick(NamedTuple):
    """Time has passed. `jump` is by how many seconds the stamps' clock was set since the last
    tick, and `fault` is what the host has found wrong with the base or the sensors."""

    jump: float = 0.0
    fault: Abort | None = None


@dataclass(frozen=True)
class Beat:
    """A heartbeat is due."""


class Readiness(NamedTuple):
    """Holds why the worker, the sensors or the base cannot take part in a test now, or ""."""

    not_ready: str


class Interrupt(NamedTuple):
    """Ends any test at once: it was cancelled, or the host has failed or must exit."""

    abort: Abort


# An action for any host.


class Warn(NamedTuple):
    text: str
