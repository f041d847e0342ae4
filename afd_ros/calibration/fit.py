"""Fits one speed axis after another: first a point model, then bounds that cover its residuals."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float
from scipy.signal import lfilter

from afd_ros.robots.twist import Speeds

AXES = Speeds._fields
_GRID = 0.01  # seconds
_WINDOW = 0.4  # seconds over which commanded and achieved motion are compared
_DELAYS = np.arange(0, 1.001, 0.02)
_LAGS = (0.0, 0.03, 0.06, 0.1, 0.15, 0.25, 0.4)
_TEST_SECONDS = 3.0  # bounds are chosen to be narrowest after this long
_EXERCISED_SPEED, _EXERCISED_SECONDS = 0.02, 0.5


@dataclass(frozen=True)
class Drive:
    """One run, as one sensor saw it. `travel` is how far it has gone along each body axis."""

    command_times: Float[np.ndarray, " commands"]
    commands: Float[np.ndarray, "commands 3"]
    times: Float[np.ndarray, " poses"]
    travel: Float[np.ndarray, "poses 3"]

    @classmethod
    def of(
        cls, commands: Float[np.ndarray, "commands 4"], poses: Float[np.ndarray, "poses 4"]
    ) -> Drive:
        yaw = np.unwrap(poses[:, 3])
        moves = np.diff(poses[:, 1] + 1j * poses[:, 2]) * np.exp(-0.5j * (yaw[1:] + yaw[:-1]))
        gone = np.append(0, moves.cumsum())
        return cls(
            commands[:, 0],
            commands[:, 1:],
            poses[:, 0],
            np.column_stack([gone.real, gone.imag, yaw]),
        )

    def held(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The command on a fine grid. The first is taken to have been held before."""
        grid = np.arange(self.times[0] - _DELAYS[-1] - _GRID, self.times[-1] + _GRID, _GRID)
        index = np.searchsorted(self.command_times, grid + _GRID / 2) - 1
        return grid, self.commands[index.clip(0), axis]

    def asked(
        self, axis: int, lag: float, cap: float, delays: np.ndarray
    ) -> Float[np.ndarray, "delays poses"]:
        """How far the commands ask it to have gone at each pose."""
        grid, speed = self.held(axis)
        if lag:
            keep = math.exp(-_GRID / lag)
            speed = lfilter([1 - keep], [1, -keep], speed - speed[0]) + speed[0]
        distance = np.append(0, speed.clip(-cap, cap).cumsum()[:-1]) * _GRID
        return np.interp(self.times - delays[:, None], grid, distance)

    def windows(self, values: np.ndarray) -> np.ndarray:
        """Differences of `values`, given at each pose, over the comparison window."""
        stride = max(1, round(_WINDOW / float(np.median(np.diff(self.times)))))
        return np.diff(values[..., :: min(stride, len(self.times) - 1)])


@dataclass(frozen=True)
class AxisFit:
    """Speed is `gain` times the command, up to `top_speed`, give or take `slip`; each pose is off
    by up to `noise`. `least` and `most` are the extreme commands of the recording."""

    exercised: bool
    least: float
    most: float
    gain: float = 1.0
    top_speed: float = math.inf
    slip: float = 0.0
    noise: float = 0.0


@dataclass(frozen=True)
class Fit:
    """`timed` is False if no command changed within a run, so that delay and lag did not show."""

    axes: tuple[AxisFit, ...]
    delay: float
    lag: float
    timed: bool
    gap: float


def fit(drives: list[Drive]) -> Fit:
    axes = [_extent(drives, axis) for axis in range(3)]
    used = [axis for axis in range(3) if axes[axis].exercised]
    timed = any(np.ptp(d.held(axis)[1]) > 2 * _EXERCISED_SPEED for d in drives for axis in used)
    delay = lag = 0.0
    caps = [math.inf] * 3
    for _ in range(2):  # timing and saturation each disturb the other's fit
        if timed:
            costs = [
                sum(np.log(_regress(drives, a, lag, caps[a], _DELAYS)[1]) for a in used)
                for lag in _LAGS
            ]
            row, column = np.unravel_index(np.argmin(costs), np.shape(costs))
            lag, delay = _LAGS[row], float(_DELAYS[column])
        for axis in used:
            caps[axis] = _saturation(drives, axis, axes[axis], lag, delay)
    at_delay = np.array([delay])
    for axis, found in enumerate(axes):
        gain = (
            float(_regress(drives, axis, lag, caps[axis], at_delay)[0][0])
            if found.exercised
            else 1.0
        )
        residuals = [
            d.travel[:, axis] - gain * d.asked(axis, lag, caps[axis], at_delay)[0] for d in drives
        ]
        noise, slip = _cover([d.times for d in drives], residuals)
        axes[axis] = replace(
            found, gain=gain, top_speed=abs(gain) * caps[axis], slip=slip, noise=noise
        )
    gap = float(np.percentile(np.concatenate([np.diff(d.times) for d in drives]), 99))
    return Fit(tuple(axes), delay, lag, timed, gap)


def _extent(drives: list[Drive], axis: int) -> AxisFit:
    held = np.concatenate([d.held(axis)[1][len(_DELAYS) * 2 :] for d in drives])
    seconds = _GRID * (np.abs(held) > _EXERCISED_SPEED).sum()
    return AxisFit(
        bool(seconds >= _EXERCISED_SECONDS), float(held.min(initial=0)), float(held.max(initial=0))
    )


def _regress(
    drives: list[Drive], axis: int, lag: float, cap: float, delays: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each delay, the least-squares gain and the sum of squared residuals."""
    asked = np.concatenate([d.windows(d.asked(axis, lag, cap, delays)) for d in drives], axis=1)
    achieved = np.concatenate([d.windows(d.travel[:, axis]) for d in drives])
    gain = asked @ achieved / (np.square(asked).sum(1) + 1e-12)
    return gain, np.square(achieved - gain[:, None] * asked).sum(1) + 1e-12


def _saturation(drives: list[Drive], axis: int, extent: AxisFit, lag: float, delay: float) -> float:
    """The command past which speed stops growing, if that halves the squared residuals."""
    caps = [math.inf, *(max(-extent.least, extent.most) * np.arange(0.2, 0.96, 0.025))]
    costs = np.array([_regress(drives, axis, lag, cap, np.array([delay]))[1][0] for cap in caps])
    return float(caps[int(costs.argmin())]) if costs.min() < 0.5 * costs[0] else math.inf


def _cover(times: list[np.ndarray], residuals: list[np.ndarray]) -> tuple[float, float]:
    """Noise and slip such that between any two poses the residual changes by no more than twice
    the noise plus the slip times the time. Of all such pairs, the narrowest for a test."""

    def noise(slip: float) -> float:
        worst = 0.0
        for (time, residual), sign in itertools.product(
            zip(times, residuals, strict=True), (1, -1)
        ):
            excess = sign * residual - slip * time
            worst = max(worst, float((excess - np.minimum.accumulate(excess)).max()))
        return worst / 2

    seconds = min(_TEST_SECONDS, max(time[-1] - time[0] for time in times))
    slips = np.geomspace(1e-4, 3, 60).tolist()
    # A run can hide any slip in its noise, which a longer one would not. So noise counts double.
    return min(
        ((noise(slip), slip) for slip in slips), key=lambda pair: 4 * pair[0] + seconds * pair[1]
    )
