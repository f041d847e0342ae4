"""The compiled half of a `SetFilter`: moves every box on, and cuts it down by each measurement.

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
from afd_ros.engines.general.reach.discrete import Update
from afd_ros.engines.general.reach.equations import Equations
from afd_ros.engines.general.reach.flow import Flow, StepSize
from afd_ros.engines.general.reach.measurement_update import Scene, Sensing, shift_within
from afd_ros.engines.general.reach.transition import Link, Linker, Reading

BATCH = 128
_LONGEST_SUBSTEP, _SHORTEST_SUBSTEP = 1 / 32, 1 / 4096  # of a link, as shares of the period
PASS, MEASURE, MEASURE_AFRESH, BLUR = range(4)


class Events(NamedTuple):
    """Each lets `seconds` pass under `inputs`. By its kind, a measurement follows, whose outputs
    saw an input within `felt`; or the boxes become all that they have swept."""

    seconds: Float[AnyArray, " events"]
    kind: Int[AnyArray, " events"]
    inputs: Float[AnyArray, "events 2 inputs"]
    felt: Float[AnyArray, "events 2 inputs"]
    measured: Float[AnyArray, "events outputs"]

    @classmethod
    def blank(cls, count: int, inputs: int, outputs: int) -> "Events":
        held, felt = np.zeros((2, count, 2, inputs))
        return cls(np.zeros(count), np.full(count, PASS), held, felt, np.zeros((count, outputs)))

    def batch(self, first: int) -> "Events":
        """`BATCH` of them, the last one repeated as far as needed."""
        chosen = np.arange(first, first + BATCH)
        return Events(*(part.take(chosen, 0, mode="clip") for part in self))


@dataclass(frozen=True)
class Tracker:
    """`watched` is the healthy mode's index in a monitor, where a fault may begin at any time."""

    equations: Equations
    modes: int
    outliers: int
    window: float
    watched: int | None
    bands: bool  # whether to report every range that was allowed, and not only those missed
    linked: bool = False  # whether to report the link over each batch. Not with outliers


class Track(NamedTuple):
    """Lanes run over the outlier count, then the modes. `recent` and `earlier` bound the rates
    of two stretches of time that together cover the last `window`. `faulty_for` is how long a
    monitor has known that the robot is not healthy."""

    known: Box  # states and parameters
    alive: Bool[AnyArray, " lanes"]
    recent: Box
    earlier: Box
    age: Float[AnyArray, ""]
    faulty_for: Float[AnyArray, ""]
    pace: StepSize
    substep: Float[AnyArray, ""]


class Outcome(NamedTuple):
    """`causes` holds, by mode, the event that rejected it or -1, the output, and its range. If
    linked, `swept` holds the states throughout the batch, and `reading` is for its last event."""

    track: Track
    causes: Float[Array, "4 modes"]
    bands: Float[Array, "events 2 outputs modes"] | None
    link: Link | None
    swept: Box | None
    reading: Reading | None


def first_track(
    tracker: Tracker, lanes: Float[np.ndarray, "2 rows modes"], alive: np.ndarray
) -> Track:
    e, levels = tracker.equations, tracker.outliers + 1
    n, count = len(e.states), levels * tracker.modes
    known = np.tile(lanes[:, : n + len(e.parameters)], levels)
    nothing = Box(*(np.full((n, count), side) for side in (np.inf, -np.inf)))
    pace: Any = np.full(count, e.period / 4), np.zeros((n, count))
    zero, substep = np.zeros(()), np.array(e.period / 256)
    return Track(
        Box(*known), np.tile(alive, levels), nothing, nothing, zero, zero, StepSize(*pace), substep
    )


def _merged(boxes: Box, has: Array, others: Box, others_have: Array) -> Box:
    return boxes.hull(others).where(has & others_have, others.where(others_have, boxes))


