"""Guards a test with a lidar: it finds the free space, and stops for whatever enters the tube.

It is no safety system. It sees one plane, and only as well as the lidar does.
"""

import math
from collections import deque

import numpy as np
from jaxtyping import Float

from afd_ros.hardware.lidar.scan import Points, as_rows, to_parent
from afd_ros.hardware.lidar.surroundings import BASELINE_ELBOW_ROOM, ELBOW_ROOM, Surroundings
from afd_ros.hardware.lidar.tracking import Sight, Sighting
from afd_ros.hardware.plan_player import Abort
from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.plan import Plan
from afd_ros.protocol.messages import Now

_BEAMS = 2  # that must end in the tube, since a speck of dust makes one
_IN_A_ROW = 2  # scans that are lost or blinded
_BLINDED = 0.3  # of the returns that it had when it last looked
_COASTING = 2.0  # seconds after a plan's end, for which its last piece is still guarded
_SHORTEST_SILENCE, _SILENT_SWEEPS = 0.5, 5  # seconds, and sweeps
_MISTIMED = 0.6  # seconds by which a scan's time may be off, before its offset has been learnt
_OFF_CENTRE = 0.36  # of the radius: how far a guide's marker may be from the robot's centre
_MOVED = 0.02, 0.02  # m and rad
_DISAGREEING, _OF_THE_WAY = np.array([0.05, 0.15]), 0.25  # m and rad; and of how far it has gone


def intruders(
    points: Points, tube: Float[np.ndarray, "modes 2 pieces position"], reach: float
) -> Points:
    """Returns the points that are within `reach` of some box of the tube."""
    lower, upper = tube.transpose(1, 0, 2, 3).reshape(2, -1, 2)
    rows = as_rows(points)
    near = ((rows > lower.min(0) - reach) & (rows < upper.max(0) + reach)).all(1)
    beyond = np.maximum(lower - rows[near, None], rows[near, None] - upper).clip(min=0)
    return points[near][((beyond**2).sum(-1) < reach**2).any(1)]


