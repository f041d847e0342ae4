"""Keeps compiled code on disk. An entry is used only if all that it was made from is unchanged."""

import contextlib
import functools
import hashlib
import importlib.metadata
import logging
import os
import pickle
import platform
from pathlib import Path
from typing import Any

from jax.experimental import serialize_executable

from afd_ros.engines.general.reach.packing import Layout
from afd_ros.problem.files import write_atomically

CACHE_BYTES = 512 * 1024 * 1024
_log = logging.getLogger(__name__)


def _folder() -> Path | None:
    """Returns `AFD_CACHE_DIR` or else the user's cache. An empty value turns the cache off."""
    if (chosen := os.environ.get("AFD_CACHE_DIR")) is not None:
        return Path(chosen) if chosen else None
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "afd_ros")


def _sources() -> str:
    package, found = Path(__file__).resolve().parents[3], hashlib.sha256()
    for folder in ("problem", "engines"):
        for path in sorted((package / folder).rglob("*.py")):
            found.update(path.read_bytes())
    return found.hexdigest()


_SOURCES_AT_IMPORT = _sources()


@functools.cache
def _toolchain() -> str:
    """Returns everything but the model that the machine code depends on."""
    processor = platform.machine()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        processor += next((line for line in info if line.startswith(("flags", "Features"))), "")
    versions = [importlib.metadata.version(name) for name in ("jax", "jaxlib", "immrax", "optax")]
    flags = os.environ.get("XLA_FLAGS")
    return repr((_SOURCES_AT_IMPORT, processor, versions, platform.python_version(), flags))


def key_for(*facts: object) -> str:
    return hashlib.sha256(repr((facts, _toolchain())).encode()).hexdigest()


def store(key: str, compiled: Any, results: Layout) -> None:
    # After an edit or an upgrade under a running process, it is unclear what was compiled.
    if (folder := _folder()) is None or _sources() != _SOURCES_AT_IMPORT:
        return
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        payload = pickle.dumps((serialize_executable.serialize(compiled), results))
        write_atomically(folder / f"{key}.kernel", _seal(key, payload) + payload)
        with contextlib.suppress(FileNotFoundError):  # another process is trimming too
            _trim(folder)
    except (OSError, ValueError) as error:
        _log.warning("Compiled code is not cached (%s). Set AFD_CACHE_DIR.", error)


def load(key: str, device: Any) -> tuple[Any, Layout] | None:
    """Returns the compiled function and the layout of its results, or None."""
    if (folder := _folder()) is None:
        return None
    try:
        path = folder / f"{key}.kernel"
        stored = path.read_bytes()
        # The file is machine code: only the user's own is run, and only if it is whole.
        foreign = hasattr(os, "getuid") and path.stat().st_uid != os.getuid()
        if foreign or stored[:32] != _seal(key, stored[32:]):
            return None
        with contextlib.suppress(OSError):
            path.touch()
        (code, takes, gives), results = pickle.loads(stored[32:])
        compiled = serialize_executable.deserialize_and_load(
            code, takes, gives, backend=device.client, execution_devices=[device]
        )
        return compiled, results
    except (OSError, RuntimeError, pickle.UnpicklingError):
        return None


def _seal(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def _trim(folder: Path) -> None:
    kept = 0
    for path in sorted(folder.glob("*.kernel"), key=os.path.getmtime, reverse=True):
        kept += path.stat().st_size
        if kept > CACHE_BYTES:
            path.unlink(missing_ok=True)
