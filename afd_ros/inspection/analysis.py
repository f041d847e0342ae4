"""Inspects a log: first the drive train, then the geometry, and then the corrections."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from afd_ros.inspection.car import inspect_car
from afd_ros.inspection.drive_train import (
    Obedience,
    broken_side,
    obedience_of,
    out_of_control,
    weak_wheel,
)
from afd_ros.inspection.driving_log import DrivingLog
from afd_ros.inspection.findings import findings_of
from afd_ros.inspection.joints import joint_findings
from afd_ros.inspection.mecanum import inspect_mecanum, spins_too_fast
from afd_ros.inspection.outside_pose import transform
from afd_ros.inspection.regression import DRAWS, Draws
from afd_ros.inspection.sizes import RANGE_ERROR, Measured, Tape, measure
from afd_ros.inspection.verdict import LEFT, RIGHT, TURN, Finding, InspectionVerdict, unless_vouched
from afd_ros.inspection.witnesses import FEWEST_READINGS, Witnesses, witnesses_of
from afd_ros.kinds.kind import RobotKind
from afd_ros.problem.geometry import Pose

MULTIPLIERS = {
    LEFT: "left_wheel_radius_multiplier",
    RIGHT: "right_wheel_radius_multiplier",
    TURN: "wheel_separation_multiplier",
}
_GUESSED = 0.01  # the widest range of the wheels' ratio that a guessed track may correct by


def inspect(
    log: DrivingLog,
    kind: RobotKind,
    radius: float | None = None,
    tape: Tape | None = None,
    reason: str = "",
) -> InspectionVerdict:
    """Returns what the log shows. `reason` says why its driving ended early, if it did."""
    if len(log.poses.get("odometry", ())) < FEWEST_READINGS:
        reason = reason or "too_little: there are too few readings of the odometry."
        return InspectionVerdict(tuple(log.found), notes=tuple(log.notes), reason=reason)
    witnesses = witnesses_of(log, kind)
    tracks, sided = _tracks(kind, witnesses.track, radius), kind.wheels and len(kind.axes) == 2
    obedience = obedience_of(witnesses, tracks[0]) if sided else None
    broken = out_of_control(log, witnesses, tracks[0] if sided else None)
    broken = broken or (obedience and broken_side(log, witnesses, obedience))
    # Mecanum wheels of the wrong hand cannot brake a spin, which is then no runaway.
    if broken and not (kind.spans_wheelbase and spins_too_fast(log, witnesses, tracks)):
        return InspectionVerdict((broken, *log.found), notes=tuple(log.notes), reason=reason)
    if kind.steered:
        own = inspect_car(log, kind, witnesses, tape)
    elif sided:
        own = _by_sides(log, kind, witnesses, obedience, tracks, tape)
    else:
        own = inspect_mecanum(log, kind, witnesses, tracks, tape)
    if joints := joint_findings(log, kind, witnesses):
        # Wheels that disagree slip, and spoil what was measured of the wheels and the track.
        of_sensors = (each for each in own.found if each.names[0].startswith(("gyro", "scan")))
        own = InspectionVerdict((*joints, *of_sensors), notes=own.notes)
    first, last = (Pose(*log.poses["odometry"][k][1:]) for k in (0, -1))
    return replace(
        own,
        found=(*log.found, *own.found),
        notes=(*log.notes, *_witness_notes(witnesses), *own.notes),
        reason=reason or ("" if own.found else own.reason),
        ended_at=first.relative(last),
    )


def _by_sides(
    log: DrivingLog,
    kind: RobotKind,
    witnesses: Witnesses,
    obedience: Obedience | None,
    tracks: Draws,
    tape: Tape | None,
) -> InspectionVerdict:
    """Inspects a base that turns by driving its two sides differently."""
    measured, track = measure(log, witnesses, obedience, tracks, tape), witnesses.track
    found = findings_of(measured, witnesses, obedience, kind)
    if obedience and not witnesses.borrowed and (weak := weak_wheel(obedience)):
        found.insert(0, weak)
    sizes = {} if measured.rivals else measured.estimates
    vouching = [sizes[name] for name in (TURN, "turn_ratio", "wheel_ratio") if name in sizes]
    ratio = sizes.get("wheel_ratio")
    guessed = not track and ratio is not None and ratio.width > _GUESSED and ratio.differs(1, 0)
    unmendable = guessed or (obedience is not None and obedience.overshoots)
    floor = "How far a skid steer turns depends on the floor, so turn_scale is for this one."
    return InspectionVerdict(
        tuple(found),
        sizes,
        (*_notes(log, witnesses, measured, track, tape), *[floor] * (kind.skids and TURN in sizes)),
        {} if unmendable else _multipliers(measured, found, witnesses),
        ""
        if measured.rivals
        else transform(log, measured.mount, "scan" in measured.mirrored, found),
        unless_vouched(vouching),
    )


def _tracks(kind: RobotKind, track: float | None, radius: float | None) -> Draws:
    """Returns the firmware's track. If it is not given, the draws cover all that it may be."""
    if track:
        return np.full(DRAWS, track)
    radius = None if len(kind.checks) else radius  # their turning track may be wider than they are
    most = min(kind.priors.most_track, 2 * radius if radius else math.inf)
    least = min(kind.priors.least_track, most / 2)
    tracks = np.random.default_rng(0).uniform(least, most, DRAWS)
    tracks[0] = 0.75 * most if radius else kind.priors.guessed_track
    return tracks


