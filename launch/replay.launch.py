"""A bag, played into the live pruner. The verdict is on afd/monitor.

ros2 launch afd_ros replay.launch.py problem:=my_robot.yaml bag:=my_bag
"""

from afd_ros.nodes.launching import launch_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return launch_description("replay")
