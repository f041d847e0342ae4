"""Draws a test's surroundings from above, and everywhere that its plans may take the robot."""

from typing import Any

import numpy as np
import shapely
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.geometry import Shape
from afd_ros.problem.run_record import RunRecord
from afd_ros.views import outlines, style

Legend = list[tuple[Any, str]]


def draw_room(panel: Any, run_record: RunRecord, fill: bool) -> Legend:
    """Returns the legend's entries. With `fill`, it also shades where the robot's centre may be."""
    panel.set(xlabel="ahead of the start (m)", ylabel="left of the start (m)")
    panel.set_aspect("equal", adjustable="datalim")
    if not run_record.plans:  # then where the obstacles lie is not known
        return []
    safety, entries = run_record.problem.safety.seen_from(run_record.plans[0][1].origin), Legend()
    if space := run_record.plans[-1][1].free_space:
        entries += _free_space(panel, space)
    for _, plan in run_record.plans:
        for ring in outlines.swept_outline(plan, 0.0) if fill else ():
            panel.fill(*ring.T, color=style.TUBE, alpha=0.4, lw=0)
        for ring in outlines.swept_outline(plan, safety.robot_radius):
            panel.plot(*ring.T, color=style.TUBE, ls="--", lw=1.2)
    if safety.position:
        body = outlines.outline(Shape(((0.0, 0.0),), safety.robot_radius))
        panel.plot(*body.T, color=style.OBSTACLE, lw=0.6)
        entries += [(Patch(color=style.TUBE, alpha=0.4), "true position, in any mode")] * fill
        entries += [(Line2D([], [], color=style.TUBE, ls="--"), "its reach under any fault")]
    for shape in safety.obstacles:
        panel.fill(*outlines.outline(shape).T, color=style.OBSTACLE)
    entries += [(Patch(color=style.OBSTACLE), "obstacle")] * bool(safety.obstacles)
    if safety.keep_in:  # as an artist, so that a large room does not shrink the manoeuvre
        walls = Line2D(*outlines.outline(safety.keep_in).T, color=style.OBSTACLE, lw=2)
        entries.append((panel.add_artist(walls), "walls"))
    return entries


def _free_space(panel: Any, space: FreeSpace) -> Legend:
    """Draws what the lidar saw, and returns its entries in the legend."""
    for part in shapely.get_parts(space.region):
        for k, ring in enumerate(shapely.get_rings(part)):  # its outline, and then its holes
            colour = "white" if k else (style.FREE, 0.15)
            panel.fill(*shapely.get_coordinates(ring).T, fc=colour, ec=style.FREE, lw=0.6)
    entries: Legend = [(Patch(color=style.FREE, alpha=0.3), "free space")]
    if space.returns:
        (dots,) = panel.plot(*np.transpose(space.returns), "s", color=style.OBSTACLE, ms=1.5)
        entries.append((dots, "the lidar's returns"))
    return entries
