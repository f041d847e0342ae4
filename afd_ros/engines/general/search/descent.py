"""Scores a batch of candidates, or improves one with Adam: the search's compiled half."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from afd_ros.engines.general.proof.kernel_spec import Controls, KernelSpec, Start
from afd_ros.engines.general.proof.rollout import Rollout, RolloutBoxes, plain_members
from afd_ros.engines.general.reach.box import AnyArray, Box
from afd_ros.engines.general.reach.discrete_step import Update
from afd_ros.engines.general.search.objectives import OBJECTIVES, BestSoFar, PairBoxes
from afd_ros.engines.general.search.penalties import Penalties
from afd_ros.engines.general.search.rough_integrator import Discretisation, RoughFlow
from afd_ros.problem.expression import wrapped

_SAFETY_WEIGHT = 5.0
_APART = 1.025  # the validated boxes are about this much wider than the rough ones
_OVERSHOOT = 0.1  # aiming past the threshold crosses it sooner
_INPUT_RATE, _GAIN_RATE = 0.3, 0.1
_HUGE = 1e30


@dataclass(frozen=True)
class SearchSpec:
    spec: KernelSpec
    discretisation: Discretisation
    objective: str
    outliers: int


class Candidates(NamedTuple):
    """Holds candidates in scaled units: an input of -1 or 1 is on a limit."""

    inputs: Float[AnyArray, "steps inputs candidates"]
    gains: Float[AnyArray, "steps inputs outputs candidates"] | None

    def pick(self, index: Any) -> "Candidates":
        return Candidates(
            self.inputs[..., index], None if self.gains is None else self.gains[..., index]
        )


class Task(NamedTuple):
    """Holds what a search is asked for.

    `caution` is how far past separation, and short of danger, a rough result must be.
    """

    start: Start
    penalties: Penalties
    pairs: Bool[AnyArray, "modes modes"]
    caution: Float[AnyArray, ""]


class Scores(NamedTuple):
    """Holds each candidate's scores, had it ended at each step.

    `open` counts pairs, and is -1 if unsafe.
    """

    loss: Float[AnyArray, "steps candidates"]
    open: Int[AnyArray, "steps candidates"]
    reference: Float[AnyArray, "steps outputs candidates"] | None


class Descent(NamedTuple):
    candidates: Candidates
    scores: Scores
    iterations: Int[AnyArray, ""]


def in_units(spec: KernelSpec, candidates: Candidates) -> Controls:
    """Converts candidates to the problem's units, on NumPy and JAX arrays alike."""
    xp = np if isinstance(candidates.inputs, np.ndarray) else jnp
    rows = [(low, high, (low + high) / 2, (high - low) / 2) for low, high in spec.input_limits]
    low, high, middle, radius = xp.array(rows).T[..., None]
    inputs = xp.minimum(xp.maximum(middle + radius * candidates.inputs, low), high)
    if candidates.gains is None:
        return Controls(inputs)
    e = spec.equations
    per_output = xp.where(np.array(e.wraps), 0.0, 1 / (8 * xp.array(e.tolerance)))
    listens = (np.arange(spec.steps) > 0)[:, None, None, None]
    return Controls(inputs, candidates.gains * (listens * (radius * per_output)[..., None]))


class _RunningScores(NamedTuple):
    """Holds what the scores remember of the steps so far."""

    best: BestSoFar
    unsafe: Bool[Array, " candidates"]
    danger: Float[Array, " candidates"]


def scorer(search_spec: SearchSpec) -> Callable[[Task, Candidates, Any, Any], Scores]:
    spec, e = search_spec.spec, search_spec.spec.equations
    rough = partial(RoughFlow, discretisation=search_spec.discretisation)
    rollout = Rollout(spec, Update if e.discrete else rough)

    def score(task: Task, candidates: Candidates, count: Any, until_solved: Any) -> Scores:
        """Scores `count` steps. `until_solved`, it skips those after any candidate has no pair
        open."""
        size, counted = candidates.inputs.shape[-1], task.pairs[..., None]
        weight = _SAFETY_WEIGHT * jnp.sqrt(task.pairs.sum() + 1.0)

        def read(
            running: _RunningScores, boxes: RolloutBoxes
        ) -> tuple[_RunningScores, Scores, Array]:
            pairs = _pair_boxes(spec, boxes.outputs, size)
            best = running.best.with_ratio(pairs.ratio())
            goal = _APART + task.caution + _OVERSHOOT
            best = best._replace(cost=OBJECTIVES[search_spec.objective](pairs, best, goal))
            still_open = (counted & ~(best.ratios[-1] > _APART + task.caution)).sum((0, 1))

            swept, speeds = jax.tree.map(
                lambda side: plain_members(side.clip(-_HUGE, _HUGE), spec),
                (boxes.swept, boxes.speeds),
            )
            buffer = task.caution / 2 + _OVERSHOOT / 5
            excess = task.penalties.excess(swept, speeds, spec.planar, buffer)
            unsafe = running.unsafe | ~(excess <= _OVERSHOOT / 5)
            danger = running.danger + jnp.log1p(excess)
            loss = jnp.where(counted, best.cost, 0).sum((0, 1)) + weight * danger
            scores = Scores(
                jnp.where(jnp.isnan(loss), _HUGE, loss),
                jnp.where(unsafe, -1, still_open),
                boxes.reference if spec.feedback else None,
            )
            enough = until_solved & (scores.open == 0).any()
            return _RunningScores(best, unsafe, danger), scores, enough

        zero = jnp.zeros((spec.modes, spec.modes, size))
        best = BestSoFar([zero] * (2 * search_spec.outliers + 1), zero + jnp.inf)
        first = _RunningScores(best, jnp.zeros(size, bool), jnp.zeros(size))
        reference = jnp.zeros((len(e.outputs), size)) if spec.feedback else None
        skipped = Scores(jnp.full(size, _HUGE), jnp.full(size, -1), reference)
        # A gradient that works the scores out again compiles far sooner than one that stores them.
        controls, recomputing = in_units(spec, candidates), jax.checkpoint(read)
        return rollout.scan(task.start, controls, count, recomputing, first, skipped)

    return score


