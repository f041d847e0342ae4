"""Reads subscriptions in batches, since waking rclpy's executor costs more than a message does."""

from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.subscription import Subscription

from afd_ros.nodes.plumbing.problem_node import ProblemNode


class Unattended(ReentrantCallbackGroup):
    """Groups subscriptions that the executor passes over."""

    def can_execute(self, entity: Any) -> bool:
        return False


class Inbox:
    """Holds messages back until `read` is called.

    It reads at once where only the reader can time an arrival: under simulated time, and on
    middleware that is not known to stamp it.
    """

    def __init__(self, node: ProblemNode) -> None:
        batched = node.stamps_arrival and not node.sim_time
        self._node, self._group = node, Unattended() if batched else None
        self._subscriptions: list[Subscription] = []

    def subscribe(
        self, kind: Any, topic: str, callback: Callable[[Any, Any], None], qos: Any
    ) -> Subscription:
        made = self._node.create_subscription(
            kind, topic, callback, qos, callback_group=self._group
        )
        # Also when not batched: after a stall, the executor takes only one between two timers.
        self._subscriptions += [] if self._node.sim_time else [made]
        return made

    def read(self) -> None:
        for subscription in self._subscriptions:
            with subscription.handle:
                for _ in range(subscription.qos_profile.depth):
                    if (
                        taken := subscription.handle.take_message(subscription.msg_type, False)
                    ) is None:
                        break
                    subscription.callback(*taken)
