"""Filters a batch of boxes through events, and on request their zonotopes too.

The two help each other. The boxes bound where the equations are linearised, and take in every
measurement. At checkpoints the zonotope moves on by the transition, and each is cut down to the
other.
"""

import copy
import importlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from afd_ros.engines.general.reach.box import Box
from afd_ros.engines.general.reach.compilation import kernel
from afd_ros.engines.general.reach.fixed_lag_smoother import FixedLagSmoother
from afd_ros.engines.general.reach.set_filter_kernel import (
    EVENTS_PER_CALL,
    PASS,
    SWEEP,
    Events,
    FilterSpec,
    filter_kernel,
    first_filter_state,
)
from afd_ros.engines.general.reach.stage import Stage, motion_of, residual
from afd_ros.engines.general.reach.zonotope import Affine, Matrices, Zonotope, centred, meet

BatchBounds = Float[np.ndarray, "2 rows batch"]  # states, parameters and settings
_SYMBOLS_KEPT, _MOST_SYMBOLS = 16, 24  # for each state, where memory is bounded
_PERSISTENCE = 32.0  # disturbances may push one way for good, so they weigh more than noise
_MUCH_TIGHTER = 0.7  # a box's width over the zonotope's, from which it is worth a symbol


class Miss(NamedTuple):
    """Records that an event's measurement of `output` is outside a member's `lower` to `upper`."""

    event: int
    member: int
    output: int
    lower: float
    upper: float


@dataclass
class FilterResult:
    """Holds what a run of the filter found.

    `bands` are by event, and `stages` are kept only on request.
    """

    misses: list[Miss] = field(default_factory=list)
    bands: dict[int, Float[np.ndarray, "2 outputs batch"]] = field(default_factory=dict)
    stages: list[Stage] = field(default_factory=list)


