"""Turns exported cells into objects with a message's fields, which the readers of bags take."""

import math
from collections.abc import Collection
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

from afd_ros.hardware.twist import ACKERMANN
from afd_ros.problem.errors import InputError, shown
from afd_ros.problem.wiring import MESSAGES
from afd_ros.recordings.tables.cells import CellError, Numbers, tidy

UNTYPED = "export/msg/Fields"  # the type of a topic whose fields are those of no known message
Fields = dict[str, str]  # by path, such as pose.position.x or name.0


class Row(NamedTuple):
    """Holds one message. `arrival` is in nanoseconds, and `place` names its file and line."""

    topic: str
    arrival: int
    fields: Fields
    place: str


def _paths(stem: str, axes: str) -> list[str]:
    return [f"{stem}.{axis}" for axis in axes]


def _pose(position: str, turn: str) -> tuple[list[str], list[str]]:
    return (
        [*_paths(position, "xy"), *_paths(turn, "zw")],
        [f"{position}.z", *_paths(turn, "xy")],
    )


# By type, the numbers that it must have, and those that are 0 if they were not exported
_NUMBERS = {
    MESSAGES["odometry"]: _pose("pose.pose.position", "pose.pose.orientation"),
    MESSAGES["pose_with_covariance"]: _pose("pose.pose.position", "pose.pose.orientation"),
    MESSAGES["pose"]: _pose("pose.position", "pose.orientation"),
    MESSAGES["tf"]: _pose("transforms.0.transform.translation", "transforms.0.transform.rotation"),
    MESSAGES["imu"]: (
        _paths("angular_velocity", "xyz"),
        [
            *_paths("linear_acceleration", "xyz"),
            "angular_velocity_covariance.0",
            "linear_acceleration_covariance.0",
        ],
    ),
    "geometry_msgs/msg/Twist": (["linear.x", "angular.z"], ["linear.y"]),
    "geometry_msgs/msg/TwistStamped": (["twist.linear.x", "twist.angular.z"], ["twist.linear.y"]),
    ACKERMANN: (["drive.speed", "drive.steering_angle"], []),
}
_UNUSED = ("pose.covariance.", "twist.covariance.")  # four fifths of an Odometry
_TEXTS = ("frame_id", "child_frame_id", "name")


def type_of(paths: Collection[str]) -> str:
    kinds = [kind for kind, (needed, _) in _NUMBERS.items() if all(p in paths for p in needed)]
    if len(kinds) > 1 and kinds[0] == MESSAGES["odometry"]:
        moves = any(path.startswith(("twist.", "child_frame_id")) for path in paths)
        return kinds[0] if moves else kinds[1]
    joints = "name.0" in paths and ("velocity.0" in paths or "position.0" in paths)
    return kinds[0] if kinds else MESSAGES["joint_state"] if joints else UNTYPED


def stamp_fields(header: str, nanoseconds: int) -> Fields:
    seconds, rest = divmod(nanoseconds, 10**9)
    return {f"{header}.stamp.sec": str(seconds), f"{header}.stamp.nanosec": str(rest)}


def message_of(row: Row, kind: str) -> Any:
    """Builds a row's message, or returns None if a field is missing.

    Raises `InputError` for a number that is none.
    """
    needed, optional = _NUMBERS.get(kind, ([], []))
    if not all(path in row.fields for path in needed):
        return None
    fields = dict.fromkeys(optional, "0") | row.fields
    if kind != UNTYPED:
        blank = {"header.frame_id": "", "child_frame_id": "", **stamp_fields("header", row.arrival)}
        fields = blank | fields
    elif "header.stamp.sec" not in fields:
        fields = {path: cell for path, cell in fields.items() if not path.startswith("header.")}
    tree: dict[Any, Any] = {"name": {}, "velocity": {}} if kind == MESSAGES["joint_state"] else {}
    for path, cell in fields.items():
        if path.startswith(_UNUSED):
            continue
        *steps, last = _steps(path)
        branch = tree
        for step in steps:
            if not isinstance(branch := branch.setdefault(step, {}), dict):
                return None
        is_text = last in _TEXTS or steps == ["name"]
        branch[last] = tidy(cell) if is_text else _value(row, path, cell, kind != UNTYPED)
    return _frozen(tree)


@lru_cache(maxsize=4096)
def _steps(path: str) -> tuple[str | int, ...]:
    steps = path.split(".")[:32]
    return tuple(int(s) if s.isascii() and s.isdigit() and len(s) < 5 else s for s in steps)


def _value(row: Row, path: str, cell: str, numeric: bool) -> float | int | str:
    try:
        value = float(cell)
    except ValueError:
        try:
            value = {"True": 1.0, "False": 0.0}[cell] if cell.isalpha() else Numbers().value(cell)
        except (CellError, KeyError):
            if numeric or ".stamp." in path:
                raise InputError(
                    f"{row.place}: {path} is {shown(cell)}, which is not a number. Export it again."
                ) from None
            return cell
    if ".stamp." in path:
        return int(value) if math.isfinite(value) and abs(value) < 2**63 else 0
    return value


def _frozen(tree: Any) -> Any:
    if not isinstance(tree, dict):
        return tree
    if all(isinstance(key, int) for key in tree):
        return [_frozen(tree.get(k, math.nan)) for k in range(max(tree, default=-1) + 1)]
    return SimpleNamespace(**{str(key): _frozen(value) for key, value in tree.items()})
