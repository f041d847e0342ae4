import json
import re
from pathlib import Path

import pytest

from support.problems import CART, edited, json_lines

ROOT = Path(__file__).resolve().parents[2]
FENCED = {"limits": {"x": [-0.3, 0.3]}}


def written(tmp_path, **sections):
    (path := tmp_path / "cart.yaml").write_text(edited(CART, **{"safety": FENCED, **sections}))
    return path


def test_plan_writes_the_contracts_fields(afd, tmp_path):
    status, printed, _ = afd("plan", written(tmp_path), "-o", tmp_path / "plan.json")
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert (status, plan["format"], plan["times"], plan["feedback"], plan["unseparated"]) == (
        0,
        1,
        [0.5],
        None,
        [],
    )
    assert (
        plan["modes"]["nominal"]["lower"][0][0]
        < 0.5 * plan["inputs"][0][0]
        < plan["modes"]["nominal"]["upper"][0][0]
    )
    assert "\033" not in printed


def test_open_pairs_and_no_safe_plan_have_their_own_status(afd, tmp_path):
    twins = written(tmp_path, modes={"nominal": {}, "weak": {"parameters": {"gain": [0.5, 1]}}})
    status, printed, _ = afd("plan", twins, "--method", "uninformed", "-o", tmp_path / "open.json")
    assert (status, (tmp_path / "open.json").exists()) == (3, True)
    assert "Left open: nominal and weak" in printed
    (kept := tmp_path / "kept.json").write_text("as it was")
    assert (
        afd(
            "plan",
            written(tmp_path, safety={"limits": {"x": [1, 2]}}),
            "--method",
            "uninformed",
            "-o",
            kept,
        )[0]
        == 4
    )
    assert kept.read_text() == "as it was"


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("check go3", "Did you mean 'go2'"),
        ("simulate go2 --mode sensor", "Did you mean 'sensor_fault'"),
        ("simulate go2 --mode nominal --set gain=1", "Did you mean 'gain_"),
        ("simulate go2 --mode nominal --set gain_vy", "NAME=NUMBER"),
        ("demo go2 --mode sensor", "Did you mean 'sensor_fault'"),
        ("plan go2 --seed -1", "must be from 0"),
        ("plan go2 --report plan.pdf", ".html, .png or .svg"),
        ("plan go2 -o nowhere/plan.json", "folder that exists"),
        ("plan go2 --device abacus", "no 'abacus' device"),
        ("verify go2 nothing.json", "cannot be read"),
        ("replay go2 a.csv --from 2 --until 1", "later than"),
    ],
)
def test_bad_input_exits_with_2(afd, words, advice):
    status, printed, said = afd(*words.split())
    assert (status, printed) == (2, "")
    assert advice in said


def test_nothing_is_overwritten(afd, tmp_path):
    path = written(tmp_path)
    text = path.read_text()
    assert [
        afd(*words, path)[0] for words in (["init"], ["plan", path, "-o"], ["demo", "--record"])
    ] == [2, 2, 2]
    assert path.read_text() == text


def test_simulate(afd, tmp_path):
    for words, status in (
        (["nominal"], "isolated"),
        (["weak"], "isolated"),
        (["weak", "--set", "gain=-1"], "unexplained"),
    ):
        (verdict,) = json_lines(afd("simulate", written(tmp_path), "--json", "--mode", *words)[1])
        assert (verdict["status"], verdict["consistent"]) == (
            status,
            words[:1] * (status == "isolated"),
        )
        assert verdict["rejections"][0].keys() == {
            "mode",
            "time",
            "output",
            "measured",
            "lower",
            "upper",
        }


def test_bench(afd, tmp_path):
    (figures,) = json_lines(afd("bench", written(tmp_path), "--method", "uninformed", "--json")[1])
    assert figures.keys() == {
        "median_ms",
        "p95_ms",
        "certify_ms",
        "separated",
        "runs",
        "test_seconds",
    }
    assert (figures["separated"], figures["runs"]) == (20, 20)


def test_mildest_agrees_with_arithmetic(afd, tmp_path):
    (found,) = json_lines(afd("mildest", written(tmp_path), "--method", "uninformed", "--json")[1])
    # Over the 0.29 m of room, the gap must beat both start boxes and both noise bounds.
    limit = 1 - 0.04 / 0.29
    assert limit - 0.03 < found["mildest"][0]["found"][1] < limit


@pytest.mark.parametrize(
    ("weak", "why"),
    [
        ({"gain": [0.5, 1]}, "belongs to both"),
        ({"unused": 2}, "reaches an output"),
        ({"gain": 0.9}, "leaving the safe space"),
    ],
)
def test_mildest_explains_an_open_pair(afd, tmp_path, weak, why):
    path = written(
        tmp_path,
        parameters={"gain": 1, "unused": 1},
        modes={"nominal": {}, "weak": {"parameters": weak}},
    )
    assert why in afd("mildest", path, "--method", "uninformed")[1]


def fenced_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_python_api_as_documented(tmp_path, monkeypatch):
    import afd_ros

    monkeypatch.chdir(tmp_path)
    exec(fenced_blocks("python-api.md", "python")[3], names := {})
    assert names["verdict"].consistent == ("sensor_fault",)
    page = (ROOT / "docs/python-api.md").read_text()
    assert all(getattr(afd_ros, name) and f"`{name}" in page for name in afd_ros.__all__)


def test_links_in_the_docs_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
