"""Moves every box on and cuts it down by each measurement: the compiled half of a `SetFilter`.

With q outliers allowed, a mode has q + 1 boxes. Box r holds the states that fit all but r of the
measurements, and the mode is out when box q is empty.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from afd_ros.engines.general.reach.box import AnyArray, Box, empty_like, outward, point, stack
from afd_ros.engines.general.reach.discrete_step import Update
from afd_ros.engines.general.reach.equations import Equations
from afd_ros.engines.general.reach.flow import Flow, StepSize
from afd_ros.engines.general.reach.measurement_update import MeasurementModel, Scene, shift_within
from afd_ros.engines.general.reach.transition import LinearOutputs, Transition, TransitionBuilder

EVENTS_PER_CALL = 128
_LONGEST_SUBSTEP, _SHORTEST_SUBSTEP = 1 / 32, 1 / 4096  # of a transition, as shares of the period
PASS, MEASURE, MEASURE_AFRESH, SWEEP = range(4)


class Events(NamedTuple):
    """Holds events, each of which lets `seconds` pass under `inputs`.

    By its kind, a measurement follows, whose outputs saw an input within `felt`; or the boxes
    become all that they have swept.
    """

    seconds: Float[AnyArray, " events"]
    kind: Int[AnyArray, " events"]
    inputs: Float[AnyArray, "events 2 inputs"]
    felt: Float[AnyArray, "events 2 inputs"]
    measured: Float[AnyArray, "events outputs"]

    @classmethod
    def blank(cls, count: int, inputs: int, outputs: int) -> "Events":
        held, felt = np.zeros((2, count, 2, inputs))
        return cls(np.zeros(count), np.full(count, PASS), held, felt, np.zeros((count, outputs)))

    def chunk(self, first: int) -> "Events":
        """Returns `EVENTS_PER_CALL` events from `first` on, with the last repeated as needed."""
        chosen = np.arange(first, first + EVENTS_PER_CALL)
        return Events(*(part.take(chosen, 0, mode="clip") for part in self))

    def thinned(self, stride: float) -> "Events":
        """Keeps each output's last reading in every `stride` seconds.

        To leave a reading out is sound. Its event becomes part of the next, if their inputs agree.
        """
        stretch = np.ceil(self.seconds.cumsum() / stride - 1e-6)
        kept = np.append((self.inputs[1:] != self.inputs[:-1]).any(axis=(1, 2)), True)
        kept |= (self.kind == SWEEP) | np.append(self.kind[1:] == SWEEP, True)
        for heard in ((self.kind != PASS)[:, None] & ~np.isnan(self.measured)).T:
            own = np.flatnonzero(heard)
            kept[own[np.diff(stretch[own], append=np.inf) > 0]] = True
        seconds = np.add.reduceat(self.seconds, np.append(0, np.flatnonzero(kept)[:-1] + 1))
        return Events(*(part[kept] for part in self))._replace(seconds=seconds)


@dataclass(frozen=True)
class FilterSpec:
    """Holds all that a filter's kernel is compiled for.

    `watched` is the healthy mode's index in a monitor, where a fault may begin at any time.
    """

    equations: Equations
    modes: int
    outliers: int
    window: float
    watched: int | None
    bands: bool  # whether to report every range that was allowed, and not only those missed
    with_zonotopes: bool = (
        False  # whether to report the transition over each batch. Not with outliers
    )


class FilterState(NamedTuple):
    """Holds a filter's boxes, in a batch that runs over the outlier count and then the modes.

    `recent` and `earlier` bound the rates in two spans of time that together cover the last
    `window`. `faulty_for` is how long a monitor has known that the robot is not healthy.
    """

    known: Box  # states and parameters
    alive: Bool[AnyArray, " batch"]
    recent: Box
    earlier: Box
    age: Float[AnyArray, ""]
    faulty_for: Float[AnyArray, ""]
    step_size: StepSize
    substep: Float[AnyArray, ""]


class KernelResult(NamedTuple):
    """Holds what one call of the kernel found.

    `causes` has, by mode, the event that rejected it or -1, the output, and its range. With
    zonotopes, `swept` holds the states throughout the call, and `reading` is for its last event.
    """

    filter_state: FilterState
    causes: Float[Array, "4 modes"]
    bands: Float[Array, "events 2 outputs modes"] | None
    transition: Transition | None
    swept: Box | None
    reading: LinearOutputs | None


def first_filter_state(
    filter_spec: FilterSpec, batch_bounds: Float[np.ndarray, "2 rows modes"], alive: np.ndarray
) -> FilterState:
    e, levels = filter_spec.equations, filter_spec.outliers + 1
    n, count = len(e.states), levels * filter_spec.modes
    known = np.tile(batch_bounds[:, : n + len(e.parameters)], levels)
    nothing = Box(*(np.full((n, count), side) for side in (np.inf, -np.inf)))
    step_size: Any = np.full(count, e.period / 4), np.zeros((n, count))
    zero, substep = np.zeros(()), np.array(e.period / 256)
    return FilterState(
        Box(*known),
        np.tile(alive, levels),
        nothing,
        nothing,
        zero,
        zero,
        StepSize(*step_size),
        substep,
    )


def _merged(boxes: Box, has: Array, others: Box, others_have: Array) -> Box:
    return boxes.hull(others).where(has & others_have, others.where(others_have, boxes))


def filter_kernel(filter_spec: FilterSpec) -> Callable[..., KernelResult]:
    e, modes, levels = filter_spec.equations, filter_spec.modes, filter_spec.outliers + 1
    n, p = len(e.states), len(e.parameters)
    system = e.dynamics, e.states, (*e.inputs, *e.parameters, *e.settings)
    flow = Update(*system) if e.discrete else Flow(*system, e.period)
    measurement_model = MeasurementModel(e)
    builder = TransitionBuilder(e) if filter_spec.with_zonotopes else None

    def may_be_healthy(filter_state: FilterState) -> Any:
        return filter_spec.watched is not None and (
            filter_state.alive[filter_spec.watched - modes] & (filter_state.faulty_for == 0)
        )

    def constants_of(filter_state: FilterState, fixed: Box) -> tuple[Box, Array]:
        """Returns parameters and settings, and where a measurement may narrow the former."""
        own = stack(filter_state.known.rows(slice(n, None)), fixed.rows(slice(p, None)))
        if filter_spec.watched is None:
            return own, jnp.ones(levels * modes, bool)
        # While the healthy mode fits, a fault may or may not have begun. The measurement that
        # rejects it shows that one has, but for a window the next may have been taken earlier.
        faulty = np.arange(levels * modes) % modes != filter_spec.watched
        recently = (filter_state.faulty_for <= filter_spec.window + 1e-9) & (filter_spec.window > 0)
        undecided = (may_be_healthy(filter_state) | recently) & faulty
        healthy = fixed.rows((slice(None), filter_spec.watched)).spread(levels * modes)
        return fixed.hull(healthy).where(undecided, own), ~undecided

    def move(
        filter_state: FilterState, constants: Box, seconds: Array, inputs: Box, sweep: Array
    ) -> tuple[FilterState, Box]:
        """Moves the boxes on by `seconds`. Also returns the box that was swept."""
        states = filter_state.known.rows(slice(n))
        lasting = jnp.where(filter_state.alive, seconds, 0.0)
        span, step_size = flow.advance(
            states, stack(inputs, constants), lasting, filter_state.step_size
        )
        full = filter_state.age >= filter_spec.window
        recent = empty_like(filter_state.recent).where(full, filter_state.recent)
        return filter_state._replace(
            known=stack(span.swept.where(sweep, span.end), filter_state.known.rows(slice(n, None))),
            recent=recent.hull(span.rates),
            earlier=filter_state.recent.where(full, filter_state.earlier),
            age=jnp.where(full, 0.0, filter_state.age) + seconds,
            faulty_for=jnp.where(
                may_be_healthy(filter_state), 0.0, filter_state.faulty_for + seconds
            ),
            step_size=step_size,
        ), span.swept

    def move_with_transition(
        state: KernelResult, first: Box, fixed: Box, seconds: Array, inputs: Box, sweep: Array
    ) -> KernelResult:
        """Moves on in substeps, each short enough to be nearly linear.

        `first` is the call's first box.
        """

        def substep(now: tuple[KernelResult, Array]) -> tuple[KernelResult, Array]:
            (state, remaining), filter_state = now, now[0].filter_state
            assert builder is not None and state.transition is not None and state.swept is not None
            parts = (
                1 if e.discrete else jnp.where(sweep, 1, jnp.ceil(remaining / filter_state.substep))
            )
            left = remaining - remaining / parts
            lasting = remaining - left  # exact, so the substeps add up
            constants, steady = constants_of(filter_state, fixed)
            moved, swept = move(filter_state, constants, lasting, inputs, sweep)
            states = filter_state.known.rows(slice(n)) if e.discrete else swept
            held = stack(inputs, constants)
            transition, longest = builder.extend(
                state.transition, first, states, held, steady, lasting
            )
            wanted = jnp.where(filter_state.alive & (longest > 0), longest, jnp.inf).min()
            limits = e.period * _SHORTEST_SUBSTEP, e.period * _LONGEST_SUBSTEP
            moved = moved._replace(substep=jnp.clip(wanted, *limits))
            return state._replace(
                filter_state=moved, transition=transition, swept=state.swept.hull(swept)
            ), left

        return lax.while_loop(lambda now: now[1] > 0, substep, (state, seconds))[0]

    def shift_of(filter_state: FilterState) -> Box:
        shift = shift_within(filter_spec.window, filter_state.recent.hull(filter_state.earlier))
        return shift.where(filter_spec.window > 0, point(jnp.zeros_like(shift.lower)))

    def measure(
        filter_state: FilterState, fixed: Box, felt: Box, measured: Array
    ) -> tuple[FilterState, Array, Array]:
        constants, narrowable = constants_of(filter_state, fixed)
        scene = Scene(
            states=filter_state.known.rows(slice(n)),
            parameters=constants.rows(slice(p)),
            settings=constants.rows(slice(p, None)),
            inputs=felt,
            shift=shift_of(filter_state),
        )
        # An output that was not measured is NaN, which comes out as unbounded.
        reading = measurement_model.noisy(outward(measured, measured).spread(levels * modes))
        judged = measurement_model.judge(scene, reading)
        parameters = judged.parameters.where(narrowable, filter_state.known.rows(slice(n, None)))
        known = stack(judged.states, parameters)
        alive = filter_state.alive & ~judged.contradicted.any(0)
        if filter_spec.outliers:
            excused = jax.tree.map(
                lambda rows: jnp.roll(rows, modes, -1), (filter_state.known, filter_state.alive)
            )
            has_excuse = excused[1] & (np.arange(levels * modes) >= modes)
            known, alive = _merged(known, alive, excused[0], has_excuse), alive | has_excuse
        first = judged.contradicted.argmax(0)
        allowed = measurement_model.noisy(judged.expected)
        sides = (
            jnp.where(np.arange(len(e.outputs))[:, None] == first, side, 0).sum(0)
            for side in allowed
        )
        cause = jnp.stack([first, *sides])
        band = jnp.where(filter_state.alive, jnp.stack(allowed), jnp.nan)
        return (
            filter_state._replace(known=known, alive=alive),
            cause[:, -modes:],
            band[..., -modes:],
        )

    def reset_outliers(filter_state: FilterState) -> FilterState:
        """Gives every mode its full allowance of outliers again."""
        parts = filter_state.known, filter_state.alive, filter_state.recent, filter_state.earlier
        known, alive, recent, earlier = jax.tree.map(
            lambda rows: jnp.tile(rows[..., -modes:], levels), parts
        )
        return filter_state._replace(known=known, alive=alive, recent=recent, earlier=earlier)

    def run(
        filter_state: FilterState, batch_bounds: Array, events: Events, count: Array
    ) -> KernelResult:
        no_band = jnp.full((2, len(e.outputs), modes), jnp.nan)
        fixed = Box(*jnp.tile(batch_bounds[:, n:], levels))

        def event(i: Array) -> tuple[Array, Array, Box, Box, Array]:
            seconds, kind, inputs, felt, measured = (
                lax.dynamic_index_in_dim(part, i, keepdims=False) for part in events
            )
            size = levels * modes
            return seconds, kind, Box(*inputs).spread(size), Box(*felt).spread(size), measured

        def apply(i: Array, state: KernelResult) -> KernelResult:
            seconds, kind, inputs, felt, measured = event(i)
            moved = state.filter_state
            if filter_spec.outliers:
                moved = lax.cond(kind == MEASURE_AFRESH, reset_outliers, lambda same: same, moved)
            if builder:
                state = move_with_transition(
                    state, filter_state.known, fixed, seconds, inputs, kind == SWEEP
                )
                moved = state.filter_state
            else:
                moved = move(moved, constants_of(moved, fixed)[0], seconds, inputs, kind == SWEEP)[
                    0
                ]
            judged, cause, band = lax.cond(
                (kind == MEASURE) | (kind == MEASURE_AFRESH),
                lambda: measure(moved, fixed, felt, measured),
                lambda: (moved, jnp.zeros((3, modes)), no_band),
            )
            rejected = (moved.alive & ~judged.alive)[-modes:]
            record = jnp.concatenate([jnp.full((1, modes), i, float), cause])
            if state.bands is not None:
                bands = lax.dynamic_update_index_in_dim(state.bands, band, i, 0)
                state = state._replace(bands=bands)
            return state._replace(
                filter_state=judged, causes=jnp.where(rejected, record, state.causes)
            )

        first = KernelResult(
            filter_state=filter_state,
            causes=jnp.full((4, modes), -1.0),
            bands=jnp.tile(no_band, (EVENTS_PER_CALL, 1, 1, 1)) if filter_spec.bands else None,
            transition=builder.begin(filter_state.known) if builder else None,
            swept=empty_like(filter_state.known.rows(slice(n))) if builder else None,
            reading=None,
        )
        last = lax.fori_loop(0, count, apply, first)
        if not builder:
            return last
        constants, steady = constants_of(last.filter_state, fixed)
        known = stack(last.filter_state.known.rows(slice(n)), constants.rows(slice(p)))
        others = stack(constants.rows(slice(p, None)), event(count - 1)[3])
        return last._replace(
            reading=builder.reading(known, shift_of(last.filter_state), others, steady)
        )

    return run
