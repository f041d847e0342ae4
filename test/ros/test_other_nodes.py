"""Other publishers of commands, a second `afd test`, and files of another robot."""

import contextlib

import pytest
import rclpy
from geometry_msgs.msg import Twist, TwistStamped

from afd_ros import InputError, load_problem
from afd_ros.cli.live import Session
from afd_ros.hardware.plan_player import Abort
from afd_ros.nodes.launching.dds import claim_domain, confine
from afd_ros.nodes.plumbing import topics
from afd_ros.nodes.plumbing.other_publishers import OtherPublishers
from afd_ros.nodes.plumbing.problem_node import ANY_PUBLISHER, RELIABLE, ProblemNode
from support.equipped import wired


@pytest.fixture
def node_in(tmp_path):
    """Makes a node in this process, with a namespace, a file's text and parameters."""
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))

        def make(namespace, text, **parameters):
            (path := tmp_path / "robot.yaml").write_text(text)
            given = (f"{name}:={value}" for name, value in {"problem": path, **parameters}.items())
            words = [word for each in given for word in ("-p", each)]
            rclpy.init(args=["--ros-args", "-r", f"__ns:={namespace}", *words])
            stack.callback(rclpy.shutdown)
            stack.callback((node := ProblemNode("bridge")).destroy_node)
            return node

        yield make


def file_with(command, recorded=None, **sensors):
    text = wired(**{name: {"topic": topic} for name, topic in sensors.items()})
    namespace = f"  namespace: {recorded}\n" if recorded else ""
    return text.replace("robot:\n", f"robot:\n  command_topic: {command}\n{namespace}")


OLD = file_with("/r1/cmd_vel", odometry="/r1/odom", mocap="/vrpn/r1")
NEW = file_with("cmd_vel", "/r1", mocap="/vrpn/r1")
ASKED = {"command_topic": "cmd_vel", "mocap_topic": "/vrpn/r2"}


@pytest.mark.parametrize(
    ("namespace", "text", "parameters", "outcome"),
    [
        ("/", OLD, {}, "/r1/cmd_vel /vrpn/r1 /r1/odom"),
        ("/r1", OLD, {}, "/r1/cmd_vel /vrpn/r1 /r1/odom"),
        ("/r", OLD, {}, "set command_topic to /r1/cmd_vel"),
        ("/r2", OLD, ASKED, "set odometry_topic"),
        ("/r2", OLD, ASKED | {"odometry_topic": "odom"}, "/r2/cmd_vel /vrpn/r2 /r2/odom"),
        ("/r1", NEW, {}, "/r1/cmd_vel /vrpn/r1 /r1/odom"),
        ("/r2", NEW, {}, "set mocap_topic"),
        ("/r2", NEW, {"mocap_topic": "/vrpn/r2"}, "/r2/cmd_vel /vrpn/r2 /r2/odom"),
        ("/r2", file_with("cmd_vel", odometry="/r1/odom"), {}, "set odometry_topic"),
    ],
    ids=lambda value: "file" if "\n" in str(value) else None,
)
def test_no_topic_of_another_robot_is_used_unasked(node_in, namespace, text, parameters, outcome):
    node = node_in(namespace, text, **parameters)

    def used():
        command, sensors = topics.command_topic(node), topics.sensors(node)
        names = command, sensors["mocap"].topic, sensors["odometry"].topic
        return " ".join(map(node.resolve_topic_name, names))

    if outcome.startswith("/"):
        assert used() == outcome
    else:
        with pytest.raises(InputError, match=outcome):
            used()


@pytest.mark.parametrize("kind", [Twist, TwistStamped])
def test_one_equal_zero_among_our_own_is_found_by_the_last_check(node_in, kind):
    node = node_in("/", load_problem("turtlebot3").text)
    others = OtherPublishers(node, node.create_publisher(kind, "cmd_vel", RELIABLE))
    with contextlib.ExitStack() as stack:
        idle, joy = (rclpy.create_node(name) for name in ("idle", "joy"))
        for each in idle, joy:
            stack.callback(each.destroy_node)
        idle.create_publisher(kind, "cmd_vel", RELIABLE)
        stick = joy.create_publisher(kind, "cmd_vel", ANY_PUBLISHER)
        others.begin()
        for _ in range(30):
            others.publish(kind())
        others.check(ending=True)
        stick.publish(kind())
        others.publish(kind())
        assert others.not_ready().startswith("/joy is publishing on /cmd_vel")
        with pytest.raises(Abort, match="driver: /joy published"):
            others.check(ending=True)


def test_only_one_command_at_a_time_starts_nodes():
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))
        with Session("/r1") as first:
            first.start([])
            with Session("/r1") as second, pytest.raises(InputError, match="another `afd test"):
                second.start([])
            stack.enter_context(Session("/r2")).start([])
        stack.enter_context(Session("/r1")).start([])
