"""Runs the three machines in one process, on the caller's clock.

Messages and planning take no time.
"""

from collections import deque
from collections.abc import Iterable
from typing import Any

from afd_ros.diagnosis.pruner import Pruner
from afd_ros.problem.plan import with_starts
from afd_ros.problem.run_record import RunRecord
from afd_ros.protocol.bridge import (
    BridgeMachine,
    BridgeSettings,
    Confirm,
    Confirmed,
    Drive,
    Halt,
    Sent,
)
from afd_ros.protocol.messages import LISTENERS, Applied, Beat, Measurement, Now, Readiness, Tick
from afd_ros.protocol.planner import End, Goal, PlannerMachine, PlannerSettings
from afd_ros.protocol.pruner import PrunerMachine
from afd_ros.protocol.pruner_events import (
    Conclude,
    Concluded,
    LegsSeen,
    OutputsSeen,
    PoseSeen,
    Review,
    Reviewed,
    ScanSeen,
)
from afd_ros.protocol.pruner_settings import PrunerSettings
from afd_ros.protocol.rounds import Request, Rounds, answer
from afd_ros.protocol.state_machine import BEAT, Machine

Reading = PoseSeen | OutputsSeen | ScanSeen | LegsSeen


class InProcess:
    """Runs one test. `end` is None until it is over."""

    def __init__(
        self,
        pruner: Pruner,
        rounds: Rounds,
        seed: int,
        planning: PlannerSettings,
        pruning: PrunerSettings,
        bridging: BridgeSettings,
    ) -> None:
        self._problem, self._rounds = pruner.problem, rounds
        self._machines: dict[str, Machine] = {
            "planner": PlannerMachine(self._problem, "planner", planning),
            "pruner": PrunerMachine(pruner, "pruner", pruning),
            "bridge": BridgeMachine(self._problem, "bridge", bridging),
        }
        self._goal: Goal | None = Goal("test", seed)
        self._now, self._next_beat = Now(0.0, 0), 0.0
        self._requests: list[Request] = []
        self._commands: list[Drive | Halt] = []
        self._applied: list[Applied] = []
        self._measurements: list[Measurement] = []
        self.end: End | None = None

    @property
    def start(self) -> int | None:
        """Returns the stamp of the first command, once there has been one."""
        return self._applied[0].stamp if self._applied else None

    def step(
        self, stamp: int, readings: Iterable[Reading], not_ready: str = ""
    ) -> list[Drive | Halt]:
        """Returns what goes to the base at `stamp`. `not_ready` says what the sensors still lack.

        In this order, a robot whose start is known sets off in the very step that first reads it.
        """
        self._now, self._commands = Now(stamp / 1e9, stamp), []
        if self.start is None or self._now.steady >= self._next_beat:
            self._next_beat = self._now.steady + BEAT
            self._tell("pruner", Readiness(not_ready))
            for role in self._machines:
                self._tell(role, Beat())
        if self._goal is not None:
            self._tell("planner", self._goal)
            self._goal = None
        self._tell("planner", Tick())
        for reading in readings:
            self._tell("pruner", reading)
        self._plan()
        self._tell("bridge", Tick())
        self._tell("pruner", Tick())
        self._plan()
        return self._commands

    def run_record(self) -> RunRecord:
        """Returns the record of a test that has ended, in seconds since its first command."""
        assert self.end is not None
        report, start = self.end.report, self.start or 0
        run_record = RunRecord(self._problem, verdict=report.verdict, reason=report.detail)
        run_record.plans = with_starts(self.end.plans)
        run_record.commands = [((c.stamp - start) / 1e9, c.inputs) for c in self._applied]
        measured = (m for m in self._measurements if m.stamp >= start)
        run_record.measurements = [((m.stamp - start) / 1e9, list(m.outputs)) for m in measured]
        return run_record

    def _plan(self) -> None:
        while self._requests:
            request = self._requests.pop()
            if request.last is not None:  # no pause can run out here, so a seed repeats its test
                request = request._replace(budget=None)
            self._tell("planner", answer(self._rounds, request))

    def _tell(self, role: str, event: object) -> None:
        """Delivers an event, and all that follows from it."""
        queue = deque([(role, event)])
        while queue:
            role, event = queue.popleft()
            for action in self._machines[role].handle(event, self._now):
                for listener in LISTENERS.get(type(action), ()):
                    if listener != role:
                        queue.append((listener, action))
                if (reply := self._act(action)) is not None:
                    queue.append((role, reply))

    def _act(self, action: Any) -> object | None:
        match action:
            case Drive():
                self._commands.append(action)
                return Sent(action, self._now.stamp)
            case Applied():
                self._applied.append(action)
            case Measurement():
                self._measurements.append(action)
            case Halt():
                self._commands.append(action)
            case Confirm():
                return Confirmed()
            case Request():
                self._requests.append(action)
            case Conclude():
                return Concluded(action.verdict())
            case Review(pruner, time):
                return Reviewed(pruner.review(time))
            case End():
                self.end = action
        return None
