"""A mecanum base, a skid steer and a car each drive a baseline and a test through the nodes."""

import contextlib
import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from afd_ros.nodes.launching.dds import claim_domain, confine
from support.other_bases import OWNERS
from support.rig import running


@contextlib.contextmanager
def base(like, **parameters):
    words = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
    command = [sys.executable, "-m", "support.base_node", like, "--ros-args", *words]
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)}) as node:
        try:
            yield
        finally:
            node.terminate()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("like", "commands", "damage", "mode"),
    [
        ("mecanum", "twist_stamped", {"fault": "speed", "size": 0.8}, "weak_front_left_wheel"),
        ("skid_steer", "twist", {"fault": "dead", "wheel": "RR"}, "weak_rear_right_wheel_idling"),
        ("ackermann", "twist_stamped", {"fault": "trim", "size": 0.06}, "steering_trim_high"),
        ("ackermann", "ackermann", {"fault": "stuck", "size": 0.1}, "steering_stuck"),
    ],
)
def test_a_baseline_and_a_test(shared, tmp_path, like, commands, damage, mode):
    if commands == "ackermann" and not importlib.util.find_spec("ackermann_msgs"):
        pytest.skip("ackermann_msgs has no wheel, and is not installed")
    sizes = [word for name, size in OWNERS[like].items() for word in (f"--{name}", size)]
    flags = "--like", like, *sizes, "--space", 6, 5, "--imu-topic", "imu", "--seconds", 60
    file, bag = tmp_path / "robot.yaml", tmp_path / "test"
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))
        with base(like, twist_type=commands), running("baseline", *flags, "-o", file) as baseline:
            print(baseline.communicate(timeout=900)[0])
        assert baseline.returncode == 0
        words = "test", file, "--start", "--json", "--record", bag, "--wait", 200
        with base(like, twist_type=commands, **damage), running(*words) as test:
            verdict = json.loads(test.communicate(timeout=400)[0])
    assert verdict["consistent"] == [mode]
    with running("replay", file, bag, "--json") as replay:
        assert json.loads(replay.communicate(timeout=200)[0])["consistent"] == [mode]
