"""Someone steps into the rover's way, and the real nodes stop it."""

import contextlib
import json

import pytest

from afd_ros.nodes.launching.dds import claim_domain, confine
from afd_ros.recordings.bags.bag import Bag
from support.rig import running


@pytest.mark.alone
def test_a_visitor_aborts_the_test_and_the_bag_has_the_scans(afd, tmp_path):
    pytest.importorskip("mujoco", reason="the physics extra is not installed")
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))
        stack.enter_context(running("rover", "--visitor"))
        words = "test", "rover_lidar", "--start", "--json", "--record", tmp_path / "bag"
        with running(*words) as test:
            print(said := test.communicate(timeout=300)[0])
    verdict = json.loads(said)
    assert (test.returncode, verdict["status"], verdict["consistent"]) == (1, "aborted", [])
    assert verdict["reason"].startswith("obstacle: ")
    with Bag(tmp_path / "bag") as bag:
        commands = [(time, twist.linear.x) for time, twist in bag.messages(["/cmd_vel"])]
        ((_, plan),) = bag.messages(["/afd/plan"])
        assert next(bag.messages(["/scan"]), None)
    moving = [time for time, speed in commands if speed]
    assert 0 < moving[-1] - moving[0] < 1.5 and not commands[-1][1]
    assert json.loads(plan.json)["free_space"]["rings"]
