"""The pruner's machine takes the start's pose, judges the test and gives the verdict.

    IDLE ──the planner prepares──> ANCHORED ──plan──> JUDGING ──the bridge ends──> CONCLUDING
     ^                                                                                 │
     └─────────────────────────────────── the verdict ─────────────────────────────────┘

An abort leads from any phase to IDLE. A diagnosis needs the bridge's word that it finished.
"""

import math
from collections import Counter, deque
from enum import Enum, auto
from typing import NamedTuple

from afd_ros.diagnosis.pruner import Pruner
from afd_ros.hardware.plan_player import Abort
from afd_ros.hardware.poses import StartFrame, typical_pose
from afd_ros.problem.errors import InputError, counted
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan_file import plan_from_json
from afd_ros.problem.run_record import NO_PAUSE
from afd_ros.problem.verdict import Verdict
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


class PrunerSettings(NamedTuple):
    """Holds the pruner's settings.

    With `reads_final`, it judges by the `Obeyed` events, and not by what the bridge sent. Without
    `reads_poses`, it is given outputs even if the problem names sensors. The verdict waits
    `slow_lateness` seconds for a slow sensor's last readings.
    """

    yaw_tolerance: float = 0.1
    reads_final: bool = False
    reads_poses: bool = True
    slow_lateness: float = 0.0


class PoseSeen(NamedTuple):
    """This event gives the base's pose in one sensor's frame."""

    sensor: str
    stamp: int
    pose: Pose


class OutputsSeen(NamedTuple):
    """This event gives outputs as they are, with NaN for those not measured."""

    stamp: int
    outputs: list[float]


class Obeyed(NamedTuple):
    """As an event, a command reached the base, from whomever.

    As an action, it counts for this test.
    """

    stamp: int
    inputs: list[float]


class Conclude(NamedTuple):
    """This action has the host call `pruner.verdict()`, and answer with `Concluded`.

    That may take seconds.

    The machine does not touch `pruner` until then, even if the test is aborted.
    """

    pruner: Pruner


class Concluded(NamedTuple):
    result: Verdict | Abort


