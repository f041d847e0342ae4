"""Finds where the odometry and a second sensor disagree, which shows a fault that was there.

They are compared with each other, and not through the commands. Whatever the model gets wrong, as
when a hand slows the robot, is then the same for both.
"""

import math

import numpy as np

from afd_ros.calibration.drives import Drive
from afd_ros.calibration.fitted_robot import FittedRobot, windows_of
from afd_ros.calibration.fitting import robust_gains
from afd_ros.kinds.kind import FORWARD, SIDEWAYS, TURN, RobotKind, Site
from afd_ros.problem.catalogue import DIFF_DRIVE

_NOTABLE = 0.03  # by which two sensors' distances differ
_MISWIRED = 0.2  # a ratio of distances under this is no wrong radius
_DEGREES = 0.5 * math.degrees(1), 2 * math.degrees(1)  # a gyro's turning over the odometry's


def disagreement(robot: FittedRobot, drives: list[Drive]) -> list[str]:
    other = robot.outside or "imu"
    if other not in robot.sensors or robot.main_sensor != "odometry":
        return []
    if not (both := [drive for drive in drives if {other, "odometry"} <= drive.tracks.keys()]):
        return []
    vx_ratio, wz_ratio, veering = _ratios(robot, both, other)
    if other == "imu" and _DEGREES[0] < abs(wz_ratio) < _DEGREES[1]:
        return [
            f"THE SENSORS DISAGREE. The imu turns {abs(wz_ratio):.0f} times as far as the "
            "odometry, so it seems to give degrees a second. Have its driver publish rad/s and "
            "record again, write (deg/s) in a table's heading, or leave it out with --imu-topic "
            "none."
        ]
    # A car understeers, and a skid steer's turning is the floor's. The summary gives both.
    turning = max(_NOTABLE, robot.kind.priors.floor_change, 2 * robot.kind.priors.steering_straying)
    seen = [
        f"{motion} {ratio:.2f} times as far"
        for motion, ratio, most in (("goes", vx_ratio, _NOTABLE), ("turns", wz_ratio, turning))
        if abs(ratio - 1) > most
    ]
    width = robot.actuators.lever * (2 if robot.kind.wheels else 1)
    if abs(veering) * width > _NOTABLE:
        side = "left" if veering > 0 else "right"
        seen.append(f"veers {abs(veering):.2g} rad a metre more to the {side}")
    if not seen:
        return []
    lead = f"THE SENSORS DISAGREE. By the {other}, compared with its odometry, the robot "
    correction = _correction(robot, other, vx_ratio, wz_ratio, veering)
    lidars = " A lidar's own ranges are often 1 to 4% off." * (other == "scan")
    return [f"{lead}{' and '.join(seen)}.{lidars} {correction}"]


def _ratios(robot: FittedRobot, drives: list[Drive], other: str) -> tuple[float, float, float]:
    """Returns the other sensor's distance and turning over the odometry's, and its veering.

    The veering is how much more it turns for each of the odometry's metres.
    """
    windows, counted = windows_of(robot.kind, drives, [other], robot.dependence), []
    for drive, ends in windows.ends[other]:
        wheels, times = drive.tracks["odometry"], drive.tracks[other].times[ends]
        counted.append(
            [np.diff(np.interp(times, wheels.times, t), axis=0)[0] for t in wheels.travel]
        )
    forward, _, turning = np.hstack(counted)
    drove, turned = robot.exercised[0], robot.exercised[-1]
    terms = np.array([forward * drove, turning * turned, windows.seconds[other] * (other == "imu")])
    # One more window, at rest and with no bias, decides what the driving leaves open.
    terms = np.column_stack([terms, [0.0, 0.0, 1.0]])

    def gains(axis: int) -> list[float]:
        gone = np.append(windows.gone[other][axis], 0.0)
        return robust_gains(terms, gone, np.ones(len(gone))).tolist()

    vx_ratio = gains(FORWARD)[0] if other != "imu" and drove else 1.0
    veering, wz_ratio, _ = gains(TURN)
    return vx_ratio, wz_ratio if turned else vx_ratio, veering


def _wheel_settings(kind: RobotKind) -> dict[str, float]:
    """Returns the setting that corrects each wheel's radius, and that wheel's side, as 1 for right.

    It is empty unless the kind is one that diff_drive_controller drives.
    """
    return {
        setting: kind.matrix[kind.actuators.index(wheel), -1]
        for fault in kind.faults.values()
        if fault.acts_on is Site.GROUND and kind.wheels and SIDEWAYS not in kind.axes
        if (setting := fault.family.correction.removeprefix(DIFF_DRIVE)) != fault.family.correction
        for wheel in fault.actuators
    }


def _correction(
    robot: FittedRobot, other: str, vx_ratio: float, wz_ratio: float, veering: float
) -> str:
    """Says which of the controller's settings would make the odometry agree.

    True speed is the mean of the wheels' ground speeds, and true turning their difference over the
    true track.
    """
    if not (settings := _wheel_settings(robot.kind)):
        return f"Check the {other}'s scale and frame, and the odometry's."
    if robot.dependence.gyro_heading:
        return (
            f"That odometry's heading is a gyro's, so check the gyro's scale and the {other}'s "
            "before any setting of the wheels."
        )
    if min(vx_ratio, wz_ratio) < _MISWIRED:
        wiring = (
            "left and right are swapped"
            if wz_ratio < -0.5 < 0.5 < vx_ratio
            else "a wheel runs backwards"
        )
        return f"Either {wiring}, or the {other} is mounted otherwise than it is read."
    separation = vx_ratio / wz_ratio
    if robot.track is None:
        wheels = f"both wheel radii by {vx_ratio:.3f}"
    else:
        skew = veering * robot.track * separation / 2
        wheels = ", ".join(
            f"{setting} by {vx_ratio + side * skew:.3f}" for setting, side in settings.items()
        )
    return (
        "To see which is right, drive a measured metre and turn it once against a mark. "
        f"If the {other} is right, multiply {wheels} and wheel_separation_multiplier by "
        f"{separation:.3f}, then record again. This file takes the robot as it is for healthy."
    )
