"""The routine that drives a robot of which nothing has been measured."""

import itertools
from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from afd_ros import Diagnosis, InputError, NoSafePlan, load_problem
from afd_ros.calibration.baseline import BaselineSettings
from afd_ros.calibration.drives import Drive
from afd_ros.calibration.envelope import corners
from afd_ros.calibration.output_file import check_space, write_new_file
from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.nodes.launching.baseline_description import describe_baseline
from afd_ros.planning.baseline.exercises import COMPLETE, Exercises, remainder
from afd_ros.planning.baseline.routine import BaselineRoutine
from afd_ros.planning.verify import verified
from afd_ros.problem.geometry import Pose
from afd_ros.simulation.rover import Rover

ROVER = BaselineSettings("diffdrive", 2.6, 2.6, 0.18, speed=0.25, imu_topic="imu")
GIVEN = {"like": "diffdrive", "length": "3", "width": "3", "radius": "0.2", "output": "new.yaml"}


class Wayward:
    """Near the edge of the bounds: late, fast forwards, slow backwards, and always veering."""

    def __init__(self):
        self.pose, self.speeds, self.sent = Pose(), np.zeros(2), deque([(0, 0)] * 37)

    def step(self, command):
        self.sent.append(command)
        self.speeds += (self.sent.popleft() - self.speeds) * 0.01 / 0.45
        v, w = self.speeds
        before, ahead = self.pose, v * (1.28 if v > 0 else 0.5)
        self.pose = before.compose(Pose(0.01 * ahead, 0, 0.01 * (w + 0.35 * abs(v))))
        return {"true": before, "odometry": before}


def drive(robot, baseline):
    """The verdict, why the routine ended, and the commands and true poses at each tick."""
    problem = baseline.problem()
    routine = BaselineRoutine(problem, baseline.seconds)
    test, commands, path = Diagnosis(problem, _rounds=routine), [problem.rest_input], []
    while commands[-1] is not None:
        tick, seen = len(path), robot.step(commands[-1])
        read = {s: seen[s] for s in problem.robot.sensors if s in seen and tick % 4 == 0}
        commands.append(test.step(tick * 0.01, read))
        path.append(seen["true"])
    path += [robot.step(problem.rest_input)["true"] for _ in range(300)]
    return test.verdict(), routine.ending, np.array(commands[:-1]), np.array(path)


def test_it_exercises_the_rover_in_the_middle_of_the_space():
    pytest.importorskip("mujoco")
    verdict, ending, commands, path = drive(Rover(), ROVER)
    assert (verdict.consistent, ending) == (("nominal",), COMPLETE)
    assert 115 < len(commands) / 100 < 150
    assert np.abs(path[:, :2]).max() < 0.6 * (1.3 - 0.18)
    assert np.abs(commands[:900]).max(0).tolist() == [0.07, 0.3]
    assert [{*np.abs(each)} for each in commands.T] == [{0, 0.07, 0.15, 0.25}, {0, 0.3, 0.6, 1}]
    holds = [(each, len(list(run)) / 100) for each, run in itertools.groupby(map(tuple, commands))]
    for sign, command in itertools.product((1, -1), [(0.15, 0), (0.25, 0), (0, 0.6), (0, 1)]):
        held = [seconds for each, seconds in holds if each == (*np.multiply(sign, command),)]
        assert sum(seconds > 1.4 for seconds in held) >= 3
    assert {(0.25, 1), (0.25, -1), (-0.25, 1), (-0.25, -1)} <= {each for each, _ in holds}
    changes = {(first[0], second[0]) for first, second in itertools.pairwise(holds)}
    assert {((-0.15, 0), (0.15, 0)), ((0, -1), (0, 1)), ((0.15, 0), (0.25, 0))} <= changes


def test_a_robot_at_the_edge_of_the_bounds_stays_in_a_small_space():
    small = replace(ROVER, length=1.8, width=1.8, seconds=60, imu_topic="none")
    verdict, ending, _, path = drive(Wayward(), small)
    assert verdict.consistent == ("nominal",)
    assert ending.startswith(f"{COMPLETE}, but the space allowed only 0.")
    assert np.abs(path[:, :2]).max() < 0.9 - 0.18


