"""Models what a pose sensor reads when the start is measured.

Its poses are then given relative to its own reading of the start, the anchor. That reading was
noisy, and whatever offset the sensor has was in it too. So a sensor whose expression is h reads

    h(now), seen from the pose h(start) + noise.

Usually h is a state of that sensor's own, and the state's start range takes up the noise. Such a
sensor is *plain*, and its expressions stay as they are. Any other gets the formula above.
"""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from afd_ros.problem.expression import (
    ONE,
    ZERO,
    Expr,
    PointFunction,
    apply,
    depended_on,
    names_in,
    substitute,
    variable,
)
from afd_ros.problem.model import NOMINAL, Mode, Problem, Range, table
from afd_ros.problem.symbolic import tangents
from afd_ros.problem.wiring import Sensor

_MOST_PARAMETERS = 8  # in a plain output; each doubles the corners to try
_ANYWHERE = 1e9


@dataclass(frozen=True)
class Anchored:
    """Holds one mode's outputs, and the ranges of the unknowns that anchoring added to them."""

    outputs: Mapping[str, Expr]
    unknowns: Mapping[str, Range]


def sensors_not_plain(problem: Problem) -> list[str]:
    if problem.robot.start is not None:
        return []
    found: list[str] = []
    taken: set[str] = set()  # states whose start range already holds another anchor's noise
    for name, sensor in problem.robot.pose_sensors.items():
        readings = [
            (mode, part, output)
            for mode in problem.modes.values()
            for part, output in sensor.outputs.items()
        ]
        states = names_in(mode.outputs[o] for mode, _, o in readings) & problem.states.keys()
        # A gyro knows no place, so a plan on a map must not rest on its anchor.
        lost = problem.safety.frame == "map" and not problem.robot.places
        if lost or states & taken or not all(_is_plain(problem, *reading) for reading in readings):
            found.append(name)
        else:
            taken |= states
    return found


def states_midway(problem: Problem) -> Float[np.ndarray, "2 states"]:
    """Returns start ranges for a robot that is somewhere along a drive.

    The file's hold only for the poses that a measured start makes relative. Any other state may be
    anything.
    """
    poses = problem.robot.pose_outputs
    bare = {mode.outputs[name].name for mode in problem.modes.values() for name in poses}
    relative = {*bare, *problem.safety.position} if problem.robot.start is None else set()
    anything = -np.inf, np.inf
    return table(span if name in relative else anything for name, span in problem.states.items())


def sensors_are_coupled(problem: Problem, among: Collection[str] | None = None) -> bool:
    """Says whether one sensor's readings depend on a state that another reads.

    The two must then be anchored at the same pose of the robot.
    """
    for mode in problem.modes.values():
        read = [
            names_in(mode.outputs[output] for output in sensor.outputs.values()) & {*problem.states}
            for name, sensor in problem.robot.pose_sensors.items()
            if among is None or name in among
        ]
        for mine, theirs in itertools.permutations(read, 2):
            if (mine | depended_on(mode.dynamics, mine)) & theirs:
                return True
    return False


def _is_plain(problem: Problem, mode: Mode, part: str, output: str) -> bool:
    """Says whether it is a state, or a scaled position whose start range still spans the noise.

    A ratio of two functions that are affine in each name, with no pole, is monotone in each. So
    what holds at the corners of the ranges holds between them.
    """
    reading = mode.outputs[output]
    if reading.name in problem.states:
        return True  # the loader has checked its range
    names = names_in([reading])
    states, parameters = names & problem.states.keys(), sorted(names & mode.parameters.keys())
    if part == "yaw" or len(states) != 1 or len(names) != 1 + len(parameters):
        return False
    if len(parameters) > _MOST_PARAMETERS:
        return False
    (state,) = states
    low, high = problem.states[state]
    above, below = reading.args if reading.op == "div" else (reading, ONE)
    for direction in ({variable(name): ONE} for name in names):
        if tangents(tangents([above, below], direction), direction) != [ZERO, ZERO]:
            return False
    corners = np.array(list(itertools.product(*(mode.parameters[p] for p in parameters)))).T
    function = PointFunction([reading, below], [state, *parameters])
    (first, divisor), (zero, _), (last, _) = (function([at, *corners]) for at in (low, 0.0, high))
    has_pole = state in names_in([below]) or not (np.all(divisor > 0) or np.all(divisor < 0))
    noise = problem.outputs[output].noise
    spans = any(
        np.all(a <= -noise) and np.all(b >= noise) for a, b in ((first, last), (last, first))
    )
    return bool(not has_pole and np.all(zero == 0) and spans)


