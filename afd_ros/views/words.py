"""Plans and verdicts in plain words and rows, for the terminal, the report and the nodes' logs."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import NamedTuple

import numpy as np

from afd_ros.engines.select import engine_for
from afd_ros.problem.catalogue import FAMILIES, Families
from afd_ros.problem.errors import counted
from afd_ros.problem.finding import BLIND, HEALTHY, Finding, gross_families, is_blind
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.plan import MEAN, SUM, Plan, Separation
from afd_ros.problem.verdict import Rejection, Verdict
from afd_ros.views import units

_TERMS = 4  # of a sum, that are spelt out
_MOTIONS = {"x": "went {} m forward", "y": "went {} m to the left", "yaw": "turned {} rad"}
_READINGS = {
    SUM: "the plan's weighted sum of readings came to",
    MEAN: "one of the plan's mean speeds came to",
}


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[str]]


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def verdict_sentence(verdict: Verdict, reason: str = "", families: Families = FAMILIES) -> str:
    if verdict.status == "isolated" and gross_families(verdict, families):
        return f"Undecided: {NOMINAL} fits, and so do faults that are far from health."
    if verdict.consistent == (NOMINAL,) and is_blind(verdict):
        return f"Undecided: {NOMINAL} fits, but {BLIND}."
    if verdict.status == "isolated":
        return f"Isolated: {verdict.consistent[0]} is the only listed mode that fits."
    if verdict.status == "unexplained":
        return (
            "Unexplained: no listed mode fits. The fault is not in the file, "
            "or a bound is too tight."
        )
    why = f" ({reason})" if reason else ""
    return f"Ambiguous: {', '.join(verdict.consistent)} all fit{why}."


def finding_sentence(finding: Finding) -> str:
    if finding.word == HEALTHY and finding.ruled_out:
        return f"Healthy. Ruled out, at their listed sizes: {', '.join(finding.ruled_out)}."
    out = f" Ruled out, at their listed sizes: {', '.join(finding.ruled_out)}."
    return f"{finding.word.title()}: {finding.reason}.{out * bool(finding.ruled_out)}"


def span(low: float, high: float, gap: float = math.inf) -> str:
    """Rounded outwards, to about a hundredth of its width, or of a `gap` that must still show."""
    if low == high:
        return f"{low:.6g}"
    digits = min(12, max(0, 1 - math.floor(math.log10(min(high - low, gap)))))
    exact = (Decimal(repr(float(end))) for end in (low, high))
    ends = (
        end.quantize(Decimal(10) ** -digits, way, Context(prec=200))
        for end, way in zip(exact, (ROUND_FLOOR, ROUND_CEILING), strict=True)
    )
    return "{:f} to {:f}".format(*ends)


def nominal_until(verdict: Verdict) -> float | None:
    return next((r.time for r in verdict.rejections if r.mode == NOMINAL), None)


def monitor_sentence(verdict: Verdict) -> str:
    if (time := nominal_until(verdict)) is None:
        return f"{NOMINAL} has fitted throughout."
    fitting = ", ".join(verdict.consistent) or "no listed mode"
    return f"{NOMINAL} stopped fitting at {time:.2f} s. Fitting since: {fitting}."


def rejection_sentence(rejection: Rejection, problem: Problem | None = None) -> str:
    """Describes a rejection. With the `problem`, it gives the units that the file implies."""
    r = rejection
    # Enough digits to show the measurement on the wrong side of its bound.
    miss = max(r.lower - r.measured, r.measured - r.upper, 1e-9)
    digits = min(9, max(3, 1 - math.floor(math.log10(miss))))
    measured, lower, upper = (
        f"{v:.{digits}f}" if abs(v) < 1e12 else f"{v:.3g}" for v in (r.measured, r.lower, r.upper)
    )
    unit = units.of_output(problem, r.output) if problem else ""
    allowed = f"but {r.mode} allows only {lower} to {units.after(upper, unit)}."
    if r.span:
        motion = _MOTIONS.get(r.output.rpartition("_")[2], "changed by {}").format(measured)
        return f"From {r.time - r.span:.2f} to {r.time:.2f} s, by {r.output} it {motion}, {allowed}"
    reading = _READINGS.get(r.output, f"{r.output} read")
    return f"At {r.time:.2f} s, {reading} {units.after(measured, unit)}, {allowed}"


def plan_sentence(plan: Plan, problem: Problem | None = None) -> str:
    pairs = len(plan.separations) + len(plan.unseparated)
    kind = "feedback plan" if plan.feedback else "plan"
    least = units.after(f"{plan.clearance:.3g}", units.of_clearance(problem) if problem else "")
    room = f" Least clearance: {least}." if math.isfinite(plan.clearance) else ""
    lead = f"A {plan.duration:g} s {kind}, certified safe in {counted(len(plan.modes), 'mode')}"
    if not claims_pairs(plan):
        return f"{lead}.{room}"
    return f"{lead}, separates {len(plan.separations)} of {counted(pairs, 'pair')}.{room}"


def claims_pairs(plan: Plan) -> bool:
    """Says whether its pairs are worth showing. A check-up's later round promises none."""
    return not plan.round or bool(plan.separations)


