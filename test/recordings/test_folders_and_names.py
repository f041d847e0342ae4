"""Folders with bad entries, names that are no plain text, and files that are replaced."""

import contextlib
import math
import os
import pty
import subprocess
import sys
import time
from xml.etree import ElementTree

import numpy as np
import pytest

from afd_ros import InputError
from afd_ros.calibration import calibrate as calibration
from afd_ros.calibration.reading import read
from afd_ros.kinds.loader import load_kind
from afd_ros.problem.loader import load_problem, parse_problem
from afd_ros.recordings.folders import recordings_in
from afd_ros.recordings.stream import Selection
from afd_ros.views import terminal
from afd_ros.views.streams import guarded_streams
from afd_ros.views.words import Table
from support.equipped import TEXT, topics, write
from support.owner import keyboard
from support.problems import CART, edited, json_lines

LOG = "time,v,seen\n0,1,0\n1,1,1\n"
NAME, ESCAPED = os.fsdecode(b"m\xfcller\x1b[2J\xc2\x9b\r"), r"m\xfcller\x1b[2J\x9b\r"


@pytest.fixture
def cart(tmp_path):
    (path := tmp_path / "cart.yaml").write_text(CART)
    return path


def test_bad_entries_are_named_and_hide_no_verdict(afd, cart, tmp_path):
    (fleet := tmp_path / "fleet").mkdir()
    (fleet / "good.csv").write_text(LOG)
    (fleet / "twice.csv").write_text(LOG.replace("seen", "seen,seen"))
    links = {"gone.csv": "nowhere", "robot_2": "/unmounted", "loop": "loop", "up": "..", "me": "."}
    for name, target in links.items():
        (fleet / name).symlink_to(target)
    status, printed, said = afd("replay", cart, fleet, "--json")
    assert (status, [line["recording"] for line in json_lines(printed)]) == (
        2,
        [str(fleet / "good.csv")],
    )
    blamed = {line.split(":")[1].strip() for line in said.splitlines() if line.startswith("error")}
    assert blamed == {str(fleet / name) for name in ("twice.csv", "gone.csv", "robot_2", "loop")}


def test_a_folder_of_bags_is_listed_and_calibrated_on(tmp_path):
    bags = [write(tmp_path / name, topics("flat")) for name in "ab"]
    reading = read([tmp_path], load_kind("diffdrive"), Selection(), math.inf)
    assert [piece.recording for piece in reading.used] == ["a", "b"]
    (bare := tmp_path / "bare.mcap").symlink_to(bags[0] / "a.mcap")
    for dead in tmp_path / "old.mcap", bags[1] / "b_1.mcap":
        dead.symlink_to("nowhere")
    found = recordings_in(tmp_path, parse_problem(TEXT), Selection())
    assert found == [bare, tmp_path / "old.mcap", bags[0], bags[1] / "b_1.mcap"]
    with pytest.raises(InputError, match=r"old.mcap: cannot be read"):
        read([tmp_path], load_kind("diffdrive"), Selection(), math.inf)


@pytest.mark.parametrize("kind", ["html", "svg"])
def test_no_name_crashes_a_report_or_reaches_the_terminal(afd, cart, tmp_path, kind):
    (folder := tmp_path / NAME).mkdir()
    (folder / "log.csv").write_text(
        LOG.replace("\n", ",\x1b]0;a\x07\n").replace("\x1b]0;a\x07", "run", 1)
    )
    (folder / "bad.csv").write_text("time,v,seen,seen,\x1b[1m\n")
    _, printed, said = afd("replay", cart, folder, "--report", report := folder / f"r.{kind}")
    for text in printed, said, report.read_text(encoding="utf-8"):
        assert ESCAPED in text
        assert text.replace("\n", "").isprintable()
    if kind == "svg":
        ElementTree.parse(report)
    (line,) = json_lines(afd("replay", cart, folder / "log.csv", "--json")[1])
    assert line["recording"].startswith(str(folder))
    assert ESCAPED in afd("check", cart, NAME)[2]


def test_a_terminal_keeps_its_styles_and_its_progress_line(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(terminal, "_QUIET_SECONDS", 0.01)
    screen, device = pty.openpty()
    with (
        open(device, "w") as stream,
        contextlib.redirect_stdout(stream),
        contextlib.redirect_stderr(stream),
        guarded_streams(),
    ):
        terminal.print_table(Table(["Recording"], [[NAME]]))
        with terminal.progress(NAME):
            time.sleep(0.2)
    with open(screen, "rb", buffering=0) as shown:
        text = shown.read(4096).decode()
    assert "\x1b[1mRecording" in text
    assert f"\r\x1b[K{ESCAPED} ..." in text
    assert "\x1b[2J" not in text


@pytest.mark.parametrize("words", ["check go2", "--help"])
def test_a_full_disk_is_a_plain_error(words):
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "afd_ros.cli", *words.split()]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("error: standard output cannot be written")


def test_calibrate_keeps_each_file_that_it_replaces(afd, tmp_path, monkeypatch):
    room = {"position": ["px", "py"], "keep_in": [[-2, -2], [2, -2], [2, 2], [-2, 2]]}
    new = edited(TEXT, safety=room)
    old = edited(TEXT, safety=room | {"obstacles": [{"center": [1, 0], "radius": 0.2}]})
    monkeypatch.setattr(calibration, "calibrate", lambda *_: calibration.Calibration(new, []))
    words = "calibrate", "bag", "--like", "diffdrive", "-o", (path := tmp_path / "robot.yaml")
    assert "replaced" not in afd(*words)[1]
    smaller = edited(TEXT, safety=room | {"keep_in": [[-1, -1], [1, -1], [1, 1], [-1, 1]]})
    cases = {old: "had 1 obstacle that", smaller: "had a room", "a: [": "no valid", new: "replaced"}
    for text, warning in cases.items():
        path.write_text(text)
        status, printed, _ = afd(*words)
        assert (status, warning in printed.splitlines()[-1]) == (0, True)
    assert load_problem(path).text == new
    assert [each.read_text() for each in sorted(tmp_path.glob("robot.yaml.bak*"))] == [*cases]


def test_a_gyro_in_degrees_is_named_as_such(tmp_path):
    lines, speeds, rng = [], np.zeros(2), np.random.default_rng(0)
    for tick, (v, w) in enumerate(commands := keyboard((0.2, 1), 15, 0)):
        speeds += (commands[tick] - speeds) / 10
        ahead, turn = speeds + rng.normal(0, 0.002, 2)
        lines.append(f"{tick / 100},{v},{w},{ahead},{turn},{math.degrees(speeds[1])}\n")
    (path := tmp_path / "log.csv").write_text("time,v,w,odom_vx,odom_wz,imu_gz\n" + "".join(lines))
    with pytest.raises(InputError, match="degrees a second") as refusal:
        calibration.calibrate([path], "diffdrive", Selection(), 1.5, math.inf)
    assert "multiplier" not in str(refusal.value)
