"""Seeded diagnoses through the real nodes, with delay, lag, jitter and dropped samples.

Exits with 1 on a wrong verdict or a collision.
"""

import argparse
import sys
from collections import Counter

from common import children, memory_mb, print_markdown
from support.rig import Rig

WARM_UP = 0.2  # of the runs, before memory is first read


def memory(rig: Rig) -> dict[str, float]:
    pids = {role: process.pid for role, process in rig.processes.running.items()}
    found = {role: memory_mb(pid, "VmRSS") for role, pid in pids.items()}
    return {
        **found,
        "planner's worker": max(memory_mb(pid, "VmRSS") for pid in children(pids["planner"])),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problem", default="odom_mocap")
    parser.add_argument("--runs", type=int, default=200)
    arguments, outcomes, clearance = parser.parse_args(), Counter[str](), float("inf")
    simulator = {"drop": 0.2, "start_pose": "0.3 -0.4 2.5"}
    with Rig(arguments.problem, parameters={"simulator": simulator}, without=()) as rig:
        modes = list(rig.problem.modes)
        for seed in range(arguments.runs):
            if seed == int(WARM_UP * arguments.runs):
                early = memory(rig)
            mode = modes[seed % len(modes)]
            verdict = rig.diagnose(mode, seed).verdict
            rig.ready()  # by then the robot has come to rest
            clearance = min(clearance, rig.truth[-1].values[-1])
            if not (right := mode in verdict.consistent):
                print(f"Seed {seed}, {mode}: {verdict}", file=sys.stderr)
            outcomes[
                f"aborted ({verdict.reason})"
                if verdict.reason
                else verdict.status
                if right
                else "WRONG"
            ] += 1
        late = memory(rig)
    print(f"Verdicts: {dict(outcomes)}. Least true clearance: {clearance:.3f} m.\n")
    print_markdown(
        ["Process", "Early (MB)", "At the end (MB)", "Ratio"],
        ([r, early[r], late[r], late[r] / early[r]] for r in late),
    )
    return int(bool(outcomes["WRONG"]) or clearance < 0)


if __name__ == "__main__":
    raise SystemExit(main())
