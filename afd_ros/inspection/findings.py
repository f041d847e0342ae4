"""Names the sizes that are clearly wrong, and the witness that disagrees with the others."""

import math
from collections.abc import Iterator

from afd_ros.inspection.drive_train import GROSS, SIDES, Obedience, idle_side
from afd_ros.inspection.geometry import Geometry
from afd_ros.inspection.sizes import IMPOSSIBLE, Measured
from afd_ros.inspection.verdict import LEFT, RIGHT, TURN, Estimate, Finding
from afd_ros.inspection.witnesses import Witnesses
from afd_ros.kinds.kind import RobotKind

# A size is clearly wrong if its whole range is further from health than a sound robot's would be.
WHEEL_TOLERANCE, _RATIO, _TRACK, _GYRO = 0.01, 0.01, 0.02, 0.03
YAW_TOLERANCE, _PLACE = 0.035, 0.05  # rad and m
_TURNING = 0.05  # for the product of a gyro's scale, the track's and the wheels'
_OBEYED = 0.2  # off the commands, within which a robot does as it is told
_DEGREES = 180 / math.pi
SENSORS = {"scan": "lidar", "mocap": "mocap", "gyro": "gyro"}


def findings_of(
    measured: Measured, witnesses: Witnesses, obedience: Obedience | None, kind: RobotKind
) -> list[Finding]:
    # How far a skid steer turns is the floor's doing, within the range of usual floors.
    by_floor = kind.priors.most_skid / kind.priors.least_skid - 1 if kind.skids else 0.0
    found = list(_against_the_commands(measured, obedience)) if obedience else []
    if measured.rivals and measured.geometry:
        return [*found, _tie([measured.geometry, *measured.rivals], measured.outside)]
    named = {name for each in found for name in each.names}
    wheels = _idle(measured, witnesses.borrowed) or [
        *_wheels(measured, witnesses),
        *_track(measured, witnesses, max(_TRACK, by_floor)),
        *_by_heading(measured, max(_TURNING, by_floor)),
    ]
    found += [] if named & {LEFT, TURN} else wheels
    return [
        *found,
        *gyro_findings(measured.estimates, witnesses, kind.priors.gyro_bias),
        *_mounts(measured),
    ]


def _against_the_commands(measured: Measured, obedience: Obedience) -> Iterator[Finding]:
    """Yields an axis on which the odometry is far from the commands.

    One that falls short may only have met a speed limit, unless another sensor shows otherwise.
    """
    sizes, true = measured.estimates, dict[str, float]()
    if LEFT in sizes:
        true["drive"] = (sizes[LEFT].best + sizes[RIGHT].best) / 2
    if turn := sizes.get(TURN, sizes.get("turn_ratio")):
        true["turning"] = turn.best * true.get("drive", 1)
    axes = ("drive", obedience.forward, (LEFT, RIGHT)), ("turning", obedience.turn, (TURN,))
    for axis, gain, scales in axes:
        if not gain.differs(1, GROSS):
            continue
        said = f"The odometry's {'distance' if axis == 'drive' else 'turn'} is {gain.best:.3g}"
        if axis in true and abs(true[axis] * gain.best - 1) < _OBEYED:
            text = (
                f"{said} times the commanded one, although the robot does as it is told. So the "
                "odometry alone is wrong. Check the signs and units in its code."
            )
            yield from (Finding((scale,), text) for scale in scales)
        elif not 0 <= gain.best < 1:
            text = f"{said} times the commanded one. "
            if axis in true:
                text += "Check the signs and units with which the driver takes commands."
                yield Finding((f"weak_{axis}",), text)
            else:
                text += (
                    "Either the odometry's or the commands' signs or units are wrong, and there "
                    "are too few sensors to tell. Watch how it moves."
                )
                yield Finding((f"weak_{axis}", *scales), text)


def _tie(geometries: list[Geometry], sensor: str) -> Finding:
    def wrong(each: Geometry) -> dict[str, str]:
        reversals = {
            LEFT: (each.left[0] < 0, "the left wheel runs backwards"),
            RIGHT: (each.right[0] < 0, "the right wheel runs backwards"),
            TURN: (each.turn[0] < 0, "left and right are swapped"),
            f"{sensor}_mirrored": (each.mirrored, f"the {SENSORS[sensor]} is mirrored"),
        }
        return {name: words for name, (holds, words) in reversals.items() if holds}

    options = [wrong(each) for each in geometries]
    turned = f"the {SENSORS[sensor]} is turned round"
    words = [" and ".join(own.values()) or turned for own in options]
    text = (
        f"Either {', or '.join(words)}. There are too few sensors to tell. Watch whether the robot "
        "goes forward and turns left when it is told to."
    )
    names = [name for own in options for name in own or [f"{sensor}_yaw"]]
    return Finding(tuple(dict.fromkeys([*names, f"{sensor}_yaw"][: max(len(names), 2)])), text)


