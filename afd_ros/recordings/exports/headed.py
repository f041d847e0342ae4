"""What exports share: the topic in a file's name, the header, and the cells and times below it."""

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
from afd_ros.recordings.tables.sheet import split

_PREAMBLE = 20  # lines, for warnings that the tool printed first
_ROUNDED = re.compile(r"[0-9][.,][0-9]{0,11}[eE]\+?[0-9]{2}")


class Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]


def topic_name(path: Path) -> str:
    """From odom.csv, _slash_odom.csv, my_bag-_odom.csv or my_bag__odom.csv."""
    name = re.split("-|__", path.stem)[-1].replace("_slash_", "/")
    return "/" + (re.sub(r"[^A-Za-z0-9_/]", "_", name).strip("_/") or "topic")


def find_header(path: Path, fits: Callable[[list[str]], bool]) -> Header | None:
    """A spreadsheet may have saved the file again, with another delimiter."""
    for number, line in itertools.islice(lines_of(path), _PREAMBLE):
        for delimiter in ",;\t|":
            try:
                cells = [tidy(cell) for cell in next(split([line], delimiter), [])]
            except csv.Error:
                continue
            while cells and not cells[-1]:
                cells.pop()
            if fits(cells):
                return Header(number, delimiter, cells)
    return None


def rows_below(
    path: Path, header: Header, skipped: Counter[str]
) -> Iterator[tuple[str, list[str]]]:
    """Each with its file and line."""
    for number, line in itertools.islice(lines_of(path), header.line, None):
        try:
            cells = next(split([line], header.delimiter), [])
        except csv.Error:
            cells = line.rstrip("\n").split(header.delimiter)  # the tools quote nothing
        if not any(map(tidy, cells)) or line.startswith("#") or tidy(cells[0]) == header.cells[0]:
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
