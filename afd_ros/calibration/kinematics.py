"""Turns a kind's matrix J into expressions between the body's speeds and its actuators'.

Common factors are taken out of each sum, and opposite wheels come out as `a + b` and `a - b`.
The check-up engine is sharpest on equations of that shape.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from afd_ros.calibration.expressions import Unrounded, absolute, largest
from afd_ros.kinds.kind import TURN, RobotKind
from afd_ros.problem.expression import ONE, ZERO, Expr, apply, number

_DECIMALS = 10  # of a coefficient, which is enough for sound wheels to cancel far below any slip
Factors = Sequence[Sequence[Expr]]  # by input, and by actuator
_total = Unrounded().total


@dataclass(frozen=True)
class Kinematics:
    """`half_track` is the lever by which the base itself turns a rate of turn into wheel speeds.

    For a car it is the wheelbase.
    """

    kind: RobotKind
    half_track: Expr

    def to_actuators(self, speeds: Sequence[Expr]) -> list[Expr]:
        """Returns J u, the actuators' speeds for the body's."""
        return [self._row(row, speeds) for row in self.kind.matrix]

    def to_body(self, speeds: Sequence[Expr], k: int, factor: Expr = ONE) -> Expr:
        """Returns `factor` times the body's speed for input k, from the actuators' speeds."""
        total, scale = _factored(self.kind.inverse[k], speeds)
        return _scaled(factor * total, scale, self._levers[k])

    def fastest(self, speeds: Sequence[Expr]) -> Expr:
        """Returns the size of the fastest actuator's speed, for the body's speeds."""
        matrix = self.kind.matrix
        signs = {tuple(sign * np.sign(row)) for row in matrix for sign in (1, -1)}
        if (abs(matrix) == abs(matrix[0])).all() and len(signs) == 2 ** len(speeds):
            # Whatever the speeds' signs, there is an actuator at which they all add up.
            return self._row(abs(matrix[0]), [absolute(speed) for speed in speeds])
        return largest(*map(absolute, self.to_actuators(speeds)))

    def fastest_by_input(self, speeds: Sequence[Expr]) -> Expr:
        """Returns the most that any one input asks of an actuator."""
        reaches = np.diag(abs(self.kind.matrix).max(0))
        return largest(*(self._row(reach, [*map(absolute, speeds)]) for reach in reaches))

    def curvature(self, steering: Expr) -> Expr:
        """Returns the radians that a car turns for each metre."""
        return apply("sin", steering) / (apply("cos", steering) * self.half_track)

    def mismatches(self, factors: Factors, speeds: Sequence[Expr]) -> list[Expr]:
        """Returns each of the kind's checks, as a speed. All are 0 if the factors are equal."""
        found = []
        for check in self.kind.checks:
            sums = [
                _factored(check * own, by)
                for own, by in zip(self.kind.matrix.T, factors, strict=True)
            ]
            found.append(
                self._row(
                    np.array([s for _, s in sums]),
                    [t * u for (t, _), u in zip(sums, speeds, strict=True)],
                )
            )
        return found

    def with_factors(
        self, factors: Factors, speeds: Sequence[Expr], k: int, track: Expr, per_track: Expr
    ) -> Expr:
        """Returns row k of inv(J) diag(factors) J u, for a body whose true track is `track`."""
        kind, found = self.kind, ZERO
        for j in sorted(range(len(speeds)), key=lambda j: j != k):
            total, scale = _factored(kind.inverse[k] * kind.matrix[:, j], factors[j])
            if j != k and kind.axes[j] == TURN:
                total, scale = total * track, scale / 2
            elif j != k and kind.axes[k] == TURN:
                total, scale = total * per_track, scale * 2
            found += _scaled(total, scale) * speeds[j]
        return found

    @property
    def _levers(self) -> list[Expr]:
        return [self.half_track if axis == TURN else ONE for axis in self.kind.axes]

    def _row(self, row: np.ndarray, speeds: Sequence[Expr]) -> Expr:
        return _total(zip(row.round(_DECIMALS).tolist(), self._levers, speeds, strict=True))


def _factored(coefficients: np.ndarray, values: Sequence[Expr]) -> tuple[Expr, float]:
    """Returns a weighted sum whose largest weight is 1, and the scale that was taken out of it."""
    if not round(scale := float(abs(coefficients).max()), _DECIMALS):
        return ZERO, 1.0
    terms = zip((coefficients / scale).round(_DECIMALS).tolist(), values, strict=True)
    return _total(sorted(terms, key=lambda term: term[0] < 0)), scale


def _scaled(value: Expr, scale: float, divisor: Expr = ONE) -> Expr:
    """Returns value * scale / divisor, written with a whole divisor where there is one."""
    if math.isclose(whole := round(1 / scale), 1 / scale):
        return value / (number(whole) * divisor)
    return number(round(scale, _DECIMALS)) * value / divisor
