"""Encloses every solution of x' = f(x, u, p, w) over a span of time: the validated step.

Each bound follows a parabola. It leaves with the embedding system's slope, the worst of f on that
face of the box, and bends by a bound on how fast that slope can change. The bend is computed
over a guessed enclosure of the step, and the step counts only if it then stays within the guess.
By Müller's comparison theorem no solution can cross such a curve, whatever w does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from afd_ros.engines.general.reach.box import ROUNDING, TINY, Box, Rows, empty_like, outward, point
from afd_ros.engines.general.reach.interval_tape import Tape
from afd_ros.problem.expression import JUMPING, ONE, Expr, substitute, variable, walk
from afd_ros.problem.symbolic import gather_steady_terms, steady_parts, tangents

TOLERANCE = 0.005  # of a box's width, that one step may add to it
FINEST = 1 / 256
GUESSES = 4  # at one step size, before it is halved
MOST_ATTEMPTS = 200_000  # in one span
# Steps as shares of the period: the longest; the shortest for damping, and at all.
_LONGEST, _STIFFEST, _SHORTEST = 1 / 4, 1e-6, 1e-9


class StepSize(NamedTuple):
    """Holds what one span passes to the next about step sizes. It never affects soundness."""

    step: Float[Array, " batch"]
    bend: Float[Array, "states batch"]


class Span(NamedTuple):
    """Holds bounds on the state at the end, on the state throughout, and on its rate of change."""

    end: Box
    swept: Box
    rates: Box


class _Step(NamedTuple):
    span: Span
    turn: Float[Array, "states batch"]  # how far the curves' mean slopes do turn
    error: Float[Array, " batch"]  # over what is tolerated
    damping: Float[Array, " batch"]  # the fastest decay rate
    bounded: Bool[Array, " batch"]


class _Progress(NamedTuple):
    span: Span
    step_size: StepSize
    remaining: Float[Array, " batch"]
    ceiling: Float[Array, " batch"]
    guesses: Int[Array, " batch"]
    attempts: Int[Array, ""]


def renamed(variables: Sequence[Expr], role: str) -> list[Expr]:
    return [variable(f"{role} {v.name}") for v in variables]


def on_faces(rows: Sequence[Expr], states: Sequence[Expr], face: Sequence[Expr]) -> list[Expr]:
    """Returns each row with its own state pinned to `face`."""
    return [substitute([f], {x: edge})[0] for f, x, edge in zip(rows, states, face, strict=True)]


class Flow:
    """Integrates boxes soundly, with adaptive steps.

    `held` are the variables that stay within given bounds over a span: u, p and w. No step is made
    shorter than `finest` of the period for the sake of accuracy alone.
    """

    def __init__(
        self,
        rows: Sequence[Expr],
        states: Sequence[Expr],
        held: Sequence[Expr],
        period: float,
        finest: float = FINEST,
    ) -> None:
        self._size, self._period, self._finest = len(states), period, finest * period
        rows = gather_steady_terms(rows, set(states))
        low, high = renamed(states, "low"), renamed(states, "high")
        drift, low_drift, high_drift = (renamed(v, "drift") for v in (states, low, high))
        slopes = on_faces(rows, states, low) + on_faces(rows, states, high)
        across, own = [], []
        drift_of = dict(zip(states, drift, strict=True))
        for row, state in zip(rows, states, strict=True):
            others = {x: drift_of[x] for x in walk([row]) if x in drift_of and x is not state}
            across += tangents([row], others)
            own += tangents([row], {state: ONE})
        bends = [
            a + b * d
            for side in (low_drift, high_drift)
            for a, b, d in zip(across, own, side, strict=True)
        ]
        # A root or a jump has no bounded slope at 0, where its row falls back on its faces' rates.
        rooted = [any(node.op in ("sqrt", "pow", *JUMPING) for node in walk([row])) for row in rows]
        worst = [
            face if root else row
            for face, row, root in zip(slopes, rows * 2, rooted * 2, strict=True)
        ]
        first = [*states, *low, *high]
        second = [*first, *drift, *low_drift, *high_drift]
        remainder = [*rows, *worst, *bends, *own]
        steady = steady_parts([*slopes, *remainder], set(second))
        self._steady = Tape(steady, held)
        self._slopes = Tape(slopes, [*first, *steady])
        self._remainder = Tape(remainder, [*second, *steady])

    def first_step_size(self, batch_size: int) -> StepSize:
        return StepSize(
            jnp.full(batch_size, self._period * _LONGEST), jnp.zeros((self._size, batch_size))
        )

    def advance(
        self, box: Box, held: Box, seconds: ArrayLike, step_size: StepSize
    ) -> tuple[Span, StepSize]:
        """Encloses the motion over `seconds`.

        A member that cannot be enclosed comes back unbounded. `seconds` may differ by member.
        """
        steady, batch_shape = self._steady(held), step_size.step.shape
        done = lax.while_loop(
            lambda now: (now.remaining > 0).any(),
            lambda now: self._attempt(now, steady),
            _Progress(
                span=Span(box, box, empty_like(box)),
                step_size=step_size,
                remaining=jnp.broadcast_to(seconds, batch_shape),
                ceiling=jnp.full(batch_shape, self._period * _LONGEST),
                guesses=jnp.zeros(batch_shape, int),
                attempts=jnp.zeros((), int),
            ),
        )
        return done.span, done.step_size

    def _attempt(self, now: _Progress, steady: Box) -> _Progress:
        """Tries one step in every member, and keeps `span` an enclosure of all the time so far.

        Only `valid` matters to that: the step stayed within its guess. A member that is not
        accepted keeps its boxes and its time, and one that is `lost` becomes unbounded. All the
        rest chooses the next step and guess, and may be wrong at no cost but time and width.
        """
        active = now.remaining > 0
        pieces = jnp.maximum(jnp.ceil(now.remaining / now.step_size.step - 0.2), 1)
        remaining = now.remaining - now.remaining / pieces
        step = now.remaining - remaining  # exact, so the steps add up to the span
        span, turn, error, damping, bounded = self._step(
            now.span.end, steady, step, now.step_size.bend * step
        )

        valid = (turn <= now.step_size.bend * step).all(0)
        # A fast decay needs fine steps, however coarse they may otherwise be.
        finest = jnp.clip(0.1 / damping, self._period * FINEST, self._finest)
        coarse = (error > 16) & (jnp.minimum(step, now.step_size.step) > finest)
        accepted = active & valid & ~coarse
        guesses = jnp.where(active & ~valid, now.guesses + 1, 0)
        halved = active & ~valid & ((guesses >= GUESSES) | ~jnp.isfinite(turn).all(0))
        exhausted = (halved & (step < self._period * _SHORTEST)) | (now.attempts >= MOST_ATTEMPTS)
        lost = active & (~bounded | exhausted)

        ceiling = jnp.where(
            halved, step / 2, jnp.minimum(now.ceiling * 1.02, self._period * _LONGEST)
        )
        wanted = step * jnp.clip(0.9 * lax.rsqrt(error), 0.1, 2.0)
        wanted = jnp.where(error < 0.8, jnp.maximum(wanted, now.step_size.step), wanted)
        wanted = jnp.maximum(wanted, jnp.minimum(finest, 2 * now.step_size.step))
        stable = jnp.maximum(0.6 / damping, self._period * _STIFFEST)
        # At a root's zero the turn goes with the root of the guess, and creeps up on the right one.
        root_like = turn * turn / (now.step_size.bend * step + TINY)
        creeping = (guesses == GUESSES - 1) & (now.step_size.bend > 0)
        bend = 2 * jnp.where(creeping, jnp.maximum(turn, root_like), turn) / step
        bend = jnp.maximum(
            bend + 1e-5 * bend.max(0), now.step_size.bend * jnp.where(valid, 0.5, 1.0)
        )
        step_size = StepSize(
            jnp.minimum(
                jnp.where(active & valid, jnp.minimum(wanted, stable), now.step_size.step), ceiling
            ),
            jnp.where(active, jnp.where(halved | lost | coarse, 0.0, bend), now.step_size.bend),
        )

        grown = Span(span.end, span.swept.hull(now.span.swept), span.rates.hull(now.span.rates))
        unbounded = Box(jnp.array(-jnp.inf), jnp.array(jnp.inf))
        kept = (new.where(accepted, old) for new, old in zip(grown, now.span, strict=True))
        return _Progress(
            span=Span(*(unbounded.where(lost, box) for box in kept)),
            step_size=step_size._replace(
                step=jnp.where(lost, self._period * _LONGEST, step_size.step)
            ),
            remaining=jnp.where(lost, 0.0, jnp.where(accepted, remaining, now.remaining)),
            ceiling=ceiling,
            guesses=jnp.where(halved, 0, guesses),
            attempts=now.attempts + 1,
        )

    def _step(self, box: Box, steady: Box, step: Rows, guess: Rows) -> _Step:
        """Takes one step, which is sound if no curve's mean slope turns by more than `guess`."""
        n = self._size
        faces = self._slopes(box, point(box.lower), point(box.upper), steady)
        low_slope, high_slope = faces.lower[:n], faces.upper[n:]
        low_drift = outward(low_slope - guess, low_slope + guess)
        high_drift = outward(high_slope - guess, high_slope + guess)
        low_face, high_face = (
            _moved(
                point(side), step * jnp.minimum(drift.lower, 0), step * jnp.maximum(drift.upper, 0)
            )
            for side, drift in zip(box, (low_drift, high_drift), strict=True)
        )
        enclosure, drift = low_face.hull(high_face), low_drift.hull(high_drift)
        found = self._remainder(
            enclosure, low_face, high_face, drift, low_drift, high_drift, steady
        )
        rates, low_rates, high_rates, low_bend, high_bend, own = (
            found.rows(slice(k * n, k * n + n)) for k in range(6)
        )

        # A straight line at the worst rate holds too, and needs no bound on the bend.
        low_turn, high_turn = _turns(low_bend, high_bend, step)
        low_turn = jnp.maximum(low_turn, low_rates.lower - low_slope)
        high_turn = jnp.minimum(high_turn, high_rates.upper - high_slope)
        turn = jnp.maximum(jnp.abs(low_turn), jnp.abs(high_turn))
        speed = jnp.maximum(jnp.abs(low_slope), jnp.abs(high_slope)) + turn
        slack = ROUNDING * speed
        end = _moved(
            box, step * (low_slope + low_turn - slack), step * (high_slope + high_turn + slack)
        )
        # A parabola stays between its ends and the point where their tangents meet.
        apex = _moved(box, step / 2 * low_slope, step / 2 * high_slope)

        bend_width = jnp.maximum(low_bend.upper - low_bend.lower, high_bend.upper - high_bend.lower)
        excess = step * jnp.minimum(
            bend_width * step / 4, jnp.maximum(2 * turn, low_rates.upper - low_rates.lower)
        )
        allowed = TOLERANCE * (end.upper - end.lower + 0.02 * step * speed) + 1e-12
        return _Step(
            span=Span(end, box.hull(apex).hull(end), rates),
            turn=turn,
            error=jnp.nan_to_num(excess / allowed, nan=0.0).max(0) + TINY,
            damping=jnp.where(jnp.isfinite(own.lower), -own.lower, 0).max(0, initial=TINY),
            bounded=(jnp.isfinite(low_slope) & jnp.isfinite(high_slope)).all(0),
        )


def _turns(low_bend: Box, high_bend: Box, step: Rows) -> tuple[Rows, Rows]:
    """Returns the remainder: how far each curve's mean slope over the step is from its first."""
    return low_bend.lower * step / 2, high_bend.upper * step / 2


def _moved(box: Box, low: Rows, high: Rows) -> Box:
    return box.plus(outward(low, high))
