"""Writes the problem under which a robot is driven before anything has been measured of it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import yaml

from afd_ros.calibration.wiring import twist_entry
from afd_ros.hardware.lidar.surroundings import BASELINE_ELBOW_ROOM
from afd_ros.kinds.kind import AXES, FORWARD, SIDEWAYS, SPEEDS, TURN, RobotKind
from afd_ros.kinds.loader import load_kind
from afd_ros.planning.baseline.exercises import USUAL_SECONDS, set_speeds
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.sensor_entries import entry_of
from afd_ros.problem.verdict import Rejection
from afd_ros.problem.wiring import UP_AXES, USUAL_LIDAR, Sensor
from afd_ros.recordings.stream import LEFT_OUT

CALIBRATED = "calibrated"  # the status with which a baseline's goal succeeds
INPUTS = "v", "u", "w"  # by axis
_MOTIONS = {"x": "went forward by", "y": "went left by", "yaw": "turned by"}
_PARTS = {"mocap": ("x", "y", "yaw"), "odometry": ("x", "y", "yaw"), "imu": ("yaw",)}


@dataclass(frozen=True)
class BaselineSettings:
    """The settings are what an owner knows of a robot without measuring.

    `like` is its kind's name or file. The robot starts in the middle of a free rectangle, `length`
    along its heading and `width` across. Without those, the lidar on `scan_topic` finds the space.
    A limit that is None is the kind's usual.

    `response` bounds the time constant with which the base takes up a command. The robot is kept
    in the space by `mocap_topic` if there is one, and else by `odometry_topic`. Every sensor is
    held to the same bounds, but not to the others, which may well disagree. `slam_topic` is too
    slow to watch over the robot, and is only recorded, as `wheels_topic` is if anything has it.
    """

    PURPOSE: ClassVar[str] = "a baseline"

    like: str
    length: float | None
    width: float | None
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
    wheels_topic: str = "joint_states"
    scan_topic: str = ""  # by default scan if there is no space, and else none
    scan_mount: Sequence[float] | None = None
    wheelbase: float | None = None
    steering: float | None = None  # a car's limit, in place of `turn_rate`

    def __post_init__(self) -> None:
        kind = self.kind
        if self.imu_up not in UP_AXES:
            raise InputError(
                f"unknown imu_up {shown(self.imu_up)}. {suggestion(self.imu_up, UP_AXES)}"
            )
        for name, has in (
            ("sideways_speed", SIDEWAYS in kind.axes),
            ("turn_rate", not kind.steered),
            ("steering", kind.steered),
        ):
            if not has and getattr(self, name) is not None:
                raise InputError(f"a {kind.name} has no {name}. Leave it out.")
        forward, sideways, turn = (kind.fastest_speeds.get(axis, 0.0) for axis in range(len(AXES)))
        ranges = {
            "length": (0.2, 100, "m"),
            "width": (0.2, 100, "m"),
            "radius": (0.02, 3, "m"),
            "speed": (0.02, forward, "m/s"),
            "sideways_speed": (0.02, sideways, "m/s"),
            "turn_rate": (0.1, turn, "rad/s"),
            "steering": (0.05, turn, "rad"),
            "wheelbase": (0.02, 2 * self.radius, "m, which is twice the radius"),
            "response": (0.1, 2, "s"),
            "track": (0.02, 2 * self.radius, "m, which is twice the radius"),
            "seconds": (10, 1800, "s"),
        }
        for name, (least, most, unit) in ranges.items():
            if (size := getattr(self, name)) is not None and not least <= size <= most:
                raise InputError(f"{name} must be {least:g} to {most:g} {unit}, got {size:g}.")
        if not (self.space or (self.lidar and self.length is self.width is None)):
            raise InputError(f"{self.PURPOSE} needs the space's length and width, or else a lidar.")
        if self.scan_mount and not (self.lidar and math.hypot(*self.scan_mount[:2]) <= self.radius):
            raise InputError(
                "scan_mount must be a lidar's x and y within the robot's radius, and its yaw. "
                "Correct it, or leave it out."
            )
        if self.space and min(self.space) <= 2 * self.radius:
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

    @cached_property
    def kind(self) -> RobotKind:
        return load_kind(self.like).measured(self.track, self.wheelbase)

    @property
    def space(self) -> tuple[float, float] | None:
        return (self.length, self.width) if self.length and self.width else None

    @property
    def lidar(self) -> Sensor | None:
        topic = self.scan_topic or (LEFT_OUT if self.space else USUAL_LIDAR.topic)
        mount = Pose(*self.scan_mount) if self.scan_mount else None
        return (
            None
            if topic == LEFT_OUT
            else replace(USUAL_LIDAR, topic=topic, mount=mount, body=self.radius)
        )

    @property
    def corners(self) -> list[list[float]]:
        x, y = (side / 2 for side in self.space or (0, 0))
        return [[-x, -y], [x, -y], [x, y], [-x, y]]

    @property
    def kind_flags(self) -> list[str]:
        sizes = {"--track": self.track, "--wheelbase": self.wheelbase}
        given = (word for flag, size in sizes.items() if size for word in (flag, str(size)))
        return ["--like", self.like, *given]

    @property
    def calibration_flags(self) -> list[str]:
        """Returns the flags for `afd calibrate`, whose promises hold only in the space given."""
        size = *(("--space", *self.space) if self.space else ()), "--radius", self.radius
        lidar = (
            ("--scan-mount", *(f"{each:f}" for each in self.scan_mount)) if self.scan_mount else ()
        )
        imu = [f"--imu-up={self.imu_up}"] * (self.imu_topic != LEFT_OUT)
        return [str(word) for word in (*self.kind_flags, *size, *imu, *lidar)]

    def problem(self) -> Problem:
        text = yaml.safe_dump(self._document(), sort_keys=False, default_flow_style=None)
        return parse_problem(text, "the baseline")

    def bounds(self) -> str:
        """Says what the safety of the routine rests on."""
        priors = self.kind.priors
        steers = f"that it turns at most {priors.baseline_most_gain**2:.2g} times as fast as told; "
        steers *= self.kind.steered
        return (
            f"The baseline assumes that the robot makes {priors.baseline_least_gain:g} to "
            f"{priors.baseline_most_gain:g} times the commanded speed, less any dead band, "
            "after a delay of up to "
            f"{priors.baseline_delay:g} s and a lag of {self._lag[0]:g} to {self._lag[1]:g} s; "
            f"{steers}that it veers by at most {priors.baseline_veer:g} rad/m; and that its "
            f"{next(iter(self._topics))} is true to {priors.baseline_position_noise:g} m and "
            f"{priors.baseline_heading_noise:g} rad, and is of a point within "
            f"{self._sensor_offset:.2g} m of its centre, along and across."
        ) + f" Keep {BASELINE_ELBOW_ROOM:g} m free where its lidar cannot see." * bool(self.lidar)

    def breach(self, rejection: Rejection) -> str:
        """Says why the routine was stopped, and what to look at."""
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
    def _limits(self) -> dict[int, float]:
        given = self.speed, self.sideways_speed, self.turn_rate or self.steering
        return {axis: given[axis] or self.kind.usual_speeds[axis] for axis in self.kind.axes}

    @property
    def _lag(self) -> list[float]:
        priors = self.kind.priors
        return [priors.baseline_least_lag, self.response or priors.baseline_most_lag]

    @property
    def _sensor_offset(self) -> float:
        """Returns how far a sensor, and above all a marker, may be from the robot's pivot."""
        return self.radius * (0.25 if "mocap" in self._topics else 0.1)

    def _document(self) -> dict[str, Any]:
        kind, priors, first = self.kind, self.kind.priors, next(iter(self._topics))
        inputs = {INPUTS[axis]: around(limit) for axis, limit in self._limits.items()}
        position, heading = priors.baseline_position_noise, priors.baseline_heading_noise
        noise = {"x": position, "y": position, "yaw": heading}
        outputs = {
            f"{sensor}_{part}": (sensor, part) for sensor in self._topics for part in _PARTS[sensor]
        }
        disturbances, speeds = self._motion()
        return {
            "format": 1,
            "states": {f"by_{name}": around(noise[part]) for name, (_, part) in outputs.items()}
            | {f"{name}_now": 0 for name in inputs},
            "inputs": inputs,
            "envelope": [list(corner) for corner in itertools.product(*inputs.values())],
            "disturbances": disturbances | {f"{name}_lag": list(self._lag) for name in inputs},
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
                **({"keep_in": self.corners} if self.space else {}),
            },
            "horizon": {"period": 0.5, "steps": 32, "pause": 1.5},
            "timing": {
                "delay": [0, priors.baseline_delay],
                "jitter": 0.02,
                "gap": 0.25,
            },
            "robot": {
                "start": "measured",
                "command_topic": self.command_topic,
                "twist": twist_entry(kind, list(inputs)),
                "sensors": {sensor: self._wiring(sensor) for sensor in self._topics}
                | ({"scan": entry_of(self.lidar)} if self.lidar else {}),
            },
        }

    def _motion(self) -> tuple[dict[str, list[float]], dict[str, str]]:
        """Returns the disturbances, and the body's speeds.

        Even a gain is a disturbance, since it changes with the speed and at a wheel's limit.

        A dead band may swallow the slow speed whole, so the least gain counts only beyond it.
        The proof needs no least gain at all, but without one a robot whose odometry is frozen would
        be driven blind.
        """
        priors = self.kind.priors
        gain = [priors.baseline_least_gain, priors.baseline_most_gain]
        crab, veer = around(priors.baseline_crab), around(priors.baseline_veer)
        swung = around(self._sensor_offset)
        effects = {
            SPEEDS[FORWARD]: ([gain, crab, swung], priors.baseline_linear_slip),
            SPEEDS[SIDEWAYS]: ([crab, gain, swung], priors.baseline_linear_slip),
            SPEEDS[TURN]: ([veer, veer, gain], priors.baseline_angular_slip),
        }
        disturbances, speeds = {"gyro_bias": around(priors.baseline_gyro_bias)}, {}
        moving = {name: f"{name}_now" for name in INPUTS}
        if self.kind.steered:  # its speed's gain and its steering's both act on its turning
            speeds["turning"] = f"v_now * sin(w_now) / (cos(w_now) * {self.wheelbase})"
            moving["w"], effects[SPEEDS[TURN]][0][TURN] = "turning", [0, gain[1] ** 2]
        for speed, (factors, slip) in effects.items():
            terms = {INPUTS[axis]: list(factors[axis]) for axis in self.kind.axes}
            disturbances |= {f"{speed}_per_{name}": factor for name, factor in terms.items()}
            disturbances[f"{speed}_slip"] = around(slip)
            products = (f"{speed}_per_{name} * {moving[name]}" for name in terms)
            speeds[speed] = " + ".join([*products, f"{speed}_slip"])
        for axis, limit in list(self._limits.items())[: 1 if self.kind.steered else None]:
            name, slow = INPUTS[axis], set_speeds(limit)[0]
            disturbances[f"{name}_lost"] = [0, priors.baseline_least_gain]
            once, twice = (f"max(-{most}, min({most}, {name}_now))" for most in (slow, 2 * slow))
            speeds[SPEEDS[axis]] += f" - {name}_lost * (2 * {once} - {twice})"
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
        "x": f"vx * cos({yaw}) - vy * sin({yaw})",
        "y": f"vx * sin({yaw}) + vy * cos({yaw})",
        "yaw": "wz + gyro_bias" if sensor == "imu" else "wz",
    }[part]


def around(radius: float) -> list[float]:
    return [-radius, radius]
