"""Estimates each family's size, as if it were the only fault. Nothing here is proved.

A guaranteed range must allow for every error at its worst, all in one direction. An estimate
weighs each distance by the inverse square of its error bound instead, and is far sharper. The
method is Gauss and Newton's, with the slopes that the contractor gives for a very small cell.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.engines.checkup.contractor import Contractor, Residuals
from afd_ros.engines.checkup.judge.hypotheses import HEALTH, Hypotheses, by_mode
from afd_ros.engines.checkup.parameter_cells import ParameterCells, whole_family
from afd_ros.problem.catalogue import family_of
from afd_ros.problem.model import NOMINAL, Mode, Problem, table

_MOST_STEPS = 5
_CELL = 1e-4  # of an unknown's range: the width of the cell that gives its slope
_SETTLED = 2e-3  # of a size's range: a step so short that the slopes held throughout it
_MOVE = 2.0  # seconds of driving that count as one independent distance
_NO_PRIOR = 1e-6  # keeps an unknown where it is if the driving says nothing of it
Unknowns = Float[np.ndarray, " unknowns"]


class _Fit(NamedTuple):
    """Describes what to fit: the `bounds` of all unknowns, where to `start`, and which is the size.

    `priors` say how firmly each unknown is held to the middle of its bounds. Health has no `size`.
    """

    disturbances: Float[np.ndarray, "2 disturbances"]
    bounds: Float[np.ndarray, "2 unknowns"]
    priors: Unknowns
    start: Unknowns
    size: int | None


class _Step(NamedTuple):
    """Holds the unknowns after a step, the size's information, and each row's remaining miss."""

    unknowns: Unknowns
    information: float
    miss: Float[np.ndarray, " rows"]


class Estimator:
    """Adds up the estimates from each window of a log, by how much each window says."""

    def __init__(self, problem: Problem) -> None:
        healthy = problem.modes[NOMINAL]
        # A disturbance that is not centred on 0 is a share, such as how far the odometry repeats
        # the commands. The proofs let it vary. Here it is a constant, and is fitted.
        self._shares = {n: (a, b) for n, (a, b) in healthy.disturbances.items() if a < b != -a}
        self._problem = problem
        self._with_shares = replace(problem, modes={NOMINAL: self._constant_shares(healthy)})
        # By family: the sums of information, of sizes weighted by it, and of squared misses.
        self._sums: dict[str, Float[np.ndarray, " 3"]] = {}

    def plus(self, contractor: Contractor, left: Hypotheses) -> "Estimator":
        """Returns an estimator that has seen one more window, in which `left` still fit."""
        found, fits = Estimator(self._problem), self._fits(left)
        found._sums = dict(self._sums)
        if len(fits) > 1:
            steps, weights = self._solved(contractor, fits)
            for name, (unknowns, information, miss) in steps.items():
                size = 0.0 if fits[name].size is None else unknowns[fits[name].size]
                own = np.array([information, information * size, weights @ miss**2])
                found._sums[name] = self._sums.get(name, 0.0) + own
        return found

    def estimates(self) -> dict[str, float]:
        return {name: float(total / weight) for name, (weight, total, _) in self._families()}

    def explained(self) -> dict[str, float]:
        """Returns by family the share of health's squared misses that its estimate removes."""
        whole = self._sums[NOMINAL][2] + 1e-12 if self._sums else 1.0
        return {name: max(0.0, float(1 - own[2] / whole)) for name, own in self._families()}

    def _families(self) -> list[tuple[str, Float[np.ndarray, " 3"]]]:
        return [
            (n, own) for n, own in self._sums.items() if n != NOMINAL and np.isfinite(own).all()
        ]

    def _constant_shares(self, mode: Mode) -> Mode:
        varying = {n: own for n, own in mode.disturbances.items() if n not in self._shares}
        return replace(mode, parameters={**mode.parameters, **self._shares}, disturbances=varying)

    def _fits(self, left: Hypotheses) -> dict[str, _Fit]:
        """Returns a fit for health and each family. A fault that was found starts in its range."""
        problem, names = self._problem, list(self._with_shares.modes[NOMINAL].parameters)
        healthy = table(self._with_shares.modes[NOMINAL].parameters.values())
        priors = np.array([_NO_PRIOR if name in self._shares else 1.0 for name in names])
        found = {} if HEALTH in left else by_mode(left)

        def fit(mode: Mode, size: int | None) -> _Fit:
            varying = table(self._constant_shares(mode).disturbances.values())
            return _Fit(varying, healthy.copy(), priors.copy(), healthy.mean(0), size)

        fits = {NOMINAL: fit(problem.modes[NOMINAL], None)}
        for name, mode in problem.modes.items():
            faulty = problem.faulty_parameters(name)
            if len(faulty) != 1 or not (mode.and_milder or name in found):
                continue
            k = names.index(next(iter(faulty)))
            low, high = whole_family(problem, mode)[:, k]
            if low < high:
                own = fits.setdefault(family_of(name, problem.families) or name, fit(mode, k))
                own.bounds[:, k] = min(low, own.bounds[0, k]), max(high, own.bounds[1, k])
                own.priors[k] = _NO_PRIOR
                own.start[k] = found[name][:, k].mean() if name in found else own.start[k]
        return fits

    def _solved(
        self, contractor: Contractor, fits: dict[str, _Fit]
    ) -> tuple[dict[str, _Step], Float[np.ndarray, " rows"]]:
        """Returns each fit's last step, and weights by which to compare their misses.

        Those are each row's least, since a fault brings errors of its own that health lacks.
        """
        shares = contractor.row_seconds / _MOVE
        at, steps = {name: fit.start for name, fit in fits.items()}, dict[str, _Step]()
        weights = {}
        for _ in range(_MOST_STEPS):
            boxes = [_cell(fits[name].bounds, unknowns) for name, unknowns in at.items()]
            varying = np.stack([fits[name].disturbances for name in at], 2)
            cells = ParameterCells(self._with_shares, np.stack(boxes, 2), varying)
            for name, box, rows in zip([*at], boxes, contractor.residuals(cells), strict=True):
                fit, weights[name] = fits[name], shares / rows.slack**2
                steps[name] = _step(fit, box, rows, weights[name])
                before, at[name] = at[name], steps[name].unknowns.clip(*fit.bounds)
                settled = abs(at[name] - before) < _SETTLED * np.ptp(fit.bounds, axis=0)
                if fit.size is None or settled[fit.size]:
                    del at[name]
            if not at:
                break
        return steps, np.min([*weights.values()], 0)


