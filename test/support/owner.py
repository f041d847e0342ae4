"""What a robot's owner does: drive with a keyboard, calibrate, and run a test.

A *robot* has `step(command)`, which holds that for one TICK and gives its readings by sensor name.
"""

import math
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rosbags import rosbag2

from afd_ros import Diagnosis, Problem, Verdict
from afd_ros.calibration.calibrate import Calibration, calibrate
from afd_ros.recordings.stream import Selection
from support.bags import EPOCH, ODOMETRY, POSE, TWIST, Messages

TICK = 0.01
_COASTING = 200  # ticks, enough for late commands and gentle brakes
IMU, JOINTS = "sensor_msgs/msg/Imu", "sensor_msgs/msg/JointState"


def keyboard(limits: Sequence[float], seconds: float, seed: int, arcs: bool = True) -> np.ndarray:
    """A command for each tick: every key in turn, and now and then two or none."""
    rng, rows, axes = np.random.default_rng(seed), [], np.eye(len(limits))
    while len(rows) * TICK < seconds:
        keys = [*axes, *-axes, 0 * axes[0], *rng.choice([-1, 1], (2 * arcs, len(limits)))]
        for key in rng.permutation(keys):
            rows += [key * limits * rng.choice([0.5, 1, 1])] * int(rng.uniform(1.2, 3.2) / TICK)
    return np.array(rows[: round(seconds / TICK)])


def record(path: Path, robot: Any, commands: np.ndarray, sensors: Sequence[str]) -> Path:
    messages, links = Messages(), {}
    with rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP) as bag:
        for tick, command in enumerate(commands):
            now, seen = EPOCH + tick * 10**7, robot.step(command)
            rows = [("/cmd_vel", TWIST, messages.twist(command[0], command[-1]))] * (tick % 5 == 0)
            for _, _, twist in rows if len(command) == 3 else ():
                twist.linear.y = command[1]
            for sensor in (name for name in sensors if name in seen):
                if sensor == "imu":
                    rows.append(("/imu", IMU, messages.gyro(now, seen[sensor])))
                elif sensor == "wheels":
                    rows.append(("/joint_states", JOINTS, messages.joints(now, seen[sensor])))
                else:
                    topic, kind = ("/odom", ODOMETRY) if sensor == "odometry" else ("/mocap", POSE)
                    rows.append((topic, kind, messages.pose(kind, now, *seen[sensor])))
            for topic, kind, message in rows:
                if topic not in links:
                    links[topic] = bag.add_connection(topic, kind, typestore=messages.store)
                bag.write(links[topic], now, messages.store.serialize_cdr(message, kind))
    return path


def calibrated(bag: Path, like: str, track: float | None, **selection: Any) -> Calibration:
    return calibrate([bag], like, Selection(**selection), 1.5, math.inf, track)


class Trip(NamedTuple):
    """`reach` is how far the robot got from its start, along and across its first heading."""

    seconds: float
    reach: tuple[float, float]

    def left(self, space: Sequence[float], radius: float) -> bool:
        """Whether any of the robot left a room in whose middle it started."""
        return any(far + radius > side / 2 for far, side in zip(self.reach, space, strict=True))


def drive(
    test: Any,
    robot: Any,
    sensors: Collection[str],
    rest: Any = (0.0, 0.0),
    seconds: float = math.inf,
) -> Trip:
    """Steps a `Diagnosis` or a `Baseline` to its end, and then lets the robot come to rest."""
    inputs, path = rest, []
    while inputs is not None:
        if len(path) * TICK > seconds:
            raise TimeoutError(f"it was still driving after {seconds:g} s")
        seen = robot.step(inputs)
        inputs = test.step(len(path) * TICK, {s: seen[s] for s in sensors if s in seen})
        path.append(seen["true"])
    x, y, yaw = np.array([*path, *(robot.step(rest)["true"] for _ in range(_COASTING))]).T
    moved = (x - x[0] + 1j * (y - y[0])) * np.exp(-1j * yaw[0])
    return Trip(len(path) * TICK, (abs(moved.real).max(), abs(moved.imag).max()))


class Outcome(NamedTuple):
    """`reach` is how far the robot got from its start, along either of the start's axes."""

    verdict: Verdict
    seconds: float
    reach: float


def diagnose(problem: Problem, robot: Any) -> Outcome:
    test = Diagnosis(problem)
    seconds, reach = drive(test, robot, problem.robot.sensors, problem.rest_input)
    return Outcome(test.verdict(), seconds, max(reach))
