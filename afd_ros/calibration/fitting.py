"""Fits an actuator model.

A trait is kept only if the commands put it to the test, and it helps on data held out of its fit.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.linalg.lapack import dgesv
from scipy.optimize import least_squares

from afd_ros.calibration.actuator_model import ActuatorModel
from afd_ros.calibration.drives import GRID, Drive, SensorAxis
from afd_ros.calibration.holds import levels_of
from afd_ros.calibration.levels import steady_misfit, with_levels

# Seconds over which distances are compared. The short show how it responds, the long its gains.
SHORT, _LONG = 0.5, 2.5
_FEWEST_POSES = 4  # in a window, however slow the sensor
_REWEIGHTINGS = 7
_BLOCK = 4.0  # seconds: blocks go to the two halves in turn
# The least share by which a trait must cut the held-out error. Few commands are ever small enough
# to show a dead band, and a wrong one would accuse a robot that creeps.
_WORTHWHILE = {"rate": 0.04, "top": 0.04, "cap": 0.08, "overshoot": 0.04, "dead": 0.15}
_CLEARLY = 0.15  # the same, for a later rival
_NOTABLE = 0.01  # of the held commands' distances
_EVIDENT = 1.0  # seconds of commands on either side of a limit, or within a dead band, to show it
_LIMITS = {
    "delay": (0.0, 1.5),
    "lag": (0.02, 1.5),
    "rate": (0.02, 100.0),
    "overshoot": (-0.8, 0.8),
    "settling": (0.2, 1.5),
    "half_track": (0.04, 0.6),
}
_ANY = 1e-3, 100.0


class Windows:
    """Windows are short stretches of every drive, with how far each channel went in them."""

    def __init__(self, drives: Sequence[Drive], channels: Sequence[SensorAxis]) -> None:
        """Keeps as its `channels` those that an input drives."""
        self.drives, self.channels = drives, [each for each in channels if each.input is not None]
        self.sensors = list(dict.fromkeys(channel.sensor for channel in channels))
        self.ends: dict[str, list[tuple[Drive, np.ndarray]]] = {name: [] for name in self.sensors}
        for drive in drives:
            for name, track in drive.tracks.items():
                if name in self.ends and len(track.times) > 1:
                    self.ends[name].append((drive, _ends(track.times)))
        self.gone = {
            n: self._across(n, [d.tracks[n].travel for d, _ in own]) for n, own in self.ends.items()
        }
        self.seconds = {
            n: self._across(n, [d.tracks[n].times for d, _ in own]) for n, own in self.ends.items()
        }
        self._half = {
            name: np.concatenate(
                [
                    (k + (d.tracks[name].times[at].mean(0) - d.edges[0]) // _BLOCK) % 2
                    for k, (d, at) in enumerate(own)
                ]
            )
            for name, own in self.ends.items()
        }

    def robots(self, sensor: str) -> Int[np.ndarray, " windows"]:
        return np.concatenate([np.full(at.shape[1], d.robot) for d, at in self.ends[sensor]])

    def _across(self, sensor: str, totals: list[np.ndarray]) -> np.ndarray:
        parts = zip(totals, self.ends[sensor], strict=True)
        return np.concatenate([own.take(b, -1) - own.take(a, -1) for own, (_, (a, b)) in parts], -1)

    def modelled(
        self, actuators: ActuatorModel, rows: Mapping[Drive, np.ndarray]
    ) -> dict[str, Float[np.ndarray, "rows windows"]]:
        """Returns, by sensor, what each drive's rows add up to in each window."""
        return {
            name: self._across(
                name, [actuators.summed(d, rows[d], d.tracks[name].times) for d, _ in own]
            )
            for name, own in self.ends.items()
        }

    def in_half(self, sensor: str, half: int | None) -> Bool[np.ndarray, " windows"]:
        """Says which windows are in one half, or all for None. Short drives alternate too."""
        halves = self._half[sensor]
        return np.full(len(halves), True) if half is None else halves == half

    def misses(
        self, actuators: ActuatorModel, half: int | None
    ) -> list[Float[np.ndarray, " windows"]]:
        """Returns each channel's miss in every window, under the gains that suit that half best."""
        speeds = actuators.speeds(self.drives)
        asked, found = self.modelled(actuators, speeds), []
        for sensor, axis, _, biased in self.channels:
            terms = asked[sensor]
            terms = np.vstack([terms, self.seconds[sensor]]) if biased else terms
            gone, used = self.gone[sensor][axis], self.in_half(sensor, half)
            found.append(gone - robust_gains(terms, gone, used * 1.0) @ terms)
        return found


