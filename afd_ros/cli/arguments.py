"""The command line. It imports nothing heavy."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from afd_ros import __version__

_EXAMPLES = {
    "": "afd demo go2 --mode sensor_fault\nafd calibrate my_bag --like diffdrive -o my_robot.yaml\n"
    "afd replay my_robot.yaml another_bag",
    "init": "afd init my_robot.yaml",
    "check": "afd check my_robot.yaml",
    "plan": "afd plan go2 -o plan.json --report plan.html\nafd plan corridor --feedback",
    "verify": "afd verify go2 plan.json",
    "simulate": "afd simulate unicycle --mode actuator_fault\nafd simulate unicycle --mode "
    "nominal --set turn_gain=-1",
    "demo": "afd demo\nafd demo go2 --mode both_faults --record go2_bag",
    "replay": "afd replay turtlebot3 my_bag --expect nominal\nafd replay my_robot.yaml "
    "log.csv --column x=pos_x --monitor",
    "calibrate": "afd calibrate my_bag --like diffdrive -o my_robot.yaml",
    "mildest": "afd mildest unicycle --mode actuator_fault",
    "bench": "afd bench go2\nafd bench admire --budget 50 --json",
}


def _within(kind: type, least: float, most: float = math.inf) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        if not least <= (value := kind(text)) <= most:
            limit = (
                f"from {least:g} to {most:.10g}" if math.isfinite(most) else f"{least:g} or more"
            )
            raise argparse.ArgumentTypeError(f"must be {limit}, got {text}")
        return value

    convert.__name__ = "whole number" if kind is int else "number"
    return convert


def _assignment(text: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not (name and sign and value):
        raise argparse.ArgumentTypeError(f"must be NAME=VALUE, got {text!r}")
    return name, value


def _new_file(text: str) -> Path:
    if (path := Path(text)).is_dir() or not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"{text} must be a file in a folder that exists")
    return path


def _report_file(text: str) -> Path:
    if Path(text).suffix.lower() not in (".html", ".htm", ".png", ".svg"):
        raise argparse.ArgumentTypeError(f"{text} must end in .html, .png or .svg")
    return _new_file(text)


def _epilog(name: str) -> dict[str, Any]:
    lines = "".join(f"\n  {line}" for line in _EXAMPLES[name].splitlines())
    return {
        "epilog": f"examples:{lines}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }


def _planning(command: argparse.ArgumentParser, budget: bool = True) -> None:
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
            type=_within(float, 0, 1e9),
            metavar="MS",
            help="search this long, then take the best plan",
        )


def _start(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--start",
        type=_within(float, -1e12, 1e12),
        nargs=3,
        metavar=("X", "Y", "YAW"),
        help="the robot's pose on the map, in place of the file's robot.start",
    )


def _seed(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--seed", type=_within(int, 0, 2**32 - 1), default=0, metavar="N", help="default 0"
    )


def _output(command: argparse.ArgumentParser, json: bool = True, report: bool = True) -> None:
    if json:
        command.add_argument("--json", action="store_true", help="print JSON, one line a result")
    if report:
        command.add_argument(
            "--report",
            type=_report_file,
            metavar="FILE",
            help="write an .html, .png or .svg report",
        )


def _rehearsing(command: argparse.ArgumentParser, **mode: Any) -> None:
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
        type=_within(float, 0, 1e6),
        metavar="SECONDS",
        help="for later rounds; default 30",
    )
    _seed(command)
    _output(command)
    _planning(command)


def _selecting(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("what to read").add_argument
    add(
        "--from",
        dest="begin",
        type=_within(float, 0, 1e12),
        default=0.0,
        metavar="SECONDS",
        help="after the start",
    )
    add(
        "--until",
        dest="end",
        type=_within(float, 0),
        default=math.inf,
        metavar="SECONDS",
        help="after the start",
    )
    add(
        "--hold",
        type=_within(float, 1e-3),
        metavar="SECONDS",
        help="how long the base obeys one command",
    )
    add("--command-topic", metavar="TOPIC", help="if a bag has several")
    add(
        "--pose-topic",
        action="append",
        default=[],
        metavar="TOPIC",
        help="once for each sensor, mocap first: a topic, /tf:map:base_link, or none",
    )
    add("--imu-topic", metavar="TOPIC", help="if a bag has several; none leaves the IMU out")
    add(
        "--column",
        action="append",
        default=[],
        type=_assignment,
        metavar="NAME=COLUMN",
        help="a CSV column's name",
    )
    add("--runs", metavar="COLUMN,...", help="CSV columns that tell runs apart; '' for one run")
    add(
        "--where",
        action="append",
        default=[],
        type=_assignment,
        metavar="COLUMN=A,B",
        help="keep only these CSV rows",
    )


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="afd", description="Find out which fault a robot has, safely.", **_epilog("")
    )
    top.add_argument("--version", action="version", version=f"afd_ros {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, module: str, summary: str, **problem: Any) -> argparse.ArgumentParser:
        made = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", **_epilog(name)
        )
        made.set_defaults(run=f"{module}:{name}")
        if name not in ("init", "calibrate"):
            made.add_argument(
                "problem",
                metavar="PROBLEM",
                help="a problem file, or a shipped name such as go2",
                **problem,
            )
        return made

    init = command("init", "files", "write a commented problem file to start from")
    init.add_argument(
        "file",
        type=_new_file,
        nargs="?",
        default=Path("problem.yaml"),
        metavar="FILE",
        help="default problem.yaml",
    )
    command("check", "files", "validate a problem file")

    plan = command("plan", "planning", "find and certify a manoeuvre")
    plan.add_argument(
        "-o", "--output", type=_new_file, metavar="FILE", help="write the plan as JSON"
    )
    _start(plan)
    _seed(plan)
    _output(plan, json=False)
    _planning(plan)

    verify = command("verify", "planning", "certify a stored plan afresh")
    verify.add_argument("plan", type=Path, metavar="PLAN", help="a plan file")
    _start(verify)
    _rehearsing(
        command("simulate", "planning", "diagnose a simulated robot, without ROS"),
        required=True,
        help="its true mode",
    )

    demo = command(
        "demo",
        "demo",
        "diagnose a simulated robot through the real nodes",
        nargs="?",
        default="unicycle",
    )
    _rehearsing(demo, help="its true mode; by default the first fault")
    demo.add_argument("--record", type=Path, metavar="DIR", help="record a bag in a new folder")
    demo.add_argument(
        "--domain",
        type=_within(int, 0, 232),
        metavar="N",
        help="the DDS domain; by default an unused one",
    )

    replay = command("replay", "recordings", "judge bags or CSV files")
    replay.add_argument(
        "recordings",
        type=Path,
        nargs="+",
        metavar="RECORDING",
        help="a bag, a CSV file, a folder of exported topics, or a folder of recordings",
    )
    replay.add_argument("--plan", type=Path, metavar="FILE", help="the plan that was driven")
    replay.add_argument("--monitor", action="store_true", help="let a fault begin at any time")
    replay.add_argument(
        "--expect", metavar="MODE", help="exit with 1 unless every run bears MODE out"
    )
    _output(replay)
    _selecting(replay)

    calibrate = command("calibrate", "recordings", "fit a problem file to healthy recordings")
    calibrate.add_argument(
        "recordings",
        type=Path,
        nargs="+",
        metavar="RECORDING",
        help="a bag's folder or file, or a CSV file",
    )
    calibrate.add_argument(
        "--like", choices=("diffdrive", "go2"), required=True, help="the kind of robot"
    )
    calibrate.add_argument(
        "--track", type=_within(float, 1e-3, 100), metavar="METRES", help="between the wheels"
    )
    calibrate.add_argument(
        "-o", "--output", type=_new_file, required=True, metavar="FILE", help="the file to write"
    )
    calibrate.add_argument(
        "--margin", type=_within(float, 1, 100), default=1.5, help="on noise and slip; default 1.5"
    )
    _selecting(calibrate)

    mildest = command(
        "mildest",
        "planning",
        "find the mildest faults that can be certified, and explain open pairs",
    )
    mildest.add_argument("--mode", help="by default, every fault")
    mildest.add_argument("--parameter", help="by default, each that differs from nominal")
    _seed(mildest)
    _output(mildest, report=False)
    _planning(mildest, budget=False)

    bench = command("bench", "planning", "time planning and certifying, over seeds 0 to 19")
    _output(bench, report=False)
    _planning(bench)
    from afd_ros.cli.live_arguments import add_commands

    add_commands(commands)
    return top
