"""CSV recordings: finds the header, matches the columns and splits the rows into runs."""

import csv
import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn, TextIO

from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.files import UNDECODABLE, encoding_of
from afd_ros.problem.model import Problem
from afd_ros.recordings.cells import CellError, Numbers, Times, check_unit, heading, tidy
from afd_ros.recordings.stream import Event, Measured, Run, Selection, Sent, find_absent, within
from afd_ros.robots.gyro import Gyro

LONGEST_LINE = 1 << 20
_PREAMBLE = 200  # lines searched for the header
_TIME_NAMES = ("time", "timestamp", "stamp", "t", "times", "timens", "timems", "datetime")
_RUN_NAMES = {kind + end for kind in ("session", "trial", "run", "episode") for end in ("", "id")}
_LONGEST_GAP = 10**14  # nanoseconds; beyond it the times are surely not seconds
_SMALL_TIMES = 10**15  # nanoseconds; larger times are reported relative to the run's start
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|//|%)")  # #REF! is a cell, and an error
Row = tuple[int, list[str]]


def read_table(path: Path, problem: Problem, selection: Selection) -> Iterator[Run]:
    with path.open("rb") as raw:
        encoding = encoding_of(raw.read(4096))
    with path.open(encoding=encoding, errors="replace", newline=None) as file:
        yield from _Table(path, file, problem, selection).runs()


