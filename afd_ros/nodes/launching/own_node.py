"""A node for a command or a test, which leaves the process's signals and other nodes alone."""

import contextlib

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions


def own_node(
    stack: contextlib.ExitStack, name: str, namespace: str
) -> tuple[Node, SingleThreadedExecutor]:
    """Both last until `stack` closes."""
    context = rclpy.Context()
    rclpy.init(
        args=["--ros-args", "--disable-external-lib-logs"],
        context=context,
        signal_handler_options=SignalHandlerOptions.NO,
    )
    stack.callback(context.shutdown)
    node = rclpy.create_node(name, namespace=namespace, context=context)
    stack.callback(node.destroy_node)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    return node, executor
