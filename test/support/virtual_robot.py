"""The robot, the plans and the judge of the virtual network. None of them compiles anything."""

import functools

import numpy as np

from afd_ros.hardware.lidar.tracking import Sight, Sighting
from afd_ros.hardware.low_state import ANGLES, COLUMNS, LegSamples
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan import Belief, Plan
from afd_ros.problem.verdict import Verdict
from support.problems import cart

_ROBOT = {"start": "measured", "twist": {"forward": "v"}}
_ODOMETRY = {"odometry": {"topic": "odom", "outputs": {"x": "seen"}}}
_TIMES = {
    "timing": {"delay": [0, 0.03], "gap": 0.1, "lateness": 0.1, "stop": 0.1},
    "horizon": {"period": 0.4, "steps": 8},
}
PROBLEM = cart(**_TIMES, robot=_ROBOT | {"sensors": _ODOMETRY})
WITH_LIDAR = cart(
    **_TIMES,
    states={"x": [-0.01, 0.01], "px": 0, "py": 0},
    dynamics={"x": "gain * v", "px": "gain * v", "py": 0},
    safety={"position": ["px", "py"], "robot_radius": 0.1},
    robot=_ROBOT | {"sensors": _ODOMETRY | {"scan": {"topic": "scan", "type": "scan", "gap": 0.2}}},
)
_WALLS = 9 * np.exp(1j * np.radians(np.arange(0, 360, 5)))
MODES = tuple(PROBLEM.modes)
BELIEF = Belief(MODES, np.zeros((len(MODES), 2, 2)))
START_BOX = 0.02  # metres
PAUSE = 0.8  # seconds


@functools.lru_cache(maxsize=64)
def plan_for(origin, steps, number, pause, space=None):
    """No two steps have the same input, so that a command shows which step it is from.

    With a free `space` it is for `WITH_LIDAR`, and its tube is the line ahead.
    """
    tube = np.zeros((len(MODES), 2, 1, 2 * bool(space)))
    tube[:, 1, :, :1] = 5.0
    return Plan(
        problem=(WITH_LIDAR if space else PROBLEM).fingerprint,
        times=PROBLEM.period * np.arange(1, steps + 1),
        inputs=0.3 + 0.05 * np.arange(steps)[:, None] + 0.01 * number,
        feedback=None,
        start=BELIEF,
        start_boxes=np.tile([[-START_BOX], [START_BOX]], (len(MODES), 1, 1)),
        boxes=np.zeros((len(MODES), 2, steps, 1)),
        tube=tube,
        separations=(),
        unseparated=(),
        clearance=1.0,
        pause=pause,
        round=number,
        origin=origin,
        free_space=space,
    )


def sighting(x, view):
    """What the lidar makes of a `view`: clear, visitor, blinded or lost."""
    returns = {"visitor": np.append(_WALLS, [0.5, 0.5 + 0.02j]), "blinded": _WALLS[:9]}
    sight = Sight.LOST if view == "lost" else Sight.MATCHED
    return Sighting(Pose(x), sight, view != "lost", returns.get(view, _WALLS))


class Cart:
    """It holds each speed exactly, until the next."""

    def __init__(self):
        self.speed = self._since = self._from = 0.0

    def at(self, time):
        return self._from + self.speed * (time - self._since)

    def set(self, time, speed):
        self._from, self._since, self.speed = self.at(time), time, speed


class Ledger:
    """Takes the place of a `Pruner`, and only notes what it is told. A real one keeps the true
    mode if that is what happened, which `Audit` checks."""

    def __init__(self, problem, fits_until):
        self.problem, self._fits_until, self.lent = problem, fits_until, False
        self.restart(None)

    def restart(self, plan):
        assert not self.lent, "the pruner was touched while it was judging"
        self.commands, self.readings, self.strayed = [], [], False

    @property
    def measurements(self):
        return len(self.readings)

    def follow(self, plan, start):
        assert not self.lent, "the pruner was touched while it was judging"

    def command(self, time, inputs):
        assert not self.lent, "the pruner was touched while it was judging"
        self.commands.append((time, inputs[0]))

    def measure(self, time, outputs):
        assert not self.lent, "the pruner was touched while it was judging"
        assert time <= self.commands[-1][0], "a measurement was judged before its commands"
        if time >= 0:
            self.readings.append((time, outputs[0]))

    def progress(self):
        assert not self.lent, "the pruner was touched while it was judging"
        return Verdict(() if self.readings and self.readings[-1][0] > self._fits_until else MODES)

    def forecast(self, time):
        assert self.commands[-1][1] == 0, "a forecast was made before the pause"
        return BELIEF

    def verdict(self):
        self.lent = False
        return Verdict(self.progress().consistent[:1])


@functools.cache
def leg_samples(legs):
    """A tenth of a second of a Go2 that strides, whose `legs` are sound or have that trouble."""
    rows = np.zeros((4, COLUMNS))
    rows[:, 0], rows[:, -3:] = np.arange(-3, 1) / 40, [0, 8, 5] if legs == "tilt" else [0, 0, 9.8]
    angles = np.tile([0, 0.8, -1.5], 4) + np.array([[0], [0.1], [0], [-0.1]])
    if legs in ("fall", "stuck_joint"):
        angles[:, 5] = -2.7 if legs == "fall" else -1.5
    rows[:, ANGLES] = angles
    heat, lost = 90.0 if legs == "hot_motor" else 40.0, int(legs == "lost_motor")
    return LegSamples(rows, (heat,) * 12, (lost, *[0] * 11), 80.0)
