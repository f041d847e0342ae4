"""Rules, derivatives and contractors, against mpmath at 60 digits."""

import functools
import math
import random
import re

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from afd_ros.engines.general.reach.box import Box
from afd_ros.engines.general.reach.compilation import Code
from afd_ros.engines.general.reach.interval_tape import Tape
from afd_ros.problem.expression import ONE, variable
from afd_ros.problem.lookup_tables import LookupTable
from afd_ros.problem.parser import ARITY, COMPOSED, parse, tokens_of
from afd_ros.problem.symbolic import contract, tangents

LANES = 16
X, Y = variable("x"), variable("y")
SINGLE = (
    *(f"{name}({'x' if arity == 1 else 'x, y'})" for name, arity in ARITY.items()),
    *("x + y", "x - y", "x * y", "x / y", "-x", "x ** y", "x * x", "x ** 2.0", "x ** 3", "x ** 4"),
    *("x ** -1", "x ** -2", "x ** 1.5", "x ** (1/3)", "2 ** x", "0 * (1 / x)", "0.1 * x + pi"),
)
PIECEWISE = ("sign(x)", "clip(x, y, 3)", "where(x > y, x * y, 3)", "where(x <= 1, y, -x)")
PIECEWISE += ("lift(x)", "drag(x, y)", "atan2(x, 0)", "atan2(0, y)")
TABLES = {
    "lift": LookupTable(((-1, 0.1, 0.3, 2),), (-0.7, 0.1, 1.3, 0.9)),
    "drag": LookupTable(((-2, 0, 0.7), (0.1, 3)), (1, 0.3, -0.1, 2, 0.6, 0.6)),
}
FUNCTIONS = {**COMPOSED, **{name: (len(own.knots), own) for name, own in TABLES.items()}}


def random_expression(rng, depth, templates=SINGLE):
    if depth == 0:
        return rng.choice(["x", "y", "x", "y", "0.1", "3"])
    template = rng.choice(templates)
    return re.sub(
        r"\b[xy]\b",
        lambda _: f"({random_expression(rng, rng.randrange(depth), templates)})",
        template,
    )


NESTED = tuple(random_expression(random.Random(seed), 3) for seed in range(60))
MIXED = tuple(random_expression(random.Random(k), 3, SINGLE[::3] + PIECEWISE) for k in range(20))
TEXTS = SINGLE + PIECEWISE + NESTED + MIXED


@functools.cache
def _code(text):
    return compile(re.sub(r"(?<![a-z])\d+\.?\d*", r"mpf('\g<0>')", text), "oracle", "eval")


def _guarded(function):
    def guarded(*args):
        if any(isinstance(a, mpmath.mpc) or not abs(a) < 1e300 for a in args):
            raise ValueError
        if (function is mpmath.exp and args[0] > 700) or (
            function is mpmath.atan2 and not any(args)
        ):
            raise ValueError
        return function(*args)

    return guarded


_NAMES = {
    name: _guarded(getattr(mpmath, name, None) or {"abs": abs, "min": min, "max": max}[name])
    for name in ARITY
}


def _looked_up(knots, values, x, *others):
    """Finds the two knots around x, which the product never does."""
    size, x = len(values) // len(knots[0]), min(max(x, knots[0][0]), knots[0][-1])
    k = max(k for k, knot in enumerate(knots[0][:-1]) if knot <= x)
    low, high = (
        _looked_up(knots[1:], values[j * size : (j + 1) * size], *others) if others else values[j]
        for j in (k, k + 1)
    )
    left, right = map(mpmath.mpf, knots[0][k : k + 2])
    return low + (mpmath.mpf(high) - low) * (x - left) / (right - left)


_NAMES |= {name: _guarded(functools.partial(_looked_up, *own)) for name, own in TABLES.items()}
_NAMES |= {
    "sign": _guarded(mpmath.sign),
    "clip": _guarded(lambda x, low, high: min(max(x, low), high)),
    "where": _guarded(lambda holds, then, otherwise: then if holds else otherwise),
}


