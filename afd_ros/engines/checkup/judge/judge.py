"""A check-up's judge: which families still fit, and with which sizes."""

from __future__ import annotations

import copy
import importlib
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from jaxtyping import Float

from afd_ros.engines.checkup.contractor import Contractor, Contradiction
from afd_ros.engines.checkup.judge.estimation import Estimator
from afd_ros.engines.checkup.judge.forecast import forecast, from_the_start
from afd_ros.engines.checkup.judge.hypotheses import (
    HEALTH,
    Hypotheses,
    Hypothesis,
    all_hypotheses,
    as_rejection,
    by_mode,
    narrowed,
    sizes_of,
    widened,
)
from afd_ros.engines.checkup.judge.log_window import LogWindow
from afd_ros.engines.checkup.judge.observations import Observations
from afd_ros.engines.checkup.judge.pairs import all_pairs
from afd_ros.engines.checkup.judge.separation_check import broken
from afd_ros.engines.checkup.parameter_cells import ParameterCells, whole_family
from afd_ros.engines.checkup.signal_bounds import targets
from afd_ros.engines.plan_conformance import PlanConformance
from afd_ros.hardware.command_log import CommandLog
from afd_ros.problem.assumptions import LAGS_TO_REST
from afd_ros.problem.cascade import cascade_of
from afd_ros.problem.catalogue import by_family
from afd_ros.problem.model import NOMINAL, Problem, table
from afd_ros.problem.plan import Belief, Plan
from afd_ros.problem.run_record import Bands
from afd_ros.problem.verdict import AND, Rejection, Sizes, Verdict

_WINDOW, _OVERLAP = 60.0, 15.0  # seconds of a long log that are judged together, and judged twice
_PASSES, _PAIR_PASSES, _JOINT_PASSES = 6, 10, 2
_MOST_SHARPENED = 8  # hypotheses, since each takes some linear programmes
_RECENT = 3.0  # seconds
_UPDATE_INTERVAL, _HYPOTHESES_AN_UPDATE = 0.5, 8
_NEAR, _LOOSENESS_STEPS = 1.5, 2  # times the errors, for a mode that does not fit to be near
_NO_MOTION = "no_motion"


