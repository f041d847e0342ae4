"""The same nodes with a simulated robot.

ros2 launch afd_ros simulation.launch.py problem:=go2 mode:=sensor_fault rviz:=true
"""

from afd_ros.nodes.launching import launch_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return launch_description("simulation")
