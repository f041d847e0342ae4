"""Follows lanes of boxes through events, and with a linked tracker their zonotopes too.

The two help each other. The boxes bound where the equations are linearised, and take in every
measurement. At checkpoints the zonotope moves on by the link, and each is cut down to the other.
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
from afd_ros.engines.general.reach.fixed_lag_smoother import FixedLagSmoother
from afd_ros.engines.general.reach.kernel import kernel
from afd_ros.engines.general.reach.set_filter_kernel import (
    BATCH,
    BLUR,
    PASS,
    Events,
    Tracker,
    first_track,
    tracking,
)
from afd_ros.engines.general.reach.stage import Stage, motion_of, surprise
from afd_ros.engines.general.reach.zonotope import Affine, Matrices, Zonotope, centred, meet

Lanes = Float[np.ndarray, "2 rows lanes"]  # states, parameters and settings
_SYMBOLS_KEPT, _MOST_SYMBOLS = 16, 24  # for each state, where memory is bounded
_PERSISTENCE = 32.0  # disturbances may push one way for good, so they weigh more than noise
_MUCH_TIGHTER = 0.7  # a box's width over the zonotope's, from which it is worth a symbol


class Miss(NamedTuple):
    """That event's measurement of `output` is not within the lane's `lower` to `upper`."""

    event: int
    lane: int
    output: int
    lower: float
    upper: float


@dataclass
class Findings:
    """`bands` are by event, and `stages` are kept only on request."""

    misses: list[Miss] = field(default_factory=list)
    bands: dict[int, Float[np.ndarray, "2 outputs lanes"]] = field(default_factory=dict)
    stages: list[Stage] = field(default_factory=list)


class SetFilter:
    """A linked one has a checkpoint about every `stride` seconds. With `remember`, it never merges
    symbols, so that the stages' outputs share theirs."""

    def __init__(
        self,
        tracker: Tracker,
        lanes: Lanes,
        alive: Bool[np.ndarray, " lanes"],
        stride: float = math.inf,
        remember: bool = False,
    ) -> None:
        self.tracker, self.lanes, self.stride, self._remember = tracker, lanes, stride, remember
        self.track, self._kernel = first_track(tracker, lanes, alive), kernel(tracking, tracker)
        self.renewal: FixedLagSmoother | None = None
        self._zonotope: Zonotope | None = None
        self._variance, self._unmeasured = np.zeros(()), 0

    def prepare(self) -> None:
        e = self.tracker.equations
        blank = Events.blank(BATCH, len(e.inputs), len(e.outputs))
        self._kernel.prepare(self.track, self.lanes, blank, np.array(0))
        if self.tracker.linked:  # whatever uses links also solves linear programmes
            importlib.import_module("scipy.optimize")

    def fork(self) -> "SetFilter":
        """One that goes on from here by itself. Nothing is ever changed in place."""
        return copy.copy(self)

    @property
    def known(self) -> Float[np.ndarray, "2 unknowns lanes"]:
        """With all the outliers that are allowed."""
        return np.array(self.track.known)[..., -self.tracker.modes :]

    @property
    def alive(self) -> Bool[np.ndarray, " lanes"]:
        return self.track.alive[-self.tracker.modes :]

    def keep_only(self, lanes: Bool[np.ndarray, " lanes"]) -> None:
        alive = self.track.alive & np.tile(lanes, self.tracker.outliers + 1)
        self.track = self.track._replace(alive=alive)

    def run(self, events: Events, keep_stages: bool = False) -> Findings:
        found, source = Findings(), np.arange(len(events.seconds))
        cuts = [*range(0, len(source), BATCH), len(source)]
        if self.tracker.linked:
            events, source = self._subdivided(events)
            cuts = [0, *self._checkpoints(events)]
        for first, end in itertools.pairwise(cuts):
            if not self.alive.any():
                break
            before = self.track.known
            outcome = self._kernel(
                self.track, self.lanes, events.batch(first), np.array(end - first)
            )
            self.track = outcome.track
            for lane in np.flatnonzero(outcome.causes[0] >= 0).tolist():
                event, output, *allowed = outcome.causes[:, lane].tolist()
                found.misses.append(Miss(source[first + int(event)], lane, int(output), *allowed))
            if outcome.bands is not None:
                found.bands |= zip(source[first:end].tolist(), outcome.bands, strict=False)
            if self.tracker.linked and events.kind[end - 1] != BLUR:
                stage = self._relate(before, outcome, events, end - 1, source[end - 1], found)
                found.stages += [stage] * keep_stages
        return found

    def _subdivided(self, events: Events) -> tuple[Events, Int[np.ndarray, " events"]]:
        """None longer than the stride, and which event each is part of."""
        whole = (events.kind == BLUR) | self.tracker.equations.discrete
        parts = np.where(whole, 1, np.ceil(events.seconds / self.stride - 0.01).clip(1)).astype(int)
        source = np.repeat(np.arange(len(parts)), parts)
        left = parts.cumsum()[source] - np.arange(len(source))  # parts to go, this one included
        total = events.seconds[source]
        # Differences of nearby numbers are exact, so the parts add up to the whole.
        seconds = total * (left / parts[source]) - total * ((left - 1) / parts[source])
        split = Events(*(part[source] for part in events))
        return split._replace(seconds=seconds, kind=np.where(left == 1, split.kind, PASS)), source

    def _checkpoints(self, events: Events) -> Iterator[int]:
        """How many events precede each. Sensors take turns, so each output has its own clock."""
        since, count, unseen = 0.0, 0, np.full(events.measured.shape[1], np.inf)
        read = (events.kind != PASS)[:, None] & (self._remember | ~np.isnan(events.measured))
        for i, seconds in enumerate(events.seconds.tolist()):
            since, count, unseen = since + seconds, count + 1, unseen + seconds
            due = self._remember or (unseen[read[i]] >= 0.7 * self.stride).any()
            if due or since >= 0.99 * self.stride or count == BATCH or i + 1 == len(read):
                since, count, unseen = 0.0, 0, np.where(read[i], 0.0, unseen)
                yield i + 1

    def _relate(
        self, before: Box, outcome: Any, events: Events, last: int, event: int, found: Findings
    ) -> Stage:
        """Brings the zonotope to this checkpoint, so that it still holds the true unknowns.

        The link encloses the motion, so the zonotope's image under it does. It is then cut down
        only by what is also true: a measurement, and the boxes. Reducing it only adds points.
        `_variance` chooses how to weigh a cut, and any weights are sound.
        """
        known = np.array(self.track.known).swapaxes(1, 2)
        motion, pushes = motion_of(outcome.link, known)
        if self._zonotope is None:
            self._zonotope = Zonotope.of(np.array(before).swapaxes(1, 2))
            self._variance = _gram(self._zonotope.generators)
        zonotope = self._zonotope.through(motion).with_symbols(pushes)
        # Bounded doubts add up in line: the k-th since a measurement adds 2 k - 1 times its square.
        self._unmeasured += 1
        carried = motion.matrix @ self._variance @ motion.matrix.swapaxes(1, 2)
        fresh = _gram(pushes) + _diagonal(motion.error)
        self._variance = carried + _PERSISTENCE * (2 * self._unmeasured - 1) * fresh

        reading = outputs = measured = None
        if events.kind[last] != PASS:
            origin, centre, matrix, error = (np.moveaxis(part, -1, 0) for part in outcome.reading)
            reading = Affine(origin, centre, matrix, error + self.tracker.equations.tolerance)
            outputs = zonotope.through(reading)
            excess = surprise(outputs, events.measured[last], self.tracker.equations.wraps)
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
        rows, symbols = outcome.link.centre.shape[0] + 1, zonotope.generators.shape[2]
        if symbols > _MOST_SYMBOLS * rows and not self._remember:
            zonotope = zonotope.reduced(_SYMBOLS_KEPT * rows)
        self._zonotope, known = zonotope, meet(known, zonotope.bounds)
        swept = np.array(outcome.swept).swapaxes(1, 2)
        stage = Stage(event, motion, pushes, known, swept, reading, outputs, measured)
        if self.renewal is not None:
            # While a fault may begin at any moment, no smoothing can make its lane sharp.
            healthy = np.arange(len(self.alive)) == self.tracker.watched
            lanes = healthy if (healthy & self.alive).any() else self.alive
            self.renewal, known = self.renewal.after(stage, lanes)
        self.track = self.track._replace(known=Box(*np.ascontiguousarray(known.swapaxes(1, 2))))
        return stage

    def _misses(self, outputs: Zonotope, excess: Zonotope, event: int) -> list[Miss]:
        lower, upper = excess.bounds
        missed = ((lower > 0) | (upper < 0)) & self.alive[:, None]
        self.keep_only(~missed.any(1))
        firsts = (
            (lane, int(missed[lane].argmax())) for lane in np.flatnonzero(missed.any(1)).tolist()
        )
        return [Miss(event, lane, k, *outputs.bounds[:, lane, k].tolist()) for lane, k in firsts]

    def _given(
        self,
        zonotope: Zonotope,
        zero: Zonotope,
        slopes: Matrices,
        rows: Bool[np.ndarray, "lanes k"],
    ) -> Zonotope:
        """With Kalman's gain, as if each doubt were random. That only decides how tight it gets."""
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


def _diagonal(radii: Float[np.ndarray, "lanes rows"]) -> Matrices:
    return np.square(radii.clip(1e-100, 1e50))[..., None] * np.eye(radii.shape[1])
