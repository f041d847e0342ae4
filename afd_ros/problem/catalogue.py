"""Describes the families of faults in calibrated files. A mode's name starts with its family's.

A kind of robot says where each of its faults acts. The families here need no description in a
kind's file or a problem file, and any other is described there.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from afd_ros.problem.legs import JOINTS, LEGS, described
from afd_ros.problem.verdict import AND, Sizes
from afd_ros.problem.yaml_document import Entry

DIFF_DRIVE = "diff_drive_controller's "
_NEEDED = "size", "sizes", "meaning", "causes"
_TEXTS, _FLAGS = ("correction", "if_reversed"), ("corrects_inversely", "needs_speed")
_REWORDED = ("meaning", "causes", *_TEXTS)
CORNERS = "front_left", "front_right", "rear_left", "rear_right"
DESCRIPTION = (*_NEEDED, *_TEXTS, "corrects_inversely")  # the keys that a kind's fault may have


class FaultFamily(NamedTuple):
    """A family is one kind of fault, at every size, with what a verdict says of it.

    `size` is its parameter, a factor that can be anywhere in `sizes`. `meaning` has `{}` in the
    place of that factor as a percentage. `correction` is a setting to multiply by the size, or by
    its inverse, or else a whole instruction with `{}` for the size. `if_reversed` is said of a size
    near -1. A fault that `needs_speed` shows only below the speed that is driven, so sizes far from
    health can pass in a sound test. `if_unseen` has what to add if the sensors cannot see some
    other family. `by_hand` tells it from the families that it looks like.
    """

    size: str
    sizes: tuple[float, float]
    meaning: str
    causes: str
    healthy: float = 1.0
    correction: str = ""
    corrects_inversely: bool = False
    if_reversed: str = ""
    needs_speed: bool = False
    if_unseen: tuple[tuple[str, str], ...] = ()
    unit: str = ""  # of a size that is no factor
    by_hand: str = ""


Families = Mapping[str, FaultFamily]


def _weak_wheel(side: str) -> FaultFamily:
    return FaultFamily(
        f"{side}_wheel",
        (0.0, 1.0),
        f"the {side.replace('_', ' ')} wheel turns at {{}} of its healthy speed",
        "hair or grit on the axle, a worn motor or gearbox, a loose lead, a failing motor driver"
        + ", or a dead motor whose wheel the others drag along" * (side in CORNERS),
    )


def _idling_wheel(corner: str) -> FaultFamily:
    return FaultFamily(
        f"{corner}_in_turns",
        (-0.5, 1.0),
        f"the {corner.replace('_', ' ')} wheel rolls along, but gives {{}} of its part in a turn",
        "a dead motor, a loose lead, a broken belt or gearbox",
    )


def _wheel_scale(side: str) -> FaultFamily:
    return FaultFamily(
        f"{side}_scale",
        (-1.0, 2.0),
        f"the {side.replace('_', ' ')} wheel covers {{}} of the ground that its encoder reports",
        "a worn or flat tyre, a wrong radius, a slipping hub, a wrong count of encoder ticks",
        correction="" if side in CORNERS else f"{DIFF_DRIVE}{side}_wheel_radius_multiplier",
        if_reversed=(
            f"The {side.replace('_', ' ')} wheel runs backwards: check the sign of its joint, and "
            "its leads."
        ),
        by_hand=(
            "push the robot two metres in a straight line, and read its wheels' angles. A wheel "
            "whose angle times its radius is not two metres has the wrong scale. If both are "
            "right, it is a motor"
        ),
    )


def _weak_axis(size: str, motion: str, causes: str) -> FaultFamily:
    return FaultFamily(size, (0.0, 1.0), f"it {motion} at {{}} of its healthy speed", causes)


def _weak_motors(size: str, which: str, causes: str) -> FaultFamily:
    return FaultFamily(f"{size}_strength", (0.0, 1.0), f"{which} {{}} of the torque asked", causes)


def _joint_families(joint: str) -> dict[str, FaultFamily]:
    which = f"the {described(joint)}"
    return {
        f"weak_{joint}": _weak_motors(
            joint, f"{which} gives", "a motor that has overheated, a failing driver, worn gears"
        ),
        f"stiff_{joint}": FaultFamily(
            f"{joint}_friction",
            (0.0, 10.0),
            f"{which} has {{}} more friction",
            "grit or too little grease in its gears, a damaged bearing, a cover that rubs",
            healthy=0.0,
            unit="N m",
        ),
        f"offset_{joint}": FaultFamily(
            f"{joint}_offset",
            (-0.5, 0.5),
            f"{which} reads {{}} more than its true angle",
            "a joint that was zeroed in the wrong pose, a slipped encoder, a bent link",
            healthy=0.0,
            unit="rad",
        ),
    }


# The balance of torques judges these, in a file with a `legs` section.
LEG_FAMILIES: Families = {
    **{name: family for joint in JOINTS for name, family in _joint_families(joint).items()},
    **{
        f"weak_{leg}_leg": _weak_motors(
            f"{leg}_leg", f"the {described(leg)}'s motors give", "that leg's lead or connector"
        )
        for leg in LEGS
    },
    "weak_all_motors": _weak_motors(
        "motors", "all motors give", "hot motors, a worn battery, weight that was added to the legs"
    ),
}
_SCALED = "a node that scales or limits the command, a changed gain or gait, a heavy load"
_LIKE_A_WRONG_RADIUS = "To a gyro, a wrong radius of both wheels looks the same: measure a metre."
_LIKE_A_WRONG_MOCAP = "An outside pose with a wrong scale looks alike: measure a metre."
FAMILIES: Families = {
    "weak_left_wheel": _weak_wheel("left"),
    "weak_right_wheel": _weak_wheel("right"),
    **{f"weak_{corner}_wheel": _weak_wheel(corner) for corner in CORNERS},
    **{f"weak_{corner}_wheel_idling": _idling_wheel(corner) for corner in CORNERS},
    "weak_drive": _weak_axis("drive", "drives forward and back", _SCALED)._replace(
        if_unseen=(("mocap_scale", _LIKE_A_WRONG_MOCAP),)
    ),
    "weak_sideways": _weak_axis("sideways", "steps sideways", _SCALED),
    "weak_turning": _weak_axis("turning", "turns", f"{_SCALED}, a floor that grips more"),
    "low_top_speed": FaultFamily(
        "top_speed",
        (0.05, 1.0),  # below which it is `no_motion`
        "its wheels reach no more than {} of the top speed in the file",
        "a weak battery, a lowered speed limit, a heavy load",
        needs_speed=True,
    ),
    "left_wheel_scale": _wheel_scale("left"),
    "right_wheel_scale": _wheel_scale("right"),
    **{f"{corner}_wheel_scale": _wheel_scale(corner) for corner in CORNERS},
    "turn_scale": FaultFamily(
        "turn_scale",
        (-1.0, 2.0),
        "it turns {} as far as its odometry reports",
        "a wrong distance between the wheels, wider tyres, skidding in turns",
        correction=f"{DIFF_DRIVE}wheel_separation_multiplier",
        # The robot turns less than it thinks if its wheels are further apart than it thinks.
        corrects_inversely=True,
        if_reversed="Left and right are swapped: check the motors' leads and the joints' names.",
        if_unseen=(("both_wheels_scale", _LIKE_A_WRONG_RADIUS),),
    ),
    "both_wheels_scale": FaultFamily(
        "wheels_scale",
        (-1.0, 2.0),
        "both wheels cover {} of the ground that their encoders report",
        "a wrong wheel radius, gear ratio or count of encoder ticks",
        correction=f"{DIFF_DRIVE}wheel_radius",
        if_reversed="Both wheels run backwards: check the signs of their joints.",
    ),
    "steering_trim": FaultFamily(
        "steering_trim",
        (-0.2, 0.2),
        "the steering stands {} further to the left than it is told",
        "a servo horn that has slipped, a bent tie rod, a changed trim",
        healthy=0.0,
        correction=(
            "take {} times steering_angle_to_servo_gain off a VESC's "
            "steering_angle_to_servo_offset. ros2_control's steering controllers have no trim, so "
            "correct the steering joint's zero there"
        ),
        unit="rad",
    ),
    "steering_gain": FaultFamily(
        "steering_gain",
        (-1.0, 1.5),
        "the steering turns by {} of the angle that it is told",
        "a linkage in another hole, a weak servo, a changed gain, front tyres that slide",
        correction=(
            "divide a VESC's steering_angle_to_servo_gain by {}. ros2_control's steering "
            "controllers have no such gain, so check their wheelbase and the steering joint there"
        ),
        if_reversed="It steers the wrong way: change the sign of the servo's gain or of its joint.",
    ),
    "steering_stuck": FaultFamily(
        "stuck_at",
        (-0.5, 0.5),
        "the steering stays at {}, whatever it is told",
        "a dead or unplugged servo, stripped gears, a jammed or broken linkage",
        healthy=0.0,
        unit="rad",
    ),
    "steering_play": FaultFamily(
        "steering_play",
        (0.0, 0.2),
        "the steering has {} more play, from end to end",
        "worn ball joints or servo gears, a loose servo horn or servo saver",
        healthy=0.0,
        unit="rad",
    ),
    "gyro_scale": FaultFamily(
        "gyro_scale",
        (-1.0, 2.0),
        "the gyro reports {} of the true rate of turn",
        "a wrong range in its driver, a tilted mounting, a frozen driver",
        if_reversed="The gyro is upside down: turn it over, or correct its frame.",
        by_hand=(
            "turn the robot once against a mark on the floor. If the gyro's rates add up to a "
            "whole turn, the gyro is sound"
        ),
    ),
    "gyro_bias": FaultFamily(
        "gyro_bias",
        (-0.5, 0.5),
        "the gyro reads {} while the robot does not turn",
        "a gyro that was moved while it started up, a change of temperature",
        healthy=0.0,
        unit="rad/s",
    ),
    "mocap_scale": FaultFamily(
        "mocap_scale",
        (0.0, 2.0),
        "the outside pose reports {} of the true distance",
        "a wrong scale in its calibration or its map",
        by_hand="drive a measured metre. If the outside pose shows a metre, it is sound",
    ),
    "scan_scale": FaultFamily(
        "scan_scale",
        (0.85, 1.15),
        "the lidar reports {} of the true distance",
        "a lidar that is tilted, dirty or worn, a changed range setting in its driver",
        by_hand="put the lidar a measured metre from a wall. If it shows a metre, it is sound",
    ),
    "late_commands": FaultFamily(
        "late",
        (0.0, 1.0),
        "commands act {} later than when it was calibrated",
        "a busy computer or network, a further node on the way to the base, a slower control loop",
        healthy=0.0,
        needs_speed=True,  # or rather a change of it
        unit="s",
    ),
    "no_motion": FaultFamily(
        "motion",
        (0.0, 0.0),
        "the robot did not move at all",
        "motors that are switched off, an emergency stop, a driver that does not get the commands",
        by_hand="watch whether the robot moves when it is told to",
    ),
    **LEG_FAMILIES,
}
# The first release's names, for the modes that took their place.
_FORMER_NAMES = {
    "odometry_reads_long": "both_wheels_scale_low",
    "odometry_reads_short": "both_wheels_scale_high",
    "odometry_misses_turns": "turn_scale_high",
}


def read_family(name: str, entry: Entry, also: Collection[str] = ()) -> FaultFamily:
    """Returns the family that an entry of a file describes. It may have the keys `also` too.

    One without a `size` only rewords the catalogue's family of that name.
    """
    reworded = name in FAMILIES and "size" not in entry.mapping()
    needed = () if reworded else (*_NEEDED, "healthy")
    parts = entry.fields(needed, (*_REWORDED, *_FLAGS, "healthy", *also))
    if "meaning" in parts and "{}" not in parts["meaning"].text():
        parts["meaning"].fail("has no place for the size. Write {} where the percentage goes.")
    given: dict[str, Any] = {key: parts[key].text() for key in _REWORDED if key in parts}
    given |= {key: parts[key].flag() for key in _FLAGS if key in parts}
    if reworded:
        return FAMILIES[name]._replace(**given)
    size, sizes, healthy = parts["size"].text(), parts["sizes"].range(), parts["healthy"].number()
    return FaultFamily(size, sizes, healthy=healthy, **given)


def family_entry(name: str, family: FaultFamily) -> dict[str, Any]:
    """Returns what `read_family` reads back as that family. It is empty for the catalogue's own."""
    if usual := FAMILIES.get(name):
        changed = {k: value for k, value in family._asdict().items() if value != getattr(usual, k)}
        if changed.keys() <= {*_REWORDED, *_FLAGS} and "" not in changed.values():
            return changed
    keys = (*_NEEDED, "healthy", *(key for key in (*_TEXTS, *_FLAGS) if getattr(family, key)))
    return {key: getattr(family, key) for key in keys} | {"sizes": list(family.sizes)}


