"""The robot, the plans and the judge of the virtual network. None of them compiles anything."""

import functools

import numpy as np

from afd_ros.problem.plan import Belief, Plan
from afd_ros.problem.verdict import Verdict
from support.problems import cart

PROBLEM = cart(
    timing={"delay": [0, 0.03], "gap": 0.1, "lateness": 0.1, "stop": 0.1},
    horizon={"period": 0.4, "steps": 8},
    robot={
        "start": "measured",
        "twist": {"forward": "v"},
        "sensors": {"odometry": {"topic": "odom", "outputs": {"x": "seen"}}},
    },
)
MODES = tuple(PROBLEM.modes)
BELIEF = Belief(MODES, np.zeros((len(MODES), 2, 2)))
START_BOX = 0.02  # metres
PAUSE = 0.8  # seconds


@functools.lru_cache(maxsize=64)
def plan_for(origin, steps, number, pause):
    """No two steps have the same input, so that a command shows which step it is from."""
    return Plan(
        problem=PROBLEM.fingerprint,
        times=PROBLEM.period * np.arange(1, steps + 1),
        inputs=0.3 + 0.05 * np.arange(steps)[:, None] + 0.01 * number,
        feedback=None,
        start=BELIEF,
        start_boxes=np.tile([[-START_BOX], [START_BOX]], (len(MODES), 1, 1)),
        boxes=np.zeros((len(MODES), 2, steps, 1)),
        tube=np.zeros((len(MODES), 2, 1, 0)),
        separations=(),
        unseparated=(),
        clearance=1.0,
        pause=pause,
        round=number,
        origin=origin,
    )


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

    problem = PROBLEM

    def __init__(self, fits_until):
        self._fits_until, self.lent = fits_until, False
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
