import csv
import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from afd_ros import InputError, load_problem
from afd_ros.history import retests
from afd_ros.history.entries import PartEstimate, Repair, Result
from afd_ros.history.standing import ranked, standing_of
from afd_ros.history.store import History
from afd_ros.history.trends import ALIKE, DRIFTING, trends_of
from afd_ros.views.history import NO_GUARANTEE, WEEK
from support.fleets import WEAR, weekly_test

STORED = Path(__file__).parents[1] / "stored"
TYRE, MOTOR = "left_wheel_scale", "weak_left_wheel"
START = 1.7e9


def result(week, tyre=1.0, motor=1.0, finding="healthy", robot="r", calibration="a", blamed=TYRE):
    named = {blamed} if finding == "faulty" else set()
    parts = {
        TYRE: PartEstimate("left tyre", "", tyre, 0.9, 1, 1, 1, 0, TYRE in named),
        MOTOR: PartEstimate("left motor", "", motor, 0.4, 1, 1, 1, -1, MOTOR in named),
    }
    time = START + week * WEEK
    return Result(f"{robot}{week}", robot, time, "r.yaml", calibration, finding, "Said.", parts)


def drifting(results, repairs=()):
    return [each.family for each in trends_of(results, repairs) if each.state in (DRIFTING, ALIKE)]


@pytest.fixture
def store(tmp_path):
    return History(tmp_path / "deep" / "history.db")


def test_scatter_is_no_drift_however_large():
    rng, flagged = np.random.default_rng(0), 0
    for spread in np.repeat([0.002, 0.02], 30):
        results = [result(week, *rng.normal(1, spread, 2)) for week in range(20)]
        flagged += any(drifting(results[:count]) for count in range(5, 21))
    assert flagged <= 1


def test_wear_after_a_steady_year_is_found_and_its_date_is_about_right():
    rng = np.random.default_rng(1)
    sizes = [1 - WEAR * max(0, week - 52) + rng.normal(0, 0.0003) for week in range(59)]
    results = [result(week, size, (1 + size) / 2) for week, size in enumerate(sizes)]
    assert not drifting(results[:53])
    assert drifting(results) == [TYRE]
    assert trends_of(results, [])[0].seconds_left()[0] / WEEK == pytest.approx(10.7, abs=2)


def test_a_part_that_explains_as_much_is_named_too_however_it_scatters():
    results = [result(week, 0.97 - 0.02 * (week % 2), 1 - 0.004 * week) for week in range(7)]
    assert drifting(results) == [MOTOR, TYRE]


def test_a_passing_fault_of_another_part_hides_no_wear():
    results = [result(week, 1 - WEAR * week) for week in range(9)]
    results[6] = result(6, 0.53, 0.1, finding="faulty", blamed="no_motion")
    assert drifting(results) == [TYRE]


def test_a_new_motor_that_is_faster_than_the_old_one_ever_was_is_a_repair():
    results = [result(0, motor=0.8, finding="faulty", blamed=MOTOR), result(1, motor=1.02)]
    (retest,) = retests.retests_of(results, [Repair("r", START + 1, "", "new motor")])
    assert retest.outcome == retests.WORKED


def test_a_motor_that_gets_stronger_or_a_tyre_that_returns_to_health_is_no_drift():
    assert not drifting([result(week, 0.97 + 0.003 * week, 1 + 0.01 * week) for week in range(9)])


def test_a_repair_or_a_new_baseline_starts_the_trend_afresh():
    worn = [result(week, 1 - 0.005 * week) for week in range(8)]
    assert drifting(worn) == [TYRE]
    assert not drifting(worn, [Repair("r", START + 7.5 * WEEK, "", "new tyre")])
    assert not drifting([*worn, result(8, 0.96, calibration="b")])
    assert drifting([*worn, result(8, 0.5, finding="unexplained")]) == [TYRE]


@pytest.mark.parametrize(
    ("after", "outcome"),
    [
        ([], retests.NO_RETEST),
        ([result(2, finding="aborted"), result(3, 0.999)], retests.WORKED),
        ([result(2, 0.96, finding="faulty")], retests.HELPED),
        ([result(2, 0.98)], retests.HELPED),
        ([result(2, 0.86, finding="faulty")], retests.FAILED),
        ([result(2, 1.15, finding="faulty")], retests.FAILED),
        ([result(2, motor=0.7, finding="faulty", blamed=MOTOR)], retests.OTHER_FAULT),
        ([result(2, calibration="b")], retests.NEW_BASELINE),
    ],
)
def test_a_retest_says_whether_a_repair_worked(after, outcome):
    results = [result(0), result(1, 0.85, finding="faulty"), *after]
    (retest,) = retests.retests_of(results, [Repair("r", START + 1.5 * WEEK, "", "new tyre")])
    assert retest.outcome == outcome


def test_a_fleet_is_ranked_by_urgency_and_an_abort_clears_no_fault(store):
    for week in range(8):
        for robot, wear in (("calm", 0), ("slow", 0.002), ("quick", 0.004)):
            store.add(result(week, 1 - wear * week, robot=robot), {})
    for week, finding in enumerate(("faulty", "aborted")):
        store.add(result(week, finding=finding, robot="broken"), {})
    assert [each.robot for each in ranked(store)] == ["broken", "quick", "slow", "calm"]


