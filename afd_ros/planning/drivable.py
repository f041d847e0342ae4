"""Problems for which no search could help."""

from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.model import Problem
from afd_ros.reach.anchoring import sensors_not_plain
from afd_ros.robots.player import TICK


def refuse_the_undrivable(problem: Problem) -> None:
    if not problem.timing.ideal and problem.safe_interval < TICK:
        least = problem.robot.command_hold - problem.safe_interval + TICK
        raise NoSafePlan(
            f"{problem.source}: with this spread of timing.delay, the base can time out between "
            f"two commands. Raise its timeout, and robot.command_hold, above {least:.3g} s."
        )
    first = next(iter(problem.robot.sensors), None)
    if problem.safety.frame == "map" and first in sensors_not_plain(problem):
        raise NoSafePlan(
            f"{problem.source}: sensor {first} places the robot on the map, but in some mode it "
            "misreads the start by more than the start ranges allow. List a sensor first that is "
            "right in every mode, or set safety.frame to start, or give robot.start as a pose."
        )
