"""A robot of ../shared/physics in real time: physics_robots.py wheeled|legged FAULT SIZE [DOMAIN]

The wheeled one has a base's topics. The legged one is behind the Unitree SDK's own server and
publisher, on loopback in DOMAIN.
"""

import contextlib
import importlib
import json
import math
import sys
import time
from collections import deque
from typing import Any

import numpy as np

from calibrated_files import PHYSICS
from support.owner import TICK

_COMMAND_TIMEOUT = 0.5  # seconds


class RealTime:
    """Holds each command from its arrival on. It has what the rover's node needs of a rover."""

    twist = (0.0, 0.0)

    def __init__(self, kind: str, fault: str, size: float) -> None:
        sys.path.append(str(PHYSICS))
        self.body = getattr(importlib.import_module(kind), kind.title())(fault, size, seed=1)
        self._waiting = deque[tuple[float, Any]]()
        self._since, self._held, self.time = 0.0, np.zeros_like(self.body.command), 0.0

    def send(self, command: Any, when: float) -> None:
        self._waiting.append((when, np.array(command)))

    def step(self) -> dict[str, Any]:
        while self._waiting and self._waiting[0][0] <= self.time:
            self._since, self._held = self._waiting.popleft()
        self.time += TICK
        return self.body.step(self._held * (self.time < self._since + _COMMAND_TIMEOUT))


def serve_topics(robot: RealTime) -> None:
    from afd_ros.nodes.plumbing import problem_node
    from afd_ros.nodes.rover import RoverNode

    class Node(RoverNode):
        def make_robot(self) -> Any:
            return robot

    problem_node.run(Node)


def serve_sdk(robot: RealTime, domain: int) -> None:
    from unitree_sdk2py.core.channel import ChannelPublisher
    from unitree_sdk2py.go2.sport import sport_api
    from unitree_sdk2py.idl.default import unitree_go_msg_dds__SportModeState_ as new_state
    from unitree_sdk2py.idl.unitree_go.msg.dds_ import SportModeState_
    from unitree_sdk2py.rpc.server import Server

    from afd_ros.hardware.go2 import STATE_TOPIC, connect

    def move(parameter: str) -> tuple[int, str]:
        robot.send([json.loads(parameter)[axis] for axis in "xyz"], time.time() - epoch)
        return 0, ""

    connect(domain, "lo")
    server, epoch = Server(sport_api.SPORT_SERVICE_NAME), time.time()
    server._SetApiVersion(sport_api.SPORT_API_VERSION)
    server._RegistHandler(sport_api.SPORT_API_ID_MOVE, move, False)
    still = json.dumps(dict.fromkeys("xyz", 0.0))
    server._RegistHandler(sport_api.SPORT_API_ID_STOPMOVE, lambda _: move(still), False)
    server.Start(False)
    states, state = ChannelPublisher(STATE_TOPIC, SportModeState_), new_state()
    states.Init()
    while True:
        time.sleep(max(0.0, (stamp := epoch + robot.time) - time.time()))
        x, y, yaw = robot.step()["mocap"].tolist()
        forward, sideways, state.yaw_speed = robot.body.speed.tolist()
        state.position, state.velocity = [x, y, 0.3], [forward, sideways, 0.0]
        state.mode, state.body_height = 1, float(robot.body.data.qpos[2])
        state.imu_state.quaternion = [math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)]
        state.stamp.sec, state.stamp.nanosec = divmod(round(stamp * 1e9), 10**9)
        states.Write(state)


if __name__ == "__main__":
    kind, fault, size, *domain = sys.argv[1:]
    robot = RealTime(kind, fault, float(size))
    with contextlib.suppress(KeyboardInterrupt):
        serve_topics(robot) if kind == "wheeled" else serve_sdk(robot, int(*domain))
