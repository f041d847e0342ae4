"""Reads PlotJuggler's CSV export: a column for each series, named /topic/field/field."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from afd_ros.recordings.exports.csv_headers import (
    Header,
    Stamps,
    find_header,
    rows_below,
    topic_name,
)
from afd_ros.recordings.exports.messages import UNTYPED, Fields, Row, stamp_fields, type_of
from afd_ros.recordings.tables.cells import tidy

# The ends of series' names that show where a topic's name stops, the surest first
_TOPIC_ENDS = [
    re.compile(f"(.+?)/{end}")
    for end in (
        "header/(stamp(/.*)?|seq|frame_id)",
        "(pose/){1,2}position/x",
        "angular_velocity/z",
        "(twist/){0,2}linear/x",
        "[^/]+/velocity",
    )
]
_TRANSFORM = re.compile(r"(.*/tf(?:_static)?)/+(.+)/((?:translation|rotation)/[xyzw])")
_JOINT = re.compile(r"(.+)\.(position|velocity|effort)")


def _header(path: Path) -> Header | None:
    """Finds the header, with each series' whole name."""
    topic = topic_name(path)

    def fits(cells: list[str]) -> bool:
        if len(cells) < 2 or cells[0].lower() not in ("__time", "time"):
            return False
        if cells[0] == "__time" and all(cell.startswith("/") for cell in cells[1:]):
            return True
        # A table of one's own may have a slash in a heading, but not a whole message's fields.
        return any("/" in cell for cell in cells) and any(
            frames or type_of(_as_joints(name, dict.fromkeys(columns, ""))) != UNTYPED
            for (name, frames), columns in _groups(_with_topic(cells, topic)).items()
        )

    header = find_header(path, fits)
    return header._replace(cells=_with_topic(header.cells, topic)) if header else None


def _with_topic(names: list[str], topic: str) -> list[str]:
    """Puts the topic into the headings, which lack it where there is a file for each topic."""
    names = [name.lower() if name.isupper() else name for name in names]
    whole = any(name.startswith("/") for name in names)
    return names if whole else [names[0], *(f"{topic}/{name}" for name in names[1:])]


def recognises(path: Path) -> bool:
    return _header(path) is not None


def topics(path: Path) -> set[str]:
    header = _header(path)
    return {topic for topic, _ in _groups(header.cells)} if header else set()


def rows(path: Path, _: str, skipped: Counter[str]) -> Iterator[Row]:
    header, stamps = _header(path), Stamps("s")
    assert header is not None
    groups = _groups(header.cells)
    for place, cells in rows_below(path, header, skipped):
        if len(cells) > len(header.cells):
            skipped["with more cells than the header"] += 1
            continue
        time, cells = stamps.read(cells[0], place), cells + [""] * (len(header.cells) - len(cells))
        for (topic, frames), columns in groups.items():
            if not (fields := {name: cells[k] for name, k in columns.items() if tidy(cells[k])}):
                continue
            if frames:
                fields = _as_transform(fields, frames, time)
            elif "header.stamp" in fields:  # older releases write it in seconds
                fields |= stamp_fields("header", stamps.read(fields.pop("header.stamp"), place))
            elif not {"header.stamp.sec", "header.stamp.nanosec"} <= fields.keys():
                fields = {k: cell for k, cell in fields.items() if not k.startswith("header.stamp")}
            yield Row(topic, time, _as_joints(topic, fields), place)


def _groups(names: list[str]) -> dict[tuple[str, tuple[str, ...]], dict[str, int]]:
    """Returns the column of each field, by topic and by frames within /tf."""
    topics: list[str] = []
    for end in _TOPIC_ENDS:
        for match in filter(None, map(end.fullmatch, names)):
            if not any(match[0].startswith(f"{topic}/") for topic in topics):
                topics.append(match[1])
    groups = defaultdict[tuple[str, tuple[str, ...]], dict[str, int]](dict)
    for column, name in enumerate(names[1:], 1):
        if found := _TRANSFORM.fullmatch(name):
            # A frame's own name may have slashes. Then both are taken to have as many.
            parts = [part for part in found[2].split("/") if part]
            half = len(parts) // 2
            frames = "/".join(parts[:half]), "/".join(parts[half:])
            groups[found[1], frames][found[3].replace("/", ".")] = column
        elif name.startswith("/") and not re.search(r"/tf(_static)?/|;", name):
            owners = [topic for topic in topics if name.startswith(f"{topic}/")]
            topic = max(owners, key=len, default=name.rpartition("/")[0])
            field = re.sub(r"[/\[]+", ".", name[len(topic) + 1 :]).replace("]", "")
            groups[topic, ()][field] = column
    return {key: _in_full(columns) for key, columns in groups.items()}


def _in_full(columns: dict[str, int]) -> dict[str, int]:
    """Spells out an Odometry's pose/pose, which older releases write as pose."""
    if "pose.position.x" not in columns or "twist.linear.x" not in columns:
        return columns
    return {re.sub(r"^(pose|twist)\.(?!cov)", r"\1.\1.", name): k for name, k in columns.items()}


def _as_transform(fields: Fields, frames: tuple[str, ...], time: int) -> Fields:
    named = {"header.frame_id": frames[0], "child_frame_id": frames[1]}
    whole = {f"transform.{name}": cell for name, cell in fields.items()} | named
    return {f"transforms.0.{k}": cell for k, cell in (whole | stamp_fields("header", time)).items()}


def _as_joints(topic: str, fields: Fields) -> Fields:
    """Turns paths such as left.velocity into name.0 and velocity.0."""
    if "joint" not in topic:
        return fields
    found, joints = {}, list[str]()
    for path, cell in fields.items():
        if parts := _JOINT.fullmatch(path):
            joint = parts[1].replace(".", "/")
            joints += [] if joint in joints else [joint]
            found[f"name.{joints.index(joint)}"] = joint
            path = f"{parts[2]}.{joints.index(joint)}"
        found[path] = cell
    return found
