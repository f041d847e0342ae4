"""Health is only found where faults were ruled out."""

import math
import re

import numpy as np
import pytest

from afd_ros import Verdict, load_problem
from afd_ros.cli.testing import exit_status
from afd_ros.diagnosis.sensor_silence import SensorSilence
from afd_ros.problem.finding import finding_of
from afd_ros.recordings.replay import replay
from afd_ros.recordings.stream import Gap, Measured, Run, Sent
from afd_ros.views import words
from support import answers, equipped
from support.bags import drive, write_bag
from support.checkup_base import base, driven, plant_with
from support.problems import json_lines

PROBLEM = load_problem("turtlebot3")


def only_health(mode, name, size):
    return Verdict(("nominal",), not_ruled_out={mode: {name: size}})


@pytest.mark.parametrize(
    ("mode", "name", "size", "word", "status"),
    [
        ("weak_left_wheel", "left_wheel", (0.93, 1), "healthy", 0),
        ("weak_left_wheel", "left_wheel", (0.05, 1), "undecided", 3),
        ("turn_scale_high", "turn_scale", (1, 1.4), "healthy", 0),
        ("turn_scale_high", "turn_scale", (1, 1.6), "undecided", 3),
        ("low_top_speed", "top_speed", (0.1, 1), "healthy", 0),
    ],
)
def test_a_gross_size_that_stays_open_is_not_health(mode, name, size, word, status):
    verdict = only_health(mode, name, size)
    assert (finding_of(verdict).word, verdict.status) == (word, "isolated")
    assert exit_status(verdict, None) == exit_status(verdict, {"nominal"}) == status
    assert exit_status(verdict, {mode}) == 1
    assert answers.said(verdict).startswith(word.title())
    assert ("Isolated" in words.verdict_sentence(verdict)) == (word == "healthy")


def test_a_family_of_ones_own_is_gross_beyond_half_its_reach():
    worn = {"parameters": {"drive": [0.6, 0.65]}, "and_milder": True}
    problem = base(modes={"nominal": {}, "worn": worn})
    assert finding_of(only_health("worn", "drive", (0.85, 1)), problem).word == "healthy"
    assert finding_of(only_health("worn", "drive", (0.75, 1)), problem) == (
        "undecided",
        "it does not rule out worn with drive at 0.75 to 1",
        ("worn",),
    )


@pytest.mark.parametrize(
    ("moves", "word"),
    [
        ([[0.3, 0], [0, 1], [-0.3, 0], [0, -1]] * 3, "healthy"),
        ([[0.3, 0], [-0.3, 0]], "undecided"),
        ([[0, 0]], "untested"),
        ([[0.3, 1]], "untested"),  # beyond the envelope
    ],
)
def test_a_monitor_finds_what_an_ordinary_replay_does(moves, word):
    problem = base()
    flight = driven(problem, plant_with(problem, [{}]), np.repeat(moves, 6, axis=0))
    events = [
        Measured(t, y[:, 0].tolist()) if u is None else Sent(t, list(u)) for t, u, y in flight
    ]
    whole, watched = (replay(Run("base", problem, iter(events)), monitor=m) for m in (False, True))
    assert whole.finding == watched.finding
    assert whole.finding.word == word
    assert watched.verdict.consistent == tuple(problem.modes)
    assert "0% to 100%" not in answers.said(watched.run_record.verdict, problem)


def test_sensors_that_fall_silent(afd, tmp_path):
    rows = drive(PROBLEM, "nominal", 20)
    for name, begin, end in (("back", 8, 12), ("gone", 12, 99), ("never", 0.2, 99)):
        write_bag(tmp_path / name, [row for row in rows if row[1] or not begin <= row[0] < end])
    flags = "--monitor", "--expect", "nominal"
    status, printed, said = afd("replay", "turtlebot3", tmp_path, "--json", *flags)
    back, gone, never = json_lines(printed)
    assert [each["finding"] for each in (back, gone, never)] == ["healthy", "untested", "untested"]
    assert back["ruled_out"] == list(PROBLEM.modes)[1:]
    assert any(re.match(r"odometry was silent from (7.9|8.0) to 12.0 s", n) for n in back["notes"])
    assert gone["reason"] == "odometry fell silent, so the end was not watched"
    assert (status, said.count("does not put it to the test")) == (1, 2)
    assert gone["reason"] in afd("replay", "turtlebot3", tmp_path, *flags)[1].splitlines()[-4]
    assert afd("replay", "turtlebot3", tmp_path / "gone", "--expect", "nominal")[0] == 0
    assert afd("replay", "turtlebot3", tmp_path / "never", "--expect", "nominal")[0] == 1


def test_a_sensor_may_be_silent_while_the_robot_rests():
    sensor_silence = SensorSilence(PROBLEM)
    sensor_silence.command(0.0, [0.0, 0.0])
    sensor_silence.pose("odometry", 0.0)
    assert sensor_silence.untested == "the robot was never told to move"
    assert (sensor_silence.silent(9.0), sensor_silence.silent(9.0, at_rest_too=True)) == (
        [],
        ["odometry"],
    )
    sensor_silence.command(9.0, [0.1, 0.0])
    sensor_silence.pose("odometry", 9.5)
    assert (sensor_silence.untested, sensor_silence.notes(10.0)) == ("", [])
    assert sensor_silence.silent(11.0 + 4 * 9.5) == ["odometry"]


def test_a_sensor_with_nothing_valid_is_left_out_and_named(tmp_path):
    topics = equipped.topics("nominal")
    for _, message in topics["/imu"]:
        message.angular_velocity.z = math.nan
    fitting, notes = equipped.judged(equipped.write(tmp_path / "bag", topics))
    assert "nominal" in fitting
    assert "judged without sensor imu" in notes


def test_a_sensor_that_gave_out_does_not_hold_up_the_stretch_after_a_gap():
    problem, events = load_problem("odom_mocap"), []
    for time, inputs, outputs in drive(problem, "nominal", 10):
        if inputs:
            events.append(Gap(time, time, "lost") if 4 < time < 5 else Sent(time, inputs))
        else:
            events.append(Measured(time, outputs if time < 2 else [math.nan] * 3 + outputs[3:]))
    result = replay(Run("both", problem, iter(events)), keep_samples=True)
    assert "nominal" in result.verdict.consistent
    assert result.run_record.measurements[-1][0] > 9.9
    assert any(note.startswith("mocap was silent from") for note in result.run_record.notes)