def _multipliers(
    measured: Measured, found: list[Finding], witnesses: Witnesses
) -> dict[str, float]:
    """Returns all three together, since each is only right beside the other two.

    No number mends a reversal, or what may be a weak motor or a mistake in the odometry's code.
    """
    sizes, names = measured.estimates, [set(each.names) for each in found]
    if not any(own <= MULTIPLIERS.keys() for own in names) or measured.rivals:
        return {}
    if (mean := sizes.get("mean_wheel_scale")) and LEFT not in sizes:
        sizes = {LEFT: mean, RIGHT: mean}
    known = {name: sizes[name] for name in MULTIPLIERS if name in sizes}
    if LEFT not in known or not all(s.low > 0.5 and s.high < 2 for s in known.values()):
        return {}
    if witnesses.borrowed:
        mean_scale = (known[LEFT].best + known[RIGHT].best) / 2
        return {MULTIPLIERS[name]: round(mean_scale, 4) for name in (LEFT, RIGHT)}
    return {
        MULTIPLIERS[name]: round(1 / size.best if name == TURN else size.best, 4)
        for name, size in known.items()
    }


def _witness_notes(witnesses: Witnesses) -> Iterator[str]:
    if witnesses.commands is None:
        yield "There are no commands, so the motors were not checked."
    if witnesses.dependence.echoes:
        yield "The odometry only repeats the commands, as with `open_loop: true`."
    if witnesses.dependence.gyro_heading:
        yield "The odometry takes its heading from a gyro, so that says nothing of the wheels."
    if witnesses.counted is not witnesses.odometry:
        stand_in = "commands" if witnesses.borrowed else "joint states"
        yield f"The {stand_in} stood in for it."


def _notes(
    log: DrivingLog,
    witnesses: Witnesses,
    measured: Measured,
    track: float | None,
    tape: Tape | None,
) -> Iterator[str]:
    if witnesses.hides_the_track:
        yield "So the track cannot be measured. Publish the wheels' joint states for that."
    if witnesses.lidar and measured.mount is None:
        yield (
            "The geometry could not be measured by the lidar. That takes both wheels driving and "
            "turning, in a room that is no bare corridor."
        )
    if log.lidar and log.lidar.mount is None and measured.mount:
        yield "The lidar has no stated mount, so the one that was measured is not judged."
    if not (measured.outside or tape):
        yield (
            "The scale that both wheels share is unknown. Drive straight for a few metres, and "
            "give the odometry's distance and a tape's as --tape ODOMETRY TAPE."
        )
    elif measured.outside == "scan" and not tape:
        yield (
            f"The wheels' scales and the track's allow for a lidar whose ranges are "
            f"{RANGE_ERROR['scan']:.0%} off. A tape measurement, as --tape, is sharper."
        )
    ratio = measured.estimates.get("wheel_ratio")
    if not track and ratio and ratio.differs(1, 0):
        yield "The difference between the wheels is only roughly known. Give --track to correct it."
