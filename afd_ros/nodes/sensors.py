"""The pruner's subscriptions to what the robot measures."""

import functools
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.qos import QoSCompatibility, qos_check_compatible

from afd_ros.msg import Vector
from afd_ros.nodes import diagnostics, topics
from afd_ros.nodes.base import ANY_PUBLISHER, OUTPUT_TOPIC, RELIABLE, ProblemNode, from_stamp
from afd_ros.nodes.inbox import Inbox
from afd_ros.nodes.messages import POSE_CLASSES
from afd_ros.problem.geometry import Pose
from afd_ros.problem.wiring import Sensor
from afd_ros.robots.readers import reader_for
from afd_ros.robots.type_names import type_name

_Subscribe = Callable[..., Any]
_QOS = {"best_effort": ANY_PUBLISHER, "reliable": RELIABLE}
_OLDEST = 10**9  # nanoseconds
_SILENCE, _FIRST_WARNING, _WARNING_INTERVAL = 0.5, 3.0, 10.0


class Source:
    """One topic. `latest` is the time of its newest usable message, in nanoseconds."""

    def __init__(
        self, node: ProblemNode, name: str, topic: str, kind: Any, subscribe: _Subscribe
    ) -> None:
        self._node, self.name, self._kind = node, name, kind
        self.topic, self.frame, self.latest = node.resolve_topic_name(topic), "", 0
        self.skipped: Counter[str] = Counter()
        self._arrivals: deque[float] = deque(maxlen=200)
        self._silence = max(_SILENCE, 2 * node.problem.timing.gap)
        self._next_warning = time.monotonic() + _FIRST_WARNING
        self._qos = subscribe(kind, topic, self._on_message).qos_profile

    def _on_message(self, message: Any, info: Any) -> None:
        raise NotImplementedError

    @property
    def clock_steps(self) -> int:
        return 0

    def _accept(self, message: Any, nanoseconds: int) -> bool:
        if not self._node.problem.timing.ideal and abs(self._node.now() - nanoseconds) > _OLDEST:
            self.skipped["stamped more than a second from our clock"] += 1
            return False
        self._arrivals.append(time.monotonic())
        self.frame, self.latest = message.header.frame_id, nanoseconds
        return True

    @property
    def age(self) -> float:
        return time.monotonic() - self._arrivals[-1] if self._arrivals else math.inf

    def not_ready(self) -> str:
        if self.age <= self._silence:
            return ""
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        types = {info.topic_type for info in publishers}
        if not types:
            return (
                f"{self.topic} is silent: nothing publishes it. Start the sensor, "
                "or correct the topic."
            )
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
        skipped = ", ".join(f"{count} {why}" for why, count in self.skipped.items()) or "none"
        return f"{self.topic} is silent, or has nothing usable (skipped: {skipped})."

    def finding(self) -> diagnostics.Finding:
        """Also warns in the log, now and then, of a topic that is silent."""
        why, arrivals = self.not_ready(), self._arrivals
        if why and time.monotonic() > self._next_warning:
            self._next_warning = time.monotonic() + _WARNING_INTERVAL
            self._node.warn(f"No test can run: {why}")
        rate = (len(arrivals) - 1) / (time.monotonic() - arrivals[0]) if len(arrivals) > 1 else 0.0
        values = {"topic": self.topic, "rate (Hz)": f"{rate:.1f}", "age (s)": f"{self.age:.3f}"}
        values |= {f"skipped {cause}": str(count) for cause, count in self.skipped.items()}
        if why:
            return f"Sensor {self.name}", diagnostics.STALE, "Silent", values
        if 0 < rate * self._node.problem.timing.gap < 0.95:
            return f"Sensor {self.name}", diagnostics.WARN, "Slower than timing.gap", values
        return f"Sensor {self.name}", diagnostics.OK, "Receiving", values


class PoseSource(Source):
    def __init__(
        self,
        node: ProblemNode,
        name: str,
        sensor: Sensor,
        subscribe: _Subscribe,
        deliver: Callable[[str, int, Pose], None],
    ) -> None:
        super().__init__(node, name, sensor.topic, POSE_CLASSES[sensor.type], subscribe)
        self._sensor, self._deliver = sensor, deliver
        self.poses: deque[Pose] = deque(maxlen=2 * node.problem.outliers + 1)
        self.reset()

    @property
    def clock_steps(self) -> int:
        return self._reader.clock.steps

    def reset(self) -> None:
        """After a jump of our own clock."""
        self._epoch, measured = self._node.now(), self._node.problem.robot.start is None
        self._reader = reader_for(self._sensor, self._epoch, needs_yaw=measured)
        self.skipped = self._reader.skipped
        self.poses.clear()  # a gyro's heading starts afresh
        self._warned = False

    def _on_message(self, message: Any, info: Any) -> None:
        received = self._node.sent_at(info, "received_timestamp")
        # An arrival from before our clock began or jumped would spoil the offset for good.
        if not self._epoch < received <= self._node.now():
            self.skipped["from before our clock was set"] += 1
            return
        arrival = (received - self._epoch) / 1e9
        seen = self._reader.read(arrival, message)
        if seen and self._accept(message, self._epoch + round(seen[0] * 1e9)):
            self.poses.append(seen[1])
            self._deliver(self.name, self.latest, seen[1])
            self._warn_of_guess()

    def _warn_of_guess(self) -> None:
        """Nothing tells a clock that is behind from messages that have been late all along."""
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
        super().__init__(node, "outputs", OUTPUT_TOPIC, Vector, subscribe)
        self._deliver = deliver

    def _on_message(self, message: Any, info: Any) -> None:
        if len(message.values) != len(self._node.problem.outputs):
            self.skipped["of the wrong length"] += 1
        elif not (stamp := from_stamp(message.header.stamp)):
            self.skipped["stamped 0"] += 1
        elif self._accept(message, stamp):
            self._deliver(stamp, message.values.tolist())


def make_sources(
    node: ProblemNode,
    inbox: Inbox,
    on_pose: Callable[[str, int, Pose], None],
    on_vector: Callable[[int, list[float]], None],
) -> Iterator[Source]:
    qos = _QOS[node.setting("sensor_reliability", "best_effort", _QOS)]
    subscribe, sensors = functools.partial(inbox.subscribe, qos=qos), topics.pose_sensors(node)
    yield from (
        PoseSource(node, name, sensor, subscribe, on_pose) for name, sensor in sensors.items()
    )
    if not sensors:
        yield VectorSource(node, subscribe, on_vector)
