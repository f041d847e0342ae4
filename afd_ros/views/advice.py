"""What a check-up's verdict means for the robot's owner."""

from afd_ros.problem.catalogue import FAMILIES, by_family, percent
from afd_ros.problem.finding import gross_sizes
from afd_ros.problem.model import NOMINAL, Range
from afd_ros.problem.verdict import Verdict

_MULTIPLIERS = {
    "left_wheel_scale": "left_wheel_radius_multiplier",
    "right_wheel_scale": "right_wheel_radius_multiplier",
    "both_wheels_scale": "wheel_radius",
    "turn_scale": "wheel_separation_multiplier",
}
_BACKWARDS = {
    "turn_scale": "Left and right are swapped: check the motors' leads and the joints' names.",
    "both_wheels_scale": "Both wheels run backwards: check the signs of their joints.",
}
_DEAD, _REVERSED = 0.1, -0.5


def advice(verdict: Verdict) -> list[str]:
    """Returns the advice on a verdict, which is empty for a problem that has none of the
    catalogue's faults.
    """
    faults, lines = by_family(verdict.sizes), []
    unknown = [family for family, size in faults.items() if _is_whole(family, size)]
    for family, size in faults.items():
        if family not in unknown:
            lines.append(f"If it is {family}, {FAMILIES[family].meaning.format(percent(*size))}.")
    if unknown:
        lines.append(f"No size is ruled out of {', '.join(unknown)}.")
    if len(faults) == 1 and NOMINAL not in verdict.consistent:
        lines += _what_to_do(*next(iter(faults.items())), verdict.unseen)
    if mild := by_family(verdict.not_ruled_out):
        within = "; ".join(f"{family} {percent(*size)}" for family, size in mild.items())
        if gross_sizes(verdict):
            lines.append(f"These sizes are not ruled out, and some are far from health: {within}.")
        else:
            lines.append(f"Every other fault is ruled out, but for these mild sizes: {within}.")
    if NOMINAL in verdict.nearest:
        lines.append("Health came nearest: the robot was disturbed, or needs calibrating again.")
    elif nearest := by_family(verdict.nearest):
        names = " or ".join(f"{family} at {percent(*size)}" for family, size in nearest.items())
        lines.append(f"Nearest came {names}. There may be two faults at once.")
    elif verdict.nearest:
        lines.append(f"Nearest came {' or '.join(verdict.nearest)}.")
    if verdict.unseen:
        lines.append(f"These sensors cannot see {', '.join(verdict.unseen)}.")
    return lines


def _is_whole(family: str, size: Range) -> bool:
    return percent(*size) == percent(*FAMILIES[family].sizes)


def _what_to_do(family: str, size: Range, unseen: tuple[str, ...]) -> list[str]:
    middle, lines = sum(size) / 2, []
    if middle < _REVERSED:
        wheel = "That wheel runs backwards: check the sign of its joint, and its leads."
        return [_BACKWARDS.get(family, wheel)]
    lines.append(f"Usual causes: {FAMILIES[family].causes}.")
    if family in _MULTIPLIERS and size[0] > _DEAD:
        # The robot turns less than it thinks if its wheels are further apart than it thinks.
        low, high = (1 / size[1], 1 / size[0]) if family == "turn_scale" else size
        lines.append(
            f"If the hardware is sound, multiply diff_drive_controller's {_MULTIPLIERS[family]} "
            f"by {(low + high) / 2:.3f} (from {low:.3f} to {high:.3f}), and calibrate again."
        )
    if family == "turn_scale" and "both_wheels_scale" in unseen:
        lines.append("To a gyro, a wrong radius of both wheels looks the same: measure a metre.")
    return lines
