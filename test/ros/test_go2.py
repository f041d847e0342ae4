"""The real SportClient against a stand-in sport server."""

import contextlib
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from afd_ros import load_problem
from afd_ros.nodes.dds import claim_domain
from rig import Rig
from support import SLOW_GO2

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
        self.process = self.enter_context(
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, text=True)
        )
        self.callback(self.process.kill)

    def set(self, mode, condition="standing"):
        print(mode, condition, file=self.process.stdin, flush=True)

    @property
    def calls(self):
        lines = self._log.read_text().splitlines(keepends=True)
        return [json.loads(line) for line in lines if line.startswith('["') and line.endswith("\n")]


@pytest.fixture(scope="module")
def setup(tmp_path_factory):
    with Go2(tmp_path_factory.mktemp("go2")) as go2:
        arguments = {"go2_interface": "lo", "go2_domain": go2.domain, "method": "uninformed"}
        with Rig(go2.problem, "go2", {"bridge": {"go2_settle_time": 1.0}}, **arguments) as rig:
            yield go2, rig


def prepare(setup, mode, condition="standing"):
    go2, rig = setup
    if "bridge" in rig.client.statuses:
        rig.until(lambda: "rest" not in rig.client.statuses["bridge"].not_ready)
    go2.set(mode, condition)
    rig.pass_time(0.4)
    rig.ready()
    return rig.send()


@pytest.mark.parametrize("condition", ["lying", "locked"])
def test_it_must_have_stood_for_a_while(setup, condition):
    go2, rig = setup
    go2.set("nominal", condition)
    for why in ("not standing ready", "ignores Move just after standing up"):
        rig.until(
            lambda why=why: why in getattr(rig.client.statuses.get("bridge"), "not_ready", ""), 60
        )
        go2.set("nominal")
    assert go2.calls == []


@pytest.mark.parametrize("mode", load_problem("go2").modes)
def test_every_mode_gets_its_verdict(setup, mode):
    go2, rig = setup
    verdict = rig.result(prepare(setup, mode)).verdict
    assert (verdict.status, verdict.consistent) == ("isolated", [mode]), verdict
    rig.pass_time(0.4)
    assert go2.calls[-2:] == [["Move", 0, 0, 0], ["StopMove", 0, 0, 0]]


def test_ignoring_move_is_not_blamed_on_an_actuator(setup):
    verdict = setup[1].result(prepare(setup, "nominal", "deaf")).verdict
    assert (verdict.status, verdict.reason) == ("aborted", "not_responding")


def test_a_frozen_robot_does_not_stall_the_watchdog(setup):
    go2, rig = setup
    goal, before = prepare(setup, "nominal"), len(go2.calls)
    rig.until(lambda: len(go2.calls) > before + 15)
    go2.process.send_signal(signal.SIGSTOP)
    try:
        assert rig.result(goal).verdict.reason == "stale_measurements"
        # StopMove is now blocking, and the heartbeat must go on regardless.
        stamps, deadline = set(), time.monotonic() + 1.0
        rig.until(
            lambda: (
                stamps.add(str(rig.client.statuses["bridge"].header.stamp))
                or time.monotonic() > deadline
            )
        )
        assert len(stamps) >= 4
    finally:
        go2.process.send_signal(signal.SIGCONT)
    rig.until(lambda: go2.calls[-1][0] == "StopMove")


def test_sigterm_stops_it(setup):
    go2, rig = setup
    goal, before = prepare(setup, "nominal"), len(go2.calls)
    rig.until(lambda: len(go2.calls) > before + 15)
    rig.processes.running["bridge"].terminate()
    assert rig.result(goal).verdict.reason == "shutdown"
    assert rig.processes.running["bridge"].wait(10) == 0
    assert go2.calls[-1] == ["StopMove", 0, 0, 0]
