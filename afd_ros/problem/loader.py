"""Finds a problem file, checks all of it and builds the Problem."""

import functools
import math
import os
from pathlib import Path

from afd_ros.problem import size_limits
from afd_ros.problem.catalogue import FAMILIES, Families, read_family
from afd_ros.problem.checkup_rules import (
    check_checkup,
    read_commands,
    read_further_delay,
    read_shown,
)
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.expression import Expr, variable
from afd_ros.problem.files import read_text
from afd_ros.problem.free_space import USUAL_MARGIN, USUAL_SIDE, FreeSpace
from afd_ros.problem.legs import read_legs
from afd_ros.problem.lookup_tables import LookupTable, read_lookup_table
from afd_ros.problem.model import NOMINAL, Mode, Output, Problem, Range
from afd_ros.problem.parser import (
    COMPOSED,
    RESERVED,
    WHERE,
    ExpressionError,
    constant_value,
    parse,
    tokens_of,
)
from afd_ros.problem.sections import read_robot, read_safety, read_timing
from afd_ros.problem.yaml_document import Entry, Fields, read_document

FORMAT = 1
REQUIRED = ("format", "states", "inputs", "outputs", "modes", "horizon")
OPTIONAL = ("parameters", "disturbances", "define", "safety", "timing", "rest", "outliers", "robot")
OPTIONAL_IN_CHECKUPS = ("unseen", "envelope", "shown", "held", "families", "legs")


