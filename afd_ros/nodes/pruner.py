"""The pruner reads the robot's sensors, judges each test and publishes the verdict."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from afd_ros import msg
from afd_ros.diagnosis.pruner import Pruner
from afd_ros.hardware.clock import ClockWatch
from afd_ros.hardware.lidar.tracking import Sighting
from afd_ros.hardware.low_state import LEGS_TOPIC, samples_of
from afd_ros.hardware.plan_player import Abort
from afd_ros.hardware.stamps import from_stamp
from afd_ros.hardware.twist import TwistMap
from afd_ros.nodes.plumbing import diagnostics, problem_node, protocol_messages, topics
from afd_ros.nodes.plumbing.history_keeper import HistoryKeeper
from afd_ros.nodes.plumbing.inbox import Inbox
from afd_ros.nodes.plumbing.machine_node import MachineNode
from afd_ros.nodes.plumbing.messages import abort_message, stamped, verdict_message
from afd_ros.nodes.plumbing.monitor import Monitor
from afd_ros.nodes.plumbing.problem_node import ANY_PUBLISHER, KEPT, LATCHED, RELIABLE
from afd_ros.nodes.plumbing.sensors import SLOW_LATENESS, make_sources
from afd_ros.nodes.plumbing.verdict_thread import VerdictThread, beside_the_node
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan import Belief
from afd_ros.protocol.leg_guard import SETTLING
from afd_ros.protocol.messages import (
    DIAGNOSES,
    TESTING,
    Forecast,
    Measurement,
    Readiness,
    Report,
    State,
    Status,
    Tick,
)
from afd_ros.protocol.pruner import Phase, PrunerMachine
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

_FEEDBACK_RELAY = 0.005  # seconds between looks at the sensors while a feedback law waits on them
_LEGS_PATIENCE = 4.0  # seconds after which a Go2 is taken to give no low-level data


class PrunerNode(MachineNode[PrunerMachine]):
    def __init__(self) -> None:
        super().__init__("pruner")
        (pruner := Pruner(self.problem)).prepare()
        final_topic = self.setting("final_command_topic", "")
        self._settings = PrunerSettings(
            self.setting("start_yaw_tolerance", PrunerSettings().yaw_tolerance),
            reads_final=bool(final_topic),
            reads_poses=not self.problem.timing.ideal,
            slow_lateness=SLOW_LATENESS,
            confined=self.setting("confined", False),
        )
        self.machine = PrunerMachine(pruner, self.instance, self._settings)
        self._inbox = Inbox(self)
        self._sizing: VerdictThread | None = None
        self._review: Future[Belief] | None = None
        self._verdict, self._test = msg.Verdict(), ""
        self._keeper, self._driven = HistoryKeeper(self), ""
        self._steps_at_start = self._monitored_steps = 0

        self._verdicts = self.create_publisher(msg.Verdict, "afd/verdict", LATCHED)
        self._measurements = self.create_publisher(msg.Sample, "afd/measurements", RELIABLE)
        self._forecasts = self.create_publisher(msg.Forecast, "afd/forecast", RELIABLE)
        self._observed = self.create_publisher(msg.Sample, "afd/observed", RELIABLE)
        watch = self.setting("watch", "off", ("off", "monitor", "whole"))
        self._monitor = None if watch == "off" else Monitor(self, onset=watch == "monitor")
        self._listener = None
        if final_topic or self._monitor:
            self._twist = TwistMap(self.problem)
            self._twist.require_speed_inputs()
            self._listener = topics.TwistListener.calling(
                self,
                topics.checked(self, final_topic or topics.command_topic(self)),
                self._on_twist,
            )
        handlers = self._on_pose, self._on_outputs, self._on_scan
        self._sources = list(make_sources(self, self._inbox, *handlers))
        self._legs_due, self._legs_in_trouble = -math.inf, False
        if self.setting("reads_legs", True):
            self.create_subscription(msg.Legs, LEGS_TOPIC, self._on_legs, ANY_PUBLISHER)
            self._legs_due = time.monotonic() + _LEGS_PATIENCE * bool(self.problem.legs)
        self.hear(msg.Plan, "afd/plan", protocol_messages.offer_of, LATCHED)
        self._inbox.subscribe(msg.Sample, "afd/applied", self._on_applied, KEPT)
        self._relay = self.every(_FEEDBACK_RELAY, self._inbox.read)
        self._relay.cancel()
        self.join()
        self._diagnose = diagnostics.report(self, self._findings)
        self._clock_watch = ClockWatch(self.now, math.inf if self.sim_time else None)
        self.every(0.1, self._tick)

    def not_ready(self) -> str:
        if self._settings.reads_final and self._listener and not self._listener.connected:
            return (
                f"nothing publishes a Twist on {self._listener.topic}. Correct final_command_topic."
            )
        if time.monotonic() < self._legs_due:
            return "it is listening for the Go2's low-level data."
        return next(filter(None, (source.not_ready() for source in self._sources)), "")

    def act(self, action: object) -> None:
        match action:
            case Measurement():
                self._measurements.publish(
                    protocol_messages.measurement_message(action, self.frame)
                )
            case Obeyed(stamp, inputs):
                self._observed.publish(stamped(msg.Sample(test=self._test, values=inputs), stamp))
            case Forecast():
                self._forecasts.publish(protocol_messages.forecast_message(action))
            case Conclude():
                self._sizing = VerdictThread(action.verdict)
            case Review():
                self._review = beside_the_node(action.pruner.review, action.time)
            case Report():
                self._publish(action)

    def publish_status(self, status: Status) -> None:
        if status.test != self._test:  # it has just taken the start's pose
            self._test, self.frame = status.test, min(self._sources, key=lambda s: s.slow).frame
            self._steps_at_start = self._clock_steps
        if not self.machine.relays_feedback:
            self._relay.cancel()
        elif self._relay.is_canceled():
            self._relay.reset()
        super().publish_status(status)

    def on_status(self, role: str, message: msg.Status) -> None:
        if role == "planner" and message.state == State.PREPARING and message.test != self._test:
            self._inbox.read()  # so that the start is taken from the newest poses
            self.feed(Readiness(self.not_ready()))
        super().on_status(role, message)

    @property
    def _clock_steps(self) -> int:
        return sum(source.clock_steps for source in self._sources)

    def _on_applied(self, sample: msg.Sample, _: Any) -> None:
        self._driven = sample.test
        self.feed(protocol_messages.applied_of(sample))

    def _on_twist(self, message: Any, info: Any) -> None:
        arrival = self.sent_at(info, "received_timestamp")
        inputs = self._twist.from_message(message)
        if not math.isfinite(sum(inputs)):
            return
        if self._monitor:
            self._monitor.command(arrival, inputs)
        self.feed(Obeyed(arrival, inputs))

    def _on_pose(self, sensor: str, stamp: int, pose: Pose) -> None:
        if self._monitor:
            self._monitor.pose(sensor, stamp, pose)
        self.feed(PoseSeen(sensor, stamp, pose))

    def _on_scan(self, sensor: str, stamp: int, sighting: Sighting) -> None:
        if self._monitor and sighting.measured and sensor in self.problem.robot.sensors:
            self._monitor.pose(sensor, stamp, sighting.pose)
        self.feed(ScanSeen(stamp, sighting))

    def _on_legs(self, message: msg.Legs) -> None:
        if samples := samples_of(message):
            self._legs_due = min(self._legs_due, time.monotonic() + SETTLING)
            self.feed(LegsSeen(from_stamp(message.header.stamp), samples))

    def _on_outputs(self, stamp: int, outputs: list[float]) -> None:
        if self._monitor:
            self._monitor.outputs(stamp, outputs)
        self.feed(OutputsSeen(stamp, outputs))

    def _tick(self) -> None:
        if jump := self._clock_watch.jump():
            for source in self._sources:
                source.reset()
            if self._monitor:
                self._monitor.restart("the clock jumped")
        self._inbox.read()
        if self._monitor:
            if (steps := self._clock_steps) > self._monitored_steps:
                self._monitor.restart("a sensor's clock was set, or its backlog cleared")
            self._monitored_steps = steps
            self._monitor.tick(testing=self.machine.phase is not Phase.IDLE)
        fault = None
        if self._clock_steps != self._steps_at_start:
            fault = Abort("clock_jump", "a sensor's clock was set during the test.")
        self.feed(Tick(jump, fault))
        # The bridge may stop for a fall first, and knows nothing of the joints.
        if bool(trouble := self.machine.legs.trouble(time.monotonic())) != self._legs_in_trouble:
            self._legs_in_trouble = bool(trouble)
            self.keep_warning("legs", trouble[:1].upper() + trouble[1:])
        if self._sizing is not None and self._sizing.done:
            sizing, self._sizing = self._sizing, None
            self._hand_back(lambda: sizing.verdict, Concluded)
        if self._review is not None and self._review.done():
            review, self._review = self._review, None
            self._hand_back(review.result, Reviewed)

    def _hand_back(self, result: Callable[[], Any], event: type[Concluded | Reviewed]) -> None:
        try:
            found = result()
        except Exception as error:
            self.feed(event(Abort("internal_error", f"the pruner failed with {error!r}.")))
            raise
        self.feed(event(found))

    def _publish(self, report: Report) -> None:
        if (verdict := report.verdict) is None:
            message = abort_message(Abort(report.reason, report.detail), report.test)
        else:
            message = verdict_message(
                verdict, report.test, report.status, report.detail, self.problem
            )
        message.robot = self._keeper.robot
        self._verdict = stamped(message, self.now(), self.frame)
        self._verdicts.publish(self._verdict)
        if verdict is not None and report.status in DIAGNOSES:
            self.get_logger().info(message.summary)
        if report.status != TESTING:
            self._diagnose()
            if self._driven == report.test:
                self._keeper.keep(message)

    def _findings(self) -> Iterator[diagnostics.Finding]:
        yield diagnostics.verdict_finding("Verdict", self._verdict, self.problem.families)
        yield from (source.finding() for source in self._sources)
        if self._monitor:
            yield self._monitor.finding()


def main() -> None:
    problem_node.run(PrunerNode)


if __name__ == "__main__":
    main()
