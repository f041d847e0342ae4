"""Turns any sensor's messages into readings on our clock. Live nodes and bags share this."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from afd_ros.hardware.clock import SensorClock
from afd_ros.hardware.encoders import DeadReckoning, angles_of
from afd_ros.hardware.gyro import Gyro, turn_rate
from afd_ros.hardware.lidar.mount import mounted
from afd_ros.hardware.lidar.scan import Scan, scan_of
from afd_ros.hardware.lidar.tracking import ScanTracker, Sighting
from afd_ros.hardware.message_fields import values_of
from afd_ros.hardware.poses import PoseReader
from afd_ros.hardware.samples import sample_of
from afd_ros.hardware.slow_sensor_clock import SlowClock
from afd_ros.hardware.stamps import stamp_of
from afd_ros.hardware.transforms import Lookup, Tree
from afd_ros.problem.geometry import Pose
from afd_ros.problem.wiring import MESSAGES, Sensor, seed_among

# A time, and a pose, a lidar's sighting, or else values by output
Reading = tuple[float, Pose | Sighting | dict[str, float]]
_FASTEST_TURN = 1e3  # rad/s, beyond any gyro's range


class Reader:
    """Reads a pose topic. Times are seconds after `epoch`, which is in nanoseconds. `skipped`
    counts the messages that gave no reading, by cause. `reference` is for a `SlowClock`."""

    def __init__(
        self, sensor: Sensor, epoch: int, needs_yaw: bool, reference: SensorClock | None
    ) -> None:
        self._sensor, self._epoch = sensor, epoch
        self._poses = PoseReader(sensor, needs_yaw)
        self.skipped: Counter[str] = self._poses.skipped
        self.seeds: list[ScanReader] = []  # the readers that it tells where to look
        if sensor.gap and sensor.clock in ("auto", "shared"):
            self._poses.clock = SlowClock(
                self.skipped, reference if sensor.clock == "auto" else None
            )

    @property
    def clock(self) -> SensorClock:
        return self._poses.clock

    @property
    def trouble(self) -> str:
        """Says what keeps it from reading anything, if it knows, as a sentence with the remedy."""
        return ""

    def scout(self) -> None:
        """Makes it read only for the sake of its clock, as in `SensorClock.scout`."""
        self.clock.scout()

    def read(self, arrival: float, message: Any) -> Reading | None:
        sample = sample_of(message, MESSAGES[self._sensor.type])
        seen = self._poses.read(arrival, sample.time(self._epoch), sample.values)
        return self._seeding(seen, sample.child_frame)

    def _seeding(self, seen: tuple[float, Pose] | None, base: str) -> Reading | None:
        if seen:
            for reader in self.seeds:
                reader.seed(*seen, base)
        return seen

    def read_static(self, message: Any) -> None:
        """Takes in a message of `Sensor.static_topic`."""


class _ImuReader(Reader):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._gyro, self._up = Gyro(), self._sensor.up_vector

    def read(self, arrival: float, message: Any) -> Reading | None:
        rate = turn_rate(sample := sample_of(message, MESSAGES["imu"]), self._up)
        if not abs(rate) < _FASTEST_TURN:
            self.skipped["without a valid rate of turn"] += 1
        elif (time := self.clock.time(arrival, sample.time(self._epoch))) is not None:
            return time, self._gyro.heading(time, rate)
        return None


class _WheelsReader(Reader):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._reckoning, self._heard = DeadReckoning(self._sensor.joints), False
        self._names, self._published = [joint.name for joint in self._sensor.joints], set[str]()

    @property
    def trouble(self) -> str:
        if self._heard:
            return ""
        return (
            f"no message has the positions of {' and '.join(self._names)}. Publish them in one, "
            f"or choose among its joints: {', '.join(sorted(self._published)[:30]) or 'none'}."
        )

    def read(self, arrival: float, message: Any) -> Reading | None:
        angles = angles_of(message, self._sensor.joints)
        if not self._heard:
            self._published.update(message.name)
        if not sum(map(abs, angles)) < 1e100:
            if {*self._names} & {*message.name}:  # others publish their joints on the same topic
                self.skipped["without a position for each wheel"] += 1
            return None
        self._heard = True
        if (time := self.clock.time(arrival, stamp_of(message, self._epoch))) is None:
            return None
        pose = self._reckoning.pose(time, angles)
        if jumps := self._reckoning.jumps:
            self.skipped["in which a wheel's angle jumped, as when it is reset"] = jumps
        return time, pose


class _TfReader(Reader):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._tree, (parent, child) = Tree(self._epoch), self._sensor.frames
        self._lookup = Lookup(self._tree, parent, child, corrections=bool(self._sensor.gap))

    @property
    def trouble(self) -> str:
        if self._lookup.joined:
            return ""
        frames = {*self._tree.links, *(link.parent for link in self._tree.links.values())}
        return (
            f"no moving transform joins {' to '.join(self._sensor.frames)}. Start what publishes "
            f"it, or choose among its frames: {', '.join(sorted(frames)[:30]) or 'it has none'}."
        )

    def read(self, arrival: float, message: Any) -> Reading | None:
        self._tree.add(message, static=False)
        news = self._lookup.news()
        return self._seeding(news and self._poses.read(arrival, *news), self._sensor.frames[1])

    def read_static(self, message: Any) -> None:
        self._tree.add(message, static=True)


class ScanReader(Reader):
    """Matches a lidar's scans. `sensor` has its mount, once that is known."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.sensor, self._tree, self._scouting = self._sensor, Tree(self._epoch), False
        self._tracker, self._base, self._trouble = ScanTracker(self.sensor), "", ""

    @property
    def trouble(self) -> str:
        return self._trouble

    def scout(self) -> None:
        super().scout()
        self._scouting = True

    def seed(self, time: float, pose: Pose, base: str) -> None:
        self._base = base
        self._tracker.odometry.add(time, pose)

    def read_static(self, message: Any) -> None:
        self._tree.add(message, static=True)

    def timed(self, arrival: float, message: Any) -> tuple[float, Scan] | None:
        """Returns a scan's stamp on our clock, and the scan."""
        if (scan := scan_of(message)) is None:
            self.skipped["without a valid sweep"] += 1
        elif (time := self.clock.time(arrival, stamp_of(message, self._epoch))) is not None:
            return time, scan
        return None

    def find_mount(self, message: Any) -> None:
        found = mounted(self.sensor, self._tree, self._base, message.header.frame_id)
        if isinstance(found, str):
            self._trouble = found
        else:
            self.sensor, self._trouble, self._tracker = found, "", ScanTracker(found)

    def read(self, arrival: float, message: Any) -> Reading | None:
        if self.sensor.mount is None:
            self.find_mount(message)
        if self._trouble or (timed := self.timed(arrival, message)) is None:
            return None
        time = timed[0] - self.sensor.stamp_offset
        return time, {} if self._scouting else self._tracker.track(time, timed[1])


