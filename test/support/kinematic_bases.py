"""Simulates four-wheeled bases and a car from their geometry alone, with no physics engine.

None of them uses a kind's matrix. Each has a delay, a lag and a little slip.
"""

import math
from collections import deque

import numpy as np

from support.owner import TICK

TRACK, WHEELBASE, RADIUS = 0.4, 0.3, 0.06
_PLACES = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])  # front left, front right, and so on


class _Base:
    def __init__(self, inputs, seed):
        self.rest, self._rng = np.zeros(inputs), np.random.default_rng(seed)
        self._sent, self._now = deque([self.rest] * 6), np.zeros(inputs)
        self._poses, self._ticks = np.zeros((2, 3)), 0

    def step(self, command):
        self._sent.append(np.array(command))
        self._now += (self._sent.popleft() - self._now) * TICK / 0.1
        true, counted, more = self._speeds(self._now)
        true = true * self._rng.normal(1, 0.01, 3)
        for pose, (vx, vy, wz) in zip(self._poses, (true, counted), strict=True):
            moved = complex(vx, vy) * np.exp(1j * (pose[2] + wz * TICK / 2))
            pose += TICK * np.array([moved.real, moved.imag, wz])
        self._ticks += 1
        body, odometry = self._poses.copy()
        slow = {"odometry": odometry, "mocap": body + self._rng.normal(0, 0.0005, 3), **more}
        seen = {"true": body, "imu": true[2] + self._rng.normal(0.001, 0.003)}
        return seen | (slow if self._ticks % 4 == 0 else {})


class FourWheels(_Base):
    """Is a mecanum base, or a skid steer whose effective track is `skid` times the true one.

    `motors` and `rims` are each wheel's speed and radius over healthy ones. `hands` is -1 for a
    wheel of the wrong hand, and wheel k gets the commands for wheel `order[k]`.
    """

    def __init__(self, skid=0.0, motors=1.0, rims=1.0, hands=1, order=(0, 1, 2, 3), seed=0):
        super().__init__(2 if skid else 3, seed)
        self._true = self._rows(skid, hands)
        self._firmware = self._rows(skid and 1.7, 1)[list(order)]
        self._motors, self._rims, self._angles = np.array(motors), np.array(rims), np.zeros(4)
        self._axes, self._order = [0, 2] if skid else [0, 1, 2], np.argsort(order)

    @staticmethod
    def _rows(skid, hands):
        x, y = _PLACES.real * WHEELBASE / 2, _PLACES.imag * TRACK / 2
        if skid:
            return np.column_stack([np.ones(4), -skid * y])
        slant = -np.sign(x * y) * hands
        return np.column_stack([np.ones(4), slant, slant * x - y])

    def _speeds(self, now):
        rims = self._motors * (self._firmware @ now) * self._rng.normal(1, 0.003, 4)
        self._angles = self._angles + rims * TICK / RADIUS
        speeds = np.zeros((2, 3))
        speeds[0, self._axes] = np.linalg.lstsq(self._true, rims * self._rims)[0]
        speeds[1, self._axes] = np.linalg.lstsq(self._firmware, rims)[0]
        return *speeds, {"wheels": self._angles[self._order]}


class Bicycle(_Base):
    """Is a car whose odometry takes the commanded steering for the true one."""

    def __init__(self, gain=1.0, trim=0.0, play=0.0, stuck=None, scale=1.0, seed=0):
        super().__init__(2, seed)
        self._gain, self._trim, self._play, self._stuck, self._scale = (
            gain,
            trim,
            play,
            stuck,
            scale,
        )
        self._angle = 0.0

    def _speeds(self, now):
        speed, told = now[0] * self._rng.normal(1, 0.003), now[1]
        servo = self._gain * told + self._trim if self._stuck is None else self._stuck
        self._angle = min(max(self._angle, servo - self._play / 2), servo + self._play / 2)
        true = self._scale * speed * np.array([1, 0, math.tan(self._angle) / WHEELBASE])
        return true, speed * np.array([1, 0, math.tan(told) / WHEELBASE]), {}
