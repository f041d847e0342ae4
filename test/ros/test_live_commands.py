"""`afd test` against running nodes."""

import contextlib
import json
import signal

import numpy as np
import pytest
from geometry_msgs.msg import Twist

from afd_ros import msg
from afd_ros.cli.testing import exit_status
from afd_ros.nodes.launching.dds import claim_domain, confine
from afd_ros.nodes.plumbing.problem_node import LATCHED, RELIABLE
from afd_ros.problem.verdict import Verdict
from support.rig import Rig, running


@pytest.fixture(scope="module")
def rig():
    with Rig("unicycle") as rig:
        yield rig


def test_it_finds_the_problem_and_names_a_fault_by_a_twist_ramp(rig):
    verdicts, twists = rig.listen(msg.Verdict, "afd/verdict", LATCHED), []
    rig.reset("actuator_fault")
    rig.node.create_subscription(Twist, "/cmd_vel", twists.append, RELIABLE)
    with running("test") as test:
        rig.until(lambda: test.poll() is not None, 90)
        assert (test.returncode, "actuator_fault is the only" in test.stdout.read()) == (5, True)
    assert verdicts[-1].summary.startswith("Isolated: actuator_fault is the only")
    assert "If it is actuator_fault, then" in verdicts[-1].summary
    assert rig.truth[-1].values[-1] > 0, "its least clearance"
    speeds = np.trim_zeros(np.array([twist.linear.x for twist in twists]))
    assert np.abs(speeds).max() > 0.1
    assert np.abs(np.diff(speeds)).max() <= 0.5 * rig.problem.timing.lateness
    assert twists[-1] == Twist()


def test_another_problem_is_refused(afd, rig):
    rig.ready()
    status, _, why = afd("test", "go2")
    assert (status, "another problem" in why) == (2, True)


def test_ctrl_c_stops_the_robot(rig):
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
