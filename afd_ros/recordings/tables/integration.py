"""Integrates a table's measured speeds into poses, and starts afresh where rows are missing."""

import itertools
import math
import statistics
from collections.abc import Iterator
from typing import NamedTuple

from afd_ros.problem.errors import counted
from afd_ros.problem.geometry import Pose

_SURVEYED = 2000  # rows that show the usual interval
_MISSING = 1.75  # usual intervals, beyond which a row is missing
_BRIDGED = 0.16  # seconds in which a robot's speed can hardly change and change back


class Sample(NamedTuple):
    """Holds one row.

    `values` are the inputs and then the outputs, with NaN for those that are not there. `speeds`
    has forward, sideways and turn, for each sensor that measured them.
    """

    stamp: int
    values: list[float]
    speeds: dict[str, list[float]]
    window: int = 0  # counts the times that the poses have started afresh


class Integrator:
    """Turns one sensor's speeds into its pose. `slots` places x, y and yaw among the values."""

    def __init__(self, sensor: str, slots: dict[str, int], start: Pose) -> None:
        self.sensor, self._slots, self._start = sensor, slots, start
        self.usual, self.bridged = math.inf, 0
        self.restart()

    def restart(self) -> None:
        self._last: tuple[int, list[float]] | None = None
        self._pose = self._start

    def silence(self, stamp: int) -> float:
        return (stamp - self._last[0]) / 1e9 if self._last else 0.0

    def lost_track(self, stamp: int) -> bool:
        return self.silence(stamp) > max(_BRIDGED, _MISSING * self.usual)

    def fill_in(self, sample: Sample) -> None:
        """Advances by the trapezoid rule, along an arc. The yaw is not wrapped."""
        speeds, seconds = sample.speeds[self.sensor], self.silence(sample.stamp)
        self.bridged += seconds > _MISSING * self.usual
        if self._last:
            pairs = zip(speeds, self._last[1], strict=True)
            dx, dy, turn = (seconds * (new + old) / 2 for new, old in pairs)
            chord = math.sin(turn / 2) / (turn / 2) if turn else 1.0
            midway = self._pose._replace(yaw=self._pose.yaw + turn / 2)
            self._pose = Pose(*midway.to_parent(chord * dx, chord * dy), self._pose.yaw + turn)
        self._last = sample.stamp, speeds
        for part, slot in self._slots.items():
            sample.values[slot] = getattr(self._pose, part)


def integrated(
    samples: Iterator[Sample], integrators: list[Integrator], notes: list[str], sequel: str
) -> Iterator[Sample]:
    """Fills in the poses. Nothing says how the robot moved in a long gap, so a new window begins
    after it. `notes` gets a line for each gap as it is met, which ends in `sequel`."""
    head = list(itertools.islice(samples, _SURVEYED if integrators else 0))
    for each in integrators:
        stamps = sorted({sample.stamp for sample in head if each.sensor in sample.speeds})
        intervals = [(b - a) / 1e9 for a, b in itertools.pairwise(stamps)]
        each.usual = statistics.median_low(intervals or [_BRIDGED])
    window = 0
    for sample in itertools.chain(head, samples):
        heard = [each for each in integrators if each.sensor in sample.speeds]
        if lost := next((each for each in heard if each.lost_track(sample.stamp)), None):
            notes.append(
                f"the speeds of {lost.sensor} are missing for {lost.silence(sample.stamp):.3g} s "
                f"before {(sample.stamp - head[0].stamp) / 1e9:.2f} s, and were not integrated "
                f"across that gap; {sequel}"
            )
            window += 1
            for each in integrators:
                each.restart()
        for each in heard:
            each.fill_in(sample)
        yield sample._replace(window=window) if window else sample
    notes += [
        f"interpolated the speeds of {each.sensor} over {counted(each.bridged, 'gap')} of up to "
        f"{_BRIDGED:g} s"
        for each in integrators
        if each.bridged
    ]
