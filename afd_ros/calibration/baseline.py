"""The problem under which a robot is driven before anything has been measured of it."""

import json
from dataclasses import dataclass
from typing import NamedTuple

from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.model import Problem
from afd_ros.problem.verdict import Rejection

GAIN = (0.3, 1.3)  # achieved over commanded speed


class Kind(NamedTuple):
    """The usual size and limits, and how loosely such a robot may follow its commands."""

    radius: float
    speeds: tuple[float, float, float]  # forward, sideways and turn
    fastest: tuple[float, float, float]  # that a baseline accepts
    noise: tuple[float, float]  # m and rad
    slip: tuple[float, float]  # m/s and rad/s
    crab: float  # speed across the commanded one, as a share of it
    veer: float  # rad for each m driven
    delay: float  # s
    response: float  # s


KINDS = {
    "diffdrive": Kind(
        radius=0.2,
        speeds=(0.2, 0.0, 1.0),
        fastest=(2.0, 0.0, 4.0),
        noise=(0.015, 0.03),
        slip=(0.005, 0.01),
        crab=0.05,
        veer=0.4,
        delay=0.4,
        response=0.5,
    ),
    "go2": Kind(
        radius=0.4,
        speeds=(0.5, 0.3, 0.8),
        fastest=(1.5, 1.0, 2.0),
        noise=(0.12, 0.2),
        slip=(0.04, 0.2),
        crab=0.2,
        veer=0.3,
        delay=0.3,
        response=0.3,
    ),
}


