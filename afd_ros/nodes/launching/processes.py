"""Starts the described nodes as plain processes, without `ros2 launch`."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from afd_ros.nodes.launching.description import PARENT_VARIABLE, NodeSpec
from afd_ros.problem.errors import InputError, printable

# What -P -m does from Python 3.11 on
_WITHOUT_THE_FOLDER = (
    "import sys; sys.path[:] = filter(None, sys.path); import runpy; "
    "runpy.run_module(sys.argv.pop(1), run_name='__main__', alter_sys=True)"
)


def python_module(name: str) -> list[str]:
    """Returns a command that runs a module, and imports nothing from the working folder."""
    flags = ["-P", "-m"] if sys.version_info >= (3, 11) else ["-c", _WITHOUT_THE_FOLDER]
    return [sys.executable, *flags, name]


class Processes(contextlib.ExitStack):
    """Runs nodes as child processes.

    Use it in a `with`. Each node's output goes to a file, which `log` reads.
    """

    def __init__(self, namespace: str = "") -> None:
        super().__init__()
        self._folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="afd_ros_")))
        self._namespace = "/" + namespace.strip("/")
        self.running: dict[str, subprocess.Popen[bytes]] = {}
        self.callback(self.stop)

    def start(self, spec: NodeSpec) -> None:
        for text in map(str, (*spec.files, *spec.parameters.values())):
            if text.encode(errors="replace").decode() != text:
                raise InputError(f"{text}: ROS takes only names in UTF-8. Rename it.")
        own = self._folder / f"{spec.role}.yaml"
        section = {f"/**/afd_{spec.role}": {"ros__parameters": spec.parameters}}
        # YAML reads JSON's escapes too, but not its pairs of surrogates.
        own.write_text(printable(json.dumps(section, ensure_ascii=False)), encoding="utf-8")
        files = [word for path in (*spec.files, own) for word in ("--params-file", str(path))]
        arguments = [
            "--ros-args",
            "-r",
            f"__ns:={self._namespace}",
            "--disable-external-lib-logs",
            *files,
        ]
        with (self._folder / f"{spec.role}.log").open("ab") as log:
            self.running[spec.role] = subprocess.Popen(
                [*python_module(f"afd_ros.nodes.{spec.role}"), *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                env={**os.environ, PARENT_VARIABLE: str(os.getpid())},
            )

    def log(self, role: str) -> str:
        return (self._folder / f"{role}.log").read_text(errors="replace")

    def stop(self) -> None:
        for process in self.running.values():
            process.send_signal(signal.SIGTERM)
            process.send_signal(signal.SIGCONT)
        for process in self.running.values():
            try:
                process.wait(timeout=10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
