"""Narrows the symbols of a cell by linear inequalities, one at a time and in weighted sums.

Driving out and back gives a bias plus a size, and that bias less the size. One at a time they
narrow neither, and their difference gives the size. A linear programme proposes the weights. Any
weights give a true inequality, so no proof rests on that programme.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Symbols = Float[np.ndarray, "2 symbols"]
_SWEEPS, _SETTLED = 12, 0.03
_ROUNDS, _ROWS_A_ROUND = 8, 60
_ROUNDING = 1e-9  # relative to all that is added up


class Rows(NamedTuple):
    """Each row says that `miss - symbols @ slopes` is no larger than `slack`, either way."""

    miss: Float[np.ndarray, " rows"]
    slopes: Float[np.ndarray, "symbols rows"]
    slack: Float[np.ndarray, " rows"]

    def summed(self, weights: Float[np.ndarray, " rows"]) -> "Rows":
        """Returns their weighted sum, as one row. It holds for any symbols within 1 that fit."""
        size = abs(self.miss) + abs(self.slopes).sum(0) + self.slack
        slack = abs(weights) @ (self.slack + _ROUNDING * size)
        return Rows(np.array([weights @ self.miss]), self.slopes @ weights[:, None], slack[None])


class Broken(NamedTuple):
    """To fit, a row's measurement would have to change by between `lower` and `upper`."""

    row: int
    lower: float
    upper: float


def swept(rows: Rows, symbols: Symbols) -> Symbols | Broken:
    """Narrows `symbols` by each row in turn, or names a row that none of them fits.

    A sweep removes only values that break some row whatever the others are. So true symbols, which
    satisfy each row, stay within.
    """
    for _ in range(_SWEEPS if len(rows.miss) else 0):
        widths = symbols[1] - symbols[0]
        residual, tolerance = _leeway(rows, symbols)
        if (abs(residual) > tolerance).any():
            k = int((abs(residual) / tolerance).argmax())
            return Broken(k, -residual[k] - tolerance[k], -residual[k] + tolerance[k])
        symbols = _narrowed(symbols, rows.slopes, residual, tolerance)
        if (symbols[1] - symbols[0] >= widths * (1 - _SETTLED)).all():
            break
    return symbols


def narrowed_jointly(rows: Rows, symbols: Symbols, wanted: Iterable[int]) -> Symbols | Broken:
    """Does as `swept` with sums of rows, chosen to narrow the `wanted` symbols. Below 0 is none."""
    search = _WeightSearch(rows, symbols)
    aims = [(symbol, sign) for symbol in wanted if symbol >= 0 for sign in (1, -1)]
    for aim in (None, *aims):
        weights = search.against(*aim) if aim else search.against_all()
        if isinstance(found := swept(rows.summed(weights), symbols), Broken):
            # The row that weighs most is named, with what the sum asks of it given the others.
            k = int(abs(weights * rows.slack).argmax())
            return Broken(k, *sorted((found.lower / weights[k], found.upper / weights[k])))
        symbols = found
    return symbols


def _leeway(rows: Rows, symbols: Symbols) -> tuple[np.ndarray, np.ndarray]:
    """Returns each row's miss at the middle of `symbols`, and how large that may be."""
    half = (symbols[1] - symbols[0]) / 2
    return rows.miss - symbols.mean(0) @ rows.slopes, rows.slack + half @ abs(rows.slopes)


def _narrowed(
    symbols: Symbols,
    slopes: Float[np.ndarray, "symbols rows"],
    residual: Float[np.ndarray, " rows"],
    tolerance: Float[np.ndarray, " rows"],
) -> Symbols:
    """Narrows each symbol's range by every row, given the ranges of the others.

    With all symbols at their most helpful, a row has `tolerance` to spare on each side, less the
    `residual` towards that side. Moving a symbol from that end uses up its slope times the
    distance.
    """
    towards = np.sign(slopes) * residual
    with np.errstate(divide="ignore", invalid="ignore"):
        above_lower, below_upper = (
            np.fmin.reduce((tolerance + sign * towards) / abs(slopes), 1) + 1e-9 for sign in (1, -1)
        )
    lower = np.fmax(symbols[0], symbols[1] - below_upper)
    upper = np.fmin(symbols[1], symbols[0] + above_lower)
    # Ends that cross leave no value. Keeping one is sound, and the next sweep names the row.
    return np.array([np.minimum(lower, upper), upper])


class _WeightSearch:
    """Proposes weights for rows, given bounds on their symbols.

    Few of the many rows matter. So it solves for some, adds those that the solution breaks worst,
    and solves again.
    """

    def __init__(self, rows: Rows, symbols: Symbols) -> None:
        self._miss, self._slopes = rows.miss / rows.slack, rows.slopes / rows.slack
        self._slack, self._symbols = rows.slack, symbols
        self._chosen = np.zeros(len(rows.miss), bool)
        self._choose(symbols.mean(0), 0.0)

    def against_all(self) -> Float[np.ndarray, " rows"]:
        """Returns the weights that come nearest to showing that no symbols fit."""
        return self._solved(np.append(0 * self._symbols[0], 1.0), (0.0, None))

    def against(self, symbol: int, sign: int) -> Float[np.ndarray, " rows"]:
        """Returns the weights that best bound `sign` times one symbol from below."""
        return self._solved(sign * np.eye(self._symbols.shape[1] + 1)[symbol], (1.0, 1.0))

    def _solved(self, costs: np.ndarray, stretch: tuple[float, float | None]) -> np.ndarray:
        """The last unknown stretches every slack. The weights are the dual solution, or else 0."""
        from scipy.optimize import linprog  # which takes long to import

        weights = np.zeros(len(self._miss))
        for _ in range(_ROUNDS):
            chosen = np.flatnonzero(self._chosen)
            slopes, miss = self._slopes[:, chosen].T, self._miss[chosen]
            table = np.column_stack([np.vstack([slopes, -slopes]), -np.ones(2 * len(chosen))])
            bounds = [*self._symbols.T, stretch]
            found = linprog(costs, table, np.append(miss, -miss), bounds=bounds, method="highs")
            if found.status:
                break
            above, below = found.ineqlin.marginals.reshape(2, -1)
            weights[chosen] = (above - below) / self._slack[chosen]
            if not self._choose(found.x[:-1], found.x[-1]):
                break
        return weights

    def _choose(self, symbols: Float[np.ndarray, " symbols"], stretch: float) -> bool:
        """Adds rows that these symbols break: the worst, and a spread of the others."""
        excess = abs(self._miss - symbols @ self._slopes) - 1.001 * stretch
        broken = np.flatnonzero((excess > 0) & ~self._chosen)
        for part in np.array_split(broken, min(len(broken), _ROWS_A_ROUND) or 1):
            self._chosen[part[np.argsort(-excess[part])[:1]]] = True
        return bool(len(broken))
