"""Times the messages of a sensor that publishes seldom, and with a long latency."""

import math
from collections import Counter

from afd_ros.hardware.clock import SensorClock

_EARLIEST, _LATEST = -0.05, 5.0  # seconds from a measurement to its arrival


class SlowClock(SensorClock):
    """Times a slow sensor's messages by another sensor's clock.

    Its own messages cannot tell an offset from their latency. SLAM copies its scan's stamp, so it
    takes the offset of `reference`, the odometry's clock. With none, stamps are on our clock.
    """

    def __init__(self, skipped: Counter[str], reference: SensorClock | None) -> None:
        super().__init__("shared", skipped)
        self._reference, self.lateness = reference, _LATEST

    def learn(self, scout: SensorClock) -> None:
        """Does nothing, since hindsight adds nothing here."""

    def _from_stamp(self, arrival: float, stamp: float) -> float | str:
        if math.isnan(stamp):
            return "stamped 0"
        if self._reference and not self._reference.settled:
            return "from before the odometry's clock was known"
        time = stamp + (self._reference.offset if self._reference else 0.0)
        if not _EARLIEST <= arrival - time <= _LATEST:
            return "stamped far from their arrival, so check the sensor's `clock`"
        return time
