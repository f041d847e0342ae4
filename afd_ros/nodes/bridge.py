"""The bridge plays certified plans on the robot, and stops it whatever breaks."""

import time
from collections.abc import Iterator

from std_msgs.msg import Bool

from afd_ros import msg
from afd_ros.hardware.clock import ClockWatch
from afd_ros.hardware.plan_player import TICK, Abort
from afd_ros.nodes.launching.dds import uses_shared_memory
from afd_ros.nodes.launching.humble import SubscriptionEventCallbacks
from afd_ros.nodes.plumbing import diagnostics, problem_node, protocol_messages, topics
from afd_ros.nodes.plumbing.drivers import make_driver
from afd_ros.nodes.plumbing.inbox import Inbox
from afd_ros.nodes.plumbing.machine_node import MachineNode
from afd_ros.nodes.plumbing.problem_node import ANY_PUBLISHER, KEPT, LATCHED, RELIABLE
from afd_ros.protocol.bridge import (
    Begin,
    BridgeMachine,
    BridgeSettings,
    Confirm,
    Confirmed,
    Drive,
    EmergencyStop,
    Halt,
    Phase,
    Sent,
)
from afd_ros.protocol.messages import Applied, Interrupt, Readiness, Tick

_LONGEST_SIMULATED_TICK = 0.5


class Bridge(MachineNode[BridgeMachine]):
    def __init__(self) -> None:
        super().__init__("bridge")
        usual = BridgeSettings()
        settings = BridgeSettings(
            self.setting("measurement_timeout", usual.measurement_timeout),
            self.setting("plan_timeout", usual.plan_timeout),
            self.setting("dry_run", usual.dry_run),
        )
        self.machine = BridgeMachine(self.problem, self.instance, settings)
        self._driver = make_driver(self)
        self._clock_watch = ClockWatch(self.now, _LONGEST_SIMULATED_TICK if self.sim_time else None)

        self._applied = self.create_publisher(msg.Sample, "afd/applied", KEPT)
        self.hear(msg.Plan, "afd/plan", protocol_messages.offer_of, LATCHED)
        self.hear(msg.Verdict, "afd/verdict", protocol_messages.report_of, LATCHED)
        self._inbox = Inbox(self)
        self._inbox.subscribe(msg.Sample, "afd/measurements", self._on_measurement, RELIABLE)
        # These hear any publisher, lose nothing of a reliable one, and get an old, latched stop.
        stop_topic = topics.checked(self, self.setting("emergency_stop_topic", "emergency_stop"))
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        for qos in (ANY_PUBLISHER, RELIABLE, LATCHED):
            self.create_subscription(Bool, stop_topic, self._on_stop, qos, event_callbacks=quiet)
        self.join()
        diagnostics.report(self, self._findings)
        self.every(min(TICK, self.problem.timing.lateness / 2 or TICK), self._tick)
        if uses_shared_memory():
            self.warn(
                "Fast DDS is using shared memory, in which a frozen subscriber can hold back a "
                "stop for seconds. Set it up for UDP alone: see Stopping in docs/nodes.md."
            )

    def not_ready(self) -> str:
        return self._driver.not_ready()

    def act(self, action: object) -> object | None:
        match action:
            case Drive(command, stamp):
                try:
                    self._driver.send(command, stamp)
                except Abort as refusal:
                    return Interrupt(refusal)
                return Sent(action, self.now())
            case Applied():
                self._applied.publish(protocol_messages.applied_message(action))
            case Halt(command, stamp):
                self._driver.halt(command, stamp)
            case Begin():
                self._driver.begin()
            case Confirm():
                return Confirmed(self._fault(ending=True))
        return None

    def _on_stop(self, message: Bool) -> None:
        self.feed(EmergencyStop(message.data))

    def _on_measurement(self, message: msg.Sample, _: object) -> None:
        self.feed(protocol_messages.measurement_of(message))

    def _tick(self) -> None:
        self._inbox.read()
        if self.machine.phase is Phase.OFFERED:
            self.feed(Readiness(self.not_ready()))
        fault = self._fault(ending=False) if self.machine.phase is Phase.DRIVING else None
        self.feed(Tick(self._clock_watch.jump(), fault))

    def _fault(self, ending: bool) -> Abort | None:
        try:
            self._driver.check(ending)
        except Abort as abort:
            return abort
        return None

    def _findings(self) -> Iterator[diagnostics.Finding]:
        status = self.machine.status
        values = {"state": status.state, "reason": status.reason, "not ready": status.not_ready}
        if status.emergency_stop:
            yield "Driver", diagnostics.ERROR, "Not ready", values
        elif status.not_ready:
            yield "Driver", diagnostics.WARN, "Not ready", values
        else:
            yield "Driver", diagnostics.OK, "Ready", values

    def wind_down(self) -> None:
        super().wind_down()
        while self.machine.halting(time.monotonic()):
            time.sleep(TICK)
            self.feed(Tick())
        self._driver.close()


def main() -> None:
    problem_node.run(Bridge)


if __name__ == "__main__":
    main()
