"""Draws the sizes that each family of faults may still have, against health."""

from typing import Any

from afd_ros.problem.catalogue import LEG_FAMILIES, amounts
from afd_ros.problem.model import NOMINAL, Range
from afd_ros.problem.parts import part_of, scale_of
from afd_ros.problem.run_record import RunRecord
from afd_ros.views import style
from afd_ros.views.answer import open_sizes
from afd_ros.views.words import capital

_LEAST_REACH, _MOST_REACH = 0.1, 1.0  # of a family's scale, to either side


def rows_of(run_record: RunRecord) -> dict[str, Range | None]:
    """Leaves out a Go2's dozens of joints, but for those that are named."""
    if (verdict := run_record.verdict) is None:
        return {}
    sizes, healthy = open_sizes(verdict, run_record.problem), NOMINAL in verdict.consistent
    return {name: size for name, size in sizes.items() if not (healthy and name in LEG_FAMILIES)}


def draw_ranges(figure: Any, run_record: RunRecord) -> None:
    verdict, families, panel = run_record.verdict, run_record.problem.families, figure.subplots()
    assert verdict is not None
    rows, healthy = rows_of(run_record), NOMINAL in verdict.consistent

    def across(name: str, size: float) -> float:
        change = (size - families[name].healthy) / scale_of(families[name])
        return min(max(change, -_MOST_REACH), _MOST_REACH)

    reach, texts = _LEAST_REACH, []
    for row, (name, size) in enumerate(rows.items()):
        if size is None:
            texts.append("ruled out" if healthy else "does not fit")
            continue
        low, high = (across(name, end) for end in size)
        colour = style.SOUND if healthy else style.BLAMED
        panel.plot([low, high], [row, row], color=colour, lw=6, solid_capstyle="projecting")
        if name in verdict.estimates:
            panel.plot(across(name, verdict.estimates[name]), row, "o", color=style.TRAIL, ms=3)
        # A fault that shows only at speed is nearly always wide open, and would dwarf the others.
        reach = reach if healthy and families[name].needs_speed else max(reach, -low, high)
        texts.append(amounts(families[name], *size))
    panel.axvline(0, color=style.TRAIL, lw=0.8)
    panel.set(xlim=(-1.15 * reach, 1.15 * reach), ylim=(len(rows) - 0.4, -0.6))
    panel.set_xticks([0], ["healthy"])
    panel.set_yticks(range(len(rows)), [capital(part_of(name, families).name) for name in rows])
    panel.secondary_yaxis("right").set_ticks(range(len(rows)), texts, fontsize=8)
    panel.set_xlabel("Bars: sizes that fit. Dots: estimates.", fontsize=8)
    panel.xaxis.grid(False)
