"""Defines the units that a table may state, and their factors to metres, radians and seconds."""

import math
import re
from typing import NamedTuple

from afd_ros.problem.errors import shown
from afd_ros.problem.files import UNDECODABLE
from afd_ros.recordings.tables.cells import NANOSECONDS, CellError, tidy


class Measure(NamedTuple):
    """Represents a length or an angle, divided by seconds `order` times."""

    base: str
    order: int = 0


LENGTH, ANGLE = Measure("m"), Measure("rad")
_SPELLINGS = {
    ("m", 1.0): "m meter meters metre metres",
    ("m", 1e-2): "cm centimeter centimeters centimetre centimetres",
    ("m", 1e-3): "mm millimeter millimeters millimetre millimetres",
    ("m", 1e3): "km",
    ("m", 0.0254): "in inch inches",
    ("m", 0.3048): "ft feet",
    ("m", 1609.344): "mi",
    ("rad", 1.0): "rad rads radian radians",
    ("rad", 1e-3): "mrad",
    ("rad", math.pi / 180): "deg degs degree degrees ° o",  # NFKC makes an o of º
    ("rad", math.tau): "rev",
}
_BASES = {name: base for base, names in _SPELLINGS.items() for name in names.split()}
_SHORT = {"rpm": "rev/min", "dps": "deg/s", "mps": "m/s", "kph": "km/h", "mph": "mi/h"}
_SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "min": 60.0, "h": 3600.0}
_UNIT = re.compile(r"([^/]+)(?:/([a-z]+)\^?(2)?)?")
# Endings of a column's name, such as yaw_deg, once its punctuation is gone
ENDINGS = {
    name.replace("/", ""): name
    for name in (
        "m",
        "cm",
        "mm",
        "rad",
        "deg",
        "m/s",
        "cm/s",
        "mm/s",
        "rad/s",
        "deg/s",
        "mps",
        "dps",
    )
}


def bare(cell: str) -> str:
    """Returns a cell of a row of units, without its brackets."""
    return tidy(cell).strip("()[] ")


def _parsed(unit: str) -> tuple[Measure, float] | None:
    text = unit.casefold().replace(" ", "")
    parts = _UNIT.fullmatch(_SHORT.get(text, text))
    if not parts or parts[1] not in _BASES or (parts[2] or "s") not in _SECONDS:
        return None
    (base, size), order = _BASES[parts[1]], bool(parts[2]) + bool(parts[3])
    return Measure(base, order), size / _SECONDS[parts[2] or "s"] ** order


def is_unit(text: str) -> bool:
    return text.lower() in NANOSECONDS or _parsed(text) is not None


def measures(unit: str, measure: Measure) -> bool:
    return (parsed := _parsed(unit)) is not None and parsed[0] == measure


def factor(unit: str, measure: Measure | None, strict: bool) -> float:
    """Returns the factor to the problem's units, which are known only if `measure` is.

    Unless `strict`, what is not a unit is taken for a remark.
    """
    if measure and UNDECODABLE in unit:
        raise CellError("has a unit from a legacy code page. Save the file as UTF-8, or write deg.")
    if (parsed := _parsed(unit)) is None:
        if measure and unit not in ("", "-") and (strict or is_unit(unit.partition("/")[0])):
            raise CellError(f"has the unknown unit {shown(unit)}. Convert it to {_name(measure)}.")
        if _BASES.get(unit.partition("/")[0].casefold(), ("", 1))[1] == 1:
            return 1.0
    elif parsed[0] == measure or (measure is None and parsed[1] == 1):
        return parsed[1]
    if measure:
        raise CellError(f"is in {unit}, where {_name(measure)} or the like is needed. Check it.")
    raise CellError(
        f"is in {unit}. Convert it to the problem's units, or drop the unit from the heading "
        "if the problem uses it too."
    )


def _name(measure: Measure) -> str:
    return measure.base + ("", "/s", "/s^2")[measure.order]
