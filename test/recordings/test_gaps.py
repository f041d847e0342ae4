"""Holes, steps of the clock, lost commands and damage accuse nobody, and hide no fault."""

import math
import struct

import numpy as np
import pytest
from rosbags import rosbag2

from afd_ros import Verdict, load_problem
from afd_ros.diagnosis.merged_verdicts import MergedVerdicts
from afd_ros.problem.verdict import Rejection
from afd_ros.recordings import gaps
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.replay import replay
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import Gap, Measured, Run, Selection, Sent, split_at_gaps
from support.bags import EPOCH, ODOMETRY, TWIST, Messages, drive, write_bag
from support.checkup_base import base, driven, plant_with
from support.problems import cart

PROBLEM = load_problem("turtlebot3")
FAULT = "weak_left_wheel"
HOLE = "nothing was recorded, or the clock was set forward"


@pytest.fixture(scope="module")
def rows():
    return {mode: drive(PROBLEM, mode, 20) for mode in ("nominal", FAULT)}


def judged(path, problem=PROBLEM, **options):
    for run in read_runs(path, problem, Selection()):
        result = replay(run, **options)
    return result, [note for note in result.run_record.notes if note.startswith("gap ")]


def stepped(path, rows, step, stamps_too, storage="mcap"):
    """The clock is set at 10 s. An offset of 0.1 ms keeps the two sides' times apart."""
    moved = [(t + (step + 1e-4) * (t >= 10), u, y) for t, u, y in rows]
    true = {row[0]: before[0] for row, before in zip(moved, rows, strict=True)}
    return write_bag(path, moved, storage, stamp=(lambda t: t) if stamps_too else true.get)


def with_nan(rows):
    return [(t, [math.nan, 0] if u and 7.4 < t < 8 else u, y) for t, u, y in rows]


SPOILT = {
    "hole": (lambda p, r: write_bag(p, [x for x in r if not 7 <= x[0] < 9]), "7.0 to 9.0 s: noth"),
    "commands": (
        lambda p, r: write_bag(p, [x for x in r if x[2] or not 7 <= x[0] < 9]),
        "7.0 to 9.0 s: a steady stream",
    ),
    "unreadable": (lambda p, r: write_bag(p, with_nan(r)), "7.4 to 8.0 s: a command could not"),
    "forward": (lambda p, r: stepped(p, r, 5, True), "10.0 to 15.0 s: nothing"),
    "forward a little": (lambda p, r: stepped(p, r, 0.3, True), "10.0 to 10.3 s: nothing"),
    "forward alone": (lambda p, r: stepped(p, r, 5, False), "set forward 5.0 s"),
    "back": (lambda p, r: stepped(p, r, -5, True), "set back 5.0 s"),
    "back alone": (lambda p, r: stepped(p, r, -5, False), "set back 5.0 s"),
    "back past the start": (lambda p, r: stepped(p, r, -3600, True), "set back 3600.0 s"),
    "back in sqlite": (lambda p, r: stepped(p, r, -5, True, "sqlite3"), "set back 5.0 s"),
    "back in ros1": (lambda p, r: stepped(p, r, -5, True, "ros1"), "set back 5.0 s"),
}


@pytest.mark.parametrize("kind", SPOILT)
def test_a_gap_accuses_nobody_and_the_rest_is_judged(tmp_path, rows, kind):
    write, note = SPOILT[kind]
    for mode, own in rows.items():
        bag = write(tmp_path / (mode + ".bag" * ("ros1" in kind)), own)
        for monitor in (False, True):
            result, notes = judged(bag, monitor=monitor)
            assert [note in each for each in notes] == [True]
            assert result.run_record.verdict.consistent == (mode,)
            assert result.finding.word == ("healthy" if mode == "nominal" else "faulty")
            assert not any("silent" in each for each in result.run_record.notes)


def test_a_fault_that_shows_only_after_the_gap_is_named(tmp_path, rows):
    standing = [
        (k / 20 + 0.02 * sent, [0, 0] if sent else None, None if sent else [0, 0, 0])
        for k in range(60)
        for sent in (0, 1)
    ]
    bag = write_bag(tmp_path / "bag", standing + [r for r in rows[FAULT] if r[0] > 6])
    for monitor in (False, True):
        assert judged(bag, monitor=monitor)[0].verdict.consistent == (FAULT,)


def test_a_hole_in_a_table(tmp_path, rows):
    lines = [
        ",".join(map(str, [t, *(u or ["", ""]), *(y or ["", "", ""])]))
        for t, u, y in rows["nominal"]
        if not 7 <= t < 9
    ]
    (path := tmp_path / "log.csv").write_text("\n".join(["time,v,w,x,y,yaw", *lines]))
    result, notes = judged(path)
    assert result.verdict.consistent == ("nominal",)
    assert notes == [f"gap from 7.0 to 9.0 s: {HOLE}; judged the rest"]


