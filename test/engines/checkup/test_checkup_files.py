"""A check-up's file: its mistakes, its names, and the commands that take it."""

import json

import jsonschema
import numpy as np
import pytest
import yaml
from matplotlib.figure import Figure

from afd_ros import InputError, Planner, load_problem
from afd_ros.cli.testing import expected_modes
from afd_ros.problem.catalogue import modes_meant
from afd_ros.problem.loader import config_folder, parse_problem
from afd_ros.problem.run_record import RunRecord
from afd_ros.views.figures import owners_pictures
from afd_ros.views.outlines import swept_outline
from support.checkup_base import BASE, base


def test_the_commands_take_a_checkup(afd, tmp_path):
    (path := tmp_path / "base.yaml").write_text(BASE)
    assert afd("plan", path, "-o", tmp_path / "plan.json")[0] == 0
    assert afd("verify", path, tmp_path / "plan.json")[0] == 0
    assert "weak_drive" in afd("mildest", path)[1]
    words = "--mode", "weak_drive", "--set", "drive=0.5", "--report", tmp_path / "test.html"
    status, printed, _ = afd("simulate", path, *words)
    assert status == 0
    assert "of its healthy speed" in printed
    assert "weak_drive" in (tmp_path / "test.html").read_text()


def test_a_calibrated_file_matches_the_schema_and_knows_former_names(rover_file):
    schema = json.loads((config_folder() / "problem.schema.json").read_text())
    jsonschema.validate(yaml.safe_load(rover_file.read_text()), schema)
    assert len(rover_file.read_text().splitlines()) < 200
    modes = (problem := load_problem(rover_file)).modes
    assert Planner(problem).plan().clearance > problem.safety.margin == 0.1
    assert modes_meant("odometry_misses_turns", modes) == ["turn_scale_high"]
    assert modes_meant("turn_scale", modes) == ["turn_scale_low", "turn_scale_high"]


def test_a_live_test_expects_by_the_same_names(rover_file):
    problem = load_problem(rover_file)
    assert expected_modes(problem, "odometry_misses_turns") == {"turn_scale_high"}
    assert expected_modes(problem, "turn_scale") == {"turn_scale_low", "turn_scale_high"}
    assert expected_modes(problem, "nominal") == {"nominal"}
    with pytest.raises(InputError, match="cannot see odometry_reads_long"):
        expected_modes(problem, "odometry_reads_long")


def test_the_top_view_is_of_the_manoeuvre_and_not_of_the_room():
    room = [[-20, -20], [20, -20], [20, 20], [-20, 20]]
    problem = base(safety={"position": ["px", "py"], "robot_radius": 0.15, "keep_in": room})
    plan = Planner(problem).plan()
    reach = np.vstack(swept_outline(plan, 0.15))[:, 0]
    top = owners_pictures(RunRecord(problem, [(0.0, plan)]))[-1]
    top.draw(figure := Figure((top.width, top.height), layout="constrained"))
    figure.draw_without_rendering()
    left, right = figure.axes[0].get_xlim()
    assert left < reach.min() and reach.max() < right < left + 2 * np.ptp(reach) < left + 6


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ("timing: {delay: [0.05, 0.15], jitter: 0.01, gap: 0.1, stop: 0.2}", "", "needs `timing`"),
        ("(w - w_now) / 0.1", "w - w_now * w_now", r"w_now.*uses itself"),
        ("px: ahead * cos(phi)", "px: ahead * tan(phi)", r"px.*uses tan"),
        ("py: ahead * sin(phi)", "py: ahead * phi", "not part of a pose"),
        ("{drive: [0, 0.7]}", "{drive: [0, 0.7], gain: 2}", "in one parameter"),
        ("nominal: {}", "nominal: {}\n  stuck: {dynamics: {phi: 0}}", "equations of its own"),
        ("[0, 1], [0, -1]]", "[0, 1], [0]]", r"envelope.*\[v, w\]"),
        ("format: 1", "format: 1\noutliers: 1", "Set it to 0"),
    ],
)
def test_mistakes_in_the_file(old, new, why):
    assert old in BASE
    with pytest.raises(InputError, match=f"base.yaml.*{why}"):
        parse_problem(BASE.replace(old, new), "base.yaml")
