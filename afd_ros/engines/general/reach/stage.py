"""Records what a filter with zonotopes has shown between checkpoints.

The batch is the first axis.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.engines.general.reach.box import ROUNDING
from afd_ros.engines.general.reach.transition import Transition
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
    """Holds the linear model from one checkpoint to the next.

    `motion` and `held_generators` give the unknowns from those at the checkpoint before.

    If the stage ends in a measurement, `reading` gives the `outputs` from the unknowns, noise
    included. `measured` then has each angle on the only turn possible, and NaN where none is known.
    """

    event: int
    motion: Affine
    held_generators: Matrices
    known: Bounds
    swept: Bounds
    reading: Affine | None
    outputs: Zonotope | None
    measured: Vectors | None


def residual(
    outputs: Zonotope, measured: Float[np.ndarray, " outputs"], wraps: tuple[bool, ...]
) -> Zonotope:
    """Returns the outputs less their measurement.

    It is 0 in each row whose error is finite. An angle's is 0 only up to whole turns, unless its
    range is too narrow for any other turn.
    """
    excess = outputs.centre - measured
    error = outputs.error + 4 * ROUNDING * (np.abs(excess) + np.array(wraps) * np.pi)
    usable = np.isfinite(error) & ~(wraps & (outputs.spread + error >= np.pi))
    excess = np.where(usable, np.where(wraps, wrapped(excess), excess), 0.0)
    return Zonotope(excess, outputs.generators, np.where(usable, error, np.inf))


def motion_of(transition: Transition, known: Bounds) -> tuple[Affine, Matrices]:
    """Returns the transition, with rows for the parameters, which stay.

    A state whose error is far larger than its box starts afresh from that box.
    """
    origin, centre, matrix, held_generators, error = (
        np.moveaxis(part, -1, 0) for part in transition
    )
    (batch_size, n, unknowns), (middle, radius) = (
        matrix.shape,
        centred(known[..., : matrix.shape[1]]),
    )
    useful = (error < 1e3 * radius + 1e-9) & (error < 1e50)
    staying = np.broadcast_to(np.eye(unknowns)[n:], (batch_size, unknowns - n, unknowns))
    motion = Affine(
        origin,
        np.concatenate([np.where(useful, centre, middle), origin[:, n:]], 1),
        np.concatenate([np.where(useful[..., None], matrix, 0.0), staying], 1),
        np.concatenate([np.where(useful, error, radius), np.zeros((batch_size, unknowns - n))], 1),
    )
    none = np.zeros((batch_size, unknowns - n, held_generators.shape[2]))
    return motion, np.concatenate([np.where(useful[..., None], held_generators, 0.0), none], 1)
