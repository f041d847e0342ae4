"""The report's pictures. Each draws on a matplotlib figure or subfigure."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from afd_ros.engines.select import engine_for
from afd_ros.problem.catalogue import LEG_FAMILIES, by_family
from afd_ros.problem.expression import wrapped
from afd_ros.problem.plan import Plan
from afd_ros.problem.run_record import RunRecord, Samples
from afd_ros.views import outlines, style, units, words
from afd_ros.views.legs import draw_legs, has_legs
from afd_ros.views.paths import draw_paths
from afd_ros.views.robot_drawing import draw_robot, places_of
from afd_ros.views.room import draw_room
from afd_ros.views.size_ranges import draw_ranges, rows_of
from afd_ros.views.speeds import draw_speeds
from afd_ros.views.style import colour_of

MOST_POINTS, MOST_PANELS, MOST_MATRIX_MODES = 1500, 24, 20
_NARROW = 3.9  # inches, whose lettering can still be read across a phone


class Picture(NamedTuple):
    title: str
    height: float
    draw: Callable[[Any], None]
    width: float = style.WIDTH


def owners_pictures(run_record: RunRecord) -> list[Picture]:
    """Returns the narrow pictures that go with a check-up's answer."""
    problem, verdict, found = run_record.problem, run_record.verdict, []

    def add(title: str, height: float, draw: Callable[[Any, RunRecord], None]) -> None:
        found.append(Picture(title, height, lambda figure: draw(figure, run_record), _NARROW))

    if verdict and has_legs(verdict):
        found.append(Picture("Legs", 3.0, lambda figure: draw_legs(figure, verdict), 5.6))
    if engine_for(problem).follows_states:
        return found
    if verdict and places_of(problem) and not by_family(verdict.sizes, LEG_FAMILIES):
        add("The robot, from above", 3.2, draw_robot)
    if rows := rows_of(run_record):
        add("Each part against health", 0.7 + 0.2 * len(rows), draw_ranges)
    if problem.safety.position or style.planar_outputs(problem):
        add("Its path, by each sensor", 4.6, draw_paths)
    return found


def pictures(run_record: RunRecord) -> list[Picture]:
    """Returns the wide pictures, which show the evidence."""
    problem, found = run_record.problem, []
    if engine_for(problem).follows_states:
        if problem.safety.position or style.planar_outputs(problem):
            found.append(Picture("Top view", 5.5, lambda figure: _top_view(figure, run_record)))
    elif problem.robot.twist:
        height = 1.9 * len(problem.inputs) + 0.4
        return [Picture("Speeds", height, lambda figure: draw_speeds(figure, run_record))]
    rows = _grid(len(problem.outputs))[0]
    height = 2.6 * rows + 0.25 * math.ceil(len(problem.modes) / 4) + 0.3
    found.append(
        Picture("What each mode allows", height, lambda figure: _outputs(figure, run_record))
    )
    height = 1.5 * _grid(len(problem.inputs))[0] + 0.3
    found.append(Picture("Inputs", height, lambda figure: _inputs(figure, run_record)))
    if run_record.plans and 5 <= len((plan := run_record.plans[0][1]).modes) <= MOST_MATRIX_MODES:
        height = 1.6 + 0.36 * len(plan.modes)
        found.append(
            Picture("When each pair separates", height, lambda figure: _pairs(figure, plan))
        )
    return found


def _grid(panels: int) -> tuple[int, int]:
    columns = panels if panels <= 3 else 2 if panels == 4 else 3
    return math.ceil(min(panels, MOST_PANELS) / columns), columns


def _panels(figure: Any, names: list[str]) -> list[Any]:
    panels = list(figure.subplots(*_grid(len(names)), squeeze=False).flat)
    for spare in panels[len(names) :]:
        spare.remove()
    for panel, name in zip(panels, names, strict=False):
        panel.set_title(name, loc="left")
    for panel in panels[: len(names)][-_grid(len(names))[1] :]:
        panel.set_xlabel("time (s)")
    return panels[: len(names)]


