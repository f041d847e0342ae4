"""Finds which of a sheet's columns give a problem's inputs and outputs, and in what form."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

from afd_ros.hardware.poses import yaw_of
from afd_ros.hardware.sensor_readers import is_wheel_odometry
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.files import UNDECODABLE
from afd_ros.problem.model import Problem
from afd_ros.problem.wiring import Sensor
from afd_ros.recordings.stream import Selection
from afd_ros.recordings.tables import speeds, units
from afd_ros.recordings.tables.cells import CellError, heading, tidy
from afd_ros.recordings.tables.sheet import TIME_NAMES, Sheet, Sought, listed
from afd_ros.recordings.tables.units import ANGLE, LENGTH, Measure

_POSITIONS = ("t", "p", "pos", "position")  # before x and y
_QUATERNIONS = ("q", "quat", "quaternion", "orientation", "rotation")  # before x, y, z and w


@dataclass(frozen=True)
class Source:
    """Describes one column, or the z and w or the x, y, z and w of a quaternion."""

    columns: tuple[int, ...]
    factor: float = 1.0

    def value(self, numbers: list[float]) -> float:
        if len(numbers) == 1:
            return self.factor * numbers[0]
        if not 0 < (size := math.hypot(*numbers)) < math.inf:
            return math.nan  # not measured, or all zero as from an occluded marker
        if abs(size - 1) > 0.05:
            raise CellError(f"its quaternion is {size:.3g} long, not 1. Check the columns.")
        return yaw_of(*[0.0, 0.0, *numbers][-4:])


class Columns(NamedTuple):
    """Holds one sheet's sources.

    `speeds` has, by sensor and axis, those that stand in for a pose.
    """

    values: dict[str, Source]
    speeds: dict[str, dict[str, Source]]

    @property
    def used(self) -> list[int]:
        groups = self.values, *self.speeds.values()
        return [column for group in groups for each in group.values() for column in each.columns]


def stems_of(name: str, sensor: Sensor) -> list[str]:
    """Lists what a sensor may be called, in a heading or in a file's name."""
    own = [heading(each)[0] for each in (name, sensor.topic.rpartition("/")[2])]
    return list(dict.fromkeys([*own, *speeds.OF_GYRO * (sensor.type == "imu")]))


