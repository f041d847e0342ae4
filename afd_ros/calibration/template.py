"""Lays out the text of a calibrated problem file."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import yaml

from afd_ros.calibration.equations import BODY, Equations, state_name
from afd_ros.calibration.fitted_robot import FittedRobot
from afd_ros.calibration.rendering import decimal, equation_lines, exact, flow_lines, span
from afd_ros.calibration.signal_faults import IN_DEGREES, LATE, OUTSIDE_SCALES, signal_faults
from afd_ros.calibration.steering_faults import STUCK
from afd_ros.calibration.wheel_checks import gives_only_a_heading, is_check
from afd_ros.calibration.wiring import output_names, wiring_lines
from afd_ros.kinds.kind import FORWARD, SIDEWAYS, TURN, Fault, Site
from afd_ros.problem.assumptions import SENDING
from afd_ros.problem.catalogue import FAMILIES, Families, family_entry, family_of
from afd_ros.problem.model import Range
from afd_ros.problem.wiring import Sensor

_NOTES = {
    "gyro_bias": "  # rad/s",
    "veering": "  # with unequal sides, over a turn on the spot",
    "track": "  # not given, so anything: see --track",
}
_PAUSE = 6  # seconds, in which a round is judged and the next one planned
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
    guard: Sensor | None = None  # a lidar that gives no pose

    def render(self, summary: list[str]) -> str:
        header = [f"# {row}" for line in summary for row in textwrap.wrap(line, 96)]
        sections = (
            self._surroundings(),
            self._commands(),
            self._modes(),
            self._descriptions(),
            self._motion(),
            self._outputs(),
        )
        return "\n".join([*header, "format: 1", *(x for lines in sections for x in lines), ""])

    @cached_property
    def families(self) -> dict[str, bool]:
        """Returns the faults that this robot can have, and whether its sensors can see each."""
        own = {name: self._sees(fault) for name, fault in self._faults.items()}
        return own | signal_faults(self.robot)

    @property
    def catalogue(self) -> Families:
        return {**FAMILIES, **{name: fault.family for name, fault in self._faults.items()}}

    def healthy(self, mode: str) -> Range:
        """Returns the healthy range of a mode's size."""
        family = self.catalogue[family_of(mode, self.catalogue)]
        return self._equations.parameters().get(family.size, (family.healthy, family.healthy))

    @property
    def healthy_turning(self) -> Range:
        """Returns the range of a healthy robot's true turning, over that in the recording."""
        return self._equations.parameters()[f"{BODY}_wz_gain"]

    def is_graded(self, family: str) -> bool:
        """Says whether a family's sizes shade into health."""
        low, high = self.catalogue[family].sizes
        return low < high and not self._is_stuck(family)

    def _is_stuck(self, family: str) -> bool:
        return family in self._faults and self._faults[family].acts_on is Site.STEERING_ANGLE

    def _sees(self, fault: Fault) -> bool:
        robot, sensors = self.robot, self.robot.sensors
        driven = any(robot.exercised[robot.kind.axes.index(axis)] for axis in fault.axes)
        turning_seen = robot.has_gyro or bool(robot.outside)
        if fault.acts_on.of_steering:  # which the odometry may know nothing of
            return turning_seen and robot.exercised[-1]
        twins = {twin for name in fault.actuators for twin in robot.kind.twins_of(name)}
        if twins - {*fault.actuators}:  # only its own encoder tells it from its twin
            checked = any(map(is_check, sensors)) and fault.acts_on is Site.ACTUATOR
            return checked and (driven or not fault.axes)
        if fault.acts_on is not Site.GROUND:
            shows = robot.sees_motion or fault.acts_on is Site.COMMAND
            return shows and (driven or not fault.axes)
        if not {"odometry", "wheels"} & {*sensors}:
            return False
        if set(fault.axes) - {TURN}:  # a gyro measures no distance
            return bool(robot.outside)
        return turning_seen and (driven or not fault.axes)

    @property
    def finds_its_room(self) -> bool:
        return not self.space and (self.guard is not None or "scan" in self.sensors)

    @property
    def safety_margin(self) -> float:
        """Returns the metres to keep free around the robot.

        A marker that is off the point that the robot turns about shows as speed in a turn. The
        equations follow the marker, and after half a turn the body is off by twice as much.
        """
        if not (outside := self.robot.outside) or not self.robot.exercised[-1]:
            return MARGIN
        vx, vy, wz = (self.robot.error_model(outside, axis).gains[-1] for axis in range(3))
        return round(MARGIN + 2 * math.hypot(vx, vy) / abs(float(wz)), 2)

    @cached_property
    def _equations(self) -> Equations:
        return Equations(self.robot, self.margin, list(self._faults.values()))

    @property
    def _faults(self) -> dict[str, Fault]:
        """Returns the kind's faults. Legs have no radius, so their scales are the odometry's."""
        kind = self.robot.kind
        scaled = kind.wheels or kind.steered or "odometry" in self.robot.sensors
        return {n: f for n, f in kind.faults.items() if scaled or f.acts_on is not Site.GROUND}

    def _surroundings(self) -> list[str]:
        robot, kind = self.robot, self.robot.kind
        x, y = (
            repr(side / 2).removesuffix(".0") for side in self.space or [2 * kind.priors.room] * 2
        )
        usual = robot.actuators.get("delay")
        spread, timed = robot.actuators.delay_spread, robot.actuators.timed
        delay = (max(0.0, usual - spread), usual + spread + SENDING) if timed else (0.0, 0.2)
        period = 0.5 * math.ceil((max(delay[1], robot.gap + 2 * robot.jitter) + 0.11) / 0.5)
        steps = int(kind.priors.test_seconds / period)
        room = f"  keep_in: [[-{x}, -{y}], [{x}, -{y}], [{x}, {y}], [-{x}, {y}]]"
        note = "not from the recording: put in your robot's size and your room"
        if self.space and self.radius:
            note = "as given: a test starts in the middle of the space, facing along x"
        elif self.finds_its_room:
            note = f"the lidar finds the room{'' if self.radius else '. Put in the robot_radius'}"
        sensors = dict(self.sensors)
        if "scan" in sensors:
            sensors["scan"] = replace(sensors["scan"], scale=OUTSIDE_SCALES["scan"].name)
        return [
            f"safety:  # {note}",
            "  position: [px, py]",
            f"  robot_radius: {self.radius or kind.priors.radius}",
            f"  margin: {decimal(self.safety_margin)}  # metres kept free around the robot",
            *[room] * (not self.finds_its_room),
            f"horizon: {{period: {decimal(period)}, steps: {steps}, pause: {_PAUSE}}}",
            "timing:  # seconds",
            f"  delay: {span(*delay)}{'' if timed else '  # a guess'}",
            *[f"  further_delay: {LATE.name}"] * ("late_commands" in self.families),
            f"  jitter: {decimal(robot.jitter, 2)}",
            f"  gap: {decimal(robot.gap, 2)}",
            f"  stop: {0.05 if timed else 0.5}  # beyond the braking below; add the base's timeout",
            *wiring_lines(kind, sensors, self.command_topic, self.hold, self.namespace, self.guard),
        ]

    def _commands(self) -> list[str]:
        robot, kind = self.robot, self.robot.kind
        limits = zip(robot.corners.min(0, initial=0), robot.corners.max(0, initial=0), strict=True)
        units = np.eye(len(kind.inputs))
        alone = robot.held[:1] if kind.steered else robot.held
        held = [value * units[k] for k, values in enumerate(alone) for value in values]
        held += [*np.array(robot.arcs)]
        shown = (
            ", ".join(
                decimal(low, None) if low == high else exact((low, high)) for low, high in own
            )
            for own in robot.shown
        )
        return [
            "inputs:",
            *(f"  {name}: {exact(ends)}" for name, ends in zip(kind.inputs, limits, strict=True)),
            "envelope:  # the commands that the recording showed lie between these and rest",
            *flow_lines(robot.corners),
            *(["held:  # the recording held these, so a test prefers them"] if held else []),
            *flow_lines(held),
            "shown:  # any other value is in doubt, the more so the further it is from these",
            *(
                f"  {name}: {{values: [{values}], step: {decimal(kind.priors.command_step)}}}"
                for name, values in zip(kind.inputs, shown, strict=True)
            ),
        ]

    def _modes(self) -> list[str]:
        lines = ["modes:  # a test is sure to name these sizes, and judges milder ones too"]
        lines, unseen = [*lines, "  nominal: {}"], list[str]()
        for name, seen in self.families.items():
            family = self.catalogue[name]
            size, (low, high) = family.size, family.sizes
            if not (seen and self.is_graded(name)):
                flag = f", disturbances: {{{STUCK.name}: 1}}" * self._is_stuck(name)
                line = f"  {name}: {{parameters: {{{size}: {span(low, high)}}}{flag}}}"
                (lines if seen else unseen).append(line)
                continue
            ends = {f"{name}_low": low, f"{name}_high": high}
            if family.healthy in family.sizes:
                ends = {name: low if high == family.healthy else high}
            for mode, worst in ends.items():
                sizes = span(*self.listed.get(mode, (worst, worst)))
                lines.append(f"  {mode}: {{parameters: {{{size}: {sizes}}}, and_milder: true}}")
            if name == "gyro_scale" and "imu" in self.sensors:
                lines.append(f"  {name}_degrees: {{parameters: {{{size}: {span(*IN_DEGREES)}}}}}")
        heading = "unseen:  # a test is safe under these too, but cannot tell them from the others"
        return [*lines, *([heading, *unseen] if unseen else [])]

    def _descriptions(self) -> list[str]:
        """Returns the `families` section, which explains a verdict without the kind's file."""
        entries = {name: family_entry(name, fault.family) for name, fault in self._faults.items()}
        own = {name: entry for name, entry in entries.items() if entry}
        text = yaml.safe_dump({"families": own}, sort_keys=False, default_flow_style=None)
        return text.splitlines() if own else []

    def _motion(self) -> list[str]:
        equations, start = self._equations, dict[str, float]()
        parameters, families = equations.parameters(), [self.catalogue[n] for n in self.families]
        views = [
            (state_name(p, a), s, a) for p, view in equations.views.items() for a, s in view.items()
        ]
        # A measured start is known only to within its reading's noise.
        for state, sensor, axis in [*views, *self._readings]:
            start[state] = max(start.get(state, 0.0), equations.outputs.noise(sensor, axis))
        return [
            "states:  # relative to the pose at which a test starts",
            *(f"  {state}: {span(-noise, noise)}" for state, noise in start.items()),
            *(f"  {state}: 0" for state in equations.responses),
            "parameters:  # how far a healthy robot's gains may be from the recording's",
            *(
                f"  {name}: {span(*ends)}{_NOTES.get(name, '')}"
                for name, ends in parameters.items()
            ),
            "  # The sizes of faults, at their healthy values.",
            *(f"  {f.size}: {decimal(f.healthy)}" for f in families if f.size not in parameters),
            "disturbances:",
            *(f"  {name}: {span(*ends)}" for name, ends in equations.disturbances().items()),
            *equation_lines(equations.definitions, equations.dynamics),
        ]

    @property
    def _readings(self) -> list[tuple[str, str, int]]:
        """Returns, for each output, the state that it reads, its sensor and its axis."""
        return [
            (self._equations.state_read(sensor, axis), sensor, axis)
            for sensor in self.sensors
            for axis in ((TURN,) if gives_only_a_heading(sensor) else (FORWARD, SIDEWAYS, TURN))
        ]

    def _outputs(self) -> list[str]:
        lines, bounds = ["outputs:"], self._equations.outputs
        for state, sensor, axis in self._readings:
            output = output_names(sensor, self.sensors)[("x", "y", "yaw")[axis]]
            noise, wander = bounds.noise(sensor, axis), bounds.wander(sensor, axis)
            keys = f"value: {state}, noise: {decimal(noise)}, wander: {decimal(wander)}"
            if speed := bounds.wander_speed(sensor, axis):
                keys += f", wander_speed: {decimal(speed)}"
            # A gyro in degrees would lose whole turns.
            wraps = axis == TURN and not gives_only_a_heading(sensor)
            lines.append(f"  {output}: {{{keys}{', wrap: true' * wraps}}}")
        return lines
