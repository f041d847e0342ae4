"""Judges any problem, by following each mode's box, and its zonotope where boxes forget.

The claim is that the filter encloses the true mode's state and parameters at the *cursor*, the
time up to which it has run. Each measurement moves the cursor on, under all the inputs that the
command log allows, and then cuts away only what could not have given that reading. So the true mode
is never rejected.

A measurement stamped t was taken within `jitter` of t. It is judged at t + jitter, as a reading of
the state up to 2 jitter earlier: that is the filter's window.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from jaxtyping import Float, Int

from afd_ros.engines.general.judge.event_log import EventLog
from afd_ros.engines.general.judge.sizes import fault_sizes
from afd_ros.engines.general.reach import set_filter_kernel, zonotope_heuristics
from afd_ros.engines.general.reach.equations import ModeBatch
from afd_ros.engines.general.reach.fixed_lag_smoother import FixedLagSmoother
from afd_ros.engines.general.reach.set_filter import SetFilter
from afd_ros.engines.general.reach.set_filter_kernel import Events, FilterSpec
from afd_ros.engines.plan_conformance import PlanConformance, rejection
from afd_ros.hardware.command_log import CommandLog, time_rounding
from afd_ros.problem.assumptions import LAGS_TO_REST
from afd_ros.problem.errors import InputError
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.plan import Belief, Plan
from afd_ros.problem.run_record import Bands
from afd_ros.problem.verdict import Rejection, Verdict


class BoxJudge:
    """Judges a test with a set-membership filter. Use the copy that `afresh` makes."""

    def __init__(self, problem: Problem, monitor: bool, keep_bands: bool) -> None:
        self._problem, self._names, self._monitor = problem, list(problem.modes), monitor
        self._mode_batch = ModeBatch.of(problem, staircase=True, onset=monitor)
        self._filter_spec = FilterSpec(
            equations=self._mode_batch.equations,
            modes=len(self._names),
            outliers=problem.outliers,
            window=2 * problem.timing.jitter,
            watched=self._names.index(NOMINAL) if monitor else None,
            bands=keep_bands,
        )
        self._rounding, self._stride = time_rounding(problem), zonotope_heuristics.stride(problem)
        self._may_use_zonotopes = zonotope_heuristics.judges_by_zonotopes(problem)
        self._boxes_forget = zonotope_heuristics.boxes_forget(problem)
        sensors = problem.robot.sensors.values()
        summed = {o for s in sensors if s.dead_reckoned for o in s.outputs.values()}
        self._summed = [k for k, name in enumerate(problem.outputs) if name in summed]

    def afresh(self, plan: Plan | None, states: np.ndarray | None) -> BoxJudge:
        """Returns another judge, which shares this one's compiled code."""
        judge = copy.copy(self)
        judge._restart(plan, states)
        return judge

    def _restart(self, plan: Plan | None, states: np.ndarray | None) -> None:
        belief = plan.start if plan else self._mode_batch.start
        if belief.bounds.shape[1:] != self._mode_batch.start.bounds.shape[1:]:
            raise InputError(f"the plan's start is not for {self._problem.source}. Plan again.")
        self._plan, self._batch_bounds = plan, self._mode_batch.batch_bounds(belief)
        if states is not None:
            self._batch_bounds[:, : len(self._problem.states)] = states[..., None]
        self._live = set(belief.modes)
        self._rejections: dict[str, Rejection] = {}
        self._built: SetFilter | None = None
        self._judged = EventLog()
        self._start = self._cursor = self._outliers_reset_at = math.inf
        # When each was last heard: inf before its first reading, and -inf once it is lost.
        self._summed_until = dict.fromkeys(self._summed, math.inf)
        self.bands: Bands = []
        self.notes: list[str] = []

    @property
    def _set_filter(self) -> SetFilter:
        """Builds the filter when first needed, since `begin` may yet widen its start."""
        if self._built is None:
            self._built = self._new_set_filter()
        return self._built

    def prepare(self) -> None:
        for with_zonotopes in {False, self._may_use_zonotopes}:
            SetFilter(
                replace(self._filter_spec, with_zonotopes=with_zonotopes),
                self._batch_bounds,
                self._mask(),
            ).prepare()

    def begin(
        self,
        log: CommandLog,
        time: float,
        moving: Float[np.ndarray, "2 inputs"] | None,
        head_start: float,
    ) -> None:
        """Starts judging at `time`.

        If the robot may be `moving`, under inputs within those bounds, then lagged inputs start
        anywhere, and the start's own time is as uncertain as a stamp.
        """
        problem, jitter = self._problem, self._problem.timing.jitter
        self._log = log
        self._start = self._cursor = self._outliers_reset_at = time
        if moving is None:
            return
        if problem.timing.lag[1]:
            lagged = slice(len(problem.states), len(problem.states) + len(problem.inputs))
            self._batch_bounds[:, lagged] = moving[..., None]
            self._built = None
        # The start ranges held at some instant from time - head_start - jitter to time + jitter.
        # So all that they can sweep in that long encloses the state at time + jitter.
        if seconds := 2 * jitter + head_start:
            sweep = self._blank_events(1)
            sweep.seconds[0], sweep.kind[0], sweep.inputs[0] = (
                seconds,
                set_filter_kernel.SWEEP,
                moving,
            )
            self._set_filter.run(sweep)
            self._cursor += jitter

    def command(self, time: float, inputs: list[float]) -> None:
        assert self._log is not None
        self._log.add(time, inputs)

    @property
    def coasting(self) -> float:
        return LAGS_TO_REST * self._problem.timing.lag[1]

    @property
    def needs_commands_from(self) -> float:
        return self._cursor - 2 * self._problem.timing.jitter - self._rounding

    def measure(
        self, times: Float[np.ndarray, " k"], readings: Float[np.ndarray, "k outputs"]
    ) -> list[Rejection]:
        """Returns the rejections that these readings bring.

        They count once they come back to `reject`.
        """
        problem, window = self._problem, self._filter_spec.window
        self._drop_broken_sums(times, readings)
        judged_at = np.maximum(times + problem.timing.jitter, self._cursor)
        events, measuring = self._events(judged_at)
        events.kind[measuring], events.measured[measuring] = self._kinds(times), readings
        events.felt[measuring] = self._log.felt(
            earliest=judged_at - window - self._rounding, latest=judged_at + self._rounding
        )
        onset_seen = not self._monitor or NOMINAL not in self._live
        self._judged.add(self._set_filter, self._cursor, events, pin_first=onset_seen)
        if problem.discrete:  # at a whole step, counted from the start so that no rounding adds up
            steps = (self._cursor - self._start + events.seconds.sum()) / problem.period
            self._cursor = self._start + problem.period * round(steps)
        else:
            self._cursor = judged_at[-1]

        findings, found = self._set_filter.run(events), []
        stamp_of = dict(zip(measuring.tolist(), times.tolist(), strict=True))  # by event
        self.bands += [(stamp_of[i], band) for i, band in findings.bands.items() if i in stamp_of]
        for event, member, output, lower, upper in findings.misses:
            mode, reading = self._names[member], events.measured[event, output]
            found.append(rejection(problem, mode, stamp_of[event], output, reading, lower, upper))
        return found

    def reject(self, rejections: list[Rejection]) -> None:
        for record in rejections:
            self._rejections.setdefault(record.mode, record)
        self._live -= self._rejections.keys()
        self._set_filter.keep_only(self._mask())

    def progress(self) -> Verdict:
        rejections = sorted(self._rejections.values(), key=lambda found: found.time)
        consistent = tuple(name for name in self._names if name in self._live)
        known = zip(consistent, self.known(consistent, None), strict=True)
        faults = {name: bounds for name, bounds in known if name != NOMINAL}
        faulty_from = -math.inf
        if self._monitor:
            # The fault had begun when the reading that rejected health was taken, at most one
            # jitter after its stamp. Two more, and no later reading's window reaches back before.
            onset = self._rejections.get(NOMINAL)
            faulty_from = onset.time + 3 * self._problem.timing.jitter if onset else math.inf
        sizer = partial(fault_sizes, self._problem, faults, self._judged.snapshot(), faulty_from)
        return Verdict(consistent, tuple(rejections), sizer)

    def verdict(self, conformances: list[PlanConformance]) -> Verdict:
        """Returns the verdict. Each measurement was judged as it came, against the plans too."""
        return self.progress()

    def review(self, conformances: list[PlanConformance], time: float) -> Belief:
        modes = self.progress().consistent
        return Belief(modes, self.known(modes, time))

    def known(
        self, modes: Sequence[str], time: float | None
    ) -> Float[np.ndarray, "modes 2 unknowns"]:
        """Encloses the states and parameters at `time`, or as of the last measurement."""
        set_filter = self._set_filter
        if time is not None:
            set_filter = set_filter.fork()
            events, _ = self._events(np.array([max(time, self._cursor)]))
            set_filter.run(events)
        by_mode = np.moveaxis(set_filter.known, -1, 0)
        return by_mode[[self._names.index(name) for name in modes]]

    @property
    def blind(self) -> tuple[str, ...]:
        lost = np.isinf(self._set_filter.known).any(axis=(0, 1))  # by mode
        return tuple(
            n for n, flag in zip(self._names, lost, strict=True) if flag and n in self._live
        )

    def _drop_broken_sums(self, times: np.ndarray, readings: np.ndarray) -> None:
        """Drops a heading that is summed from a gyro's readings, for good, once some are missed.

        It is blanked in the caller's `readings`, so that no promise is held against it either.
        """
        for k, last in self._summed_until.items():
            heard = np.flatnonzero(~np.isnan(readings[:, k]))
            late = np.diff(times[heard], prepend=last) > self._problem.timing.gap + 1e-9
            if late.any():
                readings[heard[late.argmax() :], k] = np.nan
                self.notes = ["the IMU missed readings, and was not used from then on"]
            if len(heard):
                self._summed_until[k] = -math.inf if late.any() else times[heard[-1]]

    def _kinds(self, times: Float[np.ndarray, " k"]) -> np.ndarray:
        """Returns each measurement's kind of event.

        A monitor's outliers are reset once a horizon.
        """
        kinds = np.full(len(times), set_filter_kernel.MEASURE)
        if self._monitor and self._problem.outliers:
            for i, time in enumerate(times.tolist()):
                if time >= self._outliers_reset_at + self._problem.period * self._problem.steps:
                    kinds[i], self._outliers_reset_at = set_filter_kernel.MEASURE_AFRESH, time
        return kinds

    def _events(self, stops: Float[np.ndarray, " k"]) -> tuple[Events, Int[np.ndarray, " k"]]:
        """Returns the events from the cursor through `stops`, and which event ends at each."""
        if self._problem.discrete:
            spans = self._log.steps(self._cursor, self._problem.period, stops)
        else:
            spans = self._log.spans(self._cursor, stops)
        blank = self._blank_events(len(spans.seconds))
        return blank._replace(seconds=spans.seconds, inputs=spans.inputs), spans.at_stop

    def _blank_events(self, count: int) -> Events:
        return Events.blank(count, len(self._problem.inputs), len(self._problem.outputs))

    def _new_set_filter(self) -> SetFilter:
        """Makes the filter, with zonotopes if they are needed.

        A plan that boxes could prove needs no zonotopes: its own boxes keep its promise.
        """
        plan = self._plan
        with_zonotopes = self._may_use_zonotopes and (
            self._boxes_forget if plan is None else plan.cells is not None
        )
        filter_spec = replace(self._filter_spec, with_zonotopes=with_zonotopes)
        set_filter = SetFilter(filter_spec, self._batch_bounds, self._mask(), self._stride)
        if with_zonotopes and plan is None:  # such a run can go on for hours
            e = self._mode_batch.equations
            unknowns = [unknown.name for unknown in (*e.states, *e.parameters)]
            hidden = [
                zonotope_heuristics.hidden_states(mode) for mode in self._problem.modes.values()
            ]
            set_filter.smoother = FixedLagSmoother(
                np.array([[u in own for u in unknowns] for own in hidden])
            )
        return set_filter

    def _mask(self) -> np.ndarray:
        return np.array([name in self._live for name in self._names])
