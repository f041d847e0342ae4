"""The proof of a stop: bounds on the watched states from a cut-off, for all time.

It has two parts, and the answer is the hull of both.

1. The *flown* part, here. For `timing.stop`, each input is anywhere between what was acting and
   rest. The validated step encloses that, and then the first few lags at rest.
2. All that comes after, which `settling.py` encloses from the box in which the flown part ends.

Each member is one cut-off of one mode. `equations.py` gives the equations.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from afd_ros.engines.general.proof.kernel_spec import watched_states
from afd_ros.engines.general.proof.stop.equations import FADING, StopEquations, StopModel
from afd_ros.engines.general.proof.stop.invariant_set import BATCH, Bounds, Settler, hull, in_chunks
from afd_ros.engines.general.reach.box import Box, point, stack
from afd_ros.engines.general.reach.compilation import kernel
from afd_ros.engines.general.reach.equations import Equations
from afd_ros.engines.general.reach.flow import Flow
from afd_ros.engines.general.reach.interval_tape import Tape
from afd_ros.problem.model import Problem

_LAGS_FLOWN = 3  # the flow is the tighter of the two parts, and by then 95% of a lag is over


def _flown_part(e: StopEquations, lags: bool) -> Callable[..., Any]:
    """Returns a kernel that encloses the kept states throughout the flown part, and at its end.

    It takes all the plan's states at the cut-off, the held variables while `braking` and while
    `resting`, and the `seconds` of those two phases.
    """
    kept = [e.states[i] for i in e.kept]
    flow = Flow(e.rows, kept, (*e.held, FADING), e.period, finest=1 / 16)
    at_cut_off = Tape([*e.first, *e.last_command], [*e.states, *e.held])
    is_ramp_speed = np.array(e.ramp_speeds)[:, None]

    def run(states: Any, braking: Any, resting: Any, seconds: Any) -> Any:
        both = at_cut_off(Box(*states), Box(*braking))
        first, last_command = both.rows(slice(len(kept))), both.rows(slice(len(kept), None))
        zero = point(jnp.zeros_like(first.lower))
        # While it brakes, the base is anywhere between its speed, the last one sent and 0.
        first = first.hull(last_command).hull(zero).where(is_ramp_speed, first)

        def phase(carry: Any, step: Any) -> Any:
            (box, pace), (held, fading, lasting) = carry, step
            flag = point(jnp.full_like(box.lower[:1], fading))
            span, pace = flow.advance(box, stack(Box(*held), flag), lasting, pace)
            # Without a lag, a ramp's speed is 0 as soon as the braking is over.
            end = span.end if lags else zero.where(is_ramp_speed, span.end)
            return (end, pace), span.swept

        phases = jnp.stack([braking, resting]), jnp.array([0.0, 1.0]), seconds
        (end, _), swept = lax.scan(phase, (first, flow.first_step_size(BATCH)), phases)
        while_braking, while_resting = swept.rows(0), swept.rows(1)
        return jnp.stack(while_braking.hull(while_resting)), jnp.stack(end)

    return run


class StopProver:
    def __init__(self, problem: Problem, equations: Equations, device: str) -> None:
        self.model = model = StopModel.of(problem, equations)
        self._rest, self._watched = problem.rest_input[:, None], len(watched_states(problem))
        longest_lag = problem.timing.lag[1]
        flown_at_rest = _LAGS_FLOWN * longest_lag
        self._seconds = np.array([problem.timing.stop, flown_at_rest])
        self._flown_part = kernel(_flown_part, model.equations, longest_lag > 0, device=device)
        self._settler = Settler(problem, model, flown_at_rest, device)

    def prepare(self) -> None:
        e = self.model.equations
        states, held = (np.zeros((2, len(rows), BATCH)) for rows in (e.states, e.held))
        self._flown_part.prepare(states, held, held, self._seconds)
        self._settler.prepare()

    def reach(self, states: Bounds, inputs: Bounds, constants: Bounds) -> Bounds:
        """Encloses the watched states for ever, if a stop takes effect while the state is within
        `states` and `inputs` are acting. `constants` are the parameters and settings. A side for
        which nothing can be proved is infinite."""
        watched = slice(self._watched)  # they come first among the kept states
        if self.model.obstacle:
            shape = self._watched, states.shape[-1]
            return np.array([np.full(shape, -np.inf), np.full(shape, np.inf)])
        rest = np.broadcast_to(self._rest, inputs.shape)
        braking = np.concatenate([hull(inputs, rest), constants], axis=1)
        resting = np.concatenate([rest, constants], axis=1)
        swept, end = in_chunks(self._flown_part, [states, braking, resting], self._seconds)

        # Each choice of fading states gives bounds that hold, so their intersection does.
        lower, upper = np.full_like(end[0], -np.inf), np.full_like(end[1], np.inf)
        for fading in self.model.fading:
            found = self._settler.ever_after(end, resting, fading)
            lower, upper = np.maximum(lower, found[0]), np.minimum(upper, found[1])
            if np.isfinite([lower[watched], upper[watched]]).all():
                break
        return hull(swept, np.array([lower, upper]))[:, watched]
