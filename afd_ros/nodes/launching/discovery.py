"""Listens to a running robot, to find its topics and check their wiring. It publishes nothing."""

import contextlib
import posixpath
import re
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rclpy.qos import QoSCompatibility, qos_check_compatible

from afd_ros.hardware.twist import MESSAGE_TYPES
from afd_ros.inspection.verdict import Finding
from afd_ros.inspection.wiring import Wiring, heard_on, wiring_of
from afd_ros.kinds.kind import RobotKind
from afd_ros.nodes.launching.client_node import own_node
from afd_ros.nodes.plumbing.messages import message_class
from afd_ros.nodes.plumbing.problem_node import ANY_PUBLISHER, KEPT
from afd_ros.nodes.plumbing.topics import LISTENERS, node_of
from afd_ros.problem.errors import InputError, shown
from afd_ros.problem.geometry import Pose
from afd_ros.problem.namespaces import lies_in, resolved
from afd_ros.problem.wiring import MESSAGES
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.bags.writer import BagWriter
from afd_ros.recordings.stream import LEFT_OUT, Selection

_SETTLING, _LISTENING = 1.5, 2.5  # seconds without a new topic; and of messages
_TYPES = {name: MESSAGES[name] for name in ("odometry", "imu", "wheels", "scan")}
_TYPES["mocap"] = MESSAGES["pose"]
_COMMANDS = ("cmd_vel", "cmd_vel_unstamped", "reference")
# A robot does not need these to hear anything.
_VIEWERS = re.compile("afd_discovery|rviz|rqt|foxglove|plotjuggler|ros2cli|rosbag|rosbridge")
_CONTROLLERS = ("controller", "_cont")


class Discovered(NamedTuple):
    """`topics` are full names, by role. `found` has what only a running robot shows."""

    topics: dict[str, str]
    wiring: Wiring
    found: list[Finding]
    lines: list[str]


def discover(
    namespace: str, asked: Mapping[str, str], kind: RobotKind, mount: Pose | None, wait: float
) -> Discovered:
    """`asked` has the topics that the owner named, by role. A mocap's is never guessed, since it
    may follow any body."""
    asked = {role: t if t == LEFT_OUT else resolved(t, namespace) for role, t in asked.items()}
    with contextlib.ExitStack() as stack:
        graph = _Graph(*own_node(stack, "afd_discovery", namespace), namespace)
        graph.settle(wait, asked.get("command"))
        command = graph.command_topic(asked.get("command"))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="afd_ros_")), "robot")
        graph.record(folder, graph.sensor_topics(command, asked))
        selection = Selection(
            pose_topics=(asked["odometry"],) if "odometry" in asked else (),
            imu_topic=asked.get("imu"),
            wheels_topic=asked.get("wheels"),
            scan_topic=asked.get("scan"),
            scan_mount=mount,
        )
        try:
            with Bag(folder) as bag:
                wiring = _with_mocap(bag, kind, selection, asked.get("mocap", LEFT_OUT))
        except InputError as error:
            why = str(error).replace(f"{folder}: ", "").replace("--pose-topic", "--odometry-topic")
            raise InputError(f"the robot in namespace {namespace}: {why}") from None
        topics = {"command": command} | {role: each.topic for role, each in wiring.heard.items()}
        found = [each for role, topic in topics.items() for each in graph.mismatches(role, topic)]
        takers = ", ".join(sorted({node_of(each) for each in graph.takers(command)}))
    lines = [f"commands: {command}, taken by {takers}"]
    lines += [f"{role}: {heard}" for role, heard in wiring.heard.items()]
    return Discovered(topics, wiring, found, lines)


def _with_mocap(bag: Bag, kind: RobotKind, selection: Selection, mocap: str) -> Wiring:
    if mocap == LEFT_OUT:
        return wiring_of(bag, kind, selection)
    heard = heard_on(bag, mocap)
    bag.topics.pop(mocap, None)  # a robot at rest cannot show that it is independent
    wiring = wiring_of(bag, kind, selection)
    return wiring._replace(heard=wiring.heard | ({"mocap": heard} if heard else {}))


