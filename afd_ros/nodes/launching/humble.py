"""Makes up for what ROS 2 Humble's rclpy lacks. Nothing else knows which ROS it runs on."""

import inspect
from typing import Any

from rclpy import executors
from rclpy.node import Node
from rclpy.subscription import Subscription

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks

    IS_HUMBLE = False
except ImportError:
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

    IS_HUMBLE = True

__all__ = ["IS_HUMBLE", "PublisherEventCallbacks", "SubscriptionEventCallbacks"]


class _WithMessageInfo(executors.SingleThreadedExecutor):
    """Gives a callback that takes two arguments the message's timestamps too, as later ones do."""

    def _take_subscription(self, sub: Subscription) -> Any:
        with sub.handle:
            return sub.handle.take_message(sub.msg_type, sub.raw)

    async def _execute_subscription(self, sub: Subscription, taken: Any) -> None:
        if taken is not None:
            if not hasattr(sub, "_afd_arguments"):
                sub._afd_arguments = _arguments_of(sub.callback)
            await executors.await_or_execute(sub.callback, *taken[: sub._afd_arguments])


def _arguments_of(callback: Any) -> int:
    try:
        inspect.signature(callback).bind(None)
    except TypeError:
        return 2
    return 1


Executor = _WithMessageInfo if IS_HUMBLE else executors.SingleThreadedExecutor


def publishers_of(node: Node, subscription: Subscription) -> int:
    """Counts a subscription's publishers. On Humble, those whose QoS does not match count too."""
    if IS_HUMBLE:
        return node.count_publishers(subscription.topic_name)
    return subscription.get_publisher_count()
