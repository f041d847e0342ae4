"""Finds how robots of one model differ, and how far a further one may be from their mean."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import stdtrit

from afd_ros.calibration.fitting import robust_gains

FEWEST_SIBLINGS = 3
COVERAGE = 0.995  # of further robots, for each gain, if those are normally distributed


class Differences(NamedTuple):
    """Holds each robot's gains less the common ones, and the `reach` of a further robot's."""

    offsets: dict[int, Float[np.ndarray, " terms"]]
    reach: Float[np.ndarray, " terms"]


def differences_of(
    terms: Float[np.ndarray, "terms windows"],
    misses: Float[np.ndarray, " windows"],
    weights: Float[np.ndarray, " windows"],
    robots: Int[np.ndarray, " windows"],
) -> Differences:
    """Fits each robot's own gains to what the common ones miss.

    The reach is Student's prediction interval, which is wide while the robots are few. The common
    gains favour whoever drove most, so it also holds their distance from the robots' mean.
    """
    if len(numbers := np.unique(robots).tolist()) == 1:
        return Differences({numbers[0]: np.zeros(len(terms))}, np.zeros(len(terms)))
    offsets = np.array([robust_gains(terms, misses, weights * (robots == k)) for k in numbers])
    count = len(numbers)
    factor = stdtrit(count - 1, (1 + COVERAGE) / 2) * math.sqrt(1 + 1 / count)
    reach = abs(offsets.mean(0)) + factor * offsets.std(0, ddof=1)
    return Differences(dict(zip(numbers, offsets, strict=True)), reach)
