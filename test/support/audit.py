"""What must hold on every schedule of the virtual network.

It judges by what goes in and out of the machines, and never looks inside one.
"""

import math
from dataclasses import dataclass, field

from afd_ros.protocol.bridge import Drive, EmergencyStop, Halt, Sent
from afd_ros.protocol.messages import (
    ABORTED,
    DIAGNOSES,
    TESTING,
    Applied,
    Interrupt,
    Report,
    State,
    Status,
    Tick,
)
from afd_ros.protocol.planner import End, Goal
from support.virtual_robot import PROBLEM, START_BOX

# As docs/nodes.md and config/params promise them, in seconds.
READY_TIMEOUT, LOST_AFTER, UNMEASURED_FOR, HALT_FOR = 3.0, 1.0, 0.5, 0.3
SENDING = 30_000_000  # nanoseconds
SLACK = 0.25  # a tick of each machine, and the transit


@dataclass
class Story:
    """One goal. `stop_by` is when it must have stopped moving, for the reason `why`."""

    goal: Goal
    asked: float
    planner: object
    plans: list = field(default_factory=list)
    commands: list = field(default_factory=list)
    bridge: object = None
    began: float = math.inf
    anchoring: bool = False
    finished: bool = False
    spoilt: str = ""  # why it can have no diagnosis
    stop_by: float = math.inf
    why: str = ""
    report: Report | None = None
    end: End | None = None


