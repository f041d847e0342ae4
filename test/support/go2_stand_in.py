"""A Go2 made of the SDK's own server and publisher, on loopback: go2_stand_in.py PROBLEM DOMAIN

It reads lines of "MODE CONDITION", and prints each call that it gets. A condition is a name from
CONDITIONS, or the three numbers themselves, as in "0,2011,0.32". The MODE "-" changes the condition
alone, and leaves the robot where it is.
"""

import json
import sys
import threading
import time

import numpy as np
from real_time import low_state
from unitree_sdk2py.core.channel import ChannelPublisher
from unitree_sdk2py.go2.sport import sport_api
from unitree_sdk2py.idl.default import unitree_go_msg_dds__SportModeState_ as new_state
from unitree_sdk2py.idl.unitree_go.msg.dds_ import LowState_, SportModeState_
from unitree_sdk2py.rpc.server import Server

from afd_ros import load_problem
from afd_ros.hardware.go2 import connect
from afd_ros.simulation.plant import Plant

ROBOT_CLOCK = -1234.5  # seconds from ours
# mode, error_code and body height
CONDITIONS = {
    "standing": (1, 0, 0.32),
    "deaf": (1, 0, 0.32),
    "lying": (5, 0, 0.07),
    "locked": (0, 1002, 0.32),
    "agile": (0, 100, 0.32),
    "handstand": (0, 2011, 0.32),
}
# In these it stands too, and has low-level data, in which its legs keep still.
LOW_LEVEL = "sound", "hot", "lost", "flat"
CONDITIONS |= dict.fromkeys(LOW_LEVEL, CONDITIONS["standing"])
STANDING = [*[0, 0.8, -1.5] * 4, *[0] * 12, *[0, 0, 6] * 4, 0, 0, 0, 0, 0, 9.81]


class StandIn(Server):
    def __init__(self, problem):
        super().__init__(sport_api.SPORT_SERVICE_NAME)
        self._problem, self._lock = problem, threading.Lock()
        self.reset("nominal", "lying")
        self._SetApiVersion(sport_api.SPORT_API_VERSION)
        self._RegistHandler(sport_api.SPORT_API_ID_MOVE, self._move, False)
        self._RegistHandler(sport_api.SPORT_API_ID_STOPMOVE, self._stop, False)

    def reset(self, mode, condition):
        with self._lock:
            if mode != "-":
                self._plant = Plant(self._problem, mode, seed=1, transport=1.0)
                self._speeds = [0.0] * 3
            self._condition = condition
            self._reported = CONDITIONS.get(condition) or json.loads(f"[{condition}]")

    def _move(self, parameter):
        return self._obey("Move", [json.loads(parameter)[axis] for axis in "xyz"])

    def _stop(self, _):
        return self._obey("StopMove", [0.0] * 3)

    def _obey(self, call, speeds):
        print(json.dumps([call, *speeds]), flush=True)
        with self._lock:
            if self._condition in ("standing", "agile", *LOW_LEVEL):
                self._speeds = speeds
                self._plant.command(time.monotonic(), np.array(speeds))
        return 0, ""

    def state(self):
        state = new_state()
        with self._lock:
            now = time.monotonic()
            state.position = [*self._plant.measure(now)[:, 0].tolist(), 0.3]
            state.mode, state.error_code, state.body_height = self._reported
            state.velocity, state.yaw_speed = [*self._speeds[:2], 0.0], self._speeds[2]
        state.stamp.sec, state.stamp.nanosec = divmod(round((now + 1e6 + ROBOT_CLOCK) * 1e9), 10**9)
        state.imu_state.quaternion = [1.0, 0.0, 0.0, 0.0]
        return state

    def low_state(self, state):
        if (condition := self._condition) not in LOW_LEVEL:
            return None
        state.motor_state[5].temperature = 91 if condition == "hot" else 40
        state.motor_state[7].lost = int(condition == "lost")
        state.bms_state.soc = 12 if condition == "flat" else 80
        return low_state(state, STANDING, round(1000 * time.monotonic()))


def main():
    connect(int(sys.argv[2]), "lo")
    robot = StandIn(load_problem(sys.argv[1]).live())
    robot.Start(False)
    publisher = ChannelPublisher("rt/sportmodestate", SportModeState_)
    publisher.Init()
    low_publisher, low = ChannelPublisher("rt/lowstate", LowState_), low_state()
    low_publisher.Init()

    def report():
        while True:
            publisher.Write(robot.state())
            if robot.low_state(low):
                low_publisher.Write(low)
            time.sleep(0.01)

    threading.Thread(target=report, daemon=True).start()
    for line in sys.stdin:
        robot.reset(*line.split())


if __name__ == "__main__":
    main()
