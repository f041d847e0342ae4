"""Records one routine as a robot's own topics, whatever drove it."""

import contextlib
from collections import deque
from pathlib import Path
from typing import Any

from geometry_msgs.msg import Twist
from rclpy.serialization import serialize_message
from std_msgs.msg import String

from afd_ros import msg
from afd_ros.hardware.low_state import LEGS_TOPIC
from afd_ros.hardware.twist import TwistMap
from afd_ros.nodes.plumbing import topics
from afd_ros.nodes.plumbing.messages import POSE_CLASSES, applied_as_twist, static_class
from afd_ros.nodes.plumbing.problem_node import ANY_PUBLISHER, KEPT, RELIABLE, ProblemNode
from afd_ros.problem.errors import InputError
from afd_ros.problem.namespaces import MARKER_TOPIC
from afd_ros.problem.wiring import MESSAGES, POSE_MESSAGES
from afd_ros.recordings.bags.writer import BagWriter
from afd_ros.recordings.stream import LEFT_OUT


class BaselineBag:
    """Writes a baseline's or an inspection's bag, which begins `lead` seconds before it is opened.

    The commands are written as Twists at the very stamps that a test is judged by.

    `slam_topic` and `wheels_topic` are only recorded. The calibration decides on their use.
    """

    def __init__(
        self, node: ProblemNode, slam_topic: str, wheels_topic: str, lead: float = 0.0
    ) -> None:
        self._lead, self._recent = round(lead * 1e9), deque[tuple[str, int, bytes]]()
        self._node, self._twist = node, TwistMap(node.problem)
        self._commands = node.resolve_topic_name(topics.command_topic(node))
        self._kinds: dict[str, Any] = {self._commands: Twist}
        self._writer: BagWriter | None = None
        self.test, self.folder = "", Path()
        self._slam = slam_topic and node.resolve_topic_name(topics.checked(node, slam_topic))
        self._kinds[marker := node.resolve_topic_name(MARKER_TOPIC)] = String
        # Messages that are sent only once, and their topic
        self._static = {serialize_message(String(data=node.get_namespace())): marker}
        for sensor in topics.pose_sensors(node).values():
            self._subscribe(node.resolve_topic_name(sensor.topic), POSE_CLASSES[sensor.type])
            if static_class(sensor):
                self._keep_static(sensor.static_topic)
        self.also_record("wheels", wheels_topic)
        if node.setting("final_command_topic", ""):
            node.create_subscription(msg.Sample, "afd/observed", self._on_command, RELIABLE)
        else:
            node.create_subscription(msg.Sample, "afd/applied", self._on_command, KEPT)
        node.every(1.0, lambda: self._writer.flush() if self._writer else None)

    def also_record(self, kind: str, topic: str) -> None:
        if topic != LEFT_OUT:
            full = self._node.resolve_topic_name(topics.checked(self._node, topic))
            self._subscribe(full, POSE_CLASSES[kind])

    def record_legs(self) -> None:
        self._subscribe(self._node.resolve_topic_name(LEGS_TOPIC), msg.Legs)

    def keep_transforms(self) -> None:
        with contextlib.suppress(InputError):  # tf2_msgs is not everywhere
            for topic in {"/tf_static", self._node.resolve_topic_name("tf_static")}:
                self._keep_static(topic)

    def not_ready(self) -> str:
        """Says why it cannot record yet, or "".

        Subscribes to `slam_topic` once its type is known.
        """
        if not self._slam or self._slam in self._kinds:
            return ""
        types = {each.topic_type for each in self._node.get_publishers_info_by_topic(self._slam)}
        if not (kind := next((k for k in (*POSE_MESSAGES, "tf") if MESSAGES[k] in types), None)):
            return f"nothing publishes a pose on {self._slam}. Start it, or correct slam_topic."
        self._subscribe(self._slam, POSE_CLASSES[kind])
        if kind == "tf":
            self._keep_static(f"{self._slam}_static")
        return ""

    def _keep_static(self, topic: str) -> None:
        self._kinds[topic] = message = POSE_CLASSES["tf"]
        self._node.create_subscription(
            message, topic, lambda data: self._static.update({data: topic}), KEPT, raw=True
        )

    def open(self, folder: Path, test: str) -> None:
        self._writer, self.folder, self.test = BagWriter(folder), folder, test
        for topic, kind in self._kinds.items():
            self._writer.add_topic(topic, kind, latched=False)
        for data, topic in self._static.items():
            self._writer.write(topic, self._node.now() - self._lead, data)
        while self._recent:
            self._writer.write(*self._recent.popleft())

    def close(self) -> None:
        if (writer := self._writer) is not None:
            self._writer = None
            writer.close()

    def _subscribe(self, topic: str, kind: Any) -> None:
        def write(data: bytes, info: Any) -> None:
            arrival = self._node.sent_at(info, "received_timestamp")
            if self._writer is not None:
                self._writer.write(topic, arrival, data)
            elif self._lead:
                self._recent.append((topic, arrival, data))
                while self._recent[0][1] < arrival - self._lead:
                    self._recent.popleft()

        self._kinds[topic] = kind
        self._node.create_subscription(kind, topic, write, ANY_PUBLISHER, raw=True)

    def _on_command(self, sample: msg.Sample) -> None:
        if self._writer is not None and sample.test == self.test:
            self._writer.write(self._commands, *applied_as_twist(sample, self._twist))
