"""Finds which inputs can be acting in each piece of a plan's step.

`CommandLog` answers the same question for commands that were really sent. Here their times are not
known yet: a step's command is sent up to `lateness` after the step begins, and takes effect after
any `delay`. So, in seconds into the step:

    0              least delay            longest delay + lateness           period
    |  the old input    |    anything between the two    |    the new command    |

The spec cuts the step at those instants, so no piece straddles one, and its middle tells which
phase it is in. The loader makes sure that the last of them is within the period.

If the command is a stop, the middle phase lasts `stop` seconds longer. That can end within a
piece, which then counts as braking throughout, or in a later step.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from afd_ros.engines.general.proof.kernel_spec import KernelSpec
from afd_ros.engines.general.reach.box import AnyArray, Box


class Held(NamedTuple):
    """Holds what is acting as a step begins."""

    inputs: Box  # more than `command` only while the base may still be braking
    command: Box  # the last step's
    braking: Float[Array, " batch"]  # for how many more seconds; not positive if it is over


class Handover(NamedTuple):
    """Holds how far a step's command has taken over, for each piece or for one.

    Only braking depends on the command, so without `timing.stop` there is no batch axis.
    """

    begun: Bool[AnyArray, "*pieces"]  # the new command may be acting
    complete: Bool[AnyArray, "*pieces_and_batch"]  # nothing else is

    def acting(self, old: Box, new: Box) -> Box:
        """Encloses the input throughout one piece.

        The boxes may hold several copies of the batch, one after the other, as a closed loop's
        do.
        """
        copies = new.lower.shape[1] // self.complete.size if self.complete.ndim else 1
        return new.where(jnp.tile(self.complete, copies), old.hull(new).where(self.begun, old))


def middles_of(spec: KernelSpec) -> Float[Array, " pieces"]:
    cuts = jnp.array(spec.cuts)
    return (cuts[1:] + cuts[:-1]) / 2


def hand_over(spec: KernelSpec, held: Held, command: Box, lateness: Array) -> tuple[Handover, Held]:
    """Returns how `command` takes over from `held` in each piece, and what is held afterwards."""
    middles, (least_delay, longest_delay) = middles_of(spec), spec.delay
    begun, arrived = middles > least_delay, middles > longest_delay + lateness
    if not spec.brakes:
        return Handover(begun, arrived), held._replace(inputs=command, command=command)

    braked_at = _end_of_braking(spec, held, command, lateness)
    piece_starts = jnp.array(spec.cuts[:-1])
    complete = arrived[:, None] & (piece_starts[:, None] >= braked_at)
    braking_left = braked_at - spec.equations.period
    lingering = held.inputs.hull(command).where(braking_left > 0, command)
    return Handover(begun, complete), Held(lingering, command, braking_left)


def _end_of_braking(
    spec: KernelSpec, held: Held, command: Box, lateness: Array
) -> Float[Array, " batch"]:
    """Returns the seconds into the step by which any braking is over.

    A command that is surely no stop ends it on arriving. Of several equal stops the first counts.
    Under feedback `command` is a range, which brakes afresh if any value in it is a stop.
    """
    least, most = jnp.array(spec.resting).T[..., None]
    may_stop = ((command.lower <= most) & (command.upper >= least)).all(0)
    # Crosswise, so that it holds only if both boxes are one and the same point.
    repeated = (command.lower == held.command.upper) & (command.upper == held.command.lower)
    afresh = spec.delay[1] + lateness + spec.stop
    return jnp.where(may_stop, jnp.where(repeated.all(0), held.braking, afresh), 0.0)
