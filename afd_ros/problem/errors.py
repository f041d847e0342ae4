"""Defines the errors that a user can act on."""

import difflib
import re
from collections.abc import Iterable

# Control characters, line separators, changes of writing direction, and what is not Unicode
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


class InputError(ValueError):
    """A file or an argument is wrong. The message names the place and the remedy."""


class NoSafePlan(RuntimeError):
    """No input sequence that the search tried could be certified as safe."""


def shown(text: object) -> str:
    """Returns somebody's text, quoted and short enough for a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def printable(text: object, lines: bool = False) -> str:
    """Escapes whatever a terminal would obey or a text file cannot hold. With `lines`, line feeds
    are kept."""

    def escaped(found: re.Match[str]) -> str:
        if 0xDC80 <= (code := ord(found[0])) <= 0xDCFF:  # a file name's byte that is not UTF-8
            return f"\\x{code - 0xDC00:02x}"
        return found[0] if lines and found[0] == "\n" else ascii(found[0])[1:-1]

    return _UNPRINTABLE.sub(escaped, str(text))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """Returns a sentence that names the closest known word, or else the choices."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word[:60].casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    if not choices:
        return "None is defined."
    return "Use one of: " + ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else ".")