class Audit:
    def __init__(self, network):
        self._network, self.tests = network, {}
        self.sensed, self.judged = {}, {}
        self.held_up = 0.0  # the most by which this schedule's delays and stalls can hold up news
        self.driving = None
        self._moving = self._pressed = None
        self._heard = {}  # by role: the latest heartbeat that the bridge got, and when
        self._stopped_at = self._halted_at = -math.inf

    def doom(self, story, seconds, why):
        if story and self._network.time + seconds < story.stop_by:
            story.stop_by, story.why = self._network.time + seconds, why

    def spoil(self, why):
        if self.driving:
            self.driving.spoilt = why

    def killed(self, process):
        if process.role == "bridge":
            self.spoil("the bridge was killed")
            self.driving = self._moving = self._pressed = None
            self._halted_at = self._stopped_at = -math.inf
            self._heard = {}
        else:
            self.doom(self.driving, LOST_AFTER + SLACK + self.held_up, f"the {process.role} died")

    def see(self, process, event, actions):
        if process.role == "bridge":
            self._bridge(process, event, actions)
        elif process.role == "planner":
            self._planner(process, event, actions)
        else:
            for action in actions:
                if type(action) is Report:
                    self._report(action)

    def _planner(self, process, event, actions):
        now = self._network.time
        if type(event) is Goal:
            self.tests[event.test] = Story(event, now, process)
        for action in actions:
            if type(action) is Status and action.state == State.PREPARING:
                story = self.tests[action.test]
                assert story.anchoring or now <= story.asked + READY_TIMEOUT, "a goal started late"
                story.anchoring = True
            elif type(action) is End:
                story, report = self.tests[action.report.test], action.report
                assert story.end is None, "a goal ended twice"
                story.end = action
                self.doom(story, LOST_AFTER + SLACK + self.held_up, "its goal had ended")
                if report.status in DIAGNOSES:
                    assert report == story.report, "the goal's diagnosis is not the pruner's"
                else:
                    assert not report.consistent, "an abort names a mode"

    # Nothing moves without a certified plan, and motion ends in a zero in time.

    def _bridge(self, process, event, actions):
        now, kind = self._network.time, type(event)
        if kind is Status:
            self._heard[event.role] = now, event
        elif kind is EmergencyStop:
            self._pressed = event.pressed
            if event.pressed:
                self.doom(self._announced(), -1.0, "the emergency stop was pressed")
        must_stop = (
            self._pressed
            or kind is Interrupt
            or (kind is Tick and (event.jump or event.fault or self._deserted()))
            or (kind is Sent and event.drive.changed and event.at - event.drive.stamp > SENDING)
        )
        if must_stop:
            self.spoil(f"of {event}")
        owes_a_command = kind is Tick and (self._moving or now < self._stopped_at + HALT_FOR)
        speed = None
        for action in actions:
            kind = type(action)
            if kind is Drive or kind is Halt:
                speed = float(action.command.speeds[0])
                assert kind is Drive or not speed, "a halt is not zero"
                if kind is Halt and self.driving and self._halted_at < self.driving.began:
                    self._stopped_at = self._halted_at = now
                self._moving, drive = bool(speed), action
            elif kind is Applied:
                assert action.inputs == [speed], "the bridge reports what it did not send"
                self._command(process, self.tests.get(action.test), drive.stamp, speed)
                speed = 0.0
            elif kind is Status and action.state in (State.FINISHED, State.ABORTED):
                self._over(self.tests.get(action.test), action)
        assert not speed, "the robot was moved, and nobody was told"
        assert speed is not None or not owes_a_command, "a tick left the base without a command"
        assert not (must_stop and self._moving), f"the robot moves on after {event}"

    def _announced(self):
        return self.tests.get(self._heard["planner"][1].test) if "planner" in self._heard else None

    def _deserted(self):
        """Whether the bridge can tell that the planner or the pruner has left its test."""
        return self.driving and any(
            self._network.time > heard + LOST_AFTER
            or status.test != self.driving.goal.test
            or status.state == State.ABORTED
            for heard, status in self._heard.values()
        )

    def _command(self, process, story, stamp, speed):
        now = self._network.time
        assert story and story.plans and not story.goal.dry_run, "nobody asked for this motion"
        if not story.commands:
            story.bridge, story.began, self.driving = process, now, story
            off = self._network.cart.at(now) - story.plans[0].origin.x
            assert abs(off) <= START_BOX + 1e-9, "the plan was made for another start"
        assert story is self.driving and story.bridge is process, "a test was driven twice"
        story.commands.append((stamp, speed))
        if speed:
            assert now <= story.stop_by, f"the robot still moves, although {story.why}"
            elapsed = now - story.began
            allowed = [_input_at(story.plans, elapsed + 1e-6 - late) for late in _LATENESS]
            assert speed in allowed, "a command is not the plan's, or is too late"

    def _over(self, story, status):
        if story is not None and story is self.driving:
            assert not self._moving, "the bridge's part ended without a zero"
            story.finished, self.driving = status.state == State.FINISHED, None

    # An abort is never a diagnosis, and a diagnosis rests on what happened.

    def _report(self, report):
        story = self.tests[report.test]
        if report.status == ABORTED:
            assert not (report.consistent or report.verdict), "an abort names a mode"
            self.doom(story, LOST_AFTER + SLACK + self.held_up, "the pruner had aborted")
        elif report.status != TESTING:
            assert story.report is None, "a test got two diagnoses"
            assert story.finished, "a test that the bridge did not finish got a diagnosis"
            assert not story.spoilt, f"a test got a diagnosis, in spite {story.spoilt}"
            story.report, (_, commands, readings) = report, self.judged[id(report.verdict)]
            start, origin = story.commands[0][0], story.plans[0].origin.x
            sent = [((stamp - start) / 1e9, speed) for stamp, speed in story.commands]
            assert commands == sent[: len(commands)], "it was judged by other commands"
            assert readings, "it was judged by nothing"
            for time, seen in readings:
                truth = self.sensed[start + round(time * 1e9)] - origin
                assert abs(seen - truth) < 1e-9, "it was judged from another start"

    # Every goal ends.

    @property
    def open_goals(self):
        return [s for s in self.tests.values() if s.end is None and s.planner.alive]


_LATENESS = (0.0, PROBLEM.timing.lateness + 2e-6)


def _input_at(plans, elapsed):
    for plan in plans:
        if 0 <= elapsed < plan.duration:
            return plan.inputs[int(elapsed / PROBLEM.period), 0]
        elapsed -= plan.duration + plan.pause
    return 0.0