def test_a_tyre_of_the_rover_is_flagged_before_it_is_two_per_cent_down(rover_file):
    problem, rng, results = load_problem(rover_file), np.random.default_rng(5), []
    for week in range(7):
        faults = {"left_wrong_radius": 1 - WEAR * week}
        results.append(weekly_test(problem, "r", week, faults, rng, delay=0.15)[0])
        assert results[-1].parts[TYRE].size == pytest.approx(1 - WEAR * week, abs=0.003)
        if drifting(results):
            break
    assert drifting(results)[0] == TYRE


WRITER = """
import sys
from pathlib import Path
from afd_ros.history.entries import Result
from afd_ros.history.store import History
for k in range(int(sys.argv[3])):
    entry = Result(f"{sys.argv[2]}{k}", sys.argv[2], k, "", "", "healthy", "", {})
    History(Path(sys.argv[1])).add(entry, {"filler": "x" * 20_000})
    print(k, flush=True)
"""


def test_two_writers_and_a_crash_lose_nothing_that_was_written(store):
    def writer(name, count):
        words = [sys.executable, "-c", WRITER, store.path, name, str(count)]
        return subprocess.Popen(words, stdout=subprocess.PIPE, text=True)

    with writer("killed", 10**6) as killed, writer("whole", 40) as whole:
        written = [killed.stdout.readline() for _ in range(30)]
        killed.send_signal(signal.SIGKILL)
        written += killed.stdout.readlines()
        assert whole.wait(60) == 0
    assert len(store.of("whole")[0]) == 40
    assert len(store.of("killed")[0]) - len(written) in (0, 1)
    assert sqlite3.connect(store.path).execute("PRAGMA integrity_check").fetchall() == [("ok",)]


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        ("PRAGMA user_version = 2", "of format 2, .* Upgrade"),
        ("PRAGMA application_id = 7", "another program's"),
        (None, "not a database"),
    ],
)
def test_a_file_that_is_not_ours_is_left_alone(store, spoil, why):
    store.add(result(0), {})
    if spoil:
        sqlite3.connect(store.path, isolation_level=None).execute(spoil)
    else:
        store.path.write_text("my notes, which are long enough to be taken for a header" * 9)
    before = store.path.read_bytes()
    with pytest.raises(InputError, match=f"history.db: .*{why}"):
        store.add(result(1), {})
    assert store.path.read_bytes() == before


def test_the_first_format_opens_whole(afd, tmp_path):
    path = Path(shutil.copy(STORED / "history_1/history.db", tmp_path))
    status, said, _ = afd("history", "--history", path, "--json")
    worn, *others = map(json.loads, said.splitlines())
    assert (status, worn["robot"], [each["tests"] for each in others]) == (0, "rover2", [8, 8])
    assert worn["trends"][TYRE]["change_a_week"] == pytest.approx(-WEAR, rel=0.1)
    assert standing_of(History(path), "rover3").retests[0].outcome == retests.WORKED
    said = afd("history", "rover2", "--history", path, "--plot", plot := tmp_path / "p.png")[1]
    assert "Drifting: left tyre" in said and "may pass" in said and NO_GUARANTEE in said
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert path.read_bytes() == (STORED / "history_1/history.db").read_bytes()


def test_an_old_bag_is_added_once_and_can_be_renamed(afd, store):
    folder = STORED / "revision_2"
    words = "replay", folder / "problem.yaml", folder / "test.mcap.zstd", "--keep", "--json"
    _, said, noted = afd(*words, "--history", store.path)
    assert "added to the history of problem" in noted and json.loads(said)["estimates"]
    noted = afd(*words, "--history", store.path, "--robot", "r2")[2]
    assert "already in the history of problem, and has moved to r2" in noted
    assert (
        "of r2. Its verdict there, faulty, is replaced"
        in afd(*words, "--history", store.path, "--replace")[2]
    )
    assert store.robots() == ["r2"]
    (kept,), _ = store.of("r2")
    assert kept.parts and json.loads(said)["time"].startswith("20")


def test_users_text_stays_text_in_a_spreadsheet(afd, store, tmp_path):
    store.add(result(0, 0.99, robot="007"), {})
    note = ' =HYPERLINK("x"),\ny'
    assert afd("history", "007", "--history", store.path, "--repair", note)[0] == 0
    assert afd("history", "--history", store.path, "--csv", tmp_path / "out.csv")[0] == 0
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        tyre, _, repair = csv.DictReader(file)
    assert (tyre["robot"], tyre["estimate"]) == ("'007", "0.99")
    assert repair["text"] == '\' =HYPERLINK("x"),\\ny'


@pytest.mark.parametrize(
    ("words", "why"),
    [
        ("history robt", "Did you mean 'robot'"),
        ("history --repair oiled", "name the robot"),
        ("history robot --repair oiled --part left_tire", "Did you mean 'left tyre'"),
        ("history robot --at 2026-01-01", "Give --repair"),
        ("history robot --repair oiled --at yesterday", "must be like 2026"),
        ("history robot --repair oiled --at 2962-01-01", "in the past"),
        (f"history robot --repair oiled --at {date.fromtimestamp(START)}", "before or after"),
        ("history --csv STORE", "would destroy it"),
        ("replay starter log.csv", "Give that too"),
    ],
)
def test_bad_input(afd, store, words, why, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text("time\n")
    store.add(result(0, robot="robot"), {})
    status, _, said = afd(*words.replace("STORE", str(store.path)).split(), "--history", store.path)
    assert status == 2 and why in said
    assert not store.of("robot")[1]
