"""Follows the latest test from its topics, as a `RunRecord`."""

from typing import Any

from afd_ros import msg
from afd_ros.hardware.stamps import from_stamp
from afd_ros.nodes.plumbing.messages import verdict_of
from afd_ros.nodes.plumbing.problem_node import KEPT, LATCHED, RELIABLE
from afd_ros.problem.catalogue import joints_of
from afd_ros.problem.errors import InputError
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import with_starts
from afd_ros.problem.plan_file import plan_from_json
from afd_ros.problem.run_record import RunRecord, Samples


class DiagnosisTracker:
    """Keeps the record of the latest test.

    `version` grows with every change. `verdict` is the latest message about this test.
    """

    def __init__(self, node: Any, problem: Problem) -> None:
        self._problem, self.version = problem, 0
        self._begin("", "")
        node.create_subscription(msg.Plan, "afd/plan", self._on_plan, LATCHED)
        node.create_subscription(msg.Verdict, "afd/verdict", self._on_verdict, LATCHED)
        node.create_subscription(msg.Sample, "afd/applied", self._on_applied, KEPT)
        node.create_subscription(msg.Sample, "afd/measurements", self._on_measurement, RELIABLE)
        self._early_verdict = msg.Verdict()

    def _begin(self, test: str, frame: str) -> None:
        self.test, self.frame, self.dry_run = test, frame, False
        self.run_record, self.verdict = RunRecord(self._problem), msg.Verdict()
        self._start: int | None = None

    def _on_plan(self, message: msg.Plan) -> None:
        try:
            plan = plan_from_json(message.json, self._problem)
        except InputError:
            return
        if message.test != self.test:
            self._begin(message.test, message.header.frame_id)
        self.dry_run = not message.bridge
        self.run_record.plans = with_starts([*(each for _, each in self.run_record.plans), plan])
        self.version += 1
        self._on_verdict(self._early_verdict)

    def _on_verdict(self, message: msg.Verdict) -> None:
        self._early_verdict = message  # a late joiner can get it before the plan
        named = {*message.consistent, *(rejection.mode for rejection in message.rejections)}
        drawn = (mode for mode in named if not joints_of(mode))
        if message.test == self.test and all(map(self._problem.has_mode, drawn)):
            self.verdict, self.run_record.reason = message, message.detail
            self.run_record.verdict = (
                None if message.status == msg.Verdict.ABORTED else verdict_of(message)
            )
            self.version += 1

    def _on_applied(self, sample: msg.Sample) -> None:
        if sample.test == self.test and self._start is None:
            self._start = from_stamp(sample.header.stamp)
        self._keep(sample, self.run_record.commands, len(self._problem.inputs))

    def _on_measurement(self, sample: msg.Sample) -> None:
        self._keep(sample, self.run_record.measurements, len(self._problem.outputs))

    def _keep(self, sample: msg.Sample, samples: Samples, size: int) -> None:
        if sample.test != self.test or self._start is None or len(sample.values) != size:
            return
        if (time := (from_stamp(sample.header.stamp) - self._start) / 1e9) >= 0:
            samples.append((time, sample.values.tolist()))
            self.version += 1
