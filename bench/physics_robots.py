"""A robot of ../shared/physics in real time: physics_robots.py KIND FAULT SIZE [DOMAIN]

The `wheeled` one has a base's topics. The `legged` and the `jointed` one are behind the Unitree
SDK's own server and publishers, on loopback in DOMAIN.
A joint's fault is written as in weak:FL_calf.
"""

import contextlib
import importlib
import sys
from typing import Any

from calibrated_files import PHYSICS
from support.real_time import RealTime, serve_sdk


def serve_topics(robot: RealTime) -> None:
    from afd_ros.nodes.plumbing import problem_node
    from afd_ros.nodes.rover import RoverNode

    class Node(RoverNode):
        def make_robot(self) -> Any:
            return robot

    problem_node.run(Node)


if __name__ == "__main__":
    kind, fault, size, *domain = sys.argv[1:]
    sys.path.append(str(PHYSICS))
    fault, _, joint = fault.partition(":")
    made = getattr(importlib.import_module(kind), kind.title())
    robot = RealTime(made(fault, float(size), seed=1, **{"joint": joint} if joint else {}))
    with contextlib.suppress(KeyboardInterrupt):
        serve_topics(robot) if kind == "wheeled" else serve_sdk(robot, int(*domain))
