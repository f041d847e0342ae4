"""Defines how a host sets the pruner's machine up."""

from typing import NamedTuple


class PrunerSettings(NamedTuple):
    """Holds the pruner's settings.

    With `reads_final`, it judges by the `Obeyed` events, and not by what the bridge sent. Without
    `reads_poses`, it is given outputs even if the problem names sensors. The verdict waits
    `slow_lateness` seconds for a slow sensor's last readings. Without `reads_scans`, a
    simulated plant has no room, and its lidar's poses come as any other sensor's. A `confined`
    robot is held to each plan's tube by its lidar, or else by its first sensor.
    """

    yaw_tolerance: float = 0.1
    reads_final: bool = False
    reads_poses: bool = True
    slow_lateness: float = 0.0
    reads_scans: bool = True
    confined: bool = False
