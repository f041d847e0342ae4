"""Defines the bridge's ways of reaching a robot."""

from typing import Any

from nav_msgs.msg import Odometry

from afd_ros.hardware.go2 import Go2
from afd_ros.hardware.plan_player import Abort, Command
from afd_ros.hardware.poses import RawPose
from afd_ros.hardware.twist import ACKERMANN, TwistMap
from afd_ros.msg import Vector
from afd_ros.nodes.launching.humble import PublisherEventCallbacks
from afd_ros.nodes.plumbing import topics
from afd_ros.nodes.plumbing.messages import (
    COMMAND_TYPES,
    command_class,
    command_message,
    pose_message,
    stamped,
)
from afd_ros.nodes.plumbing.other_publishers import OtherPublishers
from afd_ros.nodes.plumbing.problem_node import RELIABLE, ProblemNode
from afd_ros.problem.errors import InputError

_STATE_INTERVAL = 8_000_000  # nanoseconds; the Go2 reports several times faster than is useful


class Driver:
    def not_ready(self) -> str:
        """Says why the robot cannot be driven now, or ""."""
        raise NotImplementedError

    def begin(self) -> None:
        """Prepares for a test that is starting."""

    def send(self, command: Command, stamp: int) -> None:
        raise NotImplementedError

    def halt(self, rest: Command, stamp: int) -> None:
        self.send(rest, stamp)

    def check(self, ending: bool) -> None:
        """Raises `Abort` if the commands are not reaching the robot."""

    def close(self) -> None:
        """Lets the last command go out."""


class _TopicDriver(Driver):
    def __init__(self, node: ProblemNode) -> None:
        self._node, self._topic = node, topics.command_topic(node)
        self._name = node.resolve_topic_name(self._topic)
        self._publisher: Any = None
        self._others: OtherPublishers
        # The pruner then judges by what the base got, from whomever.
        self._shared = bool(node.setting("final_command_topic", ""))

    def _listeners(self) -> list[Any]:
        return topics.listeners(self._node, self._name)

    def _matched(self) -> bool:
        return self._publisher.get_subscription_count() > 1  # one is the bridge's own

    def _advertise(self, message_class: Any) -> None:
        def mismatch(event: Any) -> None:
            self._node.warn(
                f"A subscriber of {self._name} asks for a QoS that we do not offer "
                f"({event.last_policy_kind.name}), so it gets no commands. Make it volatile."
            )

        callbacks = PublisherEventCallbacks(incompatible_qos=mismatch)
        self._publisher = self._node.create_publisher(
            message_class, self._topic, RELIABLE, event_callbacks=callbacks
        )
        self._others = OtherPublishers(self._node, self._publisher)

    def not_ready(self) -> str:
        if not (self._publisher and self._matched() and self._listeners()):
            return (
                f"nothing that matches subscribes to {self._name}. Start the robot, "
                "or set command_topic."
            )
        self._warn_of_others()
        return "" if self._shared else self._others.not_ready()

    def begin(self) -> None:
        self._others.begin()

    def _warn_of_others(self) -> None:
        names = ", ".join(self._others.advertising())
        effect = "can take the robot off the plan" if self._shared else "aborts it"
        text = f"{names} can also publish on {self._name}. A message during a test {effect}."
        self._node.keep_warning("publishers", text if names else "")

    def check(self, ending: bool) -> None:
        if not self._shared:
            self._others.check(ending)
        if not self._matched() or (ending and not self._listeners()):
            raise Abort("driver", f"the robot no longer subscribes to {self._name}.")


class VectorDriver(_TopicDriver):
    def __init__(self, node: ProblemNode) -> None:
        super().__init__(node)
        self._advertise(Vector)

    def send(self, command: Command, stamp: int) -> None:
        self._others.publish(stamped(Vector(values=command.inputs.tolist()), stamp))


class TwistDriver(_TopicDriver):
    def __init__(self, node: ProblemNode) -> None:
        super().__init__(node)
        self._map, self._frame = TwistMap(node.problem), node.setting("base_frame_id", "base_link")
        if (kind := node.setting("twist_type", "auto", ("auto", *COMMAND_TYPES))) != "auto":
            self._advertise_as(COMMAND_TYPES[kind])
        self._repeaters: set[str] = set()

    def _advertise_as(self, name: str) -> None:
        self._advertise(command_class(name, bool(self._map.wheelbase)))
        if name == ACKERMANN:
            self._node.warn(
                "F1TENTH's driver has no timeout. If the bridge is killed, the car may keep its "
                "last command. Hold a deadman switch, and see docs/bases.md."
            )

    def _warn_of_repeaters(self, listeners: list[Any]) -> None:
        for name in sorted(topics.repeaters(listeners) - self._repeaters):
            self._repeaters.add(name)
            self._node.warn(
                f"{name} subscribes to {self._name}. If the bridge is killed, a velocity smoother "
                "repeats the last command, in Nav2 for 1 s by default. Set command_topic to a "
                "topic after it, or add its velocity_timeout and braking time to timing.stop. "
                "See docs/diffdrive.md."
            )

    def not_ready(self) -> str:
        listeners = self._listeners()
        self._warn_of_repeaters(listeners)
        if self._publisher is None:
            wanted = topics.command_types(listeners)
            if len(wanted) > 1:
                types = " and ".join(name.rpartition("/")[2] for name in wanted[:2])
                return f"{self._name} has subscribers of both {types}. Set twist_type."
            try:
                for name in wanted:
                    self._advertise_as(name)
            except InputError as error:
                return f"{self._name}: {error}"
        return super().not_ready()

    def send(self, command: Command, stamp: int) -> None:
        kind, values = self._publisher.msg_type, command.speeds.tolist()
        self._others.publish(command_message(kind, self._map, values, stamp, self._frame))


class Go2Driver(Driver):
    """Drives a Go2, and republishes its own state as the problem's odometry."""

    def __init__(self, node: ProblemNode) -> None:
        self._node, self._map = node, TwistMap(node.problem)
        odometry = [s.topic for s in topics.pose_sensors(node).values() if s.type == "odometry"]
        self._odometry = node.create_publisher(
            Odometry, odometry[0] if odometry else "odom", RELIABLE
        )
        self._published = 0
        self._robot = Go2(
            node.problem,
            node.setting("go2_domain", 0),
            node.setting("go2_interface", ""),
            node.setting("go2_settle_time", 10.0),
            self._republish,
        )

    def _republish(self, stamp: int, pose: RawPose) -> None:
        if (
            self._node.context.ok()
            and abs((now := self._node.now()) - self._published) >= _STATE_INTERVAL
        ):
            self._published = now
            self._odometry.publish(pose_message("odometry", pose, stamp, "odom"))

    def not_ready(self) -> str:
        return self._robot.not_ready()

    def begin(self) -> None:
        self._robot.begin()

    def send(self, command: Command, stamp: int) -> None:
        self._robot.send(self._map.to_speeds(command.speeds.tolist()))

    def halt(self, rest: Command, stamp: int) -> None:
        self._robot.halt()

    def check(self, ending: bool) -> None:
        self._robot.check(ending)

    def close(self) -> None:
        self._robot.close()


def make_driver(node: ProblemNode) -> Driver:
    if node.setting("driver", "topic", ("topic", "go2")) == "topic":
        return TwistDriver(node) if node.problem.robot.twist else VectorDriver(node)
    if node.sim_time:
        raise InputError("the go2 driver keeps real time. Set use_sim_time to false.")
    return Go2Driver(node)
