"""The table that ends a replay of several recordings."""

from typing import TYPE_CHECKING

from afd_ros.problem.errors import counted
from afd_ros.problem.verdict import Verdict
from afd_ros.views import terminal
from afd_ros.views.words import Table

if TYPE_CHECKING:
    from afd_ros.recordings.replay import Replayed

_MOST_NAMED = 4


class Summary:
    def __init__(self) -> None:
        self._rows: list[list[str]] = []

    def judged(self, result: "Replayed") -> None:
        seconds, modes = (
            f"{result.seconds:.0f}",
            _modes(result.run_record.verdict or result.verdict),
        )
        word, reason, _ = result.finding
        self._rows.append([result.name, seconds, word, modes, reason])

    def unjudged(self, name: str, why: str) -> None:
        self._rows.append([name, "", why, "", ""])

    def print(self) -> None:
        print()
        terminal.print_table(
            Table(["Recording", "Seconds", "Finding", "Modes that fit", "Reason"], self._rows)
        )
        findings = [row[2] for row in self._rows]
        counts = ", ".join(f"{findings.count(each)} {each}" for each in dict.fromkeys(findings))
        print(f"{counted(len(findings), 'run')}: {counts}.")


def _modes(verdict: Verdict) -> str:
    named, more = verdict.consistent[:_MOST_NAMED], len(verdict.consistent) - _MOST_NAMED
    return (", ".join(named) or "none") + (f" and {more} more" if more > 0 else "")
