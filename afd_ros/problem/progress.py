"""Lets long work say how far it has got, without knowing who listens or what it is part of."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

Listener = Callable[[float], None]
_LISTENER: ContextVar[Listener] = ContextVar("listener", default=lambda share: None)


def reached(share: float) -> None:
    """Reports the share of the current work that is done."""
    _LISTENER.get()(min(max(share, 0.0), 1.0))


@contextlib.contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Tells `listener` what the work in a `with` reports."""
    before = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(before)


@contextlib.contextmanager
def stage(begin: float, end: float) -> Iterator[None]:
    """Marks the work in a `with` as going from one share of the enclosing work to another.

    Within a stage the share never goes back, even if some of its work is repeated.
    """
    outer, most = _LISTENER.get(), 0.0

    def inner(share: float) -> None:
        nonlocal most
        most = max(most, share)
        outer(begin + most * (end - begin))

    with listening(inner):
        yield
    outer(end)
