"""Encloses every mode's states and readings under a plan, step by step.

The certificate and the search both use it, one with the validated flow and one with a rough,
differentiable one.

With the validated flow, the claim is by induction over the steps. If a mode's true state is in its
box as a step begins, then `input_delay.py` encloses the input in each piece of the step, the flow
encloses the state throughout that piece and at its end, and `MeasurementModel` encloses every
reading that can stand for the step.

A box has the axes (rows, batch). Each *member* of the batch is one case, and the batch is three
axes flattened:

    mode        whose equations and ranges these are
    partner     only if the spec is paired. Member (i, j) is mode i, given that every reading so far
                was one that mode j could have given too. Member (i, i) assumes nothing: it is plain
    candidate   the search tries many plans at once, and the certificate one
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from afd_ros.engines.general.proof.closed_loop import ClosedLoop, group_count, with_sensitivities
from afd_ros.engines.general.proof.input_delay import Handover, Held, hand_over, middles_of
from afd_ros.engines.general.proof.kernel_spec import Controls, KernelSpec, Start
from afd_ros.engines.general.reach.box import Box, Rows, empty_like, point, stack
from afd_ros.engines.general.reach.flow import Span
from afd_ros.engines.general.reach.measurement_update import MeasurementModel, Scene, shift_within
from afd_ros.problem.expression import Expr

Memory = TypeVar("Memory")
Result = TypeVar("Result")


class Integrator(Protocol):
    def first_step_size(self, batch_size: int) -> Any: ...

    def advance(
        self, box: Box, held: Box, seconds: ArrayLike, step_size: Any
    ) -> tuple[Span, Any]: ...


class RolloutBoxes(NamedTuple):
    """Holds what a rollout encloses. Beside each box are its axes."""

    outputs: Box  # steps outputs batch: any reading that stands for the step, noise included
    swept: Box  # steps pieces watched batch: the watched states throughout the piece
    speeds: Box  # the same axes: see `_top_speeds`. Only the search reads them
    reference: Float[Array, "steps outputs candidates"]  # of the feedback law
    inputs: Box  # steps pieces inputs batch: all that may act in the piece
    states: Box | None  # steps pieces states batch: as `swept`, if the spec has `cut_offs`


class _Carry(NamedTuple):
    """Holds what one step passes to the next."""

    scene: Scene
    held: Held
    step_size: Any


class _ScanState(NamedTuple):
    carry: _Carry
    memory: Any  # the reader's
    steps_to_run: ArrayLike


class _Pieces(NamedTuple):
    """Holds bounds throughout each piece of one step, with the axes (pieces, rows, batch)."""

    states: Box
    rates: Box
    inputs: Box


class Rollout:
    def __init__(
        self,
        spec: KernelSpec,
        integrator: Callable[[Sequence[Expr], Sequence[Expr], Sequence[Expr]], Integrator],
    ) -> None:
        e, self._spec = spec.equations, spec
        system = e.dynamics, e.states, (*e.inputs, *e.parameters, *e.settings)
        self._flow = integrator(*(with_sensitivities(e) if spec.feedback else system))
        self._measurement_model = MeasurementModel(e)
        self._partners = spec.modes if spec.paired else 1

    def start_outputs(self, start: Start) -> Box:
        """Encloses each mode's readings at time 0."""
        return self._readings(self._first_scene(start, 1))

    def __call__(self, start: Start, controls: Controls, count: ArrayLike) -> RolloutBoxes:
        """Rolls the plan out. Steps from `count` on are skipped, and read as zeros."""
        blank = self._blank_step(controls.inputs.shape[-1])
        return self.scan(start, controls, count, lambda _, boxes: (None, boxes, False), None, blank)

    def scan(
        self,
        start: Start,
        controls: Controls,
        count: ArrayLike,
        read: Callable[[Memory, RolloutBoxes], tuple[Memory, Result, ArrayLike]],
        memory: Memory,
        blank: Result,
    ) -> Result:
        """Rolls the plan out, and stacks what `read` makes of each step's boxes.

        It also returns its `memory` for the next step, and whether to skip all later ones. Those
        from `count` on are skipped in any case. A skipped step's result is `blank`.
        """
        spec, candidates = self._spec, controls.inputs.shape[-1]
        scene = self._first_scene(start, self._partners * candidates)
        batch_size = scene.states.lower.shape[1]
        integrated_size = batch_size * (group_count(spec.equations) if spec.feedback else 1)

        def run(so_far: _ScanState, step: Array, control: Controls) -> tuple[_ScanState, Result]:
            lateness = jnp.where(start.punctual & (step == 0), 0, spec.lateness)
            carry, boxes = self._step(so_far.carry, control, lateness)
            memory, result, enough = read(so_far.memory, boxes)
            return _ScanState(carry, memory, jnp.where(enough, 0, so_far.steps_to_run)), result

        def skip(so_far: _ScanState, *_: Any) -> tuple[_ScanState, Result]:
            return so_far, blank

        def run_or_skip(
            so_far: _ScanState, numbered: tuple[Array, Controls]
        ) -> tuple[_ScanState, Result]:
            step, control = numbered
            return lax.cond(step < so_far.steps_to_run, run, skip, so_far, step, control)

        before = Held(inputs=scene.inputs, command=scene.inputs, braking=jnp.zeros(batch_size))
        first = _Carry(scene, before, self._flow.first_step_size(integrated_size))
        steps = jnp.arange(spec.steps), controls
        return lax.scan(run_or_skip, _ScanState(first, memory, count), steps)[1]

    def _first_scene(self, start: Start, members_a_mode: int) -> Scene:
        """Returns the scene at time 0.

        Nothing moves before time 0, so a reading from a moment earlier needs no shift.
        """
        e = self._spec.equations
        rows = Box(*jnp.repeat(start.batch_bounds, members_a_mode, axis=2))
        first_parameter, first_setting = len(e.states), len(e.states) + len(e.parameters)
        states = rows.rows(slice(first_parameter))
        return Scene(
            states=states,
            parameters=rows.rows(slice(first_parameter, first_setting)),
            settings=rows.rows(slice(first_setting, None)),
            inputs=Box(*jnp.asarray(start.before)).spread(rows.lower.shape[1]),
            shift=jax.tree.map(jnp.zeros_like, states),
        )

    def _blank_step(self, candidates: int) -> RolloutBoxes:
        spec, e = self._spec, self._spec.equations
        batch_size = spec.modes * self._partners * candidates

        def by_piece(rows: Sequence[Any]) -> Box:
            return point(jnp.zeros((len(spec.cuts) - 1, len(rows), batch_size)))

        return RolloutBoxes(
            outputs=point(jnp.zeros((len(e.outputs), batch_size))),
            swept=by_piece(spec.watched),
            speeds=by_piece(spec.watched),
            reference=jnp.zeros((len(e.outputs), candidates)),
            inputs=by_piece(e.inputs),
            states=by_piece(e.states) if spec.cut_offs else None,
        )

    def _step(
        self, carry: _Carry, control: Controls, lateness: Array
    ) -> tuple[_Carry, RolloutBoxes]:
        """Takes one step of the induction. Its `RolloutBoxes` have no axis of steps yet."""
        spec, scene = self._spec, carry.scene
        loop = ClosedLoop(spec, self._measurement_model, scene, control) if spec.feedback else None
        if loop:
            command, reference = loop.command, loop.reference
        else:
            command = point(jnp.tile(control.inputs, spec.modes * self._partners))
            reference = jnp.zeros((len(spec.equations.outputs), control.inputs.shape[-1]))
        handovers, held_after = hand_over(spec, carry.held, command, lateness)
        end, pieces, step_size = self._integrate(carry, command, handovers, loop)

        scene = self._scene_at_end(scene, end, pieces)
        outputs = self._readings(scene)
        if spec.paired:
            scene = self._cut_to_partner(scene, outputs)
        return _Carry(scene, held_after, step_size), RolloutBoxes(
            outputs=outputs,
            swept=self._watched(pieces.states),
            speeds=self._top_speeds(self._watched(pieces.rates)),
            reference=reference,
            inputs=pieces.inputs,
            states=pieces.states if spec.cut_offs else None,
        )

    def _integrate(
        self, carry: _Carry, command: Box, handovers: Handover, loop: ClosedLoop | None
    ) -> tuple[Box, _Pieces, Any]:
        """Encloses the state at the step's end, and in each piece. Also gives the step size."""
        scene, old = carry.scene, carry.held.inputs
        constants = stack(scene.parameters, scene.settings)

        def piece(
            now: tuple[Box, Any], timing: tuple[Any, Handover]
        ) -> tuple[tuple[Box, Any], _Pieces]:
            (box, step_size), (seconds, handover) = now, timing
            inputs = handover.acting(old, command)
            held = loop.held(old, constants, handover) if loop else stack(inputs, constants)
            span, step_size = self._flow.advance(box, held, seconds, step_size)
            return (span.end, step_size), _Pieces(span.swept, span.rates, inputs)

        first = loop.first_box() if loop else scene.states
        lengths = jnp.diff(jnp.array(self._spec.cuts))
        (end, step_size), pieces = lax.scan(piece, (first, carry.step_size), (lengths, handovers))
        if loop:
            end, swept, rates = loop.resolve(end, pieces.states, pieces.rates)
            pieces = pieces._replace(states=swept, rates=rates)
        return end, pieces, step_size

    def _scene_at_end(self, scene: Scene, end: Box, pieces: _Pieces) -> Scene:
        """Encloses all that a reading for this step can have seen.

        With ideal timing that is the state at the end, and the input that led there. Otherwise the
        reading is up to `window` seconds older. It may then have seen any input of that time, and
        a state as far back as the rates of that time allow.
        """
        spec = self._spec
        if not spec.equations.windowed:
            return scene._replace(states=end, inputs=pieces.inputs.rows(-1))
        # The window begins at a cut, so these pieces cover it.
        recent = middles_of(spec) > spec.equations.period - spec.window
        shift = shift_within(spec.window, _hull_of(pieces.rates, recent))
        return scene._replace(states=end, inputs=_hull_of(pieces.inputs, recent), shift=shift)

    def _readings(self, scene: Scene) -> Box:
        return self._measurement_model.noisy(self._measurement_model.expected(scene))

    def _cut_to_partner(self, scene: Scene, outputs: Box) -> Scene:
        """Narrows member (i, j) to the unknowns that can give a reading of member (j, i).

        That is sound only if the real reading was in both members' `outputs`. If it was not, it has
        already told the two modes apart, and `PlanConformance` uses their members no further.
        """
        modes = self._spec.modes
        candidates = outputs.lower.shape[1] // modes**2

        def exchanged(side: Rows) -> Rows:
            by_mode_and_partner = side.reshape(len(side), modes, modes, candidates)
            return by_mode_and_partner.swapaxes(1, 2).reshape(side.shape)

        partners_readings = Box(*map(exchanged, outputs))
        # Our own output is within our noise of the reading, so the noise counts once more.
        cut = self._measurement_model.judge(scene, self._measurement_model.noisy(partners_readings))
        # Safety reads the members (i, i), which must not rest on any measurement.
        plain = np.repeat(np.eye(modes, dtype=bool).ravel(), candidates)
        return scene._replace(
            states=scene.states.where(plain, cut.states),
            parameters=scene.parameters.where(plain, cut.parameters),
        )

    def _watched(self, by_piece: Box) -> Box:
        """Picks the watched states, from (pieces, states, batch) to (pieces, watched, batch)."""
        by_state = Box(*(side.swapaxes(0, 1) for side in by_piece))
        return Box(*(side.swapaxes(0, 1) for side in by_state.chosen(self._spec.watched)))

    def _top_speeds(self, rates: Box) -> Box:
        """Returns how fast each watched state can fall, as `lower`, and rise, as `upper`.

        The position's two rows have the speed over the ground, in any direction, on both sides.
        """
        speeds = Box(jnp.maximum(-rates.lower, 0), jnp.maximum(rates.upper, 0))
        if not self._spec.planar:
            return speeds
        along_x_and_y = jnp.maximum(*speeds)[:, :2]
        # The small term keeps the root's gradient finite at rest.
        ground = jnp.sqrt(jnp.square(along_x_and_y).sum(1, keepdims=True) + 1e-30)
        is_position = np.arange(len(self._spec.watched))[:, None] < 2
        return point(ground).where(is_position, speeds)


def _hull_of(by_piece: Box, chosen: Bool[Array, " pieces"]) -> Box:
    kept = by_piece.where(chosen[:, None, None], empty_like(by_piece))
    return Box(kept.lower.min(0), kept.upper.max(0))


def plain_members(rows: Rows, spec: KernelSpec) -> Float[Array, "*rows modes candidates"]:
    """Returns the members that assume nothing of the readings, with an axis for the modes."""
    if not spec.paired:
        return rows.reshape(*rows.shape[:-1], spec.modes, rows.shape[-1] // spec.modes)
    pairs = spec.modes**2
    by_pair = rows.reshape(*rows.shape[:-1], pairs, rows.shape[-1] // pairs)
    # The diagonal, by a slice with a stride: a gather's gradient would be slow.
    return lax.slice_in_dim(by_pair, 0, pairs, spec.modes + 1, axis=-2)
