"""Imports a part of a package without the rest."""

import contextlib
import importlib.util
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def without_the_rest_of(package: str) -> Iterator[None]:
    """Lets a submodule be imported without running the package's `__init__`.

    What was imported is forgotten afterwards, so that a later import by the caller's own code gets
    the whole package.
    """
    if package in sys.modules or (spec := importlib.util.find_spec(package)) is None:
        yield
        return
    sys.modules[package] = importlib.util.module_from_spec(spec)
    try:
        yield
    finally:
        for name in list(sys.modules):
            if name.partition(".")[0] == package:
                del sys.modules[name]
