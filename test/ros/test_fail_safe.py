"""Whatever breaks in the middle of a test, the base gets a zero and nobody gets a diagnosis.

Each kind of failure happens here once, to real processes. test_protocol.py varies and mixes them.
"""

import math
import os
import signal
import time
from dataclasses import replace
from pathlib import Path

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool

from afd_ros import msg
from afd_ros.action import Diagnose
from afd_ros.nodes.plumbing.problem_node import LATCHED, RELIABLE, to_stamp
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan_file import plan_from_json, plan_to_json
from support.rig import Rig

ZERO = Twist()


def watched(**options):
    rig = Rig("go2", method="uninformed", **options)
    rig.twists = rig.listen(Twist, "cmd_vel", RELIABLE)
    rig.verdicts = rig.listen(msg.Verdict, "afd/verdict", LATCHED)
    return rig


@pytest.fixture(scope="module")
def shared_rig():
    with watched() as rig:
        rig.diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
        rig.stop_button = rig.node.create_publisher(Bool, "emergency_stop", 10)
        yield rig


@pytest.fixture
def rig(shared_rig):
    shared_rig.reset("nominal")
    shared_rig.twists.clear()
    shared_rig.verdicts.clear()
    return shared_rig


def driving(rig):
    goal = rig.send()
    rig.until(lambda: sum(twist != ZERO for twist in rig.twists) >= 5)
    return goal


def assert_stops(rig):
    """Early: the plan would take seconds more."""
    rig.until(lambda: rig.twists[-1] == ZERO, 2.0)
    rig.pass_time(0.5)
    sent = len(rig.twists)
    rig.pass_time(0.15)
    assert len(rig.twists) == sent, "it must fall silent, or a mux would keep listening to it"
    assert rig.twists[-3:] == [ZERO] * 3


def assert_aborted(rig, goal, *reasons):
    verdict = rig.result(goal).verdict if goal else None
    if goal is None:
        rig.until(lambda: rig.verdicts[-1].status != "testing")
        verdict = rig.verdicts[-1]
    assert (verdict.status, verdict.consistent) == ("aborted", [])
    assert verdict.reason in reasons, verdict
    assert {v.status for v in rig.verdicts} <= {"testing", "aborted"}


def test_nothing_moves_until_asked_or_in_a_dry_run(rig):
    result = rig.result(rig.send(dry_run=True))
    rig.pass_time(0.5)
    assert (result.verdict.status, len(result.plans), rig.twists) == ("dry_run", 1, [])


def test_the_nodes_use_neither_shared_memory_nor_multicast(rig):
    multicast_port = 7400 + 250 * rig.node.context.get_domain_id()
    for process in rig.processes.running.values():
        own = Path(f"/proc/{process.pid}")
        assert "/dev/shm/fast" not in (own / "maps").read_text()
        held = {os.path.basename(os.path.realpath(link)) for link in (own / "fd").iterdir()}
        sockets = [line.split() for line in (own / "net/udp").read_text().splitlines()[1:]]
        ports = {int(row[1].split(":")[1], 16) for row in sockets if f"socket:[{row[9]}]" in held}
        assert ports
        assert multicast_port not in ports


def test_cancel_feedback_and_one_test_at_a_time(rig):
    feedback = []
    goal = rig.client.send(Diagnose.Goal(), feedback.append)
    rig.until(lambda: len(rig.twists) > 25)
    assert not rig.send().accepted
    goal.cancel_goal_async()
    assert_stops(rig)
    assert_aborted(rig, goal, "cancelled")
    assert (feedback[-1].phase, "nominal" in feedback[-1].consistent) == ("driving", True)


def test_emergency_stop_holds_until_released(rig):
    goal = driving(rig)
    rig.stop_button.publish(Bool(data=True))
    assert_stops(rig)
    assert_aborted(rig, goal, "emergency_stop")
    rig.twists.clear()
    refused = rig.send()
    rig.pass_time(0.1)
    rig.stop_button.publish(Bool(data=False))
    assert_aborted(rig, refused, "emergency_stop")
    rig.pass_time(0.5)
    assert rig.twists == []


def test_stale_measurements(rig):
    goal, simulator = driving(rig), rig.processes.running["simulator"]
    simulator.send_signal(signal.SIGSTOP)
    try:
        assert_stops(rig)
    finally:
        simulator.send_signal(signal.SIGCONT)
    assert_aborted(rig, goal, "stale_measurements")


@pytest.mark.provokes_lateness
def test_a_stalled_bridge_does_not_resume_the_plan(rig):
    goal, bridge = driving(rig), rig.processes.running["bridge"]
    bridge.send_signal(signal.SIGSTOP)
    rig.pass_time(0.7)
    bridge.send_signal(signal.SIGCONT)
    assert_stops(rig)
    assert_aborted(rig, goal, "late", "stale_measurements")


def test_unexplained_stops_the_robot_at_once(rig):
    goal = driving(rig)
    rig.client.wait_for(rig._reset.call_async(rig._reset.srv_type.Request(mode="both_faults")), 5)
    assert_stops(rig)
    assert rig.result(goal).verdict.status == "unexplained"


