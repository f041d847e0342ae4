"""Drives a healthy robot through a routine, and writes its problem file. Nothing moves until the
action is sent, and the launch ends once the file is written.

ros2 launch afd_ros baseline.launch.py like:=diffdrive length:=3 width:=3 radius:=0.2 \\
    output:=my_robot.yaml
"""

from afd_ros.nodes.launching import launch_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return launch_description("baseline")
