"""The pruner: commands and measurements in, a verdict out."""

import bisect
import math
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from afd_ros.engines.plan_conformance import PlanConformance
from afd_ros.engines.select import engine_for
from afd_ros.hardware.command_log import CommandLog, time_rounding
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Belief, Plan
from afd_ros.problem.run_record import Bands
from afd_ros.problem.verdict import Verdict

Values = Mapping[str, float] | Sequence[float] | np.ndarray
StateBounds = Float[np.ndarray, "2 states"]
_BACKLOG = 1024  # measurements held before they are worked off


class Pruner:
    """Keeps the modes that fit what a robot was told and what was measured of it.

    The test starts at the time of the first command, with the state in the problem's start box.
    Give commands and measurements in order of time, in seconds. Values are sequences in the
    file's order, or mappings by name; an output that was not measured is NaN or left out.

    With a `plan`, the start is the plan's and its promises are kept while it is being followed.
    With `monitor`, a fault may begin at any time. Without a plan the robot may already be moving.
    With `keep_bands`, `bands` lists each measurement's time and the ranges that the modes allowed.
    """

    def __init__(
        self,
        problem: Problem,
        plan: Plan | None = None,
        *,
        monitor: bool = False,
        keep_bands: bool = False,
    ) -> None:
        self.problem, self._monitor, self._rounding = problem, monitor, time_rounding(problem)
        self._judge = engine_for(problem).judge(problem, monitor, keep_bands)
        self.restart(plan)

    def restart(self, plan: Plan | None = None, *, states: StateBounds | None = None) -> None:
        """Forget everything, for another test. `states` replaces the file's start ranges."""
        if plan is not None and plan.problem != self.problem.fingerprint:
            raise InputError(f"the plan was not made for {self.problem.source}. Plan again.")
        if plan is not None and self._monitor:
            raise InputError("a monitor watches ordinary driving and takes no plan. Leave one out.")
        self._judge = self._judge.afresh(plan, states)
        self._first_plan, self._head_start = plan, 0.0
        self._earlier_commands = self.problem.input_limits
        self._log: CommandLog | None = None
        self._conformances: list[PlanConformance] = []
        self._pending: list[tuple[float, list[float]]] = []
        self._start = self._expiry = math.inf
        self._last_command = self._last_measurement = self._last_judged = -math.inf
        self.measurements = 0

    def prepare(self) -> None:
        """Compile now, so that no later call has to."""
        self._judge.prepare()

    def begun_before(self, seconds: float, commands: list[list[float]]) -> None:
        """Some states were in their start ranges up to `seconds` before the first command. Besides
        any input within the limits, `commands` may have been acting."""
        self._head_start = seconds
        self._earlier_commands = np.array([*self.problem.input_limits, *commands])

    def was_sent_at(self, time: float) -> None:
        """Notes that the first command had been held since `time`, and so runs out sooner."""
        self._last_command = time
        self._expiry = max(self._start, time + self.problem.robot.command_hold)

    @property
    def plan(self) -> Plan | None:
        return self._first_plan

    def command(self, time: float, inputs: Values) -> None:
        """`inputs` was sent at `time`, and is held until the next command."""
        values = _as_list(inputs, self.problem.inputs, "input")
        if not (math.isfinite(time) and all(map(math.isfinite, values))):
            raise InputError(f"the command at {time} s is not finite, or lacks an input: {values}.")
        judged_until = self._last_judged + self.problem.timing.jitter - self._rounding
        if time < self._last_command or (
            self._last_judged > self._start and time + self.problem.delay[0] < judged_until
        ):
            raise InputError(
                f"the command at {time} s is too late. Give everything in order of time."
            )
        if self._log is None:
            self._begin(time, values)
        self._expire(time)
        if math.isfinite(self._expiry) and time - self._last_command > self.problem.safe_interval:
            # Sent in time, but it may arrive after the base has timed out.
            self._note(time, self.problem.rest_input.tolist())
        self._note(time, values)
        self._last_command, self._expiry = time, time + self.problem.robot.command_hold

    def measure(self, time: float, outputs: Values) -> None:
        """`outputs` was measured at `time`. Before the first command it is passed over."""
        values = _as_list(outputs, self.problem.outputs, "output")
        if not (math.isfinite(time) and time >= self._last_measurement):
            raise InputError(f"the measurement at {time} s is out of order. Sort them by time.")
        self._last_measurement = time
        if self._log is not None and time >= self._start:
            self._expire(time)
            self._pending.append((time, values))
            if not len(self._pending) % _BACKLOG:
                self._work()

    def measure_late(self, time: float, outputs: list[float]) -> None:
        """Takes a slow sensor's reading in a check-up's test, which may follow later ones of the
        other sensors.

        Its distances do not depend on theirs.
        """
        if self._log is not None and self._start <= time:
            bisect.insort(self._pending, (time, outputs), key=lambda pending: pending[0])

    def follow(self, plan: Plan, start: float) -> None:
        """Takes a later round's plan, made from `forecast(start)`.

        Call it before its first command.
        """
        before = self._conformances[-1] if self._conformances else None
        self._conformances.append(PlanConformance(self.problem, plan, start, before))

    def progress(self) -> Verdict:
        """Returns a verdict for callers that cannot wait.

        It may still list modes that `verdict` would reject, and never lacks one that fits.
        """
        self._work()
        return self._judge.progress()

    def verdict(self) -> Verdict:
        self._work()
        return self._judge.verdict(self._conformances)

    def forecast(self, time: float) -> Belief:
        """Returns where each surviving mode will be at `time`, if the last command is held until
        then.
        """
        modes = self.progress().consistent
        self._check_future(time)
        return Belief(modes, self._judge.known(modes, time))

    def review(self, time: float) -> Belief:
        """Does as `forecast` with all the care of `verdict`, for a further round of a check-up."""
        self._work()
        self._check_future(time)
        return self._judge.review(self._conformances, time)

    def stop_following(self) -> None:
        """Notes that the latest plan is being cut short, so that the robot may leave its boxes."""
        self._conformances[-1].cut_short = True

    def _check_future(self, time: float) -> None:
        past = max(self._start, self._last_judged + self.problem.timing.jitter)
        if self._log is None or time < past - self._rounding:
            raise InputError(
                f"cannot forecast for {time} s: the test is past it, or has not begun."
            )

    def state_of(self, mode: str) -> StateBounds:
        """Bounds a mode's state at the last measurement that has been judged.

        A check-up follows no state.
        """
        return self._judge.known([mode], None)[0, :, : len(self.problem.states)]

    @property
    def coasting(self) -> float:
        """Bounds the seconds for which the robot still moves notably once it has braked."""
        return self._judge.coasting

    @property
    def bands(self) -> Bands:
        return self._judge.bands

    @property
    def notes(self) -> list[str]:
        """Returns what was left out of the verdict, and why."""
        return self._judge.notes

    @property
    def blind(self) -> tuple[str, ...]:
        """Lists the surviving modes whose state could not be enclosed, so that nothing can reject
        them.
        """
        return self._judge.blind

    @property
    def followed_plan(self) -> bool:
        return all(conformance.followed for conformance in self._conformances)

    @property
    def strayed(self) -> bool:
        """Says whether the robot has left all that a plan's safety was certified for."""
        return any(each.strayed and not each.cut_short for each in self._conformances)

    def _expire(self, time: float) -> None:
        """No command came before `time`, so the base may have given up on the last."""
        if time > self._expiry:
            self._note(self._expiry, self.problem.rest_input.tolist())
            self._expiry = math.inf

    def _note(self, time: float, inputs: list[float]) -> None:
        self._judge.command(time, inputs)
        for conformance in self._conformances:
            conformance.command(time, inputs)

    def _begin(self, time: float, first: list[float]) -> None:
        problem = self.problem
        possible = np.array([*self._earlier_commands, first])
        before = np.array([possible.min(0), possible.max(0)])
        self._start = time
        if self._first_plan is not None:
            later, self._conformances = (
                self._conformances,
                [PlanConformance(problem, self._first_plan, time)],
            )
            for conformance in later:
                self.follow(conformance.plan, conformance.start)
            if not problem.timing.ideal:
                before = np.array([problem.rest_input] * 2)
        self._log = CommandLog(problem, before)
        self._judge.begin(self._log, time, None if self._first_plan else before, self._head_start)

    def _work(self) -> None:
        if self._log is None:
            return
        jitter = self.problem.timing.jitter
        # A measurement waits until every command that can have acted before it is known.
        known = max(self._last_command, self._last_measurement) + self.problem.delay[0] - jitter
        if ripe := bisect.bisect_right(self._pending, known, key=lambda pending: pending[0]):
            times, readings = map(np.array, zip(*self._pending[:ripe], strict=True))
            del self._pending[:ripe]
            self._apply(times, readings)
        self._log.forget_before(self._judge.needs_commands_from)

    def _apply(
        self, times: Float[np.ndarray, " k"], readings: Float[np.ndarray, "k outputs"]
    ) -> None:
        readings[~np.isfinite(readings)] = np.nan
        self._last_judged = max(self._last_judged, times[-1])
        self.measurements += int((~np.isnan(readings)).any(1).sum())
        found = self._judge.measure(times, readings)
        for conformance in self._conformances:
            for time, reading in zip(times.tolist(), readings, strict=True):
                found += [] if np.isnan(reading).all() else conformance.measure(time, reading)
        if found:
            self._judge.reject(sorted(found, key=lambda record: record.time))


def _as_list(values: Values, names: Mapping[str, object], kind: str) -> list[float]:
    if not isinstance(values, list) and isinstance(values, Mapping):
        for name in values.keys() - names.keys():
            raise InputError(f"unknown {kind} {shown(name)}. {suggestion(name, names)}")
        return [float(values.get(name, math.nan)) for name in names]
    if len(values) != len(names):
        raise InputError(
            f"expected one value for each {kind} ({', '.join(names)}), got {len(values)}."
        )
    return list(map(float, values))
