"""Matches a scan to earlier ones, point to line, by iterating closest points.

A turn during the sweep bends a scan. That bend is fitted along with the pose, so it is undone even
if the odometry is wrong or the sweep's direction is not known yet.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float

from afd_ros.hardware.lidar.scan import Points, as_rows
from afd_ros.problem.geometry import Pose

_SPACING = 0.04  # metres along a surface, within which returns are averaged
_STEP, _STEP_SHARE = 0.1, 0.12  # metres, and of the range: a larger gap ends a surface
_POST, _BEHIND = 0.12, 0.2  # metres: a post's greatest width, and how far it stands out
_NOISE, _NOISE_SHARE = 0.012, 0.004  # metres, and of the range, by which a good match may be off
_WIDENINGS = 12, 6, 3, 1.5, 1, 1, 1, 1  # of that, in successive iterations
_REACH, _REACH_SHARE = 0.4, 0.05  # metres, and of the range, to the point that is matched
_SETTLED = 2e-4  # metres and radians
_TRUST_IN_SEED = np.array([0.3, 0.3, 0.05, 0.05])  # in points, for x, y, yaw and the bend
_MOST_BEAMS = 3  # that one averaged point counts for
_FITS = 3.0  # times the noise


class Features(NamedTuple):
    """Holds a scan's returns, averaged along each surface.

    `phases` say where in the sweep each lies, from -0.5 to 0.5, and `beams` how many it stands for.
    `surface` numbers the unbroken surfaces.
    """

    points: Points
    phases: Float[np.ndarray, " points"]
    beams: Float[np.ndarray, " points"]
    surface: np.ndarray


class Landmarks(NamedTuple):
    """Holds points on walls with their unit `normals`, and posts, whose normal is 0."""

    points: Points
    normals: Complex[np.ndarray, " points"]


class Match(NamedTuple):
    """Holds the lidar's pose in the middle of its sweep, and the turn from first beam to last.

    `fitting` is the share of the points that lie on a landmark. `information` is how many beams'
    worth fix the position, in the direction in which the fewest do.
    """

    pose: Pose
    bend: float
    fitting: float
    information: float


def features_of(points: Points, phases: Float[np.ndarray, " points"]) -> Features:
    """Averages returns, which are in the lidar's frame and in the order of their beams."""
    gaps = abs(np.diff(points, prepend=points[:1]))
    ends = gaps > _STEP + _STEP_SHARE * abs(points)
    # Noise would lengthen a sum of the gaps, so the way along is at most that of the bearing's.
    arcs = abs(np.angle(points / np.append(points[:1], points[:-1]))) * abs(points)
    along = np.cumsum(np.where(gaps > _SPACING, gaps, arcs)) // _SPACING
    firsts = np.flatnonzero(ends | (np.diff(along, prepend=-1) > 0))
    beams = np.diff(firsts, append=len(points))
    points, phases = (np.add.reduceat(each, firsts) / beams for each in (points, phases))
    return Features(points, phases, beams.clip(max=_MOST_BEAMS), ends.cumsum()[firsts])


def unbent(points: Points, phases: Float[np.ndarray, " points"], bend: float) -> Points:
    return points * np.exp(1j * bend * phases)


def landmarks_of(features: Features, bend: float) -> Landmarks:
    """Returns the walls and the posts in a scan, in the lidar's frame."""
    points, surface = unbent(features.points, features.phases, bend), features.surface
    normals = np.zeros(len(points), complex)
    # The widest straight stretch around each point wins. At a corner only a one-sided one is.
    for steps in ((0, 1, 2, 3), (-3, -2, -1, 0), (-1, 0, 1, 2), (-2, -1, 0, 1, 2), range(-4, 5)):
        near = np.arange(len(points))[:, None] + np.array(steps)
        whole = (near[:, 0] >= 0) & (near[:, -1] < len(points))
        near = near.clip(0, len(points) - 1)
        offsets = points[near] - points[near].mean(1, keepdims=True)
        normal = 1j * np.exp(0.5j * np.angle((offsets**2).sum(1)))
        straight = abs((offsets * normal.conj()[:, None]).real).max(1) < _noise(points) * 0.7
        found = whole & straight & (surface[near[:, 0]] == surface[near[:, -1]])
        normals[found] = normal[found]
    kept = (normals != 0) | _posts(points, surface)
    return Landmarks(points[kept], normals[kept])


