"""Measures a car's speed scale and its steering's gain, trim and play, and says what is wrong."""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from afd_ros.inspection.drive_train import GROSS
from afd_ros.inspection.driving_log import DrivingLog
from afd_ros.inspection.findings import SENSORS, WHEEL_TOLERANCE, YAW_TOLERANCE, gyro_findings
from afd_ros.inspection.outside_pose import Truth, by_tape, transform, truth_of
from afd_ros.inspection.regression import Draws, estimate, paired, regress
from afd_ros.inspection.sizes import IMPOSSIBLE, Tape, gyro_sizes, is_shown
from afd_ros.inspection.travel import Travel
from afd_ros.inspection.verdict import (
    MEAN,
    TRIM,
    Estimate,
    Finding,
    InspectionVerdict,
    unless_vouched,
)
from afd_ros.inspection.witnesses import Witnesses
from afd_ros.kinds.kind import RobotKind
from afd_ros.problem.expression import wrapped
from afd_ros.problem.geometry import Pose

GAIN, PLAY = "steering_gain", "steering_play"
SERVO_GAIN, SERVO_OFFSET = "steering_angle_to_servo_gain", "steering_angle_to_servo_offset"
# A size is clearly wrong if its whole range is further from health than this.
_GAIN, _TRIM, _PLAY = 0.1, 0.01, 0.025  # A sound car understeers by several percent.
_ONE_CIRCLE = 0.95  # the correlation of distance and turn
_STUCK = 0.2  # of the commanded angle


def inspect_car(
    log: DrivingLog, kind: RobotKind, witnesses: Witnesses, tape: Tape | None
) -> InspectionVerdict:
    truth, rng = truth_of(log, witnesses), np.random.default_rng(0)
    if witnesses.dependence.gyro_heading and not truth:
        truth = Truth("gyro", witnesses.odometry)
    if not (truth and witnesses.commands and kind.wheelbase):
        note = "Its steering shows only against its commands, and by a gyro or an outside pose."
        return InspectionVerdict(notes=(note,), reason=unless_vouched([]))
    told = paired(witnesses.commands, witnesses.odometry).moving
    obeyed = regress(told.first[:, :1], told.second[:, 0], rng)[:, 0]
    sizes, notes, mount = dict[str, Estimate](), list[str](), None
    scale = np.full_like(obeyed, by_tape(tape).best if tape else 1.0)
    if truth.places:
        seen = paired(witnesses.odometry, truth.travel).moving
        terms = np.column_stack([seen.first[:, 0], seen.second[:, 2]])
        # On one circle, the sensor's place cannot be told from its heading and the wheels' scale.
        terms[:, 1] *= (
            not abs(terms.prod(1).sum()) > _ONE_CIRCLE * np.linalg.norm(terms, axis=0).prod()
        )
        ahead, aside = (regress(terms, seen.second[:, axis], rng) for axis in (0, 1))
        way, swing = (ahead + 1j * aside).T * np.exp(1j * truth.yaw)
        backwards = way[0].real < 0 and (truth.sensor == "mocap" or obeyed[0] < 0)
        way = -way if backwards else way
        scale = (-1 if backwards else 1) * (abs(scale) if tape else abs(way))
        sizes[MEAN] = estimate(scale, truth.error)
        if truth.sensor == "scan":
            turned = -np.angle(way[0]) - np.angle(way / way[0])
            place = swing[0] / 1j * np.exp(1j * turned[0])
            mount = Pose(place.real, place.imag, wrapped(truth.yaw + turned[0]))
            sizes |= {"scan_yaw": estimate(turned)} if log.lidar and log.lidar.mount else {}
        sizes |= gyro_sizes(truth.travel, witnesses.gyro)
    elif not tape:
        notes.append(
            "The wheels' scale is unknown, and counts towards the steering's gain. Drive straight "
            "for a few metres, and give the odometry's distance and a tape's as --tape."
        )
    sizes |= {MEAN: by_tape(tape)} if tape and scale[0] > 0 else {}
    sizes |= _steering(log, kind.wheelbase, truth, obeyed * scale)
    if GAIN in sizes and not sizes[GAIN].differs(0, _STUCK):  # then it drives one circle throughout
        circling = paired(witnesses.commands, truth.travel)
        bend = _drawn(
            np.column_stack([circling.first[:, 0], circling.seconds]), circling.second[:, 2]
        )[0]
        sizes[TRIM] = estimate(np.arctan(kind.wheelbase * bend / (obeyed * scale)), truth.error)
        del sizes[PLAY]
    found = [
        *_of_the_drive(sizes, estimate(obeyed), witnesses),
        *_of_the_steering(sizes, truth),
        *gyro_findings(sizes, witnesses, kind.priors.gyro_bias),
    ]
    if (yaw := sizes.get("scan_yaw")) and yaw.differs(0, YAW_TOLERANCE):
        text = f"The lidar is turned by {math.degrees(yaw.best):+.1f}° from its stated mount."
        other = (MEAN,) * (abs(yaw.best) > math.pi / 2)
        found.append(Finding(("scan_yaw", *other), text + " Or it drives backwards." * len(other)))
    return InspectionVerdict(
        tuple(found),
        sizes,
        tuple(notes),
        _multipliers(sizes, found),
        transform(log, mount, False, found),
        unless_vouched([sizes[GAIN]] if GAIN in sizes else []),
    )