def _series(samples: Samples, columns: list[int]) -> np.ndarray:
    """Time and those columns, where all were measured, thinned to a drawable number of points."""
    rows = np.array([[time, *(values[k] for k in columns)] for time, values in samples])
    rows = rows.reshape(-1, 1 + len(columns))
    rows = rows[np.isfinite(rows).all(1)]
    return rows[:: 1 + len(rows) // MOST_POINTS].T


def _legend(
    figure: Any, run_record: RunRecord, extras: list[tuple[Any, str]], **where: Any
) -> None:
    problem, verdict = run_record.problem, run_record.verdict
    out = {rejection.mode for rejection in verdict.rejections} if verdict else set()
    entries: list[tuple[Any, str]] = [
        (Patch(color=colour_of(problem, m)), m + " (rejected)" * (m in out)) for m in problem.modes
    ]
    entries = entries[: 2 * MOST_MATRIX_MODES if engine_for(problem).follows_states else 0] + extras
    if run_record.measurements:
        entries.append((Line2D([], [], color=style.TRAIL, ls="", marker="."), "measured"))
    figure.legend(*zip(*entries, strict=True), frameon=False, **where)


def _top_view(figure: Any, run_record: RunRecord) -> None:
    problem, panel = run_record.problem, figure.subplots()
    planar, extras = style.planar_outputs(problem), draw_room(panel, run_record, fill=True)
    for _, plan in run_record.plans if planar else ():
        for mode, boxes in zip(plan.modes, plan.boxes, strict=True):
            for step, (low, high) in enumerate(boxes[..., planar].transpose(1, 0, 2)):
                last, colour = step == len(plan.times) - 1, colour_of(problem, mode)
                ring = outlines.rectangle(low, high).T
                panel.fill(
                    *ring, fc=(colour, 0.3 if last else 0.06), ec=colour, lw=1.8 if last else 0.7
                )
    if planar and (trail := _series(run_record.measurements, list(planar))).size:
        panel.plot(*trail[1:], ".", color=style.TRAIL, ms=2)
        for rejection in run_record.verdict.rejections if run_record.verdict else ():
            at = trail[1:, np.abs(trail[0] - rejection.time).argmin()]
            panel.plot(*at, "X", color=colour_of(problem, rejection.mode), mec="white", ms=10)
    _legend(figure, run_record, extras, loc="outside right upper")


def _outputs(figure: Any, run_record: RunRecord) -> None:
    problem, names = run_record.problem, list(run_record.problem.outputs)
    labels = [units.labelled(name, units.of_output(problem, name)) for name in names]
    for k, panel in enumerate(_panels(figure, labels)):
        for start, plan in run_record.plans:
            _plan_bands(panel, run_record, start, plan, k)
        if not run_record.plans and run_record.bands:
            _pruner_bands(panel, run_record, k)
        time, values = _series(run_record.measurements, [k])
        panel.plot(time, values, ".", color=style.TRAIL, ms=1.8)
        for r in run_record.verdict.rejections if run_record.verdict else ():
            if r.output == names[k]:
                panel.plot(
                    r.time, r.measured, "X", color=colour_of(problem, r.mode), mec="white", ms=9
                )
    extras: list[tuple[Any, str]] = (
        [(Line2D([], [], ls="", marker="X", color=style.TUBE), "rejects a mode")]
        if run_record.verdict
        else []
    )
    if run_record.plans:
        extras.append((Patch(color=style.TUBE, alpha=0.2), "joins the certified bars"))
    _legend(figure, run_record, extras, loc="outside lower center", ncols=4)


def _drawable(bounds: np.ndarray) -> np.ndarray:
    return np.where(np.abs(bounds) < 1e12, bounds, np.nan)


def _plan_bands(panel: Any, run_record: RunRecord, start: float, plan: Plan, k: int) -> None:
    """Draws a bar for each mode's range, side by side at each sample time so that none hides."""
    problem, count = run_record.problem, len(plan.modes)
    width = min(0.5 / count, 0.12) * problem.period
    for i, mode in enumerate(plan.modes):
        low, high = _drawable(np.column_stack([plan.start_boxes[i, :, k], plan.boxes[i, :, :, k]]))
        times, colour = start + np.append(0, plan.times), colour_of(problem, mode)
        panel.fill_between(times, low, high, color=colour, alpha=0.5 / max(count, 4), lw=0)
        places = times[1:] + (i - (count - 1) / 2) * width
        panel.bar(places, (high - low)[1:], 0.8 * width, low[1:], color=colour, ec=colour, lw=0.8)
    panel.use_sticky_edges = False


def _pruner_bands(panel: Any, run_record: RunRecord, k: int) -> None:
    kept = run_record.bands[:: 1 + len(run_record.bands) // MOST_POINTS]
    times, bounds = (
        [time for time, _ in kept],
        _drawable(np.array([band[:, k] for _, band in kept])),
    )
    if run_record.problem.wraps[k]:
        middle = bounds.mean(1, keepdims=True)
        bounds = bounds - middle + wrapped(middle)
    for i, mode in enumerate(run_record.problem.modes):
        colour = colour_of(run_record.problem, mode)
        panel.fill_between(times, *bounds[..., i].T, fc=(colour, 0.25), ec=colour, lw=0.6)


def _inputs(figure: Any, run_record: RunRecord) -> None:
    problem = run_record.problem
    for k, panel in enumerate(_panels(figure, words.input_labels(problem))):
        for limit in problem.input_limits[:, k]:
            panel.axhline(limit, color=style.TUBE, ls=":", lw=1)
        for start, plan in run_record.plans:
            edges = start + np.append(0, plan.times)
            panel.stairs(
                plan.inputs[:, k],
                edges,
                baseline=None,
                color=style.TUBE if run_record.commands else style.TRAIL,
                lw=2.5,
            )
        if run_record.commands:
            panel.step(*_series(run_record.commands, [k]), where="post", color=style.TRAIL, lw=1)
        panel.margins(y=0.12)


def _pairs(figure: Any, plan: Plan) -> None:
    panel, count = figure.subplots(), len(plan.modes)
    shade = np.full((count, count), np.nan)
    cells = [
        (s.modes, f"{plan.times[s.step]:g} s\n{s.margin:.2g}", s.step) for s in plan.separations
    ]
    for pair, text, step in [
        *cells,
        *((pair, "open", len(plan.times) + 1) for pair in plan.unseparated),
    ]:
        column, row = map(plan.modes.index, pair)
        shade[row, column] = step
        panel.text(column, row - 1, text, ha="center", va="center", fontsize=7.5)
    panel.imshow(
        shade[1:, :-1], cmap="Blues", vmin=-0.5, vmax=2 * len(plan.times) + 1, aspect="auto"
    )
    panel.set_xticks(range(count - 1), plan.modes[:-1], rotation=25, ha="right")
    panel.set_yticks(range(count - 1), plan.modes[1:])
    panel.set_title("time and margin", loc="right")
    panel.grid(False)
