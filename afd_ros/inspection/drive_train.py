"""Compares the commands with what the wheels counted, and names what is grossly wrong there."""

import itertools
from typing import NamedTuple

import numpy as np

from afd_ros.inspection.driving_log import DrivingLog
from afd_ros.inspection.regression import MOVING, Paired, estimate, paired, regress
from afd_ros.inspection.travel import Travel
from afd_ros.inspection.verdict import Estimate, Finding
from afd_ros.inspection.witnesses import Witnesses

SIDES = "left", "right"
GROSS = 0.5  # off 1, which no wear or tuning explains
_STOPPED_BY = 1.5  # seconds after a zero
_WEAK, _DEAD = 0.9, 0.25  # of the other wheel's speed
_UNCOUNTED = 0.5  # of the counted turn, by which a dead encoder makes the true one differ


class Obedience(NamedTuple):
    """Holds the odometry's distance and turn, and each wheel's way, over the commanded ones."""

    forward: Estimate
    turn: Estimate
    wheels: tuple[Estimate, Estimate]
    one_way: tuple[str, ...]  # the sides whose wheel turns the same way whatever it is told

    @property
    def overshoots(self) -> bool:
        """Says whether the odometry is far beyond the commands, as no speed limit makes it."""
        return max(self.forward.low, self.turn.low) > 1 + GROSS


def obedience_of(witnesses: Witnesses, track: float) -> Obedience | None:
    if witnesses.commands is None:
        return None
    rng = np.random.default_rng(0)

    def gain(pairs: Paired, weights: list[float], sign: int = 0) -> Estimate:
        asked, done = pairs.first @ weights, pairs.second @ weights
        used = (abs(asked) > MOVING @ np.abs(weights) / 2) & (asked * sign >= 0)
        return estimate(regress(asked[used, None], done[used], rng)[:, 0])

    told = paired(witnesses.commands, witnesses.odometry)
    counted = paired(witnesses.commands, witnesses.counted)
    turned = counted if witnesses.dependence.gyro_heading else told  # a gyro is judged by itself
    counted = told if witnesses.borrowed else counted
    rims = {"left": [1, 0, -track / 2], "right": [1, 0, track / 2]}
    left, right = (gain(counted, rim) for rim in rims.values())
    one_way = []
    for side, rim in rims.items():
        lower, higher = sorted(gain(counted, rim, sign) for sign in (-1, 1))
        one_way += [side] * (lower.high < -_DEAD and higher.low > _DEAD)
    return Obedience(gain(told, [1, 0, 0]), gain(turned, [0, 0, 1]), (left, right), tuple(one_way))


def out_of_control(log: DrivingLog, witnesses: Witnesses, track: float | None) -> Finding | None:
    """Says if the robot ran away or stood still. With its `track`, it can name a side."""
    if log.driven and (finding := _runaway(log, witnesses, track)):
        return finding
    if log.driven and witnesses.commands and _moves(witnesses.commands):
        watchers = _outside(witnesses)
        counts, goes = _moves(witnesses.odometry), any(map(_moves, watchers))
        if goes and not counts:
            text = "The robot moves, but its odometry does not. Check the encoders and the driver."
            return Finding(("no_odometry",), text)
        if not goes and (watchers or not counts):
            text = (
                "The odometry moves, but the robot does not. Put it on the floor, and check that "
                "its motors are on and its hubs are tight."
                if counts
                else "The robot did not move. Check that its motors are on and enabled, the "
                "battery, any emergency stop, and that it obeys this command topic."
            )
            return Finding(("no_motion",), text)
    return None


def broken_side(log: DrivingLog, witnesses: Witnesses, obedience: Obedience) -> Finding | None:
    """Returns a fault of one side that leaves no geometry to measure, if there is one."""
    if log.driven and not witnesses.borrowed and (sides := obedience.one_way):
        text = (
            f"{'Each' if sides[1:] else f'The {sides[0]}'} wheel turns the same way whichever way "
            "it is told, or is counted so. Check the motor driver's direction pins, and the "
            "encoder's second channel."
        )
        return Finding(("no_reverse",), text)
    return _dead_side(witnesses, obedience)


