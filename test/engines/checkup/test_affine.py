"""Affine forms against mpmath, and the responses' closed form against SciPy."""

import itertools

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from afd_ros.engines.checkup.affine import RULES, AffineForm, evaluate
from afd_ros.engines.checkup.signal_bounds import at_edges, responded
from afd_ros.problem.expression import apply, fold, number, variable

EXACT = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b if b else mpmath.nan,
    "max": max,
    "min": min,
    "neg": lambda a: -a,
    "sqr": lambda a: a * a,
    "abs": abs,
    "sqrt": lambda a: mpmath.sqrt(max(a, 0)),
    **{name: getattr(mpmath, name) for name in ("cos", "sin", "exp", "tanh", "atan")},
}
BINARY = ("add", "sub", "mul", "div", "max", "min")
NAMES = "a", "b", "c"


def random_expression(rng, depth, op=None):
    if not depth:
        return variable(rng.choice(NAMES)) if rng.random() < 0.8 else number(rng.normal())
    op = op or rng.choice([name for name in EXACT if name != "exp"])
    return apply(op, *(random_expression(rng, depth - 1) for _ in range(1 + (op in BINARY))))


@pytest.mark.parametrize("op", RULES)
def test_a_form_holds_the_exact_value_for_the_same_symbols(op):
    rng, checked = np.random.default_rng(list(RULES).index(op)), 0
    for _ in range(40):
        root = random_expression(rng, rng.integers(1, 4), op)
        centres = rng.normal(size=3) * rng.choice([0.01, 1, 3], 3)
        halves = rng.choice([0, 1e-9, 0.01, 0.3, 2], 3)
        leaves = {
            variable(name): AffineForm.between(
                centre - half, centre + half, name if name != "c" else None
            )
            for name, centre, half in zip(NAMES, centres, halves, strict=True)
        }
        (form,) = evaluate([root], dict(leaves))
        for symbols in rng.choice([-1, 1, 0, *rng.uniform(-1, 1, 3)], (8, 3)):
            with mpmath.workdps(60):
                exact, shares = {}, {}
                for (leaf, own), symbol in zip(leaves.items(), symbols, strict=True):
                    low, high = map(mpmath.mpf, (float(own.lower), float(own.upper)))
                    exact[leaf] = (low + high) / 2 + mpmath.mpf(symbol) * (
                        high - low
                    ) / 2 * 0.999999
                    shares[leaf.name] = mpmath.mpf(symbol) * 0.999999
                if any(
                    own.upper - own.lower > 2.1 * half > 0
                    for own, half in zip(leaves.values(), halves, strict=True)
                ):
                    continue
                value = fold(
                    [root],
                    lambda node, args: EXACT[node.op](*args) if args else mpmath.mpf(node.value),
                    exact,
                )[root]
                linear = float(form.centre) + sum(
                    float(k) * shares[s] for s, k in form.slopes.items()
                )
                assert not (value < float(form.lower) or value > float(form.upper))
                assert not abs(value - linear) > float(form.radius) + 1e-13 * float(form.size)
                checked += bool(np.isfinite(form.radius))
    assert checked > 100


@pytest.mark.parametrize("op", BINARY)
def test_exact_operands_give_the_exact_value(op):
    values = 0.0, 1.0, -3.0, 0.1, 2.0**60, 1 + 2.0**-52
    for a, b, exact in itertools.product(values, values, ("a", "b", "ab")):
        leaves = {
            variable(name): AffineForm.exactly(at) if name in exact else AffineForm.between(at, at)
            for name, at in (("a", np.float64(a)), ("b", np.float64(b)))
        }
        (form,) = evaluate([apply(op, variable("a"), variable("b"))], leaves)
        with mpmath.workdps(60):
            value = EXACT[op](mpmath.mpf(a), mpmath.mpf(b))
            assert not (value < float(form.lower) or value > float(form.upper))
            assert form.exact is None or value == form.exact


def test_what_occurs_twice_cancels():
    v, w = variable("v"), variable("w")
    known = {v: AffineForm.between(0.0, 1.0, "v"), w: AffineForm.between(0.1, 0.2, "w")}
    (turn,) = evaluate([(v + w) - (v - w)], known)
    assert (turn.lower, turn.upper) == pytest.approx((0.2, 0.4))


def test_a_division_by_what_may_be_zero_is_unbounded():
    x = variable("x")
    (form,) = evaluate([number(1) / x], {x: AffineForm.between(np.float64(-1), np.float64(1))})
    assert form.bounds(()).tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize("rate", [0.7, np.inf])
def test_a_response_is_its_equation_solved(rate):
    goals, seconds, lag, now = [1.0, -0.4, -0.38, 0.0], [0.5, 2.5, 0.1, 0.3], 0.2, 0.3
    edges = at_edges(now, goals, seconds, lag, rate)
    for k, (goal, span) in enumerate(zip(goals, seconds, strict=True)):
        times = np.linspace(0, span, 7)
        solved = solve_ivp(
            lambda _, z, goal=goal: np.clip((goal - z) / lag, -rate, rate),
            (0, span),
            [now],
            t_eval=times,
            rtol=1e-11,
            atol=1e-12,
        ).y[0]
        assert responded(edges[k], goal, times, lag, rate) == pytest.approx(solved, abs=1e-8)
        now = solved[-1]
        assert edges[k + 1] == pytest.approx(now, abs=1e-8)
