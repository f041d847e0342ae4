"""What a linked follower has shown from one checkpoint to the next. Lanes are on the first axis."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.engines.general.reach.box import ROUNDING
from afd_ros.engines.general.reach.transition import Link
from afd_ros.engines.general.reach.zonotope import (
    Affine,
    Bounds,
    Matrices,
    Vectors,
    Zonotope,
    centred,
)
from afd_ros.problem.expression import wrapped


class Stage(NamedTuple):
    """`motion` and `pushes` give the unknowns from those at the checkpoint before.

    If the stage ends in a measurement, `reading` gives the `outputs` from the unknowns, noise
    included. `measured` then has each angle on the only turn possible, and NaN where none is known.
    """

    event: int
    motion: Affine
    pushes: Matrices
    known: Bounds
    swept: Bounds
    reading: Affine | None
    outputs: Zonotope | None
    measured: Vectors | None


def surprise(
    outputs: Zonotope, measured: Float[np.ndarray, " outputs"], wraps: tuple[bool, ...]
) -> Zonotope:
    """The outputs less their measurement. It is 0 in each row whose error is finite. An angle's is
    0 only up to whole turns, unless its range is too narrow for any other turn."""
    excess = outputs.centre - measured
    error = outputs.error + 4 * ROUNDING * (np.abs(excess) + np.array(wraps) * np.pi)
    usable = np.isfinite(error) & ~(wraps & (outputs.spread + error >= np.pi))
    excess = np.where(usable, np.where(wraps, wrapped(excess), excess), 0.0)
    return Zonotope(excess, outputs.generators, np.where(usable, error, np.inf))


def motion_of(link: Link, known: Bounds) -> tuple[Affine, Matrices]:
    """The link, with rows for the parameters, which stay. A state whose error is far larger than
    its box starts afresh from that box."""
    origin, centre, matrix, pushes, error = (np.moveaxis(part, -1, 0) for part in link)
    (lanes, n, unknowns), (middle, radius) = matrix.shape, centred(known[..., : matrix.shape[1]])
    useful = (error < 1e3 * radius + 1e-9) & (error < 1e50)
    staying = np.broadcast_to(np.eye(unknowns)[n:], (lanes, unknowns - n, unknowns))
    motion = Affine(
        origin,
        np.concatenate([np.where(useful, centre, middle), origin[:, n:]], 1),
        np.concatenate([np.where(useful[..., None], matrix, 0.0), staying], 1),
        np.concatenate([np.where(useful, error, radius), np.zeros((lanes, unknowns - n))], 1),
    )
    none = np.zeros((lanes, unknowns - n, pushes.shape[2]))
    return motion, np.concatenate([np.where(useful[..., None], pushes, 0.0), none], 1)
