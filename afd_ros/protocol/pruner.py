"""The pruner's machine takes the start's pose, judges the test and gives the verdict.

    IDLE ──the planner prepares──> ANCHORED ──plan──> JUDGING ──the bridge ends──> CONCLUDING
     ^                                                                                 │
     └─────────────────────────────────── the verdict ─────────────────────────────────┘

An abort leads from any phase to IDLE. A diagnosis needs the bridge's word that it finished.
"""

import math
from collections import Counter, deque
from dataclasses import replace
from enum import Enum, auto

from afd_ros.diagnosis.pruner import Pruner
from afd_ros.engines.select import engine_for
from afd_ros.hardware.lidar.tracking import Sighting
from afd_ros.hardware.plan_player import Abort
from afd_ros.problem.errors import InputError, counted
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import NOMINAL
from afd_ros.problem.plan import Belief
from afd_ros.problem.plan_file import plan_from_json
from afd_ros.problem.run_record import NO_PAUSE
from afd_ros.problem.verdict import Verdict
from afd_ros.protocol.confinement import Confinement
from afd_ros.protocol.guard import Guard
from afd_ros.protocol.leg_guard import LegGuard
from afd_ros.protocol.live_judging import LiveJudging
from afd_ros.protocol.messages import (
    TESTING,
    Applied,
    Forecast,
    Interrupt,
    Measurement,
    Offer,
    Report,
    State,
    Status,
    Tick,
)
from afd_ros.protocol.pruner_events import (
    Conclude,
    Concluded,
    LegsSeen,
    Obeyed,
    OutputsSeen,
    PoseSeen,
    Review,
    Reviewed,
    ScanSeen,
)
from afd_ros.protocol.pruner_settings import PrunerSettings
from afd_ros.protocol.sensor_frames import SensorFrames
from afd_ros.protocol.state_machine import HANDSHAKE, Machine

_STRAGGLERS = 0.5  # seconds that the verdict waits for a test's last measurements
_JUDGING_INTERVAL = 0.15  # seconds
_FEW_READINGS = 8  # of a slow sensor: two for each segment of a check-up
_COMMAND_TRANSIT = 50_000_000  # nanoseconds by which the final command topic may trail


class Phase(Enum):
    IDLE = auto()
    ANCHORED = auto()
    JUDGING = auto()
    CONCLUDING = auto()