def test_a_verdict_stops_the_robot(rig):
    publisher = rig.node.create_publisher(msg.Verdict, "afd/verdict", LATCHED)
    goal = driving(rig)
    # The bridge keeps one verdict, so the pruner's first, which is due now, could replace this one.
    rig.until(lambda: rig.verdicts and rig.verdicts[-1].status == "testing")
    test = rig.verdicts[-1].test
    publisher.publish(msg.Verdict(test=test, status="isolated", consistent=["nominal"]))
    assert_stops(rig)
    rig.result(goal)
    rig.node.destroy_publisher(publisher)


@pytest.mark.parametrize(("cut", "age", "why"), [(None, 5.0, "stale"), (99, 0.0, "not JSON")])
def test_the_bridge_refuses_bad_plans(rig, cut, age, why):
    publisher = rig.node.create_publisher(msg.Plan, "afd/plan", LATCHED)
    text, statuses = rig.result(rig.send(dry_run=True)).plans[0], rig.client.statuses
    plan = msg.Plan(test=why, bridge=statuses["bridge"].instance, json=text[:cut])
    plan.header.stamp = to_stamp(time.time_ns() - round(age * 1e9))
    publisher.publish(plan)
    rig.until(lambda: statuses["bridge"].test == why)
    assert (statuses["bridge"].reason, rig.twists) == ("plan_refused", [])
    assert why in statuses["bridge"].detail
    rig.node.destroy_publisher(publisher)


def test_malformed_messages_kill_no_node_and_move_nothing(rig):
    text = rig.result(rig.send(dry_run=True)).plans[0]
    huge = replace(plan_from_json(text, rig.problem), origin=Pose(1e308, 0, 0), round=7)
    nonsense, odometry = [math.nan, math.inf, 1e308, -1.0, 0.0], Odometry()
    odometry.pose.pose.position.x = odometry.pose.pose.orientation.w = 1e308
    junk = [
        ("afd/plan", msg.Plan(bridge=rig.client.statuses["bridge"].instance, json="[" * 100_000)),
        ("afd/plan", msg.Plan(test="t", json=plan_to_json(huge))),
        ("afd/applied", msg.Sample(test="t", values=nonsense)),
        ("afd/measurements", msg.Sample(values=nonsense)),
        ("afd/measurements", msg.Sample(test="t", values=nonsense[:2])),
        ("afd/forecast", msg.Forecast(modes=["x", "y"], bounds=nonsense)),
        ("afd/verdict", msg.Verdict(status="?", consistent=["x"])),
        ("odom", odometry),
    ]
    publishers = [
        rig.node.create_publisher(type(message), topic, LATCHED) for topic, message in junk
    ]
    for _ in range(3):
        for publisher, (_, message) in zip(publishers, junk, strict=True):
            publisher.publish(message)
            publisher.publish(b"\0\1\0\0" + b"\xff" * 9)
        rig.pass_time(0.15)
    for publisher in publishers:
        rig.node.destroy_publisher(publisher)
    rig.ready()
    assert rig.twists == []
    assert all(process.poll() is None for process in rig.processes.running.values())


def test_the_planner_survives_its_workers_death(rig):
    def worker():
        found = [s for array in rig.diagnostics for s in array.status if s.name.endswith("Planner")]
        return {value.key: value.value for value in found[-1].values}

    goal, before = driving(rig), int(worker()["worker pid"])
    os.kill(before, signal.SIGKILL)
    assert_stops(rig)
    assert_aborted(rig, goal, "planner_lost")
    rig.ready()
    assert rig.result(rig.send(dry_run=True)).verdict.status == "dry_run"
    rig.until(lambda: int(worker()["worker pid"]) != before)


@pytest.mark.parametrize("role", ["pruner", "planner"])
def test_the_death_of_a_node(rig, role):
    goal = driving(rig)
    rig.processes.running[role].kill()
    try:
        assert_stops(rig)
        assert_aborted(rig, goal if role == "pruner" else None, f"{role}_lost")
    finally:
        rig.restart(role)


def test_a_killed_bridge_gives_no_diagnosis(rig):
    """It can send no zero. Only the base's own timeout stops the robot."""
    goal = driving(rig)
    rig.restart("bridge")
    assert_aborted(rig, goal, "bridge_lost")


def test_zero_arrives_when_the_bridge_is_told_to_exit(rig):
    """test_go2.py sends SIGTERM."""
    goal, bridge = driving(rig), rig.processes.running["bridge"]
    bridge.send_signal(signal.SIGINT)
    assert_stops(rig)
    assert_aborted(rig, goal, "shutdown")
    assert bridge.wait(5) == 0
    rig.twists.clear()
    refusals = rig.processes.log("bridge").count("left over")
    rig.restart("bridge")
    rig.until(lambda: rig.processes.log("bridge").count("left over") > refusals)
    assert rig.twists == []


def test_a_clock_jump():
    with watched(use_sim_time=True) as rig:
        clock, offset = rig.node.create_publisher(Clock, "/clock", 10), [10**12]
        rig.node.create_timer(
            0.004, lambda: clock.publish(Clock(clock=to_stamp(time.monotonic_ns() + offset[0])))
        )
        for jump in (2 * 10**9, -(10**9)):
            rig.reset("nominal")
            rig.twists.clear()
            goal = driving(rig)
            offset[0] += jump
            assert_stops(rig)
            assert_aborted(rig, goal, "clock_jump")
