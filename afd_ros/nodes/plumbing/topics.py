"""Finds which of the robot's topics a node uses, and what others use them with."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from afd_ros.hardware.sensor_readers import is_wheel_odometry
from afd_ros.hardware.twist import MESSAGE_TYPES
from afd_ros.nodes.launching.humble import publishers_of
from afd_ros.nodes.plumbing.messages import command_class
from afd_ros.nodes.plumbing.problem_node import ANY_PUBLISHER, INPUT_TOPIC, ProblemNode
from afd_ros.problem.errors import InputError
from afd_ros.problem.namespaces import lies_in
from afd_ros.problem.wiring import POSE_MESSAGES, Sensor

# They subscribe to commands, but are not the robot.
LISTENERS = ("afd_pruner", "afd_recorder", "afd_bridge")
_PLAYBACK = "afd/playback/"


def command_topic(node: ProblemNode) -> str:
    """Returns the command topic that a parameter names, or else the file's.

    The file's must lie in the node's namespace. Call it once for a node.
    """
    robot, namespace = node.problem.robot, node.get_namespace()
    stated = robot.command_topic if robot.twist else INPUT_TOPIC
    if not (asked := node.setting("command_topic", "")) and not lies_in(stated, namespace):
        raise InputError(
            f"{node.problem.source}: robot.command_topic is {stated}, outside the namespace "
            f"{namespace}, so a test might move another robot. Write the file's topics relative "
            f"to the robot's namespace, as in {stated.rpartition('/')[2]}, or calibrate again. If "
            f"you do mean that topic, set command_topic to {stated} as a launch argument or in a "
            "params file."
        )
    return checked(node, asked or stated)


def sensors(node: ProblemNode) -> dict[str, Sensor]:
    """Returns the problem's sensors, on the topics that parameters name.

    None under ideal timing, where the plant is a simulator that speaks in vectors. Call it once for
    a node.
    """
    odometry, mocap = node.setting("odometry_topic", ""), node.setting("mocap_topic", "")
    asked = dict.fromkeys(POSE_MESSAGES, mocap)
    asked |= {"odometry": odometry, "imu": node.setting("imu_topic", "")}
    asked |= {kind: node.setting(f"{kind}_topic", "") for kind in ("wheels", "scan")}
    stated = {} if node.problem.timing.ideal else node.problem.robot.all_sensors
    has_wheels, found = any(is_wheel_odometry(*item) for item in stated.items()), {}
    for name, sensor in stated.items():
        outside = has_wheels and sensor.type == "odometry" and not is_wheel_odometry(name, sensor)
        topic = mocap if outside else asked.get(sensor.type)
        if not topic and odometry.startswith(_PLAYBACK):  # a bag keeps off a real robot's topics
            topic = _PLAYBACK + sensor.topic.lstrip("/~")
        if not (topic or lies_in(sensor.topic, node.get_namespace())):
            _check_whose(node, name, sensor)
        found[name] = replace(sensor, topic=checked(node, topic or sensor.topic))
    return found


def _check_whose(node: ProblemNode, name: str, sensor: Sensor) -> None:
    """Refuses a sensor outside the namespace if the file is another robot's. A mocap's topic is
    often global, so one of a file that does not say whose it is gets only a warning."""
    problem, namespace = node.problem, node.get_namespace()
    if problem.robot.command_topic.startswith("/") and not problem.robot.namespace:
        own, known = lies_in(problem.robot.command_topic, namespace), True
    else:
        own, known = (home := problem.robot.namespace) == namespace, bool(home)
    if own:
        return
    source = ":".join((sensor.topic, *sensor.frames))
    warning = (
        f"{problem.source}: sensor {name} reads {source}, outside the namespace {namespace}, so "
        "it may be another robot's."
    )
    if sensor.type == "tf" or not (known or is_wheel_odometry(name, sensor)):
        node.keep_warning(name, f"{warning} Check that under robot.sensors.")
        return
    setting = (
        "odometry" if is_wheel_odometry(name, sensor) else "mocap" if sensor.places else sensor.type
    )
    raise InputError(
        f"{warning} Write this robot's topic in the file, relative to its namespace"
        + f", or set {setting}_topic as a launch argument or in a params file" * sensor.gives_pose
        + "."
    )


def pose_sensors(node: ProblemNode) -> dict[str, Sensor]:
    return {name: sensor for name, sensor in sensors(node).items() if sensor.gives_pose}


def checked(node: ProblemNode, topic: str) -> str:
    try:
        node.resolve_topic_name(topic)
    except Exception:  # rclpy's error type here is private
        raise InputError(
            f"{topic!r} is not a valid topic name. Use letters, digits, _ and /."
        ) from None
    return topic


def listeners(node: ProblemNode, topic: str) -> list[Any]:
    found = node.get_subscriptions_info_by_topic(topic)
    return [endpoint for endpoint in found if endpoint.node_name not in LISTENERS]


def node_of(endpoint: Any) -> str:
    if endpoint.node_name == "_NODE_NAME_UNKNOWN_":
        return "a node of unknown name"
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"


def command_types(endpoints: list[Any]) -> list[str]:
    types = {endpoint.topic_type for endpoint in endpoints}
    return [known for known in MESSAGE_TYPES if known in types]


def repeaters(endpoints: list[Any]) -> set[str]:
    """Returns the nodes that, by their names, keep sending a command after its sender has died."""
    return {node_of(each) for each in endpoints if "velocity_smoother" in each.node_name}


class TwistListener:
    """Subscribes to a command topic once a publisher has shown which type it carries."""

    def __init__(self, node: ProblemNode, topic: str, subscribe: Callable[[Any], Any]) -> None:
        self._node, self._subscribe = node, subscribe
        self.topic, self._subscription = node.resolve_topic_name(topic), None
        self._timer = node.every(0.05, self._look)

    @classmethod
    def calling(
        cls, node: ProblemNode, topic: str, callback: Callable[..., None]
    ) -> "TwistListener":
        return cls(
            node, topic, lambda kind: node.create_subscription(kind, topic, callback, ANY_PUBLISHER)
        )

    @property
    def connected(self) -> bool:
        return self._subscription is not None and publishers_of(self._node, self._subscription) > 0

    def _look(self) -> None:
        if found := command_types(self._node.get_publishers_info_by_topic(self.topic)):
            self._node.destroy_timer(self._timer)
            try:
                kind = command_class(found[0], bool(self._node.problem.robot.wheelbase))
                self._subscription = self._subscribe(kind)
            except InputError as error:
                self._node.warn(f"{self.topic} cannot be read: {error}")
