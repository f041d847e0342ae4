"""Holds what a robot was told and what its sensors said, all on one clock."""

from dataclasses import dataclass, field

from afd_ros.hardware.lidar.scan import Scan
from afd_ros.inspection.verdict import Finding
from afd_ros.problem.wiring import Sensor

Row = tuple[float, ...]  # a time, and what was sent or read then


@dataclass
class DrivingLog:
    """`commands` are the kind's inputs. `poses` has x, y and yaw by sensor.

    The `imu`'s yaw is the sum of its rates. `joints` has each encoder's angles. The `lidar` is
    as its owner states it, and `frames` are the robot's, the lidar's, and the lidar's height. A log
    is `driven` if afd_ros gave the commands, so that nothing else moved the robot.
    """

    commands: list[Row] = field(default_factory=list)
    poses: dict[str, list[Row]] = field(default_factory=dict)
    joints: dict[str, list[Row]] = field(default_factory=dict)
    scans: list[tuple[float, Scan]] = field(default_factory=list)
    lidar: Sensor | None = None
    frames: tuple[str, str, float] = ("base_link", "laser", 0.0)
    driven: bool = False
    slow_mocap: bool = False
    found: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def end(self) -> float:
        every = self.commands, *self.poses.values(), *self.joints.values()
        return max(
            [0.0, *(rows[-1][0] for rows in every if rows), *(t for t, _ in self.scans[-1:])]
        )


def append(rows: list[Row], *row: float) -> None:
    """Keeps a row only if it is the newest."""
    if not rows or row[0] > rows[-1][0]:
        rows.append(row)
