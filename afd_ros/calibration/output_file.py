"""Checks a baseline's calibration, and writes the file that its owner gets."""

import itertools
import os
from pathlib import Path

from afd_ros.calibration.baseline import BaselineSettings
from afd_ros.problem.errors import InputError
from afd_ros.problem.files import write_atomically
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.verdict import Rejection


def check_space(text: str, baseline: BaselineSettings) -> None:
    own, file = baseline.problem(), parse_problem(text, "the calibrated file")
    space, written = own.safety, file.safety
    if own.robot.lidars and not file.robot.lidars:
        raise InputError("the calibration found no use for the lidar. Give a space, and no lidar.")
    if written.robot_radius < baseline.radius or written.keep_in != space.keep_in:
        raise InputError("the calibrated file did not take the robot's size and space.")


def with_self_test(text: str, attempts: int) -> str:
    """Returns the file's text with a line on the test that it passed."""
    again = ", once it had been fitted again to a test that it failed" * (attempts > 1)
    return f"# Its own robot passed a test of this file{again}.\n{text}"


def accusation(r: Rejection) -> str:
    """Says why no file is handed over, given how its last test failed."""
    what = f"In {r.span:.1f} s, {r.output} went by" if r.span else f"Its {r.output} was"
    return (
        f"a test of the new file accused the very robot that it was fitted to, twice. {what} "
        f"{r.measured:.3f}, and the file allows {r.lower:.3f} to {r.upper:.3f}. "
        "The robot does not repeat itself well enough. Look for a loose wheel, an uneven floor, a "
        "failing battery or a busy computer, and try again."
    )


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
