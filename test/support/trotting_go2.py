"""A Go2 in MuJoCo that trots by a hand-written gait, with a fault at any joint.

It differs from the balance's model on purpose. Its hips have mass, its links are heavier than the
maker says, its IMU is off the centre and late, and its gears may have friction that grows with the
load. `robot` picks the individual, and `seed` the day.
"""

import math
from collections import deque

import mujoco
import numpy as np

from afd_ros.problem.legs import FRONT, JOINTS, LEFT, LEGS

TICK, _SUBSTEPS = 0.01, 5
_LINK, _SPLAY, _HEIGHT, _LIFT, _STRIDE = 0.213, 0.0955, 0.29, 0.06, 0.36  # m, and seconds
_HIPS = np.column_stack([0.1934 * np.array(FRONT), 0.0465 * np.array(LEFT)])
_FEET = _HIPS + np.outer(LEFT, [0, _SPLAY])
_PHASES = np.array([0, 0.5, 0.5, 0])
_NOISE = np.array([[1e-4], [0.03], [0.08]])
_LEG = """
<body pos="{x} {y} 0"><joint name="{leg}_hip" axis="1 0 0"/>
  <inertial pos="0 0 0" mass="0.678" diaginertia="5e-4 8e-4 6e-4"/>
  <body pos="0 {splay} 0"><joint name="{leg}_thigh" axis="0 1 0"/>
    <inertial pos="-0.004 {inwards} -0.036" mass="{thigh}" diaginertia="7e-3 7e-3 1e-3"/>
    <body pos="0 0 -0.213"><joint name="{leg}_calf" axis="0 1 0" range="-2.72 -0.84"/>
      <inertial pos="0.005 0 -0.13" mass="{calf}" diaginertia="2e-3 2e-3 6e-5"/>
      <geom size="0.02"/>
      <geom pos="0 0 -0.213" size="0.022" condim="4" friction="{grip} 0.01" priority="1"/>
</body></body></body>"""
_ROBOT = """
<mujoco><compiler angle="radian"/><option timestep="0.002" cone="elliptic" impratio="10"/>
<default><geom contype="0" conaffinity="1" solref="0.015 1"/><joint armature="0.012"/></default>
<worldbody><geom type="plane" size="0 0 1" contype="1"/>
<body pos="0 0 0.315"><freejoint/><geom type="box" size="0.19 0.05 0.06" mass="6.9"/>
  <geom pos="{load_at} 0.1" size="0.05" mass="{load}" conaffinity="0"/>
  <site name="imu" pos="-0.026 0 0.042"/>{legs}
</body></worldbody>
<sensor><gyro site="imu"/><accelerometer site="imu"/></sensor></mujoco>"""


