"""Compares each of four wheels' encoders with the other three, and with the commands' signs.

While the robot moves along one axis alone, all four should turn equally fast.
"""

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.wheel_geometry import corner_named
from afd_ros.hardware.encoders import Encoder
from afd_ros.inspection.driving_log import DrivingLog, Row
from afd_ros.inspection.regression import MOVING
from afd_ros.inspection.travel import Travel
from afd_ros.inspection.verdict import Finding
from afd_ros.inspection.witnesses import FEWEST_READINGS, Witnesses
from afd_ros.kinds.kind import RobotKind

_LAGGING = 0.97  # of the others' speed. A dead mecanum wheel is dragged along hardly slower.
_IDLING, _STILL = 0.6, 0.1  # of the others' speed in a turn; and in any motion
_WINDOW, _SETTLED = 0.5, 0.7  # seconds; and those for which the command was the same before
_FEWEST_WINDOWS = 4
Shares = Float[np.ndarray, "wheels inputs"]


def joint_findings(log: DrivingLog, kind: RobotKind, witnesses: Witnesses) -> list[Finding]:
    """Returns the wheels that lag, and joints that are not where their names say."""
    if not (len(kind.checks) and log.joints and (commands := witnesses.commands)):
        return []
    named = [(corner_named(n), n) for n, rows in log.joints.items() if len(rows) >= FEWEST_READINGS]
    own = [[name for corner, name in named if corner == wheel] for wheel in kind.actuators]
    if any(len(names) != 1 for names in own):
        log.notes.append(
            "The wheels were not compared one by one. That takes four joints whose names say "
            "front or rear, and left or right."
        )
        return []
    names = [name for (name,) in own]
    speeds = _speeds([log.joints[name] for name in names], commands, kind)
    if speeds is None:
        log.notes.append("The wheels were not compared, since it never held each motion alone.")
        return []
    # A joint may count either way, so each is taken as it counts going forward.
    shares = speeds * np.where(speeds[:, :1] < 0, -1, 1) * kind.matrix
    return _out_of_order(kind, names, shares) or _lagging(kind, shares)


def _speeds(joints: list[list[Row]], commands: Travel, kind: RobotKind) -> Shares | None:
    """Returns each wheel's usual speed over the second fastest's, as a whole side may be slow."""
    ends = np.arange(commands.times[0] + _SETTLED + _WINDOW, commands.times[-1], _WINDOW)
    spans = np.array([ends - _WINDOW, ends])
    told, before = (commands.during(spans - earlier)[:, [*kind.axes]] for earlier in (0, _SETTLED))
    steady = (abs(told - before) <= 0.1 * abs(told)).all(1) & (np.count_nonzero(told, 1) == 1)
    turned = np.array([np.diff(np.interp(spans, *_turned(rows)), axis=0)[0] for rows in joints])
    second, found = np.sort(abs(turned), axis=0)[-2], []
    for k, axis in enumerate(kind.axes):
        used = steady & (abs(told[:, k]) > MOVING[axis]) & (second > 0)
        if used.sum() < _FEWEST_WINDOWS:
            return None
        found.append(np.median(turned[:, used] * np.sign(told[used, k]) / second[used], axis=1))
    return np.transpose(found)


def _turned(rows: list[Row]) -> Float[np.ndarray, "2 readings"]:
    encoder = Encoder()
    return np.array([np.array(rows)[:, 0], np.cumsum([encoder.step(*row) for row in rows])])


def _out_of_order(kind: RobotKind, names: list[str], shares: Shares) -> list[Finding]:
    acting = []
    for name, row, own in zip(names, kind.matrix, shares, strict=True):
        if (own < -_IDLING).any() and (abs(own) > _IDLING).all():
            like = kind.actuators[int((kind.matrix @ (row * own)).argmax())]
            place = like.split("_")[len(kind.twins_of(like)) > 1 :]
            acting.append(f"{name} turns as a {' '.join(place)} wheel must")
    text = f"{', and '.join(acting)}. Correct the order of the joints in the controller's settings."
    return [Finding(("wheel_order",), text)] * bool(acting)


def _lagging(kind: RobotKind, shares: Shares) -> list[Finding]:
    found = {}
    for wheel, own in zip(kind.actuators, shares, strict=True):
        words = wheel.replace("_", " ")
        if abs(own).max() < _STILL:
            text = f"The {words} encoder counts nothing. Check its leads, and that its wheel turns."
            found[wheel] = Finding((f"weak_{wheel}_wheel", f"{wheel}_wheel_scale"), text)
        elif own[0] < _LAGGING or own[-1] < _IDLING:
            text = (
                f"The {words} wheel turns at {own[0]:.0%} of the others' speed on a straight, and "
                f"at {own[-1]:.0%} in a turn. Check its motor, its leads and its driver: a dead "
                "wheel is dragged along by the others."
            )
            found[wheel] = Finding((f"weak_{wheel}_wheel",), text)
    if len(found) > 1 and {*kind.twins_of(first := next(iter(found)))} == found.keys():
        side = first.rpartition("_")[2]
        text = f"The {side} wheels both lag. Check them for drag, and their motors and driver."
        return [Finding((f"weak_{side}_wheel",), text)]
    return list(found.values())
