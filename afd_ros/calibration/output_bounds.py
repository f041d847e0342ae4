"""Bounds how far each sensor's readings may be from the state that they read."""

import math

from afd_ros.calibration.error_bounds import ErrorModel
from afd_ros.calibration.expressions import Definitions
from afd_ros.calibration.fitted_robot import FittedRobot
from afd_ros.calibration.wheel_checks import is_check
from afd_ros.kinds.kind import FORWARD, SIDEWAYS, TURN

BOUND_DIGITS = 2


class OutputBounds:
    """These are the noise and the wander of a calibrated file's outputs, rounded as it has them."""

    def __init__(self, robot: FittedRobot, margin: float, sheet: Definitions) -> None:
        self._robot, self._margin, self._sheet = robot, margin, sheet
        self._priors = robot.kind.priors

    def noise(self, sensor: str, axis: int) -> float:
        """Returns an output's noise. A position's is the sensor noise that both axes show.

        Uneven stamps add to one axis alone, and are left to its wander. A gyro that swings in turns
        has its wander for that, so its noise is all that it needs elsewhere.
        """
        priors = self._priors
        own = min(model.sensor_noise for model in self._alike(sensor, axis))
        least = priors.least_heading_noise if axis == TURN else priors.least_position_noise
        if is_check(sensor):  # encoders alone, as in a position
            least = min(least, priors.least_position_noise / (2 * self._robot.actuators.lever))
        if (model := self._robot.error_model(sensor, axis)).swing:
            least = max(least, self._spared(self._margin * model.noise, axis))
        return self._sheet.number(max(self._margin * own, least), BOUND_DIGITS).value

    def wander(self, sensor: str, axis: int) -> float:
        """Returns what the distances need beyond the noise.

        The errors of x and of y are taken together, in any direction, so each has its share of the
        larger need.
        """
        if swing := self._robot.error_model(sensor, axis).swing:
            whole = self._spared(self._margin * swing, axis)
            return self._sheet.number(whole, BOUND_DIGITS).value
        needs = [self._margin * model.noise for model in self._alike(sensor, axis)]
        share = max(self._spared(need, axis) for need in needs) / math.sqrt(len(needs))
        beyond = max(share - self.noise(sensor, axis), 0.0)
        return self._sheet.number(beyond, BOUND_DIGITS).value

    def wander_speed(self, sensor: str, axis: int) -> float:
        """Returns the speed from which the wander is whole, or 0 if it always is."""
        model = self._robot.error_model(sensor, axis)
        return math.floor(100 * model.swing_speed) / 100 if model.swing else 0.0

    def _spared(self, need: float, axis: int) -> float:
        """Adds some spare, since a short recording may have missed a small transient."""
        priors = self._priors
        most = priors.most_spare_heading if axis == TURN else priors.most_spare_position
        return need + min(priors.spare_wander * need, most)

    def _alike(self, sensor: str, axis: int) -> list[ErrorModel]:
        axes = (TURN,) if axis == TURN else (FORWARD, SIDEWAYS)
        return [self._robot.error_model(sensor, each) for each in axes]
