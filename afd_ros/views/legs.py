"""Draws a Go2 from above, with the joints that a verdict names and the motors' temperatures."""

from typing import Any

from afd_ros.problem.catalogue import LEG_FAMILIES, amounts, by_family, joints_of
from afd_ros.problem.legs import FRONT, HOTTEST, JOINTS, LEFT, LEGS, PARTS, described
from afd_ros.problem.verdict import Verdict
from afd_ros.views import style

_PLAIN, _BODY = "#FFFFFF", "#DDDDDD"
_WARM = 10.0  # °C below the limit, from which a temperature stands out
_CELL = 13  # characters


def has_legs(verdict: Verdict) -> bool:
    """Says whether there is anything to draw."""
    return bool(verdict.temperatures or verdict.load or by_family(verdict.sizes, LEG_FAMILIES))


def _marks(verdict: Verdict) -> dict[str, bool]:
    """Returns the joints that some mode blames, and whether every mode does."""
    blamed = [joints_of(mode) for mode in verdict.consistent]
    return {joint: all(joint in own for own in blamed) for own in blamed for joint in own}


def _temperatures(verdict: Verdict) -> dict[str, float]:
    return dict(zip(JOINTS, verdict.temperatures, strict=False))


def leg_lines(verdict: Verdict) -> list[str]:
    """Returns the drawing in plain characters, with the head at the top."""
    marks, temperatures = _marks(verdict), _temperatures(verdict)

    def cell(joint: str) -> str:
        text = joint[3:] + (f" {temperatures[joint]:.0f}C" if temperatures else "")
        form = {True: "[{}]", False: "?{}?", None: "{}"}[marks.get(joint)]
        return form.format(text).center(_CELL)

    def row(left: str, right: str) -> str:
        outer = "".join(cell(f"{left}_{part}") for part in PARTS[::-1])
        return f"{outer}| {left}  {right} |{''.join(cell(f'{right}_{part}') for part in PARTS)}"

    indent, key = " " * 3 * _CELL, {True: "[ ] marks the fault.", False: "? ? marks a suspect."}
    rows = [f"{indent} /-head-\\", row("FL", "FR"), f"{indent}|        |", row("RL", "RR")]
    notes = ["Seen from above.", *(text for sure, text in key.items() if sure in marks.values())]
    return [*(each.rstrip() for each in rows), f"{indent} \\------/", " ".join(notes)]


def draw_legs(figure: Any, verdict: Verdict) -> None:
    panel, marks, temperatures = figure.subplots(), _marks(verdict), _temperatures(verdict)
    panel.set(xlim=(-6.2, 6.2), ylim=(-3.1, 3.1), aspect="equal")
    panel.axis("off")
    panel.fill([-0.8, 0.8, 0.8, 0.45, -0.45, -0.8], [-2, -2, 2, 2.8, 2.8, 2], color=_BODY)
    panel.text(0, 2.35, "head", ha="center")
    for leg, front, left in zip(LEGS, FRONT, LEFT, strict=True):
        across, along = [-left * x for x in (1.1, 2.4, 3.9, 5.2)], [1.5, 1.5, 1.1, 1.5]
        along = [y - 3 * (front < 0) for y in along]
        panel.plot(across, along, color="#777777", lw=5, solid_capstyle="round", zorder=1)
        panel.text(-left * 3.2, along[0] + 0.75, f"{described(leg)} ({leg})", ha="center")
        for part, x, y in zip(PARTS, across, along, strict=False):
            joint = f"{leg}_{part}"
            colour = {True: style.BLAMED, False: style.SUSPECT, None: _PLAIN}[marks.get(joint)]
            panel.scatter(x, y, 750, colour, edgecolors="#333333", zorder=2)
            if joint in marks:  # so that it shows without colour too
                panel.scatter(x, y, 1250, "none", edgecolors=colour, linewidths=2, zorder=2)
            if temperatures:
                weight = "bold" if temperatures[joint] >= HOTTEST - _WARM else "normal"
                text = f"{temperatures[joint]:.0f}°C"
                panel.text(x, y, text, ha="center", va="center", fontweight=weight)
            panel.text(x, y - 0.75, "knee" if part == "calf" else part, ha="center")
    faults = [
        LEG_FAMILIES[name].meaning.replace("{}", amounts(LEG_FAMILIES[name], *size))
        for name, size in by_family(verdict.sizes, LEG_FAMILIES).items()
    ]
    sound = "no joint is blamed" if verdict.load else "the joints were not cleared"
    caption = "the ringed joints are in doubt" if faults[1:] else next(iter(faults), sound)
    panel.text(0, -3.05, f"Seen from above: {caption}.", ha="center", in_layout=False)
