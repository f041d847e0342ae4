"""Works out with MuJoCo what it takes to move a Go2's thighs and calves, in the body's frame.

The lengths, masses and inertias are those of Unitree's go2_description, as MuJoCo Menagerie has
them (BSD-3-Clause). The trunk and the hips weigh nothing here, since a calibration fits them.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.problem.errors import InputError
from afd_ros.problem.legs import FRONT, LEFT, LINK

FOOT_RADIUS = 0.022
_HIP, _THIGH, _FOOT = (0.1934, 0.0465, 0.0), (0.0, 0.0955, 0.0), (-0.002, 0.0, -LINK)
# Of a left thigh and calf: the mass, its centre, and the inertia's xx, yy, zz, xy, xz and yz
_LINKS = (
    (1.152, (-0.00374, -0.0223, -0.0327), (5.84e-3, 5.8e-3, 1.03e-3, 8.72e-5, -2.89e-4, 8.08e-4)),
    (0.241, (0.0063, -0.00062, -0.1414), (1.46e-3, 1.49e-3, 5.4e-5, 0.0, 1.8e-5, 0.0)),
)
_NEXT_TO_NOTHING = 1e-9  # MuJoCo refuses a body that moves and has no mass


class Legs(NamedTuple):
    """Holds the legs at each instant.

    `efforts` move the thighs, and then the calves, against gravity and their own inertia. They are
    a force and a moment on the trunk, and the twelve joints' torques. `inertia` is how those of
    all links together change with the trunk's acceleration.
    """

    axes: Float[np.ndarray, "time legs joints 3"]
    anchors: Float[np.ndarray, "time legs joints 3"]
    feet: Float[np.ndarray, "time legs 3"]
    efforts: Float[np.ndarray, "time links 18"]
    inertia: Float[np.ndarray, "time 18 6"]


def engine() -> Any:
    try:
        import mujoco
    except ImportError:
        raise InputError("MuJoCo is missing. Run `pip install mujoco==3.3.7`.") from None
    return mujoco


def legs_of(
    angles: Float[np.ndarray, "time 12"],
    speeds: Float[np.ndarray, "time 18"],
    accelerations: Float[np.ndarray, "time 18"],
    factors: Float[np.ndarray, " links"],
) -> Legs:
    """The trunk's six come first. Its acceleration is an accelerometer's, which holds gravity.

    `factors` are on the links' masses, for the `inertia` alone.
    """
    mujoco, model, count = engine(), _model(), len(angles)
    data = mujoco.MjData(model)
    axes, anchors = np.empty((2, count, 12, 3))
    feet, efforts = np.empty((count, 4, 3)), np.empty((count, 2, 18))
    q, dq, ddq, masses = data.qpos[7:], data.qvel, data.qacc, np.empty((count, 18, 18))
    # Bodies are the world, the trunk, and then each leg's hip, thigh and calf.
    inertias, heavier = data.cinert, np.array([1, 1, *[1, *factors] * 4])[:, None]
    own_axes, own_anchors, own_feet = data.xaxis[1:], data.xanchor[1:], data.site_xpos
    for k in range(count):
        q[:], dq[:], ddq[:] = angles[k], speeds[k], accelerations[k]
        mujoco.mj_kinematics(model, data)
        mujoco.mj_comPos(model, data)
        mujoco.mj_comVel(model, data)
        mujoco.mj_rne(model, data, 1, efforts[k, 0])
        inertias *= heavier
        mujoco.mj_makeM(model, data)
        mujoco.mj_fullM(model, masses[k], data.qM)
        inertias[3::3] = 0
        mujoco.mj_rne(model, data, 1, efforts[k, 1])
        axes[k], anchors[k], feet[k] = own_axes, own_anchors, own_feet
    efforts[:, 1] /= factors[1]
    efforts[:, 0] -= efforts[:, 1]
    by_leg = axes.reshape(-1, 4, 3, 3), anchors.reshape(-1, 4, 3, 3)
    return Legs(*by_leg, feet, efforts, masses[:, :, :6])


@cache
def _model() -> Any:
    mujoco = engine()
    spec = mujoco.MjSpec()
    spec.option.gravity = np.zeros(3)
    spec.compiler.boundmass = spec.compiler.boundinertia = _NEXT_TO_NOTHING
    (trunk := spec.worldbody.add_body()).add_freejoint()
    for front, left in zip(FRONT, LEFT, strict=True):
        mirror = np.array([1, left, 1])
        (body := trunk.add_body(pos=mirror * [front, 1, 1] * _HIP)).add_joint(axis=[1, 0, 0])
        for place, (mass, centre, inertia) in zip((_THIGH, (0, 0, -LINK)), _LINKS, strict=True):
            body = body.add_body(pos=mirror * place, mass=mass, ipos=mirror * centre)
            body.fullinertia = np.array([1, 1, 1, left, 1, left]) * inertia
            body.explicitinertial = True
            body.add_joint(axis=[0, 1, 0])
        body.add_site(pos=_FOOT)
    return spec.compile()
