"""A Go2's joints, on a robot that MuJoCo moves forwards while the balance works backwards."""

import functools
import json
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("mujoco", reason="the physics extra is not installed")

from afd_ros import Baseline, Diagnosis, InputError, Planner, Verdict, load_problem
from afd_ros.calibration.leg_fit import fit_legs, legs_section
from afd_ros.diagnosis.legs.judge import NO_DATA, with_legs
from afd_ros.hardware.low_state import ACCELEROMETER, TORQUES, LegSamples, LowStates
from afd_ros.hardware.plan_player import Abort
from afd_ros.problem.catalogue import LEG_FAMILIES
from afd_ros.problem.files import write_atomically
from afd_ros.problem.finding import finding_of
from afd_ros.problem.geometry import Pose
from afd_ros.problem.legs import JOINTS
from afd_ros.problem.loader import parse_problem
from afd_ros.protocol.leg_guard import LegGuard
from afd_ros.views.legs import leg_lines
from support import answers
from support.go2_process import require_sdk
from support.owner import calibrated, drive
from support.real_time import low_state
from support.trotting_go2 import TrottingGo2
from support.walks import SENSORS, each_way, record, rows_of

HEALTHY, REST = Verdict(("nominal",)), (0, 0, 0)
BASELINE = np.vstack([each_way(4), each_way(3, (0.5, 0.3, 0.8)), each_way(2)])


@functools.cache
def healthy_rows():
    return rows_of(TrottingGo2(), BASELINE)


@functools.cache
def calibration():
    return fit_legs([healthy_rows()], 1.5)


def judged(faults=None, path=HEALTHY, **robot):
    rows = rows_of(TrottingGo2(faults, **{"seed": 1} | robot), each_way(3))
    return with_legs(path, calibration(), [LegSamples(rows)])


def test_the_calibration_finds_where_the_imu_is_and_how_late():
    fitted = calibration().fitted
    assert fitted["imu"] == pytest.approx((-0.026, 0, 0.042), abs=0.008)
    assert fitted["lags"][:2] == pytest.approx((0.006, 0.006), abs=0.002)
    assert fitted["trunk"][0] == pytest.approx(6.9 + 4 * 0.678, rel=0.12)


@pytest.mark.parametrize(
    ("mode", "size"),
    [
        ("weak_FL_calf", 0.88),
        ("weak_RR_thigh", 0.6),
        ("weak_FR_hip", 0.88),
        ("weak_RL_leg", 0.8),
        ("weak_all_motors", 0.75),
        ("offset_RL_calf", 0.05),
        ("offset_FL_thigh", -0.12),
        ("stiff_RR_hip", 0.6),
    ],
)
def test_a_fault_is_named_alone_and_sized(mode, size):
    verdict = judged({mode: size})
    assert verdict.consistent == (mode,)
    ((low, high),) = verdict.sizes[mode].values()
    assert low < size < high and not low < LEG_FAMILIES[mode].healthy < high
    (why,) = verdict.rejections
    assert why.mode == "nominal" and not why.lower <= why.measured <= why.upper


def test_two_faults_at_once_are_one_mode():
    verdict = judged({"weak_FR_calf": 0.8, "stiff_RL_thigh": 0.8})
    assert verdict.consistent == ("weak_FR_calf+stiff_RL_thigh",)


def test_three_faults_blame_no_part():
    verdict = judged({"weak_FR_calf": 0.75, "weak_RL_thigh": 0.75, "stiff_FL_hip": 1.0})
    assert verdict.status == "unexplained" and verdict.nearest


@pytest.mark.parametrize(("seed", "load", "grip"), [(2, 3.0, 1.0), (4, 1.7, 1.0), (5, 0.0, 0.6)])
def test_a_load_is_weighed_and_blames_no_joint(seed, load, grip):
    verdict = judged(seed=seed, load=load, grip=grip)
    assert finding_of(verdict).word == "healthy"
    assert sum(verdict.load) / 2 == pytest.approx(load, abs=0.6)
    assert any("kg more" in each for each in verdict.observed) == bool(load)
    assert verdict.not_ruled_out.keys() == LEG_FAMILIES.keys()
    assert answers.said(verdict).count("Any joint: over") == 1


def test_a_mild_fault_that_passes_is_not_ruled_out():
    verdict = judged({"weak_FL_thigh": 0.98})
    low, high = verdict.not_ruled_out["weak_FL_thigh"]["FL_thigh_strength"]
    assert verdict.consistent == ("nominal",) and 0.88 < low < 0.98 < high


def test_a_joint_that_got_stronger_is_no_fault():
    verdict = judged({"weak_FL_calf": 1.15})
    assert verdict.consistent == ("nominal",) and "new baseline" in verdict.observed[0]


def test_sound_legs_leave_the_paths_verdict_and_a_faulty_one_replaces_it():
    sizes = {"weak_turning": {"turning": (0.6, 0.8)}}
    path = Verdict(("weak_turning",), sizer=lambda: sizes)
    assert judged(path=path).sizes == sizes
    faulty = judged({"weak_RL_thigh": 0.7}, path)
    assert faulty.consistent == ("weak_RL_thigh",) and "walked otherwise" in faulty.observed[-1]
    assert not finding_of(faulty, load_problem("go2")).ruled_out


