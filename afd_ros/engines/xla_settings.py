"""Sets up JAX's compiler for the general engine, without importing JAX.

JAX reads these settings once, when it is first used, and a caller's own code may use it well
before that engine is loaded. Set too late, they would be in the cache's key and not in the code.
"""

import os
import sys

# Emit each loop nest as one native function, and do not unroll it: op by op the tape is ten times
# slower, and unrolled twice. Without these, compiling also takes twice the memory.
_BACKEND_OPTIONS = (
    "--xla_backend_extra_options="
    "xla_cpu_small_while_loop_byte_threshold=1000000000000,xla_cpu_disable_loop_unrolling"
)
# Handing a call to another thread takes as long as a small kernel does.
_DISPATCH = "JAX_CPU_ENABLE_ASYNC_DISPATCH"


def apply_xla_settings() -> None:
    bridge, flags = sys.modules.get("jax._src.xla_bridge"), os.environ.get("XLA_FLAGS", "")
    if bridge and bridge.backends_are_initialized():
        return
    if _BACKEND_OPTIONS not in flags:
        os.environ["XLA_FLAGS"] = f"{_BACKEND_OPTIONS} {flags}".strip()
    if _DISPATCH not in os.environ and (jax := sys.modules.get("jax")):
        jax.config.update(_DISPATCH.lower(), False)