class SetFilter:
    """Predicts and corrects sets that hold the true state: a set-membership filter.

    With zonotopes, it has a checkpoint about every `stride` seconds. With `remember`, it never
    merges symbols, so that the stages' outputs share theirs.
    """

    def __init__(
        self,
        filter_spec: FilterSpec,
        batch_bounds: BatchBounds,
        alive: Bool[np.ndarray, " batch"],
        stride: float = math.inf,
        remember: bool = False,
    ) -> None:
        self.filter_spec = filter_spec
        self.batch_bounds = batch_bounds
        self.stride = stride
        self._remember = remember
        self.filter_state = first_filter_state(filter_spec, batch_bounds, alive)
        self._kernel = kernel(filter_kernel, filter_spec)
        self.smoother: FixedLagSmoother | None = None
        self._zonotope: Zonotope | None = None
        self._variance, self._unmeasured = np.zeros(()), 0

    def prepare(self) -> None:
        e = self.filter_spec.equations
        blank = Events.blank(EVENTS_PER_CALL, len(e.inputs), len(e.outputs))
        self._kernel.prepare(self.filter_state, self.batch_bounds, blank, np.array(0))
        if self.filter_spec.with_zonotopes:  # its users also solve linear programmes
            importlib.import_module("scipy.optimize")

    def fork(self) -> "SetFilter":
        """Returns a copy that goes on from here by itself. Nothing is ever changed in place."""
        return copy.copy(self)

    @property
    def known(self) -> Float[np.ndarray, "2 unknowns batch"]:
        """Bounds the states and parameters, with all the outliers that are allowed."""
        return np.array(self.filter_state.known)[..., -self.filter_spec.modes :]

    @property
    def alive(self) -> Bool[np.ndarray, " batch"]:
        return self.filter_state.alive[-self.filter_spec.modes :]

    def keep_only(self, chosen: Bool[np.ndarray, " batch"]) -> None:
        alive = self.filter_state.alive & np.tile(chosen, self.filter_spec.outliers + 1)
        self.filter_state = self.filter_state._replace(alive=alive)

    def run(self, events: Events, keep_stages: bool = False) -> FilterResult:
        found, source = FilterResult(), np.arange(len(events.seconds))
        cuts = [*range(0, len(source), EVENTS_PER_CALL), len(source)]
        if self.filter_spec.with_zonotopes:
            events, source = self._subdivided(events)
            cuts = [0, *self._checkpoints(events)]
        for first, end in itertools.pairwise(cuts):
            if not self.alive.any():
                break
            before = self.filter_state.known
            outcome = self._kernel(
                self.filter_state, self.batch_bounds, events.chunk(first), np.array(end - first)
            )
            self.filter_state = outcome.filter_state
            for member in np.flatnonzero(outcome.causes[0] >= 0).tolist():
                event, output, *allowed = outcome.causes[:, member].tolist()
                found.misses.append(Miss(source[first + int(event)], member, int(output), *allowed))
            if outcome.bands is not None:
                found.bands |= zip(source[first:end].tolist(), outcome.bands, strict=False)
            if self.filter_spec.with_zonotopes and events.kind[end - 1] != SWEEP:
                stage = self._relate(before, outcome, events, end - 1, source[end - 1], found)
                found.stages += [stage] * keep_stages
        return found

    def _subdivided(self, events: Events) -> tuple[Events, Int[np.ndarray, " events"]]:
        """Splits events so that none outlasts the stride, and says which event each part is of."""
        whole = (events.kind == SWEEP) | self.filter_spec.equations.discrete
        parts = np.where(whole, 1, np.ceil(events.seconds / self.stride - 0.01).clip(1)).astype(int)
        source = np.repeat(np.arange(len(parts)), parts)
        left = parts.cumsum()[source] - np.arange(len(source))  # parts to go, this one included
        total = events.seconds[source]
        # Differences of nearby numbers are exact, so the parts add up to the whole.
        seconds = total * (left / parts[source]) - total * ((left - 1) / parts[source])
        split = Events(*(part[source] for part in events))
        return split._replace(seconds=seconds, kind=np.where(left == 1, split.kind, PASS)), source

    def _checkpoints(self, events: Events) -> Iterator[int]:
        """Yields how many events precede each checkpoint.

        Sensors take turns, so each output has its own clock.
        """
        since, count, unseen = 0.0, 0, np.full(events.measured.shape[1], np.inf)
        read = (events.kind != PASS)[:, None] & (self._remember | ~np.isnan(events.measured))
        for i, seconds in enumerate(events.seconds.tolist()):
            since, count, unseen = since + seconds, count + 1, unseen + seconds
            due = self._remember or (unseen[read[i]] >= 0.7 * self.stride).any()
            if due or since >= 0.99 * self.stride or count == EVENTS_PER_CALL or i + 1 == len(read):
                since, count, unseen = 0.0, 0, np.where(read[i], 0.0, unseen)
                yield i + 1

    def _relate(
        self, before: Box, outcome: Any, events: Events, last: int, event: int, found: FilterResult
    ) -> Stage:
        """Brings the zonotope to this checkpoint, so that it still holds the true unknowns.

        The transition encloses the motion, so the zonotope's image under it does. It is then cut
        down only by what is also true: a measurement, and the boxes. Reducing it only adds points.
        `_variance` chooses how to weigh a cut, and any weights are sound.
        """
        known = np.array(self.filter_state.known).swapaxes(1, 2)
        motion, held_generators = motion_of(outcome.transition, known)
        if self._zonotope is None:
            self._zonotope = Zonotope.of(np.array(before).swapaxes(1, 2))
            self._variance = _gram(self._zonotope.generators)
        zonotope = self._zonotope.through(motion).with_symbols(held_generators)
        # Bounded errors add up in line: the k-th since a measurement adds 2 k - 1 times its square.
        self._unmeasured += 1
        carried = motion.matrix @ self._variance @ motion.matrix.swapaxes(1, 2)
        fresh = _gram(held_generators) + _diagonal(motion.error)
        self._variance = carried + _PERSISTENCE * (2 * self._unmeasured - 1) * fresh

        reading = outputs = measured = None
        if events.kind[last] != PASS:
            origin, centre, matrix, error = (np.moveaxis(part, -1, 0) for part in outcome.reading)
            reading = Affine(origin, centre, matrix, error + self.filter_spec.equations.tolerance)
            outputs = zonotope.through(reading)
            excess = residual(outputs, events.measured[last], self.filter_spec.equations.wraps)
            usable = np.isfinite(excess.error)
            measured = np.where(usable, outputs.centre - excess.centre, np.nan)
            found.misses += self._misses(outputs, excess, event)
            zonotope = self._given(zonotope, excess, reading.matrix, usable)
            self._unmeasured *= not usable.any()

        middle, radius = centred(known)
        if (tighter := radius < _MUCH_TIGHTER * zonotope.spread).any():
            same = np.broadcast_to(np.eye(middle.shape[1]), (*middle.shape, middle.shape[1]))
            off_middle = zonotope.through(Affine(middle, 0 * middle, same, radius))
            zonotope = self._given(zonotope, off_middle, same, tighter)
        rows, symbols = outcome.transition.centre.shape[0] + 1, zonotope.generators.shape[2]
        if symbols > _MOST_SYMBOLS * rows and not self._remember:
            zonotope = zonotope.reduced(_SYMBOLS_KEPT * rows)
        self._zonotope, known = zonotope, meet(known, zonotope.bounds)
        swept = np.array(outcome.swept).swapaxes(1, 2)
        stage = Stage(event, motion, held_generators, known, swept, reading, outputs, measured)
        if self.smoother is not None:
            # While a fault may begin at any moment, no smoothing can make its member sharp.
            healthy = np.arange(len(self.alive)) == self.filter_spec.watched
            chosen = healthy if (healthy & self.alive).any() else self.alive
            self.smoother, known = self.smoother.after(stage, chosen)
        self.filter_state = self.filter_state._replace(
            known=Box(*np.ascontiguousarray(known.swapaxes(1, 2)))
        )
        return stage

    def _misses(self, outputs: Zonotope, excess: Zonotope, event: int) -> list[Miss]:
        lower, upper = excess.bounds
        missed = ((lower > 0) | (upper < 0)) & self.alive[:, None]
        self.keep_only(~missed.any(1))
        firsts = (
            (member, int(missed[member].argmax()))
            for member in np.flatnonzero(missed.any(1)).tolist()
        )
        return [
            Miss(event, member, k, *outputs.bounds[:, member, k].tolist()) for member, k in firsts
        ]

    def _given(
        self,
        zonotope: Zonotope,
        zero: Zonotope,
        slopes: Matrices,
        rows: Bool[np.ndarray, "batch k"],
    ) -> Zonotope:
        """Narrows the zonotope with Kalman's gain, as if each uncertainty were random.

        That only decides how tight it gets.
        """
        if not (rows := rows & np.isfinite(zero.error) & self.alive[:, None]).any():
            return zonotope
        slopes = np.where(rows[..., None], slopes, 0.0)
        shared = slopes @ self._variance
        spread = shared @ slopes.swapaxes(1, 2)
        noise = np.where(rows, zero.error, 1.0) + 1e-6 * np.sqrt(np.abs(spread.diagonal(0, 1, 2)))
        gain = np.linalg.solve(spread + _diagonal(noise), shared).swapaxes(1, 2)
        gain = np.where(rows[:, None] & np.isfinite(gain), gain, 0.0)
        left = np.eye(slopes.shape[2]) - gain @ slopes
        self._variance = left @ self._variance @ left.swapaxes(1, 2) + _gram(gain * noise[:, None])
        return zonotope.given(zero, gain)


def _gram(columns: Matrices) -> Matrices:
    return columns @ columns.swapaxes(1, 2)


def _diagonal(radii: Float[np.ndarray, "batch rows"]) -> Matrices:
    return np.square(radii.clip(1e-100, 1e50))[..., None] * np.eye(radii.shape[1])
