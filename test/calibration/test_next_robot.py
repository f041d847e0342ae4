"""A baseline on a robot with a stock driver's habits, and then faults of its sensors."""

import math

import numpy as np
import pytest

from afd_ros import Baseline, InputError, load_problem
from afd_ros.calibration.drives import Drive, Track, drive_of
from afd_ros.calibration.fitted_robot import fitted
from afd_ros.calibration.independence import Dependence, dependence_of
from afd_ros.calibration.reading import read
from afd_ros.engines.checkup.envelope import Envelope
from afd_ros.kinds.loader import load_kind
from afd_ros.problem.catalogue import by_family, family_of
from afd_ros.problem.finding import finding_of
from afd_ros.problem.loader import parse_problem
from afd_ros.recordings.stream import Selection
from afd_ros.simulation.rover import Rover
from support import answers
from support.checkup_base import base
from support.owner import calibrated, diagnose, drive, keyboard, record

pytest.importorskip("mujoco", reason="the physics extra is not installed")
STOCK = {"speed_step": 0.02, "turn_step": 0.1, "reverse_gain": 0.8, "odometry": "fused"}
OWNER = {"like": "diffdrive", "radius": 0.18, "space": (4, 4), "track": 0.27, "speed": 0.25}
SENSORS = "odometry", "imu", "wheels"


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    baseline, path = Baseline(**OWNER, sensors=SENSORS, seconds=70), tmp_path_factory.mktemp("b")
    with pytest.raises(InputError, match="not over"):
        baseline.save(path / "robot.yaml")
    trip = drive(baseline, Rover(**STOCK), SENSORS)
    assert not trip.left(OWNER["space"], OWNER["radius"])
    baseline.save(path / "robot.yaml")
    return load_problem(path / "robot.yaml")


def test_one_stock_robot_and_its_faults(problem):
    """One test, since each worker would drive the baseline again."""
    heading = " ".join(line.removeprefix("# ") for line in problem.text.splitlines())
    assert "Its own robot passed a test of this file." in heading
    assert "takes its heading from a gyro" in heading
    assert "it takes -0.25 as" in heading
    for fault, families, size, words in [
        ("", ["nominal"], None, ""),
        ("left_wrong_radius=0.92", ["left_wheel_scale"], 0.92, "radius_multiplier by 0.9"),
        ("gyro_scale=-1", ["turn_scale", "gyro_scale"], -1, "once against a mark"),
        ("gyro_scale=57.3", ["gyro_scale"], 57.3, "degrees a second"),
        ("gyro_bias=-0.3", ["gyro_bias"], -0.3, "bias about 0.3 rad/s to the right"),
        ("late_commands=0.4", ["late_commands"], 0.4, "s longer (0.3"),
        ("motors_off", ["no_motion"], None, "switched off"),
    ]:
        rover = Rover(fault, seed=5, friction=0.7, payload=0.2, start=(1, 2, 3), **STOCK)
        verdict = diagnose(problem, rover).verdict
        assert [family_of(mode) or mode for mode in verdict.consistent] == families
        assert words in (said := answers.said(verdict, problem))
        assert len(families) == 1 or "multiply" not in said
        if size is not None:
            low, high = by_family(verdict.sizes)[families[-1]]
            assert low - 0.005 <= size <= high + 0.005


class Fickle(Rover):
    """It is weaker in each test of its file than it was before."""

    def __init__(self, baseline):
        super().__init__()
        self._baseline = baseline

    def step(self, command):
        return super().step(np.multiply(command, 1 - 0.15 * self._baseline._attempts**2))


@pytest.mark.slow
def test_a_file_that_accuses_its_own_robot_is_not_handed_over(tmp_path):
    baseline = Baseline(**OWNER, sensors=("odometry",), seconds=40)
    drive(baseline, Fickle(baseline), ("odometry",))
    with pytest.raises(InputError, match="accused the very robot"):
        baseline.save(tmp_path / "robot.yaml")
    assert not (tmp_path / "robot.yaml").exists()


@pytest.mark.parametrize(
    ("odometry", "found"),
    [
        ("encoders", Dependence()),
        ("fused", Dependence(gyro_heading=True)),
        ("open_loop", Dependence(echoes=True)),
    ],
)
def test_what_the_odometry_is_made_of_is_found_and_so_are_the_wheels(tmp_path, odometry, found):
    kind, commands = load_kind("diffdrive"), keyboard((0.25, 1), 30, 1)
    bag = record(tmp_path / "bag", Rover(odometry=odometry), commands, SENSORS)
    reading = read([bag], kind, Selection(), math.inf)
    drives = [drive_of(piece, math.inf) for piece in reading.used]
    assert dependence_of(kind, reading.used, drives) == found
    left, right = reading.sensors["wheels"].joints
    assert 2 * left.forward == pytest.approx(0.048, rel=0.03)
    assert 2 * right.forward / right.turn == pytest.approx(0.27, rel=0.03)
    assert "wheels" not in read([bag], kind, Selection(wheels_topic="none"), math.inf).sensors