def family_of(mode: str, families: Families = FAMILIES) -> str:
    """Returns the name of a mode's family, or "" for a mode that is of none."""
    return max((name for name in families if mode.startswith(name)), key=len, default="")


def joints_of(mode: str) -> list[str]:
    """Returns the joints of a Go2 that a mode blames."""
    places = [part.partition("_")[2] for part in mode.split(AND) if part in LEG_FAMILIES]
    return [j for j in JOINTS if {j, f"{j[:2]}_leg", "all_motors"}.intersection(places)]


def by_family(sizes: Sizes, families: Families = FAMILIES) -> dict[str, tuple[float, float]]:
    """Returns the sizes of those modes that have a family, with each family's taken together.

    Two faults at once count for both families.
    """
    found: dict[str, tuple[float, float]] = {}
    for mode, own in sizes.items():
        for family in filter(None, (family_of(part, families) for part in mode.split(AND))):
            if size := own.get(families[family].size):
                low, high = found.get(family, size)
                found[family] = min(low, size[0]), max(high, size[1])
    return found


def percent(low: float, high: float) -> str:
    """Writes a range of factors as percentages, rounded outwards."""
    return f"{math.floor(100 * low + 1e-9)}% to {math.ceil(100 * high - 1e-9)}%"


def amount(family: FaultFamily, size: float) -> str:
    """Writes one size, in the family's unit."""
    return f"{size:.2g} {family.unit}" if family.unit else f"{size:.0%}"


def amounts(family: FaultFamily, low: float, high: float) -> str:
    """Writes a range of sizes in the family's unit, rounded outwards."""
    if not family.unit:
        return percent(low, high)
    ends = math.floor(1000 * low + 1e-9) / 1000, math.ceil(1000 * high - 1e-9) / 1000
    return f"{ends[0]:g} to {ends[1]:g} {family.unit}"


def modes_meant(name: str, modes: Iterable[str], families: Families = FAMILIES) -> list[str]:
    """Returns the modes that a name stands for, be it a mode's, a family's or a former one."""
    if name in (modes := list(modes)):
        return [name]
    if name in _FORMER_NAMES:
        name = _FORMER_NAMES[name]
        return [mode for mode in modes if mode in (name, family_of(name))]
    return [mode for mode in modes if name and family_of(mode, families) == name]
