"""Expresses safety as a penalty for the search. The certificate does not use it."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from afd_ros.engines.general.proof.kernel_spec import watched_limits
from afd_ros.engines.general.reach.box import Box
from afd_ros.problem.model import Problem, Safety

MOST_EDGES = 64  # the search sees the nearest of them; the certificate sees all
_FAR = 1e9
_LENGTH = 0.5  # metres that count like one half-range of a limit


class Penalties(NamedTuple):
    """Holds the limits and edges that the search keeps away from.

    `edges` are rows of x, y, x, y and a radius. A path that starts outside an obstacle, or inside
    the keep-in area, is safe from it as long as it keeps off its edges.
    """

    limits: Float[np.ndarray, "3 watched"]  # low, high and a scale
    edges: Float[np.ndarray, "most 5"]
    used: Int[np.ndarray, ""]
    braking: Float[np.ndarray, " watched"]  # seconds at the present speed

    @classmethod
    def of(
        cls,
        problem: Problem,
        safety: Safety,
        near: Float[np.ndarray, " 2"],
        coasting: Float[np.ndarray, " watched"] | None,
    ) -> Penalties:
        """Builds the penalties for one scenario.

        `coasting` is None where the stop is not proved.
        """
        low, high = watched_limits(problem).clip(-_FAR, _FAR)
        one_sided = np.minimum(np.abs(low), np.abs(high)).clip(1.0)
        scale = np.where(high - low < _FAR / 2, (high - low) / 2 + 1e-9, one_sided)
        shapes = [*safety.obstacles, *filter(None, [safety.keep_in])]
        kept_off = safety.robot_radius + safety.margin
        rows = [(*a, *b, s.radius + kept_off) for s in shapes for a, b in s.edges()]
        if len(rows) > MOST_EDGES:
            rows.sort(key=lambda row: _distance_to_edge(row, near))
        edges = np.zeros((MOST_EDGES, 5))
        count = min(len(rows), MOST_EDGES)
        edges[:count] = np.reshape(rows[:count], (count, 5))
        timing = problem.timing
        braking = np.full(len(low), problem.delay[1] + timing.lateness)
        if coasting is not None:
            braking += timing.stop + timing.lag[1] + coasting
        return cls(np.array([low, high, scale]), edges, np.array(count), braking)

    def excess(
        self,
        swept: Box,
        speeds: Box,
        planar: bool,
        buffer: ArrayLike,
    ) -> Float[Array, " candidates"]:
        """Returns how far the worst mode comes within `buffer` of anything in one step, scaled.

        The boxes have the axes (pieces, watched, modes, candidates).
        """
        low, high, scale = jnp.asarray(self.limits)[..., None, None]
        down, up = (self.braking[:, None, None] * side for side in speeds)
        beyond = jnp.maximum(low - swept.lower + down, swept.upper + up - high)
        total = jnp.maximum(beyond / scale + buffer, 0).sum(1)
        if planar:
            gap = self._gap(*(swept.rows((slice(None), axis)) for axis in (0, 1)))
            total += jnp.maximum((up[:, 0] - gap) / _LENGTH + buffer, 0)
        return total.max((0, 1))

    def _gap(self, x: Box, y: Box) -> Array:
        """Returns each box's distance to its nearest edge, along a direction that is held fixed."""
        fixed_x, fixed_y = lax.stop_gradient((x, y))

        def along(x: Box, y: Box, nx: Array, ny: Array) -> Array:
            return jnp.minimum(nx * x.lower, nx * x.upper) + jnp.minimum(ny * y.lower, ny * y.upper)

        def nearer(i: Array, best: tuple[Array, ...]) -> tuple[Array, ...]:
            ax, ay, bx, by, radius = lax.dynamic_index_in_dim(self.edges, i, keepdims=False)
            cx, cy = (0.5 * (side.lower + side.upper) for side in (fixed_x, fixed_y))
            dx, dy = bx - ax, by - ay
            share = jnp.clip(((cx - ax) * dx + (cy - ay) * dy) / (dx * dx + dy * dy + 1e-12), 0, 1)
            px, py = ax + share * dx, ay + share * dy
            # From the box's nearest corner only past an end; beside an edge, along its normal.
            past_end = (share == 0) | (share == 1)
            nx = jnp.where(past_end, jnp.clip(px, *fixed_x) - px, 0) + 1e-6 * (cx - px)
            ny = jnp.where(past_end, jnp.clip(py, *fixed_y) - py, 0) + 1e-6 * (cy - py)
            unit = lax.rsqrt(nx * nx + ny * ny + 1e-60)
            nx, ny = nx * unit, ny * unit
            offset = jnp.maximum(nx * ax + ny * ay, nx * bx + ny * by) + radius
            found = along(fixed_x, fixed_y, nx, ny) - offset, nx, ny, offset
            return tuple(
                jnp.where(found[0] < best[0], a, b) for a, b in zip(found, best, strict=True)
            )

        zero = jnp.zeros_like(fixed_x.lower)
        _, nx, ny, offset = lax.fori_loop(
            0, self.used, nearer, (zero + _FAR, zero, zero, zero - _FAR)
        )
        return along(x, y, nx, ny) - offset


def _distance_to_edge(row: tuple[float, ...], point: Float[np.ndarray, " 2"]) -> float:
    start, along = np.array(row[:2]), np.subtract(row[2:4], row[:2])
    share = np.clip((point - start) @ along / (along @ along + 1e-12), 0, 1)
    return float(np.hypot(*(start + share * along - point))) - row[4]
