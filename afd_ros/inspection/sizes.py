"""Measures all sizes that the witnesses can show. It judges none of them."""

from typing import NamedTuple

import numpy as np

from afd_ros.inspection.drive_train import Obedience
from afd_ros.inspection.driving_log import DrivingLog
from afd_ros.inspection.geometry import Geometry, by_wheel, fit_geometry, look_alikes, mistakes
from afd_ros.inspection.regression import Draws, estimate, paired, regress
from afd_ros.inspection.travel import Travel
from afd_ros.inspection.verdict import LEFT, RIGHT, TURN, Estimate
from afd_ros.inspection.witnesses import Witnesses
from afd_ros.problem.expression import wrapped
from afd_ros.problem.geometry import Pose

RANGE_ERROR = {"scan": 0.02, "mocap": 0.002}  # the share by which distances may be off
IMPOSSIBLE = 10.0  # times, by which no wheel or track can be off
TAPE_ERROR = 0.01  # metres
_SHOWN = 0.8  # the widest range, over the size, that still says something


class Tape(NamedTuple):
    """Holds the length of one straight run, by the odometry and by a tape."""

    odometry: float
    true: float


class Measured(NamedTuple):
    """Holds the `estimates`, by name.

    `outside` is the sensor that gave the geometry, if any, and `rivals` are other geometries that
    need no more mistakes. Without one, `turning` is the sensor that gave the heading, and
    `turn_by_wheel` its turn over the counted one for each wheel. `mount` is the lidar's true one.
    If the `turn_is_a_gyros`, `turn_scale` is the true turning over the odometry's, and no track's.
    """

    estimates: dict[str, Estimate]
    outside: str = ""
    geometry: Geometry | None = None
    rivals: tuple[Geometry, ...] = ()
    mirrored: tuple[str, ...] = ()
    turning: str = ""
    turn_by_wheel: tuple[Estimate, ...] = ()
    mount: Pose | None = None
    turn_is_a_gyros: bool = False


def is_shown(size: Estimate) -> bool:
    return size.width < _SHOWN * abs(size.best)


def measure(
    log: DrivingLog,
    witnesses: Witnesses,
    obedience: Obedience | None,
    track: Draws,
    tape: Tape | None,
) -> Measured:
    lidar, stated = witnesses.lidar, log.lidar.mount if log.lidar else None
    poses = {"mocap": witnesses.mocap, "scan": lidar.whole if lidar else None}
    headings = poses | {"scan": lidar.turning if lidar else None}
    order = [name for name in sorted(poses, reverse=log.slow_mocap) if poses[name]]
    gyros = {name: gyro_sizes(headings[name], witnesses.gyro) for name in order}
    signs = (1.0, 1.0)
    if obedience:
        signs = (
            -1.0 if obedience.forward.high < 0 else 1.0,
            -1.0 if obedience.turn.high < 0 else 1.0,
        )
    fits: dict[str, list[Geometry]] = {}
    for name in order:
        gyro = gyros[name].get("gyro_scale")
        agrees = float(np.sign(gyro.best)) if gyro and is_shown(gyro) else 0.0
        mount = stated if name == "scan" else Pose()
        if best := _likeliest(witnesses.counted, poses[name], track, mount, signs, agrees, fits):
            fits[name] = best
    mirrored = tuple(name for name, own in fits.items() if own[0].mirrored)
    estimates = next((gyros[name] for name in (*fits, *order) if gyros[name]), {})
    if estimates and next(iter(fits), "") in mirrored:
        scale, low, high = estimates["gyro_scale"]
        estimates["gyro_scale"] = Estimate(-scale, -high, -low)
    if not estimates and witnesses.gyro:
        estimates = gyro_sizes(witnesses.counted, witnesses.gyro)
        estimates.pop("gyro_scale", None)
    mount = None
    if "scan" in fits:
        mount, sizes = _mount(fits["scan"][0], stated)
        if witnesses.borrowed:  # a weak motor then moves the point that it seems to turn about
            sizes.pop("scan_y", None)
        estimates |= sizes
    if not fits:
        turning = [(name, headings[name]) for name in order] + [("gyro", witnesses.gyro)]
        return _by_heading(witnesses, turning, track, tape, estimates)
    (outside, (geometry, *rivals)), *_ = fits.items()
    error = RANGE_ERROR[outside]
    if tape:
        mean = abs(geometry.left + geometry.right) / 2
        geometry, error = geometry.scaled(tape.true / tape.odometry / mean), TAPE_ERROR / tape.true
    sizes = {
        LEFT: estimate(geometry.left, error),
        RIGHT: estimate(geometry.right, error),
        TURN: estimate(geometry.turn, error),
        "wheel_ratio": estimate(geometry.left / geometry.right),
    }
    if of_a_gyro := witnesses.hides_the_track and not log.driven:
        pairs = paired(witnesses.odometry, poses[outside] or witnesses.odometry).moving
        turns = regress(pairs.first[:, 2:], pairs.second[:, 2], np.random.default_rng(0))
        sizes[TURN] = estimate(turns[:, 0] * (-1 if geometry.mirrored else 1))
    elif witnesses.dependence.gyro_heading and not (witnesses.gyro or geometry.mirrored):
        estimates |= gyro_sizes(headings[outside], witnesses.odometry)
    if witnesses.hides_the_track and log.driven and sizes[TURN].best > 0:
        del sizes[TURN]
    found = Measured(sizes | estimates, outside, geometry, tuple(rivals), mirrored, mount=mount)
    return found._replace(turn_is_a_gyros=of_a_gyro)


