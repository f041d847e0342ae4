"""Draws a robot from above, with the parts that a verdict blames."""

from typing import Any

from matplotlib.patches import Circle, FancyBboxPatch, Rectangle

from afd_ros.problem import parts
from afd_ros.problem.catalogue import CORNERS, by_family, family_of
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.run_record import RunRecord
from afd_ros.views import style

_BODY, _PLAIN, _TYRE = "#E4E4E4", "#FFFFFF", "#555555"
_SIDE, _AXLE = 1.45, 1.15
# The label, and the place along the robot, of each box on its middle line
_BOXES = {
    parts.LIDAR: ("lidar", 1.3),
    parts.MOCAP: ("outside pose", 1.3),
    parts.GYRO: ("gyro", 0.65),
    parts.DRIVER: ("commands", -0.65),
    parts.BATTERY: ("power", -1.3),
}


def places_of(problem: Problem) -> set[str]:
    """Returns the places that a file's faults can blame. Without any there is nothing to draw."""
    families = (family_of(mode, problem.families) for mode in (*problem.modes, *problem.unseen))
    return {parts.part_of(name, problem.families).place for name in families if name} - {""}


def _marks(run_record: RunRecord) -> dict[str, bool]:
    """Returns the places that some mode blames, and whether every mode does."""
    verdict, families = run_record.verdict, run_record.problem.families
    if verdict is None or NOMINAL in verdict.consistent:
        return {}
    blamed = [
        {parts.part_of(name, families).place for name in by_family({mode: own}, families)}
        for mode, own in verdict.sizes.items()
    ]
    return {place: all(place in own for own in blamed) for own in blamed for place in own}


def _wheels(problem: Problem) -> dict[str, tuple[float, float]]:
    """Returns each wheel's centre, by its place. A robot that walks has none."""
    places = places_of(problem)
    if problem.robot.wheelbase or places & {*CORNERS}:
        centres = (-_SIDE, _AXLE), (_SIDE, _AXLE), (-_SIDE, -_AXLE), (_SIDE, -_AXLE)
        return dict(zip(CORNERS, centres, strict=True))
    return {"left": (-_SIDE, 0.0), "right": (_SIDE, 0.0)} if "left" in places else {}


def draw_robot(figure: Any, run_record: RunRecord) -> None:
    panel, marks, problem = figure.subplots(), _marks(run_record), run_record.problem
    panel.set(xlim=(-3.2, 3.2), ylim=(-2.75, 2.6), aspect="equal")
    panel.axis("off")
    wheels = _wheels(problem)

    def look(plain: str, *places: str) -> dict[str, Any]:
        """Hatches a marked part too, so that it shows without colour."""
        if not (own := [marks[place] for place in places if place in marks]):
            return {"fc": plain, "ec": "#333333", "lw": 0.8}
        colour = style.BLAMED if any(own) else style.SUSPECT
        return {"fc": colour, "ec": "black", "lw": 2.2, "hatch": "//" if plain == _TYRE else None}

    whole = () if wheels else (parts.WHEELS, parts.TRACK)
    panel.add_patch(FancyBboxPatch((-0.85, -1.6), 1.7, 3.2, "round,pad=0.3", **look(_BODY, *whole)))
    panel.annotate("", (0, 2.55), (0, 1.95), arrowprops={"arrowstyle": "-|>", "color": "black"})
    panel.text(0.15, 2.25, "forward", va="center")
    for place, (x, y) in wheels.items():
        steered = [parts.STEERING] * place.startswith("front")
        own = look(_TYRE, place, place.rpartition("_")[2], parts.WHEELS, *steered)
        panel.add_patch(Rectangle((x - 0.22, y - 0.55), 0.44, 1.1, **own))
        side = {"ha": "left" if x > 0 else "right", "va": "center"}
        panel.text(1.27 * x, y, place.replace("_", "\n"), **side)
    if wheels and parts.TRACK in places_of(problem):
        own = look("#333333", parts.TRACK)
        arrow = {"arrowstyle": "<->", "color": own["fc"], "lw": own["lw"]}
        panel.annotate("", (-1.2, -0.1), (1.2, -0.1), arrowprops=arrow)
        panel.text(0, 0.0, "track", ha="center", va="bottom", fontsize=8)
    for place in _BOXES.keys() & places_of(problem):
        (label, y), own = _BOXES[place], look(_PLAIN, place)
        round_ = place == parts.LIDAR
        shape = Circle((0, y), 0.4) if round_ else Rectangle((-0.85, y - 0.22), 1.7, 0.44)
        shape.set(**own)
        panel.add_patch(shape)
        panel.text(0, y, label, ha="center", va="center", fontsize=8)
    key = {True: "Red marks the fault.", False: "Yellow marks a suspect."}
    caption = " ".join(text for sure, text in key.items() if sure in marks.values())
    panel.text(0, -2.55, caption or "No part is blamed.", ha="center")
