"""The planner's machine leads a test from its goal to its verdict.

    IDLE ──goal──> WAITING ──all ready──> ANCHORING ──the start's pose──> PLANNING
     ^                                                                       │ a plan
     └────────────── a verdict ────────────── DRIVING, round after round <───┘

An abort leads from any phase to IDLE, and so does a dry run's plan. Each goal gets one `End`.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from afd_ros.hardware.plan_player import Abort
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Plan, with_starts
from afd_ros.problem.plan_file import plan_to_json
from afd_ros.problem.string_enum import StrEnum
from afd_ros.protocol.messages import (
    ABORTED,
    DIAGNOSES,
    DRY_RUN,
    EMERGENCY,
    Forecast,
    Interrupt,
    Offer,
    Report,
    State,
    Status,
    Tick,
    Warn,
)
from afd_ros.protocol.rounds import Answer, Request
from afd_ros.protocol.state_machine import HANDSHAKE, Machine

_PROGRESS_INTERVAL = 0.2
_SHARE_OF_PAUSE = 0.25  # that the search for the next plan may take


class Phase(StrEnum):
    """The action's feedback shows these words."""

    IDLE = "idle"
    WAITING = "waiting"
    ANCHORING = "anchoring"
    PLANNING = "planning"
    DRIVING = "driving"


class PlannerSettings(NamedTuple):
    budget: float | None = None  # for the first plan
    ready_timeout: float = 3.0
    dry_run: bool = False


class Goal(NamedTuple):
    """This event asks for a test. `test` must never have been used before."""

    test: str
    seed: int = 0
    dry_run: bool = False


class Planned(NamedTuple):
    """This action tells the operator of a plan."""

    plan: Plan


class Progress(NamedTuple):
    """This action tells the operator how the goal stands."""

    phase: str
    round: int
    elapsed: float
    consistent: tuple[str, ...]


class End(NamedTuple):
    """This action ends the goal."""

    report: Report
    plans: tuple[Plan, ...]


@dataclass
class _Test:
    goal: Goal
    began: float
    consistent: tuple[str, ...]
    plans: list[Plan] = field(default_factory=list)
    blocker: str = "the planner was held up."  # the latest reason not to start
    judged_at: float = math.inf  # when the pruner's heartbeat first showed a verdict


