"""The tutorial's path from a baseline to a trend, by the page's own commands.

test_inspection.py has the step before.
"""

import contextlib
import re
import shutil
from pathlib import Path

import pytest

from afd_ros import load_problem
from afd_ros.nodes.launching.dds import claim_domain, confine
from support.rig import running, tutorial_commands


@pytest.mark.alone
def test_the_tutorial_finds_a_flat_tyre_and_sees_it_repaired(tmp_path, monkeypatch):
    pytest.importorskip("mujoco", reason="the physics extra is not installed")
    shutil.copytree(Path(__file__).parents[1] / "stored", tmp_path / "test/stored")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("AFD_HISTORY", str(tmp_path / "history.db"))
    (rover, *steps), said = tutorial_commands(2) + tutorial_commands(3), []
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))
        stack.enter_context(running(*rover))
        for words in steps:
            with running(*words) as step:
                said.append(step.communicate(timeout=600)[0])
            print(said[-1])
            assert step.returncode == (5 if "rover.html" in words else 0)
    _, _, faulty, _, _, retest, history, fleet, trend = said
    best, least, most = map(
        int, re.match(r"Left tyre about (\d+)% small \((\d+) to (\d+)", faulty).groups()
    )
    assert 5 < least <= 15 <= most < 25 and abs(best - 15) <= 2
    assert load_problem("rover.yaml").safety.robot_radius == 0.18
    assert "Left tyre about" in Path("rover.html").read_text()
    assert retest.startswith("Healthy") and "(new left tyre) worked: left tyre was" in retest
    assert history.startswith("rover, 2 tests.")
    assert fleet.splitlines()[1].split()[0] == "rover2" and "Drifting: left tyre" in trend
    assert Path("rover.png").stat().st_size and Path("rover2.png").stat().st_size
