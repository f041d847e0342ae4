"""From a baseline's calibration to the file that its owner gets."""

import itertools
import math
import os
import re
from pathlib import Path

import yaml

from afd_ros.calibration.baseline import Baseline
from afd_ros.problem.errors import InputError
from afd_ros.problem.files import write_atomically
from afd_ros.problem.loader import parse_problem

_SAFETY = re.compile(r"^safety:.*\n(?:[ \t].*\n)*", re.MULTILINE)


def with_space(text: str, baseline: Baseline) -> str:
    """A calibrated file's text, with the baseline's robot and space in place of the guesses."""
    own = {"robot_radius": baseline.radius, "keep_in": baseline.corners}
    lines = ["safety:  # as given to the baseline: a test starts in the middle, facing along x"]
    for key, value in {**yaml.safe_load(text).get("safety", {}), **own}.items():
        flow = yaml.safe_dump([value], default_flow_style=True, width=math.inf, sort_keys=False)
        lines.append(f"  {key}: {flow.strip()[1:-1]}")
    text = _SAFETY.sub(lambda _: "\n".join([*lines, ""]), text)
    given, written = baseline.problem().safety, parse_problem(text, "the calibrated file").safety
    if (written.robot_radius, written.keep_in) != (given.robot_radius, given.keep_in):
        raise InputError("the calibrated file did not take the robot's size and space.")
    return text


def heading_of(text: str) -> list[str]:
    """The comment with which a calibrated file begins, which says what was found."""
    comments = itertools.takewhile(lambda line: line.startswith("#"), text.splitlines())
    return [line.removeprefix("#").strip() for line in comments]


def check_new_file(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(
            f"{path}: already exists, and a baseline never overwrites a file. Move it away, or "
            "name another."
        )
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"{path}: must be in a folder that exists and can be written to.")


def write_new_file(path: Path, text: str) -> None:
    check_new_file(path)
    write_atomically(path, text)
