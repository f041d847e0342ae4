"""Opens the recordings of a calibration."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from afd_ros.calibration.drives import Piece
from afd_ros.calibration.robot import Kind
from afd_ros.calibration.wiring import output_names, wiring_lines
from afd_ros.problem.errors import InputError
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.model import Problem
from afd_ros.problem.wiring import Sensor
from afd_ros.recordings.bags.bag import Bag, is_bag
from afd_ros.recordings.bags.survey import survey
from afd_ros.recordings.replay import with_poses
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import Selection


class Reading(NamedTuple):
    """`rest` is what follows the selection in each recording."""

    used: list[Piece]
    rest: list[Piece]
    sensors: dict[str, Sensor]
    command_topic: str
    notes: list[str]


def read(paths: Sequence[Path], kind: Kind, selection: Selection, hold: float) -> Reading:
    """The first recording says which sensors there are."""
    notes: list[str] = []
    sensors, whole = {"odometry": Sensor("odom", {})}, replace(selection, end=math.inf)
    if paths[0].exists() and is_bag(paths[0]):
        whole = replace(whole, pose_topics=(), imu_topic=None)  # the survey settles these
        with Bag(paths[0]) as bag:
            sensors = survey(bag, selection, notes)
    wiring, topics = _wiring(kind, sensors, hold), []
    used, rest = list[Piece](), list[Piece]()
    for path in paths:
        pieces = []
        for run in read_runs(path, wiring, whole, raw=True):
            pieces.append(Piece(ascii(path.name)[1:-1], list(with_poses(run))))
            notes += run.notes
            topics += [run.command_topic] * bool(run.command_topic)
            sensors |= run.sensors if path == paths[0] else {}
        # A bag's times count from its start, which can be before its first usable message.
        first = selection.begin if run.sensors else None
        before, after = split(pieces, selection.end - selection.begin, first)
        if not before:
            raise InputError(
                f"{path}: has too few poses after its first command. Drive for about a minute, "
                "recording commands and poses."
            )
        used, rest = used + before, rest + after
    return Reading(used, rest, sensors, next(iter(topics), "cmd_vel"), list(dict.fromkeys(notes)))


def split(
    pieces: list[Piece], seconds: float, first: float | None
) -> tuple[list[Piece], list[Piece]]:
    """The first `seconds` of driving, counted from `first` if that is given, and the rest."""
    before, after = list[Piece](), list[Piece]()
    for piece in (each for each in pieces if each.events):
        cut = (piece.events[0].time if first is None else first) + seconds
        before.append(piece.part(-math.inf, cut))
        if cut < piece.events[-1].time:
            after.append(piece.part(cut, math.inf))
        seconds, first = cut - piece.events[-1].time, None
    return [p for p in before if p.usable], [p for p in after if p.usable]


def _wiring(kind: Kind, sensors: dict[str, Sensor], hold: float) -> Problem:
    """A problem with nothing in it but what it takes to read a recording."""
    outputs = [output for name in sensors for output in output_names(name, sensors).values()]
    lines = [
        "format: 1",
        "states: {x: [-1, 1]}",
        "dynamics: {x: 0}",
        "modes: {nominal: {}}",
        "horizon: {period: 1, steps: 1}",
        f"inputs: {{{', '.join(f'{name}: [-1, 1]' for name in kind.inputs)}}}",
        "outputs:",
        *(f"  {name}: {{value: x, noise: 0, wrap: {name.endswith('yaw')}}}" for name in outputs),
        *wiring_lines(kind, sensors, "cmd_vel", hold),
    ]
    problem = parse_problem("\n".join(lines), "the calibration")
    return replace(problem, robot=replace(problem.robot, command_topic=""))
