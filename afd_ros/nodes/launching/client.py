"""Asks a running set of nodes for a diagnosis, as an operator would."""

import contextlib
import time
from collections.abc import Callable, Iterable
from typing import Any

from rclpy.action import ActionClient
from std_msgs.msg import String

from afd_ros.action import Diagnose
from afd_ros.msg import Status
from afd_ros.nodes.launching.client_node import own_node
from afd_ros.nodes.plumbing.diagnosis_tracker import DiagnosisTracker
from afd_ros.nodes.plumbing.heartbeat import status_topic
from afd_ros.nodes.plumbing.problem_node import KEPT, RELIABLE, WARNINGS_TOPIC
from afd_ros.problem.model import Problem

_WITH_HEARTBEAT = ("planner", "pruner", "bridge", "recorder")


class Client(contextlib.ExitStack):
    """Sends goals, and follows the nodes' status.

    Use it in a `with`. `watch` is called all the while, and may raise to give up.
    """

    def __init__(
        self, problem: Problem, watch: Callable[[], None] = lambda: None, namespace: str = ""
    ) -> None:
        super().__init__()
        self._watch = watch
        self.node, self._executor = own_node(self, "afd_client", namespace)
        self._action = ActionClient(self.node, Diagnose, "diagnose")
        self.callback(self._action.destroy)
        self.tracker = DiagnosisTracker(self.node, problem)
        self.statuses: dict[str, Status] = {}
        for role in _WITH_HEARTBEAT:
            self.node.create_subscription(Status, status_topic(role), self._keeper(role), RELIABLE)
        self.warnings: list[str] = []  # the nodes', each once
        self.node.create_subscription(String, WARNINGS_TOPIC, self._on_warnings, KEPT)

    def _on_warnings(self, message: String) -> None:
        self.warnings += [line for line in message.data.splitlines() if line not in self.warnings]

    def _keeper(self, role: str) -> Callable[[Status], None]:
        return lambda status: self.statuses.update({role: status})

    def spin_until(self, condition: Callable[[], Any], timeout: float) -> bool:
        deadline = time.monotonic() + timeout
        while not condition():
            if time.monotonic() > deadline:
                return False
            self._watch()
            self._executor.spin_once(timeout_sec=0.02)
        return True

    def not_ready(self, roles: Iterable[str]) -> str:
        for role in (role for role in _WITH_HEARTBEAT if role in roles):
            if role not in self.statuses:
                return f"the {role} is starting."
            if not self.statuses[role].ready:
                return f"the {role}: {self.statuses[role].not_ready}"
        return "" if self._action.server_is_ready() else "the planner's action is not up."

    def send(self, goal: Diagnose.Goal, on_feedback: Callable[[Any], None] = lambda _: None) -> Any:
        """Sends a goal, and returns its handle."""
        accepted = self._action.send_goal_async(goal, lambda message: on_feedback(message.feedback))
        return self.wait_for(accepted, 10.0)

    def wait_for(self, future: Any, timeout: float) -> Any:
        if not self.spin_until(future.done, timeout):
            raise TimeoutError(f"the nodes did not answer within {timeout:g} s.")
        return future.result()
