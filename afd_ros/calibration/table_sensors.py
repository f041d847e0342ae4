"""Finds which sensors a table, or a folder of tables, offers for a calibration."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from afd_ros.problem.model import Problem
from afd_ros.problem.wiring import Sensor
from afd_ros.recordings.bags.external_pose import appraised_track
from afd_ros.recordings.replay import with_poses
from afd_ros.recordings.stream import LEFT_OUT, Seen, Selection
from afd_ros.recordings.tables.table import read_table, sensors_in

USUAL = {
    "mocap": Sensor("mocap", {}).of_type("pose"),
    "odometry": Sensor("odom", {}),
    "imu": Sensor("imu", {}, "imu"),
}


def table_sensors(
    path: Path,
    wiring: Callable[[Mapping[str, Sensor]], Problem],
    selection: Selection,
    notes: list[str],
) -> dict[str, Sensor]:
    """Returns those of the `USUAL` sensors that a table has.

    A plain x, y and yaw are the odometry's, unless that has a pose of its own. `wiring` makes a
    problem that reads the given sensors.
    """
    speeds_only = sensors_in(path, everything := wiring(USUAL), selection)
    found = set(speeds_only) - ({"imu"} if selection.imu_topic == LEFT_OUT else set())
    if speeds_only.get("odometry", True) and not _names_mocap(path, everything, selection):
        found = found - {"mocap"} | {"odometry"}
    sensors = {name: sensor for name, sensor in USUAL.items() if name in found}
    if not found >= {"mocap", "odometry"}:
        return sensors
    runs = (list(with_poses(run)) for run in read_table(path, everything, selection))
    seen = [event for event in max(runs, key=len) if isinstance(event, Seen)]
    outside, wheels = (
        np.array([[e.time, *e.pose] for e in seen if e.sensor == name]).reshape(-1, 4)
        for name in ("mocap", "odometry")
    )
    if isinstance(mocap := appraised_track(sensors["mocap"], outside, outside, wheels), str):
        notes.append(f"the outside pose {mocap}, so it was not used as a second sensor")
        return {name: sensor for name, sensor in sensors.items() if name != "mocap"}
    return sensors | {"mocap": mocap}


def _names_mocap(path: Path, problem: Problem, selection: Selection) -> bool:
    """Says whether a file or a heading calls a pose mocap."""
    own = {part: f"mocap_{part}" for part in ("x", "y", "yaw")}
    sensors = {**problem.robot.sensors, "mocap": replace(USUAL["mocap"], outputs=own)}
    renamed = replace(
        problem,
        outputs={own.get(name, name): output for name, output in problem.outputs.items()},
        robot=replace(problem.robot, sensors=sensors),
    )
    columns = {name: column for name, column in selection.columns.items() if name not in own}
    return "mocap" in sensors_in(path, renamed, replace(selection, columns=columns))
