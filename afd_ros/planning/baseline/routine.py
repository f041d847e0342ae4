"""Drives a base that is not yet known through set exercises, in short certified rounds."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.hardware.twist import TwistMap
from afd_ros.planning.baseline.car_exercises import CarExercises
from afd_ros.planning.baseline.exercises import (
    COMPLETE,
    USUAL_SECONDS,
    Exercises,
    Figure,
    Hold,
    Speeds,
    remainder,
    rounded,
)
from afd_ros.planning.baseline.placement import placement
from afd_ros.problem.errors import InputError, NoSafePlan
from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Belief, Plan

_AXES = ("forward", "sideways", "turn")
_SETTLING = 1.0  # s of rest that end a plan: the forecast is only as sharp as the base is still
_SLOWDOWNS = (1.0, 0.85, 0.7, 0.55, 0.4, 0.3, 0.25)
_USEFUL_HOLD = 1.5  # s
_MOST_HOMINGS, _MOST_FAILURES = 2, 3  # in a row
_REPEATING = 1.25  # times the time asked for, after which it begins no repeat
_OVERTIME = 60.0  # s beyond twice the time asked for, after which it gives up


class BaselineRoutine:
    """A `protocol.rounds.Rounds`. The exercises propose, and the same certificate decides.

    The problem's first three states are the base's x, y and heading, and the start is in the
    middle of any `keep_in`. With only a lidar, it drives to where there is most room. The routine
    takes about `seconds`, or as long as it needs to drive each axis at full speed.
    """

    def __init__(self, problem: Problem, seconds: float = USUAL_SECONDS) -> None:
        safety = problem.safety
        planar = safety.position == tuple(problem.states)[:2] and len(problem.states) >= 3
        in_rounds = problem.envelope and problem.pause
        if not (
            planar and in_rounds and (safety.keep_in or safety.free_space) and problem.robot.twist
        ):
            raise InputError(
                f"{problem.source}: is not a baseline's problem, so no routine can drive it. "
                "Use `afd baseline` or baseline.launch.py, which make their own."
            )
        self.problem, self._seconds, self._origin = problem, seconds, Pose()
        self._fingerprint, self._offset = problem.fingerprint, Pose()  # the start, from the middle
        self._twist = TwistMap(problem)
        self._twist.require_speed_inputs()
        self._limits = np.array(self._twist.by_axis(abs(problem.input_limits).min(0).tolist()))
        self._typed_room = np.full(2, math.inf)
        if safety.keep_in:
            kept_off = safety.robot_radius + safety.margin
            self._typed_room = np.abs(safety.keep_in.vertices).max(0) - kept_off
        self._settling = math.ceil(_SETTLING / problem.period)
        self.ending = ""  # why no round followed the last

    def prepare(self) -> None:
        """There is nothing to compile."""

    def within(self, free_space: FreeSpace) -> "BaselineRoutine":
        self.problem = self.problem.within(free_space)
        return self

    def top_speeds(self, middle: Pose | None = None) -> Speeds:
        """The limits, or less where the room is small. Raises `NoSafePlan` if it is too small."""
        space = self.problem.safety.free_space
        there = CheckupCertifier(self.problem.within(space and space.seen_from(middle or Pose())))
        return np.array([self._fastest(there, axis) for axis in range(len(_AXES))])

    @property
    def origin(self) -> Pose:
        """Returns where the first round began, in the first sensor's frame."""
        return self._origin

    def first(self, origin: Pose, seed: int, budget: float | None) -> Plan:
        """The first round, from which the routine begins anew. Raises `NoSafePlan`."""
        safety, middle, room = self.problem.safety, Pose(), self._typed_room
        if safety.free_space:
            kept_off = safety.robot_radius + safety.free_space.margin
            middle, seen = placement(safety.free_space, kept_off, fixed=bool(safety.keep_in))
            room = np.minimum(room, seen)
        if not safety.keep_in:
            self._offset = middle.relative(Pose())
        top, (ahead, aside) = self.top_speeds(middle), room.tolist()
        given, car = (
            (top, (ahead, aside), self.problem.period, self._seconds),
            self._twist.wheelbase,
        )
        self._exercises = CarExercises(*given, car) if car else Exercises(*given)
        self._elapsed, self._homings, self._failures = 0.0, 0, 0
        self._figures, self._holds = self._programme(), Figure()
        self._origin = origin
        first = self._round(CheckupCertifier(self.problem))
        if isinstance(first, str):
            raise NoSafePlan(f"{first}.{self._obstruction}")
        return first

    def after(
        self, last: Plan, belief: Belief, elapsed: float, seed: int, budget: float | None
    ) -> Plan | str:
        """The plan that follows `last`, or why there is none: `COMPLETE` and any remark, if all
        went well."""
        found = self._after(last, belief, elapsed)
        self.ending = found if isinstance(found, str) else ""
        return found

    def _after(self, last: Plan, belief: Belief, elapsed: float) -> Plan | str:
        self._elapsed = elapsed
        if elapsed > 2 * self._seconds + _OVERTIME:
            return "the space is so tight that the routine ran out of time"
        if not np.isfinite(belief.bounds).all():
            return (
                "it is not known where the robot will come to rest, since a sensor missed readings "
                "or the base got a command beyond the limits"
            )
        return self._round(CheckupCertifier(self.problem, belief, last.round + 1))

    def _programme(self) -> Iterator[Figure]:
        yield from self._exercises.essential()
        # A robot that drifts spends half its rounds on coming back, and must end in time too.
        yield from self._until(_REPEATING * self._seconds, self._exercises.repeated())
        yield from self._until(self._seconds, self._exercises.further())

    def _until(self, seconds: float, figures: Iterator[Figure]) -> Iterator[Figure]:
        return itertools.takewhile(lambda _: self._elapsed < seconds, figures)

    def _round(self, certifier: CheckupCertifier) -> Plan | str:
        while self._failures < _MOST_FAILURES:
            if not self._holds:
                self._holds = self._homing(certifier.start) or next(self._figures, [])
            if not self._holds:
                return COMPLETE + self._remark()
            if plan := self._longest_beginning(certifier):
                self._failures = 0
                return plan
            self._holds, self._failures = [], self._failures + 1
        return "the robot is too near the edge of the space for any move to be certified as safe"

    def _homing(self, belief: Belief) -> Figure:
        x, y, heading = belief.bounds[0, :, :3].mean(0).tolist()
        figure = self._exercises.homing(self._offset.compose(Pose(x, y, heading)))
        if self._homings and self._failures:  # the last try could not even begin
            figure = self._exercises.at_half_speed(figure)
        self._homings = self._homings + 1 if figure and self._homings < _MOST_HOMINGS else 0
        return figure if self._homings else []

    def _longest_beginning(self, certifier: CheckupCertifier) -> Plan | None:
        """As many whole holds as are safe, or else a part of the first."""
        holds, most = self._holds, self.problem.steps - self._settling
        rows, ends = np.concatenate(holds), np.cumsum([len(hold) for hold in holds])
        whole = [end for end, hold in zip(ends, holds, strict=True) if hold.any() and end <= most]
        for steps in (*whole[::-1], *range(min(ends[0] - 1, most), 0, -1)):
            if plan := self._certified(certifier, rows[:steps]):
                self._holds = remainder(holds, steps)
                return plan
        return None

    def _certified(self, certifier: CheckupCertifier, speeds: Hold) -> Plan | None:
        rows = [self._twist.from_axes(row) for row in speeds.tolist()]
        inputs = np.array([*rows, *[self.problem.rest_input] * self._settling])
        plan = certifier.certify(inputs, self._origin)
        return plan and replace(plan, problem=self._fingerprint)

    def _fastest(self, middle: CheckupCertifier, axis: int) -> float:
        """The speed, up to the axis's limit, that there is room to hold for a useful time."""
        if not (limit := self._limits[axis]) or (axis and self._twist.wheelbase):
            return float(limit)  # a steering angle takes no room by itself
        unit = np.tile(np.eye(len(_AXES))[axis], (math.ceil(_USEFUL_HOLD / self.problem.period), 1))
        for share in _SLOWDOWNS:
            speed = float(limit if share == 1 else rounded(share * limit))
            if self._certified(middle, speed * unit):
                return speed
        raise NoSafePlan(
            f"the space is too small to certify even {_SLOWDOWNS[-1]:.0%} of the {_AXES[axis]} "
            "speed limit for a robot that is not yet known. Clear more space, or lower the limits."
            + self._obstruction
        )

    @property
    def _obstruction(self) -> str:
        space = self.problem.safety.free_space
        return f" {space.obstruction()}".rstrip() if space else ""

    def _remark(self) -> str:
        slowed = [
            f"{top:.2g} {'rad/s' if name == 'turn' else 'm/s'} {name}"
            for name, top, limit in zip(_AXES, self._exercises.top, self._limits, strict=True)
            if top < limit
        ]
        return f", but the space allowed only {' and '.join(slowed)}" if slowed else ""
