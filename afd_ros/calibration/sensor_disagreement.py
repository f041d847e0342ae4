"""Where the odometry and a second sensor disagree: a fault that was there before the recording.

They are compared with each other, and not through the commands. Whatever the model gets wrong, as
when a hand slows the robot, is then the same for both.
"""

import math

import numpy as np

from afd_ros.calibration.drives import Drive
from afd_ros.calibration.fitted_robot import FittedRobot, windows_of
from afd_ros.calibration.fitting import robust_gains

_NOTABLE = 0.03  # by which two sensors' distances differ
_MISWIRED = 0.2  # a ratio of distances under this is no wrong radius
_DEGREES = 0.5 * math.degrees(1), 2 * math.degrees(1)  # a gyro's turning over the odometry's


def disagreement(robot: FittedRobot, drives: list[Drive]) -> list[str]:
    other = next((name for name in ("mocap", "imu") if name in robot.sensors), None)
    if other is None or robot.main_sensor != "odometry":
        return []
    if not (both := [drive for drive in drives if {other, "odometry"} <= drive.tracks.keys()]):
        return []
    ahead, round_, veering = _ratios(robot, both, other)
    if other == "imu" and _DEGREES[0] < abs(round_) < _DEGREES[1]:
        return [
            f"THE SENSORS DISAGREE. The imu turns {abs(round_):.0f} times as far as the odometry, "
            "so it seems to give degrees a second. Have its driver publish rad/s and record again, "
            "write (deg/s) in a table's heading, or leave it out with --imu-topic none."
        ]
    seen = [
        f"{motion} {ratio:.2f} times as far"
        for motion, ratio in (("goes", ahead), ("turns", round_))
        if abs(ratio - 1) > _NOTABLE
    ]
    if abs(veering) * 2 * robot.actuators.get("half_track", 0.15) > _NOTABLE:
        side = "left" if veering > 0 else "right"
        seen.append(f"veers {abs(veering):.2g} rad a metre more to the {side}")
    if not seen:
        return []
    lead = f"THE SENSORS DISAGREE. By the {other}, compared with its odometry, the robot "
    return [f"{lead}{' and '.join(seen)}. {_correction(robot, other, ahead, round_, veering)}"]


def _ratios(robot: FittedRobot, drives: list[Drive], other: str) -> tuple[float, float, float]:
    """The other sensor's distance and its turning over the odometry's, and how much more it turns
    for each of the odometry's metres."""
    windows, counted = windows_of(robot.kind, drives, [other]), []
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

    ahead = gains(0)[0] if other == "mocap" and drove else 1.0
    veering, round_, _ = gains(2)
    return ahead, round_ if turned else ahead, veering


def _correction(robot: FittedRobot, other: str, ahead: float, round_: float, veering: float) -> str:
    """True speed is the mean of the wheels' ground speeds, and true turning their difference over
    the true track."""
    if not robot.kind.wheels:
        return f"Check the {other}'s scale and frame, and the odometry's."
    if min(ahead, round_) < _MISWIRED:
        wiring = (
            "left and right are swapped"
            if round_ < -0.5 < 0.5 < ahead
            else "a wheel runs backwards"
        )
        return f"Either {wiring}, or the {other} is mounted otherwise than it is read."
    separation = ahead / round_
    if robot.track is None:
        wheels = f"both wheel radii by {ahead:.3f}"
    else:
        skew = veering * robot.track * separation / 2
        wheels = (
            f"left_wheel_radius_multiplier by {ahead - skew:.3f}, "
            f"right_wheel_radius_multiplier by {ahead + skew:.3f}"
        )
    return (
        f"If the {other} is right, multiply {wheels} and wheel_separation_multiplier by "
        f"{separation:.3f}, then record again. This file takes the robot as it is for healthy."
    )
