"""The benchmark's robots are ones that the rover can be, and its marks say what happened."""

from dataclasses import asdict

import pytest

from afd_ros import Verdict, load_problem
from afd_ros.kinds.loader import load_kind
from afd_ros.protocol.diagnosis import Aborted
from afd_ros.simulation.rover_faults import parse_faults
from afd_ros.simulation.rover_firmware import Settings
from support.marks import Mark, marks
from support.owner import Trip
from support.random_rovers import HEALTHY, Fault, random_robot

ROBOTS = [random_robot(seed) for seed in range(100)]
LOW, GYRO, PAIR = "turn_scale_low", "gyro_scale_high", "turn_scale_low+weak_drive"
MILD, GROSS = Fault({}, "turn_scale", 0.95), Fault({}, "turn_scale", 0.5)


def test_every_habit_is_drawn_for_some_robots_and_not_for_all():
    drawn = [Settings(**{k: v for k, v in r.firmware.items() if k != "delay"}) for r in ROBOTS]
    habits = {name for name in asdict(Settings()) if not name.endswith("multiplier")}
    for name in habits - {"track", "acceleration", "timeout"}:
        assert 10 < sum(getattr(own, name) == getattr(Settings(), name) for own in drawn) < 90
    for robot, own in zip(ROBOTS, drawn, strict=True):
        assert own.odometry == "encoders" or len(robot.owner["sensors"]) > 1


def test_every_family_is_drawn_and_only_where_a_sensor_could_see_it():
    needs = {"gyro": {"imu"}, "mocap": {"mocap"}, "both": {"mocap"}}
    needs |= {key: {"imu", "mocap"} for key in ("left", "right", "turn")}
    families = set()
    for robot in ROBOTS:
        trials = robot.trials()
        assert trials == random_robot(robot.seed).trials()
        assert [fault == HEALTHY for fault, _ in trials] == [True] * 6 + [False] * 4
        for fault, keywords in trials[6:]:
            assert parse_faults(keywords["faults"])
            assert needs.get(fault.family.split("_")[0], {"odometry"}) & {*robot.owner["sensors"]}
            families.add(fault.family)
    signals = {"gyro_scale", "gyro_bias", "mocap_scale", "late_commands", "no_motion"}  # no lidar
    assert families == {*load_kind("diffdrive").faults, *signals}


def naming(*modes, mild=None):
    sizes = {mode: {"turn_scale": (0.9, 0.96)} for mode in modes if mode.startswith(LOW)}
    left = {LOW: {"turn_scale": mild}} if mild else {}
    return Verdict(modes, sizer=lambda: sizes, not_ruled_out=left)


@pytest.mark.parametrize(
    ("verdict", "fault", "expected"),
    [
        (naming("nominal"), HEALTHY, "CLEARED"),
        (naming("nominal", LOW), HEALTHY, "DOUBTED"),
        (naming(LOW), HEALTHY, "ACCUSED"),
        (naming(), HEALTHY, "ACCUSED"),
        (Aborted(()), HEALTHY, "HEALTHY_ABORTED"),
        (Aborted(()), MILD, "ABORTED"),
        (naming(), MILD, "UNEXPLAINED"),
        (naming(LOW), MILD, "ALONE"),
        (naming(LOW), GROSS, "ALONE WRONG_SIZE"),
        (naming(LOW, GYRO), MILD, "WITH_OTHERS"),
        (naming(PAIR), MILD, "WITH_OTHERS"),
        (naming(GYRO), MILD, "WRONG_PART"),
        (naming("nominal", mild=(0.94, 1)), MILD, "PASSED"),
        (naming("nominal", mild=(0.94, 1)), GROSS, "PASSED PROMISED WRONG_SIZE"),
    ],
)
def test_marks(verdict, fault, expected):
    found = marks(load_problem("rover_checkup"), verdict, fault)
    assert found == [Mark[name] for name in expected.split()]


def test_the_whole_body_must_stay_in_the_room():
    trip = Trip(10, (1.9, 1.2))
    assert [trip.left(room, 0.2) for room in ((5, 3), (3, 5), (4, 3))] == [False, True, True]
