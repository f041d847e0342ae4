"""Writes serialized ROS messages as a standard rosbag2 MCAP."""

import itertools
import re
from pathlib import Path
from typing import Any

from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer, WriterError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from afd_ros.hardware.type_names import class_named, type_name
from afd_ros.problem.errors import InputError

_MSG_NAMES = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}


def check_new_bag(path: Path) -> None:
    if path.exists() and not (path.is_dir() and not any(path.iterdir())):
        raise InputError(
            f"{path}: already exists, and a recording is never overwritten. Choose a new folder."
        )


def unused_folder(beside: Path, part: str) -> Path:
    """Returns a folder that does not exist yet, named after a file and beside it."""
    names = (f"{beside.stem}_{part}{f'_{n}' * (n > 1)}" for n in itertools.count(1))
    return next(path for name in names if not (path := beside.parent / name).exists())


class BagWriter:
    def __init__(self, path: Path) -> None:
        check_new_bag(path)
        self._types = get_typestore(Stores.EMPTY)
        self._connections: dict[str, Any] = {}
        try:
            if path.exists():
                path.rmdir()
            self._writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
            self._writer.open()
        except (OSError, WriterError) as error:
            raise InputError(
                f"{path}: cannot record there ({error}). Choose another folder."
            ) from None

    def add_topic(self, topic: str, message_class: Any, latched: bool) -> None:
        kind = type_name(message_class)
        self._register(kind)
        durability = QosDurability.TRANSIENT_LOCAL if latched else QosDurability.VOLATILE
        unset = QosTime(0, 0)
        offered = Qos(
            QosHistory.KEEP_LAST, 10, QosReliability.RELIABLE, durability,
            unset, unset, QosLiveliness.AUTOMATIC, unset, False,
        )  # fmt: skip
        self._connections[topic] = self._writer.add_connection(
            topic, kind, typestore=self._types, offered_qos_profiles=[offered]
        )

    def write(self, topic: str, nanoseconds: int, data: bytes) -> None:
        self._writer.write(self._connections[topic], nanoseconds, data)

    def flush(self) -> None:
        """Puts what has been written beyond the reach of a crash. rosbags has no public way."""
        storage: Any = self._writer.storage
        if storage.chunk.bio.tell():
            storage.close_chunk()
            storage.bio.flush()

    def close(self) -> None:
        self._writer.close()

    def _register(self, kind: str) -> None:
        """Takes the definition from the installed class, so it is right for any distribution."""
        if kind in self._types.fielddefs:
            return
        lines = []
        for field, idl in class_named(kind).get_fields_and_field_types().items():
            element, array = re.sub(r"sequence<(.*)>", r"\1[]", idl), ""
            if "[" in element:
                element, array = element[: element.index("[")], element[element.index("[") :]
            if "/" in element:
                self._register(element.replace("/", "/msg/"))
            lines.append(f"{_MSG_NAMES.get(element, element)}{array} {field}")
        self._types.register(get_types_from_msg("\n".join(lines), kind))
