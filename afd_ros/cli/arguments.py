"""The command line. It imports nothing heavy."""

import argparse
from pathlib import Path
from typing import Any

from afd_ros import __version__
from afd_ros.cli.live_arguments import add_commands
from afd_ros.cli.options import (
    add_history,
    add_imu_up,
    add_like,
    add_output,
    add_planning,
    add_rehearsing,
    add_scan_mount,
    add_seed,
    add_selecting,
    add_start,
    add_verbose,
    moment,
    new_file,
    plot_file,
    within,
)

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
    "history": "afd history\nafd history robot1 --plot robot1.png --csv robot1.csv\n"
    'afd history robot1 --repair "new left tyre"\nafd replay my_robot.yaml old_bags --keep',
    "mildest": "afd mildest unicycle --mode actuator_fault",
    "bench": "afd bench go2\nafd bench admire --budget 50 --json",
}


def _epilog(name: str) -> dict[str, Any]:
    lines = "".join(f"\n  {line}" for line in _EXAMPLES[name].splitlines())
    return {
        "epilog": f"examples:{lines}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }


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
        if name not in ("init", "calibrate", "history"):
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
        type=new_file,
        nargs="?",
        default=Path("problem.yaml"),
        metavar="FILE",
        help="default problem.yaml",
    )
    command("check", "files", "validate a problem file")

    plan = command("plan", "planning", "find and certify a manoeuvre")
    plan.add_argument(
        "-o", "--output", type=new_file, metavar="FILE", help="write the plan as JSON"
    )
    add_start(plan)
    add_seed(plan)
    add_output(plan, json=False)
    add_planning(plan)

    verify = command("verify", "planning", "certify a stored plan afresh")
    verify.add_argument("plan", type=Path, metavar="PLAN", help="a plan file")
    add_start(verify)
    add_rehearsing(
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
    add_rehearsing(demo, help="its true mode; by default the first fault")
    demo.add_argument("--record", type=Path, metavar="DIR", help="record a bag in a new folder")
    demo.add_argument(
        "--domain",
        type=within(int, 0, 232),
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
    add_output(replay)
    add_verbose(replay)
    add = add_history(replay)
    add("--keep", action="store_true", help="add each verdict to the history")
    add("--replace", action="store_true", help="also where it has a verdict on that run already")
    add("--at", type=moment, metavar="DATE", help="when it was recorded, if it does not say")
    add_selecting(replay)

    calibrate = command("calibrate", "calibration", "fit a problem file to healthy recordings")
    calibrate.add_argument(
        "recordings",
        type=Path,
        nargs="+",
        metavar="RECORDING",
        help="a bag's folder or file, or a CSV file",
    )
    add_like(calibrate)
    calibrate.add_argument(
        "--siblings",
        action="store_true",
        help="each RECORDING is of another robot of one model, and the file is for any such robot",
    )
    calibrate.add_argument(
        "--track", type=within(float, 1e-3, 100), metavar="METRES", help="between the wheels"
    )
    calibrate.add_argument(
        "--space",
        type=within(float, 0.1, 1000),
        nargs=2,
        metavar=("LENGTH", "WIDTH"),
        help="metres that a test has, along its heading and across, with the robot in the middle",
    )
    calibrate.add_argument(
        "--radius", type=within(float, 0.01, 100), metavar="METRES", help="to its furthest point"
    )
    calibrate.add_argument(
        "-o", "--output", type=new_file, required=True, metavar="FILE", help="the file to write"
    )
    calibrate.add_argument(
        "--margin", type=within(float, 1, 100), default=1.5, help="on noise and slip; default 1.5"
    )
    add_scan_mount(calibrate.add_argument)
    add_imu_up(calibrate.add_argument, "points up, as in --imu-up=-y, if it does not show gravity")
    add_selecting(calibrate)

    history = command("history", "history", "show a robot's trends, or rank a fleet")
    add = history.add_argument
    add("robot", nargs="?", metavar="ROBOT", help="by default, all")
    add(
        "--limit",
        type=within(float, 0.1, 100),
        default=5.0,
        metavar="PERCENT",
        help="the change at which a part is due; default 5",
    )
    add("--plot", type=plot_file, metavar="FILE", help="write a .png, .svg or .pdf")
    add("--csv", type=new_file, metavar="FILE", help="export every estimate")
    add_output(history, report=False)
    add_verbose(history, "the earlier tests")
    add = add_history(history, of_a_robot=False)
    add("--repair", metavar="TEXT", help="mark a repair, which the next test then judges")
    add("--part", metavar="FAMILY", help="what it was for; by default what was last blamed")
    add("--at", type=moment, metavar="DATE", help="when it was made; by default now")

    mildest = command(
        "mildest",
        "planning",
        "find the mildest faults that can be certified, and explain open pairs",
    )
    mildest.add_argument("--mode", help="by default, every fault")
    mildest.add_argument("--parameter", help="by default, each that differs from nominal")
    add_seed(mildest)
    add_output(mildest, report=False)
    add_planning(mildest, budget=False)

    bench = command("bench", "planning", "time planning and certifying, over seeds 0 to 19")
    add_output(bench, report=False)
    add_planning(bench)
    add_commands(commands)
    return top
