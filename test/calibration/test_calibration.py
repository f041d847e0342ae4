"""Calibration, on bases whose true behaviour is known and on public recordings."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

from afd_ros import Planner, load_problem
from afd_ros.calibration.drives import drive_of
from afd_ros.calibration.fitted_robot import fitted
from afd_ros.calibration.independence import Dependence
from afd_ros.calibration.reading import read
from afd_ros.kinds.loader import load_kind
from afd_ros.problem.catalogue import family_of
from afd_ros.problem.loader import parse_problem
from afd_ros.recordings.stream import Selection
from support.owner import TICK, calibrated, keyboard, record
from support.problems import json_lines, slow
from support.real_robots import ROBOTS, healthy, weakened
from support.real_robots import calibrated as calibrated_on


class Ideal:
    """A base with a delay of 0.2 s and a lag of 0.1 s. `obeys` gives its speeds for a command,
    `counts` is its odometry's over those, and `pushed` a turn that nothing commanded."""

    def __init__(self, obeys, counts=(1, 1), pushed=lambda time: 0.0):
        self.obeys, self.counts, self.pushed = obeys, np.array(counts), pushed
        self.sent, self.speeds, self.poses = [(0, 0)] * 20, np.zeros(2), np.zeros((2, 3))
        self.rng = np.random.default_rng(0)

    def step(self, command):
        self.sent.append(command)
        self.speeds += (np.array(self.obeys(*self.sent[-21])) - self.speeds) * TICK / 0.1
        speeds = self.speeds + np.array([0, self.pushed(len(self.sent) * TICK)])
        for pose, (v, w) in zip(self.poses, (speeds, self.counts * speeds), strict=True):
            pose += TICK * np.array([v * math.cos(pose[2]), v * math.sin(pose[2]), w])
        mocap, odometry = self.poses + self.rng.normal(0, 0.0005, (2, 3))
        return {"mocap": mocap, "odometry": odometry} if len(self.sent) % 5 == 0 else {}


def summary(tmp_path, robot, commands, sensors=("odometry",)):
    found = calibrated(record(tmp_path / "bag", robot, commands, sensors), "diffdrive", 0.2)
    return " ".join(found.summary), parse_problem(found.text)


def number_after(words, text):
    return float(text.partition(words)[2].split()[0])


def _together(v, w):
    return np.array([v, w]) * 0.25 / max(0.25, abs(v) + 0.1 * abs(w))


@pytest.mark.parametrize(
    ("obeys", "words", "limit"),
    [
        (lambda v, w: (np.clip(v, -0.2, 0.2), 0.8 * w), "commanded v. It saturates at", 0.2),
        (_together, "wheels saturate at", 0.25),
    ],
)
def test_known_gains_timing_and_limits_are_recovered(tmp_path, obeys, words, limit):
    # Only a fast arc tells a limit on one input from a limit on the wheels.
    arcs = np.repeat([[0.3, 1], [0, 0], [-0.3, -1], [0, 0], [0.3, -1], [0.26, 0]], 200, 0)
    text, problem = summary(tmp_path, Ideal(obeys), np.vstack([arcs, keyboard((0.3, 1), 30, 1)]))
    assert number_after(words, text) == pytest.approx(limit, rel=0.02)
    assert number_after("turned at", text) == pytest.approx(obeys(0, 1)[1], abs=0.015)
    assert problem.timing.delay[0] < 0.2 < problem.timing.delay[1] < 0.3
    assert "No false alarm" in text
    assert "evidence, not proof" in problem.text
    assert not Planner(problem).plan().unseparated


def _ramped():
    speeds, most = np.zeros(2), TICK * np.array([0.3, 1.5])

    def obeys(*command):
        speeds[:] += np.clip(command - speeds, -most, most)
        return speeds

    return obeys


def _overshooting():
    settled = np.zeros(2)

    def obeys(*command):
        settled[:] += (command - settled) * TICK / 0.6
        return command + 0.3 * (command - settled)

    return obeys


@pytest.mark.parametrize(
    ("obeys", "truths"),
    [
        (_ramped, {"rate v": 0.3, "rate w": 1.5}),
        # Behind the lag of 0.1 s, that is 0.3 * 0.6 / (0.6 - 0.1) times a difference of two lags.
        (_overshooting, {"settling": 0.5, "overshoot v": 0.36, "overshoot w": 0.36}),
        (lambda: lambda v, w: (v - np.clip(v, -0.04, 0.04), w), {"sticky v": 0.04}),
    ],
)
def test_a_trait_is_recovered(tmp_path, obeys, truths):
    shares = [0.1, -0.1, 0.2, -0.2, 0.3, -0.3]  # small commands, which show a dead band
    creeping = np.repeat(np.kron(np.diag([0.3, 1]), shares).T, 100, 0)
    commands = np.vstack([creeping, keyboard((0.3, 1), 25, 1)])
    bag, kind = (
        record(tmp_path / "bag", Ideal(obeys()), commands, ["odometry"]),
        load_kind("diffdrive"),
    )
    drives = [drive_of(piece, math.inf) for piece in read([bag], kind, Selection(), math.inf).used]
    found = fitted(kind, 0.2, drives, ["odometry"], Dependence()).actuators
    assert {name: found.get(name) for name in truths} == pytest.approx(truths, rel=0.15)


