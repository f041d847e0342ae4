"""What real bases, and the nodes in front of them, need of the bridge."""

import pytest
import rclpy
from geometry_msgs.msg import Twist, TwistStamped

from afd_ros import msg
from afd_ros.hardware.stamps import from_stamp
from afd_ros.nodes.launching.processes import Processes
from afd_ros.nodes.plumbing.problem_node import ANY_PUBLISHER, RELIABLE
from afd_ros.problem.assumptions import SENDING
from support.rig import Rig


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


def test_another_publisher_is_warned_of_then_aborts_a_test_and_blocks_the_next(rig):
    sent = rig.listen(TwistStamped, "cmd_vel")
    joy = rclpy.create_node("joy", context=rig.node.context)
    try:
        stick = joy.create_publisher(TwistStamped, "cmd_vel", ANY_PUBLISHER)
        rig.until(lambda: any("/joy can also publish" in line for line in rig.client.warnings))
        rig.reset("nominal")
        goal = rig.send()
        rig.until(lambda: any(each.twist != Twist() for each in sent), 60)
        stick.publish(TwistStamped())
        verdict = rig.result(goal).verdict
        assert (verdict.status, verdict.reason) == ("aborted", "driver")
        assert (verdict.consistent, verdict.detail.split()[0]) == ([], "/joy")
        rig.until(lambda: sent[-1].twist == Twist())
        sent.clear()
        timer = rig.node.create_timer(0.5, lambda: stick.publish(TwistStamped()))
        verdict = rig.result(rig.send()).verdict
        rig.node.destroy_timer(timer)
        assert (verdict.reason, "/joy is publishing" in verdict.detail) == ("not_ready", True)
        assert all(each.twist == Twist() for each in sent)
        rig.ready()
    finally:
        joy.destroy_node()


def has_found_its_peers(status):
    return not any(words in status.not_ready for words in ("is starting", "is not running"))


def test_a_second_node_of_one_role_is_named(rig):
    with Processes() as second:
        second.start(rig.specs["bridge"])
        heard = rig.listen(msg.Status, "afd/status/bridge")
        # Each must have found the planner, which then needs a few heartbeats of both.
        rig.until(lambda: len({s.instance for s in heard if has_found_its_peers(s)}) == 2, 60)
        rig.pass_time(2)
        verdict = rig.result(rig.send()).verdict
    assert (verdict.reason, "more than one bridge" in verdict.detail) == ("not_ready", True)
