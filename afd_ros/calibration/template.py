"""Lays out the text of a calibrated problem file."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import yaml

from afd_ros.calibration.equations import BODY, IMU, ODOMETRY, Equations, state_name
from afd_ros.calibration.fitted_robot import FittedRobot
from afd_ros.calibration.rendering import decimal, equation_lines, span
from afd_ros.calibration.wiring import output_names, wiring_lines
from afd_ros.kinds.kind import FORWARD, SIDEWAYS, TURN, Fault, Site
from afd_ros.problem.assumptions import SENDING
from afd_ros.problem.catalogue import FAMILIES, family_entry
from afd_ros.problem.model import Range
from afd_ros.problem.wiring import Sensor

_NOTES = {"gyro_bias": "  # rad/s", "track": "  # not given, so anything: see --track"}
MARGIN = 0.1  # metres that a person would leave between a robot and a wall


@dataclass(frozen=True)
class Template:
    """A template is a file to be written. `listed` has the sizes that a test is sure to name."""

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
        sections = (
            self._surroundings(),
            self._modes(),
            self._descriptions(),
            self._motion(),
            self._outputs(),
        )
        return "\n".join([*header, "format: 1", *(x for lines in sections for x in lines), ""])

    @cached_property
    def families(self) -> dict[str, bool]:
        """Returns the faults that this robot can have, and whether its sensors can see each."""
        kind = self.robot.kind
        # Legs have no radius that could be wrong: their scales are errors of their odometry alone.
        scaled = kind.wheels or "odometry" in self.robot.sensors
        return {
            name: self._sees(fault)
            for name, fault in kind.faults.items()
            if scaled or fault.acts_on is not Site.GROUND
        }

    def _sees(self, fault: Fault) -> bool:
        robot, sensors = self.robot, self.robot.sensors
        driven = any(robot.exercised[robot.kind.axes.index(axis)] for axis in fault.axes)
        if fault.acts_on is not Site.GROUND:
            return driven or not fault.axes
        if "odometry" not in sensors or len(sensors) == 1:
            return False
        if set(fault.axes) - {TURN}:  # a gyro measures no distance
            return "mocap" in sensors
        return driven or not fault.axes

    @property
    def safety_margin(self) -> float:
        """Returns the metres to keep free around the robot.

        A marker that is off the point that the robot turns about shows as speed in a turn. The
        equations follow the marker, and after half a turn the body is off by twice as much.
        """
        if "mocap" not in self.sensors or not self.robot.exercised[-1]:
            return MARGIN
        vx, vy, wz = (self.robot.error_model("mocap", axis).gains[-1] for axis in range(3))
        return round(MARGIN + 2 * math.hypot(vx, vy) / abs(float(wz)), 2)

    @cached_property
    def _equations(self) -> Equations:
        return Equations(self.robot, self.margin, list(self._faults.values()))

    @property
    def _faults(self) -> dict[str, Fault]:
        return {name: self.robot.kind.faults[name] for name in self.families}

    def _surroundings(self) -> list[str]:
        robot, kind = self.robot, self.robot.kind
        x, y = (
            repr(side / 2).removesuffix(".0") for side in self.space or [2 * kind.priors.room] * 2
        )
        usual = robot.actuators.get("delay")
        spread, timed = max(0.03, 0.2 * usual), robot.actuators.timed
        delay = (max(0.0, usual - spread), usual + spread + SENDING) if timed else (0.0, 0.2)
        period = 0.5 * math.ceil((max(delay[1], robot.gap + 2 * robot.jitter) + 0.11) / 0.5)
        steps = int(kind.priors.test_seconds / period)
        corners = [f"[{', '.join(map(decimal, corner))}]" for corner in robot.corners]
        limits = zip(robot.corners.min(0, initial=0), robot.corners.max(0, initial=0), strict=True)
        return [
            "safety:  # as given: a test starts in the middle of the space, facing along x"
            if self.space and self.radius
            else "safety:  # not from the recording: put in your robot's size and your room",
            "  position: [px, py]",
            f"  robot_radius: {self.radius or kind.priors.radius}",
            f"  margin: {decimal(self.safety_margin)}  # metres kept free around the robot",
            f"  keep_in: [[-{x}, -{y}], [{x}, -{y}], [{x}, {y}], [-{x}, {y}]]",
            f"horizon: {{period: {decimal(period)}, steps: {steps}}}",
            "timing:  # seconds",
            f"  delay: {span(*delay)}{'' if timed else '  # a guess'}",
            f"  jitter: {decimal(robot.jitter, 2)}",
            f"  gap: {decimal(robot.gap, 2)}",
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
            family = self._faults[name].family
            size, (low, high) = family.size, family.sizes
            if not seen:
                unseen.append(f"  {name}: {{parameters: {{{size}: {span(low, high)}}}}}")
                continue
            ends = (
                {name: low}
                if high == family.healthy
                else {f"{name}_low": low, f"{name}_high": high}
            )
            for mode, worst in ends.items():
                sizes = span(*self.listed.get(mode, (worst, worst)))
                lines.append(f"  {mode}: {{parameters: {{{size}: {sizes}}}, and_milder: true}}")
        heading = "unseen:  # a test is safe under these too, but cannot tell them from the others"
        return [*lines, *([heading, *unseen] if unseen else [])]

    def _descriptions(self) -> list[str]:
        """Returns the `families` section, which explains a verdict without the kind's file."""
        own = {
            name: family_entry(fault.family)
            for name, fault in self._faults.items()
            if fault.family != FAMILIES.get(name)
        }
        text = yaml.safe_dump({"families": own}, sort_keys=False, default_flow_style=None)
        return text.splitlines() if own else []

    def _motion(self) -> list[str]:
        equations, start = self._equations, dict[str, float]()
        views = [
            (state_name(p, a), s, a) for p, view in equations.views.items() for a, s in view.items()
        ]
        # A measured start is known only to within its reading's noise.
        for state, sensor, axis in [*views, *self._readings]:
            start[state] = max(start.get(state, 0.0), equations.noise(sensor, axis))
        return [
            "states:  # relative to the pose at which a test starts",
            *(f"  {state}: {span(-noise, noise)}" for state, noise in start.items()),
            *(f"  {state}: 0" for state in equations.responses),
            "parameters:  # how far a healthy robot's gains may be from the recording's",
            *(
                f"  {name}: {span(*ends)}{_NOTES.get(name, '')}"
                for name, ends in equations.parameters().items()
            ),
            "  # The sizes of faults, at their healthy values.",
            *(f"  {f.family.size}: {decimal(f.family.healthy)}" for f in self._faults.values()),
            "disturbances:",
            *(f"  {name}: [-1, 1]" for name in equations.slips()),
            *equation_lines(equations.definitions, equations.dynamics),
        ]

    @property
    def _readings(self) -> list[tuple[str, str, int]]:
        """Returns, for each output, the state that it reads, its sensor and its axis."""
        found = []
        for sensor in self.sensors:
            view = {"odometry": ODOMETRY, "imu": IMU}.get(sensor, BODY)
            view = view if view in self._equations.views else BODY
            axes = (TURN,) if sensor == "imu" else (FORWARD, SIDEWAYS, TURN)
            found += [(state_name(view, axis), sensor, axis) for axis in axes]
        return found

    def _outputs(self) -> list[str]:
        lines, equations = ["outputs:"], self._equations
        for state, sensor, axis in self._readings:
            output = output_names(sensor, self.sensors)[("x", "y", "yaw")[axis]]
            noise, wander = equations.noise(sensor, axis), equations.wander(sensor, axis)
            keys = f"value: {state}, noise: {decimal(noise)}, wander: {decimal(wander)}"
            lines.append(f"  {output}: {{{keys}{', wrap: true' * (axis == TURN)}}}")
        return lines
