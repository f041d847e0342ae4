"""Links and zonotopes against SciPy's integrator and linear programmes."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linprog

from afd_ros import load_problem
from afd_ros.engines.general.proof.hyperplanes import bounded_sums
from afd_ros.engines.general.proof.kernel_spec import KernelSpec
from afd_ros.engines.general.proof.measurement_sequences import SequenceRollout
from afd_ros.engines.general.reach.equations import ModeBatch
from afd_ros.engines.general.reach.zonotope import Affine, Zonotope
from afd_ros.simulation.plant import Plant
from support.problems import cart


def holds(zonotope, point):
    doubts = np.column_stack([zonotope.generators[0], np.diag(zonotope.error[0] + 1e-9)])
    fit = linprog(
        np.zeros(doubts.shape[1]), A_eq=doubts, b_eq=point - zonotope.centre[0], bounds=(-1, 1)
    )
    return fit.success


@pytest.mark.parametrize("seed", range(10))
def test_reducing_and_narrowing_keep_every_true_point(seed):
    rng = np.random.default_rng(seed)
    generators = rng.normal(size=(1, 3, 40)) * rng.random((1, 1, 40)) ** 3
    zonotope = Zonotope(rng.normal(size=(1, 3)), generators, np.zeros((1, 3)))
    reduced = zonotope.reduced(8)
    assert reduced.generators.shape[2] <= 11
    for direction in rng.normal(size=(10, 3)):
        corner = zonotope.centre[0] + generators[0] @ np.sign(direction @ generators[0])
        assert holds(reduced, corner)
        slopes = rng.normal(size=(1, 1, 3))
        zero = zonotope.through(
            Affine(corner[None], np.full((1, 1), 0.1), slopes, np.full((1, 1), 0.1))
        )
        assert holds(zonotope.given(zero, rng.normal(size=(1, 3, 1))), corner)


def sequences(problem, inputs):
    mode_batch = ModeBatch.of(problem)
    spec = KernelSpec.of(problem, mode_batch.equations, problem.steps, 1, False)
    splits = np.ones(mode_batch.start.bounds[:, 0].shape, int)
    held = np.array([inputs, inputs], float)[:, :, None]
    return SequenceRollout(problem, spec)(mode_batch.start, splits, held)


def test_a_rotation_is_enclosed_tightly_under_the_worst_disturbance():
    problem = cart(
        states={"x": [-0.01, 0.01], "speed": 0},
        disturbances={"push": [-0.1, 0.1]},
        dynamics={"x": "speed", "speed": "gain * v + push - 400 * x"},
        modes={"nominal": {}},
    )
    lower, upper = sequences(problem, [[1]] * 4).outputs[:, -1, 0, 0]
    # The worst push keeps in step with the swing, for over six turns.
    times = np.linspace(0, 2, 200_001)
    radius = 0.01 * abs(np.cos(40)) + np.trapezoid(0.1 * np.abs(np.sin(20 * times)) / 20, times)
    centre = (1 - np.cos(40)) / 400
    spare = np.array([centre - lower, upper - centre]) - problem.tolerance[0]
    assert (radius <= spare).all()
    assert (spare <= 1.1 * radius).all()


def test_a_disturbance_may_keep_step_with_a_swing_that_is_faster_than_the_links():
    problem = cart(
        states={"x": 0, "y": 0},
        disturbances={"push": [-1, 1]},
        dynamics={"x": "gain * v + push * cos(y)", "y": "16 * pi"},
        modes={"nominal": {}},
        outputs={"seen": {"value": "x", "noise": 0}},
        horizon={"period": 0.5, "steps": 1},
    )
    # Each link spans half a turn, over which a steady push would cancel.
    lower, upper = sequences(problem, [[0]]).outputs[:, 0, 0, 0]
    assert min(-lower, upper) >= 0.5 * 2 / np.pi * 0.99


def test_a_stiff_linear_system_is_followed_to_its_closed_form():
    problem = cart(
        states={"x": 1, "fast": -1},
        dynamics={"x": "30 * fast - x", "fast": "gain * v - 200 * fast - 50 * x"},
        outputs={"seen": {"value": "x", "noise": 0}},
        modes={"nominal": {}},
    )
    lower, upper = sequences(problem, [[1]]).outputs[:, 0, 0, 0]
    truth = (expm(0.5 * np.array([[-1, 30, 0], [-50, -200, 1], [0, 0, 0]])) @ [1, -1, 1])[0]
    assert truth - 1e-6 < lower <= truth <= upper < truth + 1e-6


AWKWARD = cart(
    states={"x": [0, 0.3], "y": [-0.2, 0.2]},
    disturbances={"push": [-0.05, 0.05]},
    dynamics={
        "x": "gain * max(v, 0) - 0.5 * sqrt(max(x, 0))",
        "y": "push + x * v - abs(y) * y - sin(3 * y)",
    },
    outputs={
        "seen": {"value": "x * gain + y**2", "noise": 1e-4},
        "kink": {"value": "abs(y) + push", "noise": 0},
    },
    modes={
        "nominal": {},
        "odd": {"parameters": {"gain": [0.4, 0.6]}, "dynamics": {"y": "tanh(x) - y"}},
    },
)


@pytest.mark.parametrize(
    "problem", [AWKWARD, *map(load_problem, ("pendulum", "pond"))], ids=lambda p: p.source
)
def test_any_weighted_sum_of_true_readings_is_within_its_range(problem):
    rng, steps = np.random.default_rng(0), min(problem.steps, 6)
    inputs = np.where(rng.random((steps, 1)) < 0.6, *problem.input_limits[::-1])
    found = sequences(problem, inputs)
    # Differences between steps cancel most of what is linear, and so put the errors to the test.
    weights = np.diff(
        rng.normal(size=(200, steps + 1, len(problem.outputs)))
        * (rng.random((200, steps + 1, 1)) < 0.5),
        axis=1,
    )
    for mode, sequence in zip(problem.modes, found.measurements, strict=True):
        plant, readings = Plant(problem, mode, 0, runs=1000, extreme=0.6), []
        for k, held in enumerate(inputs):
            plant.command(k * problem.period, held)
            for share in (0.25, 0.5, 0.75):
                plant.advance((k + share) * problem.period)
            readings.append(plant.measure((k + 1) * problem.period))
        sums = np.einsum("sko,kor->rs", weights, readings)
        lower, upper = bounded_sums(
            (sequence, sequence), weights, 0 * weights[0], problem.wraps
        ).ranges[0][:, 0]
        assert np.isfinite(upper - lower).all()
        assert ((lower <= sums) & (sums <= upper)).all()
