"""Defines what a problem file says, as frozen records."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from afd_ros.problem.catalogue import FAMILIES, LEG_FAMILIES, Families
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.expression import Expr, digest
from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.geometry import Pose, Shape
from afd_ros.problem.legs import LegCalibration
from afd_ros.problem.verdict import AND
from afd_ros.problem.wiring import Wiring

Range = tuple[float, float]
NOMINAL = "nominal"
_AS_GOOD_AS_REST = 1e-6  # of an input's range


def table(ranges: Iterable[Range]) -> Float[np.ndarray, "2 rows"]:
    """Returns the lower bounds and the upper bounds."""
    return np.array(list(ranges), dtype=float).reshape(-1, 2).T


@dataclass(frozen=True)
class Output:
    """Holds one output's error bounds.

    `wander` is a check-up's: how far the robot may be from where its equations have it. Below
    a `wander_speed` of the output's own, it is less in proportion.
    """

    noise: float
    wrap: bool = False
    wander: float = 0.0
    wander_speed: float = 0.0

    @property
    def tolerance(self) -> float:
        """Returns the noise bound, with slack for the digits that a recording drops."""
        return self.noise * 1.001 if self.noise else 1e-7


@dataclass(frozen=True)
class Mode:
    """Holds one mode with its overrides applied. Every mapping is complete and in the file's order.

    With `and_milder`, its one faulty parameter may also lie between its range and the healthy one.
    """

    parameters: Mapping[str, Range]
    disturbances: Mapping[str, Range]
    dynamics: Mapping[str, Expr]
    outputs: Mapping[str, Expr]
    and_milder: bool = False


@dataclass(frozen=True)
class Shown:
    """Holds the `ranges` of one input in which the equations were checked against the robot.

    They rise. A driver may cut any other value by up to a `step`.
    """

    ranges: tuple[Range, ...]
    step: float


@dataclass(frozen=True)
class Safety:
    """Holds the limits and obstacles that a plan must respect.

    `margin` is the distance that the robot keeps from obstacles and from `keep_in`'s edge.
    `free_space` is what a lidar saw. It differs from test to test, so it is no part of the
    fingerprint, and each plan carries its own.
    """

    limits: Mapping[str, Range] = field(default_factory=dict)
    position: tuple[str, ...] = ()
    robot_radius: float = 0.0
    obstacles: tuple[Shape, ...] = ()
    keep_in: Shape | None = None
    frame: str = "start"
    waive_stop: bool = False
    margin: float = 0.0
    free_space: FreeSpace | None = None

    def seen_from(self, origin: Pose) -> Safety:
        """Returns the constraints in the frame of a test that starts at `origin` on the map."""
        if self.frame == "start":
            return self
        return replace(
            self,
            obstacles=tuple(shape.seen_from(origin) for shape in self.obstacles),
            keep_in=self.keep_in.seen_from(origin) if self.keep_in else None,
            frame="start",
        )


@dataclass(frozen=True)
class Timing:
    """Holds bounds in seconds on how a real robot differs from the ideal, which is all zeros."""

    delay: Range = (0.0, 0.0)
    lag: Range = (0.0, 0.0)
    jitter: float = 0.0
    gap: float = 0.0
    lateness: float = 0.0
    stop: float = 0.0

    @cached_property
    def ideal(self) -> bool:
        return self == Timing()

    @property
    def window(self) -> float:
        """Returns how long before a sample time the measurement that stands for it can be taken."""
        return self.gap + 2 * self.jitter


# What the nodes assume of a base driven by Twist when its file has no `timing`.
ASSUMED_TIMING = Timing(delay=(0.0, 0.03), gap=0.04, lateness=0.1, stop=0.1)


@dataclass(frozen=True, eq=False)
class Problem:
    """Holds a checked problem file. Get one from `load_problem`."""

    source: str
    text: str
    states: Mapping[str, Range]
    inputs: Mapping[str, Range]
    outputs: Mapping[str, Output]
    modes: Mapping[str, Mode]
    safety: Safety
    period: float
    steps: int
    pause: float
    rest: Mapping[str, float]
    timing: Timing
    outliers: int
    robot: Wiring
    discrete: bool = False  # whether the modes' `dynamics` give the next state, and not its rate
    unseen: Mapping[str, Mode] = field(default_factory=dict)  # faults that count for safety alone
    envelope: tuple[tuple[float, ...], ...] = ()  # the corners of the commands that may be used
    families: Families = field(default_factory=lambda: FAMILIES)  # with the file's own
    held: tuple[tuple[float, ...], ...] = ()  # the commands whose effect the equations know best
    shown: tuple[Shown, ...] = ()  # by input, if the file says what it was calibrated at
    further_delay: str = ""  # the parameter by whose seconds every command acts later
    legs: LegCalibration | None = None  # no certificate rests on it, so it has no fingerprint

    @cached_property
    def checkup_keys(self) -> tuple[str, ...]:
        """Lists the keys in use that only a check-up can have. Any of them makes the file one."""
        used = {
            "and_milder": any(mode.and_milder for mode in self.modes.values()),
            "unseen": self.unseen,
            "envelope": self.envelope,
            "wander": self.wander.any(),
            "held": self.held,
            "shown": self.shown,
            "further_delay": self.further_delay,
        }
        return tuple(key for key, value in used.items() if value)

    @cached_property
    def input_limits(self) -> Float[np.ndarray, "2 inputs"]:
        return table(self.inputs.values())

    @cached_property
    def rest_input(self) -> Float[np.ndarray, " inputs"]:
        return np.array(list(self.rest.values()))

    @cached_property
    def tolerance(self) -> Float[np.ndarray, " outputs"]:
        return np.array([output.tolerance for output in self.outputs.values()])

    @cached_property
    def wander(self) -> Float[np.ndarray, " outputs"]:
        return np.array([output.wander for output in self.outputs.values()])

    @cached_property
    def wraps(self) -> np.ndarray:
        return np.array([output.wrap for output in self.outputs.values()])

    @cached_property
    def angles(self) -> np.ndarray:
        """Says which outputs are angles: those that wrap, and a gyro's, which need not."""
        yaws = [sensor.outputs.get("yaw") for sensor in self.robot.pose_sensors.values()]
        return np.array([output.wrap or name in yaws for name, output in self.outputs.items()])

    @cached_property
    def resting_commands(self) -> Float[np.ndarray, "2 inputs"]:
        """Bounds the commands that count as a stop, which the base has `timing.stop` to obey."""
        near = _AS_GOOD_AS_REST * np.ptp(self.input_limits, axis=0)
        return np.array([self.rest_input - near, self.rest_input + near])

    @property
    def pause_steps(self) -> int:
        """Returns how many steps a pause lasts.

        A pause outlasts the braking, so that the next round starts with the inputs at rest.
        """
        delay = self.delay[1] + self.longest_further_delay
        braking = self.timing.lateness + delay + self.timing.stop
        return math.ceil(max(self.pause, braking) / self.period - 1e-9) if self.pause else 0

    @property
    def ramps(self) -> list[str]:
        """Lists the inputs that are accelerations, and reach the base as a staircase of speeds."""
        return [axis.input for axis in self.robot.twist.values() if axis.ramp]

    @property
    def delay(self) -> Range:
        """Bounds the time from a command's stamp to its effect.

        A ramp is sent as a staircase, which trails it.
        """
        return self.timing.delay[0], self.timing.delay[1] + bool(self.ramps) * self.timing.lateness

    @cached_property
    def longest_further_delay(self) -> float:
        """Returns the most seconds that any mode adds to `delay`."""
        every = (*self.modes.values(), *self.unseen.values())
        return max(mode.parameters.get(self.further_delay, (0.0, 0.0))[1] for mode in every)

    @property
    def safe_interval(self) -> float:
        """Returns the longest time between two commands that cannot trip the base's timeout.

        They arrive further apart than they were sent if the first is quick and the second slow.
        """
        return self.robot.command_hold - (self.timing.delay[1] - self.timing.delay[0])

    @cached_property
    def fingerprint(self) -> str:
        """Returns a hash of everything that a certificate rests on.

        Comments and topics are not in it.
        """
        modes = [
            (
                name,
                m.parameters,
                m.disturbances,
                digest([*m.dynamics.values(), *m.outputs.values()]),
            )
            for name, m in self.modes.items()
        ]
        safety, timing = self.safety, self.timing
        # Spelt out, so that a field added to a record does not orphan stored plans.
        facts = (
            (self.states, self.inputs, self.rest, modes, self.period, self.outliers),
            [(name, output.noise, output.wrap) for name, output in self.outputs.items()],
            (safety.limits, safety.position, safety.robot_radius, safety.frame),
            [(shape.vertices, shape.radius) for shape in safety.obstacles],
            safety.keep_in.vertices if safety.keep_in else None,
            (self.delay, timing.lag, timing.jitter, timing.gap, timing.lateness, timing.stop),
            *(["stop waived"] if safety.waive_stop else []),
            *([("margin", safety.margin)] if safety.margin else []),
            *(["discrete"] if self.discrete else []),
            *([self._checkup_facts] if self.checkup_keys else []),
        )
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]

    @property
    def _checkup_facts(self) -> tuple[object, ...]:
        every = (*self.modes.values(), *self.unseen.values())
        unseen = [(mode.parameters, mode.disturbances) for mode in self.unseen.values()]
        gaps = [sensor.gap for sensor in self.robot.sensors.values()]
        milder = [mode.and_milder for mode in every]
        shown = [(own.ranges, own.step) for own in self.shown]
        delayed = [self.further_delay] if self.further_delay else []
        paced = [(n, o.wander_speed) for n, o in self.outputs.items() if o.wander_speed]
        lidars = [("lidar", each.scale) for each in self.robot.lidars.values()]
        added = *delayed, *shown, *paced, *lidars
        return milder, unseen, self.envelope, self.wander.tolist(), gaps, *added

    @property
    def slow_slots(self) -> list[int]:
        """Returns where the slow sensors' outputs are among all outputs."""
        slow = self.robot.slow_outputs
        return [slot for slot, name in enumerate(self.outputs) if name in slow]

    def mode(self, name: str) -> Mode:
        """Returns a mode, listed or unseen, or two families at once, each at all of its sizes."""
        if (found := self._mode(name)) is None:
            if name in self.verdict_modes:
                raise InputError(
                    f"{self.source}: has no equations for {name}, which only a walking robot's "
                    "joints show. Choose a mode under `modes`."
                )
            raise InputError(
                f"{self.source}: has no mode {shown(name)}. {suggestion(name, self.modes)}"
            )
        return found

    def has_mode(self, name: str) -> bool:
        return self._mode(name) is not None

    @property
    def verdict_modes(self) -> list[str]:
        """Lists all single modes that a verdict may name. Those of the legs have no equations."""
        return [*self.modes, *(LEG_FAMILIES if self.legs else ())]

    def is_listed(self, name: str) -> bool:
        """Says whether a verdict may name this mode, as it may no unseen fault."""
        return name in self.modes or all(part in self.modes for part in name.split(AND))

    def _mode(self, name: str) -> Mode | None:
        return self.modes.get(name) or self.unseen.get(name) or self._pair(name)

    def _pair(self, name: str) -> Mode | None:
        healthy, parts = self.modes[NOMINAL], name.split(AND)
        families = {*self.unseen, *(each for each, mode in self.modes.items() if mode.and_milder)}
        if len(parts) != 2 or not families.issuperset(parts):
            return None
        sizes = {
            k: (min(low, healthy.parameters[k][0]), max(high, healthy.parameters[k][1]))
            for part in parts
            for k, (low, high) in self.faulty_parameters(part).items()
        }
        if len(sizes) != 2 or any(self.mode(p).disturbances != healthy.disturbances for p in parts):
            return None
        return replace(healthy, parameters={**healthy.parameters, **sizes})

    def faulty_parameters(self, mode: str) -> dict[str, Range]:
        """Returns the parameters in which a mode differs from the healthy one."""
        healthy = self.modes[NOMINAL].parameters
        return {
            k: bounds for k, bounds in self.mode(mode).parameters.items() if bounds != healthy[k]
        }

    def within(self, free_space: FreeSpace | None) -> Problem:
        """Returns the problem for a robot that must also keep to that free space."""
        return replace(self, safety=replace(self.safety, free_space=free_space))

    def live(self) -> Problem:
        """Returns the problem as the nodes run it.

        A Twist has no stamp, so its timing is never ideal.
        """
        if not (self.timing.ideal and self.robot.twist):
            return self
        timed = replace(self, timing=ASSUMED_TIMING)
        if timed.period < timed.shortest_period:
            raise InputError(
                f"{self.source}: horizon.period must be at least {timed.shortest_period:g} s for "
                "the timing that is assumed of a Twist. Lengthen it, or add a `timing` section."
            )
        return timed

    @property
    def shortest_period(self) -> float:
        """Returns the shortest period that the timing allows.

        A step's command must have taken effect, and a sample been taken, within the step.
        """
        return self.timing.lateness + max(self.delay[1], self.timing.window)
