"""The certificate: turns inputs into a Plan, or into nothing if they are not provably safe."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from afd_ros.planning.proof.clearance import clearance
from afd_ros.planning.proof.layout import Controls, Layout, Start, watched_limits, watched_states
from afd_ros.planning.proof.rollout import Rollout
from afd_ros.planning.proof.separation import ByPartner, separations
from afd_ros.planning.proof.sequences import Sequences
from afd_ros.planning.proof.stopping import StopProver
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem, Safety
from afd_ros.problem.plan import Belief, Feedback, Pair, Plan, Separation
from afd_ros.reach.discrete import Update
from afd_ros.reach.equations import Family
from afd_ros.reach.flow import FINEST, Flow
from afd_ros.reach.kernel import Kernel, kernel

Found = tuple[list[Separation], list[Pair]]  # the pairs that are separated, and those left open
NO_ROOM_TO_STOP = "the robot would break a limit or touch an obstacle before it is at rest"


@dataclass(frozen=True, eq=False)
class Situation:
    """What one plan is made for. `safety` is in the frame of the start."""

    belief: Belief
    safety: Safety
    origin: Pose
    round: int
    start: Start
    live: list[int]

    @classmethod
    def of(
        cls,
        problem: Problem,
        family: Family,
        belief: Belief,
        origin: Pose,
        round: int,
    ) -> "Situation":
        resting = np.array([problem.rest_input] * 2)
        before = problem.input_limits if problem.timing.ideal else resting
        start = Start(family.lanes(belief), before, np.array(round == 0))
        live = [family.start.modes.index(name) for name in belief.modes]
        return cls(belief, problem.safety.seen_from(origin), origin, round, start, live)


@dataclass(frozen=True)
class Bounds:
    """The validated rollout of the live modes. Boxes have the lower and upper side on axis 0."""

    start: Float[np.ndarray, "2 outputs modes"]
    outputs: Float[np.ndarray, "2 steps outputs modes"]
    swept: Float[np.ndarray, "2 steps pieces watched modes"]
    inputs: Float[np.ndarray, "2 steps pieces inputs modes"]
    states: Float[np.ndarray, "2 steps pieces states modes"] | None = None  # if stops are proved
    sequences: Sequences | None = None


def _validated(layout: Layout) -> Callable[..., Any]:
    # Sensitivities start from points, whose width no step is fine enough for.
    finest = 1 / 16 if layout.feedback else FINEST
    flow = partial(Flow, period=layout.equations.period, finest=finest)
    rollout = Rollout(layout, Update if layout.equations.discrete else flow)

    def run(start: Start, controls: Controls, count: Any) -> Any:
        tubes = rollout(start, jax.tree.map(lambda rows: rows[..., None], controls), count)
        if layout.paired:
            return jnp.stack(tubes.outputs)
        boxes = rollout.start_outputs(start), tubes.outputs, tubes.swept, tubes.inputs, tubes.states
        return [jnp.stack(box) for box in boxes if box is not None]

    return run


class Certifier:
    """Under real timing the rollout has one step more than the plan, its *tail*, in which the
    last command acts on until the closing stop has reached the robot."""

    def __init__(self, problem: Problem, family: Family, feedback: bool, device: str) -> None:
        self._problem, self._device = problem, device
        self._tail = 0 if problem.timing.ideal else 1
        self._limits = watched_limits(problem)
        self._stop_certified = not (problem.timing.ideal or problem.safety.waive_stop)
        self.stops = (
            StopProver(problem, family.equations, device)
            if self._stop_certified and watched_states(problem)
            else None
        )
        steps = problem.steps + problem.pause_steps + self._tail
        pieces = (4 if problem.period <= 1 else 8) if problem.safety.position else 1
        pieces = 1 if problem.discrete else pieces
        self._layout = Layout.of(problem, family.equations, steps, pieces, feedback)
        plain = replace(self._layout.padded(), cut_offs=self.stops is not None)
        self._plain = kernel(_validated, plain, device=device)
        self._stopped = (  # the tail's pieces that begin after the stop has surely taken effect
            np.array(self._layout.cuts[:-1]) >= problem.delay[1] + problem.timing.lateness
        )

    @cached_property
    def _paired(self) -> Kernel:
        return kernel(_validated, replace(self._layout.padded(), paired=True), device=self._device)

    def prepare(self, situation: Situation, controls: Controls, refined: bool) -> None:
        (self._paired if refined else self._plain).prepare(*self._arguments(situation, controls, 0))

    def certify(self, situation: Situation, controls: Controls, refine: str) -> Plan | None:
        """The shortest safe beginning of `controls` that separates as many pairs as any does."""
        if not self._admissible(controls):
            return None
        steps, bounds = len(controls.inputs), self._bounds(situation, controls, 0)
        room = self._clearance(situation, bounds.swept)
        if (room > 0).all():
            found = self._separations(situation, controls, bounds, refine)
            needed = max((separation.step + 1 for separation in found[0]), default=steps)
            if needed < steps and not self._tail:
                return self._plan(situation, controls.first(needed), bounds, found, room[:needed])
            if needed < steps:
                # Stopping sooner is another manoeuvre, with a proof of its own.
                shorter = self.certify(situation, controls.first(needed), refine)
                if shorter is not None and len(shorter.separations) >= len(found[0]):
                    return shorter
            room = np.minimum(room, self._stopping_clearance(situation, bounds))
            if (room > 0).all():
                return self._plan(situation, controls, bounds, found, room)
        safe = min(steps - 1, int(np.argmin(room > 0)))
        return self.certify(situation, controls.first(safe), refine) if safe else None

    def certify_whole(self, situation: Situation, controls: Controls, refine: str) -> Plan | None:
        """All of `controls`, or nothing."""
        if not self._admissible(controls):
            return None
        bounds = self._bounds(situation, controls, 0)
        if (room := self._room_if_safe(situation, bounds)) is None:
            return None
        found = self._separations(situation, controls, bounds, refine)
        return self._plan(situation, controls, bounds, found, room)

    def with_pause(self, situation: Situation, plan: Plan) -> Plan | None:
        """The plan, if it is also safe to rest after it while the next one is made."""
        if not (resting := self._problem.pause_steps):
            return None
        room = self._room_if_safe(situation, self._bounds(situation, controls_of(plan), resting))
        if room is None:
            return None
        least = min(plan.clearance, float(room.min()))
        return replace(plan, pause=resting * self._problem.period, clearance=least)

    def stop_trouble(self, situation: Situation, controls: Controls) -> str:
        """Why the stop of these controls cannot be certified, if all else about them can."""
        bounds = self._bounds(situation, controls, 0)
        if self.stops is None or not (self._clearance(situation, bounds.swept) > 0).all():
            return ""
        reach = self._stopping_reach(situation, bounds)
        by_state_and_mode = np.isinf(reach).any((1, 2))
        confined = np.isfinite(self._limits)
        confined[:, :2] |= self._layout.planar
        for _, state, mode in np.argwhere(by_state_and_mode & confined[..., None]).tolist():
            return self.stops.model.obstacle or (
                f"in mode {situation.belief.modes[mode]}, the equations do not show that "
                f"{watched_states(self._problem)[state]} comes to rest once the commands stop"
            )
        return "" if (self._clearance(situation, reach) > 0).all() else NO_ROOM_TO_STOP

    def _separations(
        self, situation: Situation, controls: Controls, bounds: Bounds, refine: str
    ) -> Found:
        return separations(
            self._problem,
            situation.belief.modes,
            bounds.outputs[:, : len(controls.inputs)],
            refine,
            partial(self._pair_boxes, situation, controls),
        )

    def _plan(
        self,
        situation: Situation,
        controls: Controls,
        bounds: Bounds,
        found: Found,
        room: Float[np.ndarray, " steps"],
    ) -> Plan:
        (inputs, gains, reference), steps = controls, len(controls.inputs)
        position = bounds.swept[:, :steps, :, : 2 * self._layout.planar]
        pieces = steps * position.shape[2]
        return Plan(
            problem=self._problem.fingerprint,
            times=self._problem.period * np.arange(1, steps + 1),
            inputs=inputs,
            feedback=None if gains is None or reference is None else Feedback(gains, reference),
            start=situation.belief,
            start_boxes=bounds.start.transpose(2, 0, 1),
            boxes=bounds.outputs[:, :steps].transpose(3, 0, 1, 2),
            tube=position.reshape(2, pieces, *position.shape[3:]).transpose(3, 0, 1, 2),
            separations=tuple(found[0]),
            unseparated=tuple(found[1]),
            clearance=float(room.min()),
            round=situation.round,
            origin=situation.origin,
            stop_certified=self._stop_certified,
        )

    def _admissible(self, controls: Controls) -> bool:
        low, high = self._problem.input_limits
        if len(controls.inputs) > self._problem.steps:
            return False
        if not ((controls.inputs >= low) & (controls.inputs <= high)).all():
            return False
        if controls.gains is None or controls.reference is None:
            return True
        # Nothing is measured before the first step, and a difference of angles is ambiguous.
        unused = controls.gains[0].any() or controls.gains[..., self._problem.wraps].any()
        return not unused and bool(np.isfinite(controls.gains.sum() + controls.reference.sum()))

    def _arguments(self, situation: Situation, controls: Controls, resting: int) -> tuple[Any, ...]:
        def padded(rows: np.ndarray, filler: Any = 0.0) -> np.ndarray:
            full = np.empty((self._layout.steps, *rows.shape[1:]))
            full[: len(rows)], full[len(rows) :] = rows, filler
            return full

        law = (None if part is None else padded(part) for part in controls[1:])
        full = Controls(padded(controls.inputs, self._problem.rest_input), *law)
        return situation.start, full, np.array(len(controls.inputs) + resting)

    def _bounds(self, situation: Situation, controls: Controls, resting: int) -> Bounds:
        """Through the plan, `resting` steps of pause, and the tail."""
        arrays = self._plain(*self._arguments(situation, controls, resting + self._tail))
        if len(situation.live) < self._layout.modes:
            arrays = [array[..., situation.live] for array in arrays]
        steps = len(controls.inputs) + resting + self._tail
        by_piece = (array[:, :steps, self._layout.padding :] for array in arrays[2:])
        return Bounds(arrays[0], arrays[1][:, :steps], *by_piece)

    def _room_if_safe(
        self, situation: Situation, bounds: Bounds
    ) -> Float[np.ndarray, " steps"] | None:
        room = self._clearance(situation, bounds.swept)
        if (room > 0).all():
            room = np.minimum(room, self._stopping_clearance(situation, bounds))
        return room if (room > 0).all() else None

    def _clearance(
        self, situation: Situation, boxes: Float[np.ndarray, "2 steps pieces watched modes"]
    ) -> Float[np.ndarray, " steps"]:
        """By step, the least distance from any of its boxes to a limit or an obstacle."""
        by_piece = clearance(
            situation.safety, self._limits, situation.origin, boxes.swapaxes(3, 4)
        ).min(2)
        if self._problem.discrete:  # whose first step does not sweep its start
            start = situation.belief.bounds[..., list(self._layout.watched)].swapaxes(0, 1)
            at_start = clearance(situation.safety, self._limits, situation.origin, start)
            by_piece[0] = np.minimum(by_piece[0], at_start.min())
        if self._tail:
            by_piece[-1, self._stopped] = np.inf
        return by_piece.min(1)

    def _stopping_clearance(self, situation: Situation, bounds: Bounds) -> Any:
        if self.stops is None:
            return np.inf
        return self._clearance(situation, self._stopping_reach(situation, bounds))

    def _stopping_reach(
        self, situation: Situation, bounds: Bounds
    ) -> Float[np.ndarray, "2 steps pieces watched modes"]:
        """Where the robot can get to, if a stop takes effect at any instant of each piece.

        Until that instant a plan that is cut off is the plan itself, so the piece's boxes hold the
        state and the inputs that are acting.
        """
        assert self.stops is not None and bounds.states is not None
        _, steps, pieces, n, modes = bounds.states.shape
        states, inputs = (
            np.moveaxis(boxes, 3, 1).reshape(2, -1, steps * pieces * modes)
            for boxes in (bounds.states, bounds.inputs)
        )
        constants = np.tile(situation.start.lanes[:, n:, situation.live], steps * pieces)
        reach = self.stops.reach(states, inputs, constants)
        return np.moveaxis(reach.reshape(2, -1, steps, pieces, modes), 1, 3)

    def _pair_boxes(self, situation: Situation, controls: Controls) -> ByPartner:
        boxes = self._paired(*self._arguments(situation, controls, 0))[:, : len(controls.inputs)]
        square = boxes.reshape(*boxes.shape[:3], self._layout.modes, self._layout.modes)
        return square[..., situation.live, :][..., situation.live]


def controls_of(plan: Plan) -> Controls:
    law = plan.feedback
    return Controls(plan.inputs, law.gains, law.reference) if law else Controls(plan.inputs)
