"""Calibrates the rover, damages it and tests it, with one firmware after another.

Each line is one test. It fails, with status 1, on a false alarm, a wrong name, a size that is not
in the range given, a missed fault of a listed size, or a robot that leaves its room. A miss of a
milder fault is marked, and is no failure.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from afd_ros import Problem, Verdict
from afd_ros.problem.catalogue import by_family
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.model import NOMINAL
from afd_ros.simulation.rover import Rover
from support.owner import calibrated, diagnose, keyboard, record
from support.rover_setups import SETUPS, Setup

SLACK = 0.02  # by which physics may turn a fault's size into another
ROOM = 1.8  # metres that a calibrated file leaves the robot's centre, each way


# A fault of the rover, its family, and its size there where that is known.
MOTORS = [
    ("right_weak_motor=0.95", "weak_right_wheel", 0.95),
    ("left_weak_motor=0.5", "weak_left_wheel", 0.5),
    ("right_dead_motor", "weak_right_wheel", None),
    ("weak_battery=0.2", "low_top_speed", None),
]
GEOMETRY = [
    ("right_flat_tyre", "right_wheel_scale", None),
    ("right_wrong_radius=0.95", "right_wheel_scale", 0.95),
    ("left_wrong_radius=1.1", "left_wheel_scale", 1.1),
    ("right_miscounting_encoder=2", "right_wheel_scale", 0.5),
    ("left_miscounting_encoder=0.5", "left_wheel_scale", 2.0),
    ("right_reversed_wheel", "right_wheel_scale", -1.0),
    ("wrong_track=1.15", "turn_scale", 1 / 1.15),
]


def fits(verdict: Verdict, family: str, size: float | None) -> bool:
    """Whether the verdict leaves the truth standing."""
    if family == NOMINAL:
        return NOMINAL in verdict.consistent
    mild = verdict.not_ruled_out if NOMINAL in verdict.consistent else {}
    ranges = [own[family] for own in map(by_family, (verdict.sizes, mild)) if family in own]
    return any(size is None or low - SLACK <= size <= high + SLACK for low, high in ranges)


def is_promised(problem: Problem, family: str, size: float | None) -> bool:
    if size is None:
        return family == NOMINAL
    modes = (mode for mode in problem.modes if mode.startswith(family))
    listed = (sizes for mode in modes for sizes in problem.faulty_parameters(mode).values())
    return any(low + SLACK <= size <= high - SLACK for low, high in listed)


def sit(name: str, setup: Setup, first_seed: int) -> int:
    """How many tests fell short."""
    healthy = Rover(seed=first_seed, **setup.rover)
    with tempfile.TemporaryDirectory() as folder:
        commands = keyboard(setup.speeds, 120, first_seed)
        bag = record(Path(folder) / "bag", healthy, commands, setup.sensors)
        found = calibrated(bag, "diffdrive", healthy.settings.track)
    print(*found.summary, sep="\n", file=sys.stderr)
    problem, failures = parse_problem(found.text, name), 0
    cases = [("", NOMINAL, None)] * 3 + MOTORS + GEOMETRY * (len(setup.sensors) > 1)
    for seed, (fault, family, size) in enumerate(cases, first_seed + 1):
        varied = ({}, {"payload": 0.2}, {"friction": 0.7})[seed % 3]
        verdict, _, reach = diagnose(problem, Rover(fault, seed=seed, **setup.rover, **varied))
        low, high = by_family(verdict.sizes).get(family, (1.0, 1.0))
        named = verdict.consistent and all(mode.startswith(family) for mode in verdict.consistent)
        if reach > ROOM or not fits(verdict, family, size):
            mark = "FAILED"
        elif not named:
            mark = "FAILED" if is_promised(problem, family, size) else "missed"
        else:
            mark = ""
        said = f"{'+'.join(verdict.consistent) or verdict.status} {low:.3f} to {high:.3f}"
        print(f"{name:9}{fault or 'healthy':30}{said}", mark, flush=True)
        failures += mark == "FAILED"
    return failures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("setups", nargs="*", default=list(SETUPS))
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    sys.exit(bool(sum(sit(name, SETUPS[name], given.seed) for name in given.setups)))
