"""Whole tests through the nodes' own machines, against the simulated plant and without ROS."""

import functools

import numpy as np
import pytest

from afd_ros import Planner, load_problem, save_plan
from afd_ros.diagnosis.rounds import SeparatingRounds
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from afd_ros.protocol.simulated_run import simulated_test
from afd_ros.simulation.plant import Plant
from support.problems import SLOW_GO2, json_lines, planner_for, slow


@functools.cache
def live_planner(name):
    if name == "slow_go2":
        return Planner(parse_problem(SLOW_GO2), method="uninformed")
    return planner_for(name, live=True, method="auto" if name == "unicycle" else "uninformed")


def isolating(planner, mode, seed=0, **options):
    plant = Plant(planner.problem, mode, seed, **options)
    run_record = simulated_test(planner.problem, SeparatingRounds(planner), plant, seed)
    assert run_record.verdict.consistent == (mode,)
    assert plant.clearance > 0
    return run_record


@pytest.mark.parametrize("name", ["unicycle", *slow("go2")])
def test_every_mode_under_the_timing_that_the_nodes_assume(name):
    for seed, mode in enumerate((planner := live_planner(name)).problem.modes):
        isolating(planner, mode, seed)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["actuator_fault", "sensor_fault"])
def test_the_single_faults_of_a_slow_go2(mode):
    isolating(live_planner("slow_go2"), mode, 0, transport=1.0)


@pytest.mark.slow
def test_a_measured_start_anywhere_on_the_map():
    place = Pose(0.2, -0.5, 3.1)
    run_record = isolating(live_planner("odom_mocap"), "weak_left_wheel", origin=place)
    assert run_record.plans[0][1].origin == pytest.approx(place, abs=0.011)


def test_a_plant_that_matches_no_mode_is_unexplained():
    planner = live_planner("unicycle")
    plant = Plant(planner.problem, "nominal", 0, overrides={"turn_gain": -1})
    run_record = simulated_test(planner.problem, SeparatingRounds(planner), plant)
    assert run_record.verdict.status == "unexplained"


@pytest.mark.parametrize(
    ("name", "mode", "options"),
    [
        *slow(("admire", "flap_lost", {})),
        ("quadrotor", "weak_roll", {}),
        *slow(("shuttle", "worn_belt", {"method": "refined"})),
        *slow(("slope", "weak", {})),
    ],
)
def test_plants_that_take_vectors_replay_to_the_same_verdict(afd, tmp_path, name, mode, options):
    run_record, problem = isolating(planner_for(name, **options), mode), load_problem(name)
    ((_, plan),) = run_record.plans
    save_plan(plan, tmp_path / "plan.json")
    measured = dict(run_record.measurements)
    rows = [[time, *inputs, *measured[time]] for time, inputs in run_record.commands]
    heading = ",".join(["time", *problem.inputs, *problem.outputs])
    np.savetxt(tmp_path / "log.csv", rows, "%.17g", ",", header=heading, comments="")
    words = "replay", name, tmp_path / "log.csv", "--plan", tmp_path / "plan.json", "--json"
    (replayed,) = json_lines(afd(*words)[1])
    assert (replayed["consistent"], replayed["notes"]) == ([mode], [])


def test_a_plant_that_is_not_at_its_start_is_not_diagnosed(afd):
    status, printed, _ = afd("simulate", "unicycle", "--mode=nominal", "--set=bias_x=5", "--json")
    (verdict,) = json_lines(printed)
    assert (status, verdict["status"], verdict["consistent"]) == (1, "aborted", [])
    assert verdict["reason"].startswith("wrong_start")
