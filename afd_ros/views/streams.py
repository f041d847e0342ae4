"""Standard output and error, through which no outside text can control the terminal."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO

from afd_ros.problem.errors import printable


class Styled(str):
    """This text has escape sequences of our own, so `write` passes it on as it is."""


class OutputError(Exception):
    """Standard output cannot be written. It is no OSError, which readers take for their own."""


class _Guarded:
    """This stream escapes control characters. Only a failure to write `results` is an error."""

    def __init__(self, stream: TextIO, results: bool) -> None:
        self._stream, self._results = stream, results

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        safe = text if isinstance(text, Styled) else printable(text, lines=True)
        encoding = self._stream.encoding or "utf-8"
        with self._checked():
            self._stream.write(safe.encode(encoding, "backslashreplace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        with self._checked():
            self._stream.flush()

    @contextlib.contextmanager
    def _checked(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Python flushes once more as it exits, and would fail again.
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if self._results and isinstance(error, BrokenPipeError):
                raise
            if self._results:
                raise OutputError(
                    f"standard output cannot be written ({error.strerror}), so the results are "
                    "incomplete. Free some space, or send it elsewhere."
                ) from None


@contextlib.contextmanager
def guarded_streams() -> Iterator[None]:
    """Guards all that is printed within it. Flush standard output before it ends."""
    with (
        open(os.devnull, "w") as nowhere,  # for a stream that the shell has closed
        contextlib.redirect_stdout(_Guarded(sys.stdout or nowhere, results=True)),
        contextlib.redirect_stderr(_Guarded(sys.stderr or nowhere, results=False)),
    ):
        yield
