"""The nodes against a robot whose topics the test itself publishes."""

import math
import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data

from afd_ros import load_problem, msg
from afd_ros.hardware.poses import as_raw
from afd_ros.nodes.plumbing.diagnostics import STALE
from afd_ros.nodes.plumbing.messages import pose_message
from afd_ros.nodes.plumbing.problem_node import LATCHED, RELIABLE
from afd_ros.problem.geometry import Pose
from afd_ros.simulation.plant import Plant
from support.bags import drive, write_bag
from support.problems import UNRULY_MOCAP, json_lines
from support.rig import Rig

PLAIN = {"method": "uninformed"}
NO_SIMULATOR = ("simulator", "visualizer")
WITH_SLAM = """\
format: 1
states: {phi: [-0.02, 0.02], odo_phi: [-0.01, 0.01]}
inputs: {w: [-0.5, 0.5]}
parameters: {turn_scale: 1}
dynamics: {phi: turn_scale * w, odo_phi: w}
outputs:
  yaw: {value: phi, noise: 0.02, wrap: true}
  odo_yaw: {value: odo_phi, noise: 0.01, wrap: true}
modes:
  nominal: {}
  turn_scale: {parameters: {turn_scale: [0, 0.6]}, and_milder: true}
horizon: {period: 0.5, steps: 10}
timing: {delay: [0, 0.06], jitter: 0.005, gap: 0.1}
robot:
  start: measured
  twist: {turn: w}
  sensors:
    mocap: {topic: slam, type: KIND, gap: 1.2, outputs: {yaw: yaw}}
    odometry: {topic: odom, outputs: {yaw: odo_yaw}}
"""


def test_a_silent_topic_and_a_qos_mismatch_are_named():
    parameters = {"pruner": {"sensor_reliability": "reliable"}}
    with Rig(
        "unicycle", parameters=parameters, without=("planner", "bridge", *NO_SIMULATOR)
    ) as rig:
        diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
        rig.until(
            lambda: "/pose is silent: nothing publishes it" in rig.processes.log("pruner"), 60
        )
        assert {s.name: s.level for s in diagnostics[-1].status}[
            "afd_pruner: Sensor mocap"
        ] == STALE
        rig.node.create_publisher(PoseStamped, "pose", qos_profile_sensor_data)
        rig.until(lambda: "QoS mismatch on /pose" in rig.client.statuses["pruner"].not_ready)


def test_a_known_start_is_checked():
    with Rig("go2", without=NO_SIMULATOR, **PLAIN) as rig:
        twists, poses = rig.listen(Twist, "cmd_vel"), []
        odometry = rig.node.create_publisher(Odometry, "odom", 10)

        def publish():
            raw = as_raw(poses[-1], rig.problem.robot.sensors["odometry"])
            odometry.publish(pose_message("odometry", raw, time.time_ns(), "odom"))

        rig.node.create_timer(0.02, publish)
        for pose in (Pose(0.5, 0, 0), Pose(0, 0, 1)):
            poses.append(pose)
            rig.ready()
            rig.pass_time(0.2)
            verdict = rig.result(rig.send()).verdict
            assert (verdict.reason, twists) == ("wrong_start", [])
            assert ("rad off its start" in verdict.detail) == bool(pose.yaw)


def test_an_unruly_mocap(tmp_path):
    """Best effort, y-up, off the base, 0.77 s ahead, across pi, with occlusions and an outlier."""
    (path := tmp_path / "robot.yaml").write_text(UNRULY_MOCAP)
    with Rig(path, without=NO_SIMULATOR, **PLAIN) as rig:
        plant, began = Plant(rig.problem, "weak_right_wheel", 0, transport=0.1), time.time_ns()
        publisher = rig.node.create_publisher(
            PoseWithCovarianceStamped, "rigid_body", qos_profile_sensor_data
        )
        sent, commands, rng = [], [], np.random.default_rng(0)

        def on_twist(twist):
            commands.append(twist)
            plant.command(
                (time.time_ns() - began) / 1e9, np.array([twist.linear.x, twist.angular.z])
            )

        def publish():
            stamp = time.time_ns()
            local = Pose(*plant.measure((stamp - began) / 1e9)[:, 0])
            drift = 0.0 if commands else 0.002 * (stamp - began) / 1e9  # while it stands
            sent.append(drift)
            place = Pose(3.0, -2.0, 3.1 + max(sent))
            if len(commands) > 30 and "outlier" not in commands:
                commands.append("outlier")
                local = Pose(local.x + 0.5, local.y, local.yaw)
            *position, qx, qy, qz, qw = as_raw(
                place.compose(local), rig.problem.robot.sensors["mocap"]
            )
            raw = (*position, *(rng.choice([-1, 1]) * np.array([qx, qy, qz, qw])))
            good = pose_message("pose_with_covariance", raw, stamp + 770_000_000, "world")
            spoilt = [(0.0,) * 7, (math.nan, *raw[1:]), raw][len(sent) % 3]
            publisher.publish(good)
            publisher.publish(
                pose_message("pose_with_covariance", spoilt, stamp * (len(sent) % 2), "world")
            )

        rig.node.create_subscription(Twist, "cmd_vel", on_twist, RELIABLE)
        rig.node.create_timer(0.02, publish)
        rig.ready()
        verdict = rig.result(rig.send()).verdict
        assert (verdict.status, verdict.consistent) == ("isolated", ["weak_right_wheel"]), verdict
        assert "outlier" in commands