def _pair_boxes(spec: KernelSpec, outputs: Box, candidates: int) -> PairBoxes:
    """Returns one step's boxes, with the axes (outputs, modes, partners, candidates)."""
    lower, upper = (
        side.clip(-_HUGE, _HUGE).reshape(len(side), spec.modes, -1, candidates) for side in outputs
    )
    # A box that is clipped to a point would give 0/0, and spoil the gradient of every step.
    centre, radius = (lower + upper) / 2, jnp.abs(upper - lower) / 2 + 1 / _HUGE
    apart = centre - centre.swapaxes(1, 2)
    if (wraps := np.array(spec.equations.wraps)).any():
        apart = jnp.where(wraps[:, None, None, None], wrapped(apart), apart)
    noise = jnp.array(spec.equations.tolerance)[:, None, None, None]
    return PairBoxes(jnp.abs(apart), radius, radius.swapaxes(1, 2), noise)


def descender(search_spec: SearchSpec) -> Callable[..., Descent]:
    import optax  # only here: it is slow to load, and code from the cache does not need it

    score = scorer(search_spec)
    # The volume's gradients can be far below Adam's usual epsilon.
    adam = optax.scale_by_adam(b1=0.7, b2=0.9, eps=1e-100)

    def descend(
        task: Task, candidates: Candidates, lengths: Array, least: Array, most: Array
    ) -> Descent:
        """Improves each candidate as a plan of its own length, and keeps its best. Stops once one
        separates every pair, but not before `least` iterations."""
        at_end = jnp.arange(search_spec.spec.steps)[:, None] == lengths - 1

        def final_loss(scores: Scores) -> Array:
            return jnp.where(at_end, scores.loss, 0).sum(0)

        def total(candidates: Candidates) -> tuple[Array, Scores]:
            scores = score(task, candidates, lengths.max(), False)
            return final_loss(scores).sum(), scores

        def iterate(state: tuple[Candidates, Any, Descent]) -> tuple[Candidates, Any, Descent]:
            candidates, moments, best = state
            gradient, scores = jax.grad(total, has_aux=True)(candidates)
            solved, was_solved = ((s.open == 0).any(0) for s in (scores, best.scores))
            lower = final_loss(scores) < final_loss(best.scores)
            better = jnp.where(solved == was_solved, lower, solved)
            kept = jax.tree.map(partial(jnp.where, better), (candidates, scores), best[:2])
            finite = jax.tree.map(lambda g: jnp.where(jnp.abs(g) < _HUGE, g, 0), gradient)
            moves, moments = adam.update(finite, moments)
            cooling = 1 - 0.9 * best.iterations / most
            inputs = (candidates.inputs - _INPUT_RATE * cooling * moves.inputs).clip(-1, 1)
            gains = (
                None
                if candidates.gains is None
                else candidates.gains - _GAIN_RATE * cooling * moves.gains
            )
            return (
                Candidates(inputs, gains),
                moments,
                Descent(kept[0], kept[1], best.iterations + 1),
            )

        def unfinished(state: tuple[Candidates, Any, Descent]) -> Array:
            done = state[2].iterations
            return (done < most) & ((done < least) | ~(state[2].scores.open == 0).any())

        shape = at_end.shape
        outputs = len(search_spec.spec.equations.outputs)
        reference = None if candidates.gains is None else jnp.zeros((shape[0], outputs, shape[1]))
        nothing = Scores(jnp.full(shape, jnp.inf), jnp.full(shape, -1), reference)
        first = candidates, adam.init(candidates), Descent(candidates, nothing, jnp.zeros((), int))
        return lax.while_loop(unfinished, iterate, first)[2]

    return descend
