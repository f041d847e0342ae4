"""The waits that people meet, as ratios to T: the time that importing JAX and immrax takes.

It exits with 1 if a wait is over its goal. Words on the command line choose some of the rows.
"""

import argparse
import os
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from calibrated_files import calibrated_files
from common import print_markdown

PROBLEMS = Path(__file__).parent / "problems"
TURTLEBOT, OPEN_PAIR = (
    PROBLEMS / f"calibrated_{name}.yaml" for name in ("turtlebot3", "open_pair")
)
EDITS = {
    "x: {value: px, noise: 0.01329}": "x: {value: px, noise: 0.012}",
    "delay: [0, 0.09]": "delay: [0.01, 0.08]",
    "half_track: 0.1 ": "half_track: 0.08 ",
}
GROUPS = ("plan", "goal", "demo")


class Run(NamedTuple):
    seconds: float
    cpu: float | None = None  # of all its processes
    compiled: int | None = None  # kernels
    said: str = ""


class Wait(NamedTuple):
    what: str
    goal: float
    run: Run
    may_compile: bool = True


def python(*words: object, cache: Path, status: int = 0) -> Run:
    def cpu() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    kernels, used, began = len([*cache.glob("*")]), cpu(), time.perf_counter()
    command = [sys.executable, *map(str, words)]
    environment = {**os.environ, "AFD_CACHE_DIR": str(cache)}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    seconds = time.perf_counter() - began
    if done.returncode != status:
        raise SystemExit(f"{' '.join(command)} gave {done.returncode}:\n{done.stderr[-2000:]}")
    return Run(seconds, cpu() - used, len([*cache.glob("*")]) - kernels, done.stdout)


def afd(*words: object, cache: Path, status: int = 0) -> Run:
    return python("-m", "afd_ros.cli", *words, cache=cache, status=status)


def planning(scratch: Path) -> Iterator[Wait]:
    cache, edited, text = scratch / "plans", scratch / "edited.yaml", TURTLEBOT.read_text()
    yield Wait(f"`afd plan {TURTLEBOT.name}`, empty cache", 4, afd("plan", TURTLEBOT, cache=cache))
    for old, new in EDITS.items():
        assert old in text
        text = text.replace(old, new)
    edited.write_text(text)
    again = afd("plan", edited, cache=cache)
    yield Wait("The same after editing a noise, a delay and a constant", 1.5, again, False)
    yield Wait(f"`afd mildest {TURTLEBOT.name}`", 8, afd("mildest", TURTLEBOT, cache=cache))
    runs = [afd("plan", OPEN_PAIR, cache=cache, status=3) for _ in range(2)]
    yield Wait(f"`afd plan {OPEN_PAIR.name}`, warm", 1.5, runs[-1], False)


def first_command(file: Path) -> Wait:
    """Through the real nodes, from sending their first goal to hearing what the bridge sent."""
    from afd_ros import msg
    from afd_ros.nodes.plumbing.problem_node import KEPT
    from support.rig import Rig

    with Rig(file) as rig:
        sent = rig.listen(msg.Sample, "afd/applied", KEPT)
        rig.reset("nominal")
        began = time.perf_counter()
        answer = rig.send().get_result_async()
        rig.until(lambda: sent or answer.done(), 60)
        seconds = time.perf_counter() - began
        if not sent:
            raise SystemExit(f"{file}: {answer.result().result.verdict.detail}")
    return Wait(f"From the goal to the first command, `{file.stem}`", 0.3, Run(seconds))


def demo(scratch: Path) -> Wait:
    run = afd("demo", cache=scratch / "demo")
    (manoeuvre,) = map(float, re.findall(r"^An? ([\d.]+) s plan", run.said, re.MULTILINE))
    less = run._replace(seconds=run.seconds - manoeuvre)
    return Wait("`afd demo`, empty cache, less the manoeuvre", 4, less)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=GROUPS, help=", ".join(GROUPS))
    parser.add_argument("--files", type=Path, help="a folder of calibrated files, filled if empty")
    arguments, waits, imports = parser.parse_args(), list[Wait](), list[Run]()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for group in ("", *arguments.groups):
            if group == "plan":
                waits += planning(scratch)
            elif group == "goal":
                waits += map(first_command, calibrated_files(arguments.files or scratch / "files"))
            elif group == "demo":
                waits.append(demo(scratch))
            elif group:
                parser.error(f"no rows are called {group}")
            # Spread over the run, because a shared computer's speed drifts.
            imports.append(python("-c", "import jax, immrax", cache=scratch))
    unit = statistics.median_low(run.seconds for run in imports)
    cpu_unit = statistics.median_low(run.cpu or 0.0 for run in imports)
    print(f"T is {unit:.2f} s.\n")
    print_markdown(
        ["Wait", "Seconds", "In T", "Goal", "CPU time, in T's", "Kernels compiled"],
        (
            [
                what,
                run.seconds,
                run.seconds / unit,
                f"{goal:g}",
                "" if run.cpu is None else run.cpu / cpu_unit,
                "" if run.compiled is None else run.compiled,
            ]
            for what, goal, run, _ in waits
        ),
    )
    return any(
        wait.run.seconds > wait.goal * unit or (wait.run.compiled and not wait.may_compile)
        for wait in waits
    )


if __name__ == "__main__":
    sys.exit(main())
