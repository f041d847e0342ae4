"""What a check-up says of a robot, in SciPy's integrator and in the rover's physics."""

import math
import re

import numpy as np
import pytest
import yaml

from afd_ros import Planner, load_problem
from afd_ros.engines.checkup.contractor import Contractor
from afd_ros.problem.catalogue import by_family, family_of
from afd_ros.problem.loader import parse_problem
from support import answers
from support.checkup_base import BASE, base, driven, judged, plant_with
from support.owner import diagnose
from support.problems import slow


def test_a_command_that_was_never_shown_convicts_nobody():
    """This base gives up half of its speed when it is told to drive and turn at once."""
    problem = base()
    truth = base(
        dynamics={**yaml.safe_load(BASE)["dynamics"], "v_now": "(v - v * abs(w) / 2 - v_now) / 0.2"}
    )
    inputs = np.repeat([[0, 1], [0.3, 1], [0, 0], [0, -1]], [4, 6, 4, 4], 0)
    events = driven(problem, plant_with(truth, [{}]), inputs)
    pruner = judged(problem, events)
    assert "nominal" in pruner.verdict().consistent
    assert "for 3 s the commands went beyond" in pruner.notes[0]
    assert "nominal" not in judged(base(envelope=None), events).verdict().consistent


def with_faults(**sizes):
    plan = Planner(problem := base()).plan()
    events = driven(problem, plant_with(problem, [sizes]), plan.inputs)
    return judged(problem, events, 0, plan).verdict()


@pytest.mark.parametrize("sizes", [{}, {"left_wheel": 0.9}, {"drive": 0.5, "turning": 0.8}])
def test_the_rows_that_are_passed_over_would_have_narrowed_nothing(sizes, monkeypatch):
    quickly = with_faults(**sizes)
    monkeypatch.setattr(Contractor, "_breakable", lambda own, *_: np.arange(own._rows.shape[1]))
    fully = with_faults(**sizes)
    assert (quickly.sizes, quickly.not_ruled_out) == (fully.sizes, fully.not_ruled_out)
    assert quickly.rejections == fully.rejections


def test_two_faults_at_once_are_named_and_sized():
    verdict = with_faults(drive=0.5, turning=0.8)
    assert verdict.consistent == ("weak_drive+weak_turning",)
    sizes = by_family(verdict.sizes)
    assert 0.4 < sizes["weak_drive"][0] <= 0.5 <= sizes["weak_drive"][1] < 0.6
    assert 0.7 < sizes["weak_turning"][0] <= 0.8 <= sizes["weak_turning"][1] < 0.9
    slow = re.match(r"Two faults: driving about (\d+)% slow", answers.said(verdict))
    assert int(slow[1]) == pytest.approx(50, abs=2)
    assert "as far as a healthy robot" not in answers.said(verdict)
    assert "2. Turning: a node that scales" in answers.said(verdict)


def test_what_nothing_explains_is_put_in_words_and_nothing_far_is_called_near(rover_file):
    problem, inputs = load_problem(rover_file), np.repeat([[0.25, 0], [0, 1]], 10, 0)
    events = driven(problem, plant_with(problem, [{"odo_vx_gain": 1.5}]), inputs)
    verdict = judged(problem, events).verdict()
    assert (verdict.status, verdict.nearest) == ("unexplained", {})
    (percent,) = re.findall(r"By the odometry, it drove (\d+)% as far", answers.said(verdict))
    assert 140 < int(percent) < 160


@pytest.mark.parametrize(("until", "went"), [(30, True), (200, False)])
def test_a_fault_that_came_and_went_is_said_to_have(until, went):
    plant = plant_with(problem := base(), [{}])
    inputs = np.tile(np.repeat([[0.3, 0], [0, 1], [-0.3, 0], [0, -1]], 6, 0), (7, 1))

    def change(step):
        plant.parameters["left_wheel"][0] = 0.5 if 24 <= step < until else 1

    verdict = judged(problem, driven(problem, plant, inputs, change)).verdict()
    assert verdict.status == "unexplained"
    assert ("came and went: it showed from 1" in verdict.observed[0]) == went
    assert went or verdict.observed[0].startswith("It drove as a healthy robot does until 12")


def test_a_fault_that_nearly_fits_is_the_nearest_and_gets_no_second_fault_for_an_excuse():
    near = [with_faults(drive=0.5, turning=size) for size in (0.985, 0.975, 0.965, 0.955)]
    unexplained = [verdict for verdict in near if not verdict.consistent]
    assert unexplained
    assert all("Nearest came this: driving about" in answers.said(each) for each in unexplained)


