"""Checks a problem file that has families of faults, `unseen` or an `envelope`."""

import itertools
from collections.abc import Mapping

from afd_ros.problem import size_limits
from afd_ros.problem.cascade import NotACascade, cascade_of
from afd_ros.problem.model import NOMINAL, Problem, Range, Shown
from afd_ros.problem.yaml_document import Entry, Fields

_KEYS = "`and_milder`, `unseen`, `envelope`, `held`, `shown`, `further_delay` and `wander`"
_MOST_INPUTS = 6


def read_commands(section: Entry, inputs: Mapping[str, Range]) -> tuple[tuple[float, ...], ...]:
    if len(section.items()) > size_limits.NAMES:
        section.fail(f"must have at most {size_limits.NAMES} commands. Leave out the inner ones.")
    shape = f"[{', '.join(inputs)}]"
    return tuple(tuple(item.numbers(len(inputs), shape)) for item in section.items())


def read_shown(top: Fields, inputs: Mapping[str, Range]) -> tuple[Shown, ...]:
    if "shown" not in top:
        return ()
    found, entries = [], top["shown"].fields(inputs)
    for name in inputs:
        parts = entries[name].fields(("values",), ("step",))
        ranges = tuple(item.range() for item in parts["values"].items())
        rising = all(below[1] < above[0] for below, above in itertools.pairwise(ranges))
        if not (rising and 0 < len(ranges) <= size_limits.NAMES):
            parts["values"].fail(
                f"must have 1 to {size_limits.NAMES} values or ranges, which rise and do not "
                "overlap. Sort them, and join those that do."
            )
        found.append(Shown(ranges, parts["step"].number(0) if "step" in parts else 0.0))
    return tuple(found)


def read_further_delay(timing: Entry, parameters: Mapping[str, Range]) -> str:
    entry = timing.mapping().get("further_delay")
    return entry.choice(parameters, "parameter") if entry else ""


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
    for rest, own in zip(problem.rest.values(), problem.shown, strict=False):
        if not any(low <= rest <= high for low, high in own.ranges):
            top["shown"].fail(f"must have each input's rest among its values. Add {rest:g}.")
    healthy = problem.modes[NOMINAL].parameters
    if late := problem.further_delay:
        every = (*problem.modes.values(), *problem.unseen.values())
        if any(mode.parameters[late][0] < 0 for mode in every) or not problem.delay[1]:
            top["timing"].mapping()["further_delay"].fail(
                "adds to `delay`, which must reach above 0, and may itself be negative in no "
                "mode. Correct those ranges."
            )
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
