"""Which of a sheet's columns give a problem's inputs and outputs, and in what form."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.files import UNDECODABLE
from afd_ros.problem.model import Problem
from afd_ros.recordings.stream import Selection
from afd_ros.recordings.tables import units
from afd_ros.recordings.tables.cells import CellError, heading, tidy
from afd_ros.recordings.tables.sheet import TIME_NAMES, Sheet, Sought
from afd_ros.recordings.tables.units import ANGLE, LENGTH, Measure
from afd_ros.robots.poses import yaw_of

_POSITIONS = ("t", "p", "pos", "position")  # before x and y
_QUATERNIONS = ("q", "quat", "quaternion", "orientation", "rotation")  # before x, y, z and w


@dataclass(frozen=True)
class Source:
    """One column, or the z and w or the x, y, z and w of a quaternion. A `rate` is a gyro's."""

    columns: tuple[int, ...]
    factor: float = 1.0
    rate: bool = False

    def value(self, numbers: list[float]) -> float:
        if len(numbers) == 1:
            return self.factor * numbers[0]
        if not 0 < (size := math.hypot(*numbers)) < math.inf:
            return math.nan  # not measured, or all zero as from an occluded marker
        if abs(size - 1) > 0.05:
            raise CellError(f"its quaternion is {size:.3g} long, not 1. Check the columns.")
        return yaw_of(*[0.0, 0.0, *numbers][-4:])


class Names:
    """The headings under which a table may have each input and output."""

    def __init__(self, problem: Problem, selection: Selection) -> None:
        self._problem, self._given, robot = problem, selection.columns, problem.robot
        self._parts = {
            output: (name, part)
            for name, sensor in robot.pose_sensors.items()
            for part, output in sensor.outputs.items()
        }
        imus = (s.outputs["yaw"] for s in robot.sensors.values() if s.type == "imu")
        self._rates = {name: f"{name}_rate" for name in imus}
        self.all = [*problem.inputs, *problem.outputs]
        allowed = ["time", *self.all, *self._rates.values()]
        for name in self._given.keys() - set(allowed):
            advice = suggestion(name, allowed)
            raise InputError(f"--column: {shown(name)} is not in {problem.source}. {advice}")
        self._measures = {name: ANGLE for name, output in problem.outputs.items() if output.wrap}
        self._measures |= {o: LENGTH for o, (_, part) in self._parts.items() if part != "yaw"}
        for axis, use in robot.twist.items():
            self._measures[use.input] = Measure("rad" if axis == "turn" else "m", 1 + use.ramp)

    def sought(self, owner: str | None) -> Sought:
        time = self._given.get("time")
        times = (heading(time)[0],) if time else TIME_NAMES
        known = {key for name in self.all for key, _ in self._keys(name, owner)}
        known |= {keys[-1] for name in self.all for keys in self._quaternions(name, owner)}
        known |= {heading(rate)[0] for rate in self._rates.values()}
        known |= {
            heading(c)[0] for given in self._given.values() for c in (given, *given.split(","))
        }
        wording = f"the columns {', '.join(['time', *self.all])}"
        return Sought(times, known - set(times), len(self._problem.outputs), wording)

    def _stems(self, name: str, owner: str | None) -> list[str]:
        """What may stand before a pose's x or quaternion: odom for odom_x."""
        sensor, part = self._parts[name]
        key = heading(name)[0]
        placing = [n for n, s in self._problem.robot.sensors.items() if s.places]
        stems = [key.removesuffix(part)] if key.endswith(part) else []
        stems += [""] if owner == sensor or placing == [sensor] else []
        return [*stems, *(f"{stem}pose" for stem in stems), heading(sensor)[0]]

    def _keys(self, name: str, owner: str | None) -> Iterator[tuple[str, str]]:
        """In order of preference, each with the unit that it implies."""
        key = heading(name)[0]
        keys = [key, ("cmd" if name in self._problem.inputs else "pose") + key]
        if name in self._parts:
            part = self._parts[name][1]
            words = ("", *_POSITIONS) if part != "yaw" else ("",)
            keys += [stem + word + part for stem in self._stems(name, owner) for word in words]
        yield from ((each, "") for each in keys)
        if name in self._measures:
            yield from ((k + end, unit) for k in keys for end, unit in units.ENDINGS.items())

    def _quaternions(self, name: str, owner: str | None) -> Iterator[list[str]]:
        if self._parts.get(name, ("", ""))[1] == "yaw":
            for stem in self._stems(name, owner):
                yield from ([stem + word + axis for axis in "xyzw"] for word in _QUATERNIONS)

    def sources(self, sheet: Sheet, owner: str | None) -> dict[str, Source]:
        """Those that the sheet has. With an `owner`, its poses are that sensor's alone."""
        names = [n for n in self.all if not owner or self._parts.get(n, (owner,))[0] == owner]
        # A column that bears one name exactly is not a loose match for another.
        taken = {heading(self._given.get(name, name))[0] for name in names}
        found = {
            name: source for name in names if (source := self._source(sheet, name, owner, taken))
        }
        used = [sheet.time, *(column for source in found.values() for column in source.columns)]
        for column in used:
            if used.count(column) > 1:
                sheet.fail(
                    f"{shown(sheet.header[column])} would serve twice. Say which with --column."
                )
        return found

    def _source(self, sheet: Sheet, name: str, owner: str | None, taken: set[str]) -> Source | None:
        rate, measure = self._rates.get(name), self._measures.get(name)
        if rate in self._given:
            return _scaled(
                sheet, column_of(sheet, self._given[str(rate)]), Measure("rad", 1), rate=True
            )
        given = self._given.get(name)
        if (column := column_of(sheet, given or name)) is not None:
            return _scaled(sheet, column, measure)
        if given:
            if measure == ANGLE and given.count(",") == 3:
                return _quaternion(sheet, given.split(","))
            prefix = "cmd" if name in self._problem.inputs else "pose"
            return _scaled(sheet, column_of(sheet, prefix + given), measure)
        for key, unit in self._keys(name, owner):
            if key not in taken and (column := column_of(sheet, key)) is not None:
                return _scaled(sheet, column, measure, unit)
        if rate and (column := column_of(sheet, rate)) is not None:
            return _scaled(sheet, column, Measure("rad", 1), rate=True)
        return next(
            filter(None, (_quaternion(sheet, q) for q in self._quaternions(name, owner))), None
        )

    def is_given(self, name: str) -> bool:
        return name in self._given or self._rates.get(name) in self._given

    def missing(self, sheets: list[Sheet], name: str) -> NoReturn:
        wanted = self._given.get(self._rates.get(name, name), self._given.get(name, name))
        header = [cell for sheet in sheets for cell in sheet.header]
        if any(UNDECODABLE in cell for cell in header) and not wanted.isascii():
            why = "the header has characters from a legacy code page. Save the file as UTF-8."
        else:
            advice = f"{suggestion(wanted, header)} Name it with --column {name}=COLUMN."
            why = f"no column for {shown(wanted)}. {advice}"
        if len(sheets) == 1:
            sheets[0].fail(why)
        raise InputError(f"{sheets[0].path.parent}: {why}")