def test_an_odometry_that_only_repeats_the_commands_clears_nobody(tmp_path):
    rover = Rover(odometry="open_loop")
    bag = record(tmp_path / "bag", rover, keyboard((0.25, 1), 25, 1), ["odometry"])
    found = calibrated(bag, "diffdrive", 0.27)
    assert "set diff_drive_controller's open_loop to false" in " ".join(found.summary)
    problem = parse_problem(found.text)
    verdict = diagnose(problem, Rover("left_dead_motor", odometry="open_loop")).verdict
    assert {"weak_left_wheel", "no_motion"} <= {*verdict.unseen}
    assert finding_of(verdict, problem).word == "undecided"


@pytest.mark.parametrize(
    ("command", "lower", "upper"),
    [
        ([0.1, 0], [0.1, 0], [0.1, 0]),
        ([0.12, 0], [0.1, 0], [0.15, 0]),
        ([0.2, 0], [0.1, 0], [0.3, 0]),
        ([0.35, 0], [0.3, 0], [0.41, 0]),
        ([0, 0.7], [0, 0.7], [0, 0.7]),
        ([0.3, 1], [0.15, 0.5], [0.3, 1]),  # each was shown, but never both at once
    ],
)
def test_doubt_grows_with_the_distance_from_what_was_shown(command, lower, upper):
    shown = {"v": {"values": [0, 0.1, 0.3], "step": 0.01}, "w": {"values": [[-1, 1]]}}
    bounds = Envelope(base(shown=shown)).taken_for(np.array(command, float))
    assert bounds == pytest.approx(np.array([lower, upper]), abs=0.004)


def test_a_robot_that_rocks_at_rest_is_not_taken_to_have_its_gyros_heading():
    rng, times = np.random.default_rng(0), np.arange(0, 24, 0.05)
    resting = times < 12

    def track(yaw):
        return Track(times, np.stack([0.2 * (times - 12).clip(0), 0 * times, yaw]), np.diff(times))

    def dependence(odometry, gyro):
        tracks = {"odometry": track(odometry), "imu": track(gyro)}
        drive = Drive(np.array([0.0, 12, 24]), np.array([[0, 0.2], [0, 0]]), tracks)
        return dependence_of(load_kind("diffdrive"), [], [drive])

    gyro = rng.normal(0, 1e-4, len(times)).cumsum() + resting * rng.normal(0, 0.005, len(times))
    encoders = ~resting * rng.normal(0, 1e-4, len(times))
    assert dependence(encoders, gyro) == Dependence()
    assert dependence(gyro + encoders / 100, gyro) == Dependence(gyro_heading=True)


def test_brisk_starts_are_not_taken_for_a_higher_gain_and_a_top_speed(tmp_path):
    """Nearly all its driving is at one speed, so the two would fit all but the few slow holds."""
    robot = Rover("left_wrong_radius=0.9 right_wrong_radius=0.9 wrong_track=1.1", seed=1)
    moves = [
        *[(0, 0, 1.4), (0.25, 0, 2.7), (-0.25, 0, 1.5), (0, 0.6, 1.5), (0, 0, 2.2), (0, -1, 1.1)],
        *[(0, 1, 2.5), (0, -1, 1.6), (0.25, 0, 1.9), (0, 0, 3), (-0.15, 0, 1.4), (0.25, 0, 1.9)],
        *[(0, 0, 1.2), (0, 0.6, 2.4), (0, -0.6, 1.1), (-0.15, 0, 1.5), (0, 0, 2.8), (0.25, 0, 2)],
        *[(0, 0, 1.2), (-0.25, 0, 2.2), (0, -1, 2.5), (0, 0, 2.2), (0, 0.6, 2.8), (0, 0, 0.4)],
    ]
    commands = np.vstack([[move] * round(100 * seconds) for *move, seconds in moves])
    kind = load_kind("diffdrive").measured(0.27, None)
    bag = record(tmp_path / "bag", robot, commands, ("odometry", "imu"))
    reading = read([bag], kind, Selection(), math.inf)
    drives = [drive_of(piece, math.inf) for piece in reading.used]
    model = fitted(kind, 0.27, drives, list(reading.sensors), Dependence()).actuators
    assert math.isinf(model.top)
