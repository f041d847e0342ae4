"""Stores the history in one SQLite file.

Each change is one transaction that is on the disk before it returns, so a crash loses at most that
change. A second writer waits for the first.
"""

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from afd_ros.history.entries import PartEstimate, Repair, Result
from afd_ros.problem.errors import InputError, printable

FORMAT = 1
NO_HISTORY = "none"
_APPLICATION = int.from_bytes(b"afdh", "big")
_PATIENCE = 20.0  # seconds to wait for another writer
_TABLES = (
    "CREATE TABLE tests (test TEXT PRIMARY KEY, robot TEXT NOT NULL, time REAL NOT NULL, "
    "file TEXT NOT NULL, calibration TEXT NOT NULL, finding TEXT NOT NULL, headline TEXT NOT NULL, "
    "parts TEXT NOT NULL, verdict TEXT NOT NULL)",
    "CREATE INDEX tests_by_robot ON tests (robot, time)",
    "CREATE TABLE repairs (robot TEXT NOT NULL, time REAL NOT NULL, family TEXT NOT NULL, "
    "note TEXT NOT NULL)",
)


def history_path(given: str | None) -> Path | None:
    """Returns the file that was asked for, or else the usual one. None keeps no history."""
    if (chosen := given or os.environ.get("AFD_HISTORY")) == NO_HISTORY:
        return None
    data = os.environ.get("XDG_DATA_HOME") or "~/.local/share"
    return Path(os.path.expanduser(chosen or f"{data}/afd_ros/history.db"))


class History:
    """Reads and writes one history. It holds no connection, so any thread may use it."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def check_writable(self) -> None:
        """Raises `InputError` now if a result could not be kept later."""
        with self._transaction(writing=True):
            pass

    def add(
        self, result: Result, verdict: dict[str, Any], rename: bool = False, replace: bool = False
    ) -> tuple[str, str] | None:
        """Keeps a test. If it is there already, this returns the robot and the finding that it had.

        Only with `rename` does it then move to this result's robot, and only with `replace` does
        it get this verdict.
        """
        parts = json.dumps({name: own._asdict() for name, own in result.parts.items()})
        test, robot, *rest = (*map(_storable, result[:-1]), parts, json.dumps(verdict))
        with self._transaction(writing=True) as store:
            found = store.execute("SELECT robot, finding FROM tests WHERE test = ?", [test])
            if (earlier := found.fetchone()) and not rename:
                robot = earlier[0]
            if earlier is None or replace:
                store.execute(f"REPLACE INTO tests VALUES ({'?,' * 8}?)", [test, robot, *rest])
            store.execute("UPDATE tests SET robot = ? WHERE test = ?", [robot, test])
        return earlier

    def add_repair(self, repair: Repair) -> None:
        with self._transaction(writing=True) as store:
            store.execute("INSERT INTO repairs VALUES (?, ?, ?, ?)", [*map(_storable, repair)])

    def robots(self) -> list[str]:
        with self._transaction() as store:
            return [
                name for (name,) in store.execute("SELECT DISTINCT robot FROM tests ORDER BY 1")
            ]

    def of(self, robot: str) -> tuple[list[Result], list[Repair]]:
        """Returns a robot's tests and repairs, each in order of time."""
        where, fields = "WHERE robot = ? ORDER BY time, rowid", ", ".join(Result._fields)
        with self._transaction() as store:
            tests = store.execute(f"SELECT {fields} FROM tests {where}", [_storable(robot)])
            results = [Result(*row[:-1], _parts_of(row[-1])) for row in tests]  # type: ignore[call-arg]
            repairs = store.execute(f"SELECT * FROM repairs {where}", [_storable(robot)])
            return results, [Repair(*row) for row in repairs]

    @contextlib.contextmanager
    def _transaction(self, writing: bool = False) -> Iterator[sqlite3.Connection]:
        """Yields the store, locked. To a reader, one that does not exist yet is an empty one."""
        try:
            if writing:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            exists = writing or (self.path.exists() and self.path.stat().st_size > 0)
            name = self.path.absolute() if exists else ":memory:"
            opened = sqlite3.connect(name, timeout=_PATIENCE, isolation_level=None)
            with contextlib.closing(opened) as store:
                store.execute("PRAGMA synchronous = FULL")
                store.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
                self._check_format(store)
                yield store
                store.execute("COMMIT" if writing else "ROLLBACK")
        except (OSError, sqlite3.Error, json.JSONDecodeError) as error:
            raise InputError(
                f"{self.path}: cannot be used as a history "
                f"({getattr(error, 'strerror', None) or error}). It is left as it is. Restore it, "
                f"or give --history another file or {NO_HISTORY}."
            ) from None

    def _check_format(self, store: sqlite3.Connection) -> None:
        application, version = (
            store.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version")
        )
        if not application and not store.execute("SELECT * FROM sqlite_master").fetchone():
            marks = f"PRAGMA application_id = {_APPLICATION}", f"PRAGMA user_version = {FORMAT}"
            for statement in (*_TABLES, *marks):
                store.execute(statement)
        elif application != _APPLICATION:
            raise sqlite3.DatabaseError("it is another program's database")
        elif version > FORMAT:
            raise InputError(
                f"{self.path}: is a history of format {version}, and this release reads up to "
                f"{FORMAT}. Upgrade afd_ros, or give --history another file."
            )


def _storable(value: Any) -> Any:
    """Escapes a text's control characters, and what is not Unicode."""
    return printable(value) if isinstance(value, str) else value


def _parts_of(text: str) -> dict[str, PartEstimate]:
    return {name: PartEstimate(**own) for name, own in json.loads(text).items()}
