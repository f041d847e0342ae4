"""Late messages against steps of a sensor's clock, live and in recordings."""

from collections import Counter

import numpy as np
import pytest
from rosbags import rosbag2
from rosbags.highlevel import AnyReader

from afd_ros import load_problem
from afd_ros.hardware.clock import SensorClock
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.bags.raw_topics import read_driving
from afd_ros.recordings.stream import Seen, Selection
from support.bags import drive, write_bag
from support.problems import json_lines

TIMES = np.arange(0, 60, 0.05)
CLOCKS = [("shared", 0), ("auto", 0), ("auto", 0.77), ("auto", -3600), ("own", 5)]


def ramp(*corners):
    return np.interp(TIMES, *zip(*corners, strict=True))


def between(begin, end):
    return (begin <= TIMES) & (end > TIMES)


LATER = {
    "a stall": between(10, 15) * (15 - TIMES),
    "bursts": between(10, 40) * (-TIMES % 0.7),
    "a standing backlog": between(10, 40) * 3.0,
    "a small standing backlog": between(10, 40) * 0.3,
    "building and draining": ramp((5, 0), (25, 6), (45, 0)),
    "creeping": ramp((5, 0), (30, 0.4), (55, 0)),
    "building for good": ramp((20, 0), (60, 30)),
    "straight after the first few": between(0.2, 10) * 2.0,
}
AT_FIRST = {
    "a stall": ramp((0, 4), (4, 0)),
    "draining": ramp((0, 3), (15, 0)),
    "draining slowly": ramp((0, 0.8), (35, 0)),
    "standing, then draining": ramp((10, 2), (14, 0)),
    "building, then draining": ramp((0, 1), (5, 3), (15, 0)),
}


def timed(kind, stamps, lateness=0.0, *, recorded, kept=..., in_order=True):
    """The true times of the messages used, their errors, and the clock."""
    arrivals = (TIMES + lateness + np.random.default_rng(0).uniform(0, 0.005, len(TIMES)))[kept]
    arrivals = np.maximum.accumulate(arrivals) if in_order else arrivals
    messages = sorted(zip(arrivals, TIMES[kept], stamps[kept], strict=True))
    clock = SensorClock(kind, skipped := Counter())
    if recorded:
        (scout := SensorClock(kind, Counter())).scout()
        for arrival, _, stamp in messages:
            scout.time(arrival, stamp)
        clock.learn(scout)
    found = [(true, clock.time(arrival, stamp)) for arrival, true, stamp in messages]
    used = np.array([(true, time - true) for true, time in found if time is not None])
    assert len(used) + skipped.total() == len(messages)
    return used[:, 0], abs(used[:, 1]), clock


either_way = pytest.mark.parametrize("recorded", [False, True], ids=["live", "recorded"])
every_clock = pytest.mark.parametrize(("kind", "offset"), CLOCKS)


@either_way
@every_clock
@pytest.mark.parametrize("pattern", LATER)
def test_lateness_never_moves_a_stamp(pattern, kind, offset, recorded):
    lossy = np.random.default_rng(1).random(len(TIMES)) > 0.3 * (TIMES > 1)
    for kept, in_order in ((..., True), (lossy, True), (..., False)):
        late = LATER[pattern]
        used, errors, clock = timed(
            kind, TIMES + offset, late, recorded=recorded, kept=kept, in_order=in_order
        )
        assert errors.max() < 0.01
        assert clock.steps == 0
        assert used[-1] > (19 if late[-1] else 59)


@every_clock
@pytest.mark.parametrize("pattern", ["a stall", "bursts", "a standing backlog", "creeping"])
def test_a_recording_loses_nothing_to_lateness_that_ends(pattern, kind, offset):
    assert len(timed(kind, TIMES + offset, LATER[pattern], recorded=True)[0]) == len(TIMES)


@either_way
@every_clock
def test_a_backlog_that_was_overtaken_is_no_step_back(kind, offset, recorded):
    late = between(10, 13) * 5.0 + between(14, 18) * (18 - TIMES)
    _, errors, clock = timed(kind, TIMES + offset, late, recorded=recorded, in_order=False)
    assert (clock.steps, errors.max() < 0.01) == (0, True)


def test_the_old_offset_is_taken_up_again_when_it_returns():
    used, errors, _ = timed("auto", TIMES, ramp((10, 0), (12, -1.9), (12.1, 0)), recorded=False)
    assert (used[-1] > 59, errors.max()) == (True, 0)


def test_a_short_burst_is_used_live():
    used, _, _ = timed("own", TIMES, between(10, 10.6) * (10.6 - TIMES), recorded=False)
    assert sum(used > 9.99) == sum(TIMES > 9.99) - 1


@every_clock
@pytest.mark.parametrize("pattern", AT_FIRST)
def test_a_recording_that_starts_late(pattern, kind, offset):
    used, errors, _ = timed(kind, TIMES + offset, AT_FIRST[pattern], recorded=True)
    assert errors.max() < 0.015
    assert len(used) > 400


@every_clock
@pytest.mark.parametrize("pattern", AT_FIRST)
def test_a_late_start_is_waited_out_live_or_else_owned_up_to(pattern, kind, offset):
    used, errors, clock = timed(kind, TIMES + offset, AT_FIRST[pattern], recorded=False)
    looks_steady = kind != "shared" and pattern in ("draining slowly", "standing, then draining")
    assert clock.steps == looks_steady
    assert errors[used > 11 * looks_steady].max() < 0.015


