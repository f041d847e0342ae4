"""A mecanum base and a skid steer name their wheels, from bags with their joint states."""

import functools
import math

import numpy as np
import pytest

from afd_ros import InputError
from afd_ros.calibration.drives import drive_of
from afd_ros.calibration.fitted_robot import fitted
from afd_ros.calibration.independence import Dependence
from afd_ros.calibration.reading import read
from afd_ros.calibration.template import Template
from afd_ros.calibration.wheel_geometry import corner_named, track_of
from afd_ros.kinds.loader import load_kind
from afd_ros.problem.loader import parse_problem
from afd_ros.recordings.replay import replay
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import Selection
from afd_ros.views import words
from support import answers
from support.kinematic_bases import TRACK, WHEELBASE, FourWheels
from support.owner import record

SENSORS = "odometry", "imu", "wheels"
SKID = {"mecanum": 0.0, "skid_steer": 1.7}


def out_and_back(like, seconds):
    limits = (0.2, 0.2, 0.6) if like == "mecanum" else (0.2, 0.6)
    moves = [sign * axis for axis in np.diag(limits) for sign in (1, -1)]
    return np.repeat([0 * moves[0], *moves], round(100 * seconds), 0)


@pytest.fixture(scope="module")
def file_of(tmp_path_factory):
    """Fits as a calibration does, but plans no test, which is most of that work."""

    @functools.cache
    def calibrated(like):
        commands = np.vstack([out_and_back(like, 3), -out_and_back(like, 2)])
        bag = record(
            tmp_path_factory.mktemp(like) / "bag", FourWheels(SKID[like]), commands, SENSORS
        )
        kind = load_kind(like).measured(TRACK, WHEELBASE)
        reading = read([bag], kind, Selection(), math.inf)
        drives = [drive_of(piece, math.inf) for piece in reading.used]
        track = track_of(reading.sensors["wheels"].joints)
        robot = fitted(kind, track, drives, list(reading.sensors), Dependence())
        return parse_problem(Template(robot, reading.sensors, "cmd_vel", math.inf, 2.0).render([]))

    return calibrated


@pytest.mark.parametrize(
    ("like", "built", "modes", "size"),
    [
        ("mecanum", {}, ["nominal"], None),
        ("mecanum", {"motors": (1, 1, 0.85, 1)}, ["weak_rear_left_wheel"], 0.85),
        ("mecanum", {"rims": (1, -1, 1, 1)}, ["front_right_wheel_scale_low"], -1),
        ("skid_steer", {"skid": 1.5}, ["nominal"], None),
        ("skid_steer", {"skid": 1.85}, ["nominal"], None),
        ("skid_steer", {"motors": (1, 1, 1, 0.85)}, ["weak_rear_right_wheel"], 0.85),
        ("skid_steer", {"motors": (0.9, 1, 0.9, 1), "skid": 1.5}, ["weak_left_wheel"], 0.9),
        (
            "skid_steer",
            {"rims": (0.85, 1, 0.85, 1), "skid": 1.5},
            ["left_wheel_scale_low", "right_wheel_scale_high"],
            0.85,
        ),
    ],
)
def test_a_wheel_is_named_and_no_floor_is(file_of, tmp_path, like, built, modes, size):
    robot = FourWheels(**{"skid": SKID[like], "seed": 1} | built)
    bag, problem = record(tmp_path / "bag", robot, out_and_back(like, 4), SENSORS), file_of(like)
    (verdict,) = (replay(run).verdict for run in read_runs(bag, problem, Selection()))
    assert list(verdict.consistent) == modes
    for low, high in verdict.sizes.get(modes[0], {}).values():
        assert low - 1e-9 <= size <= high
        assert answers.said(verdict, problem)


def test_the_wheels_check_each_other_and_show_the_firmwares_track(file_of):
    mecanum, skid = (file_of(like).robot.sensors for like in SKID)
    assert np.sign([joint.turn for joint in mecanum["wheel_check_1"].joints]).tolist() == [
        -1,
        -1,
        1,
        1,
    ]
    assert [[joint.name for joint in skid[f"wheel_check_{k}"].joints] for k in (1, 2)] == [
        ["fl", "rl"],
        ["fr", "rr"],
    ]
    assert track_of(skid["wheels"].joints) == pytest.approx(1.7 * TRACK, rel=0.01)
    assert "mecanum_drive_controller" in file_of("mecanum").families["turn_scale"].correction


@pytest.mark.parametrize(
    ("joint", "corner"),
    [
        ("front_left_wheel_joint", "front_left"),
        ("wheel_back_right_joint", "rear_right"),
        ("RL_wheel", "rear_left"),
        ("base_fr_joint", "front_right"),
        ("left_wheel_joint", ""),
        ("frame_joint", ""),
    ],
)
def test_a_joints_name_says_where_it_is(joint, corner):
    assert corner_named(joint) == corner


@pytest.mark.parametrize(
    ("like", "track", "wheelbase", "said"),
    [
        ("mecanum", 0.3, None, "Give both, or neither"),
        ("ackermann", None, None, "a car needs its wheelbase"),
        ("diffdrive", 0.3, 0.3, "has no wheelbase"),
    ],
)
def test_a_kind_takes_only_its_own_sizes(like, track, wheelbase, said):
    with pytest.raises(InputError, match=said):
        load_kind(like).measured(track, wheelbase)


@pytest.mark.parametrize("like", SKID)
def test_the_monitor_notices_a_wheel_that_weakens_on_the_way(file_of, tmp_path, like):
    robot, lap = FourWheels(SKID[like], seed=2), out_and_back(like, 2)
    ticks, step = iter(range(2 * len(lap))), robot.step

    def weakening(command):
        robot._motors = np.array([1, 1, 1, 1 if next(ticks) < len(lap) else 0.8])
        return step(command)

    robot.step = weakening
    bag = record(tmp_path / "bag", robot, np.vstack([lap, lap]), SENSORS)
    (verdict,) = (
        replay(r, monitor=True).verdict for r in read_runs(bag, file_of(like), Selection())
    )
    assert words.nominal_until(verdict) > len(lap) / 100
    assert "weak_rear_right_wheel" in verdict.consistent
