"""Solves the balance of torques by least squares, and compares the result with a calibration."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.diagnosis.legs import balance
from afd_ros.diagnosis.legs.balance import COUNT, FRICTION, KINDS, OFFSET, STRENGTH, Parameters

MASS = balance.TRUNK.start
COMPARED = MASS + 1  # the strengths, frictions and offsets, and then the trunk's mass
_BLOCK = 2.0  # seconds of walking that are weighted alike
_RIDGE = 1e-3  # bounds what the walking never showed, at about 30 units


class Block(NamedTuple):
    """Holds a few strides' equations, each over its kind's noise, as the sums of their products."""

    products: Float[np.ndarray, "parameters parameters"]
    equations: int
    seconds: float


class Change(NamedTuple):
    """Holds how far the first `COMPARED` parameters are from the calibration's.

    A strength's is a share. `covariance` is what the residuals alone imply.
    """

    values: Float[np.ndarray, " compared"]
    covariance: Float[np.ndarray, "compared compared"]
    seconds: float


def blocks_of(stretches: Iterable[balance.Equations], noise: Sequence[float]) -> Iterator[Block]:
    for terms, holds in stretches:
        count = max(1, round(len(terms) * balance.SPACING / _BLOCK))
        for part in np.array_split(np.arange(len(terms)), count):
            if len(rows := (terms[part] / np.take(noise, KINDS)[:, None])[holds[part]]):
                yield Block(rows.T @ rows, len(rows), len(part) * balance.SPACING)


def solved(
    blocks: Sequence[Block], start: Parameters, free: Float[np.ndarray, "parameters free"]
) -> tuple[Float[np.ndarray, " free"], Float[np.ndarray, "free free"]]:
    """Returns the best step from `start` along the `free` directions, and its covariance.

    A block that fits worse than the noise allows, as in a stumble, counts for that much less.
    """
    products = np.array([block.products for block in blocks])
    equations, weights = np.array([block.equations for block in blocks]), np.ones(len(blocks))
    for _ in range(4):
        total = np.tensordot(weights, products, 1) / balance.OVERLAP
        covariance = np.linalg.inv(free.T @ total @ free + _RIDGE * np.eye(free.shape[1]))
        step = -covariance @ free.T @ total @ start
        best = start + free @ step
        weights = 1 / np.maximum(1, products @ best @ best / equations)
    return step, covariance


def directions(start: Parameters, *parts: slice) -> Float[np.ndarray, "parameters free"]:
    """Returns the ways to change those parts, and the strengths while their mean share stays.

    Without that, least squares would shrink every torque and mass alike, to be rid of the noise.
    """
    shares = np.eye(COUNT)[:, STRENGTH] * start[STRENGTH]
    others = (np.eye(COUNT)[:, part] for part in parts)
    return np.hstack([shares[:, :-1] - shares[:, -1:], *others])


def change_from(healthy: Parameters, blocks: Sequence[Block]) -> Change:
    """Estimates the robot afresh.

    Its legs weigh what they did. So if they seem heavier, every motor is that much weaker.
    """
    damping, inertia = np.zeros((2, COUNT))
    damping[balance.DAMPING] = healthy[balance.DAMPING]
    for part in balance.LINKS, balance.ROTORS:
        inertia[part] = healthy[part]
    each = directions(
        healthy, FRICTION, OFFSET, balance.TRUNK, balance.LAGS, balance.FEET, balance.BIAS
    )
    step, covariance = solved(blocks, healthy, free := np.column_stack([each, damping, inertia]))
    scale = max(1 + step[-1], 0.1)
    # Offsets are angles, and all else is a torque or a mass.
    scaled = np.ones(COMPARED, bool)
    scaled[OFFSET] = False
    factors, units = np.where(scaled, 1 / scale, 1.0), np.ones(COMPARED)
    units[STRENGTH] = healthy[STRENGTH]
    values = (healthy + free @ step)[:COMPARED] * factors
    slopes = free[:COMPARED] * factors[:, None]
    slopes[:, -1] -= scaled * values / scale
    slopes /= units[:, None]
    seconds = sum(block.seconds for block in blocks)
    return Change((values - healthy[:COMPARED]) / units, slopes @ covariance @ slopes.T, seconds)
