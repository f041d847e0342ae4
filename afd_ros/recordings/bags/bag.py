"""Reads a bag of any kind, whole or not, as topics and messages."""

import contextlib
import enum
import heapq
import itertools
import re
import sqlite3
import tempfile
from collections.abc import Collection, Hashable, Iterable, Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import zstandard
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore

from afd_ros.hardware.samples import Sample, sample_in, sample_of
from afd_ros.problem.errors import InputError
from afd_ros.problem.progress import reached
from afd_ros.recordings.bags import salvage
from afd_ros.recordings.bags.foreign_types import FOREIGN_TYPES
from afd_ros.recordings.bags.mcap import mcap_records
from afd_ros.recordings.bags.salvage import Record, Topic
from afd_ros.recordings.exports.export import Export, exporter_of
from afd_ros.recordings.exports.messages import Row, message_of
from afd_ros.recordings.tables.table import text_files

STEP_BACK = 5 * 10**7  # nanoseconds by which a recorder's threads may overtake each other
_SHUFFLED = 0.01  # of the messages: if more go back in time, that is no clock's doing
PROGRESS_INTERVAL = 256  # messages between two reports of progress
_ZSTD = b"\x28\xb5\x2f\xfd"
_MAGIC = {b"\x89MCAP": "mcap", b"SQLite format 3": "sqlite", b"#ROSBAG V2": "ros1", _ZSTD: "zstd"}
_UNCHANGING = ("geometry_msgs/", "nav_msgs/msg/Odometry", "sensor_msgs/msg/Imu")
_SEAM = -(10**9), 5 * 10**9  # nanoseconds from one part of a split bag to the next
_STORAGE = re.compile(r".*\.(mcap|db3|bag)(\.zstd|\.active)?")


def storage_kind(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(16)
    return next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), None)


def is_bag(path: Path, exports: bool = True) -> bool:
    """Says whether it has topics, and is no table."""
    if not path.is_dir():
        stored = path.name == "metadata.yaml" or _STORAGE.fullmatch(path.name) or storage_kind(path)
        return bool(stored or (exports and exporter_of(path)))
    texts = [] if storage_files(path) else text_files(path)
    return not texts or (exports and any(map(exporter_of, texts)))


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    return sorted(paths, key=lambda p: re.sub(r"\d+", lambda digits: digits[0].zfill(12), p.name))


def storage_files(folder: Path) -> list[Path]:
    found = {p.name for p in folder.iterdir() if _STORAGE.fullmatch(p.name) and not p.is_dir()}
    # An interrupted compression leaves both forms, and the plain one is whole.
    names = (name for name in found if name.removesuffix(".zstd") not in found - {name})
    return in_natural_order(folder / name for name in names)


@cache
def _standard_types(ros1: bool) -> Any:
    return get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.LATEST)


class _Order(enum.Enum):
    """Says how a file's messages were written."""

    SORTED = enum.auto()
    SORTABLE = enum.auto()
    BROKEN = enum.auto()  # messages are lost, or the clock went back on several topics


class _File:
    """Represents one storage file. `topics` are those that have messages."""

    def __init__(self, path: Path, kind: str, scratch: Path, stack: contextlib.ExitStack) -> None:
        self._path, self.kind, self._scratch = path, kind, scratch
        self._reader: Any = None
        if not Path(f"{path}-wal").exists():
            # rosbags raises many kinds of error on a damaged file, and each means the same here.
            with contextlib.suppress(Exception):
                reader = rosbag1.Reader(path) if kind == "ros1" else rosbag2.Reader(path)
                self._reader = stack.enter_context(reader)
        self.cut_off, self.damaged = self._reader is None, False
        if self._reader is None:
            self.topics = {topic for topic, _, _ in filter(None, self._as_written())}
            self.start = next((arrival for _, arrival, _ in filter(None, self._as_written())), None)
        else:
            self.topics = {_topic(c) for c in self._reader.connections if c.msgcount}
            self.start = self._reader.start_time if self.topics else None

    @property
    def end(self) -> int | None:
        if self._reader is None:
            return max(
                (arrival for _, arrival, _ in filter(None, self._as_written())), default=None
            )
        return self._reader.end_time if self.topics else None

    def share_at(self, arrival: int) -> float:
        """Returns about how much of the file lies before a message. A damaged one does not say."""
        if self._reader is None or self.start is None:
            return 0.0
        return min(max((arrival - self.start) / (self._reader.end_time - self.start + 1), 0.0), 1.0)

    def _as_written(self) -> Iterator[Record | None]:
        if self.kind == "sqlite":
            return salvage.sqlite_records(self._path, self._scratch)
        if self.kind == "ros1":
            return salvage.ros1_records(self._path)
        known = self._reader.connections if self._reader else ()
        return mcap_records(self._path, {connection.id: _topic(connection) for connection in known})

    @cached_property
    def _order(self) -> _Order:
        if self._reader is None:
            return _Order.BROKEN
        if self.kind != "sqlite":
            return _order_of(record and record[:2] for record in self._as_written())
        try:
            return _order_of(salvage.sqlite_arrivals(self._path))
        except (sqlite3.Error, TypeError):
            return _Order.SORTABLE  # rosbags will find the same damage, having read up to it

    def _is_for_rosbags(self, names: Collection[str]) -> bool:
        """Says whether rosbags should read these topics.

        That sorts by time, which would mix what came before a step back of the clock with what came
        after, and it passes over some damage in silence. It finds a rare topic sooner than we do,
        but is slower over most of an MCAP.
        """
        if self._order is _Order.SORTED and self.kind == "mcap":
            wanted = sum(each.msgcount for each in self._reader.connections if each.topic in names)
            return bool(2 * wanted < self._reader.message_count)
        return self._order is not _Order.BROKEN

    def records(self, names: Collection[str]) -> Iterator[Record | None]:
        """Yields the named topics' records, and None wherever messages may be lost."""
        if not self._is_for_rosbags(names):
            lost = False
            for record in self._as_written():
                self.damaged |= lost and record is not None
                if (lost := record is None) or (record and record[0].name in names):
                    yield record
            self.cut_off |= lost
            return
        wanted = [
            connection for connection in self._reader.connections if connection.topic in names
        ]
        topics = {connection.id: _topic(connection) for connection in wanted}
        try:
            for connection, arrival, data in self._reader.messages(wanted) if wanted else ():
                yield topics[connection.id], arrival, data
        except Exception:  # as above
            self.cut_off = True
            yield None


