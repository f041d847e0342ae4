"""The text of a calibrated problem file."""

import json
import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

from afd_ros.calibration.fit import AxisFit, Fit
from afd_ros.problem.wiring import Sensor

GAIN_SPREAD = 0.05
WEAK = (0.25, 0.55)  # of the fitted gain
OVERREADS = (1.6, 2.0)
_UNEXERCISED_GAIN, _UNEXERCISED_LIMIT = (0.7, 1.1), (0.1, 0.1, 0.5)
_LEAST_NOISE, _LEAST_SLIP = (0.005, 0.005, 0.01), (0.003, 0.003, 0.005)


@dataclass(frozen=True)
class Kind:
    """`inputs` names the command for each of forward, sideways and turn; "" if there is none."""

    inputs: tuple[str, str, str]
    wheels: bool
    radius: float
    room: float
    stop: float


KINDS = {
    "diffdrive": Kind(("v", "", "w"), wheels=True, radius=0.2, room=2.0, stop=0.2),
    "go2": Kind(("vx", "vy", "wz"), wheels=False, radius=0.4, room=4.0, stop=0.3),
}
_ROLES = ("drive", "side", "turn")


def _n(value: float) -> str:
    return f"{value + 0.0:.4g}"


def _range(low: float, high: float) -> str:
    return f"[{_n(min(low, high))}, {_n(max(low, high))}]"


def _around(radius: float) -> str:
    return _range(-radius, radius)


def output_names(sensors: int) -> list[dict[str, str]]:
    """With two sensors, the first is the mocap and the second the odometry."""
    prefixes = ("", "odom_")[:sensors]
    return [{part: prefix + part for part in ("x", "y", "yaw")} for prefix in prefixes]


