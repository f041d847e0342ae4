"""Measures what a base makes of each command that it held, so that no law has to predict that."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from afd_ros.calibration.actuator_model import ActuatorModel, Levels
from afd_ros.calibration.drives import Drive, SensorAxis
from afd_ros.calibration.holds import Hold, levels_of

_UNSETTLED, _LONGEST_UNSETTLED = 0.4, 1.5  # of a hold, at its start; and in seconds
_SIGNIFICANT = 3.0  # standard errors
_NEGLIGIBLE = 0.004  # of a speed
_RESPONSIVE = 0.3  # the least change of speed for one of the command, outside limits and dead bands
_PASSES = 2


def with_levels(
    actuators: ActuatorModel, drives: Sequence[Drive], witnesses: Sequence[SensorAxis]
) -> ActuatorModel:
    """Returns the model with the levels of each input whose held speeds are out of proportion.

    `witnesses` has the channel that measures each input's effect best.
    """
    found = plain = replace(actuators, levels={})
    for _ in range(_PASSES):  # since a level also changes the transients of the holds after it
        speeds, levels = found.speeds(drives), dict(found.levels)
        for k, (name, witness) in enumerate(zip(plain.inputs, witnesses, strict=True)):
            heard = [drive for drive in drives if witness.sensor in drive.tracks]
            holds = {u: own for u, own in levels_of(heard, k).items() if _responds(plain, k, u)}
            if own := _levels(found, speeds, witness, holds, dict(levels.get(name, ()))):
                levels[name] = own
        if not levels:
            break
        found = replace(plain, levels=levels)
    return found


def steady_misfit(
    actuators: ActuatorModel, drives: Sequence[Drive], witnesses: Sequence[SensorAxis]
) -> Float[np.ndarray, " inputs"]:
    """Returns, by input, the share of the held commands' distances that its best gain misses."""
    speeds, misfits = actuators.speeds(drives), np.zeros(len(witnesses))
    for k, witness in enumerate(witnesses):
        holds = levels_of([drive for drive in drives if witness.sensor in drive.tracks], k)
        if len(holds) > 1:
            each = (hold for own in holds.values() for hold in own)
            rows = np.array([_steady_part(actuators, speeds, witness, hold) for hold in each])
            measured, terms = rows[:, 0], rows[:, 1 : 2 + witness.biased]
            miss = measured - terms @ np.linalg.lstsq(terms, measured, rcond=None)[0]
            misfits[k] = np.linalg.norm(miss) / max(float(np.linalg.norm(measured)), 1e-9)
    return misfits


def _responds(actuators: ActuatorModel, k: int, value: float) -> bool:
    commands = np.outer(np.eye(len(actuators.inputs))[k], [value, 1.02 * value])
    slower, faster = actuators.steady_speeds(commands)[k]
    return bool((faster - slower) / (0.02 * value) > _RESPONSIVE)


def _levels(
    actuators: ActuatorModel,
    speeds: Mapping[Drive, np.ndarray],
    witness: SensorAxis,
    holds: Mapping[float, list[Hold]],
    so_far: Mapping[float, float],
) -> Levels:
    """Returns what each held value is taken for, or nothing if one gain explains them all."""
    if len(holds) < 2:
        return ()
    rows = [_steady_part(actuators, speeds, witness, h) for own in holds.values() for h in own]
    measured, modelled, seconds, noise = np.array(rows).T
    level = np.repeat(np.arange(len(holds)), [len(own) for own in holds.values()])
    terms = np.array([modelled, seconds * witness.biased]).T
    both_ways = min(holds) < 0 < max(holds)  # without which a bias looks like a slow level's error
    terms = terms if both_ways else terms[:, :1]
    gains = np.linalg.lstsq(terms, measured, rcond=None)[0]
    if not gains[0] > 0:
        return ()
    miss, weight = measured - terms @ gains, np.bincount(level, seconds**2)
    offsets = np.bincount(level, miss * seconds) / weight
    # A hold's distance is off by the readings' noise, or by as much as like holds differ.
    scatter = ((miss - offsets[level] * seconds) ** 2).sum() / max(len(level) - len(holds), 1)
    errors = np.sqrt(max(scatter, float(np.mean(noise**2))) / weight)
    values = np.array(list(holds))
    least = np.maximum(_SIGNIFICANT * errors, _NEGLIGIBLE * abs(values))
    if not (so_far or (abs(offsets) > least).any()):
        return ()
    taken = np.array([so_far.get(value, value) for value in holds]) + offsets / gains[0]
    for sign in (1, -1):  # a faster command is no slower, and none goes the wrong way
        outwards = np.flatnonzero(sign * values > 0)[::sign]
        taken[outwards] = sign * np.maximum.accumulate(np.maximum(sign * taken[outwards], 0))
    return tuple(zip(values.tolist(), taken.tolist(), strict=True))


def _steady_part(
    actuators: ActuatorModel, speeds: Mapping[Drive, np.ndarray], witness: SensorAxis, hold: Hold
) -> Float[np.ndarray, "4"]:
    """Returns the distance measured and that modelled, their seconds, and the former's noise."""
    track, delay = hold.drive.tracks[witness.sensor], actuators.get("delay")
    begin = hold.begin + min(_UNSETTLED * (hold.end - hold.begin), _LONGEST_UNSETTLED)
    ends = np.clip(np.add([begin, hold.end], delay), track.times[0], track.times[-1])
    travel = track.travel[witness.axis]
    modelled = actuators.summed(hold.drive, speeds[hold.drive], ends)[hold.input]
    bends = np.diff(travel[(track.times >= ends[0]) & (track.times <= ends[1])], 2)
    noise = math.sqrt(np.mean(bends**2) / 3) if len(bends) else 0.0  # of two readings together
    gone = np.diff([np.interp(ends, track.times, travel), modelled, ends])[:, 0]
    return np.append(np.maximum(gone, [-np.inf, -np.inf, 1e-3]), noise)