def test_a_round_leaves_room_for_the_fastest_robot_that_the_docs_allow():
    problem = replace(ROVER, length=6, width=20).problem()
    certifier = CheckupCertifier(problem)
    plan = certifier.certify(np.array([[0.25, 0.0]] * 8), Pose())
    assert plan.clearance < 3 - 0.18 - 1.3 * 0.25 * 4
    assert plan.boxes[0, 1, -1, 0] > 1.3 * 0.25 * (4 - 0.03)


def test_the_body_is_kept_in_the_space_wherever_its_marker_may_be():
    marked = BaselineSettings("diffdrive", 3, 3, 0.4, mocap_topic="mocap")
    marker = complex(0.1, 0.1)  # the furthest allowed
    centre_after_half_a_turn = 2 * marker  # as seen from where the marker's states have it
    assert marked.problem().safety.robot_radius >= 0.4 + abs(centre_after_half_a_turn) - 1e-12
    assert "a lag of 0.03 to 0.5 s" in marked.bounds()
    assert "within 0.1 m of its centre" in marked.bounds()


def test_the_gyro_stops_a_robot_with_a_reversed_wheel_at_once():
    pytest.importorskip("mujoco")
    verdict, _, commands, _ = drive(Rover("left_reversed_wheel"), ROVER)
    assert verdict.status == "unexplained"
    assert len(commands) < 100
    assert "the imu's yaw read" in ROVER.breach(verdict.rejections[0])


class Scripted:
    """An obedient base with a gyro. `change(seconds, speeds, readings)` may alter either."""

    def __init__(self, change):
        self.pose, self.tick, self.change = Pose(), 0, change

    def step(self, command):
        seen = {"true": self.pose, "odometry": self.pose}
        speeds = list(command)
        self.change(self.tick / 100, speeds, seen)
        seen.setdefault("imu", speeds[1])
        self.pose, self.tick = (
            self.pose.compose(Pose(speeds[0] / 100, 0, speeds[1] / 100)),
            self.tick + 1,
        )
        return {name: value for name, value in seen.items() if value is not None}


def test_a_gyro_that_misses_readings_does_not_end_the_routine():
    def drop_out(seconds, _, seen):
        seen |= {"imu": None} if 3 < seconds < 3.3 else {}

    verdict, ending, *_ = drive(Scripted(drop_out), replace(ROVER, seconds=10))
    assert (verdict.consistent, ending) == (("nominal",), COMPLETE)


def test_a_dead_band_may_swallow_the_slow_speeds_but_the_odometry_may_not_freeze():
    def dead_band(_, speeds, __):
        speeds[:] = speeds - np.clip(speeds, [-0.07, -0.3], [0.07, 0.3])

    def frozen(_, __, seen):
        seen["odometry"] = Pose()

    brief = replace(ROVER, seconds=10, imu_topic="none")
    verdict, ending, *_ = drive(Scripted(dead_band), brief)
    assert (verdict.consistent, ending) == (("nominal",), COMPLETE)
    verdict, _, _, path = drive(Scripted(frozen), brief)
    assert verdict.status == "unexplained"
    assert np.abs(path[:, :2]).max() < 0.5


@pytest.mark.parametrize("onset", [2.0, 2.2, 12.0])
def test_a_robot_that_runs_away_is_stopped_within_half_a_second(onset):
    def run_away(seconds, speeds, _):
        speeds[0] = 0.5 if seconds >= onset else speeds[0]

    verdict, _, commands, _ = drive(Scripted(run_away), ROVER)
    assert verdict.status == "unexplained"
    assert len(commands) / 100 < onset + 0.5


def test_a_first_round_verifies_with_its_pause():
    plan = BaselineRoutine(problem := ROVER.problem()).first(Pose(), 0, None)
    assert verified(problem, plan).pause == plan.pause == 1.5


