"""Reads a table as runs: one file, or a folder of files that each have some of the columns."""

import heapq
import itertools
import math
import os
from collections.abc import Iterator
from pathlib import Path

from afd_ros.hardware.sensor_readers import is_wheel_odometry
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.recordings.stream import Event, Measured, Run, Selection, Sent, within
from afd_ros.recordings.tables.cells import CellError, Numbers, Times, heading, tidy
from afd_ros.recordings.tables.columns import Names, Source, column_of, stems_of
from afd_ros.recordings.tables.integration import Integrator, Sample, integrated
from afd_ros.recordings.tables.sheet import NoHeader, Row, Sheet
from afd_ros.recordings.tables.speeds import AXES

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tum")
_RUN_NAMES = {kind + end for kind in ("session", "trial", "run", "episode") for end in ("", "id")}
_LONGEST_GAP = 10**14  # nanoseconds; beyond it the times are surely not seconds
_SMALL_TIMES = 10**15  # nanoseconds; larger times are reported relative to the run's start
_HEARD_WITHIN = 100_000  # events, by which a sensor that is in a run must have been heard


def text_files(folder: Path) -> list[Path]:
    found = (path for path in folder.iterdir() if path.suffix.lower() in _SUFFIXES)
    return sorted(path for path in found if os.path.isfile(path) and not path.name.startswith("."))


def read_table(path: Path, problem: Problem, selection: Selection) -> Iterator[Run]:
    names = Names(problem, selection)
    parts, notes = _parts(path, problem, names, selection)
    _check_columns(problem, names, parts)
    for part in parts:
        for sensor, sources in part.columns.speeds.items():
            used = ", ".join(part.sheet.header[each.columns[0]] for each in sources.values())
            what = "pose" if problem.robot.sensors[sensor].places else "heading"
            notes.append(f"integrated the speeds in {used} into the {what} of {sensor}")
    found = False
    for label, samples in parts[0].runs() if len(parts) == 1 else [("", _merged(path, parts))]:
        found = True
        for run in _windows(path, label, samples, problem, parts, selection):
            run.notes[:0] = notes
            _find_absent(run)
            yield run
    if not found:
        parts[0].fail_as_empty()


def whole_tables(folder: Path, problem: Problem, selection: Selection) -> list[Path]:
    """Lists the folder's tables if each has both commands and measurements, and else none. One
    that is malformed is listed with the others, to fail by itself."""
    names, kinds = Names(problem, selection), (problem.inputs.keys(), problem.outputs.keys())
    tables, wholes, refusals = [], [], []
    for file in text_files(folder):
        try:
            part = _Part(file, names, selection, _owner(file, problem))
            wholes.append(all(part.supplies & kind for kind in kinds))
        except NoHeader as error:
            refusals.append(error)
            continue
        except (InputError, OSError):
            pass
        tables.append(file)
    if refusals and not tables:
        raise refusals[0]
    return tables if wholes and all(wholes) else []


def sensors_in(path: Path, problem: Problem, selection: Selection) -> dict[str, bool]:
    """Returns the sensors that have columns or that --column asks for.

    Each comes with whether it has only speeds.
    """
    names = Names(problem, selection)
    parts, _ = _parts(path, problem, names, selection)
    supplied = {name for part in parts for name in part.supplies}
    return {
        name: any(name in part.columns.speeds for part in parts)
        for name in problem.robot.sensors
        if supplied >= {*(outputs := names.outputs_of(name))} or any(map(names.is_given, outputs))
    }


