"""Subscribes the pruner to what the robot measures."""

import functools
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSCompatibility, QoSProfile, qos_check_compatible

from afd_ros.hardware.lidar.tracking import Sighting
from afd_ros.hardware.message_fields import FieldError
from afd_ros.hardware.sensor_readers import Reader, readers_for
from afd_ros.hardware.stamps import from_stamp
from afd_ros.hardware.type_names import type_name
from afd_ros.msg import Vector
from afd_ros.nodes.plumbing import diagnostics, topics
from afd_ros.nodes.plumbing.inbox import Inbox
from afd_ros.nodes.plumbing.messages import message_class, static_class
from afd_ros.nodes.plumbing.problem_node import ANY_PUBLISHER, OUTPUT_TOPIC, RELIABLE, ProblemNode
from afd_ros.problem.errors import InputError
from afd_ros.problem.geometry import Pose
from afd_ros.problem.wiring import Sensor

_Subscribe = Callable[..., Any]
_QOS = {"best_effort": ANY_PUBLISHER, "reliable": RELIABLE}
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_OLDEST, SLOW_LATENESS = 1.0, 2.0  # seconds by which a reading, and a slow sensor's, may be late
_SILENCE, _FIRST_WARNING, _WARNING_INTERVAL = 0.5, 3.0, 10.0


class Source:
    """Watches one topic. `latest` is the time of its newest usable message, in nanoseconds."""

    def __init__(self, node: ProblemNode, name: str, topic: str, gap: float = 0.0) -> None:
        self._node, self.name, self.slow = node, name, bool(gap)
        self.topic, self.frame, self.latest = node.resolve_topic_name(topic), "", 0
        self._skipped: Counter[str] = Counter()
        self._arrivals: deque[float] = deque(maxlen=200)
        self._gap = gap or node.problem.timing.gap
        self._silence = max(_SILENCE, 2 * self._gap)
        self._next_warning = time.monotonic() + _FIRST_WARNING
        self._kind: Any = None
        self._may_pause = self.slow

    def _listen(self, subscribe: _Subscribe, kind: Any) -> None:
        self._kind, self._qos = kind, subscribe(kind, self.topic, self._on_message).qos_profile

    def _on_message(self, message: Any, info: Any) -> None:
        raise NotImplementedError

    @property
    def skipped(self) -> Counter[str]:
        return self._skipped

    @property
    def clock_steps(self) -> int:
        return 0

    def reset(self) -> None:
        """Starts afresh after a jump of our own clock."""

    def _accept(self, frame: str, nanoseconds: int) -> bool:
        oldest, age = SLOW_LATENESS if self.slow else _OLDEST, self._node.now() - nanoseconds
        if not self._node.problem.timing.ideal and abs(age) > oldest * 1e9:
            span = f"{oldest:g} seconds" if self.slow else "a second"
            self.skipped[f"stamped more than {span} from our clock"] += 1
            return False
        self._arrivals.append(time.monotonic())
        self.frame, self.latest = frame, nanoseconds
        return True

    @property
    def age(self) -> float:
        return time.monotonic() - self._arrivals[-1] if self._arrivals else math.inf

    def _trouble(self) -> str:
        return ""

    def not_ready(self) -> str:
        if self.age <= self._silence:
            return ""
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        types = {info.topic_type for info in publishers}
        if not types:
            return (
                f"{self.topic} is silent: nothing publishes it. Start the sensor, "
                f"or correct the topic.{self._alternatives()}"
            )
        if self._kind is None:
            return f"{self.topic}: {self._trouble() or 'its type is not known yet.'}"
        if type_name(self._kind) not in types:
            return (
                f"{self.topic} carries {min(types)}, not {type_name(self._kind)}. "
                "Correct the sensor's type."
            )
        if any(
            qos_check_compatible(p.qos_profile, self._qos)[0] == QoSCompatibility.ERROR
            for p in publishers
        ):
            return (
                f"QoS mismatch on {self.topic}, so nothing arrives. "
                "Set sensor_reliability to best_effort."
            )
        if why := self._trouble():
            return f"{self.topic}: {why}"
        if self._may_pause and (self._arrivals or not self.skipped):
            return ""  # AMCL says nothing while the robot stands
        skipped = ", ".join(f"{count} {why}" for why, count in self.skipped.items()) or "none"
        return f"{self.topic} is silent, or has nothing usable (skipped: {skipped})."

    def _alternatives(self) -> str:
        """Names the topics of the same type, since drivers differ in where they publish."""
        wanted, known = self._kind and type_name(self._kind), self._node.get_topic_names_and_types()
        found = [name for name, types in known if wanted in types and name != self.topic]
        return f" These have its type: {', '.join(found[:8])}." if found else ""

    def finding(self) -> diagnostics.Finding:
        """Returns the sensor's diagnostics, and now and then warns in the log if it is silent."""
        why, arrivals = self.not_ready(), self._arrivals
        if why and time.monotonic() > self._next_warning:
            self._next_warning = time.monotonic() + _WARNING_INTERVAL
            self._node.warn(f"No test can run: {why}")
        rate = (len(arrivals) - 1) / (time.monotonic() - arrivals[0]) if len(arrivals) > 1 else 0.0
        values = {"topic": self.topic, "rate (Hz)": f"{rate:.1f}", "age (s)": f"{self.age:.3f}"}
        values |= {f"skipped {cause}": str(count) for cause, count in self.skipped.items()}
        if why:
            return f"Sensor {self.name}", diagnostics.STALE, "Silent", values
        if self._may_pause and self.age > self._silence:
            return f"Sensor {self.name}", diagnostics.OK, "Waiting for a correction", values
        if 0 < rate * self._gap < 0.95 and not self.slow:
            return f"Sensor {self.name}", diagnostics.WARN, "Slower than timing.gap", values
        return f"Sensor {self.name}", diagnostics.OK, "Receiving", values


