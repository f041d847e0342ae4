"""Drives a baseline on each of many random robots, and tests each on other floors and loads.

Each robot is tested six times healthy and four times with a fault. A line is printed for each run,
and a table at the end, also after Ctrl-C. The status is 1 if the run was cut short, or if any line
has a mark with `!`.
"""

import argparse
import json
import multiprocessing
import signal
import sys
import tempfile
import traceback
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple

import afd_ros
from common import print_markdown
from support.marks import Mark, marks, ranges
from support.other_bases import OWNERS, random_base
from support.owner import Trip, drive
from support.random_rovers import Fault, random_robot

BASELINE_SECONDS = 240
_ENDLESS = 600  # seconds after which a baseline or a test is given up
_FAILURES = {
    *(Mark.OVERTIME, Mark.REFUSED, Mark.ACCUSED, Mark.WRONG_PART),
    *(Mark.WRONG_SIZE, Mark.PROMISED, Mark.LEFT_ROOM, Mark.CRASHED),
}
Robot = Any  # of random_rovers or of other_bases
_results: Any = None  # in a worker, the queue to the process that prints


class Result(NamedTuple):
    seed: int
    run: str
    marks: list[Mark]
    said: str

    def __str__(self) -> str:
        flags = " ".join(mark.name.lower() + "!" * (mark in _FAILURES) for mark in self.marks)
        return f"{self.seed:<5} {self.run:42} {flags:20} {self.said}"


def baseline(robot: Robot, path: Path) -> Result:
    """Leaves the robot's file at `path`, unless it is refused. One that is there is kept."""
    note, drawn = path.with_suffix(".json"), json.loads(json.dumps(robot))
    if path.exists() and note.exists() and (kept := json.loads(note.read_text()))["robot"] == drawn:
        found = [Mark[name] for name in kept["marks"]]
        return Result(robot.seed, "baseline", found, f"{kept['said']}, kept from an earlier run")
    path.unlink(missing_ok=True)
    found, said = [], ""
    try:
        routine = afd_ros.Baseline(**robot.owner)
        trip = _driven(routine, robot, robot.built())
        found += [Mark.LEFT_ROOM] * trip.left(robot.owner["space"], robot.owner["radius"])
        said = f"{trip.seconds:.0f} s"
        routine.save(path)
    except afd_ros.InputError as error:
        return Result(robot.seed, "baseline", [Mark.REFUSED, *found], f"{said} {error}".strip())
    found.insert(0, Mark.OVERTIME if trip.seconds > BASELINE_SECONDS else Mark.CALIBRATED)
    note.write_text(json.dumps({"robot": drawn, "marks": [m.name for m in found], "said": said}))
    return Result(robot.seed, "baseline", found, said)


def tested(robot: Robot, problem: afd_ros.Problem, fault: Fault, built: Any) -> Result:
    test = afd_ros.Diagnosis(problem)
    trip = _driven(test, robot, built)
    verdict = test.verdict()
    found = marks(problem, verdict, fault)
    found += [Mark.LEFT_ROOM] * trip.left(robot.owner["space"], robot.owner["radius"])
    said = ", ".join(verdict.consistent) or verdict.to_dict().get("reason", verdict.status)
    said += "".join(f" [{low:.3f}, {high:.3f}]" for low, high in ranges(verdict, fault))
    return Result(robot.seed, _title(fault), found, f"{said} in {trip.seconds:.0f} s")


def runs(robot: Robot, folder: Path) -> Iterator[Result]:
    """An error in the product counts against that run, and the others go on."""
    path = folder / f"{robot.owner['like']}_{robot.seed}.yaml"
    try:
        yield (result := baseline(robot, path))
        if Mark.REFUSED in result.marks:
            return
        problem = afd_ros.load_problem(path)
    except Exception as error:
        yield _crashed(robot, "baseline", error)
        return
    for fault, keywords in robot.trials():
        try:
            yield tested(robot, problem, fault, robot.built(**keywords))
        except Exception as error:
            yield _crashed(robot, _title(fault), error)


def _driven(test: Any, robot: Robot, built: Any) -> Trip:
    rest = getattr(built, "rest", (0.0, 0.0))
    return drive(test, built, robot.owner["sensors"], rest, _ENDLESS)


def _title(fault: Fault) -> str:
    return " ".join(f"{name}={size}" for name, size in fault.given.items()) or "healthy"


def _crashed(robot: Robot, run: str, error: Exception) -> Result:
    traceback.print_exception(error)
    return Result(robot.seed, run, [Mark.CRASHED], repr(error))


def _start_worker(results: Any) -> None:
    global _results
    _results = results
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # its parent ends it
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _work(like: str, seed: int, folder: Path) -> None:
    robot = random_base(like, seed) if like in OWNERS else random_robot(seed)
    told = {**robot.firmware, **robot.owner}
    _results.put(f"{seed:<5} {', '.join(f'{name}={value}' for name, value in told.items())}")
    for result in runs(robot, folder):
        _results.put(result)


def in_parallel(like: str, seeds: range, folder: Path, processes: int) -> Iterator[Result | str]:
    """Each robot's description and results, as they come."""
    results: Any = multiprocessing.SimpleQueue()
    pool = ProcessPoolExecutor(processes, initializer=_start_worker, initargs=(results,))
    try:
        waiting = {pool.submit(_work, like, seed, folder) for seed in seeds}
        while waiting:
            done, waiting = wait(waiting, timeout=0.5)
            while not results.empty():
                yield results.get()
            for work in done:
                work.result()
    finally:
        for worker in multiprocessing.active_children():
            worker.terminate()
        pool.shutdown()


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--like", choices=("diffdrive", *OWNERS), default="diffdrive")
    parser.add_argument("--seed", type=int, default=0, help="the first robot's")
    parser.add_argument("--robots", type=int, default=30)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a folder of calibrated files, to fill or reuse")
    given = parser.parse_args()
    if given.seed < 0 or min(given.robots, given.processes) < 1:
        parser.error("--seed must be 0 or more, and --robots and --processes 1 or more")
    seeds, counts, whole = range(given.seed, given.seed + given.robots), Counter[Mark](), False
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as scratch:
        (folder := given.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        try:
            for line in in_parallel(given.like, seeds, folder, min(given.processes, given.robots)):
                counts.update(line.marks if isinstance(line, Result) else ())
                print(line, flush=True)
            whole = True
        except KeyboardInterrupt:
            pass
        finally:
            print(f"\nSeeds {seeds[0]} to {seeds[-1]}{'' if whole else ', cut short'}:\n")
            print_markdown(("Outcome", "Count"), ((mark.value, counts[mark]) for mark in Mark))
    return not whole or any(counts[mark] for mark in _FAILURES)


if __name__ == "__main__":
    sys.exit(main())
