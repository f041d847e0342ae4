"""Inspects a mecanum base: first how its wheels are wired and handed, and then their sizes.

The true motion is fitted as a matrix M times the counted one, with turns multiplied by half the
track. M is the identity on a sound robot. If wheel k covers a_k times the ground that is counted,
then M is pinv(J) diag(a) J, and its entries for the two straight motions give each a_k.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.inspection.driving_log import DrivingLog
from afd_ros.inspection.findings import SENSORS, WHEEL_TOLERANCE, YAW_TOLERANCE, gyro_findings
from afd_ros.inspection.outside_pose import Truth, by_tape, transform, truth_of
from afd_ros.inspection.regression import Draws, estimate, paired, regress
from afd_ros.inspection.sizes import IMPOSSIBLE, Tape, gyro_sizes
from afd_ros.inspection.verdict import (
    MEAN,
    TURN,
    Estimate,
    Finding,
    InspectionVerdict,
    unless_vouched,
)
from afd_ros.inspection.witnesses import Witnesses
from afd_ros.kinds.kind import RobotKind
from afd_ros.problem.expression import wrapped
from afd_ros.problem.geometry import Pose

Matrix = Float[np.ndarray, "3 3"]
Matrices = Float[np.ndarray, "3 3 draws"]
TRACK_SUM = "kinematics.sum_of_robot_center_projection_on_X_Y_axis"
_SHOWN = 0.6  # the widest range of an entry that still says something
_GROSS, _TIE, _FITS = 0.3, 0.1, 0.45  # distances between two matrices
_SPINS = 2.5  # times the counted turn, which only the wrong hand makes
_TRACK, _UNEQUAL = 0.05, 0.03  # off 1, and between two wheels, from which a size is clearly wrong
_SHEAR = 0.015  # The others outvote one wheel of the wrong hand, which only shears the motion.


class Mistake(NamedTuple):
    names: tuple[str, ...]
    words: str
    matrix: Matrix


def inspect_mecanum(
    log: DrivingLog, kind: RobotKind, witnesses: Witnesses, tracks: Draws, tape: Tape | None
) -> InspectionVerdict:
    truth = truth_of(log, witnesses)
    if truth is None or (fitted := _fitted(witnesses, truth, tracks)) is None:
        return InspectionVerdict(reason=unless_vouched([]))
    sizes = gyro_sizes(truth.travel, witnesses.gyro) if truth.places else {}
    gyro = list(gyro_findings(sizes, witnesses, kind.priors.gyro_bias))
    turning = estimate(fitted[2, 2])
    if not truth.places and abs(turning.best) > 3 * IMPOSSIBLE:
        text = f"The gyro reads {turning} times the counted turn. Convert it to rad/s."
        return InspectionVerdict((Finding(("gyro_scale",), text),))
    if gross := _miswired(kind, truth, fitted[..., 0], sizes.get("gyro_scale")):
        mirrored = any(name.endswith("mirrored") for name in gross.names)
        return InspectionVerdict((gross, *gyro * (not mirrored)))
    if not truth.places:
        return _by_a_gyro(kind, fitted, tape)
    # Wheels of any sizes shear the motion evenly, so what turns it is the sensor's mount.
    along = fitted[0, 0] + fitted[1, 1] + 1j * (fitted[0, 1] - fitted[1, 0])
    turned = np.angle(along[0]) + np.angle(along / along[0])
    linear = (fitted[0] + 1j * fitted[1]) * np.exp(1j * turned)
    mean = linear[0].real
    differences = np.array([linear[0].imag, fitted[2, 0], fitted[2, 1]])
    error = truth.error
    if tape:
        mean, error = np.full_like(mean, by_tape(tape).best), by_tape(tape).width / 2
    scales = _scales(kind, mean, differences)
    sizes |= {f"{w}_wheel_scale": estimate(own, error) for w, own in scales.items()}
    sizes |= {MEAN: estimate(mean, error), TURN: estimate(fitted[2, 2] / mean, error)}
    sizes["sideways_scale"] = estimate(linear[1].imag / linear[0].real)
    found, mount = [*_of_the_wheels(sizes, scales, witnesses), *gyro], None
    if truth.sensor == "scan":
        place = linear[2, 0] / 1j / fitted[2, 2, 0] * tracks[0] / 2
        mount = Pose(place.real, place.imag, wrapped(truth.yaw + turned[0]))
        if log.lidar and log.lidar.mount:
            sizes["scan_yaw"] = yaw = estimate(turned)
            text = f"The lidar is turned by {math.degrees(yaw.best):+.1f}° from its stated mount."
            found += [Finding(("scan_yaw",), text)] * yaw.differs(0, YAW_TOLERANCE)
    outvoted = (
        "It strays forward or back as it steps sideways. One wheel of the wrong hand does that, "
        "and so do rollers that stick."
    )
    mendable = any(each.names in ((MEAN,), (TURN,)) for each in found)
    factors = {"kinematics.wheels_radius": sizes[MEAN].best, TRACK_SUM: 1 / sizes[TURN].best}
    return InspectionVerdict(
        tuple(found),
        sizes,
        (outvoted,) * bool(not found and abs(differences[0, 0]) > _SHEAR),
        multipliers={name: round(by, 4) for name, by in factors.items() if mendable},
        transform=transform(log, mount, False, found),
        reason=unless_vouched([sizes[TURN]]),
    )


def spins_too_fast(log: DrivingLog, witnesses: Witnesses, tracks: Draws) -> bool:
    """Says whether it turns far more than is counted, while the wheels themselves do as told."""
    fitted = (truth := truth_of(log, witnesses)) and _fitted(witnesses, truth, tracks)
    return isinstance(fitted, np.ndarray) and _SPINS < abs(fitted[2, 2, 0]) < 3 * IMPOSSIBLE


def _fitted(witnesses: Witnesses, truth: Truth, tracks: Draws) -> Matrices | None:
    """Returns M, as the sensor sees it if it is mounted as stated. A gyro gives the last row."""
    pairs, rng = paired(witnesses.counted, truth.travel), np.random.default_rng(0)
    terms = pairs.first if truth.places else np.column_stack([pairs.first, pairs.seconds])
    rows = np.array([regress(terms, each, rng)[:, :3].T for each in pairs.second.T])
    linear = (rows[0] + 1j * rows[1]) * np.exp(1j * truth.yaw)
    levers = np.array([np.ones_like(tracks), np.ones_like(tracks), tracks / 2])
    fitted = np.array([linear.real, linear.imag, rows[2]]) * levers[:, None] / levers
    widest = max(estimate(each).width for each in fitted[2])
    return fitted if widest < _SHOWN * max(1, abs(fitted[2, 2, 0])) else None


def _mistakes(kind: RobotKind) -> Iterator[Mistake]:
    """Yields the usual mistakes of building, each with the M that wheels which slip evenly give."""
    rows, wheels = kind.matrix, [name.replace("_", " ") for name in kind.actuators]
    for count in range(1, len(wheels) + 1):
        for own in itertools.combinations(range(len(wheels)), count):
            signs = np.where(np.isin(range(len(wheels)), own), -1, 1)
            which = (
                "every wheel"
                if count == len(wheels)
                else " and ".join(f"the {wheels[k]} wheel" for k in own)
            )
            names = tuple(f"{kind.actuators[k]}_wheel_scale" for k in own)
            words = f"{which} {'runs' if count in (1, len(wheels)) else 'run'} backwards"
            yield Mistake(names, words, kind.inverse @ (signs[:, None] * rows))
    for order in list(itertools.permutations(range(len(wheels))))[1:]:
        moved = (
            f"the {wheels[k]} wheel gets the {wheels[j]}'s commands"
            for k, j in enumerate(order)
            if j != k
        )
        yield Mistake(("wheel_order",), " and ".join(moved), kind.inverse @ rows[list(order)])


def _miswired(kind: RobotKind, truth: Truth, seen: Matrix, gyro: Estimate | None) -> Finding | None:
    """Returns the mistakes that explain a motion far from the counted one, if it is far."""
    rows = slice(0 if truth.places else 2, None)
    if abs(seen[2, 2]) > _SPINS and (not truth.places or np.linalg.det(seen[:2, :2]) < 0):
        text = (
            "The robot spins far too fast, since its wheels are of the wrong hand. Swap the left "
            "ones with the right ones: from above, the top rollers must form an X."
        )
        if truth.places:
            return Finding(("wheel_hand",), text)
        return Finding(("wheel_hand", "gyro_scale"), f"{text} If they do, the gyro reads too much.")
    # A common scale, a wrong track and a turned sensor are no such mistakes. They are measured.
    along = complex(seen[0, 0] + seen[1, 1], seen[0, 1] - seen[1, 0]) / 2
    straightened = np.array([[along.real, -along.imag], [along.imag, along.real]]) @ seen[:2, :2]
    shear = (
        abs(straightened / max(abs(along) ** 2, 1e-9) - np.eye(2)).max() if truth.places else 0.0
    )
    upright = truth.sensor == "scan" or along.real > 0 or not truth.places
    if max(shear, abs(seen[2, :2]).max()) < _GROSS and seen[2, 2] > _GROSS and upright:
        return None
    mistakes = list(_mistakes(kind))
    if not truth.places:
        mistakes.append(Mistake(("gyro_scale",), "the gyro is upside down", -np.eye(3)))
        mistakes.append(Mistake(("gyro_scale",), "the gyro is frozen", 0 * np.eye(3)))
    elif not (gyro and gyro.best > 0):
        mirrored = f"{truth.sensor}_mirrored", f"the {SENSORS[truth.sensor]} is mirrored"
        mistakes.append(Mistake(mirrored[:1], mirrored[1], np.diag([1, -1, -1])))
    # A sensor that is off the centre moves in a turn, so that says nothing here.
    compared = np.array([[1, 1, 0], [1, 1, 0], [1, 1, 1]])
    misses = [float(abs((each.matrix - seen) * compared)[rows].max()) for each in mistakes]
    if min(misses) > _FITS:
        text = (
            "The robot moves quite otherwise than its wheels count, and no one mistake explains "
            "that. Lift it, and check each wheel's hand, place and direction."
        )
        return Finding(("wheel_hand", "wheel_order"), text)
    near = [each for each, miss in zip(mistakes, misses, strict=True) if miss < min(misses) + _TIE]
    fewest = min(each.words.count(" and ") for each in near)
    near = [each for each in near if each.words.count(" and ") <= max(fewest, 1)]
    names = tuple(dict.fromkeys(name for each in near for name in each.names))
    return Finding(names, _either([each.words for each in near]))


def _either(causes: list[str]) -> str:
    if len(causes) == 1:
        return f"{causes[0][0].upper()}{causes[0][1:]}."
    return f"Either {', or '.join(causes)}. Lift the robot, and watch each wheel to tell."


def _scales(
    kind: RobotKind, mean: Draws, differences: Float[np.ndarray, "3 draws"]
) -> dict[str, Draws]:
    """`differences` are M's sideways speed and turn going forward, and its turn going sideways."""
    _, sideways, turn = kind.matrix.T
    scales = mean + np.array([sideways, turn, sideways * turn]).T @ differences
    return dict(zip(kind.actuators, scales, strict=True))


