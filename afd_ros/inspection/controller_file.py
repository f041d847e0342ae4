"""Writes a corrected copy of a base's parameter file, with its comments and layout kept."""

import itertools
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from afd_ros.inspection.analysis import MULTIPLIERS
from afd_ros.inspection.verdict import LEFT, RIGHT, TURN, InspectionVerdict
from afd_ros.problem.errors import InputError
from afd_ros.problem.files import read_text, write_atomically
from afd_ros.problem.yaml_document import Entry, read_document

_SEPARATION = "wheel_separation"
_OF_A_CONTROLLER = _SEPARATION, *MULTIPLIERS.values()
_RADIUS_TB3, _SEPARATION_TB3 = "wheels.radius", "wheels.separation"
_MOST_BYTES = 1 << 20


class ControllerFile:
    """Reads the parameters of a diff_drive_controller or of TurtleBot3's node.

    The controller multiplies its wheel_radius and wheel_separation by the multipliers. TurtleBot3's
    node has one radius for both wheels.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._text = path, read_text(path, _MOST_BYTES)
        self._entries = self._geometry_in(self._text)
        self._values = {name: entry.number(1e-4) for name, entry in self._entries.items()}
        self._is_turtlebot = _RADIUS_TB3 in self._values

    @property
    def track(self) -> float | None:
        """Returns the track that the base reckons with, if the file has it."""
        stated = self._values.get(_SEPARATION_TB3) or self._values.get(_SEPARATION)
        return stated and stated * self._values.get(MULTIPLIERS[TURN], 1.0)

    def corrected(self, multipliers: Mapping[str, float]) -> str:
        """Returns the file's text, with each value multiplied by its correction."""
        if self._is_turtlebot:
            radius = (multipliers[MULTIPLIERS[LEFT]] + multipliers[MULTIPLIERS[RIGHT]]) / 2
            multipliers = {
                _RADIUS_TB3: radius,
                _SEPARATION_TB3: multipliers.get(MULTIPLIERS[TURN], 1.0),
            }
        wanted = {k: round(self._values.get(k, 1.0) * by, 6) for k, by in multipliers.items()}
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
            write_atomically(target, self.corrected(verdict.multipliers))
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
            {name: section[name] for name in names if name in section}
            for section in sections
            for names in (_OF_A_CONTROLLER, (_RADIUS_TB3, _SEPARATION_TB3))
        ]
        found = [own for own in found if len(own) > (not own.keys() & {*_OF_A_CONTROLLER})]
        if len(found) != 1:
            raise InputError(
                f"{self.path}: must have one node with {_SEPARATION}, or with {_RADIUS_TB3} and "
                f"{_SEPARATION_TB3}, under ros__parameters, and has {len(found)}. Give the "
                "parameter file of one diff_drive_controller or of TurtleBot3's node."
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
