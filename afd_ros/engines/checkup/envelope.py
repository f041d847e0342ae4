"""Describes the commands that a robot is known to obey: all between the file's corners and rest."""

import itertools
from functools import cached_property, lru_cache

import numpy as np
from jaxtyping import Float

from afd_ros.problem.geometry import polygon_around
from afd_ros.problem.model import Problem

_DROPPED_DIGITS = 1e-3  # by which a file's corners may be rounded, besides that share of their size
Command = Float[np.ndarray, " inputs"]


class Envelope:
    def __init__(self, problem: Problem) -> None:
        self._rest, self._limits = problem.rest_input, problem.input_limits
        self._shown, self._steered = problem.shown, bool(problem.robot.wheelbase)
        self._stated = bool(problem.envelope)
        corners = problem.envelope or list(itertools.product(*problem.inputs.values()))
        self._offsets = np.array([self._rest, *corners]) - self._rest
        self._rounding = _DROPPED_DIGITS * (1 + abs(self._offsets).max(0))

    def holds(self, command: Command) -> bool:
        """Says whether a command is strictly within the envelope and limits, as plans must be.

        A Twist cannot steer a car that stands, so that is in no envelope.
        """
        from scipy.optimize import nnls  # only here, since a replay may never need to load SciPy

        if self._steered and command[1] and not command[0]:
            return False
        mixing = np.vstack([self._offsets.T, np.ones(len(self._offsets))])
        mixed = nnls(mixing, np.append(command - self._rest, 1.0))[1] < 1e-7
        return bool(mixed and (command == command.clip(*self._limits)).all())

    def covers(self, command: Command) -> bool:
        """Says whether a recorded command holds, but for rounding."""
        if not self._stated:
            return True
        normals, offsets = self._facets
        return bool((normals @ (command - self._rest) + offsets <= 0).all())

    def taken_for(self, command: Command) -> Float[np.ndarray, "2 inputs"]:
        """Bounds what a base may make of a command. One that is over the edge by a rounding may be
        cut back by as much, and one beyond it may be taken for any other."""
        if self._shown:
            return self._in_doubt(command)
        if not self._stated or self.holds(command):
            return np.array([command, command])
        others = self._limits
        if self.covers(command):
            others = command - np.clip(command - self._rest, -self._rounding, self._rounding)
        possible = np.vstack([command, others])
        return np.array([possible.min(0), possible.max(0)])

    def _in_doubt(self, command: Command) -> Float[np.ndarray, "2 inputs"]:
        """Bounds a command by its distance from what was shown.

        Each value may be off by a driver's step and by its distance from the nearest shown one. A
        faster command is no slower, so that ends at the shown values on either side. Even the last
        digit counts, as a driver may cut 0.1199... to 0.11 and leave 0.12. Values that were shown,
        but never together, may be cut back as far as the envelope.
        """
        bounds = np.array([command, command], float)
        for k, (value, own) in enumerate(zip(command.tolist(), self._shown, strict=True)):
            below = max((min(b, value) for a, b in own.ranges if a <= value), default=-np.inf)
            above = min((max(a, value) for a, b in own.ranges if b >= value), default=np.inf)
            if distance := min(value - below, above - value):
                doubt = distance + own.step
                bounds[:, k] = max(below, value - doubt), min(above, value + doubt)
        offset = command.clip(*self._limits) - self._rest
        if self._stated and np.count_nonzero(offset) > 1:
            normals, offsets = self._facets
            if (beyond := (normals @ offset / -offsets).max()) > 1:
                cut = self._rest + offset / beyond
                bounds = np.array([np.minimum(bounds[0], cut), np.maximum(bounds[1], cut)])
        return bounds

    def nearest_shown(self, command: Command) -> Command:
        """Returns the command with each value at the nearest shown one on its side of rest."""
        found = command.copy()
        for k, (own, value, rest) in enumerate(zip(self._shown, command, self._rest, strict=False)):
            values = np.clip(value, *np.transpose(own.ranges))
            if len(values := values[(values - rest) * (value - rest) > 0]):
                found[k] = values[abs(values - value).argmin()]
        return found

    def furthest(self, axis: int, sign: float) -> Command:
        """Returns the largest command that moves one input that way and no other.

        If there is none to speak of, then the corner that goes furthest that way.
        """
        from scipy.optimize import linprog  # as in `holds`

        along, others = sign * self._offsets[:, axis], np.delete(self._offsets, axis, 1)
        weights = linprog(
            -along,
            A_eq=np.vstack([others.T, np.ones(len(along))]),
            b_eq=[*np.zeros(others.shape[1]), 1.0],
            method="highs",  # which SciPy 1.8 does not choose by itself
        ).x
        offset = np.eye(len(self._rest))[axis] * sign * (along @ weights)
        if along @ weights < 0.3 * along.max():
            offset = self._offsets[along.argmax()]
        ends = self._limits - self._rest
        with np.errstate(divide="ignore", invalid="ignore"):
            allowed = np.where(offset, np.where(offset > 0, ends[1], ends[0]) / offset, 1.0)
        return self._rest + offset * min(1.0, allowed.min())

    def sharpest_arc(self, signs: Command) -> Command:
        """Returns the corner with these signs at which a car turns fastest, or else rest."""
        alike = self._offsets[(np.sign(self._offsets) == signs).all(1)].clip(*self._limits)
        return max(alike, key=lambda corner: abs(corner.prod()), default=self._rest)

    @cached_property
    def _facets(self) -> tuple[np.ndarray, np.ndarray]:
        rounding = self._rounding
        corners = np.array(list(itertools.product(*zip(-rounding, rounding, strict=True))))
        points = (self._offsets[:, None] + corners).reshape(-1, len(rounding))
        if len(rounding) == 1:
            return np.array([[1.0], [-1.0]]), np.array([-points.max(), points.min()])
        if len(rounding) == 2:
            normals = np.array(polygon_around(map(tuple, points.tolist())).normals())
            return normals, -(points @ normals.T).max(0)
        from scipy.spatial import ConvexHull  # as in `holds`

        equations = ConvexHull(points).equations
        return equations[:, :-1], equations[:, -1]


envelope_of = lru_cache(maxsize=4)(Envelope)
