"""Simulates the rover's body in MuJoCo: a deck on two driven wheels, with a ball caster behind."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from afd_ros.problem.errors import InputError
from afd_ros.problem.geometry import Pose
from afd_ros.simulation.rover_faults import SIDES, per_wheel
from afd_ros.simulation.rover_firmware import CYCLE, FREE_SPEED, WHEEL_RADIUS, Wheels

MASS = 3.2  # kg, without the wheels
_STALL_TORQUE = 1.1  # N m at the wheel
_SUBSTEPS = 2
_SETTLING = 0.4  # s

_WHEEL = """
<body name="{side}" pos="0 {offset} 0">
  <joint name="{side}" axis="0 1 0" armature="0.002" frictionloss="0.03"/>
  <geom type="ellipsoid" size="{radius} 0.012 {radius}" mass="0.11" priority="1" {tyre}/>
</body>"""
_FIRM = 'friction="{grip}" solref="0.008 1"'
_FLAT = 'friction="{grip} 0.004 0.002" solref="0.025 1" condim="6"'
# A DC motor: its torque falls in a straight line from stall to the free speed.
_MOTOR = '<general joint="{side}" gainprm="{stall}" biastype="affine" biasprm="0 0 {droop}"/>'
_WORLD = """
<mujoco>
  <option timestep="{step}" integrator="implicitfast" cone="elliptic" impratio="5"/>
  <default><geom contype="1" conaffinity="0"/></default>
  <worldbody>
    <geom type="plane" size="0 0 1" conaffinity="1"/>
    <body name="deck">
      <freejoint/>
      <geom type="box" size="0.1 0.08 0.02" pos="-0.035 0 0.02" mass="{mass}" contype="0"/>
      <geom type="sphere" size="0.015" pos="-0.14 0 {caster}" mass="0.03" priority="1" condim="1"/>
      {wheels}
    </body>
  </worldbody>
  <actuator>{motors}</actuator>
</mujoco>"""


class Body:
    """Simulates the rover's mechanics. It is set down at `pose`, and has come to rest."""

    def __init__(
        self, pose: Pose, faults: Mapping[str, float], track: float, grip: float, load: float
    ) -> None:
        self._mujoco = mujoco = _import_mujoco()
        flat = per_wheel(faults, "flat_tyre")
        radii = WHEEL_RADIUS * np.multiply(flat, per_wheel(faults, "wrong_radius"))
        half = track * faults.get("wrong_track", 1.0) / 2
        stalls = _STALL_TORQUE * np.array(per_wheel(faults, "dead_motor"))
        tyres = [(_FLAT if share < 1 else _FIRM).format(grip=grip) for share in flat]
        wheels = zip(SIDES, (half, -half), radii, tyres, strict=True)
        world = _WORLD.format(
            step=CYCLE / _SUBSTEPS,
            mass=MASS * (1 + load),
            caster=0.015 - WHEEL_RADIUS,
            wheels="".join(
                _WHEEL.format(side=s, offset=o, radius=r, tyre=t) for s, o, r, t in wheels
            ),
            motors="".join(
                _MOTOR.format(side=side, stall=stall, droop=-stall / FREE_SPEED)
                for side, stall in zip(SIDES, stalls, strict=True)
            ),
        )
        self._model = mujoco.MjModel.from_xml_string(world)
        self._data = mujoco.MjData(self._model)
        self._place, self._drive = self._data.qpos, self._data.ctrl
        roll = math.atan2(radii[0] - radii[1], 2 * half)
        self._place[:3] = pose.x, pose.y, radii.mean()
        mujoco.mju_euler2Quat(self._place[3:7], np.array([pose.yaw, 0.0, roll]), "zyx")
        mujoco.mj_step(self._model, self._data, round(_SETTLING / self._model.opt.timestep))

    def drive(self, voltages: Wheels) -> Wheels:
        """Holds these shares of a full battery for one cycle. Gives the angles that were turned."""
        place = self._place
        left, right = place.item(7), place.item(8)
        self._drive[0], self._drive[1] = voltages
        self._mujoco.mj_step(self._model, self._data, _SUBSTEPS)
        return place.item(7) - left, place.item(8) - right

    @property
    def pose(self) -> Pose:
        """Returns the pose of the point midway between the wheels."""
        x, y, _, w, i, j, k = self._place[:7].tolist()
        return Pose(x, y, math.atan2(2 * (i * j + w * k), w * w + i * i - j * j - k * k))

    @property
    def turn_rate(self) -> float:
        """Returns the rate of turn about the deck's own vertical, which a flat tyre tilts."""
        return float(self._data.qvel[5])


def _import_mujoco() -> Any:
    try:
        import mujoco
    except ImportError:
        raise InputError(
            "the rover needs MuJoCo, which is not installed. Run `pip install mujoco==3.3.7`, or "
            "install afd_ros with its extra, `physics`."
        ) from None
    return mujoco
