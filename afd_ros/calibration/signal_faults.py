"""Lists the faults of sensors and of commands, which a robot of any kind can have."""

from afd_ros.calibration.fitted_robot import FittedRobot
from afd_ros.problem.catalogue import FAMILIES
from afd_ros.problem.expression import variable

GYRO_SCALE, GYRO_BIAS, LATE, MOTION = (
    variable(FAMILIES[name].size)
    for name in ("gyro_scale", "gyro_bias", "late_commands", "no_motion")
)
OUTSIDE_SCALES = {name: variable(FAMILIES[f"{name}_scale"].size) for name in ("mocap", "scan")}
# A healthy lidar's scale in another room. Real ones' near and far returns differ by 1 to 2%.
SCAN_SCALES = 0.98, 1.02
IN_DEGREES = 50.0, 65.0  # a gyro's scale, if it gives degrees a second


def signal_faults(robot: FittedRobot) -> dict[str, bool]:
    """Returns the families that this robot can have, and whether its sensors can see each."""
    found: dict[str, bool] = {}
    if robot.has_gyro:
        found |= {"gyro_scale": robot.exercised[-1], "gyro_bias": True}
    if robot.outside:
        found[f"{robot.outside}_scale"] = len(robot.sensors) > 1
    if robot.actuators.timed:
        found["late_commands"] = True
    return found | {"no_motion": robot.sees_motion}
