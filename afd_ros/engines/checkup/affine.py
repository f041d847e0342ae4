"""Defines affine forms with interval bounds beside them, over NumPy arrays that broadcast."""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from afd_ros.problem.expression import Expr, walk

# Relative to an operation's operands. It makes far fewer than 90 roundings, each of 1.1e-16.
ROUNDING = 1e-14
_LIBRARY_ERROR = 1e-12  # relative, of NumPy's elementary functions
Slopes = Mapping[Hashable, Any]


class AffineForm:
    """Encloses a quantity both by an affine form and by an interval.

    It is within `radius` of `centre + sum(slopes[k] * symbol[k])`, and also between `lower` and
    `upper`.

    Each symbol is one unknown number in [-1, 1], the same in every form that has it. That is how
    a quantity that occurs twice cancels. NaN means that nothing is known.

    `exact` is its value if that is one known number throughout, and else None.
    """

    __slots__ = ("centre", "exact", "lower", "radius", "size", "slopes", "spread", "upper")

    def __init__(
        self, centre: Any, slopes: Slopes, radius: Any, lower: Any, upper: Any, operands: Any = 0.0
    ) -> None:
        """Builds the form, padded for rounding.

        `operands` bounds the terms that the other arguments were rounded from.
        """
        rounding = ROUNDING * operands
        self.centre, self.slopes, self.radius = centre, slopes, radius + rounding
        self.exact: float | None = None
        sizes = map(abs, slopes.values())
        self.spread = sum(sizes, next(sizes, 0))
        reach = self.spread + self.radius
        self.size = abs(centre) + reach
        self.lower = np.maximum(lower, centre - reach) - rounding
        self.upper = np.minimum(upper, centre + reach) + rounding

    @classmethod
    def between(cls, lower: Any, upper: Any, symbol: Hashable | None = None) -> AffineForm:
        centre, half, size = (lower + upper) / 2, (upper - lower) / 2, abs(lower) + abs(upper)
        if symbol is None:
            return cls(centre, {}, half, lower, upper, size)
        return cls(centre, {symbol: half}, 0.0, lower, upper, size)

    @classmethod
    def exactly(cls, value: float) -> AffineForm:
        form = cls(own := np.float64(value), {}, 0.0, own, own)
        form.exact = float(value)
        return form

    @property
    def magnitude(self) -> Any:
        return np.maximum(-self.lower, self.upper)

    def bounds(self, shape: tuple[int, ...]) -> np.ndarray:
        """Returns the lower and the upper bound, which are infinite where nothing is known."""
        lower, upper = (np.broadcast_to(side, shape) for side in (self.lower, self.upper))
        return np.array([np.fmax(lower, -np.inf), np.fmin(upper, np.inf)])

    def __neg__(self) -> AffineForm:
        """Negates the form exactly, so that nothing is padded or worked out again."""
        mirrored = object.__new__(AffineForm)
        mirrored.centre, mirrored.lower, mirrored.upper = -self.centre, -self.upper, -self.lower
        mirrored.slopes = {symbol: -slope for symbol, slope in self.slopes.items()}
        mirrored.radius, mirrored.spread, mirrored.size = self.radius, self.spread, self.size
        mirrored.exact = None if self.exact is None else -self.exact
        return mirrored

    def __add__(self, other: AffineForm) -> AffineForm:
        slopes = dict(self.slopes)
        for symbol, slope in other.slopes.items():
            slopes[symbol] = slopes[symbol] + slope if symbol in slopes else slope
        return AffineForm(
            self.centre + other.centre,
            slopes,
            self.radius + other.radius,
            self.lower + other.lower,
            self.upper + other.upper,
            self.size + other.size,
        )

    def __sub__(self, other: AffineForm) -> AffineForm:
        return self + -other

    def times(self, factor: float) -> AffineForm:
        """Encloses the product with an exact number, which takes a third of the work."""
        size, scaled = abs(factor), object.__new__(AffineForm)
        rounding = (ROUNDING * size) * self.size
        lower, upper = (self.lower, self.upper) if factor > 0 else (self.upper, self.lower)
        scaled.centre, scaled.spread = factor * self.centre, size * self.spread
        scaled.slopes = {symbol: factor * slope for symbol, slope in self.slopes.items()}
        scaled.radius, scaled.size = size * self.radius + rounding, size * self.size + rounding
        scaled.lower, scaled.upper = factor * lower - rounding, factor * upper + rounding
        scaled.exact = None
        return scaled

    def __mul__(self, other: AffineForm) -> AffineForm:
        """Encloses the product of two forms.

        With a = ca + la + ea, centre, linear part and error, and b alike: a b = ca cb +
        (ca lb + cb la) + la lb + ea b + (ca + la) eb.
        """
        a, b = (other, self) if len(other.slopes) < len(self.slopes) else (self, other)
        radius = (
            a.spread * b.spread + a.radius * b.magnitude + (abs(a.centre) + a.spread) * b.radius
        )
        corners = a.lower * b.lower, a.lower * b.upper, a.upper * b.lower, a.upper * b.upper
        return AffineForm(
            a.centre * b.centre,
            _mixed(a.slopes, b.centre, b.slopes, a.centre),
            radius,
            np.minimum(np.minimum(*corners[:2]), np.minimum(*corners[2:])),
            np.maximum(np.maximum(*corners[:2]), np.maximum(*corners[2:])),
            a.size * b.size,
        )


