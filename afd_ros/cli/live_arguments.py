"""The commands that talk to a robot, live. It imports nothing heavy."""

import argparse
from pathlib import Path
from typing import Any

from afd_ros.cli.options import (
    add_history,
    add_imu_up,
    add_like,
    add_output,
    add_pose_topics,
    add_scan_mount,
    add_seed,
    add_span,
    add_verbose,
    new_file,
    within,
)

_TEST = """\
exit status:
  0    healthy; with --expect, the expected mode; or a dry run that was asked for
  1    aborted, so there is no diagnosis; with --expect, also any other verdict
  2    bad input
  3    ambiguous, undecided or unexplained
  4    no safe plan
  5    a fault was isolated
  130  cancelled with Ctrl-C

examples:
  afd test --namespace robot1 --report robot1.html
  afd test my_robot.yaml --start --expect nominal"""
_INSPECT = """\
exit status:
  0  sound; or a dry run
  1  aborted, with nothing found
  2  bad input
  5  faulty

examples:
  afd inspect --like diffdrive --radius 0.2  # it finds the topics, and the robot will move
  afd inspect --like diffdrive --radius 0.2 --controller controllers.yaml -o my_robot.yaml
  afd inspect my_bag --like diffdrive --track 0.16"""
_BASELINE = """\
examples:
  afd baseline --like diffdrive --radius 0.2 -o my_robot.yaml  # its lidar finds the space
  afd baseline --like diffdrive --space 3 3 --radius 0.2 --imu-topic imu -o my_robot.yaml
  afd baseline --like go2 --space 6 5 --radius 0.4 --go2-interface eth0 -o my_go2.yaml"""
_FAULTS = """\
faults, each NAME or NAME=SIZE, a factor with 1 for healthy:
  left_ or right_, and then flat_tyre, wrong_radius, weak_motor, dead_motor,
  miscounting_encoder or reversed_wheel; wrong_track; weak_battery; motors_off; weak_drive;
  weak_turning; late_commands; gyro_scale; gyro_bias; mocap_scale; scan_scale; none

examples:
  afd rover --mocap
  afd damage left_flat_tyre weak_battery=0.5"""
_POSITIVE = within(float, 0, 1e6)


