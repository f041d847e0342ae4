"""Reads healthy recordings, fits them, and tries the result with the real pruner and planner."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter, itemgetter
from pathlib import Path

import numpy as np

from afd_ros.calibration import outliers, summary
from afd_ros.calibration.drives import Drive, Piece, Span, drive_of
from afd_ros.calibration.envelope import corners
from afd_ros.calibration.fitted_robot import (
    TRANSIENT_WEIGHTS,
    FittedRobot,
    fitted,
    reweighted,
    robot_alone,
    timeout_of,
)
from afd_ros.calibration.independence import dependence_of
from afd_ros.calibration.leg_fit import legs_section
from afd_ros.calibration.likely_kind import check_kind
from afd_ros.calibration.reading import Reading, read, split
from afd_ros.calibration.sensor_disagreement import disagreement
from afd_ros.calibration.siblings import FEWEST_SIBLINGS
from afd_ros.calibration.template import Template
from afd_ros.calibration.wheel_geometry import track_of
from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.engines.checkup.proof.plan_signals import Inputs
from afd_ros.engines.checkup.search.indistinguishable import indistinguishable_pairs
from afd_ros.engines.checkup.search.planner import proposal
from afd_ros.engines.checkup.search.resolution import Resolution, log_uncertainty, resolution
from afd_ros.kinds.kind import RobotKind
from afd_ros.kinds.loader import load_kind
from afd_ros.problem.errors import InputError
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.model import NOMINAL, Problem, Range
from afd_ros.problem.progress import reached, stage
from afd_ros.problem.verdict import Rejection
from afd_ros.recordings.replay import replay
from afd_ros.recordings.stream import Run, Seen, Selection

FIT_SHARE = 0.7
FEWEST_POSES = 20
_SPARE = 1.15
_AMPLE_ROOM = 0.1  # metres that a plan leaves unused
_UNTOLD_START = 2.0  # seconds in which a robot may just be catching up with the first command
_READING = 0.2  # of the work. The other shares here are as rough
_LOOKS = 4  # for stray motion


@dataclass(frozen=True)
class Calibration:
    text: str
    summary: list[str]


def calibrate(
    paths: Sequence[Path],
    like: str | Path,
    selection: Selection,
    margin: float,
    hold: float,
    track: float | None = None,
    space: tuple[float, float] | None = None,
    radius: float | None = None,
    wheelbase: float | None = None,
    siblings: bool = False,
) -> Calibration:
    """Fits a robot to `selection` of each recording. `like` is its kind's name or file.

    What follows the selection, or else its last part, is held out. With `siblings`, each path is
    another robot's, and the file is for any further one of that model.
    """
    kind = load_kind(like).measured(track, wheelbase)
    if min(space or [2 * kind.priors.room]) <= 2 * (radius or kind.priors.radius):
        raise InputError("the robot does not fit in the space. Check --space and --radius.")
    if siblings and len({path.resolve() for path in paths}) < max(FEWEST_SIBLINGS, len(paths)):
        raise InputError(
            f"--siblings needs {FEWEST_SIBLINGS} or more robots, each given once as a recording or "
            "a folder of its own. Fewer cannot show how such robots differ."
        )
    with stage(0.0, _READING):
        reading = read(paths, kind, selection, hold, siblings)
    with stage(_READING, 1.0):
        return calibrated(reading, ", ".join(map(str, paths)), kind, margin, hold, space, radius)


def calibrated(
    reading: Reading,
    source: str,
    kind: RobotKind,
    margin: float,
    hold: float,
    space: tuple[float, float] | None = None,
    radius: float | None = None,
) -> Calibration:
    """Fits a robot to recordings that have been read. Errors call them `source`."""
    names, track = list(reading.sensors), kind.turning_track
    if track is None and len(kind.checks) and "wheels" in names:
        track = round(track_of(reading.sensors["wheels"].joints), 4)

    def fit(pieces: list[Piece], like: FittedRobot | None) -> tuple[FittedRobot, list[Drive]]:
        drives = [drive_of(piece, hold) for piece in pieces]
        _check_enough(source, drives, names)
        slow = [name for name, sensor in reading.sensors.items() if sensor.gap]
        return fitted(kind, track, drives, names, dependence, like, slow), drives

    def drafted(robot: FittedRobot) -> Template:
        template = Template(robot, reading.sensors, reading.command_topic, hold, margin)
        return replace(
            template, space=space, radius=radius, namespace=reading.namespace, guard=reading.guard
        )

    drives = [drive_of(piece, hold) for piece in reading.used]
    doubts = check_kind(source, kind, drives)
    dependence = dependence_of(kind, reading.used, drives)
    used, set_aside = _without(reading.used, outliers.spikes(drives), summary.SPIKE)
    robot, drives = fit(used, None)
    reached(0.25)
    if math.isinf(hold) and math.isfinite(hold := timeout_of(robot, used)):
        robot, drives = fit(used, None)
    strays = _strays(used, lambda pieces: fit(pieces, robot))
    if any(strays):
        used, more = _without(used, strays, summary.STRAY)
        set_aside += more
        robot, drives = fit(used, None)
    reached(0.4)
    summary.check_plausible(source, robot, drives)
    summary.check_alike(source, robot)
    ways = (drafted(reweighted(robot, drives, weight)) for weight in TRANSIENT_WEIGHTS)
    sharpest = _sharpest(source, ways, used)
    reached(0.65)
    final, inputs, found = _resolved(sharpest)
    reached(0.85)
    trial = _trial(
        final, used, reading.rest, lambda p: _covering(source, drafted(fit(p, final.robot)[0]), p)
    )
    recordings = ", ".join(dict.fromkeys(piece.recording for piece in used))
    lines = [
        f"Fitted to {_seconds(used):.0f} s of {recordings}, taken to be of a healthy robot.",
        *doubts,
        *set_aside,
        *summary.actuators(final),
        *summary.commands(robot),
        *summary.dependence(robot),
        *disagreement(robot, drives),
        trial,
        *(f"Note: {note}." for note in reading.notes),
        "Bounds from data are evidence, not proof: another floor, load or battery can break them.",
        *_sharpness(final, inputs, found),
    ]
    if (count := len({piece.robot for piece in used})) > 1:
        alone, _, own = _resolved(replace(sharpest, robot=robot_alone(sharpest.robot)))
        lines += summary.siblings(count, _sure(final, found), _sure(alone, own))
    # Each robot's joints have frictions and zeros of their own.
    judges_legs = kind.has_joints and count == 1
    remarks, section = legs_section(reading.legs, margin) if judges_legs else ([], "")
    return Calibration(final.render([*lines, *remarks]) + section, [*lines, *remarks])


def _seconds(pieces: list[Piece]) -> float:
    return sum(piece.seconds for piece in pieces)


def _check_enough(source: str, drives: list[Drive], sensors: list[str]) -> None:
    for sensor in sensors:
        poses = sum(len(drive.tracks[sensor].times) for drive in drives if sensor in drive.tracks)
        if poses < FEWEST_POSES:
            raise InputError(
                f"{source}: has only {poses} usable {sensor} poses after the first command, and a "
                f"fit needs {FEWEST_POSES}. Drive for about a minute, recording commands and poses."
            )
    if not len(corners(drives)):
        raise InputError(
            f"{source}: the robot was never told to move. Drive and turn while recording."
        )


def _strays(
    pieces: list[Piece], fit: Callable[[list[Piece]], tuple[FittedRobot, list[Drive]]]
) -> list[list[Span]]:
    """Returns each piece's stretches of stray motion.

    The wildest motion spoils the fit and so hides the rest, hence several looks.
    """
    found: list[list[Span]] = [[] for _ in pieces]
    for _ in range(_LOOKS):
        parts = [(k, part) for k, piece in enumerate(pieces) for part in piece.without(found[k])]
        robot, drives = fit([part for _, part in parts])
        windows = robot.windows(drives)
        if not any(more := outliers.strays(windows, robot.actuators, robot.jitter)):
            break
        for (k, _), spans in zip(parts, more, strict=True):
            found[k] = outliers.merged([*found[k], *spans])
    return found


def _without(
    pieces: list[Piece], spans: list[list[Span]], why: str
) -> tuple[list[Piece], list[str]]:
    """Returns what is left of the pieces, and a line on what is not."""
    kept, places = [], []
    for piece, own in zip(pieces, spans, strict=True):
        kept += piece.without(own)
        first, last = piece.events[0].time, piece.events[-1].time
        places += [
            f"{max(begin, first):.1f} to {min(end, last):.1f} s of {piece.recording}"
            for begin, end in own
            if end > first + _UNTOLD_START
        ]
    more = f" and {len(places) - 5} more stretches" * (len(places) > 5)
    return kept, [f"Set aside, because {why}: {', '.join(places[:5])}{more}."] * bool(places)


def _sharpest(source: str, drafts: Iterable[Template], pieces: list[Piece]) -> Template:
    """Returns the draft that is sharpest once it covers the recording.

    Covering only makes one blunter, so those that are blunter already need not be replayed.
    """
    distinct = {draft.render([]): draft for draft in drafts}.values()
    covered: list[tuple[float, Template]] = []
    for bluntness, draft in sorted(((_bluntness(d), d) for d in distinct), key=itemgetter(0)):
        if any(bluntness >= other for other, _ in covered):
            break
        own = _covering(source, draft, pieces)
        covered.append((bluntness if own.margin == draft.margin else _bluntness(own), own))
    return min(covered, key=itemgetter(0))[1]


def _covering(source: str, template: Template, pieces: list[Piece]) -> Template:
    """Returns the template with its margin widened until the pruner passes the recording.

    The fit rounds its numbers and ignores the start of each piece, so the pruner has the last word.
    """
    for widening in 1.2 ** np.arange(10):
        if not _false_alarms(replace(template, margin=float(widening)), pieces):
            return replace(template, margin=float(template.margin * widening))
    raise InputError(
        f"{source}: no reasonable bounds cover this recording. Look for jumps in the pose, and "
        "leave them out with --from and --until."
    )


def _problem(template: Template) -> Problem:
    return parse_problem(template.render([]), "the calibrated problem")


def _false_alarms(template: Template, pieces: list[Piece]) -> list[float]:
    """Returns the time of rejection for each piece in which the healthy mode is rejected."""
    return [rejection.time for rejection in accusations(_problem(template), pieces)]


def accusations(problem: Problem, pieces: list[Piece]) -> list[Rejection]:
    """Returns why health is rejected, for each piece in which it is."""
    problem, found = (
        replace(problem, modes={NOMINAL: problem.modes[NOMINAL]}, unseen={}),
        list[Rejection](),
    )
    for piece in pieces:
        heard = {event.sensor for event in piece.events if isinstance(event, Seen)}
        absent = tuple(name for name in problem.robot.sensors if name not in heard)
        run = Run(piece.recording, problem, iter(piece.events), absent=absent)
        found += replay(run).verdict.rejections
    return found


def _trial(
    final: Template, used: list[Piece], rest: list[Piece], fit: Callable[[list[Piece]], Template]
) -> str:
    what = "the rest of the recording"
    if _seconds(rest) < 1:
        by_robot = [[*own] for _, own in itertools.groupby(used, attrgetter("robot"))]
        parts = [split(own, FIT_SHARE * _seconds(own), None) for own in by_robot]
        early, rest = ([piece for part in parts for piece in part[k]] for k in (0, 1))
        what = f"the last {1 - FIT_SHARE:.0%}, against the same model fitted to the part before"
        try:
            final = fit(early)
        except InputError:
            rest = []
    if not rest:
        return "Held out: nothing. The recording is too short to spare a part."
    lead = f"Held out: {_seconds(rest):.0f} s, {what}."
    if alarms := _false_alarms(final, rest):
        where = (
            f"at {alarms[0]:.1f} s" if len(rest) == 1 else f"in {len(alarms)} of {len(rest)} runs"
        )
        return f"{lead} FALSE ALARM {where}. Record more varied driving, or raise --margin."
    return f"{lead} No false alarm."


def _bluntness(template: Template) -> float:
    certifier = CheckupCertifier(_problem(template))
    return log_uncertainty(certifier, proposal(certifier, Pose(), roughly=True))


def _resolved(template: Template) -> tuple[Template, Inputs, Resolution]:
    """Returns the template with the sizes that its plan is sure to name, and that plan."""
    certifier = CheckupCertifier(_problem(template))
    inputs = proposal(certifier, Pose())
    found = resolution(certifier, inputs)
    listed = {mode: _spared(sizes, template.healthy(mode)) for mode, sizes in found.listed.items()}
    return replace(template, listed=listed), inputs, found


def _sharpness(template: Template, inputs: Inputs, found: Resolution) -> list[str]:
    certifier = CheckupCertifier(_problem(template))
    room = certifier.tubes.least_clearance(certifier.tubes.tube(inputs), Pose())
    cramped = room < template.safety_margin + _AMPLE_ROOM
    seconds = len(inputs) * certifier.problem.period
    alike = indistinguishable_pairs(certifier.problem)
    return summary.resolution(_sure(template, found), found.noticed, alike, seconds, cramped)


def _sure(template: Template, found: Resolution) -> Template:
    """Returns the template with only those sizes that are sure to be named alone."""
    named = {m: sizes for m, sizes in template.listed.items() if m not in found.ambiguous}
    return replace(template, listed=named)


def _spared(sizes: Range, healthy: Range) -> Range:
    """Returns sizes a little further from health, so that pairs stay apart in an edited room."""
    (low, high), (least, most) = sizes, healthy
    if high < least:
        return low, max(low, math.floor(100 * (least - _SPARE * (least - high)) + 0.5) / 100)
    return min(high, math.ceil(100 * (most + _SPARE * (low - most)) - 0.5) / 100), high
