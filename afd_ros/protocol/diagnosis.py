"""Runs a whole test from Python, in the caller's own control loop."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from afd_ros.diagnosis.pruner import Pruner
from afd_ros.diagnosis.rounds import SeparatingRounds
from afd_ros.planning.planner import Planner
from afd_ros.problem.errors import InputError, shown
from afd_ros.problem.model import Problem
from afd_ros.problem.verdict import Verdict
from afd_ros.protocol.bridge import BridgeSettings
from afd_ros.protocol.in_process import InProcess
from afd_ros.protocol.messages import ABORTED, Report
from afd_ros.protocol.planner import PlannerSettings
from afd_ros.protocol.pruner_settings import PrunerSettings
from afd_ros.protocol.rounds import Rounds
from afd_ros.protocol.step_readings import Readings, number

_ROUNDING = 1000  # nanoseconds that a float may be off, if it counts seconds since 1970
_LATEST = 1e12  # seconds


@dataclass(frozen=True)
class Aborted(Verdict):
    """Describes a test that was cut short. It names no mode, and says nothing about the robot."""

    reason: str = ""
    detail: str = ""

    @property
    def status(self) -> str:
        return ABORTED

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "reason": f"{self.reason}: {self.detail}"}


class Diagnosis:
    """Plans, drives and judges one test, by the same protocol as the nodes.

    No round is started that would end after `time_limit` seconds. That is by default 30;
    docs/checkups.md has a check-up's. `_rounds` is not public: it chooses
    the plans in place of the planner, and must be made for `problem.live()`. Nor is `_confined`,
    which is as in `PrunerSettings`.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int = 0,
        *,
        time_limit: float | None = None,
        _rounds: Rounds | None = None,
        _confined: bool = False,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"expected a problem from load_problem, got {shown(problem)}.")
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"`seed` must be a whole number, 0 or more, got {shown(seed)}.")
        if time_limit is not None and not 0 <= number(time_limit) < math.inf:
            raise InputError(f"`time_limit` must be 0 or more seconds, got {shown(time_limit)}.")
        self._problem = live = problem.live()
        bridging = BridgeSettings(obeys_stamps=False)
        if live.timing.ideal:  # such a plant need only be stepped and read once a period
            timeout = max(bridging.measurement_timeout, 2 * live.period)
            bridging = bridging._replace(measurement_timeout=timeout)
        rounds = _rounds or SeparatingRounds(_planner_for(problem), time_limit)
        pruning = PrunerSettings(confined=_confined)
        self._test = InProcess(Pruner(live), rounds, seed, PlannerSettings(), pruning, bridging)
        self._readings, self._inputs = Readings(live), live.rest_input
        self._first: float | None = None
        self._last = -math.inf
        self._report: Report | None = None

    def step(self, time: float, readings: Mapping[str, Any]) -> Float[np.ndarray, " inputs"] | None:
        """Returns the inputs to hold from `time` on, or None once the test is over.

        Then stop the robot.

        `readings` has what was measured at `time`. A call that raises `InputError` over its
        arguments changes nothing. After any other error, the test is aborted.
        """
        seconds = checked_time(time, self._last)
        first = seconds if self._first is None else self._first
        stamp = self._stamp(seconds - first)
        events = self._readings.events(seconds, stamp, readings)
        self._first, self._last = first, seconds
        if self._report is not None:
            return None
        try:
            for order in self._test.step(stamp, events, self._readings.not_ready):
                self._inputs = order.command.inputs
        except BaseException as error:
            self._report = Report("", ABORTED, (), "internal_error", f"step failed with {error!r}.")
            raise
        if self._test.end is not None:
            self._report = self._test.end.report
            return None
        return self._inputs.copy()

    def verdict(self) -> Verdict:
        """Returns the diagnosis, or a verdict with status "aborted", a `reason` and a `detail`."""
        if (report := self._report) is None:
            raise InputError("the test is not over. Call step until it returns None.")
        return report.verdict or Aborted((), reason=report.reason, detail=report.detail)

    def _stamp(self, elapsed: float) -> int:
        """Turns elapsed seconds into a stamp.

        Where the file allows no lateness, a float's rounding must not look like any.
        """
        stamp, start = round(elapsed * 1e9), self._test.start
        if start is None or self._problem.timing.lateness:
            return stamp
        period = self._problem.period * 1e9
        due = start + round(round((stamp - start) / period) * period)
        return due if abs(stamp - due) <= _ROUNDING else stamp


def checked_time(time: float, last: float) -> float:
    """Returns a step's time as a float, if it can follow `last`."""
    if not abs(seconds := number(time)) < _LATEST:
        raise InputError(f"`time` must be a finite number of seconds, got {shown(time)}.")
    if seconds < last:
        raise InputError(f"`time` went back from {last} to {time}. Use a steady clock.")
    return seconds


@functools.lru_cache(maxsize=1)
def _planner_for(problem: Problem) -> Planner:
    """Returns a planner that is kept, so that the same robot's next test loads no compiled code."""
    return Planner(problem.live())
