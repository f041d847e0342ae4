"""Plays a bag's commands and poses, with /clock, once the pruner has compiled.

Unlike `ros2 bag play`, it takes every bag that `afd replay` does, and it keeps off the robot's own
topics.
"""

import math
import time
from pathlib import Path

from rosgraph_msgs.msg import Clock

from afd_ros.msg import Status
from afd_ros.nodes.plumbing import problem_node, topics
from afd_ros.nodes.plumbing.heartbeat import status_topic
from afd_ros.nodes.plumbing.messages import message_class
from afd_ros.nodes.plumbing.problem_node import KEPT, RELIABLE, to_stamp
from afd_ros.problem.errors import InputError
from afd_ros.protocol.state_machine import TIMEOUT
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.bags.topic_matching import static_topics, wiring
from afd_ros.recordings.stream import Selection

COMMAND_TOPIC = "afd/playback/commands"
_RUN_IN, _RUN_OUT = 0.5, 1.0  # seconds of clock before the first message, and after the last


class Playback(problem_node.ProblemNode):
    def __init__(self) -> None:
        super().__init__("playback")
        if not (path := Path(self.setting("bag", ""))).name or not path.exists():
            raise InputError(
                f"parameter `bag`: {path} does not exist. Name a bag's folder or file."
            )
        self._rate = self.setting("rate", 1.0) or 1.0
        poses = tuple(self.setting("bag_pose_topics", "").replace(",", " ").split())
        self._bag = bag = Bag(path)
        commands, recorded = wiring(
            bag, self.problem, Selection(self.setting("bag_command_topic", "") or None, poses)
        )
        twist = message_class(bag.topics[commands].type)
        self._outlets = {commands: self.create_publisher(twist, COMMAND_TOPIC, RELIABLE)}
        for name, sensor in topics.sensors(self).items():
            if (
                sensor.is_check or not sensor.outputs
            ):  # on the wheels' topic, or a lidar that guards
                continue
            if name not in recorded:
                raise InputError(f"{path}: has nothing for sensor {name}. Use `afd replay`.")
            if recorded[name].type != sensor.type:
                raise InputError(
                    f"{path}: {recorded[name].topic} is not {sensor.type}. "
                    f"Correct sensor {name}'s type."
                )
            kind = message_class(bag.topics[topic := recorded[name].topic].type)
            self._outlets[topic] = self.create_publisher(kind, sensor.topic, RELIABLE)
            for static in static_topics(bag, recorded[name]):
                kind = message_class(bag.topics[static].type)
                self._outlets[static] = self.create_publisher(kind, sensor.static_topic, KEPT)
        self._clock_outlet = self.create_publisher(Clock, "/clock", RELIABLE)
        self._records = bag.records(self._outlets)
        self._next = next(self._records, None)
        self._last = bag.start
        self._began: float | None = None
        self._pruner_heard = -math.inf
        self.create_subscription(Status, status_topic("pruner"), self._on_heartbeat, RELIABLE)
        self.every(0.002, self._tick)

    def _on_heartbeat(self, _: Status) -> None:
        self._pruner_heard = time.monotonic()

    def _tick(self) -> None:
        if self._began is None:
            listening = all(outlet.get_subscription_count() for outlet in self._outlets.values())
            if listening and time.monotonic() < self._pruner_heard + TIMEOUT:
                self._began = time.monotonic() + _RUN_IN / self._rate
            return
        now = self._bag.start + round((time.monotonic() - self._began) * self._rate * 1e9)
        self._clock_outlet.publish(Clock(clock=to_stamp(now)))
        while self._next is not None and self._next[1] <= now:
            (topic, self._last, data), self._next = self._next, next(self._records, None)
            self._outlets[topic.name].publish(self._bag.as_ros2(topic, data))
        # The pruner trails the clock, so the clock runs on a little.
        if self._next is None and now > self._last + _RUN_OUT * self._rate * 1e9:
            self.get_logger().info("The bag has ended.")
            self.done = True

    def wind_down(self) -> None:
        self._bag.close()


def main() -> None:
    problem_node.run(Playback)


if __name__ == "__main__":
    main()
