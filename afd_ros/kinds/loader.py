"""Finds a kind's file, checks all of it and builds the RobotKind."""

import os
from collections.abc import Collection
from pathlib import Path

import numpy as np

from afd_ros.kinds.kind import AXES, FORWARD, TURN, Fault, RobotKind, Site
from afd_ros.kinds.priors import read_priors
from afd_ros.problem import size_limits
from afd_ros.problem.catalogue import DESCRIPTION, FAMILIES, FaultFamily, read_family
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.files import read_text
from afd_ros.problem.model import NOMINAL
from afd_ros.problem.parser import RESERVED
from afd_ros.problem.yaml_document import Entry, Fields, read_document

FORMAT = 1
DRIVERS = "topic", "go2"
_REQUIRED = "format", "inputs", "actuators", "commands", "faults"
_OPTIONAL = "driver", "priors", "priors_from"
_TARGETS = {
    Site.SPEED_LIMIT: (),
    Site.COMMAND: ("axes",),
    Site.ACTUATOR: ("actuators",),
    Site.GROUND: ("axes", "actuators"),
}


def shipped_kinds() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.yaml"))}


def load_kind(like: str | os.PathLike[str]) -> RobotKind:
    """Reads a kind by the name of a shipped one, such as "diffdrive", or from a path.

    Raises `InputError`, which names the file, the line and the remedy.
    """
    shipped = shipped_kinds()
    path = shipped.get(str(like)) or Path(os.path.expanduser(like))
    if not os.path.isfile(path):
        raise InputError(
            f"unknown kind {shown(like)}. {suggestion(str(like), shipped)} "
            "The path of a kind's file will also do."
        )
    root = read_document(read_text(path, size_limits.PROBLEM_BYTES), str(path))
    if "states" in root.mapping():
        root.fail(f"is a problem file, and not a kind. {suggestion('', shipped)}")
    version = root.mapping().get("format")
    if version and version.number() != FORMAT:
        version.fail(f"this release reads format {FORMAT}, got {version.text()}. Upgrade afd_ros.")
    return _kind(path, root.fields(_REQUIRED, _OPTIONAL))


def _kind(path: Path, top: Fields) -> RobotKind:
    inputs = _inputs(top["inputs"])
    actuators = top["actuators"].fields(("type", "matrix"))
    wheels = actuators["type"].choice(("wheels", "gait"), "type") == "wheels"
    rows = _matrix(actuators["matrix"], inputs, wheels)
    usual, fastest = _commands(top["commands"], inputs)
    inherited = None
    if "priors_from" in top:
        inherited = load_kind(top["priors_from"].choice(shipped_kinds(), "kind")).priors
    return RobotKind(
        name=path.stem,
        source=str(path),
        driver=top["driver"].choice(DRIVERS, "driver") if "driver" in top else DRIVERS[0],
        inputs=tuple(inputs),
        axes=tuple(inputs.values()),
        wheels=wheels,
        actuators=tuple(rows),
        matrix=np.array(list(rows.values())),
        usual_speeds=usual,
        fastest_speeds=fastest,
        faults=_faults(top["faults"], inputs, rows, wheels),
        priors=read_priors(top["priors"], inherited, wheels),
    )


def _check_name(name: str, entry: Entry, taken: Collection[str] = ()) -> None:
    if not (name.isidentifier() and name.isascii()):
        entry.fail("a name must be letters, digits and _, and not start with a digit.")
    if name in RESERVED or name in taken:
        entry.fail(f"the name {shown(name)} is taken. Choose another.")


def _inputs(section: Entry) -> dict[str, int]:
    """Returns each input's axis."""
    found = {}
    for name, entry in section.mapping().items():
        _check_name(name, entry)
        found[name] = AXES.index(entry.choice(AXES, "axis"))
    axes = list(found.values())
    if axes != sorted({FORWARD, *axes, TURN}):
        section.fail(
            "must have one input for forward, at most one for sideways and one for turn, "
            "in that order."
        )
    return found


