"""Plots each part's estimates over time, with the repairs, the new baselines and the trends."""

import math
from datetime import datetime
from pathlib import Path
from typing import Any

from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from afd_ros.history.standing import Standing
from afd_ros.history.trends import DRIFTING, comparable
from afd_ros.problem.files import write_atomically
from afd_ros.views import style
from afd_ros.views.history import NO_GUARANTEE
from afd_ros.views.words import capital

_COLUMNS, _MOST_PARTS, _FLEET_PARTS, _MOST_ROBOTS = 3, 18, 3, 12
_MARKS: dict[str, dict[str, Any]] = {
    "estimate": {"color": style.TRAIL, "marker": ".", "ls": ""},
    "trend, carried on": {"color": style.BLAMED, "ls": "--"},
    "limit": {"color": style.BLAMED, "ls": ":"},
    "repair": {"color": style.SOUND, "ls": "-"},
    "new baseline": {"color": style.SENSORS[0], "ls": "-."},
}


def write_plot(path: Path, fleet: list[Standing]) -> None:
    """Plots all parts of one robot, or the most changed parts of a fleet's first robots."""
    most = _MOST_PARTS if len(fleet) == 1 else _FLEET_PARTS
    shown = [(each, family) for each in fleet[:_MOST_ROBOTS] for family in _families(each)[:most]]
    rows = max(1, math.ceil(len(shown) / _COLUMNS))
    with style.plotting():
        figure = Figure((style.WIDTH, 1.9 * rows + 0.8), layout="constrained")
        panels = [*figure.subplots(rows, _COLUMNS, squeeze=False).flat]
        for panel, (standing, family) in zip(panels, shown, strict=False):
            _draw(panel, standing, family, named=len(fleet) > 1)
        for spare in panels[len(shown) :]:
            spare.remove()
        handles = [Line2D([], [], label=label, **look) for label, look in _MARKS.items()]
        figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)
        whose = fleet[0].robot if len(fleet) == 1 else "The fleet"
        figure.suptitle(f"{whose}: change since the baseline. {NO_GUARANTEE}", x=0.01, ha="left")
        write_atomically(path, style.saved(figure, path.suffix.lower().lstrip(".")))


def _families(standing: Standing) -> list[str]:
    """Returns the drifting families first, and then those that have explained most."""
    explained: dict[str, float] = {}
    for result in comparable(standing.results):
        for name, own in result.parts.items():
            explained[name] = explained.get(name, 0.0) + own.explained + own.named
    drifting = [each.family for each in standing.trends if each.state == DRIFTING]
    return sorted(explained, key=lambda name: (name not in drifting, -explained[name]))


def _draw(panel: Any, standing: Standing, family: str, named: bool) -> None:
    tests = [each for each in comparable(standing.results) if family in each.parts]
    part, at = tests[-1].parts[family], datetime.fromtimestamp
    factor, healthy = 1 if part.unit else 100, (part.low + part.high) / 2
    changes = [factor * each.parts[family].change for each in tests]
    panel.plot([at(each.time) for each in tests], changes, **_MARKS["estimate"])
    for trend in standing.trends:
        if trend.family == family and trend.state == DRIFTING and (line := trend.line):
            span = line.end - line.begin
            ahead = min(max(trend.seconds_left()[0], 0.0), 3 * span)
            levels = [factor * (line.level + line.slope * t - healthy) for t in (-span, ahead)]
            panel.plot(
                [at(line.begin), at(line.end + ahead)], levels, **_MARKS["trend, carried on"]
            )
            panel.axhline(factor * (trend.limit - healthy), **_MARKS["limit"])
    for label, events in (("repair", standing.repairs), ("new baseline", standing.baselines)):
        for event in events:
            panel.axvline(at(event.time), **_MARKS[label])
    least = 0.02 * factor * part.scale  # so that a steady part's scatter looks as small as it is
    panel.set_ylim(min(panel.get_ylim()[0], -least), max(panel.get_ylim()[1], least))
    panel.xaxis.set_major_locator(dates := AutoDateLocator(minticks=2, maxticks=6))
    panel.xaxis.set_major_formatter(ConciseDateFormatter(dates))
    title = f"{standing.robot}: {part.part}" if named else capital(part.part)
    panel.set_title(f"{title} ({part.unit or '%'})", loc="left")
