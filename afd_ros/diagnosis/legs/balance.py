"""Writes a walking Go2's balance of torques as equations that are linear in its parameters.

A joint delivers its strength times its motor's torque, less friction. What the leg's own weight and
inertia leave of that pushes on the floor. Those pushes must move the trunk as the IMU says it
moves, a swinging foot has none, and four feet that are down lie in one plane.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from afd_ros.diagnosis.legs.dynamics import FOOT_RADIUS, Legs, legs_of
from afd_ros.hardware.low_state import (
    ACCELEROMETER,
    ANGLES,
    GYRO,
    SPEEDS,
    TIME,
    TORQUES,
    Rows,
    usable,
    verticals,
)
from afd_ros.problem.legs import FITTED

_ENDS = [0, *itertools.accumulate(FITTED.values())]
STRENGTH, FRICTION, OFFSET, TRUNK, DAMPING, ROTORS, LINKS, IMU, BIAS, LAGS, FEET = (
    slice(*ends) for ends in itertools.pairwise(_ENDS)
)
ONE, COUNT = _ENDS[-1], _ENDS[-1] + 1  # the last parameter is the constant 1
_LAGGING = ACCELEROMETER, GYRO, TORQUES
_MISREAD = np.r_[IMU, LAGS.start : LAGS.stop - 1, BIAS]
Parameters = Float[np.ndarray, " parameters"]
# Each equation's kind: the trunk's forces and moments, a swinging leg's joints, and the plane
KINDS = np.array([*range(6), *[6, 7, 8] * 4, 9])

_STEP, _GAP = 0.01, 0.035  # seconds between the samples that are used, and that break a stretch
_SHORTEST, _LONGEST = 1.0, 20.0  # seconds of a stretch
_SMOOTHED, _STRIDE = 9, 3  # samples that an equation averages, and from one to the next
_KERNEL = (_HANN := np.hanning(_SMOOTHED + 2)[1:-1]) / _HANN.sum()  # a box would pass footfalls
_EDGES = slice(30, -_SMOOTHED, _STRIDE)  # the first samples have no good vertical
SPACING = _STEP * _STRIDE
OVERLAP = 1 / float(_KERNEL @ _KERNEL) / _STRIDE  # equations in a row that count as one
_CREEPING = 0.1  # rad/s, below which dry friction has no sure sign
_WALKING, _GAIT = 0.3, 50  # the joints' root mean square speed in rad/s, over so many samples
_RAISED, _UNLOADED, _LOADED = 0.02, 12.0, 15.0  # m and N
_GRAVITY = 8.8, 10.8  # m/s², that a sound accelerometer reads on average


class Equations(NamedTuple):
    """Each of the `terms`, times the true parameters, is near 0 wherever it `holds`."""

    terms: Float[np.ndarray, "time equations parameters"]
    holds: Bool[np.ndarray, "time equations"]


def parameters_of(fitted: Mapping[str, Sequence[float]]) -> Parameters:
    return np.concatenate([*(fitted[key] for key in FITTED), [1.0]])


def walking(batches: Iterable[Rows], about: Parameters) -> Iterator[Equations]:
    """Yields the equations of each stretch, for the instants at which the robot walked.

    At rest, friction can be anything up to its limit. The parameters `about` give the feet's
    forces roughly, to tell which feet are down and how an offset acts.
    """
    for rows in _stretches(batches):
        speeds = _moving_mean(np.square(rows[:, SPEEDS]).mean(1), _GAIT)[_EDGES]
        gravity = np.linalg.norm(rows[:, ACCELEROMETER].mean(0))
        if (walks := speeds > _WALKING**2).any() and _GRAVITY[0] < gravity < _GRAVITY[1]:
            terms, holds = _equations(rows, about)
            kept = walks & np.isfinite(terms[_EDGES]).all((1, 2))
            yield Equations(terms[_EDGES][kept], holds[_EDGES][kept])


def _stretches(batches: Iterable[Rows]) -> Iterator[Rows]:
    """Yields evenly spaced rows, a stretch at a time, so that a long recording takes no memory."""
    waiting: list[Rows] = []
    for batch in itertools.chain((each for each in batches if len(each)), [None]):
        waiting += [] if batch is None else [batch]
        if waiting and (batch is None or abs(batch[-1, TIME] - waiting[0][0, TIME]) > _LONGEST):
            rows, waiting = usable(np.vstack(waiting)), []
            for part in np.split(rows, 1 + np.flatnonzero(abs(np.diff(rows[:, TIME])) > _GAP)):
                if len(part) and part[-1, TIME] - part[0, TIME] >= _SHORTEST:
                    even = _evenly(part)
                    yield from np.array_split(even, max(1, round(len(even) * _STEP / _LONGEST)))


def _evenly(rows: Rows) -> Rows:
    times = np.maximum.accumulate(rows[:, TIME])
    width = max(1, round(_STEP * len(rows) / np.ptp(times)))
    grid, means = np.arange(times[0], times[-1], _STEP), _moving_mean(rows, width)
    return np.column_stack([grid, *(np.interp(grid, times, each) for each in means.T[1:])])


def _equations(rows: Rows, about: Parameters) -> Equations:
    now, rates = _in_step(rows, about[LAGS])
    misread = _imu_errors(now, rates)
    now[:, ACCELEROMETER] += misread[:, :3, :3] @ about[IMU]
    speeds = np.hstack([0 * now[:, GYRO], now[:, GYRO], now[:, SPEEDS]])
    accelerations = np.hstack([now[:, ACCELEROMETER], rates[:, GYRO], rates[:, SPEEDS]])
    legs = legs_of(now[:, ANGLES], speeds, accelerations, about[LINKS].clip(0.1))
    up = verticals(now)[:, None]
    soles = legs.feet - FOOT_RADIUS * up
    # By time, leg and joint: how the sole moves as that joint turns. Only a straight knee, which a
    # Go2 cannot reach, has no inverse.
    levers = np.cross(legs.axes, soles[:, :, None] - legs.anchors)
    to_force = np.linalg.inv(levers + 1e-9 * np.eye(3))

    joints, trunk = _joint_terms(now, rates, legs), _trunk_terms(now, rates, legs)
    joints[:, :, _MISREAD] = legs.inertia[:, 6:] @ misread
    trunk[:, :, _MISREAD] = (legs.inertia[:, :6] + _spatial_inertia(about[TRUNK])) @ misread
    for terms in joints, trunk:  # the readings have been corrected for those already
        terms[:, :, ONE] = -sum(terms[:, :, part] @ about[part] for part in (IMU, LAGS))
    forces = (to_force @ (joints @ about).reshape(-1, 4, 3, 1))[..., 0]
    moments = _foot_moments(now, legs, forces, up)
    joints[:, :, FEET] = -(legs.axes @ moments).reshape(-1, 12, 3)
    # The true angle is the reading less its offset, which moves the sole and so every lever.
    both = np.indices((3, 3))
    changes = np.cross(legs.axes[:, :, both.min(0)], levers[:, :, both.max(0)])
    torques = np.einsum("tljkx,tlx->tljk", changes, forces)  # on joint j, as joint k turns
    joints[:, :, OFFSET] = np.einsum("tljk,lm->tljmk", torques, np.eye(4)).reshape(-1, 12, 12)

    to_trunk = np.concatenate([to_force, _crossing(soles) @ to_force], 2)
    trunk -= to_trunk.swapaxes(1, 2).reshape(-1, 6, 12) @ joints
    trunk[:, 3:, FEET] -= moments.sum(1)
    trunk[:, 3:, OFFSET] += np.cross(levers, forces[:, :, None]).reshape(-1, 12, 3).swapaxes(1, 2)

    # Under a load a foot may drag when it is raised, so both height and force are asked.
    heights, pushes = ((each * up).sum(2) for each in (legs.feet, forces))
    raised = heights - heights.min(1, keepdims=True) > _RAISED
    swinging = _throughout(raised) & (np.linalg.norm(_smoothed(forces), axis=2) < _UNLOADED)
    all_down = _throughout(~raised & (pushes > _LOADED)).all(1, keepdims=True)
    return Equations(
        _smoothed(np.concatenate([trunk, joints, _plane_terms(legs.feet, levers)], 1)),
        np.hstack([np.ones((len(now), 6), bool), swinging.repeat(3, 1), all_down]),
    )


def _in_step(rows: Rows, lags: Float[np.ndarray, "3"]) -> tuple[Rows, Rows]:
    """Returns the readings as if none lagged behind the joints' angles, and their rates."""
    from scipy.interpolate import CubicSpline  # which is large, and only for a Go2

    times, now, rates = rows[:, TIME], rows.copy(), np.zeros_like(rows)
    for columns, lag in zip((SPEEDS, *_LAGGING), (0.0, *lags), strict=True):
        spline, at = CubicSpline(times, rows[:, columns]), (times + lag).clip(*times[[0, -1]])
        now[:, columns], rates[:, columns] = spline(at), spline(at, 1)
    return now, rates


