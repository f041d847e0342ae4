"""A car is calibrated from a log of speeds and steering angles, and tested on arcs."""

import json
import math

import jsonschema
import numpy as np
import pytest
import yaml
from rosbags import rosbag2
from rosbags.typesys import get_types_from_msg

from afd_ros import InputError, Planner, load_problem
from afd_ros.calibration.baseline import BaselineSettings
from afd_ros.calibration.reading import read
from afd_ros.cli.main import main
from afd_ros.engines.checkup.envelope import Envelope
from afd_ros.hardware.twist import ACKERMANN, TwistMap
from afd_ros.kinds.loader import load_kind
from afd_ros.planning.baseline.car_exercises import CarExercises
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import config_folder, parse_problem
from afd_ros.recordings.stream import Selection, Sent
from support import answers
from support.bags import EPOCH, ODOMETRY, Messages
from support.kinematic_bases import WHEELBASE, Bicycle, FourWheels
from support.owner import TICK, diagnose, keyboard, record
from support.problems import slow

MOVES = [(v, side * 0.3) for v in (0.3, -0.3) for side in (1, 0, -1, 0, -1, 1)]
COMMANDS = np.repeat([(0, 0), *MOVES, (0, 0)], 300, 0)
CAR = "--like", "ackermann", "--wheelbase", WHEELBASE


def table(path, robot, commands):
    rows = ["time,speed,steering_angle,odom_x,odom_y,odom_yaw,mocap_x,mocap_y,mocap_yaw"]
    for tick, command in enumerate(commands):
        if "mocap" in (seen := robot.step(command)):
            rows.append(
                ",".join(map(str, [tick * TICK, *command, *seen["odometry"], *seen["mocap"]]))
            )
    path.write_text("\n".join(rows))
    return path


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    folder = tmp_path_factory.mktemp("car")
    log = table(folder / "log.csv", Bicycle(trim=0.01, play=0.01), COMMANDS)
    flags = *CAR, "--space", 8, 7, "--radius", 0.4, "-o", folder / "car.yaml"
    assert not main([str(word) for word in ("calibrate", log, *flags)])
    return load_problem(folder / "car.yaml")


def test_its_plan_has_arcs_and_a_reversal_and_never_steers_at_rest(problem):
    jsonschema.validate(
        yaml.safe_load(problem.text),
        json.loads((config_folder() / "problem.schema.json").read_text()),
    )
    speed, steering = Planner(problem).plan().inputs.T
    assert speed.min() < 0 < speed.max() and steering.min() < 0 < steering.max()
    assert not steering[speed == 0].any()
    assert not Envelope(problem).holds(np.array([0.0, 0.1]))


@pytest.mark.parametrize(
    ("damage", "mode", "size", "said"),
    [
        ({}, "nominal", None, ""),
        ({"trim": 0.06}, "steering_trim_high", 0.05, "steering_angle_to_servo_offset"),
        ({"stuck": -0.4}, "steering_stuck", -0.41, "stays at about -0.4"),
        ({"play": 0.09}, "steering_play", 0.08, "ball joints"),
        *slow(({"gain": -1}, "steering_gain_low", -1, "steers the wrong way")),
        *slow(({"scale": 1.4}, "both_wheels_scale_high", 1.4, "speed_to_erpm_gain")),
    ],
)
def test_its_faults_are_named_within_the_room(problem, damage, mode, size, said):
    outcome = diagnose(problem, Bicycle(**{"trim": 0.01, "play": 0.01, "seed": 1} | damage))
    assert outcome.verdict.consistent == (mode,)
    for low, high in outcome.verdict.sizes.get(mode, {}).values():
        assert low - 1e-9 <= size <= high < low + 0.15 * max(1, 2 * abs(size))
    assert said in answers.said(outcome.verdict, problem)
    assert outcome.reach < 3.5 - 0.4


def settings(**more):
    return BaselineSettings("ackermann", 6, 5, 0.4, wheelbase=WHEELBASE, **more)


def test_a_twist_is_steered_as_ros2_control_does_it():
    twist, messages = TwistMap(settings().problem()), Messages()
    for command in [0.3, 0.21], [-0.3, 0.21], [-0.5, -0.35], [0.0, 0.0]:
        forward, _, turn = twist.to_speeds(command)
        assert turn == pytest.approx(command[0] * math.tan(command[1]) / WHEELBASE)
        assert twist.from_message(messages.twist(forward, turn)) == command
    assert twist.from_message(messages.twist(0.0, -0.5)) == pytest.approx([0, -math.pi / 2])


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("wheelbase: 0.3}", "wheelbase: 0}", "wheelbase: must be between"),
        ("w: [-0.3, 0.3]", "w: [-20, 20]", "is in rad"),
        ("forward: v", "sideways: v", "a car has a `forward` speed"),
    ],
)
def test_wrong_steering_is_refused(old, new, said):
    with pytest.raises(InputError, match=said):
        parse_problem(settings().problem().text.replace(old, new))


