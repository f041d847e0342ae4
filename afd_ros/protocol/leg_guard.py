"""Watches a Go2's low-level data for whatever must stop a test at once, or keep it from starting.

It needs no calibration, so it also watches over a baseline.
"""

import math

import numpy as np

from afd_ros.hardware.low_state import (
    ANGLES,
    COLUMNS,
    TIME,
    TORQUES,
    LegSamples,
    Rows,
    garbled,
    usable,
    verticals,
)
from afd_ros.hardware.plan_player import Abort
from afd_ros.problem.legs import HOTTEST, JOINTS, LEGS, LINK, described

LOWEST_CHARGE = 20.0  # percent
STEEPEST = math.radians(30)
SETTLING = 0.5  # seconds of samples that show a fall or a tilt
# Metres from a hip down to its foot, which is about 0.3 when standing, and seconds for which no
# swinging foot stays so high
_FOLDED, _SWING = 0.15, 0.3
_WINDOW = 1.0  # seconds in which a walking leg moves every joint
_STRIDING = 0.15  # rad that a joint sweeps in a stride
# Of its like's sweep, under which a hip, a thigh and a knee are stuck. A stride needs little hip.
_STUCK = 0.03, 0.1, 0.1
_STRAINED, _OUTSTANDING = 10.0, 1.5  # N m for a whole second, and times any other joint's
_SILENCE, _INTERVAL = 1.0, 0.04  # seconds without a sample, and between two looks at the pose


class LegGuard:
    """Keeps the last second of samples. A robot that gives none is not held back."""

    def __init__(self) -> None:
        self._latest = LegSamples(np.empty((0, COLUMNS)))
        self._heard = self._looked = -math.inf
        self._posture: Abort | None = None
        self._lost_at_start: tuple[int, ...] = ()
        self._counted_on = False

    def see(self, now: float, samples: LegSamples) -> None:
        """Takes samples that arrived at the steady time `now`."""
        if not len(samples.rows):
            return
        before, newest = self._latest, samples.rows[-1, TIME]
        rows = np.vstack([before.rows, samples.rows])
        self._latest = LegSamples(
            rows[(newest - _WINDOW <= rows[:, TIME]) & (rows[:, TIME] <= newest)],
            samples.temperatures or before.temperatures,
            samples.lost or before.lost,
            samples.battery if samples.battery > 0 else before.battery,
        )
        self._heard, self._counted_on = now, True
        if abs(newest - self._looked) >= _INTERVAL:
            self._looked, self._posture = newest, self._bad_posture()

    def trouble(self, now: float) -> str:
        """Says what would keep a test from starting now, or ""."""
        found = self._low_battery() or self._motor_trouble(self._latest.lost) or self._posture
        return found.detail if found and now <= self._heard + _SILENCE else ""

    def begin(self, now: float) -> None:
        self._counted_on = now <= self._heard + _SILENCE
        self._lost_at_start = self._latest.lost * self._counted_on

    def check_start(self) -> None:
        if self._counted_on and (low := self._low_battery()):
            raise low

    def check(self, now: float) -> None:
        """Raises `Abort` if the robot must not walk on."""
        if not self._counted_on:
            return
        if now > self._heard + _SILENCE:
            raise Abort("stale_measurements", "the Go2's low-level data has fallen silent.")
        self._lost_at_start = self._lost_at_start or self._latest.lost
        if trouble := self._motor_trouble(self._lost_at_start) or self._posture:
            raise trouble

    def _low_battery(self) -> Abort | None:
        if not (charge := self._latest.battery) < LOWEST_CHARGE:
            return None
        needed = f"and a test needs {LOWEST_CHARGE:g}%. Charge it."
        return Abort("not_ready", f"the battery is at {charge:.0f}%, {needed}")

    def _motor_trouble(self, lost_before: tuple[int, ...]) -> Abort | None:
        """The SDK does not say whether `lost` is a flag or a count. So a motor is lost if that is
        more than it was, or more than another motor's."""
        _, temperatures, lost, _ = self._latest
        counts = zip(JOINTS, lost, lost_before, strict=False)
        if gone := [joint for joint, now, before in counts if now > min(before, *lost)]:
            return Abort(
                "lost_motor",
                f"the motor of {', '.join(map(_named, gone))} reports itself lost. Switch the "
                "robot off, and check that leg's lead.",
            )
        if (hottest := max(temperatures, default=0.0)) >= HOTTEST:
            return Abort(
                "hot_motor",
                f"the motor of {_named(JOINTS[temperatures.index(hottest)])} is at {hottest:.0f} "
                f"°C, and a test needs under {HOTTEST:g}. Let it cool, lying down.",
            )
        return None

    def _bad_posture(self) -> Abort | None:
        every = self._latest.rows
        if (span := np.ptp(every[:, TIME])) < 0.9 * SETTLING:
            return None
        lately = every[every[:, TIME] >= every[-1, TIME] - _SWING]
        if not len(recent := usable(lately)):
            if (worst := int(garbled(lately).sum(0).argmax())) >= 3 * len(JOINTS):
                return Abort("stale_measurements", "the Go2's IMU reports no usable numbers.")
            joint = _named(JOINTS[worst % len(JOINTS)])
            return Abort("lost_motor", f"the motor of {joint} reports no usable numbers.")
        rows = usable(every)
        hips, thighs, knees = recent[:, ANGLES].reshape(-1, 4, 3).T
        drops = (LINK * np.cos(hips) * (np.cos(thighs) + np.cos(thighs + knees))).max(1)
        up = verticals(rows)[-1]
        tilt = math.atan2(math.hypot(*up[:2]), up[2])
        if folded := [leg for leg, drop in zip(LEGS, drops, strict=True) if drop < _FOLDED]:
            if len(folded) == len(LEGS):
                return Abort("fall", "the robot is lying down. Stand it up.")
            return Abort(
                "fall", f"the robot has fallen on {' and '.join(folded)}.{_strained(rows)}"
            )
        if tilt > STEEPEST:
            return Abort(
                "tilt", f"the robot is tilted by {math.degrees(tilt):.0f}°.{_strained(rows)}"
            )
        return _stuck_joints(rows) if span > 0.9 * _WINDOW else None


