"""Describes each set-up's nodes and arguments. `ros2 launch` and `afd demo` both read it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from afd_ros.problem.errors import InputError, shown
from afd_ros.problem.loader import config_folder

# A node exits when the process with this id is gone: `ros2 launch` does not pass on a SIGTERM.
PARENT_VARIABLE = "AFD_PARENT"


class Argument(NamedTuple):
    """Describes one launch argument.

    A text that is empty by default leaves the parameter files' value alone.
    """

    default: str
    help: str
    nodes: tuple[str, ...] = ()  # that get it as a parameter
    kind: type = str


class NodeSpec(NamedTuple):
    role: str
    files: list[Path]
    parameters: dict[str, Any]


_SDK = ("bridge", "lowstate")
_ALL = ("planner", "pruner", *_SDK, "visualizer", "simulator", "recorder", "playback")
_WIRED = ("pruner", "bridge", "simulator", "recorder", "playback")
_COMMON = {
    "problem": Argument("", "A problem file, or the name of a shipped one", _ALL),
    "namespace": Argument("", "Namespace of the nodes and of all relative topics"),
    "params_file": Argument("", "A parameter file, applied over the shipped ones"),
    "use_sim_time": Argument("false", "Take the time from /clock", _ALL, bool),
    "rviz": Argument("false", "Open RViz"),
    "fixed_frame": Argument("odom", "RViz's fixed frame: that of the first sensor"),
    "record": Argument("", "A new folder to record a bag in"),
    "odometry_topic": Argument("", "In place of the problem file's", _WIRED),
    "mocap_topic": Argument("", "In place of the problem file's", _WIRED),
    "imu_topic": Argument("", "In place of the problem file's", _WIRED),
    "wheels_topic": Argument("", "In place of the problem file's", _WIRED),
    "scan_topic": Argument("", "In place of the problem file's", _WIRED),
}
_DRIVING = {
    "nodes": Argument("all", "all, or split over two computers: robot or workstation"),
    "dry_run": Argument(
        "", "true: plan and show every goal, but never drive", ("planner", "bridge"), bool
    ),
    "feedback": Argument("", "true: plan with output feedback", ("planner",), bool),
    "method": Argument("", "auto, uninformed, refined or relational", ("planner",)),
    "objective": Argument("", "margin, volume or effort", ("planner",)),
    "device": Argument("", "The planner's JAX device", ("planner",)),
    "budget": Argument("", "Seconds that the first search may take", ("planner",), float),
    "time_limit": Argument("", "Seconds that a test may take over all rounds", ("planner",), float),
}
_TOPICS = {
    "command_topic": Argument(
        "", "Where the bridge publishes, in place of the problem file's", _WIRED
    ),
    "final_command_topic": Argument(
        "", "What the base obeys, after any mux or smoother", ("pruner", "bridge", "recorder")
    ),
    "twist_type": Argument(
        "", "twist, twist_stamped or ackermann, if it cannot be found out", ("bridge", "simulator")
    ),
    "watch": Argument("", "monitor: also watch ordinary driving", ("pruner",)),
    "request_test": Argument(
        "", "true: let the monitor start a test, which moves the robot", ("pruner",), bool
    ),
}
_KEEPING = {
    "history": Argument("", "The file that keeps each result, or none", ("pruner",)),
    "robot_name": Argument(
        "", "Its name there; by default the namespace, or the file's", ("pruner",)
    ),
}
ARGUMENTS: dict[str, dict[str, Argument]] = {
    "diffdrive": {**_COMMON, **_DRIVING, **_TOPICS, **_KEEPING},
    "go2": {
        **_COMMON,
        **_DRIVING,
        **_KEEPING,
        "go2_interface": Argument("", "The network interface that the Go2 is on", _SDK),
        "go2_domain": Argument("", "The Go2's DDS domain", _SDK, int),
    },
    "simulation": {
        **_COMMON,
        **_DRIVING,
        **_TOPICS,
        "problem": _COMMON["problem"]._replace(default="unicycle"),
        "mode": Argument("", "The simulated robot's mode", ("simulator",)),
        "seed": Argument("", "Seed of its noise", ("simulator",), int),
        "overrides": Argument(
            "", "NAME=NUMBER ..., for a robot that matches no mode", ("simulator",)
        ),
    },
    "replay": {
        **_COMMON,
        "use_sim_time": Argument(
            "true", "Take the time from the bag", ("pruner", "recorder", "visualizer"), bool
        ),
        "bag": Argument("", "The bag to play", ("playback",)),
        "rate": Argument("", "Speed of playing", ("playback",), float),
        "bag_command_topic": Argument("", "If the bag has several", ("playback",)),
        "bag_pose_topics": Argument(
            "", "If the bag has several: one for each sensor", ("playback",)
        ),
        "watch": Argument(
            "", "whole: one mode throughout; monitor: a fault may begin midway", ("pruner",)
        ),
    },
}
_HALVES = {
    "all": _ALL,
    "robot": ("pruner", *_SDK, "simulator"),
    "workstation": ("planner", "visualizer"),
}


def is_true(name: str, text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{name} must be true or false, got {shown(text)}.")
    return text.lower() in ("true", "1")


def _typed(name: str, text: str, kind: type) -> Any:
    try:
        return is_true(name, text) if kind is bool else kind(text)
    except ValueError:
        raise InputError(f"{name} must be of type {kind.__name__}, got {shown(text)}.") from None


def describe(setup: str, given: Mapping[str, str]) -> list[NodeSpec]:
    arguments = ARGUMENTS[setup]
    values = {name: given.get(name) or argument.default for name, argument in arguments.items()}
    if values.get("nodes", "all") not in _HALVES:
        raise InputError(f"nodes must be all, robot or workstation, got {shown(values['nodes'])}.")
    roles = (
        ["pruner", "playback", "visualizer"]
        if setup == "replay"
        else ["planner", "pruner", "bridge", "visualizer"]
    )
    roles += {"simulation": ["simulator"], "go2": ["lowstate"]}.get(setup, [])
    roles = [role for role in roles if role in _HALVES[values.get("nodes", "all")]]
    roles += ["recorder"] if values["record"] else []
    files = [config_folder() / "params" / f"{name}.yaml" for name in ("common", setup)]
    if own := values["params_file"]:
        if not Path(own).is_file():
            raise InputError(f"params_file: {own} does not exist. Check the path.")
        files.append(Path(own))
    specs = []
    for role in roles:
        mine = {name: a for name, a in arguments.items() if role in a.nodes and values[name]}
        parameters = {name: _typed(name, values[name], a.kind) for name, a in mine.items()}
        specs.append(
            NodeSpec(
                role,
                files,
                {**parameters, **({"folder": values["record"]} if role == "recorder" else {})},
            )
        )
    return specs