@dataclass(frozen=True)
class Baseline:
    """What an owner knows without measuring. The robot starts in the middle of a free rectangle,
    `length` along its heading and `width` across. A number that is None is the kind's usual.

    `response` bounds the time constant with which the base takes up a command. The robot is kept
    in the space by `mocap_topic` if there is one, and else by `odometry_topic`.
    """

    like: str
    length: float
    width: float
    radius: float | None = None
    speed: float | None = None
    sideways_speed: float | None = None
    turn_rate: float | None = None
    response: float | None = None
    command_topic: str = "cmd_vel"
    odometry_topic: str = "odom"
    mocap_topic: str = ""

    def __post_init__(self) -> None:
        if self.like not in KINDS:
            raise InputError(f"unknown kind {shown(self.like)}. {suggestion(self.like, KINDS)}")
        forward, sideways, turn = KINDS[self.like].fastest
        if self.sideways_speed and not sideways:
            raise InputError("a differential drive has no sideways speed. Leave it out.")
        ranges = (
            ("the space's length", self.length, 0.2, 100, "m"),
            ("the space's width", self.width, 0.2, 100, "m"),
            ("the robot's radius", self.radius, 0.02, 3, "m"),
            ("the speed limit", self.speed, 0.02, forward, "m/s"),
            (
                "the sideways speed limit",
                self.sideways_speed if sideways else None,
                0.02,
                sideways,
                "m/s",
            ),
            ("the turn rate's limit", self.turn_rate, 0.1, turn, "rad/s"),
            ("the response", self.response, 0.1, 2, "s"),
        )
        for name, value, least, most, unit in ranges:
            if value is not None and not least <= value <= most:
                raise InputError(f"{name} must be {least:g} to {most:g} {unit}, got {value:g}.")
        if min(self.length, self.width) <= 2 * self.robot_radius:
            raise InputError(
                f"a robot of radius {self.robot_radius:g} m does not fit in {self.length:g} by "
                f"{self.width:g} m. Give the whole space's length and width."
            )

    @property
    def robot_radius(self) -> float:
        return self.radius or KINDS[self.like].radius

    @property
    def lag(self) -> float:
        return self.response or KINDS[self.like].response

    @property
    def limits(self) -> tuple[float, ...]:
        given = self.speed, self.sideways_speed, self.turn_rate
        return tuple(
            own or usual for own, usual in zip(given, KINDS[self.like].speeds, strict=True)
        )

    @property
    def corners(self) -> list[list[float]]:
        x, y = self.length / 2, self.width / 2
        return [[-x, -y], [x, -y], [x, y], [-x, y]]

    def problem(self) -> Problem:
        return parse_problem(self._text(), "the baseline")

    def bounds(self) -> str:
        """What the safety of the routine rests on."""
        kind, sensor = KINDS[self.like], "outside pose" if self.mocap_topic else "odometry"
        return (
            f"The baseline assumes that the robot makes {GAIN[0]:g} to {GAIN[1]:g} times the "
            f"commanded speed, after a delay of up to {kind.delay:g} s and a lag of up to "
            f"{self.lag:g} s; that it veers by at most {kind.veer:g} rad/m; and that its "
            f"{sensor} is true to {kind.noise[0]:g} m and {kind.noise[1]:g} rad."
        )

    def breach(self, rejection: Rejection) -> str:
        """Why the routine was stopped, and what to look at."""
        r, what = rejection, "heading" if rejection.output == "yaw" else rejection.output
        return (
            f"the robot left the baseline's bounds, and was stopped. At {r.time:.1f} s its {what} "
            f"read {r.measured:.3f}, outside {r.lower:.3f} to {r.upper:.3f}. {self.bounds()} "
            "Check that it is free to move and on the floor, that its wheels turn the right way, "
            "and that the pose is its own and does not jump. If it cannot reach the speed limits, "
            "lower them. If it accelerates gently, raise the response."
        )

    def _text(self) -> str:
        kind, (forward, sideways, turn) = KINDS[self.like], self.limits
        (xy, yaw), (slip, turn_slip) = kind.noise, kind.slip
        # The measured point need not be the one that the robot turns about.
        swing, gain = self.robot_radius * (0.25 if self.mocap_topic else 0.1), list(GAIN)
        sensor, topic, message = (
            ("mocap", self.mocap_topic, "pose")
            if self.mocap_topic
            else ("odometry", self.odometry_topic, "odometry")
        )

        def legged(text: str) -> str:
            return text if sideways else ""

        return f"""\
format: 1
states: {{px: {_around(xy)}, py: {_around(xy)}, phi: {_around(yaw)}}}
inputs: {{v: {_around(forward)}, {legged(f"u: {_around(sideways)}, ")}w: {_around(turn)}}}
disturbances:  # not parameters, since a gain changes with the speed and at a wheel's limit
  drive_gain: {gain}
  turn_gain: {gain}
  {legged(f"side_gain: {gain}")}
  crab: {_around(kind.crab)}
  {legged(f"side_crab: {_around(kind.crab)}")}
  veer: {_around(kind.veer)}
  {legged(f"side_veer: {_around(kind.veer)}")}
  drive_swing: {_around(swing)}
  side_swing: {_around(swing)}
  drive_slip: {_around(slip)}
  side_slip: {_around(slip)}
  turn_slip: {_around(turn_slip)}
define:
  ahead: drive_gain * v {legged("+ side_crab * u ")}+ drive_swing * w + drive_slip
  side: crab * v {legged("+ side_gain * u ")}+ side_swing * w + side_slip
dynamics:
  px: ahead * cos(phi) - side * sin(phi)
  py: ahead * sin(phi) + side * cos(phi)
  phi: veer * v {legged("+ side_veer * u ")}+ turn_gain * w + turn_slip
outputs:
  x: {{value: px, noise: {xy}}}
  y: {{value: py, noise: {xy}}}
  yaw: {{value: phi, noise: {yaw}, wrap: true}}
modes: {{nominal: {{}}}}
safety: {{position: [px, py], robot_radius: {self.robot_radius}, keep_in: {self.corners}}}
horizon: {{period: 0.5, steps: 20, pause: 1}}
timing: {{delay: [0, {kind.delay}], lag: [0.03, {self.lag}], jitter: 0.02, gap: 0.25}}
robot:
  start: measured
  command_topic: {json.dumps(self.command_topic)}
  twist: {{forward: v, {legged("sideways: u, ")}turn: w}}
  sensors:
    {sensor}: {{topic: {json.dumps(topic)}, type: {message}, outputs: {{x: x, y: y, yaw: yaw}}}}
"""


def _around(radius: float) -> str:
    return f"[{-radius:.6g}, {radius:.6g}]"
