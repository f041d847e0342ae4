"""Steps a discrete-time model, with the interface of the validated flow."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import ArrayLike

from afd_ros.engines.general.reach.box import Box, point
from afd_ros.engines.general.reach.flow import Span
from afd_ros.engines.general.reach.interval_tape import Tape
from afd_ros.problem.expression import Expr


class Update:
    """Encloses the steps of a discrete-time model.

    Any span that is not empty is one step. Nothing happens between two steps, so the step sweeps
    only its end, and has no rates.
    """

    def __init__(self, rows: Sequence[Expr], states: Sequence[Expr], held: Sequence[Expr]) -> None:
        self._next = Tape(rows, [*states, *held])

    def first_step_size(self, batch_size: int) -> None:
        return None

    def advance(self, box: Box, held: Box, seconds: ArrayLike, step_size: Any) -> tuple[Span, Any]:
        end = self._next(box, held).where(jnp.asarray(seconds) > 0, box)
        return Span(end, end, point(jnp.zeros_like(end.lower))), step_size