def _matrix(section: Entry, inputs: Collection[str], wheels: bool) -> dict[str, tuple[float, ...]]:
    """Returns each actuator's row."""
    rows, count = {}, len(inputs)
    for name, entry in section.mapping().items():
        _check_name(name, entry, inputs if wheels else ())
        rows[name] = entry.numbers(count, f"one number for each of [{', '.join(inputs)}]")
    if len(rows) != count:
        section.fail(
            f"must have one row for each of the {count} inputs, got {len(rows)}. Wheels that are "
            "always driven alike can share a row. Slip between further wheels is not modelled."
        )
    matrix = np.array(list(rows.values()))
    if np.linalg.matrix_rank(matrix) < count:
        section.fail("some motion would move no actuator. Check the rows' signs.")
    if not wheels and (matrix != np.eye(count)).any():
        section.fail("a gait follows each input by itself. Write the identity matrix.")
    return rows


def _commands(section: Entry, inputs: dict[str, int]) -> tuple[dict[int, float], dict[int, float]]:
    """Returns the usual and the fastest speeds, by axis."""
    parts = section.fields(("combinations", "usual", "fastest"))
    parts["combinations"].choice(("hull",))
    usual, fastest = parts["usual"].fields(inputs), parts["fastest"].fields(inputs)
    for name in inputs:
        if not 0 < usual[name].number() <= fastest[name].number():
            usual[name].fail("must be more than 0, and no more than its `fastest`.")
    return (
        {axis: usual[name].number() for name, axis in inputs.items()},
        {axis: fastest[name].number() for name, axis in inputs.items()},
    )


def _faults(
    section: Entry, inputs: dict[str, int], actuators: Collection[str], wheels: bool
) -> dict[str, Fault]:
    found: dict[str, Fault] = {}
    choices = {"axes": [AXES[axis] for axis in inputs.values()], "actuators": list(actuators)}
    for name, entry in section.mapping().items():
        _check_name(name, entry, [NOMINAL])
        parts = entry.fields(("acts_on", "healthy"), ("axes", "actuators", *DESCRIPTION))
        site = Site(parts["acts_on"].choice([site.value for site in Site], "place"))
        if site is Site.SPEED_LIMIT and not wheels:
            parts["acts_on"].fail("only wheels have a speed limit. Remove this fault.")
        targets = _targets(entry, parts, site, choices)
        family = _family(name, entry, parts, site)
        _check_name(family.size, entry, [*inputs, *(f.family.size for f in found.values())])
        if alike := [other for other in found if name.startswith(other) or other.startswith(name)]:
            entry.fail(f"a mode's name would not tell it from {alike[0]}. Rename one of them.")
        axes = tuple(map(AXES.index, targets.get("axes", ())))
        found[name] = Fault(family, site, axes, tuple(targets.get("actuators", ())))
    if not found:
        section.fail("is empty, so a test would have nothing to find. Add a fault.")
    return found


def _targets(
    entry: Entry, parts: Fields, site: Site, choices: dict[str, list[str]]
) -> dict[str, list[str]]:
    """Returns the names of the axes, or of the actuators, on which a fault acts."""
    allowed, given = _TARGETS[site], [key for key in choices if parts[key].items()]
    if len(given) != bool(allowed) or not set(given) <= set(allowed):
        wanted = " or ".join(f"`{key}`" for key in allowed)
        entry.fail(
            f"a fault that acts on `{site}` takes one list, {wanted}. Give that alone."
            if allowed
            else "a speed limit is that of all wheels. Remove `axes` and `actuators`."
        )
    return {
        key: [item.choice(choices[key], "name") for item in parts[key].items()] for key in given
    }


def _family(name: str, entry: Entry, parts: Fields, site: Site) -> FaultFamily:
    """Returns the fault's own description, or else the catalogue's for that name."""
    if parts["healthy"].number() != 1:
        parts["healthy"].fail(f"a fault that acts on `{site}` is a factor. Write 1.")
    if name in FAMILIES and not parts.keys() & set(DESCRIPTION):
        family = FAMILIES[name]
    else:
        family = read_family(entry, also=("acts_on", "axes", "actuators"))
    low, high = family.sizes
    if not low < family.healthy <= high:
        parts["sizes"].fail("must begin below the healthy value, and reach it. Widen the range.")
    if site is not Site.GROUND and (low < 0 or high > family.healthy):
        parts["sizes"].fail(f"a fault that acts on `{site}` can only weaken. Keep within [0, 1].")
    return family._replace(needs_speed=site is Site.SPEED_LIMIT)
