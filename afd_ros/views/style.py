"""Choices that every picture shares."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.expression import names_in
from afd_ros.problem.model import Problem

# Okabe and Ito's colours, then some of Paul Tol's: both sets were made for colour-blind readers.
_COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00",
    "#332288", "#999933", "#882255", "#44AA99", "#DDCC77", "#AA4499",
)  # fmt: skip
TUBE, OBSTACLE, TRAIL = "#9A9A9A", "#4A4A4A", "#000000"
FREE = "#44AA99"
BLAMED, SUSPECT, SOUND = "#D55E00", "#F0C342", "#009E73"
SENSORS = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
WIDTH = 10.0  # inches
_SETTINGS = {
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


@contextlib.contextmanager
def plotting() -> Iterator[None]:
    """Sets matplotlib up for the figures that are drawn and saved in a `with`."""
    import matplotlib

    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def saved(figure: Any, kind: str) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=kind, dpi=min(110, 30_000 / figure.get_figheight()))
    return file.getvalue()


def colour_of(problem: Problem, mode: str) -> str:
    return _COLOURS[[*problem.modes, mode].index(mode) % len(_COLOURS)]


def planar_outputs(problem: Problem) -> tuple[int, int] | None:
    """Returns the outputs that measure the position, if some do. A lidar's fit its room."""
    names = list(problem.outputs)
    for sensor in sorted(problem.robot.sensors.values(), key=lambda each: each.type != "scan"):
        if "x" in sensor.outputs and "y" in sensor.outputs:
            return names.index(sensor.outputs["x"]), names.index(sensor.outputs["y"])
    healthy = next(iter(problem.modes.values())).outputs
    uses = [names_in([reading]) & problem.states.keys() for reading in healthy.values()]
    found = [uses.index({state}) for state in problem.safety.position if {state} in uses]
    return (found[0], found[1]) if len(found) == 2 else None


def drawn_outputs(problem: Problem, chosen: list[str]) -> tuple[int, int]:
    """Returns a top view's two outputs: those chosen, the position, or else the first two."""
    names = list(problem.outputs)
    for name in chosen:
        if name not in names:
            raise InputError(
                f"{problem.source}: has no output {shown(name)}. {suggestion(name, names)}"
            )
    if len(chosen) not in (0, 2):
        raise InputError(f"choose two outputs to draw, got {len(chosen)}.")
    if chosen:
        return names.index(chosen[0]), names.index(chosen[1])
    return planar_outputs(problem) or (0, min(1, len(names) - 1))
