"""Records one routine as a robot's own topics, whatever drove it, and calibrates from that."""

import itertools
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from geometry_msgs.msg import Twist
from rclpy.serialization import serialize_message
from std_msgs.msg import String

from afd_ros import msg
from afd_ros.hardware.twist import TwistMap
from afd_ros.nodes.plumbing import topics
from afd_ros.nodes.plumbing.messages import POSE_CLASSES, applied_as_twist
from afd_ros.nodes.plumbing.problem_node import ANY_PUBLISHER, KEPT, RELIABLE, ProblemNode
from afd_ros.problem.errors import InputError
from afd_ros.problem.namespaces import MARKER_TOPIC
from afd_ros.problem.wiring import MESSAGES, POSE_MESSAGES
from afd_ros.recordings.bags.writer import BagWriter


class BaselineBag:
    """Writes a baseline's bag.

    The commands are written as Twists at the very stamps that a test is judged by.

    `slam_topic` is only recorded. The calibration decides what it is good for.
    """

    def __init__(self, node: ProblemNode, slam_topic: str) -> None:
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
        if node.setting("final_command_topic", ""):
            node.create_subscription(msg.Sample, "afd/observed", self._on_command, RELIABLE)
        else:
            node.create_subscription(msg.Sample, "afd/applied", self._on_command, KEPT)
        node.every(1.0, lambda: self._writer.flush() if self._writer else None)

    def not_ready(self) -> str:
        """Says why it cannot record yet, or "".

        Subscribes to `slam_topic` once its type is known.
        """
        if not self._slam or self._slam in self._kinds:
            return ""
        types = {each.topic_type for each in self._node.get_publishers_info_by_topic(self._slam)}
        if not (kind := next((k for k in (*POSE_MESSAGES, "tf") if MESSAGES[k] in types), None)):
            return f"nothing publishes a pose on {self._slam}. Start it, or correct slam_topic."
        self._subscribe(self._slam, message := POSE_CLASSES[kind])
        if kind == "tf":
            self._kinds[static := f"{self._slam}_static"] = message
            self._node.create_subscription(
                message, static, lambda data: self._static.update({data: static}), KEPT, raw=True
            )
        return ""

    def open(self, beside: Path, test: str) -> None:
        """Starts recording in a new folder, named after the file that is to be written."""
        names = (f"{beside.stem}_baseline{f'_{n}' * (n > 1)}" for n in itertools.count(1))
        self.folder = next(path for name in names if not (path := beside.parent / name).exists())
        self._writer, self.test = BagWriter(self.folder), test
        for topic, kind in self._kinds.items():
            self._writer.add_topic(topic, kind, latched=False)
        for data, topic in self._static.items():
            self._writer.write(topic, self._node.now(), data)

    def close(self) -> None:
        if (writer := self._writer) is not None:
            self._writer = None
            writer.close()

    def _subscribe(self, topic: str, kind: Any) -> None:
        def write(data: bytes, info: Any) -> None:
            if self._writer is not None:
                self._writer.write(topic, self._node.sent_at(info, "received_timestamp"), data)

        self._kinds[topic] = kind
        self._node.create_subscription(kind, topic, write, ANY_PUBLISHER, raw=True)

    def _on_command(self, sample: msg.Sample) -> None:
        if self._writer is not None and sample.test == self.test:
            self._writer.write(self._commands, *applied_as_twist(sample, self._twist))


class Calibrating:
    """Runs `afd calibrate` in a process of its own, so that the node's heartbeat goes on."""

    def __init__(self, bag: Path, options: list[str]) -> None:
        self._words = ["calibrate", str(bag), *options]
        self._scratch = tempfile.TemporaryDirectory(prefix="afd_ros_")
        self._file, self._log = (Path(self._scratch.name, name) for name in ("robot.yaml", "log"))
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "afd_ros.cli", *self._words, "-o", self._file],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=log,
            )

    @property
    def command(self) -> str:
        """Returns the command that does the same by hand."""
        return f"afd {shlex.join(self._words)} -o FILE"

    def poll(self) -> str | None:
        """Returns the problem file's text, once there is one.

        Raises `InputError` if there is none.
        """
        if (status := self._process.poll()) is None:
            return None
        if status:
            why = self._log.read_text(errors="replace").strip()[-2000:].rpartition("error: ")[2]
            raise InputError(why or f"the calibration exited with {status}.")
        return self._file.read_text(encoding="utf-8")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._scratch.cleanup()
