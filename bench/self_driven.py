"""The baseline's file against one from two minutes of keyboard driving: self_driven.py [SETUP...]

Both are made on the robots of the exam in `--physics`, for the same speeds and the same room. Each
row is the mildest fault, in percent from health, that a test by each file is sure to find. The
status is 1 if the baseline's is blunter by more than `--slack` for any fault.
"""

import argparse
import importlib
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from afd_ros import Diagnosis, Problem, load_problem
from afd_ros.calibration.baseline import BaselineSettings
from afd_ros.planning.baseline.routine import BaselineRoutine
from afd_ros.problem.model import NOMINAL

TICK, TRACK = 0.01, 0.16
TOPICS = {"odometry": "odom", "mocap": "mocap", "imu": "imu"}


def baseline_for(setup: Any, typed: Problem) -> BaselineSettings:
    (forward, *sideways, turn), safety = setup.speeds, typed.safety
    assert safety.keep_in is not None
    length, width = np.ptp(safety.keep_in.vertices, axis=0).tolist()
    return BaselineSettings(
        "go2" if sideways else "diffdrive",
        length,
        width,
        safety.robot_radius,
        speed=forward,
        sideways_speed=sideways[0] if sideways else None,
        turn_rate=turn,
        track=None if sideways else TRACK,
        **{f"{s}_topic": topic if s in setup.sensors else "none" for s, topic in TOPICS.items()},
    )


def self_driven(
    exam: Any, setup: Any, baseline: BaselineSettings, folder: Path, seed: int
) -> Problem:
    problem, robot = baseline.problem(), setup.robot(seed=seed)
    test = Diagnosis(problem, _rounds=BaselineRoutine(problem, baseline.seconds))
    inputs, commands, seen = problem.rest_input, [], []
    while inputs is not None:
        commands.append(inputs)
        seen.append(robot.step(inputs))
        readings = {name: seen[-1][name] for name in setup.sensors if name in seen[-1]}
        inputs = test.step((len(seen) - 1) * TICK, readings)
    if (verdict := test.verdict()).consistent != (NOMINAL,):
        raise SystemExit(f"the routine did not end well: {verdict.to_dict()}")
    print(f"The routine took {len(seen) * TICK:.0f} s.", flush=True)
    bag = exam.write_bag(folder / "routine", commands, seen, setup.sensors)
    command = ["afd", "calibrate", bag, *baseline.calibration_flags, "-o", folder / "own.yaml"]
    subprocess.run(command, check=True, stdout=sys.stderr)
    return load_problem(folder / "own.yaml")


def mildest(problem: Problem) -> dict[str, int]:
    sizes = {mode: [*problem.faulty_parameters(mode).values()] for mode in problem.modes}
    return {m: round(100 * min(abs(1 - end) for end in s[0])) for m, s in sizes.items() if s}


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("setups", nargs="*", default=["odometry", "imu", "mocap", "go2"])
    parser.add_argument("--physics", default=Path(__file__).parents[2] / "shared/physics")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--slack", type=int, default=0, help="in percent")
    parser.add_argument("--keep", type=Path, help="a folder for the files and the bags")
    parser.add_argument("--examine", action="store_true", help="sit the exam with the baseline's")
    given = parser.parse_args()
    sys.path.append(str(given.physics))
    exam, short = importlib.import_module("exam"), False
    for name in given.setups:
        with tempfile.TemporaryDirectory() as scratch:
            setup, folder = exam.SETUPS[name], (given.keep or Path(scratch)) / name
            folder.mkdir(parents=True, exist_ok=True)
            typed = exam.calibrated(setup, folder, given.seed)
            own = self_driven(exam, setup, baseline_for(setup, typed), folder, given.seed)
        print(f"{name:24}keyboard  baseline")
        for (mode, theirs), ours in zip(mildest(typed).items(), mildest(own).values(), strict=True):
            short |= (blunter := ours > theirs + given.slack)
            print(f"  {mode:24}{theirs:6}{ours:10}{'  BLUNTER' * blunter}", flush=True)
        for seed, case in enumerate(setup.cases * given.examine, given.seed + 1):
            failed, said = exam.examine(setup, own, case, seed)
            short |= bool(failed)
            print(f"  {case.fault:11}{case.amount:<6g}{said}", *failed, flush=True)
    return short


if __name__ == "__main__":
    sys.exit(main())
