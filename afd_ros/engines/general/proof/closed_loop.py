"""Bounds one step under u = clip(feedforward + K (y - reference)), in mean-value form.

Plain intervals forget that a large correction goes with a large error, so feedback could only
widen them. Instead, hold fixed all that a true run does not owe to its state x at the step's start:
parameters, disturbances, noise, the old input, and when the new one takes over. The state at any
time of the step is then a function of x alone. By the mean value theorem, with c the centre of the
start box X, it lies in

    (the trajectories from c) + (Px + Pu S K H) (X - c).

Px and Pu enclose the flow's sensitivities to the start and to the new input, H the outputs' slopes
and S the saturation's, each over all of X and over all that was held fixed.

One call of the flow encloses the three unknown terms, on a copy, or *group*, of the rollout's
batch for each column of Px and Pu, and one for the centre. It carries the n states, and below
them n *changes*, which follow the variational equation:

    group              states from   changes from   change of input   what is read from it
    one a state        X             a unit vector  0                 changes: a column of Px
    one an input       X             0              a unit vector     changes: a column of Pu
    the last           c             0              0                 states: the runs from c

The states of the first group are the plain enclosure, which holds too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from afd_ros.engines.general.proof.input_delay import Handover
from afd_ros.engines.general.proof.kernel_spec import Controls, KernelSpec
from afd_ros.engines.general.reach.box import Box, Rows, point, product, stack
from afd_ros.engines.general.reach.equations import Equations
from afd_ros.engines.general.reach.flow import renamed
from afd_ros.engines.general.reach.measurement_update import MeasurementModel, Scene
from afd_ros.problem.expression import Expr
from afd_ros.problem.symbolic import tangents


def with_sensitivities(e: Equations) -> tuple[Sequence[Expr], Sequence[Expr], Sequence[Expr]]:
    """Returns the rows, states and held variables of the system with its variational equation."""
    state_change, input_change = renamed(e.states, "change"), renamed(e.inputs, "change")
    moves = dict(zip([*e.states, *e.inputs], [*state_change, *input_change], strict=True))
    return (
        [*e.dynamics, *tangents(e.dynamics, moves)],
        [*e.states, *state_change],
        [*e.inputs, *input_change, *e.parameters, *e.settings],
    )


def group_count(e: Equations) -> int:
    return len(e.states) + len(e.inputs) + 1


class _Groups(NamedTuple):
    """Holds the flow's groups, taken apart. Beside each box are its axes."""

    plain: Box  # times states batch
    from_centre: Box  # times states batch
    to_state: Box  # times states states batch: Px
    to_input: Box  # times states inputs batch: Pu


