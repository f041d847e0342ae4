"""Watches ordinary driving for the pruner's node, and may ask for a test."""

import math
import time

from rclpy.action import ActionClient

from afd_ros import msg
from afd_ros.action import Diagnose
from afd_ros.diagnosis.detectability import Detectability, undetectable_note
from afd_ros.diagnosis.passive_feed import REORDER, PassiveFeed
from afd_ros.diagnosis.pruner import Pruner
from afd_ros.diagnosis.sensor_silence import SensorSilence
from afd_ros.nodes.plumbing import diagnostics
from afd_ros.nodes.plumbing.messages import MONITOR, stamped, verdict_message
from afd_ros.nodes.plumbing.problem_node import LATCHED, ProblemNode
from afd_ros.nodes.plumbing.verdict_thread import VerdictThread
from afd_ros.problem.anchoring import states_midway
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import NOMINAL
from afd_ros.problem.verdict import Verdict
from afd_ros.views import words

REST_BEFORE_TEST = 3.0  # seconds without a command to move
_FIRST_SIZING, _SIZING_INTERVAL = 1.0, 10.0  # seconds after a finding, and from then on
_MOST_UNMEASURED = 10_000  # commands, which are kept until a measurement comes


class Monitor:
    """Judges ordinary driving as it happens.

    With `onset`, a fault may begin at any time. Without, the drive is judged as a whole.
    """

    def __init__(self, node: ProblemNode, onset: bool) -> None:
        self._node, self._onset = node, onset
        self._pruner = Pruner(node.problem, monitor=onset)
        self._pruner.prepare()
        self._told = False
        self._publisher = node.create_publisher(msg.Verdict, "afd/monitor", LATCHED)
        self._client = (
            ActionClient(node, Diagnose, "diagnose")
            if node.setting("request_test", False)
            else None
        )
        self._begin()

    def restart(self, why: str) -> None:
        if self._pruner.measurements:
            self._node.warn(f"The monitor starts afresh, because {why}.")
        # Once the robot has been told anything, the file's start no longer says where it is.
        self._pruner.restart(states=states_midway(self._node.problem) if self._told else None)
        self._begin()

    def _begin(self) -> None:
        self._detectability, self._undetectable = Detectability(self._pruner), tuple[str, ...]()
        self._passive_feed, self._epoch = PassiveFeed(self._pruner), self._node.now()
        self._sensor_silence, self._silent = SensorSilence(self._node.problem), list[str]()
        self._verdict, self._asked = msg.Verdict(), False
        self._held, self._commanded, self._still_since = False, 0.0, time.monotonic()
        self._released, self._unmeasured = -math.inf, 0
        self._sizing: VerdictThread | None = None
        self._next_sizing = math.inf

    def command(self, stamp: int, inputs: list[float]) -> None:
        self._unmeasured += 1
        if self._unmeasured > _MOST_UNMEASURED:
            self.restart("nothing has been measured for long")
        self._told = True
        self._commanded = max(
            self._commanded,
            (stamp - self._epoch) / 1e9,
            self._released + self._node.problem.timing.jitter,
        )
        self._passive_feed.command(self._commanded, inputs)
        self._sensor_silence.command(self._commanded, inputs)
        if self._held or any(inputs):
            self._held, self._still_since = any(inputs), time.monotonic()

    def pose(self, sensor: str, stamp: int, pose: Pose) -> None:
        self._unmeasured = 0
        self._sensor_silence.pose(sensor, (stamp - self._epoch) / 1e9)
        self._passive_feed.pose(sensor, (stamp - self._epoch) / 1e9, pose)

    def outputs(self, stamp: int, outputs: list[float]) -> None:
        self._unmeasured = 0
        self._sensor_silence.outputs((stamp - self._epoch) / 1e9, outputs)
        self._passive_feed.outputs((stamp - self._epoch) / 1e9, outputs)

    def tick(self, testing: bool) -> None:
        self._released = (self._node.now() - self._epoch) / 1e9 - REORDER
        self._passive_feed.release(self._released)
        verdict = self._pruner.progress()
        if not self._pruner.measurements:
            return
        known, self._silent = self._silent, self._sensor_silence.silent(self._released, True)
        if fallen := [name for name in self._silent if name not in known]:
            self._node.warn(f"The monitor may miss a fault while {' and '.join(fallen)} is silent.")
        if self._onset and not testing:  # it can take a moment, which a test would not forgive
            before, self._undetectable = (
                self._undetectable,
                self._detectability.undetectable(self._passive_feed.last_move),
            )
            if self._undetectable and self._undetectable != before:
                self._node.warn(f"Note: {undetectable_note(self._undetectable)}.")
        faulty = NOMINAL not in verdict.consistent
        if not self._verdict.status or tuple(self._verdict.consistent) != verdict.consistent:
            # The finding must not wait for its sizes, so it goes out with the file's ranges.
            listed = {
                mode: self._node.problem.faulty_parameters(mode) for mode in verdict.consistent
            }
            self._publish(Verdict(verdict.consistent, verdict.rejections, lambda: listed))
            self._node.get_logger().info(self._verdict.detail)
            self._next_sizing = time.monotonic() + _FIRST_SIZING
        elif self._sizing is not None and self._sizing.done:
            sizing, self._sizing = self._sizing, None
            if sizing.verdict.consistent == verdict.consistent:
                self._publish(sizing.verdict)
        elif self._verdict.sizes and not self._sizing and time.monotonic() > self._next_sizing:
            self._sizing = VerdictThread(lambda: verdict)
            self._next_sizing = time.monotonic() + _SIZING_INTERVAL
        expired = self._released > self._commanded + self._node.problem.robot.command_hold
        resting = (
            expired or not self._held
        ) and time.monotonic() > self._still_since + REST_BEFORE_TEST
        wanted = faulty and len(verdict.consistent) > 1 and resting and not (self._asked or testing)
        if wanted and self._client and self._client.server_is_ready():
            self._node.warn(
                "Several faults fit, and request_test is on: asking for a test. "
                "The robot will move."
            )
            self._asked = True
            self._client.send_goal_async(Diagnose.Goal())

    def _publish(self, verdict: Verdict) -> None:
        families = self._node.problem.families
        detail = (
            words.monitor_sentence(verdict)
            if self._onset
            else words.verdict_sentence(verdict, families=families)
        )
        watching = self._onset and NOMINAL in verdict.consistent
        status = msg.Verdict.TESTING if watching else verdict.status
        message = verdict_message(verdict, MONITOR, status, detail, self._node.problem)
        self._verdict = stamped(message, self._node.now())
        self._publisher.publish(self._verdict)

    def finding(self) -> diagnostics.Finding:
        found = diagnostics.verdict_finding("Monitor", self._verdict, self._node.problem.families)
        name, level, summary, values = found
        untested = [self._sensor_silence.untested] if level == diagnostics.OK else []
        for trouble, key, names in (
            ("A sensor is silent", "silent", self._silent if level != diagnostics.ERROR else []),
            ("State unbounded", "blind", self._pruner.blind),
            ("Cannot notice every fault", "deaf to", self._undetectable),
            ("Nothing tested yet", "untested", untested),
        ):
            if any(names):
                return (
                    name,
                    max(level, diagnostics.WARN),
                    trouble,
                    {**values, key: ", ".join(names)},
                )
        return name, level, summary, values
