import numpy as np
import pytest

from afd_ros import load_problem
from afd_ros.calibration.siblings import differences_of
from afd_ros.simulation.rover import Rover
from support.owner import diagnose, keyboard, record

SENSORS = "odometry", "imu"


def test_the_reach_holds_nearly_every_further_robot_however_few_were_seen():
    rng, outside = np.random.default_rng(0), 0
    for _ in range(600):
        *seen, further = rng.normal(0, 0.01, 4)
        terms, robots = np.ones((1, 6)), np.repeat([0, 1, 2], 2)
        reach = differences_of(terms, np.repeat(seen, 2) - seen[0], np.ones(6), robots).reach
        outside += abs(further - seen[0]) > reach[0]
    assert outside <= 6


def test_a_file_of_siblings_clears_a_new_one_and_finds_its_fault(afd, tmp_path):
    bags = [
        record(
            tmp_path / f"r{k}",
            Rover({"left_wrong_radius": size}, seed=k),
            keyboard((0.25, 1.0), 30, 1),
            SENSORS,
        )
        for k, size in enumerate((0.995, 1.0, 1.005))
    ]
    words = "--like", "diffdrive", "--track", 0.27, "--siblings", "-o", tmp_path / "model.yaml"
    status, _, why = afd("calibrate", *bags[:2], bags[0], *words)
    assert status == 2 and "3 or more robots" in why
    status, said, _ = afd("calibrate", *bags, *words)
    assert status == 0 and "A robot's own file would be sure to name" in said
    problem = load_problem(tmp_path / "model.yaml")
    assert diagnose(problem, Rover("left_wrong_radius=0.965")).verdict.consistent == ("nominal",)
    verdict = diagnose(problem, Rover("right_weak_motor=0.7")).verdict
    assert verdict.consistent == ("weak_right_wheel",)
    assert verdict.estimates["weak_right_wheel"] == pytest.approx(0.7, abs=0.02)