@pytest.mark.parametrize("kind", ["pose_with_covariance", "tf"])
def test_a_slow_sensor_names_a_fault_that_the_odometry_hides(afd, tmp_path, kind):
    if kind == "tf":
        pytest.importorskip("tf2_msgs", reason="tf2_msgs has no wheel, and is not installed")
    wiring = f"{kind}, frames: [map, base]" if kind == "tf" else kind
    (path := tmp_path / "robot.yaml").write_text(WITH_SLAM.replace("KIND", wiring))
    with Rig(path, record=tmp_path / "bag", overrides="turn_scale=0.4") as rig:
        verdict = rig.diagnose("turn_scale").verdict
    assert (verdict.status, verdict.consistent) == ("isolated", ["turn_scale"]), verdict
    assert 0.3 < verdict.sizes[0].lower < 0.4 < verdict.sizes[0].upper < 0.5
    assert afd("replay", path, tmp_path / "bag", "--expect", "turn_scale")[0] == 0


def test_the_pruner_can_read_the_final_command_topic(afd, tmp_path):
    """First the commands are scaled down on their way, and then they are overridden."""
    parameters = {"simulator": {"command_topic": "base/cmd_vel"}}
    options = {"final_command_topic": "base/cmd_vel", "record": tmp_path / "bag", **PLAIN}
    with Rig("turtlebot3", parameters=parameters, **options) as rig:
        final, verdicts = rig.node.create_publisher(Twist, "base/cmd_vel", 10), []

        (dropped := Twist()).linear.z = 1.0

        def relay(twist):
            if twist == dropped:
                return
            moving, share = twist != Twist(), 0.0 if verdicts else 0.9
            twist.linear.x, twist.angular.z = share * twist.linear.x, share * twist.angular.z
            if moving and not share:
                twist.angular.z = 3.0
            final.publish(twist)

        rig.node.create_subscription(Twist, "cmd_vel", relay, 10)
        # The base gets none of this, and only what it gets counts.
        stick = rig.node.create_publisher(Twist, "cmd_vel", 10)
        rig.node.create_timer(0.3, lambda: stick.publish(dropped))
        for _ in range(2):
            verdicts.append(rig.diagnose("nominal").verdict)
    said = [(verdict.status, verdict.reason, verdict.consistent) for verdict in verdicts]
    assert said == [("isolated", "", ["nominal"]), ("aborted", "off_plan", [])]
    replayed = json_lines(afd("replay", "turtlebot3", tmp_path / "bag", "--json")[1])
    assert [(r["status"], r["consistent"]) for r in replayed] == [each[::2] for each in said]


@pytest.mark.parametrize("allowed", [False, True])
def test_the_monitor_asks_for_a_test_only_if_allowed(allowed):
    # In a spin, only a gain near the top of its range looks like a weak wheel too.
    watch = {"watch": "monitor", "request_test": allowed, "overrides": "turn_gain=0.54"}
    with Rig("turtlebot3", **watch, **PLAIN) as rig:
        teleop = rig.node.create_publisher(Twist, "cmd_vel", 10)
        watching, verdicts = (
            rig.listen(msg.Verdict, f"afd/{topic}", LATCHED) for topic in ("monitor", "verdict")
        )
        rig.reset("weak_turning")
        spin = Twist()
        spin.angular.z = 0.3
        while not watching or "nominal" in watching[-1].consistent:
            teleop.publish(spin)
            rig.pass_time(0.05)
            assert len(rig.truth) < 500
        teleop.publish(Twist())
        assert watching[-1].status == "ambiguous"
        assert "nominal stopped fitting at" in watching[-1].detail
        if allowed:
            rig.until(lambda: verdicts and verdicts[-1].status != "testing", 20)
            assert verdicts[-1].consistent == ["weak_turning"]
            (size,) = verdicts[-1].sizes
            assert size.parameter == "turn_gain"
            assert 0.3 < size.lower <= 0.54 <= size.upper
        else:
            rig.pass_time(4)
            assert verdicts == []


@pytest.mark.parametrize("storage", ["mcap", "ros1"])
def test_a_bag_played_into_the_live_pruner(tmp_path, storage):
    rows = drive(load_problem("turtlebot3"), "weak_left_wheel", 6)
    bag = write_bag(
        tmp_path / ("a.bag" if storage == "ros1" else "bag"),
        rows,
        storage,
        stamp=lambda t: t + 0.77,
    )
    with Rig("turtlebot3", "replay", bag=bag, rate=2) as rig:
        verdicts, twists = (
            rig.listen(msg.Verdict, "afd/monitor", LATCHED),
            rig.listen(Twist, "cmd_vel"),
        )
        rig.until(lambda: rig.processes.running["playback"].poll() == 0, 60)
        assert (verdicts[-1].consistent, twists) == (["weak_left_wheel"], [])