def caveats(problem: Problem, plan: Plan) -> list[str]:
    """Returns what "certified safe" does not cover, or holds only for."""
    found = []
    if not plan.stop_certified:
        why = (
            "the file has no `timing`"
            if problem.timing.ideal
            else "the file sets `safety.waive_stop`"
            if problem.safety.waive_stop
            else "the plan file holds no proof of it"
        )
        found.append(
            f"The stop is NOT certified, because {why}: nothing is promised of what the robot does "
            "once the plan has ended or been cut off."
        )
    if problem.safety.frame == "map":
        x, y, yaw = plan.origin
        found.append(f"It is safe only from x = {x:.4g} m, y = {y:.4g} m, yaw = {yaw:.4g} rad.")
    return found


def open_pairs_sentence(plan: Plan) -> str:
    return "Left open: " + "; ".join(" and ".join(pair) for pair in plan.unseparated) + "."


def pair_sentences(problem: Problem, plan: Plan) -> list[str]:
    """Returns what the table of pairs cannot say: the sums, and why pairs are open."""
    lines = [_sum_sentence(problem, plan, s) for s in plan.separations if s.sums]
    lines += [open_pairs_sentence(plan)] if plan.unseparated else []
    by_reason: dict[str, list[str]] = {}
    for pair, why in zip(plan.unseparated, plan.why_open, strict=False):
        by_reason.setdefault(why, []).append(" and ".join(pair))
    return [*lines, *(f"{'; '.join(pairs)}: {why}." for why, pairs in by_reason.items())]


def _sum_sentence(problem: Problem, plan: Plan, separation: Separation) -> str:
    sums, names = separation.sums, list(problem.outputs)
    assert sums is not None
    weights = sums.weights[0]
    effect = np.abs(weights) * problem.tolerance
    largest = sorted(np.argsort(-effect, axis=None)[: min(_TERMS, np.count_nonzero(effect))])
    terms = []
    for step, output in zip(*np.unravel_index(largest, effect.shape), strict=True):
        weight = weights[step, output]
        factor = "" if f"{abs(weight):.3g}" == "1" else f"{abs(weight):.3g} x "
        terms.append(
            f"{'-' if weight < 0 else '+'} {factor}({names[output]} at {plan.times[step]:g} s)"
        )
    more = int(np.count_nonzero(effect)) - len(terms)
    formula = " ".join([*terms, *[f"+ {more} smaller term{'s' * (more > 1)}"] * bool(more)])
    first, second = separation.modes
    lead = (
        f"{first} and {second} are told apart by several readings together, in which what is "
        f"unknown about both mostly cancels: {formula.removeprefix('+ ')}"
    )
    if len(sums.weights) > 1:
        return (
            f"{lead} is one of {len(sums.weights)} such sums. Whatever the unknowns are, one of "
            "them comes out differently in the two modes."
        )
    ranges = [(side[0].min(), side[1].max()) for side in sums.ranges]
    gap = max(low for low, _ in ranges) - min(high for _, high in ranges)
    mine, theirs = (span(*ends, gap) if gap > 0 else span(*ends) for ends in ranges)
    return f"{lead} comes to {mine} in {first}, and {theirs} in {second}."


def _proof(problem: Problem, plan: Plan, separation: Separation) -> str:
    if not engine_for(problem).follows_states:
        return "mean speeds"
    if separation.sums:
        return "sequence"
    if separation.boxes is not None:
        return "refined boxes"
    return "plain boxes" if plan.cells is None else "tight boxes"


def input_labels(problem: Problem) -> list[str]:
    return [units.labelled(name, units.of_input(problem, name)) for name in problem.inputs]


def input_table(plan: Plan, names: list[str]) -> Table:
    """Steps as rows, or as columns where that is narrower."""
    changes = np.append(np.diff(plan.inputs, axis=0).any(1), True) | (plan.feedback is not None)
    times = [f"{time:g} s" for time in plan.times[changes]]
    cells = [[f"{value:.3g}" for value in row] for row in plan.inputs[changes]]
    if len(names) > max(4, len(times)):
        columns = zip(names, zip(*cells, strict=True), strict=True)
        return Table(["Input until", *times], [[name, *column] for name, column in columns])
    return Table(["Until", *names], [[time, *row] for time, row in zip(times, cells, strict=True)])


def separation_table(problem: Problem, plan: Plan) -> Table:
    rows = [
        [
            *s.modes,
            f"{plan.times[s.step]:g} s",
            s.output,
            units.after(f"{s.margin:.3g}", units.of_output(problem, s.output)),
            _proof(problem, plan, s),
        ]
        for s in sorted(plan.separations, key=lambda s: (s.step, s.margin))
    ]
    rows += [[*pair, "open", "", "", ""] for pair in plan.unseparated]
    return Table(["Mode", "Other mode", "Apart at", "Output", "Margin", "Proof"], rows)
