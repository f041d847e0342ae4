"""Builds the expression for how far a car's faults take its steering from a healthy one's."""

from collections.abc import Sequence

from afd_ros.calibration.actuator_model import Actuation
from afd_ros.calibration.expressions import absolute
from afd_ros.kinds.kind import Fault, Site
from afd_ros.problem.expression import ONE, ZERO, Expr, number, variable
from afd_ros.problem.model import Range

# How far the odometry takes the commanded angle for the true one. A VESC's does so wholly.
STEERING_ECHOED = variable("steering_echoed")
STUCK = variable("stuck")  # 1 in the one mode in which the steering does not move
_IN_THE_PLAY = variable("in_the_play")
STEERING_DISTURBANCES: dict[str, Range] = {
    STEERING_ECHOED.name: (0.0, 1.0),
    STUCK.name: (0.0, 0.0),
    _IN_THE_PLAY.name: (-1.0, 1.0),
}


def steering_error(actuation: Actuation, faults: Sequence[Fault]) -> Expr:
    """Returns the true angle less the healthy one.

    Wheels trail the servo by half of the play, on the side from which it last came. Some seconds
    after it has moved, they may be anywhere within the play.
    """
    angle, error = actuation.steering, ZERO
    for fault in faults:
        size = variable(fault.family.size)
        if fault.acts_on is Site.STEERING_GAIN:
            error += (size - ONE) * angle
        elif fault.acts_on is Site.STEERING_OFFSET:
            error += size
        elif fault.acts_on is Site.STEERING_ANGLE:
            error += STUCK * (size - angle)
        elif fault.acts_on is Site.STEERING_BACKLASH:
            swung = actuation.swung
            error += size / number(2) * ((ONE - absolute(swung)) * _IN_THE_PLAY - swung)
    return error
