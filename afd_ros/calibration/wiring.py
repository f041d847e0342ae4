"""Writes the `robot` section of a calibrated file: its topics, and its outputs' names."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import yaml

from afd_ros.calibration.rendering import decimal
from afd_ros.calibration.wheel_checks import gives_only_a_heading
from afd_ros.kinds.kind import AXES, RobotKind
from afd_ros.problem.sensor_entries import entry_of
from afd_ros.problem.wiring import Sensor


def output_names(sensor: str, sensors: Mapping[str, Sensor] | list[str]) -> dict[str, str]:
    if gives_only_a_heading(sensor):
        return {"yaw": f"{sensor}_yaw"}
    prefix = "odo_" if sensor == "odometry" and "mocap" in sensors else ""
    prefix = f"{sensor}_" if sensor in ("wheels", "scan") else prefix
    return {part: prefix + part for part in ("x", "y", "yaw")}


def twist_entry(kind: RobotKind, inputs: Sequence[str]) -> dict[str, Any]:
    entry: dict[str, Any] = {AXES[a]: name for a, name in zip(kind.axes, inputs, strict=True)}
    steering = {"turn": {"steering": inputs[-1], "wheelbase": kind.wheelbase}}
    return entry | (steering if kind.steered else {})


def wiring_lines(
    kind: RobotKind,
    sensors: Mapping[str, Sensor],
    topic: str,
    hold: float,
    namespace: str = "",
    guard: Sensor | None = None,
) -> list[str]:
    """Returns the section's lines. `guard` is a lidar that gives no pose."""
    twist = yaml.safe_dump(twist_entry(kind, kind.inputs), default_flow_style=True, sort_keys=False)
    lines = [
        "robot:",
        "  start: measured",
        *([f"  namespace: {json.dumps(namespace)}  # of the recording"] if namespace else []),
        f"  command_topic: {json.dumps(topic)}",
        *([f"  command_hold: {decimal(hold)}"] if math.isfinite(hold) else []),
        f"  twist: {twist.strip()}",
        "  sensors:",
    ]
    wired = {n: replace(sensor, outputs=output_names(n, sensors)) for n, sensor in sensors.items()}
    for name, sensor in (wired | ({"scan": guard} if guard else {})).items():
        flow = yaml.safe_dump(
            entry_of(sensor), default_flow_style=True, sort_keys=False, width=math.inf
        )
        lines.append(f"    {name}: {flow.strip()}")
    return lines
