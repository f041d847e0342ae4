"""Reads look-up tables, and writes a look-up in the operations that every engine can enclose.

A table is a sum of ramps. Ramp i rises from 0 to 1 between knots i and i + 1, and is weighted by
the difference of their values. In two dimensions the weights are tables in the other argument. So
it is linear between knots and flat beyond them, and gets its enclosure and its slope from those of
min and max. The differences stay expressions, so that their rounding is enclosed too.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from afd_ros.problem import size_limits
from afd_ros.problem.expression import ONE, ZERO, Expr, clip, number
from afd_ros.problem.yaml_document import Entry


class LookupTable(NamedTuple):
    """Holds each argument's knots, and the values with the last argument changing fastest."""

    knots: tuple[tuple[float, ...], ...]
    values: tuple[float, ...]

    def __call__(self, *arguments: Expr) -> Expr:
        values = [*map(number, self.values)]
        for knots, argument in zip(self.knots[::-1], arguments[::-1], strict=True):
            ramps = [
                clip((argument - number(low)) / (number(high) - number(low)), ZERO, ONE)
                for low, high in itertools.pairwise(knots)
            ]
            rows = (values[k : k + len(knots)] for k in range(0, len(values), len(knots)))
            values = [_interpolated(row, ramps) for row in rows]
        return values[0]


def _interpolated(values: Sequence[Expr], ramps: Sequence[Expr]) -> Expr:
    steps = zip(itertools.pairwise(values), ramps, strict=True)
    return sum(((after - before) * ramp for (before, after), ramp in steps), values[0])


def read_lookup_table(entry: Entry) -> LookupTable:
    parts = entry.fields(("x", "values"), ("y",))
    knots = tuple(_knots(parts[axis]) for axis in "xy" if axis in parts)
    cells = [parts["values"]]
    for axis, own in zip("xy", knots, strict=False):
        for row in cells:
            if len(found := row.items()) != len(own):
                row.fail(
                    f"must have an entry for each of the {len(own)} `{axis}`, got {len(found)}."
                )
        cells = [cell for row in cells for cell in row.items()]
    if len(cells) > size_limits.TABLE_VALUES:
        entry.fail(f"has over {size_limits.TABLE_VALUES} values. Leave some knots out.")
    return LookupTable(knots, tuple(cell.number() for cell in cells))


def _knots(entry: Entry) -> tuple[float, ...]:
    knots = tuple(each.number() for each in entry.items())
    if len(knots) < 2 or any(low >= high for low, high in itertools.pairwise(knots)):
        entry.fail("must be two or more numbers, each larger than the one before.")
    return knots
