"""Reads a check-up's equations as a chain: commands, their responses, and sums of speeds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from afd_ros.problem.errors import shown
from afd_ros.problem.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    depended_on,
    names_in,
    substitute,
    variable,
    walk,
)
from afd_ros.problem.model import NOMINAL, Problem

_UNSUPPORTED = {"tan": "tan", "atan2": "atan2", "log": "log", "pow": "a power", "ipow": "a power"}
_UNSUPPORTED |= {"step": "sign", "where": "where"}


class NotACascade(Exception):
    """`place` is the section and the name in it that the message is about."""

    def __init__(self, place: tuple[str, ...], message: str) -> None:
        super().__init__(message)
        self.place = place


class Response(NamedTuple):
    """Describes a state that closes in on `target`, which only inputs set, with a time constant of
    `lag` and never faster than `rate`.

    If the lag is a disturbance, it may be as short as `least_lag`, and change at any time.
    """

    target: Expr
    lag: float
    rate: float
    least_lag: float


class Channel(NamedTuple):
    """Outputs that show how far the robot has gone: one, or the x, y and yaw of a pose.

    `speeds` has the rate of each. A pose's are along its own axes: forward, sideways and turning.
    Outputs of one sensor are read `together`, at one instant. Others may each be off their stamp by
    a jitter of their own. If the last output is `summed` from readings of a rate, it says nothing
    about the time across a dropout.

    A pose may be split over sensors. Its readings are then those of the slowest, at most `gap`
    apart, and each other output is taken from its last reading, which is at most `ages` older.
    Its yaw's zero may be up to `misalignment` from its x axis. Its x and y are in `one_frame`
    unless each has a sensor with a start of its own.
    """

    outputs: tuple[int, ...]
    speeds: tuple[Expr, ...]
    gap: float
    summed: bool
    together: bool
    ages: tuple[float, ...]
    misalignment: float = 0.0
    one_frame: bool = True


@dataclass(frozen=True)
class Cascade:
    """`sums` are the other states and their rates, each of which uses only earlier ones.
    `wander` says, for each of them, how far the robot may be from it. Each of `poses` is an x, a y
    and a heading that no other sum uses, so that turning their start turns their whole path."""

    responses: Mapping[str, Response]
    sums: Mapping[str, Expr]
    channels: tuple[Channel, ...]
    wander: Mapping[str, float]
    poses: tuple[tuple[str, str, str], ...]


def cascade_of(problem: Problem) -> Cascade:
    """Raises `NotACascade`."""
    healthy = problem.modes[NOMINAL]
    for section, modes in (("modes", problem.modes), ("unseen", problem.unseen)):
        for name, mode in modes.items():
            if (mode.dynamics, mode.outputs) != (healthy.dynamics, healthy.outputs):
                raise NotACascade(
                    (section, name),
                    "has equations of its own. Give the shared ones a parameter for this fault",
                )
    responses, waiting = dict[str, Response](), dict[str, Expr]()
    for state, rate in healthy.dynamics.items():
        for node in walk([rate]):
            if node.op in _UNSUPPORTED:
                raise NotACascade(("dynamics", state), f"uses {_UNSUPPORTED[node.op]}. Do without")
        if state in names_in([rate]):
            responses[state] = _response(problem, state, rate)
        else:
            waiting[state] = rate
    sums: dict[str, Expr] = {}
    while ready := [x for x, rate in waiting.items() if not names_in([rate]) & waiting.keys()]:
        sums |= {state: waiting.pop(state) for state in ready}
    for state in waiting:
        raise NotACascade(
            ("dynamics", state), "depends on itself through other states. Cut the loop"
        )
    channels = _channels(problem, sums)
    return Cascade(responses, sums, channels, _wander(problem, sums, channels), _poses(sums))


def longest_lag(problem: Problem) -> float:
    """Returns the longest time constant with which the robot takes up a command."""
    responses = cascade_of(problem).responses.values() if problem.checkup_keys else ()
    return max([problem.timing.lag[1], *(response.lag for response in responses)])


def _response(problem: Problem, state: str, rate: Expr) -> Response:
    most = math.inf
    if rate.op == "max" and rate.args[1].op == "min":
        lowest, (highest, inner) = rate.args[0], rate.args[1].args
        if highest.op == "number" and highest.value > 0 and lowest is -highest:
            most, rate = highest.value, inner
    gap, lag = rate.args if rate.op == "div" else (rate, ONE)  # the parser drops a division by 1
    lags = _values_of(problem, lag)
    if lags and min(lags) > 0 and gap.op == "sub" and gap.args[1] is variable(state):
        target = gap.args[0]
        if names_in([target]) <= problem.inputs.keys():
            return Response(target, max(lags), most, min(lags))
    raise NotACascade(
        ("dynamics", state),
        f"uses itself, but not as `(GOAL - {state}) / LAG` or as `max(-RATE, min(RATE, that))`, "
        "with a number or a disturbance above 0 for LAG, a number for RATE, and only inputs in "
        "GOAL. Write it so",
    )


def _values_of(problem: Problem, term: Expr) -> list[float]:
    """Returns a number's value, or the ends of a disturbance's range in every mode; else none."""
    if term.op == "number":
        return [term.value]
    modes = [*problem.modes.values(), *problem.unseen.values()]
    return [end for mode in modes for end in mode.disturbances.get(term.name, ())]


def _channels(problem: Problem, sums: Mapping[str, Expr]) -> tuple[Channel, ...]:
    readings = problem.modes[NOMINAL].outputs
    for name, reading in readings.items():
        if reading.name not in sums:
            raise NotACascade(("outputs", name), "must be a state that adds up a speed. Name one")
    names, rates = list(readings), [sums[reading.name] for reading in readings.values()]
    direct = [not names_in([rate]) & sums.keys() for rate in rates]
    found: list[tuple[tuple[int, ...], tuple[Expr, ...]]] = [
        ((x, y, yaw), (*speeds, rates[yaw]))
        for yaw, heading in enumerate(readings.values())
        for x in range(len(names))
        for y in range(len(names))
        if direct[yaw] and not (direct[x] or direct[y])
        if (speeds := _body_speeds(rates[x], rates[y], heading))
        if not names_in(speeds) & sums.keys()
    ]
    posed = {output for outputs, _ in found for output in outputs}
    for output, name in enumerate(names):
        if output not in posed and not direct[output]:
            raise NotACascade(
                ("outputs", name),
                f"reads {shown(readings[name].name)}, which is not part of a pose. Write x's rate "
                "as `A * cos(YAW) - B * sin(YAW)` and y's as `A * sin(YAW) + B * cos(YAW)`, "
                "with an output for YAW",
            )
        if output not in posed:
            found.append(((output,), (rates[output],)))
    channels = [_channel(problem, outputs, speeds) for outputs, speeds in found]
    # A yaw that comes at other times than its position is sharper by itself.
    apart = (channel for channel in channels if any(channel.ages))
    return (*channels, *(_channel(problem, g.outputs[-1:], g.speeds[-1:]) for g in apart))


def _channel(problem: Problem, outputs: tuple[int, ...], speeds: tuple[Expr, ...]) -> Channel:
    names, sensors = list(problem.outputs), problem.robot.sensors
    sensor_of = {o: name for name, sensor in sensors.items() for o in sensor.outputs.values()}
    sources = [sensor_of.get(names[k]) for k in outputs]
    gaps = [(sensors[name].gap if name else 0.0) or problem.timing.gap for name in sources]
    slowest, split = sources[gaps.index(max(gaps))], len(set(sources)) > 1
    misalignment = 0.0
    if split and problem.robot.start is None:
        # Each sensor then has a frame of its own, which is off by its reading of the start. The two
        # are read at different instants, between which the body may sway from end to end.
        readings, output = problem.modes[NOMINAL].outputs, outputs[-1]
        yaw = readings[names[output]]
        sway = max(
            w for each, w in zip(readings.values(), problem.wander, strict=True) if each is yaw
        )
        misalignment = max(map(abs, problem.states[yaw.name]))
        misalignment += float(problem.tolerance[output] + 2 * sway)
    return Channel(
        outputs,
        speeds,
        gap=max(gaps),
        summed=sources[-1] is not None and sensors[sources[-1]].dead_reckoned,
        together=len(outputs) == 1 or (slowest is not None and not split),
        ages=tuple(0.0 if s == slowest else gap for s, gap in zip(sources, gaps, strict=True)),
        misalignment=misalignment,
        one_frame=len(set(sources[:-1])) <= 1 or not misalignment,
    )


def _wander(
    problem: Problem, sums: Mapping[str, Expr], channels: tuple[Channel, ...]
) -> dict[str, float]:
    """Returns each sum's wander: the most of the outputs that read it.

    A position may be off in any direction. It is the robot that wanders, and not the sensor, so a
    heading that no output reads gets the most of any angle, and another sum that of any distance.
    """
    read = [reading.name for reading in problem.modes[NOMINAL].outputs.values()]
    by_output = problem.wander.tolist()
    for position in (list(channel.outputs[:-1]) for channel in channels):
        for k in position:
            by_output[k] = max(by_output[k], math.hypot(*problem.wander[position]))
    angles = depended_on(sums, sums) | {x for x, w in zip(read, problem.angles, strict=True) if w}
    known = list(zip(read, by_output, strict=True))
    return {
        state: max(
            [most for x, most in known if x == state]
            or [most for x, most in known if (x in angles) == (state in angles)],
            default=0.0,
        )
        for state in sums
    }


def _poses(sums: Mapping[str, Expr]) -> tuple[tuple[str, str, str], ...]:
    uses = {state: names_in([rate]) & sums.keys() for state, rate in sums.items()}
    users = {state: [other for other in sums if state in uses[other]] for state in sums}
    return tuple(
        (x, y, heading)
        for heading, pair in users.items()
        if len(pair) == 2 and not any(users[state] for state in pair)
        for x, y in (pair, pair[::-1])
        if (speeds := _body_speeds(sums[x], sums[y], variable(heading)))
        if not names_in(speeds) & sums.keys()
    )


def _body_speeds(x_rate: Expr, y_rate: Expr, heading: Expr) -> tuple[Expr, Expr] | None:
    cos, sin = apply("cos", heading), apply("sin", heading)
    ahead, aside = substitute([x_rate, y_rate], {cos: ONE, sin: ZERO})
    turned = ahead * cos - aside * sin, ahead * sin + aside * cos
    return (ahead, aside) if turned == (x_rate, y_rate) else None
