"""A Unitree Go2. Nothing moves until the action is sent.

ros2 launch afd_ros go2.launch.py problem:=my_go2.yaml go2_interface:=eth0
"""

from afd_ros.nodes.launching import launch_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return launch_description("go2")
