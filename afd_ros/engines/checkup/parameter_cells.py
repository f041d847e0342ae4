"""Batches boxes of parameters, called cells, and bounds the speeds that each allows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from afd_ros.engines.checkup.affine import ROUNDING, AffineForm
from afd_ros.engines.checkup.signal_bounds import Signals
from afd_ros.problem.expression import Expr, variable
from afd_ros.problem.model import NOMINAL, Mode, Problem, Range, table

_PART, _PART_ENTRIES = 64, 16_000  # cells, and cells times blocks of time
Parameters = Float[np.ndarray, "2 parameters"]


class Speed(NamedTuple):
    """Encloses one speed in every cell and block of time.

    At every instant of a block, a cell's speed is within `radius` of `centre` plus `slopes` times
    its symbols. Those stand for its parameters, so they are the same at all times.
    """

    centre: Float[np.ndarray, "cells blocks"]
    slopes: Float[np.ndarray, "symbols cells blocks"]
    radius: Float[np.ndarray, "cells blocks"]
    magnitude: Float[np.ndarray, "cells blocks"]  # and no larger than this, either way

    def of(self, cells: Int[np.ndarray, " chosen"]) -> Speed:
        return Speed(*(part[..., cells, :] for part in self))


@dataclass(frozen=True, eq=False)
class ParameterCells:
    """Holds a batch of cells, each a box of one mode's parameters.

    A cell's k-th uncertain parameter is its centre plus its half-width times symbol k.
    """

    problem: Problem
    parameters: Float[np.ndarray, "2 parameters cells"]
    disturbances: Float[np.ndarray, "2 disturbances cells"]

    @classmethod
    def of(cls, problem: Problem, mode_boxes: Sequence[tuple[Mode, Parameters]]) -> ParameterCells:
        disturbances = [table(mode.disturbances.values()) for mode, _ in mode_boxes]
        return cls(problem, np.stack([box for _, box in mode_boxes], 2), np.stack(disturbances, 2))

    def __len__(self) -> int:
        return self.parameters.shape[2]

    @cached_property
    def symbol(self) -> Int[np.ndarray, "parameters cells"]:
        """Gives each parameter's symbol in each cell, or -1 where the parameter is one number."""
        uncertain = self.parameters[0] < self.parameters[1]
        return np.where(uncertain, uncertain.cumsum(0) - 1, -1)

    @property
    def symbols(self) -> int:
        return int(self.symbol.max(initial=-1)) + 1

    @property
    def further_delay(self) -> Float[np.ndarray, "2 cells"]:
        """Bounds the seconds by which each cell's commands act later than the file's delay."""
        if not (name := self.problem.further_delay):
            return np.zeros((2, len(self)))
        return self.parameters[:, list(self.problem.modes[NOMINAL].parameters).index(name)]

    @property
    def delay_symbol(self) -> Int[np.ndarray, " cells"]:
        """Gives the symbol of each cell's further delay, or -1 where that is one number."""
        if not (name := self.problem.further_delay):
            return np.full(len(self), -1)
        return self.symbol[list(self.problem.modes[NOMINAL].parameters).index(name)]

    @cached_property
    def by_further_delay(self) -> dict[Range, Int[np.ndarray, " alike"]]:
        """Groups the cells by their bounds on the further delay."""
        delays, group = np.unique(self.further_delay, axis=1, return_inverse=True)
        pairs = enumerate(delays.T.tolist())
        return {(low, high): np.flatnonzero(group.ravel() == k) for k, (low, high) in pairs}

    def only(self, chosen: Int[np.ndarray, " chosen"]) -> ParameterCells:
        return ParameterCells(
            self.problem, self.parameters[..., chosen], self.disturbances[..., chosen]
        )

    def in_parts(self, blocks: int) -> Iterator[ParameterCells]:
        """Yields the cells in order, a few at a time, since large arrays cost far more to fill."""
        size = min(_PART, max(1, _PART_ENTRIES // blocks))
        for first in range(0, len(self), size):
            yield self.only(np.arange(first, min(first + size, len(self))))

    def forms(
        self, names: Sequence[str], signals: Float[np.ndarray, "2 signals blocks"]
    ) -> dict[Expr, AffineForm]:
        """Returns a form for each variable but the sums, with the axes (cells, blocks).

        A signal has its name for a symbol, which stands for its value at one instant.
        """
        healthy = self.problem.modes[NOMINAL]
        known = {
            n: AffineForm.between(signals[0, k], signals[1, k], n) for k, n in enumerate(names)
        }
        for k, name in enumerate(healthy.disturbances):
            known[name] = AffineForm.between(*_by_cell(self.disturbances[:, k]))
        for k, name in enumerate(healthy.parameters):
            (lower, upper), symbol = _by_cell(self.parameters[:, k]), self.symbol[k]
            if not np.ndim(lower) and lower == upper:
                known[name] = AffineForm.exactly(lower)
                continue
            half = (upper - lower) / 2
            slopes = {s: half * (symbol == s)[:, None] for s in set(symbol.tolist()) - {-1}}
            known[name] = AffineForm(
                (lower + upper) / 2, slopes, 0.0, lower, upper, abs(lower) + half
            )
        return {variable(name): form for name, form in known.items()}

    def forms_during(self, signal_bounds: Signals) -> dict[Expr, AffineForm]:
        """Returns the forms of `forms`, and one for each wheel mode.

        A wheel mode gets a symbol of its own. That forgets a tie between it and its responses,
        which can only widen a bound.
        """
        wheel_modes = {
            key: AffineForm.between(low, high, key)
            for key, (low, high) in signal_bounds.wheel_modes.items()
        }
        return self.forms(signal_bounds.names, signal_bounds.bounds) | wheel_modes

    def speed(self, form: AffineForm, blocks: int) -> Speed:
        """Returns `form` as a `Speed`, with the symbols that vary in time put into its radius."""
        shape = len(self), blocks
        lasting = max([self.symbols - 1, *(s for s in form.slopes if isinstance(s, int))]) + 1
        slopes, radius = np.zeros((lasting, *shape)), form.radius + ROUNDING * form.size
        for symbol, slope in form.slopes.items():
            if isinstance(symbol, int):
                slopes[symbol] = slope
            else:
                radius = radius + abs(slope)
        centre, radius, most = (
            np.broadcast_to(part, shape) for part in (form.centre, radius, form.magnitude)
        )
        return Speed(centre, slopes, radius, most)

    def narrowed(self, cell: int, symbols: Float[np.ndarray, "2 symbols"]) -> Parameters:
        """Returns the cell's parameters, if its symbols are within these bounds."""
        whole, symbol = self.parameters[..., cell], self.symbol[:, cell]
        uncertain, box = symbol >= 0, whole.copy()
        lower, upper = whole[:, uncertain]
        found = (lower + upper) / 2 + (upper - lower) / 2 * symbols[:, symbol[uncertain]]
        padding = 1e-9 * (abs(lower) + abs(upper)) * np.array([[-1], [1]])
        box[:, uncertain] = (found + padding).clip(lower, upper)
        return box


def _by_cell(bounds: Float[np.ndarray, "2 cells"]) -> np.ndarray:
    """Returns the bounds as columns, or as two numbers if all cells agree, which saves work."""
    return bounds[:, 0] if (bounds == bounds[:, :1]).all() else bounds[..., None]


def cut(box: Parameters, column: int, edges: Sequence[float] | np.ndarray) -> list[Parameters]:
    """Returns cells that cover `box`, parted at the `edges` within its range of one column."""
    low, high = box[:, column]
    ends = [low, *sorted(edge for edge in edges if low < edge < high), high]
    cells = np.repeat(box[None], len(ends) - 1, 0)
    cells[:, 0, column], cells[:, 1, column] = ends[:-1], ends[1:]
    return list(cells)


def size_column(problem: Problem, mode: Mode) -> int | None:
    """Returns the widest of the parameters in which a mode differs from health."""
    return next(iter(size_columns(problem, mode)), None)


def size_columns(problem: Problem, mode: Mode) -> list[int]:
    """Returns the one or two widest of the parameters in which a mode differs from health."""
    own, healthy = (table(each.parameters.values()) for each in (mode, problem.modes[NOMINAL]))
    differing = np.flatnonzero((own != healthy).any(0))
    return differing[np.argsort(-np.ptp(own[:, differing], axis=0), kind="stable")][:2].tolist()


def whole_family(problem: Problem, mode: Mode) -> Parameters:
    """Returns a mode's parameters, with the milder sizes included."""
    own, healthy = (table(each.parameters.values()) for each in (mode, problem.modes[NOMINAL]))
    if not mode.and_milder:
        return own
    return np.array([np.minimum(own[0], healthy[0]), np.maximum(own[1], healthy[1])])


def milder_part(problem: Problem, mode: Mode) -> Parameters | None:
    """Returns the parameters of a family's sizes that are not listed, if it has any."""
    listed, whole = table(mode.parameters.values()), whole_family(problem, mode)
    below, above = whole[0] < listed[0], whole[1] > listed[1]
    if not (below | above).any():
        return None
    # Sizes that are listed within the healthy range have milder ones on both sides.
    lower = np.where(above & ~below, listed[1], whole[0])
    upper = np.where(below & ~above, listed[0], whole[1])
    # A size within the healthy range is health, so the milder ones end at its nearer edge.
    low, high = table(problem.modes[NOMINAL].parameters.values())
    return np.array(
        [np.where(listed[0] > high, high, lower), np.where(listed[1] < low, low, upper)]
    )