def anchored(problem: Problem, onset: bool) -> list[Anchored]:
    """Returns each mode's outputs as seen from the anchor.

    With `onset` a fault may begin at any time, so the anchor may be a healthy one.
    """
    sensors = [problem.robot.sensors[name] for name in sensors_not_plain(problem)]
    found = []
    for mode in problem.modes.values():
        outputs, unknowns = dict(mode.outputs), dict[str, Range]()
        for sensor in sensors:
            outputs |= _seen_from_anchor(problem, mode, sensor, onset, unknowns)
        found.append(Anchored(outputs, unknowns))
    return found


def _seen_from_anchor(
    problem: Problem, mode: Mode, sensor: Sensor, onset: bool, unknowns: dict[str, Range]
) -> dict[str, Expr]:
    """Returns the sensor's outputs by the formula above.

    Whatever went into the anchor is added to `unknowns` with its whole range, so that some values
    of those give the true anchor.
    """

    def unknown(name: str, bounds: Range) -> Expr:
        unknowns[name] = bounds
        return variable(name)

    def at_start(reading: Expr, of: Mode, role: str) -> Expr:
        """Returns `reading` with a copy of each name, for the value that it had at the start."""
        ranges = {**problem.states, **problem.inputs, **of.parameters, **of.disturbances}
        names = sorted(names_in([reading]))
        copies = {variable(n): unknown(f"{role} {n}", ranges[n]) for n in names}
        return substitute([reading], copies)[0]

    healthy = problem.modes[NOMINAL]
    anchor, moved = {}, {}
    for part, output in sensor.outputs.items():
        reading, noise = mode.outputs[output], problem.outputs[output].tolerance
        error = unknown(f"anchor noise {output}", (-noise, noise))
        anchor[part] = at_start(reading, mode, "anchor") + error
        if onset:
            share = unknown("anchor was faulty", (0.0, 1.0))
            before = at_start(healthy.outputs[output], healthy, "healthy anchor") + error
            anchor[part] = share * anchor[part] + (ONE - share) * before
            moved[part] = reading - anchor[part]
        else:
            varying = _without_offsets(reading, mode)
            moved[part] = varying - at_start(varying, mode, "anchor") - error
    if "yaw" in anchor and {"x", "y"} <= moved.keys():
        cos, sin = apply("cos", anchor["yaw"]), apply("sin", anchor["yaw"])
        moved["x"], moved["y"] = (
            cos * moved["x"] + sin * moved["y"],
            cos * moved["y"] - sin * moved["x"],
        )
    elif "yaw" in anchor:  # the turned frame mixes in an axis of which the file says nothing
        for part in moved.keys() - {"yaw"}:
            moved[part] = unknown("anchor unknown axis", (-_ANYWHERE, _ANYWHERE))
    return {output: moved[part] for part, output in sensor.outputs.items()}


def _without_offsets(reading: Expr, mode: Mode) -> Expr:
    """Drops a reading's constant terms.

    They cancel against the anchor's, which intervals would not see.
    """
    kept, terms = ZERO, [(reading, "add")]
    while terms:
        term, sign = terms.pop()
        other = "sub" if sign == "add" else "add"
        if term.op in ("add", "sub"):
            terms += [(term.args[1], sign if term.op == "add" else other), (term.args[0], sign)]
        elif not names_in([term]) <= mode.parameters.keys():
            kept = apply(sign, kept, term)
    return kept
