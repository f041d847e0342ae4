"""Runs `go2_stand_in.py` as a process, for the tests that drive a Go2."""

import contextlib
import json
import subprocess
import sys
from pathlib import Path

import pytest

from afd_ros.nodes.launching.dds import claim_domain
from support.problems import SLOW_GO2


def require_sdk():
    """Skips the test, or the module, where the Unitree SDK cannot be loaded."""
    if sys.version_info >= (3, 13):
        pytest.skip("the SDK's cyclonedds does not load on Python 3.13", allow_module_level=True)
    pytest.importorskip("unitree_sdk2py", reason="the go2 extra is not installed")


class Go2(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.problem, self.domain, self._log = (
            folder / "go2.yaml",
            claim_domain(self),
            folder / "calls",
        )
        self.problem.write_text(SLOW_GO2)
        command = [
            sys.executable,
            Path(__file__).with_name("go2_stand_in.py"),
            self.problem,
            str(self.domain),
        ]
        log = self.enter_context(self._log.open("w"))
        # In a session of its own, as the nodes are, it shares no time slice with the tests.
        self.process = self.enter_context(
            subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=log, text=True, start_new_session=True
            )
        )
        self.callback(self.process.kill)

    def set(self, mode, condition="standing"):
        print(mode, condition, file=self.process.stdin, flush=True)

    @property
    def calls(self):
        lines = self._log.read_text().splitlines(keepends=True)
        return [json.loads(line) for line in lines if line.startswith('["') and line.endswith("\n")]
