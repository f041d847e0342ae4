"""A check-up's judge: which families still fit, and with which sizes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from afd_ros.diagnosis.checkup.promise import broken
from afd_ros.diagnosis.checkup.stretch import Stretch
from afd_ros.diagnosis.checkup.suspects import (
    HEALTH,
    Suspect,
    Suspects,
    all_suspects,
    as_rejection,
    narrowed,
    sizes_of,
    widened,
)
from afd_ros.diagnosis.promise import Promise
from afd_ros.problem.account import Bands
from afd_ros.problem.chain import chain_of
from afd_ros.problem.model import NOMINAL, Problem, table
from afd_ros.problem.plan import Plan
from afd_ros.problem.verdict import Rejection, Sizes, Verdict
from afd_ros.robots.commands import CommandLog
from afd_ros.travel.evidence import Contradiction, Evidence
from afd_ros.travel.lanes import Lanes, whole_family
from afd_ros.travel.signals import targets

_STRETCH, _OVERLAP = 60.0, 15.0  # seconds of a long log that are judged together, and judged twice
_PASSES = 6
_GLANCE_INTERVAL, _SUSPECTS_AT_A_GLANCE = 0.5, 8
_LOOSEST, _LOOSENESS_STEPS = 64.0, 5


class CheckupJudge:
    """While health fits, a family counts only if one of its listed sizes fits too. Its mild sizes
    nearly always do, and are reported as not ruled out. Once health is out, they count as well.

    With `monitor`, the faults are judged only from the time at which health stopped fitting.
    """

    blind: tuple[str, ...] = ()

    def __init__(self, problem: Problem, monitor: bool) -> None:
        self._problem, self._chain, self._monitor = problem, chain_of(problem), monitor
        self._length = max(_STRETCH, problem.period * problem.steps + _OVERLAP)
        self._suspects = all_suspects(problem)  # as the current stretch found them
        self._glanced: Suspects = dict(self._suspects)  # a queue, with what glances have narrowed
        self._out: dict[Suspect, Rejection] = {}
        self._within_boxes = set(problem.modes)
        self._faulty_from = math.inf if monitor else -math.inf
        self._stretch: Stretch | None = None
        self._last_standing: Evidence | None = None
        self._next_glance = -math.inf
        self._verdict: tuple[tuple[float, int], Verdict] | None = None
        self.bands: Bands = []

    def afresh(self, plan: Plan | None, states: np.ndarray | None) -> CheckupJudge:
        """Distances do not depend on where the robot starts."""
        return CheckupJudge(self._problem, self._monitor)

    def prepare(self) -> None:
        """There is nothing to compile."""

    def begin(
        self, log: CommandLog, time: float, moving: Float[np.ndarray, "2 inputs"] | None, _: float
    ) -> None:
        problem, chain = self._problem, self._chain
        start = table(problem.states[name] for name in chain.responses)
        if moving is not None:
            goals = targets(problem, chain, moving[..., None])[..., 0]
            start = np.array([np.minimum(start[0], goals[0]), np.maximum(start[1], goals[1])])
        self._stretch = Stretch(problem, chain, log, time - problem.timing.jitter, start)

    def command(self, time: float, inputs: list[float]) -> None:
        assert self._stretch is not None
        self._stretch.command(time, inputs)

    @property
    def needs_commands_from(self) -> float:
        return self._stretch.begins if self._stretch else -math.inf

    @property
    def notes(self) -> list[str]:
        if not (seconds := self._stretch.unshown_seconds if self._stretch else 0.0):
            return []
        return [
            f"for {seconds:.2g} s the commands went beyond the file's envelope, and what the robot "
            "did then was held against no mode"
        ]

    def measure(
        self, times: Float[np.ndarray, " k"], readings: Float[np.ndarray, "k outputs"]
    ) -> list[Rejection]:
        """It only keeps them, until a verdict is asked for or the stretch is full."""
        stretch = self._stretch
        assert stretch is not None
        for time, reading in zip(times.tolist(), readings.tolist(), strict=True):
            stretch.measure(time, reading)
            if stretch.latest > stretch.begins + self._length:
                self._suspects = widened(self._problem, self._judged(self._suspects, _PASSES))
                self._glanced = dict(self._suspects)
                stretch.forget_before(stretch.latest - _OVERLAP)
        readings[:, sorted(stretch.lost_outputs)] = np.nan  # so that no plan's box judges them
        return []

    def reject(self, rejections: list[Rejection]) -> None:
        """Puts out whole modes, by a plan's boxes. A calibration fits `wander` to distances, and
        has not tried it on positions. So with it the boxes convict nobody: a robot that has left
        them all is only judged at once."""
        if not self._problem.wander.any():
            for found in rejections:
                for mild in (False, True):
                    self._out.setdefault(Suspect(found.mode, mild), found)
        elif self._within_boxes:
            self._within_boxes -= {found.mode for found in rejections}
            if not self._within_boxes:
                self._glanced |= self._judged(self._glanced, _PASSES)

    def progress(self) -> Verdict:
        """Now and then, it glances at health, or once that is out at a few of the others."""
        if self._stretch is not None and self._stretch.latest >= self._next_glance:
            self._next_glance = self._stretch.latest + _GLANCE_INTERVAL
            queue = [HEALTH] if HEALTH not in self._out else list(self._standing(self._glanced))
            chosen = {each: self._glanced.pop(each) for each in queue[:_SUSPECTS_AT_A_GLANCE]}
            self._glanced |= chosen | self._judged(chosen, 1)
        return self._verdict_on(self._standing(self._glanced), {})

    def verdict(self, promises: list[Promise]) -> Verdict:
        key = self._stretch.latest if self._stretch else -math.inf, len(self._out)
        if self._verdict is None or self._verdict[0] != key:
            left = self._judged(self._suspects, _PASSES)
            undecided = len(self._verdict_on(left, {}).consistent) > 1
            if undecided and promises and (evidence := self._evidence()):
                self._out = broken(evidence, promises[0]) | self._out
            left = self._standing(left)
            verdict = self._verdict_on(left, {} if left else self._nearest())
            self._verdict = (key[0], len(self._out)), verdict
        return self._verdict[1]

    def known(
        self, modes: Sequence[str], time: float | None
    ) -> Float[np.ndarray, "modes 2 unknowns"]:
        """It follows no state, so all it can say is that they are somewhere."""
        problem, anywhere = self._problem, table([(-np.inf, np.inf)] * len(self._problem.states))
        return np.array(
            [np.hstack([anywhere, whole_family(problem, problem.mode(m))]) for m in modes]
        )

    def _standing(self, suspects: Suspects) -> Suspects:
        return {each: box for each, box in suspects.items() if each not in self._out}

    def _evidence(self, since: float = -math.inf) -> Evidence | None:
        return self._stretch.evidence(since) if self._stretch else None

    def _judged(self, suspects: Suspects, passes: int) -> Suspects:
        """Those that fit the stretch so far, narrowed. The others are put out."""
        left, evidence = self._standing(suspects), None
        if HEALTH in left and (evidence := self._evidence()):
            self._judge_health(evidence, left[HEALTH])
        faults = {each: box for each, box in left.items() if each != HEALTH}
        if faults and self._faulty_from < math.inf:
            if self._monitor or evidence is None:
                evidence = self._evidence(self._faulty_from)
            if evidence is not None:
                self._last_standing = evidence
                fitting, out = narrowed(evidence, faults, passes)
                left |= fitting
                for suspect, why in out.items():
                    self._out[suspect] = as_rejection(self._problem, suspect.mode, why)
        return self._standing(left)

    def _judge_health(self, evidence: Evidence, box: np.ndarray) -> None:
        lanes = Lanes.of(self._problem, [(self._problem.modes[NOMINAL], box)])
        if isinstance(found := evidence.narrow(lanes)[0], Contradiction):
            found, time = evidence.earliest(lanes, found)
            self._out[HEALTH] = as_rejection(self._problem, NOMINAL, found)
            self._faulty_from = min(self._faulty_from, time + 2 * self._problem.timing.jitter)

    def _nearest(self) -> Sizes:
        """What fits first as all errors are allowed to grow."""
        evidence = self._last_standing if self._monitor else self._last_standing or self._evidence()
        if evidence is None:
            return {}
        suspects, tight, loose, fitting = all_suspects(self._problem), 1.0, _LOOSEST, Suspects()
        for _ in range(_LOOSENESS_STEPS):
            middle = math.sqrt(tight * loose)
            if left := narrowed(evidence, fitting or suspects, _PASSES, middle)[0]:
                loose, fitting = middle, left
            else:
                tight = middle
        modes = [NOMINAL] if HEALTH in fitting else dict.fromkeys(each.mode for each in fitting)
        return sizes_of(self._problem, fitting, modes)

    def _verdict_on(self, left: Suspects, nearest: Sizes) -> Verdict:
        problem, healthy = self._problem, HEALTH in left
        counted = {each.mode for each in left if not (healthy and each.mild)}
        consistent = tuple(name for name in problem.modes if name in counted)
        reasons = {each.mode: why for each, why in self._out.items() if not (healthy and each.mild)}
        rejections = (why for mode, why in reasons.items() if mode not in counted)
        sizes = sizes_of(problem, left, (mode for mode in consistent if mode != NOMINAL))
        others = [name for name in problem.modes if name not in counted and healthy]
        return Verdict(
            consistent,
            tuple(sorted(rejections, key=lambda why: why.time)),
            lambda: sizes,
            sizes_of(problem, left, others),
            nearest,
            tuple(problem.unseen),
        )
