"""Judges the recordings of `afd replay`: one here, or several in a process for each core."""

import itertools
import multiprocessing
import os
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import NamedTuple

from afd_ros.engines.select import engine_for
from afd_ros.problem.errors import InputError
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Plan
from afd_ros.problem.progress import stage
from afd_ros.problem.run_record import RunRecord
from afd_ros.recordings.replay import Replayed, record_of, replay
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import Selection
from afd_ros.views.terminal import progress

MOST_REPORTED = 12
_FIRST_PASS = 0.3  # of a bag's work, which learns its sensors' clocks
# A run's name and record, and its result unless it was aborted
Outcome = tuple[str, RunRecord, Replayed | None]


class Job(NamedTuple):
    """Holds how to judge. With `keep_samples`, the first runs keep what a report draws."""

    problem: Problem
    selection: Selection
    plan: Plan | None
    monitor: bool
    keep_samples: bool


def judged(job: Job, paths: Sequence[Path]) -> Iterator[Iterator[Outcome]]:
    """Yields each recording's outcomes, in order. One that cannot be read raises `InputError`.

    The general engine stays in this process, where its compiled code is.
    """
    jobs = [
        job._replace(keep_samples=job.keep_samples and k < MOST_REPORTED) for k in range(len(paths))
    ]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if min(cores or 1, len(paths)) < 2 or engine_for(job.problem).follows_states:
        yield from map(_here, jobs, paths)
        return
    # This process judges the first, so that nobody waits for the others to start.
    context = multiprocessing.get_context("spawn")
    ignoring = signal.SIGINT, signal.SIG_IGN
    pool = ProcessPoolExecutor(min(cores or 1, len(paths) - 1), context, signal.signal, ignoring)
    try:
        futures = [pool.submit(_apart, *each) for each in zip(jobs[1:], paths[1:], strict=True)]
        yield _here(jobs[0], paths[0])
        for k, future in enumerate(futures, 1):
            yield _awaited(future, paths[k], f"{k + 1} of {len(paths)}")
    finally:
        for process in multiprocessing.active_children():
            process.terminate()
        pool.shutdown(cancel_futures=True)


def _outcomes(job: Job, path: Path) -> Iterator[Outcome]:
    runs = read_runs(path, job.problem, job.selection, raw=job.monitor)
    for number in itertools.count():
        with stage(0.0, _FIRST_PASS):
            run = next(runs, None)
        if run is None:
            return
        if run.aborted:
            yield run.name, record_of(run), None
            continue
        with stage(_FIRST_PASS, 1.0):
            keep = job.keep_samples and number < MOST_REPORTED
            result = replay(run, job.plan, monitor=job.monitor, keep_samples=keep)
        yield result.name, result.run_record, result


def _here(job: Job, path: Path) -> Iterator[Outcome]:
    outcomes = _outcomes(job, path)
    while True:
        with progress(f"Replaying {path}"):
            if (outcome := next(outcomes, None)) is None:
                return
        yield outcome


def _apart(job: Job, path: Path) -> tuple[list[Outcome], InputError | None]:
    """Returns the outcomes up to any error, and that error."""
    found: list[Outcome] = []
    try:
        found.extend(_outcomes(job, path))
    except InputError as error:
        return found, error
    return found, None


def _awaited(
    future: "Future[tuple[list[Outcome], InputError | None]]", path: Path, count: str
) -> Iterator[Outcome]:
    with progress(f"Replaying {path}, {count}"):
        try:
            found, error = future.result()
        except BrokenProcessPool:
            raise InputError(
                f"{path}: the process that judged it died, perhaps for lack of memory. Replay it "
                "by itself."
            ) from None
    yield from found
    if error:
        raise error
