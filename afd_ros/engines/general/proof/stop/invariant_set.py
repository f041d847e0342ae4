"""Encloses a plant's states for all time, once its inputs are at rest.

No integrator can run for ever, so a box is *guessed* and shown never to be left. While the states
are within the guess:

1. Some states *fade*: they die away to their rest values, as lagged inputs and damped speeds do.
   `decay_bounds.py` bounds the integrals of their distances from rest.
2. Each state x has a *level* on each side, at or beyond its start. Between the level and the guess
   lies a *slab*. By the mean value theorem, the rate of x in the slab is

       (its rate with the other fading states at rest) + (its slopes in them) (their distances).

3. So x passes its level by no more than either of these:
   - By integrals. If the first term does not point outwards, then x gains only the slopes times
     the integrals, and what disturbances add while they last.
   - By pull. If x pulls itself back, it stays where that outweighs all that can push it.

If the bounds so found lie strictly inside the guess, no state can be the first to leave it, and so
they hold for ever. How guesses and levels are chosen has no bearing on that.

Disturbances act in full for `TIME_CONSTANTS` of the slowest motion, which is bounded from the
slopes on the guess. After that they are *calm*: at the value of their range that is nearest 0.
Otherwise no robot with any slip would ever be at rest.

To treat both sides alike, most bounds here are *mirrored*: the lower side is negated, so that on
either side more is further out.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from afd_ros.engines.general.proof.stop.decay_bounds import (
    faded,
    lasting,
    slowest_time_constant,
    times,
)
from afd_ros.engines.general.proof.stop.equations import FADING, StopEquations, StopModel
from afd_ros.engines.general.reach.box import AnyArray, Box
from afd_ros.engines.general.reach.compilation import Kernel, kernel
from afd_ros.engines.general.reach.flow import on_faces, renamed
from afd_ros.engines.general.reach.interval_tape import Tape
from afd_ros.problem.assumptions import AT_REST, TIME_CONSTANTS
from afd_ros.problem.expression import ONE, substitute
from afd_ros.problem.model import Problem
from afd_ros.problem.symbolic import tangents

BATCH = 64  # in one call of a kernel
_GUESSES, _HOPELESS_AFTER = 24, 16
_ROUNDING = 1e-12  # relative, for the few sums and products here

Bounds = Float[np.ndarray, "2 rows batch"]
Mirrored = Float[np.ndarray, "2 kept batch"]
Sides = Bool[np.ndarray, "2 kept batch"]
_OUTWARDS = np.array([-1.0, 1.0])[:, None, None]  # mirrors bounds, and turns them back
_LOWER, _UPPER = 0, 1
# Where a state's own value is while its rate is bounded. The first is for fading states.
_PLACES = _AT_ITS_REST, _IN_LOWER_SLAB, _IN_UPPER_SLAB = range(3)


class _Rates(NamedTuple):
    """Bounds for each kept state, with the lower and the upper on the first axis.

    The first three hold with the other fading states at rest and all else anywhere in the guess.
    """

    disturbed: Float[AnyArray, "2 places kept batch"]  # its rate
    calm: Float[AnyArray, "2 places kept batch"]  # the same, with calm disturbances
    own_slope: Float[AnyArray, "2 places kept batch"]  # of `disturbed`, in the state itself
    slopes: Float[AnyArray, "2 cyclic kept batch"]  # in each state that may fade, on all the guess
    settled_slopes: Float[AnyArray, "2 cyclic kept batch"]  # the same, with the fading ones at rest


class _Fading(NamedTuple):
    """Bounds what the fading states can do while the guess holds."""

    travel: Mirrored  # how far they can move each other state outwards, in all
    push: Mirrored  # and how fast
    size: Float[np.ndarray, "kept batch"]  # how far each gets from rest; infinite for the others


def _rates(e: StopEquations) -> Callable[..., _Rates]:
    """Returns the kernel for `_Rates`.

    `settled` is the guess with the fading states at rest, and `disturbed` and `calm` are the held
    variables.
    """
    kept, n = [e.states[i] for i in e.kept], len(e.kept)
    rows, own = substitute(e.rows, {FADING: ONE}), renamed(kept, "own")
    own_slopes = [tangents([row], {x: ONE})[0] for row, x in zip(rows, kept, strict=True)]
    # Each row reads its own state from `own`, and all the others from `kept`.
    pinned = [*on_faces(rows, kept, own), *on_faces(own_slopes, kept, own)]
    rates_and_own_slopes = Tape(pinned, [*kept, *own, *e.held])
    columns = [slope for k in e.cyclic for slope in tangents(rows, {kept[k]: ONE})]
    slopes = Tape(columns, [*kept, *e.held]) if columns else None

    def run(guess: Any, settled: Any, slabs: Any, disturbed: Any, calm: Any) -> _Rates:
        # One run of the tape serves all six cases, side by side in its batch.
        places = settled, slabs[_LOWER], slabs[_UPPER]
        cases = [(settled, place, held) for held in (disturbed, calm) for place in places]
        arguments = (Box(*jnp.concatenate(each, axis=-1)) for each in zip(*cases, strict=True))
        # Axes: side, rate or own slope, state, disturbed or calm, place, member.
        found = jnp.stack(rates_and_own_slopes(*arguments)).reshape(2, 2, n, 2, len(_PLACES), BATCH)
        # Axes: rate or own slope, disturbed or calm, and then those of `_Rates`.
        rate, own_slope = found.transpose(1, 3, 0, 4, 2, 5)
        either = Box(*jnp.concatenate([guess, settled], axis=-1)), Box(*jnp.tile(disturbed, 2))
        coupling = jnp.stack(slopes(*either)) if slopes else jnp.zeros(0)
        coupling = coupling.reshape(2, len(e.cyclic), n, 2, BATCH)
        return _Rates(
            disturbed=rate[0],
            calm=rate[1],
            own_slope=own_slope[0],
            slopes=coupling[:, :, :, 0],
            settled_slopes=coupling[:, :, :, 1],
        )

    return run


class Settler:
    """Finds an invariant box, from `elapsed` seconds after the braking has ended."""

    def __init__(self, problem: Problem, model: StopModel, elapsed: float, device: str) -> None:
        self._equations, self._rest = model.equations, model.rest[:, None]
        self._elapsed, self._lag = elapsed, problem.timing.lag[1]
        disturbances = next(iter(problem.modes.values())).disturbances
        self._is_disturbance = np.array([v.name in disturbances for v in model.equations.held])
        self._rates = kernel(_rates, model.equations, device=device)

    def prepare(self) -> None:
        e = self._equations
        held, kept = (np.zeros((2, len(rows), BATCH)) for rows in (e.held, e.kept))
        self._rates.prepare(kept, kept, np.array([kept, kept]), held, held)

    def ever_after(self, start: Bounds, held: Bounds, fading: list[int]) -> Bounds:
        """Encloses the kept states for all time from `start`, on the attempt that those in `fading`
        do fade. Whatever cannot be shown is infinite."""
        _, kept, batch = start.shape
        fades = np.isin(np.arange(kept), fading)[:, None]
        rest = np.broadcast_to(self._rest, start.shape)
        calm = np.where(self._is_disturbance[:, None], np.clip(0.0, *held), held)
        # The mean value theorem needs the way from a fading state to its rest within the guess.
        level = first_level = _OUTWARDS * np.where(fades, hull(start, rest), start)
        guess, proved = _beyond(level, 0.0), np.full_like(level, np.inf)
        pending = np.ones(batch, bool)
        for attempt in range(_GUESSES):
            box, levels = _OUTWARDS * guess, _OUTWARDS * level
            slabs = np.array([[box[_LOWER], levels[_LOWER]], [levels[_UPPER], box[_UPPER]]])
            settled = np.where(fades, rest, box)
            rates = _Rates(*in_chunks(self._rates, [box, settled, slabs, held, calm]))
            with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
                bound, drifts = self._bound(rates, start, box, level, fading)
                # A side that is guessed to be infinite cannot be left, and stays infinite.
                holds = (bound < guess) | np.isinf(guess)
                done = pending & holds.all(axis=(0, 1))
                proved = np.where(done, np.where(np.isinf(guess), np.inf, bound), proved)
                if not (pending := pending & ~done).any():
                    break
                # The rest of the loop only guesses. It keeps first_level <= level <= guess.
                level = np.where(holds, level, _raised(rates, level, first_level, drifts))
                wanted = np.where(drifts & np.isinf(bound), level, np.maximum(bound, level))
                guess = np.maximum(guess, _beyond(wanted, 0.25 * (wanted - first_level)))
            given_up = np.isnan(guess) | (~holds & (attempt >= _HOPELESS_AFTER))
            guess = np.where(given_up, np.inf, guess)
            level = np.minimum(level, guess)
        return _OUTWARDS * proved

    def _bound(
        self, rates: _Rates, start: Bounds, guess: Bounds, level: Mirrored, fading: list[int]
    ) -> tuple[Mirrored, Sides]:
        """Takes step 3, to bounds that hold for as long as the guess does.

        Also gives the sides that may drift outwards for good, where only a pull can hold the state.
        """
        seconds = self._disturbed_for(rates, fading)
        by_fading = self._fading(rates, start - self._rest, guess - self._rest, fading, seconds)
        disturbed_rate = _outward_rate(rates.disturbed)
        drifts = ~(_outward_rate(rates.calm) <= AT_REST)  # as does a rate that is NaN

        by_integrals = lasting(seconds, _unless_at_rest(disturbed_rate.clip(0))) + by_fading.travel
        by_integrals = np.where(drifts, np.inf, by_integrals)
        # At d beyond the level, the outward rate is at most push - pull d.
        pull, push = _pull(rates), disturbed_rate + by_fading.push
        by_pull = np.where(pull > AT_REST, np.maximum(push, 0) / pull, np.inf)
        travel = np.fmin(by_integrals, by_pull)

        bound = np.minimum(level + travel, _OUTWARDS * self._rest + by_fading.size)
        bound = bound + _ROUNDING * (np.abs(bound) + np.minimum(travel, by_fading.size))
        return np.where(np.isnan(bound), np.inf, bound), drifts

    def _disturbed_for(self, rates: _Rates, fading: list[int]) -> Float[np.ndarray, " batch"]:
        """Bounds the seconds for which disturbances still act in full, while the guess holds.

        Every state that acts on itself counts, wherever it settles. A fading one's slopes are
        taken on all its way to rest, and another's once the fading ones are there.
        """
        cyclic = np.array(self._equations.cyclic, int)
        fades = np.isin(np.arange(len(self._rest)), fading)[:, None]
        slopes = np.take(np.where(fades, rates.slopes, rates.settled_slopes), cyclic, axis=2)
        slowest = slowest_time_constant(slopes.transpose(0, 3, 2, 1), AT_REST)
        return TIME_CONSTANTS * np.maximum(slowest, self._lag) - self._elapsed

    def _fading(
        self,
        rates: _Rates,
        start: Bounds,
        guess: Bounds,
        fading: list[int],
        seconds: Float[np.ndarray, " batch"],
    ) -> _Fading:
        """Takes step 1, and bounds the second term of step 2. `start` and `guess` are measured from
        rest.

        The fading states z follow z' = J z + d, with J within their slopes in each other, and d
        their rates when all of them are at rest. They fade only if d ends with the disturbances.
        """
        _, kept, batch = start.shape
        size = np.full((kept, batch), np.inf)
        if not fading:
            return _Fading(np.zeros_like(start), np.zeros_like(start), size)

        def of_fading(bounds: Bounds) -> Float[np.ndarray, "2 batch fading"]:
            return bounds[:, fading].swapaxes(1, 2)

        columns = [self._equations.cyclic.index(k) for k in fading]
        # Axes: side, member, the state whose rate it is, the fading state that it depends on.
        slopes = rates.slopes[:, columns].transpose(0, 3, 2, 1)
        found = faded(
            slopes=slopes[:, :, fading],
            start=of_fading(start),
            push=of_fading(_unless_at_rest(rates.disturbed[:, _AT_ITS_REST])),
            seconds=seconds,
        )
        lasting_push = np.abs(of_fading(rates.calm[:, _AT_ITS_REST]))
        push_ends = (lasting_push <= AT_REST).all(axis=(0, 2))[:, None]  # by member
        below, above, sizes = (np.where(push_ends, part, np.inf) for part in found)
        size[fading] = sizes.T

        # A state's own value is not at rest but in the slab, so its own slope is left out.
        slopes = np.where(np.arange(kept)[:, None] != fading, slopes, 0.0)
        falling, rising = (-slopes[_LOWER]).clip(0), slopes[_UPPER].clip(0)
        down = times(falling, above) + times(rising, below)
        up = times(rising, above) + times(falling, below)
        farthest = np.abs(of_fading(guess)).max(axis=0) * (1 + _ROUNDING)
        push = times(np.maximum(falling, rising), farthest).T * (1 + _ROUNDING)
        return _Fading(np.array([down.T, up.T]), np.array([push, push]), size)


def _unless_at_rest(rates: np.ndarray) -> np.ndarray:
    """Returns the rates with 0 for those that count as none, so that padding never adds up."""
    return np.where(np.abs(rates) <= AT_REST, 0.0, rates)


def _outward_rate(rates: Float[np.ndarray, "2 places kept batch"]) -> Mirrored:
    """Returns how fast a state can move down when in its lower slab, and up when in its upper."""
    return np.array([-rates[_LOWER, _IN_LOWER_SLAB], rates[_UPPER, _IN_UPPER_SLAB]])


def _pull(rates: _Rates) -> Mirrored:
    """Returns the least by which the outward rate falls for each unit that a state goes into a
    slab.
    """
    return -rates.own_slope[_UPPER, [_IN_LOWER_SLAB, _IN_UPPER_SLAB]]


def _raised(rates: _Rates, level: Mirrored, first_level: Mirrored, drifts: Sides) -> Mirrored:
    """Returns a better guess at the levels: by Newton's method where a state pulls itself back, and
    else by doubling.
    """
    pull = _pull(rates)
    newton = 1.01 * np.maximum(_outward_rate(rates.disturbed), 0) / pull
    doubling = np.maximum(level - first_level, 0.01 * (np.abs(level) + 0.1))
    return level + np.where((pull > AT_REST) & np.isfinite(newton), newton, drifts * doubling)


def _beyond(bound: Mirrored, room: Any) -> Mirrored:
    """Strictly further out, and by more than `_ROUNDING` adds."""
    return bound + room + 1e-9 * np.abs(bound) + 1e-4 * AT_REST


def hull(first: Bounds, second: Bounds) -> Bounds:
    return np.array([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])


def in_chunks(function: Kernel, by_lane: list[np.ndarray], *shared: Any) -> list[np.ndarray]:
    """Calls a kernel on `BATCH` members at a time. Copies of the last fill it up."""
    batch = by_lane[0].shape[-1]
    filled = -(-batch // BATCH) * BATCH
    chunks = np.minimum(np.arange(filled), batch - 1).reshape(-1, BATCH)
    results = [function(*(array[..., chunk] for array in by_lane), *shared) for chunk in chunks]
    return [np.concatenate(parts, -1)[..., :batch] for parts in zip(*results, strict=True)]
