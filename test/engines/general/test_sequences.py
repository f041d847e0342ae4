"""Problems that boxes cannot solve: separation by sums, sizes, discrete time and least effort."""

import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from afd_ros import InputError, Planner, Pruner, load_problem
from afd_ros.engines.general.reach.set_filter_kernel import Events
from afd_ros.engines.open_pairs import why_open
from afd_ros.engines.plan_conformance import PlanConformance
from afd_ros.planning.verify import Objection, verified
from afd_ros.problem.plan_file import plan_from_json, plan_to_json
from afd_ros.views import words
from support import answers
from support.flights import fly
from support.problems import assert_promises_hold, cart, certify, judge, planner_for, related, slow
from support.size_oracle import ratio


@pytest.mark.parametrize(
    "name", ["slope", "pond", *slow("spring", "wide_start", "twin_sensors", "boat")]
)
def test_sequences_separate_what_boxes_cannot(name):
    problem = load_problem(name)
    plan = related(problem).separate()
    assert not plan.unseparated
    assert certify(problem, plan.inputs).unseparated
    assert_promises_hold(problem, plan, judged=6)
    stored = plan_from_json(plan_to_json(plan), problem)
    assert verified(problem, stored).duration == plan.duration


def test_auto_turns_to_sequences_and_explains_them(afd, tmp_path):
    status, said, _ = afd("plan", "slope", "--report", tmp_path / "plan.html")
    assert status == 0
    for text in (said, (tmp_path / "plan.html").read_text()):
        assert "told apart by several readings together" in text
        assert "(position at 1 s)" in text
    assert planner_for("slope", method="uninformed").plan().unseparated
    assert planner_for("unicycle").plan().cells is None


@pytest.mark.parametrize("name", ["slope", "pond", *slow("boat")])
def test_the_plans_sums_keep_its_promise_by_themselves(name):
    problem = load_problem(name)
    plan = related(problem).separate()
    for mode in problem.modes:
        flights = fly(problem, plan, mode, 200, 0)
        for run in range(200):
            promise, rejections = PlanConformance(problem, plan, 0.0), []
            for k, time in enumerate(plan.times):
                promise.command(k * problem.period, plan.inputs[k].tolist())
                rejections += promise.measure(time, flights.outputs[k, :, run])
            assert {r.mode for r in rejections} == problem.modes.keys() - {mode}


def test_verify_refuses_sums_that_do_not_hold():
    problem = load_problem("slope")
    plan = related(problem).separate()
    (claim,) = plan.separations
    mine, theirs = claim.sums.ranges
    for change in (
        {"weights": claim.sums.weights * [[1], [1.2]]},
        {"ranges": (mine + np.reshape([0.01, 0], (2, 1, 1)), theirs)},
        {"ranges": (mine + np.reshape([-9, 9], (2, 1, 1)), theirs)},
    ):
        forged = replace(claim, sums=replace(claim.sums, **change))
        with pytest.raises(Objection, match="has sums"):
            verified(problem, replace(plan, separations=(forged,)))


def test_safety_uses_the_tighter_tube():
    problem = load_problem("spring")
    plan = related(problem).separate()
    assert certify(problem, plan.inputs).duration < plan.duration


@pytest.mark.slow
def test_scotts_models_are_separated_with_little_effort():
    problem = load_problem("scott")
    plan = Planner(problem, objective="effort").plan()
    assert not plan.unseparated
    assert np.linalg.norm(plan.inputs) <= 8.7
    assert_promises_hold(problem, plan, runs=2000)
    # Least effort leaves the ranges all but touching, and they must still read as apart.
    said = " ".join(words.pair_sentences(problem, plan))
    ranges = re.findall(r"comes to (\S+) to (\S+) in \w+, and (\S+) to (\S+) in", said)
    assert ranges
    for low, high, other_low, other_high in np.array(ranges, float):
        assert high < other_low or other_high < low


def test_effort_with_boxes_alone_comes_down_to_where_they_touch():
    # The boxes part once 0.4 of the distance exceeds 0.04, and four equal steps are cheapest.
    plan = Planner(cart(), method="uninformed", objective="effort").plan()
    assert (plan.unseparated, plan.cells) == ((), None)
    assert np.abs(plan.inputs) == pytest.approx(np.full((4, 1), 0.05), rel=0.03)


def test_a_discrete_state_moves_only_at_its_steps():
    problem = cart(dynamics=None, update={"x": "2 * x + gain * v"}, states={"x": 0})
    readings = [(0.2, 0), (0.4999, 1), (0.7, 1), (1.0, 1), (1.5, 1)]
    assert judge(problem, [(0, 1), (0.5, -1)], readings).verdict().consistent == ("nominal",)


