"""The inspection takes the planner's place, drives its routine, and says what is wrong."""

import functools
import json
import math
import shlex
import sys
import time
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from afd_ros.action import Diagnose
from afd_ros.hardware.plan_player import Abort
from afd_ros.inspection.analysis import inspect
from afd_ros.inspection.bag_log import read_log
from afd_ros.inspection.controller_file import ControllerFile
from afd_ros.inspection.settings import AFTERMATH, InspectionSettings, early_end
from afd_ros.inspection.sizes import Tape
from afd_ros.inspection.verdict import Finding, InspectionVerdict
from afd_ros.nodes.launching.inspection_description import VERDICT_FILE
from afd_ros.nodes.planner import LINGER, PlannerNode
from afd_ros.nodes.plumbing import problem_node
from afd_ros.nodes.plumbing.baseline_bag import BaselineBag
from afd_ros.nodes.plumbing.planner_worker import MakeRounds
from afd_ros.nodes.plumbing.verdict_thread import beside_the_node
from afd_ros.planning.inspection.routine import InspectionRoutine
from afd_ros.problem.errors import InputError
from afd_ros.problem.files import write_atomically
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan import Plan
from afd_ros.protocol.messages import ABORTED, Interrupt, Offer
from afd_ros.protocol.planner import End
from afd_ros.recordings.stream import LEFT_OUT, Selection
from afd_ros.views.inspection import inspection_lines

_LEAD = 3.0  # seconds of rest that the bag begins with


class InspectionNode(PlannerNode):
    """Serves goals until one has moved the robot. That ends as `sound`, `faulty` or aborted."""

    def __init__(self) -> None:
        super().__init__()
        self._bag = BaselineBag(self, "", self._robot.wheels_topic, _LEAD)
        self._bag.also_record("imu", self._robot.imu_topic)
        self._bag.keep_transforms()
        self._ended: Any = None  # the goal's result, once the driving is over
        self._analysis: Future[InspectionVerdict] | None = None
        self._reason, self._recorded_at, self._exit_at = "", math.inf, math.inf
        self.every(0.1, self._follow_analysis)
        self.get_logger().info(self._robot.bounds())

    def _rounds(self) -> MakeRounds:
        if not (settings := self.setting("settings", "")):
            raise InputError("start this node by inspect.launch.py or `afd inspect`.")
        self._own = json.loads(settings)
        self._robot = robot = InspectionSettings(**self._own["settings"])
        return functools.partial(
            InspectionRoutine, assumed=robot.assumptions, seconds=robot.seconds
        )

    def not_ready(self) -> str:
        return "it is exiting." if math.isfinite(self._exit_at) else super().not_ready()

    def act(self, action: object) -> Any:
        if isinstance(action, Offer) and action.bridge and action.test != self._bag.test:
            try:
                self._bag.open(Path(self._own["folder"]), action.test)
            except InputError as error:
                return Interrupt(Abort("not_ready", str(error)))
        if not (isinstance(action, End) and action.report.test == self._bag.test):
            return super().act(action)
        report, self._ended = action.report, self._result(action)
        self._reason = early_end(self.machine.status.detail)
        if report.status == ABORTED:
            self._reason = f"{report.reason}: {report.detail}"
        self._recorded_at = time.monotonic() + AFTERMATH
        return None

    def _summary(self, plan: Plan) -> str:
        return f"Move {plan.round + 1}: certified with its stop, {plan.clearance:.2f} m to spare."

    def _follow_analysis(self) -> None:
        self.done = time.monotonic() > self._exit_at
        if self._ended is None:
            return
        if self._goal.is_cancel_requested:
            self._give_up("cancelled", "the inspection was cancelled.")
            return
        self._goal.publish_feedback(Diagnose.Feedback(phase="analysing"))
        if self._analysis is None and time.monotonic() > self._recorded_at:
            self._bag.close()
            self._analysis = beside_the_node(self._analyse)
        elif self._analysis is not None and self._analysis.done():
            if (error := self._analysis.exception()) is not None:
                self._give_up("not_analysed", str(error))
                return
            verdict = self._analysis.result()
            lines = [*inspection_lines(verdict), f"The recording is in {self._bag.folder}."]
            self._conclude(verdict.status, verdict.reason.partition(":")[0], "\n".join(lines))

    def _analyse(self) -> InspectionVerdict:
        robot, own = self._robot, self._own
        poses = (robot.mocap_topic, robot.odometry_topic) * (robot.mocap_topic != LEFT_OUT)
        selection = Selection(
            pose_topics=poses,
            imu_up=own["imu_up"] or None,
            scan_mount=own["scan_mount"] and Pose(*own["scan_mount"]),
        )
        log = read_log([self._bag.folder], robot.kind, selection)
        log.found += [Finding(tuple(names), text) for names, text in own["found"]]
        tape = own["tape"] and Tape(*own["tape"])
        verdict = inspect(log, robot.kind, robot.radius, tape, self._reason)
        if own["controller"]:
            verdict = ControllerFile(Path(own["controller"]), robot.kind).applied(verdict)
        write_atomically(self._bag.folder / VERDICT_FILE, json.dumps(verdict.to_dict()) + "\n")
        return verdict

    def _give_up(self, reason: str, detail: str) -> None:
        self._bag.close()
        again = f"afd inspect {self._bag.folder} {shlex.join(self._robot.kind_flags)}"
        self._conclude(ABORTED, reason, f"{detail} For what was driven, run `{again}`.")

    def _conclude(self, status: str, reason: str, detail: str) -> None:
        result, self._ended, self._exit_at = self._ended, None, time.monotonic() + LINGER
        self.get_logger().info(detail)
        self._answer(result, status, reason, detail)

    def wind_down(self) -> None:
        self.feed(Interrupt(exiting := Abort("shutdown", "the inspection was told to exit.")))
        if self._ended is not None:
            self._give_up(exiting.reason, exiting.detail)
        super().wind_down()


def main() -> None:
    # To its peers it is the planner, but `afd test` must not take it for one.
    sys.argv += ["--ros-args", "-r", "__node:=afd_inspection"]
    problem_node.run(InspectionNode)


if __name__ == "__main__":
    main()
