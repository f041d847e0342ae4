"""Makes sensors of a base's wheels: their pose, and any checks of them against each other.

With more wheels than inputs, some sums of the wheels' angles stay 0 in every motion. Such a check
is divided by the track, and is then the difference between the headings by two sets of wheels.
"""

from collections.abc import Sequence

from afd_ros.calibration.wheel_geometry import actuators_of, track_of
from afd_ros.kinds.kind import RobotKind
from afd_ros.problem.wiring import Joint, Sensor

_CHECK = "wheel_check_"


def is_check(sensor: str) -> bool:
    return sensor.startswith(_CHECK)


def gives_only_a_heading(sensor: str) -> bool:
    return sensor == "imu" or is_check(sensor)


def wheel_sensors(kind: RobotKind, topic: str, joints: Sequence[Joint]) -> dict[str, Sensor]:
    """Returns the sensor `wheels`, and its checks if every wheel has a joint."""
    found = {"wheels": Sensor(topic, {}, "wheels", joints=tuple(joints))}
    if len(joints) < len(kind.actuators):
        return found
    for number, check in enumerate(kind.checks, 1):
        own = []
        for joint, k in zip(joints, actuators_of(kind, joints), strict=True):
            rim = joint.forward * len(joints)
            if check[k]:
                turn = float(f"{check[k] * rim / track_of(joints):.5g}")
                own.append(Joint(joint.name, 0.0, 0.0, turn))
        found[f"{_CHECK}{number}"] = Sensor(topic, {}, "wheels", joints=tuple(own))
    return found
