"""Starting the nodes and talking to them, from `ros2 launch` and from `afd` alike."""

from typing import Any


def launch_description(setup: str) -> Any:
    """For a launch file. `launch` is imported only here, since `afd` has to do without it."""
    from afd_ros.nodes.launching import actions

    return actions.launch_description(setup)