def _mixed(first: Slopes, times: Any, second: Slopes, second_times: Any) -> Slopes:
    slopes = {symbol: slope * times for symbol, slope in first.items()}
    for symbol, slope in second.items():
        scaled = slope * second_times
        slopes[symbol] = slopes[symbol] + scaled if symbol in slopes else scaled
    return slopes


def _chord(x: AffineForm) -> tuple[Any, Any]:
    """Returns a share in [0, 1] and a gap such that max(x, 0) is from share * x to share * x + gap.

    For any share that difference is convex and not negative, so it is largest at an end.
    """
    above, below = np.maximum(x.upper, 0), np.maximum(-x.lower, 0)
    share = above / (above + below + 1e-300)
    return share, np.maximum((1 - share) * above, share * below)


def _maximum(a: AffineForm, b: AffineForm) -> AffineForm:
    share, gap = _chord(a - b)
    return AffineForm(
        share * a.centre + (1 - share) * b.centre + gap / 2,
        _mixed(a.slopes, share, b.slopes, 1 - share),
        share * a.radius + (1 - share) * b.radius + gap / 2,
        np.maximum(a.lower, b.lower),
        np.maximum(a.upper, b.upper),
        2 * (a.size + b.size),
    )


def _absolute(x: AffineForm) -> AffineForm:
    share, gap = _chord(x)
    sign = 2 * share - 1  # as |x| = 2 max(x, 0) - x
    return AffineForm(
        sign * x.centre + gap,
        {symbol: sign * slope for symbol, slope in x.slopes.items()},
        abs(sign) * x.radius + gap,
        np.maximum(np.maximum(x.lower, -x.upper), 0),
        x.magnitude,
        2 * x.size,
    )


def _inverse(x: AffineForm) -> AffineForm:
    has_zero = (x.lower <= 0) & (x.upper >= 0)
    return AffineForm.between(np.where(has_zero, np.nan, 1 / x.upper), 1 / x.lower)


