"""Simulates a small two-wheeled robot in a physics engine.

It follows no problem file's equations.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from afd_ros.problem.errors import InputError
from afd_ros.problem.geometry import Pose
from afd_ros.simulation.rover_body import Body
from afd_ros.simulation.rover_faults import Faults, parse_faults, per_wheel
from afd_ros.simulation.rover_firmware import AT_REST, COUNTS_PER_TURN, CYCLE, Firmware, Settings
from afd_ros.simulation.rover_lidar import Lidar, LidarSettings, Room

TICK, DELAY = 0.01, 0.08  # s
_TICKS_BETWEEN = {"odometry": 4, "imu": 2, "mocap": 5}
_DELAY_SPREAD = 0.015  # s
_GYRO_BIAS, _GYRO_NOISE = 0.004, 0.003  # rad/s: the most, and a standard deviation
_MOCAP_NOISE = (0.0015, 0.0015, 0.002)  # standard deviations in m, m and rad


class Rover:
    """Simulates the rover with its firmware and sensors.

    `faults` are those of `rover_faults.KINDS`. A command takes `delay` seconds to arrive, and up to
    15 ms more. `friction` and `payload` vary the floor and add a share of the robot's mass.
    `firmware` is any of `rover_firmware.Settings`, such as `track` and `limiter`. In a `room`
    it has a `lidar`.
    """

    def __init__(
        self,
        faults: Faults = "",
        *,
        seed: int = 0,
        start: Sequence[float] = (0.0, 0.0, 0.0),
        delay: float = DELAY,
        friction: float = 0.9,
        payload: float = 0.0,
        room: str | None = None,
        lidar: LidarSettings | None = None,
        **firmware: Any,
    ) -> None:
        given = (
            ("delay", delay, 0, 1),
            ("friction", friction, 0.05, 2),
            ("payload", payload, 0, 3),
        )
        for name, value, least, most in given:
            if not least <= value <= most:
                raise InputError(f"the rover's {name} must be {least} to {most}, got {value}.")
        self.settings = Settings(**firmware)
        self._firmware, self._rng = Firmware(self.settings), np.random.default_rng(seed)
        self._delay, self._friction, self._payload = delay, friction, payload
        self._on_the_way: deque[tuple[float, float, float]] = deque()
        self._gyro_bias = self._rng.uniform(-_GYRO_BIAS, _GYRO_BIAS)
        self._uncounted = self._rng.random(2).tolist()  # how far each encoder is past its last edge
        self._counts, self._ticks = AT_REST, 0
        self.room = Room(room) if room else None
        self._lidar = self.room and Lidar(self.room, lidar or LidarSettings(), seed)
        self._build(parse_faults(faults), Pose(*map(float, start)))

    @property
    def time(self) -> float:
        return self._ticks * TICK

    @property
    def pose(self) -> Pose:
        return self._body.pose

    @property
    def twist(self) -> tuple[float, float]:
        """Returns forward speed and turn rate, as its odometry has them."""
        return self._firmware.twist

    def set_faults(self, faults: Faults) -> None:
        """Gives the rover these faults, in place of those that it had."""
        sizes = parse_faults(faults)
        if not self._firmware.idle:
            raise InputError("the rover is moving. Stop it before changing its faults.")
        self._build(sizes, self._body.pose)

    def send(self, command: Sequence[float], time: float | None = None) -> None:
        """Sends a forward speed and a turn rate, at `time` or else now."""
        sent, (speed, turn_rate) = self.time if time is None else time, map(float, command)
        delay = self._delay + self.faults.get("late_commands", 0.0)
        due = sent + delay + self._rng.uniform(0, _DELAY_SPREAD)
        speed *= self.faults.get("weak_drive", 1.0)
        turn_rate *= self.faults.get("weak_turning", 1.0)
        self._on_the_way.append((due, speed, turn_rate))

    def step(self, command: Sequence[float] | None = None) -> dict[str, Any]:
        """Sends `command`, if any, and moves on by one TICK. Gives what was measured at the tick's
        start: the `true` pose, and when they are due `odometry` and `mocap`, each as (x, y, yaw),
        `imu`, a yaw rate, and with the odometry `wheels`, the left and right encoders' angles.
        A `scan` has a LaserScan's fields."""
        if command is not None:
            self.send(command)
        readings = self._measure()
        for cycle in range(round(TICK / CYCLE)):
            while self._on_the_way and self._on_the_way[0][0] <= self.time + cycle * CYCLE:
                self._firmware.receive(*self._on_the_way.popleft()[1:])
            left, right = self._firmware.cycle(self._counts, self._strength)
            left, right = self._body.drive((left * self._voltages[0], right * self._voltages[1]))
            self._counts = self._counted(0, left), self._counted(1, right)
        self._ticks += 1
        return readings

    def _counted(self, side: int, turned: float) -> float:
        edges: float = self._uncounted[side] + turned * self._per_rad[side]
        counts, self._uncounted[side] = divmod(edges, 1)
        return counts

    def _build(self, faults: dict[str, float], pose: Pose) -> None:
        self._body = Body(pose, faults, self.settings.track, self._friction, self._payload)
        self.faults, wiring = faults, np.array(per_wheel(faults, "reversed_wheel"))
        self._strength = per_wheel(faults, "weak_motor")
        supply = faults.get("weak_battery", 1.0) * faults.get("motors_off", 1.0)
        self._voltages = (wiring * supply).tolist()
        counted = wiring * per_wheel(faults, "miscounting_encoder")
        self._per_rad = (counted * COUNTS_PER_TURN / (2 * math.pi)).tolist()

    def _measure(self) -> dict[str, Any]:
        due = [name for name, ticks in _TICKS_BETWEEN.items() if self._ticks % ticks == 0]
        readings: dict[str, Any] = {"true": np.array(self._body.pose)}
        if "odometry" in due:
            readings["odometry"] = np.array(self._firmware.odometry)
            readings["wheels"] = np.array(self._firmware.angles)
        if "imu" in due:
            rate = self._body.turn_rate + self._rng.normal(self._gyro_bias, _GYRO_NOISE)
            rate = rate * self.faults.get("gyro_scale", 1.0) + self.faults.get("gyro_bias", 0.0)
            readings["imu"] = self._firmware.gyro = rate
        if "mocap" in due:
            readings["mocap"] = self._rng.normal(readings["true"], _MOCAP_NOISE)
            readings["mocap"][:2] *= self.faults.get("mocap_scale", 1.0)
        scale = self.faults.get("scan_scale", 1.0)
        if self._lidar and (scan := self._lidar.step(self.time, self._body.pose, scale)):
            readings["scan"] = scan
        return readings
