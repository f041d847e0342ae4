"""Runs a simulated robot in real time, and a Go2 behind the SDK's own server and publishers.

As a module it serves the trotting Go2, on loopback: -m support.real_time DOMAIN [FAMILY SIZE]
"""

import json
import math
import sys
import time
from collections import deque

import numpy as np

TICK = 0.01
_COMMAND_TIMEOUT = 0.5  # seconds


class RealTime:
    """Holds each command from its arrival on. It has what the rover's node needs of a rover."""

    twist = (0.0, 0.0)

    def __init__(self, body):
        self.body, self._waiting = body, deque()
        self._since, self.held, self.time = 0.0, np.zeros_like(body.command), 0.0

    def send(self, command, when):
        self._waiting.append((when, np.array(command)))

    def step(self):
        while self._waiting and self._waiting[0][0] <= self.time:
            self._since, self.held = self._waiting.popleft()
        self.time += TICK
        return self.body.step(self.held * (self.time < self._since + _COMMAND_TIMEOUT))


def low_state(state=None, readings=None, tick=0):
    """Fills in one of the SDK's LowState messages, from q, dq, tau_est, gyro and accelerometer."""
    from unitree_sdk2py.idl.default import unitree_go_msg_dds__LowState_ as new_low_state

    if state is None:
        state = new_low_state()
        state.bms_state.soc, state.imu_state.quaternion = 80, [1.0, 0.0, 0.0, 0.0]
        for k, motor in enumerate(state.motor_state[:12]):
            motor.mode, motor.temperature = 1, 35 + k
    if readings is not None:
        values, imu = [*map(float, readings)], state.imu_state
        for k, motor in enumerate(state.motor_state[:12]):
            motor.q, motor.dq, motor.tau_est = values[k:36:12]
        state.tick, imu.gyroscope, imu.accelerometer = tick % 2**32, values[36:39], values[39:]
    return state


def serve_sdk(robot, domain):
    from unitree_sdk2py.core.channel import ChannelPublisher
    from unitree_sdk2py.go2.sport import sport_api
    from unitree_sdk2py.idl.default import unitree_go_msg_dds__SportModeState_ as new_state
    from unitree_sdk2py.idl.unitree_go.msg.dds_ import LowState_, SportModeState_
    from unitree_sdk2py.rpc.server import Server

    from afd_ros.hardware.go2 import connect

    def move(parameter):
        robot.send([json.loads(parameter)[axis] for axis in "xyz"], time.time() - epoch)
        return 0, ""

    connect(domain, "lo")
    states, state = ChannelPublisher("rt/sportmodestate", SportModeState_), new_state()
    low_states, low = ChannelPublisher("rt/lowstate", LowState_), low_state()
    states.Init(), low_states.Init()
    server, epoch = Server(sport_api.SPORT_SERVICE_NAME), time.time()
    server._SetApiVersion(sport_api.SPORT_API_VERSION)
    server._RegistHandler(sport_api.SPORT_API_ID_MOVE, move, False)
    still = json.dumps(dict.fromkeys("xyz", 0.0))
    server._RegistHandler(sport_api.SPORT_API_ID_STOPMOVE, lambda _: move(still), False)
    server.Start(False)
    while True:
        time.sleep(max(0.0, (stamp := epoch + robot.time) - time.time()))
        seen = robot.step()
        x, y, yaw = seen["mocap" if "mocap" in seen else "odometry"].tolist()
        forward, sideways, state.yaw_speed = robot.body.speed.tolist()
        state.position, state.velocity = [x, y, 0.3], [forward, sideways, 0.0]
        state.mode = 3 if robot.held.any() else 1  # locomotion, or balanced standing
        state.body_height = float(robot.body.data.qpos[2])
        state.imu_state.quaternion = [math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)]
        state.stamp.sec, state.stamp.nanosec = divmod(round(stamp * 1e9), 10**9)
        states.Write(state)
        if "joints" in seen:
            slow = [np.concatenate([*seen["joints"], seen["gyro"], seen["accelerometer"]])]
            for k, readings in enumerate(rows := seen.get("fast", slow)):
                tick = round(1000 * (robot.time + TICK * k / len(rows)))
                low_states.Write(low_state(low, readings, tick))


if __name__ == "__main__":
    from support.trotting_go2 import TrottingGo2

    domain, *fault = sys.argv[1:]
    faults = {fault[0]: float(fault[1])} if fault else {}
    serve_sdk(RealTime(TrottingGo2(faults, seed=len(fault))), int(domain))
