"""Defines what a certificate starts from, and what its rollout has shown."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from afd_ros.engines.general.proof.kernel_spec import Start
from afd_ros.engines.general.proof.measurement_sequences import Sequences
from afd_ros.engines.general.reach.equations import ModeBatch
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem, Safety
from afd_ros.problem.plan import Belief


@dataclass(frozen=True, eq=False)
class Scenario:
    """Holds what one plan is made for."""

    belief: Belief  # the modes that are still possible, each with its box at the plan's start
    safety: Safety  # in the frame of the start
    origin: Pose  # of that frame
    round: int
    start: Start  # for the kernels, which keep a member for every mode of the problem
    live: list[int]  # the member of each mode of `belief`

    @classmethod
    def of(
        cls,
        problem: Problem,
        mode_batch: ModeBatch,
        belief: Belief,
        origin: Pose,
        round: int,
    ) -> "Scenario":
        # With ideal timing the first command acts at once, so nothing need be assumed of the last.
        resting = np.array([problem.rest_input] * 2)
        before = problem.input_limits if problem.timing.ideal else resting
        start = Start(mode_batch.batch_bounds(belief), before, punctual=np.array(round == 0))
        live = [mode_batch.start.modes.index(name) for name in belief.modes]
        return cls(belief, problem.safety.seen_from(origin), origin, round, start, live)


@dataclass(frozen=True)
class Bounds:
    """Holds the validated rollout of the live modes. Boxes have the lower and upper side on axis 0.

    `start` and `outputs` enclose the readings at time 0 and at each step's end. The others hold
    throughout a piece of a step.
    """

    start: Float[np.ndarray, "2 outputs modes"]
    outputs: Float[np.ndarray, "2 steps outputs modes"]
    swept: Float[np.ndarray, "2 steps pieces watched modes"]
    inputs: Float[np.ndarray, "2 steps pieces inputs modes"]
    states: Float[np.ndarray, "2 steps pieces states modes"] | None = None  # if stops are proved
    sequences: Sequences | None = None
