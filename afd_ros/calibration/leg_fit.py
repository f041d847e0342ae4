"""Fits a healthy Go2's balance of torques, and writes it as the `legs` section of its file."""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.rendering import decimal
from afd_ros.diagnosis.legs import balance
from afd_ros.diagnosis.legs.balance import KINDS, Equations, Parameters, parameters_of, walking
from afd_ros.diagnosis.legs.estimation import (
    MASS,
    Block,
    blocks_of,
    change_from,
    directions,
    solved,
)
from afd_ros.hardware.low_state import Rows
from afd_ros.problem.errors import InputError
from afd_ros.problem.legs import FITTED, Allowance, LegCalibration

# No recording of one day shows these. docs/legs.md has their origin.
ALLOWANCE = Allowance(
    strength=0.03, all_strengths=0.1, friction=0.25, all_frictions=0.5, offset=0.005
)
_SHORTEST, _PART, _FEWEST_PARTS = 40.0, 20.0, 4  # seconds of walking in all, and in a part
_ROUGH_FITS, _MOST_STRETCHES = 3, 4  # that come first, and the stretches of walking that they use
# Where the fit begins: a Go2 as its maker describes it, and the friction of one real robot
_FIRST_GUESS = {key: [0.0] * count for key, count in FITTED.items()} | {
    "strength": [1.0] * 12,
    "friction": [0.25, 0.25, 0.8] * 4,
    "trunk": [9.6, *[0.0] * 9],
    "links": [1.0, 1.0],
}
_FIRST_NOISE: tuple[float, ...] = 3, 3, 3, 0.5, 0.5, 0.5, 0.3, 0.3, 0.3, 0.003
_PLAUSIBLE = {"strength": (0.5, 1.5), "links": (0.2, 5.0), "offset": (-0.3, 0.3)}
_NOTES = {
    "strength": "the share of tau_est that each joint delivers, in the SDK's order",
    "friction": "N m",
    "offset": "rad",
    "trunk": "its mass in kg, that times its centre, and its inertia",
    "damping": "N m s",
    "rotors": "kg m², at a hip, a thigh and a calf",
    "links": "a thigh's and a calf's mass, over the maker's",
    "imu": "metres from the middle of the hips",
    "bias": "the accelerometer's x and y in m/s², and the IMU's roll and pitch in rad",
    "lags": "seconds, of the accelerometer, the gyro and the torques",
    "feet": "metres: how far they flatten, and their resistance to rolling and to twisting",
    "noise": "of the trunk's forces and moments, a swinging leg's torques, and the feet's plane",
    "scatter": "of the estimates of strength, friction and offset, over what the noise implies",
}


def legs_section(batches: Sequence[Rows], margin: float) -> tuple[list[str], str]:
    """Returns sentences for the owner, and the text of the section if there can be one."""
    lacking = "the robot gave no low-level data"
    if isinstance(legs := fit_legs(batches, margin) if any(map(len, batches)) else lacking, str):
        return [f"Note: tests will not judge the joints, since {legs}."], ""
    mass = legs.fitted["trunk"][0]
    remark = (
        f"Its joints were fitted to {legs.seconds:.0f} s of walking, with a trunk of {mass:.1f} "
        "kg. A test names a joint that is weak, stiff or offset, and weighs a load."
    )
    return [remark], "\n".join([*_section_lines(legs), ""])


def fit_legs(batches: Sequence[Rows], margin: float) -> LegCalibration | str:
    """Returns the calibration, or a clause that says why there is none."""
    healthy, noise = parameters_of(_FIRST_GUESS), _FIRST_NOISE
    for _ in range(_ROUGH_FITS):
        try:
            first = [*itertools.islice(walking(batches, healthy), _MOST_STRETCHES)]
        except InputError as error:
            return str(error).rstrip(".")
        for _ in range(2 * any(len(each.terms) for each in first)):
            healthy = _fitted([*blocks_of(first, noise)], healthy)
            noise = tuple(_residuals(first, healthy))
    blocks = [*blocks_of(walking(batches, healthy), noise)]
    if (seconds := sum(block.seconds for block in blocks)) < _SHORTEST:
        return (
            f"the low-level data has {seconds:.0f} s of walking, and a fit needs {_SHORTEST:g} s, "
            "read at 50 Hz or more, with an accelerometer in m/s²"
        )
    healthy = _fitted(blocks, healthy)
    blocks = [*blocks_of(walking(batches, healthy), noise)]  # as a test will see them
    healthy = _fitted(blocks, healthy)
    parts = np.split(healthy, np.cumsum([*FITTED.values()]))
    fitted = {key: tuple(part.tolist()) for key, part in zip(FITTED, parts, strict=False)}
    plausible = all(a < each < b for key, (a, b) in _PLAUSIBLE.items() for each in fitted[key])
    if not (plausible and healthy[MASS] > 0):
        return "its torques do not balance as a healthy Go2's do. Check the motors' order and signs"
    scatter = margin * _scatter(blocks, healthy, max(_FEWEST_PARTS, round(seconds / _PART)))
    return LegCalibration(fitted, noise, tuple(scatter), seconds, ALLOWANCE)


def _fitted(blocks: Sequence[Block], start: Parameters) -> Parameters:
    free = directions(start, slice(balance.FRICTION.start, balance.ONE))
    return start + free @ solved(blocks, start, free)[0]


def _residuals(stretches: Sequence[Equations], fitted: Parameters) -> Float[np.ndarray, " kinds"]:
    squares = sum((np.square(terms @ fitted) * holds).sum(0) for terms, holds in stretches)
    counts = np.bincount(KINDS, sum(holds.sum(0) for _, holds in stretches))
    # A gait may hardly ever have four feet down, so a first guess counts for a second's worth.
    guesses = 1 / balance.SPACING
    total = np.bincount(KINDS, squares) + guesses * np.square(_FIRST_NOISE)
    return np.sqrt(total / (counts + guesses))


def _scatter(blocks: Sequence[Block], healthy: Parameters, count: int) -> Float[np.ndarray, "3"]:
    """Judges each of `count` parts of the walking as if it were a test.

    The balance's errors follow the gait and so are not independent, and least squares takes them to
    be. This returns by how much that flatters the size of a single fault, for each kind.
    """
    scores = []
    for part in np.array_split(np.arange(len(blocks)), count):
        values, covariance, _ = change_from(healthy, [blocks[k] for k in part])
        weights = np.linalg.inv(covariance[:MASS, :MASS])
        scores.append(weights @ values[:MASS] / np.sqrt(weights.diagonal()))
    # Each part pulled the fit towards itself.
    squares = np.square(scores).sum(0).reshape(3, -1).mean(1) / (count - 1)
    return np.sqrt(squares).clip(min=1.0)


def _section_lines(legs: LegCalibration) -> list[str]:
    rows = {**legs.fitted, "noise": legs.noise, "scatter": legs.scatter}
    allowance = ", ".join(f"{key}: {decimal(v)}" for key, v in legs.allowance._asdict().items())
    lines = [
        "legs:  # a healthy robot's balance of torques",
        "  # How far another day may differ. Widen these if a healthy robot is accused.",
        f"  allowance: {{{allowance}}}",
        f"  seconds: {legs.seconds:.0f}  # of walking",
    ]
    for key, values in rows.items():
        numbers = ", ".join(decimal(round(value, 6), 5) for value in values)
        lines += [f"  # {_NOTES[key]}", f"  {key}: [{numbers}]"]
    return lines
