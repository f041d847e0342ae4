"""Drives a robot that may be wired in any way: nudges, then probes, then moves out and back.

Each round holds one command. A nudge is certified for the robot's top speed in every direction, a
probe for a multiple of what the nudge did, and a move for what a probe of its own sign showed.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.hardware.twist import TwistMap
from afd_ros.kinds.kind import AXES, SPEEDS, TURN
from afd_ros.planning.baseline.exercises import COMPLETE, rounded, set_speeds
from afd_ros.planning.inspection.response import (
    NOISE,
    PROBE,
    REPEAT,
    UNSEEN,
    Factors,
    Response,
    in_any_direction,
    move_between,
)
from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.geometry import Pose, Shape
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.plan import Belief, Plan

USUAL_SECONDS, SHORT_SECONDS = 80.0, 40.0
_NUDGES = 2  # of one input: one period at a medium speed, and two at full speed
_LONGEST, _FURTHEST_TURN = 3.5, 3.0  # seconds and rad of one move
_SETTLING = 1.0  # seconds of rest that end a plan
_PAIR = 12.0  # seconds that a move out and back may take
_SHORTENING = 0.8
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
_SLIP = 0.03  # of the wheels' travel, that going back may fail to undo
_EVERY_WHEEL = 0.1  # the least determinant of the odometry's response, which is 1 if it is sound


class Assumptions(NamedTuple):
    """A robot is `watched` if a lidar or a mocap locates it, and not only its odometry."""

    top_speed: float
    radius: float
    watched: bool


class Motion(NamedTuple):
    """Holds one way of moving: the `input` that is commanded, and a car's `steering` meanwhile."""

    input: int
    steering: float = 0.0


