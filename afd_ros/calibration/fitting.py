"""Finds a base's behaviour. A trait is kept only if it also helps on data held out of its fit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.optimize import least_squares

from afd_ros.calibration.behaviour import Behaviour
from afd_ros.calibration.drives import Drive

WINDOW = 0.5  # seconds over which the model's and the sensor's distances are compared
_BLOCK, _HELD_OUT = 2.0, 3  # every third block of so many seconds is held out
_WORTHWHILE = 0.04  # the least share by which a trait must cut the held-out error
_LIMITS = {
    "delay": (0.0, 1.5),
    "lag": (0.02, 1.5),
    "rate": (0.02, 100.0),
    "overshoot": (-0.8, 1.5),
    "settling": (0.2, 1.5),
    "half_track": (0.04, 0.6),
}
_ANY = 1e-3, 100.0


class Channel(NamedTuple):
    """A sensor's distance along one `axis` of the robot, and the input that drives it, if any."""

    sensor: str
    axis: int
    input: int | None


class Windows:
    """Short stretches of every drive, and how far each channel went in them."""

    def __init__(self, drives: Sequence[Drive], channels: Sequence[Channel]) -> None:
        self.drives, self.channels = drives, channels
        self.sensors = list(dict.fromkeys(channel.sensor for channel in channels))
        self.ends: dict[str, list[tuple[Drive, np.ndarray]]] = {name: [] for name in self.sensors}
        for drive in drives:
            for name, track in drive.tracks.items():
                if name in self.ends and len(track.times) > 1:
                    stride = max(1, round(WINDOW / np.median(np.diff(track.times))))
                    first = np.arange(0, max(1, len(track.times) - stride), max(1, stride // 2))
                    last = np.minimum(first + stride, len(track.times) - 1)
                    self.ends[name].append((drive, np.array([first, last])))
        self.gone = {
            n: self._across(n, [d.tracks[n].travel for d, _ in own]) for n, own in self.ends.items()
        }
        self.seconds = {
            n: self._across(n, [d.tracks[n].times for d, _ in own]) for n, own in self.ends.items()
        }

    def _across(self, sensor: str, totals: list[np.ndarray]) -> np.ndarray:
        parts = zip(totals, self.ends[sensor], strict=True)
        return np.concatenate([own[..., at[1]] - own[..., at[0]] for own, (_, at) in parts], -1)

    def modelled(
        self, behaviour: Behaviour, rows: Mapping[Drive, np.ndarray]
    ) -> dict[str, Float[np.ndarray, "rows windows"]]:
        """By sensor, what each drive's rows add up to in each window."""
        return {
            name: self._across(
                name, [behaviour.summed(d, rows[d], d.tracks[name].times) for d, _ in own]
            )
            for name, own in self.ends.items()
        }

    def held_out(self, sensor: str) -> Bool[np.ndarray, " windows"]:
        elapsed = self.seconds[sensor].cumsum() / 2  # windows overlap by half
        return (elapsed // _BLOCK).astype(int) % _HELD_OUT == 1

    def misses(self, behaviour: Behaviour, hold_out: bool) -> list[Float[np.ndarray, " windows"]]:
        """By channel, under its best gains."""
        speeds = {drive: behaviour.motion(drive, False).speeds for drive in self.drives}
        asked, found = self.modelled(behaviour, speeds), []
        for sensor, axis, _ in self.channels:
            terms = asked[sensor]
            terms = np.vstack([terms, self.seconds[sensor]]) if sensor == "imu" else terms
            used = ~self.held_out(sensor) if hold_out else np.ones(terms.shape[1], bool)
            gone = self.gone[sensor][axis]
            found.append(gone - robust_gains(terms, gone, used * 1.0) @ terms)
        return found


def robust_gains(
    terms: Float[np.ndarray, "terms windows"], gone: np.ndarray, weights: np.ndarray
) -> Float[np.ndarray, " terms"]:
    """Least squares, reweighted so that a few wild windows cannot pull it."""
    trusted = weights
    for _ in range(3):
        normal = (terms * trusted) @ terms.T
        normal += np.eye(len(terms)) * (1e-9 * normal.trace() + 1e-30)
        gains = np.linalg.solve(normal, (terms * trusted) @ gone)
        miss = abs(gone - gains @ terms)
        trusted = weights / np.maximum(1, miss / (2 * miss.mean() + 1e-12)) ** 2
    return gains


def behaviour_of(windows: Windows, blank: Behaviour, wheels: bool, known_track: bool) -> Behaviour:
    """`blank` has the inputs, and for wheels a `half_track`, which may be a guess."""
    fixed = {"half_track"} if known_track else set()
    best = blank
    if blank.timed:
        best = blank.but({"settling": 0.4, **{f"lag {name}": 0.08 for name in blank.inputs}})
        best = _best_of(windows, best, [{"delay": delay} for delay in np.arange(0, 1.2, 0.05)])
        best = refitted(windows, best, fixed, hold_out=True)
    untried = ["rate", "top", "overshoot", "dead", "rate", "top"]
    for trait in untried:
        for rivals in _traits(trait, windows, best, wheels):
            starts = [_best_of(windows, best, starts) for starts in rivals]
            fits = [refitted(windows, start, fixed, hold_out=True) for start in starts]
            scores = [_error(windows, fit, held_out=True) for fit in fits]
            if min(scores) < _error(windows, best, held_out=True) - _WORTHWHILE:
                best = fits[int(np.argmin(scores))]
    return refitted(windows, best, fixed, hold_out=False)


def _traits(
    trait: str, windows: Windows, base: Behaviour, wheels: bool
) -> Iterator[list[list[dict[str, float]]]]:
    """Groups of rivals, of which one at most is kept. Each rival is a list of places to start."""
    commands = np.hstack([drive.commands for drive in windows.drives])
    most = dict(zip(base.inputs, abs(commands).max(1).tolist(), strict=True))
    driven = {name: size for name, size in most.items() if size}
    if trait == "top" and wheels and math.isinf(base.top):
        tops = base.pace(commands).max() * np.arange(0.25, 0.99, 0.05)
        yield [[{kind: top} for top in tops] for kind in ("together", "each")]
    if trait == "overshoot" and base.timed:
        shares = [{f"overshoot {name}": share for name in driven} for share in (-0.2, 0.01, 0.2)]
        yield [[{**each, "settling": lag} for each in shares for lag in (0.3, 0.8)]]
    for name, size in driven.items():
        if trait == "rate" and base.timed and f"rate {name}" not in base.numbers:
            rates = size / np.array([0.1, 0.2, 0.35, 0.6, 1.0, 2.0])
            yield [[{f"rate {name}": rate, f"lag {name}": 0.03} for rate in rates]]
        if trait == "dead":
            bands = size * np.array([0.02, 0.05, 0.1, 0.15, 0.25])
            yield [[{f"{kind} {name}": band} for band in bands] for kind in ("dead", "sticky")]


def _best_of(windows: Windows, base: Behaviour, changes: list[dict[str, float]]) -> Behaviour:
    return min(map(base.but, changes), key=lambda tried: _error(windows, tried, held_out=False))


def _error(windows: Windows, behaviour: Behaviour, held_out: bool) -> float:
    """Summed over the channels, the logarithm of the mean miss; by sensor, if there are several."""
    total = 0.0
    for channel, miss in zip(windows.channels, windows.misses(behaviour, True), strict=True):
        chosen = windows.held_out(channel.sensor) == held_out
        total += math.log(abs(miss[chosen]).sum() + 1e-5 * len(miss))
    return total / len(windows.sensors)


def refitted(windows: Windows, start: Behaviour, fixed: set[str], hold_out: bool) -> Behaviour:
    unused = {"half_track"} if math.isinf(start.top) else set()
    unused |= set() if any(n.startswith("overshoot") for n in start.numbers) else {"settling"}
    if not (names := [name for name in start.numbers if name not in fixed | unused]):
        return start
    limits = np.array([_LIMITS.get(name.split()[0], _ANY) for name in names]).T
    first = np.clip([start.numbers[name] for name in names], limits[0] + 1e-3, limits[1] - 1e-3)
    weights = [
        ~(windows.held_out(channel.sensor) & hold_out) / (abs(miss).mean() + 1e-5)
        for channel, miss in zip(windows.channels, windows.misses(start, hold_out), strict=True)
    ]

    def misses(values: np.ndarray) -> np.ndarray:
        tried = start.but(dict(zip(names, values.tolist(), strict=True)))
        return np.concatenate(windows.misses(tried, hold_out)) * np.concatenate(weights)

    found = least_squares(
        misses,
        first,
        bounds=limits,
        loss="soft_l1",
        x_scale=np.maximum(abs(first), 0.05),
        diff_step=1e-3,
        ftol=2e-3,
        max_nfev=20,
    )
    return start.but(dict(zip(names, found.x.tolist(), strict=True)))
