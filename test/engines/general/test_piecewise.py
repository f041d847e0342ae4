"""Friction, dead bands and look-up tables, from the file to a verdict."""

import json

import jsonschema
import numpy as np
import pytest
import yaml

from afd_ros import InputError
from afd_ros.problem.expression import PointFunction
from afd_ros.problem.loader import config_folder
from support.problems import CART, cart, certify, edited

SLIDER = edited(
    CART,
    states={"x": [-0.002, 0.002], "speed": [0.29, 0.31]},
    parameters={"friction": [0.29, 0.31]},
    tables={"thrust": {"x": [-1, -0.1, 0.1, 1], "values": [-0.9, 0, 0, 1.1]}},
    dynamics={"x": "speed", "speed": "thrust(v) - friction * sign(speed)"},
    outputs={"seen": {"value": "where(x > -5, x, log(-x))", "noise": 0.005}},
    modes={"nominal": {}, "dry": {"parameters": {"friction": [0.5, 0.6]}}},
)


def test_a_block_that_sticks_and_breaks_free_is_enclosed_closely():
    alone = {"horizon": {"period": 1, "steps": 4, "pause": 0}, "modes": {"nominal": {}}}
    problem = cart(**yaml.safe_load(SLIDER) | alone)
    plan = certify(problem, [[0.05], [0.05], [0.2], [1.0]])
    lower, upper = plan.boxes[0, :, :, 0]
    for start, friction in (0.29, 0.31), (0.31, 0.29), (0.3, 0.3):
        rests_at = start**2 / (2 * friction)  # where it stays until the thrust exceeds the friction
        exact = [start - friction / 2 if start > friction else rests_at, rests_at, rests_at]
        exact.append(rests_at + (1.1 - friction) / 2)
        assert (lower <= exact).all() and (exact <= upper).all()
    assert (np.diff(upper - lower)[:2] < 0.02).all(), "while it sticks"
    assert upper[-1] - lower[-1] < 0.11, "of which the start, the friction and the noise make 0.05"


def test_such_a_file_is_valid_and_its_fault_is_found(afd, tmp_path):
    schema = json.loads((config_folder() / "problem.schema.json").read_text())
    jsonschema.validate(yaml.safe_load(SLIDER), schema)
    (path := tmp_path / "slider.yaml").write_text(SLIDER)
    verdict = json.loads(
        afd("simulate", path, "--mode", "dry", "--set", "friction=0.55", "--json")[1]
    )
    low, high = verdict["sizes"]["dry"]["friction"]
    assert verdict["consistent"] == ["dry"] and low < 0.55 < high


def test_the_new_functions_names_stay_free_for_other_uses():
    problem = cart(
        define={"sign": -1, "clip": 2, "where": 3}, dynamics={"x": "sign * clip(v, 0, clip)"}
    )
    assert PointFunction([problem.modes["nominal"].dynamics["x"]], ["v"])([3.0]) == [-2]


@pytest.mark.parametrize(
    ("table", "rate", "why"),
    [
        ({"x": [0, 0], "values": [1, 2]}, "t(v)", "tables.t.x: .*larger than the one before"),
        ({"x": [0, 1], "values": [1]}, "t(v)", "each of the 2 `x`, got 1"),
        ({"x": [0, 1], "y": [0, 1], "values": [[1, 2], [3]]}, "t(v, x)", "each of the 2 `y`"),
        ({"x": [0, 1], "values": [1, 2]}, "t(v, x)", "t takes 1 argument, got 2"),
        ({"x": [0, 1], "values": [1, 2]}, "t * v", "is a table. Look it up"),
        ({"x": [0, 1], "values": [1, 2]}, "where(v, 1, 2)", "expected a comparison"),
    ],
)
def test_mistakes_are_refused(table, rate, why):
    with pytest.raises(InputError, match=rf"cart.yaml:\d+: .*{why}"):
        cart(tables={"t": table}, dynamics={"x": rate})
