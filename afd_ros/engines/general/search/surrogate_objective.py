"""Estimates how well inputs tell modes apart by whole sequences, and how that changes with them.

Each mode is linearised about its middle run. It is all a rough guess, for the search alone.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.engines.clearance import clearance
from afd_ros.engines.general.proof.certificate import Scenario
from afd_ros.engines.general.proof.kernel_spec import KernelSpec, watched_limits
from afd_ros.engines.general.reach.zonotope import centred
from afd_ros.engines.general.search.penalties import Penalties
from afd_ros.engines.general.search.sensitivities import Paths, TrajectorySimulator
from afd_ros.problem.expression import wrapped
from afd_ros.problem.model import Problem

Inputs = Float[np.ndarray, "steps inputs"]
_MOST_PAIRS, _MOST_PLACES = 16, 40  # that get a gradient
_REWEIGHTINGS = 12


class Gradients(NamedTuple):
    """Holds the gradients of the ratios of the closest `pairs`, and of clearance at `places`.

    Those are the tightest.
    """

    pairs: np.ndarray
    ratios: Float[np.ndarray, "pairs inputs"]
    places: np.ndarray
    clearances: Float[np.ndarray, "places inputs"]


class _Linear(NamedTuple):
    """Holds each mode's linearisation.

    Columns are the uncertainties, each scaled to [-1, 1], and then the inputs.
    """

    outputs: Float[np.ndarray, "batch rows"]
    slopes: Float[np.ndarray, "batch rows columns"]
    noise: Float[np.ndarray, "batch rows"]
    watched: Float[np.ndarray, "batch pieces watched"]
    watched_slopes: Float[np.ndarray, "batch pieces watched columns"]


@dataclass(frozen=True)
class Evaluation:
    """Holds the surrogate's estimates for some inputs.

    A pair's ratio is the distance between its best sums over their summed radii, so above 1 it is
    apart. `clearances` is by mode and piece, and positive where that is safe.
    """

    inputs: Inputs
    ratios: Float[np.ndarray, " pairs"]
    clearances: Float[np.ndarray, " places"]
    weights: Float[np.ndarray, "pairs rows"]
    closest_runs: Float[np.ndarray, "pairs 2 uncertainties"]  # the two runs that come closest
    linear: _Linear


class Surrogate:
    """Evaluates inputs on linearised modes. With `by_boxes`, a sum may have only one term."""

    def __init__(
        self,
        problem: Problem,
        spec: KernelSpec,
        simulator: TrajectorySimulator,
        scenario: Scenario,
        penalties: Penalties,
        by_boxes: bool,
    ) -> None:
        self._problem, self._spec, self._simulator = problem, spec, simulator
        self._scenario, self._by_boxes, self._limits = scenario, by_boxes, watched_limits(problem)
        self._braking = penalties.braking
        self._scale = penalties.limits[2].min(initial=1.0 if spec.planar else 1e6)
        e, cuts = spec.equations, np.array(spec.cuts)
        self._n, self._known = len(e.states), len(e.states) + len(e.parameters)
        self._middle, radius = centred(
            np.moveaxis(scenario.start.batch_bounds, 2, 1)[:, scenario.live]
        )
        self._radius = radius.clip(max=1e6)
        self.pairs = np.array(np.triu_indices(len(scenario.live), 1)).T
        self._seconds, middles = np.diff(cuts), (cuts[1:] + cuts[:-1]) / 2
        self._taken = 0.5 * (middles > spec.delay[0]) + 0.5 * (
            middles > spec.delay[1] + spec.lateness
        )
        self.caution = 0.03

    def tune(self, inputs: Inputs) -> None:
        self._simulator.tune(
            self._middle[:, : self._n], self._runs(inputs, range(len(self._middle)))[1]
        )

    def evaluate(self, inputs: Inputs, thoroughly: bool = False) -> Evaluation:
        modes = range(len(self._middle))
        start, held, start_slopes, held_slopes = self._runs(inputs, modes)
        linear = self._linearised(self._simulator(start, held), start_slopes, held_slopes)
        first, second = self.pairs.T
        apart = linear.outputs[first] - linear.outputs[second]
        apart = np.where(np.tile(self._problem.wraps, len(inputs)), wrapped(apart), apart)
        uncertainties = linear.slopes[..., : -inputs.size]
        uncertainties = np.concatenate([uncertainties[first], uncertainties[second]], 2)
        noise = linear.noise[first] + linear.noise[second]
        if self._by_boxes:
            weights, closest_runs = _best_single(
                apart, uncertainties, noise, 2 * self._problem.outliers
            )
        else:
            weights, closest_runs = _best_sum(
                apart, uncertainties, noise, _REWEIGHTINGS * (1 + 4 * thoroughly)
            )
        radius = np.abs(weights[:, None] @ uncertainties).sum((1, 2)) + (
            np.abs(weights) * noise
        ).sum(1)
        weights = weights / (radius[:, None] + 1e-300)
        closest_runs = closest_runs.reshape(len(first), 2, uncertainties.shape[2] // 2) * np.array(
            [[-1], [1]]
        )
        clearances = self._clearance(linear.watched, self._widths(linear, inputs.size)).ravel()
        return Evaluation(
            inputs, (weights * apart).sum(1), clearances, weights, closest_runs, linear
        )

    def gradients(self, at: Evaluation) -> Gradients:
        """Returns the gradients of the ratios and clearances.

        With the weights held, the gap between a pair's ranges changes as the sum does between its
        two closest runs.
        """
        inputs, size = at.inputs, at.inputs.size
        pairs = at.ratios.argsort()[:_MOST_PAIRS]
        modes, weights = self.pairs[pairs], at.weights[pairs, None, None]
        start, held, start_slopes, held_slopes = self._runs(inputs, modes.ravel())
        closest_runs = at.closest_runs[pairs].reshape(len(start), -1)
        start = start + np.einsum("lnc,lc->ln", start_slopes[..., :-size], closest_runs)
        held = held + np.einsum("lphc,lc->lph", held_slopes[..., :-size], closest_runs)
        paths = self._simulator(start, held)
        worst = self._linearised(paths, start_slopes[..., -size:], held_slopes[..., -size:]).slopes
        of_gap, of_distance = (
            -np.diff((weights @ slopes)[:, :, 0], axis=1)[:, 0]
            for slopes in (
                worst.reshape(len(pairs), 2, -1, size),
                at.linear.slopes[modes][..., -size:],
            )
        )
        ratios = of_distance + at.ratios[pairs, None].clip(max=3) * (of_gap - of_distance)

        places = at.clearances.argsort()[:_MOST_PLACES]
        places = places[at.clearances[places] < 1e6]
        watched, widths = at.linear.watched, self._widths(at.linear, size)
        nudges = np.moveaxis(at.linear.watched_slopes[..., -size:], 3, 0)
        clearances = (
            self._clearance(watched + 1e-6 * nudges, widths).reshape(size, -1) - at.clearances
        ) / 1e-6
        return Gradients(pairs, ratios, places, clearances[:, places].T)

    def _widths(self, linear: _Linear, inputs: int) -> np.ndarray:
        return np.abs(linear.watched_slopes[..., :-inputs]).sum(3) * (1 + 4 * self.caution)

    def _clearance(self, watched: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """Returns the clearance of boxes that reach as far as braking goes.

        Pieces are the last axis but one.
        """
        first = self._middle[:, None, list(self._spec.watched)]
        before = np.concatenate([np.broadcast_to(first, watched[..., :1, :].shape), watched], -2)
        seconds = np.resize(self._seconds, watched.shape[-2])[:, None]
        braked = watched + np.diff(before, axis=-2) / seconds * self._braking
        beyond = braked + self.caution * (braked - first)
        boxes = np.array(
            [np.minimum(watched, beyond) - widths, np.maximum(watched, beyond) + widths]
        )
        found = clearance(self._scenario.safety, self._limits, self._scenario.origin, boxes)
        return (found / self._scale).clip(-1e6, 1e6)

    def _runs(self, inputs: Inputs, modes: range | np.ndarray) -> tuple[np.ndarray, ...]:
        """Returns each middle run's start and held variables by piece, then their slopes.

        The uncertainties are the unknowns at the start, each setting in each half of a step, and
        how late each input switches in each step.
        """
        (steps, size), n, known = inputs.shape, self._n, self._known
        middle, radius = self._middle[list(modes)], self._radius[list(modes)]
        pieces = len(self._seconds)
        step = np.repeat(np.arange(steps), pieces)
        half = 2 * step + np.tile(2 * np.arange(pieces) // pieces, steps)
        taken = np.tile(self._taken, steps)[:, None]
        before = np.vstack([self._problem.rest_input, inputs[:-1]])
        acting = before[step] + taken * (inputs - before)[step]
        constants = np.repeat(middle[:, None, n:], len(step), 1)
        held = np.concatenate([np.repeat(acting[None], len(middle), 0), constants], 2)

        unsure = np.flatnonzero(self._radius[:, :known].any(0))
        varying = known + np.flatnonzero(self._radius[:, known:].any(0))
        late = size * bool((self._taken == 0.5).any())
        first_late = len(unsure) + 2 * steps * len(varying)
        first_input = first_late + steps * late
        slopes = np.zeros((len(middle), len(step), n + held.shape[2], first_input + inputs.size))
        every = np.arange(len(step))
        for column, row in enumerate(unsure.tolist()):
            slopes[:, :, row + size * (row >= n), column] = radius[:, row, None]
        for k, row in enumerate(varying.tolist()):
            slopes[:, every, row + size, len(unsure) + half * len(varying) + k] = radius[
                :, row, None
            ]
        for k in range(size):
            if late:
                switch = (taken == 0.5)[:, 0] * (inputs - before)[step, k] / 2
                slopes[:, every, n + k, first_late + step * size + k] = switch
            slopes[:, every, n + k, first_input + step * size + k] = taken[:, 0]
            earlier = first_input + (step[pieces:] - 1) * size + k
            slopes[:, every[pieces:], n + k, earlier] = 1 - taken[pieces:, 0]
        return middle[:, :n], held, slopes[:, 0, :n], slopes[:, :, n:]

    def _linearised(self, paths: Paths, start: np.ndarray, held: np.ndarray) -> _Linear:
        n, pieces, watched = self._n, len(self._seconds), list(self._spec.watched)
        driven, slopes = paths.moves[..., n:] @ held, [start]
        for k in range(held.shape[1]):
            slopes.append((paths.moves[:, k, :, :n] @ slopes[-1] + driven[:, k]).clip(-1e9, 1e9))
        states, ends = np.stack(slopes[1:], 1), slice(pieces - 1, None, pieces)
        reads = paths.reads[:, ends] @ np.concatenate([states[:, ends], held[:, ends]], 2)
        # A measurement is taken anywhere in a window before its sample time.
        rates = (
            np.diff(paths.outputs, axis=1, prepend=paths.outputs[:, :1])[:, ends]
            / self._seconds[-1]
        )
        back = rates * self._spec.window / 2
        return _Linear(
            (paths.outputs[:, ends] - back).reshape(len(start), -1),
            reads.reshape(len(start), -1, start.shape[2]),
            (self._problem.tolerance + np.abs(back)).reshape(len(start), -1),
            paths.states[..., watched],
            states[:, :, watched],
        )


def _best_sum(
    apart: np.ndarray, uncertainties: np.ndarray, noise: np.ndarray, iterations: int
) -> tuple[np.ndarray, np.ndarray]:
    """Finds weights of least radius for their distance, by reweighted least squares.

    Also returns the uncertainties' values that then matter most.
    """
    scale = np.abs(uncertainties).sum(2) + noise
    apart, noise, uncertainties = apart / scale, noise / scale, uncertainties / scale[..., None]
    emphasis, own = np.ones(uncertainties[:, 0].shape), np.ones(noise.shape)
    for k in range(iterations):
        gram = (uncertainties * emphasis[:, None]) @ uncertainties.swapaxes(1, 2)
        diagonal = noise**2 * own + 1e-13 * gram.diagonal(0, 1, 2)
        weights = np.linalg.solve(
            gram + diagonal[..., None] * np.eye(apart.shape[1]), apart[..., None]
        )[..., 0]
        terms = (weights[:, None] @ uncertainties)[:, 0]
        closest_runs = terms * emphasis
        radius = np.abs(terms).sum(1, keepdims=True) + np.abs(weights * noise).sum(1, keepdims=True)
        floor = max(0.5 ** (k + 4), 1e-6) * radius + 1e-100
        emphasis, own = (radius / (np.abs(t) + floor) + 1e-9 for t in (terms, weights * noise))
    largest = np.abs(closest_runs).max(1, keepdims=True, initial=1e-100)
    soft = terms / (np.abs(terms) + floor)
    return weights / scale, np.where(np.abs(soft) > 0.9, np.sign(soft), closest_runs / largest)


def _best_single(
    apart: np.ndarray, uncertainties: np.ndarray, noise: np.ndarray, passed_over: int
) -> tuple[np.ndarray, np.ndarray]:
    ratios = np.abs(apart) / (np.abs(uncertainties).sum(2) + noise)
    best = (-ratios).argsort(1)[:, min(passed_over, ratios.shape[1] - 1)]
    weights = np.eye(apart.shape[1])[best] * np.sign(apart)
    return weights, np.sign(weights[:, None] @ uncertainties)[:, 0]
