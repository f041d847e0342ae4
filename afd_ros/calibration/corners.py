"""The combinations of commands that a recording has shown, as a few corners."""

import itertools

import numpy as np
from jaxtyping import Float
from scipy.ndimage import uniform_filter1d

from afd_ros.calibration.drives import GRID, Drive

_SUSTAINED = 0.8  # seconds over which commands are averaged, so that a flick counts for little
_LEAST = 0.02  # m/s or rad/s: an input that never reached this was not exercised


def corners(drives: list[Drive]) -> Float[np.ndarray, "corners inputs"]:
    """The furthest command in each of a fan of directions."""
    held = [drive.commands[:, drive.held] for drive in drives]
    shown = np.hstack(
        [uniform_filter1d(own, round(_SUSTAINED / GRID), mode="nearest") for own in held]
    )
    most = abs(shown).max(1)
    shown = np.unique(np.round(shown.T * (most >= _LEAST), 3), axis=0)
    steps = (-2, -1, 0, 1, 2) if len(most) == 2 else (-1, 0, 1)
    directions = np.array([d for d in itertools.product(steps, repeat=len(most)) if any(d)])
    scaled = shown / np.maximum(most, _LEAST)
    # Of commands that go equally far, the longest is a corner.
    reach = directions @ scaled.T + 1e-6 * np.linalg.norm(scaled, axis=1)
    found = np.unique(shown[reach.argmax(1)], axis=0)
    return found[found.any(1)]
