"""Tests new rovers of one model with a file of 1, 3 or 6 others.

    python bench/siblings.py [--first SEED] [--new N]

The rovers have odometry and a gyro, and differ as `sibling` in test/support/fleets.py says. Each
new one is tested healthy, and with a left tyre that is 15% small.
"""

import argparse
import math
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from afd_ros import Baseline
from afd_ros.calibration.calibrate import calibrate
from afd_ros.problem.catalogue import by_family
from afd_ros.problem.loader import parse_problem
from afd_ros.recordings.stream import Selection
from afd_ros.simulation.rover import Rover
from common import print_markdown
from support.fleets import on_some_day, sibling
from support.owner import diagnose, record

_COUNTS, _SMALL = (6, 3, 1), 0.85
_SENSORS, _SIZES = ("odometry", "imu"), {"track": 0.27, "space": (4, 4), "radius": 0.18}


def routine() -> np.ndarray:
    """Returns the commands of a short baseline, which every sibling then drives."""
    baseline, rover = Baseline(like="diffdrive", sensors=_SENSORS, **_SIZES, seconds=60), Rover()
    commands = [np.zeros(2)]
    while commands[-1] is not None:
        seen = rover.step(commands[-1])
        commands.append(baseline.step(rover.time, {s: seen[s] for s in _SENSORS if s in seen}))
    return np.array(commands[:-1])


def row(count: int, first: int, new: int, commands: np.ndarray) -> list[object]:
    with tempfile.TemporaryDirectory() as scratch:
        bags = []
        for seed in range(first, first + count):
            faults, firmware = sibling(seed)
            rover = Rover(faults, seed=seed, **firmware)
            bags.append(record(Path(scratch, str(seed)), rover, commands, _SENSORS))
        found = calibrate(
            bags, "diffdrive", Selection(), 1.5, math.inf, **_SIZES, siblings=count > 1
        )
    problem = parse_problem(found.text)
    accused = named = wrong = 0
    for seed in range(first + 100, first + 100 + new):
        (faults, firmware), rng = sibling(seed), np.random.default_rng(seed)
        worn = faults | {"left_wrong_radius": _SMALL * faults["left_wrong_radius"]}
        healthy, faulty = (
            diagnose(problem, Rover(own, **firmware, **on_some_day(rng))).verdict
            for own in (faults, worn)
        )
        accused += "nominal" not in healthy.consistent
        blamed = by_family(faulty.sizes).keys()
        named += blamed == {"left_wheel_scale"}
        wrong += bool(blamed) and "left_wheel_scale" not in blamed
    sure = (
        f"{1 - max(problem.faulty_parameters(mode).popitem()[1]):.0%}"
        for mode in ("weak_left_wheel", "left_wheel_scale_low")
    )
    return [count, *(f"{each} of {new}" for each in (accused, named, wrong)), *sure]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=500)
    parser.add_argument("--new", type=int, default=20)
    given = parser.parse_args()
    headings = "Robots in the file", "Accused", "Tyre named alone", "Wrong part"
    with ProcessPoolExecutor() as pool:
        rows = pool.map(partial(row, first=given.first, new=given.new, commands=routine()), _COUNTS)
        print_markdown([*headings, "Sure to name: motor", "Tyre"], rows)


if __name__ == "__main__":
    main()
