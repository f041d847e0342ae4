import math
from dataclasses import replace

import numpy as np
import pytest

from afd_ros import InputError, Pruner, load_problem
from afd_ros.simulation.plant import Plant
from support.bags import drive
from support.problems import cart, certify, judge


def test_a_rejection_says_when_what_and_what_was_allowed():
    (rejection,) = judge(cart(), [(10, 1)], [(11, 0.5)]).verdict().rejections
    assert (rejection.mode, rejection.time, rejection.output, rejection.measured) == (
        "nominal",
        11,
        "seen",
        0.5,
    )
    assert (rejection.lower, rejection.upper) == pytest.approx((0.98, 1.02), abs=1e-4)


def test_measurements_contract_the_box():
    wide = cart(states={"x": [-5, 5]})
    assert judge(wide, [(0, 1)], [(1, 3.0)]).verdict().status == "ambiguous"
    assert judge(wide, [(0, 1)], [(0, 2.0), (1, 3.0)]).verdict().consistent == ("nominal",)


def test_the_last_survivor_is_still_checked():
    assert judge(cart(), [(0, 1)], [(1, 1.0), (2, 5.0)]).verdict().status == "unexplained"


def test_a_missing_output_says_nothing():
    assert judge(cart(), [(0, 1)], [(1, math.nan), (2, math.inf)]).verdict().status == "ambiguous"


def test_it_follows_the_commands_really_applied_and_drops_a_plan_that_is_not():
    pruner = judge(cart(), [(0, 1), (0.25, 0)], [(0.5, 0.25)], certify(cart(), [[1]]))
    assert pruner.verdict().consistent == ("nominal",)
    assert not pruner.followed_plan


@pytest.mark.parametrize("delay", [0, 0.25, [0.1, 0.2]])
def test_commands_may_change_between_measurements(delay):
    problem, rng = cart(timing={"delay": delay, "gap": 0, "lateness": 0}), np.random.default_rng(1)
    plant = Plant(problem, "nominal", 0, extreme=0.5)
    commands = [(time, rng.uniform(-1, 1)) for time in np.cumsum([0, *rng.random(60) / 3])]
    for time, speed in commands:
        plant.command(time, np.array([speed]))
    readings = [(time, plant.measure(time)[0, 0]) for time in np.arange(0.7, 9, 0.7)]
    assert "nominal" in judge(problem, commands, readings).verdict().consistent


def test_a_start_taken_late_and_a_sample_taken_early():
    problem = cart(inputs={"v": [0, 1]}, states={"x": 0}, timing={"jitter": 0.04})
    assert "nominal" in judge(problem, [(0, 1)], [(0.5, 0.42), (1, 0.92)]).verdict().consistent


def test_a_plans_boxes_count_only_while_it_is_followed_to_the_letter():
    problem = cart(states={"x": 0}, timing={"gap": 0.1}, robot={"command_hold": 0.25})
    plan = certify(problem, [[0], [1]])
    steady = [(k / 10, float(k >= 5)) for k in range(11)]
    early = sorted([*steady, (0.41, 1.0)])
    stalled = [command for command in steady if not 0.55 < command[0] < 0.95]
    for commands, position, followed in (
        (steady, 0.5, True),
        (early, 0.59, False),
        (stalled, 0.25, False),
    ):
        pruner = judge(problem, commands, [(0.405, 0.0), (1.0, position)], plan)
        assert "nominal" in pruner.verdict().consistent
        assert pruner.followed_plan == followed


def test_a_later_plan_counts_only_after_a_quiet_pause():
    first = replace(certify(cart(), [[0]]), pause=1.0)
    pruner = Pruner(cart(), first)
    pruner.follow(replace(certify(cart(), [[1]]), round=1), 1.5)
    for time, speed in ((0, 0), (0.8, 1), (1.1, 0), (1.5, 1)):
        pruner.command(time, [speed])
    pruner.measure(2.0, [0.8])
    assert pruner.verdict().consistent == ("nominal",)
    assert pruner.strayed


def test_an_output_sees_the_input_held_up_to_its_time():
    problem = cart(outputs={"seen": {"value": "gain * v", "noise": 0.01}})
    assert judge(
        problem, [(0, 1), (1, -1)], [(0, 0.0), (1, 1.0), (2, -1.0)]
    ).verdict().consistent == ("nominal",)


def test_a_command_expires():
    held = cart(robot={"command_hold": 0.5})
    assert judge(held, [(0, 1)], [(3, 0.5)]).verdict().consistent == ("nominal",)


def test_two_outputs_of_one_state_must_agree():
    both = {name: {"value": "x", "noise": 0.01} for name in ("one", "two")}
    pruner = Pruner(cart(states={"x": [-1, 1]}, outputs=both))
    pruner.command(0, {"v": 0})
    pruner.measure(1, {"one": 0.5, "two": -0.5})
    assert {r.output for r in pruner.verdict().rejections} == {"two"}