@dataclass(frozen=True)
class Template:
    """`fits` has one entry for each of `sensors`, and the first describes the true motion."""

    kind: Kind
    fits: list[Fit]
    sensors: Mapping[str, Sensor]
    command_topic: str
    hold: float
    margin: float

    def render(self, summary: list[str]) -> str:
        header = [f"# {row}" for line in summary for row in textwrap.wrap(line, 96)]
        sections = (self._motion(), self._outputs(), self._modes(), self._surroundings())
        return "\n".join(
            [*header, "format: 1", *(line for lines in sections for line in lines), ""]
        )

    @property
    def _driven(self) -> list[tuple[int, str, AxisFit]]:
        axes = enumerate(zip(self.kind.inputs, self.fits[0].axes, strict=True))
        return [(axis, name, fit) for axis, (name, fit) in axes if name]

    def _noise(self, fit: Fit) -> tuple[float, float]:
        """In position, in any direction, and in yaw."""
        noise = [
            max(self.margin * a.noise, least)
            for a, least in zip(fit.axes, _LEAST_NOISE, strict=True)
        ]
        return math.hypot(*noise[:2]), noise[2]

    def _gain(
        self, fit: AxisFit, low: float = 1 - GAIN_SPREAD, high: float = 1 + GAIN_SPREAD
    ) -> str:
        return _range(fit.gain * low, fit.gain * high)

    def _motion(self) -> list[str]:
        true, odometry = self.fits[0], self.fits[-1]
        both = len(self.fits) > 1
        (xy, yaw), (odo_xy, odo_yaw) = self._noise(true), self._noise(odometry)
        lines = [
            "states:  # relative to the pose at which a test starts",
            *(f"  {name}: {_around(r)}" for name, r in (("px", xy), ("py", xy), ("phi", yaw))),
            f"  odo_x: {_around(odo_xy)}  # where the odometry believes the robot to be",
            f"  odo_y: {_around(odo_xy)}",
            *([f"  odo_phi: {_around(odo_yaw)}"] if both else []),
            "inputs:  # a test commands no more than the recording did",
        ]
        for axis, name, fit in self._driven:
            top = fit.top_speed / abs(fit.gain)
            seen = _range(max(fit.least, -top), min(fit.most, top))
            lines.append(
                f"  {name}: {seen if fit.exercised else _around(_UNEXERCISED_LIMIT[axis])}"
            )
        lines.append("parameters:  # achieved over commanded speed")
        for axis, _, fit in self._driven:
            gain = self._gain(fit) if fit.exercised else f"{_range(*_UNEXERCISED_GAIN)}  # a guess"
            lines.append(f"  {_ROLES[axis]}_gain: {gain}")
        lines += ["  left_wheel: 1", "  right_wheel: 1"] if self.kind.wheels else []
        lines += ["  odo_scale: 1", *(["  odo_turn_scale: 1"] if both else [])]
        lines.append("disturbances:  # speed that the commands do not explain, in m/s and rad/s")
        for prefix, sensor_fit in zip(("", "odo_"), self.fits, strict=False):
            for role, axis_fit, least in zip(_ROLES, sensor_fit.axes, _LEAST_SLIP, strict=True):
                lines.append(
                    f"  {prefix}{role}_slip: {_around(max(self.margin * axis_fit.slip, least))}"
                )
        return [*lines, "define:", *self._speeds(), "dynamics:", *self._dynamics()]

    def _speeds(self) -> list[str]:
        lines = []
        for axis, name, fit in self._driven:
            speed, top = f"{_ROLES[axis]}_gain * {name}", _n(fit.top_speed)
            limited = speed if math.isinf(fit.top_speed) else f"max(-{top}, min({top}, {speed}))"
            lines.append(f"  {_ROLES[axis]}: {limited}")
        if not self.kind.wheels:
            return [*lines, "  ahead: drive", "  rate: turn"]
        return [
            *lines,
            "  side: 0",
            "  half_track: 0.1  # half the distance between the wheels: measure it",
            "  both_wheels: (left_wheel + right_wheel) / 2",
            "  imbalance: (right_wheel - left_wheel) / 2",
            "  ahead: both_wheels * drive + imbalance * half_track * turn",
            "  rate: both_wheels * turn + imbalance / half_track * drive",
        ]

    def _dynamics(self) -> list[str]:
        def planar(x: str, y: str, ahead: str, side: str, angle: str) -> list[str]:
            return [
                f"  {x}: ({ahead}) * cos({angle}) - ({side}) * sin({angle})",
                f"  {y}: ({ahead}) * sin({angle}) + ({side}) * cos({angle})",
            ]

        true = [
            *planar("px", "py", "ahead + drive_slip", "side + side_slip", "phi"),
            "  phi: rate + turn_slip",
        ]
        if len(self.fits) == 1:
            scaled = "odo_scale * ahead + drive_slip", "odo_scale * side + side_slip"
            return [*true, *planar("odo_x", "odo_y", *scaled, "phi")]
        # Healthy odometry has a gain of its own, relative to the mocap's.
        ratios = (
            _n(odo.gain / own.gain) for own, odo in zip(*(f.axes for f in self.fits), strict=True)
        )
        ahead, side, rate = (
            f"{r} * {speed}" for r, speed in zip(ratios, ("ahead", "side", "rate"), strict=True)
        )
        scaled = f"odo_scale * {ahead} + odo_drive_slip", f"odo_scale * {side} + odo_side_slip"
        turning = f"  odo_phi: odo_turn_scale * {rate} + odo_turn_slip"
        return [*true, *planar("odo_x", "odo_y", *scaled, "odo_phi"), turning]

    def _outputs(self) -> list[str]:
        lines = ["outputs:"]
        states = ("px", "py", "phi"), ("odo_x", "odo_y", "odo_phi")
        for names, fit, (x, y, angle) in zip(
            output_names(len(self.fits)), self.fits, states, strict=False
        ):
            xy, yaw = map(_n, self._noise(fit))
            lines += [
                f"  {names['x']}: {{value: {x}, noise: {xy}}}",
                f"  {names['y']}: {{value: {y}, noise: {xy}}}",
                f"  {names['yaw']}: {{value: {angle}, noise: {yaw}, wrap: true}}",
            ]
        return lines

    def _modes(self) -> list[str]:
        lines = ["modes:  # `afd mildest` finds how much milder a fault could be", "  nominal: {}"]
        for axis, _, fit in self._driven:
            name = ("weak_drive", "weak_sideways", "weak_turning")[axis]
            lines.append(
                f"  {name}: {{parameters: {{{_ROLES[axis]}_gain: {self._gain(fit, *WEAK)}}}}}"
            )
        for side in ("left", "right") if self.kind.wheels else ():
            lines.append(f"  weak_{side}_wheel: {{parameters: {{{side}_wheel: {_range(*WEAK)}}}}}")
        too_much, too_little = _range(*OVERREADS), _range(*WEAK)
        if len(self.fits) > 1:
            return [
                *lines,
                f"  odometry_reads_long: {{parameters: {{odo_scale: {too_much}}}}}",
                f"  odometry_reads_short: {{parameters: {{odo_scale: {too_little}}}}}",
                f"  odometry_misses_turns: {{parameters: {{odo_turn_scale: {too_little}}}}}",
            ]
        return [
            *lines,
            "  # Without mocap, odometry that reads short looks just like a weak drive.",
            "  odometry_reads_long: "
            f"{{parameters: {{odo_scale: {too_much}}}, outputs: {{x: odo_x, y: odo_y}}}}",
        ]

    def _surroundings(self) -> list[str]:
        fit, room = self.fits[0], _n(self.kind.room)
        spread = max(0.05, 0.2 * fit.delay)
        delay = (max(0.0, fit.delay - spread), fit.delay + spread) if fit.timed else (0.0, 0.2)
        gap = 1.5 * max(each.gap for each in self.fits)
        period = 0.5 * math.ceil((max(delay[1], gap + 0.02) + 0.11) / 0.5)
        axes = zip(("forward", "sideways", "turn"), self.kind.inputs, strict=True)
        lines = [
            "safety:  # not from the recording: put in your robot's size and your room",
            "  position: [px, py]",
            f"  robot_radius: {_n(self.kind.radius)}",
            f"  keep_in: [[-{room}, -{room}], [{room}, -{room}], [{room}, {room}], [-{room}, "
            f"{room}]]",
            f"horizon: {{period: {_n(period)}, steps: {max(4, round(10 / period))}}}",
            "timing:  # seconds",
            f"  delay: {_range(*delay)}{'' if fit.timed else '  # a guess'}",
            *([f"  lag: {_range(0.8 * fit.lag, 1.25 * fit.lag)}"] if fit.lag else []),
            "  jitter: 0.01",
            f"  gap: {_n(gap)}",
            f"  stop: {_n(self.kind.stop)}  # a guess at braking; add the base's timeout",
            "robot:",
            "  start: measured",
            f"  command_topic: {json.dumps(self.command_topic)}",
            *([f"  command_hold: {_n(self.hold)}"] if math.isfinite(self.hold) else []),
            f"  twist: {{{', '.join(f'{axis}: {name}' for axis, name in axes if name)}}}",
            "  sensors:",
        ]
        for name, sensor in self.sensors.items():
            lines += [
                f"    {name}:",
                f"      topic: {json.dumps(sensor.topic)}",
                f"      type: {sensor.type}",
                f"      clock: {sensor.clock}",
                "      outputs: "
                f"{{{', '.join(f'{part}: {o}' for part, o in sensor.outputs.items())}}}",
            ]
        return lines
