"""The baseline takes the planner's place, drives the routine, and tests and writes the file."""

import functools
import json
import math
import shlex
import sys
import time
import uuid
from pathlib import Path
from typing import Any

from afd_ros.action import Diagnose
from afd_ros.calibration.baseline import CALIBRATED, BaselineSettings
from afd_ros.calibration.output_file import (
    accusation,
    check_new_file,
    check_space,
    heading_of,
    with_self_test,
    write_new_file,
)
from afd_ros.hardware.plan_player import Abort
from afd_ros.nodes.planner import LINGER, PlannerNode
from afd_ros.nodes.plumbing import problem_node
from afd_ros.nodes.plumbing.baseline_bag import BaselineBag
from afd_ros.nodes.plumbing.messages import verdict_of
from afd_ros.nodes.plumbing.planner_worker import MakeRounds, Worker
from afd_ros.nodes.plumbing.subcommands import Calibrating, Replaying
from afd_ros.planning.baseline.exercises import COMPLETE
from afd_ros.planning.baseline.routine import BaselineRoutine
from afd_ros.planning.baseline.self_test import ATTEMPTS, SelfTest
from afd_ros.problem.errors import InputError
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan import Plan
from afd_ros.problem.verdict import Rejection
from afd_ros.protocol.messages import ABORTED, DIAGNOSES, Interrupt, Offer
from afd_ros.protocol.planner import End, Goal
from afd_ros.recordings.bags.writer import unused_folder


