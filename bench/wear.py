"""Tests random rovers once a week, and counts when the history says that a part is drifting.

    python bench/wear.py [--first SEED] [--robots N] [--series N]

Each robot drives a baseline, `--series` healthy series of 20 tests, and one series in which a tyre
loses 0.3% a week. Every test is on another floor, with another load. The history is looked at
after each test.
"""

import argparse
import itertools
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from afd_ros import Baseline, load_problem
from afd_ros.history.trends import ALIKE, DRIFTING, trends_of
from common import print_markdown
from support.fleets import WEAR, weekly_test
from support.owner import drive
from support.random_rovers import random_robot

_TESTS, _WORN = 20, 0.03


def series(seed: int, healthy: int) -> list[object]:
    robot, rng = random_robot(seed), np.random.default_rng([seed, 4])
    drive(baseline := Baseline(**robot.owner), robot.built(), robot.owner["sensors"])
    with tempfile.TemporaryDirectory() as scratch:
        baseline.save(path := Path(scratch, "robot.yaml"))
        problem = load_problem(path)

    def flagged(faults: list[dict[str, float]]) -> tuple[int, list[str]]:
        """Returns the first week in which a part drifts, and those that it may be."""
        results = []
        for week, own in enumerate(faults):
            results.append(weekly_test(problem, "rover", week, own, rng, **robot.firmware)[0])
            if named := [t.family for t in trends_of(results, []) if t.state in (DRIFTING, ALIKE)]:
                return week, named
        return len(faults), []

    alarms = [name for _ in range(healthy) for name in flagged([{}] * _TESTS)[1][:1]]
    side = str(rng.choice(["left", "right"]))
    sizes = np.arange(1, 1 - _WORN, -WEAR).tolist()
    week, named = flagged([{f"{side}_wrong_radius": size} for size in sizes])
    sensors = ", ".join(robot.owner["sensors"])
    return [
        seed,
        f"{sensors} ({robot.firmware.get('odometry', 'encoders')})",
        f"{len(alarms)} of {healthy} {' '.join(alarms)}",
        side,
        f"{week * WEAR:.1%}" if named else "never",
        ", ".join(named),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=300)
    parser.add_argument("--robots", type=int, default=10)
    parser.add_argument("--series", type=int, default=3)
    given = parser.parse_args()
    # Odometry alone cannot see a tyre.
    seeing = (
        seed
        for seed in itertools.count(given.first)
        if {"imu", "mocap"} & {*random_robot(seed).owner["sensors"]}
    )
    with ProcessPoolExecutor() as pool:
        seeds = itertools.islice(seeing, given.robots)
        rows = pool.map(series, seeds, itertools.repeat(given.series))
        headings = "Seed", "Sensors", "Healthy flagged", "Tyre", "Flagged at", "Named"
        print_markdown(headings, rows)


if __name__ == "__main__":
    main()
