"""Answers an owner's question: what is wrong, what to check, and what to correct."""

from typing import Any, NamedTuple

from afd_ros.history.entries import Result, result_of
from afd_ros.problem.catalogue import (
    DIFF_DRIVE,
    FAMILIES,
    LEG_FAMILIES,
    Families,
    amount,
    amounts,
    by_family,
)
from afd_ros.problem.corrections import best_size, corrections_of
from afd_ros.problem.finding import (
    FAULTY,
    HEALTHY,
    UNEXPLAINED,
    Finding,
    finding_of,
    gross_families,
)
from afd_ros.problem.model import NOMINAL, Problem, Range
from afd_ros.problem.parts import magnitude, magnitudes, part_of, rounded_up
from afd_ros.problem.run_record import ABORTED, RunRecord
from afd_ros.problem.verdict import AND, Verdict
from afd_ros.views import words
from afd_ros.views.words import Table, capital

_REVERSED = -0.5
_PLAUSIBLE = 0.5  # A factor further than this from 1 is no small tyre or slow motor, but a break.
_MOST_ALTERNATIVES = 4
_IN_DEGREES = "The gyro gives degrees a second: have its driver publish rad/s."
_WHERE_IT_IS_SET = (
    "The controller reads that only when it is configured, so restart it. A TurtleBot3's node of "
    "that name has no multipliers, only wheels.radius and wheels.separation."
)
_IF_UNEXPLAINED = (
    "Whether it was pushed or held, or the floor is unlike that of its baseline",
    "Whether a wheel, a hub or a sensor is loose",
)


class Answer(NamedTuple):
    """Holds a verdict in an owner's words. `finding` is its one word.

    `alternatives` are the faults among which it cannot choose. `checks` are in the order in which
    to make them. `cleared` says down to what size each fault is ruled out.
    """

    finding: str
    headline: str
    alternatives: tuple[str, ...] = ()
    checks: tuple[str, ...] = ()
    correction: tuple[str, ...] = ()
    cleared: Table | None = None
    remarks: tuple[str, ...] = ()

    def lead(self) -> list[str]:
        """Returns the lines that come before the table."""
        checks = [f"  {k}. {check}" for k, check in enumerate(self.checks, 1)]
        heading = ["Check, in this order:"] * bool(checks)
        listed = [f"  - {each}" for each in self.alternatives]
        return [self.headline, *listed, *heading, *checks, *self.correction]

    def paragraph(self) -> str:
        """Returns all but the table, for a log or a message."""
        return " ".join(line.strip() for line in (*self.lead(), *self.remarks))


def answer_to(run_record: RunRecord, monitor: bool = False) -> Answer | None:
    """Returns the answer of a run, or None if nothing was tested."""
    if run_record.aborted:
        return Answer(ABORTED, f"Aborted, so there is no diagnosis. {run_record.aborted}")
    if (verdict := run_record.verdict) is None:
        return None
    answer = answer_of(verdict, run_record.problem, run_record.reason, run_record.finding)
    if monitor:
        return answer._replace(remarks=(words.monitor_sentence(verdict), *answer.remarks))
    return answer


def entry_of(run_record: RunRecord) -> tuple[Result, dict[str, Any]]:
    """Returns what the history keeps of a test that has ended."""
    answer = answer_to(run_record)
    assert answer is not None
    likeliest = (f"{each[:-1]}, or a fault that looks alike." for each in answer.alternatives)
    return result_of(run_record, answer.finding, next(likeliest, answer.headline))


def answer_of(
    verdict: Verdict,
    problem: Problem | None = None,
    reason: str = "",
    finding: Finding | None = None,
) -> Answer:
    """Words a verdict. `reason` says why an ambiguous test went no further."""
    families, finding = (
        problem.families if problem else FAMILIES,
        finding or finding_of(verdict, problem),
    )
    if not _in_parts(verdict, problem):
        return _by_modes(verdict, families, reason, finding)
    unseen = [part_of(name, families).name for name in verdict.unseen]
    remarks = (
        *verdict.observed,
        *[f"These sensors cannot judge the {' or the '.join(unseen)}."] * bool(unseen),
    )
    if finding.word == FAULTY:
        answer = _of_faults(verdict, families, reason)
    elif finding.word == UNEXPLAINED:
        headline = "Something is wrong, and it is none of the listed faults."
        nearest = _nearest(verdict, families)
        answer = Answer(UNEXPLAINED, headline, checks=_IF_UNEXPLAINED, remarks=nearest)
    else:
        healthy, why = finding.word == HEALTHY, finding.reason
        if why.startswith("it does not rule out"):
            why = "no fault showed, but large ones are not ruled out"
        headline = "Healthy: no fault was found." if healthy else f"{finding.word.title()}: {why}."
        more = (f"It went no further, because {reason}.",) * bool(reason)
        answer = Answer(finding.word, headline, cleared=_cleared(verdict, problem), remarks=more)
    return answer._replace(remarks=(*answer.remarks, *remarks))


