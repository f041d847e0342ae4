import os
import subprocess
import sys
from dataclasses import replace

import jax.monitoring
import numpy as np
import pytest

from afd_ros import InputError, NoSafePlan, Planner, load_problem
from afd_ros.diagnosis.rounds import SeparatingRounds
from afd_ros.engines.general.reach import compilation, compilation_cache
from afd_ros.engines.general.search.descent import Candidates
from afd_ros.engines.general.search.escalation import Escalation
from afd_ros.problem.geometry import Pose, Shape
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.plan import Belief
from afd_ros.protocol.simulated_run import simulated_test
from afd_ros.simulation.plant import Plant
from support.problems import assert_promises_hold, cart, planner_for


@pytest.mark.parametrize(
    ("name", "seconds"), [("unicycle", 2), ("go2", 2), ("quadrotor", 0.15), ("admire", 2)]
)
def test_the_papers_systems(name, seconds):
    planner = planner_for(name)
    plan = planner.plan()
    assert not plan.unseparated
    assert plan.duration <= seconds + 1e-9
    assert_promises_hold(planner.problem, plan)


@pytest.mark.parametrize("name", ["unicycle", "go2"])
def test_a_screening_that_ends_early_has_the_same_scores_until_then(name):
    engine = planner_for(name)._engine
    search, ended = engine._search, 0
    task, steps = search.task(engine._scenario(None, Pose(), 0)), search.spec.steps
    for seed in range(8):
        pool = search.draw(np.random.default_rng(seed), steps)
        whole, early = (search.screen(task, pool, steps, flag) for flag in (False, True))
        solved = (whole.open == 0).any(1)
        scored = solved.argmax() + 1 if solved.any() else steps
        assert np.array_equal(early.loss[:scored], whole.loss[:scored])
        assert np.array_equal(early.open[:scored], whole.open[:scored])
        assert (early.open[scored:] == -1).all()
        ended += (whole.open[scored:] >= 0).any()
    assert ended


def test_a_seed_repeats_its_plan():
    first, again, *others = (planner_for("go2").plan(seed=s).inputs for s in (3, 3, 0, 1, 2))
    assert np.array_equal(first, again)
    assert not all(np.array_equal(first, other) for other in others)


@pytest.mark.slow
@pytest.mark.parametrize("length", [3, 10])
def test_descent_improves_a_plan_of_any_length(length):
    planner = planner_for("unicycle")
    search = planner._engine._search
    task = search.task(planner._engine._scenario(None, Pose(), 0))
    gentle = Candidates(np.full((10, 2, search.starts), 0.05), None)
    first, later = (
        search.descend(task, gentle, np.full(search.starts, length), np.array(n), np.array(n))
        for n in (1, 8)
    )
    assert (later.scores.loss[length - 1] < 0.9 * first.scores.loss[length - 1]).all()


def test_a_slow_decay_is_not_taken_for_growth_over_a_long_horizon():
    problem = cart(
        states={"x": [-0.01, 0.01], "heat": [-0.01, 0.01]},
        dynamics={"x": "0.011 * gain * v", "heat": "-heat"},
        safety={"limits": {"heat": [-1, 1]}},
        horizon={"period": 0.1, "steps": 100},
    )
    plan = Planner(problem, method="uninformed").plan(shorten=False)
    assert not plan.unseparated
    assert plan.duration > 9


@pytest.mark.slow
def test_a_spent_budget_still_gives_a_certified_plan():
    planner = planner_for("unicycle", live=True)
    assert_promises_hold(planner.problem, planner.plan(budget=0.0), judged=3)


def test_a_start_within_an_obstacle_is_refused_without_the_costly_searches(monkeypatch):
    problem = planner_for("unicycle").problem
    on_top = replace(problem.safety, obstacles=(Shape(((0.0, 0.0),), 0.1),))
    monkeypatch.delattr(Escalation, "costly")
    with pytest.raises(NoSafePlan, match="start is clear"):
        Planner(replace(problem, safety=on_top)).plan()


@pytest.mark.parametrize("name", ["unicycle", "rover_checkup"])
@pytest.mark.parametrize("origin", [(np.nan, 0, 0), (0, np.inf, 0), (0, 0, np.nan)])
def test_an_origin_that_is_nowhere_is_refused(name, origin):
    with pytest.raises(InputError, match=r"origin is .* finite numbers"):
        Planner(load_problem(name)).plan(origin=origin)


def test_with_no_safe_plan_there_is_no_plan():
    """It starts clear of its limit, but gains speed faster than it can brake."""
    problem = parse_problem("""
        format: 1
        states: {v: 0}
        inputs: {u: [-1, 1]}
        parameters: {gain: 1}
        dynamics: {v: 2 + gain * u}
        outputs: {speed: {value: v, noise: 0.01}}
        modes: {nominal: {}, weak: {parameters: {gain: 0.5}}}
        safety: {limits: {v: [-0.4, 0.4]}}
        horizon: {period: 0.5, steps: 2}
    """)
    with pytest.raises(NoSafePlan):
        Planner(problem).plan()


def test_it_finds_the_way_out_between_walls():
    planner = planner_for("unicycle")
    walls = tuple(Shape(ends) for ends in (((-0.2, -1), (-0.2, 1)), ((-1, -0.2), (1, -0.2))))
    problem = replace(planner.problem, safety=replace(planner.problem.safety, obstacles=walls))
    plan = Planner(problem).plan()
    assert not plan.unseparated
    assert_promises_hold(problem, plan)


