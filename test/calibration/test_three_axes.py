"""A robot that steps sideways too, from its first recording to a verdict."""

import math
from collections import deque

import numpy as np
import pytest

from afd_ros import Diagnosis
from afd_ros.calibration.baseline import BaselineSettings
from afd_ros.planning.baseline.routine import BaselineRoutine
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from support.owner import TICK, calibrated, diagnose, keyboard, record


class Walker:
    """Late, short of its commands, and swaying with its steps. `sideways` is its fault's size."""

    def __init__(self, sideways=1.0):
        self.gains = np.array([0.9, 0.75 * sideways, 0.95])
        self.sent, self.speeds, self.pose = deque([np.zeros(3)] * 12), np.zeros(3), Pose()
        self.rng, self.ticks = np.random.default_rng(0), 0

    def step(self, command):
        self.sent.append(np.array(command))
        self.speeds += (self.gains * self.sent.popleft() - self.speeds) * TICK / 0.2
        self.pose, self.ticks = self.pose.compose(Pose(*TICK * self.speeds)), self.ticks + 1
        sway = 0.005 * math.sin(13 * TICK * self.ticks) * (abs(self.speeds).max() > 0.01)
        seen = np.array(self.pose.compose(Pose(0, sway, sway))) + self.rng.normal(0, 0.0005, 3)
        return {"true": self.pose} | ({"mocap": seen} if self.ticks % 4 == 0 else {})


def by_keyboard():
    return keyboard((0.4, 0.3, 0.8), 40, 1)


def by_baseline():
    baseline = BaselineSettings("go2", 8, 8, 0.4, odometry_topic="none", mocap_topic="mocap")
    problem, robot = baseline.problem(), Walker()
    test = Diagnosis(problem, _rounds=BaselineRoutine(problem, baseline.seconds))
    commands = [problem.rest_input]
    while commands[-1] is not None:
        seen = robot.step(commands[-1])
        commands.append(
            test.step((len(commands) - 1) * TICK, {s: seen[s] for s in seen.keys() - {"true"}})
        )
    assert test.verdict().consistent == ("nominal",)
    return np.array(commands[:-1])


@pytest.mark.parametrize("driven", [by_keyboard, pytest.param(by_baseline, marks=pytest.mark.slow)])
def test_health_is_cleared_and_weak_sideways_steps_are_sized(tmp_path, driven):
    bag = record(tmp_path / "bag", Walker(), driven(), ["mocap"])
    problem = parse_problem(calibrated(bag, "go2", None).text)
    assert diagnose(problem, Walker()).verdict.consistent == ("nominal",)
    verdict = diagnose(problem, Walker(sideways=0.8)).verdict
    assert verdict.consistent == ("weak_sideways",)
    low, high = verdict.sizes["weak_sideways"]["sideways"]
    assert 0.65 < low < 0.8 < high < 0.95


@pytest.mark.slow
def test_a_walker_with_only_odometry_is_safe_under_the_scales_that_it_cannot_see(tmp_path):
    class Blind(Walker):
        def step(self, command):
            return {
                name.replace("mocap", "odometry"): v for name, v in super().step(command).items()
            }

    bag = record(tmp_path / "bag", Blind(), by_keyboard(), ["odometry"])
    problem = parse_problem(calibrated(bag, "go2", None).text)
    assert set(problem.unseen) == {"turn_scale", "both_wheels_scale"}
    assert diagnose(problem, Blind()).verdict.consistent == ("nominal",)
