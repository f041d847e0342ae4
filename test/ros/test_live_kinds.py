"""Mecanum, skid-steer and car-like bases and a Go2 each drive a baseline and a test, live."""

import contextlib
import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from afd_ros.nodes.launching.dds import claim_domain, confine
from support.go2_process import require_sdk
from support.other_bases import OWNERS
from support.rig import running


def base(like, **parameters):
    words = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
    return served("support.base_node", like, "--ros-args", *words)


@contextlib.contextmanager
def served(*words):
    command = [sys.executable, "-m", *map(str, words)]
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


@pytest.mark.slow
def test_a_go2s_joints_behind_the_sdk(tmp_path):
    require_sdk()
    file, bag, report = tmp_path / "robot.yaml", tmp_path / "test", tmp_path / "report.png"
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))
        domain = claim_domain(stack)
        link = "--go2-interface", "lo", "--go2-domain", domain, "--wait", 200
        flags = "--like", "go2", "--radius", 0.4, "--space", 8, 8, "--seconds", 60, *link
        with served("support.real_time", domain), running("baseline", *flags, "-o", file) as run:
            print(run.communicate(timeout=900)[0])
        assert run.returncode == 0
        words = "test", file, "--start", "--json", "--record", bag, "--report", report, *link
        with served("support.real_time", domain, "weak_RR_thigh", 0.85), running(*words) as test:
            verdict = json.loads(test.communicate(timeout=400)[0])
    with running("replay", file, bag, "--json") as replay:
        for each in verdict, json.loads(replay.communicate(timeout=200)[0]):
            assert (each["consistent"], each["temperatures"]["RR_thigh"]) == (["weak_RR_thigh"], 42)
            low, high = each["sizes"]["weak_RR_thigh"]["RR_thigh_strength"]
            assert low < 0.85 < high < 1
