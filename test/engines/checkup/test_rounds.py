"""Lags that change, forecasts and later rounds, against a plain loop that takes every liberty."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest

from afd_ros import Pruner
from afd_ros.engines.checkup.proof.certificate import CheckupCertifier, checkup_start
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.plan import Belief

CART = parse_problem(
    """\
format: 1
states: {px: [-0.002, 0.002], py: [-0.002, 0.002], phi: [-0.004, 0.004], v_now: 0, w_now: 0}
inputs: {v: [-0.5, 0.5], w: [-2, 2]}
envelope: [[0.5, 2], [0.5, -2], [-0.5, 2], [-0.5, -2]]
disturbances: {v_lag: [0.05, 0.8], w_lag: [0.05, 0.3]}
dynamics:
  px: v_now * cos(phi)
  py: v_now * sin(phi)
  phi: w_now
  v_now: max(-1, min(1, (v - v_now) / v_lag))
  w_now: (w - w_now) / w_lag
outputs:
  x: {value: px, noise: 0.002}
  y: {value: py, noise: 0.002}
  yaw: {value: phi, noise: 0.004, wrap: true}
modes: {nominal: {}}
robot:
  start: measured
  twist: {forward: v, turn: w}
  sensors: {odometry: {topic: odom, outputs: {x: x, y: y, yaw: yaw}}}
safety: {limits: {px: [-5, 5]}}
timing: {delay: [0, 0.001], gap: 0.05, lateness: 0.001}
horizon: {period: 0.5, steps: 8, pause: 0.5}
""",
    "cart.yaml",
)
# The lag while a speed rises and while it falls, as a share of the way through its range.
LAGS = pytest.mark.parametrize("lags", [(0, 1), (1, 0), (0, 0), (1, 1)])


def path(inputs, lags, start=(0.0,) * 5):
    """Returns the states after each millisecond."""
    place, (heading, v, w), rows = complex(*start[:2]), start[2:], []
    for to_v, to_w in np.repeat(inputs, 500, axis=0).tolist():
        place += v * cmath.exp(1j * heading) / 1000
        heading += w / 1000
        v += min(max((to_v - v) / (0.051 + 0.748 * lags[to_v < v]), -1), 1) / 1000
        w += (to_w - w) / (0.051 + 0.248 * lags[to_w < w]) / 1000
        rows.append((place.real, place.imag, heading, v, w))
    return np.array(rows)


@LAGS
def test_a_round_holds_a_robot_whose_lag_changes_from_a_start_on_the_move(lags):
    start = (1.0, -2.0, 0.1, 0.2, -0.1)
    belief = Belief(("nominal",), np.array([[np.subtract(start, 1e-3), np.add(start, 1e-3)]]))
    inputs = np.array([[0.5, 0.0]] * 2 + [[0.1, 0.2]] * 2 + [[0.4, 0.0]])
    plan = CheckupCertifier(CART, belief, 3).certify(inputs, Pose())
    states = path([*inputs, *[[0.0, 0.0]] * 20], lags, start)
    at_steps = states[499:2500:500, :3]
    assert (plan.round, plan.pause, plan.problem) == (3, 0.5, CART.fingerprint)
    assert ((plan.boxes[0, 0] <= at_steps) & (at_steps <= plan.boxes[0, 1])).all()
    assert plan.clearance <= 5 - states[:, 0].max()
    if lags == (0, 1):
        assert plan.boxes[0, 1, -1, 0] < at_steps[-1, 0] + 0.05


@LAGS
def test_a_forecast_holds_the_coasting_robot_and_is_sharp(lags):
    inputs = [[0.5, 2.0]] * 4 + [[0.0, 0.0]] * 4
    states, pruner = path(inputs, lags), Pruner(CART)
    for tick in range(0, 3000, 40):
        pruner.command(tick / 1000, inputs[tick // 500] if tick < 1980 else inputs[-1])
        x, y, heading = states[tick, :3]
        pruner.measure(
            (tick + 1) / 1000, [x + 0.0015, y - 0.0015, math.remainder(heading, math.tau)]
        )
    pruner.command(3.0, inputs[-1])
    lower, upper = pruner.forecast(4.0).bounds[0]
    true = states[-1] - [0, 0, math.tau, 0, 0]  # a reading hides whole turns
    assert ((lower <= true) & (true <= upper)).all()
    assert (upper - lower)[:3].max() < 0.15


def test_a_round_leaves_room_to_slip_throughout_its_pause():
    def round_with(pause):
        text = CART.text.replace("pause: 0.5", f"pause: {pause}")
        text = text.replace("v_now *", "(v_now + slip) *")
        problem = parse_problem(text.replace("disturbances: {", "disturbances: {slip: [0, 0.1], "))
        return CheckupCertifier(problem, checkup_start(problem), 0).certify(
            np.zeros((1, 2)), Pose()
        )

    assert round_with(10).clearance <= 5 - 0.1 * 10.5
    assert round_with(50) is None


def test_no_round_starts_from_an_angle_whose_whole_turns_matter():
    limited = replace(CART, safety=replace(CART.safety, limits={"phi": (-9.0, 9.0)}))
    pruner, still = Pruner(limited), np.zeros((1, 2))
    pruner.command(0.0, still[0])
    for time in (0.04, 0.08, 0.12):
        pruner.measure(time, [0.0, 0.0, 0.0])
    assert CheckupCertifier(limited, checkup_start(limited), 0).certify(still, Pose())
    assert CheckupCertifier(limited, pruner.forecast(0.2), 1).certify(still, Pose()) is None
