"""What the padding assumes of this processor and its libraries, against exact arithmetic."""

import math
from fractions import Fraction

import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from afd_ros.engines.checkup.affine import _LIBRARY_ERROR
from afd_ros.engines.general.reach.box import ROUNDING, TINY, Box, point, product
from afd_ros.engines.general.reach.compilation import kernel
from afd_ros.engines.general.reach.inclusion_functions import LIBRARY
from afd_ros.engines.general.reach.interval_tape import Tape
from afd_ros.problem.expression import apply, variable

POINTS = 403  # no multiple of a vector's width, so the scalar code runs too
RNG = np.random.default_rng(0)


def spread(least, most, signed=True):
    """Numbers whose sizes are spread evenly between two powers of ten."""
    return 10 ** RNG.uniform(least, most, POINTS) * RNG.choice([-1, 1] if signed else [1], POINTS)


def either(first, second):
    return np.where(RNG.random(POINTS) < 0.5, first, second)


def exactly(values):
    return np.array([Fraction(value) for value in values.tolist()])


NEAR_ONE = 1 + spread(-15, -1)
ARGUMENTS = {
    "exp": [either(spread(-20, 1), RNG.uniform(-745, 709, POINTS))],
    "log": [either(spread(-299, 300, False), NEAR_ONE)],
    "tanh": [either(spread(-30, 3), RNG.uniform(-21, 21, POINTS))],
    "arctan2": [either(spread(-99, 99), spread(-1, 1)), either(spread(-99, 99), spread(-1, 1))],
    "power": [either(spread(-3, 3, False), NEAR_ONE), either(spread(-3, 2), 3.0)],
    "arctan": [spread(-20, 20)],
    "sin": [spread(-9, 12)],
    "cos": [spread(-9, 12)],
}
IN_XLA = "exp", "log", "tanh", "arctan2", "power"
IN_NUMPY = "exp", "tanh", "arctan", "sin", "cos"


def worst_error(name, found):
    """Relative, beyond the padding's floor."""
    function = getattr(mpmath, name.replace("arctan", "atan"))
    with mpmath.workdps(60):
        true = [function(*map(mpmath.mpf, each)) for each in np.transpose(ARGUMENTS[name]).tolist()]
        pairs = zip(found.tolist(), true, strict=True)
        assert np.isfinite(found).all()
        return float(max((abs(mine - exact) - TINY) / abs(exact) for mine, exact in pairs))


def _library():
    return lambda arguments: {name: getattr(jnp, name)(*arguments[name]) for name in IN_XLA}


def in_xla(name):
    return kernel(_library)({each: ARGUMENTS[each] for each in IN_XLA})[name]


@pytest.mark.parametrize("name", IN_XLA)
def test_xlas_functions_leave_most_of_their_padding_spare(name):
    assert worst_error(name, in_xla(name)) < LIBRARY / 10


@pytest.mark.parametrize("name", IN_NUMPY)
def test_numpys_functions_leave_most_of_their_padding_spare(name):
    assert worst_error(name, getattr(np, name)(*ARGUMENTS[name])) < _LIBRARY_ERROR / 10


def _arithmetic():
    x, y, z = map(variable, "xyz")
    tape = Tape([x * y + z, apply("sin", x)], [x, y, z])

    def run(a, b, c):
        row, column = jnp.stack([a, c])[None], jnp.stack([b, jnp.ones_like(b)])[:, None]
        taped = tape(point(jnp.stack([a, b, c])))
        return {
            "bare": a * b + c,
            "boxes": point(a).times(point(b)).plus(point(c)),
            "matrices": Box(*(side[0, 0] for side in product(point(row), point(column)))),
            "tape": taped.rows(0),
            "sine": taped.rows(1),
            "extremes": [jnp.minimum(a, b), jnp.maximum(b, a), jnp.stack([b, a, c]).max(0)],
        }

    return run


def cancelling(least, most):
    """a, b and c such that a b + c is only the product's rounding error, which fusing keeps."""
    a, b = spread(least, most), spread(least, most)
    return a, b, -(a * b)


def test_a_multiply_and_add_is_rounded_twice_or_once():
    a, b, c = cancelling(-9, 9)
    found = kernel(_arithmetic)(a, b, c)["bare"]
    fused = (exactly(a) * exactly(b) + exactly(c)).astype(float)
    assert ((found == 0) | (found == fused)).all()


@pytest.mark.parametrize("way", ["boxes", "matrices", "tape"])
@pytest.mark.parametrize("sizes", [(-9, 9), (-165, -145)], ids=["ordinary", "underflowing"])
def test_a_product_that_cancels_is_enclosed_whether_fused_or_not(way, sizes):
    a, b, c = cancelling(*sizes)
    lower, upper = kernel(_arithmetic)(a, b, c)[way]
    true = exactly(a) * exactly(b) + exactly(c)
    assert ((exactly(lower) <= true) & (true <= exactly(upper))).all()
    assert (upper - lower <= 16 * ROUNDING * np.abs(c) + 10 * TINY).all()


def test_the_sine_holds_where_fusing_can_change_its_count_of_half_turns():
    ties = (np.round(spread(0, 9)) + RNG.choice([0, 0.5, 0.5], POINTS)) * math.pi
    angles = ties + RNG.integers(-2, 3, POINTS) * np.spacing(ties)
    lower, upper = kernel(_arithmetic)(angles, angles, angles)["sine"]
    with mpmath.workdps(60):
        for angle, low, high in zip(angles.tolist(), lower.tolist(), upper.tolist(), strict=True):
            assert low <= mpmath.sin(angle) <= high < low + 1e-5


def test_no_minimum_or_maximum_drops_a_nan():
    found = kernel(_arithmetic)(np.full(POINTS, np.nan), spread(-9, 9), spread(-9, 9))
    assert np.isnan(found["extremes"]).all()
    for way in ("boxes", "matrices", "tape"):
        assert (np.transpose(found[way]) == [-np.inf, np.inf]).all()
