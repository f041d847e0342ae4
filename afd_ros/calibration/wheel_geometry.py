"""Finds which joints are a robot's drive wheels, and what motion their angles stand for."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from afd_ros.hardware.encoders import DeadReckoning, Encoder
from afd_ros.kinds.kind import AXES, RobotKind
from afd_ros.problem.wiring import Joint, Sensor
from afd_ros.recordings.stream import Event, Seen, Sent

Angles = Float[np.ndarray, "readings columns"]  # a time, and then an angle for each joint
_Travel = Float[np.ndarray, "times columns"]  # a time, and the way along each axis by then
_WINDOW, _STRIDE = 1.0, 0.25  # seconds
_LAGS = 0.0, 0.1, 0.2, 0.3, 0.45, 0.6  # seconds by which the angles may trail the motion
_STILL = 0.05  # rad in a window
_MISFIT = 0.1  # of a joint's turn in a window, for that to count as explained
_FEWEST_WINDOWS, _TRIALS = 8, 200
_LEAST_SHOWN = 0.05, 0.3  # m and rad, each apart from the other, as a root sum of squares
_RADII, _TRACKS = (0.005, 1.0), (0.02, 5.0)  # m
_UNLIKE = 1.25  # the most by which two wheels may differ in radius, or in distance from the middle
_MOST_JUMPS = 0.02  # of the readings
_ENDS = {"front": "front|fore", "rear": "rear|back|hind"}
_UNFOUND = "has no {} joints whose positions follow both the driving and the turning"


class _Wheel(NamedTuple):
    name: str
    factors: Float[np.ndarray, " inputs"]  # its angle for each metre or radian along each axis
    misfit: float

    @property
    def row(self) -> Float[np.ndarray, " inputs"]:
        """Returns its rim's way along each axis. The last is how far to the right it stands."""
        return self.factors / self.factors[0]


def has_known_wheels(kind: RobotKind) -> bool:
    """Says whether the wheels stand on two sides and all roll forward, as a search needs."""
    matrix = kind.matrix
    return kind.wheels and bool((abs(matrix) == 1).all() and (matrix[:, 0] == 1).all())


def fit_wheels(
    kind: RobotKind, rows: Angles, events: Iterable[Event], track: float | None = None
) -> tuple[Joint, ...] | str:
    """Returns a joint for each of the kind's wheels, or else a clause on why there are none.

    `rows` are as the encoders gave them. `events` are on the same clock, and have the commands. The
    poses of `odometry` are tried before those, since they have no gain or lag. `track` replaces the
    one that is found.
    """
    names = kind.actuators
    rows = np.asarray(rows, float).reshape(-1, len(names) + 1)
    own = {name: rows[np.isfinite(rows[:, k])][:, [0, k]] for k, name in enumerate(names, 1)}
    joints = fit_joints(kind, own, events, track)
    whole = isinstance(joints, str) or len(joints) == len(names)
    return joints if whole else _UNFOUND.format(len(names))


def fit_joints(
    kind: RobotKind,
    angles: Mapping[str, Angles],
    events: Iterable[Event],
    track: float | None = None,
) -> tuple[Joint, ...] | str:
    """Does as `fit_wheels` for any joints, each read at times of its own, and keeps their order.

    Of wheels that always turn alike, one for each side will do.
    """
    events, steady, jumping = list(events), dict[str, Angles](), list[str]()
    for name, rows in angles.items():
        encoder = Encoder()
        turned = np.cumsum([encoder.step(time, angle) for time, angle in rows.tolist()])
        if encoder.jumps > _MOST_JUMPS * len(rows):
            jumping.append(name)
        elif len(rows) > 1:
            steady[name] = np.column_stack([rows[:, 0], turned])
    distinct = np.unique(kind.matrix, axis=0)
    for travel in _measured(kind, events), _commanded(events):
        fits = (_fit(name, rows, travel) for name, rows in steady.items() if len(travel) > 1)
        wheels = [each for each in fits if each]
        for matrix in kind.matrix, distinct:
            sets = [own for own in itertools.combinations(wheels, len(matrix)) if _are(own, matrix)]
            if sets:
                return _joints(kind, min(sets, key=lambda own: sum(w.misfit for w in own)), track)
    if jumping:
        return (
            f"has angles of {', '.join(jumping[:4])} that keep jumping, as when two nodes publish "
            "them or they are not in radians"
        )
    return _UNFOUND.format("two" if len(distinct) == 2 else len(distinct))


