"""Keeps each test's result in the history, whoever asked for the test."""

from concurrent.futures import ThreadPoolExecutor

from afd_ros import msg
from afd_ros.history.store import NO_HISTORY, History, history_path
from afd_ros.nodes.plumbing.messages import concluded
from afd_ros.nodes.plumbing.problem_node import ProblemNode
from afd_ros.problem.errors import InputError
from afd_ros.problem.run_record import RunRecord, robot_name
from afd_ros.views.answer import entry_of


class HistoryKeeper:
    """Writes on a thread, since a disk or another writer can outlast a heartbeat."""

    def __init__(self, node: ProblemNode) -> None:
        self._node, self._writer = node, ThreadPoolExecutor(1, "history")
        self.robot = node.setting("robot_name", "") or robot_name(
            node.problem, node.get_namespace()
        )
        self._path = history_path(node.setting("history", NO_HISTORY))

    def keep(self, message: msg.Verdict) -> None:
        if self._path is not None:
            run_record = concluded(RunRecord(self._node.problem), message)
            self._writer.submit(self._write, History(self._path), run_record)

    def _write(self, history: History, run_record: RunRecord) -> None:
        try:
            history.add(*entry_of(run_record))
        except InputError as error:
            self._node.warn(f"This test was not kept. {error}")
