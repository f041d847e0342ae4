"""Records a baseline that is stepped from Python, as the events that a bag would be read as."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.drives import Piece
from afd_ros.calibration.lidar_fit import LidarFit, fit_lidar, sightings
from afd_ros.calibration.reading import Reading
from afd_ros.calibration.table_sensors import USUAL
from afd_ros.calibration.wheel_checks import wheel_sensors
from afd_ros.calibration.wheel_geometry import described, fit_wheels, wheel_poses
from afd_ros.hardware.lidar.scan import Scan
from afd_ros.hardware.low_state import COLUMNS, TIME, Rows
from afd_ros.kinds.kind import RobotKind
from afd_ros.problem.errors import InputError, shown
from afd_ros.problem.model import Problem
from afd_ros.problem.wiring import Sensor, seed_among
from afd_ros.protocol.diagnosis import checked_time
from afd_ros.protocol.pruner_events import LegsSeen, PoseSeen
from afd_ros.protocol.step_readings import Readings, checked_scan, number
from afd_ros.recordings.stream import Event, Seen, Sent

_REPEAT = 0.1  # seconds after which a command that is still held is noted again


class StepRecording:
    """Keeps what `step` was given and gave. `problem` is the baseline's own.

    The routine and each test after it are pieces of their own.
    """

    def __init__(self, problem: Problem, sensors: Collection[str], kind: RobotKind) -> None:
        self._kind = kind
        blind = replace(problem, robot=replace(problem.robot, lidars={}))  # scans are matched later
        self._readings, self._has_wheels = Readings(blind), "wheels" in sensors
        self._legs: list[Rows] = []
        self._lidar, self.scans = problem.robot.lidars.get("scan"), list[tuple[float, Scan]]()
        self._sensors = {name: sensor for name, sensor in USUAL.items() if name in sensors}
        self.events: list[Event] = []
        self.wheels: list[tuple[float, ...]] = []
        self._fit: LidarFit | str = ""
        self._cuts = [-math.inf]
        self._first: float | None = None
        self._last, self._sent = -math.inf, Sent(-math.inf, [])

    @property
    def elapsed(self) -> float:
        return 0.0 if self._first is None else self._last - self._first

    def measure(self, time: float, readings: Mapping[str, Any]) -> None:
        """Notes a step's readings. If it raises `InputError`, it has changed nothing."""
        seconds = checked_time(time, self._last)
        first, angles = seconds if self._first is None else self._first, None
        if self._has_wheels and isinstance(readings, Mapping) and "wheels" in readings:
            angles = _angles(readings["wheels"], self._kind.actuators)
            readings = {name: readings[name] for name in readings if name != "wheels"}
        scan = None
        if self._lidar and isinstance(readings, Mapping) and "scan" in readings:
            scan = checked_scan("scan", readings["scan"], seconds)
            readings = {name: readings[name] for name in readings if name != "scan"}
        events = self._readings.events(seconds, round((seconds - first) * 1e9), readings)
        self._first, self._last = first, seconds
        poses = (event for event in events if isinstance(event, PoseSeen))
        self.events += [Seen(self.elapsed, seen.sensor, seen.pose) for seen in poses]
        legs = (event.samples for event in events if isinstance(event, LegsSeen))
        self._legs += [samples.later_by(self.elapsed).rows for samples in legs]
        self.wheels += [(self.elapsed, *angles)] if angles else []
        if scan and (not self.scans or self.elapsed - scan[0] > self.scans[-1][0] + 1e-6):
            self.scans.append((self.elapsed - scan[0], scan[1]))

    def command(self, inputs: Float[np.ndarray, " inputs"]) -> None:
        """Notes the inputs that are held from the last step on."""
        sent = Sent(self.elapsed, inputs.tolist())
        if sent.inputs != self._sent.inputs or sent.time >= self._sent.time + _REPEAT:
            self._sent = sent
            self.events.append(sent)

    def cut(self) -> None:
        """Begins a new piece."""
        self._cuts.append(self.elapsed)

    def reading(self) -> Reading:
        """Returns the pieces before the last cut. Raises `InputError` for wheels that are none."""
        events, notes = list(self.events), []
        if self._has_wheels:
            kind, rows = self._kind, np.array(self.wheels)
            if "wheels" not in self._sensors:
                if isinstance(joints := fit_wheels(kind, rows, events, kind.turning_track), str):
                    raise InputError(f"the sensor wheels {joints}. Check it, or leave it out.")
                self._sensors |= wheel_sensors(kind, "joint_states", joints)
            notes.append(f"the sensor wheels has {described(kind, self._sensors['wheels'].joints)}")
            events += wheel_poses({n: s for n, s in self._sensors.items() if s.joints}, rows)
        guard = None
        if self._lidar:
            guard = self._with_scans(self._lidar, events, notes)
        whole = Piece("the baseline", sorted(events, key=lambda event: event.time))
        pieces = [whole.part(*span) for span in itertools.pairwise(self._cuts)]
        rows = np.vstack([np.empty((0, COLUMNS)), *self._legs])
        legs = np.split(rows, rows[:, TIME].searchsorted(self._cuts[1:]))[:-1]
        return Reading(pieces, [], dict(self._sensors), "cmd_vel", notes, "", guard, legs)

    def _with_scans(self, lidar: Sensor, events: list[Event], notes: list[str]) -> Sensor | None:
        """Adds the lidar's poses to the events, or returns the lidar if it only guards."""
        seed = seed_among(self._sensors)
        poses = np.array(
            [(e.time, *e.pose) for e in events if isinstance(e, Seen) and e.sensor == seed]
        )
        self._fit = fit = self._fit or fit_lidar(lidar, self.scans, poses)
        if isinstance(fit, str):
            raise InputError(f"the sensor scan {fit}. Check it, or leave it out.")
        notes += [f"the sensor scan {note}" for note in fit.notes]
        if "mocap" in self._sensors or not fit.judged:
            return fit.sensor
        self._sensors["scan"], seen = fit.sensor, sightings(fit.sensor, self.scans, poses)
        events += [Seen(time, "scan", each.pose) for time, each in seen if each.measured]
        return None


def _angles(reading: Any, wheels: Sequence[str]) -> list[float]:
    angles = [*map(number, reading)] if isinstance(reading, tuple | list | np.ndarray) else []
    if len(angles) != len(wheels) or not all(map(math.isfinite, angles)):
        raise InputError(
            f"the reading of wheels must be {len(wheels)} finite angles ({', '.join(wheels)}), got "
            f"{shown(reading)}."
        )
    return angles
