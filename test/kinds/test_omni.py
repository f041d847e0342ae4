"""A three-wheeled omni base is added by one data file, and no code."""

import json
from collections import deque
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml

from afd_ros import Planner, Verdict, load_problem
from afd_ros.calibration.baseline import BaselineSettings
from afd_ros.cli.main import main
from afd_ros.nodes.launching.baseline_description import describe_baseline
from afd_ros.problem.finding import finding_of
from afd_ros.problem.loader import config_folder
from afd_ros.views import words
from support import answers
from support.owner import TICK, diagnose, keyboard, record
from support.problems import slow

KIND = Path(__file__).with_name("omni.yaml")
RADIUS = 0.15


class Omni:
    """Each wheel follows its share of a late command, and the body moves as the rims require.

    `motors` and `rims` are the left, rear and right wheel's speed and radius over healthy ones.
    """

    def __init__(self, motors=(1, 1, 1), rims=(1, 1, 1), seed=0):
        places = RADIUS * np.exp(1j * np.radians([60, 180, 300]))
        rolling = 1j * places / RADIUS
        moving = np.array([np.ones(3), 1j * np.ones(3), 1j * places]).T
        self.shares = (moving * rolling.conj()[:, None]).real
        self.motors, self.rims = np.array(motors), np.array(rims)
        self.sent, self.wheels = deque([np.zeros(3)] * 8), np.zeros(3)
        self.poses, self.rng, self.ticks = np.zeros((2, 3)), np.random.default_rng(seed), 0

    def step(self, command):
        self.sent.append(np.array(command))
        asked = (self.shares @ self.sent.popleft()).clip(-0.6, 0.6)
        self.wheels += (0.97 * self.motors * asked - self.wheels) * TICK / 0.12
        slipping = self.rims * self.wheels * self.rng.normal(1, 0.01, 3)
        for pose, rims in zip(self.poses, (slipping, self.wheels), strict=True):
            vx, vy, wz = np.linalg.solve(self.shares, rims)
            moved = complex(vx, vy) * np.exp(1j * (pose[2] + wz * TICK / 2))
            pose += TICK * np.array([moved.real, moved.imag, wz])
        self.ticks += 1
        true, odometry = self.poses.copy()
        seen = {"mocap": true + self.rng.normal(0, 0.0005, 3), "odometry": odometry}
        return {"true": true} | (seen if self.ticks % 4 == 0 else {})


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    folder, commands = tmp_path_factory.mktemp("omni"), keyboard((0.25, 0.25, 1), 45, 1)
    bag = record(folder / "bag", Omni(), commands, ["odometry", "mocap"])
    flags = "--like", KIND, "--track", 2 * RADIUS, "-o", folder / "robot.yaml"
    assert not main([str(word) for word in ("calibrate", bag, *flags)])
    return load_problem(folder / "robot.yaml")


def test_its_plan_tells_every_fault_apart_and_clears_a_healthy_robot(problem):
    plan = Planner(problem).plan()
    assert plan.stop_certified and not plan.unseparated
    verdict = diagnose(problem, Omni(seed=1)).verdict
    assert finding_of(verdict, problem).word == "healthy"


@pytest.mark.parametrize(
    ("damage", "mode", "size", "said"),
    [
        *slow(({"motors": (0.8, 1, 1)}, "weak_left_wheel", 0.8, "Hair or grit")),
        *slow(({"motors": (1, 0.8, 1)}, "weak_rear_wheel", 0.8, "jammed roller")),
        ({"motors": (1, 1, 0)}, "weak_right_wheel", 0, "Hair or grit"),
        ({"rims": (1, 0.85, 1)}, "rear_wheel_scale_low", 0.85, "the rear wheel's radius by 0.8"),
    ],
)
def test_a_damaged_wheel_is_named_sized_and_explained(problem, damage, mode, size, said):
    outcome = diagnose(problem, Omni(**damage, seed=2))
    assert outcome.verdict.consistent == (mode,)
    ((low, high),) = outcome.verdict.sizes[mode].values()
    assert size - 0.1 < low <= size <= high < size + 0.1
    assert said in answers.said(outcome.verdict, problem)
    assert outcome.reach < 2 - problem.safety.robot_radius


def test_the_file_describes_only_the_families_that_the_catalogue_lacks(problem):
    content = yaml.safe_load(problem.text)
    jsonschema.validate(content, json.loads((config_folder() / "problem.schema.json").read_text()))
    assert list(content["families"]) == ["weak_rear_wheel", "rear_wheel_scale"]
    open_sizes = {"weak_rear_wheel": {"rear_wheel": (0.3, 1.0)}}
    verdict = Verdict(("nominal",), not_ruled_out=open_sizes)
    assert words.verdict_sentence(verdict, "", problem.families).startswith("Undecided")


def test_a_baseline_takes_the_file_too(tmp_path):
    given = {"length": "4", "width": "4", "radius": "0.2", "track": "0.3", "sideways_speed": "0.1"}
    specs = describe_baseline({**given, "like": str(KIND), "output": str(tmp_path / "robot.yaml")})
    baseline = BaselineSettings(**json.loads(specs[0].parameters["settings"]))
    assert baseline.problem().input_limits[1].tolist() == [0.2, 0.1, 1]
    assert baseline.calibration_flags[:2] == ["--like", str(KIND)]
    assert specs[0].files[-1].name == "diffdrive.yaml"  # the parameters of a base on a topic