def _cell(bounds: Float[np.ndarray, "2 unknowns"], at: Unknowns) -> Float[np.ndarray, "2 unknowns"]:
    half = _CELL * np.ptp(bounds, axis=0) / 2
    return at.clip(bounds[0] + half, bounds[1] - half) + np.array([-half, half])


def _step(
    fit: _Fit,
    box: Float[np.ndarray, "2 unknowns"],
    rows: Residuals,
    weights: Float[np.ndarray, " rows"],
) -> _Step:
    """Takes one step from the middle of the box, in units of half of each unknown's range.

    A size may end a little beyond health, since a motor can be stronger than at its baseline. To
    cut that off would bias a trend.
    """
    free, half = box[0] < box[1], np.ptp(fit.bounds, axis=0) / 2
    slopes, at = rows.slopes[: free.sum()] / _CELL, box.mean(0)
    priors, off = fit.priors[free], (at - fit.start)[free] / half[free]
    covariance = np.linalg.inv((slopes * weights) @ slopes.T + np.diag(priors))
    step = covariance @ (slopes @ (weights * rows.miss) - priors * off)
    at[free] += step * half[free]
    k = 0 if fit.size is None else int(free[: fit.size].sum())
    information = 1.0 if fit.size is None else 1 / covariance[k, k]
    return _Step(at, information, rows.miss - step @ slopes)
