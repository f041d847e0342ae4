"""Types of value and groups of options that several commands share."""

import argparse
import math
import os
import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from afd_ros.problem.assumptions import FIRST_YEAR


def within(kind: type, least: float, most: float = math.inf) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        if not least <= (value := kind(text)) <= most:
            limit = (
                f"from {least:g} to {most:.10g}" if math.isfinite(most) else f"{least:g} or more"
            )
            raise argparse.ArgumentTypeError(f"must be {limit}, got {text}")
        return value

    convert.__name__ = "whole number" if kind is int else "number"
    return convert


def assignment(text: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not (name and sign and value):
        raise argparse.ArgumentTypeError(f"must be NAME=VALUE, got {text!r}")
    return name, value


def new_file(text: str) -> Path:
    if os.path.isdir(path := Path(text)) or not os.path.isdir(path.parent):
        raise argparse.ArgumentTypeError(f"{text} must be a file in a folder that exists")
    return path


def report_file(text: str) -> Path:
    if Path(text).suffix.lower() not in (".html", ".htm", ".png", ".svg"):
        raise argparse.ArgumentTypeError(f"{text} must end in .html, .png or .svg")
    return new_file(text)


def plot_file(text: str) -> Path:
    if Path(text).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise argparse.ArgumentTypeError(f"{text} must end in .png, .svg or .pdf")
    return new_file(text)


def add_planning(command: argparse.ArgumentParser, budget: bool = True) -> None:
    add = command.add_argument_group("planning").add_argument
    add(
        "--method",
        choices=("auto", "uninformed", "refined", "relational"),
        default="auto",
        help="auto uses tighter sets only where needed",
    )
    add(
        "--objective",
        choices=("margin", "volume", "effort"),
        default="margin",
        help="volume is the paper's; effort gives the gentlest inputs",
    )
    add("--feedback", action="store_true", help="plan with output feedback")
    add("--device", default="cpu", help="the JAX device to plan on")
    if budget:
        add(
            "--budget",
            type=within(float, 0, 1e9),
            metavar="MS",
            help="search this long, then take the best plan",
        )


def add_start(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--start",
        type=within(float, -1e12, 1e12),
        nargs=3,
        metavar=("X", "Y", "YAW"),
        help="the robot's pose on the map, in place of the file's robot.start",
    )


def add_like(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--like",
        required=True,
        metavar="KIND",
        help="diffdrive, skid_steer, mecanum, ackermann, go2, or the file of a kind of your own",
    )
    command.add_argument(
        "--wheelbase",
        type=within(float, 1e-3, 100),
        metavar="METRES",
        help="between its axles: a car needs it, and so does a mecanum base with --track",
    )


def add_seed(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--seed", type=within(int, 0, 2**32 - 1), default=0, metavar="N", help="default 0"
    )


def add_output(command: argparse.ArgumentParser, json: bool = True, report: bool = True) -> None:
    if json:
        command.add_argument("--json", action="store_true", help="print JSON, one line a result")
    if report:
        command.add_argument(
            "--report",
            type=report_file,
            metavar="FILE",
            help="write an .html, .png or .svg report",
        )


def moment(text: str) -> datetime:
    try:
        found = datetime.fromisoformat(text)
        if found.year >= FIRST_YEAR and found.timestamp() <= time.time():
            return found
    except (ValueError, OverflowError):
        pass
    raise argparse.ArgumentTypeError(
        f"must be like 2026-03-31 or 2026-03-31T14:30, and in the past, got {text!r}"
    )


def robot(text: str) -> str:
    if not text.strip():
        raise argparse.ArgumentTypeError("must not be empty")
    return text.strip()


def add_verbose(command: argparse.ArgumentParser, about: str = "the rejections and plans") -> None:
    command.add_argument("--verbose", action="store_true", help=f"also print {about}")


def add_history(command: argparse.ArgumentParser, of_a_robot: bool = True) -> Callable[..., Any]:
    add = command.add_argument_group("history").add_argument
    add("--history", metavar="FILE", help="in place of the usual one; none keeps nothing")
    if of_a_robot:
        add(
            "--robot",
            type=robot,
            metavar="NAME",
            help="by default its namespace, or its file's name",
        )
    return add


def add_rehearsing(command: argparse.ArgumentParser, **mode: Any) -> None:
    command.add_argument("--mode", **mode)
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=NUMBER",
        help="fix one of its parameters, even outside every mode",
    )
    command.add_argument(
        "--time-limit",
        type=within(float, 0, 1e6),
        metavar="SECONDS",
        help="for later rounds; default 30, or a check-up's own",
    )
    add_seed(command)
    add_output(command)
    add_verbose(command)
    add_planning(command)


def add_selecting(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("what to read").add_argument
    add_span(add)
    add(
        "--hold",
        type=within(float, 1e-3),
        metavar="SECONDS",
        help="how long the base obeys one command",
    )
    add("--command-topic", metavar="TOPIC", help="if a bag has several")
    add_pose_topics(add)
    add("--imu-topic", metavar="TOPIC", help="if a bag has several; none leaves the IMU out")
    add("--wheels-topic", metavar="TOPIC", help="the same, for the wheels' joint states")
    add("--scan-topic", metavar="TOPIC", help="the same, for the lidar")
    add(
        "--column",
        action="append",
        default=[],
        type=assignment,
        metavar="NAME=COLUMN",
        help="a CSV column's name",
    )
    add("--runs", metavar="COLUMN,...", help="CSV columns that tell runs apart; '' for one run")
    add(
        "--where",
        action="append",
        default=[],
        type=assignment,
        metavar="COLUMN=A,B",
        help="keep only these CSV rows",
    )


def add_scan_mount(add: Callable[..., object]) -> None:
    add(
        "--scan-mount",
        type=within(float, -100, 100),
        nargs=3,
        metavar=("X", "Y", "YAW"),
        help="the lidar's place on the robot, in m and rad; by default from /tf_static",
    )


def add_span(add: Callable[..., object]) -> None:
    add(
        "--from",
        dest="begin",
        type=within(float, 0, 1e12),
        default=0.0,
        metavar="SECONDS",
        help="after the start",
    )
    add(
        "--until",
        dest="end",
        type=within(float, 0),
        default=math.inf,
        metavar="SECONDS",
        help="after the start",
    )


def add_pose_topics(add: Callable[..., object]) -> None:
    add(
        "--pose-topic",
        action="append",
        default=[],
        metavar="TOPIC",
        help="once for each sensor, mocap first: a topic, /tf:map:base_link, or none",
    )


def add_imu_up(add: Callable[..., object], about: str) -> None:
    axes = [sign + axis for axis in "xyz" for sign in ("", "-")]
    add("--imu-up", choices=axes, metavar="AXIS", help=f"the IMU's axis that {about}")
