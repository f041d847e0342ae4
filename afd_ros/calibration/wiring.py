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
    prefix = f"{sensor}_" if sensor in ("wheels", "scan") else prefix
    return {part: prefix + part for part in ("x", "y", "yaw")}


def wiring_lines(
    kind: RobotKind,
    sensors: Mapping[str, Sensor],
    topic: str,
    hold: float,
    namespace: str = "",
    guard: Sensor | None = None,
) -> list[str]:
    """Returns the section's lines. `guard` is a lidar that gives no pose."""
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
    wired = {n: replace(sensor, outputs=output_names(n, sensors)) for n, sensor in sensors.items()}
    for name, sensor in (wired | ({"scan": guard} if guard else {})).items():
        flow = yaml.safe_dump(
            entry_of(sensor), default_flow_style=True, sort_keys=False, width=math.inf
        )
        lines.append(f"    {name}: {flow.strip()}")
    return lines
