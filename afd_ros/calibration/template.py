"""The text of a calibrated problem file."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from afd_ros.calibration.equations import Equations, number, span
from afd_ros.calibration.fitted_robot import FittedRobot
from afd_ros.calibration.wiring import output_names, wiring_lines
from afd_ros.problem.catalogue import FAMILIES
from afd_ros.problem.model import Range
from afd_ros.problem.wiring import Sensor

_SCALES = "left_wheel_scale", "right_wheel_scale", "turn_scale", "both_wheels_scale"
MARGIN = 0.1  # metres that a person would leave between a robot and a wall
_SENDING = 0.03  # seconds that the bridge may add to the delay


@dataclass(frozen=True)
class Template:
    """`listed` has, by mode, the sizes that a test is sure to name."""

    robot: FittedRobot
    sensors: Mapping[str, Sensor]
    command_topic: str
    hold: float
    margin: float
    listed: Mapping[str, Range] = field(default_factory=dict)
    space: tuple[float, float] | None = None  # length and width
    radius: float | None = None
    namespace: str = ""

    def render(self, summary: list[str]) -> str:
        header = [f"# {row}" for line in summary for row in textwrap.wrap(line, 96)]
        sections = self._surroundings(), self._modes(), self._motion(), self._outputs()
        return "\n".join([*header, "format: 1", *(x for lines in sections for x in lines), ""])

    @cached_property
    def families(self) -> dict[str, bool]:
        """Those that this kind of robot can have, and whether its sensors can see each."""
        robot, sensors = self.robot, self.robot.sensors
        drove, turned = robot.exercised[0], robot.exercised[-1]
        found = {"weak_drive": drove, "weak_turning": turned}
        twice = "odometry" in sensors and len(sensors) > 1
        scales = {"turn_scale": twice and turned, "both_wheels_scale": twice and "mocap" in sensors}
        if robot.kind.wheels:
            found |= dict.fromkeys(("weak_left_wheel", "weak_right_wheel", "low_top_speed"), True)
            found |= dict.fromkeys(_SCALES, twice) | scales
        else:
            found |= {
                "weak_sideways": robot.exercised[1],
                **(scales if "odometry" in sensors else {}),
            }
        return {name: found[name] for name in FAMILIES if name in found}

    @property
    def safety_margin(self) -> float:
        """A marker that is off the point that the robot turns about shows as speed in a turn. The
        equations follow the marker, and after half a turn the body is off by twice as much."""
        if "mocap" not in self.sensors or not self.robot.exercised[-1]:
            return MARGIN
        ahead, aside, turn = (self.robot.law("mocap", axis).gains[-1] for axis in range(3))
        return round(MARGIN + 2 * math.hypot(ahead, aside) / abs(float(turn)), 2)

    @cached_property
    def _equations(self) -> Equations:
        return Equations(self.robot, self.margin, [FAMILIES[name].size for name in self.families])

    def _surroundings(self) -> list[str]:
        robot, kind = self.robot, self.robot.kind
        x, y = (repr(side / 2).removesuffix(".0") for side in self.space or [2 * kind.room] * 2)
        usual = robot.actuators.get("delay")
        spread, timed = max(0.03, 0.2 * usual), robot.actuators.timed
        delay = (max(0.0, usual - spread), usual + spread + _SENDING) if timed else (0.0, 0.2)
        period = 0.5 * math.ceil((max(delay[1], robot.gap + 2 * robot.jitter) + 0.11) / 0.5)
        corners = [f"[{', '.join(map(number, corner))}]" for corner in robot.corners]
        limits = zip(robot.corners.min(0, initial=0), robot.corners.max(0, initial=0), strict=True)
        return [
            "safety:  # as given: a test starts in the middle of the space, facing along x"
            if self.space and self.radius
            else "safety:  # not from the recording: put in your robot's size and your room",
            "  position: [px, py]",
            f"  robot_radius: {self.radius or kind.radius}",
            f"  margin: {number(self.safety_margin)}  # metres kept free around the robot",
            f"  keep_in: [[-{x}, -{y}], [{x}, -{y}], [{x}, {y}], [-{x}, {y}]]",
            f"horizon: {{period: {number(period)}, steps: {int(kind.seconds / period)}}}",
            "timing:  # seconds",
            f"  delay: {span(*delay)}{'' if timed else '  # a guess'}",
            f"  jitter: {number(robot.jitter, 2)}",
            f"  gap: {number(robot.gap, 2)}",
            f"  stop: {0.05 if timed else 0.5}  # beyond the braking below; add the base's timeout",
            *wiring_lines(kind, self.sensors, self.command_topic, self.hold, self.namespace),
            "inputs:",
            *(f"  {name}: {span(*ends)}" for name, ends in zip(kind.inputs, limits, strict=True)),
            "envelope:  # the commands that the recording showed lie between these and rest",
            f"  [{', '.join(corners[:4])}"
            + "".join(f",\n   {', '.join(corners[k : k + 4])}" for k in range(4, len(corners), 4))
            + "]",
        ]

    def _modes(self) -> list[str]:
        lines = ["modes:  # a test is sure to name these sizes, and judges milder ones too"]
        lines, unseen = [*lines, "  nominal: {}"], []
        for name, seen in self.families.items():
            size, (low, high), *_ = FAMILIES[name]
            if not seen:
                unseen.append(f"  {name}: {{parameters: {{{size}: {span(low, high)}}}}}")
                continue
            ends = {name: low} if high == 1 else {f"{name}_low": low, f"{name}_high": high}
            for mode, worst in ends.items():
                sizes = span(*self.listed.get(mode, (worst, worst)))
                lines.append(f"  {mode}: {{parameters: {{{size}: {sizes}}}, and_milder: true}}")
        heading = "unseen:  # a test is safe under these too, but cannot tell them from the others"
        return [*lines, *([heading, *unseen] if unseen else [])]

    def _motion(self) -> list[str]:
        equations, start = self._equations, dict[str, float]()
        views = [
            (_state(p, a), s, a) for p, view in equations.views.items() for a, s in view.items()
        ]
        # A measured start is known only to within its reading's noise.
        for state, sensor, axis in [*views, *self._readings]:
            start[state] = max(start.get(state, 0.0), equations.noise(sensor, axis))
        return [
            "states:  # relative to the pose at which a test starts",
            *(f"  {state}: {span(-noise, noise)}" for state, noise in start.items()),
            *(f"  {state}: 0" for state in equations.response_states()),
            "parameters:  # how far a healthy robot's gains may be from the recording's",
            *equations.parameters(),
            "disturbances:",
            *equations.disturbances(),
            "define:",
            *equations.definitions(),
            "dynamics:",
            *equations.dynamics(),
        ]

    @property
    def _readings(self) -> list[tuple[str, str, int]]:
        """For each output, the state that it reads, its sensor and its axis."""
        found = []
        for sensor in self.sensors:
            prefix = {"odometry": "odo_", "imu": "imu_"}.get(sensor, "")
            prefix = prefix if prefix in self._equations.views else ""
            found += [
                (_state(prefix, a), sensor, a) for a in ((2,) if sensor == "imu" else range(3))
            ]
        return found

    def _outputs(self) -> list[str]:
        lines, equations = ["outputs:"], self._equations
        for state, sensor, axis in self._readings:
            output = output_names(sensor, self.sensors)[("x", "y", "yaw")[axis]]
            noise, wander = equations.noise(sensor, axis), equations.wander(sensor, axis)
            keys = f"value: {state}, noise: {number(noise)}, wander: {number(wander)}"
            lines.append(f"  {output}: {{{keys}{', wrap: true' * (axis == 2)}}}")
        return lines


def _state(prefix: str, axis: int) -> str:
    return prefix + ("x", "y", "phi")[axis] if prefix else ("px", "py", "phi")[axis]
