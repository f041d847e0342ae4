"""Measures the waits and the memory that matter on a small computer, each against its goal.

    python bench/footprint.py [recordings] [nodes] [crowded]

T is the CPU time of importing JAX and immrax in the same run. It exits with 1 if a goal is missed.
"""

import argparse
import contextlib
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from rosbags import rosbag2

from afd_ros import load_problem
from afd_ros.protocol.messages import State
from afd_ros.simulation.rover import Rover
from common import children, memory_mb, print_markdown
from support.bags import EPOCH, ODOMETRY, POSE, TWIST, Messages
from support.owner import IMU, TICK, keyboard
from support.rig import Rig, running
from support.rover_setups import rover_file

ROLES = ("pruner", "bridge", "planner", "visualizer")
GAP = 0.02  # the simulator samples twice in one
CORES = len(os.sched_getaffinity(0))


class Row(NamedTuple):
    """A figure in seconds is shown in T."""

    what: str
    figure: float
    goal: float
    unit: str


class Cost(NamedTuple):
    seconds: float
    cpu: float
    megabytes: float


def cost_of(*words: object) -> Cost:
    began = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, used = os.wait4(subprocess.Popen([sys.executable, *map(str, words)], **quiet).pid, 0)
    if status:
        raise SystemExit(f"{words} failed.")
    return Cost(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)


def record_densely(path: Path, seconds: float, seed: int) -> Path:
    """Records the rover by keyboard, with odometry, a 200 Hz gyro and a 100 Hz mocap."""
    rover, rng, messages = Rover(seed=seed), np.random.default_rng(seed), Messages()
    kinds = {"/cmd_vel": TWIST, "/odom": ODOMETRY, "/imu": IMU, "/mocap": POSE}
    with rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP) as bag:
        links = {t: bag.add_connection(t, k, typestore=messages.store) for t, k in kinds.items()}
        for tick, command in enumerate(keyboard((0.25, 1.0), seconds, seed)):
            now, seen = EPOCH + tick * 10**7, rover.step(command)
            rows = [("/cmd_vel", now, messages.twist(*command))] * (tick % 5 == 0)
            if "odometry" in seen:
                rows.append(("/odom", now, messages.pose(ODOMETRY, now, *seen["odometry"])))
            rows.append(("/mocap", now, messages.pose(POSE, now, *rng.normal(seen["true"], 0.001))))
            rate = math.remainder(rover.pose.yaw - seen["true"][2], math.tau) / TICK
            for at in now + 2_500_000, now + 7_500_000:
                rows.append(("/imu", at, messages.gyro(at, rng.normal(rate, 0.003))))
            for topic, at, message in rows:
                bag.write(links[topic], at, messages.store.serialize_cdr(message, kinds[topic]))
    return path


def recordings(folder: Path) -> Iterator[Row]:
    afd, file = ("-m", "afd_ros.cli"), folder / "dense.yaml"
    short, long = (record_densely(folder / str(s), s, s) for s in (120, 360))
    fit = cost_of(*afd, "calibrate", short, "--like", "diffdrive", "--track", 0.27, "-o", file)
    replay = cost_of(*afd, "replay", file, long)
    for what, cost, goal in ("Calibrating on two minutes", fit, 4), ("Replaying six", replay, 2):
        yield Row(what, cost.cpu, goal, "s")
        yield Row(what, cost.megabytes, 300, "MB")
    for k in range(2 * CORES):
        shutil.copytree(short, folder / "bags" / str(k))
    seconds, cpu, _ = cost_of(*afd, "replay", file, folder / "bags")
    yield Row(f"A folder of {2 * CORES} bags", CORES - cpu / seconds, 0.25 * CORES, "cores idle")


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def at_100_hz(path: Path, text: str) -> Path:
    content = yaml.safe_load(text)
    content["timing"] = content.get("timing", {"delay": [0, 0.03], "stop": 0.1}) | {"gap": GAP}
    path.write_text(yaml.safe_dump(content, sort_keys=False))
    return path


