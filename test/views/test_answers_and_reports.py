"""The answer and the report of a check-up, for each way in which a test can end."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from datetime import datetime

import pytest
from matplotlib.figure import Figure

from afd_ros import Diagnosis, Verdict, load_problem
from afd_ros.problem.progress import listening
from afd_ros.problem.run_record import RunRecord
from afd_ros.simulation.rover import Rover
from afd_ros.views.answer import answer_to
from afd_ros.views.paths import sensed_paths
from afd_ros.views.report import write_report
from afd_ros.views.robot_drawing import draw_robot
from afd_ros.views.terminal import how_far, print_run
from support.owner import drive, keyboard, record

FAULTS = {"healthy": "", "faulty": "left_wrong_radius=0.85", "ambiguous": "wrong_track=1.2"}
PHONE = 360  # pixels
# A page in a frame of a phone's width, and what the browser made of it
FRAME = """<iframe id="f" width="{width}" height="640" srcdoc="{page}"></iframe><script>
f.onload = () => {{ const d = f.contentDocument, box = e => e.getBoundingClientRect();
  document.body.textContent = JSON.stringify({{
    width: d.documentElement.scrollWidth, status: d.querySelector(".status b").innerText,
    bottom: box(d.querySelector(".status")).bottom,
    pictures: [...d.querySelectorAll("figure img")].map(e => box(e).width / e.naturalWidth)
  }}) }}</script>"""


@pytest.fixture(scope="module")
def runs(rover_file):
    problem, found = load_problem(rover_file), {}
    for name, fault in FAULTS.items():
        drive(test := Diagnosis(problem), Rover(fault, seed=4, delay=0.15), problem.robot.sensors)
        found[name] = replace(test._test.run_record(), robot="r<1>", time=datetime(2026, 3, 1, 9))
    aborted = replace(found["faulty"], verdict=None, aborted="obstacle: something is in the way.")
    return found | {"aborted": aborted}


def check_the_answers(runs, capsys):
    print_run(runs["faulty"])
    first, heading, check, *_, modes = lines = capsys.readouterr().out.splitlines()
    assert re.fullmatch(r"Left tyre about 1[56]% small \(1\d to 1\d%\)\.", first)
    assert (heading, check) == ("Check, in this order:", "  1. A worn or flat tyre.")
    assert modes == "Modes that fit: left_wheel_scale_low." and " rad" not in lines[-2]
    print_run(runs["faulty"], verbose=True)
    assert "but nominal allows only" in capsys.readouterr().out

    written = json.loads(json.dumps(runs["faulty"].to_dict()))
    assert (written["robot"], written["time"][:16]) == ("r<1>", "2026-03-01T09:00")
    assert written["estimates"]["left_wheel_scale"] == pytest.approx(0.85, abs=0.005)
    (correction,) = written["corrections"]
    assert correction["setting"].endswith("left_wheel_radius_multiplier")
    assert correction["value"] == written["estimates"]["left_wheel_scale"]

    cleared = dict(answer_to(runs["healthy"]).cleared.rows)
    assert re.fullmatch(r"over \d% slow", cleared["Left motor"])
    assert runs["healthy"].to_dict()["estimates"]["weak_left_wheel"] == pytest.approx(1, abs=0.003)
    doubtful = answer_to(runs["ambiguous"])
    assert len(doubtful.alternatives) == 2 and doubtful.checks[0].startswith("To settle it")
    assert not doubtful.correction and not runs["ambiguous"].to_dict()["corrections"]


def check_the_pictures(runs):
    paths = dict(sensed_paths(runs["faulty"]))
    assert abs(paths["odometry and gyro"].imag).max() > 10 * abs(paths["odometry"].imag).max()
    draw_robot(figure := Figure(), runs["faulty"])
    (marked,) = [patch for patch in figure.axes[0].patches if patch.get_hatch()]
    assert marked.get_x() < 0, "the left, seen from above"


def browse(folder, page, *words):
    quiet = "gpu quic background-networking component-update sync"
    flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet.split())]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = ["chromium", *flags, f"--user-data-dir={folder / 'profile'}", *words, page.as_uri()]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=600).stdout


def test_every_ending_is_answered_and_reads_on_a_phone_and_prints_on_a_page(runs, capsys, tmp_path):
    """One test, since each worker would drive the rover again."""
    check_the_answers(runs, capsys)
    check_the_pictures(runs)
    if not shutil.which("chromium"):
        pytest.skip("the answers are right, but there is no chromium to look at the reports in")
    for (name, run), status in zip(runs.items(), ("PASS", "FAIL", "FAIL", "ABORTED"), strict=True):
        write_report(page := tmp_path / f"{name}.html", [("rover.yaml", run)])
        assert "<h1>r&lt;1&gt;</h1>" in page.read_text() and "2026-03-01 09:00" in page.read_text()
        framed = tmp_path / "framed.html"
        framed.write_text(FRAME.format(width=PHONE, page=html.escape(page.read_text())))
        seen = json.loads(re.search(r"<body>(\{.*\})", browse(tmp_path, framed, "--dump-dom"))[1])
        assert seen["status"] == status and seen["bottom"] < 400 and seen["width"] <= PHONE
        assert len(seen["pictures"]) == (1 if run.aborted else 3)
        assert min(seen["pictures"]) > 0.85, "the lettering keeps nearly its size"
        browse(tmp_path, page, f"--print-to-pdf={tmp_path / 'page.pdf'}")
        assert len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) == 1


def test_a_bag_reports_its_progress_through_both_passes(rover_file, tmp_path):
    from afd_ros.cli.replay_jobs import Job, _outcomes
    from afd_ros.recordings.stream import Selection

    bag = record(tmp_path / "bag", Rover(), keyboard((0.25, 1), 20, 0), ("odometry", "imu"))
    with listening((shares := []).append):
        next(_outcomes(Job(load_problem(rover_file), Selection(), None, False, False), bag))
    assert shares == sorted(shares) and shares[-1] == 1
    assert len({each for each in shares if 0 < each < 0.3}) > 3 < sum(each > 0.3 for each in shares)
    assert how_far(30, 0.25) == "25%, about 90 s left" and how_far(30, 0) == "30 s"


@pytest.mark.parametrize("modes", ["nominal", "weak_turning", "weak_turning weak_left_wheel"])
def test_modes_that_only_share_a_familys_name_are_answered_by_their_own(modes):
    problem, fitting = load_problem("turtlebot3"), tuple(modes.split())
    sizes = {mode: problem.faulty_parameters(mode) for mode in fitting if mode != "nominal"}
    run = RunRecord(problem, verdict=Verdict(fitting, sizer=lambda: sizes))
    answer = answer_to(run)
    assert all(mode in answer.headline for mode in fitting)
    assert answer.cleared is None and not run.to_dict()["corrections"]
