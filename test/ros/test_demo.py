"""Whole diagnoses through the real nodes, each a process of its own.

There is one for each way of wiring a robot. test_simulated.py runs the other modes and methods.
"""

import json
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from visualization_msgs.msg import Marker, MarkerArray

from afd_ros import load_problem
from afd_ros.nodes.plumbing.problem_node import LATCHED
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan_file import plan_from_json
from support.problems import json_lines, slow
from support.rig import Rig


def demo(*words):
    command = [sys.executable, "-m", "afd_ros.cli", "demo", *map(str, words), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def assert_isolates(rig, mode, seed=0):
    result = rig.diagnose(mode, seed)
    assert (result.verdict.status, result.verdict.consistent) == ("isolated", [mode]), (
        result.verdict
    )
    assert rig.truth[-1].values[-1] > 0, "its least clearance"
    return result


def test_a_recorded_demo_holds_everything_and_replays_to_the_same_verdict(afd, tmp_path):
    outputs = "--record", tmp_path / "bag", "--report", tmp_path / "r.html"
    live = demo("go2", "--mode", "both_faults", "--method", "uninformed", *outputs)
    assert live["consistent"] == ["both_faults"]
    assert "both_faults is the only listed mode that fits" in (tmp_path / "r.html").read_text()
    (replayed,) = json_lines(afd("replay", "go2", tmp_path / "bag", "--json")[1])
    assert replayed["consistent"] == live["consistent"]
    assert replayed["sizes"]["both_faults"].keys() == {"gain_vy", "gain_wz"}
    for name, (low, high) in live["sizes"]["both_faults"].items():
        assert 0.3 <= low < high <= 0.4
        assert replayed["sizes"]["both_faults"][name] == pytest.approx([low, high], abs=0.01)
    assert replayed["rejections"] == [pytest.approx(r, abs=1e-9) for r in live["rejections"]]

    with AnyReader([tmp_path / "bag"]) as reader:
        messages = [
            (c.topic, reader.deserialize(data, c.msgtype)) for c, _, data in reader.messages()
        ]
    counts, last = Counter(topic for topic, _ in messages), dict(messages)
    assert (
        min(counts[topic] for topic in ("/cmd_vel", "/odom", "/afd/applied", "/afd/measurements"))
        > 50
    )
    assert last["/afd/problem"].data == load_problem("go2").text
    levels = {s.name: s.level for topic, m in messages if topic == "/diagnostics" for s in m.status}
    assert (levels["afd_pruner: Verdict"], levels["afd_planner: Planner"]) == (2, 0)
    plan = plan_from_json(last["/afd/plan"].json, load_problem("go2").live())
    markers = {marker.ns: marker for marker in last["/afd/markers"].markers}
    assert markers["verdict"].text == "isolated: both_faults"
    for mode, boxes in zip(plan.modes, plan.boxes, strict=True):
        corners = np.reshape([(p.x, p.y) for p in markers[f"outputs/{mode}"].points], (-1, 8, 2))
        assert np.array_equal([corners.min(1), corners.max(1)], boxes)

    storage = next((tmp_path / "bag").glob("*.mcap"))
    data = storage.read_bytes()
    planned = data.index(
        last["/afd/plan"].json.encode()
    )  # however long the nodes took to get that far
    (tmp_path / "cut.mcap").write_bytes(data[: (planned + len(data)) // 2])
    assert (
        json_lines(afd("replay", "go2", tmp_path / "cut.mcap", "--json")[1])[0]["status"]
        == "aborted"
    )


@pytest.mark.parametrize(
    ("words", "rounds"),
    [
        # With this slope, no luck with the noise can tell it from health in the first round.
        (["two_rounds", "--mode", "weak_motor", "--set", "slope=0.01", "--set", "gain=0.85"], 2),
        *slow((["corridor", "--mode", "weak_drive", "--feedback"], 1)),
        *slow((["scott", "--mode", "unstable"], 1)),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_plants_that_take_vectors(afd, tmp_path, words, rounds):
    verdict = demo(*words, "--method", "uninformed", "--record", tmp_path / "bag")
    assert (verdict["consistent"], verdict["rounds"]) == ([words[2]], rounds)
    (replayed,) = json_lines(afd("replay", words[0], tmp_path / "bag", "--json")[1])
    assert (replayed["consistent"], replayed["notes"]) == ([words[2]], [])


def test_odometry_and_mocap_anywhere_on_the_map_with_stamped_twists_and_markers():
    simulator = {
        "start_pose": "0.2 -0.5 3.1",
        "drop": 0.2,
        "twist_type": "twist_stamped",
        "frame_id": "lab",
    }
    with Rig(
        "odom_mocap", parameters={"simulator": simulator}, without=(), method="uninformed"
    ) as rig:
        plan = plan_from_json(assert_isolates(rig, "left_encoder_slips", 1).plans[0], rig.problem)
        assert plan.origin == pytest.approx((0.2, -0.5, 3.1), abs=0.011)
        rig.pass_time(0.4)
        late_joiner = rig.listen(MarkerArray, "afd/markers", LATCHED)
        rig.until(lambda: late_joiner)
        clear, *markers = late_joiner[-1].markers
        assert clear.action == Marker.DELETEALL
        assert {marker.header.frame_id for marker in markers} == {"lab"}
        room = next(m for m in markers if m.ns == "obstacles" and m.type == Marker.LINE_STRIP)
        position, turn = room.pose.position, room.pose.orientation
        frame = Pose(position.x, position.y, 2 * np.arctan2(turn.z, turn.w))
        assert np.abs([frame.to_parent(p.x, p.y) for p in room.points]) == pytest.approx(
            np.tile([2, 1.5], (5, 1))
        )
