"""Problems for which no search could help."""

from afd_ros.engines.select import engine_for
from afd_ros.hardware.plan_player import TICK
from afd_ros.problem.anchoring import sensors_not_plain
from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.model import Problem


def check_preconditions(problem: Problem) -> None:
    if not problem.timing.ideal and problem.safe_interval < TICK:
        least = problem.robot.command_hold - problem.safe_interval + TICK
        raise NoSafePlan(
            f"{problem.source}: with this spread of timing.delay, the base can time out between "
            f"two commands. Raise its timeout, and robot.command_hold, above {least:.3g} s."
        )
    placed = problem.safety.position and problem.safety.robot_radius
    if problem.robot.lidars and (engine_for(problem).follows_states or not placed):
        raise NoSafePlan(
            f"{problem.source}: a lidar needs a check-up with safety.position and "
            "safety.robot_radius. Use a file from `afd baseline`, or leave the lidar out."
        )
    _refuse_to_rest_on_a_slow_sensor(problem)
    if problem.safety.frame == "map" and problem.robot.start is None and not problem.robot.places:
        raise NoSafePlan(
            f"{problem.source}: no sensor can place the robot on the map. Add one that gives a "
            "pose, or set safety.frame to start."
        )
    first = next(iter(problem.robot.sensors), None)
    if problem.safety.frame == "map" and first in sensors_not_plain(problem):
        raise NoSafePlan(
            f"{problem.source}: sensor {first} places the robot on the map, but in some mode it "
            "misreads the start by more than the start ranges allow. List a sensor first that is "
            "right in every mode, or set safety.frame to start, or give robot.start as a pose."
        )


def _refuse_to_rest_on_a_slow_sensor(problem: Problem) -> None:
    """Refuses a plan that counts on a slow sensor.

    One can tell faults apart in a check-up, but can neither watch over the robot nor place it.
    """
    sensors = problem.robot.sensors
    if not (slow := problem.robot.slow_sensors):
        return
    lead = f"{problem.source}: sensor {slow[0]} has a gap of its own"
    if engine_for(problem).follows_states:
        raise NoSafePlan(
            f"{lead}, and this file's plans count on every sensor in every step. Use a file from "
            "`afd calibrate`, or raise timing.gap in its place."
        )
    if len(slow) == len(sensors):
        raise NoSafePlan(
            f"{lead}, and no faster one watches over the robot. Add the odometry, or raise "
            "timing.gap in its place."
        )
    if problem.safety.frame == "map" and sensors[first := next(iter(sensors))].gap:
        raise NoSafePlan(
            f"{problem.source}: sensor {first} places the robot on the map, but its latest pose "
            "may be old. Set safety.frame to start, and give the room as seen from there."
        )