def _of_the_wheels(
    sizes: dict[str, Estimate], scales: dict[str, Draws], witnesses: Witnesses
) -> Iterator[Finding]:
    usual = np.median(list(scales.values()), axis=0)
    odd = [wheel for wheel, own in scales.items() if estimate(own / usual).differs(1, _UNEQUAL)]
    for wheel in odd:
        name, motor = f"{wheel}_wheel_scale", [f"weak_{wheel}_wheel"] * witnesses.borrowed
        text = (
            f"The {wheel.replace('_', ' ')} wheel covers {sizes[name]} times the ground that is "
            "counted. Check its size, its rollers and its encoder's counts for each turn."
        )
        yield Finding((name, *motor), text)
    if not odd and sizes[MEAN].differs(1, 2 * WHEEL_TOLERANCE):
        text = (
            f"The wheels cover {sizes[MEAN]} times the ground that is counted. Check their radius."
        )
        yield Finding((MEAN, "weak_drive") if witnesses.dependence.echoes else (MEAN,), text)
    if sizes[TURN].differs(1, _TRACK):
        text = f"Its true track and wheelbase are {1 / sizes[TURN].best:.3f} times the firmware's."
        yield Finding((TURN, "weak_turning") if witnesses.borrowed else (TURN,), text)


def _by_a_gyro(kind: RobotKind, fitted: Matrices, tape: Tape | None) -> InspectionVerdict:
    """A wheel that is too small makes the robot veer as the opposite one would if too large."""
    ratio, found = estimate(fitted[2, 2] / (by_tape(tape).best if tape else 1.0)), []
    losses = _scales(kind, 0 * fitted[2, 2], np.array([0 * fitted[2, 2], *fitted[2, :2]]))
    small, large = (pick(losses, key=lambda wheel: losses[wheel][0]) for pick in (min, max))
    if estimate(losses[large] - losses[small]).differs(0, _UNEQUAL):
        text = (
            f"The robot veers as if the {small} wheel were too small, or the {large} one too "
            "large. Measure them to tell."
        ).replace("_", " ")
        found.append(Finding((f"{small}_wheel_scale", f"{large}_wheel_scale"), text))
    elif ratio.differs(1, _TRACK):
        text = (
            f"The gyro turns {ratio} times as far as the wheels count. So the gyro's scale is "
            f"wrong, or the track and wheelbase are{'' if tape else ', or the radius is'}. There "
            "are too few sensors to tell which."
        )
        found.append(Finding(("gyro_scale", TURN, *[MEAN] * (not tape)), text))
    sizes = {"turn_ratio": ratio} | ({MEAN: by_tape(tape)} if tape else {})
    if tape and sizes[MEAN].differs(1, 2 * WHEEL_TOLERANCE):
        found.append(
            Finding((MEAN,), f"By the tape, it goes {sizes[MEAN]} times as far as counted.")
        )
    note = "A gyro cannot see which way the robot steps, nor how far. A lidar or a mocap can."
    return InspectionVerdict(tuple(found), sizes, (note,), reason=unless_vouched([ratio]))