def _in_parts(verdict: Verdict, problem: Problem | None) -> bool:
    """Says whether the verdict can be put in terms of parts and their sizes.

    A mode of one's own may have a family's name and mean something else, or list only some sizes.
    """
    families = problem.families if problem else FAMILIES
    faults = [mode for mode in verdict.consistent if mode != NOMINAL]
    if faults and NOMINAL not in verdict.consistent:
        return all(_of_families(mode, verdict.sizes.get(mode, {}), families) for mode in faults)
    return bool(_graded(problem) if problem else by_family(verdict.not_ruled_out | verdict.nearest))


def _of_families(mode: str, sizes: dict[str, Range], families: Families) -> bool:
    return len(by_family({mode: sizes}, families)) == len(mode.split(AND))


def _graded(problem: Problem) -> list[str]:
    """Lists the families that the file judges at every size."""
    sizes = {
        name: problem.faulty_parameters(name) for name, m in problem.modes.items() if m.and_milder
    }
    return list(by_family(sizes, problem.families))


def _by_modes(verdict: Verdict, families: Families, reason: str, finding: Finding) -> Answer:
    """Answers for a file of one's own, whose modes' names are the owner's words."""
    sizes = [
        f"If it is {mode}, then "
        + " and ".join(f"{k} is {words.span(*v)}" for k, v in own.items())
        + "."
        for mode, own in verdict.sizes.items()
        if own
    ]
    found = [words.finding_sentence(finding)] * (NOMINAL in verdict.consistent)
    remarks = *sizes, *verdict.observed, *_nearest(verdict, families), *found
    return Answer(finding.word, words.verdict_sentence(verdict, reason, families), remarks=remarks)


def _of_faults(verdict: Verdict, families: Families, reason: str) -> Answer:
    faults = by_family(verdict.sizes, families)
    remarks = tuple(
        remark
        for name in faults
        for other, remark in families[name].if_unseen
        if other in verdict.unseen
    )
    if any(AND in mode for mode in verdict.sizes):
        options = [by_family({mode: own}, families) for mode, own in verdict.sizes.items()]
    else:  # what accounts for most comes first
        names = sorted(faults, key=lambda name: -round(verdict.explained.get(name, 0.0), 2))
        options = [{name: faults[name]} for name in names]
    said = [
        ", and ".join(_fault(verdict, name, size, families) for name, size in own.items())
        for own in options
    ]
    checks = [
        check
        for own in options[:_MOST_ALTERNATIVES]
        for name, size in own.items()
        for check in _checks(name, size, families, apart=len(faults) == 1)
    ]
    if len(options) == 1:
        correction = [
            sentence
            for each in corrections_of(verdict, families)
            for sentence in (
                f"If the hardware is sound, {each.instruction}. Then drive a new baseline.",
                *[_WHERE_IT_IS_SET] * each.setting.startswith(DIFF_DRIVE),
            )
        ]
        lead = "two faults: " * (len(faults) > 1)
        return Answer(
            FAULTY, _sentence(lead + said[0]), (), (*checks,), (*correction,), None, remarks
        )
    # A family that every option has is not in doubt. The catalogue has the sensors' last.
    doubtful = [name for name in families if 0 < sum(name in own for own in options) < len(options)]
    by_hand = [families[name].by_hand for name in doubtful if families[name].by_hand]
    checks[:0] = [f"To settle it by hand, {check}." for check in by_hand[-1:]]
    more = len(said) - _MOST_ALTERNATIVES
    return Answer(
        FAULTY,
        f"Faulty, in one of {len(said)} ways that this test could not tell apart:",
        (*map(_sentence, said[:_MOST_ALTERNATIVES]), *[f"And {more} more."] * (more > 0)),
        tuple(dict.fromkeys(checks)),
        remarks=(*remarks, *[f"It went no further, because {reason}."] * bool(reason)),
    )


def _broken(name: str, size: Range, families: Families) -> str:
    """Returns the sentence for a part that is reversed or in the wrong unit, or else ""."""
    family = families[name]
    if name == "gyro_scale" and size[0] > family.sizes[1]:
        return _IN_DEGREES
    return family.if_reversed if size[1] < 0 and sum(size) / 2 < _REVERSED else ""


