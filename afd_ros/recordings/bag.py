"""A bag of any kind, whole or not, as topics and messages."""

import contextlib
import re
import tempfile
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import zstandard
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from afd_ros.problem.errors import InputError
from afd_ros.recordings import salvage
from afd_ros.recordings.salvage import Record, Topic

_ZSTD = b"\x28\xb5\x2f\xfd"
_MAGIC = {b"\x89MCAP": "mcap", b"SQLite format 3": "sqlite", b"#ROSBAG V2": "ros1", _ZSTD: "zstd"}
_STORAGE = re.compile(r".*\.(mcap|db3|bag)(\.zstd|\.active)?")


def storage_kind(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(16)
    return next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), None)


def is_bag(path: Path) -> bool:
    return path.is_dir() or bool(
        path.name == "metadata.yaml" or _STORAGE.fullmatch(path.name) or storage_kind(path)
    )


@cache
def _standard_types(ros1: bool) -> Any:
    return get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.LATEST)


class _File:
    """One storage file. `topics` are those that have messages."""

    def __init__(self, path: Path, kind: str, scratch: Path, stack: contextlib.ExitStack) -> None:
        self._path, self.kind, self._scratch = path, kind, scratch
        self._reader: Any = None
        if not Path(f"{path}-wal").exists():
            # rosbags raises many kinds of error on a damaged file, and each means the same here.
            with contextlib.suppress(Exception):
                reader = rosbag1.Reader(path) if kind == "ros1" else rosbag2.Reader(path)
                self._reader = stack.enter_context(reader)
        self.damaged = self._reader is None
        if self._reader is None:
            self.topics = {topic for topic, _, _ in self._salvaged()}
            self.start = next((arrival for _, arrival, _ in self._salvaged()), None)
        else:
            self.topics = {_topic(c) for c in self._reader.connections if c.msgcount}
            self.start = self._reader.start_time if self.topics else None

    def _salvaged(self) -> Iterator[Record]:
        if self.kind == "sqlite":
            return salvage.sqlite_records(self._path, self._scratch)
        return (salvage.mcap_records if self.kind == "mcap" else salvage.ros1_records)(self._path)

    def records(self, names: Collection[str]) -> Iterator[Record]:
        if self._reader is None:
            yield from (record for record in self._salvaged() if record[0].name in names)
            return
        wanted = [
            connection for connection in self._reader.connections if connection.topic in names
        ]
        topics = {connection.id: _topic(connection) for connection in wanted}
        try:
            for connection, arrival, data in self._reader.messages(wanted) if wanted else ():
                yield topics[connection.id], arrival, data
        except Exception:  # as above
            self.damaged = True


def _topic(connection: Any) -> Topic:
    return Topic(connection.topic, connection.msgtype, connection.msgdef.data)


class Bag(contextlib.ExitStack):
    """The storage files themselves say what they hold, so the metadata may be of any version, or
    missing. Use it in a `with`."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path.parent if path.name == "metadata.yaml" else path
        self._scratch = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="afd_ros_")))
        self._notes: list[str] = []
        self._files = {path.name: file for path in self._paths() if (file := self._open(path))}
        starts = [file.start for file in self._files.values() if file.start is not None]
        if not starts:
            self.close()
            raise InputError(
                f"{self.path}: holds no readable messages. Give a rosbag2 folder, or a .mcap, "
                ".db3, .bag or CSV file."
            )
        self.start = min(starts)
        self.topics = {t.name: t for file in self._files.values() for t in sorted(file.topics)}
        self.ros1 = any(file.kind == "ros1" for file in self._files.values())
        self._own_types: dict[str, Any] = {}

    @property
    def notes(self) -> list[str]:
        cut = [name for name, file in self._files.items() if file.damaged]
        return [*self._notes, *(f"{name} is cut off or damaged; read up to there" for name in cut)]

    def records(self, names: Collection[str]) -> Iterator[Record]:
        for file in self._files.values():
            yield from file.records(names)

    def messages(self, names: Collection[str]) -> Iterator[tuple[float, Any]]:
        """Those that can be decoded, each with its arrival in seconds from the start."""
        for topic, nanoseconds, data in self.records(names):
            if (message := self.decode(topic, data)) is not None:
                yield (nanoseconds - self.start) / 1e9, message

    def decode(self, topic: Topic, data: bytes) -> Any:
        """The message, or None if it is malformed."""
        try:
            if self.ros1:
                return _standard_types(True).deserialize_ros1(data, topic.type)
            return self._types_for(topic).deserialize_cdr(self.serialized(data), topic.type)
        except Exception:  # as in _File
            return None

    @staticmethod
    def serialized(data: bytes) -> bytes:
        """The message's own bytes, where the bag compressed each by itself."""
        return (
            zstandard.ZstdDecompressor().decompressobj().decompress(data)
            if data[:4] == _ZSTD
            else data
        )

    def as_ros2(self, topic: Topic, data: bytes) -> bytes:
        return bytes(
            _standard_types(False).ros1_to_cdr(data, topic.type)
            if self.ros1
            else self.serialized(data)
        )

    def _types_for(self, topic: Topic) -> Any:
        if not topic.type.startswith("afd_ros/"):
            return _standard_types(False)
        # Our own types are read as the bag defines them, whichever release wrote it.
        if topic.type not in self._own_types:
            store = get_typestore(Stores.EMPTY)
            store.register(get_types_from_msg(topic.definition, topic.type))
            self._own_types[topic.type] = store
        return self._own_types[topic.type]

    def _paths(self) -> list[Path]:
        if not self.path.is_dir():
            return [self.path]
        found = {path.name for path in self.path.iterdir() if _STORAGE.fullmatch(path.name)}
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
        # An interrupted compression leaves both forms, and the plain one is whole.
        names = [name for name in found if name.removesuffix(".zstd") not in found - {name}]
        names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits.group().zfill(12), name))
        return [self.path / name for name in names]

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
