"""One step under u = clip(feedforward + K (y - reference)), bounded in mean-value form.

Plain intervals forget that a large correction goes with a large error, so feedback could only
widen them. With c the centre of the start box X, every trajectory instead lies in

    (the trajectories from c) + (Px + Pu S K H) (X - c),

where Px and Pu bound the flow's sensitivities to state and input, H the outputs' slopes and S the
saturation's. The flow encloses each column of Px and Pu, and the centre, in a lane of its own.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from afd_ros.planning.proof.layout import Controls, Layout
from afd_ros.problem.expression import Expr
from afd_ros.reach.box import Box, Rows, point, product, stack
from afd_ros.reach.equations import Equations
from afd_ros.reach.flow import renamed
from afd_ros.reach.sensing import Scene, Sensing
from afd_ros.reach.symbolic import tangents


def with_sensitivities(e: Equations) -> tuple[Sequence[Expr], Sequence[Expr], Sequence[Expr]]:
    """Rows, states and held variables of the system together with its variational equation."""
    state_change, input_change = renamed(e.states, "change"), renamed(e.inputs, "change")
    moves = dict(zip([*e.states, *e.inputs], [*state_change, *input_change], strict=True))
    return (
        [*e.dynamics, *tangents(e.dynamics, moves)],
        [*e.states, *state_change],
        [*e.inputs, *input_change, *e.parameters, *e.settings],
    )


def _tiled(box: Box, copies: int) -> Box:
    return Box(*(jnp.tile(side, copies) for side in box))


def _beside(first: Box, second: Box) -> Box:
    return Box(*(jnp.concatenate(sides, -1) for sides in zip(first, second, strict=True)))


def _column(vector: Box) -> Box:
    return Box(*(side[..., None, :] for side in vector))


class ClosedLoop:
    """The step that starts at `scene`. `command` bounds the input that the law can give."""

    def __init__(self, layout: Layout, sensing: Sensing, scene: Scene, control: Controls) -> None:
        assert control.gains is not None
        self._box = scene.states
        self._n, self._lanes = n, lanes = scene.states.lower.shape
        self._columns = n + len(layout.equations.inputs)
        middle = jnp.nan_to_num(0.5 * (self._box.lower + self._box.upper), posinf=0, neginf=0)
        self._centre = point(jnp.clip(middle, *self._box))

        both = Scene(*map(_beside, scene, scene._replace(states=self._centre)))
        measured = sensing.noisy(sensing.expected(both))
        candidates = control.inputs.shape[-1]
        if control.reference is None:
            first_mode = 0.5 * (measured.lower + measured.upper)[:, :candidates]
            self.reference = lax.stop_gradient(jnp.nan_to_num(first_mode, posinf=0, neginf=0))
        else:
            self.reference = jnp.asarray(control.reference)
        copies = lanes // candidates
        error = measured.plus(_tiled(point(-self.reference), 2 * copies))
        gains = _tiled(point(jnp.asarray(control.gains)), copies)
        wanted = product(_tiled(gains, 2), _column(error)).rows((slice(None), 0))
        wanted = wanted.plus(_tiled(point(jnp.asarray(control.inputs)), 2 * copies))
        low, high = jnp.array(layout.input_limits).T[..., None]
        clipped = Box(*(jnp.clip(side, low, high) for side in wanted))
        self.command = clipped.rows((..., slice(lanes)))
        self._centre_command = clipped.rows((..., slice(lanes, None)))

        least, most = wanted.rows((..., slice(lanes)))
        saturation = Box(
            jnp.where((least >= low) & (most <= high), 1.0, 0.0),
            jnp.where((most < low) | (least > high), 0.0, 1.0),
        )
        slopes = sensing.slopes(Scene(*(_tiled(part, n) for part in scene)), self._units(n, n, 0))
        slopes = Box(*(side.reshape(len(side), n, lanes) for side in slopes))
        self._law_slopes = _column(saturation).times(product(gains, slopes))

    def _units(self, rows: int, groups: int, offset: int) -> Rows:
        return jnp.repeat(np.eye(rows, groups, offset), self._lanes, axis=1)

    def first_box(self) -> Box:
        states = _beside(_tiled(self._box, self._columns), self._centre)
        return stack(states, point(self._units(self._n, self._columns + 1, 0)))

    def held(self, previous: Box, constants: Box, blend: Callable[[Box, Box], Box]) -> Box:
        """The flow's held variables, with `blend` choosing between the last input and this one."""
        groups = self._columns + 1
        command = _beside(_tiled(self.command, self._columns), self._centre_command)
        change = point(self._units(self._columns - self._n, groups, self._n))
        return stack(
            blend(_tiled(previous, groups), command),
            blend(jax.tree.map(jnp.zeros_like, change), change),
            _tiled(constants, groups),
        )

    def resolve(self, end: Box, swept: Box, rates: Box) -> tuple[Box, Box, Box]:
        """The same bounds for the states alone, from those of the flow's lanes."""
        n = self._n
        times = stack(Box(end.lower[None], end.upper[None]), swept)
        grouped = Box(*(side.reshape(len(side), 2 * n, -1, self._lanes) for side in times))
        plain, centre = (grouped.rows((slice(None), slice(n), group)) for group in (0, -1))
        to_state = grouped.rows((slice(None), slice(n, None), slice(n)))
        to_input = grouped.rows((slice(None), slice(n, None), slice(n, -1)))
        closed = to_state.plus(product(to_input, self._law_slopes))
        offset = self._box.plus(point(-self._centre.lower))
        spread = product(closed, _column(offset)).rows((slice(None), slice(None), 0))
        bounds = centre.plus(spread).meet(plain)
        plain_rates = rates.rows((slice(None), slice(n), slice(self._lanes)))
        return bounds.rows(0), bounds.rows(slice(1, None)), plain_rates
