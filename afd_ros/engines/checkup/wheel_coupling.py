"""Bounds the sum and the difference of two like wheels' responses, more closely than either.

Let z and y have one fixed lag and one rate, and the goals a + b and a - b. Their rates are
c(a + b - z) and c(a - b - y), with one rising, odd function c. So (z - y)' has the sign of
2 b - (z - y), or is 0, and z - y never moves away from 2 b. Likewise z + y never moves away
from 2 a.

Without this, an uncertainty in when both wheels speed up would count as one in the heading.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.engines.checkup.affine import ROUNDING
from afd_ros.problem.cascade import Cascade
from afd_ros.problem.expression import Expr, variable


class WheelMode(NamedTuple):
    """Describes the common or the differential mode of two wheels.

    `value` is response `first` plus `sign` times `second`, and never moves away from `goal`.
    """

    value: Expr
    goal: Expr
    first: int
    sign: int
    second: int


def wheel_modes_of(cascade: Cascade) -> list[WheelMode]:
    found, responses = [], list(enumerate(cascade.responses.items()))
    for (i, (z, plus)), (j, (y, minus)) in itertools.permutations(responses, 2):
        opposed = (plus.target.op, minus.target.op) == ("add", "sub")
        alike = (plus.lag, plus.rate, plus.target.args) == (
            minus.lag,
            minus.rate,
            minus.target.args,
        )
        fixed = all(response.least_lag == response.lag for response in (plus, minus))
        if opposed and alike and fixed:
            a, b = plus.target.args
            found.append(WheelMode(variable(y) + variable(z), a + a, i, 1, j))
            found.append(WheelMode(variable(z) - variable(y), b + b, i, -1, j))
    return found


def wheel_mode_bounds(
    wheel_mode: WheelMode,
    start: Float[np.ndarray, "2 responses"],
    responses: Float[np.ndarray, "2 responses blocks"],
    goal: Float[np.ndarray, "2 blocks"],
) -> Float[np.ndarray, "2 blocks"]:
    """Bounds a wheel mode in each block.

    Throughout each block it is between where it was and its goal, and also within what the two
    responses' own bounds allow.
    """

    def plainly(bounds: np.ndarray) -> np.ndarray:
        first = bounds[:, wheel_mode.first]
        second = wheel_mode.sign * bounds[:: wheel_mode.sign, wheel_mode.second]
        rounding = ROUNDING * (abs(first) + abs(second))
        return first + second + np.array([-rounding[0], rounding[1]])

    found = np.empty_like(goal)
    for side, outwards in enumerate((-1, 1)):
        bound, by_block = outwards * float(plainly(start)[side]), []
        aims = np.nan_to_num(outwards * goal[side], nan=np.inf)
        for aim, plain in zip(
            aims.tolist(), (outwards * plainly(responses)[side]).tolist(), strict=True
        ):
            bound = aim if aim > bound else bound  # spares a call in this hot loop
            by_block.append(bound := bound if bound < plain else plain)
        found[side] = outwards * np.array(by_block)
    return found