def _order_of(arrivals: Iterable[tuple[Hashable, int] | None]) -> _Order:
    latest: dict[Hashable, int] = {}
    went_back, steps, count, last, is_sorted = set(), 0, 0, 0, True
    for each in arrivals:
        if each is None:
            return _Order.BROKEN
        topic, arrival = each
        if arrival < latest.get(topic, arrival) - STEP_BACK:
            went_back.add(topic)
            steps += 1
        is_sorted &= arrival >= last
        latest[topic], last, count = arrival, arrival, count + 1
    if len(went_back) >= 2 and steps <= max(_SHUFFLED * count, 2 * len(latest)):
        return _Order.BROKEN
    return _Order.SORTED if is_sorted else _Order.SORTABLE


def _topic(connection: Any) -> Topic:
    return Topic(connection.topic, connection.msgtype, connection.msgdef.data)


class Bag(contextlib.ExitStack):
    """Opens a bag's files as one.

    The storage files themselves say what they hold, so the metadata may be of any version, or
    missing. Topics that were exported as text make a bag too. Use it in a `with`.
    """

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path.parent if path.name == "metadata.yaml" else path
        self._scratch = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="afd_ros_")))
        self._notes: list[str] = []
        paths = self._paths()
        self._files = {path.name: file for path in paths if (file := self._open(path))}
        self._exports = [] if paths else self._open_exports()
        parts: list[_File | Export] = [*self._files.values(), *self._exports]
        starts = [part.start for part in parts if part.start is not None]
        if not starts:
            self.close()
            raise InputError(
                f"{self.path}: holds no readable messages. Give a rosbag2 folder, or a .mcap, "
                ".db3, .bag or CSV file."
            )
        self.start = min(starts)
        self.topics = {t.name: t for part in parts for t in sorted(part.topics)}
        self.ros1 = any(file.kind == "ros1" for file in self._files.values())
        self._own_types: dict[str, Any] = {}

    @property
    def notes(self) -> list[str]:
        notes = list(self._notes)
        for name, file in self._files.items():
            if file.damaged:
                notes.append(f"{name} is damaged inside; read what is left of it")
            elif file.cut_off:
                notes.append(f"{name} is cut off or damaged; read up to there")
        return notes

    @property
    def is_unbroken(self) -> bool:
        """Says whether each storage file goes on where the one before ends, as a split bag's do."""
        spans = [(f.start, f.end) for f in self._files.values() if f.start is not None]
        return all(
            end is not None and _SEAM[0] <= start - end <= _SEAM[1]
            for (_, end), (start, _) in itertools.pairwise(spans)
        )

    def records(self, names: Collection[str]) -> Iterator[tuple[Topic, int, Any]]:
        return filter(None, self.records_and_losses(names))

    def records_and_losses(self, names: Collection[str]) -> Iterator[tuple[Topic, int, Any] | None]:
        """Yields the named topics' records, and None wherever damage may have cost messages."""
        for k, file in enumerate(self._files.values()):
            for count, record in enumerate(file.records(names)):
                if record and not count % PROGRESS_INTERVAL:
                    reached((k + file.share_at(record[1])) / len(self._files))
                yield record
        exported = (export.records(names) for export in self._exports)
        yield from heapq.merge(*exported, key=lambda record: record[1])

    def messages(self, names: Collection[str]) -> Iterator[tuple[float, Any]]:
        """Yields the messages that can be decoded, each with its seconds from the bag's start."""
        for topic, nanoseconds, data in self.records(names):
            if (message := self.decode(topic, data)) is not None:
                yield (nanoseconds - self.start) / 1e9, message

    def decode(self, topic: Topic, data: bytes | Row) -> Any:
        """Returns the message, or None if it is malformed."""
        if isinstance(data, Row):
            return message_of(data, topic.type)
        try:
            types = self._types_for(topic)
            if self.ros1:
                return types.deserialize_ros1(data, topic.type)
            return types.deserialize_cdr(self.serialized(data), topic.type)
        except Exception:  # as in _File
            return None

    def sample(self, topic: Topic, data: bytes | Row) -> Sample | None:
        """Does as `decode` for a pose or an IMU, and returns only what is used of it."""
        if not (self.ros1 or isinstance(data, Row)) and (sample := sample_in(data, topic.type)):
            return sample
        message = self.decode(topic, data)
        return None if message is None else sample_of(message, topic.type)

    @staticmethod
    def serialized(data: bytes) -> bytes:
        """Returns the message's own bytes, where the bag compressed each by itself."""
        return (
            zstandard.ZstdDecompressor().decompressobj().decompress(data)
            if data[:4] == _ZSTD
            else data
        )

    def as_ros2(self, topic: Topic, data: bytes) -> bytes:
        if self._exports:
            raise InputError(f"{self.path}: is text, which cannot be played. Use `afd replay`.")
        return bytes(
            _standard_types(False).ros1_to_cdr(data, topic.type)
            if self.ros1
            else self.serialized(data)
        )

    def _types_for(self, topic: Topic) -> Any:
        if topic.type not in self._own_types:
            self._own_types[topic.type] = _standard_types(self.ros1)
            # Other types are read as the bag defines them, whichever release wrote it.
            if topic.definition and not topic.type.startswith(_UNCHANGING):
                with contextlib.suppress(TypesysError):
                    store = get_typestore(Stores.EMPTY)
                    store.register(get_types_from_msg(topic.definition, topic.type))
                    self._own_types[topic.type] = store
            elif topic.type in FOREIGN_TYPES:
                self._own_types[topic.type] = store = get_typestore(Stores.LATEST)
                for name, fields in FOREIGN_TYPES[topic.type].items():
                    store.register(get_types_from_msg(fields.replace(";", "\n"), name))
        return self._own_types[topic.type]

    def _paths(self) -> list[Path]:
        if not self.path.is_dir():
            return [self.path] if is_bag(self.path, exports=False) else []
        paths = storage_files(self.path)
        found = {path.name for path in paths}
        metadata = self.path / "metadata.yaml"
        if metadata.is_file():
            listed = re.findall(
                r"[^\s/'\"\[,]+\.(?:mcap|db3)", metadata.read_text(errors="replace")
            )
            present = {name.removesuffix(".zstd") for name in found}
            if missing := sorted({n for n in listed if not any(f.endswith(n) for f in present)}):
                raise InputError(
                    f"{metadata}: lists {', '.join(missing)}, which is missing. Restore it, or "
                    "replay the other files one by one."
                )
        elif found and not any(".bag" in name for name in found):
            self._notes.append("there is no metadata.yaml; read the storage files by themselves")
        return paths

    def _open_exports(self) -> list[Export]:
        exports = []
        owners: dict[str, str] = {}
        for path in text_files(self.path) if self.path.is_dir() else [self.path]:
            if (tool := exporter_of(path)) is None:
                self._notes.append(f"skipped {path.name}, which does not start as an export does")
                continue
            exports.append(export := Export(path, tool))
            self._notes += export.notes
            for topic in export.topics:
                if owners.setdefault(topic.name, path.name) != path.name:
                    self.close()
                    raise InputError(
                        f"{self.path}: {owners[topic.name]} and {path.name} both hold "
                        f"{topic.name}. Give each recording a folder of its own."
                    )
        return exports

    def _open(self, path: Path) -> _File | None:
        name, kind = path.name, storage_kind(path)
        if kind == "zstd":
            packed, path = path, self._scratch / name.removesuffix(".zstd")
            with (
                packed.open("rb") as source,
                path.open("wb") as target,
                contextlib.suppress(zstandard.ZstdError),
            ):
                zstandard.ZstdDecompressor().copy_stream(source, target)
            kind = storage_kind(path)
        if kind is None:
            self._notes.append(f"skipped {name}, which is not a bag file")
            return None
        return _File(path, kind, self._scratch, self)
