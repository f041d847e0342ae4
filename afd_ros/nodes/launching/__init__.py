"""Starts the nodes and talks to them, from `ros2 launch` and from `afd` alike."""

from typing import Any


def launch_description(setup: str) -> Any:
    """Returns a set-up's description, for a launch file.

    `launch` is imported only here, since `afd` has to do without it.
    """
    from afd_ros.nodes.launching import launch_actions

    return launch_actions.launch_description(setup)