def _likeliest(
    counted: Travel,
    seen: Travel | None,
    track: Draws,
    stated: Pose | None,
    signs: tuple[float, float],
    gyro: float,
    earlier: dict[str, list[Geometry]],
) -> list[Geometry]:
    """Returns the geometries that need the fewest mistakes, or none if too little was seen."""
    assert seen is not None
    pairs = paired(counted, seen).moving
    # A track that is only guessed widens the sizes, and leaves their signs as sure as they were.
    at_the_guess = fit_geometry(pairs.first, pairs.second, np.full_like(track, track[0]))
    if not all(is_shown(estimate(size)) for size in at_the_guess[:3]):
        return []
    options = look_alikes(fit_geometry(pairs.first, pairs.second, track))
    for first, *_ in earlier.values():  # the wheels are the same for both sensors
        options = [
            each
            for each in options
            if each.left[0] * first.left[0] > 0 and each.turn[0] * first.turn[0] > 0
        ]
    counts = [mistakes(each, stated, signs, gyro) for each in options]
    return [each for each, count in zip(options, counts, strict=True) if count == min(counts)]


def gyro_sizes(true: Travel | None, gyro: Travel | None) -> dict[str, Estimate]:
    if true is None or gyro is None:
        return {}
    pairs, rng = paired(gyro, true), np.random.default_rng(0)
    terms = np.column_stack([pairs.second[:, 2], pairs.seconds])
    scale, bias = regress(terms, pairs.first[:, 2], rng).T
    if not (found := estimate(scale)).width < _SHOWN * max(abs(found.best), 1):
        return {}
    # A gyro in degrees has its bias in degrees too.
    return {"gyro_scale": found, "gyro_bias": estimate(bias / max(abs(found.best), 1))}


def _mount(found: Geometry, stated: Pose | None) -> tuple[Pose, dict[str, Estimate]]:
    turned = found.yaw - (stated.yaw if stated else 0.0)
    turned += wrapped(turned[0]) - turned[0]
    place = found.place - (complex(stated.x, stated.y) if stated else 0)
    sizes = {"scan_yaw": turned, "scan_x": place.real, "scan_y": place.imag}
    mount = Pose(found.place[0].real, found.place[0].imag, wrapped(found.yaw[0]))
    return mount, {name: estimate(draws) for name, draws in sizes.items()} if stated else {}


def _by_heading(
    witnesses: Witnesses,
    turning: list[tuple[str, Travel | None]],
    track: Draws,
    tape: Tape | None,
    estimates: dict[str, Estimate],
) -> Measured:
    """Measures what a heading shows, which is all but a factor common to both wheels."""
    mean, error = (tape.true / tape.odometry, TAPE_ERROR / tape.true) if tape else (1.0, 0.0)
    for name, heading in turning:
        if heading is None:
            continue
        pairs, rng = paired(witnesses.counted, heading), np.random.default_rng(0)
        terms = np.column_stack([pairs.first[:, [0, 2]], pairs.seconds])
        factors = regress(terms, pairs.second[:, 2], rng)
        at_the_guess = (estimate(each * track[0]) for each in by_wheel(factors, track[:1]))
        if not all(each.width < _SHOWN * max(abs(each.best), 1) for each in at_the_guess):
            continue
        left, right = by_wheel(factors, track)
        left, right = -left * track, right * track
        by_side = estimate(left), estimate(right)
        both = (abs(left) + abs(right)) / 2
        ratio = estimate(np.sign(left + right) * both / mean, error)
        if not (witnesses.hides_the_track and 1 / IMPOSSIBLE < ratio.best < IMPOSSIBLE):
            estimates[TURN if tape and name != "gyro" else "turn_ratio"] = ratio
        if all(map(is_shown, by_side)):
            estimates["wheel_ratio"] = estimate(left / right)
            if tape and by_side[0].best * by_side[1].best > 0:
                estimates[LEFT] = estimate(mean * abs(left) / both, error)
                estimates[RIGHT] = estimate(mean * abs(right) / both, error)
        return Measured(estimates, turning=name, turn_by_wheel=by_side)
    if tape:
        estimates["mean_wheel_scale"] = Estimate(mean, mean * (1 - error), mean * (1 + error))
    return Measured(estimates)