def column_of(sheet: Sheet, wanted: str) -> int | None:
    for names, sought in ((sheet.header, tidy(wanted)), (sheet.keys, heading(wanted)[0])):
        if names.count(sought) > 1:
            sheet.fail(f"there are several columns for {shown(wanted)}. Rename or remove one.")
        if sought in names:
            return names.index(sought)
    return None


def _scaled(
    sheet: Sheet, column: int | None, measure: Measure | None, implied: str = "", rate: bool = False
) -> Source | None:
    if column is None:
        return None
    if not implied and measure:  # a column that was named with --column may end in its unit too
        words = tidy(sheet.header[column]).casefold().replace(" ", "_").split("_")
        endings = ("".join(words[-count:]) for count in (2, 1) if len(words) > count)
        implied = next((units.ENDINGS[end] for end in endings if end in units.ENDINGS), "")
        implied = implied if units.measures(implied, measure) else ""
    try:
        factor = units.factor(sheet.units[column] or implied, measure, bool(sheet.unit_row))
    except CellError as error:
        sheet.fail(f"column {shown(sheet.header[column])} {error}", sheet.unit_row)
    return Source((column,), factor, rate)


def _quaternion(sheet: Sheet, names: list[str]) -> Source | None:
    """A robot on a floor needs only its z and w."""
    columns = [column_of(sheet, name) for name in names]
    found = tuple(column for column in columns if column is not None)
    return Source(found) if list(found) in (columns, columns[2:]) else None
