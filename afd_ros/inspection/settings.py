"""Writes the problem under which a robot is inspected, and says what its safety rests on."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

from afd_ros.calibration.baseline import INPUTS, BaselineSettings, around
from afd_ros.calibration.wheel_geometry import has_known_wheels
from afd_ros.calibration.wiring import twist_entry
from afd_ros.hardware.lidar.surroundings import BASELINE_ELBOW_ROOM
from afd_ros.inspection.sizes import Tape
from afd_ros.kinds.kind import FORWARD, SPEEDS, RobotKind
from afd_ros.planning.baseline.exercises import COMPLETE
from afd_ros.planning.inspection.response import GROWTH, REPEAT, UNSEEN
from afd_ros.planning.inspection.routine import USUAL_SECONDS, Assumptions
from afd_ros.problem.errors import InputError, shown
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import NOMINAL
from afd_ros.problem.sensor_entries import entry_of
from afd_ros.recordings.stream import LEFT_OUT

AFTERMATH = 2.5  # seconds that are recorded after the last command, to see whether it stopped
_RUNAWAY = 2.5  # times the kind's usual speed, which is the top speed unless one is given
_DELAY_SPREAD = 0.1  # seconds. A delay that never changes only puts the whole motion off.
_ANY_RATE = 1e3  # rad/s
_CORNERS = 16
_SHORTEST_TAPE = 0.5  # metres


def check_kind(kind: RobotKind) -> None:
    if not (has_known_wheels(kind) or kind.steered):
        raise InputError(
            f"an inspection is not for the kind {kind.name}. Give --like diffdrive, skid_steer, "
            "mecanum or ackermann, or run `afd baseline`."
        )


def checked_tape(given: Sequence[float | str]) -> Tape:
    try:
        lengths = [float(each) for each in given]
    except ValueError:
        lengths = []
    if len(lengths) != 2 or not all(_SHORTEST_TAPE <= each <= 1000 for each in lengths):
        raise InputError(
            "tape must be one straight run's length by the odometry and by a tape, each of at "
            f"least {_SHORTEST_TAPE:g} m, got {shown(' '.join(map(str, given)))}."
        )
    return Tape(*lengths)


def space_around(space: Sequence[float], pose: Pose) -> list[float]:
    """Returns the largest rectangle of that shape within the space, for a robot that its odometry
    has at `pose`. A baseline takes it to be in the middle, and to face along the length."""
    (length, width), cos, sin = space, abs(math.cos(pose.yaw)), abs(math.sin(pose.yaw))
    away = 2 * UNSEEN * math.hypot(pose.x, pose.y)
    share = min(
        (length - away) / (length * cos + width * sin),
        (width - away) / (length * sin + width * cos),
    )
    return [math.floor(100 * max(share, 0) * side) / 100 for side in space]


def early_end(ending: str) -> str:
    """Turns the routine's last words into the reason why it ended early, or "" if it did not."""
    unsaid = "the robot was not at rest, or the next move not certified, before the pause ran out"
    return "" if ending == COMPLETE else f"incomplete: {ending or unsaid}."


