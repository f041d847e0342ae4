"""Describes an inspection's nodes and arguments. `ros2 launch` and `afd` both read them."""

import dataclasses
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from afd_ros.kinds.loader import load_kind
from afd_ros.nodes.launching.baseline_description import (
    BASELINE,
    mount_of,
    typed_values,
    without_a_file,
)
from afd_ros.nodes.launching.description import Argument, NodeSpec
from afd_ros.problem.errors import InputError
from afd_ros.problem.geometry import Pose
from afd_ros.views.terminal import say

_ROLES = "command", "odometry", "mocap", "imu", "wheels", "scan"
_FOUND = "; by default it is found"
_AS_IN_A_BASELINE = (
    "like length width radius speed sideways_speed turn_rate steering track wheelbase response "
    "scan_mount"
)
_SETTINGS = {
    **{name: BASELINE[name] for name in _AS_IN_A_BASELINE.split()},
    "seconds": Argument("", "About how long it drives; 80", (), float),
    "top_speed": Argument(
        "", "The fastest that it could run away, in m/s; 0.5, or a car's 1.25", (), float
    ),
}
INSPECTION = {
    **_SETTINGS,
    "command_topic": Argument("", f"Where the base takes its commands{_FOUND}"),
    "odometry_topic": Argument("", f"An Odometry{_FOUND}"),
    "mocap_topic": BASELINE["mocap_topic"],
    "imu_topic": Argument("", f"An Imu, or none{_FOUND}"),
    "wheels_topic": Argument("", f"The wheels' JointState, or none{_FOUND}"),
    "scan_topic": Argument("", f"A LaserScan, or none{_FOUND}"),
    "imu_up": Argument("", "The IMU's axis that is meant to point up; by its transform"),
    "tape": Argument("", 'A straight run\'s length by the odometry and by a tape, as in "3 2.9"'),
    "controller": Argument("", "The base's parameter file, of which a corrected copy is written"),
    "record": Argument("", "A new folder for its bag; afd_inspection"),
    **{
        name: BASELINE[name]
        for name in ("namespace", "params_file", "dry_run", "final_command_topic", "twist_type")
    },
}
VERDICT_FILE = "inspection.json"  # in the bag's folder
_WAIT = 15.0  # seconds for a base to appear


class Described(NamedTuple):
    """`topics` are launch arguments that name what was found."""

    specs: list[NodeSpec]
    folder: Path
    topics: dict[str, str]


def describe_inspection(given: Mapping[str, str]) -> list[NodeSpec]:
    return inspection_of(given).specs


def inspection_of(given: Mapping[str, str], wait: float = _WAIT) -> Described:
    """Checks the arguments, finds the robot's topics, and shows them on standard error."""
    from afd_ros.inspection.controller_file import ControllerFile
    from afd_ros.inspection.settings import InspectionSettings, checked_tape
    from afd_ros.nodes.launching.discovery import discover
    from afd_ros.recordings.bags.writer import check_new_bag, unused_folder
    from afd_ros.recordings.stream import LEFT_OUT

    if missing := [name for name in ("like", "radius") if not given.get(name)]:
        raise InputError(f"an inspection needs its {missing[0]}. {INSPECTION[missing[0]].help}.")
    values: dict[str, Any] = {"length": None, "width": None} | typed_values(_SETTINGS, given)
    values["scan_mount"] = stated = mount_of(text) if (text := given.get("scan_mount")) else None
    tape = checked_tape(text.split()) if (text := given.get("tape")) else None
    if controller := given.get("controller", ""):
        file = ControllerFile(Path(controller).expanduser(), load_kind(values["like"]))
        if not values.get("track") and (file.track or 0) > 2 * values["radius"]:
            raise InputError(
                f"{file.path}: has the wheels {file.track:g} m apart, which a robot of radius "
                f"{values['radius']:g} m cannot be. Correct one of them. Both are in metres."
            )
        controller, values["track"] = str(file.path.absolute()), values.get("track") or file.track
    imu_up = given.get("imu_up", "")
    kind = InspectionSettings(**values, scan_topic="scan", imu_up=imu_up or "z").kind
    folder = Path(given.get("record") or unused_folder(Path("afd"), "inspection")).expanduser()
    check_new_bag(folder)

    asked = {role: topic for role in _ROLES if (topic := given.get(f"{role}_topic"))}
    namespace = "/" + given.get("namespace", "").strip("/")
    robot = discover(namespace, asked, kind, Pose(*stated) if stated else None, wait)
    say("Found:")
    for line in (*robot.lines, *robot.wiring.notes):
        say(f"  {line}")
    for finding in (*robot.wiring.found, *robot.found):
        say(f"warning: {finding.text}")
    topics = {f"{role}_topic": robot.topics.get(role, LEFT_OUT) for role in _ROLES}
    if "scan" in robot.topics:
        lidar = robot.wiring.sensors["scan"]
        # A transform that puts it off the robot is judged later, and no safety rests on it.
        on_board = lidar.mount and math.hypot(*lidar.mount[:2]) <= values["radius"]
        values |= {"scan_mount": list(lidar.mount or ()) if on_board else None, "scan_up": lidar.up}
    elif not values["length"]:
        raise InputError("no lidar was found. Give the free space's length and width, as --space.")
    values |= topics
    settings = InspectionSettings(**values)
    own = {
        "settings": dataclasses.asdict(settings),
        "scan_mount": stated,
        "imu_up": imu_up,
        "tape": tape,
        "controller": controller,
        "folder": str(folder.absolute()),
        "found": robot.found,
    }
    passed = {**given, **topics, "record": ""}
    specs = without_a_file("inspection", settings, passed, {"settings": json.dumps(own)})
    next(spec for spec in specs if spec.role == "pruner").parameters["confined"] = True
    return Described(specs, folder, topics)