def _strained(rows: Rows) -> str:
    """Names a joint that gives way, which is far from its target and so is asked for much.

    The others strain to catch a fall too, so it must stand well out from them.
    """
    torques = abs(rows[:, TORQUES].mean(0))
    *_, second, most = np.sort(torques)
    if most < max(_OUTSTANDING * second, _STRAINED):
        return ""
    joint = _named(JOINTS[torques.argmax()])
    return f" Look first at {joint}, whose motor was asked for {most:.0f} N m."


def _stuck_joints(rows: Rows) -> Abort | None:
    """Finds the joints that keep still, while their like on two other legs stride.

    Those must do so in both halves of the window, since legs set off one after another.
    """
    angles = rows[:, ANGLES].reshape(-1, 4, 3)
    sweeps, halves = np.ptp(angles, axis=0), np.array_split(angles, min(2, len(angles)))
    usual = np.sort(np.min([np.ptp(half, axis=0) for half in halves], 0), 0)[-2]
    if not (stuck := (usual > _STRIDING) & (sweeps < _STUCK * usual)).any():
        return None
    names = ", ".join(_named(JOINTS[k]) for k in np.flatnonzero(stuck))
    return Abort(
        "stuck_joint",
        f"{names} moved by {sweeps[stuck].max():.3f} rad in {_WINDOW:g} s, and other legs' by "
        f"{usual[stuck.any(0)].min():.2f}. Look for a jam or a dead encoder.",
    )


def _named(joint: str) -> str:
    return f"{joint} (the {described(joint)})"
