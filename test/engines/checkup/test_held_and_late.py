"""Plans keep to held commands, pass over alike modes, and hold for commands that come late."""

from collections import Counter

import numpy as np
import pytest
import yaml

from afd_ros import Planner
from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.engines.checkup.search.resolution import resolution
from afd_ros.problem.geometry import Pose
from support.checkup_adversary import Batch
from support.checkup_base import BASE, base, plant_with

FILE = yaml.safe_load(BASE)
OUT_AND_BACK = np.repeat([[0, 0], [0.2, 0], [-0.2, 0], [0, 1]], [2, 5, 6, 5], 0)


def family(parameter, sizes):
    return {"parameters": {parameter: sizes}, "and_milder": True}


def late(**sections):
    return base(
        parameters=FILE["parameters"] | {"late": 0},
        timing=FILE["timing"] | {"further_delay": "late"},
        modes=FILE["modes"] | {"late_commands": family("late", [0.7, 1.0])},
        **sections,
    )


def test_a_plan_uses_the_fastest_held_command_that_is_not_at_a_limit():
    held = [[0.07, 0], [0.13, 0], [0.29, 0], [-0.07, 0], [-0.13, 0], [0, 0.77]]
    limited = FILE["dynamics"] | {"v_now": "(max(-0.2, min(0.2, v)) - v_now) / 0.2"}
    used = Planner(base(held=held, dynamics=limited, safety={})).plan().inputs
    assert set(used[:, 0]) == {0, 0.13, -0.13}
    assert set(used[:, 1]) == {0, 1, -1}  # one held turn gives a test too little choice


@pytest.mark.parametrize(("flattest", "least", "most"), [(0, 0.8, 1), (0.3, 0.15, 0.3)])
def test_indistinguishable_modes_stay_open_and_sizes_that_differ_are_listed(flattest, least, most):
    """Where the other covers the whole family, it blunts nothing. Else what lies beyond counts."""
    problem = base(
        parameters=FILE["parameters"] | {"tyres": 1},
        define=FILE["define"] | {"ahead": "tyres * gain * (left + right) / 2 + slip"},
        modes={k: FILE["modes"][k] for k in ("nominal", "weak_drive", "weak_turning")}
        | {"flat_tyres": family("tyres", [flattest, 0.7])},
    )
    plan = Planner(problem).plan()
    assert plan.unseparated == (("weak_drive", "flat_tyres"),)
    assert "truly alike" in plan.why_open[0]
    found = resolution(CheckupCertifier(problem), plan.inputs)
    assert not found.ambiguous
    assert least < found.listed["weak_drive"][1] < most


def test_the_plant_puts_off_each_run_by_its_own_delay():
    plant = plant_with(late(), [{"late": 0.0}, {"late": 0.6}])
    plant.command(0.0, np.array([0.0, 1.0]))
    plant.advance(0.6)
    assert plant.states[4] == pytest.approx([1, 0], abs=0.02)
    plant.advance(1.3)
    assert plant.states[4] == pytest.approx([1, 1], abs=0.02)


def test_a_plan_keeps_its_promises_to_robots_that_obey_late():
    problem = late()
    plan = CheckupCertifier(problem).certify(OUT_AND_BACK, Pose())
    assert ("nominal", "late_commands") not in plan.unseparated
    batch = Batch(problem, np.random.default_rng(0), 8, modes=["late_commands"])
    assert set(Counter(batch.test(plan))) == {"whole test", "sized", "promised a separation"}
