"""Describes the commands that a robot is known to obey: all between the file's corners and rest."""

import itertools
from functools import cached_property

import numpy as np
from jaxtyping import Float
from scipy.optimize import linprog, nnls
from scipy.spatial import ConvexHull

from afd_ros.problem.model import Problem

_DROPPED_DIGITS = 1e-3  # by which a file's corners may be rounded, besides that share of their size
Command = Float[np.ndarray, " inputs"]


class Envelope:
    def __init__(self, problem: Problem) -> None:
        self._rest, self._limits = problem.rest_input, problem.input_limits
        self._stated = bool(problem.envelope)
        corners = problem.envelope or list(itertools.product(*problem.inputs.values()))
        self._offsets = np.array([self._rest, *corners]) - self._rest
        self._rounding = _DROPPED_DIGITS * (1 + abs(self._offsets).max(0))

    def holds(self, command: Command) -> bool:
        """Says whether a command is strictly within the envelope and limits, as plans must be."""
        mixing = np.vstack([self._offsets.T, np.ones(len(self._offsets))])
        mixed = nnls(mixing, np.append(command - self._rest, 1.0))[1] < 1e-7
        return bool(mixed and (command == command.clip(*self._limits)).all())

    def covers(self, command: Command) -> bool:
        """Says whether a recorded command counts against a mode: it holds, but for rounding."""
        if not self._stated:
            return True
        normals, offsets = self._facets
        return bool((normals @ (command - self._rest) + offsets <= 0).all())

    def taken_for(self, command: Command) -> Float[np.ndarray, "2 inputs"]:
        """Bounds what a base may make of a command. One that is over the edge by a rounding may be
        cut back by as much, and one beyond it may be taken for any other."""
        if not self._stated or self.holds(command):
            return np.array([command, command])
        others = self._limits
        if self.covers(command):
            others = command - np.clip(command - self._rest, -self._rounding, self._rounding)
        possible = np.vstack([command, others])
        return np.array([possible.min(0), possible.max(0)])

    def furthest(self, axis: int, sign: float) -> Command:
        """Returns the largest command that moves one input that way and no other.

        If there is none to speak of, then the corner that goes furthest that way.
        """
        along, others = sign * self._offsets[:, axis], np.delete(self._offsets, axis, 1)
        weights = linprog(
            -along,
            A_eq=np.vstack([others.T, np.ones(len(along))]),
            b_eq=[*np.zeros(others.shape[1]), 1.0],
        ).x
        offset = np.eye(len(self._rest))[axis] * sign * (along @ weights)
        if along @ weights < 0.3 * along.max():
            offset = self._offsets[along.argmax()]
        ends = self._limits - self._rest
        with np.errstate(divide="ignore", invalid="ignore"):
            allowed = np.where(offset, np.where(offset > 0, ends[1], ends[0]) / offset, 1.0)
        return self._rest + offset * min(1.0, allowed.min())

    @cached_property
    def _facets(self) -> tuple[np.ndarray, np.ndarray]:
        rounding = self._rounding
        corners = np.array(list(itertools.product(*zip(-rounding, rounding, strict=True))))
        points = (self._offsets[:, None] + corners).reshape(-1, len(rounding))
        if len(rounding) == 1:
            return np.array([[1.0], [-1.0]]), np.array([-points.max(), points.min()])
        equations = ConvexHull(points).equations
        return equations[:, :-1], equations[:, -1]
