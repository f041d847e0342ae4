"""Defines a certified plan, as a record."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float, Int

from afd_ros.problem.errors import InputError
from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.problem.weighted_sums import Sums

Pair = tuple[str, str]
SUM, MEAN = "a weighted sum", "a mean speed"  # in place of an output's name
# Of what the certificate assumes of a robot. engines/plan_revisions.py has each change.
REVISION = 3


def outside(
    boxes: Float[np.ndarray, "modes 2 outputs"],
    outputs: Float[np.ndarray, " outputs"],
    wraps: Bool[np.ndarray, " outputs"],
) -> Bool[np.ndarray, "modes outputs"]:
    """Says where a measurement misses a box. An output that is NaN misses nothing."""
    lower, upper = boxes[:, 0], boxes[:, 1]
    missed = (outputs < lower) | (outputs > upper)
    if not wraps.any():
        return missed
    with np.errstate(invalid="ignore"):
        return np.where(wraps, (outputs - lower) % (2 * np.pi) > upper - lower, missed)


@dataclass(frozen=True, eq=False)
class Belief:
    """Holds the modes still in question, each with bounds on its states and then its parameters.

    The states end with one lagged value for each input where the problem has a `lag`. After a round
    that was cut short, `time` says for how many seconds into the test the bounds are.
    """

    modes: tuple[str, ...]
    bounds: Float[np.ndarray, "modes 2 unknowns"]
    time: float | None = None

    def parameters(self, problem: Problem, mode: str) -> Float[np.ndarray, "2 parameters"]:
        count = len(problem.mode(mode).parameters)
        return self.bounds[self.modes.index(mode), :, self.bounds.shape[2] - count :]


@dataclass(frozen=True, eq=False)
class Feedback:
    gains: Float[np.ndarray, "steps inputs outputs"]
    reference: Float[np.ndarray, "steps outputs"]


@dataclass(frozen=True, eq=False)
class Separation:
    """The two modes cannot both fit the measurement of `output` at the end of step `step`.

    `margin` is the gap between their ranges. `boxes`, for a refined pair, bounds each mode's
    measurement at every step, provided that all earlier ones lay in both modes' boxes. With
    `sums`, it is the measurements up to that step, taken together, that cannot fit both.
    """

    modes: Pair
    step: int
    output: str
    margin: float
    boxes: Float[np.ndarray, "pair=2 2 steps outputs"] | None = None
    sums: Sums | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """Holds inputs that have passed the certificate, and what it proved about them.

    Row k of `inputs` is held until `times[k]`. `boxes` bounds each mode's measurement at those
    times, and `start_boxes` at time 0. `tube` bounds the true position, piece by piece, where the
    problem has one. For `pause` seconds after the end, resting is certified as safe too.
    Positions are relative to `origin`, the robot's pose on the map when the test began.
    With `stop_certified`, the stop from any instant is safe too, until the robot is at rest.
    `cells`, if zonotopes were needed, says into how many parts each start range was cut for them.
    `why_open` has a reason for each pair in `unseparated`, or is empty. `free_space` is what a
    lidar saw, if the plan was certified within that.
    """

    problem: str
    times: Float[np.ndarray, " steps"]
    inputs: Float[np.ndarray, "steps inputs"]
    feedback: Feedback | None
    start: Belief
    start_boxes: Float[np.ndarray, "modes 2 outputs"]
    boxes: Float[np.ndarray, "modes 2 steps outputs"]
    tube: Float[np.ndarray, "modes 2 pieces position"]
    separations: tuple[Separation, ...]
    unseparated: tuple[Pair, ...]
    clearance: float
    pause: float = 0.0
    round: int = 0
    origin: Pose = field(default_factory=Pose)
    stop_certified: bool = False
    revision: int = REVISION
    cells: Int[np.ndarray, "modes unknowns"] | None = None
    why_open: tuple[str, ...] = ()
    free_space: FreeSpace | None = None

    @property
    def modes(self) -> tuple[str, ...]:
        return self.start.modes

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def command(
        self,
        step: int,
        measured: Float[np.ndarray, " outputs"] | None,
        limits: Float[np.ndarray, "2 inputs"],
    ) -> Float[np.ndarray, " inputs"]:
        """Returns the input to hold in `step`.

        Where the step `listens`, it needs the outputs `measured` at its start, and raises
        `InputError` without them: only the whole law is certified.
        """
        if self.feedback is None or not self.listens(step):
            return self.inputs[step]
        gains = self.feedback.gains[step]
        used = gains.any(0)
        if measured is None or not np.isfinite(np.asarray(measured, float)[used]).all():
            raise InputError(
                f"step {step} of this feedback plan needs the outputs measured at its start, and "
                "is not certified without them. Stop the robot."
            )
        error = np.where(used, measured - self.feedback.reference[step], 0.0)
        return np.clip(self.inputs[step] + gains @ error, *limits)

    def listens(self, step: int) -> bool:
        return self.feedback is not None and bool(self.feedback.gains[step].any())


def with_starts(plans: Iterable[Plan]) -> list[tuple[float, Plan]]:
    """Pairs a test's plans with the seconds into it at which each begins."""
    found, start = [], 0.0
    for plan in plans:
        start = start if plan.start.time is None else plan.start.time
        found.append((start, plan))
        start += plan.duration + plan.pause
    return found
