"""Finds the stretches of a recording that say nothing of a healthy robot."""

import numpy as np

from afd_ros.calibration.actuator_model import ActuatorModel
from afd_ros.calibration.drives import GRID, Drive, Span
from afd_ros.calibration.fitting import SHORT, Windows

_SPIKE, _USUAL = 4.0, 95  # a spike is so many times this percentile of the commands to move
_LEAST_SPIKE = 1.0  # m/s or rad/s
_AFTER_A_SPIKE = 2.5  # seconds
_STRAY = 12.0  # a stray window misses by so many times the median miss
_STRAY_SHARE = 0.3  # and by this much of what the fastest command would have covered
_SLOWEST = 0.1, 0.1, 0.3  # that a fastest command is taken to be, by axis
_AROUND, _BETWEEN = 1.0, 3.0  # seconds


def spikes(drives: list[Drive]) -> list[list[Span]]:
    """Finds commands far beyond the rest, as when a controller divides by nearly 0."""
    held = np.hstack([abs(drive.commands[:, drive.held]) for drive in drives])
    usual = np.array([np.percentile(row[row > 0], _USUAL) if row.any() else 0.0 for row in held])
    limit, found = np.maximum(_SPIKE * usual, _LEAST_SPIKE)[:, None], []
    for drive in drives:
        wild = np.flatnonzero((abs(drive.commands) > limit).any(0))
        found.append(
            merged([(drive.edges[k] - GRID, drive.edges[k + 1] + _AFTER_A_SPIKE) for k in wild])
        )
    return found


def strays(windows: Windows, actuators: ActuatorModel, jitter: float) -> list[list[Span]]:
    """Finds motion that no command explains, as when the robot is picked up, pushed or stuck."""
    motions = actuators.motions(windows.drives)
    fastest = np.max([abs(motion.speeds).max(1) for motion in motions.values()], 0)
    changes = windows.modelled(actuators, {d: motion.changes for d, motion in motions.items()})
    found: dict[Drive, list[Span]] = {drive: [] for drive in windows.drives}
    for channel, miss in zip(windows.channels, windows.misses(actuators, None), strict=True):
        top = max(float(fastest[channel.input]), _SLOWEST[channel.axis])
        least = _STRAY_SHARE * top * windows.seconds[channel.sensor] + 2 * jitter * top
        usual = _STRAY * np.median(abs(miss))
        wild = abs(miss) > np.maximum(least, usual) + changes[channel.sensor][channel.input]
        wild &= windows.seconds[channel.sensor] < 3 * SHORT
        spans = [
            (drive, span)
            for drive, ends in windows.ends[channel.sensor]
            for span in drive.tracks[channel.sensor].times[ends.T].tolist()
        ]
        for drive, (begin, end) in (spans[k] for k in np.flatnonzero(wild)):
            found[drive].append((begin - _AROUND, end + _AROUND))
    return [merged(spans) for spans in found.values()]


def merged(spans: list[Span]) -> list[Span]:
    joined: list[Span] = []
    for begin, end in sorted(spans):
        if joined and begin < joined[-1][1] + _BETWEEN:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((float(begin), float(end)))
    return joined
