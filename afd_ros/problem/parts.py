"""Names the part that each family of faults blames, in an owner's words, and says where it is."""

import math
from typing import NamedTuple

from afd_ros.problem.catalogue import CORNERS, FAMILIES, Families, FaultFamily
from afd_ros.problem.legs import JOINTS, LEGS, described

WHEELS, TRACK, STEERING, DRIVER = "wheels", "track", "steering", "driver"
GYRO, LIDAR, MOCAP, BATTERY = "gyro", "lidar", "mocap", "battery"


class Part(NamedTuple):
    """Holds a part's `name`, and what to call a size `below` or `above` health.

    Those have `{}` for the departure from health, and are empty if there are no such words.
    `place` is on the drawing of the robot: a side, a corner, a constant above, or "".
    """

    name: str
    below: str = ""
    above: str = ""
    place: str = ""


def _of_a_wheel(place: str) -> dict[str, Part]:
    side = place.replace("_", " ")
    return {
        f"weak_{place}_wheel": Part(f"{side} motor", "{} slow", "{} fast", place),
        f"weak_{place}_wheel_idling": Part(f"{side} motor in turns", "{} slow", "{} fast", place),
        f"{place}_wheel_scale": Part(f"{side} tyre", "{} small", "{} large", place),
    }


def _of_a_joint(joint: str) -> dict[str, Part]:
    name = described(joint)
    return {
        f"weak_{joint}": Part(name, "{} weak", "{} strong"),
        f"stiff_{joint}": Part(f"{name}'s friction", "{} less", "{} more"),
        f"offset_{joint}": Part(f"{name}'s angle", "{} low", "{} high"),
    }


_PARTS = {
    **{k: v for place in ("left", "right", *CORNERS) for k, v in _of_a_wheel(place).items()},
    "weak_drive": Part("driving", "{} slow", "{} fast", DRIVER),
    "weak_sideways": Part("sideways motion", "{} slow", "{} fast", DRIVER),
    "weak_turning": Part("turning", "{} slow", "{} fast", DRIVER),
    "low_top_speed": Part("top speed", "{} low", "{} high", BATTERY),
    "turn_scale": Part("real turns", "{} less than counted", "{} more than counted", TRACK),
    "both_wheels_scale": Part("common size of the tyres", "{} small", "{} large", WHEELS),
    "steering_trim": Part("steering trim", "{} to the right", "{} to the left", STEERING),
    "steering_gain": Part("steering angle", "{} small", "{} large", STEERING),
    "steering_stuck": Part("steering servo", place=STEERING),
    "steering_play": Part("steering play", "{} less", "{} more", STEERING),
    "gyro_scale": Part("gyro's scale", "{} low", "{} high", GYRO),
    "gyro_bias": Part("gyro's bias", "{} to the right", "{} to the left", GYRO),
    "mocap_scale": Part("outside pose's distances", "{} short", "{} long", MOCAP),
    "scan_scale": Part("lidar's ranges", "{} short", "{} long", LIDAR),
    "late_commands": Part("command delay", "{} shorter", "{} longer", DRIVER),
    "no_motion": Part("power to the motors", place=BATTERY),
    **{k: v for joint in JOINTS for k, v in _of_a_joint(joint).items()},
    **{f"weak_{leg}_leg": Part(described(leg), "{} weak", "{} strong") for leg in LEGS},
    "weak_all_motors": Part("all motors", "{} weak", "{} strong"),
}


def part_of(name: str, families: Families = FAMILIES) -> Part:
    """Returns the part that a family blames. One that the catalogue lacks goes by its own name."""
    if name not in _PARTS:
        return Part(name.replace("_", " "), "{} below health", "{} above health")
    part, family = _PARTS[name], families.get(name, FAMILIES[name])
    several = part.place in ("left", "right") and f"{part.place} wheels" in family.meaning
    return part._replace(name=f"{part.name}s") if several else part


def departure(part: Part, unit: str, change: float) -> str:
    """Words a size less its healthy value, as in "15% small"."""
    return (part.below if change < 0 else part.above).format(magnitude(unit, abs(change)))


def magnitude(unit: str, change: float) -> str:
    """Writes a change in two digits, or as a percentage with no more than one decimal."""
    if unit:
        return f"{round(change, 3):.2g} {unit}"
    return f"{change:.0%}" if abs(change) >= 0.0995 else f"{change:.1%}".replace(".0%", "%")


def magnitudes(unit: str, low: float, high: float) -> str:
    """Writes a range of changes, rounded outwards."""
    least, most = -rounded_up(unit, -low) + 0.0, rounded_up(unit, high)
    return f"{least:g} to {most:g} {unit}" if unit else f"{100 * least:.0f} to {most:.0%}"


def rounded_up(unit: str, change: float) -> float:
    """Rounds a change up, to a whole per cent or to a thousandth of its unit."""
    steps = 1000 if unit else 100
    return math.ceil(steps * change - 1e-9) / steps


def scale_of(family: FaultFamily) -> float:
    """Returns the change that counts as 100%: a factor's 1, or else the family's whole reach."""
    return max(abs(end - family.healthy) for end in family.sizes) if family.unit else 1.0