def tested(rig: Rig) -> tuple[Any, float, float, float]:
    """Returns a test's verdict, the cores that the nodes took while it was driven, the wait from
    then for the verdict with its sizes, and the sum of the nodes' peaks in MB."""
    rig.ready()
    nodes = [process.pid for role, process in rig.processes.running.items() if role in ROLES]
    pids = [each for pid in nodes for each in (pid, *children(pid))]
    used, began, goal = sum(map(cpu_seconds, pids)), time.monotonic(), rig.send()
    for states in (State.RUNNING, State.ABORTED), (State.FINISHED, State.ABORTED):
        rig.until(lambda states=states: rig.client.statuses["bridge"].state in states, 120)
    used, driven = sum(map(cpu_seconds, pids)) - used, time.monotonic()
    verdict = rig.result(goal).verdict
    return verdict, used / (driven - began), time.monotonic() - driven, sum(map(memory_mb, pids))


def nodes(folder: Path) -> Iterator[Row]:
    with Rig("rover_lidar", "diffdrive", without=()) as rig, running("rover", "left_flat_tyre"):
        verdict, load, wait, memory = tested(rig)
    assert "left_wheel_scale_low" in verdict.consistent, verdict.detail
    yield Row("From the robot's rest to the sized verdict", wait, 0.3, "s")
    yield Row("All nodes of a check-up, with a lidar", memory, 600, "MB")
    yield Row("All nodes of a check-up, with a lidar", load, 1, "cores")
    with Rig(at_100_hz(folder / "go2.yaml", load_problem("go2").text)) as rig:
        waits = []
        for seed, mode in enumerate(rig.problem.modes):
            rig.reset(mode, seed)
            verdict, _, wait, _ = tested(rig)
            assert mode in verdict.consistent, verdict.detail
            waits.append(wait)
    yield Row("From rest to the sized verdict, `go2` at 100 Hz", max(waits), 1, "s")


def keep_to(cores: list[int], pid: int) -> None:
    for process in pid, *children(pid):
        for thread in os.listdir(f"/proc/{process}/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)


@contextlib.contextmanager
def busy_process() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def crowded(folder: Path) -> Iterator[Row]:
    """Runs the nodes, their client and a busy process on one core, and the robot on another."""
    first, *_, last = every = sorted(os.sched_getaffinity(0))
    with Rig(at_100_hz(folder / "wide.yaml", rover_file("wide"))) as rig, busy_process():
        rig.ready()
        keep_to([first], os.getpid())  # with the busy process, which is its child
        for role, process in rig.processes.running.items():
            keep_to([first if role in ROLES else last], process.pid)
        verdicts = [rig.diagnose("weak_left_wheel", seed).verdict for seed in range(3)]
    keep_to(every, os.getpid())
    print(*(each.detail for each in verdicts if each.status == "aborted"), file=sys.stderr)
    what = "Three tests with three sensors at 100 Hz, on one core beside a busy process"
    yield Row(what, sum(verdict.status == "aborted" for verdict in verdicts), 0, "aborts")
    with busy_process(), running("demo", "rover_checkup") as demo:
        aborted = demo.wait()
    yield Row("`afd demo rover_checkup` beside a busy process", bool(aborted), 0, "aborts")


def main() -> int:
    groups = {each.__name__: each for each in (recordings, nodes, crowded)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=[*groups], help=", ".join(groups))
    rows, imports = list[Row](), [cost_of("-c", "import jax, immrax").cpu]
    with tempfile.TemporaryDirectory() as folder:
        for name in parser.parse_args().groups:
            rows += groups[name](Path(folder))
            imports.append(cost_of("-c", "import jax, immrax").cpu)  # since the speed drifts
    print(f"T is {(unit := float(np.median(imports))):.2f} s.\n")
    rows = [r._replace(figure=r.figure / unit, unit="T") if r.unit == "s" else r for r in rows]
    print_markdown(
        ["What", "Measured", "Goal", "Unit"], (r._replace(figure=1.0 * r.figure) for r in rows)
    )
    return any(row.figure > row.goal for row in rows)


if __name__ == "__main__":
    sys.exit(main())
