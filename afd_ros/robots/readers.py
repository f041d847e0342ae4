"""From any sensor's messages to readings on our clock. Live nodes and bags share this."""

from collections import Counter
from typing import Any

from afd_ros.problem.geometry import Pose
from afd_ros.problem.wiring import Sensor
from afd_ros.robots.clock import SensorClock
from afd_ros.robots.gyro import Gyro, turn_rate
from afd_ros.robots.poses import PoseReader, raw_pose, stamp_of

Reading = tuple[float, Pose]
_FASTEST_TURN = 1e3  # rad/s, beyond any gyro's range


class Reader:
    """Times are seconds after `epoch`, which is in nanoseconds. `skipped` counts the messages
    that gave no reading, by cause."""

    skipped: Counter[str]
    clock: SensorClock

    def __init__(self, sensor: Sensor, epoch: int, needs_yaw: bool) -> None:
        self._sensor, self._epoch = sensor, epoch
        self._poses = PoseReader(sensor, needs_yaw)
        self.skipped, self.clock = self._poses.skipped, self._poses.clock

    def read(self, arrival: float, message: Any) -> Reading | None:
        return self._poses.read(arrival, stamp_of(message, self._epoch), raw_pose(message))


class _ImuReader(Reader):
    def __init__(self, sensor: Sensor, epoch: int, needs_yaw: bool) -> None:
        super().__init__(sensor, epoch, needs_yaw)
        self._gyro = Gyro()

    def read(self, arrival: float, message: Any) -> Reading | None:
        rate = turn_rate(message, self._sensor.up_vector)
        if not abs(rate) < _FASTEST_TURN:
            self.skipped["without a valid rate of turn"] += 1
        elif (time := self.clock.time(arrival, stamp_of(message, self._epoch))) is not None:
            return time, self._gyro.heading(time, rate)
        return None


def reader_for(sensor: Sensor, epoch: int, needs_yaw: bool) -> Reader:
    return {"imu": _ImuReader}.get(sensor.type, Reader)(sensor, epoch, needs_yaw)
