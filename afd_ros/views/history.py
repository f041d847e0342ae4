"""Puts a history into sentences, tables, JSON and CSV."""

import csv
import io
from datetime import datetime
from typing import Any

from afd_ros.history import retests
from afd_ros.history.entries import PartEstimate
from afd_ros.history.retests import Retest
from afd_ros.history.standing import Standing
from afd_ros.history.trends import ALIKE, DRIFTING, FEWEST_TESTS, FOLLOWS, STEADY, TOO_FEW, Trend
from afd_ros.problem.errors import counted
from afd_ros.problem.parts import departure, magnitude, part_of
from afd_ros.views.words import Table, capital

NO_GUARANTEE = "A trend is an estimate from past tests. A part can fail sooner, or without warning."
WEEK = 7 * 86400.0
_STATES = {ALIKE: "looks the same", FOLLOWS: "moves with it", STEADY: "no clear drift"}
_OUTCOMES = {
    retests.WORKED: "worked",
    retests.HELPED: "helped, but not fully",
    retests.FAILED: "did not work",
    retests.OTHER_FAULT: "was followed by another fault",
    retests.NO_RETEST: "has had no retest",
    retests.NEW_BASELINE: "cannot be judged, since a new baseline came before the retest",
    retests.NOTHING_BEFORE: "cannot be judged, since no test before it showed that fault",
}
_COLUMNS = "robot time event finding text family part estimate unit named file".split()  # noqa: SIM905
# A spreadsheet runs a cell that starts with one of these, and turns digits into numbers or dates.
_NOT_TEXT = frozenset("=+-@.0123456789\uff1d\uff0b\uff0d\uff20")


def moment(time: float) -> str:
    return datetime.fromtimestamp(time).astimezone().isoformat(timespec="seconds")


def _date(time: float) -> str:
    return moment(time)[:10]


def _size(family: str, own: PartEstimate) -> str:
    if not round(own.change, 3):
        return "as at its baseline"
    return departure(part_of(family), own.unit, own.change) or f"{own.size:.2g} {own.unit}"


def _rate(trend: Trend) -> str:
    if trend.line is None:
        return ""
    weekly, unit = trend.line.slope * WEEK, trend.latest.unit
    return f"{weekly:+.2g} {unit}" if unit else f"{round(weekly, 4) + 0.0:+.2%}"


def _due(trend: Trend) -> str:
    """Says roughly when a drifting part passes its limit."""
    assert trend.line is not None
    own, (best, soonest, latest) = trend.latest, trend.seconds_left()
    limit = magnitude(own.unit, abs(trend.limit - (own.low + own.high) / 2))
    if best <= 0:
        return f"it is past the limit of {limit}"
    if latest > 520 * WEEK:
        return f"it may pass the limit of {limit} only in some years"
    around, first, last = (_date(trend.line.end + each) for each in (best, soonest, latest))
    # The scatter alone can give a range of days, and wear is never as steady as that.
    between = f" ({first} to {last})" * (latest - soonest > 2 * WEEK)
    return f"at that rate it may pass the limit of {limit} around {around}{between}"


def drift_sentences(standing: Standing) -> list[str]:
    if (trend := standing.drifting) is None or trend.line is None:
        return []
    return [
        f"Drifting: {_suspects(standing)}. Latest estimate: {trend.latest.part} "
        f"{_size(trend.family, trend.latest)}. That changed by {_rate(trend)} a week over "
        f"{trend.line.tests} tests, and {_due(trend)}."
    ]


def _suspects(standing: Standing) -> str:
    first, *alike = (
        each.latest.part for each in standing.trends if each.state in (DRIFTING, ALIKE)
    )
    return f"{first} or {' or '.join(alike)}, which look the same" if alike else first


def retest_sentence(retest: Retest) -> str:
    repair, outcome, result, family, before, after = retest
    lead = f"The repair of {_date(repair.time)} ({repair.note}) {_OUTCOMES[outcome]}"
    if before and after and outcome != retests.OTHER_FAULT:
        return f"{lead}: {after.part} was {_size(family, before)}, and is {_size(family, after)}."
    return f"{lead}. The retest said: {result.headline}" if result else f"{lead}."