class PrunerMachine(Machine):
    def __init__(self, pruner: Pruner, instance: str, settings: PrunerSettings) -> None:
        problem = pruner.problem
        super().__init__("pruner", problem, instance)
        self.phase, self._pruner, self._settings = Phase.IDLE, pruner, settings
        self._planner, self._bridge = self._peers["planner"], self._peers["bridge"]
        self._host_has_pruner = False  # whether the host has the pruner, for `Conclude`
        self._frame = StartFrame.known(problem)
        sensors = problem.robot.sensors if settings.reads_poses else {}
        # A slow sensor may be silent at rest, so no test waits for one, or starts from its pose.
        self._slow = {name: 0 for name, sensor in sensors.items() if sensor.gap}  # newest stamps
        fast = [name for name in sensors if name not in self._slow]
        posed = (name for name in fast if sensors[name].gives_pose)
        self._poses = {name: deque[Pose](maxlen=2 * problem.outliers + 1) for name in posed}
        self._gyros = {name for name, sensor in sensors.items() if sensor.type == "imu"}
        self._sensor_of = {o: name for name, s in sensors.items() for o in s.outputs.values()}
        self._latest = dict.fromkeys(fast or ["outputs"], 0)  # each one's newest stamp
        self._forget_the_test()

    def _forget_the_test(self) -> None:
        self._judging = LiveJudging(self._pruner)
        self._reports = self._commanded = 0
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
            case PoseSeen(sensor, stamp, pose) if sensor in self._slow:
                self._on_slow_pose(sensor, stamp, pose)
            case OutputsSeen(stamp, outputs) if sensor := self._slow_source(outputs):
                self._pass_on_slow(sensor, stamp, outputs)
            case PoseSeen(sensor, stamp, pose):
                self._poses[sensor].append(pose)
                self._latest[sensor] = stamp
                if sensor in self._gyros and self.phase is Phase.ANCHORED:
                    # Its bias goes on adding up for as long as the planning takes.
                    self._frame.anchors = {**self._frame.anchors, sensor: pose}
                self._pass_on(stamp, self._frame.outputs(sensor, pose))
            case OutputsSeen(stamp, outputs):
                for name, value in zip(self.problem.outputs, outputs, strict=True):
                    sensor = self._sensor_of.get(name, "outputs")
                    if sensor in self._latest and not (self._sensor_of and math.isnan(value)):
                        self._latest[sensor] = stamp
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
            case Interrupt():
                raise event.abort

    @property
    def _open(self) -> bool:
        """Says whether the test still takes plans and measurements."""
        return self.phase is Phase.ANCHORED or self.phase is Phase.JUDGING

    def _not_ready(self) -> str:
        if self._host_has_pruner and self.phase is Phase.IDLE:
            return "it is still judging the last test."
        return self._host_not_ready

    # Joining a test

    def _follow_the_planner(self) -> None:
        planner = self._planner.status
        if planner.test == self.status.test:
            if planner.state == State.IDLE and self.phase is Phase.ANCHORED:  # a dry run
                self.phase = Phase.IDLE
                self._announce(state=State.IDLE)
        elif planner.state == State.PREPARING and not self._planner.unheard(self._now):
            self._abort(Abort("planner_lost", "the planner began another test."))
            if not self._not_ready():
                self._anchor(planner.test)

    def _anchor(self, test: str) -> None:
        if (self._poses or self._slow) and self.problem.robot.start is None:
            if any(len(seen) != seen.maxlen for seen in self._poses.values()):
                return
            anchors = {name: typical_pose(list(seen)) for name, seen in self._poses.items()}
            self._frame = StartFrame(self.problem, anchors)
        self._forget_the_test()
        self.phase, origin = Phase.ANCHORED, self._frame.origin
        self._announce(
            test=test, state=State.PREPARING, reason="", detail="", plans=0, origin=origin
        )

    def _on_offer(self, offer: Offer) -> None:
        try:
            plan = plan_from_json(offer.text, self.problem, "the plan")
            if plan.round != len(self._judging.plans):
                raise InputError("the plan does not follow the last.")
            self._judging.add_plan(plan)
        except InputError as error:
            raise Abort("plan_refused", str(error)) from None
        if not plan.round and abs(turn := self._turned()) > self._settings.yaw_tolerance:
            advice = "Turn it, or set robot.start to measured."
            raise Abort("wrong_start", f"the robot is {turn:+.2f} rad off its start. {advice}")
        self.phase = Phase.JUDGING
        self._bridge_due = min(self._bridge_due, self._now.steady + HANDSHAKE)
        self._announce(state=State.RUNNING, plans=len(self._judging.plans))

    def _turned(self) -> float:
        """Returns how far the heading is from the start's.

        The bridge sees it only if it is an output.
        """
        seen = next(iter(self._poses.values()), None)
        return self._frame.origin.relative(typical_pose(list(seen))).yaw if seen else 0.0

    # Commands and measurements

    def _pass_on(self, stamp: int, outputs: list[float]) -> None:
        if self._open and self._judging.measure(stamp, outputs):
            self._do(Measurement(self.status.test, stamp, outputs))

    def _slow_source(self, outputs: list[float]) -> str:
        """Returns the slow sensor that all these outputs are from, or ""."""
        named = zip(self.problem.outputs, outputs, strict=True)
        sources = {self._sensor_of.get(name, "") for name, y in named if not math.isnan(y)}
        return min(sources) if len(sources) == 1 and sources <= self._slow.keys() else ""

    def _on_slow_pose(self, sensor: str, stamp: int, pose: Pose) -> None:
        """Passes on a slow sensor's pose.

        Only its changes are judged. Its first pose is put where a fast sensor has the robot.
        """
        if not self._open:
            return
        if sensor not in (anchors := self._frame.anchors):
            guide = next(iter(self._poses), None)
            here = anchors[guide].relative(self._poses[guide][-1]) if guide else Pose()
            self._frame.anchors = {**anchors, sensor: pose.compose(here.relative(Pose()))}
        self._pass_on_slow(sensor, stamp, self._frame.outputs(sensor, pose))

    def _pass_on_slow(self, sensor: str, stamp: int, outputs: list[float]) -> None:
        self._slow[sensor] = stamp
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
        if self.phase is Phase.JUDGING:
            self._judge()

    def _judge(self) -> None:
        now, commanded, bridge = self._now, self._commanded, self._bridge.status
        if self._settings.reads_final:
            commanded = min(commanded, now.stamp - _COMMAND_TRANSIT)
        known = min(commanded, *self._latest.values())
        if bridge.test == self.status.test and bridge.state == State.FINISHED:
            self._over_at = min(self._over_at, now.steady)
            waited, slowest = now.steady - self._over_at, min(self._slow.values(), default=math.inf)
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
        if verdict.consistent and judging.forecast_is_due(until):
            self._do(Forecast(test, len(judging.plans) - 1, judging.forecast()))

    def _conclude(self, until: int) -> None:
        if self._judging.start is None:
            raise Abort("bad_commands", "none of the bridge's reports of its commands arrived.")
        self._judging.judge(until)
        if not self._pruner.measurements:
            raise Abort(
                "stale_measurements", "no measurement falls within the test. Check the stamps."
            )
        self.phase, self._host_has_pruner = Phase.CONCLUDING, True
        self._do(Conclude(self._pruner))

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
        for sensor in self._slow:
            if (count := self._slow_readings[sensor]) < _FEW_READINGS:
                return f"sensor {sensor} gave only {counted(count, 'reading')} during the test"
        return self._planner.status.detail or NO_PAUSE

    def _abort(self, abort: Abort) -> None:
        if self.phase is not Phase.IDLE:
            self._end(Report.of_abort(self.status.test, abort), State.ABORTED)

    def _end(self, report: Report, state: State) -> None:
        self.phase = Phase.IDLE
        self._do(report)
        self._announce(state=state, reason=report.reason, detail=report.detail)