def _ends(times: Float[np.ndarray, " poses"]) -> Int[np.ndarray, "2 windows"]:
    ends, interval = [], np.median(np.diff(times))
    for seconds in (SHORT, _LONG):
        stride = max(_FEWEST_POSES, round(seconds / interval))
        first = np.arange(0, max(1, len(times) - stride), max(1, stride // 3))
        ends.append([first, np.minimum(first + stride, len(times) - 1)])
    return np.hstack(ends)


def robust_gains(
    terms: Float[np.ndarray, "terms windows"], gone: np.ndarray, weights: np.ndarray
) -> Float[np.ndarray, " terms"]:
    """Returns gains with nearly the least absolute misses, which wild windows cannot pull."""
    trusted, identity = weights, np.eye(len(terms))
    for _ in range(_REWEIGHTINGS):
        normal = (weighted := terms * trusted) @ terms.T
        normal += identity * (1e-9 * sum(normal.diagonal().tolist()) + 1e-30)
        gains = dgesv(normal, weighted @ gone)[2]  # `solve` takes longer to check than to solve
        miss = abs(gone - gains @ terms)
        trusted = weights / (miss + (0.1 * miss.sum() / len(miss) + 1e-6))
    return gains


def actuator_model_of(
    windows: Windows, blank: ActuatorModel, witnesses: Sequence[SensorAxis], known_track: bool
) -> ActuatorModel:
    """Returns the model with all the traits that the windows show.

    `blank` has the kind, and for wheels a `half_track`, which may be a guess. `witnesses` are for
    `with_levels`.
    """
    fixed = {"half_track"} if known_track else set()

    def completed(start: ActuatorModel) -> ActuatorModel:
        fit = refitted(windows, start, fixed, None)
        levelled = with_levels(fit, windows.drives, witnesses)
        return refitted(windows, levelled, fixed, None) if levelled.levels else levelled

    def spoils_steady_speeds(without: ActuatorModel, limited: ActuatorModel) -> bool:
        """A limit and a higher gain can pass for brisker starts. Only held speeds show a limit."""
        before, after = (
            steady_misfit(replace(each, levels={}), windows.drives, witnesses)
            for each in (without, limited)
        )
        return bool((after > 2 * before + _NOTABLE).any())

    best = blank
    if blank.timed:
        best = blank.but({"settling": 0.4, **{f"lag {name}": 0.08 for name in blank.inputs}})
        best = _best_of(windows, best, [{"delay": delay} for delay in np.arange(0, 1.2, 0.05)])
    best = completed(best)
    held_out = _held_out_error(windows, best, fixed)
    for trait in ("top", "rate", "top", "cap", "overshoot", "dead"):
        for rivals in _traits(trait, windows, best):
            # Levels stand in for a limit that the model lacks, and would hide it.
            base = replace(best, levels={}) if trait in ("top", "cap") else best
            needed = _WORTHWHILE[trait]
            for starts in rivals:
                if not (
                    starts := [each for each in starts if _is_evident(windows, base.but(each))]
                ):
                    continue
                start = _best_of(windows, base, starts)
                # A limit changes nothing else, so one that helps does so before it is fitted.
                if trait == "cap" and error_of(windows, start) > error_of(windows, base):
                    continue
                fit = completed(start)
                # What does not help even where it was fitted is not worth the trial.
                helps = error_of(windows, fit) < error_of(windows, best) - needed
                if not (helps and _is_evident(windows, fit)):
                    continue
                if trait in ("top", "cap") and spoils_steady_speeds(base, fit):
                    continue
                if (error := _held_out_error(windows, fit, fixed)) < held_out - needed:
                    best, held_out, needed = fit, error, _CLEARLY
    return best


def _is_evident(windows: Windows, actuators: ActuatorModel) -> bool:
    """Says whether the commands have put each of the model's limits and dead bands to the test.

    Otherwise it is a guess, however well it fits. A limit on each wheel's acceleration costs much
    room, as the proofs then time the wheels separately, so the commands must reach that too.
    """
    commands = np.hstack([drive.commands for drive in windows.drives])
    seconds = np.concatenate([np.diff(drive.edges) for drive in windows.drives])
    sizes = dict(zip(actuators.inputs, abs(commands), strict=True))
    sizes["wheels"] = actuators.pace(commands)
    if actuators.by_wheel and sizes["wheels"].max() < math.prod(
        actuators.lag_and_rate("wheels", late=False)
    ):
        return False
    for name, size in sizes.items():
        limit = actuators.top if name == "wheels" else actuators.get(f"cap {name}", math.inf)
        sides = size > limit, (size > 0) & (size <= limit)
        if math.isfinite(limit) and min(seconds[side].sum() for side in sides) < _EVIDENT:
            return False
        band = actuators.get(f"dead {name}", actuators.get(f"sticky {name}"))
        if band and seconds[(size > band / 2) & (size <= band)].sum() < _EVIDENT:
            return False
    return True


def _traits(
    trait: str, windows: Windows, base: ActuatorModel
) -> Iterator[list[list[dict[str, float]]]]:
    """Yields groups of rival forms of a trait, each rival as a list of starts for its fit.

    At most one of a group is kept: the first, unless a later one is clearly better.
    """
    commands = np.hstack([drive.commands for drive in windows.drives])
    most = dict(zip(base.inputs, abs(base.goals(commands)).max(1).tolist(), strict=True))
    driven, wheels = {name: size for name, size in most.items() if size}, base.kind.wheels
    fastest = {"wheels": min(base.top, base.pace(commands).max())} if wheels else {}
    caps = [
        [{f"cap {name}": cap} for cap in size * np.arange(0.35, 0.99, 0.1)]
        for name, size in driven.items()
        if not base.get(f"cap {name}")
    ]
    if trait == "top" and wheels and math.isinf(base.top):
        tops = fastest["wheels"] * np.arange(0.25, 0.99, 0.05)
        yield [*([{kind: top} for top in tops] for kind in ("together", "each")), *caps]
    if trait == "cap":
        yield from ([starts] for starts in caps)
    if trait == "rate" and base.timed:
        yield [
            [
                {k: v for n, size in own.items() for k, v in _ramp(n, size / seconds).items()}
                for seconds in (0.1, 0.2, 0.35, 0.6, 1.0, 2.0)
            ]
            for own in filter(None, (driven, fastest))
        ]
    if trait == "overshoot" and base.timed:
        shares = [{f"overshoot {name}": share for name in driven} for share in (-0.2, 0.01, 0.2)]
        yield [[{**each, "settling": lag} for each in shares for lag in (0.3, 0.8)]]
    swept = {n: size for n, size in driven.items() if _creeps(windows, base.inputs.index(n))}
    for name, size in ((fastest if swept else {}) | swept).items() if trait == "dead" else ():
        bands = size * np.array([0.02, 0.05, 0.1, 0.15, 0.25])
        yield [[{f"{kind} {name}": band} for band in bands] for kind in ("dead", "sticky")]


def _creeps(windows: Windows, k: int) -> bool:
    """Says whether input k dwelt below all of its levels, which show any dead band above that."""
    slowest = min(map(abs, levels_of(windows.drives, k)), default=math.inf)
    sizes = (abs(drive.commands[k, drive.held]) for drive in windows.drives)
    return GRID * sum(((size > 0) & (size < slowest)).sum() for size in sizes) >= _EVIDENT


def _ramp(name: str, rate: float) -> dict[str, float]:
    return {f"rate {name}": rate, f"lag {name}": 0.03}


def _best_of(
    windows: Windows, base: ActuatorModel, changes: list[dict[str, float]]
) -> ActuatorModel:
    return min(map(base.but, changes), key=lambda tried: error_of(windows, tried))


def error_of(windows: Windows, actuators: ActuatorModel) -> float:
    return _typical(windows, windows.misses(actuators, None))


def _held_out_error(windows: Windows, actuators: ActuatorModel, fixed: set[str]) -> float:
    """Returns the error of each half of the windows under a fit to the other half."""
    by_half = [windows.misses(refitted(windows, actuators, fixed, half), half) for half in (0, 1)]
    return _typical(
        windows,
        [
            np.where(windows.in_half(channel.sensor, 0), by_second, by_first)
            for channel, by_first, by_second in zip(windows.channels, *by_half, strict=True)
        ],
    )


def _typical(windows: Windows, misses: list[Float[np.ndarray, " windows"]]) -> float:
    """Returns the logarithm of a typical miss, summed over a sensor's channels.

    That miss is between the mean and the root mean square, since it is the large misses that the
    bounds will have to cover.
    """
    total = sum(math.log((abs(miss) ** 1.5).mean() + 1e-7) / 1.5 for miss in misses)
    return total / len({channel.sensor for channel in windows.channels})


def refitted(
    windows: Windows, start: ActuatorModel, fixed: set[str], half: int | None
) -> ActuatorModel:
    unused = set() if start.overshoots else {"settling"}
    if start.by_wheel:
        unused |= {f"lag {name}" for name in start.inputs}
    elif math.isinf(start.top):
        unused.add("half_track")
    if not (names := [name for name in start.numbers if name not in fixed | unused]):
        return start
    limits = np.array([_LIMITS.get(name.split()[0], _ANY) for name in names]).T
    first = np.clip([start.numbers[name] for name in names], limits[0] + 1e-3, limits[1] - 1e-3)
    weights = [
        windows.in_half(channel.sensor, half) / (abs(miss).mean() + 1e-5)
        for channel, miss in zip(windows.channels, windows.misses(start, half), strict=True)
    ]

    def misses(values: np.ndarray) -> np.ndarray:
        tried = start.but(dict(zip(names, values.tolist(), strict=True)))
        return np.concatenate(windows.misses(tried, half)) * np.concatenate(weights)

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