def _posts(points: Points, surface: np.ndarray) -> Bool[np.ndarray, " points"]:
    """Finds narrow things that stand in front of both their neighbours.

    A lone return from a wall that is seen at a slant is none: it would move with the robot.
    """
    _, firsts, own = np.unique(surface, return_index=True, return_inverse=True)
    lasts, ranges = np.append(firsts[1:], len(points)) - 1, abs(points)
    behind = np.minimum(ranges[firsts - 1], ranges[(lasts + 1) % len(points)]) - ranges[firsts]
    return ((abs(points[lasts] - points[firsts]) < _POST) & (behind > _BEHIND))[own]


def _noise(points: Points) -> Float[np.ndarray, " points"]:
    return _NOISE + _NOISE_SHARE * abs(points)


class LocalMap:
    """Holds landmarks in one frame, ready to be matched to."""

    def __init__(self, parts: Sequence[Landmarks]) -> None:
        from scipy.spatial import KDTree  # which takes long to import

        self._points, self._normals = map(np.concatenate, zip(*parts, strict=True))
        self._tree = KDTree(as_rows(self._points))

    def match(self, features: Features, seed: Pose, bend: float) -> Match:
        """Returns the best pose near `seed`, which it keeps in a direction that nothing fixes."""
        start = np.array([*seed, bend])
        state, noise = start.copy(), _noise(features.points)
        for widening in _WIDENINGS:
            misses, slopes, own = self._rows(features, state)
            weights = (_NOISE / noise[own]) ** 2 / (1 + (misses / noise[own] / widening) ** 2) ** 2
            hessian = (slopes * weights) @ slopes.T + np.diag(_TRUST_IN_SEED)
            gradient = (slopes * weights) @ misses + _TRUST_IN_SEED * (state - start)
            state -= (step := np.linalg.solve(hessian, gradient))
            if widening == 1 and abs(step).max() < _SETTLED:
                break
        fits = abs(misses) < _FITS * noise[own]
        # The heading is unknown too, and may make up for a shift.
        full = (slopes[:3] * features.beams[own] * fits) @ slopes[:3].T
        least = np.linalg.eigvalsh(full[:2, :2] - np.outer(*[full[2, :2]] * 2) / (full[2, 2] + 1))[
            0
        ]
        fitting = len(np.setdiff1d(own, own[~fits])) / len(features.points)
        x, y, yaw, bend = state.tolist()
        return Match(Pose(x, y, math.remainder(yaw, math.tau)), bend, fitting, float(least))

    def _rows(self, features: Features, state: np.ndarray) -> tuple[np.ndarray, ...]:
        """Returns each row's miss, its slopes in the state, and its point. A post has two."""
        x, y, yaw, bend = state
        arms = unbent(features.points, features.phases, bend) * np.exp(1j * yaw)
        distances, nearest = self._tree.query(as_rows(arms + complex(x, y)))
        own = np.flatnonzero(distances < _REACH + _REACH_SHARE * abs(arms))
        normals = self._normals[nearest[own]]
        posts = own[normals == 0]
        own = np.append(own, posts)
        across = np.append(np.where(normals == 0, 1, normals), np.full(len(posts), 1j)).conj()
        misses = ((arms[own] + complex(x, y) - self._points[nearest[own]]) * across).real
        turning = (1j * arms[own] * across).real
        slopes = np.array([across.real, -across.imag, turning, turning * features.phases[own]])
        return misses, slopes, own
