"""Runs a robot of `other_bases` behind a real base's topics: python -m support.base_node KIND"""

import sys
from collections import deque

import numpy as np

from afd_ros.hardware.twist import command_of
from afd_ros.nodes.plumbing import problem_node
from afd_ros.nodes.plumbing.messages import joints_message
from afd_ros.nodes.rover import RoverNode
from support.other_bases import CORNERS, OWNERS, Base
from support.owner import TICK

_TIMEOUT = 0.5  # seconds


class _Stepped:
    """Has what the rover's node uses of a rover."""

    room, twist = None, (0.0, 0.0)

    def __init__(self, base):
        self._base, self._ticks, self._sent = base, 0, deque([(0.0, base.rest)])

    @property
    def time(self):
        return self._ticks * TICK

    def send(self, command, time):
        self._sent.append((time, np.array(command)))

    def step(self):
        while len(self._sent) > 1 and self._sent[1][0] <= self.time:
            self._sent.popleft()
        sent, command = self._sent[0]
        seen = self._base.step(command if self.time < sent + _TIMEOUT else self._base.rest)
        self._ticks += 1
        return {name: seen[name] for name in seen if name != "mocap" or self._ticks % 3 == 0}


class BaseNode(RoverNode):
    """Its parameters `fault`, `size` and `wheel` are the fixture's."""

    def make_robot(self):
        self._like = sys.argv[1]
        damage = {"fault": "none", "size": 1.0, "wheel": "FL"}
        return _Stepped(Base(self._like, **{k: self.setting(k, v) for k, v in damage.items()}))

    @property
    def steered(self):
        return self._like == "ackermann"

    def _on_twist(self, message, info):
        command = command_of(message, OWNERS[self._like]["wheelbase"] if self.steered else 0.0)
        arrival = min(self.sent_at(info, "received_timestamp"), self.now())
        own = command if self._like == "mecanum" else command[::2]
        self._rover.send(own, (arrival - self._epoch) / 1e9)

    def _publish_wheels(self, readings, stamp):
        if "wheels" in readings:
            names = (f"{corner}_wheel_joint" for corner in CORNERS.values())
            self._wheels.publish(joints_message(names, readings["wheels"].tolist(), stamp))


if __name__ == "__main__":
    problem_node.run(BaseNode)