def add_commands(commands: Any) -> None:
    """`commands` is what `add_subparsers` gave."""
    for run, summary, epilog, add_arguments in (
        (
            "inspection:inspect",
            "find what is wrong with a robot that was never healthy",
            _INSPECT,
            _inspect,
        ),
        (
            "baseline:baseline",
            "drive a healthy robot, and write its problem file",
            _BASELINE,
            _baseline,
        ),
        ("testing:test", "test a robot; it will move", _TEST, _test),
        ("rover:rover", "run a two-wheeled robot in MuJoCo, to try things on", _FAULTS, _rover),
        ("rover:damage", "set the running rover's faults", _FAULTS, _damage),
    ):
        command = commands.add_parser(
            run.partition(":")[2],
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.set_defaults(run=run)
        add_arguments(command)
        command.add_argument("--namespace", default="", metavar="NAME", help="of the nodes")


def _driving(command: argparse.ArgumentParser, group: str, go2: bool = True) -> Any:
    command.add_argument("--dry-run", action="store_true", help="plan and show, but do not drive")
    command.add_argument(
        "--wait",
        type=_POSITIVE,
        default=15.0,
        metavar="SECONDS",
        help="for the nodes and the robot to be ready, besides any compiling; default 15",
    )
    add = command.add_argument_group(group).add_argument
    add("--params-file", metavar="FILE", help="the nodes' parameters, over the shipped ones")
    if go2:
        add("--go2-interface", metavar="NAME", help="the network interface that a Go2 is on")
        add("--go2-domain", type=within(int, 0, 232), metavar="N", help="a Go2's DDS domain")
    add("--final-command-topic", metavar="TOPIC", help="what the base obeys, after any mux")
    return add


_LIMITS = (
    ("speed", "M/S", "its limit forward and back; default 0.2, or 0.5 for a car or a Go2"),
    ("sideways-speed", "M/S", "its limit sideways; default 0.2, or 0.3 for a Go2"),
    ("turn-rate", "RAD/S", "its limit; default 1, or 0.6 with four wheels, or 0.8 for a Go2"),
    ("steering", "RAD", "a car's limit, in place of that; default 0.3"),
)


def _test(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("problem", nargs="?", metavar="PROBLEM", help="by default, the file that the nodes have")
    add("--expect", metavar="MODE", help="exit with 0 if the verdict is MODE, or of that family")
    add_seed(command)
    add_output(command)
    add_verbose(command)
    add_history(command)
    add = _driving(command, "without `ros2 launch`")
    add("--start", action="store_true", help="start the nodes for PROBLEM, for this test only")
    add("--command-topic", metavar="TOPIC", help="in place of the file's, such as a mux's input")
    add("--record", metavar="DIR", help="record a bag in a new folder")
    add("--time-limit", type=_POSITIVE, metavar="SECONDS", help="for all of the test's rounds")


def _inspect(command: argparse.ArgumentParser) -> None:
    add, length = command.add_argument, within(float, 1e-3, 100)
    add("recordings", type=Path, nargs="*", metavar="RECORDING", help="bags; or else it drives")
    add_like(command)
    add("--radius", type=length, metavar="METRES", help="to its furthest point; needed to drive")
    add("--track", type=length, metavar="METRES", help="between its wheels, as its firmware has it")
    add("--controller", type=Path, metavar="FILE", help="its parameters, to write a corrected copy")
    add(
        "--tape",
        type=float,
        nargs=2,
        metavar=("ODOMETRY", "TAPE"),
        help="the metres of one straight run, by the odometry and by a tape",
    )
    add_output(command, report=False)
    add = command.add_argument_group("its topics, which are found by default").add_argument
    add("--command-topic", metavar="TOPIC", help="where it takes its commands")
    add("--odometry-topic", metavar="TOPIC", help="live: an Odometry")
    add("--mocap-topic", metavar="TOPIC", help="live: a PoseStamped, which is never guessed")
    add_pose_topics(add)
    for sensor, kind in (("imu", "an Imu"), ("wheels", "a JointState"), ("scan", "a LaserScan")):
        add(f"--{sensor}-topic", metavar="TOPIC", help=f"{kind}, or none")
    add_scan_mount(add)
    add_imu_up(add, "is meant to point up, as in --imu-up=-y; by default from /tf_static")
    add_span(command.add_argument_group("from recordings").add_argument)
    add = _driving(command, "live", go2=False)
    _add_space(add)
    for flag, unit, about in (
        ("top-speed", "M/S", "the fastest that it could run away; default 0.5, or 1.25 for a car"),
        *_LIMITS,
        ("response", "SECONDS", "its longest lag; default 0.5"),
        ("seconds", "SECONDS", "about how long to drive; default 80"),
    ):
        add(f"--{flag}", type=float, metavar=unit, help=about)
    add("--record", metavar="DIR", help="a new folder for its bag; default afd_inspection")
    add("-o", "--output", type=new_file, metavar="FILE", help="if sound, go on to its baseline")
    command.set_defaults(column=[], runs=None, where=[])


def _add_space(add: Any) -> None:
    add(
        "--space",
        type=float,
        nargs=2,
        metavar=("LENGTH", "WIDTH"),
        help="metres that are free, along its heading and across. Put it in the middle. Without "
        "this, its lidar finds the space",
    )


def _baseline(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add_like(command)
    _add_space(add)
    add("--radius", type=float, required=True, metavar="METRES", help="to its furthest point")
    add("-o", "--output", type=new_file, required=True, metavar="FILE", help="a new file")
    for flag, unit, about in (
        *_LIMITS,
        ("track", "METRES", "between its wheels"),
        ("response", "SECONDS", "its longest lag; default 0.5, or 0.3 for a Go2"),
        ("seconds", "SECONDS", "about how long to drive; default 120"),
    ):
        add(f"--{flag}", type=float, metavar=unit, help=about)
    add = _driving(command, "how it is connected")
    add("--command-topic", metavar="TOPIC", help="default cmd_vel")
    add("--odometry-topic", metavar="TOPIC", help="default odom; with a mocap it may be none")
    add("--mocap-topic", metavar="TOPIC", help="a PoseStamped from outside the wheels")
    add("--slam-topic", metavar="TOPIC", help="in its place: AMCL's or a SLAM's pose, or /tf")
    add("--imu-topic", metavar="TOPIC", help="an Imu")
    add("--wheels-topic", metavar="TOPIC", help="their JointState, or none; default joint_states")
    add("--scan-topic", metavar="TOPIC", help="a LaserScan; without --space, by default scan")
    add_scan_mount(add)
    add("--imu-up", metavar="AXIS", help="the IMU's axis that points up, as in --imu-up=-z")


def _rover(command: argparse.ArgumentParser) -> None:
    command.add_argument("faults", nargs="*", metavar="FAULT", help="by default, none")
    command.add_argument("--mocap", action="store_true", help="also publish an outside pose")
    command.add_argument("--visitor", action="store_true", help="someone steps into its way")
    command.add_argument("--params-file", metavar="FILE", help="its firmware, and more")
    add_seed(command)


def _damage(command: argparse.ArgumentParser) -> None:
    command.add_argument("faults", nargs="+", metavar="FAULT", help="in place of those it has")
