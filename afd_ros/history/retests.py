"""Decides whether a repair worked, from the tests before and after it."""

from collections.abc import Sequence
from typing import NamedTuple

from afd_ros.history.entries import PartEstimate, Repair, Result
from afd_ros.history.trends import DRIFTING, NOTABLE, trends_of
from afd_ros.problem.finding import FAULTY, HEALTHY, UNEXPLAINED

WORKED, HELPED, FAILED, OTHER_FAULT = "worked", "helped", "failed", "another fault"
NO_RETEST, NEW_BASELINE, NOTHING_BEFORE = "no retest", "new baseline", "nothing before"
_HELPS = 0.5  # of a part's change, that may be left


class Retest(NamedTuple):
    """Holds a repair's outcome, and the part that it was for, before and after, if that is known.

    `result` is the first test since that came to a finding.
    """

    repair: Repair
    outcome: str
    result: Result | None = None
    family: str = ""
    before: PartEstimate | None = None
    after: PartEstimate | None = None


def retests_of(results: Sequence[Result], repairs: Sequence[Repair]) -> list[Retest]:
    decided = [each for each in results if each.finding in (HEALTHY, FAULTY, UNEXPLAINED)]
    return [_retest(repair, decided, repairs[:k]) for k, repair in enumerate(repairs)]


def _retest(repair: Repair, results: Sequence[Result], earlier: Sequence[Repair]) -> Retest:
    before = [each for each in results if each.time < repair.time]
    if (after := next(iter(results[len(before) :]), None)) is None:
        return Retest(repair, NO_RETEST)
    if not before:
        return Retest(repair, NOTHING_BEFORE, after)
    if after.calibration != before[-1].calibration:  # which took whatever was left for health
        return Retest(repair, NEW_BASELINE, after)
    family = repair.family or _blamed(before, earlier)
    old, new = before[-1].parts.get(family), after.parts.get(family)
    if not (old and new) or UNEXPLAINED in (before[-1].finding, after.finding):
        cured = WORKED if before[-1].finding != HEALTHY else NOTHING_BEFORE
        return Retest(repair, cured if after.finding == HEALTHY else FAILED, after)
    was, left = _badness(old), _badness(new)
    if after.finding == FAULTY and not new.named:
        outcome = OTHER_FAULT
    elif after.finding == HEALTHY and left < NOTABLE:
        outcome = WORKED if was >= NOTABLE or old.named else NOTHING_BEFORE
    else:
        outcome = HELPED if left < _HELPS * was else FAILED
    return Retest(repair, outcome, after, family, old, new)


def _badness(own: PartEstimate) -> float:
    """Returns how far a size is beyond health in a direction that is a fault, over its scale."""
    below, above = (own.low - own.size) * (own.worse <= 0), (own.size - own.high) * (own.worse >= 0)
    return max(below, above) / own.scale


def _blamed(results: Sequence[Result], repairs: Sequence[Repair]) -> str:
    """Returns the family that the last test named, or that was drifting, or else ""."""
    parts = results[-1].parts
    if named := [name for name, own in parts.items() if own.named]:
        return max(named, key=lambda name: parts[name].explained)
    return next((each.family for each in trends_of(results, repairs) if each.state == DRIFTING), "")