class _Readers:
    """Holds all sensors' readers, which start afresh together since they can share a clock."""

    def __init__(self, node: ProblemNode, sensors: dict[str, Sensor]) -> None:
        self._node, self._sensors = node, sensors
        self._static: dict[tuple[str, tuple[str, ...]], Any] = {}
        self.reset()

    def reset(self) -> None:
        self.epoch, measured = self._node.now(), self._node.problem.robot.start is None
        self.by_name = readers_for(self._sensors, self.epoch, needs_yaw=measured)
        for (name, _), message in self._static.items():  # they are sent only once
            self.by_name[name].read_static(message)

    def read_static(self, name: str, message: Any) -> None:
        key = name, tuple(each.child_frame_id for each in message.transforms)
        self._static.pop(key, None)
        self._static[key] = message
        self.by_name[name].read_static(message)


class SensorSource(Source):
    """Reads one sensor of the problem file.

    `deliver` gets its name, a stamp, and a pose, a sighting or values.
    """

    def __init__(
        self,
        node: ProblemNode,
        name: str,
        sensor: Sensor,
        readers: _Readers,
        subscribe: _Subscribe,
        deliver: Callable[[str, int, Any], None],
    ) -> None:
        super().__init__(node, name, sensor.topic, sensor.gap)
        self._sensor, self._readers, self._deliver = sensor, readers, deliver
        self._warned, self._mistake = False, ""
        self._may_pause &= sensor.type != "scan"
        if sensor.message_type:
            self._listen(subscribe, message_class(sensor.message_type))
        else:
            self._search = node.every(0.1, lambda: self._look_for_type(subscribe))
        if static := static_class(sensor):
            node.create_subscription(
                static, sensor.static_topic, lambda m: readers.read_static(name, m), _STATIC
            )

    def _look_for_type(self, subscribe: _Subscribe) -> None:
        for publisher in self._node.get_publishers_info_by_topic(self.topic)[:1]:
            try:
                self._listen(subscribe, message_class(publisher.topic_type))
                self._node.destroy_timer(self._search)
                self._mistake = ""
            except InputError as error:
                self._mistake = str(error)

    @property
    def _reader(self) -> Reader:
        return self._readers.by_name[self.name]

    @property
    def skipped(self) -> Counter[str]:
        return self._reader.skipped

    @property
    def clock_steps(self) -> int:
        return self._reader.clock.steps

    def _trouble(self) -> str:
        return self._mistake or (self._reader.trouble if self._kind else "")

    def reset(self) -> None:
        self._readers.reset()
        self._warned = False

    def _on_message(self, message: Any, info: Any) -> None:
        received, epoch = self._node.sent_at(info, "received_timestamp"), self._readers.epoch
        # An arrival from before our clock began or jumped would spoil the offset for good.
        if not epoch < received <= self._node.now():
            self.skipped["from before our clock was set"] += 1
            return
        try:
            seen = self._reader.read((received - epoch) / 1e9, message)
        except FieldError as error:
            seen, self._mistake = None, str(error)
        header = getattr(message, "header", None)
        frame = header.frame_id if header else next(iter(self._sensor.frames), "")
        if seen and self._accept(frame, epoch + round(seen[0] * 1e9)):
            self._deliver(self.name, self.latest, seen[1])
            self._warn_of_guess()

    def _warn_of_guess(self) -> None:
        """Warns once if the sensor is taken to have a clock behind ours.

        Nothing tells a clock that is behind from messages that have been late all along.
        """
        if not self._warned and self._sensor.clock == "auto" and self._reader.clock.offset > 0:
            self._warned = True
            self._node.warn(
                f"{self.topic} is taken to have a clock {self._reader.clock.offset:.2f} s behind "
                "ours. If its messages are only late, set the sensor's clock to shared."
            )


