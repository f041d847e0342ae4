"""Integrates a gyro's rates into a heading, so that an IMU can stand among the pose sensors."""

from afd_ros.hardware.samples import Sample
from afd_ros.problem.geometry import Pose
from afd_ros.problem.wiring import Direction


class Gyro:
    """Integrates the rate about the robot's up axis. The bias stays in, as the problem has it."""

    def __init__(self) -> None:
        self._last: tuple[float, float] | None = None
        self._heading = 0.0

    def heading(self, time: float, rate: float) -> Pose:
        """Returns the turn since the first call, by the trapezoid rule and not wrapped.

        Give finite rates, in order of time.
        """
        if self._last is not None:
            self._heading += (time - self._last[0]) * (rate + self._last[1]) / 2
        self._last = time, rate
        return Pose(0.0, 0.0, self._heading)


def turn_rate(sample: Sample, up: Direction) -> float:
    """Returns an IMU's rate about `up`, or NaN if it has no gyro."""
    x, y, z = sample.values
    return x * up[0] + y * up[1] + z * up[2]