def _idle(measured: Measured, borrowed: bool) -> list[Finding]:
    sizes = measured.estimates
    both = measured.turn_by_wheel or [sizes[name] for name in (LEFT, RIGHT) if name in sizes]
    if not (both and (side := idle_side(*both))):
        return []
    text = f"The {side} wheel covers next to no ground. Check that its hub is tight"
    names = f"{side}_wheel_scale", *[f"weak_{side}_wheel"] * borrowed
    return [Finding(names, text + (", and that its motor turns." if borrowed else "."))]


def _wheels(measured: Measured, witnesses: Witnesses) -> Iterator[Finding]:
    sizes = measured.estimates
    ratio = sizes.get("wheel_ratio")
    unequal = ratio is not None and ratio.best > 0 and ratio.differs(1, _RATIO)
    wrong = [
        s
        for s in SIDES
        if (own := sizes.get(f"{s}_wheel_scale")) and own.differs(1, WHEEL_TOLERANCE)
    ]
    if len(wrong) == 1 and ratio and ratio.best > 0 and not unequal:
        # An error that both share, at the edge of what can be shown, is not that of one of them.
        shared = all(abs(sizes[name].best - 1) > WHEEL_TOLERANCE for name in (LEFT, RIGHT))
        wrong = [] if shared else wrong
    backwards = any(sizes[f"{side}_wheel_scale"].best < 0 for side in wrong)
    if ratio and unequal and not backwards and (witnesses.borrowed or not wrong):
        yield _unequal(ratio, witnesses.borrowed)
        wrong = []
    if len(wrong) == 2 and not backwards and witnesses.dependence.echoes:
        text = (
            f"The wheels cover {sizes[LEFT]} and {sizes[RIGHT]} times the commanded ground. Either "
            "their radius is wrong or they do not keep up, which an odometry that repeats the "
            "commands cannot tell."
        )
        yield Finding((LEFT, RIGHT, "weak_drive"), text)
        wrong = []
    for side in wrong:
        yield _wheel(side, sizes[f"{side}_wheel_scale"], witnesses)
    if (mean := sizes.get("mean_wheel_scale")) and mean.differs(1, WHEEL_TOLERANCE):
        text = f"By the tape, the robot goes {mean} times as far as counted. Check both wheels."
        yield Finding((LEFT, RIGHT), text)


def _track(measured: Measured, witnesses: Witnesses, tolerance: float) -> Iterator[Finding]:
    if not ((turn := measured.estimates.get(TURN)) and turn.differs(1, tolerance)):
        return
    gyro = measured.estimates.get("gyro_scale")
    if measured.turn_is_a_gyros:
        text = (
            f"The robot turns {turn} times as far as its odometry says. That takes its heading "
            "from a gyro, so check the gyro and the odometry's code, and not the track."
        )
        yield from [] if gyro and gyro.differs(1, _GYRO) else [Finding((TURN,), text)]
    elif turn.best < 0:
        yield Finding((TURN,), "Left and right are swapped. Swap the motors, with their encoders.")
    else:
        text = f"Its true track is {1 / turn.best:.3f} times the firmware's."
        if witnesses.borrowed:
            text += " Or else it turns more or less than it is told, which its odometry hides."
        yield Finding((TURN, "weak_turning") if witnesses.borrowed else (TURN,), text)


def _wheel(side: str, scale: Estimate, witnesses: Witnesses) -> Finding:
    if scale.best < 0:
        text = (
            f"The {side} wheel runs backwards, and its encoder with it. Reverse both, in the "
            "driver's settings or at their leads."
        )
        return Finding((f"{side}_wheel_scale",), text)
    text = (
        f"The {side} wheel covers {scale} times the ground that is counted. Check its radius, its "
        "tyre and the encoder's counts for each turn."
    )
    if witnesses.borrowed and witnesses.dependence.echoes:
        text += " Check its motor too, since the odometry only repeats the commands."
        return Finding((f"{side}_wheel_scale", f"weak_{side}_wheel"), text)
    return Finding((f"{side}_wheel_scale",), text)


