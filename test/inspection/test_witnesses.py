"""An inspection names the witness that disagrees, and says when there are too few to tell."""

import json
import math

import numpy as np
import pytest

from afd_ros.inspection.analysis import inspect
from afd_ros.inspection.geometry import fit_geometry, look_alikes
from afd_ros.inspection.regression import DRAWS, estimate
from afd_ros.inspection.sizes import Tape
from afd_ros.inspection.travel import arcs
from afd_ros.inspection.verdict import LEFT, RIGHT, TURN
from afd_ros.kinds.loader import load_kind
from afd_ros.views.inspection import inspection_lines
from support.miswired import TRACK, Miswired, driven

ALL, GYRO = "imu mocap", "gyro_scale"


def verdict_on(sensors, track=TRACK, tape=None, **mistakes):
    log = driven(Miswired(**mistakes), sensors)
    return inspect(log, load_kind("diffdrive").measured(track, None), 0.2, tape)


@pytest.mark.parametrize(
    ("sensors", "mistakes", "found"),
    [
        (ALL, {}, []),
        (ALL, {"marker": (0.05, -0.03, 1.0)}, []),
        (ALL, {"heading": "gyro"}, []),
        (ALL, {"heading": "commands"}, []),
        ("imu", {}, []),
        (ALL, {"scales": (1, -1)}, [{RIGHT}]),
        (ALL, {"turn_scale": -1}, [{TURN}]),
        (ALL, {"mirrored": True}, [{"mocap_mirrored"}]),
        (ALL, {"gyro": -57.3}, [{GYRO}]),
        (ALL, {"gyro": 0}, [{GYRO}]),
        (ALL, {"bias": 0.08}, [{"gyro_bias"}]),
        (ALL, {"told": (1, -1)}, [{TURN}]),
        (ALL, {"told": (100, 1)}, [{LEFT}, {RIGHT}]),
        (ALL, {"strengths": (0.7, 1)}, [{"weak_left_wheel"}]),
        (ALL, {"strengths": (1, 0)}, [{"weak_right_wheel"}]),
        (ALL, {"strengths": (0, 0)}, [{"no_motion"}]),
        (f"{ALL} wheels", {"heading": "gyro", "gyro": 57.3}, [{GYRO}]),
        (
            f"{ALL} wheels",
            {"heading": "gyro", "gyro": -1, "strengths": (0.7, 1)},
            [{LEFT, RIGHT, "weak_left_wheel"}, {GYRO}],
        ),
        (ALL, {"heading": "gyro", "turn_scale": 0.85}, []),
        (ALL, {"heading": "gyro", "turn_scale": -1}, [{TURN}]),
        (ALL, {"scales": (0, 1)}, [{LEFT}]),
        (ALL, {"heading": "commands", "strengths": (1, 0)}, [{RIGHT, "weak_right_wheel"}]),
        (ALL, {"scales": (0, 0)}, [{"no_motion"}]),
        (ALL, {"strengths": (-1, -1)}, [{"weak_drive"}, {"weak_turning"}]),
        (f"{ALL} wheels", {"joint_unit": 180 / math.pi}, [{"wheels_units"}]),
        (f"{ALL} wheels", {"heading": "gyro", "scales": (0.9, 1)}, [{LEFT}]),
        (f"{ALL} wheels", {"heading": "gyro", "strengths": (0.7, 1)}, [{"weak_left_wheel"}]),
        (f"{ALL} wheels", {"heading": "commands", "strengths": (1, 0.85)}, [{"weak_right_wheel"}]),
        (
            f"{ALL} wheels",
            {"heading": "commands", "strengths": (0.9, 0.9)},
            [{LEFT, RIGHT, "weak_drive"}],
        ),
        (ALL, {"heading": "gyro", "scales": (0.9, 1)}, [{LEFT, RIGHT, "weak_left_wheel"}]),
        ("mocap", {"turn_scale": -1}, [{TURN, "mocap_mirrored"}]),
        ("imu", {"scales": (-1, 1)}, [{LEFT}]),
        ("imu", {"gyro": 57.3}, [{GYRO}]),
        ("imu", {"gyro": -1}, [{GYRO, TURN}]),
        ("imu", {"turn_scale": 1.2}, [{GYRO, TURN, LEFT, RIGHT}]),
        ("imu", {"scales": (0.93, 1)}, [{LEFT, RIGHT}]),
        ("", {"strengths": (0, 1)}, [{"weak_left_wheel", LEFT}]),
    ],
)
def test_what_is_named_and_what_is_left_undecided(sensors, mistakes, found):
    verdict = verdict_on(sensors, **mistakes)
    assert [set(each.names) for each in verdict.found] == found
    assert verdict.status == ("faulty" if found else "sound")
    assert verdict.findings == [min(names) for names in found if len(names) == 1]
    said = "\n".join(inspection_lines(verdict))
    assert all(name in said for names in found for name in names)
    json.dumps(verdict.to_dict(), allow_nan=False)


