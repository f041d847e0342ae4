"""Finds the header and the units of one file of a table, and splits its rows into cells."""

import csv
import itertools
import math
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, NoReturn

from afd_ros.problem.errors import InputError, shown
from afd_ros.recordings.tables.cells import heading, tidy
from afd_ros.recordings.tables.lines import Line, lines_of
from afd_ros.recordings.tables.units import bare, is_unit

TIME_NAMES = ("time", "timestamp", "stamp", "t", "times", "timens", "timems", "datetime")
_PREAMBLE = 200  # lines searched for the header
_MOST_LISTED = 40
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|//|%)")  # #REF! is a cell, and an error
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^()\[\]]*[)\]])?)')  # with the unit after it
_TUM = ["timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]
Row = tuple[int, list[str]]


class NoHeader(InputError):
    """The file may be no table at all."""


class Sought(NamedTuple):
    """Holds the headings to look for, as `heading` gives them.

    A line that could be prose must have more than `most_in_prose` of `known`, or else be as wide as
    the numbers below it.
    """

    times: Collection[str]
    known: set[str]
    most_in_prose: int
    wording: str


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _readings(line: str) -> Iterator[tuple[str, list[str]]]:
    """Yields the ways to read a line as a header, each with the delimiter of its rows."""
    line = line.lstrip("#% ").rstrip("\n")
    for delimiter in ",;\t|":
        try:
            yield delimiter, next(split([line], delimiter), [])
        except csv.Error:
            continue
    yield " ", [quoted or plain for quoted, plain in _WORD.findall(line[:20_000])]
    yield " ", re.split(r"\s{2,}|\t", line.strip())  # names that have spaces in them


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[0-9.,]+([eE][-+]?[0-9]+)?", tidy(cell)))


def _above_numbers(head: list[Line]) -> tuple[int, list[str]] | None:
    """Finds the first line of words that splits into as many cells as a row of numbers below."""
    for index, (number, line) in enumerate(head):
        for delimiter, cells in _readings(line):
            if len(cells) < 2 or any(map(_is_number, cells)):
                continue
            for _, below in head[index + 1 : index + 3]:
                row = below.split(None if delimiter == " " else delimiter)
                if len(row) == len(cells) and any(map(_is_number, row)):
                    return number, cells
    return None


def listed(headings: list[str]) -> str:
    """Quotes headings for a message, each as --column takes it."""
    more = ", ..." * (len(headings) > _MOST_LISTED)
    return ", ".join(shown(tidy(cell)) for cell in headings[:_MOST_LISTED]) + more


class Sheet:
    """Reads one file of a table.

    `keys` and `units` have an entry for each of `header`. `unit_row` is its line, or 0.
    """

    def __init__(self, path: Path, sought: Sought) -> None:
        self.path, self.notes, lines = path, list[str](), lines_of(path)
        head = list(itertools.islice(lines, _PREAMBLE))
        self.line, self._delimiter, self.header, self.time = self._find_header(head, sought)
        self.keys = [heading(cell)[0] for cell in self.header]
        self.units, self.unit_row = [heading(cell)[1] for cell in self.header], 0
        self._lines = itertools.chain(self._after_units(head[self.line :]), lines)

    def fail(self, message: str, line: int | None = None) -> NoReturn:
        raise InputError(f"{self.path}:{line or self.line or 1}: {message}")

    def _find_header(self, head: list[Line], sought: Sought) -> tuple[int, str, list[str], int]:
        nearest: tuple[int, list[str]] | None = None
        numbers = next((n for n, line in head if _is_number("".join(line.split()[:1]))), 0)
        first = head[numbers - 1][1].split() if numbers else []
        for number, line in head:
            for delimiter, cells in _readings(line):
                found = [heading(cell)[0] for cell in cells]
                time = next((found.index(name) for name in sought.times if name in found), None)
                known = len(sought.known.intersection(found))
                # A title or a comment may well mention the time and an output.
                prose = (delimiter == " " or line.startswith("#")) and known <= sought.most_in_prose
                if prose and delimiter == " ":
                    prose = not (0 < numbers - number <= 2 and len(cells) == len(first))
                elif prose:
                    below = "".join(text for _, text in head[number : number + 1])
                    prose = below.startswith("#") or below.count(delimiter) != len(cells) - 1
                if time is not None and known and not prose:
                    return number, delimiter, [tidy(cell) for cell in cells], time
                if len(cells) > 1 and not prose and (time is not None or known):
                    nearest = nearest or (number, cells)
        if not nearest and _is_tum(first) and sought.known & {*_TUM}:
            self.notes.append(f"{self.path.name} has no header; read it as {' '.join(_TUM)}")
            return numbers - 1, " ", _TUM, 0
        number, seen = _above_numbers(head) or nearest or (1, [])
        raise (InputError if nearest or first else NoHeader)(
            f"{self.path}:{number}: no header with {sought.wording}. "
            + f"Its headings are {listed(seen)}. " * bool(seen)
            + "Add one, or name other columns with --column NAME=COLUMN, as in "
            "--column 'time=elapsed time'."
        )

    def _after_units(self, lines: list[Line]) -> list[Line]:
        """Takes in any row of units, and returns the lines after it.

        A row of units has no number in it, and so is no measurement.
        """
        for index, (number, line) in enumerate(lines):
            if not line.strip(" \t\n,;|"):
                continue
            try:
                cells = [
                    bare(cell) for cell in next(split([line.lstrip("#% ")], self._delimiter), [])
                ]
            except csv.Error:
                break
            if sum(map(is_unit, cells)) < 1 or any(map(_is_number, cells)) or len(cells) < 2:
                if COMMENT.match(line):
                    continue
                break
            if len(cells) < self._width or any(cells[len(self.header) :]):
                if COMMENT.match(line) and 2 * sum(map(is_unit, cells)) <= len(cells):
                    continue
                self.fail(
                    "is a row of units, but not one for each column. Write - for none.", number
                )
            for column, unit in enumerate(cells[: len(self.header)]):
                if is_unit(self.units[column]) and unit not in ("", "-", self.units[column]):
                    self.fail(
                        f"{shown(self.header[column])} has another unit here. Keep one.", number
                    )
                self.units[column] = unit.strip("-") or self.units[column]
            self.unit_row = number
            return lines[index + 1 :]
        return lines

    @property
    def _width(self) -> int:
        return max(i for i, cell in enumerate(self.header) if cell) + 1

    def rows(self) -> Iterator[Row]:
        size, number = self._width, self.line
        short: int | None = None

        def texts() -> Iterator[str]:
            nonlocal number
            for number, line in self._lines:  # noqa: B007
                if not COMMENT.match(line):
                    yield line

        try:
            for cells in split(texts(), self._delimiter):
                if not any(map(tidy, cells)) or list(map(tidy, cells)) == self.header:
                    continue
                if self.unit_row and [bare(cell).strip("-") for cell in cells] == self.units:
                    continue
                if short is not None:
                    self.fail(
                        f"has fewer cells than the header's {size}. Add the delimiters.", short
                    )
                if any(map(tidy, cells[len(self.header) :])):
                    self.fail(
                        f"has {len(cells)} cells, and the header {size}. "
                        "With commas between cells, write decimals with a point.",
                        number,
                    )
                if len(cells) < size:
                    short = number
                else:
                    yield number, cells
        except csv.Error as error:
            self.fail(f"is not valid CSV ({error}). Check its quotes.", number)
        if short is not None:
            self.notes.append(f"skipped line {short}, the last, which is cut short")


def _is_tum(cells: list[str]) -> bool:
    """Says whether a row is in the TUM trajectory format, which SLAM tools write with no header."""
    try:
        return len(cells) == len(_TUM) and abs(math.hypot(*map(float, cells[4:])) - 1) < 0.01
    except ValueError:
        return False
