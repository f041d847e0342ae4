"""Reads an MCAP in the order in which it was written, and goes on after any damage."""

import io
import mmap
import re
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

from afd_ros.recordings.bags.salvage import DAMAGE, Record, Topic, sized, unpacked

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 2, 3, 4, 5, 6, 15
_FIRST_PRIVATE = 0x80
_HEAD, _MESSAGE_HEAD = struct.Struct("<BQ"), struct.Struct("<HIQQ")
_BOTH_HEADS = struct.Struct(_HEAD.format + _MESSAGE_HEAD.format[1:])
_MAGIC_LENGTH = 8
# The start of a message, or of a chunk up to the name of its compression.
_RESUMPTION = re.compile(
    rb"(?=\x05.{4}\0{4}.{22}|\x06.{4}\0{4}.{20}\0{4}.{4}(?:\0{4}|\x04\0{3}zstd|\x03\0{3}lz4))",
    re.DOTALL,
)
_DAY = 86400 * 10**9


def mcap_records(path: Path, channels: Mapping[int, Topic]) -> Iterator[Record | None]:
    """Yields the file's messages, and None wherever some may be lost.

    `channels` are those of the file's summary, since their own records may be lost too.
    """
    with path.open("rb") as file:
        file.seek(_MAGIC_LENGTH)
        yield from _Parser(channels).records(file, path.stat().st_size)


class _Parser:
    def __init__(self, channels: Mapping[int, Topic]) -> None:
        self._schemas: dict[int, tuple[str, str]] = {0: ("", "")}
        self._channels = dict(channels)
        self._latest: int | None = None

    def records(self, file: BinaryIO, size: int) -> Iterator[Record | None]:
        # Damage often begins inside the message before the one at which it shows.
        held: list[Record] = []
        while (begins := file.tell()) < size:
            try:
                opcode, length = _HEAD.unpack(file.read(_HEAD.size))
                whole = begins + _HEAD.size + length <= size
                if not _is_record(opcode, length) or not (whole or opcode == _CHUNK):
                    raise ValueError(opcode)
                if (opcode, length) in ((_DATA_END, 4), (_FOOTER, 20)):
                    break
                yield from held
                held = []
                if opcode == _CHUNK:
                    yield from self._chunk(file, length, whole)
                else:
                    held = self._record(opcode, file.read(length))
            except DAMAGE:
                resumes = self._resumption(file, begins + 1, size)
                file.seek(begins)
                if resumes == size and file.read(1) != b"\0":
                    yield from held  # the file is only cut off
                held = []
                yield None
                file.seek(resumes)
        yield from held

    def _record(self, opcode: int, data: bytes) -> list[Record]:
        if opcode == _MESSAGE:
            number, _, arrival, _ = _MESSAGE_HEAD.unpack_from(data)
            topic = self._channels[number]
            if self._latest and not arrival:
                raise ValueError(arrival)
            self._latest = arrival
            return [(topic, arrival, data[_MESSAGE_HEAD.size :])]
        body = io.BytesIO(data)
        if opcode == _SCHEMA:
            (number,) = struct.unpack("<H", body.read(2))
            name, _, definition = (sized(body)[0].decode(errors="replace") for _ in range(3))
            self._schemas[number] = name, definition
        elif opcode == _CHANNEL:
            number, schema = struct.unpack("<HH", body.read(4))
            if number not in self._channels:
                self._channels[number] = Topic(sized(body)[0].decode(), *self._schemas[schema])
        return []

    def _chunk(self, file: BinaryIO, length: int, whole: bool) -> Iterator[Record | None]:
        ends = file.tell() + length
        _, _, size, checksum, letters = struct.unpack("<QQQII", file.read(32))
        compression = file.read(min(letters, 16)).decode()
        (packed,) = struct.unpack("<Q", file.read(8))
        if file.tell() + packed != ends:
            raise ValueError(packed)
        file.seek(-8, io.SEEK_CUR)
        try:
            data = unpacked(compression, sized(file, "<Q")[0])
        except DAMAGE:
            yield None
            return
        if whole and (len(data) != size or checksum not in (0, zlib.crc32(data))):
            yield None  # nothing says which of its messages are still right
            return
        yield from self._only_messages(data) or self.records(io.BytesIO(data), len(data))
        if not whole:
            yield None

    def _only_messages(self, data: bytes) -> list[Record]:
        """Reads a chunk quickly if it holds sound messages alone, as most do. Else gives none."""
        found, ends = [], 0
        try:
            while ends < len(data):
                opcode, length, number, _, arrival, _ = _BOTH_HEADS.unpack_from(data, ends)
                begins, ends = ends + _BOTH_HEADS.size, ends + _HEAD.size + length
                if opcode != _MESSAGE or not arrival or not begins <= ends <= len(data):
                    return []
                found.append((self._channels[number], arrival, data[begins:ends]))
        except DAMAGE:
            return []
        self._latest = found[-1][1] if found else self._latest
        return found

    def _resumption(self, file: BinaryIO, start: int, size: int) -> int:
        """Returns where the next chunk or message begins, or `size` if none does."""
        if isinstance(file, io.BytesIO):
            return self._search(file.getvalue(), start, size)
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return self._search(data, start, size)

    def _search(self, data: bytes | mmap.mmap, start: int, size: int) -> int:
        while found := _RESUMPTION.search(data, start):
            begins, start = found.start(), found.start() + 1
            opcode, length = _HEAD.unpack_from(data, begins)
            ends = begins + _HEAD.size + length
            if ends + _HEAD.size <= size and not _is_record(*_HEAD.unpack_from(data, ends)):
                continue
            number, _, arrival, _ = _MESSAGE_HEAD.unpack_from(data, begins + _HEAD.size)
            timely = arrival and abs(arrival - (self._latest or arrival)) < _DAY
            if opcode == _CHUNK or (ends <= size and number in self._channels and timely):
                return begins
        return size


def _is_record(opcode: int, length: int) -> bool:
    return (0 < opcode <= _DATA_END or opcode >= _FIRST_PRIVATE) and length < 1 << 40