def test_a_spike_and_a_push_are_set_aside(tmp_path):
    commands = keyboard((0.2, 1), 50, 2)
    commands[1000:1010, 1] = 90
    robot = Ideal(lambda v, w: (v, np.clip(w, -3, 3)), pushed=lambda time: 2.0 * (30 < time < 32))
    text, problem = summary(tmp_path, robot, commands)
    assert 9 < number_after("far beyond all the others:", text) <= 10
    assert 27 < number_after("picked up, pushed or stuck:", text) < 30
    assert problem.input_limits[1, 1] == 1
    assert problem.modes["weak_turning"].parameters["turning"][1] > 0.9


def test_sensors_that_disagree_get_their_correction(tmp_path):
    """Half the radius halves both of the odometry's speeds. The track is 10% out as well."""
    robot = Ideal(lambda v, w: (v, w), counts=(0.5, 0.55))
    text, problem = summary(tmp_path, robot, keyboard((0.2, 1), 25, 3), ("odometry", "mocap"))
    assert "THE SENSORS DISAGREE" in text
    assert number_after("right_wheel_radius_multiplier by", text) == pytest.approx(2, abs=0.02)
    separation = text.partition("wheel_separation_multiplier by")[2].split(",")[0]
    assert float(separation) == pytest.approx(1.1, abs=0.01)
    assert "both_wheels_scale_high" in problem.modes


def test_what_was_not_exercised_is_said(tmp_path):
    text, problem = summary(tmp_path, Ideal(lambda v, w: (v, w)), keyboard((0.2, 0), 15, 4))
    assert "it never turned" in text
    assert "What limits that most is how far the gain of v may be off" in text
    assert "drive every axis both ways; record an IMU too" in text
    assert "weak_turning" in problem.unseen
    assert not Planner(problem).plan().inputs[:, 1].any()


def test_a_robot_that_stood_still_gives_no_file(afd, tmp_path):
    bag = record(tmp_path / "bag", Ideal(lambda v, w: (v, w)), np.zeros((500, 2)), ["odometry"])
    status, _, said = afd("calibrate", bag, "--like", "diffdrive", "-o", tmp_path / "fit.yaml")
    assert (status, (tmp_path / "fit.yaml").exists()) == (2, False)
    assert "never told to move" in said


def test_the_shipped_turtlebot3_on_a_real_bag(afd, shared):
    _, printed, _ = afd("replay", "turtlebot3", shared / "recordings/turtlebot3", "--json")
    assert json_lines(printed)[0]["consistent"] == ["nominal"]
    (verdict,) = weakened(ROBOTS["turtlebot3"], load_problem("turtlebot3"), shared, 0.4)
    assert verdict.consistent == ("weak_turning",)


@pytest.mark.parametrize(
    ("name", "look_alikes"),
    # This TurtleBot3 only ever turned at its fastest, where a low top speed also costs turning.
    # Its heading is a gyro's. No plan is sure of a delay, with so few changes of command to go by.
    [
        ("turtlebot3", {"weak_turning", "low_top_speed", "turn_scale", "gyro_scale"}),
        *slow(("second_neato", set())),
        *slow(("turtlebot4", {"weak_turning", "turn_scale", "gyro_scale"}), ("neato", set())),
    ],
)
def test_real_differential_drives(shared, name, look_alikes):
    by_odometry = replace(ROBOTS[name].fitting, scan_topic="none")
    problem = calibrated_on(robot := ROBOTS[name]._replace(fitting=by_odometry), shared)
    for pair in Planner(problem).plan().unseparated:
        assert "late_commands" in pair or {family_of(mode) for mode in pair} <= look_alikes
    assert all("nominal" in verdict.consistent for verdict in healthy(robot, problem, shared))
    (verdict,) = weakened(robot, problem, shared, 0.8)
    assert (
        {"weak_turning"} <= {*map(family_of, verdict.consistent)} <= {"weak_turning", *look_alikes}
    )
    low, high = verdict.sizes["weak_turning"]["turning"]
    assert 0.65 < low < 0.8 < high < 0.95


@pytest.mark.slow
@pytest.mark.parametrize("name", ["second_turtlebot3", "go2"])
def test_no_false_alarm_on_another_day(shared, name):
    verdicts = healthy(ROBOTS[name], calibrated_on(ROBOTS[name], shared), shared)
    assert {"nominal" in verdict.consistent for verdict in verdicts} == {True}


@pytest.mark.parametrize(("bag", "mishap"), [*slow(("command_spike", 45)), ("picked_up", 35)])
def test_real_mishaps_are_set_aside(shared, bag, mishap):
    robot = ROBOTS["turtlebot3"]._replace(fitted=f"turtlebot3_runs/{bag}")
    problem = calibrated_on(robot._replace(fitting=replace(robot.fitting, imu_topic=None)), shared)
    text = " ".join(line.removeprefix("# ") for line in problem.text.splitlines())
    spans = re.findall(rf"([\d.]+) to ([\d.]+) s of {bag}", text)
    assert any(float(begin) < mishap < float(end) for begin, end in spans)
    assert "DISAGREE" not in text
    assert 0.95 <= number_after("forward or back at", text) <= 1.05
    assert Planner(problem).plan().stop_certified