class BaselineNode(PlannerNode):
    """Serves a goal that ends as `calibrated`, a dry run or aborted, and never as a diagnosis.

    To its peers, the routine and each test of the new file are tests of their own.
    """

    def __init__(self) -> None:
        super().__init__()
        self._bag = BaselineBag(self, self._baseline.slam_topic, self._baseline.wheels_topic)
        if self._baseline.kind.has_joints:
            self._bag.record_legs()
        self._job: Calibrating | Replaying | None = None
        self._ended: Any = None  # the goal's result, once the routine is over
        self._bags: list[Path] = []  # that were driven to their end
        self._candidate, self._planning, self._middle = "", False, Pose()
        self._exit_at = math.inf
        self.every(0.1, self._follow_job)
        self.get_logger().info(self._baseline.bounds())

    def _rounds(self) -> MakeRounds:
        if not (settings := self.setting("settings", "")):
            raise InputError("start this node by baseline.launch.py or `afd baseline`.")
        self._baseline = BaselineSettings(**json.loads(settings))
        self._output = Path(self.setting("output", ""))
        self._routine = functools.partial(BaselineRoutine, seconds=self._baseline.seconds)
        return self._routine

    def not_ready(self) -> str:
        try:
            check_new_file(self._output)
            return self._bag.not_ready() or super().not_ready()
        except InputError as error:
            return str(error)

    def act(self, action: object) -> Any:
        if isinstance(action, Offer) and action.bridge and action.test != self._bag.test:
            try:
                part = "self_test" if self._bags else "baseline"
                self._bag.open(unused_folder(self._output, part), action.test)
            except InputError as error:
                return Interrupt(Abort("not_ready", str(error)))
        if isinstance(action, End):
            self._bag.close()
            if action.report.status in DIAGNOSES:
                self._after_driving(action)
                return None
            if self._bags:
                self._fail(action.report.reason, action.report.detail)
                return None
            if (report := action.report).test == self._bag.test:
                detail = f"{report.detail} What was driven is in {self._bag.folder}."
                action = action._replace(report=report._replace(detail=detail))
        return super().act(action)

    def _summary(self, plan: Plan) -> str:
        return (
            f"Round {plan.round + 1}: {plan.duration:g} s, certified with its stop, and at least "
            f"{plan.clearance:.2f} m from the edge of the space."
        )

    def _after_driving(self, end: End) -> None:
        result, remark = self._result(end), self.machine.status.detail
        if not self._bags:
            self._ended, self._remark, self._middle = result, remark, end.plans[0].origin
        if rejections := verdict_of(result.verdict).rejections:
            self._fail("out_of_bounds", self._baseline.breach(rejections[0]))
        elif not remark.startswith(COMPLETE):
            why = remark or "the next round was not certified before the pause ran out"
            advice = "Clear more space" if remark else "Lighten this computer's load"
            self._fail("incomplete", f"the routine ended early: {why}. {advice}, and try again.")
        else:
            self.get_logger().info(f"Recorded {self._bag.folder}.")
            self._bags.append(self._bag.folder)
            self._job = (
                Replaying(self._candidate, self._bags[-1])
                if self._candidate
                else Calibrating(self._calibration)
            )

    @property
    def _calibration(self) -> list[str]:
        return ["calibrate", *map(str, self._bags), *self._baseline.calibration_flags]

    def _follow_job(self) -> None:
        self.done = time.monotonic() > self._exit_at
        if self._job is None and not self._planning:
            return
        if self._goal.is_cancel_requested:
            self._fail("cancelled", "the calibration was cancelled.")
            return
        self._goal.publish_feedback(Diagnose.Feedback(phase="calibrating"))
        try:
            if self._planning and not self._worker.not_ready:
                self._planning = False
                self.feed(Goal(uuid.uuid4().hex))
            elif self._job is not None and (found := self._job.poll()) is not None:
                self._close_job()
                if isinstance(found, str):
                    self._on_calibrated(found)
                else:
                    self._on_replayed(found)
        except InputError as error:
            self._fail("not_calibrated", str(error))

    def _on_calibrated(self, text: str) -> None:
        check_space(text, self._baseline)
        self.get_logger().info("Calibrated. Testing the new file: the robot will move again.")
        self._candidate, self._planning = text, True
        self._use(functools.partial(SelfTest, text=text, middle=self._middle))

    def _on_replayed(self, rejections: list[Rejection]) -> None:
        attempts = len(self._bags) - 1
        if rejections and attempts == ATTEMPTS:
            raise InputError(accusation(rejections[0]))
        if rejections:
            self.warn("The new file accused its own robot. Calibrating again, with that test too.")
            self._job = Calibrating(self._calibration)
            return
        write_new_file(self._output, text := with_self_test(self._candidate, attempts))
        remark = f"{self._remark[0].upper()}{self._remark[1:]}."
        detail = "\n".join([remark, *heading_of(text), f"Wrote {self._output}."])
        self.get_logger().info(detail)
        self._conclude(CALIBRATED, "", detail)
        self._exit_at = time.monotonic() + LINGER

    def _use(self, rounds: MakeRounds) -> None:
        self._worker.close()
        self._worker = Worker(self.problem, rounds)

    def _close_job(self) -> None:
        if self._job is not None:
            self._job.close()
        self._job = None

    def _fail(self, reason: str, detail: str) -> None:
        detail += f" The recording is in {self._bag.folder}."
        if self._bags:
            detail += f" To calibrate from it, run `afd {shlex.join(self._calibration)} -o FILE`."
        self.warn(f"Aborted. {reason}: {detail}")
        if self._candidate and reason != "shutdown":
            self._use(self._routine)  # for the next goal
        self._conclude(ABORTED, reason, detail)

    def _conclude(self, status: str, reason: str, detail: str) -> None:
        self._close_job()
        result, self._bags, self._candidate, self._planning = self._ended, [], "", False
        self._answer(result, status, reason, detail)

    def wind_down(self) -> None:
        if self._job is not None or self._planning:
            self._fail("shutdown", "the baseline was told to exit.")
        super().wind_down()


def main() -> None:
    # To its peers it is the planner, but `afd test` must not take it for one.
    sys.argv += ["--ros-args", "-r", "__node:=afd_baseline"]
    problem_node.run(BaselineNode)


if __name__ == "__main__":
    main()
