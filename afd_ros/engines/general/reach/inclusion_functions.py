"""Defines an inclusion function for each operation: immrax's where that is sound, else ours.

A rule ignores rounding; the tape pads its result by `error`, relative, and reads NaN as unbounded.
sqrt, log and fractional powers treat a negative argument as 0, where no true trajectory goes.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from afd_ros.engines.general.reach.box import ROUNDING
from afd_ros.engines.general.reach.partial_import import without_the_rest_of

# Its solvers and plots take several times as long to load as its intervals.
with without_the_rest_of("immrax"):
    from immrax.inclusion import Interval, custom_if, natif

Batch = Float[Array, " batch"]
Inclusion = Callable[..., Interval]

EXACT = 0.0
LIBRARY = 2.0**-42  # a thousand units in the last place, for XLA's exp, log, tanh, atan2 and pow


class Rule(NamedTuple):
    include: Inclusion
    error: float


RULES = {
    "same": Rule(lambda x: x, EXACT),
    "add": Rule(natif(lax.add), ROUNDING),
    "sub": Rule(natif(lax.sub), ROUNDING),
    "mul": Rule(natif(lax.mul), ROUNDING),
    "div": Rule(natif(lax.div), ROUNDING),
    "neg": Rule(natif(lax.neg), EXACT),
    "min": Rule(natif(lax.min), EXACT),
    "max": Rule(natif(lax.max), EXACT),
    "exp": Rule(natif(lax.exp), LIBRARY),
    "tanh": Rule(natif(lax.tanh), LIBRARY),
}


def _rule(
    error: float, exact: Callable[..., Any] | None = None
) -> Callable[[Inclusion], Inclusion]:
    """Registers a rule. With `exact`, it is that function's inclusion, in place of immrax's."""

    def register(include: Inclusion) -> Inclusion:
        natural = include
        if exact is not None:
            function = custom_if(functools.wraps(include)(lambda *args: exact(*args)))
            function.defif(include)
            natural = natif(lambda *args: function(*args))
        RULES[include.__name__.lstrip("_")] = Rule(natural, error)
        return include

    return register


def _either(condition: Array, then: Interval, otherwise: Interval) -> Interval:
    return Interval(
        jnp.where(condition, then.lower, otherwise.lower),
        jnp.where(condition, then.upper, otherwise.upper),
    )


def _span(*values: Batch) -> Interval:
    return Interval(functools.reduce(jnp.minimum, values), functools.reduce(jnp.maximum, values))


def _holds_zero(x: Interval) -> Array:
    return (x.lower <= 0) & (x.upper >= 0)


_WHOLE = Interval(-math.inf, math.inf)
_NOUGHT = Interval(0.0, 0.0)
_CIRCLE = Interval(-math.pi, math.pi)


# The expression language. cos, tan and atan are built from these by the tape.


@_rule(EXACT, jnp.abs)
def _abs(x: Interval) -> Interval:
    nearest = jnp.maximum(jnp.maximum(x.lower, -x.upper), 0.0)
    return Interval(nearest, jnp.maximum(-x.lower, x.upper))


@_rule(ROUNDING, jnp.square)
def _sqr(x: Interval) -> Interval:
    size = _abs(x)
    return Interval(size.lower * size.lower, size.upper * size.upper)


@_rule(ROUNDING, jnp.sqrt)
def _sqrt(x: Interval) -> Interval:
    return Interval(jnp.sqrt(jnp.maximum(x.lower, 0.0)), jnp.sqrt(jnp.maximum(x.upper, 0.0)))


@_rule(LIBRARY, jnp.log)
def _log(x: Interval) -> Interval:
    return Interval(jnp.log(jnp.maximum(x.lower, 0.0)), jnp.log(jnp.maximum(x.upper, 0.0)))


@_rule(LIBRARY, jnp.power)
def _ipow(x: Interval, n: Interval) -> Interval:
    base = _either(n.lower % 2 == 0, _abs(x), x)
    return Interval(*(jnp.sign(end) * jnp.abs(end) ** n.lower for end in (base.lower, base.upper)))


@_rule(LIBRARY, jnp.power)
def _pow(x: Interval, y: Interval) -> Interval:
    corners = (jnp.maximum(a, 0.0) ** b for a in (x.lower, x.upper) for b in (y.lower, y.upper))
    may_be_integer = jnp.floor(y.upper) >= y.lower
    return _either((x.lower < 0) & may_be_integer, _WHOLE, _span(*corners))


def _sine(x: Batch) -> Batch:
    """Evaluates the sine by Taylor's series to degree 21.

    It vectorises, and its error is known: 1e-15 (3 + |x|).
    """
    half_turns = jnp.floor(x * (1 / math.pi) + 0.5)
    rest = x - half_turns * math.pi
    square, series = rest * rest, jnp.zeros_like(x)
    for k in range(10, -1, -1):
        series = series * square + (-1) ** k / math.factorial(2 * k + 1)
    return jnp.where(half_turns == 2 * jnp.floor(half_turns * 0.5), rest, -rest) * series


@_rule(ROUNDING, jnp.sin)
def _sin(x: Interval) -> Interval:
    first, last = x.lower * (1 / math.tau), x.upper * (1 / math.tau)
    error = 1e-15 * (3 + jnp.maximum(-x.lower, x.upper))
    ends = _span(_sine(x.lower), _sine(x.upper))
    resolved = error < 1e-3
    no_trough = resolved & (jnp.floor(last + 0.25) < first + 0.25)
    no_peak = resolved & (jnp.floor(last - 0.25) < first - 0.25)
    return Interval(
        jnp.where(no_trough, ends.lower - error, -1.0),
        jnp.where(no_peak, ends.upper + error, 1.0),
    )


def _corner_angles(y: Interval, x: Interval) -> list[Batch]:
    return [jnp.arctan2(a, b) for a in (y.lower, y.upper) for b in (x.lower, x.upper)]


@_rule(LIBRARY, jnp.arctan2)
def _atan2(y: Interval, x: Interval) -> Interval:
    return _either(_holds_zero(y) & (x.lower <= 0), _CIRCLE, _span(*_corner_angles(y, x)))


# Operations that derivatives, contraction and the merging of modes need.


@_rule(LIBRARY)
def _angle(y: Interval, x: Interval) -> Interval:
    """Encloses atan2 up to whole turns, and so without its jump behind the origin."""
    behind = _holds_zero(y) & (x.lower <= 0)
    corners = (jnp.where(behind & (a < 0), a + math.tau, a) for a in _corner_angles(y, x))
    return _either(behind & (x.upper >= 0), _CIRCLE, _span(*corners))


@_rule(ROUNDING)
def _unwrap(near: Interval, angle: Interval) -> Interval:
    """Encloses the copies of `angle`, whole turns apart, that meet `near`; else the next one."""
    error = 2e-15 * (math.tau + _abs(near).upper + _abs(angle).upper)
    first = jnp.ceil((near.lower - angle.upper - error) / math.tau)
    last = jnp.maximum(first, jnp.floor((near.upper - angle.lower + error) / math.tau))
    return Interval(angle.lower + first * math.tau - error, angle.upper + last * math.tau + error)


@_rule(EXACT)
def _step(x: Interval) -> Interval:
    """Encloses the slope of max(x, 0)."""
    return Interval(jnp.where(x.lower > 0, 1.0, 0.0), jnp.where(x.upper < 0, 0.0, 1.0))


@_rule(EXACT)
def _jump(x: Interval) -> Interval:
    """Encloses the slope of a function that is constant but for a jump at 0."""
    return _either(_holds_zero(x), _WHOLE, _NOUGHT)


@_rule(EXACT)
def _gate(flag: Interval, x: Interval) -> Interval:
    """Encloses x where the flag is 1, 0 where it is 0, and either where it may be both."""
    either = Interval(jnp.minimum(x.lower, 0.0), jnp.maximum(x.upper, 0.0))
    return _either(flag.lower > 0, x, _either(flag.upper > 0, either, _NOUGHT))


@_rule(EXACT)
def _ungate(flag: Interval, x: Interval) -> Interval:
    return _either(flag.lower > 0, x, _WHOLE)


@_rule(EXACT)
def _meet(x: Interval, y: Interval) -> Interval:
    """Intersects x and y. If that is empty no true value is at stake, and x is kept."""
    both = Interval(jnp.maximum(x.lower, y.lower), jnp.minimum(x.upper, y.upper))
    return _either(both.lower <= both.upper, both, x)


@_rule(EXACT)
def _unabs(x: Interval, size: Interval) -> Interval:
    """Encloses the hull of the part of x whose absolute value is in `size`."""
    return Interval(
        jnp.where(x.lower > -size.lower, size.lower, -size.upper),
        jnp.where(x.upper < size.lower, -size.lower, size.upper),
    )


@_rule(EXACT)
def _unclip(x: Interval) -> Interval:
    """Encloses the values that max(., 0) takes into x."""
    return Interval(jnp.where(x.lower > 0, x.lower, -jnp.inf), x.upper)


@_rule(EXACT)
def _middle(x: Interval) -> Interval:
    centre = jnp.clip(0.5 * (x.lower + x.upper), x.lower, x.upper)
    return Interval(centre, centre)
