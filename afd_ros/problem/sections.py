"""Reads the sections of a problem file that describe the surroundings: safety, timing and robot."""

import math
from collections.abc import Mapping
from dataclasses import replace

from afd_ros.problem import size_limits
from afd_ros.problem.geometry import Point, Pose, Shape, convex_polygon
from afd_ros.problem.model import ASSUMED_TIMING, Output, Range, Safety, Timing
from afd_ros.problem.sensor_entries import read_sensor
from afd_ros.problem.wiring import Axis, Wiring
from afd_ros.problem.yaml_document import Entry

AXES = ("forward", "sideways", "turn")


def read_safety(section: Entry, states: Mapping[str, Range]) -> Safety:
    planar = ("robot_radius", "margin", "obstacles", "keep_in", "frame")
    fields = section.fields(optional=("limits", "position", "waive_stop", *planar))
    position = tuple(item.choice(states, "state") for item in fields["position"].items())
    if "position" in fields and (len(position) != 2 or position[0] == position[1]):
        fields["position"].fail("must name two different states, such as [px, py].")
    for key in planar:
        if key in fields and not position and fields[key].content != []:
            fields[key].fail("needs `position`, the two states that place the robot. Add it.")
    bounded = fields["limits"].fields(optional=states)
    return Safety(
        limits={name: entry.range(infinite=True) for name, entry in bounded.items()},
        position=position,
        robot_radius=fields["robot_radius"].number(0) if "robot_radius" in fields else 0.0,
        obstacles=tuple(_read_obstacle(item) for item in fields["obstacles"].items()),
        keep_in=_read_polygon(fields["keep_in"]) if "keep_in" in fields else None,
        frame=fields["frame"].choice(("start", "map")) if "frame" in fields else "start",
        waive_stop="waive_stop" in fields and fields["waive_stop"].flag(),
        margin=fields["margin"].number(0) if "margin" in fields else 0.0,
    )


def _read_point(entry: Entry) -> Point:
    x, y = entry.numbers(2, "[x, y]")
    return x, y


def _read_polygon(entry: Entry) -> Shape:
    if len(entry.items()) > size_limits.NAMES:
        entry.fail(f"must have at most {size_limits.NAMES} corners. Simplify it.")
    shape = convex_polygon([_read_point(item) for item in entry.items()])
    if shape is None:
        entry.fail(
            "must be a convex polygon of three or more different corners, in order. "
            "Build other shapes from several obstacles."
        )
    return shape


def _read_obstacle(entry: Entry) -> Shape:
    kinds = ("center", "wall", "polygon")
    fields = entry.fields(optional=(*kinds, "radius"))
    if sum(kind in fields for kind in kinds) != 1:
        entry.fail("must have exactly one of `center`, `wall` and `polygon`.")
    if "center" in fields:
        return Shape((_read_point(fields["center"]),), fields["radius"].number(0))
    radius = fields["radius"].number(0) if "radius" in fields else 0.0
    if "polygon" in fields:
        return replace(_read_polygon(fields["polygon"]), radius=radius)
    ends = tuple(_read_point(item) for item in fields["wall"].items())
    if len(ends) != 2 or ends[0] == ends[1]:
        fields["wall"].fail("must be two different points, [[x1, y1], [x2, y2]].")
    return Shape(ends, radius)


def read_timing(section: Entry) -> Timing:
    keys = "delay", "lag", "jitter", "gap", "lateness", "stop", "further_delay"
    fields = section.fields(optional=keys)
    if not fields:
        return Timing()
    ranges = {key: fields[key].range(0) for key in ("delay", "lag") if key in fields}
    spans = {key: fields[key].number(0) for key in keys[2:-1] if key in fields}
    lag = ranges.get("lag", (0.0, 0.0))
    if lag[1] > 0 and lag[0] < 1e-3:
        fields["lag"].fail("its low end must be at least 0.001 s. Count a shorter lag as delay.")
    return Timing(
        delay=ranges.get("delay", (0.0, 0.0)),
        lag=lag,
        jitter=spans.get("jitter", 0.0),
        gap=spans.get("gap", ASSUMED_TIMING.gap),
        lateness=spans.get("lateness", ASSUMED_TIMING.lateness),
        stop=spans.get("stop", 0.0),
    )


