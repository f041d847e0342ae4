"""Decides whether a verdict shows health, which takes more than that health fits."""

from typing import NamedTuple

from afd_ros.problem.catalogue import FAMILIES, LEG_FAMILIES, Families, amounts, by_family
from afd_ros.problem.model import NOMINAL, Problem, Range
from afd_ros.problem.verdict import Verdict

HEALTHY, UNDECIDED, UNTESTED = "healthy", "undecided", "untested"
FAULTY, UNEXPLAINED = "faulty", "unexplained"
BLIND = "no sensor shows whether the robot moves at all"
_MOST_NAMED = 4
_LEG_SIZES = {family.size for family in LEG_FAMILIES.values()}


class Finding(NamedTuple):
    """Holds a verdict in one word, with a clause that says why.

    `ruled_out` has the faults of which no listed size fits.
    """

    word: str
    reason: str
    ruled_out: tuple[str, ...] = ()


def finding_of(verdict: Verdict, problem: Problem | None = None, untested: str = "") -> Finding:
    """Sums a verdict up in one word.

    `untested` says why the run did not put health to the test, if it did not.
    """
    faults = [mode for mode in verdict.consistent if mode != NOMINAL]
    # A faulty leg outranks the path's faults, and so leaves out some that still fit.
    outranked = any(r.output in _LEG_SIZES for r in verdict.rejections)
    rejected = dict.fromkeys(r.mode for r in verdict.rejections)
    listed = problem.modes if problem and not outranked else rejected
    out = tuple(mode for mode in listed if mode != NOMINAL and mode not in faults)
    if NOMINAL not in verdict.consistent:
        if faults:
            return Finding(FAULTY, "health is ruled out, and a listed fault fits", out)
        return Finding(UNEXPLAINED, "neither health nor a listed fault fits", out)
    if untested:
        return Finding(UNTESTED, untested, out)
    if is_blind(verdict):
        return Finding(UNDECIDED, BLIND, out)
    if faults:
        return Finding(UNDECIDED, f"it does not rule out {_some(faults)}", out)
    if gross := gross_sizes(verdict, problem):
        return Finding(UNDECIDED, f"it does not rule out {_some(gross)}", out)
    mild = ", but for mild sizes" * bool(verdict.not_ruled_out)
    return Finding(HEALTHY, f"every listed fault is ruled out{mild}", out)


def is_blind(verdict: Verdict) -> bool:
    """Says whether the only sensor is an odometry that repeats the commands."""
    return "no_motion" in verdict.unseen


def gross_sizes(verdict: Verdict, problem: Problem | None = None) -> list[str]:
    """Names the faults of which a size far from health is not ruled out, each with its range.

    Without the `problem`, it knows only the catalogue's.
    """
    families = problem.families if problem else FAMILIES
    found = gross_families(verdict, families)
    for mode, own in verdict.not_ruled_out.items():
        if problem and not by_family({mode: own}, families):
            healthy, listed = (problem.modes[each].parameters for each in (NOMINAL, mode))
            found += [
                f"{mode} with {name} at {size[0]:.3g} to {size[1]:.3g}"
                for name, size in own.items()
                if _is_gross(size, healthy[name], listed[name])
            ]
    return found


def gross_families(verdict: Verdict, families: Families) -> list[str]:
    """Names the families of which a size far from health is not ruled out, each with its range."""
    return [
        f"{name} at {amounts(families[name], *size)}"
        for name, size in by_family(verdict.not_ruled_out, families).items()
        if not (family := families[name]).needs_speed
        if _is_gross(size, (family.healthy, family.healthy), family.sizes)
    ]


def _is_gross(size: Range, healthy: Range, family: Range) -> bool:
    """Says whether a size is far from health.

    That is further than half of the healthy value, or half of the family's reach if that is less. A
    healthy value of 0, such as a bias has, gives no scale.
    """
    low, high = healthy
    reach = max(low - family[0], family[1] - high)
    scale = reach if low <= 0 <= high else min(reach, abs(low + high) / 2)
    return max(low - size[0], size[1] - high) > scale / 2


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)
