"""Writes a corrected copy of a base's parameter file, with its comments and layout kept."""

import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from afd_ros.inspection.analysis import MULTIPLIERS
from afd_ros.inspection.car import SERVO_GAIN, SERVO_OFFSET
from afd_ros.inspection.mecanum import TRACK_SUM
from afd_ros.inspection.verdict import LEFT, RIGHT, TRIM, TURN, InspectionVerdict
from afd_ros.kinds.kind import RobotKind
from afd_ros.problem.errors import InputError
from afd_ros.problem.files import read_text, write_atomically
from afd_ros.problem.yaml_document import Entry, read_document

_SEPARATION = "wheel_separation"
_OF_A_CONTROLLER = _SEPARATION, *MULTIPLIERS.values()
_RADIUS_TB3, _SEPARATION_TB3 = "wheels.radius", "wheels.separation"
_MECANUM = "kinematics.wheels_radius", TRACK_SUM
_VESC = "speed_to_erpm_gain", SERVO_GAIN, SERVO_OFFSET
_MOST_BYTES = 1 << 20


class _Layout(NamedTuple):
    """Holds one node's `parameters`, of which a file must have `fewest`."""

    node: str
    parameters: tuple[str, ...]
    fewest: int


_SIDED = (
    _Layout("diff_drive_controller", _OF_A_CONTROLLER, 1),
    _Layout("TurtleBot3's node", (_RADIUS_TB3, _SEPARATION_TB3), 2),
)
_OF_A_MECANUM = (_Layout("mecanum_drive_controller", _MECANUM, 2),)
_OF_A_CAR = (
    _Layout("VESC driver", _VESC, 3),
    _Layout("ackermann_steering_controller", ("traction_wheels_radius",), 1),
    _Layout("bicycle_steering_controller", ("traction_wheel_radius",), 1),
)


