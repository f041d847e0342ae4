"""Compiles a function once, in float64, and keeps the result in memory and on disk."""

import functools
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from afd_ros.engines.general.reach import compilation_cache
from afd_ros.engines.general.reach.packing import Layout
from afd_ros.engines.general.reach.traced_constants import Numbers, Statics, lifted, with_numbers
from afd_ros.engines.xla_settings import apply_xla_settings
from afd_ros.problem.errors import InputError

apply_xla_settings()  # again, now that JAX is there

# The rounding analysis needs IEEE arithmetic, whatever XLA_FLAGS says.
_CPU_OPTIONS: dict[str, str | bool] = {
    "xla_cpu_enable_fast_math": False,
    "xla_cpu_enable_fast_min_max": False,
    "xla_cpu_experimental_ynn_fusion_type": "",  # its maximum drops NaN, and it splits loops up
}
_ONCE = np.array(1)


def _find_device(name: str) -> Any:
    try:
        return jax.devices(name)[0]
    except RuntimeError:
        raise InputError(
            f"JAX has no {name!r} device here. Use cpu, or install JAX's build for that device."
        ) from None


def _in_a_loop(
    function: Callable[..., Any], arguments: Layout, results: Layout
) -> Callable[[Array], Array]:
    """Makes `function` the body of a loop of one turn, so that it becomes one native function.

    Outside a loop XLA deals operations out to a pool of threads, which takes longer than small
    arrays do. The number of turns is the first argument, so that XLA cannot know it.
    """

    def looped(vector: Array) -> Array:
        def body(turn: Array, _: Array) -> Array:
            # Tied to the turn, so that nothing is moved out of the loop again.
            _, args = arguments.unpacked(lax.optimization_barrier((turn, vector))[1])
            # Nor is anything fused with the packing.
            found = lax.optimization_barrier(function(*lax.optimization_barrier(args)))
            return results.packed(found, jnp)

        return lax.fori_loop(0, arguments.unpacked(vector)[0], body, jnp.zeros(results.size))

    return looped


class Code:
    """Compiles `build(*statics)`, a function of arrays that is always called with the same shapes.

    `build` must depend on `statics` alone, and their repr must be complete: that is the key.
    """

    def __init__(self, build: Callable[..., Any], statics: Statics, device: str) -> None:
        self._build, self._statics, self._device = build, statics, _find_device(device)
        self._ready: tuple[Layout, Any, Layout] | None = None
        self._lock = threading.Lock()

    def __call__(self, *args: Any) -> Any:
        arguments, compiled, results = self._ready or self.prepare(*args)
        with jax.enable_x64(True):
            vector = compiled(arguments.packed((_ONCE, args)))
        return results.unpacked(np.asarray(vector))

    def prepare(self, *args: Any) -> tuple[Layout, Any, Layout]:
        """Returns the compiled function, between the layouts of its arguments and its results."""
        with self._lock, jax.enable_x64(True), jax.default_device(self._device):
            if self._ready is None:
                arguments = Layout(jax.tree.map(np.asarray, (_ONCE, args)))
                name = f"{self._build.__module__}.{self._build.__qualname__}"
                key = compilation_cache.key_for(
                    name,
                    self._statics,
                    arguments.structure,
                    arguments.types,
                    self._device.device_kind,
                )
                found = compilation_cache.load(key, self._device)
                self._ready = arguments, *(found or self._compile(key, arguments, args))
            return self._ready

    def _compile(self, key: str, arguments: Layout, args: tuple[Any, ...]) -> tuple[Any, Layout]:
        traced = jax.jit(self._build(*self._statics))
        results = Layout(traced.eval_shape(*args))
        lowered = jax.jit(_in_a_loop(traced, arguments, results)).lower(np.zeros(arguments.size))
        compiled = lowered.compile(_CPU_OPTIONS if self._device.platform == "cpu" else None)
        compilation_cache.store(key, compiled, results)
        return compiled, results


@dataclass(frozen=True)
class _Signature:
    """Holds what all kernels that differ only in their numbers have in common."""

    name: str
    text: str
    build: Callable[..., Any] = field(repr=False)
    example: Statics = field(repr=False, compare=False)


def _taking_numbers(signature: _Signature) -> Callable[..., Any]:
    return lambda numbers, *args: signature.build(*with_numbers(signature.example, numbers))(*args)


@functools.lru_cache(maxsize=64)
def _code_for(signature: _Signature, device: str) -> Code:
    return Code(_taking_numbers, (signature,), device)


@dataclass(frozen=True, eq=False)
class Kernel:
    """Holds code that other problems may share, with the numbers of one."""

    code: Code
    numbers: Numbers

    def __call__(self, *args: Any) -> Any:
        return self.code(self.numbers, *args)

    def prepare(self, *args: Any) -> None:
        self.code.prepare(self.numbers, *args)


@functools.lru_cache(maxsize=64)
def kernel(build: Callable[..., Any], *statics: Any, device: str = "cpu") -> Kernel:
    """Returns the kernel for `build(*statics)`.

    That gets every float in `statics` as a traced value: see `traced_constants.py`. The rest of
    them must fix its arguments' shapes.
    """
    text, numbers = lifted(statics)
    signature = _Signature(f"{build.__module__}.{build.__qualname__}", text, build, statics)
    return Kernel(_code_for(signature, device), numbers)
