"""An inspection of the running rover, by the tutorial's commands, and what it finds out first."""

import contextlib
import json
import shutil
from pathlib import Path

import pytest
import yaml
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import LaserScan

from afd_ros import InputError
from afd_ros.kinds.loader import load_kind
from afd_ros.nodes.launching.client_node import own_node
from afd_ros.nodes.launching.dds import claim_domain, confine
from afd_ros.nodes.launching.discovery import discover
from afd_ros.problem.loader import config_folder
from support.rig import running, tutorial_commands


@pytest.fixture
def stack(tmp_path, monkeypatch):
    pytest.importorskip("mujoco", reason="the physics extra is not installed")
    monkeypatch.chdir(tmp_path)
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))
        yield stack


@pytest.mark.alone
def test_the_tutorial_corrects_a_wheel_and_the_track(stack):
    shutil.copy(config_folder() / "params/rover.yaml", "base.yaml")
    rover, inspection, *_ = tutorial_commands(1)
    stack.enter_context(running(*rover))
    with running(*inspection) as step:
        print(said := step.communicate(timeout=300)[0])
    verdict = json.loads(Path("afd_inspection/inspection.json").read_text())
    assert step.returncode == 5 and "base.corrected.yaml. Start the robot with it" in said
    assert (verdict["findings"], verdict["reason"]) == (["left_wheel_scale", "turn_scale"], "")
    (node,) = yaml.safe_load(Path("base.corrected.yaml").read_text()).values()
    written = [node["ros__parameters"][name] for name in verdict["multipliers"]]
    assert written == pytest.approx([0.92, 1, 1.1], abs=0.02)


def test_topics_are_found_and_mismatches_named_but_no_other_robot_is_guessed(stack):
    stack.enter_context(running("rover", "--namespace", "one"))
    node, _ = own_node(stack, "other", "/one")
    node.create_publisher(TwistStamped, "cmd_vel", 1)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    node.create_subscription(LaserScan, "scan", lambda _: None, latched)
    kind = load_kind("diffdrive")
    robot = discover("/one", {}, kind, None, 60)
    assert sorted(robot.topics.values()) == [
        f"/one/{name}" for name in ("cmd_vel", "imu", "joint_states", "odom", "scan")
    ]
    assert [each.names for each in robot.found] == [("command_type",), ("scan_qos",)]
    node.create_subscription(Twist, "/two/cmd_vel", lambda _: None, 1)
    with pytest.raises(InputError, match=r"no single base .* /one/cmd_vel, /two/cmd_vel"):
        discover("/", {}, kind, None, 10)  # DDS may announce a peer only after 3 s
