"""Bounds a rollout's clearance from limits and obstacles, on its way and wherever it stops.

Under real timing the rollout has one step more than the plan, its *tail*, whose command is the
closing stop. The plan's last command acts on in it, until that stop has reached the robot. From
then on the proof of the stop takes over, so the tail's later pieces do not count.
"""

import numpy as np
from jaxtyping import Float

from afd_ros.engines.clearance import clearance
from afd_ros.engines.general.proof.kernel_spec import KernelSpec, watched_limits, watched_states
from afd_ros.engines.general.proof.scenario import Bounds, Scenario
from afd_ros.engines.general.proof.stop.prover import StopProver
from afd_ros.problem.model import Problem

NO_ROOM_TO_STOP = "the robot would break a limit or touch an obstacle before it is at rest"

ByPiece = Float[np.ndarray, "2 steps pieces watched modes"]
ByStep = Float[np.ndarray, " steps"]


class SafetyClearance:
    """Gives lower bounds, by step, on any live mode's true distance from every limit and obstacle.

    Only a positive one proves anything.

    `stops` is None if the stop is not to be proved, or if safety watches no state.
    """

    def __init__(self, problem: Problem, spec: KernelSpec, stops: StopProver | None) -> None:
        self._problem, self._spec, self._stops = problem, spec, stops
        self._limits = watched_limits(problem)
        piece_starts = np.array(spec.cuts[:-1])
        self._after_closing_stop = piece_starts >= problem.delay[1] + problem.timing.lateness

    def at_start(self, scenario: Scenario) -> float:
        """Bounds the clearance before anything has moved."""
        start = scenario.belief.bounds.swapaxes(0, 1)  # by side, mode and unknown
        return float(self._clearance_of(scenario, start[..., list(self._spec.watched)]).min())

    def while_driving(self, scenario: Scenario, bounds: Bounds) -> ByStep:
        """Bounds the clearance at every instant until the closing stop has taken effect."""
        return self._around(scenario, bounds.swept)

    def while_stopping(self, scenario: Scenario, bounds: Bounds) -> ByStep:
        """Bounds the clearance for all time after a stop that takes effect anywhere in the step."""
        if self._stops is None:
            return np.full(bounds.swept.shape[1], np.inf)
        return self._around(scenario, self._reach_of_stops(scenario, bounds))

    def if_safe(self, scenario: Scenario, bounds: Bounds) -> ByStep | None:
        """Returns the lesser clearance, driving or stopping, or None unless always positive."""
        distances = self.while_driving(scenario, bounds)
        if (distances > 0).all():
            distances = np.minimum(distances, self.while_stopping(scenario, bounds))
        return distances if (distances > 0).all() else None

    def stop_trouble(self, scenario: Scenario, bounds: Bounds) -> str:
        """Says why the stop cannot be certified, if all else can. It proves nothing."""
        if self._stops is None or not (self.while_driving(scenario, bounds) > 0).all():
            return ""
        reach = self._reach_of_stops(scenario, bounds)
        unbounded = np.isinf(reach).any(axis=(1, 2))  # by side, watched state and mode
        confined = np.isfinite(self._limits)  # by side and watched state
        confined[:, :2] |= self._spec.planar
        for _, state, mode in np.argwhere(unbounded & confined[..., None]).tolist():
            return self._stops.model.obstacle or (
                f"in mode {scenario.belief.modes[mode]}, the equations do not show that "
                f"{watched_states(self._problem)[state]} comes to rest once the commands stop"
            )
        return "" if (self._around(scenario, reach) > 0).all() else NO_ROOM_TO_STOP

    def _clearance_of(
        self, scenario: Scenario, boxes: Float[np.ndarray, "2 *boxes watched"]
    ) -> Float[np.ndarray, "*boxes"]:
        return clearance(scenario.safety, self._limits, scenario.origin, boxes)

    def _around(self, scenario: Scenario, boxes: ByPiece) -> ByStep:
        """Returns the least clearance of each step's boxes."""
        distances = self._clearance_of(scenario, boxes.swapaxes(-2, -1))  # by step, piece and mode
        if self._problem.discrete:  # a step sweeps only its end, so the start is in none
            distances[0] = np.minimum(distances[0], self.at_start(scenario))
        if not self._problem.timing.ideal:
            tail = distances[-1]
            tail[self._after_closing_stop] = np.inf
        return distances.min(axis=(1, 2))

    def _reach_of_stops(self, scenario: Scenario, bounds: Bounds) -> ByPiece:
        """Encloses where the robot can get to, if a stop takes effect at any instant of each piece.

        Until that instant a plan that is cut off is the plan itself, so the piece's boxes hold the
        state and the inputs that are acting. Each step, piece and mode is one member of the prover.
        """
        assert self._stops is not None and bounds.states is not None
        _, steps, pieces, states, modes = bounds.states.shape

        def as_batch(boxes: Float[np.ndarray, "2 steps pieces rows modes"]) -> np.ndarray:
            return np.moveaxis(boxes, 3, 1).reshape(2, boxes.shape[3], steps * pieces * modes)

        # The start's rows are the states, and then the parameters and settings.
        constants_by_mode = scenario.start.batch_bounds[:, states:, scenario.live]
        reach = self._stops.reach(
            states=as_batch(bounds.states),
            inputs=as_batch(bounds.inputs),
            constants=np.tile(constants_by_mode, steps * pieces),
        )
        watched = len(self._spec.watched)
        return np.moveaxis(reach.reshape(2, watched, steps, pieces, modes), 1, 3)
