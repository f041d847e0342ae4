"""The table that ends a replay of several recordings."""

from typing import TYPE_CHECKING

from afd_ros.problem.errors import counted
from afd_ros.problem.model import NOMINAL
from afd_ros.problem.verdict import Verdict
from afd_ros.views import terminal
from afd_ros.views.words import Table

if TYPE_CHECKING:
    from afd_ros.recordings.replay import Replayed

_MOST_NAMED = 4


def finding(result: "Replayed", monitor: bool) -> str:
    """One plain word. A monitor never rules out a fault, since one may have just begun."""
    fitting = result.verdict.consistent
    if NOMINAL not in fitting:
        return "faulty" if fitting else "unexplained"
    if not result.driven or NOMINAL in result.blind:
        return "untested"
    return "healthy" if monitor or len(fitting) == 1 else "undecided"


class Summary:
    def __init__(self, monitor: bool) -> None:
        self._monitor = monitor
        self._rows: list[list[str]] = []

    def judged(self, result: "Replayed") -> None:
        seconds, modes = f"{result.seconds:.0f}", _modes(result.verdict)
        self._rows.append([result.name, seconds, finding(result, self._monitor), modes])

    def unjudged(self, name: str, why: str) -> None:
        self._rows.append([name, "", why, ""])

    def print(self) -> None:
        print()
        terminal.print_table(
            Table(["Recording", "Seconds", "Finding", "Modes that fit"], self._rows)
        )
        findings = [row[2] for row in self._rows]
        counts = ", ".join(f"{findings.count(each)} {each}" for each in dict.fromkeys(findings))
        print(f"{counted(len(findings), 'run')}: {counts}.")


def _modes(verdict: Verdict) -> str:
    named, more = verdict.consistent[:_MOST_NAMED], len(verdict.consistent) - _MOST_NAMED
    return (", ".join(named) or "none") + (f" and {more} more" if more > 0 else "")