@dataclass(frozen=True)
class InspectionSettings(BaselineSettings):
    """Adds `top_speed`, the fastest that the robot could go if its motors ran away.

    A `scan_mount` of None is not known, and `scan_up` is -z for a lidar that is upside down.
    """

    PURPOSE: ClassVar[str] = "an inspection"

    seconds: float = USUAL_SECONDS
    top_speed: float | None = None
    scan_up: str = "z"

    def __post_init__(self) -> None:
        check_kind(self.kind)
        if self.odometry_topic == LEFT_OUT:
            raise InputError("an inspection checks the odometry, and there is none. Name it.")
        super().__post_init__()
        if self.top_speed is not None and not self._limits[FORWARD] <= self.top_speed <= 20:
            raise InputError(
                f"top_speed must be from the speed limit, {self._limits[FORWARD]:g}, to 20 m/s, "
                f"got {self.top_speed:g}. Raise it, or give a lower speed."
            )

    @property
    def assumptions(self) -> Assumptions:
        usual = _RUNAWAY * max(self.kind.usual_speeds[FORWARD], self._limits[FORWARD])
        return Assumptions(self.top_speed or usual, self.radius, self._locator != "odometry")

    def as_a_baseline(self) -> BaselineSettings:
        """Returns the same robot's baseline, which reads all of its sensors."""
        shared = (each.name for each in fields(BaselineSettings) if each.name != "seconds")
        return BaselineSettings(**{name: getattr(self, name) for name in shared})

    def bounds(self) -> str:
        top_speed, _, watched = self.assumptions
        watching = (
            f"its {self._locator} gives distances in metres, and is within {self._offset:.2g} m "
            "of its centre"
            if watched
            else f"a wheel that counts at all goes at most {UNSEEN:g} times as far as it counts"
        )
        return (
            f"The inspection assumes that the robot cannot exceed {top_speed:g} m/s; that it stops "
            f"when told to, with a lag of at most {self._lag[1]:g} s and a delay that varies by "
            f"at most {_DELAY_SPREAD:g} s; that a move is at most {GROWTH:g} times as fast for its "
            f"command as a nudge was, and {REPEAT:g} times as a longer move; and that {watching}. "
            "A wheel that runs away may not stop when told to, so stay within reach of the power "
            "switch."
        ) + f" Keep {BASELINE_ELBOW_ROOM:g} m free where its lidar cannot see." * bool(self.lidar)

    @property
    def _locator(self) -> str:
        return "lidar" if self.lidar else next(iter(self._topics))

    @property
    def _offset(self) -> float:
        """Returns how far the locating sensor may be from the robot's centre."""
        if not self.lidar:
            return math.sqrt(2) * self._sensor_offset
        return math.hypot(*self.scan_mount[:2]) if self.scan_mount else self.radius

    def _document(self) -> dict[str, Any]:
        """Returns a problem in the locating sensor's own frame, which no wrong mount can turn.

        The routine puts each round's own bounds in place of the factors. The outputs only show
        that their sensors are alive, so any reading fits them.
        """
        inputs = {INPUTS[axis]: around(limit) for axis, limit in self._limits.items()}
        moving = [*inputs][: 1 if self.kind.steered else None]  # each arc gets bounds of its own
        alive = [sensor for sensor in self._topics if sensor != "imu"]
        radius, sensors = self.radius + self._offset, {}
        for name in alive:
            sensors[name] = self._wiring(name) | {"outputs": {"yaw": f"{name}_yaw"}}
        if lidar := self.lidar:
            turned = Pose(yaw=lidar.mount.yaw if lidar.mount else 0.0)
            sensors["scan"] = entry_of(replace(lidar, mount=turned, up=self.scan_up, body=radius))
        safety: dict[str, Any] = {"position": ["x", "y"], "robot_radius": radius}
        if self.space:
            # Which way the sensor faces is not known, so only a circle is sure to be in the space.
            reach, step = max(min(self.space) / 2 - self._offset, 0.01), math.tau / _CORNERS
            safety["keep_in"] = [
                [reach * math.cos(k * step), reach * math.sin(k * step)] for k in range(_CORNERS)
            ]
        return {
            "format": 1,
            "states": dict.fromkeys(["x", "y", "yaw", *(f"{u}_now" for u in moving)], 0)
            | {f"by_{name}": around(math.pi) for name in alive},
            "inputs": inputs,
            "envelope": [list(corner) for corner in itertools.product(*inputs.values())],
            "disturbances": {f"{speed}_per_{u}": around(1) for speed in SPEEDS for u in moving}
            | {f"{u}_lag": list(self._lag) for u in moving}
            | {f"{name}_rate": around(_ANY_RATE) for name in alive},
            "define": {s: " + ".join(f"{s}_per_{u} * {u}_now" for u in moving) for s in SPEEDS},
            "dynamics": {
                "x": "vx * cos(yaw) - vy * sin(yaw)",
                "y": "vx * sin(yaw) + vy * cos(yaw)",
                "yaw": "wz",
                **{f"{u}_now": f"({u} - {u}_now) / {u}_lag" for u in moving},
                **{f"by_{name}": f"{name}_rate" for name in alive},
            },
            "outputs": {
                f"{name}_yaw": {"value": f"by_{name}", "noise": math.pi, "wrap": True}
                for name in alive
            },
            "modes": {NOMINAL: {}},
            "safety": safety,
            "horizon": {"period": 0.25, "steps": 32, "pause": 1.5},
            "timing": {"delay": [0, _DELAY_SPREAD], "jitter": 0.02, "gap": 0.1},
            "robot": {
                "start": "measured",
                "command_topic": self.command_topic,
                "twist": twist_entry(self.kind, list(inputs)),
                "sensors": sensors,
            },
        }
