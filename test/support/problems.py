"""Small problems and shortcuts that many tests use."""

import functools
import json

import numpy as np
import pytest
import yaml

from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import load_problem, parse_problem

CART = """\
format: 1
states: {x: [-0.01, 0.01]}
inputs: {v: [-1, 1]}
parameters: {gain: 1}
dynamics: {x: gain * v}
outputs:
  seen: {value: x, noise: 0.01}
modes:
  nominal: {}
  weak: {parameters: {gain: [0.4, 0.6]}}
horizon: {period: 0.5, steps: 4}
"""


def slow(*cases):
    """Parameters of a test that only `scripts/test --all` runs."""
    rows = (case if isinstance(case, tuple) else (case,) for case in cases)
    return [pytest.param(*row, marks=pytest.mark.slow) for row in rows]


def edited(text, **sections):
    """The file's text with whole sections replaced, or removed by None."""
    content = {**yaml.safe_load(text), **sections}
    return yaml.safe_dump({k: v for k, v in content.items() if v is not None}, sort_keys=False)


# The Go2 as the stand-in plays it.
SLOW_GO2 = edited(
    load_problem("go2").text,
    timing={"delay": [0, 0.08], "jitter": 0.005, "gap": 0.05, "stop": 0.1},
    horizon={"period": 0.5, "steps": 8},
)
UNRULY_MOCAP = edited(
    load_problem("turtlebot3").text,
    outliers=1,
    robot={
        "start": "measured",
        "twist": {"forward": "v", "turn": "w"},
        "sensors": {
            "mocap": {
                "topic": "rigid_body",
                "type": "pose_with_covariance",
                "up": "y",
                "offset": [0.1, 0.05, 0.4],
                "outputs": {"x": "x", "y": "y", "yaw": "yaw"},
            }
        },
    },
)


def cart(**sections):
    return parse_problem(edited(CART, **sections), "cart.yaml")


@functools.cache
def planner_for(name, live=False, **options):
    from afd_ros import Planner

    problem = load_problem(name)
    return Planner(problem.live() if live else problem, **options)


def certify(problem, inputs, refine="never", gains=None, reference=None):
    """What the certificate makes of hand-picked inputs."""
    from afd_ros.engines.general.proof.certificate import Certifier, Scenario
    from afd_ros.engines.general.proof.kernel_spec import Controls
    from afd_ros.engines.general.reach.equations import ModeBatch

    mode_batch = ModeBatch.of(problem, staircase=gains is not None)
    scenario = Scenario.of(problem, mode_batch, mode_batch.start, Pose(), 0)
    controls = Controls(np.array(inputs, float), gains, reference)
    return Certifier(problem, mode_batch, gains is not None, "cpu").certify(
        scenario, controls, refine
    )


def related(problem):
    """The sequence search alone, which saves compiling the boxes' search."""
    from afd_ros import Planner
    from afd_ros.engines.general.search.sequence_search import SequenceSearch

    planner = Planner(problem)
    scenario = planner._engine._scenario(None, Pose(), 0)
    return SequenceSearch(planner._engine._search, scenario, np.random.default_rng(0), None, None)


def assert_promises_hold(problem, plan, runs=200, judged=12, seeds=(0,)):
    """Against SciPy's integration of every mode, from corners and under switching disturbances."""
    from afd_ros import Pruner
    from support.flights import broken_promises, fly

    pruner = Pruner(problem)
    for mode in plan.modes:
        for seed in seeds:
            flights = fly(problem, plan, mode, runs, seed)
            assert not flights.escaped(problem, plan, mode).any(), mode
            assert flights.clearance.min() >= plan.clearance - 1e-9, mode
            for run in range(judged):
                verdict = flights.verdict(pruner, plan, run)
                assert broken_promises(plan, mode, verdict) == (False, False), (mode, verdict)
                assert pruner.followed_plan


def judge(problem, commands, measurements, plan=None, **options):
    """The pruner of a problem with one input and one output, given these (time, value) pairs."""
    from afd_ros import Pruner

    pruner = Pruner(problem, plan, **options)
    events = [(t, 0, v) for t, v in commands] + [(t, 1, y) for t, y in measurements]
    for time, measured, value in sorted(events):
        (pruner.measure if measured else pruner.command)(time, [value])
    return pruner


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]
