"""Fits one witness's distances to another's, and says how sure each factor is."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.fitting import robust_gains
from afd_ros.inspection.travel import OVERLAP, Changes, Travel
from afd_ros.inspection.verdict import Estimate

DRAWS = 10_000
Draws = Float[np.ndarray, " draws"]  # the first is the best fit, and the others scatter about it
NOISE = 0.0015  # m or rad: the least that a window is taken to be off
MOVING = np.array([0.01, 0.01, 0.03])  # m, m and rad in a window
_WILD = 3.0  # standard deviations of a window that counts half
_TAIL = 0.00135  # of a normal distribution, beyond three standard deviations
_ENDLESS = 1e9
_OFFSETS = np.arange(-0.4, 0.9, 0.005)  # seconds by which a witness may trail another
_FEWEST = 3


class Paired(NamedTuple):
    """Holds the same windows by two witnesses. The second's times trail by `offset` seconds."""

    first: Changes
    second: Changes
    seconds: Float[np.ndarray, " windows"]
    offset: float

    @property
    def moving(self) -> "Paired":
        kept = (abs(self.first) > MOVING).any(1)
        return Paired(self.first[kept], self.second[kept], self.seconds[kept], self.offset)


def paired(first: Travel, second: Travel) -> Paired:
    """Returns the second's windows, at the offset at which the first explains them best."""
    spans = second.windows()
    spans = spans[:, first.covers(spans - _OFFSETS[[-1, 0], None])]
    seen, seconds = second.during(spans), spans[1] - spans[0]

    def misfit(offset: float) -> float:
        terms = np.column_stack([first.during(spans - offset), seconds])
        misses = seen - terms @ np.linalg.lstsq(terms, seen, rcond=1e-6)[0]
        return float(np.log1p(abs(misses) / NOISE).sum())

    coarse = min(sorted(_OFFSETS[::8], key=abs), key=misfit) if len(seen) >= _FEWEST else 0.0
    near = _OFFSETS[abs(_OFFSETS - coarse) < 0.04]
    offset = float(min(near, key=misfit)) if len(seen) >= _FEWEST else 0.0
    return Paired(first.during(spans - offset), seen, seconds, offset)


def regress(
    terms: Float[np.ndarray, "windows terms"],
    seen: Float[np.ndarray, " windows"],
    rng: np.random.Generator,
    noise: float = NOISE,
    overlap: int = OVERLAP,
) -> Float[np.ndarray, "draws terms"]:
    """Draws the terms' factors. One that the windows do not show scatters without bound.

    A wild window, as when a wheel slips, hardly counts. The scatter comes from the windows' own
    misses, each of which is scaled up by how hard that window pulled the fit.
    """
    count = terms.shape[1]
    if len(seen) < _FEWEST:
        return np.vstack([np.zeros(count), rng.normal(0, 1e6, (DRAWS - 1, count))])
    best = robust_gains(terms.T, seen, np.ones(len(seen)))
    for _ in range(5):
        misses = seen - terms @ best
        spread = max(1.5 * float(np.median(abs(misses))), noise)
        weighted = terms / (1 + (misses / (_WILD * spread)) ** 2)[:, None]
        inverse = np.linalg.inv(weighted.T @ terms + 1e-12 * np.eye(count))
        best = inverse @ weighted.T @ seen
    pulls = weighted @ inverse  # of each window on each factor
    leverage = (overlap * (pulls * terms).sum(1)).clip(max=0.9)
    squares = ((seen - terms @ best) / (1 - leverage)) ** 2
    covariance = overlap * ((pulls.T * squares) @ pulls + noise**2 * inverse)
    values, vectors = np.linalg.eigh(covariance)
    scatter = rng.normal(size=(DRAWS - 1, count)) @ (vectors * np.sqrt(values.clip(min=0))).T
    return best + np.vstack([np.zeros(count), scatter])


def estimate(draws: Draws, share: float = 0.0) -> Estimate:
    """Returns a range of three standard deviations, widened for an error of `share` of its size."""
    if not np.isfinite(best := float(draws[0])):
        return Estimate(0.0, -_ENDLESS, _ENDLESS)
    misses = np.nan_to_num(draws - best, nan=_ENDLESS).clip(-_ENDLESS, _ENDLESS)
    below, above = np.hypot(np.quantile(misses, [_TAIL, 1 - _TAIL]), share * best).tolist()
    return Estimate(best, best - below, best + above)
