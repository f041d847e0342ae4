"""Reads `ros2 topic echo --csv` output: one topic with no header, whose shape tells its type."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from afd_ros.problem.errors import InputError
from afd_ros.recordings.exports.messages import Row
from afd_ros.recordings.tables.lines import lines_of

_PREAMBLE = 20  # lines, for warnings that the tool printed first
# With --include-message-info: when it was sent and received, two counts, and maybe the sender
_INFO = re.compile(r"([0-9]{1,19}),([0-9]{1,19}),(?:(?:[0-9]+|None),){2}(?:(?:\{.*\}|None),)?")
_STAMPED = re.compile(r"[0-9]{1,10},[0-9]{1,9},([^-0-9,][^,]*)?,")
_ABBREVIATED = re.compile(r"<array type: \w+\[([0-9]{1,2})\]>")  # by --no-arr
_FLOAT = re.compile(r"-?([0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?|nan|inf)", re.IGNORECASE)
_DELIMITER = re.compile(r'[" ]*[,;\t][" ]*')  # as a spreadsheet may have saved it


def _paths(stem: str, axes: str | int) -> list[str]:
    return [f"{stem}.{axis}" for axis in (axes if isinstance(axes, str) else range(axes))]


def _pose(stem: str) -> list[str]:
    return [*_paths(f"{stem}.position", "xyz"), *_paths(f"{stem}.orientation", "xyzw")]


def _twist(stem: str) -> list[str]:
    return [*_paths(f"{stem}linear", "xyz"), *_paths(f"{stem}angular", "xyz")]


_HEADER = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"]
_COVARIANT_POSE = [*_pose("pose.pose"), *_paths("pose.covariance", 36)]
_IMU = {"orientation": "xyzw", "angular_velocity": "xyz", "linear_acceleration": "xyz"}
_TRANSFORM = [
    *_HEADER,
    "child_frame_id",
    *_paths("transform.translation", "xyz"),
    *_paths("transform.rotation", "xyzw"),
]
_STAMPED_LAYOUTS = (
    _twist("twist."),
    _pose("pose"),
    _COVARIANT_POSE,
    ["child_frame_id", *_COVARIANT_POSE, *_twist("twist.twist."), *_paths("twist.covariance", 36)],
    [p for k, axes in _IMU.items() for p in (*_paths(k, axes), *_paths(f"{k}_covariance", 9))],
)


def _parsed(line: str) -> tuple[int | None, list[str], list[str]] | None:
    """Returns the arrival, if it was written, and the paths and their cells."""
    line, arrival = ",".join(_DELIMITER.split(line[:100_000].strip('" \n'))), None
    if (info := _INFO.match(line)) and max(len(info[1]), len(info[2])) > 10:
        line, arrival = line[info.end() :], int(info[2]) or int(info[1])
    line = _ABBREVIATED.sub(lambda found: ",".join("0" * int(found[1])), line)
    cells = line.split(",")
    if _STAMPED.match(line):
        if not (paths := _stamped_paths(cells)) and not cells[-1]:  # a delimiter too many
            paths = _stamped_paths(cells := cells[:-1])
    elif all(map(_FLOAT.fullmatch, cells)):
        paths = _twist("") if len(cells) == 6 else ["data"] if arrival and len(cells) == 1 else []
    else:
        paths = []
    return (arrival, paths, cells) if paths else None


def _stamped_paths(cells: list[str]) -> list[str]:
    rest = cells[len(_HEADER) :]
    texts = len(list(itertools.takewhile(lambda cell: not _FLOAT.fullmatch(cell), rest)))
    count, odd = divmod(len(cells), len(_TRANSFORM))
    if texts == 1 and not odd and all(cell.isdigit() for cell in cells[:: len(_TRANSFORM)]):
        return [f"transforms.{k}.{path}" for k in range(count) for path in _TRANSFORM]
    for layout in _STAMPED_LAYOUTS:
        if len(layout) == len(rest) and texts == (layout[0] == "child_frame_id"):
            return _HEADER + layout
    joints = len(list(itertools.takewhile(bool, rest[:texts])))
    paths = [*_HEADER, *_paths("name", joints)]
    for array in ("position", "velocity", "effort"):  # an empty array leaves one empty cell
        paths += _paths(array, joints) if any(cells[len(paths) :][:1]) else [""]
    return paths if joints and len(paths) == len(cells) else []


def recognises(path: Path) -> bool:
    """Says whether the file's first row has a known shape, with no header above it."""
    for _, line in itertools.islice(lines_of(path), _PREAMBLE):
        if len(_DELIMITER.findall(line.strip(',;\t" \n')[:1000])) > 1:
            return _parsed(line) is not None
    return False


def rows(path: Path, topic: str, skipped: Counter[str]) -> Iterator[Row]:
    for number, line in lines_of(path):
        if not re.match(r'[" ]*[-0-9]', line):
            continue  # the tool's own remarks, such as that a message was lost
        # A line that was cut short can have the shape of another type.
        if not line.endswith("\n") or (parsed := _parsed(line)) is None:
            skipped["cut short, or of no known type"] += 1
            continue
        arrival, paths, cells = parsed
        if arrival is None and not paths[0].endswith("stamp.sec"):
            raise InputError(
                f"{path}:{number}: has six numbers and no time. If it is a Twist from `ros2 topic "
                "echo --csv`, add --include-message-info. If it is a table, add a header."
            )
        if arrival is None:
            arrival = int(cells[0]) * 10**9 + int(cells[1])
        fields = {name: cell for name, cell in zip(paths, cells, strict=True) if name}
        yield Row(topic, arrival, fields, f"{path}:{number}")


def has_arrivals(path: Path) -> bool:
    parsed = filter(None, (_parsed(line) for _, line in lines_of(path)))
    return next(parsed, (None,))[0] is not None
