"""Works out the setting that would make up for a fault, if the hardware is sound."""

from typing import Any, NamedTuple

from afd_ros.problem.catalogue import Families, by_family
from afd_ros.problem.model import Range
from afd_ros.problem.verdict import AND, Verdict

_DEAD = 0.1  # a factor, below which no setting helps


class Correction(NamedTuple):
    """Holds an instruction, with the `value` that stands in it and that value's `range`.

    If it has a `setting`, the instruction is to multiply that by the value.
    """

    family: str
    setting: str
    value: float
    range: Range
    instruction: str

    def to_dict(self) -> dict[str, Any]:
        return {**self._asdict(), "range": list(self.range)}


def best_size(verdict: Verdict, name: str, size: Range) -> float:
    """Returns a named family's estimate, or else the middle of its range.

    An estimate takes its fault to be the only one, so it says nothing of a pair.
    """
    alone = not any(AND in mode for mode in verdict.consistent)
    estimate = verdict.estimates.get(name) if alone else None
    return estimate if estimate is not None and size[0] <= estimate <= size[1] else sum(size) / 2


def corrections_of(verdict: Verdict, families: Families) -> list[Correction]:
    """Corrects only a family that is named alone, since that would spoil a part that is sound."""
    faults = by_family(verdict.sizes, families)
    others = (not by_family({m: verdict.sizes.get(m, {})}, families) for m in verdict.consistent)
    if len(faults) != 1 or any(others):  # of which health is one
        return []
    ((name, (low, high)),) = faults.items()
    family, best = families[name], best_size(verdict, name, (low, high))
    if not family.correction or not (family.unit or low > _DEAD):
        return []
    setting = "" if "{}" in family.correction else family.correction
    if setting and family.corrects_inversely:
        best, low, high = 1 / best, 1 / high, 1 / low
    figure = f"{best:.3f} (from {low:.3f} to {high:.3f})"
    told = f"multiply {setting} by {figure}" if setting else family.correction.replace("{}", figure)
    return [Correction(name, setting, best, (low, high), told)]