def _joints(kind: RobotKind, wheels: Sequence[_Wheel], track: float | None) -> tuple[Joint, ...]:
    """Gives all wheels one radius, as a base's firmware does."""
    radius = 1 / np.mean([abs(wheel.factors[0]) for wheel in wheels])
    track = track or 2 * float(np.mean([abs(wheel.row[-1]) for wheel in wheels]))
    joints = []
    for wheel in wheels:
        motion = np.zeros(len(AXES))
        motion[list(kind.axes)] = np.sign(wheel.row) * np.copysign(radius, wheel.factors[0])
        motion *= np.array([1, 1, 2 / track]) / len(wheels)
        joints.append(Joint(wheel.name, *(float(f"{each:.5g}") + 0.0 for each in motion)))
    return tuple(joints)


def track_of(joints: Sequence[Joint]) -> float:
    return abs(2 * joints[0].forward / joints[0].turn)


def corner_named(joint: str) -> str:
    """Returns front_left or the like if a joint's name says so, in words or as FL, and else ""."""
    name = joint.lower()
    ends = [end for end, words in _ENDS.items() if re.search(words, name)]
    sides = [side for side in ("left", "right") if side in name]
    if len(ends) == len(sides) == 1:
        return f"{ends[0]}_{sides[0]}"
    for end, side in re.findall("(?<![a-z])([frb])([lr])(?![a-z])", name):
        return f"{'front' if end == 'f' else 'rear'}_{'left' if side == 'l' else 'right'}"
    return ""


def actuators_of(kind: RobotKind, joints: Sequence[Joint]) -> list[int]:
    """Returns which of the kind's wheels each joint is.

    No motion tells a skid steer's front wheel from the rear one, so their names do, or their order.
    """
    free, found = list(range(len(kind.actuators))), {}
    for joint in sorted(joints, key=lambda joint: corner_named(joint.name).startswith("rear")):
        row = np.sign(np.divide(joint[1:], joint.forward))[list(kind.axes)]
        found[joint] = k = next(k for k in free if (kind.matrix[k] == row).all())
        free.remove(k)
    return [found[joint] for joint in joints]


def wheel_poses(sensors: Mapping[str, Sensor], rows: Angles) -> list[Seen]:
    """Returns the sensors' events, from rows with an angle for each joint of the one `wheels`."""
    names, found = [joint.name for joint in sensors["wheels"].joints], []
    for name, sensor in sensors.items():
        reckoning = DeadReckoning(sensor.joints)
        columns = [0, *(1 + names.index(joint.name) for joint in sensor.joints)]
        own = np.asarray(rows, float).reshape(-1, 1 + len(names))[:, columns].tolist()
        found += [Seen(time, name, reckoning.pose(time, angles)) for time, *angles in own]
    return found


def described(kind: RobotKind, joints: Sequence[Joint]) -> str:
    """Names the drive joints, and gives their radius and track."""
    by_wheel = sorted(zip(actuators_of(kind, joints), joints, strict=True))
    whole = len(joints) == len(kind.actuators)
    places = [kind.actuators[k].replace("_", " ") for k, _ in by_wheel]
    places = places if whole else [place.split()[-1] for place in places]
    first, *others = (f"{j.name} as the {at}" for at, (_, j) in zip(places, by_wheel, strict=True))
    span = "a track and wheelbase of together" if kind.spans_wheelbase else "a track of"
    return (
        f"{', '.join([f'{first} wheel', *others[:-1]])} and {others[-1]}, with a radius of "
        f"{len(joints) * abs(joints[0].forward):.4g} m and {span} {track_of(joints):.4g} m"
    )


def _measured(kind: RobotKind, events: list[Event]) -> _Travel:
    poses = sorted(
        (e.time, *e.pose) for e in events if isinstance(e, Seen) and e.sensor == "odometry"
    )
    if not poses:
        return np.empty((0, 3))
    times, x, y, yaw = np.array(poses).T
    yaw = np.unwrap(yaw)
    chords = np.diff(x + 1j * y) * np.exp(-0.5j * (yaw[1:] + yaw[:-1]))
    gone = np.append(0, chords.cumsum())
    return np.column_stack([times, *np.array([gone.real, gone.imag, yaw])[list(kind.axes)]])