def read_robot(
    section: Entry, inputs: Mapping[str, Range], outputs: Mapping[str, Output]
) -> Wiring:
    keys = "twist", "sensors", "command_topic", "command_hold", "start", "namespace"
    fields = section.fields(optional=keys)
    twist = {k: _read_axis(v, inputs) for k, v in fields["twist"].fields(optional=AXES).items()}
    if twist and sorted(axis.input for axis in twist.values()) != sorted(inputs):
        fields["twist"].fail(f"must use each input once: {', '.join(inputs)}.")
    steered = [name for name, axis in twist.items() if axis.wheelbase]
    in_order = [twist[name].input for name in ("forward", "turn") if name in twist] == [*inputs]
    if steered and not (steered == ["turn"] and in_order and len(twist) == 2):
        fields["twist"].fail(
            "a car has a `forward` speed and a steering angle for `turn`, and its `inputs` are "
            "those two, in that order. Correct them."
        )
    if steered and twist["forward"].ramp:
        fields["twist"].fail("a car takes a speed, and no acceleration. Correct `forward`.")
    if steered and max(map(abs, inputs[twist["turn"].input])) >= math.pi / 2:
        fields["twist"].fail("a steering angle is in rad, and under pi/2. Correct its limits.")
    sensors = {k: read_sensor(v, outputs) for k, v in fields["sensors"].mapping().items()}
    read = sorted(name for sensor in sensors.values() for name in sensor.outputs.values())
    if sensors and read != sorted(outputs):
        fields["sensors"].fail(f"must supply each output once: {', '.join(outputs)}.")
    lidars = {name: sensor for name, sensor in sensors.items() if sensor.type == "scan"}
    if lidars and (len(lidars) > 1 or not any(s.places and not s.gap for s in sensors.values())):
        fields["sensors"].fail("may have one lidar, beside the odometry or a mocap. Correct them.")
    judged = sorted(sensors.items(), key=lambda item: not item[1].places)
    robot = Wiring(twist, {name: s for name, s in judged if s.outputs}, lidars=lidars)
    if "command_topic" in fields:
        robot = replace(robot, command_topic=fields["command_topic"].text())
    if "namespace" in fields:
        robot = replace(robot, namespace="/" + fields["namespace"].text().strip("/"))
    if "command_hold" in fields:
        robot = replace(robot, command_hold=fields["command_hold"].number(1e-3, infinite=True))
    if isinstance(fields["start"].content, list):
        robot = replace(robot, start=Pose(*fields["start"].numbers(3, "[x, y, yaw]")))
    elif "start" in fields and fields["start"].choice(("known", "measured")) == "measured":
        robot = replace(robot, start=None)
    if robot.start != Pose() and not robot.pose_sensors:
        fields["start"].fail("needs a pose sensor. Add one under `sensors`.")
    for name, sensor in sensors.items():
        if sensor.dead_reckoned and robot.start is not None:
            knows = {"imu": "an IMU only knows", "scan": "a lidar only knows"}.get(
                sensor.type, "wheels only know"
            )
            moved = "turned" if sensor.type == "imu" else "gone"
            fields["sensors"].mapping()[name].fail(
                f"{knows} how far the robot has {moved}. Set robot.start to measured."
            )
    return robot


def _read_axis(entry: Entry, inputs: Mapping[str, Range]) -> Axis:
    if isinstance(entry.content, dict) and "steering" in entry.content:
        parts = entry.fields(("steering", "wheelbase"))
        steering, wheelbase = parts["steering"].choice(inputs, "input"), parts["wheelbase"]
        return Axis(steering, wheelbase=wheelbase.number(1e-3))
    if isinstance(entry.content, dict):
        return Axis(entry.fields(["acceleration"])["acceleration"].choice(inputs, "input"), True)
    return Axis(entry.choice(inputs, "input"))
