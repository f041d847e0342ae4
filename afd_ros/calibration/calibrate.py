"""Reads a healthy recording, fits it, and tries the result with the real pruner."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from afd_ros.calibration.fit import AxisFit, Drive, Fit, fit
from afd_ros.calibration.template import GAIN_SPREAD, KINDS, WEAK, Template, output_names
from afd_ros.problem.errors import InputError
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.wiring import Sensor
from afd_ros.recordings.bag import Bag, is_bag
from afd_ros.recordings.driving import pose_topics
from afd_ros.recordings.replay import replay, with_poses
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import Event, Run, Seen, Selection, Sent, within
from afd_ros.robots.twist import TwistMap

FIT_SHARE = 0.7
FEWEST_POSES = 20
_SHORTEST_PIECE = 4  # poses
_MOTIONS = ("drove forward or back", "moved sideways", "turned")


@dataclass(frozen=True)
class Calibration:
    text: str
    summary: list[str]


Piece = list[Event]


def calibrate(
    path: Path, like: str, selection: Selection, margin: float, hold: float
) -> Calibration:
    """Fits `selection` of the recording. What follows it, or else its last part, is held out."""
    blank = _blank(path, like, selection, hold)
    wiring = parse_problem(blank.render([]), f"--like {like}")
    wiring = replace(wiring, robot=replace(wiring.robot, command_topic=""))
    pieces: list[Piece] = []
    for run in read_runs(path, wiring, replace(selection, end=math.inf), raw=True):
        pieces.append(list(with_poses(run)))
    template = replace(
        blank,
        sensors=run.sensors or {n: replace(s, topic="odom") for n, s in blank.sensors.items()},
        command_topic=run.command_topic or "cmd_vel",
        margin=margin,
    )
    # A bag's times count from its start, which can be before its first usable message.
    first = pieces[0][0].time if pieces[0] and not run.sensors else selection.begin
    used, rest = _split(pieces, selection.end - selection.begin, first)
    final = _fitted(path, template, wiring, used)
    if _seconds(rest) >= 1:
        trial = _held_out(final, rest, "the rest of the recording")
    else:
        early, late = _split(used, FIT_SHARE * _seconds(used), None)
        try:
            what = f"the last {1 - FIT_SHARE:.0%}, by a trial fit to the part before"
            trial = _held_out(_fitted(path, template, wiring, early), late, what)
        except InputError:
            trial = "Held out: nothing. The recording is too short to spare a part."
    summary = [
        f"Fitted to {_seconds(used):.0f} s of {ascii(path.name)[1:-1]}, "
        "taken to be of a healthy robot.",
        *_findings(final),
        trial,
        *(f"Note: {note}." for note in run.notes),
        "Bounds from data are evidence, not proof: another floor, load or battery can break them.",
    ]
    return Calibration(final.render(summary), summary)


def _blank(path: Path, like: str, selection: Selection, hold: float) -> Template:
    """A file with no fit in it yet, to read the recording by."""
    kinds = {"odometry": "odometry"}
    if path.exists() and is_bag(path):
        with Bag(path) as bag:
            types = sorted(bag.topics[name].type.rpartition("/")[2] for name in pose_topics(bag))
        pair = types == ["Odometry", "PoseStamped"] and not selection.pose_topics
        if pair or len(selection.pose_topics) == 2:
            kinds = {"mocap": "pose", **kinds}
    outputs = zip(kinds.items(), output_names(len(kinds)), strict=True)
    sensors = {name: Sensor("none", names, kind) for (name, kind), names in outputs}
    nothing = Fit((AxisFit(False, 0.0, 0.0),) * 3, 0.0, 0.0, False, 0.0)
    return Template(KINDS[like], [nothing] * len(sensors), sensors, "cmd_vel", hold, 1.0)


def _seconds(pieces: list[Piece]) -> float:
    return sum(piece[-1].time - piece[0].time for piece in pieces if piece)


def _split(
    pieces: list[Piece], seconds: float, first: float | None
) -> tuple[list[Piece], list[Piece]]:
    """The first `seconds` of driving, and the rest."""
    before, after = list[Piece](), list[Piece]()
    for piece in filter(None, pieces):
        cut = (piece[0].time if first is None else first) + seconds
        before.append(list(within(piece, -math.inf, cut)))
        after.append(list(within(piece, cut, math.inf)) if cut < piece[-1].time else [])
        seconds, first = cut - piece[-1].time, None
    return [p for p in before if _usable(p)], [p for p in after if _usable(p)]


def _usable(piece: Piece) -> bool:
    start = next((event.time for event in piece if isinstance(event, Sent)), math.inf)
    return (
        sum(isinstance(event, Seen) and event.time >= start for event in piece) >= _SHORTEST_PIECE
    )


def _drive(piece: Piece, sensor: str, wiring: Problem) -> Drive | None:
    twist, hold = TwistMap(wiring), wiring.robot.command_hold
    commands = np.array(
        [(e.time, *twist.to_speeds(e.inputs)) for e in piece if isinstance(e, Sent)]
    )
    expired = commands[np.diff(commands[:, 0], append=piece[-1].time) > hold, :1] + hold
    commands = np.concatenate([commands, np.pad(expired, ((0, 0), (0, 3)))])
    commands = commands[commands[:, 0].argsort(kind="stable")]
    # What moved the robot before the first command is unknown, so a long run gives up its start.
    begin = commands[0, 0] + (1.0 if _seconds([piece]) > 10 else 0.0)
    poses = {
        e.time: (e.time, *e.pose)
        for e in piece
        if isinstance(e, Seen) and e.sensor == sensor and e.time >= begin
    }
    return Drive.of(commands, np.array(list(poses.values()))) if len(poses) >= 2 else None


def _fitted(path: Path, template: Template, wiring: Problem, pieces: list[Piece]) -> Template:
    fits = []
    for sensor in template.sensors:
        drives = [drive for piece in pieces if (drive := _drive(piece, sensor, wiring))]
        if (poses := sum(len(drive.times) for drive in drives)) < FEWEST_POSES:
            raise InputError(
                f"{path}: has only {poses} {sensor} poses after the first command, and a fit needs "
                f"{FEWEST_POSES}. Drive for about a minute, recording commands and poses."
            )
        fits.append(fit(drives))
        if not any(axis.exercised for axis in fits[-1].axes):
            raise InputError(
                f"{path}: the robot was never told to move. Drive and turn while recording."
            )
        for motion, axis in zip(_MOTIONS, fits[-1].axes, strict=True):
            if not 0.1 < axis.gain < 3:
                raise InputError(
                    f"{path}: by {sensor}, the robot {motion} at {axis.gain:.2f} of the commanded "
                    "speed, which is not healthy. Check the topics, the frames and the units."
                )
    # The fit treats each axis alone, so the pruner has the last word.
    for widening in 1.2 ** np.arange(10):
        candidate = replace(template, fits=fits, margin=float(widening))
        if not _false_alarms(candidate, pieces):
            return replace(candidate, margin=template.margin * candidate.margin)
    raise InputError(
        f"{path}: no reasonable bounds cover this recording. Look for jumps in the pose, and "
        "leave them out with --from and --until."
    )


def _false_alarms(template: Template, pieces: list[Piece]) -> list[float]:
    """For each piece in which the healthy mode is rejected, when."""
    problem = parse_problem(template.render([]), "the calibrated problem")
    problem = replace(problem, modes={NOMINAL: problem.modes[NOMINAL]})
    verdicts = (replay(Run("the recording", problem, iter(piece))).verdict for piece in pieces)
    return [rejection.time for verdict in verdicts for rejection in verdict.rejections]


def _held_out(template: Template, pieces: list[Piece], what: str) -> str:
    if not pieces:
        raise InputError("nothing is left to hold out.")
    lead = f"Held out: {_seconds(pieces):.0f} s in {len(pieces)} run(s), {what}."
    if alarms := _false_alarms(template, pieces):
        where = f"at {alarms[0]:.1f} s" if len(pieces) == 1 else f"in {len(alarms)} run(s)"
        return f"{lead} FALSE ALARM {where}. Record more varied driving, or raise --margin."
    return f"{lead} No false alarm."


def _findings(template: Template) -> list[str]:
    found, lines = template.fits[0], []
    for name, motion, axis in zip(template.kind.inputs, _MOTIONS, found.axes, strict=True):
        if name and not axis.exercised:
            lines.append(
                f"Not exercised: it never {motion}, so the gain and limits of {name} are guesses."
            )
        elif name:
            top = (
                f", and saturates at {axis.top_speed:.3g}" if math.isfinite(axis.top_speed) else ""
            )
            lines.append(f"It {motion} at {axis.gain:.2f} of the commanded {name}{top}.")
            if (1 - GAIN_SPREAD - WEAK[1]) * axis.gain * max(
                -axis.least, axis.most
            ) < 2 * template.margin * axis.slip:
                lines.append(
                    f"Its slip is too large for a test to be sure of showing a weak {name}."
                )
            if min(-axis.least, axis.most) <= 0:
                lines.append(
                    f"Not exercised: {name} had one sign only, so tests keep to that sign."
                )
    if found.timed:
        lines.append(
            f"Commands act after a delay of {found.delay:.2f} s and a lag of {found.lag:.2f} s."
        )
    else:
        lines.append(
            "Not exercised: no command changed within a run, "
            "so the delay is a guess and no lag is set."
        )
    lines.append(
        f"Margin: noise and slip are {template.margin:.2g} times the least that cover the "
        "recording, "
        f"and gains are widened by {GAIN_SPREAD:.0%}."
    )
    return lines