class VectorSource(Source):
    def __init__(
        self, node: ProblemNode, subscribe: _Subscribe, deliver: Callable[[int, list[float]], None]
    ) -> None:
        super().__init__(node, "outputs", OUTPUT_TOPIC)
        self._listen(subscribe, Vector)
        self._deliver = deliver

    def _on_message(self, message: Any, info: Any) -> None:
        if len(message.values) != len(self._node.problem.outputs):
            self.skipped["of the wrong length"] += 1
        elif not (stamp := from_stamp(message.header.stamp)):
            self.skipped["stamped 0"] += 1
        elif self._accept(message.header.frame_id, stamp):
            self._deliver(stamp, message.values.tolist())


def make_sources(
    node: ProblemNode,
    inbox: Inbox,
    on_pose: Callable[[str, int, Pose], None],
    on_vector: Callable[[int, list[float]], None],
    on_scan: Callable[[str, int, Sighting], None],
) -> Iterator[Source]:
    qos = _QOS[node.setting("sensor_reliability", "best_effort", _QOS)]
    subscribe, sensors = functools.partial(inbox.subscribe, qos=qos), topics.sensors(node)
    readers = _Readers(node, sensors)

    def on_values(_: str, stamp: int, values: dict[str, float]) -> None:
        on_vector(stamp, [values.get(name, math.nan) for name in node.problem.outputs])

    def at_once(kind: Any, topic: str, callback: Callable[[Any, Any], None]) -> Any:
        """Subscribes to a lidar, whose guard cannot wait. The odometry that seeds it goes first."""

        def on_message(message: Any, info: Any) -> None:
            inbox.read()
            callback(message, info)

        return node.create_subscription(kind, topic, on_message, qos)

    for name, sensor in sensors.items():
        deliver: Callable[[str, int, Any], None] = on_pose if sensor.gives_pose else on_values
        if sensor.type == "scan":
            yield SensorSource(node, name, sensor, readers, at_once, on_scan)
        else:
            yield SensorSource(node, name, sensor, readers, subscribe, deliver)
    if not sensors:
        yield VectorSource(node, subscribe, on_vector)