def exact(text, x, y):
    """None where the expression is undefined, or too large to be worth computing."""
    if ") ** (" in text or "2 ** (" in text:
        if max(abs(x), abs(y)) > 4:
            return None
    elif ("** y" in text or "** x" in text) and max(abs(x), abs(y)) > 1e4:
        return None
    with mpmath.workdps(60):
        names = {
            **_NAMES,
            "pi": +mpmath.pi,
            "mpf": mpmath.mpf,
            "x": mpmath.mpf(x),
            "y": mpmath.mpf(y),
        }
        try:
            value = eval(_code(text), names)
        except (ValueError, ZeroDivisionError, TypeError, OverflowError):
            return None
    return value if isinstance(value, mpmath.mpf) and mpmath.isfinite(value) else None


def _enclosing(texts):
    roots = [parse(tokens_of(text), variable, FUNCTIONS) for text in texts]
    return Tape([*roots, *tangents(roots, {X: ONE})], [X, Y])


def _contracting(texts):
    targets = [variable(f"target {i}") for i in range(len(texts))]
    found = [
        contract(parse(tokens_of(t), variable, FUNCTIONS), z, {X, Y})
        for t, z in zip(texts, targets, strict=True)
    ]
    return Tape([narrowed.get(v, v) for narrowed in found for v in (X, Y)], [X, Y, *targets])


def _run(build, texts):
    tape = build(texts)
    return lambda box: tape(box)


class Named(functools.partial):
    def __repr__(self):
        return self.func.__name__


enclose = Code(_run, (Named(_enclosing), TEXTS), "cpu")
narrow = Code(_run, (Named(_contracting), TEXTS), "cpu")

EDGES = [k * math.pi / 2 for k in (-4, -2, -1, 1, 2, 3, 2e6, 2e12)]
EDGES += [0.0, 1.0, -1.0, 2.0, 1e-300, -1e-200, 1e-9, 709.0, -745.0, 5e6, 1.8e9, 1e18, -1e150]
ends = (
    st.sampled_from(EDGES)
    | st.floats(-4, 4, allow_subnormal=False)
    | st.floats(-1e7, 1e7, allow_subnormal=False)
)
widths = st.sampled_from([0.0, 1e-15, 1e-6, 0.1, 1.0, 3.2, 7.0])
ranges = st.tuples(ends, ends).map(sorted) | st.tuples(ends, widths, widths).map(
    lambda r: [r[0] - r[1], r[0] + r[2]]
)
boxes = st.lists(st.tuples(ranges, ranges), min_size=LANES, max_size=LANES).map(
    lambda b: np.transpose(b, (2, 1, 0))
)


def inside(box, share):
    return np.clip(box[0] + share * (box[1] - box[0]), *box)


@settings(max_examples=25)
@given(boxes, st.floats(0, 1))
def test_every_value_is_enclosed(box, share):
    lower, upper = enclose(Box(*box))
    assert not np.isnan([lower, upper]).any()
    for points in (box[0], box[1], inside(box, share), np.clip(0, *box)):
        for member, (x, y) in enumerate(points.T.tolist()):
            for row, text in enumerate(TEXTS):
                value = exact(text, x, y)
                assert value is None or float(lower[row, member]) <= value <= float(
                    upper[row, member]
                ), (text, x, y)


@settings(max_examples=15)
@given(boxes, st.floats(0, 1))
def test_slopes_bound_every_difference_even_across_kinks_and_jumps(box, share):
    lower, upper = (side[len(TEXTS) :] for side in enclose(Box(*box)))
    for member, y in enumerate(inside(box, share)[1].tolist()):
        a, b = box[:, 0, member].tolist()
        for row, text in enumerate(TEXTS if b - a > 1e-20 else ()):
            first, last = exact(text, a, y), exact(text, b, y)
            if first is not None and last is not None:
                with mpmath.workdps(60):
                    slope, error = (last - first) / (mpmath.mpf(b) - a), (1 + abs(first)) * 1e-35
                    assert (
                        float(lower[row, member]) - error
                        <= slope
                        <= float(upper[row, member]) + error
                    ), (text, a, b, y)


