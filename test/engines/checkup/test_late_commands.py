"""A further delay of all commands, judged against a plant that simply has a longer delay."""

import numpy as np
import pytest
import yaml

from afd_ros.engines.checkup.parameter_cells import milder_part
from support.checkup_base import BASE, base, driven, judged, plant_with

FILE = yaml.safe_load(BASE)
MOVES = np.repeat([[0.3, 0], [0, 0], [0, 1], [0, -1], [-0.3, 0]], [4, 2, 3, 3, 4], 0)
PROBLEM = base(
    parameters={**FILE["parameters"], "late": 0},
    timing={**FILE["timing"], "further_delay": "late"},
    modes={
        **FILE["modes"],
        "late_commands": {"parameters": {"late": [0.3, 0.6]}, "and_milder": True},
    },
)


def late_by(seconds, inputs=MOVES, seed=0):
    timing = {**FILE["timing"], "delay": [0.05 + seconds, 0.15 + seconds]}
    truth = base(timing=timing, horizon={"period": 1, "steps": 14})
    return driven(PROBLEM, plant_with(truth, [{}], seed), inputs)


@pytest.mark.parametrize("seconds", [0.22, 0.6])
def test_late_commands_are_named_with_their_delay(seconds):
    verdict = judged(PROBLEM, late_by(seconds)).verdict()
    assert verdict.consistent == ("late_commands",)
    low, high = verdict.sizes["late_commands"]["late"]
    assert seconds - 0.15 < low <= seconds <= high < seconds + 0.15


def test_a_prompt_robot_is_not_late():
    verdict = judged(PROBLEM, late_by(0.0)).verdict()
    assert verdict.consistent == ("nominal",)
    assert verdict.not_ruled_out["late_commands"]["late"][1] < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("begins", [0.0, 2.2, 4.1])
def test_a_late_robot_may_be_moving_when_a_long_log_begins(begins):
    events = [event for event in late_by(0.55, np.tile(MOVES, (9, 1))) if event[0] >= begins]
    low, high = judged(PROBLEM, events).verdict().sizes["late_commands"]["late"]
    assert low <= 0.55 <= high


def test_milder_sizes_end_where_the_healthy_range_begins():
    sides = {"low": [0.5, 0.9], "high": [1.1, 2]}
    modes = {k: {"parameters": {"gain": own}, "and_milder": True} for k, own in sides.items()}
    problem = base(modes={"nominal": {}, **modes})
    found = [milder_part(problem, problem.modes[name])[:, 0].tolist() for name in sides]
    assert found == [[0.9, 0.99], [1.01, 1.1]]


def test_motors_that_are_slow_to_speed_up_are_not_called_late():
    """A battery that only just gives the test's speed makes them so."""
    sluggish = FILE["dynamics"] | {"w_now": "(w - w_now) / 0.13"}
    events = driven(PROBLEM, plant_with(base(dynamics=sluggish), [{}]), MOVES)
    pruner = judged(PROBLEM, events)
    assert "nominal" not in pruner.progress().consistent
    assert pruner.verdict().consistent == ("nominal",)
    assert 0 < pruner.verdict().not_ruled_out["late_commands"]["late"][0] < 0.05
