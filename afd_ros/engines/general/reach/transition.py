"""Encloses how the state at the end of a span of time depends on the unknowns at its start.

Boxes forget that. A transition keeps it, as a linear map with a bounded error. It is built from
substeps, each of which linearises the equations on a box that the validated flow has shown to hold
the whole substep. docs/proofs.md has the argument.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from afd_ros.engines.general.reach.box import ROUNDING, AnyArray, Box, Rows, centred, point, stack
from afd_ros.engines.general.reach.equations import Equations, is_flag, merged
from afd_ros.engines.general.reach.linearisation import SUMMING, Linearisation, Matrix, applied

_ORDER = 12  # of the exponential's series
_LARGEST_NORM = 4.0  # of slopes times substep. It must stay below _ORDER + 2
_UNEVEN = 0.26  # bounds the integral of |s^k - 1 / (k + 1)| from 0 to 1, for every k


class Transition(NamedTuple):
    """Encloses the motion over a span of time as a linear map with a bounded error.

    With z the states and parameters at the start, the state at the end is

        centre + matrix (z - origin) + held_generators w + e

    for some w with entries in [-1, 1], one for each input, parameter and disturbance, and some e
    with |e| <= error. A row whose error is finite does not depend on any unbounded entry of z.
    """

    origin: Float[AnyArray, "unknowns batch"]
    centre: Float[AnyArray, "states batch"]
    matrix: Float[AnyArray, "states unknowns batch"]
    held_generators: Float[AnyArray, "states held batch"]
    error: Float[AnyArray, "states batch"]


class LinearOutputs(NamedTuple):
    """The noise-free outputs are centre + matrix (z - origin), give or take `error`."""

    origin: Float[AnyArray, "unknowns batch"]
    centre: Float[AnyArray, "outputs batch"]
    matrix: Float[AnyArray, "outputs unknowns batch"]
    error: Float[AnyArray, "outputs batch"]


class _Substep(NamedTuple):
    """Holds the linear model of one substep.

    The state after it is base + onward (x - around) + driven d + e. Here x is the state before, d
    the mean deviation of the held variables from `held`, up to `reach`, and |e| <= error.
    """

    around: Rows
    held: Rows
    reach: Rows
    base: Rows
    onward: Matrix
    driven: Matrix
    error: Rows
    sizes: Matrix  # bounds the terms that were summed for `onward`


def _product(left: Matrix, right: Matrix) -> Matrix:
    return (left[:, :, None] * right[None]).sum(1)


class TransitionBuilder:
    def __init__(self, e: Equations) -> None:
        self._n, self._inputs, self._p = len(e.states), len(e.inputs), len(e.parameters)
        held = [*e.inputs, *e.parameters, *e.settings]
        # A variant's flag is 0 or 1, so it has no slope.
        self._smooth = [i for i, v in enumerate(held) if not is_flag(v)]
        self._flags = [i for i, v in enumerate(held) if is_flag(v)]
        smooth, flags = ([held[i] for i in chosen] for chosen in (self._smooth, self._flags))
        self._motion = Linearisation(e.dynamics, [*e.states, *smooth], flags)
        self._outputs = Linearisation(
            [merged(variants) for variants in e.outputs],
            [*e.states, *e.parameters],
            [*e.settings, *e.inputs],
        )
        self._discrete = e.discrete

    def begin(self, known: Box) -> Transition:
        """Returns the transition over no time at all."""
        origin, n, batch_size = centred(known)[0], self._n, known.lower.shape[1]
        same = jnp.broadcast_to(np.eye(n, n + self._p)[..., None], (n, n + self._p, batch_size))
        held_generators = jnp.zeros((n, len(self._smooth), batch_size))
        unbounded = jnp.where(jnp.isinf(centred(known)[1][:n]), jnp.inf, 0.0)
        return Transition(origin, origin[:n], same, held_generators, unbounded)

    def extend(
        self,
        transition: Transition,
        first: Box,
        states: Box,
        held: Box,
        steady: Bool[Array, " batch"],
        seconds: Array,
    ) -> tuple[Transition, Float[Array, " batch"]]:
        """Extends a transition by one substep, throughout which the state is in `states`.

        Also gives the longest substep that would be accurate. `first` bounds the unknowns at the
        transition's start. In members that are not `steady`, parameters may vary as disturbances
        do.
        """
        n, parameters = self._n, slice(self._inputs, self._inputs + self._p)
        constant = jnp.zeros((len(self._smooth), len(steady)), bool).at[parameters].set(steady)
        step, longest = self._substep(states, held, constant, seconds)

        by_parameter = jnp.where(steady, step.driven[:, parameters], 0.0)
        off_state = transition.centre - step.around
        off_parameter = transition.origin[n:] - step.held[parameters]
        centre = step.base + applied(step.onward, off_state) + applied(by_parameter, off_parameter)
        matrix = _product(step.onward, transition.matrix)
        matrix = jnp.concatenate([matrix[:, :n], matrix[:, n:] + by_parameter], 1)

        # Earlier effects a w1 and new ones b w2 become (a + b) w, for w = s w1 + (1 - s) w2. That
        # leaves (a - s (a + b)) (w1 - w2) over, which is small if a and b point the same way.
        earlier = _product(step.onward, transition.held_generators)
        new = jnp.where(constant | (step.driven == 0), 0.0, step.driven * step.reach)
        weights = jnp.abs(earlier).sum(0), jnp.abs(new).sum(0)
        share = jnp.nan_to_num(weights[0] / (weights[0] + weights[1]))
        left_over = 2 * jnp.abs(earlier - share * (earlier + new)).sum(1)

        deviation = jnp.maximum(first.upper - transition.origin, transition.origin - first.lower)
        before = (
            applied(jnp.abs(transition.matrix), deviation)
            + jnp.abs(transition.held_generators).sum(1)
            + transition.error
        )
        terms = applied(step.sizes, before + jnp.abs(off_state)) + jnp.abs(new).sum(1)
        terms += applied(jnp.abs(by_parameter), deviation[n:] + jnp.abs(off_parameter))
        error = applied(jnp.abs(step.onward), transition.error) + step.error + left_over
        error = error * (1 + SUMMING) + SUMMING * terms + ROUNDING * jnp.abs(centre)
        # What is not finite must not reach the other rows as NaN.
        usable = jnp.isfinite(error)
        return Transition(
            transition.origin,
            jnp.where(usable, centre, 0.0),
            jnp.where(usable[:, None], matrix, 0.0),
            jnp.where(usable[:, None], earlier + new, 0.0),
            jnp.where(usable, error, jnp.inf),
        ), longest

    def _substep(
        self, states: Box, held: Box, constant: Bool[Array, "held batch"], h: Array
    ) -> tuple[_Substep, Array]:
        """Encloses the motion over `h` seconds, during which the state is within `states`.

        There the equations are linear up to `remainder`, and the linear ones are solved by the
        matrix exponential. `error` covers the rest: `remainder`, inputs that vary within the
        substep (`uneven`), and the series' cut-off and rounding (`inexact`). `longest` is only
        advice.
        """
        n = self._n
        expansion = self._motion.expand(
            stack(states, held.chosen(self._smooth)), held.chosen(self._flags)
        )
        slopes, (around, middle) = expansion.slopes, jnp.split(expansion.centre, [n])
        reach = expansion.radius[n:]
        if self._discrete:
            offset, error = expansion.rest(slopes)
            onward, driven = slopes[:, :n], slopes[:, n:]
            step = _Substep(around, middle, reach, offset, onward, driven, error, jnp.abs(onward))
            return step, jnp.full(len(offset[0]), jnp.inf)

        row_sums = jnp.abs(slopes[:, :n]).sum(1)
        norm = row_sums.max(0)
        rate = jnp.sqrt(applied(jnp.abs(slopes[:, :n]), row_sums).max(0))
        longest = 1 / jnp.maximum(2 * rate, norm / (0.9 * _LARGEST_NORM))
        # Any slopes are sound. Those too steep for the series are flattened, into the error.
        jacobian = slopes[:, :n] * jnp.minimum(1, _LARGEST_NORM / (norm * h + 1e-300))
        gains = slopes[:, n:]
        drift, remainder = expansion.rest(jnp.concatenate([jacobian, gains], 1))

        # x' = drift + jacobian (x - around) + gains d(t) + e(t), with |e| <= remainder.
        # `integral` is that of exp(jacobian s) from 0 to h, by Horner's rule.
        one, scaled = jnp.eye(n)[..., None], h * jacobian
        integral = h * lax.fori_loop(
            0,
            _ORDER,
            lambda k, series: one + _product(scaled, series) / (_ORDER + 1 - k),
            jnp.broadcast_to(one, scaled.shape),
        )
        varying = remainder + applied(jnp.abs(gains), jnp.where(constant, 0.0, reach))
        fastest = jnp.abs(drift) + remainder + applied(jnp.abs(gains), reach)
        fastest += applied(jnp.abs(jacobian), expansion.radius[:n])
        growth, cut_off = _exponential(jnp.abs(scaled), jnp.stack([varying, fastest], 1))
        uneven = _UNEVEN * h * (growth[:, 0] + cut_off[0])
        inexact = h * (cut_off[1] + _ORDER * SUMMING * (fastest + growth[:, 1]))
        base = around + applied(integral, drift)
        error = applied(jnp.abs(integral), remainder) + uneven + inexact + ROUNDING * jnp.abs(base)
        step = _Substep(
            around=around,
            held=middle,
            reach=reach,
            base=base,
            onward=one + _product(integral, jacobian),
            driven=_product(integral, gains),
            error=error,
            sizes=one + _product(jnp.abs(integral), jnp.abs(jacobian)),
        )
        return step, longest

    def reading(
        self, known: Box, shift: Box, others: Box, steady: Bool[Array, " batch"]
    ) -> LinearOutputs:
        """Linearises a measurement of the state that is `shift` away from the present one.

        The present state, like the parameters, is in `known`. `others` bounds the settings and then
        the inputs.
        """
        n = self._n
        earlier = known.rows(slice(n)).plus(shift)
        expansion = self._outputs.expand(stack(earlier, known.rows(slice(n, None))), others)
        has_slope = steady | (np.arange(n + self._p) < n)[:, None]
        slopes = jnp.where(has_slope, expansion.slopes, 0.0)
        offset, error = expansion.rest(slopes)
        back, unsure = centred(shift.hull(point(jnp.zeros(()))))
        centre = offset + applied(slopes[:, :n], back)
        error += applied(jnp.abs(slopes[:, :n]), unsure + SUMMING * jnp.abs(back))
        error = error * (1 + SUMMING) + ROUNDING * jnp.abs(centre)
        return LinearOutputs(expansion.centre, centre, slopes, error)


def _exponential(
    matrix: Matrix, vectors: Float[Array, "rows vectors batch"]
) -> tuple[Float[Array, "rows vectors batch"], Float[Array, "vectors batch"]]:
    """Sums the series of (exp(matrix) - 1) vectors to `_ORDER`, and bounds any entry of the rest.

    Nothing here is negative.
    """

    def add_term(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        term = jnp.where(matrix[:, :, None] == 0, 0.0, matrix[:, :, None] * state[0]).sum(1) / k
        return term, state[1] + term

    last, total = lax.fori_loop(1, _ORDER + 1, add_term, (vectors, jnp.zeros_like(vectors)))
    # Each further term is at most this share of the one before.
    ratio = 1.01 * _LARGEST_NORM / (_ORDER + 1)
    return total, last.max(0) * ratio / (1 - ratio)