class _Graph:
    def __init__(self, node: Any, executor: Any, namespace: str) -> None:
        self._node, self._executor, self._namespace = node, executor, namespace

    def settle(self, wait: float, command: str | None) -> None:
        """Waits until a base is there, and no further topic has appeared for a while."""
        deadline, known, changed = time.monotonic() + wait, set[str](), time.monotonic()
        while (now := time.monotonic()) < deadline:
            self._executor.spin_once(timeout_sec=0.1)
            if (topics := set(self._types())) != known:
                known, changed = topics, now
            if now > changed + _SETTLING and (self.takers(command) if command else self._own()):
                return

    def takers(self, topic: str) -> list[Any]:
        found = self._endpoints(self._node.get_subscriptions_info_by_topic, topic)
        return [e for e in found if e.topic_type in MESSAGE_TYPES and e.node_name not in LISTENERS]

    def command_topic(self, asked: str | None) -> str:
        """Only a topic of the namespace's own base is guessed, so that no other robot moves."""
        if len(own := [asked] * bool(self.takers(asked)) if asked else self._own()) == 1:
            return own[0]
        where = asked or f"cmd_vel in namespace {self._namespace}"
        others = f" These do: {', '.join(self._taken()[:10])}." * bool(self._taken())
        raise InputError(
            f"no single base takes commands on {where}.{others} Start the robot, and check "
            "ROS_DOMAIN_ID, --namespace and --command-topic."
        )

    def sensor_topics(self, command: str, asked: Mapping[str, str]) -> dict[str, str]:
        """Returns the topics that may be this robot's sensors, with their types."""
        homes = {posixpath.dirname(topic) for topic in self._taken() if topic not in self._own()}
        foreign = [
            home
            for home in homes
            if not (lies_in(command, home) or lies_in(self._namespace, home) or _is_a_part(home))
        ]
        found: dict[str, str] = {}
        for role, kind in _TYPES.items():
            topics = [topic for topic, kinds in self._types().items() if kind in kinds]
            if (topic := asked.get(role, LEFT_OUT if role == "mocap" else "")) == LEFT_OUT:
                continue
            if topic and topic not in topics:
                others = f" These have it: {', '.join(topics[:10])}." * bool(topics)
                raise InputError(f"nothing publishes {kind} on {topic}.{others} Correct the topic.")
            own = (t for t in topics if lies_in(t, self._namespace))
            own = (t for t in own if not any(lies_in(t, home) for home in foreign))
            found |= dict.fromkeys([topic] if topic else own, kind)
        if _TYPES["odometry"] not in found.values():
            raise InputError(
                f"nothing publishes an Odometry in namespace {self._namespace}. Start the base's "
                "driver, or give --odometry-topic."
            )
        return found

    def record(self, folder: Path, topics: Mapping[str, str]) -> None:
        writer = BagWriter(folder)

        def listen(topic: str, kind: Any, qos: Any) -> None:
            def write(data: bytes) -> None:
                writer.write(topic, time.time_ns(), data)

            writer.add_topic(topic, kind, latched=False)
            self._node.create_subscription(kind, topic, write, qos, raw=True)

        for topic, kind in topics.items():
            listen(topic, message_class(kind), ANY_PUBLISHER)
        with contextlib.suppress(InputError):  # tf2_msgs is not everywhere
            for topic in {"/tf_static", resolved("tf_static", self._namespace)}:
                listen(topic, message_class(MESSAGES["tf"]), KEPT)
        deadline = time.monotonic() + _LISTENING
        while time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=0.05)
        writer.close()

    def mismatches(self, role: str, topic: str) -> list[Finding]:
        """Returns what keeps the robot's own nodes from hearing each other on a topic."""
        senders = self._node.get_publishers_info_by_topic(topic)
        found = {}
        for sender in senders:
            for taker in self._node.get_subscriptions_info_by_topic(topic):
                deaf = f"{node_of(taker)} gets nothing from {node_of(sender)} on {topic}"
                fit = qos_check_compatible(sender.qos_profile, taker.qos_profile)[0]
                if _VIEWERS.search(taker.node_name):
                    continue
                if sender.topic_type != taker.topic_type:
                    found["type"] = (
                        f"{deaf}: it takes {taker.topic_type}, and is sent {sender.topic_type}. "
                        "Give both one type."
                    )
                elif fit == QoSCompatibility.ERROR:
                    found["qos"] = (
                        f"{deaf}: it asks for a QoS that is not offered. Give both the same "
                        "reliability and durability."
                    )
        if role == "odometry" and len(senders) > 1:
            names = " and ".join(sorted(map(node_of, senders)))
            found["publishers"] = f"{names} both publish {topic}. Give each a topic of its own."
        return [Finding((f"{role}_{what}",), text) for what, text in found.items()]

    def _types(self) -> dict[str, list[str]]:
        return dict(self._node.get_topic_names_and_types())

    def _taken(self) -> list[str]:
        twists = (t for t, kinds in self._types().items() if {*kinds} & {*MESSAGE_TYPES})
        return sorted(topic for topic in twists if self.takers(topic))

    def _own(self) -> list[str]:
        taken, usual = self._taken(), resolved("cmd_vel", self._namespace)
        return (
            [usual]
            if usual in taken
            else [
                topic
                for topic in taken
                if _is_a_part(home := posixpath.dirname(topic))
                and posixpath.dirname(home) == self._namespace
                and posixpath.basename(topic) in _COMMANDS
            ]
        )

    @staticmethod
    def _endpoints(look_up: Any, topic: str) -> list[Any]:
        try:
            return look_up(topic)
        except Exception:  # rclpy's error type here is private
            raise InputError(
                f"{shown(topic)} is not a valid topic name. Use letters, digits, _ and /."
            ) from None


def _is_a_part(namespace: str) -> bool:
    """Says whether a namespace is a ros2_control controller's, and not another robot's."""
    return namespace.endswith(_CONTROLLERS)
