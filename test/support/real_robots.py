"""Public recordings of healthy robots, their calibration, and copies of them with a fault.

A fault is put in by integrating the poses again with less of their turning. The commands stay.
"""

import cmath
import math
import runpy
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from afd_ros import Problem, Verdict
from afd_ros.calibration.calibrate import calibrate
from afd_ros.problem.expression import wrapped
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from afd_ros.recordings.replay import replay, with_poses
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import Event, Seen, Selection, Sent

LEAST_TURN = 0.5  # a table's run gets the fault if it turns at so many rad/s
WHOLE = Selection(imu_topic="none")


class Robot(NamedTuple):
    """Its first recording is calibrated on, and `others` are judged."""

    fitted: str
    track: float | None
    others: tuple[str, ...] = ()
    fitting: Selection = WHOLE
    judging: Selection = WHOLE
    like: str = "diffdrive"
    sound_until: float = math.inf  # from then on, the first recording's robot is pushed about


def _sessions(*numbers: int) -> Selection:
    return Selection(where={"session_id": tuple(f"go2-session-0{n}" for n in numbers)})


_NEATO_RUNS = "drive_square finite_state_controller obstacle_avoider person_follower test_drive"
_GO2 = "go2/raw_trials.csv"
ROBOTS = {
    "turtlebot3": Robot("turtlebot3", 0.16),
    "second_turtlebot3": Robot(
        "turtlebot3_runs/second_robot",
        0.16,
        ("turtlebot3_runs/command_spike",),
        judging=replace(WHOLE, end=50),
        sound_until=44.0,
    ),
    "turtlebot4": Robot("turtlebot4", 0.233),
    "neato": Robot("neato/drive_square_demo.bag", 0.248),
    "second_neato": Robot(
        "neato_runs/teleop",
        0.248,
        tuple(f"neato_runs/{name}" for name in (*_NEATO_RUNS.split(), "wall_follower")),
    ),
    "husky": Robot(
        "husky/first.csv", 0.555, ("husky/second.csv",), Selection(), Selection(), "skid_steer"
    ),
    "go2": Robot(_GO2, None, (_GO2,), _sessions(1, 2), _sessions(3), "go2"),
}


def calibrated(robot: Robot, shared: Path) -> Problem:
    path = shared / "recordings" / robot.fitted
    found = calibrate([path], robot.like, robot.fitting, 1.5, math.inf, robot.track)
    print(*found.summary, "", sep="\n", file=sys.stderr)
    return parse_problem(found.text, robot.fitted)


def healthy(robot: Robot, problem: Problem, shared: Path) -> list[Verdict]:
    return [
        replay(run).verdict
        for name in robot.others
        for run in read_runs(shared / "recordings" / name, problem, robot.judging)
    ]


def weakened(robot: Robot, problem: Problem, shared: Path, factor: float) -> list[Verdict]:
    """The bag that was calibrated on, or each of a table's other runs that turns."""
    if not robot.fitted.endswith(".csv"):
        weaken = runpy.run_path(str(shared / "referee/weaken.py"))["weaken"]
        with tempfile.TemporaryDirectory() as folder:
            bag = weaken(shared / "recordings" / robot.fitted, f"{folder}/bag", "turning", factor)
            runs = read_runs(Path(bag), problem, replace(WHOLE, end=robot.sound_until))
            return [replay(run).verdict for run in runs]
    verdicts = []
    for run in read_runs(shared / "recordings" / robot.others[0], problem, robot.judging):
        events = list(_turning_less(with_poses(run), factor))
        if any(isinstance(e, Sent) and abs(e.inputs[-1]) > LEAST_TURN for e in events):
            verdicts.append(replay(replace(run, events=iter(events))).verdict)
    return verdicts


def _turning_less(events: Iterator[Event], factor: float) -> Iterator[Event]:
    last = now = None
    for event in events:
        if isinstance(event, Seen):
            seen, last, now = event.pose, last or event.pose, now or event.pose
            turn = wrapped(seen.yaw - last.yaw)
            askew = now.yaw - last.yaw + (factor - 1) * turn / 2
            step = complex(seen.x - last.x, seen.y - last.y) * cmath.exp(1j * askew)
            last, now = seen, Pose(now.x + step.real, now.y + step.imag, now.yaw + factor * turn)
            event = event._replace(pose=now)
        yield event