def test_a_monitor_finds_a_fault_that_begins_after_its_first_stretch():
    problem = base()
    plant = plant_with(problem, [{}])
    inputs = np.tile(np.repeat([[0.3, 0], [0, 1], [-0.2, 0], [0, -1]], 6, 0), (7, 1))

    def change(step):
        plant.parameters["left_wheel"][0] = 0.6 if step >= 132 else 1

    verdict = judged(problem, driven(problem, plant, inputs, change), monitor=True).verdict()
    assert verdict.consistent == ("weak_left_wheel",)
    assert 66 < next(r.time for r in verdict.rejections if r.mode == "nominal") < 67.5
    low, high = verdict.sizes["weak_left_wheel"]["left_wheel"]
    assert 0.55 < low < 0.6 < high < 0.65


@pytest.mark.parametrize(("sway", "healthy"), [(0.02, True), (0.06, False)])
def test_wander_excuses_a_sway_up_to_its_size(sway, healthy):
    outputs = yaml.safe_load(BASE)["outputs"]
    problem = base(outputs={**outputs, "x": {**outputs["x"], "wander": 0.02}})
    plan = Planner(problem).plan()
    events, ahead, shift = driven(problem, plant_with(problem, [{}]), plan.inputs), 0.0, 0j
    for time, _, readings in events:
        if readings is not None:
            step = sway * math.sin(3 * time) - ahead
            ahead, shift = ahead + step, shift + step * np.exp(1j * readings[2, 0])
            readings[:2, 0] += shift.real, shift.imag
    assert ("nominal" in judged(problem, events, 0, plan).verdict().consistent) == healthy


@pytest.mark.parametrize(
    ("fault", "family", "size", "words"),
    [
        ("", "nominal", None, "These sensors cannot judge the common size"),
        ("right_weak_motor=0.93", "weak_right_wheel", 0.93, "1. Hair"),
        ("left_wrong_radius=0.93", "left_wheel_scale", 0.93, "left_wheel_radius_multiplier by 0.9"),
        *slow(("wrong_track=1.15", "turn_scale", 1 / 1.15, "turn the robot once against a mark")),
        *slow(("right_reversed_wheel", "right_wheel_scale", -1, "runs backwards")),
    ],
)
def test_the_rover_on_another_floor_with_a_load(rover_problem, fault, family, size, words):
    from afd_ros.simulation.rover import Rover

    rover = Rover(fault, seed=3, start=(1, -2, 2.5), delay=0.15, friction=0.7, payload=0.2)
    verdict, seconds, reach = diagnose(rover_problem, rover)
    alike = ["gyro_scale"] * (family == "turn_scale")
    assert [family_of(mode) or mode for mode in verdict.consistent] == [family, *alike]
    assert not (alike and "multiply" in answers.said(verdict))
    assert seconds <= 30
    assert reach <= 1.8
    assert words in answers.said(verdict)
    if size is None:
        assert by_family(verdict.not_ruled_out)["weak_left_wheel"][0] > 0.95
    else:
        low, high = by_family(verdict.sizes)[family]
        assert low - 0.01 <= size <= high + 0.01
        assert high - low <= 0.12


@pytest.mark.slow
def test_a_reversed_wheel_turns_the_jolts_of_driving_into_jolts_of_turning():
    pytest.importorskip("mujoco", reason="the physics extra is not installed")
    from afd_ros.simulation.rover import Rover
    from support.rover_setups import SETUPS, rover_file

    rover = Rover("right_reversed_wheel", seed=13, **SETUPS["limited"].rover)
    verdict = diagnose(parse_problem(rover_file("limited"), "limited.yaml"), rover).verdict
    assert verdict.consistent == ("right_wheel_scale_low",)


def test_a_gyro_that_falls_silent_in_a_turn_accuses_nobody(rover_file):
    problem = load_problem(rover_file)
    inputs = np.repeat([[0, 1], [0.2, 0]], 8, 0)
    events = driven(problem, plant_with(problem, [{}]), inputs)
    for time, _, readings in events:
        if readings is not None and time > 1:  # its sum misses what happened meanwhile
            readings[-1] = math.nan if time < 2.5 else readings[-1] - 1.2
    assert "nominal" in judged(problem, events).verdict().consistent