def _unequal(ratio: Estimate, borrowed: bool) -> Finding:
    slower, faster = SIDES if ratio.best < 1 else SIDES[::-1]
    text = (
        f"The robot veers to the {slower}: the left wheel covers {ratio} times the right one's "
        f"ground. The {slower} one is too small or the {faster} one too large"
    )
    if borrowed:
        text += f", or the {slower} motor is weak. Publish the wheels' joint states to tell."
        return Finding((LEFT, RIGHT, f"weak_{slower}_wheel"), text)
    return Finding((LEFT, RIGHT), f"{text}. A tape measurement tells which.")


def _by_heading(measured: Measured, tolerance: float) -> Iterator[Finding]:
    if not measured.turn_by_wheel:
        return
    sizes, sensor = measured.estimates, SENSORS[measured.turning]
    left, right = measured.turn_by_wheel
    if left.high < 0 < right.low or right.high < 0 < left.low:
        side = SIDES[right.best < 0]
        text = (
            f"The {side} wheel runs backwards, if the {sensor} is the right way up. Reverse the "
            "motor and its encoder, in the driver's settings or at their leads."
        )
        yield Finding((f"{side}_wheel_scale",), text)
        return
    ratio = sizes.get("turn_ratio")
    # One wheel that is off moves the mean turn too, and is named already.
    if not (ratio and all(each.differs(1, tolerance) for each in (ratio, left, right))):
        return
    said = f"The {sensor} turns {ratio} times as far as the wheels count."
    if sensor == "gyro" and ratio.best > IMPOSSIBLE:
        yield Finding(("gyro_scale",), f"{said} {_gyro_advice(ratio)}")
        return
    gyro = ["gyro_scale"] * (sensor == "gyro")
    if ratio.high < 0:
        own = "gyro_scale" if gyro else f"{measured.turning}_mirrored"
        causes = {own: f"the {sensor} is upside down", TURN: "left and right are swapped"}
    elif abs(ratio.best) < 1 / IMPOSSIBLE:
        causes = dict.fromkeys(gyro, "the gyro is frozen") | {"no_motion": "the wheels spin freely"}
    else:
        causes = dict.fromkeys(gyro, "the gyro's scale is wrong") | {TURN: "the track is wrong"}
        causes |= {} if LEFT in sizes else dict.fromkeys((LEFT, RIGHT), "both wheels' radius is")
    words = ", or ".join(dict.fromkeys(causes.values()))
    undecided = " There are too few sensors to tell which." * (len(causes) > 1)
    yield Finding(tuple(causes), f"{said} So {words}.{undecided}")


def gyro_findings(
    sizes: dict[str, Estimate], witnesses: Witnesses, most_bias: float
) -> Iterator[Finding]:
    if (scale := sizes.get("gyro_scale")) and scale.differs(1, _GYRO):
        whose = "gyro" if witnesses.gyro else "gyro behind the odometry's heading"
        text = f"The {whose} reads {scale} times the true rate of turn. {_gyro_advice(scale)}"
        yield Finding(("gyro_scale",), text)
    if (bias := sizes.get("gyro_bias")) and bias.differs(0, most_bias):
        text = f"The gyro reads {bias} rad/s at rest. Calibrate it, and keep it still as it starts."
        yield Finding(("gyro_bias",), text)


def _gyro_advice(scale: Estimate) -> str:
    advice = ["It is upside down: correct its transform or its sign."] * (scale.high < 0)
    if abs(abs(scale.best) / _DEGREES - 1) < GROSS / 2:
        advice.append("It is in degrees a second: convert that to radians in its driver.")
    elif abs(scale.best) < 1 / IMPOSSIBLE:
        advice.append("It is frozen, its units are wrong, or another of its axes points up.")
    elif abs(abs(scale.best) - 1) > _GYRO:
        advice.append("Check its range setting and that it is level.")
    return " ".join(advice)


def _mounts(measured: Measured) -> Iterator[Finding]:
    for sensor in measured.mirrored:
        remedy = "It is upside down, or its driver inverts the angles. Correct one of those."
        remedy = remedy if sensor == "scan" else "Check which of its axes points up."
        yield Finding((f"{sensor}_mirrored",), f"The {SENSORS[sensor]} is mirrored. {remedy}")
    sizes = measured.estimates
    if (yaw := sizes.get("scan_yaw")) and yaw.differs(0, YAW_TOLERANCE):
        text = f"The lidar is turned by {math.degrees(yaw.best):+.1f}° from its stated mount."
        yield Finding(("scan_yaw",), text)
    for name, words in (("scan_x", ("back", "forward")), ("scan_y", ("right", "left"))):
        if (off := sizes.get(name)) and off.differs(0, _PLACE):
            yield Finding(
                (name,),
                f"The lidar is {abs(off.best):.2f} m further {words[off.best > 0]} than stated.",
            )
