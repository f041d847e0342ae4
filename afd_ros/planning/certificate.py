"""The certificate: turns inputs into a Plan, or into nothing if they are not provably safe."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from afd_ros.planning.layout import Controls, Layout, Start, watched_limits
from afd_ros.planning.rollout import Rollout
from afd_ros.planning.separation import ByPartner, separations
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem, Safety
from afd_ros.problem.plan import Belief, Feedback, Plan
from afd_ros.reach.equations import Family
from afd_ros.reach.flow import FINEST, Flow
from afd_ros.reach.kernel import Kernel, kernel

_ON_THE_LIMIT = 1e-200  # a state that rests on a limit of 0 keeps it, whatever its padding
_GEOMETRY_ERROR = 1e-12  # relative, for the rounding in distances and in moving obstacles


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
class _Bounds:
    """The validated rollout of the live modes. Boxes have the lower and upper side on axis 0."""

    start: Float[np.ndarray, "2 outputs modes"]
    outputs: Float[np.ndarray, "2 steps outputs modes"]
    swept: Float[np.ndarray, "2 steps pieces watched modes"]
    speeds: Float[np.ndarray, "2 steps pieces watched modes"]


def _validated(layout: Layout) -> Callable[..., Any]:
    # Sensitivities start from points, whose width no step is fine enough for.
    finest = 1 / 16 if layout.feedback else FINEST
    rollout = Rollout(layout, partial(Flow, period=layout.equations.period, finest=finest))

    def run(start: Start, controls: Controls, count: Any) -> Any:
        tubes = rollout(start, jax.tree.map(lambda rows: rows[..., None], controls), count)
        if layout.paired:
            return jnp.stack(tubes.outputs)
        return [jnp.stack(box) for box in (rollout.start_outputs(start), *tubes[:3])]

    return run


class Certifier:
    def __init__(self, problem: Problem, family: Family, feedback: bool, device: str) -> None:
        self._problem, self._device = problem, device
        self._tail = 0 if problem.timing.ideal else 1
        steps = problem.steps + problem.pause_steps + self._tail
        pieces = (4 if problem.period <= 1 else 8) if problem.safety.position else 1
        self._layout = Layout.of(problem, family.equations, steps, pieces, feedback)
        self._plain = kernel(_validated, self._layout, device=device)
        self._limits = watched_limits(problem)[..., None]
        self._limited = np.isfinite(self._limits).any((0, 2))
        self._settled = (
            np.array(self._layout.cuts[:-1]) >= problem.delay[1] + problem.timing.lateness
        )

    @cached_property
    def _paired(self) -> Kernel:
        return kernel(_validated, replace(self._layout, paired=True), device=self._device)

    def prepare(self, situation: Situation, controls: Controls, refined: bool) -> None:
        (self._paired if refined else self._plain).prepare(*self._arguments(situation, controls, 0))

    def certify(self, situation: Situation, controls: Controls, refine: str) -> Plan | None:
        """The shortest safe beginning of `controls` that separates as many pairs as any does."""
        if not self._admissible(controls):
            return None
        steps = len(controls.inputs)
        bounds = self._bounds(situation, controls, self._tail)
        clearance = self._clearance(situation, bounds, steps + self._tail)
        if not (clearance > 0).all():
            safe = min(steps - 1, int(np.argmin(clearance > 0)))
            return self.certify(situation, controls.first(safe), refine) if safe else None
        found, open_pairs = separations(
            self._problem,
            situation.belief.modes,
            bounds.outputs[:, :steps],
            refine,
            partial(self._pair_boxes, situation, controls),
        )
        needed = max((separation.step + 1 for separation in found), default=steps)
        if needed < steps and self._tail:
            # Stopping sooner is another manoeuvre, with a proof of its own.
            shorter = self.certify(situation, controls.first(needed), refine)
            if shorter is not None and len(shorter.separations) >= len(found):
                return shorter
            needed = steps
        inputs, gains, reference = controls.first(needed)
        position = bounds.swept[:, :needed, :, : 2 * self._layout.planar]
        pieces = needed * position.shape[2]
        return Plan(
            problem=self._problem.fingerprint,
            times=self._problem.period * np.arange(1, needed + 1),
            inputs=inputs,
            feedback=None if gains is None or reference is None else Feedback(gains, reference),
            start=situation.belief,
            start_boxes=bounds.start.transpose(2, 0, 1),
            boxes=bounds.outputs[:, :needed].transpose(3, 0, 1, 2),
            tube=position.reshape(2, pieces, *position.shape[3:]).transpose(3, 0, 1, 2),
            separations=tuple(found),
            unseparated=tuple(open_pairs),
            clearance=float(clearance[: needed + self._tail].min()),
            round=situation.round,
            origin=situation.origin,
        )

    def with_pause(self, situation: Situation, plan: Plan) -> Plan | None:
        """The plan, if it is also safe to rest after it while the next one is made."""
        resting = self._problem.pause_steps
        bounds = self._bounds(situation, controls_of(plan), resting + self._tail)
        clearance = self._clearance(situation, bounds, len(plan.times) + resting + self._tail)
        if not resting or not (clearance > 0).all():
            return None
        return replace(plan, pause=resting * self._problem.period, clearance=float(clearance.min()))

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

    def _bounds(self, situation: Situation, controls: Controls, resting: int) -> _Bounds:
        arrays = self._plain(*self._arguments(situation, controls, resting))
        if len(situation.live) < self._layout.modes:
            arrays = [array[..., situation.live] for array in arrays]
        return _Bounds(*arrays)

    def _clearance(
        self, situation: Situation, bounds: _Bounds, steps: int
    ) -> Float[np.ndarray, " steps"]:
        """By step, the least distance to a limit or an obstacle, were the plan cut off there."""
        safety, timing = situation.safety, self._problem.timing
        lower, upper = bounds.swept[:, :steps]
        with np.errstate(invalid="ignore"):
            seconds = timing.stop + timing.lag[1]
            braking = seconds * bounds.speeds[:, :steps] if seconds else np.zeros((2, 1, 1, 1, 1))
            room = np.minimum(
                lower - braking[0] - self._limits[0], self._limits[1] - braking[1] - upper
            )
            least = room[:, :, self._limited].min(2, initial=np.inf) + _ON_THE_LIMIT
            low, high = lower[:, :, :2].swapaxes(2, 3), upper[:, :, :2].swapaxes(2, 3)
            distances = [shape.distance(low, high) for shape in safety.obstacles]
            if safety.keep_in:
                distances.append(safety.keep_in.depth(low, high))
            if distances:
                error = _GEOMETRY_ERROR * (1 + np.abs(situation.origin).max() + np.abs(high).max(3))
                least = np.minimum(
                    least, np.min(distances, 0) - safety.robot_radius - braking[0, :, :, 0] - error
                )
        if self._tail:
            least[-1, self._settled] = np.inf  # the stop has reached the robot by then
        return np.where(np.isnan(least), -np.inf, least).min((1, 2))

    def _pair_boxes(self, situation: Situation, controls: Controls) -> ByPartner:
        boxes = self._paired(*self._arguments(situation, controls, 0))[:, : len(controls.inputs)]
        square = boxes.reshape(*boxes.shape[:3], self._layout.modes, self._layout.modes)
        return square[..., situation.live, :][..., situation.live]


def controls_of(plan: Plan) -> Controls:
    law = plan.feedback
    return Controls(plan.inputs, law.gains, law.reference) if law else Controls(plan.inputs)
