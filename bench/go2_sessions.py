"""Calibrates on two of a real Go2's three sessions, and judges the third: go2_sessions.py CSV

The file is evidence/p1_real/raw_trials.csv of https://github.com/EurekaZang/CalibAgent.
"""

import csv
import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from afd_ros.calibration.calibrate import calibrate
from afd_ros.problem.loader import parse_problem
from afd_ros.recordings.replay import replay
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import Event, Run, Selection, Sent
from common import print_markdown

FACTOR, LEAST_TURN = 2.5, 0.5


def rejects_nominal(run: Run, events: list[Event], factors: tuple[float, ...]) -> bool:
    scaled = (
        Sent(e.time, np.multiply(factors, e.inputs).tolist()) if isinstance(e, Sent) else e
        for e in events
    )
    return "nominal" not in replay(replace(run, events=scaled)).verdict.consistent


def held_out(path: Path, session: str, others: tuple[str, ...]) -> list[object]:
    fit = calibrate(path, "go2", Selection(where={"session_id": others}), margin=1.5, hold=math.inf)
    trials = alarms = turning = caught = caught_by_all = 0
    for run in read_runs(
        path, parse_problem(fit.text), Selection(where={"session_id": (session,)})
    ):
        events = list(run.events)
        trials, alarms = trials + 1, alarms + rejects_nominal(run, events, (1, 1, 1))
        if abs(events[0].inputs[2]) > LEAST_TURN:
            turning, caught = turning + 1, caught + rejects_nominal(run, events, (1, 1, FACTOR))
            caught_by_all += rejects_nominal(run, events, (FACTOR,) * 3)
    return [
        session,
        f"{alarms} of {trials}",
        f"{caught} of {turning}",
        f"{caught_by_all} of {turning}",
    ]


def rows(path: Path) -> Iterator[list[object]]:
    with path.open() as file:
        sessions = sorted({row["session_id"] for row in csv.DictReader(file)})
    for session in sessions:
        yield held_out(path, session, tuple(other for other in sessions if other != session))


if __name__ == "__main__":
    print_markdown(
        ["Held out", "False alarms", "Caught, turn command x 2.5", "Caught, all commands x 2.5"],
        rows(Path(sys.argv[1])),
    )
