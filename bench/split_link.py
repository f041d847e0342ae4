"""The nodes in their two halves, and what happens when the workstation's half is cut off.

All run on the loopback of a network namespace of their own. The cut drops every packet to or from
the workstation's ports. Needs root and iproute2.
"""

import os
import re
import subprocess
import sys
import time
from collections.abc import Collection

from geometry_msgs.msg import Twist

from afd_ros import load_problem, msg
from afd_ros.action import Diagnose
from afd_ros.nodes.launching.client import Client
from afd_ros.nodes.launching.dds import confine
from afd_ros.nodes.launching.description import describe
from afd_ros.nodes.launching.processes import Processes
from afd_ros.nodes.plumbing.problem_node import LATCHED

ARGUMENTS = {"problem": "go2", "mode": "actuator_fault"}
ENDS = ("sport", "dport")


def ip(*lines: str) -> None:
    subprocess.run(["ip", "-batch", "-"], input="\n".join(lines), text=True, check=True)


def udp_ports(pids: Collection[int]) -> set[str]:
    sockets = subprocess.check_output(["ss", "-Huanp"], text=True).splitlines()
    return {
        line.split()[3].rpartition(":")[2]
        for line in sockets
        if any(int(pid) in pids for pid in re.findall(r"pid=(\d+)", line))
    }


def cut_midway() -> None:
    # Loopback's own routing rule moves back, so that those of the cut come before it.
    ip("link set lo up", "rule add pref 2 lookup local", "rule delete pref 0")
    confine(0)
    with Processes() as processes, Client(load_problem("go2").live()) as client:
        pids: dict[str, list[int]] = {"robot": [os.getpid()], "workstation": []}
        for half in pids:
            for spec in describe("simulation", {**ARGUMENTS, "nodes": half}):
                processes.start(spec)
                pids[half].append(processes.running[spec.role].pid)
        twists, verdicts = [], []
        client.node.create_subscription(Twist, "cmd_vel", twists.append, 10)
        client.node.create_subscription(msg.Verdict, "afd/verdict", verdicts.append, LATCHED)
        assert client.spin_until(lambda: not client.not_ready(processes.running), 300)
        ports = udp_ports(pids["workstation"]) - udp_ports(pids["robot"])
        client.send(Diagnose.Goal())
        assert client.spin_until(lambda: verdicts and len(verdicts[-1].consistent) == 1, 10)
        print(f"The test is under way and only {verdicts[-1].consistent[0]} fits.")
        assert twists[-1] != Twist()
        cut = time.monotonic()
        ip(*(f"rule add pref 1 {end} {port} blackhole" for port in ports for end in ENDS))
        assert client.spin_until(lambda: twists[-1] == Twist(), 5)
        print(f"The base got a zero {time.monotonic() - cut:.2f} s after the link was cut.")
        assert client.spin_until(lambda: verdicts[-1].status != msg.Verdict.TESTING, 5)
        print(f"The verdict is {verdicts[-1].status}: {verdicts[-1].reason}.")
        assert verdicts[-1].reason == "planner_lost"


if __name__ == "__main__":
    if not sys.argv[1:]:
        os.execvp("unshare", ["unshare", "--net", sys.executable, __file__, "--unshared"])
    if os.readlink("/proc/self/ns/net") == os.readlink(f"/proc/{os.getppid()}/ns/net"):
        raise SystemExit("This would change the computer's own routes. Give it no arguments.")
    cut_midway()
