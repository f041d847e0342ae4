"""Every type of sensor over DDS, from the simulator's publishers to the pruner's sources."""

import contextlib
import importlib.util
import time

import pytest
import rclpy

from afd_ros.nodes.launching.dds import claim_domain, confine
from afd_ros.nodes.launching.humble import Executor
from afd_ros.nodes.plumbing import topics
from afd_ros.nodes.plumbing.inbox import Inbox
from afd_ros.nodes.plumbing.messages import tf_message
from afd_ros.nodes.plumbing.problem_node import LATCHED, ProblemNode
from afd_ros.nodes.plumbing.sensors import make_sources
from afd_ros.nodes.plumbing.simulated_sensors import SimulatedSensor
from afd_ros.problem.errors import InputError
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from support.equipped import TEXT, wired

HAS_TF = importlib.util.find_spec("tf2_msgs") is not None
TYPED = {"message": "sensor_msgs/msg/FluidPressure"}
TF = {"topic": "/tf", "type": "tf", "frames": ["map", "base"]}


@pytest.fixture
def node(tmp_path):
    """Makes the node for a problem's text."""
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))

        def make(text, *settings):
            (path := tmp_path / "robot.yaml").write_text(text)
            pairs = (f"problem:={path}", *settings)
            rclpy.init(args=["--ros-args", *(word for pair in pairs for word in ("-p", pair))])
            stack.callback(rclpy.shutdown)
            stack.callback((made := ProblemNode("pruner")).destroy_node)
            return made

        yield make


def listen(node, published, done):
    """The sources and what they delivered, once `done`, of a robot that turns at 0.5 rad/s."""
    inbox, heard, executor = Inbox(node), {}, Executor()

    def on_outputs(_, values):
        heard.update({k: v for k, v in zip(node.problem.outputs, values, strict=True) if v == v})

    def on_pose(name, stamp, pose):
        heard.setdefault(name, []).append((stamp / 1e9, pose))

    sources = {
        source.name: source for source in make_sources(node, inbox, on_pose, on_outputs, print)
    }
    sensors = parse_problem(published).robot.sensors
    outlets = [SimulatedSensor(node, *item, Pose(), "odom") for item in sensors.items()]
    executor.add_node(node)
    began = node.now()
    while not done(sources, heard):
        seconds = ((stamp := node.now()) - began) / 1e9
        assert seconds < 15, [source.not_ready() for source in sources.values()]
        for outlet in outlets:
            outlet.publish(stamp, [1 + seconds, 2, 0, 0, 0, 0, 0.5 * seconds, 4, 1.5], False)
        time.sleep(0.01)
        executor.spin_once(timeout_sec=0)
        inbox.read()
    executor.shutdown()
    return sources, heard


def test_a_gyro_wheel_speeds_and_a_field_of_a_type_that_is_found(node):
    mounted = {"up": [0, -3, 4]}
    _, heard = listen(
        node(wired(imu=mounted)),
        wired(imu=mounted, tyre=TYPED),
        lambda sources, heard: len(heard) == 5 and len(heard["imu"]) > 10,
    )
    assert (heard["left_speed"], heard["pressure"]) == (4, 1.5)
    (first, start), (last, end) = heard["imu"][0], heard["imu"][-1]
    assert end.yaw - start.yaw == pytest.approx(0.5 * (last - first), abs=1e-4)


def test_wrong_names_keep_a_test_from_starting_and_a_slow_sensor_does_not(node):
    text = wired(
        tyre={"outputs": {"fluid_presure": "pressure"}},
        wheels={"outputs": {"left": "left_speed"}},
        mocap={"gap": 0.4},
    )
    sources, _ = listen(
        node(text),
        wired(tyre=TYPED, mocap={"gap": 0.4}),
        lambda sources, heard: "mocap" in heard and "mean" in sources["tyre"].not_ready(),
    )
    assert "Did you mean 'fluid_pressure'" in sources["tyre"].not_ready()
    assert "its joints: left_wheel" in sources["wheels"].not_ready()
    assert not sources["mocap"].not_ready()
    assert sources["mocap"].finding()[2] != "Silent"


def test_a_played_bag_keeps_off_every_topic_of_the_robot(node):
    made = node(TEXT, "odometry_topic:=afd/playback/odometry")
    assert all(s.topic.startswith("afd/playback/") for s in topics.sensors(made).values())
    with pytest.raises(InputError, match="Add it as `message`"):
        SimulatedSensor(made, "tyre", made.problem.robot.sensors["tyre"], Pose(), "")


@pytest.mark.skipif(not HAS_TF, reason="tf2_msgs has no wheel, and is not installed")
def test_a_pose_from_tf_and_tf_static(node):
    made = node(wired(mocap=TF | {"frames": ["map", "camera"]}))
    static = tf_message((0, 0.5, 0, 0, 0, 0, 1), 0, "base", "camera")
    made.create_publisher(type(static), "/tf_static", LATCHED).publish(static)
    sources, heard = listen(made, wired(mocap=TF, tyre=TYPED), lambda _, heard: "mocap" in heard)
    assert (heard["mocap"][0][1].y, sources["mocap"].frame) == (2.5, "map")


@pytest.mark.skipif(HAS_TF, reason="tf2_msgs is installed")
def test_without_tf2_msgs_only_a_tf_sensor_is_refused(node):
    made = node(wired(mocap=TF))
    with pytest.raises(InputError, match="Install tf2_msgs"):
        list(make_sources(made, Inbox(made), print, print, print))
