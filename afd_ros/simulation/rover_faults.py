"""Defines what can be wrong with the rover, and how to write that as text."""

from collections.abc import Mapping
from typing import NamedTuple

from afd_ros.problem.errors import InputError, shown, suggestion

SIDES = ("left", "right")


class RoverFault(NamedTuple):
    """Bounds a fault's size, which is a factor with 1 for healthy unless it has a unit."""

    usual: float
    least: float
    most: float


_OF_A_WHEEL = {
    "flat_tyre": RoverFault(0.85, 0.6, 1.0),  # its radius; the tyre is also soft, and drags
    "wrong_radius": RoverFault(0.9, 0.6, 1.4),
    "weak_motor": RoverFault(0.7, 0.0, 1.0),  # the speed that it holds, over the speed asked for
    "dead_motor": RoverFault(0.0, 0.0, 0.0),  # no torque, so only its gearbox holds the wheel
    "miscounting_encoder": RoverFault(0.9, 0.25, 4.0),  # counts given, over counts due
    "reversed_wheel": RoverFault(-1.0, -1.0, -1.0),  # the motor and its encoder alike
}
KINDS = {
    **{f"{side}_{name}": kind for name, kind in _OF_A_WHEEL.items() for side in SIDES},
    "wrong_track": RoverFault(1.1, 0.7, 1.5),  # the true track, over the firmware's
    "weak_battery": RoverFault(0.4, 0.0, 1.0),  # its voltage, which sets the top speed
    "motors_off": RoverFault(0.0, 0.0, 0.0),
    "weak_drive": RoverFault(0.7, 0.0, 1.0),  # the forward speed that arrives, over the one sent
    "weak_turning": RoverFault(0.7, 0.0, 1.0),  # the same for the turn rate
    "late_commands": RoverFault(0.25, 0.0, 1.0),  # s of further delay
    "gyro_scale": RoverFault(0.9, -60.0, 60.0),  # -1 is upside down, 0 frozen, 57.3 in degrees
    "gyro_bias": RoverFault(0.06, -1.0, 1.0),  # rad/s
    "mocap_scale": RoverFault(1.1, 0.1, 10.0),  # distances reported, over the true ones
    "scan_scale": RoverFault(1.1, 0.5, 2.0),  # the same for the lidar's ranges
}
Faults = str | Mapping[str, float]


def parse_faults(faults: Faults) -> dict[str, float]:
    """Returns sizes by name, also from text such as `left_flat_tyre weak_battery=0.5` or `none`."""
    if isinstance(faults, str):
        faults = dict(_parse(word) for word in faults.replace(",", " ").split() if word != "none")
    for name, size in faults.items():
        _, least, most = _kind(name)
        if least == most != size:
            raise InputError(f"the fault {name} has no size, got {size:g}. Give its name alone.")
        if not least <= size <= most:
            raise InputError(f"the size of {name} must be {least:g} to {most:g}, got {size:g}.")
    return dict(faults)


def per_wheel(faults: Mapping[str, float], name: str) -> tuple[float, float]:
    """Returns the left and the right wheel's factor."""
    return faults.get(f"left_{name}", 1.0), faults.get(f"right_{name}", 1.0)


def _kind(name: str) -> RoverFault:
    if name not in KINDS:
        raise InputError(f"the rover has no fault {shown(name)}. {suggestion(name, KINDS)}")
    return KINDS[name]


def _parse(word: str) -> tuple[str, float]:
    name, sized, size = word.partition("=")
    usual = _kind(name).usual
    try:
        return name, float(size) if sized else usual
    except ValueError:
        raise InputError(f"the size of {name} must be a number, got {shown(size)}.") from None
