"""Checks a baseline's calibration, and writes the file that its owner gets."""

import itertools
import os
from pathlib import Path

from afd_ros.calibration.baseline import Baseline
from afd_ros.problem.errors import InputError
from afd_ros.problem.files import write_atomically
from afd_ros.problem.loader import parse_problem


def check_space(text: str, baseline: Baseline) -> None:
    space, written = baseline.problem().safety, parse_problem(text, "the calibrated file").safety
    if written.robot_radius < baseline.radius or written.keep_in != space.keep_in:
        raise InputError("the calibrated file did not take the robot's size and space.")


def heading_of(text: str) -> list[str]:
    """Returns the comment with which a calibrated file begins, which says what was found."""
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
