"""Represents a YAML file as a tree of texts that know their line.

Scalars stay text until the schema asks for a number, so `on`, `no` and `1e-3` mean what they say.
No tag is ever constructed.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import yaml

from afd_ros.problem import size_limits
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.files import UNDECODABLE
from afd_ros.problem.parser import ExpressionError, constant_value, parse, tokens_of

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TOO_DEEP = f"nests more than {size_limits.NESTING} deep. Flatten it."
_NOTHING = ("", "~", "null", "Null", "NULL")


@dataclass(frozen=True)
class Entry:
    """Holds one value of the file, and where it stands."""

    content: str | list[Entry] | dict[str, Entry]
    file: str
    line: int
    path: str

    def fail(self, message: str) -> NoReturn:
        place = f"{self.path}: " if self.path else ""
        raise InputError(f"{self.file}:{self.line}: {place}{message}")

    @property
    def is_empty(self) -> bool:
        return self.content in _NOTHING

    def mapping(self) -> dict[str, Entry]:
        if self.is_empty:
            return {}
        if not isinstance(self.content, dict):
            self.fail("must be a mapping of `name: value` entries, with a space after each colon.")
        return self.content

    def fields(self, required: Collection[str] = (), optional: Collection[str] = ()) -> Fields:
        """Returns the mapping, after refusing unknown and missing keys."""
        found = self.mapping()
        for key, entry in found.items():
            if key not in required and key not in optional:
                advice = suggestion(key, [*required, *optional])
                if entry.is_empty and not key.isidentifier():
                    advice = "Write decimals with a point; quote an expression that has a comma."
                entry.fail(f"unknown key {shown(key)}. {advice}")
        for key in required:
            if key not in found:
                self.fail(f"`{key}` is missing. Add it.")
        return Fields(found, self)

    def items(self) -> list[Entry]:
        if self.is_empty:
            return []
        if not isinstance(self.content, list):
            self.fail("must be a list, such as [a, b].")
        return self.content

    def text(self) -> str:
        if not isinstance(self.content, str):
            self.fail("must be a single value, not a list or a mapping.")
        if not self.content.strip():
            self.fail("is empty. Give it a value.")
        return self.content.strip()

    def choice(self, choices: Collection[str], kind: str = "value") -> str:
        if (text := self.text()) not in choices:
            self.fail(f"unknown {kind} {shown(text)}. {suggestion(text, choices)}")
        return text

    def flag(self) -> bool:
        word = replace(self, content=self.text().lower())
        return word.choice(("true", "false", "yes", "no", "on", "off")) in ("true", "yes", "on")

    def number(self, least: float = -size_limits.MAGNITUDE, infinite: bool = False) -> float:
        """Returns a number, which may be written as a constant expression such as `pi/2`."""
        text = self.text()
        if infinite and text.lower().lstrip("+-") in (".inf", "inf"):
            return float(text.replace(".", ""))

        def no_names(_: str) -> NoReturn:
            raise ExpressionError("only pi may be named here.")

        try:
            value = constant_value(parse(tokens_of(text), no_names), {})
        except ExpressionError as error:
            self.fail(f"must be a number, got {shown(text)}: {error}")
        if value is None or not least <= value <= size_limits.MAGNITUDE:
            self.fail(
                f"must be between {least:g} and {size_limits.MAGNITUDE:g}, got {shown(text)}."
            )
        return value

    def integer(self, least: int, most: int) -> int:
        value = self.number()
        if not value.is_integer() or not least <= value <= most:
            self.fail(f"must be a whole number from {least} to {most}, got {value:g}.")
        return int(value)

    def numbers(self, count: int, form: str) -> tuple[float, ...]:
        if not isinstance(self.content, list) or len(self.content) != count:
            self.fail(f"must be {form}, with a point in decimals.")
        return tuple(item.number() for item in self.content)

    def range(
        self, least: float = -size_limits.MAGNITUDE, infinite: bool = False
    ) -> tuple[float, float]:
        ends = [self, self] if isinstance(self.content, str) else self.content
        if not isinstance(ends, list) or len(ends) != 2:
            self.fail("must be [low, high] or one number, with a point in decimals.")
        low, high = (end.number(least, infinite) for end in ends)
        if low > high:
            self.fail(f"the range is reversed. Write [{high:g}, {low:g}].")
        return low, high


class Fields(dict[str, Entry]):
    """Holds a checked mapping, in which a key that is left out reads as an empty entry."""

    def __init__(self, found: dict[str, Entry], parent: Entry) -> None:
        super().__init__(found)
        self._parent = parent

    def __missing__(self, key: str) -> Entry:
        return replace(self._parent, content="", path=f"{self._parent.path}.{key}".lstrip("."))


def read_document(text: str, file: str) -> Entry:
    try:
        events = yaml.parse(text.rstrip("\x1a"), _LOADER)
        composer = _Composer(events, file)
        roots = [
            composer.compose(next(events), "", 0)
            for event in events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
        cause = str(getattr(error, "problem", None) or getattr(error, "reason", "unreadable"))
        if "nesting" in cause:  # newer parsers have a limit of their own, and look ahead
            raise InputError(f"{file}:{line}: {_TOO_DEEP}") from None
        raise InputError(
            f"{file}:{line}: not valid YAML ({cause}). "
            "Check the brackets and quotes up to here, and indent with spaces, not tabs."
        ) from None
    roots = [root for root in roots if not root.is_empty]
    if not roots:
        raise InputError(f"{file}:1: the file is empty. `afd init` writes one to start from.")
    if len(roots) > 1:
        roots[1].fail("a second YAML document starts here. Remove the `---` before it.")
    return roots[0]


class _Composer:
    """Builds the tree from parser events, so that limits apply before memory is spent."""

    def __init__(self, events: Iterator[Any], file: str) -> None:
        self._events, self._file = events, file
        self._anchors: dict[str, tuple[Entry, int]] = {}
        self._size = 0

    def compose(self, event: Any, path: str, depth: int) -> Entry:
        entry = Entry("", self._file, event.start_mark.line + 1, path)
        if depth > size_limits.NESTING:
            replace(entry, path="").fail(_TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                entry.fail(f"the alias *{event.anchor} has no complete &{event.anchor} before it.")
            target, size = self._anchors[event.anchor]
            self._count(entry, size)
            return replace(entry, content=target.content)
        if event.tag and not event.tag.endswith((":str", ":int", ":float", ":seq", ":map")):
            entry.fail(f"YAML tags such as {shown(event.tag)} are not allowed. Remove it.")
        before = self._size
        if isinstance(event, yaml.ScalarEvent):
            self._count(entry, 1 + len(event.value) // 16)
            if UNDECODABLE in event.value:
                entry.fail("has characters from a legacy code page. Save the file as UTF-8.")
            entry = replace(entry, content=unicodedata.normalize("NFC", event.value))
        else:
            self._count(entry, 1)
            read = self._sequence if isinstance(event, yaml.SequenceStartEvent) else self._mapping
            entry = replace(entry, content=read(path, depth + 1))
        if event.anchor:
            self._anchors[event.anchor] = entry, self._size - before
        return entry

    def _count(self, entry: Entry, values: int) -> None:
        self._size += values
        if self._size > size_limits.YAML_VALUES:
            entry.fail(f"more than {size_limits.YAML_VALUES} values, aliases included. Use fewer.")

    def _sequence(self, path: str, depth: int) -> list[Entry]:
        items: list[Entry] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.append(self.compose(event, f"{path}[{len(items)}]", depth))
        return items

    def _mapping(self, path: str, depth: int) -> dict[str, Entry]:
        own: dict[str, Entry] = {}
        merged: dict[str, Entry] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self.compose(event, path, depth)
            name = key.text()
            value = self.compose(next(self._events), f"{path}.{name[:60]}".lstrip("."), depth)
            if name in own:
                key.fail(
                    f"{shown(name)} is already on line {own[name].line}. Remove or rename one."
                )
            if name == "<<":
                for source in value.items() if isinstance(value.content, list) else [value]:
                    merged = {**source.mapping(), **merged}
            else:
                own[name] = replace(value, line=key.line)
        return {**merged, **own}