def _steering(log: DrivingLog, wheelbase: float, truth: Truth, speed: Draws) -> dict[str, Estimate]:
    """Fits the true turning to the commands. `speed` is the true one over the commanded one.

    The wheels trail the steering by half of the play, on the side from which it last moved.
    """
    times, speeds, angles = np.transpose(log.commands)
    moved = np.sign(np.diff(angles, prepend=angles[0]))
    side = moved[np.maximum.accumulate(np.where(moved, np.arange(len(moved)), 0))]
    # For small errors, tan(angle + error) is tan(angle) + error / cos(angle)^2.
    angles = angles.clip(-1, 1)
    per_error = speeds / np.cos(angles) ** 2
    rates = np.column_stack([per_error, -side * per_error / 2, speeds * np.tan(angles)]) / wheelbase
    # A servo takes time, which costs each move a part of its turn, however long the move is.
    late = np.where(moved, rates[:, 2], 0.0)
    steps = np.column_stack([rates[:-1] * np.diff(times)[:, None], late[:-1]])
    sums = np.pad(steps.cumsum(0), ((1, 0), (0, 0)))
    pairs = paired(Travel(times, sums, np.zeros(len(times), int)), truth.travel)
    terms = np.column_stack([pairs.first, pairs.seconds])[:, : 4 + (not truth.places)]
    trim, play, turning = _drawn(terms, pairs.second[:, 2])[:3] / speed
    if not (turning_size := estimate(turning)).width < GROSS * max(abs(turning_size.best), 1):
        return {}
    # The angle that turns it that much, at the commands' usual angle.
    usual = max(float(np.average(abs(angles), weights=abs(speeds * angles) + 1e-12)), 1e-3)
    gain = np.arctan(turning * math.tan(usual)) / usual if abs(turning[0]) < IMPOSSIBLE else turning
    play = play * np.sign(gain[0])  # a reversed steering comes from the other side
    return {GAIN: estimate(gain, truth.error), TRIM: estimate(trim), PLAY: estimate(play)}


def _drawn(terms: Float[np.ndarray, "windows terms"], turns: np.ndarray) -> np.ndarray:
    return regress(terms, turns, np.random.default_rng(1)).T


def _of_the_drive(
    sizes: dict[str, Estimate], obeyed: Estimate, witnesses: Witnesses
) -> Iterator[Finding]:
    scale = sizes.get(MEAN)
    if scale and scale.differs(1, 3 * WHEEL_TOLERANCE):
        text = f"The car covers {scale} times the ground that its odometry counts. "
        text += "Check its signs." if scale.best < 0 else "Check its radius and its gear ratio."
        yield Finding((MEAN, "weak_drive") if witnesses.borrowed else (MEAN,), text)
    elif is_shown(obeyed) and obeyed.differs(1, GROSS) and not 0 <= obeyed.best < 1:
        text = f"The odometry's distance is {obeyed.best:.3g} times the commanded one. "
        names = ("weak_drive",) if scale else ("weak_drive", MEAN)
        yield Finding(names, text + "Check the signs and units in the driver.")


def _of_the_steering(sizes: dict[str, Estimate], truth: Truth) -> Iterator[Finding]:
    if not (gain := sizes.get(GAIN)):
        return
    # With one sensor of its turning, that sensor may be what is wrong.
    rival = {"gyro": "gyro_scale"}.get(truth.sensor, f"{truth.sensor}_mirrored")
    borne_out = "gyro_scale" in sizes and sizes["gyro_scale"].best > 0
    doubt = f" Or else the {SENSORS[truth.sensor]} is wrong: watch the front wheels."
    if abs(gain.best) > IMPOSSIBLE and not truth.places:
        yield Finding(
            ("gyro_scale",), f"The gyro reads {gain.best:.3g} times too much. Convert it to rad/s."
        )
    elif not gain.differs(0, _STUCK):
        text = (
            f"The steering stays at {sizes[TRIM]} rad. Check the servo, its lead and the linkage."
        )
        frozen = not (truth.places or sizes[TRIM].differs(0, _TRIM))
        yield Finding(("steering_stuck", *[rival] * frozen), text + doubt * frozen)
    else:
        if gain.differs(1, _GAIN):
            text = f"The steering turns by {gain} times the commanded angle. "
            text += "Change the sign of its gain." if gain.best < 0 else "Check the wheelbase too."
            unsure = not truth.places or (gain.best < 0 and not borne_out)
            yield Finding((GAIN, *[rival] * unsure), text + doubt * unsure)
        if sizes[TRIM].differs(0, _TRIM):
            side = "left" if sizes[TRIM].best > 0 else "right"
            yield Finding((TRIM,), f"It steers to the {side} on a straight, by {sizes[TRIM]} rad.")
        if sizes[PLAY].low > _PLAY:
            text = f"The steering has {sizes[PLAY]} rad of play. Check its joints and the servo."
            yield Finding((PLAY,), text)


def _multipliers(sizes: dict[str, Estimate], found: list[Finding]) -> dict[str, float]:
    """Returns the factors for a VESC and for ros2_control. No number mends a mechanical fault."""
    names = [set(each.names) for each in found]
    mendable = all(own <= {MEAN, GAIN, TRIM} or not own & {MEAN, GAIN} for own in names)
    if not (mendable and any(own <= {MEAN, GAIN, TRIM} for own in names)):
        return {}
    factors = {}
    if (scale := sizes.get(MEAN)) and scale.low > 0:
        factors["speed_to_erpm_gain"] = 1 / scale.best
        factors |= dict.fromkeys(("traction_wheels_radius", "traction_wheel_radius"), scale.best)
    if (gain := sizes.get(GAIN)) and gain.differs(0, _STUCK):
        # A gyro alone does not vouch for the gain, and then the trim is mended by itself.
        factors[SERVO_GAIN] = 1 / gain.best if MEAN in sizes else 1.0
    return {name: round(factor, 4) for name, factor in factors.items()}
