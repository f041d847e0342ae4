"""Finds which joints are a robot's two drive wheels, and what motion their angles stand for."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from afd_ros.hardware.encoders import DeadReckoning, Encoder
from afd_ros.problem.wiring import Joint
from afd_ros.recordings.stream import Event, Seen, Sent

Angles = Float[np.ndarray, "readings columns"]  # a time, and then an angle for each joint
_Travel = Float[np.ndarray, "times 3"]  # a time, and how far the robot had gone and turned by then
_WINDOW, _STRIDE = 1.0, 0.25  # seconds
_LAGS = 0.0, 0.1, 0.2, 0.3, 0.45, 0.6  # seconds by which the angles may trail the motion
_STILL = 0.05  # rad in a window
_MISFIT = 0.1  # of a joint's turn in a window, for that to count as explained
_FEWEST_WINDOWS, _TRIALS = 8, 200
_LEAST_SHOWN = 0.05, 0.3  # m and rad, each apart from the other, as a root sum of squares
_RADII, _TRACKS = (0.005, 1.0), (0.02, 5.0)  # m
_UNLIKE = 1.25  # the most by which two wheels may differ in radius, or in distance from the middle
_MOST_JUMPS = 0.02  # of the readings


class _Wheel(NamedTuple):
    name: str
    forward: float  # its angle for each metre that the robot goes
    turn: float  # and for each radian that the robot turns
    misfit: float

    @property
    def left_by(self) -> float:
        return -self.turn / self.forward


def fit_wheels(
    names: Sequence[str], rows: Angles, events: Iterable[Event], track: float | None = None
) -> tuple[Joint, ...] | str:
    """Returns the two drive joints in the order of `names`, or else a clause on why there are none.

    `rows` are as the encoders gave them. `events` are on the same clock, and have the commands as
    (forward, turn). The poses of `odometry` are tried before those, since they have no gain or
    lag. `track` replaces the one that is found.
    """
    rows = np.asarray(rows, float).reshape(-1, len(names) + 1)
    own = {name: rows[np.isfinite(rows[:, k])][:, [0, k]] for k, name in enumerate(names, 1)}
    return fit_joints(own, events, track)


def fit_joints(
    angles: Mapping[str, Angles], events: Iterable[Event], track: float | None = None
) -> tuple[Joint, ...] | str:
    """Does as `fit_wheels` for joints that were each read at times of their own."""
    events, steady, jumping = list(events), dict[str, Angles](), list[str]()
    for name, rows in angles.items():
        encoder = Encoder()
        turned = np.cumsum([encoder.step(time, angle) for time, angle in rows.tolist()])
        if encoder.jumps > _MOST_JUMPS * len(rows):
            jumping.append(name)
        elif len(rows) > 1:
            steady[name] = np.column_stack([rows[:, 0], turned])
    for travel in _measured(events), _commanded(events):
        fits = (_fit(name, rows, travel) for name, rows in steady.items() if len(travel) > 1)
        pairs = [p for p in itertools.combinations(filter(None, fits), 2) if _share_an_axle(*p)]
        if pairs:
            return _joints(min(pairs, key=lambda two: two[0].misfit + two[1].misfit), track)
    if jumping:
        return (
            f"has angles of {', '.join(jumping[:4])} that keep jumping, as when two nodes publish "
            "them or they are not in radians"
        )
    return "has no two joints whose positions follow both the driving and the turning"


def _joints(pair: tuple[_Wheel, _Wheel], track: float | None) -> tuple[Joint, ...]:
    """Gives both wheels one radius, as a base's firmware does."""
    radius = 2 / (abs(pair[0].forward) + abs(pair[1].forward))
    track = track or abs(pair[0].left_by - pair[1].left_by)
    joints = []
    for wheel in pair:
        rim = np.copysign(radius, wheel.forward)
        turn = -np.sign(wheel.left_by) * rim / track
        joints.append(Joint(wheel.name, float(f"{rim / 2:.5g}"), 0.0, float(f"{turn:.5g}")))
    return tuple(joints)


