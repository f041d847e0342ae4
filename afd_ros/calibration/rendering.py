"""Writes numbers and expressions as the text of a problem file."""

from collections.abc import Iterable, Mapping

import numpy as np

from afd_ros.calibration.expressions import DIGITS, Definitions
from afd_ros.problem.expression import Expr, depended_on, fold

_SUM, _PRODUCT, _SIGN, _ATOM = range(4)  # how tightly each binds
_OPERATORS = {
    "add": ("+", _SUM),
    "sub": ("-", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
}


def decimal(value: float, digits: int | None = DIGITS) -> str:
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def span(low: float, high: float) -> str:
    return f"[{decimal(low)}, {decimal(high)}]"


def exact(values: Iterable[float]) -> str:
    return f"[{', '.join(decimal(value, None) for value in values)}]"


def flow_lines(rows: Iterable[Iterable[float]]) -> list[str]:
    """Returns a section's list of exact rows, four to a line."""
    texts = [*map(exact, rows)]
    lines = ",\n   ".join(", ".join(texts[k : k + 4]) for k in range(0, len(texts), 4))
    return f"  [{lines}]".splitlines() if texts else []


def text_of(root: Expr) -> str:
    """Returns text that the parser reads back as the very same expression."""

    def within(part: tuple[str, int], least: int) -> str:
        return part[0] if part[1] >= least else f"({part[0]})"

    def visit(node: Expr, parts: list[tuple[str, int]]) -> tuple[str, int]:
        if node.op == "number":
            return decimal(node.value, None), _SIGN if node.value < 0 else _ATOM
        if node.op == "variable":
            return node.name, _ATOM
        if node.op == "neg":
            return f"-{within(parts[0], _ATOM)}", _SIGN
        if node.op in _OPERATORS or node.op == "sqr":
            sign, binding = _OPERATORS.get(node.op, _OPERATORS["mul"])
            return f"{within(parts[0], binding)} {sign} {within(parts[-1], binding + 1)}", binding
        return f"{node.op}({', '.join(text for text, _ in parts)})", _ATOM

    return fold([root], visit)[root][0]


def equation_lines(definitions: Definitions, dynamics: Mapping[str, Expr]) -> list[str]:
    """Returns the `define` and `dynamics` sections, without the definitions that nothing uses."""
    used = depended_on({**definitions.meanings, **dynamics}, dynamics)
    lines, heading = ["define:"], ""
    for name in (name for name in definitions.meanings if name in used):
        if heading != definitions.headings[name]:
            lines.append(f"  # {(heading := definitions.headings[name])}")
        note = f"  # {definitions.notes[name]}" * bool(definitions.notes[name])
        lines.append(f"  {name}: {text_of(definitions.meanings[name])}{note}")
    return [*lines, "dynamics:", *(f"  {x}: {text_of(rate)}" for x, rate in dynamics.items())]
