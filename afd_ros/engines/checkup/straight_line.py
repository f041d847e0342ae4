"""The straight line between two of a pose's positions, whose length needs no yaw.

Where a body sways, a distance along its own axes is blurred by the yaw's wander, and this length is
not. Let A be the speed along one axis, B that along the other, and s either 1 or -1. Let the
equations' heading stay within r of some direction. Then the line's length L obeys

    s ∫A - (r²/2) ∫|A| - r ∫|B|  <=  L  <=  s ∫A + ∫(hypot(A, B) - s A).

The first is the line's part along that direction, and the second the length of the path. They are
close if the robot goes straight along that axis, in the direction s.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from afd_ros.engines.checkup.increments import SUMMING_ERROR
from afd_ros.engines.checkup.parameter_cells import Speed
from afd_ros.engines.checkup.signal_bounds import Signals
from afd_ros.problem.cascade import Channel
from afd_ros.problem.model import Problem

INTEGRALS = 5  # of |A|, |B|, the rate of turn's size, and hypot(A, B) - s A for s = 1 and -1
_WORTHWHILE_SWAY = 0.05  # rad, under which it blurs a distance by about a thousandth


def axes_of(problem: Problem, channel: Channel) -> tuple[int, ...]:
    """Returns the axes along which straight lines are worth judging. With x and y in one frame any
    choice is sound, and otherwise the readings give no length."""
    sways = problem.wander[channel.outputs[-1]] + channel.misalignment > _WORTHWHILE_SWAY
    return (0, 1) if len(channel.outputs) == 3 and channel.one_frame and sways else ()


def integrals(
    signal_bounds: Signals, speeds: Sequence[Speed], axis: int, times: Float[np.ndarray, " times"]
) -> Float[np.ndarray, "integrals cells times"]:
    """Bounds each of the `INTEGRALS` from above, between any two of the times, by a difference."""
    along, across, turning = speeds[axis], speeds[1 - axis].magnitude, speeds[2].magnitude
    # hypot(A, B) - s A falls as s A rises, so it is greatest at the least s A.
    reach = abs(along.slopes).sum(0) + along.radius
    least = [sign * along.centre - reach for sign in (1, -1)]
    rates = [along.magnitude, across, turning, *(np.hypot(a, across) - a for a in least)]
    return signal_bounds.integral(np.array(rates), times)


def error(
    between: Float[np.ndarray, "integrals *lines"], sign: Float[np.ndarray, "*lines"]
) -> Float[np.ndarray, "*lines"]:
    """Bounds how far each line's length is from `sign` times the integral of A."""
    along, across, turned, *detours = between
    shorter = along * (turned / 2) ** 2 / 2 + across * turned / 2
    longer = np.where(sign > 0, *detours)
    return np.maximum(shorter, longer) + SUMMING_ERROR * (along + across)
