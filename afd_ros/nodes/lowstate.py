"""Reads a Go2's rt/lowstate and republishes it, apart from the bridge so as not to delay that."""

import time

from sensor_msgs.msg import Imu, JointState

from afd_ros import msg
from afd_ros.hardware.go2 import LOW_STATE_TOPIC, LowStateReader
from afd_ros.hardware.low_state import (
    ACCELEROMETER,
    ANGLES,
    GYRO,
    LEGS_TOPIC,
    SPEEDS,
    TIME,
    TORQUES,
    LowStates,
)
from afd_ros.nodes.plumbing import problem_node
from afd_ros.nodes.plumbing.messages import legs_message, stamped
from afd_ros.nodes.plumbing.problem_node import RELIABLE
from afd_ros.problem.legs import JOINTS

_INTERVAL, _PATIENCE = 0.02, 3.0  # seconds
_LONGEST_SPACING = 0.01  # seconds between samples that have no tick
_NAMES = [f"{joint}_joint" for joint in JOINTS]  # as in Unitree's URDF


class LowStateNode(problem_node.ProblemNode):
    def __init__(self) -> None:
        super().__init__("lowstate")
        link = self.setting("go2_domain", 0), self.setting("go2_interface", "")
        self._reader, self._states = LowStateReader(*link), LowStates()
        self._legs = self.create_publisher(msg.Legs, LEGS_TOPIC, RELIABLE)
        self._joints = self.create_publisher(JointState, "afd/joint_states", RELIABLE)
        self._imu = self.create_publisher(Imu, "afd/imu", RELIABLE)
        self._heard = time.monotonic()
        self.every(_INTERVAL, self._republish)

    def _republish(self) -> None:
        states, now, stamp = self._reader.take(), time.monotonic(), self.now()
        silent = not states and now > self._heard + _PATIENCE
        warning = f"Nothing on {LOW_STATE_TOPIC}, so the joints are neither guarded nor judged."
        self.keep_warning("silence", warning * silent)
        if not states:
            return
        spacing, self._heard = min((now - self._heard) / len(states), _LONGEST_SPACING), now
        samples = self._states.read(now, states, spacing).later_by(-now)
        self._legs.publish(legs_message(samples, stamp))
        # Means, so that the footfalls between two messages do not alias.
        mean = samples.rows.mean(0).tolist()
        middle = stamp + round(mean[TIME] * 1e9)
        joints = JointState(
            name=_NAMES, position=mean[ANGLES], velocity=mean[SPEEDS], effort=mean[TORQUES]
        )
        self._joints.publish(stamped(joints, middle))
        imu = stamped(Imu(), middle, "imu")
        q, turning, felt = imu.orientation, imu.angular_velocity, imu.linear_acceleration
        q.w, q.x, q.y, q.z = map(float, states[len(states) // 2].imu_state.quaternion)
        (turning.x, turning.y, turning.z), (felt.x, felt.y, felt.z) = (
            mean[GYRO],
            mean[ACCELEROMETER],
        )
        self._imu.publish(imu)


def main() -> None:
    problem_node.run(LowStateNode)


if __name__ == "__main__":
    main()