@pytest.mark.parametrize("spoil", ["standing", "slow", "in g", "short"])
def test_data_that_shows_nothing_is_said_not_to_be_judged(spoil):
    rows = healthy_rows()[:1500].copy()
    rows[:, ACCELEROMETER] /= 9.81 if spoil == "in g" else 1
    rows = {"slow": rows[::5], "short": rows[:300]}.get(spoil, rows)
    rows = rows_of(TrottingGo2(), np.zeros((600, 3))) if spoil == "standing" else rows
    verdict = with_legs(HEALTHY, calibration(), [LegSamples(rows)])
    assert verdict.consistent == ("nominal",) and finding_of(verdict).word == "undecided"
    assert "were not judged" in verdict.observed[0]
    assert "will not judge the joints" in legs_section([rows], 1.5)[0][0]


def test_motors_in_another_order_give_no_calibration():
    rows = healthy_rows().copy()
    rows[:, TORQUES] = np.roll(rows[:, TORQUES], 3, axis=1)
    assert "do not balance" in fit_legs([rows], 1.5)


def stop_for(rows):
    guard = LegGuard()
    with pytest.raises(Abort) as stop:
        for batch in np.array_split(rows, len(rows) // 2):
            guard.see(batch[-1, 0], LegSamples(batch))
            guard.check(batch[-1, 0])
    return stop.value, batch[-1, 0]


@pytest.mark.parametrize("frozen", [[5], [4, 5], [3, 4, 5], [2, 5]])
def test_frozen_joints_are_named_however_many(frozen):
    rows = healthy_rows()[:400].copy()
    rows[150:, 1 + np.array(frozen)] = rows[150, 1 + np.array(frozen)]
    stop, time = stop_for(rows)
    assert stop.reason == "stuck_joint" and time < 2.6
    assert set() < {k for k in range(12) if JOINTS[k] in stop.detail} <= {*frozen}


@pytest.mark.parametrize(("column", "said"), [(TORQUES.start + 7, "RR_thigh"), (42, "IMU")])
def test_a_reading_that_is_no_number_stops_a_test_and_is_named(column, said):
    rows = healthy_rows()[:400].copy()
    rows[200:, column] = math.nan
    stop, time = stop_for(rows)
    assert said in stop.detail and time < 2.4


@pytest.mark.parametrize("per_message", [0, 1, 2, 2000])
def test_ticks_that_count_no_milliseconds_give_way_to_the_arrivals(per_message):
    require_sdk()
    states, state = LowStates(), low_state()
    for k in range(1500):
        state.tick = per_message * k
        time = states.read(k / 500, [state]).rows[0, 0]
        assert k < 700 or time == pytest.approx(k / 500, abs=1e-3)


def test_the_drawing_marks_the_joint_beside_its_temperature():
    verdict = replace(Verdict(("weak_FL_calf",)), temperatures=tuple(range(40, 52)))
    front, rear = (next(row for row in leg_lines(verdict) if leg in row) for leg in ("FL", "RL"))
    assert front.split()[:2] == ["[calf", "45C]"] and front.split()[-1] == "42C"
    assert "[" not in rear
    assert "".join(leg_lines(Verdict(("weak_RR_hip", "weak_RR_leg")))).count("?thigh?") == 1


@pytest.fixture(scope="module")
def file(tmp_path_factory, shared_folder):
    require_sdk()
    if not (path := shared_folder / "trotting.yaml").exists():
        bag = record(tmp_path_factory.mktemp("go2") / "bag", TrottingGo2(), BASELINE)
        write_atomically(path, calibrated(bag, "go2", None).text)
    return path


@functools.cache
def problem_of(file):
    return load_problem(file)


def diagnosed(file, robot, sensors=SENSORS):
    test = Diagnosis(problem_of(file))
    return drive(test, robot, sensors, REST).seconds, test.verdict()


def test_a_bag_of_low_states_is_replayed_and_drawn(afd, file, tmp_path):
    bag = record(tmp_path / "bag", TrottingGo2({"weak_FL_calf": 0.85}, seed=3), each_way(2))
    report = tmp_path / "report.html"
    words = "replay", file, bag, "--json", "--expect", "weak_FL_calf", "--report", report
    status, said, _ = afd(*words)
    verdict = json.loads(said)
    assert (status, verdict["consistent"]) == (0, ["weak_FL_calf"])
    assert verdict["temperatures"]["FL_calf"] == 40
    page = report.read_text()
    assert "<h2>Legs</h2>" in page and "front left knee" in page.lower()


def test_a_whole_test_names_a_joint_and_without_the_data_is_that_of_the_path(file):
    faults = {"offset_FR_thigh": 0.05}
    assert diagnosed(file, TrottingGo2(faults, seed=6))[1].consistent == ("offset_FR_thigh",)
    _, verdict = diagnosed(file, TrottingGo2(seed=6), ["odometry"])
    assert "nominal" in verdict.consistent and verdict.observed == (NO_DATA,)


def test_a_walk_that_shows_nothing_of_the_path_is_still_worth_it_for_the_joints(file):
    problem = problem_of(file)
    blunt = {name: replace(output, noise=1.0) for name, output in problem.outputs.items()}
    turns = np.array([[0, 0, 0.5], [0, 0, -0.5]] * 5)
    plan = SimpleNamespace(inputs=turns, origin=Pose(), separations=(), unseparated=[()])
    assert not Planner(replace(problem, outputs=blunt)).futility(plan)
    assert "show nothing" in Planner(replace(problem, outputs=blunt, legs=None)).futility(plan)


class Changing(TrottingGo2):
    """From the second `at` on, `change` is applied to it and to each of its readings."""

    def __init__(self, at, change):
        self.at, self.change, self.time = math.inf, change, 0.0
        super().__init__(seed=7)
        self.at, self.time = at, 0.0

    def step(self, command):
        seen = super().step(command) | {"temperatures": [40] * 12, "lost": [5] * 12, "battery": 60}
        self.time += 0.01
        if self.time > self.at:
            self.change(self, seen)
        return seen


def reporting(**readings):
    return lambda _, seen: seen.update(readings)


def giving_way(robot, _):
    robot.strength[11] = 0


def tipping(robot, _):
    robot.data.xfrc_applied[1, 3] = 60


def silent(_, seen):
    for name in (*SENSORS[1:], "temperatures", "lost", "battery"):
        del seen[name]


@pytest.mark.parametrize(
    ("change", "reasons", "said", "seconds"),
    [
        (reporting(temperatures=[40, 85, *[40] * 10]), "hot_motor", "FR_thigh", 0.05),
        (reporting(lost=[5, 5, 5, 6, *[5] * 8]), "lost_motor", "FL_hip", 0.05),
        (giving_way, "fall tilt", "RL_calf", 1.0),
        (tipping, "tilt", "tilted by", 0.6),
        (silent, "stale_measurements", "low-level", 1.05),
    ],
)
def test_trouble_stops_a_test_at_once(file, change, reasons, said, seconds):
    sensors = *SENSORS, "temperatures", "lost", "battery"
    took, verdict = diagnosed(file, Changing(3.0, change), sensors)
    assert verdict.reason in reasons.split() and said in verdict.detail, verdict
    assert 3.0 < took < 3.0 + seconds and not verdict.consistent


def test_a_joint_that_does_not_move_is_named(file):
    took, verdict = diagnosed(file, TrottingGo2(locked="RR_calf"))
    assert verdict.reason == "stuck_joint" and verdict.detail.startswith("RR_calf") and took < 3


def test_on_a_low_battery_it_never_moves(file):
    test, robot = Diagnosis(problem_of(file)), TrottingGo2()
    for tick in range(400):
        seen = robot.step(REST)
        inputs = test.step(tick / 100, {name: seen[name] for name in SENSORS} | {"battery": 15})
        assert inputs is None or not inputs.any()
    assert test.verdict().reason == "not_ready" and "battery is at 15%" in test.verdict().detail


@pytest.mark.parametrize(
    ("readings", "said"),
    [
        ({"joints": np.zeros((12, 3))}, "the rows q, dq and tau_est"),
        ({"joints": np.zeros((3, 12))}, "gyro must be three finite numbers"),
        ({"joints": "none"}, "Give joints, gyro and accelerometer together"),
    ],
)
def test_bad_readings_are_refused(file, readings, said):
    with pytest.raises(InputError, match=said):
        Diagnosis(problem_of(file)).step(0.0, readings)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("  rotors: [", "  rotors: [1, ", "legs.rotors.* a list of 3 numbers"),
        ("  noise: [", "  noise: [-", "legs.noise.* above 0"),
        ("{strength: 0.03", "{strength: 30", "legs.allowance.strength.* a share"),
    ],
)
def test_a_bad_section_names_its_place(file, old, new, said):
    with pytest.raises(InputError, match=said):
        parse_problem(file.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("like", "sensors", "said"),
    [("diffdrive", SENSORS, "which is a Go2's"), ("go2", SENSORS[:2], "go together")],
)
def test_a_baseline_takes_the_joints_whole_and_of_a_go2(like, sensors, said):
    with pytest.raises(InputError, match=said):
        Baseline(like=like, sensors=sensors, radius=0.4, space=(8, 8))


@pytest.mark.slow
def test_a_baseline_from_python(tmp_path):
    baseline = Baseline(like="go2", sensors=SENSORS, radius=0.4, space=(8, 8))
    drive(baseline, TrottingGo2(), SENSORS, REST, seconds=240)  # although it drifts backwards
    baseline.save(file := tmp_path / "robot.yaml")
    verdict = diagnosed(file, TrottingGo2({"weak_RR_calf": 0.9}, seed=8))[1]
    assert verdict.consistent == ("weak_RR_calf",)