@either_way
@pytest.mark.parametrize(("kind", "offset"), CLOCKS[1:])
@pytest.mark.parametrize("step", [0.2, -0.2, 3, -3, 1e6, -1e6])
def test_a_step_is_noticed_and_mistimes_nothing(step, kind, offset, recorded):
    stamps = TIMES + offset + step * (TIMES > 30)
    used, errors, clock = timed(kind, stamps, LATER["a stall"], recorded=recorded)
    assert clock.steps == 1
    assert errors.max() < 0.01
    assert sum(used > 31) == sum(TIMES > 31)


@either_way
@pytest.mark.parametrize("step", [0.2, -0.2, 3, -3])
def test_a_shared_clock_that_is_set_is_not_used_until_it_is_set_right(step, recorded):
    used, errors, clock = timed("shared", TIMES + step * between(20, 40), recorded=recorded)
    assert errors.max() == 0
    assert used[-1] > 59
    assert clock.steps


@either_way
@pytest.mark.parametrize(("kind", "offset"), CLOCKS[1:])
def test_a_step_back_that_hides_in_a_gap_is_not_guessed_at(kind, offset, recorded):
    stamps = TIMES + offset - 1.0 * (TIMES > 31)
    used, errors, _ = timed(kind, stamps, recorded=recorded, kept=~between(30, 33))
    assert errors.max() < 0.01
    assert used[-1] < 30


@either_way
@every_clock
@pytest.mark.parametrize("glitch", [500, -500, 0.3, -0.3])
def test_single_bad_stamps_are_no_step(glitch, kind, offset, recorded):
    stamps = TIMES + offset + glitch * (np.arange(len(TIMES)) % 100 == 3)
    used, errors, clock = timed(kind, stamps, recorded=recorded)
    assert (clock.steps, len(used) > 1150) == (0, True)
    assert errors.max() < 0.01


@either_way
@pytest.mark.parametrize("drift", [8e-5, -8e-5])
def test_drift_is_followed_for_hours(drift, recorded):
    times, clock = np.arange(0, 7200, 2.0), SensorClock("own", Counter())
    if recorded:
        (scout := SensorClock("own", Counter())).scout()
        for t in times:
            scout.time(t, t * (1 + drift))
        clock.learn(scout)
    found = [clock.time(t, t * (1 + drift)) for t in times]
    assert found[1:] == pytest.approx(times[1:], abs=1e-3)


def late_bag(path, rows, corners):
    """Odometry on a clock of its own, held up by the lateness that `corners` give each time."""
    stamps, moved = {}, []
    for time, inputs, outputs in rows:
        arrival = time if inputs else time + float(np.interp(time, *zip(*corners, strict=True)))
        stamps[arrival] = stamps.get(arrival) if inputs else time + 0.77
        moved.append((arrival, inputs, outputs))
    return write_bag(path, sorted(moved, key=lambda row: row[0]), stamp=stamps.get)


@pytest.mark.parametrize(
    "corners", [[(3, 0), (5, 7), (13, 0)], [(3, 2.5), (8, 0)]], ids=["midway", "at first"]
)
def test_late_poses_do_not_reject_a_healthy_robot(afd, tmp_path, corners):
    bag = late_bag(tmp_path / "bag", drive(load_problem("turtlebot3"), "nominal", 20), corners)
    for flags in ([], ["--monitor"]):
        (verdict,) = json_lines(afd("replay", "turtlebot3", bag, "--json", *flags)[1])
        assert "nominal" in verdict["consistent"]
    assert ("came late" in "".join(verdict["notes"])) == bool(corners[0][1])


def test_one_late_sensor_of_two_is_put_back_in_order(tmp_path):
    problem, folder = load_problem("odom_mocap"), tmp_path / "both"
    rows = drive(problem, "nominal", 20)
    odometry = [(t, inputs, y and y[3:]) for t, inputs, y in rows]
    late = late_bag(tmp_path / "late", odometry, [(3, 0), (5, 7), (13, 0)])
    prompt = write_bag(
        tmp_path / "prompt", [(t, None, y[:3]) for t, _, y in rows if y], extra=["/b"]
    )
    merged([late, prompt], folder)
    with Bag(folder) as bag:
        run = read_driving(bag, problem, Selection(pose_topics=("b", "odom"), end=5.99))
        events = list(run.events)
    assert [event.time for event in events] == sorted(event.time for event in events)
    assert [*Counter(e.sensor for e in events if isinstance(e, Seen)).values()] == [120, 120]


def merged(sources, target):
    with AnyReader(sources) as reader, rosbag2.Writer(target, version=8) as writer:
        copies = {
            c.topic: writer.add_connection(c.topic, c.msgtype, typestore=reader.typestore)
            for c in reader.connections
        }
        for connection, time, data in reader.messages():
            writer.write(copies[connection.topic], time, data)


@pytest.mark.slow
def test_a_real_robots_late_poses(afd, shared):
    bag = shared / "recordings/turtlebot3_runs/late_messages"
    problem = shared / "breaks/late_messages.yaml"
    assert afd("replay", problem, bag, "--until", 22.45, "--expect", "nominal")[0] == 0
