"""Writes the `robot` section of a calibrated file: its topics, and its outputs' names."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace

import yaml

from afd_ros.calibration.rendering import decimal
from afd_ros.kinds.kind import AXES, RobotKind
from afd_ros.problem.sensor_entries import entry_of
from afd_ros.problem.wiring import Sensor


def output_names(sensor: str, sensors: Mapping[str, Sensor] | list[str]) -> dict[str, str]:
    if sensor == "imu":
        return {"yaw": "imu_yaw"}
    prefix = "odo_" if sensor == "odometry" and "mocap" in sensors else ""
    return {part: prefix + part for part in ("x", "y", "yaw")}


def wiring_lines(
    kind: RobotKind, sensors: Mapping[str, Sensor], topic: str, hold: float, namespace: str = ""
) -> list[str]:
    axes = (f"{AXES[axis]}: {name}" for axis, name in zip(kind.axes, kind.inputs, strict=True))
    lines = [
        "robot:",
        "  start: measured",
        *([f"  namespace: {json.dumps(namespace)}  # of the recording"] if namespace else []),
        f"  command_topic: {json.dumps(topic)}",
        *([f"  command_hold: {decimal(hold)}"] if math.isfinite(hold) else []),
        f"  twist: {{{', '.join(axes)}}}",
        "  sensors:",
    ]
    for name, sensor in sensors.items():
        entry = entry_of(replace(sensor, outputs=output_names(name, sensors)))
        flow = yaml.safe_dump(entry, default_flow_style=True, sort_keys=False, width=math.inf)
        lines.append(f"    {name}: {flow.strip()}")
    return lines