@settings(max_examples=30)
@given(boxes, st.sampled_from([0.0, 1.0]) | st.floats(0.001, 1), st.sampled_from([0.0, 1e-9, 0.3]))
def test_contraction_never_drops_a_point_that_fits(box, share, noise):
    points = inside(box, share)
    values = [[exact(text, x, y) for x, y in points.T.tolist()] for text in TEXTS]
    values = np.array(
        [[math.nan if v is None or abs(v) > 1e300 else float(v) for v in row] for row in values]
    )
    targets = [
        np.nan_to_num(np.nextafter(values + side * noise, side * np.inf), nan=side * np.inf)
        for side in (-1, 1)
    ]
    targets = [
        np.where(np.abs(t) < 1e-300, side * 1e-300, t)
        for side, t in zip((-1, 1), targets, strict=True)
    ]
    lower, upper = (
        side.reshape(len(TEXTS), 2, LANES)
        for side in narrow(Box(*np.concatenate([box, targets], axis=1)))
    )
    dropped = ((points < lower) | (points > upper)).any(1) & ~np.isnan(values)
    assert not dropped.any(), [
        (TEXTS[row], points[:, member]) for row, member in np.argwhere(dropped)
    ]


def _uniform(x, y):
    return np.tile(np.transpose([x, y])[..., None], LANES).astype(float)


@pytest.mark.parametrize(
    ("text", "x", "expected"),
    [
        ("sqrt(x)", (-1, 4), (0, 2)),
        ("log(x)", (-1, 1), (-math.inf, 0)),
        ("abs(x)", (-3, 1), (0, 3)),
        ("x ** 2.0", (-1, 2), (0, 4)),
        ("x ** 3", (-1, 2), (-1, 8)),
        ("0 * (1 / x)", (-1, 1), (0, 0)),
        ("x ** -1", (-1, 1), (-math.inf, math.inf)),
        ("tan(x)", (1, 2), (-math.inf, math.inf)),
        ("sin(x)", (0, 2), (0, 1)),
        ("cos(x)", (-math.inf, math.inf), (-1, 1)),
        ("sign(x)", (0.5, 1), (1, 1)),
        ("sign(x)", (-1, 1), (-1, 1)),
        ("clip(x, y, 3)", (0, 4), (1, 3)),
        ("where(x <= 1, y, -x)", (-1, 0), (1, 2)),
        ("where(x <= 1, y, -x)", (3, 4), (-4, -3)),
        ("lift(x)", (0.2, 0.3), (0.7, 1.3)),
        ("lift(x)", (5, math.inf), (0.9, 0.9)),
        ("atan2(x, y)", (0.0, 1), (0, math.pi / 4)),
    ],
)
def test_enclosures_are_tight(text, x, expected):
    lower, upper = enclose(Box(*_uniform(x, (1, 2))))
    assert (lower[TEXTS.index(text), 0], upper[TEXTS.index(text), 0]) == pytest.approx(
        expected, abs=1e-9
    )


@pytest.mark.parametrize(
    "text",
    [
        "x + y",
        "x * y",
        "x / y",
        "sqrt(x)",
        "exp(x)",
        "log(x)",
        "sin(x)",
        "tanh(x)",
        "atan2(x, y)",
        "x ** 3",
        "lift(x)",
    ],
)
def test_contraction_narrows(text):
    value = float(exact(text, 0.8, 1.0))
    targets = np.tile(np.array([value - 1e-3, value + 1e-3])[:, None, None], (1, len(TEXTS), LANES))
    lower, upper = narrow(Box(*np.concatenate([_uniform((0.5, 1.0), (1, 1)), targets], axis=1)))
    row = 2 * TEXTS.index(text)
    assert 0.7 < lower[row, 0] < 0.8 < upper[row, 0] < 0.9
