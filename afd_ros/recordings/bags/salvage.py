"""Reads a bag file in the order in which it was written, even if rosbags refuses to open it."""

import bz2
import contextlib
import io
import shutil
import sqlite3
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import lz4.frame
import zstandard

_LARGEST_RECORD = 1 << 30
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "zstd": lambda: zstandard.ZstdDecompressor().decompressobj(),
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}
DAMAGE = (
    struct.error,
    LookupError,
    ValueError,
    OSError,
    EOFError,
    RuntimeError,
    zstandard.ZstdError,
)


class Topic(NamedTuple):
    name: str
    type: str
    definition: str


Record = tuple[Topic, int, bytes]  # with the time of arrival in nanoseconds


def unpacked(compression: str, data: bytes) -> bytes:
    return data if compression in ("", "none") else _DECOMPRESSORS[compression]().decompress(data)


def sized(file: BinaryIO, size_format: str = "<I") -> tuple[bytes, bool]:
    """Returns the next length-prefixed bytes, and whether they are all there."""
    (size,) = struct.unpack(size_format, file.read(struct.calcsize(size_format)))
    data = file.read(min(size, _LARGEST_RECORD))
    return data, len(data) == size


def ros1_records(path: Path) -> Iterator[Record | None]:
    """Yields the file's messages, and None for a chunk that is damaged."""
    connections: dict[bytes, Topic] = {}

    def fields(data: bytes) -> dict[bytes, bytes]:
        file, found = io.BytesIO(data), {}
        while file.tell() < len(data):
            name, _, found[name] = sized(file)[0].partition(b"=")
        return found

    def records(file: BinaryIO) -> Iterator[Record | None]:
        while len(size := file.read(4)) == 4:
            header = fields(file.read(min(struct.unpack("<I", size)[0], _LARGEST_RECORD)))
            data, whole = sized(file)
            # A chunk that was still open has size 0, and its records follow as if outside it.
            if header[b"op"] == b"\5":
                try:
                    yield from records(io.BytesIO(unpacked(header[b"compression"].decode(), data)))
                except DAMAGE:
                    yield None
            elif not whole:
                return
            elif header[b"op"] == b"\7":
                kind = fields(data)[b"type"].decode().replace("/", "/msg/")
                text = fields(data).get(b"message_definition", b"").decode(errors="replace")
                connections[header[b"conn"]] = Topic(header[b"topic"].decode(), kind, text)
            elif header[b"op"] == b"\2":
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield connections[header[b"conn"]], seconds * 10**9 + nanoseconds, data

    with path.open("rb") as file:
        file.readline()
        try:
            yield from records(file)
        except DAMAGE:
            yield None


def sqlite_arrivals(path: Path) -> Iterator[tuple[int, int]]:
    """Yields the topic's number and the arrival of each message, without touching the file."""
    uri = f"{path.resolve().as_uri()}?immutable=1"
    with contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
        yield from database.execute("SELECT topic_id, timestamp FROM messages ORDER BY rowid")


def sqlite_records(path: Path, scratch: Path) -> Iterator[Record]:
    """Yields the messages from a copy, since SQLite writes when it takes in a write-ahead log."""
    copy = scratch / f"copy of {path.name}"
    for suffix in () if copy.exists() else ("", "-wal"):
        with contextlib.suppress(FileNotFoundError):
            shutil.copyfile(f"{path}{suffix}", f"{copy}{suffix}")
    with contextlib.closing(sqlite3.connect(copy)) as database, contextlib.suppress(sqlite3.Error):
        database.execute("PRAGMA writable_schema = ON")  # tolerates a file shorter than it says
        definitions = {}
        with contextlib.suppress(sqlite3.OperationalError):
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(database.execute(query))
        rows = database.execute("SELECT id, name, type FROM topics")
        topics = {key: Topic(name, kind, definitions.get(kind, "")) for key, name, kind in rows}
        for key, arrival, data in database.execute(
            "SELECT topic_id, timestamp, data FROM messages"
        ):
            if key in topics and isinstance(arrival, int) and isinstance(data, bytes):
                yield topics[key], arrival, data
