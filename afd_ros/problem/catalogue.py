"""The families of faults in a calibrated file. A mode's name starts with its family's."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from afd_ros.problem.verdict import Sizes


class Family(NamedTuple):
    """`size` is its parameter: a factor, 1 for healthy, that can be anywhere in `sizes`.
    `meaning` has a place for that factor as a percentage. A fault that `needs_speed` shows only
    below the speed that is driven, so sizes far from health can pass in a sound test."""

    size: str
    sizes: tuple[float, float]
    meaning: str
    causes: str
    needs_speed: bool = False


def _weak_wheel(side: str) -> Family:
    return Family(
        f"{side}_wheel",
        (0.0, 1.0),
        f"the {side} wheel turns at {{}} of its healthy speed",
        "hair or grit on the axle, a worn motor or gearbox, a loose lead, a failing motor driver",
    )


def _wheel_scale(side: str) -> Family:
    return Family(
        f"{side}_scale",
        (-1.0, 2.0),
        f"the {side} wheel covers {{}} of the ground that its encoder reports",
        "a worn or flat tyre, a wrong radius, a slipping hub, a wrong count of encoder ticks",
    )


def _weak_axis(size: str, motion: str, causes: str) -> Family:
    return Family(size, (0.0, 1.0), f"it {motion} at {{}} of its healthy speed", causes)


_SCALED = "a node that scales or limits the command, a changed gain or gait, a heavy load"
FAMILIES = {
    "weak_left_wheel": _weak_wheel("left"),
    "weak_right_wheel": _weak_wheel("right"),
    "weak_drive": _weak_axis("drive", "drives forward and back", _SCALED),
    "weak_sideways": _weak_axis("sideways", "steps sideways", _SCALED),
    "weak_turning": _weak_axis("turning", "turns", f"{_SCALED}, a floor that grips more"),
    "low_top_speed": Family(
        "top_speed",
        (0.0, 1.0),
        "its wheels reach no more than {} of the top speed in the file",
        "a weak battery, a lowered speed limit, a heavy load",
        needs_speed=True,
    ),
    "left_wheel_scale": _wheel_scale("left"),
    "right_wheel_scale": _wheel_scale("right"),
    "turn_scale": Family(
        "turn_scale",
        (-1.0, 2.0),
        "it turns {} as far as its odometry reports",
        "a wrong distance between the wheels, wider tyres, skidding in turns",
    ),
    "both_wheels_scale": Family(
        "wheels_scale",
        (-1.0, 2.0),
        "both wheels cover {} of the ground that their encoders report",
        "a wrong wheel radius, gear ratio or count of encoder ticks",
    ),
}
# The first release's names, for the modes that took their place.
_FORMER_NAMES = {
    "odometry_reads_long": "both_wheels_scale_low",
    "odometry_reads_short": "both_wheels_scale_high",
    "odometry_misses_turns": "turn_scale_high",
}


def family_of(mode: str) -> str:
    """Or "" for a mode that is not from the catalogue."""
    return next((name for name in FAMILIES if mode.startswith(name)), "")


def by_family(sizes: Sizes) -> dict[str, tuple[float, float]]:
    """The catalogue's faults among them, with the modes of one family taken together."""
    found: dict[str, tuple[float, float]] = {}
    for mode, own in sizes.items():
        if (family := family_of(mode)) and (size := own.get(FAMILIES[family].size)):
            low, high = found.get(family, size)
            found[family] = min(low, size[0]), max(high, size[1])
    return found


def percent(low: float, high: float) -> str:
    """Rounded outwards."""
    return f"{math.floor(100 * low + 1e-9)}% to {math.ceil(100 * high - 1e-9)}%"


def modes_meant(name: str, modes: Iterable[str]) -> list[str]:
    """By a mode's own name, a family's, or a former one."""
    if name in (modes := list(modes)):
        return [name]
    if name in _FORMER_NAMES:
        name = _FORMER_NAMES[name]
        return [mode for mode in modes if mode in (name, family_of(name))]
    return [mode for mode in modes if name and family_of(mode) == name]
