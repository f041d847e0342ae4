"""Chooses the sensor that shows how the robot truly moved, and says how a lidar is mounted."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from afd_ros.inspection.driving_log import DrivingLog
from afd_ros.inspection.sizes import RANGE_ERROR, TAPE_ERROR, Tape
from afd_ros.inspection.travel import Travel
from afd_ros.inspection.verdict import Estimate, Finding
from afd_ros.inspection.witnesses import Witnesses
from afd_ros.problem.geometry import Pose

_MOUNT = {"scan_yaw", "scan_x", "scan_y", "scan_mirrored"}
_FEWEST_WINDOWS = 12


class Truth(NamedTuple):
    """`travel` is the `sensor`'s, which is a gyro only if nothing else saw the robot.

    A pose's own x axis is meant to point `yaw` from the robot's, and its distances may be off by
    the share `error`.
    """

    sensor: str
    travel: Travel
    yaw: float = 0.0
    error: float = 0.0

    @property
    def places(self) -> bool:
        return self.sensor != "gyro"


def truth_of(log: DrivingLog, witnesses: Witnesses) -> Truth | None:
    lidar, stated = witnesses.lidar, log.lidar.mount if log.lidar else None
    poses = [Truth("mocap", witnesses.mocap, 0.0, RANGE_ERROR["mocap"])] if witnesses.mocap else []
    if lidar and lidar.whole.windows().shape[1] >= _FEWEST_WINDOWS:
        scan = Truth("scan", lidar.whole, stated.yaw if stated else 0.0, RANGE_ERROR["scan"])
        poses.insert(0 if log.slow_mocap else 1, scan)
    return next(iter(poses), witnesses.gyro and Truth("gyro", witnesses.gyro))


def by_tape(tape: Tape) -> Estimate:
    scale, error = tape.true / tape.odometry, TAPE_ERROR / tape.odometry
    return Estimate(scale, scale - error, scale + error)


def transform(log: DrivingLog, mount: Pose | None, mirrored: bool, found: Iterable[Finding]) -> str:
    """Returns the command that publishes the lidar's `mount`, unless the stated one is right."""
    if not (log.lidar and mount):
        return ""
    names = {name for each in found for name in each.names}
    if (stated := log.lidar.mount) and not names & _MOUNT:
        return ""
    x, y, yaw = mount
    if stated and not names & {"scan_x", "scan_y"}:
        x, y = stated[:2]
    base, frame, height = log.frames
    upside_down = (log.lidar.up == "-z") != mirrored
    return (
        f"ros2 run tf2_ros static_transform_publisher --x {x:.3f} --y {y:.3f} --z {height:.3f} "
        f"--roll {math.pi * upside_down:.4f} --pitch 0 --yaw {yaw:.4f} "
        f"--frame-id {base} --child-frame-id {frame if frame != base else 'laser'}"
    )
