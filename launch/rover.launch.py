"""A two-wheeled robot in MuJoCo, to try things on.

ros2 launch afd_ros rover.launch.py faults:=left_flat_tyre
"""

from afd_ros.nodes.launching import launch_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return launch_description("rover")
