"""A channel's gains, and bounds that cover all that they leave unexplained."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import linprog

from afd_ros.calibration.behaviour import Behaviour, Motion
from afd_ros.calibration.drives import Drive
from afd_ros.calibration.fitting import Channel, Windows, robust_gains

_WORTHWHILE = 0.03  # the least share by which a further term must cut the held-out error
_LEG = 4.0  # seconds: the bounds are chosen to be narrowest for a steady move this long
_CHANGE_COUNTS = 0.4  # how much of its changes of command such a move is charged for
_MOST_CUTS = 60


class Law(NamedTuple):
    """A channel's speed is `gains` times the modelled speeds, plus `lopsided` times the size of
    its own one, plus `bias`. It is off that by up to `slip`, plus `with_speed` times the speeds'
    sizes, plus `with_change` times how far each is from settled, plus `with_excess` times how far
    a wheel is asked beyond its limit. Each reading is off by up to `noise`."""

    gains: Float[np.ndarray, " inputs"]
    lopsided: float
    bias: float
    spread: float  # by what share its own gain differed between parts of the recording
    noise: float
    slip: float
    with_speed: Float[np.ndarray, " inputs"]
    with_change: Float[np.ndarray, " inputs"]
    with_excess: float


def laws(
    windows: Windows, behaviour: Behaviour, channels: Sequence[Channel], jitter: float
) -> dict[Channel, Law]:
    motions = {drive: behaviour.motion(drive) for drive in windows.drives}
    rows = {
        d: np.vstack([m.speeds, abs(m.speeds), m.changes, m.beyond]) for d, m in motions.items()
    }
    modelled, n = windows.modelled(behaviour, rows), len(behaviour.inputs)
    tops = np.max([abs(motion.speeds).max(1) for motion in motions.values()], 0) + 1e-9
    found = {}
    for channel in channels:
        own = modelled[channel.sensor]
        unsteady = (own[2 * n : 3 * n] / tops[:, None]).sum(0) + own[-1] / tops[0]
        size = own[n + channel.input] if channel.input is not None else 0 * unsteady
        terms = np.vstack([own[:n], size, windows.seconds[channel.sensor]])
        gains, spread = _gains(windows, channel, terms, 1 / (0.05 + unsteady) ** 2)
        noise, slip, *rest = _cover(behaviour, motions, channel, gains, tops, jitter)
        by_input = np.reshape(rest[:-1], (2, n))
        found[channel] = Law(
            gains[:n], gains[n], gains[-1], spread, noise, slip, *by_input, rest[-1]
        )
    return found


def _gains(
    windows: Windows,
    channel: Channel,
    terms: Float[np.ndarray, "terms windows"],
    weights: np.ndarray,
) -> tuple[Float[np.ndarray, " terms"], float]:
    """Its own input always counts, and so does a gyro's bias. Steady windows weigh most."""
    gone, held_out = windows.gone[channel.sensor][channel.axis], windows.held_out(channel.sensor)
    chosen = [channel.input] if channel.input is not None else []
    chosen += [len(terms) - 1] * (channel.sensor == "imu")

    def fit(which: list[int], used: np.ndarray) -> np.ndarray:
        gains = np.zeros(len(terms))
        if which:
            gains[which] = robust_gains(terms[which], gone, weights * used)
        return gains

    def error(which: list[int]) -> float:
        """Over both halves of the split, each by a fit to the other."""
        return sum(
            float(abs(gone - fit(which, ~part) @ terms)[part] @ np.sqrt(weights[part]))
            for part in (held_out, ~held_out)
        )

    for term in range(len(terms) - 1):
        if term not in chosen and error([*chosen, term]) < (1 - _WORTHWHILE) * error(chosen):
            chosen.append(term)
    gains, spread = fit(chosen, np.ones(len(gone))), 0.0
    if channel.input is not None and gains[channel.input]:
        # In each third of its driving, by how much it went further than the model says.
        expected, own = gains @ terms, gains[channel.input] * terms[channel.input]
        share = (own**2).cumsum() / (own**2).sum()
        for low, high in itertools.pairwise(np.linspace(0, 1, 4)):
            part = weights * ((share > low) & (share <= high))
            spread = max(spread, abs(robust_gains(own[None], gone - expected, part)[0]))
    return gains, spread


def _cover(
    behaviour: Behaviour,
    motions: Mapping[Drive, Motion],
    channel: Channel,
    gains: Float[np.ndarray, " terms"],
    tops: Float[np.ndarray, " inputs"],
    jitter: float,
) -> list[float]:
    """Bounds under which no two poses of any drive contradict the model, by a linear programme.
    It starts with no constraints and gains the worst broken ones, until none is left."""
    runs = []
    for drive, motion in motions.items():
        if (track := drive.tracks.get(channel.sensor)) is None:
            continue
        speed = gains[:-2] @ motion.speeds + gains[-1]
        speed = speed + (gains[-2] * abs(motion.speeds[channel.input or 0]))
        rows = [speed, np.ones_like(speed), *motion.levels, *motion.changes, motion.beyond]
        expected, *totals = behaviour.summed(drive, np.array(rows), track.times)
        mistimed = jitter * np.interp(track.times - behaviour.get("delay"), drive.grid, abs(speed))
        runs.append((track.travel[channel.axis] - expected, mistimed, np.array(totals)))
    leg = min(_LEG, max(totals[0, -1] - totals[0, 0] for _, _, totals in runs))
    settling = _CHANGE_COUNTS * behaviour.get("settling", 1.0)
    # A short run can hide any slip in its noise, which a longer one would not. So noise counts double.
    costs = [4 * len(tops), leg * len(tops), *(leg * tops), *(settling * tops), 0.3 * tops[0]]
    bounds, rows, needs = np.zeros(len(costs)), [], []
    for _ in range(_MOST_CUTS):
        broken = [
            cut for run in runs for sign in (1, -1) if (cut := _worst_pair(*run, sign, bounds))
        ]
        if not broken:
            break
        for row, need, _ in sorted(broken, key=lambda cut: -cut[2])[:8]:
            rows.append(-row), needs.append(-need)  # type: ignore[func-returns-value]
        bounds = linprog(costs, rows, needs).x
    return bounds.tolist()


def _worst_pair(
    miss: Float[np.ndarray, " poses"],
    mistimed: Float[np.ndarray, " poses"],
    totals: Float[np.ndarray, "bounds poses"],
    sign: int,
    bounds: np.ndarray,
) -> tuple[np.ndarray, float, float] | None:
    """Its row, what that row must come to, and by how much it falls short."""
    excess = sign * miss - bounds[1:] @ totals
    lowest_before = np.minimum.accumulate(excess + mistimed)
    last = int((excess - mistimed - lowest_before).argmax())
    first = int((excess + mistimed)[: last + 1].argmin())
    row = np.append(2.0, totals[:, last] - totals[:, first])
    need = sign * (miss[last] - miss[first]) - mistimed[first] - mistimed[last]
    return (row, need, need - row @ bounds) if need > row @ bounds + 1e-5 else None
