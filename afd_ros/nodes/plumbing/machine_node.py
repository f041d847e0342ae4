"""Hosts one of the protocol's machines in a node, and decides nothing itself."""

import functools
import time
import uuid
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from afd_ros import msg
from afd_ros.hardware.plan_player import Abort
from afd_ros.nodes.plumbing.heartbeat import status_message, status_of, status_topic
from afd_ros.nodes.plumbing.messages import stamped
from afd_ros.nodes.plumbing.problem_node import RELIABLE, ProblemNode
from afd_ros.protocol.messages import ROLES, Beat, Interrupt, Now, Readiness, Status, Warn
from afd_ros.protocol.state_machine import BEAT, Machine

M = TypeVar("M", bound=Machine)


class MachineNode(ProblemNode, Generic[M]):
    """Feeds a machine its events, and carries out its actions.

    A subclass sets `machine`, subscribes, and then calls `join`.
    """

    machine: M

    def __init__(self, role: str) -> None:
        super().__init__(role)
        self.instance, self.frame = uuid.uuid4().hex, ""
        self._heartbeats = self.create_publisher(msg.Status, status_topic(role), RELIABLE)

    def hear(self, kind: Any, topic: str, event_of: Callable[[Any], object], qos: Any) -> None:
        self.create_subscription(kind, topic, lambda message: self.feed(event_of(message)), qos)

    def join(self) -> None:
        """Subscribes to the peers' heartbeats, and starts its own.

        Call it after the other subscriptions: DDS announces them in order, so a peer's heartbeat
        then shows that they are known too.
        """
        for role in ROLES:
            if role != self.role:
                hear = functools.partial(self.on_status, role)
                self.create_subscription(msg.Status, status_topic(role), hear, RELIABLE)
        self.feed(Readiness("it is starting."))
        self.every(BEAT, self.beat)

    def not_ready(self) -> str:
        """Says why this node's worker, sensors or base cannot take part in a test now, or ""."""
        raise NotImplementedError

    def act(self, action: object) -> object | None:
        """Does one of the machine's own actions. Returns the event that answers it, if any."""
        raise NotImplementedError

    def feed(self, event: object) -> None:
        events = deque([event])
        while events:
            for action in self.machine.handle(events.popleft(), Now(time.monotonic(), self.now())):
                if isinstance(action, Status):
                    self.publish_status(action)
                elif isinstance(action, Warn):
                    self.warn(action.text)
                elif (reply := self.act(action)) is not None:
                    events.append(reply)

    def publish_status(self, status: Status) -> None:
        self._heartbeats.publish(stamped(status_message(status), self.now(), self.frame))

    def on_status(self, role: str, message: msg.Status) -> None:
        self.feed(status_of(role, message))

    def beat(self) -> None:
        self.feed(Readiness(self.not_ready()))
        self.feed(Beat())

    def recover(self, error: Exception) -> None:
        self.feed(Interrupt(Abort("internal_error", f"the {self.role} failed with {error!r}.")))

    def wind_down(self) -> None:
        self.feed(Interrupt(Abort("shutdown", f"the {self.role} was told to exit.")))
