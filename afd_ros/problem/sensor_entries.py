"""Reads and writes one entry of `robot.sensors`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from afd_ros.problem.errors import shown
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Output
from afd_ros.problem.wiring import FIELD_PATH, SENSOR_TYPES, UP_AXES, Direction, Joint, Sensor
from afd_ros.problem.yaml_document import Entry, Fields

CLOCKS = ("auto", "shared", "own", "arrival")
_POSE_KEYS = ("up", "offset", "frozen", "gap")
# By type, the keys that it must have besides `outputs`, and those that it may
_KEYS = {
    "tf": (("frames",), ("topic", *_POSE_KEYS)),
    "imu": (("topic",), ("up",)),
    "joint_state": (("topic",), ("gap",)),
    "wheels": (("topic", "joints"), ()),
    "scan": (("topic", "gap"), ("mount", "up", "sweep", "stamp_offset", "body", "scale")),
    "fields": (("topic",), ("message", "gap")),
}
_MESSAGE = re.compile(r"([a-z][a-z0-9_]*)/(?:msg/)?([A-Z][A-Za-z0-9]*)")


def read_sensor(entry: Entry, outputs: Mapping[str, Output]) -> Sensor:
    stated = entry.mapping().get("type")
    kind = stated.choice(SENSOR_TYPES) if stated else "odometry"
    required, optional = _KEYS.get(kind, (("topic",), _POSE_KEYS))
    if kind == "scan" and "outputs" not in entry.mapping():  # it only guards
        fields = entry.fields(required, ("type", "clock", "outputs", *optional))
    else:
        fields = entry.fields((*required, "outputs"), ("type", "clock", *optional))
    sensor = Sensor(fields["topic"].text() if "topic" in fields else "/tf", {}).of_type(kind)
    if "joints" in fields:
        sensor = replace(sensor, joints=_read_joints(fields["joints"]))
    if "outputs" in fields or kind != "scan":
        sensor = replace(sensor, outputs=_read_outputs(fields["outputs"], sensor, outputs))
    if kind == "scan":
        sensor = _with_lidar_keys(sensor, fields)
    if "up" in fields:
        axes = "z", "-z" if kind == "scan" else "y"
        up = _read_up(fields["up"]) if kind == "imu" else fields["up"].choice(axes)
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
    keys = "frames", "message", "mount", "up", "offset", "sweep", "stamp_offset", "body", "scale"
    for key in (*keys, "clock", "frozen", "gap"):
        if (value := getattr(sensor, key)) != getattr(usual, key):
            entry[key] = list(value) if isinstance(value, tuple) else value
    if sensor.joints:
        entry["joints"] = {name: motion for name, *motion in sensor.joints}
    return entry | ({"outputs": dict(sensor.outputs)} if sensor.outputs else {})


def _with_lidar_keys(sensor: Sensor, fields: Fields) -> Sensor:
    if "mount" in fields:
        sensor = replace(sensor, mount=Pose(*fields["mount"].numbers(3, "[x, y, yaw]")))
    elif "up" in fields:
        fields["up"].fail("goes with `mount`. Give both, or leave both to /tf_static.")
    if "body" in fields:
        sensor = replace(sensor, body=fields["body"].number(0))
    if "sweep" in fields:
        sensor = replace(sensor, sweep=fields["sweep"].integer(-1, 1))
    if "stamp_offset" in fields:
        if abs(offset := fields["stamp_offset"].number()) > 1:
            fields["stamp_offset"].fail("must be -1 to 1 s. Calibrate again to learn it.")
        sensor = replace(sensor, stamp_offset=offset)
    return replace(sensor, scale=fields["scale"].text()) if "scale" in fields else sensor


def _read_outputs(entry: Entry, sensor: Sensor, outputs: Mapping[str, Output]) -> dict[str, str]:
    parts = entry.fields(optional=Pose._fields) if sensor.gives_pose else entry.mapping()
    read = {part: item.choice(outputs, "output") for part, item in parts.items()}
    if not read:
        what = {"joint_state": "each joint", "fields": "each field"}.get(sensor.type, "x, y or yaw")
        entry.fail(f"is empty. Name the output for {what}.")
    if replace(sensor, outputs=read).is_check:
        return read
    if sensor.type == "imu" and list(read) != ["yaw"]:
        entry.fail("an IMU gives only a yaw. Write {yaw: OUTPUT}.")
    if sensor.type in ("wheels", "scan") and len(read) < 3:
        gives = "wheels give" if sensor.type == "wheels" else "a lidar gives"
        entry.fail(f"{gives} a whole pose. Name the outputs for x, y and yaw.")
    if (
        sensor.gives_pose
        and sensor.type != "imu"
        and "yaw" in read
        and not outputs[read["yaw"]].wrap
    ):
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


def _read_joints(entry: Entry) -> tuple[Joint, ...]:
    form = "[forward, sideways, turn] for each radian of the joint"
    joints = tuple(Joint(name, *item.numbers(3, form)) for name, item in entry.mapping().items())
    if len(joints) < 2:
        entry.fail(f"needs two wheels at least. Write each as NAME: {form}.")
    for joint in joints:
        if not any(joint[1:]):
            entry.mapping()[joint.name].fail(f"does not move the robot. Write {form}.")
    return joints


def _read_frames(entry: Entry) -> tuple[str, ...]:
    frames = tuple(item.text().lstrip("/") for item in entry.items())
    if len(frames) != 2 or frames[0] == frames[1]:
        entry.fail("must be the fixed frame and then the robot's, such as [map, base_link].")
    return frames