def _cosine(x: AffineForm, phase: float = 0.0) -> AffineForm:
    """Encloses cos(x - phase) by its tangent at the centre, or by its range if that is narrower."""
    error = _LIBRARY_ERROR * (1 + x.size)
    first, last = x.lower - phase - error, x.upper - phase + error
    ends = np.cos(first), np.cos(last)
    has_peak = np.floor(last / math.tau) * math.tau >= first
    has_trough = np.floor((last - math.pi) / math.tau) * math.tau + math.pi >= first
    lower = np.where(has_trough, -1.0, np.minimum(*ends)) - 2 * error
    upper = np.where(has_peak, 1.0, np.maximum(*ends)) + 2 * error

    reach, slope = x.spread + x.radius, -np.sin(x.centre - phase)
    # Taylor's remainder. No derivative exceeds 1 in size, so it is at most reach^2 / 2, and also at
    # most the second-order term plus reach^3 / 6.
    bend = np.minimum(abs(np.cos(x.centre - phase)) + reach / 3, 1.0)
    radius = abs(slope) * x.radius + bend * reach**2 / 2 + error * (1 + reach) ** 2
    tangent = radius < (upper - lower) / 2
    return AffineForm(
        np.where(tangent, np.cos(x.centre - phase), (lower + upper) / 2),
        {symbol: np.where(tangent, slope * own, 0.0) for symbol, own in x.slopes.items()},
        np.where(tangent, radius, (upper - lower) / 2),
        lower,
        upper,
        1 + x.size,
    )


def _rising(function: Callable[[Any], Any]) -> Callable[[AffineForm], AffineForm]:
    def rule(x: AffineForm) -> AffineForm:
        lower, upper = function(x.lower), function(x.upper)
        error = _LIBRARY_ERROR * (abs(lower) + abs(upper))
        return AffineForm.between(lower - error, upper + error)

    return rule


RULES: Mapping[str, Callable[..., AffineForm]] = {
    "add": AffineForm.__add__,
    "sub": AffineForm.__sub__,
    "mul": AffineForm.__mul__,
    "neg": AffineForm.__neg__,
    "div": lambda a, b: a * _inverse(b),
    "sqr": lambda x: _absolute(x * x),
    "abs": _absolute,
    "max": _maximum,
    "min": lambda a, b: -_maximum(-a, -b),
    "cos": _cosine,
    "sin": lambda x: _cosine(x, math.pi / 2),
    "sqrt": _rising(lambda x: np.sqrt(np.maximum(x, 0))),
    "exp": _rising(np.exp),
    "tanh": _rising(np.tanh),
    "atan": _rising(np.arctan),
}
_SMALL = 2**20
_EXACT_RULES: Mapping[str, Callable[..., float]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "abs": abs,
    "max": max,
    "min": min,
}


def _shortcut(op: str, args: list[AffineForm]) -> AffineForm | None:
    """Returns the result if exact operands make it plain, as most faults' healthy sizes do."""
    values = [each.exact for each in args if each.exact is not None]
    if not values:
        return None
    if len(values) == len(args) and op in _EXACT_RULES:
        # Small whole numbers add and multiply without rounding.
        whole = all(value.is_integer() and abs(value) < _SMALL for value in values)
        if whole or op in ("abs", "max", "min"):
            return AffineForm.exactly(_EXACT_RULES[op](*values))
    if op == "mul":
        factor, other = args if args[0].exact is not None else args[::-1]
        return other if values[0] == 1 else other.times(values[0]) if values[0] else factor
    if op in ("add", "sub") and args[1].exact == 0:
        return args[0]
    return args[1] if op == "add" and args[0].exact == 0 else None


def evaluate(
    roots: Sequence[Expr], known: dict[Expr, AffineForm], later: Iterable[Expr] = ()
) -> list[AffineForm]:
    """Encloses each of `roots` as an affine form.

    `known` has a form for each variable. It gains those of the roots, and of what they share with
    expressions that will be asked for `later`. The others are large, and are dropped once used.
    """
    order, later = walk(roots, known), list(later)
    pending = walk(later, {*known, *order}) if later else []
    uses = Counter([*roots, *later, *(arg for node in (*order, *pending) for arg in node.args)])
    uses.update(known.keys())
    with np.errstate(all="ignore"):
        for node in order:
            args = [known[arg] for arg in node.args]
            if node.op == "number":
                known[node] = AffineForm.exactly(node.value)
            else:
                known[node] = _shortcut(node.op, args) or RULES[node.op](*args)
            for arg in node.args:
                uses[arg] -= 1
                if not uses[arg]:
                    del known[arg]
    return [known[root] for root in roots]
