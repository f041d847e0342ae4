"""The recorder writes the tests and the robot's own topics as a rosbag2 MCAP."""

import time
import uuid
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist
from rclpy.qos import DurabilityPolicy
from rclpy.serialization import serialize_message
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from afd_ros import msg
from afd_ros.hardware.low_state import LEGS_TOPIC
from afd_ros.hardware.twist import TwistMap
from afd_ros.nodes.launching.humble import publishers_of
from afd_ros.nodes.plumbing import problem_node, topics
from afd_ros.nodes.plumbing.heartbeat import status_message, status_topic
from afd_ros.nodes.plumbing.messages import applied_as_twist, message_class, stamped, static_class
from afd_ros.nodes.plumbing.problem_node import ANY_PUBLISHER, KEPT, LATCHED, OUTPUT_TOPIC, RELIABLE
from afd_ros.problem.errors import InputError
from afd_ros.protocol.messages import Status
from afd_ros.protocol.state_machine import BEAT
from afd_ros.recordings.bags.writer import BagWriter

_LINGER = 0.6  # seconds, for the last messages of nodes that were told to exit with us
_OWN_TOPICS = (
    ("afd/plan", msg.Plan, LATCHED),
    ("afd/applied", msg.Sample, KEPT),
    ("afd/observed", msg.Sample, RELIABLE),
    ("afd/measurements", msg.Sample, RELIABLE),
    ("afd/verdict", msg.Verdict, LATCHED),
    ("afd/monitor", msg.Verdict, LATCHED),
    ("afd/markers", MarkerArray, LATCHED),
    ("/diagnostics", DiagnosticArray, ANY_PUBLISHER),
)


class Recorder(problem_node.ProblemNode):
    def __init__(self) -> None:
        super().__init__("recorder")
        if not (folder := self.setting("folder", "")):
            raise InputError("the parameter `folder` is empty. Name a new folder for the bag.")
        sensors = topics.sensors(self)
        go2 = self.setting("driver", "topic", ("topic", "go2")) == "go2"
        final = self.setting("final_command_topic", "")
        usual = self.problem.robot.command_topic if go2 else final or topics.command_topic(self)
        commands = topics.checked(self, usual)
        self._bag = BagWriter(Path(folder))
        self._problem_topic: str | None = self.resolve_topic_name("afd/problem")
        self._bag.add_topic(self._problem_topic, String, latched=True)
        self._own = [self._record(*topic) for topic in _OWN_TOPICS]
        typed = {self.resolve_topic_name(s.topic): s for s in sensors.values() if s.message_type}
        for topic, sensor in typed.items():
            self._record(topic, message_class(sensor.message_type), ANY_PUBLISHER)
            if kind := static_class(sensor):
                self._record(sensor.static_topic, kind, KEPT)
        if not sensors:
            self._record(OUTPUT_TOPIC, msg.Vector, ANY_PUBLISHER)
        if go2 or self.problem.legs:
            self._record(LEGS_TOPIC, msg.Legs, RELIABLE)
        if go2:
            self._record_as_twists(self.resolve_topic_name(commands))
        elif self.problem.robot.twist:
            topics.TwistListener(
                self, commands, lambda kind: self._record(commands, kind, ANY_PUBLISHER)
            )
        else:
            self._record(commands, msg.Vector, ANY_PUBLISHER)
        self._status = Status(self.role, uuid.uuid4().hex, self.problem.fingerprint)
        self._heartbeats = self.create_publisher(msg.Status, status_topic(self.role), RELIABLE)
        self.every(BEAT, self._beat)
        self.every(1.0, self._bag.flush)

    def _beat(self) -> None:
        status = self._status._replace(not_ready=self._not_ready())
        self._heartbeats.publish(stamped(status_message(status), self.now()))

    def _not_ready(self) -> str:
        unheard = [s.topic_name for s in self._own[:5] if not publishers_of(self, s)]
        return f"nothing publishes {', '.join(unheard)} yet." if unheard else ""

    def _record(self, topic: str, kind: Any, qos: Any) -> Any:
        name = self.resolve_topic_name(topic)
        self._bag.add_topic(name, kind, latched=qos.durability == DurabilityPolicy.TRANSIENT_LOCAL)

        def write(data: bytes, info: Any) -> None:
            arrival = self.sent_at(info, "received_timestamp")
            if self._problem_topic is not None:
                self._bag.write(
                    self._problem_topic, arrival, serialize_message(String(data=self.problem.text))
                )
                self._problem_topic = None
            self._bag.write(name, arrival, data)

        return self.create_subscription(kind, topic, write, qos, raw=True)

    def _record_as_twists(self, topic: str) -> None:
        """Records an SDK's commands as Twists, since a calibration needs them on a topic."""
        if self.problem.ramps:
            return
        speeds = TwistMap(self.problem)

        def write(sample: msg.Sample) -> None:
            if len(sample.values) == len(self.problem.inputs):
                self._bag.write(topic, *applied_as_twist(sample, speeds))

        self._bag.add_topic(topic, Twist, latched=False)
        self.create_subscription(msg.Sample, "afd/applied", write, KEPT)

    def wind_down(self) -> None:
        deadline = time.monotonic() + _LINGER
        try:
            while time.monotonic() < deadline:
                self.executor.spin_once(timeout_sec=0.05)
        finally:
            self._bag.close()


def main() -> None:
    problem_node.run(Recorder)


if __name__ == "__main__":
    main()
