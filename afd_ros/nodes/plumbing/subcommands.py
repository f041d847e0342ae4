"""Calibrates and replays for the baseline's node."""

import json
import subprocess
import tempfile
from pathlib import Path

from afd_ros.nodes.launching.processes import python_module
from afd_ros.problem.errors import InputError
from afd_ros.problem.model import NOMINAL
from afd_ros.problem.verdict import Rejection


class Subcommand:
    """Runs an `afd` command in a process of its own, so that the node's heartbeat goes on."""

    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="afd_ros_")
        self._file, self._out, self._log = (
            Path(self._scratch.name, n) for n in ("robot.yaml", "out", "log")
        )

    def _start(self, *words: object) -> None:
        with self._out.open("wb") as out, self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [*python_module("afd_ros.cli"), *map(str, words)],
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=log,
            )

    def _is_done(self) -> bool:
        """Raises `InputError` if the command failed."""
        if status := self._process.poll():
            why = self._log.read_text(errors="replace").strip()[-2000:].rpartition("error: ")[2]
            raise InputError(why or f"the command exited with {status}.")
        return status is not None

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._scratch.cleanup()


class Calibrating(Subcommand):
    def __init__(self, words: list[str]) -> None:
        super().__init__()
        self._start(*words, "-o", self._file)

    def poll(self) -> str | None:
        """Returns the problem file's text, once there is one."""
        return self._file.read_text(encoding="utf-8") if self._is_done() else None


class Replaying(Subcommand):
    def __init__(self, text: str, bag: Path) -> None:
        super().__init__()
        self._file.write_text(text, encoding="utf-8")
        self._start("replay", self._file, bag, "--json")

    def poll(self) -> list[Rejection] | None:
        """Returns why health was rejected, if it was, once that is known."""
        if not self._is_done():
            return None
        found = json.loads(self._out.read_text(encoding="utf-8"))["rejections"]
        return [Rejection(**each) for each in found if each["mode"] == NOMINAL]
