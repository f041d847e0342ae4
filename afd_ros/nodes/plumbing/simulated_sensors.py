"""Publishes a simulated plant's outputs as its real sensors would."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from afd_ros.hardware.encoders import DeadReckoning, matrix_of
from afd_ros.hardware.message_fields import fill, values_of
from afd_ros.hardware.poses import StartFrame, as_raw
from afd_ros.nodes.plumbing.messages import (
    imu_message,
    joints_message,
    message_class,
    pose_message,
    stamped,
    tf_message,
)
from afd_ros.nodes.plumbing.problem_node import RELIABLE, ProblemNode
from afd_ros.problem.errors import InputError
from afd_ros.problem.expression import wrapped
from afd_ros.problem.geometry import Pose
from afd_ros.problem.wiring import Sensor


class SimulatedSensor:
    def __init__(
        self,
        node: ProblemNode,
        name: str,
        sensor: Sensor,
        origin: Pose,
        frame_id: str,
        checks: Sequence[Sensor] = (),
    ) -> None:
        """Wheels also show those of the `checks` that are on their topic."""
        self._checks = {
            list(node.problem.outputs).index(check.outputs["yaw"]): [
                next((own.turn for own in check.joints if own.name == joint.name), 0.0)
                for joint in sensor.joints
            ]
            for check in checks
            if check.topic == sensor.topic
        }
        self._name, self._sensor, self._origin, self._frame_id = name, sensor, origin, frame_id
        self._frame = StartFrame.known(node.problem)
        self._slots = [list(node.problem.outputs).index(o) for o in sensor.outputs.values()]
        where = f"{node.problem.source}: sensor {name} cannot be simulated"
        if sensor.type == "scan":
            raise InputError(f"{where}, since this plant has no room. Use `afd rover`.")
        if not sensor.message_type:
            raise InputError(f"{where} without its topic's type. Add it as `message`.")
        self._kind = message_class(sensor.message_type)
        if sensor.type == "fields" and not self._holds_fractions():
            raise InputError(f"{where}: its outputs must be float fields of {sensor.message}.")
        self._publisher = node.create_publisher(self._kind, sensor.topic, RELIABLE)
        self.reset()

    def _holds_fractions(self) -> bool:
        try:
            filled = fill(self._kind(), self._sensor, [0.5] * len(self._slots))
            return set(values_of(filled, self._sensor)) == {0.5}
        except (AttributeError, AssertionError, LookupError, TypeError, ValueError):
            return False

    def reset(self) -> None:
        self._last: tuple[int, float] | None = None
        self._due, self._counted = 0, DeadReckoning(self._sensor.joints)
        self._angles = np.zeros(len(self._sensor.joints))

    def publish(self, stamp: int, outputs: list[float], dropped: bool) -> None:
        sensor = self._sensor
        if sensor.type == "imu":  # never dropped, as that would be a turn that nobody counted
            self._publish_rate(stamp, outputs[self._slots[0]])
        elif not dropped and stamp >= self._due:
            self._due = stamp + round(sensor.gap / 2 * 1e9)
            self._publisher.publish(self._message(stamp, outputs))

    def _message(self, stamp: int, outputs: list[float]) -> Any:
        sensor = self._sensor
        if sensor.joints:
            return self._wheels_message(stamp, outputs)
        if not sensor.gives_pose:
            message = fill(self._kind(), sensor, [outputs[slot] for slot in self._slots])
            return stamped(message, stamp) if hasattr(message, "header") else message
        raw = as_raw(self._origin.compose(self._frame.local_pose(self._name, outputs)), sensor)
        if sensor.frames:
            return tf_message(raw, stamp, *sensor.frames)
        return pose_message(sensor.type, raw, stamp, self._frame_id)

    def _wheels_message(self, stamp: int, outputs: list[float]) -> Any:
        """Turns the wheels so that their pose and checks come nearest to the outputs."""
        joints, pose = self._sensor.joints, self._frame.local_pose(self._name, outputs)
        step = self._counted.pose(stamp / 1e9, self._angles.tolist()).relative(pose)
        along = Pose(yaw=step.yaw / 2).to_local(step.x, step.y)
        apart = (outputs[slot] - np.dot(row, self._angles) for slot, row in self._checks.items())
        matrix = np.vstack([matrix_of(joints), *self._checks.values()])
        self._angles += np.linalg.pinv(matrix) @ [*along, step.yaw, *apart]
        return joints_message((joint.name for joint in joints), self._angles.tolist(), stamp)

    def _publish_rate(self, stamp: int, heading: float) -> None:
        """Publishes the mean rate since the last sample, stamped midway.

        Its integral is then the mean of two headings, so their noise does not add up.
        """
        last, self._last = self._last, (stamp, heading)
        if last is not None:
            turn = heading - last[1]
            rate = (
                (turn if self._name in self._frame.unwrapped else wrapped(turn))
                * 1e9
                / (stamp - last[0])
            )
            up, midway = self._sensor.up_vector, (last[0] + stamp) // 2
            self._publisher.publish(imu_message(rate, up, midway, self._name))