class Names:
    """Lists the headings under which a table may have each input and output."""

    def __init__(self, problem: Problem, selection: Selection) -> None:
        self._problem, robot = problem, problem.robot
        self._parts = {
            output: (name, part)
            for name, sensor in robot.pose_sensors.items()
            for part, output in sensor.outputs.items()
        }
        self.all = [*problem.inputs, *problem.outputs]
        self._commands = {
            use.input: speeds.keys(speeds.COMMANDED, speeds.AXES[axis])
            for axis, use in robot.twist.items()
            if not use.ramp
        }
        if robot.wheelbase:  # only a command has a steering angle, and a rate of turn is none
            speed, steering = problem.inputs
            stems = (*speeds.COMMANDED, "drive")
            self._commands[speed] += [*speeds.keys(stems[-1:], ["speed"]), "speed"]
            self._commands[steering] = speeds.keys(("", *stems), speeds.STEERING)
        self._given: dict[str, str] = {}
        self._given_speeds: dict[tuple[str, str], tuple[str, float]] = {}
        for name, column in selection.columns.items():
            self._take(name, column)
        self._measures = {
            o: ANGLE for o, angle in zip(problem.outputs, problem.angles, strict=True) if angle
        }
        self._measures |= {o: LENGTH for o, (_, part) in self._parts.items() if part != "yaw"}
        for axis, use in robot.twist.items():
            self._measures[use.input] = Measure("rad" if axis == "turn" else "m", 1 + use.ramp)
            self._measures |= {use.input: ANGLE} if use.wheelbase else {}

    def _take(self, name: str, column: str) -> None:
        """Reads one --column, which may call a speed by any of its usual names."""
        key, sensors = heading(name)[0], self._problem.robot.pose_sensors
        commands = (command for command, keys in self._commands.items() if key in keys)
        if own := name if name in ("time", *self.all) else next(commands, None):
            self._given[own] = column
            return
        for sensor in sensors:
            for axis in speeds.AXES:
                if factor := self._speed_keys(sensor, axis, None).get(key):
                    self._given_speeds[sensor, axis] = column, factor
                    return
        allowed = ["time", *self.all, *(n for sensor in sensors for n in self._speed_names(sensor))]
        advice = suggestion(name, allowed)
        raise InputError(f"--column: {shown(name)} is not in {self._problem.source}. {advice}")

    def _speed_axes(self, name: str) -> list[str]:
        """Lists the speeds without which a sensor's pose cannot be worked out."""
        robot = self._problem.robot
        if not robot.sensors[name].places:
            return ["turn"]
        return [axis for axis in speeds.AXES if axis != "sideways" or axis in robot.twist]

    def _speed_names(self, name: str) -> list[str]:
        if not (sensor := self._problem.robot.sensors[name]).places:
            return [f"{sensor.outputs['yaw']}_rate"]
        stem = "odom" if name == "odometry" else name
        return [f"{stem}_{speeds.AXES[axis][0]}" for axis in self._speed_axes(name)]

    def _speed_keys(self, name: str, axis: str, owner: str | None) -> dict[str, float]:
        """Gives the headings of one measured speed, each with its factor."""
        sensor = self._problem.robot.sensors[name]
        stems = [*stems_of(name, sensor), *[""] * (owner == name)]
        if sensor.places:
            stems += speeds.OF_WHEELS * is_wheel_odometry(name, sensor)
            return dict.fromkeys(speeds.keys(stems, speeds.AXES[axis]), 1.0)
        if axis != "turn":
            return {}
        about_up = [heading(self._speed_names(name)[0])[0], *speeds.keys(stems, speeds.ABOUT_UP)]
        about_z, up = [*speeds.keys(stems, speeds.ABOUT_Z), "gyroz", "gz"], sensor.up_vector[2]
        # On a gyro that lies on its side, z is not the axis that the robot turns about.
        return dict.fromkeys(about_up, 1.0) | dict.fromkeys(
            about_z * (abs(up) > 0.9), 1 / (up or 1)
        )

    def sought(self, owner: str | None) -> Sought:
        time = self._given.get("time")
        times = (heading(time)[0],) if time else TIME_NAMES
        known = {key for name in self.all for key, _ in self._keys(name, owner)}
        known |= {keys[-1] for name in self.all for keys in self._quaternions(name, owner)}
        known |= {heading(column)[0] for column, _ in self._given_speeds.values()}
        for sensor in self._problem.robot.pose_sensors:
            known |= {key for axis in speeds.AXES for key in self._speed_keys(sensor, axis, owner)}
        known |= {
            heading(c)[0] for given in self._given.values() for c in (given, *given.split(","))
        }
        some = ["time", *self._problem.inputs, *list(self._problem.outputs)[:3]]
        wording = f"columns such as {', '.join(some)}"
        return Sought(times, known - set(times), len(self._problem.outputs), wording)

    def _stems(self, name: str, owner: str | None) -> list[str]:
        """Returns what may stand before a pose's x or quaternion: odom for odom_x."""
        sensor, part = self._parts[name]
        key = heading(name)[0]
        sensors = self._problem.robot.sensors
        placing = [n for n, s in sensors.items() if s.places]
        stems = [key.removesuffix(part)] if key.endswith(part) else []
        stems += [""] if owner == sensor or placing == [sensor] else []
        return [*stems, *(f"{stem}pose" for stem in stems), *stems_of(sensor, sensors[sensor])]

    def _keys(self, name: str, owner: str | None) -> Iterator[tuple[str, str]]:
        """Yields a name's headings in order of preference, each with the unit that it implies."""
        key = heading(name)[0]
        keys = [key, ("cmd" if name in self._problem.inputs else "pose") + key]
        keys += self._commands.get(name, [])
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

    def columns(self, sheet: Sheet, owner: str | None) -> Columns:
        """Finds those that the sheet has. With an `owner`, its poses are that sensor's alone."""
        names = [n for n in self.all if not owner or self._parts.get(n, (owner,))[0] == owner]
        # A column that bears one name exactly is not a loose match for another.
        taken = {heading(self._given.get(name, name))[0] for name in names}
        taken |= {heading(column)[0] for column, _ in self._given_speeds.values()}
        found = Columns({n: s for n in names if (s := self._source(sheet, n, owner, taken))}, {})
        for name, sensor in self._problem.robot.pose_sensors.items():
            outputs = {*sensor.outputs.values()}
            posed = outputs <= found.values.keys() or outputs & self._given.keys()
            asked = any(name == each for each, _ in self._given_speeds)
            if owner not in (None, name) or (posed and not asked):
                continue
            if measured := self._speeds(sheet, name, owner):
                found.speeds[name] = measured
                own = {source.columns for source in measured.values()}
                for other, source in list(found.values.items()):
                    # In odom.txt, v is what the odometry measured, and no command.
                    if other in outputs or (source.columns in own and other not in self._given):
                        del found.values[other]
        used = [sheet.time, *found.used]
        for column in used:
            if used.count(column) > 1:
                sheet.fail(
                    f"{shown(sheet.header[column])} would serve twice. Say which with --column."
                )
        return found

    def _source(self, sheet: Sheet, name: str, owner: str | None, taken: set[str]) -> Source | None:
        measure, given = self._measures.get(name), self._given.get(name)
        if (column := column_of(sheet, given or name)) is not None:
            # A heading such as `w (IMU)` is of a measurement.
            remark = heading(sheet.units[column])[0]
            if given or name not in self._commands or remark not in speeds.OF_SENSORS:
                return _scaled(sheet, column, measure)
        if given:
            if measure == ANGLE and given.count(",") == 3:
                return _quaternion(sheet, given.split(","))
            prefix = "cmd" if name in self._problem.inputs else "pose"
            return _scaled(sheet, column_of(sheet, prefix + given), measure)
        for key, unit in self._keys(name, owner):
            if key in sheet.keys and key not in taken:
                return _scaled(sheet, column_of(sheet, key), measure, unit)
        return next(
            filter(None, (_quaternion(sheet, q) for q in self._quaternions(name, owner))), None
        )

    def _speeds(self, sheet: Sheet, sensor: str, owner: str | None) -> dict[str, Source]:
        """Finds a sensor's speeds by axis, or none unless all that it needs are there."""
        found = {axis: s for axis in speeds.AXES if (s := self._speed(sheet, sensor, axis, owner))}
        given = [axis for name, axis in self._given_speeds if name == sensor]
        return found if found.keys() >= {*self._speed_axes(sensor), *given} else {}

    def _speed(self, sheet: Sheet, sensor: str, axis: str, owner: str | None) -> Source | None:
        if given := self._given_speeds.get((sensor, axis)):
            choices = [(*given, "")]
        else:
            taken = {heading(column)[0] for column in self._given.values()}
            taken |= {heading(column)[0] for column, _ in self._given_speeds.values()}
            taken |= {heading(name)[0] for name in self._problem.outputs}
            choices = [
                (key + end, factor, unit)
                for end, unit in {"": "", **units.ENDINGS}.items()
                for key, factor in self._speed_keys(sensor, axis, owner).items()
                if key + end in sheet.keys and key + end not in taken
            ]
        for wanted, factor, unit in choices:
            if source := _scaled(sheet, column_of(sheet, wanted), speeds.MEASURES[axis], unit):
                return replace(source, factor=factor * source.factor)
        return None

    def outputs_of(self, sensor: str) -> list[str]:
        return list(self._problem.robot.sensors[sensor].outputs.values())

    def _asked_speeds(self, name: str) -> list[str]:
        sensor = self._parts.get(name, ("",))[0]
        return [column for (each, _), (column, _) in self._given_speeds.items() if each == sensor]

    def is_given(self, name: str) -> bool:
        return name in self._given or bool(self._asked_speeds(name))

    def missing(self, sheets: list[Sheet], name: str) -> NoReturn:
        unfound = (
            c for c in self._asked_speeds(name) if all(column_of(s, c) is None for s in sheets)
        )
        wanted = next(unfound, self._given.get(name, name))
        header = [cell for sheet in sheets for cell in sheet.header]
        if any(UNDECODABLE in cell for cell in header) and not wanted.isascii():
            why = "the header has characters from a legacy code page. Save the file as UTF-8."
        else:
            advice = suggestion(wanted, header)
            advice = advice if advice.endswith("?") else f"The headings are {listed(header)}."
            why = f"no column for {shown(wanted)}. {advice} Name it with --column {name}=COLUMN"
            if name in self._parts:
                why += f", or its speeds as {', '.join(self._speed_names(self._parts[name][0]))}"
            why += "."
        keys = {key for sheet in sheets for key in sheet.keys}
        steers = keys & {*speeds.keys(("", *speeds.COMMANDED, "drive"), speeds.STEERING)}
        if steers and name in self._problem.inputs and not self._problem.robot.wheelbase:
            why += " It has a steering angle, so the robot is likely a car: see --like ackermann."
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
    sheet: Sheet, column: int | None, measure: Measure | None, implied: str = ""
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
    return Source((column,), factor)


def _quaternion(sheet: Sheet, names: list[str]) -> Source | None:
    """Finds a quaternion's columns. A robot on a floor needs only its z and w."""
    columns = [column_of(sheet, name) for name in names]
    found = tuple(column for column in columns if column is not None)
    return Source(found) if list(found) in (columns, columns[2:]) else None