def weak_wheel(obedience: Obedience) -> Finding | None:
    """Compares the two wheels, since a speed limit or a low battery slows both."""
    for side, (own, other) in zip(SIDES, (obedience.wheels, obedience.wheels[::-1]), strict=True):
        if own.best > 0 and own.high < _WEAK * min(other.low, 1):
            text = (
                f"The {side} wheel turns at {own.best:.0%} of its commanded speed, and the other "
                f"at {other.best:.0%}. Check it for drag, and its motor, driver and speed loop."
            )
            return Finding((f"weak_{side}_wheel",), text)
    return None


def idle_side(left: Estimate, right: Estimate) -> str:
    """Returns the side whose factor is surely a small part of the other's, or ""."""
    for side, own, other in zip(SIDES, (left, right), (right, left), strict=True):
        if max(own.high, -own.low) < _DEAD * min(max(other.low, -other.high), 1):
            return side
    return ""


def _outside(witnesses: Witnesses) -> list[Travel]:
    lidar = witnesses.lidar
    seeing = lidar.turning if lidar and lidar.turning.windows().size else None
    return [each for each in (witnesses.mocap, seeing) if each]


def _moves(travel: Travel) -> bool:
    return bool((abs(travel.during(travel.windows())) > 2 * MOVING).any(1).sum() > 1)


def _dead_side(witnesses: Witnesses, obedience: Obedience) -> Finding | None:
    if not (side := idle_side(*obedience.wheels)):
        return None
    motor, encoder = f"weak_{side}_wheel", f"{side}_wheel_scale"
    if not (heading := next(iter(_outside(witnesses)), witnesses.gyro)) or witnesses.borrowed:
        backwards = ", or it runs backwards" * witnesses.dependence.gyro_heading
        text = (
            f"By the odometry, the {side} wheel gets nowhere. Its motor or its encoder is "
            f"dead{backwards}. There are too few sensors to tell, so watch how it turns."
        )
        return Finding((motor, encoder), text)
    pairs = paired(witnesses.counted, heading).moving
    counted, true = abs(pairs.first[:, 2]), abs(pairs.second[:, 2])
    if abs(true - counted).sum() > _UNCOUNTED * counted.sum():
        text = f"The {side} wheel turns, but its encoder counts nothing. Check the encoder's leads."
        return Finding((encoder,), text)
    text = f"The {side} wheel does not turn. Check its motor, its leads and its driver."
    return Finding((motor,), text)


def _runaway(log: DrivingLog, witnesses: Witnesses, track: float | None) -> Finding | None:
    """Looks at both halves of the time after the last command, so that a push does not count."""
    rests = [after[0] for now, after in itertools.pairwise(log.commands) if any(now[1:])]
    times = witnesses.odometry.times
    begin, end = max(rests, default=times[0]) + _STOPPED_BY, times[-1]
    if end - begin < 0.5 or (log.commands and any(log.commands[-1][1:])):
        return None
    edges = np.linspace(max(begin, end - 2), end - 0.2, 3)
    halves = np.array([edges[:-1], edges[1:]])
    half, counted = (track or 0.0) / 2, witnesses.counted
    to_rims = np.array([[1, 1], [0, 0], [-half, half]]) if track else np.eye(3)
    rims = counted.during(halves) @ to_rims
    rolled = abs(counted.during(counted.windows()) @ to_rims).sum(0)
    going = [(abs(each.during(halves)) > MOVING).any(1).all() for each in _outside(witnesses)]
    if witnesses.gyro and not going and log.commands:
        # Its bias is what it read before the first command.
        still = witnesses.gyro.during(halves - edges[0] + witnesses.gyro.times[0])
        going = [(abs(witnesses.gyro.during(halves) - still) > 5 * MOVING).any(1).all()]
    counting = (abs(rims) > 2 * MOVING[0]).all(0) & (not witnesses.borrowed)
    if not (counting.any() or any(going)):
        return None
    text = "CUT THE POWER: the robot went on moving after it was told to stop. "
    if counting.any():
        wheel = "A wheel"
        if track:
            wheel = "Each wheel" if counting.all() else f"The {SIDES[counting.argmax()]} wheel"
        text += (
            f"{wheel} counts as it runs away, so its motor and its encoder disagree on which way "
            "is forward. Swap the leads of one of them."
        )
    elif track and rolled.min() < _DEAD * rolled.max() and not witnesses.borrowed:
        side = SIDES[rolled.argmin()]
        text += f"The {side} encoder counts nothing, so its speed loop winds up. Check its leads."
    else:
        text += "Check that every encoder counts, since a speed loop winds up without one."
    return Finding(("runaway",), text)