def tracking(tracker: Tracker) -> Callable[..., Outcome]:
    e, modes, levels = tracker.equations, tracker.modes, tracker.outliers + 1
    n, p = len(e.states), len(e.parameters)
    system = e.dynamics, e.states, (*e.inputs, *e.parameters, *e.settings)
    flow = Update(*system) if e.discrete else Flow(*system, e.period)
    sensing, linker = Sensing(e), Linker(e) if tracker.linked else None

    def may_be_healthy(track: Track) -> Any:
        return tracker.watched is not None and (
            track.alive[tracker.watched - modes] & (track.faulty_for == 0)
        )

    def constants_of(track: Track, fixed: Box) -> tuple[Box, Array]:
        """Parameters and settings, and the lanes in which a measurement may narrow the former."""
        own = stack(track.known.rows(slice(n, None)), fixed.rows(slice(p, None)))
        if tracker.watched is None:
            return own, jnp.ones(levels * modes, bool)
        # While the healthy mode fits, a fault may or may not have begun. The measurement that
        # rejects it shows that one has, but for a window the next may have been taken earlier.
        faulty = np.arange(levels * modes) % modes != tracker.watched
        recently = (track.faulty_for <= tracker.window + 1e-9) & (tracker.window > 0)
        undecided = (may_be_healthy(track) | recently) & faulty
        healthy = fixed.rows((slice(None), tracker.watched)).spread(levels * modes)
        return fixed.hull(healthy).where(undecided, own), ~undecided

    def move(
        track: Track, constants: Box, seconds: Array, inputs: Box, blur: Array
    ) -> tuple[Track, Box]:
        """Also gives the box that was swept."""
        states, lasting = track.known.rows(slice(n)), jnp.where(track.alive, seconds, 0.0)
        span, pace = flow.advance(states, stack(inputs, constants), lasting, track.pace)
        full = track.age >= tracker.window
        recent = empty_like(track.recent).where(full, track.recent)
        return track._replace(
            known=stack(span.swept.where(blur, span.end), track.known.rows(slice(n, None))),
            recent=recent.hull(span.rates),
            earlier=track.recent.where(full, track.earlier),
            age=jnp.where(full, 0.0, track.age) + seconds,
            faulty_for=jnp.where(may_be_healthy(track), 0.0, track.faulty_for + seconds),
            pace=pace,
        ), span.swept

    def move_linked(
        state: Outcome, first: Box, fixed: Box, seconds: Array, inputs: Box, blur: Array
    ) -> Outcome:
        """In substeps, each short enough to be nearly linear. `first` is the batch's first box."""

        def substep(now: tuple[Outcome, Array]) -> tuple[Outcome, Array]:
            (state, remaining), track = now, now[0].track
            assert linker is not None and state.link is not None and state.swept is not None
            parts = 1 if e.discrete else jnp.where(blur, 1, jnp.ceil(remaining / track.substep))
            left = remaining - remaining / parts
            lasting = remaining - left  # exact, so the substeps add up
            constants, steady = constants_of(track, fixed)
            moved, swept = move(track, constants, lasting, inputs, blur)
            states = track.known.rows(slice(n)) if e.discrete else swept
            held = stack(inputs, constants)
            link, longest = linker.extend(state.link, first, states, held, steady, lasting)
            wanted = jnp.where(track.alive & (longest > 0), longest, jnp.inf).min()
            limits = e.period * _SHORTEST_SUBSTEP, e.period * _LONGEST_SUBSTEP
            moved = moved._replace(substep=jnp.clip(wanted, *limits))
            return state._replace(track=moved, link=link, swept=state.swept.hull(swept)), left

        return lax.while_loop(lambda now: now[1] > 0, substep, (state, seconds))[0]

    def shift_of(track: Track) -> Box:
        shift = shift_within(tracker.window, track.recent.hull(track.earlier))
        return shift.where(tracker.window > 0, point(jnp.zeros_like(shift.lower)))

    def measure(track: Track, fixed: Box, felt: Box, measured: Array) -> tuple[Track, Array, Array]:
        constants, narrowable = constants_of(track, fixed)
        scene = Scene(
            states=track.known.rows(slice(n)),
            parameters=constants.rows(slice(p)),
            settings=constants.rows(slice(p, None)),
            inputs=felt,
            shift=shift_of(track),
        )
        # An output that was not measured is NaN, which comes out as unbounded.
        reading = sensing.noisy(outward(measured, measured).spread(levels * modes))
        judged = sensing.judge(scene, reading)
        parameters = judged.parameters.where(narrowable, track.known.rows(slice(n, None)))
        known, alive = stack(judged.states, parameters), track.alive & ~judged.contradicted.any(0)
        if tracker.outliers:
            excused = jax.tree.map(
                lambda rows: jnp.roll(rows, modes, -1), (track.known, track.alive)
            )
            has_excuse = excused[1] & (np.arange(levels * modes) >= modes)
            known, alive = _merged(known, alive, excused[0], has_excuse), alive | has_excuse
        first = judged.contradicted.argmax(0)
        allowed = sensing.noisy(judged.expected)
        sides = (
            jnp.where(np.arange(len(e.outputs))[:, None] == first, side, 0).sum(0)
            for side in allowed
        )
        cause, band = (
            jnp.stack([first, *sides]),
            jnp.where(track.alive, jnp.stack(allowed), jnp.nan),
        )
        return track._replace(known=known, alive=alive), cause[:, -modes:], band[..., -modes:]

    def forgive(track: Track) -> Track:
        """Gives every mode its full allowance of outliers again."""
        parts = track.known, track.alive, track.recent, track.earlier
        known, alive, recent, earlier = jax.tree.map(
            lambda rows: jnp.tile(rows[..., -modes:], levels), parts
        )
        return track._replace(known=known, alive=alive, recent=recent, earlier=earlier)

    def run(track: Track, lanes: Array, events: Events, count: Array) -> Outcome:
        no_band = jnp.full((2, len(e.outputs), modes), jnp.nan)
        fixed = Box(*jnp.tile(lanes[:, n:], levels))

        def event(i: Array) -> tuple[Array, Array, Box, Box, Array]:
            seconds, kind, inputs, felt, measured = (
                lax.dynamic_index_in_dim(part, i, keepdims=False) for part in events
            )
            lanes = levels * modes
            return seconds, kind, Box(*inputs).spread(lanes), Box(*felt).spread(lanes), measured

        def apply(i: Array, state: Outcome) -> Outcome:
            seconds, kind, inputs, felt, measured = event(i)
            moved = state.track
            if tracker.outliers:
                moved = lax.cond(kind == MEASURE_AFRESH, forgive, lambda same: same, moved)
            if linker:
                state = move_linked(state, track.known, fixed, seconds, inputs, kind == BLUR)
                moved = state.track
            else:
                moved = move(moved, constants_of(moved, fixed)[0], seconds, inputs, kind == BLUR)[0]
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
            return state._replace(track=judged, causes=jnp.where(rejected, record, state.causes))

        first = Outcome(
            track=track,
            causes=jnp.full((4, modes), -1.0),
            bands=jnp.tile(no_band, (BATCH, 1, 1, 1)) if tracker.bands else None,
            link=linker.begin(track.known) if linker else None,
            swept=empty_like(track.known.rows(slice(n))) if linker else None,
            reading=None,
        )
        last = lax.fori_loop(0, count, apply, first)
        if not linker:
            return last
        constants, steady = constants_of(last.track, fixed)
        known = stack(last.track.known.rows(slice(n)), constants.rows(slice(p)))
        others = stack(constants.rows(slice(p, None)), event(count - 1)[3])
        return last._replace(reading=linker.reading(known, shift_of(last.track), others, steady))

    return run
