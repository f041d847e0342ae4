"""Turns recorded events into arrays to fit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.recordings.stream import Event, Seen, Sent, within

GRID = 0.01  # seconds
_THINNED = 0.045  # seconds between the poses that are kept
_FEWEST_POSES = 4
_LONG, _UNKNOWN_PAST = 10.0, 1.0  # seconds: a long run gives up its start
Span = tuple[float, float]


class Piece(NamedTuple):
    """A piece is an unbroken part of a recording. Siblings' pieces have their `robot`'s number."""

    recording: str
    events: list[Event]
    robot: int = 0

    @property
    def seconds(self) -> float:
        return self.events[-1].time - self.events[0].time if self.events else 0.0

    def part(self, begin: float, end: float) -> "Piece":
        return self._replace(events=list(within(self.events, begin, end)))

    def without(self, spans: Iterable[Span]) -> list["Piece"]:
        ends = [-math.inf, *(end for span in sorted(spans) for end in span), math.inf]
        parts = [self.part(begin, end) for begin, end in zip(ends[::2], ends[1::2], strict=True)]
        return [part for part in parts if part.usable and (len(parts) == 1 or part.seconds > 2)]

    @property
    def usable(self) -> bool:
        start = next((e.time for e in self.events if isinstance(e, Sent)), math.inf)
        return sum(isinstance(e, Seen) and e.time >= start for e in self.events) >= _FEWEST_POSES


class Track(NamedTuple):
    """A track is how far one sensor saw the robot go forward, go sideways and turn.

    `intervals` are between all its messages, of which only some are kept.
    """

    times: Float[np.ndarray, " poses"]
    travel: Float[np.ndarray, "3 poses"]
    intervals: Float[np.ndarray, " intervals"]


class SensorAxis(NamedTuple):
    """A channel is a sensor's distance along one `axis`, with the input that drives it, if any.

    A `biased` one comes from a gyro, and creeps even at rest.
    """

    sensor: str
    axis: int
    input: int | None
    biased: bool = False


@dataclass(frozen=True, eq=False)
class Drive:
    """A drive is one piece, in which command k is held from `edges[k]` until the next edge."""

    edges: Float[np.ndarray, " edges"]
    commands: Float[np.ndarray, "inputs commands"]
    tracks: dict[str, Track]
    robot: int = 0

    @cached_property
    def grid(self) -> Float[np.ndarray, " grid"]:
        return np.arange(self.edges[0], self.edges[-1] + GRID, GRID)

    @cached_property
    def held(self) -> np.ndarray:
        """Returns which command is in force at the middle of each step of the grid."""
        found = np.searchsorted(self.edges, self.grid + GRID / 2, "right") - 1
        return found.clip(max=self.commands.shape[1] - 1)


def drive_of(piece: Piece, hold: float, tracks: dict[str, Track] | None = None) -> Drive:
    """Returns a piece as arrays. Its `tracks`, if they are known, do not depend on the `hold`."""
    sent = np.array([(e.time, *e.inputs) for e in piece.events if isinstance(e, Sent)])
    end = max(event.time for event in piece.events) + GRID
    expired = sent[np.diff(sent[:, 0], append=end) > hold, :1] + hold
    sent = np.concatenate([sent, np.pad(expired, ((0, 0), (0, sent.shape[1] - 1)))])
    sent = sent[sent[:, 0].argsort(kind="stable")]
    sent = sent[np.append(True, np.diff(sent[:, 1:], axis=0).any(1))]
    tracks = tracks or _tracks(
        piece, sent[0, 0] + (_UNKNOWN_PAST if piece.seconds > _LONG else 0.0)
    )
    # The first command is taken to have been held before, for longer than any delay.
    return Drive(
        np.array([sent[0, 0] - 2.0, *sent[1:, 0], end]), sent[:, 1:].T, tracks, piece.robot
    )


def _tracks(piece: Piece, begin: float) -> dict[str, Track]:
    poses: dict[str, dict[float, tuple[float, ...]]] = {}
    for event in piece.events:
        if isinstance(event, Seen) and event.time >= begin:
            poses.setdefault(event.sensor, {})[event.time] = (event.time, *event.pose)
    return {n: _track(np.array(sorted(own.values()))) for n, own in poses.items() if len(own) > 1}


def _track(poses: Float[np.ndarray, "poses 4"]) -> Track:
    kept = [0]
    for k, time in enumerate(times := poses[:, 0].tolist()):
        if time >= times[kept[-1]] + _THINNED:
            kept.append(k)
    yaw = np.unwrap(poses[:, 3])[kept]
    chords = np.diff(poses[kept, 1] + 1j * poses[kept, 2]) * np.exp(-0.5j * (yaw[1:] + yaw[:-1]))
    gone = np.append(0, chords.cumsum())
    return Track(poses[kept, 0], np.array([gone.real, gone.imag, yaw]), np.diff(poses[:, 0]))
