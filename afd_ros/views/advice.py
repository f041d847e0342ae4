"""What a check-up's verdict means for the robot's owner."""

from afd_ros.problem.catalogue import (
    DIFF_DRIVE,
    FAMILIES,
    LEG_FAMILIES,
    Families,
    FaultFamily,
    amounts,
    by_family,
)
from afd_ros.problem.finding import gross_families
from afd_ros.problem.model import NOMINAL, Range
from afd_ros.problem.verdict import AND, Sizes, Verdict

_DEAD, _REVERSED = 0.1, -0.5
_IN_DEGREES = "the gyro gives degrees a second. Have its driver publish rad/s"
_WHERE_IT_IS_SET = (
    "The controller reads that only when it is configured, so restart it. A TurtleBot3's node of "
    "that name has no multipliers, only wheels.radius and wheels.separation."
)
_MOST_PAIRS = 4


def advice(verdict: Verdict, families: Families = FAMILIES) -> list[str]:
    """Returns sentences on the faults that have a family, and nothing on any others."""
    faults, lines = by_family(verdict.sizes, families), list(verdict.observed)
    if pairs := [mode for mode in verdict.sizes if AND in mode]:
        lines += _on_pairs({mode: verdict.sizes[mode] for mode in pairs}, families)
    else:
        lines += _on_single_faults(faults, families)
    if faults and NOMINAL not in verdict.consistent:
        lines += _what_to_do(verdict, faults, families)
    if mild := by_family(verdict.not_ruled_out, families):
        within = "; ".join(_mild_sizes(mild, families))
        if gross_families(verdict, families):
            lines.append(f"These sizes are not ruled out, and some are far from health: {within}.")
        else:
            lines.append(f"Every other fault is ruled out, but for these mild sizes: {within}.")
    if NOMINAL in verdict.nearest:
        lines.append("Health came nearest: the robot was disturbed, or needs calibrating again.")
    elif nearest := by_family(verdict.nearest, families):
        names = " or ".join(f"{n} at {amounts(families[n], *size)}" for n, size in nearest.items())
        lines.append(f"Nearest came {names}. There may be a second, milder fault.")
    elif verdict.nearest:
        lines.append(f"Nearest came {' or '.join(verdict.nearest)}.")
    if verdict.unseen:
        lines.append(f"These sensors cannot see {', '.join(verdict.unseen)}.")
    return lines


def _mild_sizes(mild: dict[str, Range], families: Families) -> list[str]:
    """Words each family's sizes, but a Go2's dozens of joints' together."""
    merged: dict[str, tuple[FaultFamily, list[float]]] = {}
    for name, size in mild.items():
        label = f"any {name.partition('_')[0]} joint" if name in LEG_FAMILIES else name
        merged.setdefault(label, (families[name], []))[1].extend(size)
    return [
        f"{label} {amounts(own, min(ends), max(ends))}" for label, (own, ends) in merged.items()
    ]


def _meaning(family: FaultFamily, size: Range) -> str:
    if family is FAMILIES["gyro_scale"] and size[0] > family.sizes[1]:
        return _IN_DEGREES
    return family.meaning.replace("{}", amounts(family, *size))


def _on_single_faults(faults: dict[str, Range], families: Families) -> list[str]:
    unknown = [name for name, size in faults.items() if _is_whole(families[name], size)]
    lines = [
        f"If it is {name}, {_meaning(families[name], size)}."
        for name, size in faults.items()
        if name not in unknown
    ]
    return lines + [f"No size is ruled out of {', '.join(unknown)}."] * bool(unknown)


def _on_pairs(sizes: Sizes, families: Families) -> list[str]:
    lines = ["No single fault fits, but two at once do."]
    for mode in list(sizes)[:_MOST_PAIRS]:
        both = by_family({mode: sizes[mode]}, families)
        meanings = (_meaning(families[name], size) for name, size in both.items())
        lines += [f"If it is {' and '.join(both)}, {', and '.join(meanings)}."] * bool(both)
    return lines


def _is_whole(family: FaultFamily, size: Range) -> bool:
    return "{}" in family.meaning and amounts(family, *size) == amounts(family, *family.sizes)


def _what_to_do(verdict: Verdict, faults: dict[str, Range], families: Families) -> list[str]:
    """Gives a correction only for one family alone, since it would spoil a part that is sound."""
    remarks = [
        remark
        for name in faults
        for other, remark in families[name].if_unseen
        if other in verdict.unseen
    ]
    if len(faults) == 1:
        ((name, size),) = faults.items()
        return _remedy(families[name], size) + remarks
    # A family that every mode has is not in doubt. The catalogue has the sensors' last.
    each = [by_family({mode: own}, families) for mode, own in verdict.sizes.items()]
    open_families = [name for name in families if 0 < sum(name in own for own in each) < len(each)]
    checks = [families[name].by_hand for name in open_families if families[name].by_hand]
    if not open_families:
        return [f"Usual causes of {name}: {families[name].causes}." for name in faults]
    return [f"To settle it by hand, {check}." for check in checks[-1:]] + remarks


def _remedy(family: FaultFamily, size: Range) -> list[str]:
    if sum(size) / 2 < _REVERSED and family.if_reversed:
        return [family.if_reversed]
    lines = [f"Usual causes: {family.causes}."] * (size[0] <= family.sizes[1])
    if "{}" in family.correction and (family.unit or size[0] > _DEAD):
        best = f"{sum(size) / 2:.3f} (from {size[0]:.3f} to {size[1]:.3f})"
        instruction = family.correction.replace("{}", best)
        lines.append(f"If the hardware is sound, {instruction}. Then calibrate again.")
    elif family.correction and size[0] > _DEAD:
        low, high = (1 / size[1], 1 / size[0]) if family.corrects_inversely else size
        lines.append(
            f"If the hardware is sound, multiply {family.correction} "
            f"by {(low + high) / 2:.3f} (from {low:.3f} to {high:.3f}), and calibrate again."
        )
        lines += [_WHERE_IT_IS_SET] * family.correction.startswith(DIFF_DRIVE)
    return lines