@pytest.mark.parametrize("track", [TRACK, None])
def test_all_sizes_are_measured_at_once(track):
    true = {LEFT: 0.88, RIGHT: 0.92, TURN: 1.1, GYRO: 0.9, "gyro_bias": 0.0018}
    verdict = verdict_on(ALL, track, scales=(0.88, 0.92), turn_scale=1.1, gyro=0.9)
    assert set(verdict.findings) == {LEFT, RIGHT, TURN, GYRO}
    for name, size in true.items():
        low, high = verdict.sizes[name]
        assert low <= size <= high < low + (0.025 if track else 0.08)
    corrections = [0.88, 0.92, 1 / 1.1] if track else []  # none rests on a guess
    assert list(verdict.multipliers.values()) == pytest.approx(corrections, abs=0.002)


@pytest.mark.parametrize("sensors", ["imu", ALL])
def test_a_reversed_wheel_is_named_without_the_track(sensors):
    assert verdict_on(sensors, None, scales=(1, -1)).findings == [RIGHT]


def test_the_joint_states_give_the_firmwares_track():
    verdict = verdict_on(f"{ALL} wheels", None, scales=(0.88, 1), turn_scale=1.1)
    assert list(verdict.multipliers.values()) == pytest.approx([0.88, 1, 1 / 1.1], abs=0.002)


def test_without_an_outside_pose_the_common_scale_takes_a_tape():
    blind = verdict_on("imu", scales=(0.9, 0.96))
    assert LEFT not in blind.sizes and not blind.multipliers and "--tape" in blind.notes[-1]
    taped = verdict_on("imu", tape=Tape(3.0, 2.79), scales=(0.9, 0.96))
    assert taped.findings == [LEFT, RIGHT]
    assert list(taped.multipliers.values()) == pytest.approx([0.9, 0.96], abs=0.002)


def test_an_odometry_that_nothing_bears_out_is_not_called_sound():
    verdict = verdict_on("", scales=(0.5, 1))
    assert verdict.status == "aborted" and verdict.reason.startswith("too_little: ")


@pytest.mark.parametrize("mistakes", [{"told": (1, -1)}, {"scales": (-1, 0.9)}, {"told": (1.9, 1)}])
def test_no_number_is_offered_for_what_no_number_mends(mistakes):
    verdict = verdict_on(ALL, **mistakes)
    assert verdict.status == "faulty" and not verdict.multipliers


def test_a_limit_on_the_speed_and_a_wild_command_accuse_nothing():
    log = driven(Miswired(heading="gyro", strengths=(0.45, 0.45)), ALL)
    log.driven, log.commands[500] = False, (log.commands[500][0], 0.2, 900.0)
    assert inspect(log, load_kind("diffdrive").measured(TRACK, None)).status == "sound"


@pytest.mark.parametrize("name", ["l90", "lmov", "lstraight"])
def test_the_fit_agrees_with_censis_on_his_data(shared, name):
    folder, radius, track = shared / "recordings/lidar/censi", 0.02, 0.09
    text = (folder / f"{name}.tuple").read_text().replace("}", "}\n")
    rows = [json.loads(line) for line in text.splitlines() if line.strip()]
    left, right = radius * np.array([[r["T"] * r[k] for r in rows] for k in ("phi_l", "phi_r")])
    x, y, turns = np.transpose([row["sm"] for row in rows])
    counted = np.column_stack([(left + right) / 2, 0 * left, (right - left) / track])
    found = fit_geometry(counted, arcs(x + 1j * y, turns), np.full(DRAWS, track), 1e-4, 1)
    (ours,) = (each for each in look_alikes(found) if min(each.left[0], each.turn[0]) > 0)
    his = json.loads((folder / f"{name}_results.json").read_text())
    sizes = 2 * radius * ours.left[0], 2 * radius * ours.right[0], track / ours.turn[0]
    assert sizes == pytest.approx([his["l_diam"], his["r_diam"], his["axle"]], rel=0.008)
    assert abs(ours.place[0] - complex(his["l_x"], his["l_y"])) < 0.001
    assert abs(math.remainder(ours.yaw[0] - his["l_theta"], math.tau)) < 0.01
    assert estimate(ours.left).width < 0.02