def test_a_file_with_a_known_start_does_not_go_back_to_it():
    def run(gain):
        times = [k / 10 for k in range(40)]
        pairs = [(Sent(t, [1.0]), Measured(t, [gain * t])) for t in times]
        events = [event for pair in pairs for event in pair]
        return Run("cart", cart(), iter([events[0], Gap(0.0, 2.0, "lost"), *events[40:]]))

    assert replay(run(1.0)).verdict.consistent == ("nominal",)
    assert replay(run(0.5)).verdict.consistent == ("weak",)


def found(commands, moves=lambda t: 0.0, seconds=30):
    """The gaps, for a sensor at 20 Hz."""
    events = [Sent(t, [v]) for t, v in commands]
    events += [Measured(k / 20, [moves(k / 20)]) for k in range(20 * seconds)]
    events.sort(key=lambda event: event.time)
    every = list(gaps.with_gaps(events, cart()))
    assert [event for event in every if not isinstance(event, Gap)] == events
    return [(round(e.time, 1), round(e.until, 1)) for e in every if isinstance(e, Gap)]


def held(begin, end, value, rate=10):
    return [(t, value) for t in np.arange(begin, end - 1e-6, 1 / rate).tolist()]


def test_publishers_that_pause_by_design_leave_no_gaps():
    presses = [(t, (-1) ** k) for k, t in enumerate([0, 0.7, 3, 3.4, 9, 10, 12, 17, 18, 22, 25])]
    assert found(presses) == []
    repeating = [c for t, v in presses[::2] for c in [(t, t + v), *held(t + 0.5, t + 2, t + v, 30)]]
    assert found(sorted(repeating)) == []
    on_change = [(t + k / 20, t + k / 50) for t in range(0, 30, 3) for k in range(12)]
    assert found(on_change) == []
    idle = [*held(0, 5, 1), (5, 0), *held(12, 30, -1)]
    assert found(idle, moves=lambda t: min(t, 5.2) - max(t - 12, 0)) == []
    timing_out = [c for t in range(0, 30, 6) for c in held(t, t + 2, 1)]
    assert found(timing_out, moves=lambda t: 2.5 * (t // 6) + min(t % 6, 2.5)) == []
    backlog = [*held(0, 10, 1), *[(12, 1)] * 20, *held(12, 30, 1)]
    assert found(backlog) == []


def test_a_sparse_table_has_no_gaps():
    times = [*range(20), 35, *range(36, 50)]
    events = [event for t in times for event in (Sent(t, [1.0]), Measured(t, [t]))]
    assert list(gaps.with_gaps(events, cart())) == events


def test_commands_are_lost_after_a_zero_if_the_robot_moves():
    commands = [*held(0, 5, 1), *held(5, 8, 0), *held(12, 30, -1)]
    assert found(commands, moves=lambda t: min(t, 5) - max(t - 10, 0)) == [(7.9, 12.0)]
    soon = [*held(0, 2, 0), *held(2, 5, 1), (5, 0), *held(6, 30, -1)]
    assert found(soon, moves=lambda t: np.clip(t, 2, 5) - max(t - 5.5, 0)) == [(5.0, 6.0)]


@pytest.mark.parametrize("block", [50, 97, 10_000])
def test_a_gap_is_found_wherever_the_blocks_end(monkeypatch, block):
    monkeypatch.setattr(gaps, "_BLOCK", block)
    assert found([*held(0, 10, 1), *held(11, 20, -1)]) == [(9.9, 11.0), (19.9, math.inf)]


def test_a_stretch_after_a_gap_begins_with_a_command():
    first, second, seen = Sent(0, [1]), Sent(3, [0]), [Measured(t, [t]) for t in (1, 2, 4)]
    events = [first, seen[0], Gap(1, 3, ""), seen[1], Gap(2, 3, ""), second, seen[2]]
    assert [list(part) for part in split_at_gaps(events)] == [[first, seen[0]], [second, seen[2]]]


def chunked(path, rows, compression):
    """An MCAP with a chunk for every 2 s."""
    make = Messages()
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP)
    if compression:
        writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
    with writer:
        links = {
            kind: writer.add_connection(topic, kind, typestore=make.store)
            for topic, kind in (("/cmd_vel", TWIST), ("/odom", ODOMETRY))
        }
        for k, (time, inputs, outputs) in enumerate(rows, 1):
            now, kind = EPOCH + round(time * 1e9), TWIST if inputs else ODOMETRY
            message = make.twist(*inputs) if inputs else make.pose(kind, now, *outputs)
            writer.write(links[kind], now, make.store.serialize_cdr(message, kind))
            if k % 80 == 0:
                writer.storage.close_chunk()
    return next(path.glob("*.mcap"))


@pytest.mark.parametrize("compression", [False, True])
@pytest.mark.parametrize("filling", ["zeros", "noise"])
def test_reading_resumes_after_damage_anywhere_in_an_mcap(tmp_path, rows, compression, filling):
    path = chunked(tmp_path / "bag", rows["nominal"], compression)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    (summary,) = struct.unpack("<Q", whole[-28:-20])
    for place in rng.integers(summary // 10, summary * 8 // 10, 12).tolist():
        path.write_bytes(whole)
        with path.open("r+b") as file:
            file.seek(place)
            file.write(bytes(2000) if filling == "zeros" else rng.bytes(2000))
        result, notes = judged(path)
        assert result.verdict.consistent == ("nominal",)
        assert result.seconds > 17
        assert notes
        assert all(note.endswith("the file is damaged; judged the rest") for note in notes)


def test_a_bag_written_topic_by_topic_has_no_step(tmp_path, rows):
    path = chunked(tmp_path / "bag", sorted(rows["nominal"], key=lambda row: not row[1]), False)
    with Bag(path) as bag:
        arrivals = [arrival for _, arrival, _ in bag.records(bag.topics)]
    assert arrivals == sorted(arrivals)
    assert judged(path)[1] == []


def test_mild_sizes_count_once_health_is_out_in_any_stretch():
    def sizes(**ranges):
        return {f"weak_{name}": {name: size} for name, size in ranges.items()}

    healthy = Verdict(("nominal",), not_ruled_out=sizes(drive=(0.9, 1), turning=(0.97, 1)))
    faulty = Verdict(
        ("weak_left_wheel", "weak_drive", "weak_turning"),
        (Rejection("nominal", 9, "x", 0, 1, 2),),
        lambda: sizes(left_wheel=(0.8, 0.9), drive=(0.6, 0.95), turning=(0.9, 0.95)),
    )
    for order in ((healthy, faulty), (faulty, healthy)):
        both = MergedVerdicts(base())
        for verdict in order:
            both.add(verdict, 1)
        assert both.verdict().consistent == ("weak_drive",)
        assert both.verdict().sizes == sizes(drive=(0.9, 0.95))


@pytest.mark.parametrize("monitor", [False, True])
def test_a_checkup_is_judged_around_a_hole(monitor):
    problem = base()
    moves = [[0.3, 0], [0, 1], [-0.3, 0], [0, -1]]
    inputs = np.repeat(moves * 2, 6, axis=0)
    flight = driven(problem, plant_with(problem, [{}, {"left_wheel": 0.7}]), inputs)
    for run, mode in enumerate(("nominal", "weak_left_wheel")):
        events = [
            Measured(t, y[:, run].tolist()) if u is None else Sent(t, list(u))
            for t, u, y in flight
            if not 11 < t < 13
        ]
        result = replay(Run("base", problem, gaps.with_gaps(events, problem)), monitor=monitor)
        assert result.run_record.verdict.consistent == (mode,)
    low, high = result.verdict.sizes[mode]["left_wheel"]
    assert low <= 0.7 <= high < low + 0.1


@pytest.mark.parametrize("lost", [range(0), range(30, 60), range(40)])
def test_a_recorded_test_that_lost_some_commands(tmp_path, rows, lost):
    from rosbags.typesys import get_types_from_msg

    make = Messages()
    kinds = {"Sample": "string test\nfloat64[] values", "Verdict": "string test\nstring status"}
    for name, fields in kinds.items():
        text = f"std_msgs/Header header\n{fields}"
        make.store.register(get_types_from_msg(text, f"afd_ros/msg/{name}"))
    types, links = make.store.types, {}
    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:

        def write(topic, name, time, frame, last):
            kind, now = f"afd_ros/msg/{name}", EPOCH + round(time * 1e9)
            stamp = types["builtin_interfaces/msg/Time"](*divmod(now, 10**9))
            message = types[kind](types["std_msgs/msg/Header"](stamp, frame), "test", last)
            if topic not in links:
                links[topic] = writer.add_connection(topic, kind, typestore=make.store)
            writer.write(links[topic], now, make.store.serialize_cdr(message, kind))

        for k, (time, inputs, outputs) in enumerate(rows[FAULT]):
            if outputs:
                write("/afd/measurements", "Sample", time, "odom", np.array(outputs))
            elif k // 2 not in lost:
                write("/afd/applied", "Sample", time, str(k // 2), np.array(inputs))
        write("/afd/verdict", "Verdict", 20, "", "isolated")
    result, notes = judged(tmp_path / "bag")
    assert result.verdict.consistent == (FAULT,)
    assert [f"{len(lost)} commands of the test" in note for note in notes] == [True] * bool(lost)
