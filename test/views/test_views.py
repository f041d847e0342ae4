import base64
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure

from afd_ros import Rejection, Verdict, load_problem
from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.run_record import RunRecord
from afd_ros.views import style
from afd_ros.views.figures import pictures
from afd_ros.views.markers import FADED, View
from afd_ros.views.report import write_report
from afd_ros.views.words import input_labels, plan_sentence, rejection_sentence
from support.problems import CART, cart, certify

GO2 = load_problem("go2")


@pytest.fixture(scope="module")
def run_record():
    plan = certify(GO2, [[0.6, 0.6, 0.6]] * 4)
    verdict = Verdict(plan.modes[1:], (Rejection("nominal", 0.5, "x", 0.1, 0.2, 0.3),))
    return RunRecord(
        GO2,
        [(0.0, plan)],
        measurements=[(0.0, [0, 0]), (0.5, [0.1, 0.2]), (1.0, [0.2, 0.5])],
        verdict=verdict,
    )


def marks(run_record, group, axes=(0, 1), scale=1.0):
    return [mark for mark in View(run_record, axes, scale).marks("headline") if mark.group == group]


def test_markers_are_the_plans_boxes(run_record):
    plan = run_record.plans[0][1]
    for mode, (lower, upper) in zip(plan.modes, plan.boxes, strict=True):
        (mark,) = marks(run_record, f"outputs/{mode}")
        corners = mark.points[:, :2].reshape(len(plan.times), 8, 2)
        assert np.array_equal([corners.min(1), corners.max(1)], [lower, upper])
        assert mark.alpha == (FADED if mode == "nominal" else 1)
    assert {mark.text for mark in marks(run_record, "labels")} >= set(plan.modes)
    assert marks(run_record, "rejections")[0].points[0, :2].tolist() == [0.1, 0.2]


def test_the_footprint_holds_the_tube_and_clears_the_obstacle(run_record):
    plan = run_record.plans[0][1]
    footprint = shapely.Polygon(marks(run_record, "footprint")[0].points[:, :2])
    corners = shapely.multipoints(plan.tube.reshape(-1, 2))
    assert footprint.contains(corners.buffer(0.99 * GO2.safety.robot_radius))
    obstacle = shapely.multipoints(marks(run_record, "obstacles")[0].points[:, :2]).convex_hull
    assert footprint.distance(obstacle) == pytest.approx(plan.clearance, abs=0.01)


def test_chosen_outputs_are_drawn_without_the_floor_plan(run_record):
    (mark,) = marks(run_record, "outputs/nominal", (1, 0), 10.0)
    assert mark.points[:8, :2].min(0) == pytest.approx(
        10 * run_record.plans[0][1].boxes[0, 0, 0, ::-1]
    )
    assert not marks(run_record, "obstacles", (1, 0), 10.0)


def test_admires_modes_each_have_a_colour():
    admire = load_problem("admire")
    assert len({style.colour_of(admire, mode) for mode in admire.modes}) == 11


def test_a_rejection_shows_enough_digits():
    assert "read 1.0000020, but m allows only 0.0000000 to 1.0000000" in rejection_sentence(
        Rejection("m", 0, "y", 1.000002, 0, 1)
    )


def test_figures_have_the_units_that_the_file_implies(run_record):
    (_, plan), (rejection,) = run_record.plans[0], run_record.verdict.rejections
    assert plan_sentence(plan, GO2).endswith(f"{plan.clearance:.3g} m.")
    assert "read 0.100 m, but nominal allows only 0.200 to 0.300 m." in rejection_sentence(
        rejection, GO2
    )
    assert input_labels(load_problem("starter")) == ["v (m/s)", "w (rad/s)"]
    assert input_labels(cart()) == ["v"]


def test_a_report_is_self_contained_and_names_stay_text(tmp_path):
    name = "<script>alert(1)</script> $\\oops{$"
    problem = cart(modes={"nominal": {}, name: {"parameters": {"gain": 0.5}}})
    write_report(
        path := tmp_path / "r.html", [(name, RunRecord(problem, [(0.0, certify(problem, [[1]]))]))]
    )
    page = path.read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    images = re.findall(r'src="([^"]*)"', page)
    assert len(images) == 2
    for image in images:
        drawing = ElementTree.fromstring(
            base64.b64decode(image.removeprefix("data:image/svg+xml;base64,"))
        )
        assert not [element for element in drawing.iter() if element.tag.endswith("script")]


@pytest.mark.parametrize(
    ("suffix", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("html", b"<!doctype html")]
)
def test_the_suffix_picks_the_format(afd, tmp_path, suffix, magic):
    (problem := tmp_path / "cart.yaml").write_text(CART)
    (table := tmp_path / "log.csv").write_text("time,v,seen\n0,1,0\n1,1,0.5\n2,1,1\n")
    assert afd("replay", problem, table, "--report", tmp_path / f"r.{suffix}")[0] == 0
    assert (tmp_path / f"r.{suffix}").read_bytes().startswith(magic)


def test_a_lidars_free_space_and_returns_are_drawn(run_record):
    square = FreeSpace.square(8)
    space = replace(square, returns=square.rings[0])
    seen = replace(run_record, plans=[(0.0, replace(run_record.plans[0][1], free_space=space))])
    (outline,), (scan,) = marks(seen, "free space"), marks(seen, "scan")
    assert shapely.Polygon(outline.points[:, :2]).equals(shapely.box(-4, -4, 4, 4))
    assert scan.points[:, :2].tolist() == [list(point) for point in space.returns]
    next(each for each in pictures(seen) if each.title == "Top view").draw(figure := Figure())
    assert {"free space", "the lidar's returns"} <= {t.get_text() for t in figure.legends[0].texts}
