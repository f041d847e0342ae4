"""Fits a channel's gains, and bounds that cover all that they leave unexplained."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import linprog

from afd_ros.calibration.actuator_model import ActuatorModel, Motion
from afd_ros.calibration.drives import GRID, Drive, SensorAxis
from afd_ros.calibration.fitting import Windows, robust_gains
from afd_ros.calibration.siblings import differences_of
from afd_ros.kinds.kind import TURN

_WORTHWHILE = 0.03  # the least share by which a further term must cut the held-out error
_SKIPPED = 0.5  # seconds after a change of command: what is left of it then blurs that move
_MIXING_COUNTS = 0.15  # where a test has no need of it
_SETTLINGS = 0.1, 0.2, 0.4, 0.8  # seconds
_SLOWNESS = 0.25  # the share that a second of that costs, since it lengthens a fault's transients
# How unsteady a window may be and still count nearly in full for a gain. A robot that takes seconds
# to settle has too few calm ones, so the one that gives the more consistent gain is used.
_CALMS = 0.05, 0.4
_CREDITED = 0.5  # of the delay's range; the rest is its margin
_SWINGING = 0.5  # of the fastest turn, from which a heading's swing is whole
_CREEPING = 0.01  # rad/s
_MOST_CUTS = 60
_SELDOM = 3  # the odometry's poses, for each of a slow sensor's


class ErrorModel(NamedTuple):
    """An error model has a channel's gains, and bounds on how far the channel is from them.

    The channel's speed is `gains` times the modelled speeds, plus `asymmetry` times the size of its
    own one, plus `bias`. It is off that by up to `slip`, plus `with_speed` times the speeds' sizes,
    plus `transient_error` times how far each is from settled, plus `with_excess` times how far a
    wheel is asked beyond its limit, plus `with_mixing` times the products of different inputs.
    Each reading is off by up to `noise`, of which `sensor_noise` is the sensor's own. A gyro's is
    off by `swing` besides from a speed of `swing_speed` on, and by less in proportion below that.
    Tyres that scrub make a heading swing about its mean in a turn, and not on a straight. A car's
    wheels trail its steering by `play` rad, on the side from which it came. A further robot
    of the same model may have gains that differ by `between_robots`, and last a bias that does.
    """

    gains: Float[np.ndarray, " inputs"]
    asymmetry: float
    play: float
    bias: float
    spread: float  # by what share its own gain differed between parts of the recording
    sensor_noise: float
    swing_speed: float
    noise: float
    swing: float
    slip: float
    with_speed: Float[np.ndarray, " inputs"]
    transient_error: Float[np.ndarray, " inputs"]
    with_excess: float
    with_mixing: float
    between_robots: Float[np.ndarray, " inputs+1"]


class BoundWeights(NamedTuple):
    """These weights say which bounds count as narrowest: those for a steady move of some seconds.

    An error that follows a change of command can count as a transient error, and then adds up over
    a test and costs room. Or it can count as noise, which blurs each move. `transient_weight` is
    how many whole changes the first way is charged for. A position gets `least_noise` in any case.

    Every file allows a gyro some slip and noise anyway. `free_slip` and `free_noise` are the parts
    of those that the recording may use up, so that a slow drift is not charged twice.

    `heading_weight` multiplies the cost of a heading's noise, which blurs the straights too.
    """

    segment_seconds: float
    transient_weight: float
    least_noise: float
    free_slip: float
    free_noise: float
    heading_weight: float


def error_models(
    windows: Windows,
    actuators: ActuatorModel,
    channels: Sequence[SensorAxis],
    jitter: float,
    bound_weights: BoundWeights,
) -> tuple[ActuatorModel, dict[SensorAxis, ErrorModel]]:
    """Returns the actuator model with its best time to settle, and each channel's error model.

    The best time is that which makes the bounds narrowest, unless an overshoot has fixed it.
    """
    if actuators.timed and not actuators.overshoots:
        driven = [c for c in channels if c.input is not None and c.sensor == channels[0].sensor]
        tried = [actuators.but({"settling": lag}) for lag in _SETTLINGS]
        widths = [_error_models(windows, each, driven, jitter, bound_weights)[1] for each in tried]
        actuators = tried[int(np.argmin(widths * (1 + _SLOWNESS * np.array(_SETTLINGS))))]
    return actuators, _error_models(windows, actuators, channels, jitter, bound_weights)[0]


def _error_models(
    windows: Windows,
    actuators: ActuatorModel,
    channels: Sequence[SensorAxis],
    jitter: float,
    bound_weights: BoundWeights,
) -> tuple[dict[SensorAxis, ErrorModel], float]:
    motions = actuators.motions(windows.drives)
    rows = {
        d: np.vstack([m.speeds, m.sizes, m.changes, m.trailing, m.excess])
        for d, m in motions.items()
    }
    modelled, n = windows.modelled(actuators, rows), len(actuators.inputs)
    tops = np.max([abs(motion.speeds).max(1) for motion in motions.values()], 0) + 1e-9
    # A test mixes inputs only if the recording never showed one of them alone.
    pure = [(abs(m.levels) > tops[:, None] / 2) & (m.mixing < 1e-3) for m in motions.values()]
    alone = np.hstack(pure).sum(1) * GRID > 1.0
    found, width, mixing = {}, 0.0, _MIXING_COUNTS if (alone | (tops < 1e-6)).all() else 1.0
    for channel in channels:
        own = modelled[channel.sensor]
        unsteady = (own[2 * n : 3 * n] / tops[:, None]).sum(0) + own[-1] / tops[0]
        size = own[n + channel.input] if channel.input is not None else 0 * unsteady
        terms = np.vstack([own[:n], size, own[-2], windows.seconds[channel.sensor]])
        calm = [1 / (each + unsteady) ** 2 for each in _CALMS]
        fits = ((*_gains(windows, channel, terms, weights), weights) for weights in calm)
        gains, spread, weights = min(fits, key=lambda fit: fit[1])
        offsets, reach = differences_of(
            np.vstack([own[:n], terms[-1] * channel.biased]),
            windows.gone[channel.sensor][channel.axis] - gains @ terms,
            weights,
            windows.robots(channel.sensor),
        )
        by_robot = {k: gains + np.insert(offset, n, [0, 0]) for k, offset in offsets.items()}
        if len(by_robot) > 1:  # then the parts of the recording differ by whose they are
            own_terms = [by_robot[k] for k in windows.robots(channel.sensor).tolist()]
            expected = (np.transpose(own_terms) * terms).sum(0)
            spread = _spread(windows, channel, gains, terms, expected, weights)
        swing_speed = _SWINGING * tops[-1] * abs(gains[n - 1]) * (channel.sensor == "imu")
        (noise, swing, slip, *rest), cost = _cover(
            actuators, motions, channel, by_robot, tops, swing_speed, jitter, mixing, bound_weights
        )
        if channel.input is not None:
            width += cost / tops[channel.input]
        by_input = np.reshape(rest[:-2], (2, n))
        found[channel] = ErrorModel(
            gains[:n],
            gains[n],
            gains[n + 1],
            gains[-1],
            spread,
            _sensor_noise(windows, channel),
            swing_speed,
            noise,
            swing,
            slip,
            by_input[0],
            by_input[1],
            rest[-2],
            rest[-1],
            reach,
        )
    return found, width


def _sensor_noise(windows: Windows, channel: SensorAxis) -> float:
    """Returns three standard deviations of what changes between readings, from its median."""
    tracks = (_less_motion(drive, channel) for drive, _ in windows.ends[channel.sensor])
    bends = np.concatenate([[0.0], *(np.diff(travel, 2) for travel in tracks)])
    return 3 * float(np.median(abs(bends))) / (0.675 * math.sqrt(6))


def _less_motion(drive: Drive, channel: SensorAxis) -> Float[np.ndarray, " poses"]:
    """Returns a channel's travel, less the odometry's if it is so slow that the speed changes."""
    own, wheels = drive.tracks[channel.sensor], drive.tracks.get("odometry")
    if wheels is None or len(wheels.times) < _SELDOM * len(own.times):
        return own.travel[channel.axis]
    return own.travel[channel.axis] - np.interp(
        own.times, wheels.times, wheels.travel[channel.axis]
    )


def _gains(
    windows: Windows,
    channel: SensorAxis,
    terms: Float[np.ndarray, "terms windows"],
    weights: np.ndarray,
) -> tuple[Float[np.ndarray, " terms"], float]:
    """Returns a channel's gain for each term, and the share by which its own gain varied.

    Its own input always counts, and so does a gyro's bias. Steady windows weigh most.
    """
    gone, half = windows.gone[channel.sensor][channel.axis], windows.in_half(channel.sensor, 0)
    chosen = [channel.input] if channel.input is not None else []
    chosen += [len(terms) - 1] * channel.biased

    def fit(which: list[int], used: np.ndarray) -> np.ndarray:
        gains = np.zeros(len(terms))
        if which:
            # One more window, at rest and with no bias, decides what the driving leaves open.
            resting = np.column_stack([terms, np.eye(len(terms))[-1]])[which]
            trusted = np.append(weights * used, weights.mean() / 10)
            gains[which] = robust_gains(resting, np.append(gone, 0.0), trusted)
        return gains

    def error(which: list[int]) -> float:
        """Returns the error over both halves of the split, each under a fit to the other."""
        return sum(
            float(abs(gone - fit(which, ~part) @ terms)[part] @ np.sqrt(weights[part]))
            for part in (half, ~half)
        )

    least = error(chosen)
    for term in np.flatnonzero(terms[:-1].any(1)).tolist():
        if term not in chosen and (own := error([*chosen, term])) < (1 - _WORTHWHILE) * least:
            chosen, least = [*chosen, term], own
    gains = fit(chosen, np.ones(len(gone)))
    return gains, _spread(windows, channel, gains, terms, gains @ terms, weights)


def _spread(
    windows: Windows,
    channel: SensorAxis,
    gains: Float[np.ndarray, " terms"],
    terms: Float[np.ndarray, "terms windows"],
    expected: Float[np.ndarray, " windows"],
    weights: np.ndarray,
) -> float:
    """Returns the largest share by which it missed what was expected, in a third of its driving."""
    if channel.input is None or not gains[channel.input]:
        return 0.0
    misses = windows.gone[channel.sensor][channel.axis] - expected
    own = gains[channel.input] * terms[channel.input]
    share = (weights * own**2).cumsum() / (weights * own**2).sum()
    thirds = itertools.pairwise(np.linspace(0, 1, 4))
    parts = (weights * ((share > low) & (share <= high)) for low, high in thirds)
    return max(abs(robust_gains(own[None], misses, part)[0]) for part in parts)


def _cover(
    actuators: ActuatorModel,
    motions: Mapping[Drive, Motion],
    channel: SensorAxis,
    by_robot: Mapping[int, Float[np.ndarray, " terms"]],
    tops: Float[np.ndarray, " inputs"],
    swing_speed: float,
    jitter: float,
    mixing_counts: float,
    bound_weights: BoundWeights,
) -> tuple[list[float], float]:
    """Returns bounds under which no two poses of any drive contradict the model, and their cost.

    A linear programme starts with no constraints and gains the worst broken ones, until none is
    left.
    """
    runs, usual = [], next(iter(by_robot.values()))
    for drive, motion in motions.items():
        if (track := drive.tracks.get(channel.sensor)) is None:
            continue
        asymmetry, play, bias = (gains := by_robot.get(drive.robot, usual))[-3:]
        speed = gains[:-3] @ motion.speeds + bias + play * motion.trailing
        speed = speed + asymmetry * motion.sizes[channel.input or 0]
        rows = [
            speed,
            abs(play) * motion.loose,
            abs(np.diff(speed, prepend=speed[0])) / GRID,
            np.ones_like(speed),
            *motion.levels,
            *motion.changes,
            motion.excess,
            motion.mixing,
        ]
        expected, loose, changed, *totals = actuators.summed(drive, np.array(rows), track.times)
        pace = np.interp(track.times - actuators.get("delay"), drive.grid, abs(speed))
        swinging = np.minimum(1.0, pace / swing_speed) if swing_speed > _CREEPING else 0 * pace
        at_ends = np.array([np.ones_like(pace), swinging])
        miss = track.travel[channel.axis] - expected
        # A command that comes early or late shifts the distance, which the delay's range covers.
        shifted = _CREDITED * min(actuators.delay_spread, actuators.get("delay")) * changed
        shifted += loose
        runs += [
            (sign * miss - shifted, jitter * pace, at_ends, np.array(totals)) for sign in (1, -1)
        ]
    segment_seconds = min(
        bound_weights.segment_seconds, max(totals[0, -1] - totals[0, 0] for *_, totals in runs)
    )
    lag = actuators.get("settling", 1.0)
    lasting = sum(motion.changes.sum(1) for motion in motions.values()) * GRID
    stepped = sum(abs(np.diff(motion.levels)).sum(1) for motion in motions.values())
    settling = bound_weights.transient_weight * (lasting + lag) / (stepped + 1) + lag * math.exp(
        -_SKIPPED / lag
    )
    # A short run can hide slip in its noise, which a longer one would not. So noise counts double.
    costs = [
        4 * len(tops) * (bound_weights.heading_weight if channel.axis == TURN else 1),
        3 * len(tops),  # a swing blurs only the turns
        segment_seconds * len(tops),
        *(segment_seconds * tops),
        *(settling * tops),
        0.3 * tops[0],
    ]
    costs.append(
        segment_seconds * mixing_counts * max(np.max(m.mixing) for m in motions.values()) + 1e-6
    )
    bounds, rows, needs = np.zeros(len(costs)), [], []
    turns = channel.axis == TURN
    bounds[0] = bound_weights.free_noise * bool(swing_speed) if turns else bound_weights.least_noise
    bounds[2] = bound_weights.free_slip * bool(swing_speed)
    limits = [(least, None) for least in bounds]
    for _ in range(_MOST_CUTS):
        broken = [cut for run in runs if (cut := _worst_pair(*run, bounds))]
        if not broken:
            break
        for row, need, _ in sorted(broken, key=lambda cut: -cut[2])[:8]:
            rows.append(-row)
            needs.append(-need)
        bounds = linprog(costs, rows, needs, bounds=limits, method="highs").x
    return bounds.tolist(), float(bounds @ costs)


def _worst_pair(
    miss: Float[np.ndarray, " poses"],
    mistimed: Float[np.ndarray, " poses"],
    at_ends: Float[np.ndarray, "2 poses"],
    totals: Float[np.ndarray, "bounds poses"],
    bounds: np.ndarray,
) -> tuple[np.ndarray, float, float] | None:
    """Returns the worst broken constraint: its row, what that must come to, and its shortfall."""
    excess, slack = miss - bounds[2:] @ totals, mistimed + bounds[:2] @ at_ends
    lowest_before = np.minimum.accumulate(excess + slack)
    last = int((excess - slack - lowest_before).argmax())
    first = int((excess + slack)[: last + 1].argmin())
    row = np.append(at_ends[:, first] + at_ends[:, last], totals[:, last] - totals[:, first])
    need = miss[last] - miss[first] - mistimed[first] - mistimed[last]
    return (row, need, need - row @ bounds) if need > row @ bounds + 1e-5 else None
