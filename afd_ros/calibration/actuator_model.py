"""A model, with no uncertainty, of how a base turns commands into speeds.

It is stated once, as expressions. A fit evaluates them, and a calibrated file is written from them.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.drives import GRID, Drive
from afd_ros.calibration.expressions import (
    Definitions,
    Term,
    Unrounded,
    absolute,
    clipped,
    largest,
    smaller,
)
from afd_ros.calibration.kinematics import Kinematics
from afd_ros.engines.checkup.signal_bounds import at_edges, responded
from afd_ros.kinds.kind import RobotKind
from afd_ros.problem.expression import ONE, ZERO, Expr, PointFunction, names_in, number, variable

Rows = Float[np.ndarray, "inputs samples"]
Levels = tuple[tuple[float, float], ...]  # held values, rising, each with what it is taken for
_EDGE_OF_DEAD_BAND = 0.2  # of its width, over which the response comes in
_RESPONSE_DIGITS = 3
_LOCK = 1.0  # rad, beyond which no steering goes, whatever a Twist asks
_STANDING, _MOVED = 1e-3, 1e-3  # m/s; and rad from its recent angle, which takes up any play
_MEMORY = (
    0.8  # seconds: the lag of the steering's recent angle, which shows which way it last moved
)


class Response(NamedTuple):
    """A response closes in on `goal` with the time constant `lag`, and no faster than `rate`."""

    goal: Expr
    lag: float
    rate: float


class Actuation(NamedTuple):
    """These are the model's expressions, in terms of the inputs and of the `responses`' states.

    By input, `goals` are what the base aims at, `levels` what it has reached, `changes` how far it
    is from settled, and `shaped` its speeds with any overshoot, before a limit on each wheel.
    `pace` is the fastest wheel's speed, `excess` how far a wheel is asked past `top`, and `mixing`
    the sum of the products of different inputs.

    For a car, the second of `levels`, `changes` and `shaped` is of the rate of turn. Its `steering`
    is then the angle, and `forwards` the speed's sign. `swung` is 1 or -1 if the steering last
    moved to the left or right, and fades to 0 some seconds later.
    """

    kinematics: Kinematics
    top: Expr
    responses: dict[str, Response]
    goals: list[Expr]
    levels: list[Expr]
    changes: list[Expr]
    shaped: list[Expr]
    pace: Expr
    excess: Expr
    mixing: Expr
    steering: Expr = ZERO
    swung: Expr = ZERO
    forwards: Expr = ONE

    def size_of(self, k: int, speed: Expr) -> Expr:
        """Returns what a difference between an input's two signs adds to its speed.

        A car that steers further to the left turns more to the right when it reverses.
        """
        return absolute(speed) * (self.forwards if k else ONE)

    def in_the_play(self, speed: Expr) -> tuple[Expr, Expr]:
        """Returns a car's rate of turn for each rad by which its wheels trail the steering, and
        that for each rad by which they may be off once it is no longer known where they are."""
        if self.steering is ZERO:
            return ZERO, ZERO
        turning = speed / self.kinematics.half_track
        return -self.swung * turning, (ONE - absolute(self.swung)) * absolute(turning)

    def wheel_speeds(self, limit: Expr) -> list[Expr]:
        return [clipped(speed, limit) for speed in self.kinematics.to_actuators(self.shaped)]


class Motion(NamedTuple):
    """A motion has an `Actuation`'s values on a drive's grid, before the delay.

    `speeds` are the body's, `sizes` are as from `size_of`, and `levels` are without their signs.
    `trailing` and `loose` are as from `in_the_play`.
    """

    speeds: Rows
    sizes: Rows
    levels: Rows
    changes: Rows
    excess: Float[np.ndarray, " samples"]
    mixing: Float[np.ndarray, " samples"]
    trailing: Float[np.ndarray, " samples"]
    loose: Float[np.ndarray, " samples"]


@dataclass(frozen=True)
class ActuatorModel:
    """A command passes through these traits, of which a base may have any.

    In order, they are `levels` by input, a dead band, a cap on an input, a limit on the fastest
    wheel that slows all together, a limit on acceleration with a lag, overshoot, and a limit on
    each wheel alone.

    `numbers` has those that the base has been found to have. One for an input ends in its
    name, or else in "wheels". A base that is not `timed` never had its command changed, so it
    follows at once.
    """

    kind: RobotKind
    numbers: Mapping[str, float] = field(default_factory=dict)
    timed: bool = True
    levels: Mapping[str, Levels] = field(default_factory=dict)

    def get(self, name: str, otherwise: float = 0.0) -> float:
        return self.numbers.get(name, otherwise)

    def but(self, changes: Mapping[str, float]) -> "ActuatorModel":
        return replace(self, numbers={**self.numbers, **changes})

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.kind.inputs

    @property
    def top(self) -> float:
        """Returns a wheel's top speed as commanded, which is infinite if none was found."""
        return self.get("together", self.get("each", math.inf))

    @property
    def lever(self) -> float:
        """Returns the metres that turn a rate of turn into an actuator's speed."""
        if self.kind.steered and self.kind.wheelbase:
            return self.kind.wheelbase
        return self.get("half_track", self.kind.priors.turning_lever)

    @property
    def by_wheel(self) -> bool:
        """Says whether it is each wheel, and not each input, that speeds up at a limited rate."""
        return "rate wheels" in self.numbers

    @property
    def delay_spread(self) -> float:
        """Returns the seconds by which a file lets each command's delay be off the usual one."""
        return max(0.03, 0.2 * self.get("delay"))

    @property
    def overshoots(self) -> bool:
        return any(name.startswith("overshoot") for name in self.numbers)

    def lag_and_rate(self, name: str, late: bool) -> tuple[float, float]:
        """Returns the lag and the greatest rate of an input's or a wheel's response."""
        name = "wheels" if self.by_wheel else name
        lag = self.get(f"lag {name}") + late * self.get("settling")
        return lag, self.get(f"rate {name}", math.inf)

    def actuation(self, sheet: Definitions, top: Expr) -> Actuation:
        """Returns the model's expressions, for wheels whose top speed is `top`, or 0 for none."""
        lever = "wheelbase" if self.kind.steered else "half_track"
        half = sheet.define(lever, sheet.number(self.lever), "metres")
        kinematics, commands = Kinematics(self.kind, half), [*map(variable, self.inputs)]
        goals = _named(sheet, self.inputs, "goal", self._goals(sheet, kinematics, top))
        products = (absolute(a * b) for a, b in itertools.combinations(goals, 2))
        mixing = ZERO if self.kind.steered else sheet.define("mixing", sum(products, ZERO))
        responses, now, late = self._responses(sheet, kinematics, goals)
        changes, shaped = [], []
        for name, goal, level, settled in zip(self.inputs, goals, now, late, strict=True):
            change = absolute(goal - settled) if self.timed else ZERO
            changes.append(sheet.define(f"{name}_change", change))
            terms = [(1, level), (self.get(f"overshoot {name}"), level - settled)]
            shaped.append(sheet.define(f"{name}_shaped", sheet.total(terms)))
        pace = excess = ZERO
        if top is not ZERO:
            pace = sheet.define("pace", kinematics.fastest(shaped))
            asked = kinematics.fastest(commands) if self.get("together") else pace
            excess = sheet.define("excess", largest(ZERO, asked - top))
        found = Actuation(
            kinematics, top, responses, goals, now, changes, shaped, pace, excess, mixing
        )
        return self._steered(sheet, found) if self.kind.steered else found

    def _steered(self, sheet: Definitions, by_input: Actuation) -> Actuation:
        """Turns the steering's angles into rates of turn."""
        (speed, angle), (level, reached) = by_input.shaped, by_input.levels
        kinematics, responses, swung = by_input.kinematics, dict(by_input.responses), ZERO
        if self.timed:
            recent = f"{self.inputs[1]}_recent"
            responses[recent] = Response(by_input.goals[1], _MEMORY, math.inf)
            swung = sheet.define(
                "swung", clipped((reached - variable(recent)) / number(_MOVED), ONE)
            )
        # A rate of turn is unsettled while the steering is, and in a bend while the speed is.
        of_speed, of_angle = by_input.changes
        unsettled = (
            absolute(level) * of_angle + absolute(reached) * of_speed
        ) / kinematics.half_track
        return by_input._replace(
            responses=responses,
            levels=[level, sheet.define("turn_now", level * kinematics.curvature(reached))],
            changes=[of_speed, sheet.define("turn_change", unsettled)],
            shaped=[speed, sheet.define("turn_shaped", speed * kinematics.curvature(angle))],
            steering=angle,
            swung=swung,
            forwards=sheet.define("forwards", clipped(speed / number(_STANDING), ONE)),
        )

    def _goals(self, sheet: Definitions, kinematics: Kinematics, top: Expr) -> list[Expr]:
        goals = [
            sheet.define(
                f"{name}_taken", _through(sheet, variable(name), self.levels.get(name, ()))
            )
            for name in self.inputs
        ]

        def scale_all(name: str, factor: Expr) -> None:
            named = sheet.define(name, factor)
            goals[:] = [named * goal for goal in goals]

        def past_dead_band(size: Expr, band: float) -> Expr:
            edge = sheet.number(_EDGE_OF_DEAD_BAND * band)
            return largest(ZERO, smaller(ONE, (size - sheet.number(band)) / edge))

        if band := self.get("dead wheels"):
            scale_all("past_dead_band", past_dead_band(kinematics.fastest(goals), band))
        if band := self.get("sticky wheels"):
            stuck = sheet.number(band)
            scale_all("past_stiction", ONE - stuck / largest(stuck, kinematics.fastest(goals)))
        for k, name in enumerate(self.inputs):
            if band := self.get(f"dead {name}"):
                goals[k] *= past_dead_band(absolute(goals[k]), band)
            if band := self.get(f"sticky {name}"):
                goals[k] -= clipped(goals[k], sheet.number(band))
            if cap := self.get(f"cap {name}"):
                goals[k] = clipped(goals[k], sheet.number(cap))
        if self.kind.steered:
            goals[1] = clipped(goals[1], number(_LOCK))
        if self.get("together"):
            scale_all("slowing", top / largest(top, kinematics.fastest(goals)))
        return goals

    def _responses(
        self, sheet: Definitions, kinematics: Kinematics, goals: list[Expr]
    ) -> tuple[dict[str, Response], list[Expr], list[Expr]]:
        """Returns the responses by state, and by input the quick and the settling one."""
        if not self.timed:
            return {}, goals, goals
        names = self.kind.actuators if self.by_wheel else self.inputs
        if self.by_wheel:
            goals = _named(sheet, names, "goal", kinematics.to_actuators(goals))
        responses = {
            f"{name}_{when}": Response(goal, *self.lag_and_rate(name, when == "late"))
            for name, goal in zip(names, goals, strict=True)
            for when in ("now", "late")
        }

        def by_input(when: str) -> list[Expr]:
            states = [variable(f"{name}_{when}") for name in names]
            if not self.by_wheel:
                return states
            speeds = [kinematics.to_body(states, k) for k in range(len(self.inputs))]
            return _named(sheet, self.inputs, when, speeds)

        return responses, by_input("now"), by_input("late")

    @cached_property
    def _exact(self) -> Actuation:
        sheet = Unrounded()
        return self.actuation(sheet, sheet.number(self.top) if math.isfinite(self.top) else ZERO)

    @cached_property
    def _speeds(self) -> list[Expr]:
        exact = self._exact
        if not self.get("each"):
            return exact.shaped
        wheels = exact.wheel_speeds(exact.top)
        return [exact.kinematics.to_body(wheels, k) for k in range(len(self.inputs))]

    def goals(self, commands: Rows) -> Rows:
        return np.array(PointFunction(self._exact.goals, self.inputs)(commands))

    def steady_speeds(self, commands: Rows) -> Rows:
        """Returns the body's speeds once it has settled under each command."""
        responses = self._exact.responses
        goals = PointFunction([own.goal for own in responses.values()], self.inputs)(commands)
        speeds = PointFunction(self._speeds, [*self.inputs, *responses])([*commands, *goals])
        return np.array(speeds)

    def pace(self, speeds: Rows) -> Float[np.ndarray, " samples"]:
        """Returns the fastest wheel's speed, for speeds of the body."""
        fastest = self._exact.kinematics.fastest([*map(variable, self.inputs)])
        return PointFunction([fastest], self.inputs)(speeds)[0]

    def speeds(self, drives: Sequence[Drive]) -> dict[Drive, Rows]:
        """Returns the body's speeds on each drive's grid, before the delay."""
        return self._evaluated(self._speeds, drives)

    def motions(self, drives: Sequence[Drive]) -> dict[Drive, Motion]:
        exact, n = self._exact, len(self.inputs)
        levels = map(absolute, exact.levels)
        sizes = map(exact.size_of, range(n), self._speeds)
        roots = [*self._speeds, *sizes, *levels, *exact.changes, exact.excess, exact.mixing]
        roots += exact.in_the_play(self._speeds[0])
        return {
            drive: Motion._make([*np.split(rows[:-4], 4), *rows[-4:]])
            for drive, rows in self._evaluated(roots, drives).items()
        }

    def _evaluated(self, roots: list[Expr], drives: Sequence[Drive]) -> dict[Drive, np.ndarray]:
        """Returns the expressions' values on each drive's grid. Responses are solved exactly."""
        used = names_in(roots)
        inputs = [k for k, name in enumerate(self.inputs) if name in used]
        responses = {state: own for state, own in self._exact.responses.items() if state in used}
        goals_of = PointFunction([own.goal for own in responses.values()], self.inputs)
        values_of = PointFunction(roots, [*(self.inputs[k] for k in inputs), *responses])
        found = {}
        for drive in drives:
            held, seconds = drive.held, np.diff(drive.edges).tolist()
            since = drive.grid + GRID / 2 - drive.edges[held]
            known = [drive.commands[k, held] for k in inputs]
            for goal, (_, lag, rate) in zip(
                goals_of(drive.commands), responses.values(), strict=True
            ):
                begins = at_edges(goal[0], goal.tolist(), seconds, lag, rate)
                known.append(responded(begins[held], goal[held], since, lag, rate))
            found[drive] = np.array(np.broadcast_arrays(*values_of(known)))
        return found

    def summed(
        self, drive: Drive, rows: Float[np.ndarray, "rows samples"], times: np.ndarray
    ) -> Float[np.ndarray, "rows times"]:
        """Returns what rows on the grid have added up to by each time, the delay included."""
        totals = (rows.cumsum(1) - rows) * GRID
        return np.array([np.interp(times - self.get("delay"), drive.grid, row) for row in totals])