def _joint_terms(now: Rows, rates: Rows, legs: Legs) -> Float[np.ndarray, "time 12 parameters"]:
    """Returns the torque that the floor must put on each joint, to make up for its motor."""
    terms, own = np.zeros((len(now), 12, COUNT)), np.arange(12)
    terms[:, own, STRENGTH.start + own] = -now[:, TORQUES]
    terms[:, own, FRICTION.start + own] = np.tanh(now[:, SPEEDS] / _CREEPING)
    terms[:, own, DAMPING.start + own] = now[:, SPEEDS]
    terms[:, own, ROTORS.start + own % 3] = rates[:, SPEEDS]
    terms[:, :, LINKS] = legs.efforts[:, :, 6:].swapaxes(1, 2)
    terms[:, :, LAGS.stop - 1] = -rates[:, TORQUES]
    return terms


def _trunk_terms(now: Rows, rates: Rows, legs: Legs) -> Float[np.ndarray, "time 6 parameters"]:
    """Returns the force and the moment that the whole robot's motion takes.

    They are linear in the trunk's mass, in that times its centre, and in its inertia, so a load
    only changes those.
    """
    terms, turning = np.zeros((len(now), 6, COUNT)), _crossing(now[:, GYRO])
    accelerations = np.hstack([now[:, ACCELEROMETER], rates[:, GYRO]])
    terms[:, :, LINKS] = legs.efforts[:, :, :6].swapaxes(1, 2)
    for k, unit in enumerate(np.eye(10), TRUNK.start):
        inertia = _spatial_inertia(unit)
        momenta = (now[:, GYRO] @ inertia[3:]).reshape(-1, 2, 3, 1)
        terms[:, :, k] = accelerations @ inertia + (turning[:, None] @ momenta).reshape(-1, 6)
    return terms


