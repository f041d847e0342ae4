"""Notices other nodes' commands on the bridge's topic, which the pruner would take for a fault."""

import math
import time
from collections import deque
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from afd_ros.hardware.plan_player import Abort
from afd_ros.hardware.type_names import type_name
from afd_ros.nodes.plumbing import topics
from afd_ros.nodes.plumbing.inbox import Unattended
from afd_ros.nodes.plumbing.problem_node import ProblemNode

# It matches every publisher, can hold none up, and bounds the time that a flood takes to read.
_QOS = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
_QUIET = 2.0  # seconds without a message, after which a publisher counts as idle
_FIRST_LISTENING = 1.2  # seconds, in which even `ros2 topic pub` sends once
_ROUNDING = 1000  # nanoseconds by which DDS may change a time
_REMEDY = "Stop it, or put a mux before the base and set command_topic and final_command_topic."


class OtherPublishers:
    """This listens beside `publisher`. It is read only when asked, and never wakes the executor.

    Contents cannot tell two zeros apart, and before Kilted rclpy does not say who sent a message.
    So each call of `publish` accounts for one message that DDS stamped during that call.
    """

    def __init__(self, node: ProblemNode, publisher: Any) -> None:
        self._node, self._publisher, self._topic = node, publisher, publisher.topic_name
        self._subscription = node.create_subscription(
            publisher.msg_type, self._topic, lambda _: None, _QOS, callback_group=Unattended()
        )
        self._calls: deque[tuple[int, int]] = deque(maxlen=4 * _QOS.depth)
        self._names: dict[bytes, str] = {}  # also of publishers that have just gone
        self._began, self._heard, self._sender = time.monotonic(), -math.inf, b""
        self._test_began = math.inf

    def publish(self, message: Any) -> None:
        before = time.time_ns()
        self._publisher.publish(message)
        self._calls.append((before - _ROUNDING, time.time_ns() + _ROUNDING))

    def advertising(self) -> list[str]:
        """Names the other nodes that have a publisher, idle or not."""
        found = self._node.get_publishers_info_by_topic(self._topic)
        known = {bytes(each.endpoint_gid): topics.node_of(each) for each in found}
        self._names = dict([*self._names.items()][-100:]) | known
        # A bridge that was killed stays in the graph for a while.
        return sorted({*known.values()} - {self._node.get_fully_qualified_name()})

    def not_ready(self) -> str:
        self._read()
        others, now = self.advertising(), time.monotonic()
        if now < self._heard + _QUIET:
            return f"{self._culprit()} is publishing on {self._topic}, as a test would. {_REMEDY}"
        if others and now < self._began + _FIRST_LISTENING:
            return f"it is listening whether {', '.join(others)} publishes on {self._topic}."
        return self._unheard()

    def begin(self) -> None:
        self._test_began = time.monotonic()

    def check(self, ending: bool) -> None:
        """Raises `Abort` if another node has sent something during the test. The graph is
        looked at only when `ending`, once the zero is out."""
        self._read()
        if self._heard > self._test_began:
            raise Abort(
                "driver",
                f"{self._culprit()} published on {self._topic} during the test, so the robot did "
                f"not get the plan's commands alone. {_REMEDY}",
            )
        if ending and (why := self._unheard()):
            raise Abort("driver", why)

    def _read(self) -> None:
        handle = self._subscription.handle
        with handle:
            for _ in range(_QOS.depth):
                if (taken := handle.take_message(self._subscription.msg_type, True)) is None:
                    break
                if not self._is_own((info := taken[1])["source_timestamp"]):
                    self._heard = time.monotonic()
                    self._sender = (info.get("publisher_gid") or {}).get("data", b"")

    def _is_own(self, sent: int) -> bool:
        # Where the middleware stamps nothing, only the count of messages is left to go by.
        call = next((c for c in self._calls if not sent or c[0] <= sent <= c[1]), None)
        if call:
            self._calls.remove(call)
        return call is not None

    def _culprit(self) -> str:
        others = self.advertising()
        return self._names.get(self._sender) or " or ".join(others) or "another node"

    def _unheard(self) -> str:
        """Says who may command the robot in another type. DDS gives a node one type a topic."""
        taken = {each.topic_type for each in topics.listeners(self._node, self._topic)}
        for each in self._node.get_publishers_info_by_topic(self._topic):
            if each.topic_type in taken - {type_name(self._publisher.msg_type)}:
                return (
                    f"{topics.node_of(each)} can publish a {each.topic_type.rpartition('/')[2]} "
                    f"on {self._topic}, which has a subscriber but which the bridge cannot hear. "
                    "Stop one of the two, or correct twist_type."
                )
        return ""
