"""The nodes' load during tests of the Go2's four modes, with odometry at 100 Hz."""

import os
import tempfile
import time
from pathlib import Path

from afd_ros import load_problem
from common import children, memory_mb, print_markdown
from rig import Rig


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["AFD_CACHE_DIR"] = folder  # compiling is when the planner is largest
        problem = Path(folder, "go2.yaml")
        # The simulator samples twice in a gap.
        problem.write_text(
            load_problem("go2").text + "timing: {delay: [0, 0.03], gap: 0.02, stop: 0.1}\n"
        )
        with Rig(problem) as rig:
            pids = {
                role: rig.processes.running[role].pid for role in ("pruner", "bridge", "planner")
            }
            used, seconds = dict.fromkeys(pids, 0.0), 0.0
            for seed, mode in enumerate(rig.problem.modes):
                rig.reset(mode, seed)
                before, began = (
                    {role: cpu_seconds(pid) for role, pid in pids.items()},
                    time.monotonic(),
                )
                assert rig.result(rig.send()).verdict.consistent == [mode]
                seconds += time.monotonic() - began
                used = {
                    role: used[role] + cpu_seconds(pid) - before[role] for role, pid in pids.items()
                }
            rows = [
                [
                    role,
                    used[role] / seconds,
                    sum(map(memory_mb, [pid, *children(pid)])),
                    "jaxlib" in Path(f"/proc/{pid}/maps").read_text(),
                ]
                for role, pid in pids.items()
            ]
    print_markdown(
        ["Node", "Share of a core", "Peak memory, with children (MB)", "JAX in the node"], rows
    )


if __name__ == "__main__":
    main()
