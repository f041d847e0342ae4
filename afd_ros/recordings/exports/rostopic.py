"""Reads `rostopic echo -p` output: one topic, with arrivals in nanoseconds and named fields."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from afd_ros.recordings.exports.csv_headers import Stamps, find_header, rows_below
from afd_ros.recordings.exports.messages import Row, stamp_fields

_TRANSFORM = "transforms.0."


def _fits(cells: list[str]) -> bool:
    named = [cell.lower() for cell in cells]
    return named[:1] == ["%time"] and any(cell.startswith("field") for cell in named)


def recognises(path: Path) -> bool:
    return find_header(path, _fits) is not None


def rows(path: Path, topic: str, skipped: Counter[str]) -> Iterator[Row]:
    header, stamps = find_header(path, _fits), Stamps("ns")
    assert header is not None
    # A column that somebody has added is no field, and gets no name.
    own = [cell.lower().startswith("field") for cell in header.cells[1:]]
    paths = _paths([cell[len("field") :].lstrip(".") for cell in header.cells[1:]])
    paths = [path.lower() if is_field else "" for path, is_field in zip(paths, own, strict=True)]
    transform = [path.removeprefix(_TRANSFORM) for path in paths if path.startswith(_TRANSFORM)]
    for place, (time, *cells) in rows_below(path, header, skipped):
        # The header is the first message's, and later ones may have more transforms or fewer.
        count = len(cells) // len(transform) if transform else 0
        names = [f"transforms.{k}.{name}" for k in range(count) for name in transform] or paths
        if len(cells) != len(names):
            skipped["with more or fewer cells than the header"] += 1
            continue
        fields = {name: cell for name, cell in zip(names, cells, strict=True) if name}
        for name in [name for name in names if name.endswith("header.stamp")]:
            fields |= stamp_fields(
                name.removesuffix(".stamp"), stamps.read(fields.pop(name), place)
            )
        yield Row(topic, stamps.read(time, place), fields, place)


def _paths(names: list[str]) -> list[str]:
    """Turns headings into dotted paths.

    An array's entries are written name0, name1 and so on. A field such as x1 has no x0.
    """
    starts = {name[: m.start()] for name in names for m in re.finditer(r"(?<!\d)0(?=\.|$)", name)}

    def dotted(name: str) -> str:
        return re.sub(r"\d+(?=\.|$)", lambda m: "." * (name[: m.start()] in starts) + m[0], name)

    return [dotted(name) or "data" for name in names]