def test_no_round_follows_from_an_unknown_place():
    routine = BaselineRoutine(ROVER.problem())
    plan = routine.first(Pose(), 0, None)
    assert "not known where" in routine.after(
        plan, replace(plan.start, bounds=np.inf + plan.start.bounds), 5, 0, None
    )


def test_a_space_that_is_too_small_gets_no_plan():
    with pytest.raises(NoSafePlan, match="Clear more space"):
        BaselineRoutine(replace(ROVER, length=0.6).problem()).first(Pose(), 0, None)
    with pytest.raises(InputError, match="not a baseline's problem"):
        BaselineRoutine(load_problem("tanks"))


@pytest.mark.parametrize("sideways", [0, 0.3])
def test_figures_and_homing_end_in_the_middle(sideways):
    def end_of(figure, pose):
        for speeds in np.repeat(np.concatenate(figure), 200, axis=0):
            pose = pose.compose(Pose(*speeds * 0.5 / 200))
        return pose

    exercises = Exercises(top := np.array([0.5, sideways, 0.8]), (2.0, 1.5), 0.5, 120)
    for figure in [
        *exercises.essential(),
        *exercises.repeated(),
        *itertools.islice(exercises.further(), 21),
    ]:
        assert (np.abs(np.concatenate(figure)) <= top).all()
        assert end_of(figure, Pose()) == pytest.approx((0, 0, 0), abs=0.01)
    for astray in (Pose(1, 0.5, 0.2), Pose(-0.2, -1, 3), Pose(0, 0, -2)):
        assert end_of(exercises.homing(astray), astray) == pytest.approx((0, 0, 0), abs=0.08)
    out_and_back = next(exercises.essential())[:3]
    assert [len(hold) for hold in remainder(out_and_back, 2)] == [2]


def test_a_diagonal_hides_no_axis_from_the_envelope():
    held = [(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (1, 1, 0), (-1, -1, 0)]
    drive = Drive(2.0 * np.arange(len(held) + 1), np.array(held, float).T, {})
    assert {*map(tuple, corners([drive]).tolist())} == {*held}


def test_the_written_file_must_have_the_given_space_and_overwrites_nothing(tmp_path):
    check_space(text := ROVER.problem().text, ROVER)
    with pytest.raises(InputError, match="did not take the robot's size"):
        check_space(text, replace(ROVER, width=1))
    write_new_file(path := tmp_path / "robot.yaml", text)
    with pytest.raises(InputError, match="never overwrites"):
        write_new_file(path, "")
    assert path.read_text() == text


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"like": "go"}, "Did you mean 'go2'"),
        ({"radius": ""}, "needs its radius"),
        ({"width": "0.3"}, "does not fit"),
        ({"length": "nan"}, "length must be"),
        ({"speed": "fast"}, "speed must be of type float"),
        ({"speed": "0"}, "speed must be 0.02 to 2 m/s"),
        ({"track": "160"}, "twice the radius"),
        ({"sideways_speed": "0.1"}, "has no sideways_speed"),
        ({"odometry_topic": "none"}, "needs a pose"),
        ({"slam_topic": "amcl_pose", "mocap_topic": "mocap"}, "one pose from outside"),
        ({"slam_topic": "odom"}, "serve two sensors"),
        ({"go2_interface": "lo"}, "for a Go2"),
        ({"output": __file__}, "never overwrites"),
        ({"output": "no/such/folder.yaml"}, "folder that exists"),
    ],
)
def test_bad_input_starts_nothing(changes, why):
    with pytest.raises(InputError, match=why):
        describe_baseline({**GIVEN, **changes})


def test_a_go2s_baseline_has_its_driver_and_no_planner():
    specs = {s.role: s for s in describe_baseline({**GIVEN, "like": "go2", "go2_interface": "lo"})}
    assert specs.keys() == {"baseline", "pruner", "bridge", "lowstate"}
    assert specs["bridge"].files[-1].name == "go2.yaml"
    assert "sideways" in load_problem(specs["bridge"].parameters["problem"]).robot.twist
