"""Finds the commands that a recording held, and the values of each input that it showed at all."""

import itertools
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from afd_ros.calibration.drives import Drive
from afd_ros.problem.model import Range

_BRIEFEST = 1.2  # seconds for a hold to have a steady part
_MOST_LEVELS, _MOST_RANGES = 4, 12  # for each sign of an input; and for an input
_SHOWN = 0.8  # seconds
_SWEEP = 0.03  # of an input's largest value: neighbours this close were passed through


class Hold(NamedTuple):
    """From `begin` to `end`, one `input` was held at `value` and the others at rest."""

    drive: Drive
    input: int
    value: float
    begin: float
    end: float


def holds_of(drives: Iterable[Drive]) -> list[Hold]:
    found = []
    for drive in (each for each in drives if each.tracks):
        first = min(track.times[0] for track in drive.tracks.values())
        for command, (begin, end) in zip(
            drive.commands.T, itertools.pairwise(drive.edges.tolist()), strict=True
        ):
            if np.count_nonzero(command) == 1 and end - max(begin, first) >= _BRIEFEST:
                k = int(command.nonzero()[0][0])
                found.append(Hold(drive, k, float(command[k]), max(begin, float(first)), end))
    return found


def levels_of(drives: Iterable[Drive], k: int) -> dict[float, list[Hold]]:
    """Returns the values at which input k was held longest, rising, each with its holds."""
    holds, seconds = [hold for hold in holds_of(drives) if hold.input == k], dict[float, float]()
    for hold in holds:
        seconds[hold.value] = seconds.get(hold.value, 0.0) + hold.end - hold.begin
    kept = []
    for sign in (1, -1):
        own = [value for value in seconds if sign * value > 0]
        fastest = max(own, key=abs, default=None)
        kept += sorted(own, key=lambda value: (value != fastest, -seconds[value]))[:_MOST_LEVELS]
    return {value: [hold for hold in holds if hold.value == value] for value in sorted(kept)}


def arcs_of(drives: Iterable[Drive]) -> dict[tuple[float, float], float]:
    """Returns the commands of two inputs at once that were held longest, with their seconds."""
    seconds: dict[tuple[float, float], float] = {}
    for drive in drives:
        for command, held in zip(drive.commands.T.tolist(), np.diff(drive.edges), strict=True):
            if all(command) and held >= _BRIEFEST:
                arc = command[0], command[-1]
                seconds[arc] = seconds.get(arc, 0.0) + float(held)
    longest = sorted(seconds, key=seconds.__getitem__)[-4 * _MOST_LEVELS :]
    return {arc: seconds[arc] for arc in sorted(longest)}


def shown_of(drives: Iterable[Drive], k: int) -> list[Range]:
    """Returns the ranges that input k dwelt in, rising, with rest among them.

    A keyboard gives single values. A joystick or a controller sweeps through ranges.
    """
    seconds = Counter[float]()
    for drive in drives:
        for value, held in zip(drive.commands[k].tolist(), np.diff(drive.edges), strict=True):
            seconds[value] += held
    values = np.array(sorted({0.0, *seconds}))
    parts = np.split(values, np.flatnonzero(np.diff(values) > _SWEEP * abs(values).max()) + 1)
    ranges = [
        (float(part[0]), float(part[-1]))
        for part in parts
        if 0 in part or sum(seconds[value] for value in part) >= _SHOWN
    ]
    while len(ranges) > _MOST_RANGES:
        at = int(np.argmin([above[0] - below[1] for below, above in itertools.pairwise(ranges)]))
        ranges[at : at + 2] = [(ranges[at][0], ranges[at + 1][1])]
    return ranges
