"""A calibrated file follows the namespace, and still finds its robot in a bag."""

import math

import pytest

from afd_ros.calibration.reading import read
from afd_ros.kinds.loader import load_kind
from afd_ros.problem.loader import parse_problem
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import Selection
from support.equipped import topics, wired, write

RECORDED = {topic: messages[:100] for topic, messages in topics("flat").items()}


def bag_of(path, names):
    """The last part of each name says what it carries. Any other is a Twist."""
    kinds = {name: "/" + name.rpartition("/")[2] for name in names.split()}
    return write(
        path, {name: RECORDED.get(kind, RECORDED["/cmd_vel"]) for name, kind in kinds.items()}
    )


def wiring_of(bag, **selection):
    """The topics of a file that is calibrated on it, and a problem with that file's namespace."""
    reading = read([bag], load_kind("diffdrive"), Selection(**selection), math.inf)
    stated = {name: {"topic": sensor.topic} for name, sensor in reading.sensors.items()}
    text = wired(**stated).replace(
        "robot:\n",
        f"robot:\n  command_topic: {reading.command_topic}\n  namespace: {reading.namespace}\n",
    )
    found = " ".join([reading.command_topic, *(each["topic"] for each in stated.values())])
    return found, parse_problem(text)


@pytest.mark.parametrize(
    ("recorded", "namespace", "written"),
    [
        ("/cmd_vel /odom /imu", "/", "cmd_vel odom imu"),
        ("/robot1/cmd_vel /robot1/odom", "/robot1", "cmd_vel odom"),
        ("/a/b/cmd_vel /a/b/platform/odom /a/b/imu", "/a/b", "cmd_vel platform/odom imu"),
        ("/r1/cmd_vel /r1/odom /vrpn/r1/mocap", "/r1", "cmd_vel /vrpn/r1/mocap odom"),
        ("/drive/cmd_vel /drive/odom /imu", "/", "drive/cmd_vel drive/odom imu"),
        (
            "/r1/base_controller/cmd_vel /r1/base_controller/odom",
            "/r1",
            "base_controller/cmd_vel base_controller/odom",
        ),
        ("/r1/base/cmd_vel /r1/base/odom /r1/afd/namespace", "/r1", "base/cmd_vel base/odom"),
    ],
)
def test_topics_are_relative_to_the_robots_namespace(tmp_path, recorded, namespace, written):
    bag = bag_of(tmp_path / "bag", recorded)
    found, problem = wiring_of(bag, command_topic=recorded.split()[0])
    assert (found, problem.robot.namespace) == (written, namespace)
    (run,) = read_runs(bag, problem, Selection())
    used = {run.command_topic, *(sensor.topic for sensor in run.sensors.values())}
    assert used == {*recorded.split()} - {"/r1/afd/namespace"}


def test_each_robot_of_a_bag_keeps_its_own_sensors(tmp_path):
    bag = bag_of(tmp_path / "bag", "/r1/cmd_vel /r1/odom /r2/cmd_vel /r2/odom /r2/imu")
    assert wiring_of(bag, command_topic="/r1/cmd_vel")[0] == "cmd_vel odom"
    found, problem = wiring_of(bag, command_topic="/r2/cmd_vel")
    assert found == "cmd_vel odom imu"
    for asked, used in (None, ["/r2/odom", "/r2/imu"]), ("/r1/cmd_vel", ["/r1/odom"]):
        (run,) = read_runs(bag, problem, Selection(command_topic=asked))
        assert [sensor.topic for sensor in run.sensors.values()] == used
        assert run.command_topic == (asked or "/r2/cmd_vel")
