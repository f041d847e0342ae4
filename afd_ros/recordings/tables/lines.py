"""Reads the numbered lines of a text file in any common encoding."""

import os
from collections.abc import Generator
from pathlib import Path

from afd_ros.problem.errors import InputError
from afd_ros.problem.files import encoding_of
from afd_ros.problem.progress import reached

LONGEST_LINE = 1 << 20
_REPORTED = 2048  # lines between two reports of progress
Line = tuple[int, str]


def lines_of(path: Path) -> Generator[Line, None, None]:
    with path.open("rb") as raw:
        encoding = encoding_of(raw.read(4096))
    with path.open(encoding=encoding, errors="replace", newline=None) as file:
        for number, line in enumerate(iter(lambda: file.readline(LONGEST_LINE), ""), 1):
            if len(line) == LONGEST_LINE:
                raise InputError(
                    f"{path}:{number}: the line has over {LONGEST_LINE} characters. "
                    "Is this a CSV file?"
                )
            if not number % _REPORTED and (size := path.stat().st_size):
                reached(os.lseek(file.fileno(), 0, os.SEEK_CUR) / size)
            yield number, line.strip("\0\x1a\ufeff")
