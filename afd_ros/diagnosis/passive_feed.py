"""Feeds a pruner from driving that no plan controls: a recording, or a robot at its work."""

import itertools
import math
from collections import Counter
from collections.abc import Collection

from afd_ros.diagnosis.pruner import Pruner
from afd_ros.diagnosis.reorder_buffer import ReorderBuffer
from afd_ros.hardware.poses import StartFrame, typical_pose
from afd_ros.problem.anchoring import sensors_are_coupled
from afd_ros.problem.geometry import Pose
from afd_ros.problem.run_record import RunRecord

REORDER = 0.3  # seconds that a measurement waits for earlier ones from other sensors
_MOST_UNANCHORED = 500
_PATIENCE = 0.1  # seconds by which anchors may be further apart, for each second spent waiting
_EARLY = "from before the first command, or before every sensor was heard"


class PassiveFeed:
    """Starts at the first command. A measured start needs an *anchor* from each sensor: the real
    pose that its later ones are measured from. Until then, commands and poses are kept as *early*.

    The pruner assumes that the robot was within its start ranges when the anchors were taken. So
    no anchor is interpolated, and the pruner is told how far apart in time they are.

    A plan's anchors are from before its first command. Without a plan the robot may be moving all
    along, so judging starts once every sensor has been heard at about the same time.

    With a `run_record`, it also keeps what it passed on. It does not wait for `absent` sensors.
    """

    def __init__(
        self, pruner: Pruner, run_record: RunRecord | None = None, absent: Collection[str] = ()
    ) -> None:
        self.pruner, self._run_record = pruner, run_record
        problem = pruner.problem
        self._frame = None if problem.robot.start is None else StartFrame.known(problem)
        self._waiting: ReorderBuffer[list[float]] = ReorderBuffer()
        self._early_commands: list[tuple[float, list[float]]] = []
        self._early_poses: dict[str, list[tuple[float, Pose]]] = {
            n: [] for n in problem.robot.pose_sensors if n not in absent
        }
        self._rest = problem.rest_input.tolist()
        self.skipped: Counter[str] = Counter()
        self.start = math.inf
        self.last_move: list[float] | None = None  # the last command that was not to rest
        self._coupled = sensors_are_coupled(problem, self._early_poses)
        self._waiting_since = math.inf

    @property
    def driven(self) -> bool:
        return self.last_move is not None

    def keep_frame(self) -> None:
        """Notes that the positions to come are already relative to the start."""
        self._frame = StartFrame(self.pruner.problem, dict.fromkeys(self._early_poses, Pose()))

    def command(self, time: float, inputs: list[float]) -> None:
        if self._frame is None:
            if self.pruner.plan is None:
                del self._early_commands[:-_MOST_UNANCHORED]
            self._early_commands.append((time, inputs))
            return
        self.start = min(self.start, time)
        self.last_move = self.last_move if inputs == self._rest else inputs
        self.pruner.command(time, inputs)
        if self._run_record:
            self._run_record.commands.append((time, inputs))

    def pose(self, sensor: str, time: float, pose: Pose) -> None:
        if self._frame is not None:
            self.outputs(time, self._frame.outputs(sensor, pose))
            return
        seen = self._early_poses[sensor]
        seen.append((time, pose))
        if len(seen) > _MOST_UNANCHORED:
            del seen[0]
            self.skipped[_EARLY] += 1
        if self._early_commands and all(self._early_poses.values()):
            self._try_to_anchor()

    def outputs(self, time: float, values: list[float]) -> None:
        if not self._waiting.push(time, values):
            self.skipped["that came too late"] += 1

    def release(self, until: float) -> None:
        """Passes on the measurements up to `until`. The commands until then must be in."""
        for time, values in self._waiting.release(until):
            if time < self.start:
                self.skipped[_EARLY] += 1
                continue
            self.pruner.measure(time, values)
            if self._run_record:
                self._run_record.measurements.append((time, values))

    def _try_to_anchor(self) -> None:
        """Starts at the earliest instant that has anchors, if there is one yet."""
        first_command = self._early_commands[0][0]
        all_heard_until = min(seen[-1][0] for seen in self._early_poses.values())
        if all_heard_until < first_command:
            return
        if self.pruner.plan and self._anchor_the_plan(first_command):
            return
        instants = {time for seen in self._early_poses.values() for time, _ in seen}
        for start in sorted(time for time in instants if first_command <= time <= all_heard_until):
            if self._anchor_at(start, not_before=first_command):
                return
        # So that no instant is tried again and again. The last may still serve with a later one.
        for seen in self._early_poses.values():
            useless = max(sum(time <= all_heard_until for time, _ in seen) - 1, 0)
            self.skipped.update([_EARLY] * useless)
            del seen[:useless]

    def _anchor_at(self, start: float, not_before: float) -> bool:
        """Tries to anchor on each sensor's last pose until `start`.

        Those from before the first command cannot serve, since nothing bounds how the robot moved
        then.
        """
        times, anchors = [], {}
        for name, seen in self._early_poses.items():
            last = next((each for each in reversed(seen) if not_before <= each[0] <= start), None)
            if last is None:
                return False
            times.append(last[0])
            anchors[name] = last[1]
        if self._gyro_dropped_out(start) or not self._close_enough(min(times), start):
            return False
        earlier = [inputs for time, inputs in self._early_commands if time <= start]
        self.pruner.begun_before(start - min(times), earlier)
        self._start(start, anchors)
        return True

    def _anchor_the_plan(self, first_command: float) -> bool:
        """Anchors on the robot at rest, as the pruner's node does.

        If that was not seen, the plan's start is unknown, and the plan is dropped.
        """
        problem = self.pruner.problem
        # A pose stamped by then was surely taken before the first command had any effect.
        until = first_command + problem.delay[0] - problem.timing.jitter
        needed = 2 * problem.outliers + 1  # so that their median is no outlier
        # A slow sensor may have been silent since before the robot came to its start.
        slow = {name: s.gap for name, s in problem.robot.sensors.items() if s.gap}
        since = {name: until - needed * slow.get(name, math.inf) for name in self._early_poses}
        standing = {
            name: [pose for time, pose in seen if since[name] <= time <= until][-needed:]
            for name, seen in self._early_poses.items()
        }
        unseen = any(len(poses) < needed for poses in standing.values())
        if unseen or self._gyro_dropped_out(first_command):
            self.pruner.restart()
            return False
        self._start(first_command, {name: typical_pose(poses) for name, poses in standing.items()})
        return True

    def _gyro_dropped_out(self, time: float) -> bool:
        """Says whether `time` falls in a gap of a gyro's rates, across which their sum is no turn.
        The judge cannot tell, since it sees no reading from before the start."""
        problem = self.pruner.problem
        for name, seen in self._early_poses.items():
            sensor = problem.robot.sensors[name]
            if sensor.dead_reckoned and (gap := sensor.gap or problem.timing.gap):
                spans = itertools.pairwise(stamp for stamp, _ in seen)
                if any(a < time < b and b - a > gap + 1e-9 for a, b in spans):
                    return True
        return False

    def _close_enough(self, oldest: float, newest: float) -> bool:
        """Says whether anchors from these two times can serve together.

        The pruner allows for the motion in between, which is sound for any time if each sensor has
        states of its own.
        """
        problem = self.pruner.problem
        self._waiting_since = min(self._waiting_since, newest)
        if newest - oldest > problem.timing.gap + _PATIENCE * (newest - self._waiting_since):
            return False
        if not self._coupled or oldest == newest:
            return True
        # Sensors that share states must have seen the same ones, so the robot must have stood.
        settling = problem.delay[1] + problem.timing.stop + self.pruner.coasting
        sent = [command for command in self._early_commands if command[0] <= newest]
        resting = itertools.takewhile(lambda command: command[1] == self._rest, reversed(sent))
        return any(time <= oldest - settling for time, _ in resting)

    def _start(self, start: float, anchors: dict[str, Pose]) -> None:
        """Begins the test with the command that was held at `start`, and passes on all since."""
        self._frame = StartFrame(self.pruner.problem, anchors)
        sent, held = [command for command in self._early_commands if command[0] <= start][-1]
        self.command(start, held)
        self.pruner.was_sent_at(sent)
        for time, inputs in self._early_commands:
            if time > start:
                self.command(time, inputs)
        for name, seen in self._early_poses.items():
            for time, pose in seen:
                self.pose(name, time, pose)
            seen.clear()
        self._early_commands.clear()
