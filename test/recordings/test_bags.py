import re
import shutil
import subprocess
import sys

import pytest
from rosbags import rosbag2

from afd_ros import Verdict, load_problem
from afd_ros.problem.geometry import Pose
from afd_ros.recordings.bags import arrivals
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import Selection
from afd_ros.simulation.rover import Rover
from support.bags import drive, write_bag
from support.owner import keyboard, record
from support.problems import json_lines

PROBLEM = load_problem("turtlebot3")
FAULT = "weak_left_wheel"


@pytest.fixture(scope="module")
def rows():
    return drive(PROBLEM, FAULT, 20)


def replayed(afd, *words):
    with pytest.MonkeyPatch.context() as patch:  # these tests are of reading, and sizing is slow
        patch.setattr(Verdict, "sizes", {})
        status, printed, said = afd("replay", "turtlebot3", *words, "--json")
    assert status == 0, said
    (verdict,) = json_lines(printed)
    assert verdict["consistent"] == [FAULT]
    return "; ".join(verdict["notes"])


def storage_file(bag):
    return (
        bag
        if bag.is_file()
        else next(path for path in bag.iterdir() if path.name != "metadata.yaml")
    )


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("compression", [None, "FILE", "MESSAGE"])
def test_rosbag2_folders_and_bare_files(afd, tmp_path, rows, storage, compression):
    bag = write_bag(tmp_path / "bag", rows, storage, compression)
    assert (
        replayed(afd, bag)
        == replayed(afd, storage_file(bag))
        == replayed(afd, bag / "metadata.yaml")
    )


@pytest.mark.parametrize("version", [*range(1, 10), 99])
def test_every_metadata_version(afd, tmp_path, rows, version):
    metadata = write_bag(tmp_path / "bag", rows[:200], "sqlite3") / "metadata.yaml"
    text = re.sub(r"version: 8", f"version: {version}", metadata.read_text())
    # Until version 4, paths began with the bag's own folder.
    metadata.write_text(text.replace("- bag.db3", "- bag/bag.db3") if version < 4 else text)
    replayed(afd, metadata.parent)


def test_the_oldest_sqlite_schema(afd, tmp_path, rows):
    import sqlite3

    path = storage_file(write_bag(tmp_path / "bag", rows, "sqlite3"))
    database = sqlite3.connect(path)
    database.executescript(
        "DROP TABLE schema; DROP TABLE metadata; DROP TABLE message_definitions;"
        "ALTER TABLE topics DROP offered_qos_profiles; "
        "ALTER TABLE topics DROP type_description_hash"
    )
    database.close()
    assert "damaged" not in replayed(afd, path)


def test_a_split_bag_is_read_in_order(afd, tmp_path, rows):
    (folder := tmp_path / "split").mkdir()
    for part in range(12):
        piece = write_bag(tmp_path / f"p{part}", rows[part * 66 : part * 66 + 66])
        shutil.move(storage_file(piece), folder / f"split_{part}.mcap")
    assert "no metadata.yaml" in replayed(afd, folder)
    (folder / "metadata.yaml").write_text("relative_file_paths: [split_0.mcap, split_12.mcap]")
    assert "split_12.mcap, which is missing" in afd("replay", "turtlebot3", folder)[2]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_an_end_cut_off_by_a_power_loss(afd, tmp_path, rows, storage):
    bag = write_bag(tmp_path / ("bag.bag" if storage == "ros1" else "bag"), rows, storage)
    assert "cut off" not in replayed(afd, bag)
    path = storage_file(bag)
    path.write_bytes(cut := path.read_bytes()[: int(path.stat().st_size * 0.6)])
    if bag.is_dir():
        (bag / "metadata.yaml").unlink()
    assert "cut off" in replayed(afd, bag)
    assert path.read_bytes() == cut


@pytest.mark.parametrize(
    ("stamp", "note"),
    [
        (lambda t: t + 0.77, "moved its stamps by -0.77 s"),
        (lambda t: t - 1e9, "clock of its own"),
        (lambda t: None, "timed by its arrival"),
        (lambda t: None if round(t * 20) % 7 == 0 else t, "stamped 0"),
    ],
)
def test_stamps_that_are_off(afd, tmp_path, rows, stamp, note):
    assert note in replayed(afd, write_bag(tmp_path / "bag", rows, stamp=stamp))


