"""What the rest of the package may ask of an engine: plans, and verdicts on a log."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from afd_ros.engines.plan_conformance import PlanConformance
from afd_ros.hardware.command_log import CommandLog
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Range
from afd_ros.problem.plan import Belief, Pair, Plan
from afd_ros.problem.run_record import Bands
from afd_ros.problem.verdict import Rejection, Verdict


class Options(NamedTuple):
    """Sets how plans are searched for, as `Planner` describes."""

    method: str = "auto"
    objective: str = "margin"
    feedback: bool = False
    device: str = "cpu"


@dataclass(frozen=True)
class Mildest:
    """`found` is the widest range, from the listed range's far end towards the healthy one, for
    which a plan of `seconds` was certified; None if not even the far end was."""

    mode: str
    parameter: str
    healthy: Range
    listed: Range
    found: Range | None
    seconds: float | None


class PlanEngine(Protocol):
    """Finds and certifies the plans of one problem."""

    @property
    def start(self) -> Belief:
        """Bounds each mode's states and parameters at the file's start."""

    def prepare(self) -> None:
        """Does now the slow work that later calls would otherwise wait for."""

    def plan(
        self,
        seed: int,
        budget: float | None,
        shorten: bool,
        origin: Pose,
        belief: Belief | None,
        round: int,
    ) -> Plan:
        """Returns the best certified plan that it finds. Raises `NoSafePlan`."""

    def propose(self, seed: int, origin: Pose) -> Plan:
        """Plans now, so that the same request has later only to be certified."""

    def futility(self, plan: Plan) -> str:
        """Says why a plan that separates no pair would show nothing, and what would help; or ""."""

    def recertify(self, plan: Plan) -> Plan | None:
        """Returns what the certificate makes of all of the plan's inputs, from its own start."""

    def unproved_separation(self, stored: Plan, fresh: Plan) -> str:
        """Says which separation of a stored plan does not hold, as the rest of a sentence about
        the plan; or "". `fresh` is from `recertify`, and the stored boxes enclose its own."""

    def mildest(
        self, faults: Sequence[tuple[str, str]], seed: int, progress: Callable[[str], None]
    ) -> tuple[list[Mildest], dict[Pair, str]]:
        """Returns how mild each (mode, parameter) may be, and why each open pair is open."""


class Judge(Protocol):
    """Rules out the modes that a log contradicts. The pruner gives it all in order of time."""

    bands: Bands

    def afresh(self, plan: Plan | None, states: np.ndarray | None) -> Judge:
        """Returns a judge for another test, which shares this one's compiled code."""

    def prepare(self) -> None:
        """Compiles now whatever later calls need."""

    def begin(
        self,
        log: CommandLog,
        time: float,
        moving: Float[np.ndarray, "2 inputs"] | None,
        head_start: float,
        /,
    ) -> None:
        """Starts the test. The robot may be `moving` under inputs within those bounds, and its
        states may have been in their start ranges up to `head_start` seconds earlier."""

    def command(self, time: float, inputs: list[float]) -> None:
        """Adds a command to the log."""

    def measure(
        self, times: Float[np.ndarray, " k"], readings: Float[np.ndarray, "k outputs"]
    ) -> list[Rejection]:
        """Returns what the readings reject at once. It turns to NaN those that a plan's boxes must
        not judge either."""

    def reject(self, rejections: list[Rejection]) -> None:
        """Takes the rejections from `measure` and from a plan's boxes."""

    def progress(self) -> Verdict:
        """Returns a quick verdict, which never lacks a mode that fits."""

    def verdict(self, conformances: list[PlanConformance]) -> Verdict:
        """Returns the sharpest verdict, which keeps the promises of the plans that were driven."""

    def known(
        self, modes: Sequence[str], time: float | None
    ) -> Float[np.ndarray, "modes 2 unknowns"]:
        """Bounds the modes' states and parameters at `time`, or at the last measurement."""

    def review(self, conformances: list[PlanConformance], time: float) -> Belief:
        """Returns every mode that a further round must be safe under, as it will be at `time`.

        It may take as long as a verdict.
        """

    @property
    def coasting(self) -> float:
        """Bounds the seconds for which the robot still moves notably once it has braked."""

    @property
    def needs_commands_from(self) -> float:
        """Returns the time before which the log may forget its commands."""

    @property
    def notes(self) -> list[str]:
        """Says what was left out of the verdict, and why."""

    @property
    def blind(self) -> tuple[str, ...]:
        """Lists the surviving modes that nothing can reject, since their state was lost."""
