"""Checks a problem file that has families of faults, `unseen` or an `envelope`."""

from collections.abc import Mapping

from afd_ros.problem import size_limits
from afd_ros.problem.cascade import NotACascade, cascade_of
from afd_ros.problem.model import NOMINAL, Problem, Range
from afd_ros.problem.yaml_document import Entry, Fields

_KEYS = "`and_milder`, `unseen`, `envelope` and `wander`"
_MOST_INPUTS = 6


def read_envelope(section: Entry, inputs: Mapping[str, Range]) -> tuple[tuple[float, ...], ...]:
    if len(section.items()) > size_limits.NAMES:
        section.fail(f"must have at most {size_limits.NAMES} commands. Leave out the inner ones.")
    shape = f"[{', '.join(inputs)}]"
    return tuple(tuple(item.numbers(len(inputs), shape)) for item in section.items())


def check_checkup(problem: Problem, top: Fields) -> None:
    if problem.timing.ideal or not problem.timing.gap:
        top["modes"].fail(f"a check-up needs `timing` with a `gap`. Add it, or remove {_KEYS}.")
    for key, broken, remedy in (
        ("update", problem.discrete, "Write `dynamics`"),
        ("outliers", problem.outliers, "Set it to 0"),
        ("timing", problem.timing.lag[1], "Write the lag as a state"),
        ("robot", problem.ramps, "Use speeds as inputs"),
        ("inputs", len(problem.inputs) > _MOST_INPUTS, f"Keep to {_MOST_INPUTS}"),
    ):
        if broken:
            top[key].fail(f"a check-up cannot have this. {remedy}, or remove {_KEYS}.")
    healthy = problem.modes[NOMINAL].parameters
    for section, modes in (("modes", problem.modes), ("unseen", problem.unseen)):
        for name, mode in modes.items():
            entry = top[section].mapping()[name]
            if section == "unseen" and name in problem.modes:
                entry.fail("is under `modes` too. Remove one of the two.")
            faulty = [k for k, bounds in mode.parameters.items() if bounds != healthy[k]]
            if mode.and_milder and len(faulty) != 1:
                entry.fail(
                    f"with `and_milder`, it must differ from {NOMINAL} in one parameter, its "
                    f"size, and it differs in {len(faulty)}. Give each fault a mode of its own."
                )
    try:
        cascade_of(problem)
    except NotACascade as why:
        section, name = why.place
        top[section].mapping()[name].fail(f"{why}, or remove {_KEYS}, which need that.")
