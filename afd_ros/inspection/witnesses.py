"""Turns a log into each witness's travel, and chooses the one that speaks for the wheels."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.drives import Piece, drive_of
from afd_ros.calibration.independence import Dependence, dependence_of
from afd_ros.calibration.wheel_geometry import Angles, fit_joints, track_of, wheel_poses
from afd_ros.inspection.driving_log import DrivingLog
from afd_ros.inspection.lidar_travel import LidarTravel, lidar_travel
from afd_ros.inspection.regression import MOVING, paired, regress
from afd_ros.inspection.travel import Travel, commanded, travel_of
from afd_ros.inspection.verdict import Finding
from afd_ros.kinds.kind import RobotKind
from afd_ros.problem.geometry import Pose
from afd_ros.problem.wiring import Joint, Sensor
from afd_ros.recordings.stream import Event, Seen, Sent

FEWEST_READINGS = 10
_BEYOND = 3  # times the fastest that a base was seen to go, which it cannot have obeyed


class Witnesses(NamedTuple):
    """`counted` is what the firmware takes the wheels to have done. That is the odometry, unless
    its `dependence` rules that out. It is then the encoders', or else has `borrowed` commands."""

    commands: Travel | None
    odometry: Travel
    counted: Travel
    dependence: Dependence
    borrowed: bool
    gyro: Travel | None
    mocap: Travel | None
    lidar: LidarTravel | None
    track: float | None  # the firmware's, as it was given or as the joint states show it

    @property
    def hides_the_track(self) -> bool:
        """Says whether only the commands tell how far the wheels turned the robot. Drivers bend
        those too much to measure a track by."""
        return self.borrowed and self.dependence.gyro_heading


def witnesses_of(log: DrivingLog, kind: RobotKind) -> Witnesses:
    """Adds to the log's notes and findings what it learns of the encoders."""
    track = kind.turning_track
    travels = {
        name: travel_of(rows, wraps=name != "imu")
        for name, rows in log.poses.items()
        if len(rows) >= FEWEST_READINGS
    }
    odometry, lidar = travels["odometry"], None
    if log.lidar and len(log.scans) >= FEWEST_READINGS:
        lidar = lidar_travel(log.lidar, log.scans, np.array(log.poses["odometry"]), [*kind.axes])
    commands, dependence, encoders = None, Dependence(), None
    if log.commands:
        # Nothing moved a robot before afd_ros's first command.
        rest = [0.0] * len(kind.inputs)
        before = [(min(odometry.times[0], log.commands[0][0]) - 2, *rest)] * log.driven
        limits = np.full(3, np.inf) if log.driven else _BEYOND * _fastest(odometry) + MOVING
        commands = commanded([*before, *log.commands], kind, log.end + 1, limits)
        sent: list[Event] = [Sent(time, inputs) for time, *inputs in log.commands]
        seen = [Seen(t, name, Pose(*p)) for name, rows in log.poses.items() for t, *p in rows]
        piece = Piece("", sorted([*sent, *seen], key=lambda event: event.time))
        dependence = dependence_of(kind, [piece], [drive_of(piece, math.inf)])
        encoders = _encoders(log, kind, sent, piece.events)
        if encoders and (np.diag(_gains(commands, encoders)[0]) < 0).any():
            encoders = None  # a mirrored odometry had their sides mistaken
        if encoders and not (track or any(dependence)):
            track = _odometrys_track(log, kind, piece.events)
    counted = odometry
    if encoders and any(dependence):
        counted = _with_the_odometrys_radius(encoders, odometry, dependence.echoes)
    elif commands and dependence.gyro_heading:
        counted = _with_commanded_turn(odometry, commands, log.driven)
    borrowed = any(dependence) and not encoders
    gyro, mocap = travels.get("imu"), travels.get("mocap")
    return Witnesses(commands, odometry, counted, dependence, borrowed, gyro, mocap, lidar, track)


def _encoders(
    log: DrivingLog, kind: RobotKind, sent: list[Event], events: list[Event]
) -> Travel | None:
    """Finds the drive wheels by the commands if it can, since the odometry is under suspicion."""
    if not (angles := _angles(log)):
        return None
    track = kind.turning_track
    joints: tuple[Joint, ...] | str = fit_joints(kind, angles, sent, track)
    joints = fit_joints(kind, angles, events, track) if isinstance(joints, str) else joints
    if not isinstance(joints, str):
        times = angles[joints[0].name][:, 0]
        rows = np.column_stack([times, *(np.interp(times, *angles[j.name].T) for j in joints)])
        seen = wheel_poses({"wheels": Sensor("", {}, "wheels", joints=joints)}, rows)
        return travel_of([(e.time, *e.pose) for e in seen], wraps=False)
    for factor, unit in ((math.pi / 180, "degrees"), (math.tau, "turns")):
        converted = {name: rows * [1, factor] for name, rows in angles.items()}
        if not isinstance(fit_joints(kind, converted, sent, track), str):
            text = (
                "The wheels' joint positions follow the driving, but not in radians. They may be "
                f"in {unit} or in counts. Convert them in the driver."
            )
            log.found.append(Finding(("wheels_units",), text))
            return None
    log.notes.append(f"The joint states were not used: their topic {joints}.")
    return None


def _angles(log: DrivingLog) -> dict[str, Angles]:
    return {name: np.array(rows) for name, rows in log.joints.items() if rows}


def _odometrys_track(log: DrivingLog, kind: RobotKind, events: list[Event]) -> float | None:
    joints = fit_joints(kind, _angles(log), [event for event in events if isinstance(event, Seen)])
    return None if isinstance(joints, str) else track_of(joints)


def _fastest(odometry: Travel) -> Float[np.ndarray, "3"]:
    spans = odometry.windows()
    return (abs(odometry.during(spans)) / (spans[1] - spans[0])[:, None]).max(0, initial=0)


def _gains(first: Travel, second: Travel) -> tuple[Float[np.ndarray, "2 2"], float]:
    """Returns the matrix from the first's distance and turn to the second's, and the offset."""
    pairs, rng = paired(first, second).moving, np.random.default_rng(0)
    gains = np.array([regress(pairs.first[:, [0, 2]], pairs.second[:, k], rng)[0] for k in (0, 2)])
    return np.where(gains == 0, np.eye(2), gains), pairs.offset


def _with_the_odometrys_radius(encoders: Travel, odometry: Travel, echoes: bool) -> Travel:
    """An odometry that `echoes` has the radius only of a wheel that keeps up: the faster one."""
    ((forward, of_turn), (veer, turn)), _ = _gains(odometry, encoders)
    unequal = math.sqrt(abs(of_turn * veer / (forward * turn))) * echoes
    return encoders._replace(sums=encoders.sums / (forward * (1 + unequal)))


def _with_commanded_turn(odometry: Travel, commands: Travel, driven: bool) -> Travel:
    """Returns the odometry's distance with the commanded turn, which shows a robot that veers.

    Gentle, held commands are roughly obeyed, so they need only the odometry's wheel radius. Others
    meet limits and smoothers, so theirs is scaled to the odometry's.
    """
    ((forward, _), (_, turn)), offset = _gains(commands, odometry)
    sums, times = odometry.sums.copy(), odometry.times - offset
    sums[:, 2] = (forward if driven else turn) * commands.at(times)[:, 2]
    unknown = ~commands.covers(np.array([times[:-1], times[1:]]))
    return Travel(odometry.times, sums, odometry.holes + np.append(0, unknown.cumsum()))
