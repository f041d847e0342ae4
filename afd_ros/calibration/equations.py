"""The equations of a calibrated file, as lines of YAML."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from afd_ros.calibration.actuator_model import EDGE_OF_DEAD_BAND
from afd_ros.calibration.error_bounds import Law
from afd_ros.calibration.fitted_robot import POSSIBLE_TRACKS, FittedRobot

_SPEEDS = "ahead", "aside", "round"
_AXIS_SIZES = "drive", "sideways", "turning"
_LEAST_NOISE = 0.0015, 0.0015, 0.005  # by axis
# A short recording may have missed a small jolt. So wander gets this share more, up to so much.
_SPARE_WANDER, _MOST_SPARE = 0.4, (0.002, 0.002, 0.005)
_LEAST_SLIP = 0.0003, 0.0003, 0.001
_LEAST_SLIP_SHARE = 0.003  # of each speed, on every axis
_LEAK = 0.5  # of one axis's effect on another, by which another floor or load may change it
_UNEXERCISED = 0.3  # the spread of a gain that is a guess
_GYRO_BIAS = 0.03  # rad/s, either side of the recording's
# A damaged robot strays from the model by this share of its speed, times the size of its fault.
_STRAYING, _WORST_DAMAGE = 0.015, 0.5
_OWN_SHIFT, _OTHER_SHIFT = 0.6, 0.2  # of a change of command, by which a dead part's lags
# Wheels of two sizes lean the robot, and its tyres then touch the floor with their other edges. So
# the point that it turns about moves sideways, by up to a tyre's width: this share of the track.
_TYRE_WIDTH, _FULL_LEAN = 0.12, 0.02  # and the difference in size from which it does
# Legs that have lost more than this share of a speed crawl, and then stall now and then. That may
# cost up to twice the second share of the speed, for each unit of further loss.
_CRAWLING_FROM, _STALLING = 0.3, 0.05
# Of the bound on one axis's jolts, the share that is carried to the other. That bound is generous:
# this much has covered every simulated fault, and all of it would nearly halve a test's moves.
_CARRIED_OVER = 0.25
_LEGS_REACH = 0.3  # metres: a legged robot's turning counts as this much speed


def number(value: float, digits: int = 4) -> str:
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def span(low: float, high: float) -> str:
    return f"[{number(low)}, {number(high)}]"


def _total(terms: Iterable[tuple[float, str]], digits: int = 4) -> str:
    """Of factors and what they multiply, less those that are as good as 0."""
    parts = [
        " * ".join(
            filter(None, ["" if name and number(k, digits) == "1" else number(k, digits), name])
        )
        for k, name in terms
        if abs(k) > 1e-5
    ]
    return " + ".join(parts).replace("+ -", "- ") or "0"


def _clipped(value: str, limit: str) -> str:
    return f"max(-{limit}, min({limit}, {value}))"


def _past_dead_band(size: str, band: float) -> str:
    return f"max(0, min(1, ({size} - {number(band)}) / {number(EDGE_OF_DEAD_BAND * band)}))"


class Equations:
    """Each *view* is a set of speeds with a slip of its own: the true motion, the odometry where
    that can differ from it, and the IMU."""

    def __init__(self, robot: FittedRobot, margin: float, sizes: list[str]) -> None:
        self._robot, self._margin, self._sizes = robot, margin, sizes
        self._kind, self._actuators = robot.kind, robot.actuators
        sensors = robot.sensors
        outside = "mocap" if "mocap" in sensors else robot.main_sensor
        turning = "imu" if "imu" in sensors and outside != "mocap" else outside
        self.views = {"": {0: outside, 1: outside, 2: turning}}  # by prefix and axis, the sensor
        if "odometry" in sensors and "turn_scale" in sizes:
            self.views["odo_"] = dict.fromkeys(range(3), "odometry")
        if "imu" in sensors:
            self.views["imu_"] = {2: "imu"}

    def noise(self, sensor: str, axis: int) -> float:
        """A position's is what flutters along both axes. Uneven stamps add to one alone, and are
        left to its wander."""
        axes = (2,) if axis == 2 else (0, 1)
        flutter = min(self._robot.law(sensor, each).flutter for each in axes)
        return float(number(max(self._margin * flutter, _LEAST_NOISE[axis]), 2))

    def wander(self, sensor: str, axis: int) -> float:
        """Returns what the distances need beyond the noise. The errors of x and of y are taken
        together, in any direction, so each has its share of the larger need."""
        needs = []
        for each in (2,) if axis == 2 else (0, 1):
            needed = self._margin * self._robot.law(sensor, each).noise
            needs.append(needed + min(_SPARE_WANDER * needed, _MOST_SPARE[each]))
        share = max(needs) / math.sqrt(len(needs))
        return float(number(max(share - self.noise(sensor, axis), 0.0), 2))

    def response_states(self) -> list[str]:
        responding = ("left", "right") if self._actuators.by_wheel else self._kind.inputs
        timed = responding * self._actuators.timed
        return [f"{name}_{when}" for name in timed for when in ("now", "late")]

    def parameters(self) -> list[str]:
        robot, lines = self._robot, []
        for prefix, view in self.views.items():
            for k, axis in enumerate(self._kind.axes if prefix != "imu_" else ()):
                spread = math.hypot(self._kind.allowance, robot.law(view[axis], axis).spread)
                spread = spread if robot.exercised[k] else _UNEXERCISED
                lines.append(f"  {prefix}{_SPEEDS[axis]}_gain: {span(1 - spread, 1 + spread)}")
        if "imu_" in self.views:
            most = abs(robot.law("imu", 2).bias) + _GYRO_BIAS
            lines.append(f"  gyro_bias: {span(-most, most)}  # rad/s")
        if self._kind.wheels and robot.track is None:
            low, high = POSSIBLE_TRACKS
            lines.append(f"  track: {span(low, high)}  # not given, so anything: see --track")
            lines.append(f"  per_track: {span(1 / high, 1 / low)}")
        return [
            *lines,
            "  # The sizes of faults: factors, with 1 for healthy.",
            *(f"  {size}: 1" for size in self._sizes),
        ]

    def disturbances(self) -> list[str]:
        return [
            f"  {prefix}{_SPEEDS[axis]}_slip: [-1, 1]"
            for prefix, view in self.views.items()
            for axis in view
        ]

    def definitions(self) -> list[str]:
        lines = ["  # What the base makes of its commands.", *self._goals(), *self._responses()]
        lines += ["  # What the faults make of that.", *self._faults()]
        lines.append("  # Speeds along the robot's own axes, each with what may be unexplained.")
        for prefix, view in self.views.items():
            for axis, sensor in view.items():
                law, name = self._robot.law(sensor, axis), f"{prefix}{_SPEEDS[axis]}"
                lines.append(f"  {name}_doubt: {self._doubt(law, prefix, axis)}")
                lines.append(
                    f"  {name}: {self._speed(law, prefix, axis)} + {name}_slip * {name}_doubt"
                )
        return lines

    def dynamics(self) -> list[str]:
        lines = []
        for prefix, (x, y, yaw) in (
            ("", ("px", "py", "phi")),
            ("odo_", ("odo_x", "odo_y", "odo_phi")),
        ):
            if prefix in self.views:
                ahead, aside = f"{prefix}ahead", f"{prefix}aside"
                lines.append(f"  {x}: {ahead} * cos({yaw}) - {aside} * sin({yaw})")
                lines.append(f"  {y}: {ahead} * sin({yaw}) + {aside} * cos({yaw})")
                lines.append(f"  {yaw}: {prefix}round")
        lines += ["  imu_phi: imu_round + gyro_bias"] * ("imu_" in self.views)
        for state in self.response_states():
            name, _, when = state.rpartition("_")
            lag, rate = self._actuators.pacing(name, when == "late")
            closing = f"({name}_goal - {state}) / {number(lag, 3)}"
            limited = _clipped(closing, number(rate, 3)) if math.isfinite(rate) else closing
            lines.append(f"  {state}: {limited}")
        return lines

    def _goals(self) -> list[str]:
        actuators, goals, lines = self._actuators, {name: name for name in self._kind.inputs}, []

        def scale_all(name: str, factor: str) -> None:
            pace = f"abs({goals['v']}) + half * abs({goals['w']})"
            lines.append(f"  {name}: {factor.format(pace)}")
            goals.update({each: f"{name} * {goal}" for each, goal in goals.items()})

        if self._kind.wheels:
            seen = actuators.pace(actuators.goals(self._robot.corners.T)).max()
            limited = math.isfinite(actuators.top)
            lines.append(f"  half: {number(actuators.get('half_track'))}  # of the track")
            lines.append(
                f"  top: {number(actuators.top if limited else seen)}  # a wheel's "
                + ("top speed" if limited else "fastest in the recording, which showed no limit")
            )
        if band := actuators.get("dead wheels"):
            scale_all("awake", _past_dead_band("{}", band))
        if band := actuators.get("sticky wheels"):
            scale_all("unstuck", f"1 - {number(band)} / max({number(band)}, {{}})")
        for name, goal in goals.items():
            if band := actuators.get(f"dead {name}"):
                goal = f"{goal} * {_past_dead_band(f'abs({goal})', band)}"
            if band := actuators.get(f"sticky {name}"):
                goal = f"({goal} - {_clipped(goal, number(band))})"
            if cap := actuators.get(f"cap {name}"):
                goal = _clipped(goal, number(cap))
            goals[name] = goal
        if actuators.get("together"):
            scale_all("slowing", "top / max(top, {})")
        lines += [f"  {name}_goal: {goal}" for name, goal in goals.items()]
        products = (f"abs({a}_goal * {b}_goal)" for a, b in itertools.combinations(goals, 2))
        return [*lines, f"  mixing: {' + '.join(products)}"]

    def _responses(self) -> list[str]:
        lines = []
        if self._actuators.by_wheel:
            lines += ["  left_goal: v_goal - half * w_goal", "  right_goal: v_goal + half * w_goal"]
            for when in ("now", "late"):
                lines.append(f"  v_{when}: (left_{when} + right_{when}) / 2")
                lines.append(f"  w_{when}: (right_{when} - left_{when}) / (2 * half)")
        for name in self._kind.inputs:
            if self._actuators.timed:
                over = self._actuators.get(f"overshoot {name}")
                lines.append(f"  {name}_change: abs({name}_goal - {name}_late)")
                shaped = _total([(1, f"{name}_now"), (over, f"({name}_now - {name}_late)")])
            else:
                lines += [f"  {name}_now: {name}_goal", f"  {name}_change: 0"]
                shaped = f"{name}_now"
            lines.append(f"  {name}_shaped: {shaped}")
        return lines

    def _faults(self) -> list[str]:
        robot, inputs = self._robot, self._kind.inputs
        weak = [f"1 - {size}" for size in self._sizes if not size.endswith("scale")]
        # A low top speed does no harm at speeds below it.
        harms = [f"abs(1 - {size})" for size in self._sizes if size != "top_speed"]
        harms += ["max(0, min(pace, top) - limit) / top"] * self._kind.wheels
        lines = self._wheel_faults() if self._kind.wheels else []
        lines.append(f"  weakness: {' + '.join(weak)}")
        lines.append(f"  damage: min({_WORST_DAMAGE}, {' + '.join(harms)})")
        if scales := [f"max(0, {size} - 1)" for size in self._sizes if size.endswith("scale")]:
            lines.append(f"  stretch: {' + '.join(scales)}")
        if self._kind.wheels:
            # A fault may come before a motor's limit or after it. One in software comes before all.
            hidden = "" if self._actuators.get("together") else " + min(excess, weakness * top)"
            lines.append("  unevenness: abs(left_scale - right_scale)")
            lines.append(f"  leaning: min(1, unevenness / {_FULL_LEAN})")
            return [*lines, f"  straying: damage * {_STRAYING} * pace{hidden}"]
        for k, (name, speed, size) in enumerate(zip(inputs, _SPEEDS, _AXIS_SIZES, strict=True)):
            lines.append(f"  own_{speed}: {size} * {_total([(robot.gain(k), f'{name}_shaped')])}")
        for speed in _SPEEDS if "turn_scale" in self._sizes else ():
            scale = "turn_scale" if speed == "round" else "wheels_scale"
            lines.append(f"  ground_{speed}: {scale} * own_{speed}")
        lines.append(f"  crawling: max(0, weakness - {_CRAWLING_FROM})")
        reach = 1, 1, _LEGS_REACH
        pace = _total(zip(reach, (f"abs({name}_now)" for name in inputs), strict=True))
        return [*lines, f"  straying: damage * {_STRAYING} * ({pace})"]

    def _wheel_faults(self) -> list[str]:
        robot, actuators = self._robot, self._actuators
        asked = "abs(v) + half * abs(w)" if actuators.get("together") else "pace"
        lines = [
            "  pace: abs(v_shaped) + half * abs(w_shaped)",
            f"  excess: max(0, {asked} - top)",
            "  limit: top_speed * top",
            f"  left: {_clipped('v_shaped - half * w_shaped', 'limit')}",
            f"  right: {_clipped('v_shaped + half * w_shaped', 'limit')}",
            f"  driven: drive * {number(robot.gain(0))} * (left + right) / 2",
            f"  turned: turning * {number(robot.gain(1))} * (right - left) / (2 * half)",
        ]
        if robot.track is not None:
            lines += [f"  track: {number(robot.track)}", "  per_track: 1 / track"]
        for name, scaled in (("own", False), ("ground", True)):
            left, right = (
                f"{side}_wheel" + f" * {side}_scale" * scaled for side in ("left", "right")
            )
            both, turning = (
                ("wheels_scale * ", "turn_scale * wheels_scale * ") if scaled else ("", "")
            )
            lines += [
                f"  {name}_mean: ({left} + {right}) / 2",
                f"  {name}_skew: {right} - {left}",
                f"  {name}_ahead: {both}({name}_mean * driven + {name}_skew * track / 4 * turned)",
                f"  {name}_round: {turning}"
                f"({name}_mean * turned + {name}_skew * per_track * driven)",
            ]
        return lines

    def _speed(self, law: Law, prefix: str, axis: int) -> str:
        robot, kind = self._robot, self._kind
        source = "ground" if prefix != "odo_" and "turn_scale" in self._sizes else "own"
        terms = []
        for k, own in enumerate(kind.axes):
            name = f"{source}_{_SPEEDS[own]}"
            gain = law.gains[k] / robot.gain(k) if robot.exercised[k] else float(own == axis)
            terms.append((gain, name))
            terms += [(law.lopsided / robot.gain(k), f"abs({name})")] * (own == axis)
        if not kind.wheels and axis != 2:
            terms.append((-_STALLING, f"crawling * {kind.inputs[axis]}_now"))
        gain = f"{prefix.replace('imu_', '')}{_SPEEDS[axis]}_gain"
        return f"{gain} * ({_total(terms)})" if axis in kind.axes else _total(terms)

    def _doubt(self, law: Law, prefix: str, axis: int) -> str:
        kind, margin = self._kind, self._margin
        half = self._actuators.get("half_track", _LEGS_REACH)
        reach = np.where(np.array(kind.axes) == 2, half, 1.0)  # each input, as a wheel's speed
        per_wheel = 1 / half if axis == 2 else 1.0
        least = _LEAST_SLIP_SHARE * reach * per_wheel
        pivots = kind.wheels and axis == 0 and not prefix
        if pivots:  # another load moves that point too
            least[-1] = kind.allowance * 2 * half
        across = np.array(kind.axes) != axis
        if not kind.wheels and axis != 2:  # legs drift off their line on another floor
            least = np.where(across, kind.allowance * reach, least)
        with_speed = np.maximum(margin * law.with_speed, least) + _LEAK * across * abs(law.gains)
        # Where the recording showed no limit, one may begin right at its fastest.
        limited = math.isfinite(self._actuators.top)
        with_excess = margin * law.with_excess if limited else per_wheel * (axis != 1)
        terms = [
            (max(margin * law.slip, _LEAST_SLIP[axis]), ""),
            *zip(with_speed, (f"abs({name}_now)" for name in kind.inputs), strict=True),
            *zip(margin * law.with_change, (f"{name}_change" for name in kind.inputs), strict=True),
            (with_excess * kind.wheels, "excess"),
            (margin * law.with_mixing, "mixing"),
            (per_wheel, "straying"),
            (pivots * _TYRE_WIDTH * 2 * half, "leaning * abs(w_now)"),
            *self._jolts_on_the_ground(prefix, axis),
        ]
        if not kind.wheels and axis != 2:
            terms.append((_STALLING, f"crawling * abs({kind.inputs[axis]}_now)"))
        # A weak part speeds up and slows down differently, and a wheel's does on both axes.
        changes = [
            (
                per_wheel
                * reach[k]
                * (_OWN_SHIFT if own == axis and kind.wheels else _OTHER_SHIFT),
                f"{name}_change",
            )
            for k, (name, own) in enumerate(zip(kind.inputs, kind.axes, strict=True))
            if axis in kind.axes and (kind.wheels or own == axis)
        ]
        return _total(terms, 2) + (f" + weakness * ({_total(changes, 2)})" if changes else "")

    def _jolts_on_the_ground(self, prefix: str, axis: int) -> list[tuple[float, str]]:
        """A wrong scale acts on the wheels' errors as it does on their speeds. A large one
        stretches them, and wheels of two scales turn each axis's into the other's."""
        robot, kind = self._robot, self._kind
        if prefix == "odo_" or "turn_scale" not in self._sizes or axis not in kind.axes:
            return []
        terms, track = [], 2 * self._actuators.get("half_track")
        for k, (name, own) in enumerate(zip(kind.inputs, kind.axes, strict=True)):
            jolt = self._margin * robot.law(robot.main_sensor, own).with_change[k]
            if own == axis:
                terms.append((jolt, f"stretch * {name}_change"))
            elif kind.wheels:
                lever = 1 / track if axis == 2 else track / 4
                terms.append((_CARRIED_OVER * lever * jolt, f"unevenness * {name}_change"))
        return terms