class PlannerMachine(Machine):
    def __init__(self, problem: Problem, instance: str, settings: PlannerSettings) -> None:
        super().__init__("planner", problem, instance)
        self.phase, self._settings = Phase.IDLE, settings
        self._pruner, self._bridge = self._peers["pruner"], self._peers["bridge"]
        self._test: _Test
        self._phase_began = self._next_progress = -math.inf

    def _on(self, event: object) -> None:
        if isinstance(event, Goal):
            self._on_goal(event)
            return
        if self.phase is Phase.IDLE:
            return
        test, goal = self._test, self._test.goal
        match event:
            case Tick():
                self._supervise(test)
                self._show_progress(test)
            case Status(role="bridge", emergency_stop=True) if not goal.dry_run:
                # In any phase, so that releasing it never sets the robot off.
                raise Abort(*EMERGENCY)
            case Status(role="pruner") if self.phase is Phase.ANCHORING:
                self._supervise(test)
            case Answer() if event.test == goal.test:
                self._supervise(test)
                self._on_answer(test, event.result)
            case Forecast() if (event.test, event.round + 1) == (goal.test, len(test.plans)):
                self._on_forecast(test, event)
            case Report() if event.test == goal.test:
                self._on_report(test, event)
            case Interrupt():
                raise event.abort

    def _enter(self, phase: Phase) -> None:
        self.phase, self._phase_began, self._next_progress = phase, self._now.steady, -math.inf

    def _on_goal(self, goal: Goal) -> None:
        if self.phase is not Phase.IDLE:
            busy = Abort("not_ready", "a test is under way.")
            self._do(End(Report.of_abort(goal.test, busy), ()))
            return
        goal = goal._replace(dry_run=goal.dry_run or self._settings.dry_run)
        self._test = _Test(goal, self._now.steady, tuple(self.problem.modes))
        self._enter(Phase.WAITING)
        self._supervise(self._test)

    def _supervise(self, test: _Test) -> None:
        now, name, waited = self._now, test.goal.test, self._now.steady - self._phase_began
        if self.phase is Phase.WAITING:
            self._wait(test, waited)
            return
        if self._host_not_ready:
            raise Abort("planner_lost", "the planner's worker died during the test.")
        for peer, joins_in in ((self._pruner, Phase.ANCHORING), (self._bridge, Phase.DRIVING)):
            if peer.status.test == name or (self.phase is joins_in and waited > HANDSHAKE):
                peer.check(name, now)
            elif self.phase is joins_in:
                peer.check_alive(now)
        if self.phase is not Phase.ANCHORING:
            self._pruner.check(name, now)
        elif self._pruner.status.test == name:
            self._enter(Phase.PLANNING)
            start = self._pruner.status
            request = Request(name, test.goal.seed, self._settings.budget, start.origin)
            self._do(request._replace(free_space=start.free_space))
        if (self._pruner.status.test, self._pruner.status.state) == (name, State.FINISHED):
            test.judged_at = min(test.judged_at, now.steady)
        if now.steady > test.judged_at + HANDSHAKE:
            raise Abort("pruner_lost", "the pruner's verdict did not arrive.")

    def _wait(self, test: _Test, waited: float) -> None:
        if self._bridge.status.emergency_stop and not test.goal.dry_run:
            raise Abort(*EMERGENCY)
        why = self._blocker(test.goal)
        test.blocker = why or test.blocker
        # Even if all is ready by now: a goal must not set a robot off much later.
        if waited > self._settings.ready_timeout:
            raise Abort("not_ready", test.blocker)
        if not why:
            self._enter(Phase.ANCHORING)
            self._announce(
                test=test.goal.test, state=State.PREPARING, reason="", detail="", plans=0
            )

    def _blocker(self, goal: Goal) -> str:
        if self._host_not_ready:
            return f"the planner is not ready: {self._host_not_ready}"
        if (why := self._pruner.not_ready(self._now)) or goal.dry_run:
            return why
        # The start's pose must be taken from a robot at rest.
        driving = self._bridge.status.state == State.RUNNING
        return self._bridge.not_ready(self._now) or "the bridge is still driving." * driving

    def _show_progress(self, test: _Test) -> None:
        if (now := self._now.steady) > self._next_progress:
            self._next_progress = now + _PROGRESS_INTERVAL
            self._do(Progress(self.phase.value, len(test.plans), now - test.began, test.consistent))

    def _on_answer(self, test: _Test, plan: Plan | str) -> None:
        name, bridge = test.goal.test, self._bridge.status
        if isinstance(plan, str):
            if not test.plans:
                raise Abort("no_safe_plan", plan)
            self._announce(state=State.FINISHED, detail=plan)
            return
        if (bridge.test, bridge.state) == (name, State.FINISHED):  # the pause ran out first
            return
        test.plans.append(plan)
        self._do(Planned(plan))
        driver = "" if test.goal.dry_run else bridge.instance
        self._do(Offer(name, driver, plan_to_json(plan), self._now.stamp))
        if test.goal.dry_run:
            self._end(Report(name, DRY_RUN), State.IDLE)
            return
        self._announce(state=State.RUNNING, plans=len(test.plans))
        if self.phase is not Phase.DRIVING:
            self._enter(Phase.DRIVING)

    def _on_forecast(self, test: _Test, forecast: Forecast) -> None:
        goal, last = test.goal, test.plans[-1]
        elapsed = (
            forecast.belief.time or with_starts(test.plans)[-1][0] + last.duration + last.pause
        )
        budget = _SHARE_OF_PAUSE * last.pause
        request = Request(goal.test, goal.seed, budget, last.origin, last, forecast.belief, elapsed)
        self._do(request._replace(free_space=forecast.free_space))

    def _on_report(self, test: _Test, report: Report) -> None:
        if report.status == ABORTED:
            raise Abort(report.reason, report.detail)
        if report.status in DIAGNOSES:
            self._end(report, State.FINISHED)
        else:
            test.consistent = report.consistent

    def _abort(self, abort: Abort) -> None:
        if self.phase is not Phase.IDLE:
            self._do(Warn(f"Aborted. {abort}"))
            self.status = self.status._replace(reason=abort.reason, detail=abort.detail)
            self._end(Report.of_abort(self._test.goal.test, abort), State.ABORTED)

    def _end(self, report: Report, state: State) -> None:
        self.phase = Phase.IDLE
        self._announce(test=report.test, state=state, plans=len(self._test.plans))
        self._do(End(report, tuple(self._test.plans)))