class TrottingGo2:
    """`faults` has sizes by family, as in {"weak_FL_calf": 0.9}, and `locked` names a joint."""

    def __init__(self, faults=None, seed=0, robot=0, load=0.0, grip=1.0, locked="", gears=0.0):
        made, self._day = np.random.default_rng([3, robot]), np.random.default_rng([4, seed])
        day, links = self._day, made.uniform(1.0, 1.4, 2) * [1.152, 0.241]
        legs = "".join(
            _LEG.format(
                leg=leg, x=x, y=y, splay=_SPLAY * side, inwards=-0.02 * side, grip=grip,
                thigh=links[0], calf=links[1],
            )
            for leg, (x, y), side in zip(LEGS, _HIPS, LEFT, strict=True)
        )  # fmt: skip
        place = " ".join(map(str, day.uniform(-0.06, 0.06, 2)))
        self._model = model = mujoco.MjModel.from_xml_string(
            _ROBOT.format(legs=legs, load=load + 1e-3, load_at=place)
        )

        def sizes(effect, healthy):
            found = np.full(12, float(healthy))
            for name, size in (faults or {}).items():
                kind, _, place = name.removesuffix("_leg").removesuffix("all_motors").partition("_")
                found[[kind == effect and joint.startswith(place) for joint in JOINTS]] = size
            return found

        self.strength = (
            made.uniform(0.95, 1.05, 12) * day.uniform(0.99, 1.01, 12) * sizes("weak", 1)
        )
        self.strength *= day.uniform(0.97, 1.03)
        drag = made.uniform(*np.tile([[0.15, 0.15, 0.5], [0.35, 0.35, 1.3]], 4))
        self._drag = drag * day.uniform(0.8, 1.2) * day.uniform(0.93, 1.07, 12) + sizes("stiff", 0)
        self._zero, self._gears = made.uniform(-0.015, 0.015, 12) + sizes("offset", 0), gears
        model.dof_damping[6:] = made.uniform(0.1, 0.25, 12)
        self.data = mujoco.MjData(model)
        self.data.qpos[7:] = self._targets = _angles(np.zeros((4, 2)), np.full(4, _HEIGHT))
        if locked:
            joint = model.joint(locked)
            joint.limited, joint.range = 1, self._targets[JOINTS.index(locked)] + [-1e-3, 1e-3]
            joint.solref = [0.004, 1]
        self._bias = np.concatenate([day.normal(0, 0.002, 3), day.normal(0, 0.05, 3)])
        self._imu = deque([np.array([0, 0, 0, 0, 0, 9.81])] * 3, maxlen=3)
        self._told = deque([np.zeros(3)] * 5, maxlen=5)
        self._pace, self._trim, self.speed, self.command = np.zeros((4, 3))
        self._phase = self._stepping = 0.0
        for _ in range(100):
            self.step((0, 0, 0))

    def step(self, command):
        """Holds (vx, vy, wz) for one TICK. `fast` has the low-level readings at 500 Hz."""
        data, model, normal = self.data, self._model, self._day.standard_normal
        self._told.append(np.array(command, float))
        before, self._targets = self._targets, self._gait()
        rates = (self._targets - before) / TICK
        exact = np.empty((_SUBSTEPS, 42))
        for k in range(_SUBSTEPS):
            q, dq = data.qpos[7:] + self._zero, data.qvel[6:]
            wanted = before + rates * TICK * (k + 1) / _SUBSTEPS
            torque = (80 * (wanted - q) + 1.5 * (rates - dq)).clip(-23, 23)
            exact[k] = np.concatenate([q, dq, torque, self._imu[0]])
            data.qfrc_applied[6:] = self.strength * torque
            model.dof_frictionloss[6:] = self._drag + self._gears * abs(torque)
            mujoco.mj_step(model, data)
            self._imu.append(data.sensordata + self._bias)
        fast = exact + normal(exact.shape) * [*np.repeat(_NOISE, 12), *[0.01] * 3, *[0.1] * 3]
        mean, turned = fast.mean(0), data.xmat[1].reshape(3, 3)
        pose = np.array([*data.qpos[:2], math.atan2(turned[1, 0], turned[0, 0])])
        self.speed += ([*(data.qvel[:3] @ turned)[:2], data.qvel[5]] - self.speed) / 20
        return {
            "true": pose,
            "odometry": pose + normal(3) * 0.001,
            "joints": mean[:36].reshape(3, 12),
            "gyro": mean[36:39],
            "accelerometer": mean[39:],
            "fast": fast,
        }

    def _gait(self):
        """Diagonal feet step together, and the robot stands once it is told to."""
        self._pace += (self._told[0] - self._pace).clip(-0.02, 0.02)
        moving = self._pace.any()
        self._stepping += np.clip(moving - self._stepping, -0.04, 0.08)
        self._trim += TICK * (1.5 * (self._pace - self.speed) if moving else -5 * self._trim)
        self._trim = self._trim.clip([-0.2, -0.2, -0.8], [0.2, 0.2, 0.8])
        self._phase += TICK / _STRIDE
        phases = (self._phase + _PHASES) % 1
        swings = ((phases - 0.6) / 0.4).clip(0)
        ahead = np.where(phases < 0.6, 0.5 - phases / 0.6, -0.5 * np.cos(np.pi * swings))
        *straight, turn = self._stepping * (self._pace + self._trim)
        strides = 0.6 * _STRIDE * (straight + turn * _FEET[:, ::-1] * [-1, 1])
        lifts = self._stepping * _LIFT * np.sin(np.pi * swings) ** 2
        return _angles(ahead[:, None] * strides, _HEIGHT - lifts)


def _angles(shifts, drops):
    x, y = shifts[:, 0] - 0.01, shifts[:, 1] + _SPLAY * np.array(LEFT)
    down = np.sqrt(y**2 + drops**2 - _SPLAY**2)
    hips = np.arctan2(y, drops) - np.arctan2(_SPLAY * np.array(LEFT), down)
    bends = np.arccos(np.hypot(x, down) / (2 * _LINK))
    return np.column_stack([hips, bends - np.arctan2(x, down), -2 * bends]).ravel()
