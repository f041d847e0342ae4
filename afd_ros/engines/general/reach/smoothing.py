"""Bounds one unknown at the end of a run from below, by all the run's measurements at once.

A filter's stages are linear equations between bounded unknowns: A v = b. For any multipliers y,

    v[k] = y b + (e_k - y A) v,

and the last term is least at a corner of the bounds. A linear programme only proposes y.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy  # which loads its parts when they are first used
from jaxtyping import Float

from afd_ros.engines.general.reach.stage import Stage
from afd_ros.engines.general.reach.zonotope import Affine, Bounds, centred, summing

_PENALTY = 1e4  # on breaking an equation, so that the programme has multipliers even if none fits


class _Equations:
    """Collects linear equations between unknowns that are scaled to [-1, 1]."""

    def __init__(self) -> None:
        self.unknowns, self._count = 0, 0
        self._blocks: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.targets: list[np.ndarray] = []

    def new(self, count: int) -> np.ndarray:
        self.unknowns += count
        return np.arange(self.unknowns - count, self.unknowns)

    def add(
        self, terms: np.ndarray, columns: np.ndarray, target: np.ndarray, error: np.ndarray
    ) -> None:
        """Adds the equations terms v[columns] = target, give or take `error`.

        A row that is not finite is left out.
        """
        error = error + summing(len(columns)) * (np.abs(terms).sum(1) + np.abs(target) + error)
        kept = np.isfinite(error)
        terms = np.column_stack([terms[kept], np.diag(error[kept])])
        columns = np.append(columns, self.new(len(terms)))
        # A power of two scales without rounding.
        scale = 2.0 ** -np.frexp(np.abs(terms).max(1, initial=1e-100))[1]
        row, column = np.nonzero(terms)
        self._blocks.append((terms[row, column] * scale[row], self._count + row, columns[column]))
        self.targets.append(target[kept] * scale)
        self._count += len(terms)

    def matrix(self) -> scipy.sparse.csr_array:
        values, rows, columns = map(np.concatenate, zip(*self._blocks, strict=True))
        return scipy.sparse.csr_array((values, (rows, columns)), (self._count, self.unknowns))


def extreme(
    first: Bounds,
    stages: Sequence[Stage],
    member: int,
    unknown: int,
    sign: float,
) -> float:
    """Returns a lower bound on `sign` times that unknown.

    If nothing fits, it may be beyond its box.
    """
    n = stages[0].swept.shape[2]
    constant = stages[-1].known[:, member, n:]  # the tightest, and true throughout
    system = _Equations()
    parameters = system.new(constant.shape[1])

    def unknowns(known: Bounds) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        middle, radius = centred(np.concatenate([known[:, member, :n], constant], 1))
        return np.append(system.new(n), parameters), middle, radius

    def expanded(function: Affine, at: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
        """Returns its terms in the scaled unknowns, its value at their middle, and its error."""
        matrix, off_origin = function.matrix[member], at[1] - function.origin[member]
        with np.errstate(invalid="ignore"):
            terms = np.where(matrix == 0, 0.0, matrix * at[2])
        value = function.centre[member] + matrix @ off_origin
        rounding = summing(len(off_origin)) * (np.abs(matrix) @ np.abs(off_origin) + np.abs(value))
        return terms, value, function.error[member] + rounding

    before = unknowns(first)
    for stage in stages:
        now, held_generators = unknowns(stage.known), stage.held_generators[member, :n]
        held_generators = held_generators[:, held_generators.any(0)]
        terms, value, error = (part[:n] for part in expanded(stage.motion, before))
        own = np.where(np.eye(n, dtype=bool), -now[2][:n], 0.0)
        columns = np.concatenate([before[0], system.new(held_generators.shape[1]), now[0][:n]])
        system.add(
            np.column_stack([terms, held_generators, own]), columns, now[1][:n] - value, error
        )
        if stage.reading is not None and stage.measured is not None:
            terms, value, error = expanded(stage.reading, now)
            measured = stage.measured[member]
            rounding = summing(32) * (np.abs(measured) + np.abs(value) + np.pi)  # in turning it
            system.add(terms, now[0], measured - value, error + rounding)
        before = now

    cost = np.zeros(system.unknowns)
    cost[before[0][unknown]] = sign
    least = _least(cost, system.matrix(), np.concatenate(system.targets))
    middle, radius = sign * before[1][unknown], before[2][unknown]
    return float(middle + radius * least - summing(2) * (abs(middle) + radius * abs(least)))


def _least(
    cost: Float[np.ndarray, " unknowns"],
    matrix: scipy.sparse.csr_array,
    target: Float[np.ndarray, " rows"],
) -> float:
    """Returns a lower bound on cost v, for matrix v = target with v in [-1, 1]."""
    rows, unknowns = matrix.shape
    if not rows:
        return -1.0
    one = scipy.sparse.eye_array(rows)
    solved = scipy.optimize.linprog(
        np.append(cost, np.full(2 * rows, _PENALTY)),
        A_eq=scipy.sparse.hstack([matrix, one, -one]),
        b_eq=target,
        bounds=np.repeat([[-1, 1], [0, np.inf]], [unknowns, 2 * rows], axis=0),
    )
    if not solved.success:
        return -1.0
    y = solved.eqlin.marginals
    sizes = np.abs(y) @ np.abs(target) + (np.abs(y) @ abs(matrix)).sum() + 1
    return float(y @ target - np.abs(cost - y @ matrix).sum() - summing(rows + unknowns) * sizes)
