"""Turns inputs into a Plan, or into nothing if they are not provably safe.

It trusts nothing of the search but the numbers that it proposes. In three parts:

1. `rollout.py`, with the validated flow, encloses each mode's states and readings under them.
2. `safety_clearance.py` shows that those states are safe, wherever the plan is cut off.
3. `separation.py` finds the pairs of modes whose readings cannot be the same.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from afd_ros.engines.general.proof.kernel_spec import Controls, KernelSpec, Start, watched_states
from afd_ros.engines.general.proof.rollout import Rollout
from afd_ros.engines.general.proof.safety_clearance import SafetyClearance
from afd_ros.engines.general.proof.scenario import Bounds, Scenario
from afd_ros.engines.general.proof.separation import ByPartner, separations
from afd_ros.engines.general.proof.stop.prover import StopProver
from afd_ros.engines.general.reach.compilation import Kernel, kernel
from afd_ros.engines.general.reach.discrete_step import Update
from afd_ros.engines.general.reach.equations import ModeBatch
from afd_ros.engines.general.reach.flow import FINEST, Flow
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Feedback, Pair, Plan, Separation

Found = tuple[list[Separation], list[Pair]]  # the pairs that are separated, and those left open


def _validated(spec: KernelSpec) -> Callable[..., Any]:
    """Builds the rollout's kernel.

    It gives the arrays of `Bounds`, in order and for every mode, or for a paired spec only the
    outputs.
    """
    # Sensitivities start from points, whose width no step is fine enough for.
    finest = 1 / 16 if spec.feedback else FINEST
    flow = partial(Flow, period=spec.equations.period, finest=finest)
    rollout = Rollout(spec, Update if spec.equations.discrete else flow)

    def run(start: Start, controls: Controls, count: Any) -> Any:
        one_candidate = jax.tree.map(lambda rows: rows[..., None], controls)
        tubes = rollout(start, one_candidate, count)
        if spec.paired:
            return jnp.stack(tubes.outputs)
        boxes = rollout.start_outputs(start), tubes.outputs, tubes.swept, tubes.inputs, tubes.states
        return [jnp.stack(box) for box in boxes if box is not None]

    return run


class Certifier:
    """Proves plans safe and separating, with boxes.

    `refine` is as in `separations`. Under real timing each rollout ends in a tail of one step, for
    the closing stop: see `safety_clearance.py`.
    """

    def __init__(
        self, problem: Problem, mode_batch: ModeBatch, feedback: bool, device: str
    ) -> None:
        self._problem, self._device = problem, device
        self._tail = 0 if problem.timing.ideal else 1
        self._stop_certified = not (problem.timing.ideal or problem.safety.waive_stop)
        self.stops = (
            StopProver(problem, mode_batch.equations, device)
            if self._stop_certified and watched_states(problem)
            else None
        )
        steps = problem.steps + problem.pause_steps + self._tail
        # More pieces only make the tube tighter, which matters beside an obstacle.
        pieces = (4 if problem.period <= 1 else 8) if problem.safety.position else 1
        pieces = 1 if problem.discrete else pieces
        self._spec = KernelSpec.of(problem, mode_batch.equations, steps, pieces, feedback)
        plain = replace(self._spec.padded(), cut_offs=self.stops is not None)
        self._plain = kernel(_validated, plain, device=device)
        self._clearance = SafetyClearance(problem, self._spec, self.stops)

    @cached_property
    def _paired(self) -> Kernel:
        return kernel(_validated, replace(self._spec.padded(), paired=True), device=self._device)

    def prepare(self, scenario: Scenario, controls: Controls, refined: bool) -> None:
        (self._paired if refined else self._plain).prepare(*self._arguments(scenario, controls, 0))

    def starts_safe(self, scenario: Scenario) -> bool:
        """Says whether the start is clear of every limit and obstacle. If not, no plan is."""
        return self._clearance.at_start(scenario) > 0

    def certify(self, scenario: Scenario, controls: Controls, refine: str) -> Plan | None:
        """Returns the shortest safe beginning of `controls` that separates the most pairs."""
        if not self._admissible(controls):
            return None
        steps, bounds = len(controls.inputs), self._bounds(scenario, controls, 0)
        clearance = self._clearance.while_driving(scenario, bounds)
        if (clearance > 0).all():
            found = separated, _ = self._separations(scenario, controls, bounds, refine)
            needed = max((separation.step + 1 for separation in separated), default=steps)
            if not self._tail:
                # There is no stop to prove. No step's bounds depend on a later one, so they hold
                # for any beginning.
                return self._plan(
                    scenario, controls.first(needed), bounds, found, clearance[:needed]
                )
            if needed < steps:
                # Stopping sooner is another manoeuvre, with a proof of its own.
                shorter = self.certify(scenario, controls.first(needed), refine)
                if shorter is not None and len(shorter.separations) >= len(separated):
                    return shorter
            clearance = np.minimum(clearance, self._clearance.while_stopping(scenario, bounds))
            if (clearance > 0).all():
                return self._plan(scenario, controls, bounds, found, clearance)
        first_unsafe = int(np.argmin(clearance > 0))
        fewer = min(first_unsafe, steps - 1)  # if only the tail is unsafe, the last step must go
        return self.certify(scenario, controls.first(fewer), refine) if fewer else None

    def certify_whole(self, scenario: Scenario, controls: Controls, refine: str) -> Plan | None:
        """Returns the plan for all of `controls`, or None if they are not provably safe."""
        if not self._admissible(controls):
            return None
        bounds = self._bounds(scenario, controls, 0)
        if (clearance := self._clearance.if_safe(scenario, bounds)) is None:
            return None
        found = self._separations(scenario, controls, bounds, refine)
        return self._plan(scenario, controls, bounds, found, clearance)

    def with_pause(self, scenario: Scenario, plan: Plan) -> Plan | None:
        """Returns the plan, if it is also safe to rest after it while the next one is made."""
        if not (resting := self._problem.pause_steps):
            return None
        clearance = self._clearance.if_safe(
            scenario, self._bounds(scenario, controls_of(plan), resting)
        )
        if clearance is None:
            return None
        least = min(plan.clearance, float(clearance.min()))
        return replace(plan, pause=resting * self._problem.period, clearance=least)

    def stop_trouble(self, scenario: Scenario, controls: Controls) -> str:
        """Says why the stop of these controls cannot be certified, if all else about them can."""
        return self._clearance.stop_trouble(scenario, self._bounds(scenario, controls, 0))

    def _separations(
        self, scenario: Scenario, controls: Controls, bounds: Bounds, refine: str
    ) -> Found:
        """Finds the pairs that are separated.

        Only the plan's own steps count, since the pruner is promised no reading in the tail.
        """
        return separations(
            self._problem,
            scenario.belief.modes,
            bounds.outputs[:, : len(controls.inputs)],
            refine,
            partial(self._pair_boxes, scenario, controls),
        )

    def _plan(
        self,
        scenario: Scenario,
        controls: Controls,
        bounds: Bounds,
        found: Found,
        clearance: Float[np.ndarray, " steps"],
    ) -> Plan:
        """Writes down what has been proved. A plan's arrays have the modes on their first axis."""
        (inputs, gains, reference), steps = controls, len(controls.inputs)
        separated, left_open = found
        position = bounds.swept[:, :steps, :, : 2 * self._spec.planar]
        _, _, pieces, coordinates, modes = position.shape
        tube = position.reshape(2, steps * pieces, coordinates, modes)
        return Plan(
            problem=self._problem.fingerprint,
            times=self._problem.period * np.arange(1, steps + 1),
            inputs=inputs,
            feedback=None if gains is None or reference is None else Feedback(gains, reference),
            start=scenario.belief,
            start_boxes=_modes_first(bounds.start),
            boxes=_modes_first(bounds.outputs[:, :steps]),
            tube=_modes_first(tube),
            separations=tuple(separated),
            unseparated=tuple(left_open),
            clearance=float(clearance.min()),
            round=scenario.round,
            origin=scenario.origin,
            stop_certified=self._stop_certified,
        )

    def _admissible(self, controls: Controls) -> bool:
        """Says whether the rollout's assumptions about the controls hold. A NaN fails each test."""
        low, high = self._problem.input_limits
        if len(controls.inputs) > self._problem.steps:
            return False
        if not ((controls.inputs >= low) & (controls.inputs <= high)).all():
            return False
        if controls.gains is None or controls.reference is None:
            return True
        # Nothing is measured before the first step, and a difference of angles is ambiguous.
        unusable = controls.gains[0].any() or controls.gains[..., self._problem.wraps].any()
        return not unusable and bool(np.isfinite(controls.gains.sum() + controls.reference.sum()))

    def _arguments(self, scenario: Scenario, controls: Controls, resting: int) -> tuple[Any, ...]:
        """Pads the arguments for a kernel, which takes `spec.steps` steps and runs the first few.

        Those after the plan have the rest input and no feedback, as the pause and the tail do.
        """

        def padded(rows: np.ndarray, filler: Any = 0.0) -> np.ndarray:
            full = np.empty((self._spec.steps, *rows.shape[1:]))
            full[: len(rows)], full[len(rows) :] = rows, filler
            return full

        full = Controls(
            inputs=padded(controls.inputs, self._problem.rest_input),
            gains=None if controls.gains is None else padded(controls.gains),
            reference=None if controls.reference is None else padded(controls.reference),
        )
        return scenario.start, full, np.array(len(controls.inputs) + resting)

    def _bounds(self, scenario: Scenario, controls: Controls, resting: int) -> Bounds:
        """Encloses the live modes through the plan, `resting` steps of pause, and the tail."""
        arrays = self._plain(*self._arguments(scenario, controls, resting + self._tail))
        if scenario.live != list(range(self._spec.modes)):
            arrays = [array[..., scenario.live] for array in arrays]
        at_start, outputs, *by_piece = arrays
        steps = len(controls.inputs) + resting + self._tail
        unpadded = (array[:, :steps, self._spec.padding :] for array in by_piece)
        return Bounds(at_start, outputs[:, :steps], *unpadded)

    def _pair_boxes(self, scenario: Scenario, controls: Controls) -> ByPartner:
        """Encloses each live mode's readings, for as long as they have fitted its partner too."""
        boxes = self._paired(*self._arguments(scenario, controls, 0))[:, : len(controls.inputs)]
        modes, live = self._spec.modes, scenario.live
        by_mode_and_partner = boxes.reshape(*boxes.shape[:-1], modes, modes)
        return by_mode_and_partner[..., live, :][..., live]


def _modes_first(modes_last: np.ndarray) -> np.ndarray:
    return modes_last.transpose(-1, *range(modes_last.ndim - 1))


def controls_of(plan: Plan) -> Controls:
    law = plan.feedback
    return Controls(plan.inputs, law.gains, law.reference) if law else Controls(plan.inputs)
