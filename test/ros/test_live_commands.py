"""`afd test` against running nodes, and the tutorial's path from a baseline to a verdict."""

import contextlib
import json
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from geometry_msgs.msg import Twist

from afd_ros import load_problem
from afd_ros.cli.testing import exit_status
from afd_ros.nodes.launching.dds import claim_domain, confine
from afd_ros.problem.verdict import Verdict
from rig import Rig

TUTORIAL = Path(__file__).parents[2] / "docs/tutorial.md"


@contextlib.contextmanager
def running(*words):
    command = [sys.executable, "-m", "afd_ros.cli", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def test_the_tutorial_finds_a_flat_tyre(tmp_path, monkeypatch):
    pytest.importorskip("mujoco", reason="the physics extra is not installed")
    monkeypatch.chdir(tmp_path)
    script = "".join(re.findall(r"```bash\n(.*?)```", TUTORIAL.read_text(), re.DOTALL))
    lines = script.replace("\\\n", "").replace("&", "").splitlines()
    rover, *steps = (shlex.split(line)[1:] for line in lines if line.startswith("afd "))
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))
        stack.enter_context(running(*rover))
        for words, status in zip(steps, (0, 0, 5), strict=True):
            with running(*words, *["--json"] * (words[0] == "test")) as step:
                said = step.communicate(timeout=600)[0]
            assert step.returncode == status, said
    verdict = json.loads(said)
    assert verdict["consistent"] == ["left_wheel_scale"]
    ((low, high),) = verdict["sizes"]["left_wheel_scale"].values()
    assert 0.7 < low < 0.85 < high < 0.95
    assert load_problem("rover.yaml").safety.robot_radius == 0.18
    assert "left_wheel_scale" in Path("rover.html").read_text()


def test_it_finds_the_problem_names_a_fault_and_stops_on_ctrl_c(afd):
    with Rig("unicycle") as rig:
        rig.reset("sensor_fault")
        status, said, _ = afd("test")
        assert status == 5
        assert "sensor_fault is the only" in said
        status, _, why = afd("test", "go2")
        assert status == 2
        assert "another problem" in why

        rig.reset("nominal")
        twists = rig.listen(Twist, "/cmd_vel")
        with running("test", "unicycle", "--json") as test:
            rig.until(lambda: twists and twists[-1] != Twist(), 60)
            test.send_signal(signal.SIGINT)
            rig.until(lambda: test.poll() is not None)
            assert (test.returncode, json.load(test.stdout)["status"]) == (130, "aborted")
        rig.until(lambda: twists[-1] == Twist() and rig.client.statuses["bridge"].reason)
        assert rig.client.statuses["bridge"].reason == "cancelled"


@pytest.mark.parametrize(
    ("fitting", "expected", "status"),
    [
        ("nominal", None, 0),
        ("weak", None, 5),
        ("nominal weak", None, 3),
        ("", None, 3),
        ("weak", {"weak", "weak_too"}, 0),
        ("nominal", {"weak"}, 1),
        ("nominal weak", {"nominal"}, 1),
        ("", {"nominal"}, 1),
    ],
)
def test_exit_statuses(fitting, expected, status):
    assert exit_status(Verdict(tuple(fitting.split())), expected) == status


@pytest.mark.parametrize(
    ("words", "why"),
    [
        ("test --wait 0", "no afd_planner is running"),
        ("test --start", "needs a PROBLEM"),
        ("test --time-limit 5", "needs --start"),
        ("test --dry-run --expect nominal", "no verdict"),
        ("test unicycle --expect nomnal", "Did you mean 'nominal'"),
        ("test --namespace 1st", "not a valid name"),
        ("damage flat_tyre", "Did you mean"),
    ],
)
def test_bad_input(afd, words, why):
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))
        status, _, said = afd(*words.split())
    assert status == 2
    assert why in said
