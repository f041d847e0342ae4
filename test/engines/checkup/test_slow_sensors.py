"""A SLAM's pose as the second sensor: seldom, late, and silent while the robot stands."""

import math
import re
from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from afd_ros import NoSafePlan
from afd_ros.calibration.calibrate import calibrate
from afd_ros.diagnosis.pruner import Pruner
from afd_ros.diagnosis.rounds import SeparatingRounds
from afd_ros.planning.planner import Planner
from afd_ros.problem.catalogue import by_family
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from afd_ros.protocol.bridge import BridgeSettings
from afd_ros.protocol.in_process import InProcess
from afd_ros.protocol.planner import PlannerSettings
from afd_ros.protocol.pruner_events import PoseSeen
from afd_ros.protocol.pruner_settings import PrunerSettings
from afd_ros.recordings.stream import Selection
from afd_ros.simulation.rover import Rover
from support.equipped import wired
from support.owner import diagnose, keyboard, record

pytest.importorskip("mujoco", reason="the physics extra is not installed")
MAP = Pose(12.0, -7.0, 2.0)


class Localised:
    """The rover, with a pose on a map after each 0.6 s in which its wheels have turned."""

    def __init__(self, faults="", seed=0, silent=False):
        self._rover, self._rng = Rover(faults, seed=seed), np.random.default_rng(seed)
        self._moved, self._silent = 0, silent

    def step(self, command):
        seen = self._rover.step(command)
        seen.pop("mocap", None)
        self._moved += np.abs(self._rover.twist).max() > 0.02
        if self._moved >= 60 and not self._silent:
            self._moved = 0
            seen["mocap"] = MAP.compose(Pose(*seen["true"] + self._rng.uniform(-0.015, 0.015, 3)))
        return seen


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    folder, sensors = tmp_path_factory.mktemp("slam"), ("odometry", "mocap")
    bags = [
        record(folder / name, Localised(seed=seed), keyboard((0.25, 1.0), 25, seed), sensors)
        for seed, name in enumerate(("monday", "tuesday"))
    ]
    found = calibrate(bags, "diffdrive", Selection(), 1.5, math.inf, 0.27, (5.0, 4.5), 0.18)
    return parse_problem(found.text, "slam.yaml")


def test_the_file_is_of_both_recordings_and_for_the_given_space(problem):
    assert "Fitted to 50 s of monday, tuesday," in problem.text
    assert (problem.safety.robot_radius, max(problem.safety.keep_in.vertices)) == (
        0.18,
        (2.5, 2.25),
    )


def test_it_sets_neither_the_files_timing_nor_its_own_gap_by_a_rest(problem):
    assert problem.robot.sensors["mocap"].gap == pytest.approx(1.0, abs=0.11)
    assert (problem.timing.gap < 0.07, problem.timing.jitter < 0.02) == (True, True)


def test_the_summary_promises_no_fault_that_its_plan_leaves_in_an_open_pair(problem):
    """Few poses come for the metres driven, which alone tell these two apart."""
    assert Planner(problem).plan().unseparated == ()
    summary = " ".join(line.removeprefix("# ") for line in problem.text.splitlines())
    named = summary.partition("is sure to name:")[2].partition("It often")[0]
    assert "left_wheel_scale at" in named
    for family in ("turn_scale", "both_wheels_scale"):
        (size,) = problem.faulty_parameters(high := f"{family}_high")
        listed = 100 * problem.modes[high].parameters[size][0]
        promised = re.search(rf"{family} at [^;]*?(\d+)% or more", named)
        assert 130 < listed <= int(promised[1]) < 200


def test_a_healthy_robot_is_cleared(problem):
    assert diagnose(problem, Localised(seed=1)).verdict.consistent == ("nominal",)


def test_if_it_stays_silent_nothing_is_cleared_that_only_it_can_see(problem):
    verdict = diagnose(problem, Localised("left_flat_tyre", 2, silent=True)).verdict
    assert verdict.status == "ambiguous"
    assert {"nominal", "left_wheel_scale_low"} <= {*verdict.consistent}


def test_poses_that_come_late_all_count(problem):
    robot, late, sent = Localised("left_wrong_radius=0.85", 3), deque(), 0
    settings = PlannerSettings(), PrunerSettings(slow_lateness=2.0), BridgeSettings()
    test = InProcess(Pruner(problem), SeparatingRounds(Planner(problem)), 0, *settings)
    inputs, stamp = problem.rest_input, 0
    while test.end is None:
        seen, stamp = robot.step(inputs), stamp + 10**7
        events = [PoseSeen(name, stamp, Pose(*seen[name])) for name in {"odometry"} & {*seen}]
        late.extend(PoseSeen(name, stamp, seen[name]) for name in {"mocap"} & {*seen})
        if late and stamp > late[0].stamp + 1.5e9:
            events, sent = [*events, late.popleft()], sent + 1
        for order in test.step(stamp, events):
            inputs = order.command.inputs
    verdict, slot = test.end.report.verdict, problem.slow_slots[0]
    assert verdict.consistent == ("left_wheel_scale_low",)
    low, high = by_family(verdict.sizes)["left_wheel_scale"]
    assert 0.75 < low < 0.85 < high < 0.95
    assert sum(y[slot] == y[slot] for _, y in test.run_record().measurements) == sent > 30


def test_no_plan_rests_on_it(problem):
    on_map = replace(problem, safety=replace(problem.safety, frame="map"))
    sensors = {name: replace(s, gap=1.0) for name, s in problem.robot.sensors.items()}
    alone = replace(problem, robot=replace(problem.robot, sensors=sensors))
    for refused, why in (
        (on_map, "its latest pose may be old"),
        (alone, "no faster one watches"),
        (parse_problem(wired(mocap={"gap": 1})), "count on every sensor"),
    ):
        with pytest.raises(NoSafePlan, match=why):
            Planner(refused).plan()