def after_a_test(standing: Standing, test: str) -> list[str]:
    """Returns what the history adds to a test's own answer."""
    own = [each for each in standing.retests if each.result and each.result.test == test]
    drift = drift_sentences(standing)
    return [*map(retest_sentence, own), *drift, *[NO_GUARANTEE] * bool(drift)]


def robot_sentences(standing: Standing) -> list[str]:
    last, states = standing.verdict, {each.state for each in standing.trends}
    calm = "No part is seen to drift."
    if states <= {TOO_FEW}:
        calm = f"A trend takes {FEWEST_TESTS} tests since the last repair or baseline."
    return [
        f"{standing.robot}, {counted(len(standing.results), 'test')}. "
        f"On {_date(last.time)}: {last.headline}",
        *(drift_sentences(standing) or [calm]),
        *map(retest_sentence, standing.retests[-1:]),
    ]


def parts_table(standing: Standing) -> Table:
    rows = [
        [capital(t.latest.part), _size(t.family, t.latest), _rate(t), _STATES.get(t.state, t.state)]
        for t in standing.trends
    ]
    return Table(["Part", "Latest estimate", "Change a week", "Trend"], rows)


def events_table(standing: Standing) -> Table:
    rows = [(e.time, 0, "new baseline", e.file) for e in standing.baselines]
    rows += [(e.time, 0, "repair", e.note) for e in standing.repairs]
    rows += [(e.time, 1, "test", e.headline) for e in standing.results]
    cells = [[moment(time)[:16].replace("T", " "), *rest] for time, _, *rest in sorted(rows)]
    return Table(["Time", "Event", "What"], cells)


def fleet_table(fleet: list[Standing]) -> Table:
    def row(standing: Standing) -> list[str]:
        last, trend = standing.verdict, standing.drifting
        drift = f"Drifting: {_suspects(standing)}; {_due(trend)}." if trend else ""
        about = [last.headline] * (last.finding != "healthy") + [drift]
        count = str(len(standing.results))
        return [standing.robot, count, _date(last.time), last.finding, " ".join(about).strip()]

    return Table(["Robot", "Tests", "Last", "Finding", "Needs attention"], [*map(row, fleet)])


def as_json(standing: Standing) -> dict[str, Any]:
    def of_trend(trend: Trend) -> dict[str, Any]:
        found = {"part": trend.latest.part, "estimate": trend.latest.size, "state": trend.state}
        if trend.line:
            found["change_a_week"] = trend.line.slope * WEEK
        if trend.line and trend.state == DRIFTING:
            left = min(max(trend.seconds_left()[0], 0.0), 5200 * WEEK)
            found |= {"limit": trend.limit, "may_pass_limit": moment(trend.line.end + left)}
        return found

    last = standing.verdict
    return {
        "robot": standing.robot,
        "tests": len(standing.results),
        "time": moment(last.time),
        "finding": last.finding,
        "headline": last.headline,
        "trends": {trend.family: of_trend(trend) for trend in standing.trends},
        "repairs": [
            {"time": moment(r.repair.time), "note": r.repair.note, "outcome": r.outcome}
            for r in standing.retests
        ],
        "baselines": [moment(each.time) for each in standing.baselines],
    }


def as_csv(fleet: list[Standing]) -> bytes:
    """Returns a row for each repair, each new baseline, and each part of each test."""
    rows: list[dict[str, Any]] = []
    for robot, results, repairs, *_ in fleet:
        own: list[dict[str, Any]] = [
            {"time": e.time, "event": "repair", "text": e.note, "family": e.family} for e in repairs
        ]
        for e in results:
            test = {"time": e.time, "event": "test", "finding": e.finding, "text": e.headline}
            parts = [
                {"family": n, "part": p.part, "estimate": p.size, "unit": p.unit, "named": +p.named}
                for n, p in e.parts.items()
            ]
            own += [{**test, **part, "file": e.file} for part in parts or [{}]]
        rows += [{"robot": robot, **row} for row in own]
    for standing in fleet:
        new = {"robot": standing.robot, "event": "baseline"}
        rows[:0] = [{**new, "time": e.time, "file": e.file} for e in standing.baselines]
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    for row in sorted(rows, key=lambda row: (row["robot"], row["time"])):
        writer.writerow({k: _as_text(v) for k, v in row.items()} | {"time": moment(row["time"])})
    return text.getvalue().encode("utf-8-sig")


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in _NOT_TEXT else cell
