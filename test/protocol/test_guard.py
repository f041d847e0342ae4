"""Whole tests of the rover by its lidar, in rooms that it was not calibrated in."""

import math

import numpy as np
import pytest

from afd_ros import Baseline, Diagnosis, InputError, load_problem
from afd_ros.simulation.rover import TICK, Rover
from afd_ros.simulation.rover_lidar import LidarSettings
from support.problems import slow

pytest.importorskip("mujoco", reason="the physics extra is not installed")
SENSORS, RADIUS = ("odometry", "imu", "scan"), 0.18
LIDAR = LidarSettings(mount=(-0.05, 0, math.pi / 2))
OWNER = {"like": "diffdrive", "sensors": SENSORS, "radius": RADIUS, "space": None, "track": 0.27}


def run(test, rover, change=lambda inputs, readings: readings):
    """Returns when it ended. The rover must have touched nothing."""
    inputs, ended = np.zeros(2), math.inf
    while rover.time < ended + 1.5:
        time, seen = rover.time, rover.step((0, 0) if inputs is None else inputs)
        assert rover.room.clearance(*seen["true"][:2], 0.0) > RADIUS
        if inputs is not None:
            inputs = test.step(time, change(inputs, {s: seen[s] for s in SENSORS if s in seen}))
            ended = time if inputs is None else ended
    return ended


@pytest.fixture(scope="module")
def problem():
    return load_problem("rover_lidar")


def verdict_on(problem, faults="", room="furnished", **options):
    run(test := Diagnosis(problem), Rover(faults, seed=5, room=room, **options))
    return test.verdict()


@pytest.mark.slow
def test_a_robot_with_its_back_to_a_wall_nudges_first_and_names_its_fault(problem):
    verdict = verdict_on(problem, "left_wrong_radius=0.85", start=(-2.2, 0, 0))
    assert verdict.consistent == ("left_wheel_scale_low",)


@pytest.mark.slow
def test_wheels_that_both_run_backwards_do_not_reach_that_wall(problem):
    verdict = verdict_on(problem, "left_reversed_wheel right_reversed_wheel", start=(-2.2, 0, 0))
    assert "nominal" not in verdict.consistent


@pytest.mark.parametrize(
    ("faults", "room", "named"),
    slow(
        ("", "aisle", {"nominal"}),
        ("scan_scale=1.14", "furnished", {"scan_scale_high"}),
        ("left_wrong_radius=0.85 right_wrong_radius=0.85", "aisle", {"both_wheels_scale_low"}),
    ),
)
def test_the_lidar_tells_its_own_scale_from_the_wheels(problem, faults, room, named):
    assert set(verdict_on(problem, faults, room).consistent) == named


def test_a_bare_corridor_is_not_called_healthy(problem):
    consistent = verdict_on(problem, room="corridor").consistent
    assert "nominal" in consistent and "scan_scale_high" in consistent


def test_someone_who_steps_in_stops_the_test_within_a_third_of_a_second(problem, monkeypatch):
    from afd_ros.protocol.guard import Guard

    plans, check = [], Guard.check_tube
    monkeypatch.setattr(Guard, "check_tube", lambda *a: (plans.append(a[1:]), check(*a)))
    rover, entered = Rover(room="furnished"), []

    def visit(inputs, readings):
        if inputs.any() and rover.room.circles(0) == rover.room.posts:
            rover.room.send_visitor(rover.time, rover.pose, 0.9)
        if plans:
            plan, elapsed = plans[-1]
            lower, upper = plan.tube[:, :, max(int(elapsed / 0.5), 0) :].swapaxes(0, 1)
            for centre, radius in rover.room.circles(rover.time)[len(rover.room.posts) :]:
                place = np.array([centre.real, centre.imag])
                gap = np.linalg.norm(place - place.clip(lower, upper), axis=-1).min()
                entered.extend([rover.time] * bool(gap < radius + RADIUS))
        return readings

    ended = run(test := Diagnosis(problem), rover, visit)
    assert (test.verdict().status, test.verdict().reason) == ("aborted", "obstacle")
    assert ended - min(entered, default=ended) <= 0.3 + TICK


def test_a_robot_that_touches_a_wall_says_so_and_stands_still(problem):
    rover = Rover(room="furnished", start=(-2.39, 0, 0))
    run(test := Diagnosis(problem), rover)
    assert test.verdict().reason == "no_safe_plan"
    assert "0.20 m from the robot's centre" in test.verdict().detail
    assert rover.pose.x == pytest.approx(-2.39, abs=0.002)


@pytest.mark.parametrize("mount", [(-0.05, 0, -math.pi / 2), (-0.05, 0, 0)])
def test_a_baseline_stops_at_once_if_the_lidar_is_not_where_it_is_said_to_be(mount, tmp_path):
    baseline = Baseline(**OWNER, scan_mount=mount)
    assert run(baseline, Rover(room="aisle", lidar=LIDAR)) < 5
    with pytest.raises(InputError, match="Check the lidar's mount"):
        baseline.save(tmp_path / "robot.yaml")


def test_a_baseline_takes_no_leg_beside_its_body_for_a_part_of_it(tmp_path):
    baseline, rover = Baseline(**OWNER), Rover(room="furnished")
    rover.room.posts.append((RADIUS + 0.04, 0.015))
    run(baseline, rover)
    assert rover.pose.x == pytest.approx(0, abs=0.002)
    with pytest.raises(InputError, match=r"nearest thing that the lidar sees is 0\.20 m"):
        baseline.save(tmp_path / "robot.yaml")


def test_scans_that_come_late_start_no_test(problem):
    def late(_, readings):
        scan = readings.get("scan")
        return readings | ({"scan": scan | {"stamp": scan["stamp"] - 1.5}} if scan else {})

    run(test := Diagnosis(problem), Rover(room="furnished"), late)
    assert test.verdict().reason == "not_ready" and "prompt scans" in test.verdict().detail


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lidar", "start"),
    [(LIDAR, (-2.1, 0.2, 0.5)), (LidarSettings((0.1, 0, 0), field=4.3), (0, 0, 0))],
)
def test_a_baseline_finds_room_from_a_corner_or_with_a_blind_side(lidar, start, tmp_path):
    baseline = Baseline(**OWNER, scan_mount=lidar.mount, seconds=80)
    run(baseline, Rover(room="furnished", lidar=lidar, start=start))
    baseline.save(tmp_path / "robot.yaml")
    problem = load_problem(tmp_path / "robot.yaml")
    assert verdict_on(problem, lidar=lidar).consistent == ("nominal",)


@pytest.mark.parametrize(
    ("scan", "words"),
    [({"ranges": [1.0] * 90}, "must be a dict with"), ({"stamp": 1.7e9}, "clock of `step`")],
)
def test_a_malformed_scan_is_refused(problem, scan, words):
    fields = {"angle_min": 0, "angle_increment": 0.01, "range_min": 0, "range_max": 9}
    reading = fields | {"ranges": [1.0] * 90} | scan
    with pytest.raises(InputError, match=words):
        Diagnosis(problem).step(0.0, {"scan": reading})
