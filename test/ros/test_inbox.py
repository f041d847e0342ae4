"""When messages are read, and which arrival they are given."""

import contextlib
import os
import time
from pathlib import Path
from socket import SO_RCVBUF, SOCK_DGRAM, SOL_SOCKET, socket

import pytest
import rclpy

from afd_ros.msg import Vector
from afd_ros.nodes.launching.dds import claim_domain, confine, stamps_arrival
from afd_ros.nodes.launching.humble import Executor
from afd_ros.nodes.plumbing.inbox import Inbox
from afd_ros.nodes.plumbing.problem_node import RELIABLE, ProblemNode


@pytest.fixture
def node():
    with contextlib.ExitStack() as stack:
        confine(claim_domain(stack))
        rclpy.init(args=["--ros-args", "-p", "problem:=unicycle"])
        stack.callback(rclpy.shutdown)
        made = ProblemNode("test")
        stack.callback(made.destroy_node)
        yield made


def connected(node):
    inbox, arrivals = Inbox(node), []
    inbox.subscribe(
        Vector,
        "values",
        lambda _, info: arrivals.append(node.sent_at(info, "received_timestamp")),
        RELIABLE,
    )
    publisher, deadline = node.create_publisher(Vector, "values", RELIABLE), time.monotonic() + 10
    while not publisher.get_subscription_count():
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return inbox, publisher, arrivals


def spin(node, seconds):
    (executor := Executor()).add_node(node)
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        executor.spin_once(timeout_sec=0.02)
    executor.shutdown()


def test_only_fast_dds_is_known_to_stamp_arrival():
    assert all(map(stamps_arrival, ["rmw_fastrtps_cpp", "rmw_fastrtps_dynamic_cpp"]))
    assert not any(map(stamps_arrival, ["rmw_cyclonedds_cpp", "rmw_zenoh_cpp", "rmw_other"]))


def test_sockets_hold_a_whole_plan_where_linux_allows(node):
    with contextlib.ExitStack() as stack:
        found = [stack.enter_context(each) for each in open_sockets()]
        sizes = [s.getsockopt(SOL_SOCKET, SO_RCVBUF) for s in found if s.type == SOCK_DGRAM]
    allowed = 2 * int(Path("/proc/sys/net/core/rmem_max").read_text())
    assert sizes and min(sizes) >= min(allowed, 10**6)


def open_sockets():
    for link in [*Path("/proc/self/fd").iterdir()]:
        if link.is_socket():
            yield socket(fileno=os.dup(int(link.name)))


def test_a_batch_keeps_its_true_arrivals(node):
    if not node.stamps_arrival:
        pytest.skip("this middleware is not read in batches")
    inbox, publisher, arrivals = connected(node)
    sent = node.now()
    publisher.publish(Vector())
    spin(node, 0.4)
    assert arrivals == []
    read = node.now()
    inbox.read()
    assert sent <= arrivals[0] < read - 200_000_000


def test_without_arrival_stamps_messages_are_read_at_once(node):
    node.stamps_arrival = False
    inbox, publisher, arrivals = connected(node)
    publisher.publish(Vector())
    spin(node, 0.3)
    assert len(arrivals) == 1
    for _ in range(5):
        publisher.publish(Vector())
    time.sleep(0.2)
    inbox.read()
    assert len(arrivals) == 6