def _spatial_inertia(trunk: Float[np.ndarray, "10"]) -> Float[np.ndarray, "6 6"]:
    mass, moment, (xx, yy, zz, xy, xz, yz) = trunk[0], _crossing(trunk[1:4]), trunk[4:]
    rotary = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    return np.block([[mass * np.eye(3), -moment], [moment, rotary]])


def _imu_errors(now: Rows, rates: Rows) -> Float[np.ndarray, "time 6 9"]:
    """Returns what must be added to the IMU's accelerations to give the trunk's own.

    That is for each metre that the IMU is off the centre, each second that its accelerometer and
    its gyro lag, each m/s² of bias, and each rad by which it leans.
    """
    errors, turning = np.zeros((len(now), 6, 9)), _crossing(now[:, GYRO])
    errors[:, :3, :3] = -_crossing(rates[:, GYRO]) - turning @ turning
    errors[:, :3, 3] = rates[:, ACCELEROMETER]
    errors[:, 3:, 4] = np.gradient(rates[:, GYRO], _STEP, axis=0)
    errors[:, :2, 5:7] = -np.eye(2)
    errors[:, :3, 7:] = _crossing(now[:, ACCELEROMETER])[..., :2]
    errors[:, 3:, 7:] = _crossing(rates[:, GYRO])[..., :2]
    return errors


def _foot_moments(
    now: Rows,
    legs: Legs,
    forces: Float[np.ndarray, "time legs 3"],
    up: Float[np.ndarray, "time 1 3"],
) -> Float[np.ndarray, "time legs 3 terms"]:
    """Returns the floor's moment on each foot, for each metre by which the soft foot is flattened,
    and for each metre of its resistance to rolling and to twisting."""
    spins = now[:, None, GYRO] + (legs.axes * now[:, SPEEDS].reshape(-1, 4, 3, 1)).sum(2)
    pushes, twisting = (np.sum(each * up, 2, keepdims=True) for each in (forces, spins))
    rolling, twisting = spins - twisting * up, twisting * up
    against = (
        -pushes.clip(0) * each / np.hypot(np.linalg.norm(each, axis=2, keepdims=True), _CREEPING)
        for each in (rolling, twisting)
    )
    return np.stack([np.cross(up, forces), *against], 3)


def _plane_terms(
    feet: Float[np.ndarray, "time legs 3"], levers: Float[np.ndarray, "time legs joints 3"]
) -> Float[np.ndarray, "time 1 parameters"]:
    """Returns by how many metres the feet miss one plane, if they miss it by turns up and down."""
    normal = np.cross(feet[:, 0] - feet[:, 3], feet[:, 1] - feet[:, 2])
    normal /= np.linalg.norm(normal, axis=1, keepdims=True).clip(1e-9)
    weights = np.empty((len(feet), 4))
    for leg in range(4):  # by the area of the other three, which no tilt of the plane changes
        a, b, c = np.delete(feet, leg, 1).swapaxes(0, 1)
        weights[:, leg] = (-1) ** leg * (np.cross(b - a, c - a) * normal).sum(1)
    along = weights[..., None] * normal[:, None] / abs(weights).mean(1).clip(1e-9)[:, None, None]
    terms = np.zeros((len(feet), 1, COUNT))
    terms[:, 0, ONE] = (along * feet).sum((1, 2))
    terms[:, 0, OFFSET] = -(along[:, :, None] * levers).sum(3).reshape(-1, 12)
    return terms


def _crossing(vectors: Float[np.ndarray, "*batch 3"]) -> Float[np.ndarray, "*batch 3 3"]:
    """Returns the matrices that take each vector's cross product with another."""
    return np.cross(np.eye(3), vectors[..., None, :])


# SciPy's filters are imported late, since only a robot with legs needs them.
def _moving_mean(values: np.ndarray, width: int) -> np.ndarray:
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(values, width, axis=0)


def _smoothed(values: np.ndarray) -> np.ndarray:
    from scipy.ndimage import convolve1d

    return convolve1d(values, _KERNEL, axis=0)


def _throughout(truths: np.ndarray) -> np.ndarray:
    from scipy.ndimage import minimum_filter1d

    return minimum_filter1d(truths, _SMOOTHED - 2, axis=0)
