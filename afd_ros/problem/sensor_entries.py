"""Reads and writes one entry of `robot.sensors`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from afd_ros.problem.errors import shown
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Output
from afd_ros.problem.wiring import FIELD_PATH, SENSOR_TYPES, UP_AXES, Direction, Sensor
from afd_ros.problem.yaml_document import Entry

CLOCKS = ("auto", "shared", "own", "arrival")
_POSE_KEYS = ("up", "offset", "frozen", "gap")
# By type, the keys that it must have besides `outputs`, and those that it may
_KEYS = {
    "tf": (("frames",), ("topic", *_POSE_KEYS)),
    "imu": (("topic",), ("up",)),
    "joint_state": (("topic",), ("gap",)),
    "fields": (("topic",), ("message", "gap")),
}
_MESSAGE = re.compile(r"([a-z][a-z0-9_]*)/(?:msg/)?([A-Z][A-Za-z0-9]*)")


def read_sensor(entry: Entry, outputs: Mapping[str, Output]) -> Sensor:
    stated = entry.mapping().get("type")
    kind = stated.choice(SENSOR_TYPES) if stated else "odometry"
    required, optional = _KEYS.get(kind, (("topic",), _POSE_KEYS))
    fields = entry.fields((*required, "outputs"), ("type", "clock", *optional))
    sensor = Sensor(fields["topic"].text() if "topic" in fields else "/tf", {}).of_type(kind)
    sensor = replace(sensor, outputs=_read_outputs(fields["outputs"], sensor, outputs))
    if "up" in fields:
        up = _read_up(fields["up"]) if kind == "imu" else fields["up"].choice(("z", "y"))
        sensor = replace(sensor, up=up)
    if "offset" in fields:
        sensor = replace(sensor, offset=Pose(*fields["offset"].numbers(3, "[x, y, yaw]")))
    if "clock" in fields:
        sensor = replace(sensor, clock=fields["clock"].choice(CLOCKS))
    if "frozen" in fields:
        sensor = replace(sensor, frozen=fields["frozen"].integer(0, 1000))
    if "gap" in fields:
        sensor = replace(sensor, gap=fields["gap"].number(1e-3))
    if "frames" in fields:
        sensor = replace(sensor, frames=_read_frames(fields["frames"]))
    if "message" in fields:
        if not (parts := _MESSAGE.fullmatch(fields["message"].text())):
            fields["message"].fail("must be a type such as sensor_msgs/msg/BatteryState.")
        sensor = replace(sensor, message="/msg/".join(parts.groups()))
    return sensor


def entry_of(sensor: Sensor) -> dict[str, Any]:
    """Returns what `read_sensor` reads as this sensor, as plain data and without the defaults."""
    usual = Sensor("", {}).of_type(sensor.type)
    entry: dict[str, Any] = {"topic": sensor.topic}
    entry |= {} if sensor.type == "odometry" else {"type": sensor.type}
    for key in ("frames", "message", "up", "offset", "clock", "frozen", "gap"):
        if (value := getattr(sensor, key)) != getattr(usual, key):
            entry[key] = list(value) if isinstance(value, tuple) else value
    return entry | {"outputs": dict(sensor.outputs)}


def _read_outputs(entry: Entry, sensor: Sensor, outputs: Mapping[str, Output]) -> dict[str, str]:
    parts = entry.fields(optional=Pose._fields) if sensor.gives_pose else entry.mapping()
    read = {part: item.choice(outputs, "output") for part, item in parts.items()}
    if not read:
        what = {"joint_state": "each joint", "fields": "each field"}.get(sensor.type, "x, y or yaw")
        entry.fail(f"is empty. Name the output for {what}.")
    if sensor.type == "imu" and list(read) != ["yaw"]:
        entry.fail("an IMU gives only a yaw. Write {yaw: OUTPUT}.")
    if sensor.gives_pose and "yaw" in read and not outputs[read["yaw"]].wrap:
        parts["yaw"].fail(f"a yaw wraps at pi. Add `wrap: true` to output {shown(read['yaw'])}.")
    for path, item in parts.items() if sensor.type == "fields" else ():
        if not FIELD_PATH.fullmatch(path):
            item.fail("must be a field's path, such as voltage, twist.linear.x or data.0.")
    return read


def _read_up(entry: Entry) -> str | Direction:
    if not isinstance(entry.content, list):
        return entry.choice(UP_AXES)
    x, y, z = entry.numbers(3, "[x, y, z]")
    if max(abs(x), abs(y), abs(z)) < 1e-6:
        entry.fail("has no direction. Write what the accelerometer reads while the robot stands.")
    return x, y, z


def _read_frames(entry: Entry) -> tuple[str, ...]:
    frames = tuple(item.text().lstrip("/") for item in entry.items())
    if len(frames) != 2 or frames[0] == frames[1]:
        entry.fail("must be the fixed frame and then the robot's, such as [map, base_link].")
    return frames
