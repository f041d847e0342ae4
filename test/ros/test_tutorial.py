"""The tutorial's path from a baseline to a verdict, by the page's own commands."""

import contextlib
import re
from pathlib import Path

import pytest

from afd_ros import load_problem
from afd_ros.nodes.launching.dds import claim_domain, confine
from support.rig import running, tutorial_commands


@pytest.mark.slow
def test_the_tutorial_finds_a_flat_tyre(tmp_path, monkeypatch):
    pytest.importorskip("mujoco", reason="the physics extra is not installed")
    monkeypatch.chdir(tmp_path)
    rover, *steps = tutorial_commands(2)
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))
        stack.enter_context(running(*rover))
        for words, status in zip(steps, (0, 0, 5), strict=True):
            with running(*words) as step:
                print(said := step.communicate(timeout=600)[0])
            assert step.returncode == status
    assert "Isolated: left_wheel_scale_low is the only" in said
    low, high = map(int, re.search(r"left_wheel_scale, .*?(\d+)% to (\d+)%", said).groups())
    assert 75 < low <= 85 <= high < 95
    assert load_problem("rover.yaml").safety.robot_radius == 0.18
    assert "left_wheel_scale" in Path("rover.html").read_text()
