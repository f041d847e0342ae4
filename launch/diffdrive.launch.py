"""A base that takes a Twist. Nothing moves until the action is sent.

ros2 launch afd_ros diffdrive.launch.py problem:=my_robot.yaml
"""

from afd_ros.nodes.launching import launch_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return launch_description("diffdrive")
