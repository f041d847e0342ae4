"""The clock of a sensor that speaks seldom, and late by however long it had to think."""

import math
from collections import Counter

from afd_ros.hardware.clock import SensorClock

_EARLIEST, _LATEST = -0.05, 5.0  # seconds from a measurement to its arrival


class SlowClock(SensorClock):
    """Its own messages cannot tell an offset from their latency. SLAM copies its scan's stamp, so
    it takes the offset of `lender`, the odometry's clock. With none, stamps are on our clock."""

    def __init__(self, skipped: Counter[str], lender: SensorClock | None) -> None:
        super().__init__("shared", skipped)
        self._lender, self.lateness = lender, _LATEST

    def learn(self, scout: SensorClock) -> None:
        """Hindsight adds nothing."""

    def _from_stamp(self, arrival: float, stamp: float) -> float | str:
        if math.isnan(stamp):
            return "stamped 0"
        if self._lender and not self._lender.settled:
            return "from before the odometry's clock was known"
        time = stamp + (self._lender.offset if self._lender else 0.0)
        if not _EARLIEST <= arrival - time <= _LATEST:
            return "stamped far from their arrival, so check the sensor's `clock`"
        return time
