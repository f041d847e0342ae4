"""Refinement, the paper's objective, output feedback, and systems unlike the paper's."""

import numpy as np
import pytest

from afd_ros import Pruner, load_problem
from afd_ros.engines.plan_conformance import PlanConformance
from afd_ros.simulation.plant import Plant
from support.problems import assert_promises_hold, cart, certify, planner_for


def test_refinement_separates_sooner():
    plain, refined = (planner_for("shuttle", method=m).plan() for m in ("uninformed", "refined"))
    assert not plain.unseparated
    assert not refined.unseparated
    assert refined.duration < plain.duration
    assert_promises_hold(load_problem("shuttle"), refined)


@pytest.mark.parametrize("name", ["shuttle", "go2", "beacon"])
def test_refinement_is_never_worse_and_auto_uses_it_only_where_needed(name):
    problem, rng = load_problem(name), np.random.default_rng(0)
    for _ in range(15):
        inputs = np.where(
            rng.random((problem.steps, len(problem.inputs))) < 0.5, *problem.input_limits
        )
        plain, auto, refined = (
            certify(problem, inputs, how) for how in ("never", "open", "always")
        )
        steps = [{s.modes: s.step for s in plan.separations} for plan in (plain, auto, refined)]
        assert all(steps[2][pair] <= step == steps[1][pair] for pair, step in steps[0].items())
        assert {s.modes for s in auto.separations if s.boxes is not None} == steps[
            1
        ].keys() - steps[0].keys()


def test_refined_boxes_are_sound_with_unobserved_states():
    problem = load_problem("go2")
    plan = certify(
        problem,
        [[0.6, 0.6, 0.3], [0.6, -0.6, 0.3], [-0.6, 0.6, -0.6], [0.6, 0.6, 0.6]] * 2,
        "always",
    )
    assert any(s.boxes is not None for s in plan.separations)
    assert_promises_hold(problem, plan, judged=60)


def test_the_promise_is_kept_on_runs_that_cling_to_the_intersection():
    problem = load_problem("shuttle")
    plan = certify(problem, [[0.6], [0.6], [-0.6], [-0.6], [-0.6], [0.6], [0.6], [0.6]], "always")
    (pair,) = plan.separations
    middles = (pair.boxes[:, 0].max(0) + pair.boxes[:, 1].min(0)) / 2
    noise, pruner, longest = problem.outputs["position"].noise, Pruner(problem), 0
    for mode in problem.modes:
        plant, truths = Plant(problem, mode, 0, runs=300), []
        for k, time in enumerate(plan.times):
            plant.command(k * problem.period, plan.inputs[k])
            plant.advance(time)
            truths.append(plant.states[0])
        for truth in np.transpose(truths):
            readings = np.clip(middles[:, 0], truth - noise, truth + noise)
            alone, rejections = PlanConformance(problem, plan, 0.0), []
            pruner.restart(plan)
            for k, time in enumerate(plan.times):
                for judge in (alone, pruner):
                    judge.command(k * problem.period, plan.inputs[k].tolist())
                rejections += alone.measure(time, readings[k : k + 1])
                pruner.measure(time, readings[k : k + 1])
            # The plan's boxes must do it by themselves, whatever the pruner's own would add.
            assert {r.mode for r in rejections} == problem.modes.keys() - {mode}
            assert pruner.verdict().consistent == (mode,)
            longest = max(longest, rejections[0].time)
    assert longest == plan.duration


@pytest.mark.parametrize(("name", "method"), [("unicycle", "uninformed"), ("shuttle", "refined")])
def test_the_papers_objective(name, method):
    planner = planner_for(name, objective="volume", method=method)
    plan = planner.plan()
    assert not plan.unseparated
    assert_promises_hold(planner.problem, plan)


@pytest.mark.slow
def test_the_corridor_needs_feedback_and_gets_it():
    problem = load_problem("corridor")
    blind = planner_for("corridor", method="uninformed").plan()
    assert blind.unseparated == (("nominal", "weak_drive"),)
    assert_promises_hold(problem, blind)
    plans = [planner_for("corridor", feedback=True).plan(seed=s, shorten=False) for s in range(10)]
    assert not any(plan.unseparated for plan in plans)
    assert_promises_hold(problem, plans[0], runs=2000)


@pytest.mark.parametrize(
    "timing",
    [
        None,
        {
            "delay": [0.01, 0.05],
            "lag": [0.02, 0.04],
            "jitter": 0.005,
            "gap": 0.02,
            "lateness": 0.02,
        },
    ],
)
def test_closed_loop_bounds_cover_saturation_noise_and_a_lying_sensor(timing):
    problem = cart(
        states={"x": [-0.3, 0.3]},
        disturbances={"push": [-0.05, 0.05]},
        dynamics={"x": "gain * v + 0.3 * sin(x) + push"},
        outputs={"seen": {"value": "x + 0.2 * x**3", "noise": 0.03}},
        modes={
            "nominal": {},
            "liar": {"parameters": {"gain": [0.9, 1]}, "outputs": {"seen": "0.8 * x + 0.02"}},
        },
        timing=timing,
    )
    for strength, forward in ((-1.5, 0.0), (-6.0, 0.8)):
        gains = np.array([0, strength, strength, strength])[:, None, None]
        plan = certify(problem, [[forward]] * 4, gains=gains, reference=np.zeros((4, 1)))
        assert_promises_hold(problem, plan, runs=500, judged=6, seeds=range(4))
        if not forward:
            widths = np.ptp(plan.boxes[0, :, :, 0], axis=0)
            assert widths[-1] < widths[0], "feedback must be able to narrow the tube"


@pytest.mark.parametrize("name", ["tanks", "reactor", "motor", "beacon"])
def test_other_systems_need_no_tuning(name):
    planner = planner_for(name)
    plan = planner.plan(shorten=False)
    assert not plan.unseparated
    assert_promises_hold(planner.problem, plan, runs=100)
