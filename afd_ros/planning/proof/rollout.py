"""Every mode's boxes under a plan, step by step. The certificate and the search both use it,
one with the validated flow and one with a rough, differentiable one."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from afd_ros.planning.proof.closed_loop import ClosedLoop, with_sensitivities
from afd_ros.planning.proof.layout import Controls, Layout, Start
from afd_ros.problem.expression import Expr
from afd_ros.reach.box import Box, Rows, empty_like, point, stack
from afd_ros.reach.flow import Span
from afd_ros.reach.sensing import Scene, Sensing, shift_within


class Integrator(Protocol):
    def first_pace(self, lanes: int) -> Any: ...

    def advance(self, box: Box, held: Box, seconds: ArrayLike, pace: Any) -> tuple[Span, Any]: ...


class Tubes(NamedTuple):
    """By step: the measurements at its end, and by piece the watched states and their
    top speeds downwards and upwards. The position's is that in any direction.

    Lanes run over modes, then partners if paired, then candidates. Lane (i, j) is mode i cut down
    to what mode j could also have measured, so lane (i, i) is plain.

    `inputs` bounds those acting in each piece, and `states`, if the layout asks for it, all states.
    """

    outputs: Box
    swept: Box
    speeds: Box
    reference: Float[Array, "steps outputs candidates"]
    inputs: Box
    states: Box | None


class _Held(NamedTuple):
    """The inputs that may be acting as a step begins. They are more than the last `command` if
    that was a stop, for as long as the base may still be `braking`, in seconds."""

    inputs: Box
    command: Box
    braking: Float[Array, " lanes"]


class _Carry(NamedTuple):
    scene: Scene
    held: _Held
    pace: Any


class Rollout:
    def __init__(
        self,
        layout: Layout,
        integrator: Callable[[Sequence[Expr], Sequence[Expr], Sequence[Expr]], Integrator],
    ) -> None:
        e, self._layout = layout.equations, layout
        system = e.dynamics, e.states, (*e.inputs, *e.parameters, *e.settings)
        self._flow = integrator(*(with_sensitivities(e) if layout.feedback else system))
        self._sensing = Sensing(e)
        self._partners = layout.modes if layout.paired else 1

    def start_outputs(self, start: Start) -> Box:
        return self._sensing.noisy(self._sensing.expected(self._first_scene(start, 1)))

    def __call__(self, start: Start, controls: Controls, count: ArrayLike) -> Tubes:
        """Steps from `count` on are skipped, and read as zeros."""
        layout, e = self._layout, self._layout.equations
        candidates = controls.inputs.shape[-1]
        scene = self._first_scene(start, self._partners * candidates)
        lanes = scene.states.lower.shape[1]
        copies = len(e.states) + len(e.inputs) + 1 if layout.feedback else 1

        def run(carry: _Carry, k: Array, control: Controls) -> tuple[_Carry, Tubes]:
            return self._step(
                carry, control, jnp.where(start.punctual & (k == 0), 0, layout.lateness)
            )

        def skip(carry: _Carry, *_: Any) -> tuple[_Carry, Tubes]:
            pieces = len(layout.cuts) - 1
            return carry, Tubes(
                point(jnp.zeros((len(e.outputs), lanes))),
                point(jnp.zeros((pieces, len(layout.watched), lanes))),
                point(jnp.zeros((pieces, len(layout.watched), lanes))),
                jnp.zeros((len(e.outputs), candidates)),
                point(jnp.zeros((pieces, len(e.inputs), lanes))),
                point(jnp.zeros((pieces, len(e.states), lanes))) if layout.cut_offs else None,
            )

        before = _Held(scene.inputs, scene.inputs, jnp.zeros(lanes))
        return lax.scan(
            lambda carry, step: lax.cond(step[0] < count, run, skip, carry, *step),
            _Carry(scene, before, self._flow.first_pace(lanes * copies)),
            (jnp.arange(layout.steps), controls),
        )[1]

    def _first_scene(self, start: Start, copies: int) -> Scene:
        e = self._layout.equations
        rows = Box(*jnp.repeat(start.lanes, copies, axis=2))
        n, known = len(e.states), len(e.states) + len(e.parameters)
        states = rows.rows(slice(n))
        return Scene(
            states=states,
            parameters=rows.rows(slice(n, known)),
            settings=rows.rows(slice(known, None)),
            inputs=Box(*jnp.asarray(start.before)).spread(rows.lower.shape[1]),
            shift=jax.tree.map(jnp.zeros_like, states),
        )

    def _step(self, carry: _Carry, control: Controls, lateness: Array) -> tuple[_Carry, Tubes]:
        layout, scene = self._layout, carry.scene
        constants = stack(scene.parameters, scene.settings)
        cuts = jnp.array(layout.cuts)
        middles = (cuts[1:] + cuts[:-1]) / 2
        # Whether this step's input must, and whether it may, have taken effect in each piece.
        surely, maybe = middles > layout.delay[1] + lateness, middles > layout.delay[0]
        if layout.feedback:
            loop = ClosedLoop(layout, self._sensing, scene, control)
            command, reference, box = loop.command, loop.reference, loop.first_box()
        else:
            command = point(jnp.tile(control.inputs, layout.modes * self._partners))
            reference = jnp.zeros((len(layout.equations.outputs), control.inputs.shape[-1]))
            box = scene.states
        held_next = carry.held._replace(inputs=command, command=command)
        if layout.brakes:
            obeyed = self._obeyed_after(carry.held, command, lateness)
            surely = surely[:, None] & (cuts[:-1, None] >= obeyed)
            braking = obeyed - layout.equations.period
            lingering = carry.held.inputs.hull(command).where(braking > 0, command)
            held_next = _Held(lingering, command, braking)

        def piece(state: tuple[Box, Any], when: Any) -> tuple[tuple[Box, Any], tuple[Box, ...]]:
            seconds, sure, possible = when

            def blend(old: Box, new: Box) -> Box:
                copies = new.lower.shape[1] // sure.size if sure.ndim else 1
                return new.where(jnp.tile(sure, copies), old.hull(new).where(possible, old))

            inputs = blend(carry.held.inputs, command)
            held = (
                loop.held(carry.held.inputs, constants, blend)
                if layout.feedback
                else stack(inputs, constants)
            )
            span, pace = self._flow.advance(state[0], held, seconds, state[1])
            return (span.end, pace), (span.swept, span.rates, inputs)

        (end, pace), (swept, rates, inputs) = lax.scan(
            piece, (box, carry.pace), (jnp.diff(cuts), surely, maybe)
        )
        if layout.feedback:
            end, swept, rates = loop.resolve(end, swept, rates)
        scene = scene._replace(states=end, inputs=inputs.rows(-1))
        if layout.equations.windowed:
            recent = middles > layout.equations.period - layout.window
            shift = shift_within(layout.window, _hull_of(rates, recent))
            scene = scene._replace(inputs=_hull_of(inputs, recent), shift=shift)
        outputs = self._sensing.noisy(self._sensing.expected(scene))
        if layout.paired:
            scene = self._cut_to_partner(scene, outputs)

        watched, rates = (_swapped(_swapped(box).chosen(layout.watched)) for box in (swept, rates))
        speeds = Box(jnp.maximum(-rates.lower, 0), jnp.maximum(rates.upper, 0))
        if layout.planar:
            ground = jnp.sqrt(jnp.square(jnp.maximum(*speeds)[:, :2]).sum(1, keepdims=True) + 1e-30)
            speeds = point(ground).where(np.arange(len(layout.watched))[:, None] < 2, speeds)
        return _Carry(scene, held_next, pace), Tubes(
            outputs, watched, speeds, reference, inputs, swept if layout.cut_offs else None
        )

    def _obeyed_after(self, held: _Held, command: Box, lateness: Array) -> Float[Array, " lanes"]:
        """Seconds into the step after which `command` alone acts, as far as braking goes."""
        layout = self._layout
        least, most = jnp.array(layout.resting).T[..., None]
        may_stop = ((command.lower <= most) & (command.upper >= least)).all(0)
        repeated = (command.lower == held.command.upper) & (command.upper == held.command.lower)
        afresh = layout.delay[1] + lateness + layout.stop
        return jnp.where(may_stop, jnp.where(repeated.all(0), held.braking, afresh), 0.0)

    def _cut_to_partner(self, scene: Scene, outputs: Box) -> Scene:
        modes = self._layout.modes
        partner = jax.tree.map(
            lambda side: (
                side.reshape(len(side), modes, modes, -1).swapaxes(1, 2).reshape(side.shape)
            ),
            outputs,
        )
        cut = self._sensing.judge(scene, self._sensing.noisy(partner))
        # Safety reads the diagonal, which must not rest on any measurement.
        plain = np.repeat(np.eye(modes, dtype=bool).ravel(), outputs.lower.shape[1] // modes**2)
        return scene._replace(
            states=scene.states.where(plain, cut.states),
            parameters=scene.parameters.where(plain, cut.parameters),
        )


def _swapped(box: Box) -> Box:
    return Box(*(side.swapaxes(0, 1) for side in box))


def _hull_of(pieces: Box, chosen: Array) -> Box:
    kept = pieces.where(chosen[:, None, None], empty_like(pieces))
    return Box(kept.lower.min(0), kept.upper.max(0))


def plain_lanes(rows: Rows, layout: Layout) -> Float[Array, "*rows modes candidates"]:
    """The unrefined lanes, with an axis for the modes."""
    if not layout.paired:
        return rows.reshape(*rows.shape[:-1], layout.modes, rows.shape[-1] // layout.modes)
    pairs = layout.modes**2
    paired = rows.reshape(*rows.shape[:-1], pairs, rows.shape[-1] // pairs)
    return lax.slice_in_dim(paired, 0, pairs, layout.modes + 1, axis=-2)