class _ValueReader(Reader):
    """Reads joint speeds or message fields.

    `read` raises `FieldError` for a path that the message's type does not have.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._unseen, self._joints = set(self._sensor.outputs), set[str]()

    @property
    def trouble(self) -> str:
        if not self._unseen:
            return ""
        lacking = ", ".join(sorted(self._unseen))
        if self._sensor.type == "fields":
            return f"no message has a finite {lacking}. Correct the sensor's outputs."
        return (
            f"no message has a velocity for {lacking}. Publish one, or choose among its joints: "
            f"{', '.join(sorted(self._joints)[:30])}."
        )

    def read(self, arrival: float, message: Any) -> Reading | None:
        sensor = self._sensor
        values = zip(sensor.outputs, values_of(message, sensor), strict=True)
        found = {key: value for key, value in values if abs(value) < 1e100}
        if self._unseen and sensor.type == "joint_state":
            self._joints.update(message.name)
        self._unseen -= found.keys()
        if not found:
            # Others publish their own joints on the same topic.
            if sensor.type == "fields" or sensor.outputs.keys() & set(message.name):
                self.skipped["without a finite value"] += 1
            return None
        if not (stamped := hasattr(message, "header")) and not self.clock.uses_arrival:
            self._poses.clock = SensorClock("arrival", self.skipped)
        time = self.clock.time(arrival, stamp_of(message, self._epoch) if stamped else math.nan)
        return None if time is None else (time, {sensor.outputs[k]: v for k, v in found.items()})


_READERS = {
    "imu": _ImuReader,
    "wheels": _WheelsReader,
    "scan": ScanReader,
    "tf": _TfReader,
    "joint_state": _ValueReader,
    "fields": _ValueReader,
}


def readers_for(sensors: Mapping[str, Sensor], epoch: int, needs_yaw: bool) -> dict[str, Reader]:
    """Makes all sensors' readers together, since a slow one goes by the odometry's clock, and a
    lidar by its pose."""
    readers: dict[str, Reader] = {}
    reference = None
    for name, sensor in sorted(sensors.items(), key=lambda item: bool(item[1].gap)):
        readers[name] = _READERS.get(sensor.type, Reader)(sensor, epoch, needs_yaw, reference)
        if is_wheel_odometry(name, sensor) and not sensor.gap:
            reference = reference or readers[name].clock
    if seed := seed_among(sensors):
        readers[seed].seeds = [each for each in readers.values() if isinstance(each, ScanReader)]
    return {name: readers[name] for name in sensors}


def is_wheel_odometry(name: str, sensor: Sensor) -> bool:
    """Says whether a sensor is the wheel odometry.

    Lidar and cameras publish Odometry too, and are then called mocap.
    """
    return sensor.type == "odometry" and name != "mocap"
