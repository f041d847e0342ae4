"""The problem under which a robot is driven before anything has been measured of it."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import yaml

from afd_ros.planning.baseline.exercises import USUAL_SECONDS
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.verdict import Rejection
from afd_ros.problem.wiring import UP_AXES
from afd_ros.recordings.stream import LEFT_OUT

CALIBRATED = "calibrated"  # the status with which a baseline's goal succeeds
GAIN = (0.3, 1.3)  # achieved over commanded speed
_SHORTEST_LAG = 0.03  # s
_GYRO_BIAS = 0.05  # rad/s
_INPUTS = {"forward": "v", "sideways": "u", "turn": "w"}
_MOTIONS = {"x": "went forward by", "y": "went left by", "yaw": "turned by"}
_PARTS = {"mocap": ("x", "y", "yaw"), "odometry": ("x", "y", "yaw"), "imu": ("yaw",)}


class Kind(NamedTuple):
    """The usual limits, and how loosely such a robot may follow its commands."""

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
    `length` along its heading and `width` across. A limit that is None is the kind's usual.

    `response` bounds the time constant with which the base takes up a command. The robot is kept
    in the space by `mocap_topic` if there is one, and else by `odometry_topic`. Every sensor is
    held to the same bounds, but not to the others, which may well disagree. `slam_topic` is too
    slow to watch over the robot, and is only recorded.
    """

    like: str
    length: float
    width: float
    radius: float
    speed: float | None = None
    sideways_speed: float | None = None
    turn_rate: float | None = None
    response: float | None = None
    track: float | None = None
    seconds: float = USUAL_SECONDS
    command_topic: str = "cmd_vel"
    odometry_topic: str = "odom"
    mocap_topic: str = LEFT_OUT
    imu_topic: str = LEFT_OUT
    imu_up: str = "z"
    slam_topic: str = ""

    def __post_init__(self) -> None:
        for name, value, known in (("kind", self.like, KINDS), ("imu_up", self.imu_up, UP_AXES)):
            if value not in known:
                raise InputError(f"unknown {name} {shown(value)}. {suggestion(value, known)}")
        forward, sideways, turn = KINDS[self.like].fastest
        lacked = "track" if sideways else "sideways_speed"
        if getattr(self, lacked) is not None:
            raise InputError(f"a {self.like} has no {lacked}. Leave it out.")
        ranges = {
            "length": (0.2, 100, "m"),
            "width": (0.2, 100, "m"),
            "radius": (0.02, 3, "m"),
            "speed": (0.02, forward, "m/s"),
            "sideways_speed": (0.02, sideways, "m/s"),
            "turn_rate": (0.1, turn, "rad/s"),
            "response": (0.1, 2, "s"),
            "track": (0.02, 2 * self.radius, "m, which is twice the radius"),
            "seconds": (10, 1800, "s"),
        }
        for name, (least, most, unit) in ranges.items():
            if (size := getattr(self, name)) is not None and not least <= size <= most:
                raise InputError(f"{name} must be {least:g} to {most:g} {unit}, got {size:g}.")
        if min(self.length, self.width) <= 2 * self.radius:
            raise InputError(
                f"a robot of radius {self.radius:g} m does not fit in {self.length:g} by "
                f"{self.width:g} m. Give the whole space's length and width."
            )
        if self.mocap_topic == self.odometry_topic == LEFT_OUT:
            raise InputError("a baseline needs a pose. Name an odometry_topic or a mocap_topic.")
        if self.slam_topic and self.mocap_topic != LEFT_OUT:
            raise InputError("a file has one pose from outside. Give slam_topic or mocap_topic.")
        if len({self.slam_topic, *self._topics.values()}) <= len(self._topics):
            raise InputError("one topic would serve two sensors. Give each its own.")

    @property
    def corners(self) -> list[list[float]]:
        x, y = self.length / 2, self.width / 2
        return [[-x, -y], [x, -y], [x, y], [-x, y]]

    @property
    def calibration_flags(self) -> list[str]:
        """For `afd calibrate`, whose promises hold only in the space that it is told of."""
        size = "--space", self.length, self.width, "--radius", self.radius
        track = ("--track", self.track) if self.track else ()
        return [str(word) for word in ("--like", self.like, *size, *track)]

    def problem(self) -> Problem:
        text = yaml.safe_dump(self._document(), sort_keys=False, default_flow_style=None)
        return parse_problem(text, "the baseline")

    def bounds(self) -> str:
        """What the safety of the routine rests on."""
        kind = KINDS[self.like]
        return (
            f"The baseline assumes that the robot makes {GAIN[0]:g} to {GAIN[1]:g} times the "
            f"commanded speed, after a delay of up to {kind.delay:g} s and a lag of "
            f"{_SHORTEST_LAG:g} to {self.response or kind.response:g} s; that it veers by at most "
            f"{kind.veer:g} rad/m; and that its {next(iter(self._topics))} is true to "
            f"{kind.noise[0]:g} m and {kind.noise[1]:g} rad, and is of a point within "
            f"{self._sensor_offset:.2g} m of its centre, along and across."
        )

    def breach(self, rejection: Rejection) -> str:
        """Why the routine was stopped, and what to look at."""
        r, (sensor, _, part) = rejection, rejection.output.partition("_")
        mounting = f"that the IMU's {self.imu_up} axis points up, " * (sensor == "imu")
        what = f"At {r.time:.1f} s the {sensor}'s {part} read"
        if r.span:
            what = f"From {r.time - r.span:.1f} to {r.time:.1f} s the {sensor} {_MOTIONS[part]}"
        return (
            f"the robot left the baseline's bounds, and was stopped. {what} "
            f"{r.measured:.3f}, outside {r.lower:.3f} to {r.upper:.3f}. "
            f"{self.bounds()} Check that it is free to move and on the floor, that each wheel "
            f"turns the right way, {mounting}and that the pose is its own and does not jump. If it "
            "cannot reach the speed limits, lower them. If it is slow to speed up or to brake, "
            "raise `response`."
        )

    @property
    def _topics(self) -> dict[str, str]:
        topics = {"mocap": self.mocap_topic, "odometry": self.odometry_topic, "imu": self.imu_topic}
        return {sensor: topic for sensor, topic in topics.items() if topic != LEFT_OUT}

    @property
    def _sensor_offset(self) -> float:
        """A sensor, and above all a marker, need not sit where the robot turns about."""
        return self.radius * (0.25 if "mocap" in self._topics else 0.1)

    def _document(self) -> dict[str, Any]:
        kind, first = KINDS[self.like], next(iter(self._topics))
        given = self.speed, self.sideways_speed, self.turn_rate
        limits = zip(_INPUTS.values(), given, kind.speeds, strict=True)
        inputs = {name: _around(own or usual) for name, own, usual in limits if usual}
        noise = {"x": kind.noise[0], "y": kind.noise[0], "yaw": kind.noise[1]}
        outputs = {
            f"{sensor}_{part}": (sensor, part) for sensor in self._topics for part in _PARTS[sensor]
        }
        disturbances, speeds = self._motion()
        return {
            "format": 1,
            "states": {f"by_{name}": _around(noise[part]) for name, (_, part) in outputs.items()}
            | {f"{name}_now": 0 for name in inputs},
            "inputs": inputs,
            "envelope": [list(corner) for corner in itertools.product(*inputs.values())],
            "disturbances": disturbances
            | {f"{name}_lag": [_SHORTEST_LAG, self.response or kind.response] for name in inputs},
            "define": speeds,
            "dynamics": {f"by_{name}": _rate(*whose) for name, whose in outputs.items()}
            | {f"{name}_now": f"({name} - {name}_now) / {name}_lag" for name in inputs},
            "outputs": {
                name: {"value": f"by_{name}", "noise": noise[part], "wrap": part == "yaw"}
                for name, (_, part) in outputs.items()
            },
            "modes": {NOMINAL: {}},
            "safety": {
                "position": [f"by_{first}_x", f"by_{first}_y"],
                # The states are the sensor's, from its own start. After half a turn, the centre is
                # off those by twice the sensor's offset.
                "robot_radius": self.radius + 2 * math.sqrt(2) * self._sensor_offset,
                "keep_in": self.corners,
            },
            "horizon": {"period": 0.5, "steps": 20, "pause": 1.5},
            "timing": {
                "delay": [0, kind.delay],
                "jitter": 0.02,
                "gap": 0.25,
            },
            "robot": {
                "start": "measured",
                "command_topic": self.command_topic,
                "twist": {axis: name for axis, name in _INPUTS.items() if name in inputs},
                "sensors": {sensor: self._wiring(sensor) for sensor in self._topics},
            },
        }

    def _motion(self) -> tuple[dict[str, list[float]], dict[str, str]]:
        """The disturbances, and the body's speeds. Even a gain is a disturbance, since it changes
        with the speed and at a wheel's limit."""
        kind = KINDS[self.like]
        gain, crab, veer = list(GAIN), _around(kind.crab), _around(kind.veer)
        swung = _around(self._sensor_offset)
        effects = {
            "ahead": ([gain, crab, swung], kind.slip[0]),
            "side": ([crab, gain, swung], kind.slip[0]),
            "rate": ([veer, veer, gain], kind.slip[1]),
        }
        disturbances, speeds = {"gyro_bias": _around(_GYRO_BIAS)}, {}
        for speed, (factors, slip) in effects.items():
            each = zip(_INPUTS.values(), factors, kind.speeds, strict=True)
            terms = {name: list(factor) for name, factor, usual in each if usual}
            disturbances |= {f"{speed}_per_{name}": factor for name, factor in terms.items()}
            disturbances[f"{speed}_slip"] = _around(slip)
            products = (f"{speed}_per_{name} * {name}_now" for name in terms)
            speeds[speed] = " + ".join([*products, f"{speed}_slip"])
        return disturbances, speeds

    def _wiring(self, sensor: str) -> dict[str, Any]:
        return {
            "topic": self._topics[sensor],
            "type": "pose" if sensor == "mocap" else sensor,
            "outputs": {part: f"{sensor}_{part}" for part in _PARTS[sensor]},
            **({"up": self.imu_up} if sensor == "imu" else {}),
        }


def _rate(sensor: str, part: str) -> str:
    yaw = f"by_{sensor}_yaw"
    return {
        "x": f"ahead * cos({yaw}) - side * sin({yaw})",
        "y": f"ahead * sin({yaw}) + side * cos({yaw})",
        "yaw": "rate + gyro_bias" if sensor == "imu" else "rate",
    }[part]


def _around(radius: float) -> list[float]:
    return [-radius, radius]
