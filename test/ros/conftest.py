"""Marks these tests as `ros`, and tells failures that lateness explains from all others."""

import importlib.util
import re
from pathlib import Path

import pytest

from afd_ros.nodes.launching.processes import Processes

if not importlib.util.find_spec("rclpy"):
    collect_ignore_glob = ["test_*.py"]

ONLY_LATE_FAILURES = 75  # the exit status on which scripts/test tries the failures again
# An abort with the reason `late`, as the planner, the bridge and `afd` report it, a late round, or
# scans that were read a little too late.
_LATE_ABORT = re.compile(
    r'(Aborted\. |Stopped the robot\. |no diagnosis\. |ended early\. |"reason": ")late: '
    r"|lidar_silent: the newest scan is 0\.\d s old"
    r"|not certified,? before the pause ran out"
)


class NodeLogs:
    """Collects what the nodes log, also those that outlive a test or end within it."""

    def __init__(self):
        self._read: dict[Processes, dict[str, int]] = {}  # characters, by role
        self._unclaimed = ""

    def watch(self, patch):
        start, stop = Processes.start, Processes.stop

        def started(processes, spec):
            self._read.setdefault(processes, {})
            start(processes, spec)

        def stopped(processes):
            stop(processes)
            self._collect()
            self._read.pop(processes, None)

        patch.setattr(Processes, "start", started)
        patch.setattr(Processes, "stop", stopped)

    def take(self):
        """Returns all that was logged since the last call."""
        self._collect()
        text, self._unclaimed = self._unclaimed, ""
        return text

    def _collect(self):
        for processes, read in self._read.items():
            for role in processes.running:
                log = processes.log(role)
                self._unclaimed += log[read.get(role, 0) :]
                read[role] = len(log)


_NODE_LOGS = NodeLogs()


@pytest.fixture(scope="session", autouse=True)
def _watched_node_logs():
    with pytest.MonkeyPatch.context() as patch:
        _NODE_LOGS.watch(patch)
        yield


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.ros)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report, logged = (yield), _NODE_LOGS.take()
    if report.failed and not item.get_closest_marker("provokes_lateness"):
        said = logged + report.capstdout + report.capstderr + report.longreprtext
        report.aborted_late = bool(_LATE_ABORT.search(said))
    return report


def pytest_sessionfinish(session, exitstatus):
    terminal = session.config.pluginmanager.get_plugin("terminalreporter")
    if terminal and exitstatus == pytest.ExitCode.TESTS_FAILED:
        failures = [*terminal.stats.get("failed", ()), *terminal.stats.get("error", ())]
        if failures and all(getattr(report, "aborted_late", False) for report in failures):
            session.exitstatus = ONLY_LATE_FAILURES
