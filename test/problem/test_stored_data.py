"""Files that a release wrote. They must keep opening, so never regenerate them."""

from dataclasses import replace
from pathlib import Path

import pytest

from afd_ros import Planner, load_plan, load_problem, save_plan
from support.checkup_base import BASE
from support.problems import json_lines

STORED = Path(__file__).parents[1] / "stored" / "format_1"
CHECKUP = STORED.with_name("revision_2")  # of the rover, tested with a flat left tyre


def test_a_format_1_plan_still_verifies(afd):
    assert afd("verify", STORED / "problem.yaml", STORED / "plan.json")[0] == 0


def test_a_format_1_plan_makes_no_claim_about_its_stop():
    plan = load_plan(STORED / "plan.json", load_problem(STORED / "problem.yaml"))
    assert (plan.stop_certified, plan.revision, plan.cells) == (False, 1, None)


def test_a_recorded_test_still_replays_with_its_plan(afd):
    (verdict,) = json_lines(
        afd("replay", STORED / "problem.yaml", STORED / "test.mcap.zstd", "--json")[1]
    )
    assert (verdict["consistent"], verdict["notes"]) == (["weak"], [])


def test_a_checkups_plan_opens_and_says_what_its_revision_left_out(afd):
    problem = load_problem(CHECKUP / "problem.yaml")
    plan = load_plan(CHECKUP / "plan.json", problem)
    assert (plan.revision, plan.stop_certified, len(plan.separations)) == (2, True, 66)
    status, _, why = afd("verify", CHECKUP / "problem.yaml", CHECKUP / "plan.json")
    assert status == 2
    assert "revision 2 left out the mild sizes of other faults" in why
    assert Planner(problem).plan().revision == 3


def test_an_older_plan_whose_claims_still_hold_verifies(afd, tmp_path):
    (path := tmp_path / "base.yaml").write_text(BASE)
    save_plan(replace(Planner(load_problem(path)).plan(), revision=2), tmp_path / "plan.json")
    assert afd("verify", path, tmp_path / "plan.json")[0] == 0


def test_a_recorded_checkup_still_replays_with_its_plan(afd):
    said = afd("replay", CHECKUP / "problem.yaml", CHECKUP / "test.mcap.zstd", "--json")[1]
    (verdict,) = json_lines(said)
    assert (verdict["consistent"], verdict["notes"]) == (["left_wheel_scale_low"], [])
    low, high = verdict["sizes"]["left_wheel_scale_low"]["left_scale"]
    assert 0.8 < low < 0.85 < high < 0.9


@pytest.mark.parametrize(
    ("folder", "changes", "why"),
    [
        (CHECKUP, {"revision": 1}, "revision 1, which had no such plans"),
        (STORED, {"stop_certified": True}, "revision 1, which had no such plans"),
        (STORED, {"revision": 0}, "revision 0, which had no such plans"),
        (STORED, {"revision": 4}, "knows those up to 3"),
    ],
)
def test_a_plan_with_an_impossible_revision_does_not_verify(afd, tmp_path, folder, changes, why):
    plan = load_plan(folder / "plan.json", load_problem(folder / "problem.yaml"))
    save_plan(replace(plan, **changes), tmp_path / "plan.json")
    status, _, said = afd("verify", folder / "problem.yaml", tmp_path / "plan.json")
    assert (status, why in said) == (2, True)