@pytest.mark.slow
def test_new_starts_obstacles_and_survivors_compile_nothing(monkeypatch):
    planner = planner_for("unicycle", live=True)
    planner.prepare()
    start, compiles = planner.plan().start, []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiles.append(event)
    )
    monkeypatch.setattr(compilation_cache, "load", lambda *_: compiles.append("load"))
    many = tuple(Shape(((2.0 + i, 1.0),), 0.1) for i in range(100))
    crowded = replace(planner.problem.safety, obstacles=many, frame="map")
    Planner(replace(planner.problem, safety=crowded)).plan(origin=(1, -1, 2))
    planner.plan(belief=Belief(start.modes[:2], start.bounds[:2] + 0.01), round=1)
    hopeless = start.bounds.copy()
    hopeless[1] = hopeless[0]
    assert planner.plan(belief=Belief(start.modes, hopeless)).unseparated
    assert compiles == []
    jax.jit(lambda x: x + 1)(1.0)
    assert compiles, "the count itself must work"


def test_two_rounds():
    planner = planner_for("two_rounds")
    first = planner.plan()
    assert first.unseparated == (("nominal", "weak_motor"),)
    assert_promises_hold(planner.problem, first)
    for mode, rounds in (("nominal", 2), ("weak_motor", 2), ("reversed", 1)):
        plant = Plant(planner.problem, mode, seed=0)
        run_record = simulated_test(planner.problem, SeparatingRounds(planner), plant)
        assert (run_record.verdict.consistent, len(run_record.plans)) == ((mode,), rounds)
        assert plant.clearance > 0


def test_rounds_stop_at_the_time_limit():
    planner = planner_for("two_rounds")
    plant = Plant(planner.problem, "nominal", 0)
    run_record = simulated_test(planner.problem, SeparatingRounds(planner, time_limit=2), plant)
    assert run_record.verdict.consistent == ("nominal", "weak_motor")
    assert "time limit" in run_record.reason


def test_rounds_stop_when_nothing_more_can_be_gained():
    problem = load_problem("two_rounds")
    twins = {**problem.modes, "weak_motor": problem.modes["nominal"]}
    planner = Planner(replace(problem, modes=twins))
    plant = Plant(planner.problem, "nominal", 0)
    run_record = simulated_test(planner.problem, SeparatingRounds(planner), plant)
    assert (run_record.verdict.status, len(run_record.plans)) == ("ambiguous", 1)
    assert "no safe manoeuvre tells them apart" in run_record.reason


def test_obstacles_on_the_map_follow_the_start():
    problem = load_problem("odom_mocap").safety
    wall = problem.seen_from(Pose(0.5, 0.0, np.pi / 2)).obstacles[0]
    assert np.array(wall.vertices) == pytest.approx(np.array([[-1.5, -0.4], [0.2, -0.4]]))


def _affine(slope):
    return lambda x: slope * x


def test_code_compiled_after_jax_has_started_is_cached_apart():
    script = (
        "from afd_ros.engines.general.reach import compilation, compilation_cache; "
        "print(compilation_cache.key_for())"
    )
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    keys = {
        subprocess.check_output([sys.executable, "-c", before + script], env=environment)
        for before in ("", "import jax; jax.devices(); ")
    }
    assert len(keys) == 2


@pytest.mark.parametrize("before", ["", "import jax; "])
def test_naming_the_planner_sets_xla_up_before_the_callers_own_use(before):
    script = (
        "from afd_ros import Planner; import jax, os; jax.devices(); "
        "assert 'loop_unrolling' in os.environ['XLA_FLAGS']; "
        f"assert jax.config.values['jax_cpu_enable_async_dispatch'] == {not before}"
    )
    plain = {k: v for k, v in os.environ.items() if not k.startswith(("XLA_", "JAX_"))}
    assert subprocess.run([sys.executable, "-c", before + script], env=plain).returncode == 0


def _largest():
    return lambda x: (2 * x + 1).max(1)


def test_compiled_code_keeps_nan():
    values = np.ones((64, 9, 512))
    values[:, 3] = np.nan
    assert np.isnan(compilation.Code(_largest, (), "cpu")(values)).all()


def test_the_cache_is_used_and_never_stale(tmp_path, monkeypatch):
    monkeypatch.setenv("AFD_CACHE_DIR", str(tmp_path))
    assert compilation.Code(_affine, (2.0,), "cpu")(np.ones(1)) == 2
    (first,) = tmp_path.iterdir()
    assert compilation.Code(_affine, (3.0,), "cpu")(np.ones(1)) == 3
    with monkeypatch.context() as patch:
        patch.setattr(compilation.Code, "_compile", None)
        assert compilation.Code(_affine, (2.0,), "cpu")(np.ones(1)) == 2
    whole = first.read_bytes()
    other = next(path for path in tmp_path.iterdir() if path != first).read_bytes()
    flipped = whole[:-200] + bytes([whole[-200] ^ 1]) + whole[-199:]
    for damaged in (b"", whole[: len(whole) // 2], flipped, other):
        first.write_bytes(damaged)
        assert compilation.Code(_affine, (2.0,), "cpu")(np.ones(1)) == 2
