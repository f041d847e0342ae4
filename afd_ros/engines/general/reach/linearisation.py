"""Represents a function on a box, as a linear map with a bounded error."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from afd_ros.engines.general.reach.box import TINY, Box, Rows, centred, point, stack
from afd_ros.engines.general.reach.flow import renamed
from afd_ros.engines.general.reach.interval_tape import Tape
from afd_ros.problem.expression import ONE, ZERO, Expr
from afd_ros.problem.symbolic import tangents

# Relative to the sum of the terms' sizes. It covers the rounding of a sum of up to 500 products.
SUMMING = 2.0**-43
Matrix = Float[Array, "rows columns batch"]


def applied(matrix: Matrix, vector: Rows) -> Rows:
    """Returns the product, in which an exact 0 cancels even infinity."""
    return jnp.where((matrix == 0) | (vector == 0), 0.0, matrix * vector).sum(1)


class Expansion(NamedTuple):
    """Holds bounds on f about the centre of a box, for deviations d of up to `radius`.

    `bend` bounds the second derivative along any such d, anywhere in the box.
    """

    centre: Rows
    radius: Rows
    at_centre: Box
    anywhere: Box
    slopes_at_centre: Box
    slopes_anywhere: Box
    bend: Box

    @property
    def slopes(self) -> Matrix:
        return centred(self.slopes_at_centre)[0]

    def rest(self, slopes: Matrix) -> tuple[Rows, Rows]:
        """Returns a centre and a radius for f(centre + d) - slopes d, whatever `slopes` are.

        Three bounds hold, and it lies in all. Taylor's theorem is the tightest where f is smooth.
        The mean value theorem also holds across a kink, and f's own range even at a root's zero.
        """

        def spread(sizes: Matrix) -> Rows:
            return applied(sizes, self.radius) * (1 + SUMMING)

        def misfit(true: Box) -> Rows:
            return spread(jnp.maximum(true.upper - slopes, slopes - true.lower))

        half_bend = Box(0.5 * self.bend.lower, 0.5 * self.bend.upper)
        taylor = self.at_centre.plus(half_bend).widened(misfit(self.slopes_at_centre))
        mean_value = self.at_centre.widened(misfit(self.slopes_anywhere))
        size = spread(jnp.abs(slopes))
        offset, error = centred(taylor.meet(mean_value).meet(self.anywhere.widened(size)))
        # The last term makes the error infinite wherever a slope meets an unbounded variable.
        return offset, error + SUMMING * size + TINY


class Linearisation:
    """Expands `rows` in `variables`. The `others` keep their ranges, and so add to the error."""

    def __init__(
        self, rows: Sequence[Expr], variables: Sequence[Expr], others: Sequence[Expr]
    ) -> None:
        self._shape = len(rows), len(variables)
        deviations = renamed(variables, "deviation")
        along = dict(zip(variables, deviations, strict=True))
        columns = [tangents(rows, {variable: ONE}) for variable in variables]
        slopes = [column[i] for i in range(len(rows)) for column in columns]
        # By pairs of variables, so that intervals see that a square has one sign.
        bends = [ZERO] * len(rows)
        for k, (variable, column) in enumerate(zip(variables, columns, strict=True)):
            d, later = along[variable], {other: along[other] for other in variables[k + 1 :]}
            terms = zip(
                bends, tangents(column, {variable: ONE}), tangents(column, later), strict=True
            )
            bends = [bend + own * (d * d) + (d + d) * mixed for bend, own, mixed in terms]
        self._tape = Tape([*rows, *bends, *slopes], [*variables, *deviations, *others])

    def expand(self, box: Box, others: Box) -> Expansion:
        (n, width), batch_size = self._shape, box.lower.shape[1]
        centre, radius = centred(box)
        # The centre of a box without bounds may lie outside it, and Taylor's theorem needs the way.
        wide = stack(box.hull(point(centre)), Box(-radius, radius), others)
        narrow = stack(point(centre), Box(-radius, radius), others)
        found = self._tape(Box(*(jnp.concatenate(s, 1) for s in zip(narrow, wide, strict=True))))
        at_centre, anywhere = (
            found.rows((slice(None), s)) for s in (slice(batch_size), slice(batch_size, None))
        )

        def slopes(of: Box) -> Box:
            return Box(*(side[2 * n :].reshape(n, width, batch_size) for side in of))

        return Expansion(
            centre,
            radius,
            at_centre.rows(slice(n)),
            anywhere.rows(slice(n)),
            slopes(at_centre),
            slopes(anywhere),
            anywhere.rows(slice(n, 2 * n)),
        )