class Guard:
    """Keeps a lidar's sightings for the pruner's machine.

    A plan's positions are the true ones, which the lidar follows. A baseline's are those of its
    `guide`, a sensor that drifts. The free space is then put where that sensor has the robot.
    """

    def __init__(self, problem: Problem) -> None:
        ((self.sensor, lidar),) = problem.robot.lidars.items()
        self._problem, safety = problem, problem.safety
        elbow_room = ELBOW_ROOM if len(problem.modes) > 1 else BASELINE_ELBOW_ROOM
        self._surroundings = Surroundings(safety.robot_radius, safety.margin, elbow_room)
        self._patience = max(_SHORTEST_SILENCE, 2 * lidar.gap)
        self._body = min(lidar.body or math.inf, safety.robot_radius)
        read = {name: each.name for name, each in problem.modes[NOMINAL].outputs.items()}
        placing = (
            name
            for name, sensor in problem.robot.sensors.items()
            if not sensor.gap and read.get(sensor.outputs.get("x", "")) == safety.position[0]
        )
        self.guide = next(placing, "")
        marker = self.guide and problem.robot.sensors[self.guide].type != "odometry"
        self._off_centre = _OFF_CENTRE * self._body if marker else 0.0
        self._guided, self._gone = deque[tuple[float, Pose]](), np.zeros(2)
        self._latest, self._heard = Sighting(Pose(), Sight.BLIND, False, np.zeros(0)), -math.inf
        self._frame = self._looked_from = Pose()  # the plans' origin on the lidar's map
        self._returns = self._failures = 0
        self.free_space: FreeSpace | None = None
        self.missed_distance = False

    def not_ready(self, steady: float) -> str:
        if steady - self._heard > self._patience or not self._surroundings.ready:
            return f"the lidar, {self.sensor}, has not given a second of prompt scans."
        return ""

    def see(self, now: Now, stamp: int, sighting: Sighting) -> None:
        """Takes a sighting. Returns within the robot's own radius are of its own parts."""
        returns = sighting.returns[abs(sighting.returns) > self._body]
        blinded = len(returns) < _BLINDED * self._returns
        sight = Sight.BLIND if blinded else sighting.sight
        self._latest = sighting._replace(returns=returns, sight=sight)
        self._heard = now.steady - max(now.stamp - stamp, 0) / 1e9  # a late scan guards nothing
        self._failures = self._failures + 1 if sight in (Sight.LOST, Sight.BLIND) else 0
        self.missed_distance |= sight is Sight.UNSEEN
        self._surroundings.add(stamp / 1e9, self._latest)

    def follow(self, time: float, pose: Pose) -> None:
        """Takes the guide's pose, in the frame of the test's start."""
        self._guided.append((time, pose))
        while self._guided[0][0] < time - _MISTIMED:
            self._guided.popleft()
        self._gone = np.maximum(self._gone, _apart(self._looked_from, pose))

    def begin(self) -> FreeSpace:
        """Returns the free space about a robot that is at a test's start."""
        self._surroundings.forget()
        self._guided.clear()
        self._patience = max(_SHORTEST_SILENCE, _SILENT_SWEEPS * self._surroundings.period)
        self._frame, self._failures, self.missed_distance = self._latest.pose, 0, False
        return self.look()

    def look(self) -> FreeSpace:
        """Returns the free space for the next plan, which is then the only one that is guarded."""
        self._looked_from, self._gone = Pose(), np.zeros(2)
        if self._guided:
            self._looked_from = self._guided[-1][1]
            self._frame = self._latest.pose.compose(self._looked_from.relative(Pose()))
        self._returns = len(self._latest.returns)
        vouched = self._problem.safety.keep_in is not None
        self.free_space = self._surroundings.look(self._frame, vouched)
        return self.free_space

    @property
    def pose(self) -> Pose:
        """Returns where the latest scan has the robot, in the plans' frame."""
        return self._frame.relative(self._latest.pose)

    @property
    def watches_the_start(self) -> bool:
        """Says whether it alone must notice a push while the first round is planned.

        That takes seconds, in which an odometry that has a gyro's heading drifts off its start.
        """
        return not self.guide and self._problem.safety.frame == "start"

    def check_start(self) -> None:
        """Raises `Abort` if the robot has been moved since the free space was seen."""
        if (_apart(self._frame, self._latest.pose) > _MOVED).any():
            raise Abort("wrong_start", "the robot was moved while its test was planned.")

    def check_lidar(self, steady: float) -> None:
        """Raises `Abort` if the lidar can no longer watch over the robot."""
        if (silence := steady - self._heard) > self._patience:
            raise Abort("lidar_silent", f"the newest scan is {silence:.1f} s old. Check the lidar.")
        if self._failures >= _IN_A_ROW and self._latest.sight is Sight.BLIND:
            raise Abort(
                "lidar_blinded",
                "the lidar lost most of its returns, or repeats one scan. Check it.",
            )
        if self._failures >= _IN_A_ROW:
            raise Abort(
                "lidar_lost",
                "the scans no longer match earlier ones, so it is not known where the robot is. "
                "It may have spun or been moved, or much around it may have.",
            )
        pose, allowed = self.pose, _DISAGREEING + _OF_THE_WAY * self._gone
        allowed[0] += self._off_centre * min(self._gone[1], 2)
        if self._guided and all((_apart(each, pose) > allowed).any() for _, each in self._guided):
            raise Abort(
                "lidar_lost",
                f"the lidar and the {self.guide} disagree on where the robot went. Check the "
                "lidar's mount, which way up it is, and the wheels' radius and track.",
            )

    def check_tube(self, plan: Plan, elapsed: float) -> None:
        """Raises `Abort` if the latest scan shows something in what is left of the plan's tube."""
        if elapsed > plan.duration + _COASTING or self._failures or not plan.free_space:
            return
        piece = int(min(max(elapsed / self._problem.period, 0), plan.tube.shape[2] - 1))
        pose = self.pose
        # The room that was there keeps the whole margin, and its returns may be off by half of it.
        reach = self._problem.safety.robot_radius + plan.free_space.margin / 2
        found = intruders(to_parent(pose, self._latest.returns), plan.tube[:, :, piece:], reach)
        if len(found) >= _BEAMS:
            distance = abs(found - complex(pose.x, pose.y)).min()
            raise Abort(
                "obstacle",
                f"something came into the test's way, {distance:.2f} m from the robot's centre. "
                "Clear the space, and test again.",
            )


def _apart(first: Pose, second: Pose) -> Float[np.ndarray, "2"]:
    x, y, yaw = first.relative(second)
    return np.array([math.hypot(x, y), abs(yaw)])