def wheel_poses(joints: Sequence[Joint], rows: Angles) -> list[Seen]:
    """Returns the events of the sensor `wheels`, from rows with an angle for each of `joints`."""
    reckoning = DeadReckoning(joints)
    return [
        Seen(time, "wheels", reckoning.pose(time, angles))
        for time, *angles in np.asarray(rows, float).tolist()
    ]


def described(joints: Sequence[Joint]) -> str:
    """Names the two drive joints, and gives their radius and track."""
    left, right = sorted(joints, key=lambda joint: joint.turn / joint.forward)
    return (
        f"{left.name} as the left wheel and {right.name} as the right, with a radius of "
        f"{2 * abs(right.forward):.4g} m and a track of {2 * right.forward / right.turn:.4g} m"
    )


def _measured(events: list[Event]) -> _Travel:
    poses = sorted(
        (e.time, *e.pose) for e in events if isinstance(e, Seen) and e.sensor == "odometry"
    )
    if not poses:
        return np.empty((0, 3))
    times, x, y, yaw = np.array(poses).T
    yaw = np.unwrap(yaw)
    chords = np.diff(x + 1j * y) * np.exp(-0.5j * (yaw[1:] + yaw[:-1]))
    return np.column_stack([times, np.append(0, chords.real.cumsum()), yaw])


def _commanded(events: list[Event]) -> _Travel:
    sent = [(e.time, e.inputs[0], e.inputs[-1]) for e in events if isinstance(e, Sent)]
    if not sent:
        return np.empty((0, 3))
    held = np.array([*sent, (max(event.time for event in events), 0, 0)])
    steps = held[:-1, 1:] * np.diff(held[:, :1], axis=0)
    return np.column_stack([held[:, 0], np.vstack([[0, 0], steps.cumsum(0)])])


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
    return best if best and 1 / _RADII[1] < abs(best.forward) < 1 / _RADII[0] else None


def _regression(
    motion: Float[np.ndarray, "windows 2"], turns: Float[np.ndarray, " windows"]
) -> tuple[float, float, float] | None:
    """Returns two factors and their misfit, if they explain most windows.

    It is a random sample consensus, since a window in which the robot was picked up or the
    odometry jumped would pull least squares anywhere.
    """
    scale = _MISFIT * np.maximum(abs(turns), np.median(abs(turns)))

    def errors(factors: np.ndarray) -> np.ndarray:
        return np.minimum(abs(factors @ motion.T - turns) / scale, 1.0)

    picks = np.random.default_rng(0).integers(len(turns), size=(_TRIALS, 2))
    trials = (np.linalg.pinv(motion[picks]) @ turns[picks][..., None])[..., 0]
    factors = trials[errors(trials).sum(1).argmin()]
    for _ in range(5):
        weights = 1 - errors(factors) ** 2  # Tukey's biweight, once least squares has squared it
        factors = np.linalg.lstsq(motion * weights[:, None], turns * weights, rcond=None)[0]
    explained = errors(factors) < 1
    if explained.mean() < 0.5 or not _shows_both(motion, explained):
        return None
    return float(factors[0]), float(factors[1]), float(errors(factors).mean())


def _shows_both(motion: Float[np.ndarray, "windows 2"], used: Bool[np.ndarray, " windows"]) -> bool:
    """Says whether driving and turning can be told apart, as on one circle they cannot."""
    return bool(np.linalg.svd(motion[used] / _LEAST_SHOWN, compute_uv=False)[-1] > 1)


def _share_an_axle(one: _Wheel, other: _Wheel) -> bool:
    return (
        _TRACKS[0] < abs(one.left_by - other.left_by) < _TRACKS[1]
        and 1 / _UNLIKE < abs(one.forward / other.forward) < _UNLIKE
        and abs(one.left_by + other.left_by) < (_UNLIKE - 1) * abs(one.left_by - other.left_by)
    )
