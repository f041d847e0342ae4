"""The validated step, against closed forms and against SciPy."""

import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from afd_ros import Pruner
from afd_ros.engines.general.reach.flow import FINEST
from support.problems import assert_promises_hold, cart, certify

ONE_MODE = {"nominal": {}}


def reach(dynamics, start, period, steps=2, **sections):
    """The bounds on the first state after each period, under the input 1."""
    problem = cart(
        states=start,
        dynamics=dynamics,
        outputs={"seen": {"value": next(iter(start)), "noise": 0}},
        modes=ONE_MODE,
        horizon={"period": period, "steps": steps, "pause": 0},
        **sections,
    )
    plan = certify(problem, [[1.0]] * steps)
    slack = problem.tolerance[0]
    return plan.times, plan.boxes[0, 0, :, 0] + slack, plan.boxes[0, 1, :, 0] - slack


@pytest.mark.parametrize(
    ("rate", "start", "period", "solution", "excess"),
    [
        ("-x", [1, 2], 0.5, lambda x, t: x * math.exp(-t), 0.02),
        ("x", [1, 1], 0.5, lambda x, t: x * math.exp(t), 0.01),
        ("(v - x) / 0.01", [-1, 0], 0.5, lambda x, t: 1 + (x - 1) * math.exp(-100 * t), 1e-6),
        ("(v - x) / 1e-4", [0, 0], 0.5, lambda x, t: 1.0, 1e-6),
        ("-x**3", [1, 2], 4.0, lambda x, t: x / math.sqrt(1 + 2 * x * x * t), 0.01),
        ("v - x * abs(x)", [0, 0], 4.0, lambda x, t: math.tanh(t), 1e-3),
        ("-sqrt(x)", [0.25, 1], 0.75, lambda x, t: max(math.sqrt(x) - t / 2, 0) ** 2, 0.03),
        ("v", [5e6, 5e6], 0.1, lambda x, t: x + t, 1e-5),
    ],
)
def test_closed_forms_are_enclosed_tightly(rate, start, period, solution, excess):
    for time, lower, upper in zip(*reach({"x": rate}, {"x": start}, period), strict=True):
        low, high = (solution(x, time) for x in start)
        assert low - excess < lower <= low + 1e-15
        assert high - 1e-15 <= upper < high + excess


def test_a_long_chain_from_exact_rest():
    names = [f"x{i}" for i in range(8)]
    chain = dict(zip(names, [*names[1:], "v"], strict=True))
    times, lower, upper = reach(chain, dict.fromkeys(names, 0), 2.0)
    assert (lower <= times**8 / math.factorial(8)).all()
    assert (times**8 / math.factorial(8) <= upper).all()
    assert upper[-1] - lower[-1] < 0.05 * upper[-1]


def test_a_span_just_over_the_finest_step_is_not_retried_for_ever():
    states = {"x": 0, "rate": 0, "push": 0}
    pruner = Pruner(
        cart(states=states, dynamics={"x": "rate", "rate": "push", "push": "v"}, modes=ONE_MODE)
    )
    for share in np.linspace(0.9, 2.5, 17):
        pruner.restart()
        pruner.command(0, [1])
        pruner.measure(share * pruner.problem.period * FINEST, [1.0])
        assert pruner.verdict().status == "unexplained"


def test_a_state_that_escapes_is_unbounded_and_never_certifies_or_rejects():
    sections = {"states": {"x": [1, 2]}, "dynamics": {"x": "x**2"}, "modes": ONE_MODE}
    assert np.isinf(certify(cart(**sections), [[0]] * 2).boxes[0, :, -1]).all()
    assert certify(cart(**sections, safety={"limits": {"x": [0, 1e50]}}), [[0]] * 2) is None
    pruner = Pruner(cart(**sections))
    pruner.command(0, [0])
    pruner.measure(1.0, [-5.0])
    assert pruner.verdict().consistent == ("nominal",)


_TERMS = [
    "a",
    "b",
    "v",
    "w",
    "gain * v",
    "sin(3 * a)",
    "cos(b) * v",
    "a * b",
    "abs(a)",
    "tanh(4 * b)",
]
_TERMS += ["max(a, v)", "sqrt(abs(b))", "w * a", "atan2(a, 2 + b * b)", "exp(-a * a)", "gain * b"]
_row = st.lists(
    st.tuples(st.sampled_from([-1, -0.5, 0.5, 1]), st.sampled_from(_TERMS)), min_size=2, max_size=4
)


@settings(max_examples=7, phases=[Phase.generate])
@given(_row, _row, st.sampled_from([0, 1, 30]), st.sampled_from([0.1, 0.4]), st.integers(0, 99))
def test_random_systems(first, second, damping, period, seed):
    rows = [" + ".join(f"{weight} * {term}" for weight, term in row) for row in (first, second)]
    problem = cart(
        states={"a": [-0.1, 0.1], "b": [0.3, 0.3]},
        disturbances={"w": [-0.2, 0.1]},
        dynamics={"a": rows[0], "b": f"{rows[1]} - {damping} * b"},
        outputs={
            "p": {"value": "a", "noise": 1e-4},
            "q": {"value": "b * b + sin(a)", "noise": 1e-4},
        },
        modes={
            "nominal": {},
            "other": {"parameters": {"gain": [0, 0.5]}, "dynamics": {"a": rows[1]}},
        },
        horizon={"period": period, "steps": 3},
    )
    plan = certify(problem, np.random.default_rng(seed).choice([-1, 0.3, 1], (3, 1)))
    assert np.isfinite(plan.boxes).all()
    assert_promises_hold(problem, plan, runs=60, judged=20, seeds=[seed])