def rate_of(sheet: Definitions, state: str, response: Response) -> Expr:
    """Returns the time derivative of a response's state."""
    closing = (response.goal - variable(state)) / sheet.number(response.lag, _RESPONSE_DIGITS)
    if math.isinf(response.rate):
        return closing
    return clipped(closing, sheet.number(response.rate, _RESPONSE_DIGITS))


def _through(sheet: Definitions, value: Expr, levels: Levels) -> Expr:
    """Returns straight lines through rest and the levels, which go on in proportion beyond them.

    It is a sum of pieces that each rise, so that bounds on it are as tight as they can be.
    """
    if not levels:
        return value
    knots = sorted([(0.0, 0.0), *levels])
    (lowest, first), (highest, last) = knots[0], knots[-1]
    terms: list[Term] = [
        (first / lowest if lowest else 1.0, smaller(ZERO, value - number(lowest))),
        (last / highest if highest else 1.0, largest(ZERO, value - number(highest))),
    ]
    for (low, below), (high, above) in itertools.pairwise(knots):
        within = largest(number(low), smaller(number(high), value))
        terms.append(((above - below) / (high - low), within - number(min(low, high, key=abs))))
    return sheet.total(terms)


def _named(sheet: Definitions, names: Sequence[str], ending: str, values: list[Expr]) -> list[Expr]:
    return [sheet.define(f"{n}_{ending}", value) for n, value in zip(names, values, strict=True)]
