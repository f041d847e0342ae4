"""Finds a few corners that span the combinations of commands that a recording has shown."""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy.ndimage import uniform_filter1d
from scipy.optimize import nnls

from afd_ros.calibration.drives import GRID, Drive

_SUSTAINED = 0.8  # seconds over which commands are averaged, so that a flick counts for little
_MOST_DIRECTIONS = 3**3  # which is back, rest and forth on each of three axes
_LEAST = 0.02  # m/s or rad/s: an input that never reached this was not exercised


def corners(
    drives: list[Drive], held: Sequence[Sequence[float]] = (), arcs: Sequence[Sequence[float]] = ()
) -> Float[np.ndarray, "corners inputs"]:
    """Returns the furthest command in each of a fan of directions.

    They span the values that were `held` too, by input, and a car's held `arcs`.
    """
    sent = [drive.commands[:, drive.held] for drive in drives]
    shown = np.hstack(
        [uniform_filter1d(own, round(_SUSTAINED / GRID), mode="reflect") for own in sent]
    )
    most = abs(shown).max(1)
    shown = np.unique(np.round(shown.T * (most >= _LEAST), 3), axis=0)
    finest = max(n for n in (1, 2) if (2 * n + 1) ** len(most) <= _MOST_DIRECTIONS)
    steps = range(-finest, finest + 1)
    directions = np.array([d for d in itertools.product(steps, repeat=len(most)) if any(d)])
    scaled = shown / np.maximum(most, _LEAST)
    # Of commands that go equally far, the longest is a corner.
    reach = directions @ scaled.T + 1e-6 * np.linalg.norm(scaled, axis=1)
    found = shown[reach.argmax(1)]
    # A test drives one input at a time, and a diagonal can hide such a command from the fan.
    alone = shown * (np.count_nonzero(shown, axis=1) == 1)[:, None]
    ends = list(alone[[*alone.argmin(0), *alone.argmax(0)]])
    units = np.eye(len(most))
    ends = [
        *ends,
        *(pick(own) * units[k] for k, own in enumerate(held) if own for pick in (min, max)),
        *np.array(arcs),
    ]
    found = np.unique([*found, *(end for end in ends if not _between(found, end))], axis=0)
    return found[found.any(1)]


def _between(corners: Float[np.ndarray, "corners inputs"], command: np.ndarray) -> bool:
    mixing = np.vstack([np.pad(corners.T, ((0, 0), (0, 1))), np.ones(len(corners) + 1)])
    return bool(nnls(mixing, np.append(command, 1.0))[1] < 1e-7)
