"""One self-contained report: an HTML page, or a PNG or SVG picture."""

import base64
import io
import textwrap
import warnings
from html import escape
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from afd_ros.problem.errors import printable
from afd_ros.problem.files import write_atomically
from afd_ros.problem.run_record import RunRecord
from afd_ros.views import words
from afd_ros.views.figures import WIDTH, Picture, pictures

_STYLE = {
    "text.parse_math": False,  # names from a user's file stay text
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
}
_CSS = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff;
       max-width: 1000px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h1 { font-size: 1.5em; margin-bottom: 0.3em; } h2 { font-size: 1.15em; margin-top: 1.8em; }
img { width: 100%; } summary { cursor: pointer; font-weight: 600; margin-top: 1.5em; }
table { border-collapse: collapse; margin-top: 0.5em; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: 0.15em 1.2em 0.15em 0; border-bottom: 1px solid #ddd; }
footer { color: #666; font-size: 0.85em; margin-top: 2em; }
"""
_FOOTER = "Every claim holds only if the robot stays within the bounds of one of the file's modes."
_OPEN_ROWS = 15


def write_report(
    path: Path, run_records: list[tuple[str, RunRecord]], monitor: bool = False
) -> None:
    """`run_records` have titles. A picture shows them one under another, as a page does."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        parts = [
            (printable(title), run_record, [*map(printable, _sentences(run_record, monitor))])
            for title, run_record in run_records
        ]
        kind = path.suffix.lower().lstrip(".")
        write_atomically(path, _picture(parts, kind) if kind in ("png", "svg") else _page(parts))


_Part = tuple[str, RunRecord, list[str]]


def _sentences(run_record: RunRecord, monitor: bool) -> list[str]:
    """Returns the report's sentences, with the headline first."""
    lines = []
    if verdict := run_record.verdict:
        lines.append(
            words.monitor_sentence(verdict)
            if monitor
            else words.verdict_sentence(verdict, run_record.reason, run_record.problem.families)
        )
        lines += words.size_sentences(verdict, run_record.problem.families)
    for _, plan in run_record.plans:
        lines += [
            words.plan_sentence(plan, run_record.problem),
            *words.caveats(run_record.problem, plan),
        ]
        lines += words.pair_sentences(run_record.problem, plan)
    for rejection in verdict.rejections if verdict else ():
        lines.append(words.rejection_sentence(rejection, run_record.problem))
    return [*lines, *(f"Note: {note}." for note in run_record.notes)]


def _page(parts: list[_Part]) -> str:
    body = []
    for title, run_record, (headline, *lines) in parts:
        body += [f"<h1>{escape(title)}</h1>", f"<p><strong>{escape(headline)}</strong></p>"]
        body += ["<ul>", *(f"<li>{escape(line)}</li>" for line in lines), "</ul>"]
        for picture in pictures(run_record):
            figure = Figure((WIDTH, picture.height), layout="constrained")
            picture.draw(figure)
            data = base64.b64encode(_saved(figure, "svg")).decode()
            body.append(
                f'<h2>{picture.title}</h2><img alt="{picture.title}" '
                f'src="data:image/svg+xml;base64,{data}">'
            )
        for _, plan in run_record.plans:
            body.append(
                _table(
                    f"Pairs, round {plan.round + 1}",
                    words.separation_table(run_record.problem, plan),
                )
            )
            body.append(
                _table(
                    f"Inputs, round {plan.round + 1}",
                    words.input_table(plan, words.input_labels(run_record.problem)),
                )
            )
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(parts[0][0])}</title><style>{_CSS}</style>\n"
        + "\n".join(body)
        + f"\n<footer>{_FOOTER}</footer></html>\n"
    )


def _table(title: str, table: words.Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    rows = row(table.headings, "th") + "".join(row(cells, "td") for cells in table.rows)
    opened = " open" if len(table.rows) <= _OPEN_ROWS else ""
    return f"<details{opened}><summary>{title}</summary><table>{rows}</table></details>"


def _picture(parts: list[_Part], kind: str) -> bytes:
    stack: list[Picture] = []
    for title, run_record, lines in parts:
        for _, plan in run_record.plans:
            pairs = (
                words.separation_table(run_record.problem, plan).rows if len(plan.modes) < 5 else []
            )
            lines += [
                f"{a} and {b}: apart at {t} in {y}, by {gap}." for a, b, t, y, gap, _ in pairs if y
            ]
        rows = [row for line in lines for row in textwrap.wrap(line, 140)]
        stack.append(Picture(title, 0.1 + 0.17 * len(rows), lambda f, rows=rows: _write(f, rows)))  # type: ignore[misc]
        stack += pictures(run_record)
    heights = [picture.height + 0.3 for picture in stack]
    figure = Figure((WIDTH, sum(heights)), layout="constrained")
    for picture, part in zip(
        stack, figure.subfigures(len(stack), 1, height_ratios=heights), strict=True
    ):
        part.suptitle(picture.title, x=0.01, ha="left", fontweight="bold")
        picture.draw(part)
    return _saved(figure, kind)


def _write(figure: Figure, rows: list[str]) -> None:
    panel = figure.subplots()
    panel.axis("off")
    panel.text(0, 1, "\n".join(rows), va="top", linespacing=1.4, in_layout=False)


def _saved(figure: Figure, kind: str) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=kind, dpi=min(110, 30_000 / figure.get_figheight()))
    return file.getvalue()