class _Table:
    def __init__(self, path: Path, file: TextIO, problem: Problem, selection: Selection) -> None:
        self._path, self._problem, self._selection = path, problem, selection
        self._line, self._notes = 0, list[str]()
        self._lines = self._read_lines(file)
        self._delimiter, self._header, self._time = self._find_header()
        self._header_line = self._line
        imus = (s.outputs["yaw"] for s in problem.robot.sensors.values() if s.type == "imu")
        rates = {name: f"{name}_rate" for name in imus}
        for name in selection.columns.keys() - {
            "time",
            *problem.inputs,
            *problem.outputs,
            *rates.values(),
        }:
            advice = suggestion(name, ["time", *problem.inputs, *problem.outputs])
            raise InputError(f"--column: {shown(name)} is not in {problem.source}. {advice}")
        self._inputs = [self._column(name, "cmd") for name in problem.inputs]
        loose = {heading(cell)[0] for cell in self._header}
        rates = {
            name: rate
            for name, rate in rates.items()
            if rate in selection.columns
            or (heading(rate)[0] in loose and heading(name)[0] not in loose)
        }
        self._rates = [list(problem.outputs).index(name) for name in rates]
        self._outputs = [self._column(rates.get(name, name), "pose") for name in problem.outputs]
        used = [self._time, *self._inputs, *self._outputs]
        for column in used:
            if used.count(column) > 1:
                self._fail(
                    f"{shown(self._header[column])} would serve twice. Say which with --column."
                )
        self._numbers = Numbers()
        column = self._time
        try:
            name, unit = heading(self._header[column])
            self._times = Times(
                self._numbers, unit or {"timens": "ns", "timems": "ms"}.get(name, "")
            )
            for column in used[1:]:
                check_unit(heading(self._header[column])[1])
        except CellError as error:
            self._fail(f"column {shown(self._header[column])} {error}")
        if selection.run_columns is None:
            named = (i for i, cell in enumerate(self._header) if heading(cell)[0] in _RUN_NAMES)
            self._run_columns = [i for i in named if i not in used]
        else:
            self._run_columns = [self._column(name) for name in selection.run_columns]
        self._filters = [(self._column(name), values) for name, values in selection.where.items()]

    def runs(self) -> Iterator[Run]:
        found = False
        for key, rows in itertools.groupby(
            self._rows(), lambda r: [tidy(r[1][i]) for i in self._run_columns]
        ):
            label = ", ".join(
                f"{self._header[i]}={v}" for i, v in zip(self._run_columns, key, strict=True)
            )
            run = Run(f"{self._path} [{label}]" if label else str(self._path), self._problem)
            self._notes, found = run.notes, True
            run.events = self._windowed(self._events(rows))
            find_absent(run)
            yield run
        if not found:
            remedy = "Check --where." if self._filters else "Record for longer."
            raise InputError(
                f"{self._path}:{self._header_line}: no rows follow the header. {remedy}"
            )

    def _fail(self, message: str, line: int | None = None) -> NoReturn:
        raise InputError(f"{self._path}:{line or self._line}: {message}")

    def _read_lines(self, file: TextIO) -> Iterator[str]:
        while line := file.readline(LONGEST_LINE):
            self._line += 1
            if len(line) == LONGEST_LINE:
                self._fail(f"the line has over {LONGEST_LINE} characters. Is this a CSV file?")
            yield line.strip("\0\x1a\ufeff")

    def _find_header(self) -> tuple[str, list[str], int]:
        wanted = self._selection.columns.get("time")
        names = (heading(wanted)[0],) if wanted else _TIME_NAMES
        known = {heading(n)[0] for n in (*self._problem.inputs, *self._problem.outputs)}
        known |= {prefix + name for name in known for prefix in ("cmd", "pose")}
        known |= {heading(column)[0] for column in self._selection.columns.values()} - set(names)
        nearest: tuple[int, list[str]] | None = None
        for line in itertools.islice(self._lines, _PREAMBLE):
            for delimiter in ",;\t| ":
                try:
                    cells = next(self._split([line.lstrip("#% ").rstrip("\n")], delimiter), [])
                except csv.Error:
                    continue
                found = [heading(cell)[0] for cell in cells]
                time = next((found.index(name) for name in names if name in found), None)
                # A title or a comment may well mention the time and an output.
                prose = (
                    delimiter == " "
                    and len(known.intersection(found)) < len(self._problem.outputs) + 1
                )
                if time is not None and known.intersection(found) and not prose:
                    if line.startswith("#") and len(known.intersection(found)) <= len(
                        self._problem.outputs
                    ):
                        continue
                    return delimiter, [tidy(cell) for cell in cells], time
                if len(cells) > 1 and not prose and (time is not None or known.intersection(found)):
                    nearest = nearest or (self._line, cells)
        line_number, seen = nearest or (1, [])
        columns = ", ".join(["time", *self._problem.inputs, *self._problem.outputs])
        self._fail(
            f"no header with the columns {columns}{f' (found {shown(seen)})' if seen else ''}. "
            "Add one, or name other columns with --column NAME=COLUMN.",
            line_number,
        )

    @staticmethod
    def _split(lines: Iterator[str] | list[str], delimiter: str) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)

    def _column(self, name: str, prefix: str = "") -> int:
        wanted = self._selection.columns.get(name, name) if prefix else name
        loose = [heading(cell)[0] for cell in self._header]
        key = heading(wanted)[0]
        for names, sought in ((self._header, tidy(wanted)), (loose, key), (loose, prefix + key)):
            if names.count(sought) > 1:
                self._fail(f"there are several columns for {shown(wanted)}. Rename or remove one.")
            if sought in names:
                return names.index(sought)
        if any(UNDECODABLE in cell for cell in self._header) and not wanted.isascii():
            self._fail("the header has characters from a legacy code page. Save the file as UTF-8.")
        remedy = f" Name it with --column {name}=COLUMN." if prefix else ""
        self._fail(f"no column for {shown(wanted)}. {suggestion(wanted, self._header)}{remedy}")

    def _rows(self) -> Iterator[Row]:
        lines = (line for line in self._lines if not _COMMENT.match(line))
        size = max(i for i, cell in enumerate(self._header) if cell) + 1
        short: int | None = None
        try:
            for cells in self._split(lines, self._delimiter):
                if not any(map(tidy, cells)) or list(map(tidy, cells)) == self._header:
                    continue
                if short is not None:
                    self._fail(
                        f"has fewer cells than the header's {size}. Add the delimiters.", short
                    )
                if any(map(tidy, cells[len(self._header) :])):
                    self._fail(
                        f"has {len(cells)} cells, and the header {size}. "
                        "With commas between cells, "
                        "write decimals with a point."
                    )
                if len(cells) < size:
                    short = self._line
                elif all(tidy(cells[i]) in values for i, values in self._filters):
                    yield self._line, cells
        except csv.Error as error:
            self._fail(f"is not valid CSV ({error}). Check its quotes.")
        if short is not None:
            self._notes.append(f"skipped line {short}, the last, which is cut short")

    def _events(self, rows: Iterator[Row]) -> Iterator[Event]:
        origin = previous = None
        gyros = {k: Gyro() for k in self._rates}
        held, unseen = [math.nan] * len(self._inputs), dict(enumerate(self._problem.outputs))
        for line, cells in rows:
            column = self._time
            try:
                stamp, values = self._times.nanoseconds(cells[column]), []
                for column in (*self._inputs, *self._outputs):
                    values.append(self._numbers.value(cells[column]))
            except CellError as error:
                self._fail(f"column {shown(self._header[column])}: {error}", line)
            if origin is None or previous is None:
                origin, previous = stamp if abs(stamp) > _SMALL_TIMES else 0, stamp
            if stamp < previous:
                self._fail(
                    "the time goes back. Sort the rows, or name a run column with --runs.", line
                )
            if stamp - previous > _LONGEST_GAP:
                self._fail(
                    f"is {(stamp - previous) / 1e9:g} s after the row before. If times are not in "
                    "seconds, put the unit in the heading, such as `time (ns)`.",
                    line,
                )
            previous, time = stamp, (stamp - origin) / 1e9
            inputs, outputs = values[: len(held)], values[len(held) :]
            for k, gyro in gyros.items():
                if not math.isnan(outputs[k]):
                    outputs[k] = gyro.heading(time, outputs[k]).yaw
            if not all(map(math.isnan, inputs)):
                held = [
                    old if math.isnan(new) else new for old, new in zip(held, inputs, strict=True)
                ]
                if not any(map(math.isnan, held)):
                    yield Sent(time, held)
            if not all(map(math.isnan, outputs)):
                unseen = {k: name for k, name in unseen.items() if math.isnan(outputs[k])}
                yield Measured(time, outputs)
        self._notes += [f"{name} was never measured" for name in unseen.values()]

    def _windowed(self, events: Iterator[Event]) -> Iterator[Event]:
        for first in events:
            window = first.time + self._selection.begin, first.time + self._selection.end
            yield from within(itertools.chain([first], events), *window)
            return
