"""`afd inspect` on recordings: real robots, their wiring, and bad input."""

import json
import runpy

import pytest
from rosbags import rosbag2

from afd_ros.inspection.verdict import LEFT, RIGHT, TURN
from support.bags import EPOCH, ODOMETRY, Messages
from support.miswired import TRACK, Miswired
from support.owner import IMU, keyboard, record


def inspected(afd, *words):
    status, said, _ = afd("inspect", *words, "--like", "diffdrive", "--json")
    return status, json.loads(said)


@pytest.mark.parametrize(
    "name",
    [
        "turtlebot3_lab",
        "turtlebot4_hall",
        "turtlebot3_clutter/second",  # whose commands go far beyond its limits
        pytest.param("neato_sparse/teleop", marks=pytest.mark.slow),
    ],
)
def test_real_robots_are_sound(afd, shared, name):
    status, verdict = inspected(afd, shared / "recordings/lidar" / name)
    assert (status, verdict["findings"], verdict["undecided"]) == (0, [], [])
    assert all(abs(verdict["estimates"][size] - 1) < 0.05 for size in (LEFT, RIGHT, TURN))


@pytest.mark.parametrize(
    ("name", "axis", "sizes"),
    [("turtlebot4_hall", "drive", [LEFT, RIGHT]), ("turtlebot3_lab", "turning", [TURN])],
)
def test_a_real_odometry_that_was_scaled_is_found(afd, shared, tmp_path, name, axis, sizes):
    weaken = runpy.run_path(shared / "referee/weaken.py")["weaken"]
    source, kept = shared / "recordings/lidar" / name, ("/scan", "/tf_static")
    status, verdict = inspected(afd, weaken(source, tmp_path / "bag", axis, 0.85, keep=kept))
    assert status == 5 and verdict["findings"][: len(sizes)] == sizes
    assert all(verdict["sizes"][size][0] < 1 / 0.85 < verdict["sizes"][size][1] for size in sizes)


def test_a_real_lidars_place_is_found_where_its_bag_lacks_it(afd, shared):
    _, verdict = inspected(afd, shared / "recordings/lidar/neato_ros1/square.bag")
    low, high = verdict["sizes"]["scan_x"]
    assert "scan_x" in verdict["findings"] and low < -0.102 < high < low + 0.03


def test_two_bags_give_one_verdict_and_a_corrected_file(afd, tmp_path):
    robot, sensors = {"scales": (0.9, 1), "turn_scale": 0.8}, ("odometry", "imu", "mocap")
    bags = [
        record(tmp_path / f"bag{seed}", Miswired(**robot), keyboard((0.2, 1), 15, seed), sensors)
        for seed in (1, 2)
    ]
    (own := tmp_path / "base.yaml").write_text(
        f"base:\n  ros__parameters:\n    wheel_separation: {TRACK}\n"
    )
    status, verdict = inspected(afd, *bags, "--controller", own)
    assert (status, verdict["findings"]) == (5, [LEFT, TURN])
    assert list(verdict["multipliers"].values()) == pytest.approx([0.9, 1, 1.25], abs=0.005)
    assert "wheel_separation_multiplier: 1.2" in (tmp_path / "base.corrected.yaml").read_text()


@pytest.mark.parametrize(
    ("stamp", "every", "findings"),
    [
        (lambda now: now, 1, []),
        (lambda now: 0, 1, ["imu_stamps"]),
        (lambda now: EPOCH, 1, ["imu_stamps"]),
        (lambda now: now - 40 * 10**9, 1, ["imu_stamps"]),
        (lambda now: now, 10, ["imu_rate"]),
    ],
)
def test_stamps_and_rates_are_checked(afd, tmp_path, stamp, every, findings):
    messages = Messages()
    with rosbag2.Writer(tmp_path / "bag", version=8) as bag:
        odometry, imu = (
            bag.add_connection(topic, kind, typestore=messages.store)
            for topic, kind in (("/odom", ODOMETRY), ("/imu", IMU))
        )
        for tick in range(100):
            now = EPOCH + tick * 4 * 10**7
            rows = [(odometry, messages.pose(ODOMETRY, now, 0, 0, 0))]
            rows += [(imu, messages.gyro(stamp(now), 0.001))] * (tick % every == 0)
            for link, message in rows:
                bag.write(link, now, messages.store.serialize_cdr(message, link.msgtype))
    status, verdict = inspected(afd, tmp_path / "bag")
    assert (status, verdict["findings"]) == (5 if findings else 1, findings)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["missing", "--like", "diffdrive"], "missing: cannot be read"),
        (["log.csv", "--like", "diffdrive"], "log.csv: is no bag"),
        (["log.csv", "--like", "go2"], "not for the kind go2"),
        (["log.csv", "--like", "diffdrive", "--space", 3, 3], "--space is for a live robot"),
        (["log.csv", "--like", "diffdrive", "--controller", "log.csv"], "must have one node"),
        (["--like", "diffdrive", "--until", 3], "--until is for recordings"),
    ],
)
def test_bad_input(afd, tmp_path, monkeypatch, words, said):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("time,v,w\n0,0,0\n")
    status, out, error = afd("inspect", *words)
    assert (status, out) == (2, "") and said in error