def _commanded(events: list[Event]) -> _Travel:
    sent = [(e.time, *e.inputs) for e in events if isinstance(e, Sent)]
    if not sent:
        return np.empty((0, 3))
    held = np.array([*sent, (max(event.time for event in events), *sent[-1][1:])])
    steps = held[:-1, 1:] * np.diff(held[:, :1], axis=0)
    return np.column_stack([held[:, 0], np.pad(steps.cumsum(0), ((1, 0), (0, 0)))])


def _fit(name: str, rows: Angles, travel: _Travel) -> _Wheel | None:
    """Explains a joint's turn in each window by the robot's motion, at the lag that does best."""
    times, turned = rows.T
    starts = np.arange(max(times[0], travel[0, 0]), min(times[-1], travel[-1, 0]), _STRIDE)

    def changes(clock: np.ndarray, sums: np.ndarray, begins: np.ndarray) -> np.ndarray:
        return np.interp(begins + _WINDOW, clock, sums) - np.interp(begins, clock, sums)

    # A robot that is carried moves while its wheels stand, which says nothing of them.
    starts = starts[abs(changes(times, turned, starts)) > _STILL]
    if len(starts) < _FEWEST_WINDOWS:
        return None
    turns, fits = changes(times, turned, starts), []
    for lag in _LAGS:
        motion = np.column_stack([changes(travel[:, 0], s, starts - lag) for s in travel.T[1:]])
        if fit := _regression(motion, turns):
            fits.append(_Wheel(name, *fit))
    best = min(fits, key=lambda wheel: wheel.misfit, default=None)
    return best if best and 1 / _RADII[1] < abs(best.factors[0]) < 1 / _RADII[0] else None


def _regression(
    motion: Float[np.ndarray, "windows axes"], turns: Float[np.ndarray, " windows"]
) -> tuple[Float[np.ndarray, " axes"], float] | None:
    """Returns each axis's factor and their misfit, if they explain most windows.

    It is a random sample consensus, since a window in which the robot was picked up or the
    odometry jumped would pull least squares anywhere.
    """
    scale = _MISFIT * np.maximum(abs(turns), np.median(abs(turns)))

    def errors(factors: np.ndarray) -> np.ndarray:
        return np.minimum(abs(factors @ motion.T - turns) / scale, 1.0)

    picks = np.random.default_rng(0).integers(len(turns), size=(_TRIALS, motion.shape[1]))
    trials = (np.linalg.pinv(motion[picks]) @ turns[picks][..., None])[..., 0]
    factors = trials[errors(trials).sum(1).argmin()]
    for _ in range(5):
        weights = 1 - errors(factors) ** 2  # Tukey's biweight, once least squares has squared it
        factors = np.linalg.lstsq(motion * weights[:, None], turns * weights, rcond=None)[0]
    explained = errors(factors) < 1
    if explained.mean() < 0.5 or not _shows_each(motion, explained):
        return None
    return factors, float(errors(factors).mean())


def _shows_each(
    motion: Float[np.ndarray, "windows axes"], used: Bool[np.ndarray, " windows"]
) -> bool:
    """Says whether driving and turning can be told apart, as on one circle they cannot."""
    least = np.repeat(_LEAST_SHOWN, [motion.shape[1] - 1, 1])
    return bool(np.linalg.svd(motion[used] / least, compute_uv=False)[-1] > 1)


def _are(wheels: Sequence[_Wheel], matrix: Float[np.ndarray, "wheels inputs"]) -> bool:
    """Says whether the wheels are of one size, and stand as the matrix's rows have them."""
    rows, radii = np.array([w.row for w in wheels]), abs(np.array([w.factors[0] for w in wheels]))
    reaches = abs(rows[:, -1])
    return bool(
        sorted(np.sign(rows).tolist()) == sorted(matrix.tolist())
        and _TRACKS[0] < 2 * reaches.mean() < _TRACKS[1]
        and radii.max() < _UNLIKE * radii.min()
        and np.ptp(reaches) < (_UNLIKE - 1) * 2 * reaches.mean()
        and (abs(np.log(abs(rows[:, 1:-1]))) < np.log(_UNLIKE)).all()
    )