class CheckupJudge:
    """While health fits, a family counts only if one of its listed sizes fits too. Its mild sizes
    nearly always do, and are reported as not ruled out. Once health is out, they count as well.

    If no single fault fits from the start, it judges pairs. A fault that nearly fits would fit with
    almost any second one, so a verdict names pairs only if none is near.

    With `monitor`, the faults are judged only from the time at which health stopped fitting.
    """

    blind: tuple[str, ...] = ()

    def __init__(self, problem: Problem, monitor: bool) -> None:
        self._problem, self._cascade, self._monitor = problem, cascade_of(problem), monitor
        self._length = max(_WINDOW, problem.period * problem.steps + _OVERLAP)
        self._hypotheses = all_hypotheses(problem)  # as the current window found them
        self._queued = dict(self._hypotheses)  # a queue, with what partial updates have narrowed
        self._out: dict[Hypothesis, Rejection] = {}
        self._within_boxes = set(problem.modes)
        self._faulty_from = math.inf if monitor else -math.inf
        self._window: LogWindow | None = None
        self._last_standing: Contractor | None = None
        self._next_update = -math.inf
        self._may_pair, self._observations = not monitor, Observations(problem)
        self._estimator = Estimator(problem)  # with the windows before the current one
        self._verdict: tuple[tuple[float, int], Verdict] | None = None
        self.bands: Bands = []

    def afresh(self, plan: Plan | None, states: np.ndarray | None) -> CheckupJudge:
        """Returns a new judge. Distances do not depend on where the robot starts."""
        return CheckupJudge(self._problem, self._monitor)

    def prepare(self) -> None:
        """Loads SciPy, so that no live command or verdict waits for it. Nothing is compiled."""
        for part in "optimize", "ndimage":
            importlib.import_module(f"scipy.{part}")

    def begin(
        self, log: CommandLog, time: float, moving: Float[np.ndarray, "2 inputs"] | None, _: float
    ) -> None:
        problem, cascade = self._problem, self._cascade
        start = table(problem.states[name] for name in cascade.responses)
        if moving is None and problem.longest_further_delay:
            moving = np.array([problem.rest_input] * 2)
        # No earlier command takes a response out of this range. So the first block's bounds also
        # hold for as long before it as a late robot's readings reach back.
        if moving is not None:
            goals = targets(problem, cascade, moving[..., None])[..., 0]
            start = np.array([np.minimum(start[0], goals[0]), np.maximum(start[1], goals[1])])
        self._window = LogWindow(problem, cascade, log, time - problem.timing.jitter, start)

    def command(self, time: float, inputs: list[float]) -> None:
        assert self._window is not None
        self._window.command(time, inputs)

    @cached_property
    def coasting(self) -> float:
        """Bounds the coasting.

        The stop may come late. A response first ramps across its whole range, and then dies away.
        """
        problem, responses = self._problem, self._cascade.responses
        goals = targets(problem, self._cascade, problem.input_limits[..., None])[..., 0]
        ranges = np.ptp([*goals, *table(problem.states[name] for name in responses)], axis=0)
        pairs = zip(ranges.tolist(), responses.values(), strict=True)
        dying = max((span / r.rate + LAGS_TO_REST * r.lag for span, r in pairs), default=0.0)
        return problem.longest_further_delay + dying

    @property
    def needs_commands_from(self) -> float:
        return self._window.begins if self._window else -math.inf

    @property
    def notes(self) -> list[str]:
        if not (seconds := self._window.unshown_seconds if self._window else 0.0):
            return []
        how = "judged with the doubt in that" if self._problem.shown else "held against no mode"
        return [
            f"for {seconds:.2g} s the commands went beyond the file's envelope, and what the robot "
            f"did then was {how}"
        ]

    def measure(
        self, times: Float[np.ndarray, " k"], readings: Float[np.ndarray, "k outputs"]
    ) -> list[Rejection]:
        """Only keeps the readings, until a verdict is asked for or the window is full."""
        window = self._window
        assert window is not None
        for time, reading in zip(times.tolist(), readings.tolist(), strict=True):
            window.measure(time, reading)
            if window.latest > window.begins + self._length:
                # While health fits, each later window is itself one more pass over the sizes.
                left = self._judged(self._hypotheses, _PASSES, one_pass=not window.whole)
                left = left or self._pairs()
                self._hypotheses, self._may_pair = widened(self._problem, left), False
                self._queued = dict(self._hypotheses)
                if contractor := self._contractor():
                    self._observations.add(contractor)
                    if not self._monitor:
                        self._estimator = self._estimator.plus(contractor, left)
                window.forget_before(window.latest - _OVERLAP)
        readings[:, sorted(window.lost_outputs)] = np.nan  # so that no plan's box judges them
        return []

    def reject(self, rejections: list[Rejection]) -> None:
        """Puts out whole modes, by a plan's boxes. A calibration fits `wander` to distances, and
        has not tried it on positions. So with it the boxes convict nobody: a robot that has left
        them all is only judged at once."""
        if not self._problem.wander.any():
            for found in rejections:
                for mild in (False, True):
                    self._out.setdefault(Hypothesis(found.mode, mild), found)
        elif self._within_boxes:
            self._within_boxes -= {found.mode for found in rejections}
            if not self._within_boxes:
                self._queued |= self._judged(self._queued, _PASSES)

    def progress(self) -> Verdict:
        """Now and then it judges health, or once that is out a few of the others.

        With no other mode, as in a baseline, health is all that stops a robot which runs away. So
        its last seconds are then judged at every call.
        """
        window = self._window
        if window is not None and window.latest >= self._next_update:
            self._next_update = window.latest + _UPDATE_INTERVAL
            queue = [HEALTH] if HEALTH not in self._out else list(self._standing(self._queued))
            chosen = {each: self._queued.pop(each) for each in queue[:_HYPOTHESES_AN_UPDATE]}
            self._queued |= chosen | self._judged(chosen, 1)
        elif window is not None and len(self._problem.modes) == 1 and not self._out:
            recent = window.contractor(window.latest - _RECENT)
            if recent is not None:
                self._judge_health(recent, self._queued[HEALTH])
        return self._verdict_on(self._standing(self._queued))

    def verdict(self, conformances: list[PlanConformance]) -> Verdict:
        key = self._window.latest if self._window else -math.inf, len(self._out)
        if self._verdict is None or self._verdict[0] != key:
            left = self._thoroughly(conformances)
            verdict = self._estimated(self._final(left), left)
            self._verdict = (key[0], len(self._out)), verdict
        return self._verdict[1]

    def review(self, conformances: list[PlanConformance], time: float) -> Belief:
        """Returns all that fits, with the mild sizes and the faults that the sensors cannot see."""
        problem, window, left = self._problem, self._window, self._thoroughly(conformances)
        contractor, modes = self._contractor(), self._verdict_on(left).consistent
        if not modes or contractor is None or window is None or not window.whole:
            return Belief(modes, self.known(modes, None))
        unseen = {Hypothesis(n): table(m.parameters.values()) for n, m in problem.unseen.items()}
        boxes = by_mode(left | narrowed(contractor, unseen, _PASSES)[0])
        belief = Belief(tuple(boxes), np.array(list(boxes.values())))
        signals = window.signals_until(time, window.begins)
        states = from_the_start(problem, self._cascade, belief, signals, np.array(window.changes))
        return Belief(belief.modes, np.dstack([states, belief.bounds]))

    def _thoroughly(self, conformances: list[PlanConformance]) -> Hypotheses:
        """Returns the hypotheses that fit all so far, and goes on from their narrowed ranges."""
        left = self._judged(self._hypotheses, _PASSES)
        undecided = len(self._verdict_on(left).consistent) > 1
        if undecided and conformances and (contractor := self._contractor()):
            self._out = broken(contractor, conformances[0]) | self._out
        self._hypotheses = left = self._sharpened(self._standing(left) or self._pairs())
        self._queued = dict(left)
        return left

    def _sharpened(self, left: Hypotheses) -> Hypotheses:
        """Narrows the faults that a verdict would name by all distances together.

        That only chooses among them. If it leaves none, the robot is a little outside its bounds,
        and they all stay.
        """
        named = {
            each: box
            for each, box in left.items()
            if each != HEALTH and not (each.mild and HEALTH in left)
        }
        if not 0 < len(named) <= _MOST_SHARPENED or self._faulty_from == math.inf:
            return left
        if (contractor := self._contractor(self._faulty_from)) is None:
            return left
        fitting, out = narrowed(contractor, named, _JOINT_PASSES, jointly=True)
        if not (fitting or HEALTH in left):
            return left
        for hypothesis, why in out.items():
            self._out[hypothesis] = as_rejection(self._problem, hypothesis.mode, why)
        return self._standing(left | fitting)

    def _pairs(self) -> Hypotheses:
        """Returns the pairs that fit, the first time that it is asked."""
        if not self._may_pair or (contractor := self._contractor()) is None:
            return {}
        self._may_pair = False
        return narrowed(contractor, all_pairs(self._problem), _PAIR_PASSES)[0]

    def _final(self, left: Hypotheses) -> Verdict:
        still = {each: box for each, box in left.items() if each.mode == _NO_MOTION}
        if still and HEALTH not in left and self._window and self._window.stood_still():
            return self._verdict_on(still)  # whatever else would have kept it from moving
        if self._barely_late(left):
            return self._verdict_on({HEALTH: all_hypotheses(self._problem)[HEALTH], **left})
        if not all(each.is_pair for each in left):
            return self._verdict_on(left)
        observations = copy.copy(self._observations)
        if contractor := self._contractor():
            observations.add(contractor)
        nearest = self._nearest()
        return self._verdict_on({} if nearest else left, nearest, observations.sentences())

    def _estimated(self, verdict: Verdict, left: Hypotheses) -> Verdict:
        """Adds the estimates. That of a fault which is named alone stays within its range."""
        if (contractor := self._contractor(self._faulty_from)) is None:
            return verdict
        estimator = self._estimator.plus(contractor, left)
        estimates = estimator.estimates()
        alone = {mode: own for mode, own in verdict.sizes.items() if AND not in mode}
        for name, (low, high) in by_family(alone, self._problem.families).items():
            if name in estimates and NOMINAL not in verdict.consistent:
                estimates[name] = min(max(estimates[name], low), high)
        return verdict.but(estimates=estimates, explained=estimator.explained())

    def _barely_late(self, left: Hypotheses) -> bool:
        """Says whether all that fits is a mild delay, perhaps no longer than the file's own varies.

        Motors that are slow to speed up look the same, as on a battery that only just gives the
        test's speed. So that names no part, and the delay is only not ruled out.
        """
        problem, name = self._problem, self._problem.further_delay
        if self._monitor or not left or not all(each.mild for each in left):
            return False
        sizes = sizes_of(problem, left, {each.mode for each in left}).values()
        spread = problem.delay[1] - problem.delay[0]
        return all(own.keys() == {name} and own[name][0] < spread / 2 for own in sizes)

    def known(
        self, modes: Sequence[str], time: float | None
    ) -> Float[np.ndarray, "modes 2 unknowns"]:
        """Bounds the modes' unknowns.

        No state is followed, so each may be anywhere, unless a `time` is given and every sum has
        been read.
        """
        problem, window = self._problem, self._window
        families = [(mode := problem.mode(name), whole_family(problem, mode)) for name in modes]
        states = np.array([table([(-np.inf, np.inf)] * len(problem.states))] * len(modes))
        if modes and time is not None and window and (last := window.last_readings()):
            read, since = last
            cells = ParameterCells.of(problem, families)
            states = forecast(self._cascade, cells, window.signals_until(time, since), read, since)
        return np.array(
            [np.hstack([own, box]) for own, (_, box) in zip(states, families, strict=True)]
        )

    def _standing(self, hypotheses: Hypotheses) -> Hypotheses:
        return {each: box for each, box in hypotheses.items() if each not in self._out}

    def _contractor(self, since: float = -math.inf) -> Contractor | None:
        return self._window.contractor(since) if self._window else None

    def _judged(self, hypotheses: Hypotheses, passes: int, one_pass: bool = False) -> Hypotheses:
        """Returns the hypotheses that fit the window so far, narrowed. The others are put out."""
        left, contractor = self._standing(hypotheses), None
        if HEALTH in left and (contractor := self._contractor()):
            self._judge_health(contractor, left[HEALTH])
        faults = {each: box for each, box in left.items() if each != HEALTH}
        if faults and self._faulty_from < math.inf:
            if self._monitor or contractor is None:
                contractor = self._contractor(self._faulty_from)
            if contractor is not None:
                if not all(each.is_pair for each in faults):
                    self._last_standing = contractor
                once = one_pass and HEALTH in self._standing(left)
                fitting, out = narrowed(contractor, faults, 1 if once else passes)
                left |= fitting
                for hypothesis, why in out.items():
                    self._out[hypothesis] = as_rejection(self._problem, hypothesis.mode, why)
        return self._standing(left)

    def _judge_health(self, contractor: Contractor, box: np.ndarray) -> None:
        cells = ParameterCells.of(self._problem, [(self._problem.modes[NOMINAL], box)])
        if isinstance(found := contractor.narrow(cells)[0], Contradiction):
            found, time = contractor.earliest(cells, found)
            self._out[HEALTH] = as_rejection(self._problem, NOMINAL, found)
            self._faulty_from = min(self._faulty_from, time + 2 * self._problem.timing.jitter)

    def _nearest(self) -> Sizes:
        """Returns the sizes that fit first as all errors are allowed to grow, if that is soon."""
        contractor = self._last_standing
        if not self._monitor and (contractor is None or (self._window and self._window.whole)):
            contractor = self._contractor()
        if contractor is None:
            return {}
        tight, loose = 1.0, _NEAR
        fitting = narrowed(contractor, all_hypotheses(self._problem), _PASSES, loose)[0]
        for _ in range(_LOOSENESS_STEPS):
            middle = math.sqrt(tight * loose)
            if left := narrowed(contractor, fitting, _PASSES, middle)[0]:
                loose, fitting = middle, left
            else:
                tight = middle
        modes = [NOMINAL] if HEALTH in fitting else dict.fromkeys(each.mode for each in fitting)
        return sizes_of(self._problem, fitting, modes)

    def _verdict_on(
        self, left: Hypotheses, nearest: Sizes | None = None, observed: tuple[str, ...] = ()
    ) -> Verdict:
        problem, healthy = self._problem, HEALTH in left
        counted = {each.mode for each in left if not (healthy and each.mild)}
        pairs = (each.mode for each in left if each.is_pair and problem.is_listed(each.mode))
        consistent = (*(name for name in problem.modes if name in counted), *pairs)
        reasons = {each.mode: why for each, why in self._out.items() if not (healthy and each.mild)}
        rejections = (
            why for mode, why in reasons.items() if mode in problem.modes.keys() - counted
        )
        sizes = sizes_of(problem, left, (mode for mode in consistent if mode != NOMINAL))
        others = [name for name in problem.modes if name not in counted and healthy]
        return Verdict(
            consistent,
            tuple(sorted(rejections, key=lambda why: why.time)),
            lambda: sizes,
            sizes_of(problem, left, others),
            nearest or {},
            tuple(problem.unseen),
            observed,
        )
