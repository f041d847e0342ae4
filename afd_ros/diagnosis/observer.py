"""Feeds a pruner from driving that no plan controls: a recording, or a robot at its work."""

import heapq
import itertools
import math
from collections import Counter
from typing import Generic, TypeVar

from afd_ros.diagnosis.pruner import Pruner
from afd_ros.problem.account import Account
from afd_ros.problem.expression import wrapped
from afd_ros.problem.geometry import Pose
from afd_ros.robots.poses import StartFrame

T = TypeVar("T")
REORDER = 0.3  # seconds that a measurement waits for earlier ones from other sensors
_MOST_UNANCHORED = 500


class Sequencer(Generic[T]):
    """Puts measurements in order of time."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, T]] = []
        self._order = itertools.count()
        self._released = -math.inf

    def push(self, time: float, item: T) -> bool:
        """False if later ones have already been released."""
        if time < self._released:
            return False
        heapq.heappush(self._heap, (time, next(self._order), item))
        return True

    def release(self, until: float) -> list[tuple[float, T]]:
        ready = []
        while self._heap and self._heap[0][0] <= until:
            self._released, _, item = heapq.heappop(self._heap)
            ready.append((self._released, item))
        return ready


class Observer:
    """Starts at the first command or, for a measured start, at the first poses after it.

    With an `account`, it also keeps what it passed on.
    """

    def __init__(self, pruner: Pruner, account: Account | None = None) -> None:
        self.pruner, self._account = pruner, account
        problem = pruner.problem
        self._frame = None if problem.robot.start is None else StartFrame.known(problem)
        self._waiting: Sequencer[list[float]] = Sequencer()
        self._early_commands: list[tuple[float, list[float]]] = []
        self._early_poses: dict[str, list[tuple[float, Pose]]] = {
            n: [] for n in problem.robot.sensors
        }
        self._rest = problem.rest_input.tolist()
        self.skipped: Counter[str] = Counter()
        self.start = self._expiry = math.inf
        self.driven = False

    def keep_frame(self) -> None:
        """The positions to come are already relative to the start."""
        self._frame = StartFrame(self.pruner.problem, dict.fromkeys(self._early_poses, Pose()))

    def command(self, time: float, inputs: list[float]) -> None:
        if self._frame is None:
            if not all(self._early_poses.values()):  # the start is still to come
                self._early_commands[:-_MOST_UNANCHORED] = []
            self._early_commands.append((time, inputs))
            return
        self._expire(time)
        self._expiry = math.inf
        self.start, self.driven = min(self.start, time), self.driven or inputs != self._rest
        self.pruner.command(time, inputs)
        if self._account:
            self._account.commands.append((time, inputs))

    def pose(self, sensor: str, time: float, pose: Pose) -> None:
        if self._frame is not None:
            self.outputs(time, self._frame.outputs(sensor, pose))
        elif not self._early_commands or time < self._early_commands[0][0]:
            self.skipped["from before the first command"] += 1
        else:
            self._early_poses[sensor].append((time, pose))
            self._try_to_anchor()

    def outputs(self, time: float, values: list[float]) -> None:
        if not self._waiting.push(time, values):
            self.skipped["that came too late"] += 1

    def release(self, until: float) -> None:
        """Passes on the measurements up to `until`. The commands until then must be in."""
        for time, values in self._waiting.release(until):
            self._expire(time)
            if time < self.start:
                self.skipped["from before the first command"] += 1
                continue
            self.pruner.measure(time, values)
            if self._account:
                self._account.measurements.append((time, values))

    def _expire(self, time: float) -> None:
        """The command held at the start was sent before it, and so runs out sooner."""
        if time > self._expiry:
            expiry, self._expiry = self._expiry, math.inf
            self.command(expiry, self._rest)

    def _try_to_anchor(self) -> None:
        """Every sensor's anchor must be of the same instant, since the robot may be moving."""
        poses = self._early_poses
        if not all(poses.values()):
            for seen in poses.values():
                del seen[:-_MOST_UNANCHORED]
            return
        start = max(self._early_commands[0][0], *(seen[0][0] for seen in poses.values()))
        if any(seen[-1][0] < start for seen in poses.values()):
            return
        anchors = {name: _pose_at(start, seen) for name, seen in poses.items()}
        self._frame = StartFrame(self.pruner.problem, anchors)
        sent, held = [command for command in self._early_commands if command[0] <= start][-1]
        self.command(start, held)
        self._expiry = max(start, sent + self.pruner.problem.robot.command_hold)
        for time, inputs in self._early_commands:
            if time > start:
                self.command(time, inputs)
        for name, seen in poses.items():
            for time, pose in seen:
                self.pose(name, time, pose)
            seen.clear()
        self._early_commands.clear()


def _pose_at(time: float, seen: list[tuple[float, Pose]]) -> Pose:
    after = next(i for i, (stamp, _) in enumerate(seen) if stamp >= time)
    (t1, b), (t0, a) = seen[after], seen[max(after - 1, 0)]
    back = (t1 - time) / (t1 - t0) if t1 > t0 else 0.0
    return Pose(
        b.x + back * (a.x - b.x), b.y + back * (a.y - b.y), b.yaw + back * wrapped(a.yaw - b.yaw)
    )
