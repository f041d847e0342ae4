"""The errors that a user can act on."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file or an argument is wrong. The message names the place and the remedy."""


class NoSafePlan(RuntimeError):
    """No input sequence that the search tried could be certified as safe."""


def shown(text: object) -> str:
    """Somebody's text, quoted and short enough for a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that names the closest known word, or else the choices."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word[:60].casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    if not choices:
        return "None is defined."
    return "Use one of: " + ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else ".")
