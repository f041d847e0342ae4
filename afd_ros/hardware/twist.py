"""Converts between a problem's inputs and the messages that command a base."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from afd_ros.problem.errors import InputError
from afd_ros.problem.model import Problem

ACKERMANN = "ackermann_msgs/msg/AckermannDriveStamped"
MESSAGE_TYPES = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped", ACKERMANN)
_DECIMALS = 6  # of a car's command, so that it reads back as it was meant, even from a float32


class Speeds(NamedTuple):
    forward: float = 0.0
    sideways: float = 0.0
    turn: float = 0.0


def speeds_of(message: Any) -> Speeds:
    """Reads the speeds from a Twist or a TwistStamped, as rclpy or rosbags gives it."""
    twist = getattr(message, "twist", message)
    return Speeds(twist.linear.x, twist.linear.y, twist.angular.z)


def command_of(message: Any, wheelbase: float) -> Speeds:
    """Reads any of MESSAGE_TYPES by axis. With a `wheelbase`, `turn` is the steering angle.

    A Twist is steered as ros2_control does it: straight at rest, and hard over for a turn on the
    spot.
    """
    if hasattr(message, "drive"):
        if not wheelbase:
            raise InputError(not_a_car("the commands are"))
        speed, angle = float(message.drive.speed), float(message.drive.steering_angle)
    elif wheelbase:
        speed, _, turn = speeds_of(message)
        angle = math.atan2(turn * wheelbase * math.copysign(1, speed), abs(speed))
    else:
        return speeds_of(message)
    return Speeds(round(speed, _DECIMALS), 0.0, round(angle, _DECIMALS) + 0.0)


def not_a_car(subject: str) -> str:
    return (
        f"{subject} AckermannDriveStamped, so the robot is likely a car. Calibrate or inspect it "
        "with --like ackermann and its --wheelbase."
    )


class TwistMap:
    """*By axis*, a command is in a Twist's order, but a car's `turn` is its steering angle."""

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
        self.wheelbase = problem.robot.wheelbase

    def by_axis(self, values: Sequence[float]) -> Speeds:
        speeds = [0.0, 0.0, 0.0]
        for axis, value in zip(self._axes, values, strict=True):
            speeds[axis] = float(value)
        return Speeds(*speeds)

    def from_axes(self, command: Sequence[float]) -> list[float]:
        return [command[axis] for axis in self._axes]

    def to_speeds(self, values: Sequence[float]) -> Speeds:
        speeds = self.by_axis(values)
        if not self.wheelbase:
            return speeds
        return speeds._replace(turn=speeds.forward * math.tan(speeds.turn) / self.wheelbase)

    def from_message(self, message: Any) -> list[float]:
        return self.from_axes(command_of(message, self.wheelbase))

    def require_speed_inputs(self) -> None:
        if any(self.ramps):
            raise InputError(
                f"{self._source}: has an acceleration as an input, and a Twist does not say when "
                "that changed. Use the bridge's own report of its commands, or speeds as inputs."
            )