@pytest.mark.slow
def test_discrete_steps_keep_count_over_epoch_times():
    problem = cart(
        dynamics=None, update={"x": "0.5 * x + gain * v"}, horizon={"period": 0.2, "steps": 4}
    )
    pruner, x = Pruner(problem), 0.0
    for k in range(5000):
        time, push = 1.7e9 + 0.2 * k, (-1.0) ** (k // 3)
        pruner.measure(time, [x])
        assert "nominal" in pruner.verdict().consistent
        pruner.command(time, [push])
        x = 0.5 * x + push


@pytest.mark.parametrize(
    ("sections", "advice"),
    [
        ({}, "Remove one of the two"),
        ({"dynamics": None, "timing": {"delay": 0.1}}, "continuous time"),
    ],
)
def test_update_goes_with_neither_dynamics_nor_timing(sections, advice):
    with pytest.raises(InputError, match=advice):
        cart(update={"x": "x + v"}, **sections)


def test_an_open_pair_says_why():
    overlapping = cart(modes={"nominal": {}, "weak": {"parameters": {"gain": [0.5, 1]}}})
    assert "truly alike" in why_open(overlapping, ("nominal", "weak"), None, True)
    slope = load_problem("slope")
    cramped = replace(slope, inputs={"v": (-0.05, 0.05)})
    attempt = related(cramped)
    attempt.separate()
    assert "too little room or time" in why_open(
        cramped, ("nominal", "weak"), attempt.ratios["nominal", "weak"], True
    )
    assert "too wide" in planner_for("slope", method="uninformed").plan().why_open[0]


def test_a_size_is_the_closed_form():
    verdict = judge(cart(), [(0, 1)], [(1, 0.5), (2, 1.0)]).verdict()
    low, high = verdict.sizes["weak"]["gain"]
    assert (low, high) == pytest.approx((0.49, 0.51), abs=2e-4)
    assert low <= 0.49 < 0.51 <= high
    assert json.loads(json.dumps(verdict.to_dict()))["sizes"] == {"weak": {"gain": [low, high]}}
    assert pickle.loads(pickle.dumps(verdict)).sizes == verdict.sizes
    assert answers.said(verdict).endswith("fits. If it is weak, then gain is 0.489 to 0.511.")


def test_a_size_allows_for_outliers():
    readings = [(1, 0.5), (1.5, 0.8), (2, 1.0), (3, 1.5)]
    low, high = judge(cart(outliers=1), [(0, 1)], readings).verdict().sizes["weak"]["gain"]
    assert 0.49 < low <= 0.4934 < 0.5066 <= high < 0.51


def test_a_monitor_sizes_a_fault_from_after_its_onset():
    readings = [(t, t if t < 30 else (t + 30) / 2) for t in np.arange(0, 40, 0.1)]
    low, high = judge(cart(), [(0, 1)], readings, monitor=True).verdict().sizes["weak"]["gain"]
    assert 0.495 < low <= 0.5 <= high < 0.505


@pytest.mark.parametrize(("name", "mode"), [("slope", "weak"), ("spring", "soft_spring")])
def test_sizes_are_nearly_exact(name, mode):
    inputs = np.resize([1.0, 1, -1, -1], (min(8, load_problem(name).steps), 1))
    assert 0.999 <= ratio(load_problem(name), mode, inputs, samples=1, seed=0) <= 1.25


def test_a_long_log_is_thinned_and_keeps_the_true_size(monkeypatch):
    strides, thinned = [], Events.thinned
    monkeypatch.setattr(Events, "thinned", lambda *a: strides.append(a[1]) or thinned(*a))
    pruner, gains, inputs = Pruner(load_problem("go2")), (0.7, 0.65), (0.3, 0.5, 0.6)
    pruner.command(0.0, inputs)
    rng, rate = np.random.default_rng(0), gains[1] * inputs[2]
    for time in np.arange(1, 401) / 100:
        place = (inputs[0] + 1j * gains[0] * inputs[1]) * np.expm1(1j * rate * time) / (1j * rate)
        pruner.measure(time, rng.uniform(-0.01, 0.01, 2) + np.array([place.real, place.imag]))
    sizes = pruner.verdict().sizes["actuator_fault"]
    assert strides
    for (low, high), true in zip(sizes.values(), gains, strict=True):
        assert low <= true <= high < low + 0.06


@pytest.mark.slow
def test_a_monitor_stays_sharp_on_a_heading_that_it_cannot_see():
    """The noise is well within its bound, so no lucky extreme narrows a box."""
    onset, rng = 150, np.random.default_rng(0)
    times = np.arange(0, onset + 6, 0.1).round(6)

    def motion(t, s):
        return [s[2] * np.cos(s[3]), s[2] * np.sin(s[3]), 0.3 * (t < 1), 0.5 * (t < onset)]

    path = solve_ivp(motion, (0, times[-1]), np.zeros(4), t_eval=times, max_step=0.02, rtol=1e-8).y
    pruner = Pruner(load_problem("unicycle"), monitor=True)
    for time, state in zip(times.tolist(), path.T, strict=True):
        pruner.command(time, [0.3 * (time < 1), 0.5])
        pruner.measure(time, state[:2] + rng.uniform(-0.015, 0.015, 2))
        if time == onset:
            assert "nominal" in pruner.verdict().consistent
            lower, upper = pruner.state_of("nominal")
            assert ((lower <= state) & (state <= upper)).all()
            assert upper[3] - lower[3] < 0.5
    first = next(r for r in pruner.verdict().rejections if r.mode == "nominal")
    assert onset < first.time < onset + 3
    assert "actuator_fault" in pruner.verdict().consistent