def config_folder() -> Path:
    """Returns the shipped files' folder: in an installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "config" if (package / "config").is_dir() else package.parent / "config"


def shipped_problems() -> dict[str, Path]:
    return {path.stem: path for path in sorted(config_folder().glob("*.yaml"))}


def load_problem(problem: str | os.PathLike[str]) -> Problem:
    """Reads a problem from a path, or from the name of a shipped file such as "go2".

    Raises `InputError`, which names the file, the line and the remedy.
    """
    path, shipped = Path(problem), shipped_problems()
    if not os.path.exists(path) or os.path.isdir(path):
        name = str(problem).removesuffix(".yaml")
        if name not in shipped:
            raise InputError(
                f"{problem}: is neither a file nor a shipped problem. {suggestion(name, shipped)}"
            )
        return parse_problem(read_text(shipped[name], size_limits.PROBLEM_BYTES), name)
    return parse_problem(read_text(path, size_limits.PROBLEM_BYTES), str(path))


def parse_problem(text: str, source: str = "problem") -> Problem:
    root = read_document(text, source)
    version = root.mapping().get("format")
    if version and version.number() != FORMAT:
        version.fail(f"this release reads format {FORMAT}, got {version.text()}. Upgrade afd_ros.")
    motion = "update" if "update" in root.mapping() else "dynamics"
    if motion == "update" and "dynamics" in root.mapping():
        root.mapping()["update"].fail("takes the place of `dynamics`. Remove one of the two.")
    top = root.fields((*REQUIRED, motion), (*OPTIONAL, *OPTIONAL_IN_CHECKUPS, "update", "tables"))
    scope = _Scope()
    states, inputs = scope.declare(top["states"], least=1), scope.declare(top["inputs"], least=1)
    parameters, disturbances = scope.declare(top["parameters"]), scope.declare(top["disturbances"])
    scope.tabulate(top["tables"])
    scope.define(top["define"])
    outputs, readings = _read_outputs(top["outputs"], scope, inputs)
    healthy = Mode(parameters, disturbances, _read_dynamics(top[motion], scope, states), readings)
    horizon = top["horizon"].fields(("period", "steps"), ("pause",))
    period = horizon["period"].number(least=1e-6)
    modes = _read_modes(top["modes"], scope, healthy, motion, least=1)
    if NOMINAL not in modes:
        top["modes"].fail(f"the healthy mode must be called `{NOMINAL}`. Add `{NOMINAL}: {{}}`.")
    problem = Problem(
        source=source,
        text=text,
        states=states,
        inputs=inputs,
        outputs=outputs,
        modes=modes,
        safety=read_safety(top["safety"], states),
        period=period,
        steps=horizon["steps"].integer(1, size_limits.STEPS),
        pause=_read_pause(horizon, period),
        rest=_read_rest(top["rest"], inputs),
        timing=read_timing(top["timing"]),
        outliers=top["outliers"].integer(0, size_limits.OUTLIERS) if "outliers" in top else 0,
        robot=read_robot(top["robot"], inputs, outputs),
        discrete=motion == "update",
        unseen=_read_modes(top["unseen"], scope, healthy, motion, least=0),
        envelope=read_commands(top["envelope"], inputs),
        families=_read_families(top["families"], parameters),
        held=read_commands(top["held"], inputs),
        shown=read_shown(top, inputs),
        further_delay=read_further_delay(top["timing"], parameters),
        legs=read_legs(top["legs"]) if "legs" in top else None,
    )
    _check_across_sections(problem, top)
    if problem.checkup_keys:
        check_checkup(problem, top)
    if problem.robot.lidars and problem.safety.position and not problem.safety.keep_in:
        return problem.within(
            FreeSpace.square(USUAL_SIDE, max(problem.safety.margin, USUAL_MARGIN))
        )
    return problem


class _Scope:
    """Holds the names that expressions may use."""

    def __init__(self) -> None:
        self._meanings: dict[str, Expr] = {}
        self._declared: dict[str, Entry] = {}
        self._constants: dict[Expr, float | None] = {}
        self._functions, self._tokens = dict(COMPOSED), 0

    def declare(self, section: Entry, least: int = 0) -> dict[str, Range]:
        entries = self._claim(section, least)
        self._meanings.update({name: variable(name) for name in entries})
        return {name: entry.range() for name, entry in entries.items()}

    def tabulate(self, section: Entry) -> None:
        for name, entry in self._claim(section, 0).items():
            if name in (*COMPOSED, WHERE):
                entry.fail(f"{shown(name)} is built in. Choose another name.")
            table = read_lookup_table(entry)
            self._functions[name] = len(table.knots), functools.partial(self._look_up, table)

    def _look_up(self, table: LookupTable, *arguments: Expr) -> Expr:
        self._count(len(table.values))
        return table(*arguments)

    def _count(self, tokens: int) -> None:
        self._tokens += tokens
        if self._tokens > size_limits.PROBLEM_TOKENS:
            raise ExpressionError(
                f"the file has more than {size_limits.PROBLEM_TOKENS} terms. Use `define`."
            )

    def define(self, section: Entry) -> None:
        for name, entry in self._claim(section, 0).items():
            self._meanings[name] = self.expression(entry)

    def expression(self, entry: Entry) -> Expr:
        try:
            self._count(len(tokens := tokens_of(entry.text())))
            result = parse(tokens, self._resolve, self._functions)
            constant_value(result, self._constants)
        except ExpressionError as error:
            entry.fail(str(error))
        return result

    def _resolve(self, name: str) -> Expr:
        if name in self._meanings:
            return self._meanings[name]
        if name in self._declared and name in self._functions.keys() - COMPOSED.keys():
            raise ExpressionError(f"{shown(name)} is a table. Look it up, as in {name}(x).")
        if name in self._declared:
            raise ExpressionError(
                f"uses {shown(name)} before its definition on line {self._declared[name].line} is "
                "complete. Move that one up; a definition cannot be circular."
            )
        raise ExpressionError(f"unknown name {shown(name)}. {suggestion(name, self._meanings)}")

    def _claim(self, section: Entry, least: int) -> dict[str, Entry]:
        entries = _named(section, least, size_limits.NAMES)
        for name, entry in entries.items():
            if not name.isidentifier():
                entry.fail("a name must be letters, digits and _, and not start with a digit.")
            if name in RESERVED:
                entry.fail(f"{shown(name)} is built in. Choose another name.")
            if first := self._declared.get(name):
                entry.fail(f"is already {first.path}, on line {first.line}. Rename one of them.")
            self._declared[name] = entry
        return entries


def _named(section: Entry, least: int, most: int) -> dict[str, Entry]:
    entries = section.mapping()
    if not least <= len(entries) <= most:
        section.fail(f"must have from {least} to {most} entries, got {len(entries)}.")
    for name, entry in entries.items():
        if not name.isprintable() or len(name) > 200:
            entry.fail("a name must be printable and at most 200 characters long.")
    return entries


def _read_dynamics(section: Entry, scope: _Scope, states: dict[str, Range]) -> dict[str, Expr]:
    rows = section.fields(optional=states)
    for state in states:
        if state not in rows:
            section.fail(f"state {shown(state)} has no equation. Add one, even if it is constant.")
    return {state: scope.expression(rows[state]) for state in states}


def _read_outputs(
    section: Entry, scope: _Scope, inputs: dict[str, Range]
) -> tuple[dict[str, Output], dict[str, Expr]]:
    outputs, readings = {}, {}
    for name, entry in _named(section, 1, size_limits.NAMES).items():
        if name in inputs or name == "time":
            entry.fail("would share a recording's column with an input or the time. Rename it.")
        fields = entry.fields(("value", "noise"), ("wrap", "wander", "wander_speed"))
        readings[name] = scope.expression(fields["value"])
        outputs[name] = Output(
            fields["noise"].number(0),
            "wrap" in fields and fields["wrap"].flag(),
            *(
                fields[key].number(0) if key in fields else 0.0
                for key in ("wander", "wander_speed")
            ),
        )
    return outputs, readings


def _read_modes(
    section: Entry, scope: _Scope, healthy: Mode, motion: str, least: int
) -> dict[str, Mode]:
    modes = {}
    for name, entry in _named(section, least, size_limits.MODES).items():
        fields = entry.fields(
            optional=("parameters", "disturbances", motion, "outputs", "and_milder")
        )
        ranges = (
            {**base, **{k: v.range() for k, v in fields[key].fields(optional=base).items()}}
            for key, base in (
                ("parameters", healthy.parameters),
                ("disturbances", healthy.disturbances),
            )
        )
        equations = (
            {**base, **{k: scope.expression(v) for k, v in fields[key].fields((), base).items()}}
            for key, base in ((motion, healthy.dynamics), ("outputs", healthy.outputs))
        )
        milder = "and_milder" in fields and fields["and_milder"].flag()
        modes[name] = Mode(next(ranges), next(ranges), next(equations), next(equations), milder)
    return modes


def _read_families(section: Entry, parameters: dict[str, Range]) -> Families:
    own = {}
    for name, entry in _named(section, 0, size_limits.MODES).items():
        own[name] = read_family(name, entry)
        if size := entry.mapping().get("size"):
            size.choice(parameters, "parameter")
    return {**FAMILIES, **own}


def _read_pause(horizon: Fields, period: float) -> float:
    if "pause" not in horizon:
        return min(1.0, 100 * period)
    pause = horizon["pause"].number(0)
    if pause > size_limits.STEPS * period:
        horizon["pause"].fail(f"must be at most {size_limits.STEPS} periods, got {pause:g} s.")
    return pause


def _read_rest(section: Entry, inputs: dict[str, Range]) -> dict[str, float]:
    given, rest = section.fields(optional=inputs), {}
    for name, (low, high) in inputs.items():
        rest[name] = given[name].number() if name in given else min(max(0.0, low), high)
        if not low <= rest[name] <= high:
            given[name].fail(f"must be within the input's limits [{low:g}, {high:g}].")
    return rest


def _check_across_sections(problem: Problem, top: Fields) -> None:
    if problem.discrete and (not problem.timing.ideal or problem.robot.twist):
        top["robot" if problem.robot.twist else "timing"].fail(
            "delays and a Twist need continuous time, and `update` is discrete. Write `dynamics`, "
            "or model a delay as further states."
        )
    if problem.discrete and problem.robot.start is None:
        top["robot"].fail(
            "a measured start can fall between two steps of `update`. Give the start as a pose."
        )
    if problem.period < problem.shortest_period - 1e-12:
        top["horizon"].fail(
            f"period must be at least {problem.shortest_period:g} s, so that each command takes "
            "effect and a measurement arrives within its step. Lengthen it, or tighten `timing`."
        )
    if problem.robot.twist and any(problem.rest.values()):
        top["robot"].fail(
            "a Twist rests at zero. Give every input limits, and a rest, that allow 0."
        )
    for name, lidar in problem.robot.lidars.items():
        if lidar.scale:
            entry = top["robot"].mapping()["sensors"].mapping()[name].mapping()["scale"]
            entry.choice(problem.modes[NOMINAL].parameters, "parameter")
    if problem.robot.start is not None:
        return
    for sensor in problem.robot.pose_sensors.values():
        for output in sensor.outputs.values():
            noise = problem.outputs[output].noise
            for mode in problem.modes.values():
                state = mode.outputs[output].name
                low, high = problem.states.get(state, (-math.inf, math.inf))
                if low > -noise or high < noise:
                    top["states"].mapping()[state].fail(
                        f"a measured start is only known to within the noise of {shown(output)}. "
                        f"Widen this range to [{-noise:g}, {noise:g}] at least."
                    )
