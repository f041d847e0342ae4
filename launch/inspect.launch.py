"""Finds a robot's topics, and inspects it. Nothing moves until the action is sent, and the launch
ends with the verdict.

ros2 launch afd_ros inspect.launch.py like:=diffdrive radius:=0.2
"""

from afd_ros.nodes.launching import launch_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return launch_description("inspect")
