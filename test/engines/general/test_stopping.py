"""The stop is proved from the equations. The right values are closed forms, or SciPy's."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from afd_ros import NoSafePlan, Planner, load_problem
from afd_ros.engines.general.proof.stop.decay_bounds import faded, slowest_time_constant
from afd_ros.problem.plan_file import plan_to_json
from afd_ros.views.words import caveats
from support.problems import CART, cart, certify, edited

PROMPT = {"delay": 0.01, "gap": 0.02, "lateness": 0}
ROLLING = {
    "states": {"x": 0, "speed": 0},
    "dynamics": {"x": "speed", "speed": "gain * v - friction * speed"},
    "parameters": {"gain": 1, "friction": 0.5},
    "modes": {"nominal": {}},
    "timing": PROMPT,
}


def test_a_cart_rolls_on_by_its_speed_over_its_friction():
    # All of the force's impulse, 0.5 s and up to 0.01 s more, ends up as distance times friction.
    plan = certify(cart(**ROLLING, safety={"limits": {"x": [-9, 2]}}), [[1]])
    assert 0.9 < plan.clearance <= 1.0
    assert plan.stop_certified
    assert certify(cart(**ROLLING, safety={"limits": {"x": [-9, 0.99]}}), [[1]]) is None


def test_a_cut_off_midway_counts_although_the_whole_plan_would_brake():
    problem = cart(**ROLLING, safety={"limits": {"x": [-9, 0.99]}})
    assert certify(problem, [[1], [-1]]) is None


def test_a_base_turns_on_while_its_lag_runs_out():
    problem = cart(
        states={"x": 0, "phi": 0},
        inputs={"v": [-1, 1], "w": [-1, 1]},
        dynamics={"x": "gain * v * sin(phi)", "phi": "w"},
        modes={"nominal": {}},
        safety={"limits": {"x": [-1, 1]}},
        timing={"lag": 0.5, "gap": 0.02, "lateness": 0},
    )

    def slope(t, s):
        return [s[2] * np.sin(s[1]), s[2], ((t < 1) - s[2]) / 0.5]

    truth = solve_ivp(slope, (0, 12), [0, 0, 0], max_step=0.01).y[0, -1]
    assert 1 - 1.3 * truth < certify(problem, [[1, 1]] * 2).clearance <= 1 - truth


def test_a_step_at_rest_may_be_spent_braking():
    problem = cart(states={"x": 0}, modes={"nominal": {}}, timing={**PROMPT, "stop": 0.7})
    upper = certify(problem, [[1], [0], [0], [-1]]).boxes[0, 1, :, 0]
    assert upper[1] >= 0.99
    assert 1.2 <= upper[2] <= 1.55


def test_a_zero_twist_takes_away_a_ramps_speed():
    problem = load_problem("unicycle").live()
    plan = certify(problem, [[0.5, 0]])
    # It may speed up for 0.6 s, hold that speed for 0.03 s, and then brake for 0.1 s.
    farthest = 0.02 + 0.5 * 0.6**2 / 2 + 0.3 * 0.13
    assert plan.stop_certified
    assert 0.2 < plan.clearance <= 0.7 - farthest


@pytest.mark.parametrize("name", ["motor", "tanks", "reactor"])
def test_plants_that_settle_by_themselves_have_a_certified_stop(name):
    problem = load_problem(name)
    timed = replace(problem, timing=cart(timing=PROMPT).timing)
    gentle = problem.rest_input + 0.2 * (problem.input_limits[1] - problem.rest_input)
    assert certify(timed, [gentle]).stop_certified


SIX = [f"k{n}" for n in range(6)]


@pytest.mark.parametrize(
    ("rest", "parameters", "loss", "least_loss"),
    [
        (20, {}, "0.2", 0.2),
        (0, {"lid": [-1, 1]}, "0.1 + lid**2", 0.1),
        (0, {k: [0.7, 1] for k in SIX}, "0.5 * " + " * ".join(SIX), 0.5 * 0.7**6),
    ],
    ids=["away from 0", "slowest inside a range", "slowest at one corner of 64"],
)
def test_a_disturbance_acts_for_five_of_the_slowest_time_constants(
    rest, parameters, loss, least_loss
):
    """`x` adds up a slip until the robot is at rest, and so shows when that is taken to be."""
    problem = cart(
        states={"x": 0, "heat": rest},
        parameters=parameters or None,
        disturbances={"slip": [-0.01, 0.01]},
        dynamics={"x": "slip", "heat": f"v - ({loss}) * (heat - {rest})"},
        modes={"nominal": {}},
        safety={"limits": {"x": [-9, 9], "heat": [-99, 99]}},
        timing=PROMPT,
    )
    seconds = (9 - certify(problem, [[1]]).clearance) / 0.01
    assert 0.5 + 5 / least_loss <= seconds <= 0.6 + 5.01 / least_loss


@pytest.mark.parametrize("seed", range(20))
def test_the_time_constant_holds_for_every_matrix_within_the_slopes(seed):
    rng = np.random.default_rng(seed)
    middle = np.diag(-rng.uniform(0.5, 2, 4))
    middle[0, 1], middle[1, 0] = rng.uniform(0, 3) * np.array([1, -1 if seed % 2 else 0.02])
    middle[2, 0], middle[3] = rng.normal(), [1, 0, 1, 0]  # one state follows, and one only adds up
    radius = 0.02 * (middle != 0)
    (bound,) = slowest_time_constant(np.array([[middle - radius], [middle + radius]]), 1e-10)
    drawn = middle + radius * rng.choice([-1, 1], (200, 4, 4))
    slowest = -1 / np.linalg.eigvals(drawn[:, :3, :3]).real.max()
    assert slowest <= bound <= 1.5 * slowest


def test_what_may_not_die_down_has_no_finite_time_constant():
    def of(lower, upper):
        return slowest_time_constant(np.array([[lower], [upper]], float), 1e-10)[0]

    assert of([[-0.5]], [[0]]) == of([[-1, 2], [2, -1]], [[-1, 2], [2, -1]]) == np.inf
    assert of([[0, 1], [0, 0]], [[0, 1], [0, 0]]) == 0


@pytest.mark.slow
def test_without_friction_there_is_no_plan_unless_the_stop_is_waived():
    modes = {"nominal": {}, "iced": {"parameters": {"friction": 0, "gain": 0.3}}}
    sections = {**ROLLING, "modes": modes, "horizon": {"period": 0.5, "steps": 2}}
    limits = {"limits": {"x": [-9, 9]}}
    with pytest.raises(NoSafePlan, match=r"in mode iced, .* x comes to rest.*waive_stop"):
        Planner(cart(**sections, safety=limits), method="uninformed").plan(shorten=False)
    waived = cart(**sections, safety={**limits, "waive_stop": True})
    plan = certify(waived, [[1]])
    assert json.loads(plan_to_json(plan))["stop_certified"] is False
    assert "NOT certified, because the file sets `safety.waive_stop`" in caveats(waived, plan)[0]
    assert waived.fingerprint != cart(**sections, safety=limits).fingerprint


def test_a_stop_that_is_not_certified_is_said_everywhere(afd, tmp_path):
    (problem := tmp_path / "cart.yaml").write_text(edited(CART))
    plan, report = tmp_path / "plan.json", tmp_path / "plan.html"
    said = afd("plan", problem, "-o", plan, "--report", report)[1]
    for text in (said, report.read_text(), afd("verify", problem, plan)[1]):
        assert "The stop is NOT certified" in text
    assert json.loads(plan.read_text())["stop_certified"] is False


def test_a_base_that_can_time_out_between_two_ticks_is_refused():
    problem = cart(timing={"delay": [0, 0.15]}, robot={"command_hold": 0.16})
    with pytest.raises(NoSafePlan, match=r"above 0\.17 s"):
        Planner(problem).plan()


@pytest.mark.parametrize("seed", range(20))
def test_fading_states_stay_within_their_bounds_while_the_matrix_switches(seed):
    rng, step = np.random.default_rng(seed), 0.02
    spin = rng.normal(size=(3, 3))
    middle = 2 * (seed % 2) * (spin - spin.T) + 0.2 * spin - np.diag(rng.uniform(1, 2, 3))
    slopes = np.array([middle - 0.02, middle + 0.02])
    z, push = rng.normal(size=3), rng.normal(size=3)
    found = faded(slopes[:, None], np.array([[z], [z]]), np.array([[push], [push]]), 1.0)
    path = []
    for k in range(1500):
        if k % 20 == 0:
            ahead = expm(step * np.where(rng.random((3, 3)) < 0.5, *slopes))
        path.append(z := ahead @ (z + step * push * (k < 50)))
    assert np.isfinite(found.above).all()
    assert (step * np.clip(path, 0, None).sum(0) <= found.above[0] + 0.02).all()
    assert (-step * np.clip(path, None, 0).sum(0) <= found.below[0] + 0.02).all()
    assert (np.abs(path).max(0) <= found.size[0]).all()


def test_growth_is_never_taken_for_fading():
    slopes = np.array([[[-1.0, 2.0], [2.0, -1.0]]] * 2)[:, None]
    assert np.isinf(faded(slopes, np.ones((2, 1, 2)), np.zeros((2, 1, 2)), 0.0)).all()