class _Part:
    """Represents one file. `owner` is the sensor that it is named after, if any."""

    def __init__(self, path: Path, names: Names, selection: Selection, owner: str | None) -> None:
        self.sheet = sheet = Sheet(path, names.sought(owner))
        self.columns, self._names = names.columns(sheet, owner), names.all
        integrable = (o for s in self.columns.speeds for o in names.outputs_of(s))
        self.supplies = {*self.columns.values, *integrable}
        self._numbers, key = Numbers(), sheet.keys[sheet.time]
        try:
            unit = sheet.units[sheet.time] or {"timens": "ns", "timems": "ms"}.get(key, "")
            self._times = Times(self._numbers, unit)
        except CellError as error:
            sheet.fail(f"column {shown(sheet.header[sheet.time])} {error}", sheet.unit_row)
        if selection.run_columns is None:
            named = (i for i, key in enumerate(sheet.keys) if key in _RUN_NAMES)
            self._run_columns = [i for i in named if i not in {sheet.time, *self.columns.used}]
        else:
            self._run_columns = [self._column(name) for name in selection.run_columns]
        self._filters = [(self._column(name), values) for name, values in selection.where.items()]

    def _column(self, name: str) -> int:
        if (column := column_of(self.sheet, name)) is None:
            self.sheet.fail(f"no column for {shown(name)}. {suggestion(name, self.sheet.header)}")
        return column

    def fail_as_empty(self) -> None:
        remedy = "Check --where." if self._filters else "Record for longer."
        self.sheet.fail(f"no rows follow the header. {remedy}")

    def runs(self) -> Iterator[tuple[str, Iterator[Sample]]]:
        header, columns = self.sheet.header, self._run_columns
        kept = (
            row
            for row in self.sheet.rows()
            if all(tidy(row[1][i]) in values for i, values in self._filters)
        )
        for key, rows in itertools.groupby(kept, lambda row: [tidy(row[1][i]) for i in columns]):
            label = ", ".join(f"{header[i]}={v}" for i, v in zip(columns, key, strict=True))
            yield label, self._samples(rows)

    def _samples(self, rows: Iterator[Row]) -> Iterator[Sample]:
        sheet, previous = self.sheet, None
        slots = [(self._names.index(name), source) for name, source in self.columns.values.items()]
        for line, cells in rows:
            values, speeds = [math.nan] * len(self._names), dict[str, list[float]]()
            try:
                stamp = self._times.nanoseconds(cells[sheet.time])
            except CellError as error:
                sheet.fail(f"column {shown(sheet.header[sheet.time])}: {error}", line)
            for slot, source in slots:
                values[slot] = self._value(source, line, cells)
            for sensor, own in self.columns.speeds.items():
                read = [self._value(own[a], line, cells) if a in own else 0.0 for a in AXES]
                speeds |= {} if math.isnan(sum(read)) else {sensor: read}
            previous = stamp if previous is None else previous
            if stamp < previous:
                sheet.fail(
                    "the time goes back. Sort the rows, or name a run column with --runs.", line
                )
            if stamp - previous > _LONGEST_GAP:
                sheet.fail(
                    f"is {(stamp - previous) / 1e9:g} s after the row before. If times are not in "
                    "seconds, put the unit in the heading, such as `time (ns)`.",
                    line,
                )
            previous = stamp
            yield Sample(stamp, values, speeds)

    def _value(self, source: Source, line: int, cells: list[str]) -> float:
        numbers = []
        try:
            for column in source.columns:
                numbers.append(self._numbers.value(cells[column]))
            return source.value(numbers)
        except CellError as error:
            self.sheet.fail(f"column {shown(self.sheet.header[column])}: {error}", line)


def _parts(
    path: Path, problem: Problem, names: Names, selection: Selection
) -> tuple[list[_Part], list[str]]:
    if not path.is_dir():
        return [_Part(path, names, selection, None)], []
    parts, notes, refusals = [], [], []
    for file in text_files(path):
        try:
            parts.append(_Part(file, names, selection, _owner(file, problem)))
        except NoHeader as error:
            notes.append(f"skipped {file.name}, which has none of the columns")
            refusals.append(error)
    if not parts:
        raise refusals[0]
    return parts, notes


def _owner(file: Path, problem: Problem) -> str | None:
    """Returns the sensor that a file is named after.

    Both odom.txt and mocap.txt may call their columns x, y and yaw.
    """
    stem = heading(file.stem)[0]
    named = [name for name, s in problem.robot.pose_sensors.items() if stem in stems_of(name, s)]
    return named[0] if len(named) == 1 else None


def _check_columns(problem: Problem, names: Names, parts: list[_Part]) -> None:
    """Refuses columns that are missing, or in two files.

    A sensor other than the odometry may be left out, whole, if another is there.
    """
    files = {name: [p.sheet.path for p in parts if name in p.supplies] for name in names.all}
    optional = {
        output
        for name, sensor in problem.robot.sensors.items()
        if not is_wheel_odometry(name, sensor)
        and not any(files[o] for o in sensor.outputs.values())
        for output in sensor.outputs.values()
    }
    for name, found in files.items():
        if len(found) > 1:
            raise InputError(
                f"{found[0].parent}: {found[0].name} and {found[1].name} both have a column for "
                f"{shown(name)}. Name each pose's file after its sensor, or move one away."
            )
        needed = name not in optional or names.is_given(name) or optional == {*problem.outputs}
        if needed and not found:
            names.missing([part.sheet for part in parts], name)


