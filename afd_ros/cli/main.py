"""Runs one command, and turns its errors into messages and exit statuses."""

import gc
import importlib
import os
import signal
import sys
from collections.abc import Sequence

from afd_ros.cli.arguments import parser
from afd_ros.problem.errors import InputError, NoSafePlan, printable
from afd_ros.views.streams import OutputError, guarded_streams

FAILED, BAD_INPUT, PAIRS_OPEN, NO_SAFE_PLAN, FAULT_FOUND = 1, 2, 3, 4, 5
_YOUNG_OBJECTS, _LARGE_BLOCK = 50_000, 24 * 2**20


def main(argv: Sequence[str] | None = None) -> int:
    # A recording is millions of small objects with no cycles, and collecting them costs a tenth.
    gc.set_threshold(_YOUNG_OBJECTS)
    # Once glibc has freed a block this large, it reuses the memory of NumPy's temporary arrays.
    # Otherwise it gives each back to the kernel, and takes a page fault for every 4 kB of the next.
    bytes(_LARGE_BLOCK)
    # The matrices are small, so NumPy's further threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with guarded_streams():
        try:
            return _run(argv)
        except (InputError, NoSafePlan, OutputError) as error:
            print(f"error: {printable(error)}", file=sys.stderr)
            return NO_SAFE_PLAN if isinstance(error, NoSafePlan) else BAD_INPUT
        except KeyboardInterrupt:
            return 128 + signal.SIGINT
        except BrokenPipeError:
            return 128 + signal.SIGPIPE


def _run(argv: Sequence[str] | None) -> int:
    try:
        arguments = parser().parse_args(argv)
        # Imported only now, so that --help and `check` never wait for JAX.
        module, _, function = arguments.run.partition(":")
        return getattr(importlib.import_module(f"afd_ros.cli.{module}"), function)(arguments) or 0
    finally:
        sys.stdout.flush()
