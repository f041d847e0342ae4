"""Reads text as people save it, and writes files whole or not at all."""

import codecs
import itertools
import os
import secrets
import shutil
from pathlib import Path

from afd_ros.problem.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNDECODABLE = "\ufffd"


def encoding_of(head: bytes) -> str:
    """Returns the encoding that a file's first bytes show.

    A legacy code page cannot be told from another, so it is read as UTF-8 with `errors="replace"`.
    Readers then refuse `UNDECODABLE` wherever it would matter, and pass over it in comments.
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8-sig"


def read_text(path: Path, most_bytes: int) -> str:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            data = b"" if size > most_bytes else file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if max(size, len(data)) > most_bytes:
        raise InputError(
            f"{path}: is larger than the limit of {most_bytes // 1024} KiB. Is it the right file?"
        )
    return data.decode(encoding_of(data[:4096]), errors="replace").lstrip("\ufeff")


def back_up(path: Path) -> Path | None:
    """Copies a file to NAME.bak, or the first of NAME.bak2 and so on that is free. Gives None if
    there is nothing to keep."""
    if not (os.path.isfile(path) and path.stat().st_size):
        return None
    for number in itertools.count(1):
        backup = path.with_name(f"{path.name}.bak{number if number > 1 else ''}")
        try:
            with path.open("rb") as old, backup.open("xb") as copy:
                try:
                    shutil.copyfileobj(old, copy)
                    copy.flush()
                    os.fsync(copy.fileno())
                except OSError:
                    backup.unlink()
                    raise
            break
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(
                f"{path}: cannot be backed up as {backup.name} ({error.strerror}), so it is left "
                "as it is. Choose another file."
            ) from None
    return backup


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replaces `path` in one step, so that a failure leaves what was there."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{target.name[:50]}.{secrets.token_hex(4)}.part"
    try:
        if path.is_char_device() or path.is_fifo():
            path.write_bytes(data)
            return
        try:
            with scratch.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Choose a file in a writable folder."
        ) from None
