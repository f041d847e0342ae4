"""What keeps waits short must change no result: shared code, spared searches and kept work."""

import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from afd_ros import Planner, load_problem
from afd_ros.engines.general.proof.certificate import Certifier
from afd_ros.engines.general.proof.kernel_spec import Controls
from afd_ros.engines.general.reach import compilation
from afd_ros.engines.general.reach.box import Box, point
from afd_ros.engines.general.reach.interval_tape import Tape
from afd_ros.engines.general.search.escalation import Escalation
from afd_ros.engines.open_pairs import DEFERRED
from afd_ros.nodes.plumbing.precomputed_rounds import PrecomputedRounds
from afd_ros.problem.expression import number, variable
from afd_ros.problem.geometry import Pose, Shape
from support.problems import assert_promises_hold, cart, certify, judge, planner_for

X = variable("x")


def calibrated(factor=0.9, scale=1.1, noise=0.01, top=1.0, period=0.5, **timing):
    return cart(
        inputs={"v": [-1, top]},
        dynamics={"x": f"{factor} * gain * v"},
        outputs={"seen": {"value": f"{scale} * x", "noise": noise}},
        safety={"limits": {"x": [-3, 3]}},
        horizon={"period": period, "steps": 4},
        timing={"delay": [0, 0.05], "lag": [0.02, 0.03], "gap": 0.04, "stop": 0.1, **timing},
    )


def forbid(monkeypatch, owner, name):
    def called(*_):
        raise AssertionError(f"{name} was not to be needed")

    monkeypatch.setattr(owner, name, called)


@pytest.mark.parametrize(
    "edits",
    [
        {"factor": 0.7, "noise": 0.02, "delay": [0.02, 0.09]},
        {"factor": 2, "scale": 2, "top": 0.5, "period": 0.6},
        {"lag": [0.022, 0.025], "gap": 0.1, "stop": 0.3, "lateness": 0.03},
    ],
)
def test_an_edit_of_numbers_compiles_nothing_and_still_counts(edits, monkeypatch):
    first = Planner(calibrated()).plan()
    assert_promises_hold(calibrated(), first, runs=20, judged=1)
    forbid(monkeypatch, compilation.compilation_cache, "load")
    problem = calibrated(**edits)
    plan = Planner(problem).plan()
    assert not plan.unseparated
    assert_promises_hold(problem, plan, runs=100, judged=3)


def test_shared_code_gives_each_problem_its_own_boxes_and_verdict():
    for factor, noise in ((0.9, 0.01), (0.3, 0.05)):
        problem = cart(
            dynamics={"x": f"{factor} * gain * v"}, outputs={"seen": {"value": "x", "noise": noise}}
        )
        box = certify(problem, [[1.0]]).boxes[0, :, 0, 0]
        radius = 0.01 + 1.001 * noise
        assert box == pytest.approx([factor / 2 - radius, factor / 2 + radius])
        for excess, fits in ((-1e-6, True), (1e-6, False)):
            verdict = judge(problem, [(0, 1)], [(0.5, box[1] + excess)]).verdict()
            assert ("nominal" in verdict.consistent) == fits


def _enclosing(roots):
    return lambda x: Tape(roots, [X])(point(x))


@pytest.mark.parametrize("decimal", ["0.1", "-0.3", "2.675", "7"])
def test_a_number_that_is_an_argument_still_encloses_its_decimal(decimal):
    value = number(float(decimal))
    found = Box(*compilation.kernel(_enclosing, (value, value * X))(np.full((1, 1), 3.0)))
    for row, exact in enumerate((Fraction(decimal), 3 * Fraction(decimal))):
        assert Fraction(found.lower[row, 0]) <= exact <= Fraction(found.upper[row, 0])
        assert found.upper[row, 0] - found.lower[row, 0] < 1e-13


@pytest.mark.parametrize(
    "change",
    [
        {"dynamics": {"x": "gain * v + x"}},
        {"dynamics": {"x": "gain * v**5"}},
        {"outputs": {"seen": {"value": "x", "noise": 0.01, "wrap": True}}},
        {"horizon": {"period": 0.5, "steps": 5}},
        {"timing": {"delay": [0, 0.1]}},
        {"safety": {"limits": {"x": [-1, 1]}}},
    ],
)
def test_whatever_is_built_in_gets_other_code(change):
    cubic = {"dynamics": {"x": "gain * v**3"}}
    searches = (Planner(cart(**edit))._engine._search for edit in (cubic, cubic, cubic | change))
    first, same, other = ((s.screen.code, s.certifier._plain.code) for s in searches)
    assert first == same
    assert all(mine is not theirs for mine, theirs in zip(first, other, strict=True))


