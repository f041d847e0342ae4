"""What a check-up's verdict means for the robot's owner."""

from afd_ros.problem.catalogue import FAMILIES, Families, FaultFamily, by_family, percent
from afd_ros.problem.finding import gross_families
from afd_ros.problem.model import NOMINAL, Range
from afd_ros.problem.verdict import Verdict

_DEAD, _REVERSED = 0.1, -0.5


def advice(verdict: Verdict, families: Families = FAMILIES) -> list[str]:
    """Returns sentences on the faults that have a family, and nothing on any others."""
    faults, lines = by_family(verdict.sizes, families), []
    unknown = [family for family, size in faults.items() if _is_whole(families[family], size)]
    for family, size in faults.items():
        if family not in unknown:
            meaning = families[family].meaning.replace("{}", percent(*size))
            lines.append(f"If it is {family}, {meaning}.")
    if unknown:
        lines.append(f"No size is ruled out of {', '.join(unknown)}.")
    if len(faults) == 1 and NOMINAL not in verdict.consistent:
        ((family, size),) = faults.items()
        lines += _what_to_do(families[family], size, verdict.unseen)
    if mild := by_family(verdict.not_ruled_out, families):
        within = "; ".join(f"{family} {percent(*size)}" for family, size in mild.items())
        if gross_families(verdict, families):
            lines.append(f"These sizes are not ruled out, and some are far from health: {within}.")
        else:
            lines.append(f"Every other fault is ruled out, but for these mild sizes: {within}.")
    if NOMINAL in verdict.nearest:
        lines.append("Health came nearest: the robot was disturbed, or needs calibrating again.")
    elif nearest := by_family(verdict.nearest, families):
        names = " or ".join(f"{family} at {percent(*size)}" for family, size in nearest.items())
        lines.append(f"Nearest came {names}. There may be two faults at once.")
    elif verdict.nearest:
        lines.append(f"Nearest came {' or '.join(verdict.nearest)}.")
    if verdict.unseen:
        lines.append(f"These sensors cannot see {', '.join(verdict.unseen)}.")
    return lines


def _is_whole(family: FaultFamily, size: Range) -> bool:
    return percent(*size) == percent(*family.sizes)


def _what_to_do(family: FaultFamily, size: Range, unseen: tuple[str, ...]) -> list[str]:
    if sum(size) / 2 < _REVERSED and family.if_reversed:
        return [family.if_reversed]
    lines = [f"Usual causes: {family.causes}."]
    if family.correction and size[0] > _DEAD:
        low, high = (1 / size[1], 1 / size[0]) if family.corrects_inversely else size
        lines.append(
            f"If the hardware is sound, multiply {family.correction} "
            f"by {(low + high) / 2:.3f} (from {low:.3f} to {high:.3f}), and calibrate again."
        )
    return [*lines, *(remark for other, remark in family.if_unseen if other in unseen)]