@pytest.mark.parametrize("gently", [False, True])
def test_a_baseline_brings_a_car_back_by_arcs(gently):
    exercises = CarExercises(np.array([0.5, 0, 0.3]), (2.0, 2.0), 0.5, 120, WHEELBASE)
    car, start = Bicycle(), Pose(0.9, 0.3, 0.6)
    figure = exercises.homing(start)
    rows = np.vstack(exercises.at_half_speed(figure) if gently else figure)
    assert abs(rows[:, 0]).max() == pytest.approx(0.15 if gently else 0.3)
    for speed, _, steering in [*rows, *np.zeros((2, 3))]:
        for _ in range(50):
            seen = car.step((speed, steering))
    x, y, yaw = start.compose(Pose(*seen["true"]))
    assert math.hypot(x, y) < 0.25 and abs(yaw) < 0.25
    assert not exercises.homing(Pose(0.1, 0.1, 0.1))


def drive_bag(path, with_definition):
    messages, car = Messages(), Bicycle()
    store, drive = messages.store, "ackermann_msgs/msg/AckermannDrive"
    fields = ["steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk"]
    store.register(get_types_from_msg("\n".join(f"float32 {name}" for name in fields), drive))
    store.register(get_types_from_msg("std_msgs/Header header\nAckermannDrive drive", ACKERMANN))
    known = (
        {"typestore": store} if with_definition else {"msgdef": "", "rihs01": "RIHS01_" + "0" * 64}
    )
    with rosbag2.Writer(path, version=8) as bag:
        commands = bag.add_connection("/drive", ACKERMANN, **known)
        poses = bag.add_connection("/odom", ODOMETRY, typestore=store)
        for tick, (speed, angle) in enumerate(COMMANDS[:900]):
            if "odometry" in (seen := car.step((speed, angle))):
                pose = messages.pose(ODOMETRY, now := EPOCH + tick * 10**7, *seen["odometry"])
                told = store.types[ACKERMANN](
                    pose.header, store.types[drive](angle, 0, speed, 0, 0)
                )
                bag.write(commands, now, store.serialize_cdr(told, ACKERMANN))
                bag.write(poses, now, store.serialize_cdr(pose, ODOMETRY))
    return path


@pytest.mark.parametrize("with_definition", [True, False])
def test_a_bag_of_ackermann_commands_is_read(tmp_path, with_definition):
    kind, bag = settings().kind, drive_bag(tmp_path / "bag", with_definition)
    (piece,) = read([bag], kind, Selection(), math.inf).used
    assert {tuple(e.inputs) for e in piece.events if isinstance(e, Sent)} == {(0, 0), *MOVES[:2]}
    with pytest.raises(InputError, match=r"likely a car\..*--like ackermann"):
        read([bag], load_kind("diffdrive"), Selection(), math.inf)


class ByTwist(Bicycle):
    def step(self, command):
        speed, turn = command
        return super().step(
            (speed, np.clip(math.atan(turn * WHEELBASE / speed), -0.5, 0.5) if speed else 0)
        )


class NeverSideways(FourWheels):
    def step(self, command):
        return super().step((command[0], 0.0, command[2]))


@pytest.mark.parametrize(
    ("robot", "commands", "flags", "said"),
    [
        (Bicycle(), COMMANDS[::2], ("--like", "diffdrive"), "its speed, so it is likely a car"),
        (ByTwist(), keyboard((0.4, 0.6), 40, 1), ("--like", "skid_steer"), "likely a car"),
        (FourWheels(), keyboard((0.2, 0.2, 1), 40, 1), ("--like", "diffdrive"), "likely a mecanum"),
        (
            NeverSideways(),
            keyboard((0.2, 0.2, 1), 40, 1),
            ("--like", "mecanum"),
            "not move sideways",
        ),
        (FourWheels(1.7), keyboard((0.2, 1), 20, 1), CAR, "turns on the spot, as no car can"),
    ],
)
def test_a_recording_of_another_kind_names_the_likely_one(
    afd, tmp_path, robot, commands, flags, said
):
    bag = record(tmp_path / "bag", robot, commands, ["odometry"])
    status, _, printed = afd("calibrate", bag, *flags, "-o", tmp_path / "robot.yaml")
    assert status == 2 and said in printed and not (tmp_path / "robot.yaml").exists()


def test_so_does_a_table_with_a_steering_angle(afd, tmp_path):
    log = table(tmp_path / "log.csv", Bicycle(), COMMANDS[:900])
    status, _, printed = afd("calibrate", log, "--like", "diffdrive", "-o", tmp_path / "robot.yaml")
    assert status == 2 and "likely a car" in printed


def test_the_monitor_passes_a_healthy_car_and_notices_a_trim(afd, problem, tmp_path):
    found = []
    for trim in (0.01, 0.08):
        log = table(tmp_path / "log.csv", Bicycle(trim=trim, play=0.01, seed=3), COMMANDS[:2000])
        found.append(json.loads(afd("replay", problem.source, log, "--monitor", "--json")[1]))
    assert found[0]["nominal_until"] is None and found[1]["nominal_until"] is not None
    assert "steering_trim_high" in found[1]["consistent"]