class InspectionRoutine:
    """A `protocol.rounds.Rounds` for a pruner that is `confined`, which says where the robot rests.

    The problem's inputs are a Twist's speeds in their order, or a car's speed and steering.
    """

    def __init__(self, problem: Problem, assumed: Assumptions, seconds: float) -> None:
        self.problem, self._assumed, self._seconds = problem, assumed, seconds
        self._fingerprint, self._limits = problem.fingerprint, problem.input_limits[1].tolist()
        self.ending = ""  # why no round followed the last
        self._axes = [AXES.index(name) for name in problem.robot.twist]
        self._motions = [Motion(k) for k in range(len(self._axes))]
        if problem.robot.wheelbase:
            self._motions = [Motion(0, side * self._limits[1]) for side in (1, 0, -1)]

    def prepare(self) -> None:
        """There is nothing to compile."""

    def within(self, free_space: FreeSpace) -> "InspectionRoutine":
        self.problem = self.problem.within(free_space)
        return self

    def first(self, origin: Pose, seed: int, budget: float | None) -> Plan:
        """Returns the first nudge, from which the routine begins anew. Raises `NoSafePlan`."""
        radius = self._assumed.radius
        spins = (self._axes[motion.input] == TURN for motion in self._motions)
        self._responses = [Response(radius if each else 1.0, radius) for each in spins]
        self._origin, self._pose, self._elapsed, self._last = origin, Pose(), 0.0, 0
        self._goals = self._programme()
        if isinstance(plan := self._round(0), str):
            raise NoSafePlan(f"{plan}.{self._obstruction}")
        return plan

    def after(
        self, last: Plan, belief: Belief, elapsed: float, seed: int, budget: float | None
    ) -> Plan | str:
        """Returns the next plan, or why there is none, which is `COMPLETE` if all went well."""
        before, self._pose = self._pose, Pose(*belief.bounds[0, 0, :3].tolist())
        commands = last.inputs[:, self._motions[self._last].input]
        seconds = np.count_nonzero(commands) * self.problem.period
        self._responses[self._last].add(move_between(before, self._pose, commands[0], seconds))
        self._elapsed = elapsed
        found = self._round(last.round + 1)
        self.ending = found if isinstance(found, str) else ""
        return found

    def _programme(self) -> Iterator[tuple[int, float]]:
        """Yields a motion, and the sum of its commands to aim for. A turn needs the least room."""
        motions = range(len(self._motions))
        for k in reversed(motions):
            while not self._responses[k].moves and self._responses[k].duds < _NUDGES:
                yield k, math.inf
        for k in reversed(motions):
            yield from [(k, -math.inf), (k, math.inf)] * bool(self._responses[k].moves)
        for lap in itertools.count():
            for k in motions:
                if lap and (self._elapsed > self._seconds - _PAIR or lap > self._seconds):
                    return
                if self._responses[k].moves:
                    yield from ((k, (-1) ** lap * math.inf), (k, 0.0))

    def _round(self, number: int) -> Plan | str:
        for k, goal in self._goals:
            nudging = not self._responses[k].moves
            if not (nudging or self._assumed.watched or self._counts_every_wheel()):
                return "the odometry does not show all wheels turning, and nothing else watches"
            if plan := self._longest(k, goal, number):
                self._last = k
                return plan
            if nudging:
                return (
                    "there is no room for a nudge that is safe in every direction, for a robot "
                    f"that may run away at {self._assumed.top_speed:g} m/s. Clear more space, or "
                    "give its true top speed if that is less"
                )
        if any(own.moves and not (own.trusts(1) or own.trusts(-1)) for own in self._responses):
            return "there is room for nothing but nudges. Clear more space"
        return COMPLETE

    def _counts_every_wheel(self) -> bool:
        if not all(own.moves for own in self._responses):
            return False
        gains = [own.clearest()[0].gains[self._axes] for own in self._responses]
        return bool(self.problem.robot.wheelbase or abs(np.linalg.det(gains)) > _EVERY_WHEEL)

    def _longest(self, k: int, goal: float, number: int) -> Plan | None:
        """Returns as much of the move towards `goal` as is safe."""
        own, period = self._responses[k], self.problem.period
        speed, seconds, factors = self._boldest(k, sign := math.copysign(1, goal - own.net))
        steps = round(min(seconds, abs(goal - own.net) / speed) / period)
        command, motion = np.zeros(len(self._axes)), self._motions[k]
        command[-1], command[motion.input] = motion.steering, sign * speed
        rest = [self.problem.rest_input] * math.ceil(_SETTLING / period)
        while steps:
            certifier = self._certifier(k, factors, sign * speed * steps * period, number)
            if plan := certifier.certify(np.array([command] * steps + rest) + 0.0, self._origin):
                return replace(plan, problem=self._fingerprint)
            steps = int(steps * _SHORTENING)
        return None

    def _boldest(self, k: int, sign: float) -> tuple[float, float, Factors]:
        """Returns the speed and seconds that the moves so far allow, and bounds on the effect."""
        own, assumed, limit = (
            self._responses[k],
            self._assumed,
            self._limits[self._motions[k].input],
        )
        speed = limit if own.duds else set_speeds(limit)[1]
        if not own.moves:
            seconds = (1 + own.duds) * self.problem.period
            return speed, seconds, in_any_direction(assumed.top_speed / speed)
        vx, vy, wz = abs((own.clearest(sign) or own.clearest())[0].gains)
        seconds, factors = PROBE, own.fastest()
        if own.trusts(sign):
            speed = limit if assumed.watched else speed
            seconds, factors = _LONGEST, own.as_before(sign)
        # A reversed wheel turns driving into spinning, so it is the effect that keeps the limits.
        # So it is with mecanum wheels of the wrong hand, which spin the robot many times too fast.
        fastest = TwistMap(self.problem).to_speeds(self._limits)
        excess = speed * max(math.hypot(vx, vy) / max(fastest[:TURN]), wz / fastest.turn)
        speed = max(rounded(speed / excess), 0.01) if excess > REPEAT else speed
        seconds = min(seconds, _FURTHEST_TURN / max(wz * speed, 1e-9))
        return speed, seconds, factors if assumed.watched else own.unwatched()

    def _certifier(self, k: int, factors: Factors, amount: float, number: int) -> CheckupCertifier:
        problem, name = self.problem, list(self.problem.inputs)[self._motions[k].input]
        ranges = {f"{s}_per_{name}": tuple(factors[:, i].tolist()) for i, s in enumerate(SPEEDS)}
        mode = problem.modes[NOMINAL]
        mode = replace(mode, disturbances={**mode.disturbances, **ranges})
        # Twice the noise leaves room for the last of the coasting.
        middle, spare = np.array(self._pose), 2 * NOISE
        if not self._assumed.watched:
            # Going back undoes a move, whatever the wheels' sizes and signs. So the robot is as
            # near its start as its wheels are near theirs, and a way back stays within the reach
            # of the same move out.
            away = [UNSEEN * abs(own.counted) for own in self._responses]
            if amount * self._responses[k].counted < 0:
                away[k] = max(away[k] - abs(amount) * factors[1, 0], 0)
            middle[:2] = 0
            spare[:2] += sum(away) + UNSEEN * _SLIP * sum(own.rolled for own in self._responses)
        if not factors[:, 2].any():
            # In any direction: the bounds are along the start's own axes, and are of a disc.
            middle[2] = spare[2] = 0
            problem = _with_room_for_a_disc(problem, middle[:2])
        bounds = np.zeros((1, 2, len(problem.states)))
        bounds[0, :, :3] = middle - spare, middle + spare
        belief = Belief((NOMINAL,), bounds)
        return CheckupCertifier(replace(problem, modes={NOMINAL: mode}), belief, number)

    @property
    def _obstruction(self) -> str:
        space = self.problem.safety.free_space
        return f" {space.obstruction()}".rstrip() if space else ""


def _with_room_for_a_disc(problem: Problem, middle: Float[np.ndarray, "2"]) -> Problem:
    """Replaces any `keep_in` by the square around the largest circle about `middle` within it.

    The certificate puts a square around a disc. That fits this square just if the disc fits the
    circle, so its corners cost no room.
    """
    if not (room := problem.safety.keep_in):
        return problem
    corners = middle + max(float(room.depth(middle, middle)), 1e-6) * _SQUARE
    square = Shape(tuple((x, y) for x, y in corners.tolist()))
    return replace(problem, safety=replace(problem.safety, keep_in=square))