def _fault(verdict: Verdict, name: str, size: Range, families: Families) -> str:
    """Words one fault with its size, as in "left tyre about 15% small (13 to 18%)"."""
    family, part = families[name], part_of(name, families)
    if broken := _broken(name, size, families):
        said = broken.partition(": ")[0].rstrip(".")
        return said[0].lower() + said[1:]
    best = best_size(verdict, name, size)
    change, (low, high) = best - family.healthy, (end - family.healthy for end in size)
    phrase = part.below if change < 0 else part.above
    if (
        phrase
        and name in FAMILIES
        and low * high >= 0
        and (family.unit or abs(change) < _PLAUSIBLE)
    ):
        about = phrase.format(f"about {magnitude(family.unit, abs(change))}")
        return f"{part.name} {about} ({magnitudes(family.unit, *sorted(map(abs, (low, high))))})"
    return family.meaning.replace("{}", f"about {amount(family, best)} ({amounts(family, *size)})")


def _checks(name: str, size: Range, families: Families, apart: bool) -> list[str]:
    """Returns a family's causes, the usual ones first: each `apart`, or all under its name."""
    causes = [each.removeprefix("or ") for each in families[name].causes.split(", ")]
    if broken := _broken(name, size, families):
        remedy = broken.partition(": ")[2].rstrip(".").removeprefix("check ")
        causes = [remedy or families[name].causes]
    if not apart:
        causes = [f"{part_of(name, families).name}: {', '.join(causes)}"]
    return [*map(_sentence, causes)]


def _nearest(verdict: Verdict, families: Families) -> tuple[str, ...]:
    if NOMINAL in verdict.nearest:
        return ("Health came nearest: the robot was disturbed, or needs a new baseline.",)
    if nearest := by_family(verdict.nearest, families):
        said = " or ".join(_fault(verdict, name, size, families) for name, size in nearest.items())
        return (f"Nearest came this: {said}. There may be a second, milder fault.",)
    return (f"Nearest came {' or '.join(verdict.nearest)}.",) * bool(verdict.nearest)


def open_sizes(verdict: Verdict, problem: Problem | None) -> dict[str, Range | None]:
    """Returns the sizes that each family may still have, or None if it is ruled out whole."""
    families = problem.families if problem else FAMILIES
    found: dict[str, Range | None] = dict.fromkeys(_graded(problem) if problem else ())
    found |= by_family(verdict.not_ruled_out | verdict.sizes, families)
    # A gyro's bias, say, has a whole range that counts as healthy.
    usual = problem.modes[NOMINAL].parameters if problem and NOMINAL in verdict.consistent else {}
    for name, size in found.items():
        if (own := usual.get(families[name].size)) and own[0] < own[1]:
            found[name] = min(*own, *size or ()), max(*own, *size or ())
    return found


def _cleared(verdict: Verdict, problem: Problem | None) -> Table:
    """Says what is ruled out of each part. A Go2's dozens of joints share three rows."""
    families, rows = problem.families if problem else FAMILIES, dict[str, tuple[str, list[float]]]()
    for name, size in open_sizes(verdict, problem).items():
        label = part_of(name, families).name
        if name in LEG_FAMILIES:
            label = {"weak": "any joint", "stiff": "any joint's friction"}.get(
                name.partition("_")[0], "any joint's angle"
            )
        rows.setdefault(label, (name, []))[1].extend(size or ())
    gross = [each.split()[0] for each in gross_families(verdict, families)]
    ordered = sorted(rows.items(), key=lambda row: row[1][0] not in gross)
    return Table(
        ["Part", "Ruled out"],
        [[capital(label), _beyond(name, ends, families)] for label, (name, ends) in ordered],
    )


def _beyond(name: str, ends: list[float], families: Families) -> str:
    family, part = families[name], part_of(name, families)
    if not ends:
        return "at every size"
    sides = {
        phrase: magnitude(family.unit, rounded_up(family.unit, max(reach, 0.0)))
        for phrase, reach, possible in (
            (part.below, family.healthy - min(ends), min(ends) > family.sizes[0]),
            (part.above, max(ends) - family.healthy, max(ends) < family.sizes[1]),
        )
        if phrase and possible and (reach > 0 or family.healthy not in family.sizes)
    }
    if len(sides) == 2 and len(sizes := {*sides.values()}) == 1:
        return f"over {sizes.pop()} either way"
    return f"over {' or '.join(map(str.format, sides, sides.values()))}" if sides else "nothing"


def _sentence(text: str) -> str:
    return f"{capital(text)}."
