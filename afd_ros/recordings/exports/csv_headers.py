"""Reads what exports share: the topic in a file's name, the header, and the rows below it."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from afd_ros.problem.errors import InputError, shown
from afd_ros.recordings.tables.cells import CellError, Numbers, Times, tidy
from afd_ros.recordings.tables.lines import lines_of
from afd_ros.recordings.tables.sheet import COMMENT, split

_PREAMBLE = 20  # lines, for warnings that the tool printed first
_TIMES = ("%time", "__time", "time")
_ROUNDED = re.compile(r"[0-9][.,][0-9]{0,11}[eE]\+?[0-9]{2}")


class Header(NamedTuple):
    """Holds an export's header.

    `cells` begin with the time's, whose place in the file is `time`.
    """

    line: int
    delimiter: str
    cells: list[str]
    time: int


def topic_name(path: Path) -> str:
    """Finds the topic in odom.csv, _slash_odom.csv, my_bag-_odom.csv or my_bag__odom.csv."""
    name = re.split("-|__", path.stem)[-1].replace("_slash_", "/")
    return "/" + (re.sub(r"[^A-Za-z0-9_/]", "_", name).strip("_/") or "topic")


def find_header(path: Path, fits: Callable[[list[str]], bool]) -> Header | None:
    """Finds the first line that `fits` as a header.

    A spreadsheet may have saved the file again, with another delimiter or order of columns.
    """
    for number, line in itertools.islice(lines_of(path), _PREAMBLE):
        for delimiter in ",;\t|":
            try:
                cells = [tidy(cell) for cell in next(split([line], delimiter), [])]
            except csv.Error:
                continue
            while cells and not cells[-1]:
                cells.pop()
            time = next((k for k, cell in enumerate(cells) if cell.lower() in _TIMES), 0)
            if fits(cells := _time_first(cells, time)):
                return Header(number, delimiter, cells, time)
    return None


def _time_first(cells: list[str], time: int) -> list[str]:
    return cells[time : time + 1] + cells[:time] + cells[time + 1 :]


def rows_below(
    path: Path, header: Header, skipped: Counter[str]
) -> Iterator[tuple[str, list[str]]]:
    """Yields the rows below the header, each with its file and line."""
    for number, line in itertools.islice(lines_of(path), header.line, None):
        try:
            cells = next(split([line], header.delimiter), [])
        except csv.Error:
            cells = line.rstrip("\n").split(header.delimiter)  # the tools quote nothing
        cells = _time_first(cells, header.time)
        if not any(map(tidy, cells)) or tidy(cells[0]) == header.cells[0] or COMMENT.match(line):
            continue
        while len(cells) > len(header.cells) and not tidy(cells[-1]):
            cells.pop()
        if line.endswith("\n") or len(cells) == len(header.cells):
            yield f"{path}:{number}", cells
        else:
            skipped["cut short"] += 1


class Stamps:
    """Reads a file's times as nanoseconds."""

    def __init__(self, unit: str) -> None:
        self._times = Times(Numbers(), unit)

    def read(self, cell: str, place: str) -> int:
        if _ROUNDED.fullmatch(text := tidy(cell)):
            raise InputError(
                f"{place}: the time {shown(text)} has been rounded, as a spreadsheet does. "
                "Use the file as the tool wrote it."
            )
        try:
            return self._times.nanoseconds(text)
        except CellError as error:
            raise InputError(f"{place}: the time {error}") from None
