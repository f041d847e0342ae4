"""Turns a Go2's low-level messages, the SDK's or our own, into rows of samples."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from afd_ros.problem.legs import JOINTS

LOW_STATE, OWN_MESSAGE = "unitree_go/msg/LowState", "afd_ros/msg/Legs"
LEGS_TOPIC = "afd/legs"
# A row's columns
TIME, ANGLES, SPEEDS, TORQUES = 0, slice(1, 13), slice(13, 25), slice(25, 37)
GYRO, ACCELEROMETER, COLUMNS = slice(37, 40), slice(40, 43), 43
Rows = Float[np.ndarray, "time 43"]
_TICK = 1.001e-3  # seconds. A little long, so that no drift leaves the times behind.
_LATEST = 0.3  # seconds by which a message may arrive after the time that its tick gives
_MOST_LAPSES = 2  # in which they do so although no message was held up
_LARGEST = 1e4  # beyond any reading
_MEMORY = 1.0  # seconds over which the body's accelerations average out


class LegSamples(NamedTuple):
    """Holds rows in order of time, and the motors' and the battery's latest reports, if any.

    The temperatures are in °C, and the battery's charge is in percent. Not every row need be
    `usable`.
    """

    rows: Rows
    temperatures: tuple[float, ...] = ()
    lost: tuple[int, ...] = ()
    battery: float = math.nan

    def later_by(self, seconds: float) -> "LegSamples":
        return self._replace(rows=self.rows + seconds * (np.arange(COLUMNS) == TIME))


class LowStates:
    """Reads `LowState` messages, which have no stamp, but only a `tick` that counts milliseconds.

    Wherever the ticks disagree with the arrivals, the arrivals count. Ticks that keep falling
    behind count something else, and are given up.
    """

    def __init__(self) -> None:
        self._time = self._arrival = -math.inf
        self._tick = self._lapses = 0

    def read(self, arrival: float, states: Sequence[Any], spacing: float = 0.0) -> LegSamples:
        """The last of `states` came at `arrival`, and those before about `spacing` apart."""
        rows, last = [], states[-1].tick
        for back, state in zip(range(len(states) - 1, -1, -1), states, strict=True):
            ticked = self._time + _TICK * (passed := (state.tick - self._tick) % 2**32)
            ahead = _TICK * ((last - state.tick) % 2**32)
            latest = arrival - (ahead if 0 < ahead < 10 * back * spacing else back * spacing)
            behind = ticked <= latest - _LATEST
            self._lapses += behind and latest < self._arrival + _LATEST / 2
            self._arrival, believed = latest, passed and not behind and self._lapses < _MOST_LAPSES
            self._time, self._tick = min(ticked, latest) if believed else latest, state.tick
            motors, imu = state.motor_state[: len(JOINTS)], state.imu_state
            joints = (getattr(motor, key) for key in ("q", "dq", "tau_est") for motor in motors)
            rows.append([self._time, *joints, *imu.gyroscope, *imu.accelerometer])
        # A robot that is on has some charge, so 0 is a field that was not filled in.
        charge = float(state.bms_state.soc) or math.nan
        temperatures = tuple(float(motor.temperature) for motor in motors)
        lost = tuple(int(motor.lost) for motor in motors)
        return LegSamples(np.array(rows, float), temperatures, lost, charge)


def samples_of(message: Any) -> LegSamples | None:
    """Reads one of our own messages, with times that count from its stamp, unless malformed."""
    count, parts = len(message.times), (message.joints, message.gyro, message.accelerometer)
    reports = tuple(map(float, message.temperatures)), tuple(map(int, message.lost))
    whole = [*map(len, parts)] == [36 * count, 3 * count, 3 * count]
    if not (count and whole and {*map(len, reports)} <= {0, len(JOINTS)}):
        return None
    rows = np.hstack([np.reshape(part, (count, -1)) for part in (message.times, *parts)])
    timed = rows[np.isfinite(rows[:, TIME])].astype(float)
    return LegSamples(timed, *reports, float(message.battery))


def garbled(rows: Rows) -> Bool[np.ndarray, "time 42"]:
    """Says which readings, after the time, are no number or beyond all reason."""
    return ~(abs(rows[:, 1:]) < _LARGEST)


def usable(rows: Rows) -> Rows:
    return rows[~garbled(rows).any(1)]


def verticals(rows: Rows) -> Float[np.ndarray, "time 3"]:
    """Returns which way is up in the body's frame, or zeros. The first half second's are rough.

    That is the accelerometer's recent mean, which the gyro turns along with the body.
    """
    steps = np.diff(rows[:, TIME], prepend=rows[0, TIME])[:, None]
    changes = np.hstack([rows[:, GYRO], rows[:, ACCELEROMETER], np.ones_like(steps)]) * steps
    found, (x, y, z) = [], (0.0, 0.0, 0.0)
    for roll, pitch, yaw, forward, left, up, step in changes.tolist():
        kept = math.exp(-step / _MEMORY)
        x, y, z = (
            kept * (x + y * yaw - z * pitch) + forward,
            kept * (y + z * roll - x * yaw) + left,
            kept * (z + x * pitch - y * roll) + up,
        )
        found.append((x, y, z))
    return found / np.linalg.norm(found, axis=1, keepdims=True).clip(1e-9)
