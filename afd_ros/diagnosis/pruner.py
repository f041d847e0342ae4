"""The pruner: commands and measurements in, a verdict out."""

import bisect
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from jaxtyping import Float

from afd_ros.diagnosis.commands import CommandLog, step_rounding
from afd_ros.diagnosis.promise import Promise, rejection
from afd_ros.diagnosis.sizes import Log, fault_sizes
from afd_ros.problem.account import Bands
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.plan import Belief, Plan
from afd_ros.problem.verdict import Rejection, Verdict
from afd_ros.reach import structure, tracking
from afd_ros.reach.equations import Family
from afd_ros.reach.follower import Follower
from afd_ros.reach.renewal import Renewal
from afd_ros.reach.tracking import Events, Tracker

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
        self.problem = problem
        self._family = Family.of(problem, staircase=True, onset=monitor)
        self._names = list(problem.modes)
        self._tracker = Tracker(
            self._family.equations,
            len(self._names),
            problem.outliers,
            2 * problem.timing.jitter,
            self._names.index(NOMINAL) if monitor else None,
            keep_bands,
        )
        self._rounding = step_rounding(problem.period) if problem.discrete else 1e-9
        self._can_link = structure.can_link(problem) and not problem.outliers
        self._boxes_forget, self._stride = (
            structure.boxes_forget(problem),
            structure.stride(problem),
        )
        self.restart(plan)

    def restart(self, plan: Plan | None = None, *, states: StateBounds | None = None) -> None:
        """Forget everything, for another test. `states` replaces the file's start ranges."""
        if plan is not None and plan.problem != self.problem.fingerprint:
            raise InputError(f"the plan was not made for {self.problem.source}. Plan again.")
        if plan is not None and self._tracker.watched is not None:
            raise InputError("a monitor watches ordinary driving and takes no plan. Leave one out.")
        belief = plan.start if plan else self._family.start
        if belief.bounds.shape[1:] != self._family.start.bounds.shape[1:]:
            raise InputError(f"the plan's start is not for {self.problem.source}. Plan again.")
        self._first_plan, self._lanes = plan, self._family.lanes(belief)
        if states is not None:
            self._lanes[:, : len(self.problem.states)] = states[..., None]
        self._live, self._head_start = set(belief.modes), 0.0
        self._earlier_commands = self.problem.input_limits
        self._log: CommandLog | None = None
        self._promises: list[Promise] = []
        self._pending: list[tuple[float, list[float]]] = []
        self._rejections: dict[str, Rejection] = {}
        self._follower, self._judged = self._new_follower(), Log()
        self._start = self._cursor = self._forgiven = self._expiry = math.inf
        self._last_command = self._last_measurement = -math.inf
        self.measurements = 0
        self.bands: Bands = []

    def prepare(self) -> None:
        """Compile now, so that no later call has to."""
        for linked in {False, self._can_link}:
            Follower(replace(self._tracker, linked=linked), self._lanes, self._mask()).prepare()

    def begun_before(self, seconds: float, commands: list[list[float]]) -> None:
        """Some states were in their start ranges up to `seconds` before the first command. Besides
        any input within the limits, `commands` may have been acting."""
        self._head_start = seconds
        self._earlier_commands = np.array([*self.problem.input_limits, *commands])

    def was_sent_at(self, time: float) -> None:
        """The first command had been held since `time`, and so runs out sooner."""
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
        judged = self._cursor > self._start + self.problem.timing.jitter
        if time < self._last_command or (
            judged and time + self.problem.delay[0] < self._cursor - self._rounding
        ):
            raise InputError(
                f"the command at {time} s is too late. Give everything in order of time."
            )
        log = self._log or self._begin(time, values)
        self._expire(log, time)
        if math.isfinite(self._expiry) and time - self._last_command > self.problem.safe_interval:
            # Sent in time, but it may arrive after the base has timed out.
            self._note(log, time, self.problem.rest_input.tolist())
        self._note(log, time, values)
        self._last_command, self._expiry = time, time + self.problem.robot.command_hold

    def measure(self, time: float, outputs: Values) -> None:
        """`outputs` was measured at `time`. Before the first command it is passed over."""
        values = _as_list(outputs, self.problem.outputs, "output")
        if not (math.isfinite(time) and time >= self._last_measurement):
            raise InputError(f"the measurement at {time} s is out of order. Sort them by time.")
        self._last_measurement = time
        if self._log is not None and time >= self._start:
            self._expire(self._log, time)
            self._pending.append((time, values))
            if not len(self._pending) % _BACKLOG:
                self._work()

    def follow(self, plan: Plan, start: float) -> None:
        """A later round's plan, made from `forecast(start)`. Call it before its first command."""
        before = self._promises[-1] if self._promises else None
        self._promises.append(Promise(self.problem, plan, start, before))

    def progress(self) -> Verdict:
        """A verdict for callers that cannot wait. It may still list modes that `verdict` would
        reject, and never lacks one that fits."""
        return self.verdict()

    def verdict(self) -> Verdict:
        self._work()
        rejections = sorted(self._rejections.values(), key=lambda found: found.time)
        consistent = tuple(name for name in self._names if name in self._live)
        faults = {name: self._known(name) for name in consistent if name != NOMINAL}
        faulty_from = -math.inf
        if self._tracker.watched is not None:  # only once no measurement can be a healthy one
            onset = self._rejections.get(NOMINAL)
            faulty_from = onset.time + 3 * self.problem.timing.jitter if onset else math.inf
        sizer = partial(fault_sizes, self.problem, faults, self._judged.snapshot(), faulty_from)
        return Verdict(consistent, tuple(rejections), sizer)

    def forecast(self, time: float) -> Belief:
        """Where each surviving mode will be at `time`, if the last command is held until then."""
        modes = self.verdict().consistent
        if self._log is None or time < self._cursor - self._rounding:
            raise InputError(
                f"cannot forecast for {time} s: the test is past it, or has not begun."
            )
        ahead = self._follower.fork()
        ahead.run(self._events(self._log, np.array([time]))[0])
        known = ahead.known.transpose(2, 0, 1)
        return Belief(modes, known[[self._names.index(name) for name in modes]])

    def state_of(self, mode: str) -> StateBounds:
        """As of the last measurement that has been judged."""
        return self._known(mode)[:, : len(self.problem.states)]

    @property
    def blind(self) -> tuple[str, ...]:
        """Surviving modes whose state could not be enclosed, so that nothing can reject them."""
        lost = np.isinf(self._follower.known).any((0, 1))
        return tuple(
            n for n, flag in zip(self._names, lost, strict=True) if flag and n in self._live
        )

    @property
    def followed_plan(self) -> bool:
        return all(promise.followed for promise in self._promises)

    @property
    def strayed(self) -> bool:
        """Whether the robot has left all that a plan's safety was certified for."""
        return any(promise.strayed for promise in self._promises)

    def _expire(self, log: CommandLog, time: float) -> None:
        """No command came before `time`, so the base may have given up on the last."""
        if time > self._expiry:
            self._note(log, self._expiry, self.problem.rest_input.tolist())
            self._expiry = math.inf

    def _note(self, log: CommandLog, time: float, inputs: list[float]) -> None:
        log.add(time, inputs)
        for promise in self._promises:
            promise.command(time, inputs)

    def _begin(self, time: float, first: list[float]) -> CommandLog:
        problem = self.problem
        possible = np.array([*self._earlier_commands, first])
        before = np.array([possible.min(0), possible.max(0)])
        self._start = self._cursor = self._forgiven = time
        if self._first_plan is not None:
            later, self._promises = self._promises, [Promise(problem, self._first_plan, time)]
            for promise in later:
                self.follow(promise.plan, promise.start)
            if not problem.timing.ideal:
                before = np.array([problem.rest_input] * 2)
        else:
            self._assume_moving(before)
        self._log = CommandLog(problem, before)
        return self._log

    def _assume_moving(self, before: Float[np.ndarray, "2 inputs"]) -> None:
        """Lagged inputs start anywhere, and the start's own time is as uncertain as a stamp."""
        problem, jitter = self.problem, self.problem.timing.jitter
        if problem.timing.lag[1]:
            lagged = slice(len(problem.states), len(problem.states) + len(problem.inputs))
            self._lanes[:, lagged] = before[..., None]
            self._follower = self._new_follower()
        if seconds := 2 * jitter + self._head_start:
            blur = self._blank_events(1)
            blur.seconds[0], blur.kind[0], blur.inputs[0] = seconds, tracking.BLUR, before
            self._follower.run(blur)
            self._cursor += jitter

    def _work(self) -> None:
        if self._log is None:
            return
        jitter = self.problem.timing.jitter
        # A measurement waits until every command that can have acted before it is known.
        known = max(self._last_command, self._last_measurement) + self.problem.delay[0] - jitter
        ripe = bisect.bisect_right(self._pending, known, key=lambda pending: pending[0])
        if ripe:
            times, readings = map(np.array, zip(*self._pending[:ripe], strict=True))
            del self._pending[:ripe]
            self._apply(self._log, times, readings)
        self._log.forget_before(self._cursor - 2 * jitter - self._rounding)

    def _apply(
        self,
        log: CommandLog,
        times: Float[np.ndarray, " k"],
        readings: Float[np.ndarray, "k outputs"],
    ) -> None:
        readings[~np.isfinite(readings)] = np.nan
        stops = np.maximum(times + self.problem.timing.jitter, self._cursor)
        events, rows = self._events(log, stops)
        events.kind[rows], events.measured[rows] = self._kinds(times), readings
        events.felt[rows] = log.felt(
            stops - self._tracker.window - self._rounding, stops + self._rounding
        )
        onset_seen = self._tracker.watched is None or NOMINAL not in self._live
        self._judged.add(self._follower, self._cursor, events, pin_first=onset_seen)
        if self.problem.discrete:  # counted from the start, so that no rounding adds up
            steps = (self._cursor - self._start + events.seconds.sum()) / self.problem.period
            stops[-1] = self._start + self.problem.period * round(steps)
        self._cursor = stops[-1]
        self.measurements += int((~np.isnan(readings)).any(1).sum())
        findings, found = self._follower.run(events), []
        measured_at = dict(zip(rows.tolist(), times.tolist(), strict=True))
        self.bands += [(measured_at[i], b) for i, b in findings.bands.items() if i in measured_at]
        for event, lane, output, *allowed in findings.misses:
            time, reading = measured_at[event], events.measured[event, output]
            found.append(
                rejection(self.problem, self._names[lane], time, output, reading, *allowed)
            )
        for promise in self._promises:
            for time, reading in zip(times.tolist(), readings, strict=True):
                found += promise.measure(time, reading)
        for record in sorted(found, key=lambda record: record.time):
            self._rejections.setdefault(record.mode, record)
        if found:
            self._live -= self._rejections.keys()
            self._follower.keep_only(self._mask())

    def _kinds(self, times: Float[np.ndarray, " k"]) -> np.ndarray:
        """A monitor's allowance of outliers is renewed once a horizon."""
        kinds = np.full(len(times), tracking.MEASURE)
        if self._tracker.watched is not None and self.problem.outliers:
            for i, time in enumerate(times.tolist()):
                if time >= self._forgiven + self.problem.period * self.problem.steps:
                    kinds[i], self._forgiven = tracking.MEASURE_AFRESH, time
        return kinds

    def _events(self, log: CommandLog, stops: np.ndarray) -> tuple[Events, np.ndarray]:
        if self.problem.discrete:
            seconds, bounds, rows = log.steps(self._cursor, self.problem.period, stops)
        else:
            seconds, bounds, rows = log.spans(self._cursor, stops)
        return self._blank_events(len(seconds))._replace(seconds=seconds, inputs=bounds), rows

    def _blank_events(self, count: int) -> Events:
        return Events.blank(count, len(self.problem.inputs), len(self.problem.outputs))

    def _new_follower(self) -> Follower:
        """A plan that boxes could prove needs no zonotopes: its own boxes keep its promise."""
        plan = self._first_plan
        linked = self._can_link and (self._boxes_forget if plan is None else plan.cells is not None)
        tracker = replace(self._tracker, linked=linked)
        follower = Follower(tracker, self._lanes, self._mask(), self._stride)
        if linked and plan is None:  # such a run can go on for hours
            e = self._family.equations
            unknowns = [unknown.name for unknown in (*e.states, *e.parameters)]
            hidden = [structure.hidden_states(mode) for mode in self.problem.modes.values()]
            follower.renewal = Renewal(np.array([[u in own for u in unknowns] for own in hidden]))
        return follower

    def _known(self, mode: str) -> Float[np.ndarray, "2 unknowns"]:
        return self._follower.known[..., self._names.index(mode)]

    def _mask(self) -> np.ndarray:
        return np.array([name in self._live for name in self._names])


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
