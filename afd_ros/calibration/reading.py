"""Opens the recordings of a calibration."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afd_ros.calibration.drives import Piece
from afd_ros.calibration.lidar_survey import lidar_in
from afd_ros.calibration.table_sensors import USUAL, table_sensors
from afd_ros.calibration.wheel_survey import wheel_topics, wheels_on
from afd_ros.calibration.wiring import output_names, wiring_lines
from afd_ros.hardware.low_state import TIME, Rows
from afd_ros.kinds.kind import RobotKind
from afd_ros.problem.errors import InputError, printable
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.model import Problem
from afd_ros.problem.namespaces import namespace_note, relative
from afd_ros.problem.progress import stage
from afd_ros.problem.wiring import Sensor
from afd_ros.recordings.bags.bag import Bag, is_bag
from afd_ros.recordings.bags.raw_topics import read_driving
from afd_ros.recordings.bags.sensor_survey import robot_namespace, survey
from afd_ros.recordings.bags.topic_matching import wiring
from afd_ros.recordings.folders import recordings_in
from afd_ros.recordings.replay import with_poses
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import LEFT_OUT, Selection, split_at_gaps

_SURVEY = 0.2  # of the work


class Reading(NamedTuple):
    """A reading has the selected pieces of the recordings, and as `rest` what follows them."""

    used: list[Piece]
    rest: list[Piece]
    sensors: dict[str, Sensor]
    command_topic: str
    notes: list[str]
    namespace: str
    guard: Sensor | None = None  # a lidar that gives no pose
    legs: Sequence[Rows] = ()  # a Go2's low-level data, for each recording or piece


def read(
    paths: Sequence[Path],
    kind: RobotKind,
    selection: Selection,
    hold: float,
    siblings: bool = False,
) -> Reading:
    """Reads recordings, and folders of them.

    The first says which sensors there are, and its topics are given relative to its robot's
    namespace. With `siblings`, each of the `paths` is another robot's.
    """
    notes: list[str] = []
    reader, whole = functools.partial(_wiring, kind, hold), replace(selection, end=math.inf)
    found = [recordings_in(given, reader(USUAL), selection) for given in paths]
    robots = [k * siblings for k, own in enumerate(found) for _ in own]
    paths = [path for own in found for path in own]
    command, namespace, guard = "cmd_vel", "", None
    try:
        if is_bag(paths[0], exports=not selection.columns):
            # The survey's choices take the flags' place.
            whole = replace(
                whole, pose_topics=(), imu_topic=None, wheels_topic=None, scan_topic=None
            )
            with stage(0.0, _SURVEY), Bag(paths[0]) as bag:
                sensors = survey(bag, selection, notes)
                command = wiring(bag, reader(sensors), whole)[0]
                namespace = robot_namespace(bag, command, sensors)
                for topic in wheel_topics(bag, kind, selection.wheels_topic, command):
                    driving = read_driving(bag, reader(sensors), whole).events
                    wheels, note = wheels_on(bag, kind, topic, driving)
                    if selection.wheels_topic and not wheels:
                        raise InputError(f"{paths[0]}: {note}. Give --wheels-topic {LEFT_OUT}.")
                    notes.append(note)
                    if wheels:
                        sensors |= wheels
                        break
                if lidar := lidar_in(bag, selection, command, sensors, notes):
                    if lidar.judged and "mocap" not in sensors:
                        sensors["scan"] = lidar.sensor
                    else:
                        guard = lidar.sensor
        else:
            sensors = table_sensors(paths[0], reader, whole, notes)
    except OSError as error:
        raise InputError(
            f"{error.filename or paths[0]}: cannot be read ({error.strerror}). Check the path."
        ) from None
    problem, used, rest = reader(sensors), list[Piece](), list[Piece]()
    legs = []
    shares = np.linspace(_SURVEY, 1.0, 2 * len(paths) + 1).tolist()  # each is read twice
    for k, (path, robot) in enumerate(zip(paths, robots, strict=True)):
        pieces, runs = [], read_runs(path, problem, whole, raw=True)
        with stage(*shares[2 * k : 2 * k + 2]):
            opened = [*itertools.islice(runs, 1)]
        for run in itertools.chain(opened, runs):
            with stage(*shares[2 * k + 1 : 2 * k + 3]):
                parts = split_at_gaps(with_poses(run))
                pieces += [Piece(printable(path.name), list(part), robot) for part in parts]
            notes += run.notes
            if kind.has_joints and (batches := [each.rows for each in run.legs]):
                rows = np.vstack(batches)
                legs.append(rows[rows[:, TIME] <= selection.end])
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
    if namespace:
        notes[:0] = [] if siblings else [namespace_note(namespace)]
        command = relative(command, namespace)
        sensors = {name: _following(sensor, namespace) for name, sensor in sensors.items()}
        guard = guard and _following(guard, namespace)
    notes = list(dict.fromkeys(map(printable, notes)))
    return Reading(used, rest, sensors, command, notes, "" if siblings else namespace, guard, legs)


def _following(sensor: Sensor, namespace: str) -> Sensor:
    """Makes a sensor's topic relative. /tf is the same topic for nodes in every namespace."""
    topic = sensor.topic
    return sensor if topic == "/tf" else replace(sensor, topic=relative(topic, namespace))


def split(
    pieces: list[Piece], seconds: float, first: float | None
) -> tuple[list[Piece], list[Piece]]:
    """Returns the first `seconds` of driving, from `first` if that is given, and the rest."""
    before, after = list[Piece](), list[Piece]()
    for piece in (each for each in pieces if each.events):
        cut = (piece.events[0].time if first is None else first) + seconds
        before.append(piece.part(-math.inf, cut))
        if cut < piece.events[-1].time:
            after.append(piece.part(cut, math.inf))
        seconds, first = cut - piece.events[-1].time, None
    return [p for p in before if p.usable], [p for p in after if p.usable]


def _wiring(kind: RobotKind, hold: float, sensors: Mapping[str, Sensor]) -> Problem:
    """Returns a problem with nothing in it but what it takes to read a recording."""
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