class ControllerFile:
    """Reads the parameters of the node that drives a base of some `kind`, by default a diffdrive.

    diff_drive_controller multiplies its wheel_radius and wheel_separation by the multipliers.
    TurtleBot3's node has one radius for both wheels. A VESC's servo stands at its gain times the
    angle, plus its offset.
    """

    def __init__(self, path: Path, kind: RobotKind | None = None) -> None:
        self._layouts: Sequence[_Layout] = _SIDED
        if kind and (kind.steered or kind.spans_wheelbase):
            self._layouts = _OF_A_CAR if kind.steered else _OF_A_MECANUM
        self._skids = bool(kind and kind.skids)
        self.path, self._text = path, read_text(path, _MOST_BYTES)
        self._entries = self._geometry_in(self._text)
        self._values = {
            name: entry.number() if name in _VESC else entry.number(1e-4)
            for name, entry in self._entries.items()
        }
        self._is_turtlebot = _RADIUS_TB3 in self._values

    @property
    def track(self) -> float | None:
        """Returns the track that the base reckons with, if the file has it.

        A skid steer's multiplier is no part of that, since it stands for the skidding.
        """
        stated = self._values.get(_SEPARATION_TB3) or self._values.get(_SEPARATION)
        return stated and stated * (
            1.0 if self._skids else self._values.get(MULTIPLIERS[TURN], 1.0)
        )

    def corrected(self, multipliers: Mapping[str, float], trim: float = 0.0) -> str:
        """Returns the file's text, with each value multiplied by its correction.

        `trim` is the angle by which a car steers to the left.
        """
        if self._is_turtlebot:
            radius = (multipliers[MULTIPLIERS[LEFT]] + multipliers[MULTIPLIERS[RIGHT]]) / 2
            multipliers = {
                _RADIUS_TB3: radius,
                _SEPARATION_TB3: multipliers.get(MULTIPLIERS[TURN], 1.0),
            }
        if self._layouts is not _SIDED:
            multipliers = {name: by for name, by in multipliers.items() if name in self._values}
        if not multipliers:
            raise InputError(f"{self.path}: has no parameter for this. Mend the hardware.")
        wanted = {k: round(self._values.get(k, 1.0) * by, 6) for k, by in multipliers.items()}
        if SERVO_GAIN in wanted:
            wanted[SERVO_OFFSET] = round(self._values[SERVO_OFFSET] - trim * wanted[SERVO_GAIN], 6)
        for inline in False, True:
            text = self._edited(wanted, inline)
            try:
                written = {k: entry.number() for k, entry in self._geometry_in(text).items()}
            except InputError:
                continue
            if written == self._values | wanted:
                return text
        raise InputError(
            f"{self.path}: its layout is too unusual to edit. Enter the values by hand."
        )

    def applied(self, verdict: InspectionVerdict) -> InspectionVerdict:
        """Writes the verdict's corrections to a new file, if it has any, and notes where."""
        if not verdict.multipliers:
            return verdict
        notes = list(verdict.notes)
        folder = self.path.parent if os.access(self.path.parent, os.W_OK) else Path()
        names = (
            f"{self.path.stem}.corrected{n if n > 1 else ''}{self.path.suffix}"
            for n in itertools.count(1)
        )
        target = next(path for name in names if not os.path.lexists(path := folder / name))
        try:
            trim = verdict.estimates[TRIM].best if TRIM in verdict.estimates else 0.0
            write_atomically(target, self.corrected(verdict.multipliers, trim))
        except InputError as error:
            return replace(verdict, notes=(*notes, f"No corrected file was written. {error}"))
        if self._is_turtlebot:
            notes.append(
                "TurtleBot3's node has one radius for both wheels, and uses it only for its "
                "odometry. A difference between the wheels needs a new tyre."
            )
        return replace(verdict, corrected=str(target), notes=tuple(notes))

    def _geometry_in(self, text: str) -> dict[str, Entry]:
        sections = [
            dict(_flattened(entry)) for entry in _sections(read_document(text, str(self.path)))
        ]
        found = [
            own
            for section in sections
            for _, names, fewest in self._layouts
            if len(own := {name: section[name] for name in names if name in section}) >= fewest
        ]
        if len(found) != 1:
            keys = ", or with ".join(" and ".join(own[:fewest]) for _, own, fewest in self._layouts)
            nodes = " or ".join(layout.node for layout in self._layouts)
            raise InputError(
                f"{self.path}: must have one node with {keys}, under ros__parameters, and has "
                f"{len(found)}. Give the parameter file of one {nodes}."
            )
        return found[0]

    def _edited(self, wanted: Mapping[str, float], inline: bool) -> str:
        """New keys go before a key that is there: on lines of their own, or else `inline`."""
        lines = self._text.split("\n")
        for name in wanted.keys() & self._entries.keys():
            number, key = self._entries[name].line - 1, name.rpartition(".")[2]
            value = rf"(\b{key}[\"']?\s*:\s*)[^\s,}}]+"
            lines[number] = re.sub(value, rf"\g<1>{wanted[name]!r}", lines[number], count=1)
        new = [f"{name}: {value!r}" for name, value in wanted.items() if name not in self._entries]
        name, entry = next(iter(self._entries.items()))
        line = lines[entry.line - 1]
        if inline:
            before = "".join(f"{each}, " for each in new)
            line = re.sub(rf"[\"']?\b{name}\b", lambda key: before + key[0], line, count=1)
        else:
            indent, end = line[: len(line) - len(line.lstrip())], "\r" * line.endswith("\r")
            line = "\n".join([line, *(indent + each + end for each in new)])
        lines[entry.line - 1] = line
        return "\n".join(lines)


def _sections(entry: Entry) -> Iterator[Entry]:
    for key, inner in entry.content.items() if isinstance(entry.content, dict) else ():
        yield from [inner] if key == "ros__parameters" else _sections(inner)


def _flattened(entry: Entry, prefix: str = "") -> Iterator[tuple[str, Entry]]:
    for key, inner in entry.content.items() if isinstance(entry.content, dict) else ():
        yield prefix + key, inner
        yield from _flattened(inner, f"{prefix}{key}.")
