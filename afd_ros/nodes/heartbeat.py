"""How the nodes know of each other."""

import math
import time
import uuid
from collections.abc import Callable
from typing import Any

from afd_ros.msg import Status
from afd_ros.nodes.base import RELIABLE, ProblemNode, to_stamp
from afd_ros.robots.player import Abort

BEAT = 0.2  # seconds
TIMEOUT = 1.0
EMERGENCY = Abort("emergency_stop", "the emergency stop was pressed.")


def status_topic(role: str) -> str:
    return f"afd/status/{role}"


class Heartbeat:
    """Publishes `status` steadily, and at once on a change. `not_ready` gives "" or the reason."""

    def __init__(self, node: ProblemNode, not_ready: Callable[[], str]) -> None:
        self._node, self._not_ready = node, not_ready
        self.status = Status(
            instance=uuid.uuid4().hex, problem=node.problem.fingerprint, state=Status.IDLE
        )
        self._publisher = node.create_publisher(Status, status_topic(node.role), RELIABLE)
        node.every(BEAT, self.update)

    def update(self, **changes: Any) -> None:
        for field, value in changes.items():
            setattr(self.status, field, value)
        self.status.not_ready = self._not_ready()
        self.status.ready = not self.status.not_ready
        self.status.header.stamp = to_stamp(self._node.now())
        self._publisher.publish(self.status)


class Peer:
    """Another node's latest heartbeat. Make it after the other subscriptions to that node: DDS
    announces them in order, so a heartbeat then shows that they are known too."""

    def __init__(
        self, node: ProblemNode, role: str, changed: Callable[[], None] = lambda: None
    ) -> None:
        self._node, self._role, self._changed = node, role, changed
        self.status, self._heard = Status(), -math.inf
        node.create_subscription(Status, status_topic(role), self._hear, RELIABLE)

    @property
    def silence(self) -> float:
        return time.monotonic() - self._heard

    def unheard(self) -> str:
        if self.silence > TIMEOUT:
            return f"the {self._role} is not running. Start it in the same namespace and domain."
        return ""

    def not_ready(self) -> str:
        if why := self.unheard():
            return why
        if self.status.problem != self._node.problem.fingerprint:
            return f"the {self._role} has loaded another problem. Give every node the same file."
        return self.status.not_ready and f"the {self._role} is not ready: {self.status.not_ready}"

    def check(self, test: str | None) -> None:
        """Raises `Abort` if the node is gone or has aborted `test`: None until it has joined."""
        if self.silence > TIMEOUT or test not in (None, self.status.test):
            raise Abort(
                f"{self._role}_lost", f"the {self._role} fell silent or restarted during the test."
            )
        if test and self.status.state == Status.ABORTED:
            raise Abort(self.status.reason, self.status.detail)

    def _hear(self, status: Status) -> None:
        self.status, self._heard = status, time.monotonic()
        self._changed()
