"""Makes a node for a command or a test, and leaves the process's signals and nodes alone."""

import contextlib
from typing import Any

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from afd_ros.nodes.launching.dds import (
    keep_to_the_range,
    see_the_whole_graph,
    widen_receive_buffers,
)
from afd_ros.nodes.launching.humble import IS_HUMBLE, Executor


def own_node(stack: contextlib.ExitStack, name: str, namespace: str) -> tuple[Node, Any]:
    """Returns a node and its executor, which both last until `stack` closes."""
    context = rclpy.Context()
    see_the_whole_graph()
    if IS_HUMBLE:
        keep_to_the_range(rclpy.get_rmw_implementation_identifier())
    rclpy.init(
        args=["--ros-args", "--disable-external-lib-logs"],
        context=context,
        signal_handler_options=SignalHandlerOptions.NO,
    )
    stack.callback(context.shutdown)
    node = rclpy.create_node(name, namespace=namespace, context=context)
    stack.callback(node.destroy_node)
    widen_receive_buffers()
    executor = Executor(context=context)
    executor.add_node(node)
    return node, executor
