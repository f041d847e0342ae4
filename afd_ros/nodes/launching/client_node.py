"""Makes a node for a command or a test, and leaves the process's signals and nodes alone."""

import contextlib

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from afd_ros.nodes.launching.dds import see_the_whole_graph


def own_node(
    stack: contextlib.ExitStack, name: str, namespace: str
) -> tuple[Node, SingleThreadedExecutor]:
    """Returns a node and its executor, which both last until `stack` closes."""
    context = rclpy.Context()
    see_the_whole_graph()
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
