"""One self-contained report: an HTML page, or a PNG or SVG picture."""

import base64
import textwrap
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from afd_ros import __version__
from afd_ros.engines.select import engine_for
from afd_ros.problem.errors import printable
from afd_ros.problem.files import write_atomically
from afd_ros.problem.finding import FAULTY, HEALTHY, UNEXPLAINED
from afd_ros.problem.run_record import RunRecord
from afd_ros.views import style, words
from afd_ros.views.answer import Answer, answer_to
from afd_ros.views.figures import Picture, owners_pictures, pictures

_CSS = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1b1b1b; background: #fff;
       max-width: 1100px; margin: 1.2em auto; padding: 0 0.8em; overflow-wrap: anywhere; }
h1 { font-size: 1.4em; margin: 0; } h2 { font-size: 1.05em; margin: 1em 0 0.3em; }
p, ol, ul { margin: 0.4em 0; } .about, footer { color: #555; font-size: 0.85em; }
.status { border: 2px solid var(--colour); border-left-width: 14px; border-radius: 4px;
          padding: 0.4em 0.8em; margin: 0.7em 0; --colour: #8a6d00; }
.status b { color: var(--colour); display: block; letter-spacing: 0.05em; }
.status p { font-size: 1.2em; font-weight: 600; margin: 0.1em 0; }
.pass { --colour: #00694d; } .fail { --colour: #b03a00; }
.pictures { display: grid; gap: 0 1.2em;
            grid-template-columns: repeat(auto-fill, minmax(min(100%, 19em), 1fr)); }
figure { margin: 0; break-inside: avoid; max-width: 34em; } img { width: 100%; }
.wide { overflow-x: auto; } .wide img { min-width: 700px; }
summary { cursor: pointer; font-weight: 600; margin-top: 1em; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { text-align: left; padding: 0.1em 1em 0.1em 0; border-bottom: 1px solid #ddd; }
article + article { margin-top: 3em; break-before: page; } footer { margin-top: 1.5em; }
@page { margin: 12mm; }
@media print {
  body { font-size: 9.5pt; margin: 0; } details:not([open]) { display: none; }
  .pictures { grid-template-columns: repeat(3, 1fr); gap: 0 0.5em; }
  .pictures section, .pictures .legs { grid-column: span 2; }
  .wide img { min-width: 0; }
}
"""
_FOOTER = "Every claim holds only if the robot stays within the bounds of one of the file's modes."
_STATUSES = {HEALTHY: "pass", FAULTY: "fail", UNEXPLAINED: "fail"}


class _Part(NamedTuple):
    title: str
    run_record: RunRecord
    answer: Answer | None


def write_report(
    path: Path, run_records: list[tuple[str, RunRecord]], monitor: bool = False
) -> None:
    """`run_records` have titles. A picture shows them one under another, as a page does."""
    parts = [_Part(printable(title), own, answer_to(own, monitor)) for title, own in run_records]
    kind = path.suffix.lower().lstrip(".")
    with style.plotting():
        write_atomically(path, _picture(parts, kind) if kind in ("png", "svg") else _page(parts))


def _status(answer: Answer) -> str:
    return _STATUSES.get(answer.finding, answer.finding).upper()


def _heading(part: _Part) -> tuple[str, str]:
    """Returns the robot's name, and a line on when and how it was tested."""
    title, run_record, answer = part
    time = run_record.time.astimezone().strftime("%Y-%m-%d %H:%M %Z") if run_record.time else ""
    name = printable(run_record.particulars()["robot"]) if answer else title
    return name, " · ".join(filter(None, (time, title * bool(answer), f"afd_ros {__version__}")))


def _evidence(run_record: RunRecord) -> Iterator[str]:
    problem, verdict = run_record.problem, run_record.verdict
    if verdict and not engine_for(problem).follows_states:
        yield words.verdict_sentence(verdict, run_record.reason, problem.families)
    for _, plan in run_record.plans:
        yield words.plan_sentence(plan, problem)
        yield from words.pair_sentences(problem, plan)
    for rejection in verdict.rejections if verdict else ():
        yield words.rejection_sentence(rejection, problem)


def _remarks(part: _Part) -> list[str]:
    _, run_record, answer = part
    caveats = (c for _, plan in run_record.plans for c in words.caveats(run_record.problem, plan))
    notes = (f"Note: {note}." for note in run_record.notes)
    return [*(answer.remarks if answer else ()), *run_record.trend, *dict.fromkeys(caveats), *notes]


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(printable(text))}</{name}>"


def _list(kind: str, items: Iterable[str]) -> str:
    inner = "".join(_tag("li", item) for item in items)
    return f"<{kind}>{inner}</{kind}>" if inner else ""


def _page(parts: list[_Part]) -> str:
    articles = "\n".join("<article>" + "\n".join(_article(part)) + "</article>" for part in parts)
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{_tag('title', _heading(parts[0])[0])}<style>{_CSS}</style>\n{articles}\n"
        f"<footer>{_FOOTER}</footer></html>\n"
    )


def _article(part: _Part) -> Iterator[str]:
    (name, about), (_, run_record, answer) = _heading(part), part
    yield f'{_tag("h1", name)}<div class="about">{escape(about)}</div>'
    if answer:
        said = _tag("b", _status(answer)) + _tag("p", answer.headline)
        look = _STATUSES.get(answer.finding, "")
        yield f'<div class="status {look}">{said}{_list("ul", answer.alternatives)}</div>'
        if answer.checks:
            yield _tag("h2", "Check, in this order") + _list("ol", answer.checks)
        if answer.correction:
            yield _tag("h2", "Correction") + _tag("p", " ".join(answer.correction))
    yield from (_tag("p", remark) for remark in _remarks(part))
    first = [
        f'<figure class="{picture.title.split()[0].lower()}">{_image(picture)}</figure>'
        for picture in owners_pictures(run_record)
    ]
    if answer and answer.cleared and answer.cleared.rows:
        first.append(
            f"<section>{_tag('h2', 'What was ruled out')}{_table(answer.cleared)}</section>"
        )
    yield f'<div class="pictures">{"".join(first)}</div>'
    yield f"<details{'' if first and answer else ' open'}><summary>The evidence</summary>"
    yield _list("ul", _evidence(run_record))
    yield from (f'<div class="wide">{_image(picture)}</div>' for picture in pictures(run_record))
    for _, plan in run_record.plans:
        labels, number = words.input_labels(run_record.problem), plan.round + 1
        for title, table in (
            ("Pairs", words.separation_table(run_record.problem, plan)),
            ("Inputs", words.input_table(plan, labels)),
        ):
            yield f"<details>{_tag('summary', f'{title}, round {number}')}{_table(table)}</details>"
    yield "</details>"


def _image(picture: Picture) -> str:
    picture.draw(figure := Figure((picture.width, picture.height), layout="constrained"))
    data = base64.b64encode(style.saved(figure, "svg")).decode()
    image = f'<img alt="{picture.title}" src="data:image/svg+xml;base64,{data}">'
    return _tag("h2", picture.title) + image


def _table(table: words.Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(_tag(tag, cell) for cell in cells) + "</tr>"

    rows = row(table.headings, "th") + "".join(row(cells, "td") for cells in table.rows)
    return f'<div class="wide"><table>{rows}</table></div>'


def _picture(parts: list[_Part], kind: str) -> bytes:
    """Stacks rows of pictures, of which the narrow ones share a row."""
    rows: list[list[Picture]] = []
    for part in parts:
        (name, about), (_, run_record, answer) = _heading(part), part
        first, lines = owners_pictures(run_record), [about, *(answer.lead() if answer else ())]
        lines += [*_remarks(part), *(() if first and answer else _evidence(run_record))]
        for _, plan in run_record.plans:
            few = len(plan.modes) < 5
            pairs = words.separation_table(run_record.problem, plan).rows if few else []
            lines += [
                f"{a} and {b}: apart at {t} in {y}, by {gap}." for a, b, t, y, gap, _ in pairs if y
            ]
        text = [row for line in lines for row in textwrap.wrap(printable(line), 140)]
        title = f"{name}: {_status(answer)}" if answer else name
        rows.append([Picture(title, 0.1 + 0.17 * len(text), lambda f, t=text: _write(f, t))])  # type: ignore[misc]
        rows += [first[k : k + 2] for k in range(0, len(first), 2)]
        rows += [[picture] for picture in pictures(run_record)]
    heights = [max(picture.height for picture in row) + 0.3 for row in rows]
    figure = Figure((style.WIDTH, sum(heights)), layout="constrained")
    strips = figure.subfigures(len(rows), 1, height_ratios=heights, squeeze=False).flat
    for row, strip in zip(rows, strips, strict=True):
        for picture, own in zip(
            row, strip.subfigures(1, len(row), squeeze=False).flat, strict=True
        ):
            own.suptitle(picture.title, x=0.01, ha="left", fontweight="bold")
            picture.draw(own)
    return style.saved(figure, kind)


def _write(figure: Figure, rows: list[str]) -> None:
    panel = figure.subplots()
    panel.axis("off")
    panel.text(0, 1, "\n".join(rows), va="top", linespacing=1.4, in_layout=False)
