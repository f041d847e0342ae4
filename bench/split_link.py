"""The planner on one host and the rest on another, and what happens when the link is cut.

The hosts are two network namespaces joined only to each other. Needs root and iproute2.
"""

import contextlib
import os
import subprocess
import sys
import time

from geometry_msgs.msg import Twist

from afd_ros import load_problem, msg
from afd_ros.action import Diagnose
from afd_ros.nodes.launching.client import Client
from afd_ros.nodes.launching.dds import confine
from afd_ros.nodes.launching.description import describe
from afd_ros.nodes.launching.processes import Processes
from afd_ros.nodes.plumbing.base import LATCHED

ARGUMENTS = {"problem": "go2", "mode": "actuator_fault"}


def ip(line: str) -> None:
    subprocess.run(["ip", *line.split()], check=True)


def on_the_robot(workstation: str) -> None:
    confine(0)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"
    with Processes() as processes, Client(load_problem("go2").live()) as client:
        for half, prefix in (("robot", ()), ("workstation", ("ip", "netns", "exec", workstation))):
            for spec in describe("simulation", {**ARGUMENTS, "nodes": half}):
                processes.start(spec, prefix)
        twists, verdicts = [], []
        client.node.create_subscription(Twist, "cmd_vel", twists.append, 10)
        client.node.create_subscription(msg.Verdict, "afd/verdict", verdicts.append, LATCHED)
        assert client.spin_until(lambda: not client.not_ready(processes.running), 300)
        client.send(Diagnose.Goal())
        assert client.spin_until(lambda: verdicts and len(verdicts[-1].consistent) == 1, 10)
        print(f"Over the link, the test is under way and only {verdicts[-1].consistent[0]} fits.")
        assert twists[-1] != Twist()
        cut = time.monotonic()
        ip(f"-n {workstation} link set wire down")
        assert client.spin_until(lambda: twists[-1] == Twist(), 5)
        print(f"The base got a zero {time.monotonic() - cut:.2f} s after the link was cut.")
        assert client.spin_until(lambda: verdicts[-1].status != msg.Verdict.TESTING, 5)
        print(f"The verdict is {verdicts[-1].status}: {verdicts[-1].reason}.")
        assert verdicts[-1].reason == "planner_lost"


def main() -> int:
    robot, workstation = hosts = [f"afd-{name}-{os.getpid()}" for name in ("robot", "workstation")]
    with contextlib.ExitStack() as stack:
        for host in hosts:
            ip(f"netns add {host}")
            stack.callback(ip, f"netns delete {host}")
        ip(f"-n {robot} link add wire type veth peer name wire netns {workstation}")
        for number, host in enumerate(hosts, 1):
            ip(f"-n {host} address add 192.0.2.{number}/24 dev wire")
            for link in ("lo", "wire"):
                ip(f"-n {host} link set {link} up")
        return subprocess.run(
            ["ip", "netns", "exec", robot, sys.executable, __file__, workstation]
        ).returncode


if __name__ == "__main__":
    raise SystemExit(on_the_robot(sys.argv[1]) if sys.argv[1:] else main())
