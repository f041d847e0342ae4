"""Converts between a problem's inputs and the three planar speeds of a Twist."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from afd_ros.problem.errors import InputError
from afd_ros.problem.model import Problem

MESSAGE_TYPES = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")


class Speeds(NamedTuple):
    forward: float = 0.0
    sideways: float = 0.0
    turn: float = 0.0


def speeds_of(message: Any) -> Speeds:
    """Reads the speeds from either of MESSAGE_TYPES, as rclpy or rosbags gives it."""
    twist = getattr(message, "twist", message)
    return Speeds(twist.linear.x, twist.linear.y, twist.angular.z)


class TwistMap:
    def __init__(self, problem: Problem) -> None:
        self._source, axes = problem.source, problem.robot.twist
        if not axes:
            raise InputError(
                f"{problem.source}: does not say which input is which speed. Add, for example, "
                "`robot: {twist: {forward: v, turn: w}}`."
            )
        axis_of = {axis.input: name for name, axis in axes.items()}
        self._axes = [Speeds._fields.index(axis_of[name]) for name in problem.inputs]
        self.ramps = [axes[axis_of[name]].ramp for name in problem.inputs]

    def to_speeds(self, values: Sequence[float]) -> Speeds:
        speeds = [0.0, 0.0, 0.0]
        for axis, value in zip(self._axes, values, strict=True):
            speeds[axis] = float(value)
        return Speeds(*speeds)

    def from_speeds(self, speeds: Speeds) -> list[float]:
        return [speeds[axis] for axis in self._axes]

    def require_speed_inputs(self) -> None:
        if any(self.ramps):
            raise InputError(
                f"{self._source}: has an acceleration as an input, and a Twist does not say when "
                "that changed. Use the bridge's own report of its commands, or speeds as inputs."
            )
