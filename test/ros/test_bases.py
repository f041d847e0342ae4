"""What real bases, and the nodes in front of them, need of the bridge."""

import pytest
import rclpy
from geometry_msgs.msg import Twist, TwistStamped

from afd_ros.nodes.plumbing.base import RELIABLE, from_stamp
from afd_ros.robots.player import SENDING
from rig import Rig


@pytest.fixture(scope="module")
def rig():
    # This file has no `timing`. Over vectors, its closing zeros would all repeat one old stamp.
    with Rig("go2", method="uninformed", twist_type="twist_stamped") as rig:
        yield rig


def test_no_stamp_is_old_when_it_is_sent(rig):
    """diff_drive_controller drops a command whose stamp is older than its timeout."""
    sent = []

    def hear(command, info):
        age = (info["source_timestamp"] - from_stamp(command.header.stamp)) / 1e9
        sent.append((age, command.twist == Twist()))

    rig.node.create_subscription(TwistStamped, "cmd_vel", hear, RELIABLE)
    rig.ready()
    goal = rig.send()
    rig.until(lambda: len(sent) > 10, 60)
    goal.cancel_goal_async()
    assert rig.result(goal).verdict.reason == "cancelled"
    rig.pass_time(0.4)
    ages, zeros = zip(*sent, strict=True)
    assert all(zeros[-5:])
    assert not all(zeros)
    assert 0 <= min(ages) <= max(ages) < SENDING + rig.problem.timing.lateness


def test_a_velocity_smoother_is_warned_of_once(rig):
    rig.ready()
    assert "smoother" not in rig.processes.log("bridge")
    smoother = rclpy.create_node("velocity_smoother", namespace="nav", context=rig.node.context)
    try:
        smoother.create_subscription(TwistStamped, "/cmd_vel", lambda _: None, 1)
        warning = "/nav/velocity_smoother subscribes to /cmd_vel"
        rig.until(lambda: warning in rig.processes.log("bridge"))
        rig.pass_time(0.5)
        assert rig.processes.log("bridge").count(warning) == 1
        assert rig.client.statuses["bridge"].ready
    finally:
        smoother.destroy_node()
