"""The baseline takes the planner's place, drives the routine and writes the calibrated file."""

import functools
import json
import math
import sys
import time
from pathlib import Path
from typing import Any

from afd_ros import msg
from afd_ros.action import Diagnose
from afd_ros.calibration.baseline import CALIBRATED, Baseline
from afd_ros.calibration.output_file import check_new_file, check_space, heading_of, write_new_file
from afd_ros.hardware.plan_player import Abort
from afd_ros.nodes.planner import PlannerNode
from afd_ros.nodes.plumbing import problem_node
from afd_ros.nodes.plumbing.baseline_bag import BaselineBag, Calibrating
from afd_ros.nodes.plumbing.messages import verdict_of
from afd_ros.nodes.plumbing.planner_worker import MakeRounds
from afd_ros.planning.baseline.exercises import COMPLETE
from afd_ros.problem.errors import InputError
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Plan
from afd_ros.protocol.messages import ABORTED, DIAGNOSES, Interrupt, Offer
from afd_ros.protocol.planner import End
from afd_ros.protocol.rounds import Rounds

_LINGER = 1.5  # seconds for the goal's result to be fetched, before the node exits


def _routine(seconds: float, problem: Problem) -> Rounds:
    from afd_ros.planning.baseline.routine import BaselineRoutine

    return BaselineRoutine(problem, seconds)


class BaselineNode(PlannerNode):
    """Serves a goal that ends as `calibrated`, a dry run or aborted, and never as a diagnosis."""

    def __init__(self) -> None:
        super().__init__()
        self._bag = BaselineBag(self, self._baseline.slam_topic)
        self._calibrating: Calibrating | None = None
        self._ended: Any = None  # the goal's result, while the calibration runs
        self._exit_at = math.inf
        self.every(0.1, self._follow_calibration)
        self.get_logger().info(self._baseline.bounds())

    def _rounds(self) -> MakeRounds:
        if not (settings := self.setting("settings", "")):
            raise InputError("start this node by baseline.launch.py or `afd baseline`.")
        self._baseline = Baseline(**json.loads(settings))
        self._output = Path(self.setting("output", ""))
        return functools.partial(_routine, self._baseline.seconds)

    def not_ready(self) -> str:
        try:
            check_new_file(self._output)
            return self._bag.not_ready() or super().not_ready()
        except InputError as error:
            return str(error)

    def act(self, action: object) -> Any:
        if isinstance(action, Offer) and action.bridge and action.test != self._bag.test:
            try:
                self._bag.open(self._output, action.test)
            except InputError as error:
                return Interrupt(Abort("not_ready", str(error)))
        if isinstance(action, End):
            self._bag.close()
            if action.report.status in DIAGNOSES:
                self._after_routine(action)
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

    def _after_routine(self, end: End) -> None:
        self._ended, self._remark = self._result(end), self.machine.status.detail
        if rejections := verdict_of(self._ended.verdict).rejections:
            self._fail("out_of_bounds", self._baseline.breach(rejections[0]))
        elif not self._remark.startswith(COMPLETE):
            why = self._remark or "the next round was not certified before the pause ran out"
            advice = "Clear more space" if self._remark else "Lighten this computer's load"
            self._fail("incomplete", f"the routine ended early: {why}. {advice}, and try again.")
        else:
            self.get_logger().info(f"Recorded {self._bag.folder}. Calibrating.")
            self._calibrating = Calibrating(self._bag.folder, self._baseline.calibration_flags)

    def _follow_calibration(self) -> None:
        self.done = time.monotonic() > self._exit_at
        if (calibrating := self._calibrating) is None:
            return
        if self._goal.is_cancel_requested:
            self._fail("cancelled", "the calibration was cancelled.")
            return
        try:
            if (text := calibrating.poll()) is None:
                self._goal.publish_feedback(Diagnose.Feedback(phase="calibrating"))
                return
            check_space(text, self._baseline)
            write_new_file(self._output, text)
        except InputError as error:
            self._fail("not_calibrated", str(error))
            return
        remark = f"{self._remark[0].upper()}{self._remark[1:]}."
        detail = "\n".join([remark, *heading_of(text), f"Wrote {self._output}."])
        self.get_logger().info(detail)
        self._conclude(CALIBRATED, "", detail)
        self._exit_at = time.monotonic() + _LINGER

    def _fail(self, reason: str, detail: str) -> None:
        detail += f" The recording is in {self._bag.folder}."
        if self._calibrating is not None:
            detail += f" To calibrate from it, run `{self._calibrating.command}`."
        self.warn(f"Aborted. {reason}: {detail}")
        self._conclude(ABORTED, reason, detail)

    def _conclude(self, status: str, reason: str, detail: str) -> None:
        if self._calibrating is not None:
            self._calibrating.close()
        result, self._calibrating = self._ended, None
        header, test = result.verdict.header, result.verdict.test
        result.verdict = msg.Verdict(
            header=header, test=test, status=status, reason=reason, detail=detail
        )
        self._outcome.set_result(result)

    def wind_down(self) -> None:
        if self._calibrating is not None:
            self._fail("shutdown", "the baseline was told to exit.")
        super().wind_down()


def main() -> None:
    # To its peers it is the planner, but `afd test` must not take it for one.
    sys.argv += ["--ros-args", "-r", "__node:=afd_baseline"]
    problem_node.run(BaselineNode)


if __name__ == "__main__":
    main()