def _merged(folder: Path, parts: list[_Part]) -> Iterator[Sample]:
    spans: dict[str, list[int]] = {}

    def samples(part: _Part) -> Iterator[Sample]:
        for number, (_, run) in enumerate(part.runs()):
            if number:
                part.sheet.fail("has several runs, and other files too. Pick one with --where.")
            for sample in run:
                spans.setdefault(part.sheet.path.name, [sample.stamp] * 2)[1] = sample.stamp
                yield sample
        if part.sheet.path.name not in spans:
            part.fail_as_empty()

    # Read whole, so that files on different clocks are refused before anything is judged.
    merged = list(heapq.merge(*map(samples, parts), key=lambda sample: sample.stamp))
    late, early = (
        max(spans, key=lambda name: spans[name][0]),
        min(spans, key=lambda name: spans[name][1]),
    )
    apart = spans[late][0] - spans[early][1]
    if apart > (_LONGEST_GAP if len({*spans[early]}) == 1 else 0):
        raise InputError(
            f"{folder}: {late} begins {apart / 1e9:g} s after {early} ends. "
            "Give both their times on one clock, and in one unit."
        )
    return iter(merged)


def _windows(
    path: Path,
    label: str,
    samples: Iterator[Sample],
    problem: Problem,
    parts: list[_Part],
    selection: Selection,
) -> Iterator[Run]:
    """Gives one run, and a further one after each gap in the speeds that are integrated."""
    robot, names, first = problem.robot, [*problem.inputs, *problem.outputs], next(samples)
    origin = first.stamp if abs(first.stamp) > _SMALL_TIMES else 0
    begin, end = ((first.stamp - origin) / 1e9 + t for t in (selection.begin, selection.end))
    posed = any(robot.pose_outputs & part.columns.values.keys() for part in parts)
    integrators = [
        Integrator(
            sensor,
            {axis: names.index(output) for axis, output in robot.sensors[sensor].outputs.items()},
            robot.start if posed and robot.start else Pose(),
        )
        for part in parts
        for sensor in part.columns.speeds
    ]
    anchored = bool(integrators and robot.start and not posed)
    gaps: list[str] = []
    # A start that the file gives holds only for the first row.
    sequel = (
        "what follows is left out"
        if robot.start
        else "what follows, if long enough, is another run"
    )
    rows = integrated(itertools.chain([first], samples), integrators, gaps, sequel)
    run = None
    for number, window in itertools.groupby(rows, lambda sample: sample.window):
        if number and robot.start:
            break
        events = within(_events(problem, window, origin, parts, gaps), begin, end)
        head = list(itertools.islice(events, _HEARD_WITHIN if integrators else 0))
        if integrators and len(head) < _HEARD_WITHIN and not _worth_judging(head):
            continue
        about = ", ".join(filter(None, [label, f"from {head[0].time:.2f} s" if number else ""]))
        run = Run(f"{path} [{about}]" if about else str(path), problem, anchored=anchored)
        run.events = _noting(run, itertools.chain(head, events), gaps)
        yield run
        if not integrators:  # so that no row beyond --until is read
            return
    if run is None:
        yield Run(f"{path} [{label}]" if label else str(path), problem, notes=gaps)


def _worth_judging(events: list[Event]) -> bool:
    commanded = itertools.dropwhile(lambda event: not isinstance(event, Sent), events)
    return len({event.time for event in commanded if isinstance(event, Measured)}) >= 2


def _noting(run: Run, events: Iterator[Event], notes: list[str]) -> Iterator[Event]:
    yield from events
    run.notes += notes
    notes.clear()


def _events(
    problem: Problem, samples: Iterator[Sample], origin: int, parts: list[_Part], notes: list[str]
) -> Iterator[Event]:
    held, unseen = [math.nan] * len(problem.inputs), dict(enumerate(problem.outputs))
    for stamp, values, *_ in samples:
        time, inputs, outputs = (stamp - origin) / 1e9, values[: len(held)], values[len(held) :]
        if not all(map(math.isnan, inputs)):
            held = [old if math.isnan(new) else new for old, new in zip(held, inputs, strict=True)]
            if not any(map(math.isnan, held)):
                yield Sent(time, held)
        if not all(map(math.isnan, outputs)):
            unseen = {k: name for k, name in unseen.items() if math.isnan(outputs[k])}
            yield Measured(time, outputs)
    has_column = {name for part in parts for name in part.supplies}
    notes += [f"{name} was never measured" for name in unseen.values() if name in has_column]
    for part in parts:
        notes += part.sheet.notes
        part.sheet.notes.clear()


def _find_absent(run: Run) -> None:
    """Looks ahead until each sensor has been heard. A measured start would wait for ever for one
    that is not in the run."""
    sensors, names = run.problem.robot.sensors, list(run.problem.outputs)
    unheard = {name: [names.index(o) for o in s.outputs.values()] for name, s in sensors.items()}
    if len(unheard) < 2:
        return
    run.events, lookahead = itertools.tee(run.events)
    for event in itertools.islice(lookahead, _HEARD_WITHIN):
        if isinstance(event, Measured):
            unheard = {
                name: slots
                for name, slots in unheard.items()
                if all(math.isnan(event.outputs[slot]) for slot in slots)
            }
        if not unheard:
            return
    run.absent = tuple(unheard)
