"""Runs one command, and turns its errors into messages and exit statuses."""

import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence

from afd_ros.cli.arguments import parser
from afd_ros.problem.errors import InputError, NoSafePlan

FAILED, BAD_INPUT, PAIRS_OPEN, NO_SAFE_PLAN = 1, 2, 3, 4


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Imported only now, so that --help and `check` never wait for JAX.
    module, _, function = arguments.run.partition(":")
    try:
        status = getattr(importlib.import_module(f"afd_ros.cli.{module}"), function)(arguments)
        sys.stdout.flush()
    except (InputError, NoSafePlan) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else NO_SAFE_PLAN
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    return status or 0