def test_any_start_in_utm_coordinates_and_late_sparse_commands(afd, tmp_path, rows):
    changes = [row for k, row in enumerate(rows) if row[2] or (k % 60 == 1 and k > 100)]
    bag = write_bag(tmp_path / "bag", changes, place=Pose(5e5, 5.4e6, 3.1))
    assert "from before the first command" in replayed(afd, bag)
    assert (
        json_lines(afd("replay", "turtlebot3", bag, "--hold", 0.2, "--json")[1])[0]["status"]
        == "unexplained"
    )


def test_several_candidate_topics_are_listed_with_the_flag(afd, tmp_path, rows):
    bag = write_bag(tmp_path / "bag", rows, extra=["/wheels", "/filtered"])
    status, _, said = afd("replay", "turtlebot3", bag)
    assert status == 2
    assert "--pose-topic: /filtered, /wheels" in said
    replayed(afd, bag, "--pose-topic", "wheels", "--from", 5, "--until", 15)


def test_too_little_is_never_a_clean_bill_of_health(afd, tmp_path, rows):
    (tmp_path / "junk.mcap").write_bytes(b"\x89MCAP0\r\n" + bytes(range(256)))
    (tmp_path / "empty").mkdir()
    only_poses = write_bag(tmp_path / "poses", [row for row in rows if row[2]])
    for path in (
        only_poses,
        write_bag(tmp_path / "short", rows[:3]),
        *(tmp_path / n for n in ("junk.mcap", "empty", "absent")),
    ):
        status, printed, said = afd("replay", "turtlebot3", path)
        assert (status, printed) == (2, "")
        assert path.name in said


def test_the_monitor_flag(afd, tmp_path, rows):
    tripled = [
        (t, inputs and [inputs[0], inputs[1] * (2.5 if t > 12 else 1)], y)
        for t, inputs, y in drive(PROBLEM, "nominal", 25)
    ]
    (verdict,) = json_lines(
        afd("replay", "turtlebot3", write_bag(tmp_path / "bag", tripled), "--monitor", "--json")[1]
    )
    assert verdict["consistent"] == ["weak_turning"]
    assert 12 < verdict["nominal_until"] < 14
    assert verdict["finding"] == "faulty"
    (early,) = json_lines(
        afd("replay", "turtlebot3", tmp_path / "bag", "--monitor", "--json", "--until", 3)[1]
    )
    assert (early["status"], early["finding"]) == ("ambiguous", "healthy")


def test_odometry_and_mocap_together(afd, tmp_path):
    bag = write_bag(tmp_path / "bag", drive(load_problem("odom_mocap"), "right_encoder_slips", 8))
    assert afd("replay", "odom_mocap", bag, "--expect", "right_encoder_slips")[0] == 0


def test_a_bag_too_long_to_keep_gives_the_same_events(tmp_path, rows, monkeypatch):
    bag, events = write_bag(tmp_path / "bag", rows), []
    for most in (2**30, 2**16):
        monkeypatch.setattr(arrivals, "_MOST_KEPT", most)
        events.append([e for run in read_runs(bag, PROBLEM, Selection()) for e in run.events])
    assert len(events[0]) == len(rows) and events[0] == events[1]


@pytest.mark.parametrize("overtaking", [0, 30])
@pytest.mark.parametrize("names", [["/cmd_vel"], ["/odom"], ["/cmd_vel", "/odom"]])
def test_an_mcap_of_several_chunks_gives_what_rosbags_reads(tmp_path, rows, overtaking, names):
    long = [(20 * lap + time, *rest) for lap in range(12) for time, *rest in rows]
    long[100 : 100 + overtaking] = sorted(long[100 : 100 + overtaking], key=lambda r: r[1] is None)
    path = write_bag(tmp_path / "bag", long)
    assert storage_file(path).stat().st_size > 3 * 2**20
    with rosbag2.Reader(path) as reader, Bag(path) as bag:
        theirs = [(c.topic, at, data) for c, at, data in reader.messages() if c.topic in names]
        assert [(topic.name, at, data) for topic, at, data in bag.records(names)] == theirs
        assert not bag.notes


def test_a_healthy_calibrated_robot_is_replayed_without_loading_scipy(tmp_path):
    bag = record(tmp_path / "bag", Rover(), keyboard((0.2, 1.0), 20, 0), ["odometry", "imu"])
    shown = "shown: {v: {values: [[-0.2, 0.2]], step: 0}, w: {values: [[-1, 1]], step: 0}}"
    (file := tmp_path / "robot.yaml").write_text(f"{load_problem('rover_checkup').text}\n{shown}")
    script = f"""if True:
        import sys
        from afd_ros.cli.main import main
        assert not main(["replay", "{file}", "{bag}"]) and "scipy" not in sys.modules
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
