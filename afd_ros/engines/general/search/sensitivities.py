"""Simulates single trajectories and their slopes, for the sequence search. It proves nothing."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from afd_ros.engines.general.proof.kernel_spec import KernelSpec
from afd_ros.engines.general.reach.compilation import kernel
from afd_ros.engines.general.reach.equations import Equations, merged
from afd_ros.engines.general.reach.traced_constants import Constant
from afd_ros.problem.expression import POINT_FUNCTIONS, Expr, fold

_BATCH_SIZE = 16
_MOST_SUBSTEPS = 256
_SPECIAL: dict[str, Callable[..., Any]] = {
    "gate": lambda flag, value: jnp.where(flag > 0, value, 0.0),
    "sqrt": lambda x: jnp.sqrt(jnp.maximum(x, 1e-12)),
    "step": lambda x: jnp.where(x > 0, 1.0, 0.0),
    "where": lambda c, then, otherwise: jnp.where(c > 0, then, otherwise),
    "jump": jnp.zeros_like,
}
_RUNGE_KUTTA = np.array([[1 / 6, 0.5], [1 / 3, 0.5], [1 / 3, 1.0], [1 / 6, 0.0]])  # weight, next


class Paths(NamedTuple):
    """Holds the states and outputs at the end of each piece, with their slopes.

    Slopes are by the state, at the piece's start for `moves` and at its end for `reads`, and then
    by the held variables.
    """

    states: Float[np.ndarray, "batch pieces states"]
    moves: Float[np.ndarray, "batch pieces states states+held"]
    outputs: Float[np.ndarray, "batch pieces outputs"]
    reads: Float[np.ndarray, "batch pieces outputs states+held"]


def _function(roots: Sequence[Expr], names: Sequence[Expr]) -> Callable[[Any], Any]:
    def visit(node: Expr, args: list[Any]) -> Any:
        if isinstance(node, Constant):
            return node.numbers[node.index]
        if not args:
            return node.value
        if node.op in _SPECIAL:
            return _SPECIAL[node.op](*args)
        plain = POINT_FUNCTIONS[node.op]
        return (getattr(jnp, plain.__name__) if isinstance(plain, np.ufunc) else plain)(*args)

    def evaluate(values: Any) -> Any:
        found = fold(roots, visit, dict(zip(names, values, strict=True)))
        return jnp.stack([found[root] + 0 * values[0] for root in roots])

    return evaluate


def _paths(e: Equations, pieces: int) -> Callable[..., Any]:
    names, n = [*e.states, *e.inputs, *e.parameters, *e.settings], len(e.states)
    rates, outputs = _function(e.dynamics, names), _function([*map(merged, e.outputs)], names)

    def moved(values: Any, seconds: Any, substeps: Any) -> Any:
        if e.discrete:
            return rates(values)
        step = seconds / substeps

        def stage(k: Any, state: Any) -> Any:
            start, end, probe = state
            weight, share = lax.dynamic_index_in_dim(_RUNGE_KUTTA, k % 4, keepdims=False)
            change = step * rates(jnp.concatenate([probe, values[n:]]))
            end = end + weight * change
            start = jnp.where(k % 4 == 3, end, start)
            return start, end, start + share * change

        return lax.fori_loop(0, 4 * substeps, stage, (values[:n],) * 3)[1]

    def with_slopes(function: Callable[[Any], Any], values: Any) -> Any:
        return jax.vmap(jax.jacfwd(lambda v: (function(v),) * 2, has_aux=True))(values)[::-1]

    def run(start: Any, held: Any, seconds: Any, substeps: Any, count: Any) -> Any:
        def piece(k: Any, state: Any) -> Any:
            now, lasting = (lax.dynamic_index_in_dim(a, k, keepdims=False) for a in (held, seconds))
            values = jnp.concatenate([state[0], now], 1)
            end, moves = with_slopes(lambda v: moved(v, lasting, substeps), values)
            found = end, moves, *with_slopes(outputs, jnp.concatenate([end, now], 1))
            kept = zip(state[1], found, strict=True)
            return end, [lax.dynamic_update_index_in_dim(all, one, k, 0) for all, one in kept]

        shapes = (n,), (n, len(names)), (len(e.outputs),), (len(e.outputs), len(names))
        blank = [jnp.zeros((pieces, _BATCH_SIZE, *shape)) for shape in shapes]
        return lax.fori_loop(0, count, piece, (start, blank))[1]

    return run


class TrajectorySimulator:
    def __init__(self, spec: KernelSpec, device: str) -> None:
        self._seconds = np.tile(np.diff(spec.cuts), spec.steps)
        self._kernel = kernel(_paths, spec.equations, len(self._seconds), device=device)
        self._equations, self._substeps = spec.equations, 1

    def prepare(self) -> None:
        e = self._equations
        held = len(e.inputs) + len(e.parameters) + len(e.settings)
        self(np.zeros((1, len(e.states))), np.zeros((1, 1, held)))

    def tune(self, start: np.ndarray, held: np.ndarray) -> None:
        """Takes substeps enough that twice as many change little on these runs."""
        self._substeps, coarse = 1, None
        while self._substeps < _MOST_SUBSTEPS:
            fine = self(start, held).states
            size = np.ptp(fine, axis=(0, 1)) + 1e-9
            if coarse is not None and (np.abs(fine - coarse) < 1e-2 * size).all():
                return
            coarse, self._substeps = fine, 2 * self._substeps

    def __call__(
        self, start: Float[np.ndarray, "batch states"], held: Float[np.ndarray, "batch pieces held"]
    ) -> Paths:
        batch_size, count = held.shape[:2]
        held = np.pad(held, ((0, 0), (0, len(self._seconds) - count), (0, 0)))
        chunks = []
        for first in range(0, batch_size, _BATCH_SIZE):
            chosen = np.arange(first, first + _BATCH_SIZE).clip(max=batch_size - 1)
            by_piece = np.ascontiguousarray(held[chosen].swapaxes(0, 1))
            sizes = np.array(self._substeps), np.array(count)
            chunks.append(self._kernel(start[chosen], by_piece, self._seconds, *sizes))
        parts = (np.concatenate(part, 1)[:count, :batch_size] for part in zip(*chunks, strict=True))
        return Paths(*(np.nan_to_num(part.swapaxes(0, 1).clip(-1e9, 1e9)) for part in parts))
