"""Describes the baseline's and the rover's nodes and arguments.

`ros2 launch` and `afd` both read them.
"""

import atexit
import dataclasses
import json
import math
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from afd_ros.kinds.loader import shipped_kinds
from afd_ros.nodes.launching.description import ARGUMENTS, Argument, NodeSpec, describe, is_true
from afd_ros.problem.errors import InputError, shown
from afd_ros.problem.loader import config_folder

if TYPE_CHECKING:
    from afd_ros.calibration.baseline import BaselineSettings

# These describe the robot, and are the fields of `calibration.baseline.BaselineSettings`.
ROBOT = {
    "like": Argument("", f"The kind of robot: {', '.join(shipped_kinds())}, or a kind's file"),
    "length": Argument(
        "",
        "Metres of free space along its heading, with it in the middle; or by its lidar",
        (),
        float,
    ),
    "width": Argument("", "Metres of free space across its heading", (), float),
    "radius": Argument("", "Metres from its centre to its furthest point", (), float),
    "speed": Argument("", "Its limit forward and back, in m/s; its kind's usual", (), float),
    "sideways_speed": Argument("", "Its limit sideways, in m/s; its kind's usual", (), float),
    "turn_rate": Argument("", "Its limit in rad/s; its kind's usual", (), float),
    "steering": Argument("", "A car's limit in rad, in place of turn_rate; 0.3", (), float),
    "track": Argument("", "Metres between its left and right wheels", (), float),
    "wheelbase": Argument("", "Metres between its axles, for a car or a mecanum base", (), float),
    "response": Argument("", "Its longest lag in seconds; 0.5, or 0.3 for a Go2", (), float),
    "seconds": Argument("", "About how long the routine takes; 120", (), float),
    "command_topic": Argument("", "Where the base takes its commands; cmd_vel"),
    "odometry_topic": Argument("", "An Odometry; odom. With a mocap it may be none"),
    "mocap_topic": Argument("", "A PoseStamped from outside the wheels, if there is one"),
    "slam_topic": Argument("", "In a mocap's place: AMCL's or a SLAM's pose, or /tf"),
    "imu_topic": Argument("", "An Imu, if there is one"),
    "wheels_topic": Argument("", "A JointState with the wheels' angles, or none; joint_states"),
    "imu_up": Argument("", "The IMU's axis that points up, such as -z; z"),
    "scan_topic": Argument("", "A LaserScan; without a length and a width, scan"),
    "scan_mount": Argument("", "The lidar's x, y and yaw on the robot; from /tf_static"),
}
_SETUPS = {"topic": "diffdrive", "go2": "go2"}  # by a kind's driver, the launch file of its tests
_NEEDED = ("like", "radius")
_TOPICS = ("command_topic", "odometry_topic", "mocap_topic", "imu_topic", "scan_topic")
_AS_IN_A_TEST = [
    "namespace",
    "params_file",
    "use_sim_time",
    "record",
    "dry_run",
    "final_command_topic",
    "twist_type",
    "go2_interface",
    "go2_domain",
]
BASELINE = {
    **ROBOT,
    "output": Argument("", "The problem file to write, which must be new"),
    **{name: {**ARGUMENTS["diffdrive"], **ARGUMENTS["go2"]}[name] for name in _AS_IN_A_TEST},
}
ROVER = {
    "namespace": BASELINE["namespace"],
    "params_file": BASELINE["params_file"],
    "faults": Argument("", "NAME[=SIZE] ..., such as left_flat_tyre"),
    "mocap": Argument("", "true: also publish a pose from outside the wheels", (), bool),
    "visitor": Argument("", "true: someone steps into its way when it first drives", (), bool),
    "seed": Argument("", "Seed of its noise", (), int),
}


def describe_baseline(given: Mapping[str, str]) -> list[NodeSpec]:
    """Returns a test's nodes, with the baseline for a planner."""
    from afd_ros.calibration.baseline import BaselineSettings
    from afd_ros.calibration.output_file import check_new_file

    if missing := [name for name in (*_NEEDED, "output") if not given.get(name)]:
        raise InputError(f"a baseline needs its {missing[0]}. {BASELINE[missing[0]].help}.")
    values: dict[str, Any] = {"length": None, "width": None} | typed_values(ROBOT, given)
    if mount := given.get("scan_mount"):
        values["scan_mount"] = mount_of(mount)
    baseline, output = BaselineSettings(**values), Path(given["output"]).expanduser()
    if baseline.kind.driver != "go2" and (given.get("go2_interface") or given.get("go2_domain")):
        raise InputError("go2_interface and go2_domain are for a Go2. Leave them out.")
    if baseline.kind.driver == "go2" and (
        given.get("final_command_topic") or given.get("twist_type")
    ):
        raise InputError("a Go2 takes no Twist. Leave out final_command_topic and twist_type.")
    check_new_file(output)
    own = {"settings": json.dumps(dataclasses.asdict(baseline)), "output": str(output.absolute())}
    return without_a_file("baseline", baseline, given, own)


def without_a_file(
    role: str, baseline: "BaselineSettings", given: Mapping[str, str], own: Mapping[str, str]
) -> list[NodeSpec]:
    """Returns a test's nodes for the settings' problem, with `role` first, in the planner's place.

    Their problem file lasts as long as this process does.
    """
    folder = Path(tempfile.mkdtemp(prefix="afd_ros_"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    (problem := folder / "baseline.yaml").write_text(baseline.problem().text, encoding="utf-8")

    passed = {name: given.get(name, "") for name in _AS_IN_A_TEST} | {"history": "none"}
    specs = {
        s.role: s
        for s in describe(_SETUPS[baseline.kind.driver], {**passed, "problem": str(problem)})
    }
    # As parameters, they show that a topic outside the namespace was asked for.
    asked = {name: topic for name in _TOPICS if (topic := given.get(name, "")).startswith("/")}
    for spec in specs.values():
        spec.parameters.update(asked)
    _, files, planning = specs.pop("planner")
    del specs["visualizer"]  # it redraws the whole run, at a cost that can make a round late
    planning["final_command_topic"] = passed["final_command_topic"]
    return [NodeSpec(role, files, {**planning, **own}), *specs.values()]


def describe_rover(given: Mapping[str, str]) -> list[NodeSpec]:
    files = [config_folder() / "params" / "rover.yaml"]
    if own := given.get("params_file"):
        if not Path(own).is_file():
            raise InputError(f"params_file: {own} does not exist. Check the path.")
        files.append(Path(own))
    names = ("faults", "mocap", "visitor", "seed")
    return [NodeSpec("rover", files, typed_values({name: ROVER[name] for name in names}, given))]


def mount_of(text: str) -> list[float]:
    try:
        x, y, yaw = map(float, text.replace(",", " ").split())
        if math.isfinite(x + y + yaw):
            return [x, y, yaw]
    except ValueError:
        pass
    raise InputError(f'scan_mount must be three numbers, as in "0.1 0 3.14", got {shown(text)}.')


def typed_values(arguments: Mapping[str, Argument], given: Mapping[str, str]) -> dict[str, Any]:
    values = {}
    for name, (*_, kind) in arguments.items():
        try:
            if text := given.get(name):
                values[name] = is_true(name, text) if kind is bool else kind(text)
        except ValueError:
            raise InputError(
                f"{name} must be of type {kind.__name__}, got {shown(text)}."
            ) from None
    return values
