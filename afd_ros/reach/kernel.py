"""Compiles a function once, in float64, and keeps the result in memory and on disk."""

import contextlib
import functools
import hashlib
import importlib.metadata
import logging
import os
import pickle
import platform
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from afd_ros.problem.errors import InputError
from afd_ros.problem.files import write_atomically

CACHE_BYTES = 256 * 1024 * 1024
# The rounding analysis needs IEEE arithmetic, whatever XLA_FLAGS says.
_CPU_OPTIONS: dict[str, str | bool] = {
    "xla_cpu_enable_fast_math": False,
    "xla_cpu_enable_fast_min_max": False,
}
# Emit each loop nest as one native function, and do not unroll it: op by op the tape is ten times
# slower, and unrolled twice. XLA takes these only from the environment, before its first use.
_BACKEND_OPTIONS = (
    "--xla_backend_extra_options="
    "xla_cpu_small_while_loop_byte_threshold=1000000000000,xla_cpu_disable_loop_unrolling"
)
if _BACKEND_OPTIONS not in os.environ.get("XLA_FLAGS", ""):
    os.environ["XLA_FLAGS"] = f"{_BACKEND_OPTIONS} {os.environ.get('XLA_FLAGS', '')}".strip()
_log = logging.getLogger(__name__)


def cache_folder() -> Path | None:
    """`AFD_CACHE_DIR`, where an empty value turns the cache off, or else the user's cache."""
    if (chosen := os.environ.get("AFD_CACHE_DIR")) is not None:
        return Path(chosen) if chosen else None
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "afd_ros")


def _sources() -> str:
    package, found = Path(__file__).resolve().parents[1], hashlib.sha256()
    for folder in ("problem", "reach", "planning", "diagnosis"):
        for path in sorted((package / folder).glob("*.py")):
            found.update(path.read_bytes())
    return found.hexdigest()


_SOURCES_AT_IMPORT = _sources()


@functools.cache
def _toolchain() -> str:
    """Everything but the model that the machine code depends on."""
    processor = platform.machine()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        processor += next((line for line in info if line.startswith(("flags", "Features"))), "")
    versions = [importlib.metadata.version(name) for name in ("jax", "jaxlib", "immrax", "optax")]
    flags = os.environ.get("XLA_FLAGS")
    return repr((_SOURCES_AT_IMPORT, processor, versions, platform.python_version(), flags))


def find_device(name: str) -> Any:
    try:
        return jax.devices(name)[0]
    except RuntimeError:
        raise InputError(
            f"JAX has no {name!r} device here. Use cpu, or install JAX's build for that device."
        ) from None


class Kernel:
    """`build(*statics)` returns a function of arrays, always called with the same shapes.

    `build` must depend on `statics` alone, and their repr must be complete: that is the key.
    """

    def __init__(self, build: Callable[..., Any], statics: tuple[Any, ...], device: str) -> None:
        self._build, self._statics, self._device = build, statics, find_device(device)
        self._compiled: Any = None
        self._lock = threading.Lock()

    def __call__(self, *args: Any) -> Any:
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, (self._compiled or self.prepare(*args))(*args))

    def prepare(self, *args: Any) -> Any:
        with self._lock, jax.enable_x64(True), jax.default_device(self._device):
            if self._compiled is None:
                shapes = [(np.shape(a), np.result_type(a).name) for a in jax.tree.leaves(args)]
                name = f"{self._build.__module__}.{self._build.__qualname__}"
                facts = name, self._statics, shapes, self._device.device_kind, _toolchain()
                key = hashlib.sha256(repr(facts).encode()).hexdigest()
                self._compiled = self._load(key) or self._compile(key, args)
            return self._compiled

    def _compile(self, key: str, args: tuple[Any, ...]) -> Any:
        lowered = jax.jit(self._build(*self._statics)).lower(*args)
        compiled = lowered.compile(_CPU_OPTIONS if self._device.platform == "cpu" else None)
        # After an edit or an upgrade under a running process, it is unclear what was compiled.
        if (folder := cache_folder()) and _sources() == _SOURCES_AT_IMPORT:
            try:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                payload = pickle.dumps(serialize_executable.serialize(compiled))
                write_atomically(folder / f"{key}.kernel", _seal(key, payload) + payload)
                _trim(folder)
            except (OSError, ValueError) as error:
                _log.warning("Compiled code is not cached (%s). Set AFD_CACHE_DIR.", error)
        return compiled

    def _load(self, key: str) -> Any:
        if (folder := cache_folder()) is None:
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
            code, arguments, results = pickle.loads(stored[32:])
            return serialize_executable.deserialize_and_load(
                code,
                arguments,
                results,
                backend=self._device.client,
                execution_devices=[self._device],
            )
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


@functools.lru_cache(maxsize=64)
def kernel(build: Callable[..., Any], *statics: Any, device: str = "cpu") -> Kernel:
    """The one `Kernel` for these arguments. `statics` must also fix its arguments' shapes."""
    return Kernel(build, statics, device)
