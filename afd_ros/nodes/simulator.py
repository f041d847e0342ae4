"""The simulator runs any problem in any mode, behind the topics that its robot would have."""

from typing import Any

import numpy as np

from afd_ros.hardware.stamps import from_stamp
from afd_ros.hardware.twist import TwistMap
from afd_ros.msg import Vector
from afd_ros.nodes.plumbing import problem_node, topics
from afd_ros.nodes.plumbing.inbox import Inbox
from afd_ros.nodes.plumbing.messages import COMMAND_TYPES, command_class, stamped
from afd_ros.nodes.plumbing.problem_node import OUTPUT_TOPIC, RELIABLE
from afd_ros.nodes.plumbing.simulated_sensors import SimulatedSensor
from afd_ros.problem.assumptions import SENDING
from afd_ros.problem.errors import InputError
from afd_ros.problem.geometry import Pose
from afd_ros.simulation.plant import Plant, parse_overrides
from afd_ros.srv import ResetPlant


class Simulator(problem_node.ProblemNode):
    """Steps a plant by the commands that it gets, and publishes its outputs.

    Under ideal timing it moves on only to the stamp of each command. Otherwise it follows the
    clock, one sample behind, so that it has seen every command sent until then.
    """

    def __init__(self) -> None:
        super().__init__("simulator")
        problem = self.problem
        self._overrides = parse_overrides(self.setting("overrides", "").split())
        self._drop = self.setting("drop", 0.0)
        place = Pose(*parse_pose(self.setting("start_pose", "0 0 0")))
        self._origin = place if problem.robot.start is None else problem.robot.start
        self._frame_id = self.setting("frame_id", "odom")
        sensors = topics.sensors(self)
        checks = [sensor for sensor in sensors.values() if sensor.is_check]
        self._sensors = [
            SimulatedSensor(self, name, sensor, self._origin, self._frame_id, checks)
            for name, sensor in sensors.items()
            if not sensor.is_check
        ]
        self._reset(self.setting("mode", "nominal"), self.setting("seed", 0))

        self._outputs = (
            None if self._sensors else self.create_publisher(Vector, OUTPUT_TOPIC, RELIABLE)
        )
        self._truth = self.create_publisher(Vector, "~/truth", RELIABLE)
        kind, topic = self.setting("twist_type", "twist", COMMAND_TYPES), topics.command_topic(self)
        self._inbox = Inbox(self)
        if problem.robot.twist:
            self._twist = TwistMap(problem)
            commands = command_class(COMMAND_TYPES[kind], bool(self._twist.wheelbase))
            self._inbox.subscribe(commands, topic, self._on_twist, RELIABLE)
        elif problem.timing.ideal:
            self.create_subscription(Vector, topic, self._on_vector, RELIABLE)
        else:
            self._inbox.subscribe(Vector, topic, self._on_vector, RELIABLE)
        self.create_service(ResetPlant, "~/reset", self._on_reset)
        self.every(self._plant.sample_period, self._tick)

    def _reset(self, mode: str, seed: int) -> None:
        self._plant = Plant(
            self.problem,
            mode,
            seed,
            overrides=self._overrides,
            origin=self._origin,
            transport=SENDING,
        )
        self._rng, self._dropped = np.random.default_rng(seed), False
        self._epoch = self._caught_up = self.now()
        self._sampled = 0
        for sensor in self._sensors:
            sensor.reset()
        self._commanded: int | None = None

    def _on_reset(self, request: Any, response: Any) -> Any:
        self._inbox.read()
        try:
            self._reset(request.mode, request.seed)
            response.success = True
        except InputError as error:
            response.message = str(error)
        return response

    def _on_twist(self, message: Any, info: Any) -> None:
        speeds = np.array(self._twist.from_message(message))
        if np.isfinite(speeds).all():
            self._plant.command((self.sent_at(info) - self._epoch) / 1e9, speeds)

    def _on_vector(self, message: Vector, _: Any) -> None:
        inputs, stamp = np.array(message.values), from_stamp(message.header.stamp)
        if len(inputs) != len(self.problem.inputs) or not np.isfinite(inputs).all():
            return
        if not self._epoch <= stamp <= self.now() + 10**9:
            return
        if self.problem.timing.ideal:
            if self._commanded is not None and stamp > self._commanded:
                self._sample(stamp)
            self._commanded = max(stamp, self._commanded or stamp)
        self._plant.command((stamp - self._epoch) / 1e9, inputs)

    def _tick(self) -> None:
        if self.problem.timing.ideal:
            if self._commanded is None:  # its clock stands still until the first command
                self._sample(self._epoch)
            return
        period = round(self._plant.sample_period * 1e9)
        due = (self._caught_up - round(self.problem.timing.jitter * 1e9) - self._epoch) // period
        self._caught_up = self.now()
        self._inbox.read()  # all of them: after a stall, one left waiting would act too late
        for number in range(max(self._sampled + 1, due - 100), due + 1):
            # Never two in a row, which keeps the gap within its bound.
            self._dropped = not self._dropped and self._rng.random() < self._drop
            self._sample(self._epoch + number * period)
        self._sampled = due

    def _sample(self, stamp: int) -> None:
        outputs = self._plant.measure((stamp - self._epoch) / 1e9)[:, 0].tolist()
        for sensor in self._sensors:
            sensor.publish(stamp, outputs, self._dropped)
        if self._dropped:
            return
        if self._outputs is not None:
            self._outputs.publish(stamped(Vector(values=outputs), stamp, self._frame_id))
        truth = [*self._plant.states[:, 0].tolist(), float(self._plant.clearance[0])]
        self._truth.publish(stamped(Vector(values=truth), stamp))


def parse_pose(text: str) -> list[float]:
    try:
        x, y, yaw = map(float, text.replace(",", " ").split())
    except ValueError:
        raise InputError(f'parameter `start_pose` must be "x y yaw", got {text!r}.') from None
    return [x, y, yaw]


def main() -> None:
    problem_node.run(Simulator)


if __name__ == "__main__":
    main()
