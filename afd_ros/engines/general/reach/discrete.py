"""The step of a discrete-time model, in the form of the validated flow."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import ArrayLike

from afd_ros.engines.general.reach.box import Box, point
from afd_ros.engines.general.reach.flow import Span
from afd_ros.engines.general.reach.tape import Tape
from afd_ros.problem.expression import Expr


class Update:
    """Any span that is not empty is one step. Nothing happens between two steps, so the step
    sweeps only its end, and has no rates."""

    def __init__(self, rows: Sequence[Expr], states: Sequence[Expr], held: Sequence[Expr]) -> None:
        self._next = Tape(rows, [*states, *held])

    def first_pace(self, lanes: int) -> None:
        return None

    def advance(self, box: Box, held: Box, seconds: ArrayLike, pace: Any) -> tuple[Span, Any]:
        end = self._next(box, held).where(jnp.asarray(seconds) > 0, box)
        return Span(end, end, point(jnp.zeros_like(end.lower))), pace
