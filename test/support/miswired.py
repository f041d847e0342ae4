"""A two-wheeled robot without physics, whose wheels and sensors can be wrong in any way."""

import math
from dataclasses import dataclass, field

import numpy as np

from afd_ros.inspection.driving_log import DrivingLog

TICK, TRACK, RADIUS = 0.01, 0.3, 0.05


@dataclass
class Miswired:
    """`scales` are ground over counts, and `strengths` speed over the wanted one. A wheel that is
    not `counting` winds its loop up. `told` multiplies the odometry's distance and turn."""

    scales: tuple = (1, 1)
    turn_scale: float = 1
    strengths: tuple = (1, 1)
    counting: tuple = (1, 1)
    told: tuple = (1, 1)
    heading: str = "wheels"  # or gyro, or commands for an odometry that repeats those
    one_way: bool = False  # its motors' direction pins are not wired
    gyro: float = 1
    bias: float = 0.002
    marker: tuple = (0.02, 0.0, 0.0)
    mirrored: bool = False
    joint_unit: float = 1
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def __post_init__(self):
        self.true, self.odometry = np.zeros(3), np.zeros(3)
        self.speeds, self.wound, self.counted = np.zeros(2), np.zeros(2), np.zeros(2)
        self.ticks = 0

    def step(self, command):
        wanted = command[0] + np.array([-1, 1]) * command[1] * TRACK / 2
        wanted = abs(wanted) if self.one_way else wanted
        self.wound = (self.wound + 10 * TICK * wanted * np.equal(self.counting, 0)).clip(-0.4, 0.4)
        self.speeds += 0.1 * (wanted * self.strengths + self.wound - self.speeds)
        left, right = self.speeds * self.scales * TICK
        turn = self.turn_scale * (right - left) / TRACK
        self.true = _moved(self.true, (left + right) / 2, turn)
        rate = self.gyro * (turn / TICK + self.bias + self.rng.normal(0, 0.004))
        before = np.round(self.counted, 4)
        self.counted += self.speeds * self.counting * TICK * self.rng.normal(1, 0.002, 2)
        left, right = np.round(self.counted, 4) - before
        own = {
            "wheels": ((left + right) / 2, (right - left) / TRACK),
            "gyro": ((left + right) / 2, rate * TICK),
            "commands": np.multiply(command, TICK),
        }[self.heading]
        self.odometry = _moved(self.odometry, *np.multiply(own, self.told))
        self.ticks += 1
        if self.ticks % 4:
            return {"true": self.true, "imu": rate}
        place = complex(*self.true[:2]) + complex(*self.marker[:2]) * np.exp(1j * self.true[2])
        mocap = self.rng.normal([place.real, place.imag, self.true[2] + self.marker[2]], 0.001)
        return {
            "true": self.true,
            "imu": rate,
            "odometry": self.odometry,
            "wheels": self.counted / RADIUS * self.joint_unit,
            "mocap": mocap * ([1, -1, -1] if self.mirrored else 1),
        }


def _moved(pose, ahead, turn):
    heading = pose[2] + turn / 2
    return pose + np.array([ahead * math.cos(heading), ahead * math.sin(heading), turn])


def driven(robot, sensors):
    """Returns the log of set moves, each of 3 s with a rest after it."""
    log = DrivingLog(driven=True)
    moves = [(0, 0), *[(0.2, 0), (0, 1), (-0.2, 0), (0, -1)] * 2]
    ticks = (each for move in moves for each in [move] * 300 + [(0, 0)] * 250)
    heading = 0.0
    for tick, command in enumerate(ticks):
        seen, time = robot.step(command), tick * TICK
        heading += seen["imu"] * TICK
        if "odometry" not in seen:
            continue
        log.commands.append((time, *command))
        seen["imu"] = 0, 0, heading
        for name in {"odometry", *sensors.split()} - {"wheels"}:
            log.poses.setdefault(name, []).append((time, *seen[name]))
        for side, angle in zip("lr", seen["wheels"], strict=True) if "wheels" in sensors else ():
            log.joints.setdefault(side, []).append((time, angle))
    return log
