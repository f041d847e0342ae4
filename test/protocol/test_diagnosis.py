"""`afd_ros.Diagnosis`, in a caller's own loop around the simulated plant."""

import functools
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from afd_ros import Diagnosis, InputError, NoSafePlan, load_problem
from afd_ros.diagnosis.rounds import SeparatingRounds
from afd_ros.hardware.poses import StartFrame
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from afd_ros.simulation.plant import Plant
from support.problems import UNRULY_MOCAP, planner_for

TICK = 0.01


@functools.cache
def problem_named(name):
    return parse_problem(UNRULY_MOCAP, "mocap.yaml") if name == "mocap" else load_problem(name)


def drive(problem, mode, test=None, epoch=0.0, heard=lambda time: True, tick=TICK, **fixed):
    """The verdict, and the inputs that each step gave."""
    plant = Plant(problem, mode, 0, origin=Pose(1, -2, 2.5), overrides=fixed)
    frame = StartFrame.known(problem)
    test, given = test or Diagnosis(problem), []
    for number in itertools.count():
        time, readings = number * tick, {}
        if number % 2 == 0 and heard(time):
            outputs = plant.measure(time)[:, 0].tolist()
            readings = {
                name: plant.origin.compose(frame.local_pose(name, outputs)).compose(sensor.offset)
                for name, sensor in problem.robot.sensors.items()
            } or dict(zip(problem.outputs, outputs, strict=True))
        if (inputs := test.step(epoch + time, readings)) is None:
            assert plant.clearance > 0
            assert test.step(epoch + time + 1, {}) is None
            return test.verdict(), np.array(given)
        given.append(inputs)
        plant.command(time, inputs)


@pytest.mark.parametrize("mode", ["nominal", "weak_left_wheel"])
def test_a_marker_off_centre_and_anywhere_on_the_map(mode):
    verdict, given = drive(problem_named("mocap"), mode)
    assert (verdict.status, verdict.consistent) == ("isolated", (mode,))
    assert verdict.sizes.keys() == {mode} - {"nominal"}
    moving = np.flatnonzero(given.any(1))
    assert moving[0] == 6, "three poses for the start, and one more to check it"
    assert len(given) - moving[-1] <= 5, "the ending takes hardly any time"


@pytest.mark.parametrize("epoch", [0.0, 1.8e9])
def test_rounds_and_outputs_by_name(epoch):
    problem = problem_named("two_rounds")
    verdict, given = drive(problem, "weak_motor", epoch=epoch, slope=0.01, gain=0.85)
    assert verdict.consistent == ("weak_motor",)
    first = planner_for("two_rounds").plan()
    assert given[0] == pytest.approx(first.inputs[0]), "a known start needs no waiting"
    assert len(given) * TICK > first.duration + first.pause


def test_the_time_limit():
    problem = problem_named("two_rounds")
    verdict, _ = drive(problem, "nominal", Diagnosis(problem, time_limit=1), slope=0, gain=0.99)
    assert verdict.consistent == ("nominal", "weak_motor")


@pytest.mark.parametrize(
    ("name", "trouble", "reason"),
    [
        ("mocap", {"heard": lambda time: time < 0.3}, "stale_measurements"),
        ("mocap", {"heard": lambda time: False}, "not_ready"),
        ("two_rounds", {"tick": 0.013}, "late"),
    ],
)
def test_an_abort_is_no_diagnosis(name, trouble, reason):
    verdict, given = drive(problem_named(name), "nominal", **trouble)
    assert (verdict.status, verdict.reason, verdict.consistent) == ("aborted", reason, ())
    assert verdict.to_dict()["status"] == "aborted"
    assert given.any() == (reason != "not_ready")


class Thrice(SeparatingRounds):
    """Goes on although one mode is left, as a calibration does."""

    def after(self, last, belief, elapsed, seed, budget):
        assert belief.modes == ("reversed",)
        if last.round == 2:
            return "done"
        away = replace(last, inputs=-np.abs(last.inputs), start=belief, round=last.round + 1)
        return self.planner.recertify(replace(away, separations=(), unseparated=()))


def test_other_rounds_may_go_on_with_one_mode():
    problem, rounds = problem_named("two_rounds"), Thrice(planner_for("two_rounds"))
    verdict, given = drive(problem, "reversed", Diagnosis(problem, _rounds=rounds))
    first = rounds.planner.plan()
    assert verdict.consistent == ("reversed",)
    assert len(given) * TICK == pytest.approx(3 * first.duration + 2 * first.pause, abs=0.1)


@pytest.mark.parametrize("error", [NoSafePlan("boxed in"), RuntimeError("boxed in")])
def test_a_planner_that_fails(error):
    class Failing(SeparatingRounds):
        def first(self, origin, seed, budget):
            raise error

    problem = problem_named("two_rounds")
    test, at_start = Diagnosis(problem, _rounds=Failing(None)), dict.fromkeys(problem.outputs, 0)
    if not isinstance(error, NoSafePlan):
        with pytest.raises(RuntimeError):
            test.step(0, at_start)
    assert test.step(0, at_start) is None
    assert (test.verdict().status, "boxed in" in test.verdict().detail) == ("aborted", True)


@pytest.mark.parametrize(
    ("name", "time", "readings", "words"),
    [
        ("mocap", 0.9, {}, "went back"),
        ("mocap", math.nan, {}, "finite number of seconds"),
        ("mocap", "2", {}, "finite number of seconds"),
        ("mocap", 2, None, "must be a dict"),
        ("mocap", 2, {"mocpa": (0, 0, 0)}, "Did you mean 'mocap'"),
        ("mocap", 2, {"mocap": (0, 0)}, "three finite numbers"),
        ("mocap", 2, {"mocap": 0.5}, "three finite numbers"),
        ("mocap", 2, {"mocap": "123"}, "three finite numbers"),
        ("mocap", 2, {"mocap": (0, math.nan, 0)}, "three finite numbers"),
        ("two_rounds", 2, {"odometry": (0, 0, 0)}, "unknown output"),
        ("two_rounds", 2, (0, 0), "by output name"),
    ],
)
def test_bad_arguments_change_nothing(name, time, readings, words):
    test = Diagnosis(problem_named(name))
    test.step(1.0, {})
    with pytest.raises(InputError, match=words):
        test.step(time, readings)
    assert not test.step(1.01, {}).any()
    with pytest.raises(InputError, match="not over"):
        test.verdict()
