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
_MOST_WHEELS = 8
_MOST_STEERING = 0.7  # rad. A fault may steer half as far again, and the tangent must stay finite.
_REQUIRED = "format", "inputs", "actuators", "commands", "faults"
_OPTIONAL = "driver", "priors", "priors_from"
_TARGETS = {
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
    actuators = top["actuators"].fields(("type", "matrix"), ("spans_wheelbase",))
    build = actuators["type"].choice(("wheels", "gait", "steered"), "type")
    wheels, steered = build == "wheels", build == "steered"
    if steered and len(inputs) != 2:
        top["inputs"].fail("a steered base has a speed and a steering angle. Remove `sideways`.")
    rows = _matrix(actuators["matrix"], inputs, wheels)
    usual, fastest = _commands(top["commands"], inputs, steered)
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
        faults=_faults(top["faults"], inputs, rows, build),
        priors=read_priors(top["priors"], inherited, build, len(rows) > len(inputs)),
        steered=steered,
        spans_wheelbase="spans_wheelbase" in actuators and actuators["spans_wheelbase"].flag(),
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
    if not count <= len(rows) <= (_MOST_WHEELS if wheels else count):
        most = f"to {_MOST_WHEELS} " * wheels
        section.fail(f"must have {count} {most}rows, got {len(rows)}. Give each actuator one.")
    matrix = np.array(list(rows.values()))
    if np.linalg.matrix_rank(matrix) < count:
        section.fail("some motion would move no actuator. Check the rows' signs.")
    if not wheels and (matrix != np.eye(count)).any():
        section.fail("only wheels mix the inputs. Write the identity matrix.")
    return rows


def _commands(
    section: Entry, inputs: dict[str, int], steered: bool
) -> tuple[dict[int, float], dict[int, float]]:
    """Returns the usual and the fastest speeds, by axis."""
    parts = section.fields(("combinations", "usual", "fastest"))
    parts["combinations"].choice(("hull",))
    usual, fastest = parts["usual"].fields(inputs), parts["fastest"].fields(inputs)
    for name in inputs:
        if not 0 < usual[name].number() <= fastest[name].number():
            usual[name].fail("must be more than 0, and no more than its `fastest`.")
    if steered and (angle := fastest[list(inputs)[-1]]).number() > _MOST_STEERING:
        angle.fail(f"must be at most {_MOST_STEERING} rad. Lower it.")
    return (
        {axis: usual[name].number() for name, axis in inputs.items()},
        {axis: fastest[name].number() for name, axis in inputs.items()},
    )


def _faults(
    section: Entry, inputs: dict[str, int], actuators: Collection[str], build: str
) -> dict[str, Fault]:
    found: dict[str, Fault] = {}
    choices = {"axes": [AXES[axis] for axis in inputs.values()], "actuators": list(actuators)}
    if build == "steered":  # whose turning is no speed of its own
        choices = {key: names[:1] for key, names in choices.items()}
    for name, entry in section.mapping().items():
        _check_name(name, entry, [NOMINAL])
        parts = entry.fields(("acts_on", "healthy"), ("axes", "actuators", *DESCRIPTION))
        site = Site(parts["acts_on"].choice([site.value for site in Site], "place"))
        if site is Site.SPEED_LIMIT and build != "wheels":
            parts["acts_on"].fail("only wheels have a speed limit. Remove this fault.")
        if site.of_steering and (build != "steered" or site in {f.acts_on for f in found.values()}):
            parts["acts_on"].fail("only a steered base has this, and once. Remove this fault.")
        targets = _targets(entry, parts, site, choices)
        family = _family(name, entry, parts, site)
        _check_name(family.size, entry, [*inputs, *(f.family.size for f in found.values())])
        alike = [other for other in found if name.startswith(other) or other.startswith(name)]
        if alike and not FAMILIES.keys() >= {name, *alike}:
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
    allowed, given = _TARGETS.get(site, ()), [key for key in choices if parts[key].items()]
    narrowed = site is Site.ACTUATOR and given == [*choices]
    if not narrowed and (len(given) != bool(allowed) or not set(given) <= set(allowed)):
        wanted = " or ".join(f"`{key}`" for key in allowed)
        entry.fail(
            f"a fault that acts on `{site}` takes one list, {wanted}. Give that alone."
            if allowed
            else f"a fault that acts on `{site}` takes no list. Remove `axes` and `actuators`."
        )
    return {
        key: [item.choice(choices[key], "name") for item in parts[key].items()] for key in given
    }


def _family(name: str, entry: Entry, parts: Fields, site: Site) -> FaultFamily:
    """Returns the fault's own description, or the catalogue's with any rewording."""
    family = read_family(name, entry, also=("acts_on", "axes", "actuators"))
    if not parts["healthy"].number() == family.healthy == site.healthy:
        what = "a factor" if site.healthy else "an angle"
        parts["healthy"].fail(f"a fault that acts on `{site}` is {what}. Write {site.healthy:g}.")
    low, high = family.sizes
    if site.of_steering:
        if "size" in parts:
            parts["size"].fail("a fault of the steering must be the catalogue's. Use its name.")
        return family
    if not low < family.healthy <= high:
        parts["sizes"].fail("must begin below the healthy value, and reach it. Widen the range.")
    dragged = parts["axes"].items() and parts["actuators"].items()  # it may then turn the wrong way
    if site is not Site.GROUND and ((low < 0 and not dragged) or high > family.healthy):
        parts["sizes"].fail(f"a fault that acts on `{site}` can only weaken. Keep within [0, 1].")
    return family._replace(needs_speed=site is Site.SPEED_LIMIT)