def test_angles_wrap():
    spinner = cart(outputs={"seen": {"value": "x", "noise": 0.01, "wrap": True}})
    turns = [(t, math.remainder(t, math.tau)) for t in np.arange(0.5, 40, 0.5)]
    assert judge(spinner, [(0, 1)], turns).verdict().consistent == ("nominal",)
    assert judge(spinner, [(0, 1)], [*turns, (40, 0.0)]).verdict().status == "unexplained"


@pytest.mark.slow
def test_utm_coordinates_and_epoch_times_lose_nothing():
    far = cart(states={"x": [5e6 - 0.01, 5e6 + 0.01]})
    readings = [(1.8e9 + k / 8, 5e6 + k / 8 + 0.01 * (-1) ** k) for k in range(2000)]
    assert judge(far, [(1.8e9, 1)], readings).verdict().consistent == ("nominal",)
    assert (
        judge(far, [(1.8e9, 1)], [*readings, (1.8e9 + 250, 5e6 + 250.011)]).verdict().status
        == "unexplained"
    )


def test_a_stated_number_of_outliers_is_forgiven_and_no_more():
    problem = cart(states={"x": [-0.1, 0.1]}, outliers=2)
    # The first outlier lies inside the box, where trusting it would drop the true state.
    readings = [(0.1, 0.19), (0.2, 0.2), (0.3, 9.0), *((t, t) for t in (0.5, 1, 1.5, 2))]
    assert judge(problem, [(0, 1)], readings).verdict().consistent == ("nominal",)
    assert judge(problem, [(0, 1)], [*readings, (3, 0.0)]).verdict().status == "unexplained"


def test_with_outliers_the_plan_separates_often_enough():
    problem = cart(outliers=1)
    plan = certify(problem, [[1]] * 4)
    assert plan.duration == 1.5
    for lie in plan.times:
        readings = [(t, t / 2 if t == lie else t) for t in plan.times]
        assert judge(problem, [(0, 1)], readings, plan).verdict().consistent == ("nominal",)


@pytest.mark.parametrize("mode", ["nominal", "weak_left_wheel", "left_encoder_slips"])
def test_mocap_tells_a_lying_odometer_from_a_weak_wheel_under_real_timing(mode):
    problem = load_problem("odom_mocap")
    pruner = Pruner(problem)
    for time, inputs, outputs in drive(problem, mode, 6):
        pruner.command(time, inputs) if inputs else pruner.measure(time, outputs)
    assert pruner.verdict().consistent == (mode,)


@pytest.mark.parametrize("seed", range(5))
def test_dense_extreme_measurements_never_lose_the_true_mode(seed):
    timing = {"delay": [0.01, 0.08], "lag": [0.01, 0.05], "jitter": 0.02}
    problem = cart(timing=timing, outputs={"seen": {"value": "x + 0.01 * v", "noise": 1e-4}})
    plant, pruner, rng = (
        Plant(problem, "weak", seed, extreme=0.9),
        Pruner(problem),
        np.random.default_rng(seed),
    )
    commands = [(time, rng.choice([-1.0, 1.0], 1)) for time in np.arange(0, 4, 0.13)]
    for command in commands:
        plant.command(*command)
        pruner.command(*command)
    for time in np.arange(0.03, 3.9, 0.007):
        pruner.measure(time, plant.measure(time)[:, 0])
    assert "weak" in pruner.verdict().consistent


@pytest.mark.parametrize("onset", [30.0, 30.03])
def test_the_monitor_notices_a_fault_that_begins_midway(onset):
    modes = {
        "nominal": {},
        "weak": {"parameters": {"gain": [0.4, 0.6]}},
        "dead": {"dynamics": {"x": 0}},
    }
    readings = [(t, t if t < onset else (t + onset) / 2) for t in np.arange(0, 60, 0.1)]
    assert judge(cart(modes=modes), [(0, 1)], readings).verdict().status == "unexplained"
    verdict = judge(cart(modes=modes), [(0, 1)], readings, monitor=True).verdict()
    assert verdict.consistent == ("weak",)
    assert verdict.rejections[0].mode == "nominal"
    assert onset < verdict.rejections[0].time < onset + 0.2


def test_the_monitor_renews_its_outliers_and_holds_no_history():
    readings = [(k / 10, 0.0 if k % 50 else 9.0) for k in range(1, 20_000)]
    pruner = judge(
        cart(outliers=1),
        [(k / 5, 0.0 if k % 2 else 1e-9) for k in range(10_000)],
        readings,
        monitor=True,
    )
    assert "nominal" in pruner.verdict().consistent
    assert len(pruner._log) < 5


@pytest.mark.parametrize(
    ("act", "advice"),
    [
        (lambda p: p.command(0.5, [1]), "order of time"),
        (lambda p: p.measure(0.5, [1]), "Sort them"),
        (lambda p: p.command(2, [math.nan]), "not finite"),
        (lambda p: p.measure(2, [1, 2]), "one value for each output"),
        (lambda p: p.measure(2, {"sean": 1}), "Did you mean 'seen'"),
    ],
)
def test_misuse_is_refused(act, advice):
    pruner = judge(cart(), [(0, 1), (1, 1)], [(1, 1.0)])
    with pytest.raises(InputError, match=advice):
        act(pruner)
