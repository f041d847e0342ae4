"""Holds what all nodes share: the problem, parameters, and a main loop that outlives a signal."""

import os
import signal
import sys
import traceback
from collections.abc import Callable, Collection
from typing import Any, NoReturn, TypeVar

import rclpy
from builtin_interfaces.msg import Time
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String

from afd_ros.nodes.launching.dds import (
    avoid_shared_memory,
    keep_to_the_range,
    see_the_whole_graph,
    stamps_arrival,
    widen_receive_buffers,
)
from afd_ros.nodes.launching.description import PARENT_VARIABLE
from afd_ros.nodes.launching.humble import IS_HUMBLE, Executor
from afd_ros.problem.errors import InputError, printable, shown, suggestion
from afd_ros.problem.loader import load_problem

T = TypeVar("T")
RELIABLE = QoSProfile(depth=200)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# A reader that matches late still gets a test's first command, from which all its times count.
KEPT = QoSProfile(depth=200, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# This matches every publisher, reliable or not.
ANY_PUBLISHER = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
INPUT_TOPIC, OUTPUT_TOPIC = "inputs", "outputs"
WARNINGS_TOPIC = "afd/warnings"
_LATEST_STAMP = (2**31 - 1) * 10**9


def to_stamp(nanoseconds: int) -> Time:
    seconds, rest = divmod(min(max(nanoseconds, 0), _LATEST_STAMP), 10**9)
    return Time(sec=seconds, nanosec=rest)


class ProblemNode(Node):
    def __init__(self, role: str) -> None:
        super().__init__(f"afd_{role}")
        widen_receive_buffers()
        self.role, self._steady = role, Clock(clock_type=ClockType.STEADY_TIME)
        if not (source := self.setting("problem", "")):
            raise InputError(
                "the parameter `problem` is empty. Give a file, or a shipped name such as go2."
            )
        self.problem = load_problem(source).live()
        self.sim_time = bool(self.get_parameter("use_sim_time").value)
        self.stamps_arrival = stamps_arrival(rclpy.get_rmw_implementation_identifier())
        self.done = False
        self.refusal = ""  # bad input that only showed after the start
        self._standing: dict[str, str] = {}
        self._warnings = self.create_publisher(String, WARNINGS_TOPIC, LATCHED)

    def setting(self, name: str, default: T, choices: Collection[str] = ()) -> T:
        """Declares a parameter that is read once, and returns its value.

        A whole number will do for a float.
        """
        descriptor = ParameterDescriptor(read_only=True, dynamic_typing=True)
        value = self.declare_parameter(name, default, descriptor).value
        if isinstance(default, float) and type(value) is int:
            value = float(value)
        if type(value) is not type(default):
            raise InputError(
                f"parameter `{name}` must be of type {type(default).__name__}, got {shown(value)}."
            )
        if choices and value not in choices:
            raise InputError(
                f"parameter `{name}`: unknown value {shown(value)}. "
                f"{suggestion(str(value), choices)}"
            )
        if isinstance(value, int | float) and not 0 <= value < float("inf"):
            raise InputError(f"parameter `{name}` must be 0 or more, got {value}.")
        return value

    def was_given(self, name: str) -> bool:
        return name in self._parameter_overrides

    def now(self) -> int:
        return self.get_clock().now().nanoseconds

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """Starts a steady-clock timer, so that watchdogs run on when ROS time jumps or stops."""
        return self.create_timer(seconds, callback, clock=self._steady)

    def sent_at(self, info: Any, moment: str = "source_timestamp") -> int:
        """Returns when DDS sent or received a message, which a busy executor cannot delay.

        Without `stamps_arrival` it can delay the latter, so such messages must be read at once.
        """
        return self.now() if self.sim_time or not info[moment] else info[moment]

    def warn(self, text: str) -> None:
        self.get_logger().warning(printable(text))

    def keep_warning(self, subject: str, text: str) -> None:
        """Warns once, and has `afd test` show the warning for as long as it holds. An empty
        `text` withdraws it."""
        if text == self._standing.get(subject, ""):
            return
        if text:
            self.warn(text)
        self._standing[subject] = text
        self._warnings.publish(String(data="\n".join(filter(None, self._standing.values()))))

    def recover(self, error: Exception) -> None:
        """Handles an error that a callback has raised."""

    def wind_down(self) -> None:
        """Cleans up once at the end, while the node can still publish."""


def run(make: Callable[[], ProblemNode]) -> None:
    # rclpy's own handlers would end the context before a last zero could go out.
    signalled: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: signalled.append(received))
    see_the_whole_graph()
    if IS_HUMBLE:
        keep_to_the_range(rclpy.get_rmw_implementation_identifier())
    avoid_shared_memory(rclpy.get_rmw_implementation_identifier())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = make()
    except InputError as error:
        _refuse(str(error))
    executor, parent = Executor(), os.environ.get(PARENT_VARIABLE)
    executor.add_node(node)
    try:
        while not (
            signalled or node.done or node.refusal or (parent and parent != str(os.getppid()))
        ):
            try:
                executor.spin_once()  # every node has a timer, so this returns soon
            except Exception as error:  # no message may kill a node
                node.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
                node.recover(error)
    finally:
        node.wind_down()
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown()
    if node.refusal:
        _refuse(node.refusal)


def _refuse(why: str) -> NoReturn:
    print(f"error: {printable(why, lines=True)}", file=sys.stderr)
    raise SystemExit(2)
