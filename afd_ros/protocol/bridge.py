"""The bridge's machine: the only code that decides to move the robot.

    IDLE ──plan──> OFFERED ──planner, pruner and a measurement agree──> DRIVING
     ^                │ refused                                          │   │ the end
     ├────────────────┘                                            abort │   v
     └───────────────────────────────────────────────────────────────────┴─ ENDING

Every way out of DRIVING sends a zero, which is then repeated for `HALT_SECONDS`.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from afd_ros.engines.select import engine_for, judges_pairs
from afd_ros.hardware.plan_player import Abort, Command, Player
from afd_ros.problem.assumptions import SENDING, TIME_CONSTANTS
from afd_ros.problem.cascade import longest_lag
from afd_ros.problem.errors import InputError
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Plan, outside
from afd_ros.problem.plan_file import plan_from_json
from afd_ros.protocol.messages import (
    ABORTED,
    EMERGENCY,
    TESTING,
    Applied,
    Interrupt,
    Measurement,
    Offer,
    Report,
    State,
    Tick,
    Warn,
)
from afd_ros.protocol.state_machine import BEAT, Machine

HALT_SECONDS = 0.3  # of repeated zeros, since one message can be lost
_LEAST_ZEROS = 3  # however long the bridge is held up meanwhile


class Phase(Enum):
    IDLE = auto()
    OFFERED = auto()  # it holds a first plan, which the others have yet to confirm
    DRIVING = auto()
    ENDING = auto()  # it has stopped, and asks whether the base was listening to the end


class BridgeSettings(NamedTuple):
    """Sets the bridge's limits.

    With `obeys_stamps`, a plant with ideal timing takes its time from the commands' stamps.
    """

    measurement_timeout: float = 0.5
    plan_timeout: float = 1.0
    dry_run: bool = False
    obeys_stamps: bool = True


@dataclass(frozen=True)
class Begin:
    """Action: tell the base's driver that a test starts."""


class Drive(NamedTuple):
    """Action: send this to the base, and answer with `Sent`."""

    command: Command
    stamp: int
    changed: bool


class Halt(NamedTuple):
    """Action: stop the base."""

    command: Command
    stamp: int


@dataclass(frozen=True)
class Confirm:
    """Action: see whether the base has obeyed, and answer with `Confirmed`."""


class Sent(NamedTuple):
    drive: Drive
    at: int


class Confirmed(NamedTuple):
    fault: Abort | None = None


class EmergencyStop(NamedTuple):
    pressed: bool


class _Offered(NamedTuple):
    test: str
    plan: Plan
    since: float