class ClosedLoop:
    """Encloses the closed-loop step that starts at `scene`.

    `command` encloses every input that the law can give.
    """

    def __init__(
        self, spec: KernelSpec, measurement_model: MeasurementModel, scene: Scene, control: Controls
    ) -> None:
        assert control.gains is not None
        self._start, self._groups = scene.states, group_count(spec.equations)
        self._states, self._batch_size = scene.states.lower.shape
        self._inputs = len(spec.equations.inputs)
        # Any point of the box will do as its centre, also where the box is unbounded.
        middle = jnp.nan_to_num(0.5 * (self._start.lower + self._start.upper), posinf=0, neginf=0)
        self._centre = point(jnp.clip(middle, *self._start))

        # The law is evaluated once, on the members of the whole box and then those of its centre.
        box_and_centre = Scene(*map(_beside, scene, scene._replace(states=self._centre)))
        readings = measurement_model.noisy(measurement_model.expected(box_and_centre))
        self.reference = _reference(control, readings)
        copies = self._batch_size // control.inputs.shape[-1]  # of each candidate's numbers
        error = readings.plus(_tiled(point(-self.reference), 2 * copies))
        gains = _tiled(point(jnp.asarray(control.gains)), copies)
        feedforward = _tiled(point(jnp.asarray(control.inputs)), 2 * copies)
        wanted = _applied(_tiled(gains, 2), error).plus(feedforward)
        low, high = jnp.array(spec.input_limits).T[..., None]
        clipped = Box(*(jnp.clip(side, low, high) for side in wanted))
        self.command, self._centre_command = _halves(clipped)

        wanted_in_box, _ = _halves(wanted)
        saturation = _saturation_slopes(wanted_in_box, low, high)
        output_slopes = self._output_slopes(measurement_model, scene)
        # S K H, with the axes (inputs, states, batch). S is diagonal, so it scales the rows.
        self._law_slopes = _as_column(saturation).times(product(gains, output_slopes))

    def first_box(self) -> Box:
        """Returns the flow's states and changes at the step's start, for all the groups."""
        states = _beside(_tiled(self._start, self._groups - 1), self._centre)
        changes = point(self._unit_vectors(self._states, self._groups, first_group=0))
        return stack(states, changes)

    def held(self, old: Box, constants: Box, handover: Handover) -> Box:
        """Returns the flow's held variables in one piece: inputs, their changes, and `constants`.

        The `old` input does not depend on x, so its change is 0. While either may be acting, the
        change is anywhere between 0 and the new input's, just as the input is between the two.
        """
        new = _beside(_tiled(self.command, self._groups - 1), self._centre_command)
        change = point(self._unit_vectors(self._inputs, self._groups, first_group=self._states))
        return stack(
            handover.acting(_tiled(old, self._groups), new),
            handover.acting(jax.tree.map(jnp.zeros_like, change), change),
            _tiled(constants, self._groups),
        )

    def resolve(self, end: Box, swept: Box, rates: Box) -> tuple[Box, Box, Box]:
        """Turns the flow's bounds on all the groups into the same bounds on the states alone.

        `end` has the axes (rows, members), and the other two (pieces, rows, members). The formula
        holds at each instant, so it holds for bounds on a whole piece as it does for those on the
        end.
        """
        end_then_pieces = stack(Box(end.lower[None], end.upper[None]), swept)
        integrated = self._taken_apart(end_then_pieces)
        sensitivity = integrated.to_state.plus(product(integrated.to_input, self._law_slopes))
        off_centre = self._start.plus(point(-self._centre.lower))
        bounds = integrated.from_centre.plus(_applied(sensitivity, off_centre)).meet(
            integrated.plain
        )
        plain_rates = Box(*(side[:, : self._states, : self._batch_size] for side in rates))
        return bounds.rows(0), bounds.rows(slice(1, None)), plain_rates

    def _taken_apart(self, integrated: Box) -> _Groups:
        """Splits the flow's result, whose axes are (times, states then changes, groups * batch)."""
        n = self._states
        states, changes = slice(n), slice(n, None)
        state_groups, input_groups, centre_group = slice(n), slice(n, -1), -1
        by_group = [
            side.reshape(len(side), 2 * n, self._groups, self._batch_size) for side in integrated
        ]

        def part(rows: slice, groups: slice | int) -> Box:
            return Box(*(side[:, rows, groups] for side in by_group))

        return _Groups(
            plain=part(states, 0),
            from_centre=part(states, centre_group),
            to_state=part(changes, state_groups),
            to_input=part(changes, input_groups),
        )

    def _output_slopes(self, measurement_model: MeasurementModel, scene: Scene) -> Box:
        """Encloses H over the whole scene, with the axes (outputs, states, batch)."""
        n = self._states
        once_a_state = Scene(*(_tiled(part, n) for part in scene))
        slopes = measurement_model.slopes(once_a_state, self._unit_vectors(n, n, first_group=0))
        return Box(*(side.reshape(len(side), n, self._batch_size) for side in slopes))

    def _unit_vectors(self, rows: int, groups: int, first_group: int) -> Rows:
        """Returns rows of which row i is 1 in group `first_group + i`, and 0 in all the others."""
        return jnp.repeat(np.eye(rows, groups, first_group), self._batch_size, axis=1)


def _reference(control: Controls, readings: Box) -> Float[Array, "outputs candidates"]:
    """Returns the plan's reference.

    The search has none, and gets the first mode's middle reading.
    """
    if control.reference is not None:
        return jnp.asarray(control.reference)
    first_mode = 0.5 * (readings.lower + readings.upper)[:, : control.inputs.shape[-1]]
    return lax.stop_gradient(jnp.nan_to_num(first_mode, posinf=0, neginf=0))


def _saturation_slopes(wanted: Box, low: Array, high: Array) -> Box:
    """Encloses the slope of `clip` over `wanted`: 1 within the limits, 0 beyond, else either."""
    never_clipped = (wanted.lower >= low) & (wanted.upper <= high)
    always_clipped = (wanted.upper < low) | (wanted.lower > high)
    return Box(jnp.where(never_clipped, 1.0, 0.0), jnp.where(always_clipped, 0.0, 1.0))


def _applied(matrix: Box, vector: Box) -> Box:
    """Encloses the product of (..., a, b, batch) and (b, batch)."""
    return Box(*(side[..., 0, :] for side in product(matrix, _as_column(vector))))


def _as_column(vector: Box) -> Box:
    return Box(*(side[..., None, :] for side in vector))


def _tiled(box: Box, copies: int) -> Box:
    """Repeats the batch `copies` times."""
    return Box(*(jnp.tile(side, copies) for side in box))


def _beside(first: Box, second: Box) -> Box:
    """Joins two batches, with `first` before `second`."""
    return Box(*(jnp.concatenate(sides, -1) for sides in zip(first, second, strict=True)))


def _halves(both: Box) -> tuple[Box, Box]:
    """Undoes `_beside`, for two boxes of as many members."""
    batch_size = both.lower.shape[-1] // 2
    return both.rows((..., slice(batch_size))), both.rows((..., slice(batch_size, None)))
