"""The nodes' load and memory during tests, with every sensor at 100 Hz.

It exits with 1 if the pruner takes over half a core, or all nodes together over 1.5 GB.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from afd_ros import load_problem
from afd_ros.protocol.messages import State
from common import children, memory_mb, print_markdown
from support.rig import Rig
from support.rover_setups import rover_file

ROLES = ("pruner", "bridge", "planner", "visualizer")
GAP = 0.02  # the simulator samples twice in one
MOST_LOAD, MOST_MB = 0.5, 1500


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def at_100_hz(text: str) -> str:
    content = yaml.safe_load(text)
    content["timing"] = content.get("timing", {"delay": [0, 0.03], "stop": 0.1}) | {"gap": GAP}
    return yaml.safe_dump(content, sort_keys=False)


def footprint(problem: Path, modes: list[str], **arguments: Any) -> list[float]:
    """Each node's share of a core from the goal until the robot has been driven, the longest wait
    from then for a verdict with its sizes, and the sum of the nodes' peaks in MB."""
    with Rig(problem, without=(), **arguments) as rig:
        pids = [rig.processes.running[role].pid for role in ROLES]
        used, seconds, wait = np.zeros(len(pids)), 0.0, 0.0

        def bridge_is(*states: State) -> bool:
            return rig.client.statuses["bridge"].state in states

        for seed, mode in enumerate(modes):
            rig.reset(mode, seed)
            used -= [*map(cpu_seconds, pids)]
            began, goal = time.monotonic(), rig.send()
            rig.until(lambda: bridge_is(State.RUNNING))
            rig.until(lambda: bridge_is(State.FINISHED, State.ABORTED), 120)
            used += [*map(cpu_seconds, pids)]
            driven, verdict = time.monotonic(), rig.result(goal).verdict
            assert mode in verdict.consistent, verdict.detail
            seconds, wait = seconds + driven - began, max(wait, time.monotonic() - driven)
        memory = sum(memory_mb(each) for pid in pids for each in (pid, *children(pid)))
    return [*(used / seconds).tolist(), wait, memory]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=Path, help="a calibrated file, in place of the rover's")
    given = parser.parse_args().file
    with tempfile.TemporaryDirectory() as folder:
        os.environ["AFD_CACHE_DIR"] = folder  # compiling is when the planner is largest
        whole, go2 = Path(folder, "calibrated.yaml"), Path(folder, "go2.yaml")
        whole.write_text(at_100_hz(given.read_text() if given else rover_file("wide")))
        go2.write_text(at_100_hz(load_problem("go2").text))
        problem = load_problem(whole)
        name = f"Calibrated, {len(problem.modes)} modes, {len(problem.robot.sensors)} sensors"
        found = {name: footprint(whole, list(problem.modes)[:2])}
        # With a budget, the planner has compiled everything by the time that it is ready.
        found["`go2`, 4 modes"] = footprint(go2, list(load_problem(go2).modes), budget=0.1)
    loads = (f"{role.title()}, share of a core" for role in ROLES)
    print_markdown(
        ["File", *loads, "Then the verdict (s)", "All nodes (MB)"],
        ([name, *figures] for name, figures in found.items()),
    )
    return any(pruner > MOST_LOAD or memory > MOST_MB for pruner, *_, memory in found.values())


if __name__ == "__main__":
    sys.exit(main())
