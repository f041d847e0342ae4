"""The rover is a robot in a physics engine, behind the topics that a real base has."""

from dataclasses import asdict
from typing import Any

import rclpy
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import Imu, JointState, LaserScan

from afd_ros.hardware.poses import as_raw
from afd_ros.hardware.twist import speeds_of
from afd_ros.nodes.launching.dds import stamps_arrival
from afd_ros.nodes.plumbing import problem_node
from afd_ros.nodes.plumbing.inbox import Inbox
from afd_ros.nodes.plumbing.messages import (
    COMMAND_TYPES,
    command_class,
    imu_message,
    joints_message,
    pose_message,
    stamped,
)
from afd_ros.nodes.plumbing.problem_node import RELIABLE
from afd_ros.nodes.simulator import parse_pose
from afd_ros.problem.errors import InputError
from afd_ros.problem.geometry import Pose
from afd_ros.problem.wiring import Sensor
from afd_ros.simulation.rover import DELAY, TICK, Rover
from afd_ros.simulation.rover_faults import KINDS
from afd_ros.simulation.rover_firmware import Settings
from afd_ros.simulation.rover_lidar import ROOMS

_UPRIGHT = Sensor("", {})
_JOINTS = "left_wheel_joint", "right_wheel_joint"
_VISITOR_AHEAD = 0.9  # metres
_LONGEST_CATCH_UP = 2.0  # seconds; anything longer is taken for a jump of the clock


class RoverNode(problem_node.ProblemNode):
    """Runs the rover in real time.

    Its parameter `faults` can be set while it stands. Once `visitor` is set, someone steps into its
    way when it next drives.
    """

    steered = False

    def __init__(self) -> None:
        # Like a real base, it has no problem file.
        Node.__init__(self, "afd_rover")
        self.role, self._steady = "rover", Clock(clock_type=ClockType.STEADY_TIME)
        self.stamps_arrival = stamps_arrival(rclpy.get_rmw_implementation_identifier())
        self.sim_time, self.done, self.refusal = False, False, ""
        if self.get_parameter("use_sim_time").value:
            raise InputError("the rover keeps real time. Set use_sim_time to false.")

        self._rover = self.make_robot()
        self._odometry = self.create_publisher(Odometry, "odom", RELIABLE)
        self._imu = self.create_publisher(Imu, "imu", RELIABLE)
        self._wheels = self.create_publisher(JointState, "joint_states", RELIABLE)
        self._scans = self.create_publisher(LaserScan, "scan", RELIABLE)
        self._awaited = self.declare_parameter("visitor", False).value
        mocap = self.setting("mocap", False)
        self._mocap = self.create_publisher(PoseStamped, "mocap", RELIABLE) if mocap else None
        self._inbox = Inbox(self)
        kind = COMMAND_TYPES[self.setting("twist_type", "twist", COMMAND_TYPES)]
        twist = command_class(kind, self.steered)
        self._inbox.subscribe(twist, "cmd_vel", self._on_twist, RELIABLE)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._epoch = self.now()
        self.every(2 * TICK, self._catch_up)
        self.get_logger().info("Ready.")

    def make_robot(self) -> Rover:
        about = ParameterDescriptor(
            description=f"none, or NAME[=SIZE] ... from {', '.join(KINDS)}", dynamic_typing=True
        )
        return Rover(
            str(self.declare_parameter("faults", "none", about).value),
            seed=self.setting("seed", 0),
            start=parse_pose(self.setting("start_pose", "0 0 0")),
            delay=self.setting("delay", DELAY),
            room=self.setting("room", "furnished", ROOMS),
            **{name: self.setting(name, usual) for name, usual in asdict(Settings()).items()},
        )

    def _on_parameters(self, parameters: list[Any]) -> Any:
        for faults in (str(each.value or "none") for each in parameters if each.name == "faults"):
            self._catch_up()
            try:
                self._rover.set_faults(faults)
            except InputError as error:
                return SetParametersResult(successful=False, reason=str(error))
            self.get_logger().info(f"Faults: {faults}.")
        for awaited in (each.value for each in parameters if each.name == "visitor"):
            self._awaited = awaited
            if self._rover.room:
                self._rover.room.send_visitor_away()
        return SetParametersResult(successful=True)

    def _on_twist(self, message: Any, info: Any) -> None:
        speeds = speeds_of(message)
        if self._awaited and speeds.forward and (room := self._rover.room):
            self._awaited = False
            room.send_visitor(self._rover.time, self._rover.pose, _VISITOR_AHEAD)
        arrival = min(self.sent_at(info, "received_timestamp"), self.now())
        self._rover.send((speeds.forward, speeds.turn), (arrival - self._epoch) / 1e9)

    def _catch_up(self) -> None:
        now, rover = self.now(), self._rover
        if not -2 * TICK < (now - self._epoch) / 1e9 - rover.time < _LONGEST_CATCH_UP:
            self._epoch = now - round(rover.time * 1e9)
        self._inbox.read()  # all of them: after a stall, one left waiting would act too late
        while (stamp := self._epoch + round(rover.time * 1e9)) <= now:
            self._publish(rover.step(), stamp)

    def _publish(self, readings: dict[str, Any], stamp: int) -> None:
        def message_of(sensor: str, kind: str, frame: str) -> Any:
            return pose_message(kind, as_raw(Pose(*readings[sensor]), _UPRIGHT), stamp, frame)

        if "odometry" in readings:
            message = message_of("odometry", "odometry", "odom")
            message.child_frame_id, twist = "base_link", message.twist.twist
            twist.linear.x, twist.angular.z = self._rover.twist
            self._odometry.publish(message)
            self._publish_wheels(readings, stamp)
        if "imu" in readings:
            self._imu.publish(imu_message(readings["imu"], _UPRIGHT.up_vector, stamp, "base_link"))
        if "mocap" in readings and self._mocap:
            self._mocap.publish(message_of("mocap", "pose", "map"))
        if fields := readings.get("scan"):
            taken = self._epoch + round(fields.pop("stamp") * 1e9)
            scan = LaserScan(**fields | {"ranges": fields["ranges"].tolist()})
            self._scans.publish(stamped(scan, taken, "base_link"))

    def _publish_wheels(self, readings: dict[str, Any], stamp: int) -> None:
        self._wheels.publish(joints_message(_JOINTS, readings["wheels"].tolist(), stamp))


def main() -> None:
    problem_node.run(RoverNode)


if __name__ == "__main__":
    main()