class BridgeMachine(Machine):
    def __init__(self, problem: Problem, instance: str, settings: BridgeSettings) -> None:
        super().__init__("bridge", problem, instance)
        timing = problem.timing
        self.phase, self._settings = Phase.IDLE, settings
        self._planner, self._pruner = self._peers["planner"], self._peers["pruner"]
        self._measurement_timeout = max(settings.measurement_timeout, 2 * timing.gap)
        # A ramp's delay has room for a whole late tick, of which a timely one uses little.
        self._sending = max(SENDING, problem.delay[1] - timing.delay[1])
        delay = problem.delay[1] + problem.longest_further_delay
        self._coasting = delay + timing.stop + TIME_CONSTANTS * longest_lag(problem)
        self._on_grid = timing.ideal and settings.obeys_stamps
        self._rest = Command(0.0, problem.rest_input, problem.rest_input)
        self._closed: set[str] = set()  # tests that may never start, or start again
        self._offered: _Offered | None = None  # the first plan, or while driving the next
        self._player: Player
        self._epoch = self._last_stamp = self._reports = self._zeros_owed = 0
        self._speeds = problem.rest_input.tolist()
        self._halted_at = self._ticked = -math.inf
        self._reading_test, self._reading = "", [math.nan] * len(problem.outputs)
        # By output, when it was last measured. Nothing here waits for a slow sensor.
        watched = set(range(len(problem.outputs))) - set(problem.slow_slots)
        self._heard = dict.fromkeys(sorted(watched), -math.inf)

    def halting(self, steady: float) -> bool:
        """Says whether a tick would still repeat the zero."""
        return self._zeros_owed > 0 or steady < self._halted_at + HALT_SECONDS

    def _on(self, event: object) -> None:
        match event:
            case Tick():
                self._on_tick(event)
            case Sent():
                self._on_sent(event)
            case Measurement():
                self._on_measurement(event)
            case Offer():
                self._on_offer(event)
            case Report() if self.phase is Phase.DRIVING and event.test == self.status.test:
                self._on_report(event)
            case EmergencyStop():
                self._on_emergency(event.pressed)
            case Confirmed() if self.phase is Phase.ENDING:
                self._on_confirmed(event)
            case Interrupt():
                raise event.abort

    def _not_ready(self) -> str:
        if self._settings.dry_run:
            return "it was started with dry_run, and never drives."
        if self.status.emergency_stop:
            return "the emergency stop is on. Publish false on its topic to release it."
        if self._now.steady < self._halted_at + HALT_SECONDS + self._coasting:
            return "the robot is still coming to rest."
        # DDS finds each pair of nodes in its own time, and a plan would not wait for that.
        now = self._now
        return self._host_not_ready or self._pruner.unheard(now) or self._planner.unheard(now)

    # Taking a plan

    def _on_offer(self, offer: Offer) -> None:
        if offer.bridge != self.status.instance:
            if offer.bridge:
                self._do(Warn("Refused a plan that is left over from before this bridge started."))
            return
        try:
            self._offered = _Offered(offer.test, self._checked(offer), self._now.steady)
        except Abort as abort:
            self._refuse(offer.test, abort)
            return
        if self.phase is Phase.IDLE:
            self.phase = Phase.OFFERED

    def _checked(self, offer: Offer) -> Plan:
        try:
            plan = plan_from_json(offer.text, self.problem, "the plan")
        except InputError as error:
            raise Abort("plan_refused", str(error)) from None
        if self.problem.slow_slots and (engine_for(self.problem).follows_states or not self._heard):
            raise Abort("plan_refused", "the plan counts on a sensor that has a gap of its own.")
        if abs(age := (self._now.stamp - offer.stamp) / 1e9) > self._settings.plan_timeout:
            raise Abort(
                "plan_refused", f"the plan is stale by {age:.1f} s. Check that the clocks agree."
            )
        if self.phase is Phase.DRIVING:
            last = self._player.plan
            wanted = self.status.test, last.round + 1, last.origin
            follows = (offer.test, plan.round, plan.origin) == wanted
        else:
            follows = plan.round == 0 and offer.test not in self._closed
        if not follows:
            raise Abort(
                "plan_refused", "the plan has been played already, or does not follow the last."
            )
        return plan

    def _refuse(self, test: str, abort: Abort) -> None:
        self._do(Warn(f"Refused a plan: {abort.detail}"))
        if self.phase is Phase.DRIVING and test == self.status.test:
            self._abort(abort)
        elif self.phase in (Phase.IDLE, Phase.OFFERED) and test not in self._closed:
            self._closed.add(test)
            self.phase, self._offered = Phase.IDLE, None
            self._announce(test=test, state=State.ABORTED, reason=abort.reason, detail=abort.detail)

    def _confirmed(self, offered: _Offered) -> bool:
        """Says whether the planner stands by the plan, and the pruner is ready to judge it."""
        planner, pruner = self._planner.status, self._pruner.status
        return (
            planner.test == pruner.test == offered.test
            and planner.state == State.RUNNING
            and pruner.plans == offered.plan.round + 1
        )

    def _consider(self, offered: _Offered) -> None:
        test, plan, since = offered
        if self._now.steady - since > self._settings.plan_timeout:
            raise Abort(
                "plan_refused",
                "the planner, the pruner and a measurement did not confirm the plan in time.",
            )
        reading = np.array(self._reading)
        lacking = self._reading_test != test or np.isnan(reading[list(self._heard)]).any()
        if lacking or not self._confirmed(offered):
            return
        if why := self._not_ready():
            raise Abort("emergency_stop" if self.status.emergency_stop else "not_ready", why)
        self._check_peers(test)
        fits = not outside(plan.start_boxes, reading, self.problem.wraps).any(1).all()
        if not fits or self._pruner.status.origin != plan.origin:
            raise Abort(
                "wrong_start",
                f"the plan was made for another start than {np.round(reading, 3).tolist()}. "
                "Put the robot at its start and keep it still, or set robot.start to measured.",
            )
        self._start(test, plan)

    def _start(self, test: str, plan: Plan) -> None:
        self._closed.add(test)
        self._player = Player(self.problem, plan, 0.0, on_grid=self._on_grid)
        self.phase, self._offered = Phase.DRIVING, None
        self._epoch = self._last_stamp = self._now.stamp
        self._speeds, self._reports = self.problem.rest_input.tolist(), 0
        self.status = self.status._replace(
            test=test, state=State.RUNNING, reason="", detail="", plans=1
        )
        self._do(Begin())
        self._play()  # before the heartbeat, which would use up the command's time
        self._announce()

    # Driving

    def _on_tick(self, tick: Tick) -> None:
        stall, self._ticked = self._now.steady - self._ticked, self._now.steady
        driving = self.phase is Phase.DRIVING
        if not driving and self.halting(self._now.steady):
            self._halt()
        if tick.jump:
            raise Abort("clock_jump", f"the clock jumped by {tick.jump:+.2f} s.")
        if driving:
            # After a stall of its own, every peer would wrongly seem to have fallen silent.
            if stall > self._measurement_timeout:
                raise Abort("late", f"the bridge was held up for {stall:.1f} s.")
            self._check_peers(self.status.test)
        if tick.fault:
            raise tick.fault
        if driving:
            self._drive()
        elif self._offered:
            self._consider(self._offered)

    def _check_peers(self, test: str) -> None:
        self._planner.check(test, self._now)
        self._pruner.check(test, self._now)
        oldest = min(self._heard, key=self._heard.__getitem__)
        if (age := self._now.steady - self._heard[oldest]) > self._measurement_timeout:
            # Measurements come through the pruner, so its death shows here first.
            if self._pruner.silence(self._now) > 2 * BEAT:
                raise Abort("pruner_lost", "the pruner fell silent during the test.")
            output = list(self.problem.outputs)[oldest]
            raise Abort("stale_measurements", f"{output} has not been measured for {age:.1f} s.")

    def _drive(self) -> None:
        if self._planner.status.state == State.FINISHED:
            self._finish()
            return
        if (offered := self._offered) and self._confirmed(offered):
            self._player.queue(offered.plan)
            self._offered = None
            self._play()
            self._announce(plans=offered.plan.round + 1)
        else:
            self._play()

    @property
    def _elapsed(self) -> float:
        return (self._now.stamp - self._epoch) / 1e9

    def _play(self) -> None:
        for command in self._player.tick(self._elapsed):
            self._last_stamp = self._epoch + round(command.time * 1e9)
            before, self._speeds = self._speeds, command.speeds.tolist()
            self._do(Drive(command, self._last_stamp, changed=self._speeds != before))
            self._report(command)
        if self._player.finished:
            self._finish()

    def _on_sent(self, sent: Sent) -> None:
        taken = (sent.at - sent.drive.stamp) / 1e9
        if sent.drive.changed and not self.problem.timing.ideal and taken > self._sending:
            raise Abort(
                "late",
                f"sending a command took {taken:.3f} s, more than its share of timing.delay.",
            )

    def _on_measurement(self, sample: Measurement) -> None:
        if len(sample.outputs) != len(self._reading):
            return
        if sample.test != self._reading_test:
            self._reading_test, self._reading = sample.test, [math.nan] * len(self._reading)
        for slot, value in enumerate(sample.outputs):
            if math.isfinite(value) and slot in self._heard:
                self._reading[slot], self._heard[slot] = value, self._now.steady
        if self.phase is Phase.DRIVING and sample.test == self.status.test:
            self._player.measured((sample.stamp - self._epoch) / 1e9, np.array(sample.outputs))

    def _report(self, command: Command) -> None:
        inputs = command.inputs.tolist()
        self._do(Applied(self.status.test, self._last_stamp, inputs, self._reports))
        self._reports += 1

    # Stopping

    def _on_report(self, report: Report) -> None:
        if report.status == ABORTED:
            raise Abort(report.reason, report.detail)
        if report.status != TESTING:
            self._finish()
        elif not report.consistent:  # so the robot is outside the proof
            if judges_pairs(self.problem) and self._player.cut_short(self._elapsed):
                self._offered = None
                self._play()
            else:
                self._finish()

    def _on_emergency(self, pressed: bool) -> None:
        changed = pressed != self.status.emergency_stop
        self.status = self.status._replace(emergency_stop=pressed)
        if pressed:
            self._abort(Abort(*EMERGENCY))
            # Its plan may be on its way, and a release must not let that set the robot off.
            self._closed.add(self._planner.status.test)
        if changed:
            self._announce()

    def _halt(self) -> None:
        self._zeros_owed -= 1
        self._do(Halt(self._rest, self._last_stamp if self._on_grid else self._now.stamp))

    def _stop(self) -> None:
        self._offered, self._halted_at, self._zeros_owed = None, self._now.steady, _LEAST_ZEROS
        cut_short = not self._player.finished
        if cut_short and not self._on_grid:
            self._last_stamp = max(self._last_stamp, self._now.stamp)
        self._halt()
        if cut_short:
            self._report(self._rest)

    def _finish(self) -> None:
        self.phase = Phase.ENDING
        self._stop()
        self._do(Confirm())

    def _on_confirmed(self, confirmed: Confirmed) -> None:
        if confirmed.fault:
            raise confirmed.fault
        self.phase = Phase.IDLE
        self._announce(state=State.FINISHED, end=self._last_stamp)

    def _abort(self, abort: Abort) -> None:
        if self.phase is Phase.OFFERED and self._offered:
            test = self._offered.test
            self.phase, self._offered = Phase.IDLE, None
            self._refuse(test, abort)
        elif self.phase in (Phase.DRIVING, Phase.ENDING):
            if self.phase is Phase.DRIVING:
                self._stop()
            self.phase = Phase.IDLE
            self._do(Warn(f"Stopped the robot. {abort}"))
            self._announce(state=State.ABORTED, reason=abort.reason, detail=abort.detail)
