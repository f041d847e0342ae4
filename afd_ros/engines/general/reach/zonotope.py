"""Defines sets that keep the ties between states, parameters and outputs. The batch is axis 0.

A zonotope is centre + generators s, for all s with entries in [-1, 1]. Each entry of s, a symbol,
stands for one uncertainty: a start state, a parameter, a disturbance in one span of time, or an
error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.engines.general.reach import box
from afd_ros.engines.general.reach.box import ROUNDING, TINY

Vectors = Float[np.ndarray, "batch rows"]
Matrices = Float[np.ndarray, "batch rows columns"]
Bounds = Float[np.ndarray, "2 batch rows"]


def summing(terms: int) -> float:
    """Bounds the rounding in a sum of so many products, relative to the sum of their sizes."""
    return (terms + 8) * 2.0**-52


def centred(bounds: Bounds) -> tuple[Vectors, Vectors]:
    with np.errstate(invalid="ignore"):
        return box.centred(bounds, np)


def around(centre: Vectors, radius: Vectors) -> Bounds:
    radius = radius + ROUNDING * (radius + np.abs(centre)) + TINY
    return np.array([centre - radius, centre + radius])


def meet(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Returns the intersection of bounds.

    If that is empty no true value is at stake: `first` is kept.
    """
    both = np.array([np.maximum(first[0], second[0]), np.minimum(first[1], second[1])])
    return np.where(both[0] <= both[1], both, first)


def _applied(matrices: Matrices, vectors: Vectors) -> Vectors:
    return (matrices @ vectors[..., None])[..., 0]


class Affine(NamedTuple):
    """Maps z to centre + matrix (z - origin), give or take `error`."""

    origin: Vectors
    centre: Vectors
    matrix: Matrices
    error: Vectors


class Zonotope(NamedTuple):
    """Holds a batch of zonotopes.

    Each row is also off by up to its `error`, which is infinite for a row without bounds.
    """

    centre: Vectors
    generators: Matrices
    error: Vectors

    @classmethod
    def of(cls, bounds: Bounds) -> Zonotope:
        centre, radius = centred(bounds)
        return cls(centre, np.zeros((*centre.shape, 0)), radius).with_symbols()

    @property
    def spread(self) -> Vectors:
        return np.abs(self.generators).sum(2) * (1 + summing(self.generators.shape[2]))

    @property
    def bounds(self) -> Bounds:
        return around(self.centre, self.spread + self.error)

    def with_symbols(self, held_generators: Matrices | None = None) -> Zonotope:
        """Gives each finite error, and each column of `held_generators`, a symbol of its own.

        Errors far too small to matter stay as they are.
        """
        kept = ~np.isfinite(self.error) | (self.error < 1e-9 * self.spread)
        new = np.where(kept, 0.0, self.error)[..., None] * np.eye(self.error.shape[1])
        new = new if held_generators is None else np.concatenate([held_generators, new], 2)
        generators = np.concatenate([self.generators, new[..., new.any((0, 1))]], 2)
        return Zonotope(self.centre, generators, np.where(kept, self.error, 0.0))

    def through(self, function: Affine) -> Zonotope:
        """Returns the image, over the same symbols."""
        sizes, off_origin = np.abs(function.matrix), self.centre - function.origin
        unbounded = ~np.isfinite(self.error)
        own_error = np.where(unbounded, 0.0, self.error)
        terms = _applied(sizes, np.abs(off_origin) + self.spread + own_error)
        centre = function.centre + _applied(function.matrix, off_origin)
        error = function.error * (1 + ROUNDING) + _applied(sizes, own_error)
        error += summing(sizes.shape[2]) * terms + ROUNDING * np.abs(centre)
        lost = ~np.isfinite(error + centre) | (_applied(sizes, unbounded) > 0)
        generators = np.where(lost[..., None], 0.0, function.matrix @ self.generators)
        return Zonotope(np.where(lost, 0.0, centre), generators, np.where(lost, np.inf, error))

    def given(self, zero: Zonotope, gain: Matrices) -> Zonotope:
        """Narrows the set, given that `zero` is 0 wherever a column of `gain` is not.

        Both sets are over the same symbols.

        Subtracting any multiple of 0 changes no true value, so any gain is sound.
        """
        used = gain.any(1)
        centre, error = (np.where(used, part, 0.0) for part in (zero.centre, zero.error))
        terms = self.spread + _applied(np.abs(gain), np.abs(centre) + zero.spread + error)
        moved = self.centre - _applied(gain, centre)
        rounding = summing(used.shape[1]) * terms + ROUNDING * np.abs(moved)
        narrowed = Zonotope(moved, self.generators - gain @ zero.generators, self.error + rounding)
        return narrowed.with_symbols(gain * error[:, None])

    def reduced(self, keep: int) -> Zonotope:
        """Returns a superset with `keep` symbols, and one for each row.

        A generator g that goes is t k + r, for the kept k that is most nearly parallel. Stretching
        k by 1 + |t| covers the first part, and a box the rest. Boxing all of g would cut the
        ties to hidden states far sooner than measurements can renew them.
        """
        scaled = self.generators / (self.spread + 1e-100)[..., None]
        lengths = np.sqrt(np.square(scaled).sum(1)) + 1e-100
        directions = scaled / lengths[:, None]
        cosines = directions.swapaxes(1, 2) @ directions
        # What each would lose by joining a longer one. Those that would lose most are kept.
        longer = lengths[:, :, None] < lengths[:, None]
        loss = lengths * np.sqrt(1 - np.square(cosines * longer).max(2).clip(max=1))
        order = np.argsort(-loss, axis=1, kind="stable")
        members, stays, goes = np.arange(len(order))[:, None], order[:, :keep], order[:, keep:]
        kept, gone = (np.take_along_axis(self.generators, i[:, None], 2) for i in (stays, goes))
        shares = cosines[members[..., None], stays[..., None], goes[:, None]]
        nearest = np.arange(keep)[:, None] == np.abs(shares).argmax(1)[:, None]
        shares = (
            nearest * shares * lengths[members, goes][:, None] / lengths[members, stays][..., None]
        )
        stretched = kept * (1 + np.abs(shares).sum(2))[:, None]
        rest = np.abs(gone - kept @ shares).sum(2)
        rounding = summing(order.shape[1]) * (self.spread + np.abs(stretched).sum(2) + rest)
        return Zonotope(self.centre, stretched, self.error + rest + rounding).with_symbols()
