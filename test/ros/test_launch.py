"""The launch files under the real `ros2 launch`, where it is installed."""

import contextlib
import shutil
import signal
import subprocess

import pytest
from geometry_msgs.msg import Twist

from afd_ros import InputError, load_problem, msg
from afd_ros.action import Diagnose
from afd_ros.calibration.baseline import BaselineSettings
from afd_ros.inspection.settings import InspectionSettings
from afd_ros.nodes.launching.client import Client
from afd_ros.nodes.launching.dds import claim_domain, confine
from afd_ros.nodes.launching.description import ARGUMENTS, describe
from afd_ros.nodes.launching.processes import Processes
from afd_ros.nodes.plumbing.problem_node import LATCHED
from support.bags import drive, write_bag
from support.go2_process import Go2, require_sdk

needs_launch = pytest.mark.skipif(not shutil.which("ros2"), reason="`ros2 launch` is not installed")
NODES = ("planner", "pruner", "bridge")


def _heed_sigint():
    """A shell's background job inherits it as ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextlib.contextmanager
def launch_of(setup, **given):
    words = [f"{name}:={value}" for name, value in given.items() if value]
    process = subprocess.Popen(
        ["ros2", "launch", "afd_ros", f"{setup}.launch.py", *words],
        preexec_fn=_heed_sigint,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        process.wait(30)


@contextlib.contextmanager
def launched(setup, problem, namespace="", **arguments):
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))
        given = {"problem": problem, "namespace": namespace, **arguments}
        process = stack.enter_context(launch_of(setup, **given))
        client = stack.enter_context(Client(load_problem(problem).live(), namespace=namespace))
        yield client, process


def diagnose(client, roles=NODES):
    assert client.spin_until(lambda: not client.not_ready(roles), 300), client.not_ready(roles)
    return client.wait_for(client.send(Diagnose.Goal()).get_result_async(), 180).result.verdict


@needs_launch
def test_simulation_in_a_namespace_with_recording(afd, tmp_path):
    with launched(
        "simulation", "unicycle", "robot1", mode="sensor_fault", seed=3, record=tmp_path / "bag"
    ) as (client, _):
        assert diagnose(client, (*NODES, "recorder")).consistent == ["sensor_fault"]
    assert afd("replay", "unicycle", tmp_path / "bag", "--expect", "sensor_fault")[0] == 0


@needs_launch
def test_diffdrive_on_other_topics_and_its_end_stops_the_robot():
    topics = {"command_topic": "base/cmd", "odometry_topic": "base/odom"}
    with (
        launched("diffdrive", "turtlebot3", method="uninformed", **topics) as (client, launch),
        Processes() as robot,
    ):
        base = describe("simulation", {"problem": "turtlebot3", "mode": "weak_turning", **topics})
        robot.start(next(spec for spec in base if spec.role == "simulator"))
        assert diagnose(client).consistent == ["weak_turning"]
        twists = []
        client.node.create_subscription(Twist, "base/cmd", twists.append, 10)
        client.spin_until(lambda: False, 1.5)
        client.send(Diagnose.Goal())
        assert client.spin_until(lambda: twists and twists[-1] != Twist(), 10)
        launch.terminate()
        assert client.spin_until(lambda: client.statuses["bridge"].state == "aborted", 2)
        assert client.spin_until(lambda: twists[-1] == Twist(), 1)


@needs_launch
def test_a_dry_run_outranks_any_parameter_file(tmp_path):
    (own := tmp_path / "own.yaml").write_text(
        "/**: {ros__parameters: {seed: 1}}\n/**/afd_planner: {ros__parameters: {dry_run: false}}"
    )
    with launched("simulation", "unicycle", dry_run="true", params_file=own) as (client, _):
        assert diagnose(client, ("planner", "pruner")).status == "dry_run"


@needs_launch
def test_go2(tmp_path):
    require_sdk()
    with Go2(tmp_path) as go2:
        go2.set("actuator_fault")
        with launched(
            "go2", go2.problem, go2_interface="lo", go2_domain=go2.domain, method="uninformed"
        ) as (client, _):
            assert diagnose(client).consistent == ["actuator_fault"]


@needs_launch
def test_the_rovers_baseline_writes_its_file_and_ends(tmp_path):
    pytest.importorskip("mujoco", reason="the physics extra is not installed")
    robot = {"like": "diffdrive", "length": 3, "width": 2.5, "radius": 0.18, "seconds": 10}
    robot |= {"speed": 0.25, "imu_topic": "imu"}
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))
        stack.enter_context(launch_of("rover", namespace="r1"))
        given = {**robot, "namespace": "r1", "output": tmp_path / "rover.yaml"}
        launch = stack.enter_context(launch_of("baseline", **given))
        client = stack.enter_context(Client(BaselineSettings(**robot).problem(), namespace="r1"))
        assert diagnose(client).status == "calibrated"
        assert launch.wait(30) == 0
    written = load_problem(tmp_path / "rover.yaml")
    assert max(written.safety.keep_in.vertices) == (1.5, 1.25)
    assert list(written.robot.sensors) == ["odometry", "imu", "wheels"]


@needs_launch
def test_the_rovers_inspection_finds_its_topics_and_ends(tmp_path):
    pytest.importorskip("mujoco", reason="the physics extra is not installed")
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))
        stack.enter_context(launch_of("rover", namespace="r1", faults="gyro_scale=-1"))
        given = {"like": "diffdrive", "radius": 0.18, "seconds": 10, "namespace": "r1"}
        launch = stack.enter_context(launch_of("inspect", **given, record=tmp_path / "bag"))
        problem = InspectionSettings("diffdrive", None, None, 0.18).problem()
        verdict = diagnose(stack.enter_context(Client(problem, namespace="r1")))
        assert verdict.status == "faulty" and "- gyro_scale: " in verdict.detail
        assert launch.wait(30) == 0


@needs_launch
def test_replay_ends_by_itself(tmp_path):
    bag = write_bag(tmp_path / "bag", drive(load_problem("turtlebot3"), "weak_turning", 5))
    with launched("replay", "turtlebot3", bag=bag) as (client, launch):
        verdicts = []
        client.node.create_subscription(msg.Verdict, "afd/monitor", verdicts.append, LATCHED)
        assert client.spin_until(lambda: launch.poll() == 0, 90)
        assert verdicts[-1].consistent == ["weak_turning"]


@pytest.mark.parametrize("setup", ARGUMENTS)
def test_every_set_up_has_its_files_and_the_usual_arguments(setup):
    usual = {"namespace", "use_sim_time", "rviz", "record", "odometry_topic", "imu_topic"}
    assert usual <= ARGUMENTS[setup].keys()
    specs = describe(setup, {"problem": "go2", "record": "bag"})
    assert all(path.is_file() for spec in specs for path in spec.files)
    assert ("bridge" in {spec.role for spec in specs}) == (setup != "replay")
    with pytest.raises(InputError, match="use_sim_time must be"):
        describe(setup, {"use_sim_time": "maybe"})
