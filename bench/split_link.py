"""Starts the planner on a second host, in each of the set-ups that decide whether it is found.

    python bench/split_link.py [SETUP ...]

The robot and the workstation are two new network namespaces, joined by a virtual switch and to
nothing else. In the plain set-up it then runs a whole test, and cuts the link during another.
It exits with 1 unless each set-up ends as docs/nodes.md says. Needs root and iproute2.
"""

import argparse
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
from afd_ros.nodes.plumbing.problem_node import LATCHED

ARGUMENTS = {"problem": "rover_checkup", "mode": "weak_turning"}
ADDRESSES = {"robot": "192.0.2.1", "workstation": "192.0.2.2"}  # set aside for examples
_PATIENCE = 20.0  # seconds
# Whether the hosts find each other
SETUPS = {
    "plain": True,
    "late_link": False,
    "localhost": False,
    "no_multicast": False,
    "no_multicast_static_peers": True,
}


def ip(*lines: str) -> None:
    subprocess.run(["ip", "-batch", "-"], input="\n".join(lines), text=True, check=True)


def in_a_new_namespace(host: str, setup: str) -> list[str]:
    return ["unshare", "--net", sys.executable, __file__, setup, "--host", host]


def connect(workstation: int, multicast: bool) -> None:
    """Joins this namespace and that process's by a switch. Many Wi-Fi networks drop multicast."""
    ip("link add name switch up type bridge mcast_snooping 0")
    for host, pid in ("robot", os.getpid()), ("workstation", workstation):
        ip(
            f"link add name to_{host} up master switch type veth peer name {host} netns {pid}",
            f"link set to_{host} type bridge_slave mcast_flood {'on' if multicast else 'off'}",
        )


def bring_up(host: str) -> None:
    ip(f"link set {host} up")
    while "state UP" not in subprocess.check_output(["ip", "link", "show", host], text=True):
        time.sleep(0.05)  # the kernel takes up to a second to say so


def start(host: str, processes: Processes, setup: str) -> None:
    """Sets up this host's end of the cable, and starts its half of the nodes."""
    ip("link set lo up", f"address add {ADDRESSES[host]}/24 dev {host}")
    if setup != "late_link":
        bring_up(host)
    confine(0)
    if setup != "localhost":
        del os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"]
    if setup.endswith("static_peers"):
        os.environ["ROS_STATIC_PEERS"] = ";".join(ADDRESSES.values())
    for spec in describe("simulation", {**ARGUMENTS, "nodes": host}):
        processes.start(spec)
    if setup == "late_link":  # as for a service that starts before the Wi-Fi does
        time.sleep(_PATIENCE / 2)
        bring_up(host)


def workstation(setup: str) -> None:
    print(flush=True)  # its namespace is there
    input()  # and so is the cable
    with Processes() as processes:
        start("workstation", processes, setup)
        sys.stdin.read()


def robot(setup: str) -> bool:
    """Returns whether the robot's side heard that all nodes are ready."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    words = in_a_new_namespace("workstation", setup)
    with subprocess.Popen(words, **pipes) as other, Processes() as own:
        other.stdout.readline()
        connect(other.pid, multicast=not setup.startswith("no_multicast"))
        print(file=other.stdin, flush=True)
        start("robot", own, setup)
        with Client(load_problem(ARGUMENTS["problem"]).live()) as client:
            roles = "planner", "pruner", "bridge"
            found = client.spin_until(lambda: not client.not_ready(roles), _PATIENCE)
            print(f"{setup}: {client.not_ready(roles) or 'ready.'}", flush=True)
            if found and setup == "plain":
                whole_then_cut(client)
    return found


def whole_then_cut(client: Client) -> None:
    twists, verdicts = [], []
    client.node.create_subscription(Twist, "cmd_vel", twists.append, 10)
    client.node.create_subscription(msg.Verdict, "afd/verdict", verdicts.append, LATCHED)
    verdict = client.wait_for(client.send(Diagnose.Goal()).get_result_async(), 90).result.verdict
    print(f"A whole test: {verdict.status} {', '.join(verdict.consistent)}{verdict.detail}.")
    assert ARGUMENTS["mode"] in verdict.consistent

    client.spin_until(lambda: False, 3)
    client.send(Diagnose.Goal())
    assert client.spin_until(lambda: twists[-1] != Twist(), 10)
    cut = time.monotonic()
    ip("link set to_workstation down")
    assert client.spin_until(lambda: verdicts[-1].status == msg.Verdict.ABORTED, 5)
    assert client.spin_until(lambda: twists[-1] == Twist(), 5)
    print(f"{time.monotonic() - cut:.2f} s after the cut: a zero, and {verdicts[-1].reason}.")
    assert verdicts[-1].reason == "planner_lost"


def main() -> object:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("setups", nargs="*", default=[*SETUPS], help=", ".join(SETUPS))
    parser.add_argument("--host", choices=ADDRESSES, help=argparse.SUPPRESS)
    if not (given := parser.parse_args()).host:
        return max(subprocess.call(in_a_new_namespace("robot", each)) for each in given.setups)
    if os.readlink("/proc/self/ns/net") == os.readlink(f"/proc/{os.getppid()}/ns/net"):
        return "This would change the computer's own network. Leave out --host."
    (setup,) = given.setups
    return workstation(setup) if given.host == "workstation" else robot(setup) != SETUPS[setup]


if __name__ == "__main__":
    sys.exit(main())