class PrunerMachine(Machine):
    def __init__(self, pruner: Pruner, instance: str, settings: PrunerSettings) -> None:
        problem = pruner.problem
        super().__init__("pruner", problem, instance)
        self.phase, self._pruner, self._settings = Phase.IDLE, pruner, settings
        self._planner, self._bridge = self._peers["planner"], self._peers["bridge"]
        self._host_has_pruner = False  # for `Conclude` or `Review`
        guarded = problem.robot.lidars and problem.safety.position and settings.reads_scans
        self._guard = Guard(problem) if guarded else None
        self.legs = LegGuard()
        all_drift = self._guard is not None and self._guard.watches_the_start
        self._sensors = SensorFrames(problem, settings.reads_poses, all_drift)
        self._forget_the_test()

    def _forget_the_test(self) -> None:
        self._judging = LiveJudging(self._pruner)
        self._confinement = Confinement(self.problem) if self._settings.confined else None
        self._reports = self._commanded = 0
        self._held_back: list[Obeyed] = []  # while the host has the pruner
        self._review_time: float | None = None  # of a round that was cut short
        self._unplaced = deque[Obeyed](maxlen=50)
        self._bridge_due = math.inf  # from then on, the bridge must be in this test
        self._over_at, self._next_judgement = math.inf, -math.inf
        self._shown: tuple[str, ...] | None = None
        self._slow_readings = Counter[str]()

    @property
    def relays_feedback(self) -> bool:
        """Says whether a feedback law waits on its measurements, which must then come promptly."""
        return self.phase is Phase.JUDGING and self._judging.plans[-1].feedback is not None

    def _on(self, event: object) -> None:
        judging = self.phase is Phase.JUDGING
        match event:
            case ScanSeen(stamp, sighting) if self._guard:
                self._on_scan(self._guard, stamp, sighting)
            case LegsSeen(stamp, samples):
                self.legs.see(self._now.steady, samples.later_by(stamp / 1e9))
                if self._may_move:
                    self.legs.check(self._now.steady)
                    self._judging.measure_legs(stamp, samples)
            case PoseSeen(sensor, stamp, pose) if sensor in self._sensors.slow:
                self._on_slow_pose(sensor, stamp, pose)
            case OutputsSeen(stamp, outputs) if sensor := self._sensors.slow_source(outputs):
                self._pass_on_slow(sensor, stamp, outputs)
            case PoseSeen(sensor, stamp, pose):
                self._on_pose(sensor, stamp, pose)
            case OutputsSeen(stamp, outputs):
                self._sensors.note_outputs(stamp, outputs)
                self._pass_on(stamp, outputs)
            case Applied() if judging and event.test == self.status.test:
                self._on_applied(event)
            case Tick():
                self._on_tick(event)
            case Status(role="planner"):
                self._follow_the_planner()
            case Obeyed() if judging and self._settings.reads_final:
                self._on_obeyed(event)
            case Offer() if self._open and event.test == self.status.test and event.bridge:
                self._on_offer(event)
            case Concluded():
                self._on_concluded(event.result)
            case Reviewed():
                self._on_reviewed(event.result)
            case Interrupt():
                raise event.abort

    @property
    def _open(self) -> bool:
        """Says whether the test still takes plans and measurements."""
        return self.phase is Phase.ANCHORED or self.phase is Phase.JUDGING

    def _not_ready(self) -> str:
        if self._host_has_pruner and self.phase is Phase.IDLE:
            return "it is still judging the last test."
        if self._guard and self.phase is Phase.IDLE and not self._host_not_ready:
            return self._guard.not_ready(self._now.steady)
        return self._host_not_ready

    # Joining a test

    def _follow_the_planner(self) -> None:
        planner = self._planner.status
        if planner.test == self.status.test:
            if planner.state == State.IDLE and self.phase is Phase.ANCHORED:  # a dry run
                self.phase = Phase.IDLE
                self._announce(state=State.IDLE, free_space=None)
        elif planner.state == State.PREPARING and not self._planner.unheard(self._now):
            self._abort(Abort("planner_lost", "the planner began another test."))
            if not self._not_ready():
                self._anchor(planner.test)

    def _anchor(self, test: str) -> None:
        if (origin := self._sensors.anchor()) is None:
            return
        self._forget_the_test()
        self.phase = Phase.ANCHORED
        self.legs.begin(self._now.steady)
        self.status = self.status._replace(
            origin=origin, free_space=self._guard.begin() if self._guard else None
        )
        self._announce(test=test, state=State.PREPARING, reason="", detail="", plans=0)

    def _on_offer(self, offer: Offer) -> None:
        try:
            plan = plan_from_json(offer.text, self.problem, "the plan")
            if plan.round != len(self._judging.plans) or self._host_has_pruner:
                raise InputError("the plan does not follow the last.")
            if self._guard and plan.free_space != self._guard.free_space:
                raise InputError("the plan was not made for the free space that the lidar saw.")
            self._judging.add_plan(plan)
        except InputError as error:
            raise Abort("plan_refused", str(error)) from None
        for guard in (self._guard, self.legs) if not plan.round else ():
            if guard:
                guard.check_start()
        if not plan.round and abs(turn := self._sensors.turned()) > self._settings.yaw_tolerance:
            advice = "Turn it, or set robot.start to measured."
            raise Abort("wrong_start", f"the robot is {turn:+.2f} rad off its start. {advice}")
        self.phase = Phase.JUDGING
        self._bridge_due = min(self._bridge_due, self._now.steady + HANDSHAKE)
        self._keep_watch(self._now.stamp)  # before the bridge hears that it may set off
        self._announce(state=State.RUNNING, plans=len(self._judging.plans), free_space=None)

    # Commands and measurements

    def _pass_on(self, stamp: int, outputs: list[float]) -> None:
        if self._open and self._judging.measure(stamp, outputs):
            self._do(Measurement(self.status.test, stamp, outputs))

    def _on_pose(self, sensor: str, stamp: int, pose: Pose) -> None:
        outputs = self._sensors.fast_outputs(sensor, stamp, pose, self.phase is Phase.ANCHORED)
        if self._open and self._guard and sensor == self._guard.guide:
            self._guard.follow(stamp / 1e9, self._sensors.from_the_start(sensor, pose))
        locates = not self._guard and sensor == next(iter(self._sensors.latest))
        if self._confinement and self._may_move and locates:
            here = self._sensors.from_the_start(sensor, pose)
            self._confinement.follow(stamp / 1e9, here, self._judging.plans[-1])
        self._pass_on(stamp, outputs)

    def _on_scan(self, guard: Guard, stamp: int, sighting: Sighting) -> None:
        guard.see(self._now, stamp, sighting)
        self._keep_watch(stamp)
        if self._confinement and self._may_move:
            self._confinement.follow(stamp / 1e9, guard.pose, self._judging.plans[-1])
        if sighting.measured and guard.sensor in self._sensors.slow:
            self._on_slow_pose(guard.sensor, stamp, sighting.pose)

    def _keep_watch(self, stamp: int) -> None:
        """Aborts if the legs or the lidar have failed, or something is in the robot's way."""
        if self._may_move:
            self.legs.check(self._now.steady)
        if self._guard and self._may_move:
            self._guard.check_lidar(self._now.steady)
            for plan, elapsed in self._judging.ahead(stamp):
                self._guard.check_tube(plan, elapsed)

    @property
    def _may_move(self) -> bool:
        over = self._bridge.status.test, self._bridge.status.state
        return self.phase is Phase.JUDGING and over != (self.status.test, State.FINISHED)

    def _on_slow_pose(self, sensor: str, stamp: int, pose: Pose) -> None:
        if self._open:
            self._pass_on_slow(sensor, stamp, self._sensors.slow_outputs(sensor, pose))

    def _pass_on_slow(self, sensor: str, stamp: int, outputs: list[float]) -> None:
        self._sensors.slow[sensor] = stamp
        if self._open and self._judging.measure(stamp, outputs, slow=True):
            self._slow_readings[sensor] += 1
            self._do(Measurement(self.status.test, stamp, outputs))

    def _on_applied(self, applied: Applied) -> None:
        # Judged against commands with a hole in them, the true mode could be rejected.
        if applied.number != self._reports:
            raise Abort("bad_commands", "some of the bridge's reports of its commands were lost.")
        self._reports, self._commanded = self._reports + 1, applied.stamp
        if not self._settings.reads_final:
            self._command(applied.stamp, applied.inputs)
        elif self._judging.start is None:
            # The robot rests until a command has come through, which may be before this report.
            self._command(applied.stamp, self.problem.rest_input.tolist())
            for obeyed in self._unplaced:
                self._on_obeyed(obeyed)

    def _on_obeyed(self, obeyed: Obeyed) -> None:
        if self._judging.start is None:
            self._unplaced.append(obeyed)
        elif obeyed.stamp >= self._judging.start:
            self._command(*obeyed)

    def _command(self, stamp: int, inputs: list[float]) -> None:
        if self._host_has_pruner:
            self._held_back.append(Obeyed(stamp, inputs))
            return
        try:
            self._judging.command(stamp, inputs)
        except InputError as error:
            raise Abort("bad_commands", str(error)) from None
        if self._settings.reads_final:
            self._do(Obeyed(stamp, inputs))

    # Judging

    def _on_tick(self, tick: Tick) -> None:
        if self.phase is Phase.IDLE:
            self._follow_the_planner()  # it may have been waiting for poses
            return
        test = self.status.test
        if tick.jump:
            raise Abort("clock_jump", f"the clock jumped by {tick.jump:+.2f} s.")
        self._planner.check(test, self._now)
        if self.phase is Phase.CONCLUDING:
            return
        if self._bridge.status.test == test or self._now.steady > self._bridge_due:
            self._bridge_due = -math.inf
            self._bridge.check(test, self._now)
        if tick.fault:
            raise tick.fault
        if self._may_move:
            self.legs.check(self._now.steady)
        if self._guard and self._may_move:
            self._guard.check_lidar(self._now.steady)
        if self.phase is Phase.JUDGING and not self._host_has_pruner:
            self._judge()

    def _judge(self) -> None:
        now, commanded, bridge = self._now, self._commanded, self._bridge.status
        if self._settings.reads_final:
            commanded = min(commanded, now.stamp - _COMMAND_TRANSIT)
        known = min(commanded, *self._sensors.latest.values())
        if bridge.test == self.status.test and bridge.state == State.FINISHED:
            self._over_at = min(self._over_at, now.steady)
            waited, slowest = (
                now.steady - self._over_at,
                min(self._sensors.slow.values(), default=math.inf),
            )
            if (known >= bridge.end or waited > _STRAGGLERS) and (
                slowest >= bridge.end or waited >= self._settings.slow_lateness
            ):
                self._conclude(min(commanded, bridge.end))
                return
        if self._judging.start is None:
            return
        if now.steady >= self._next_judgement or self._judging.forecast_is_due(known):
            self._next_judgement = now.steady + _JUDGING_INTERVAL
            self._show_progress(known)

    def _show_progress(self, until: int) -> None:
        test, judging = self.status.test, self._judging
        verdict = judging.judge(until)
        if verdict.consistent != self._shown:
            self._shown = verdict.consistent
            self._do(Report(test, TESTING, verdict.consistent, verdict=verdict))
        if not (verdict.consistent or judging.cut_short) or not judging.forecast_is_due(until):
            return
        if self._confinement and not self._confinement.at_rest:
            return
        time = judging.take_forecast_time()
        if self._confinement:
            self._forecast(self._confinement.belief())
        elif engine_for(self.problem).follow_up and self.problem.modes.keys() != {NOMINAL}:
            self._host_has_pruner, self._review_time = True, time if judging.cut_short else None
            self._do(Review(self._pruner, time))
        else:
            self._forecast(self._pruner.forecast(time))

    def _on_reviewed(self, belief: Belief | Abort) -> None:
        self._host_has_pruner = False
        if self.phase is not Phase.JUDGING:
            return
        if isinstance(belief, Abort):
            raise belief
        held_back, self._held_back = self._held_back, []
        for command in held_back:
            self._command(*command)
        self._forecast(replace(belief, time=self._review_time))

    def _forecast(self, belief: Belief) -> None:
        free_space = self._guard.look() if self._guard else None
        self._do(Forecast(self.status.test, len(self._judging.plans) - 1, belief, free_space))

    def _conclude(self, until: int) -> None:
        if self._judging.start is None:
            raise Abort("bad_commands", "none of the bridge's reports of its commands arrived.")
        self._judging.judge(until)
        if not self._pruner.measurements:
            raise Abort(
                "stale_measurements", "no measurement falls within the test. Check the stamps."
            )
        self.phase, self._host_has_pruner = Phase.CONCLUDING, True
        self._do(Conclude(self._pruner, self._judging.legs))

    def _on_concluded(self, verdict: Verdict | Abort) -> None:
        self._host_has_pruner = False
        if self.phase is not Phase.CONCLUDING:
            return
        if isinstance(verdict, Abort):
            raise verdict
        test = self.status.test
        self._planner.check(test, self._now)
        why = self._why_ambiguous() if len(verdict.consistent) > 1 else ""
        report = Report(test, verdict.status, verdict.consistent, detail=why, verdict=verdict)
        self._end(report, State.FINISHED)

    def _why_ambiguous(self) -> str:
        if self._guard and self._guard.missed_distance and self._guard.sensor in self._sensors.slow:
            return "the lidar could not see how far the robot went, as in a bare corridor"
        for sensor in self._sensors.slow:
            if (count := self._slow_readings[sensor]) < _FEW_READINGS:
                return f"sensor {sensor} gave only {counted(count, 'reading')} during the test"
        return self._planner.status.detail or NO_PAUSE

    def _abort(self, abort: Abort) -> None:
        if self.phase is not Phase.IDLE:
            self._end(Report.of_abort(self.status.test, abort), State.ABORTED)

    def _end(self, report: Report, state: State) -> None:
        self.phase = Phase.IDLE
        self._do(report)
        self._announce(state=state, reason=report.reason, detail=report.detail, free_space=None)
