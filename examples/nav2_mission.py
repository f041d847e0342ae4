"""Drives to a free spot with Nav2, tests the robot there, and goes on only if it is healthy.

    python3 nav2_mission.py my_robot.yaml --spot 2.0 1.5 0 --then 8.0 3.0 1.57

The test's commands go in after the velocity smoother and before the collision monitor, as Nav2's
own bringup names those topics. So the monitor can still slow the robot or stop it.
"""

import argparse
import json
import math
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

THROUGH_THE_MONITOR = "--command-topic", "cmd_vel_smoothed", "--final-command-topic", "cmd_vel"


def check_up(problem: str, *more: str) -> tuple[bool, dict[str, Any]]:
    """Tests the robot where it stands. Returns whether it is healthy, and the verdict."""
    command = ["afd", "test", problem, "--start", "--json", *THROUGH_THE_MONITOR, *more]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    return done.returncode == 0, json.loads(done.stdout or "{}")


def go_to(navigator: Any, x: float, y: float, yaw: float) -> bool:
    """Returns once Nav2 has ended its goal, so that it sends no command during a test."""
    from geometry_msgs.msg import PoseStamped
    from nav2_simple_commander.robot_navigator import TaskResult

    goal = PoseStamped()
    goal.header.frame_id, goal.header.stamp = "map", navigator.get_clock().now().to_msg()
    goal.pose.position.x, goal.pose.position.y = x, y
    goal.pose.orientation.z, goal.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    if not navigator.goToPose(goal):
        return False
    while not navigator.isTaskComplete():
        pass  # each call waits a tenth of a second
    return navigator.getResult() == TaskResult.SUCCEEDED


def main(argv: Sequence[str] | None = None) -> str | None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problem")
    for flag, about in (("--spot", "where to test"), ("--then", "where to go if it is healthy")):
        parser.add_argument(flag, type=float, nargs=3, required=True, help=f"X Y YAW: {about}")
    given = parser.parse_args(argv)

    import rclpy
    from nav2_simple_commander.robot_navigator import BasicNavigator

    rclpy.init()
    # `waitUntilNav2Active` would give AMCL the map's origin as the robot's pose.
    navigator = BasicNavigator()
    if not go_to(navigator, *given.spot):
        return "It did not reach the spot, so it was not tested."
    healthy, verdict = check_up(given.problem, "--report", "mission.html")
    if not healthy:
        found = verdict.get("finding") or verdict.get("status", "not tested")
        return f"It stays where it is: {found}. See mission.html."
    return None if go_to(navigator, *given.then) else "It is healthy, but did not reach its goal."


if __name__ == "__main__":
    sys.exit(main())
