"""Reads the cells of a table as people and spreadsheets write them."""

import math
import re
import unicodedata
from datetime import datetime, timedelta, timezone
from decimal import Decimal, InvalidOperation

from afd_ros.problem.errors import shown

NOT_MEASURED = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"})
NANOSECONDS = {
    "s": 10**9,
    "sec": 10**9,
    "seconds": 10**9,
    "ms": 10**6,
    "msec": 10**6,
    "milliseconds": 10**6,
    "us": 10**3,
    "μs": 10**3,
    "usec": 10**3,
    "microseconds": 10**3,
    "ns": 1,
    "nsec": 1,
    "nanoseconds": 1,
}
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]{1,3})?")
_EPOCH = datetime.fromtimestamp(0, timezone.utc)


class CellError(ValueError):
    """Describes what is wrong with a cell. The caller knows the file, the line and the column."""


def tidy(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip().strip("\u200b\ufeff")


def heading(cell: str) -> tuple[str, str]:
    """Returns a column's name without case, spaces or punctuation, and its unit in brackets."""
    text = tidy(cell)[:200]
    unit = _UNIT.search(text)
    name = text[: unit.start()] if unit else text
    return re.sub(r"[\W_]+", "", name.casefold()), unit.group(1).strip() if unit else ""


class Numbers:
    """Reads the numbers of one file, which may use a decimal point or a decimal comma, not both."""

    def __init__(self) -> None:
        self._mark = ""

    def plain(self, text: str) -> str:
        if len(text) > 400 or not _NUMBER.fullmatch(text):
            raise CellError(f"{shown(text)} is not a number. Correct it, or start the line with #.")
        if mark := "," if "," in text else "." if "." in text else "":
            if self._mark not in ("", mark):
                raise CellError(
                    f"{shown(text)} has {mark!r} where earlier numbers have {self._mark!r}. "
                    "Use one decimal mark, and no thousands separator."
                )
            self._mark = mark
        return text.replace(",", ".")

    def value(self, cell: str) -> float:
        """Returns a cell's number, or NaN if the cell says that there is no value."""
        if (text := tidy(cell)).lower() in NOT_MEASURED:
            return math.nan
        if not abs(value := float(self.plain(text))) < 1e100:
            raise CellError(f"{shown(text)} is too large. Correct it, or leave the cell empty.")
        return value


class Times:
    """Reads times as whole nanoseconds, so that dates and epoch times lose nothing.

    Without a `unit`, they are seconds, unless the first is an epoch time in a smaller unit.
    """

    def __init__(self, numbers: Numbers, unit: str) -> None:
        if unit and unit.lower() not in NANOSECONDS:
            raise CellError(f"has the unit {shown(unit)}. Use s, ms, us or ns.")
        self._numbers, self._scale = numbers, NANOSECONDS.get(unit.lower())

    def nanoseconds(self, cell: str) -> int:
        if not (text := tidy(cell)):
            raise CellError("is empty. Give every row a time.")
        if ":" in text:
            return _date(text)
        try:
            value = Decimal(self._numbers.plain(text))
            if self._scale is None:
                sizes = ((10**17, 1), (10**14, 10**3), (10**11, 10**6), (0, 10**9))
                self._scale = next(scale for size, scale in sizes if abs(value) >= size)
            return int((value * self._scale).quantize(1))
        except InvalidOperation:
            raise CellError(f"{shown(text)} is too large for a time. Use seconds.") from None


def _extended(text: str) -> str:
    """Puts in the separators and the numeric zone without which Python 3.10 reads no ISO 8601."""
    text = re.sub(r"^([0-9]{4})([0-9]{2})([0-9]{2})(?![0-9])", r"\1-\2-\3", text)
    text = re.sub(r"(?<=T)([0-9]{2})([0-9]{2})([0-9]{2})(?![0-9])", r"\1:\2:\3", text)
    zone = r"(?<=:[0-9]{2})([-+][0-9]{2})([0-9]{2})?$"
    return re.sub(zone, lambda z: f"{z[1]}:{z[2] or '00'}", re.sub("Z$", "+00:00", text))


def _date(text: str) -> int:
    fraction = re.search(r"(?<=:[0-9]{2})[.,]([0-9]{1,18})", text)
    whole = text.replace(fraction.group(), "", 1) if fraction else text
    try:
        date = datetime.fromisoformat(_extended(whole))
        seconds = (
            (date if date.tzinfo else date.replace(tzinfo=timezone.utc)) - _EPOCH
        ) // timedelta(seconds=1)
    except ValueError:
        raise CellError(
            f"{shown(text)} is not a time. Use seconds, or ISO 8601 such as 2026-01-31T12:00:00.25."
        ) from None
    return seconds * 10**9 + (int(fraction.group(1).ljust(9, "0")[:9]) if fraction else 0)
