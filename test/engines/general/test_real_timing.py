"""The problems that the nodes' tests drive, without the nodes."""

import pytest

from afd_ros import Planner, load_problem
from afd_ros.problem.loader import parse_problem
from support.problems import SLOW_GO2, UNRULY_MOCAP, assert_promises_hold, slow

PROBLEMS = {
    **{name: load_problem(name).text for name in ("go2", "turtlebot3", "odom_mocap")},
    "slow_go2": SLOW_GO2,
    "unruly_mocap": UNRULY_MOCAP,
}
# Its timing hides the drift from any one plan that the search has found.
LEFT_OPEN = {"slow_go2": (("nominal", "sensor_fault"),)}


@pytest.mark.parametrize(
    "name", ["go2", "turtlebot3", "unruly_mocap", *slow("odom_mocap", "slow_go2")]
)
def test_both_promises_hold_under_a_robots_timing(name):
    planner = Planner(parse_problem(PROBLEMS[name]).live(), method="uninformed")
    plan = planner.plan()
    assert plan.unseparated == LEFT_OPEN.get(name, ())
    assert_promises_hold(planner.problem, plan, runs=20, judged=5, seeds=range(2))