def test_a_usual_plan_needs_no_gradients(monkeypatch):
    forbid(monkeypatch, Escalation, "costly")
    assert planner_for("unicycle").plan().duration == 1.5
    overlapping = cart(modes={"nominal": {}, "weak": {"parameters": {"gain": [0.5, 1]}}})
    assert "truly alike" in Planner(overlapping).plan().why_open[0]


def test_a_large_model_leaves_a_conflict_to_the_next_round(monkeypatch):
    planner = Planner(load_problem("two_rounds"))
    planner._engine._search.small = False
    forbid(monkeypatch, Escalation, "costly")
    plan = planner.plan()
    assert plan.pause
    assert plan.why_open == (DEFERRED,)


def test_without_a_next_round_every_search_is_tried(monkeypatch):
    planner = Planner(replace(load_problem("two_rounds"), pause=0.0))
    planner._engine._search.small = False
    forbid(monkeypatch, Escalation, "costly")
    with pytest.raises(AssertionError, match="costly"):
        planner.plan()


def test_an_idle_robots_plan_is_only_certified_at_the_goal(monkeypatch):
    problem = load_problem("unicycle")
    searched, rounds = Planner(problem).plan(origin=(1, 2, 3)), PrecomputedRounds(Planner(problem))
    monkeypatch.setattr(Planner, "prepare", lambda _: None)
    rounds.prepare()
    forbid(monkeypatch, Escalation, "run")
    ready = rounds.first(Pose(1, 2, 3), 0, None)
    assert ready.origin == searched.origin
    assert np.array_equal(ready.inputs, searched.inputs)
    assert np.array_equal(ready.boxes, searched.boxes)
    with pytest.raises(AssertionError, match="run"):
        rounds.first(Pose(), 1, None)
    forbid(monkeypatch, Certifier, "certify_whole")
    with pytest.raises(AssertionError, match="certify_whole"):
        rounds.first(Pose(), 0, None)


def test_a_proposal_is_not_carried_to_another_place_on_the_map():
    problem = load_problem("unicycle")
    room = replace(problem.safety, obstacles=(Shape(((5.0, 0.0),), 0.1),), frame="map")
    planner = Planner(replace(problem, safety=room))
    end = planner.propose().tube[0, :, -1].mean(0)
    origin = (5 - end[0], -end[1], 0.0)  # from which the proposal would end on the obstacle
    assert planner.recertify(replace(planner.plan(), origin=Pose(*origin))) is None
    assert planner.recertify(planner.plan(origin=origin)).clearance > 0


def test_a_beginning_takes_over_the_rollout_and_gets_the_same_sets(monkeypatch):
    problem = load_problem("slope")
    kept, steps = Planner(problem)._engine, []
    scenario = kept._scenario(None, Pose(), 0)
    cells = np.ones(scenario.belief.bounds[:, 0].shape, int)
    inputs = np.resize([0.5, -0.2, 0.3], (problem.steps, 1)).clip(*problem.input_limits)
    other = np.vstack([inputs[:-1], -inputs[-1:]])

    def sequences(engine, rows, splits):
        return engine._search.relational.with_cells(splits).sequences(scenario, Controls(rows))

    rollout = kept._search.relational.rollout
    step = rollout._step
    monkeypatch.setattr(rollout, "_step", lambda *args: steps.append(args) or step(*args))
    for rows, splits, new_steps in (
        (inputs, cells, len(inputs)),
        (inputs[:-1], cells, 0),
        (other, cells, 1),
        (other, cells + np.eye(*cells.shape, dtype=int), len(inputs)),
    ):
        steps.clear()
        found, fresh = (sequences(e, rows, splits) for e in (kept, Planner(problem)._engine))
        assert len(steps) == new_steps
        assert np.array_equal(found.swept, fresh.swept)
        for mine, theirs in zip(found.measurements, fresh.measurements, strict=True):
            assert all(map(np.array_equal, mine, theirs))


def test_only_immraxs_intervals_are_loaded_and_a_user_still_gets_all_of_it():
    script = (
        "import sys, afd_ros.engines.general.reach.inclusion_functions; "
        "assert 'diffrax' not in sys.modules; "
        "import immrax; immrax.natemb, immrax.inclusion.natif"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
