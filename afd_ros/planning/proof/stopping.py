"""The proof of a stop: bounds on the watched states from a cut-off until the robot is at rest.

1. For `timing.stop`, each input is anywhere between what was acting and rest. The validated step
   encloses that, and then the first few lags at rest.
2. From there on, a box is guessed and shown never to be left. Some states *fade*: they die away
   to their rest values, as lagged inputs and damped speeds do, and `fading.py` bounds their
   integrals. Beyond a *level* on each side, a state must not drift outwards while the fading ones
   are at rest. By the mean value theorem, it can then pass that level only by its slopes in the
   fading states times their integrals. If all these bounds lie inside the guess, no state can be
   the first to leave it.

Disturbances act in full until the robot has settled. After that they are calm: at the value of
their range that is nearest 0. Otherwise no robot with any slip would ever be at rest.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float

from afd_ros.planning.proof.fading import faded, times
from afd_ros.planning.proof.layout import watched_states
from afd_ros.planning.proof.stop_model import FADING, StopEquations, StopModel
from afd_ros.problem.expression import ONE, substitute
from afd_ros.problem.model import Problem
from afd_ros.reach.box import AnyArray, Box, point, stack
from afd_ros.reach.equations import Equations
from afd_ros.reach.flow import Flow, on_faces, renamed
from afd_ros.reach.kernel import Kernel, kernel
from afd_ros.reach.symbolic import tangents
from afd_ros.reach.tape import Tape

AT_REST = 1e-10  # units a second: a drift below this, such as rounding's, counts as none
_LANES = 64  # in one call of a kernel
_LAGS_FLOWN = 3
_GUESSES, _HOPELESS_AFTER = 24, 16
_ROUNDING = 1e-12  # relative, for the few sums and products here
_OUTWARDS = np.array([-1.0, 1.0])[:, None, None]

Bounds = Float[np.ndarray, "2 rows lanes"]


def _braking(e: StopEquations, lags: bool) -> Callable[..., Any]:
    kept = [e.states[i] for i in e.kept]
    flow = Flow(e.rows, kept, (*e.held, FADING), e.period, finest=1 / 16)
    at_cut_off = Tape([*e.first, *e.last_command], [*e.states, *e.held])
    speeds = np.array(e.ramp_speeds)[:, None]

    def run(states: Any, braking: Any, resting: Any, seconds: Any) -> Any:
        both = at_cut_off(Box(*states), Box(*braking))
        first, command = both.rows(slice(len(kept))), both.rows(slice(len(kept), None))
        zero = point(jnp.zeros_like(first.lower))
        # While it brakes, the base is anywhere between its speed, the last one sent and 0.
        first = first.hull(command).hull(zero).where(speeds, first)

        def phase(carry: Any, step: Any) -> Any:
            (box, pace), (held, fading, lasting) = carry, step
            flag = point(jnp.full_like(box.lower[:1], fading))
            span, pace = flow.advance(box, stack(Box(*held), flag), lasting, pace)
            return (span.end if lags else zero.where(speeds, span.end), pace), span.swept

        phases = jnp.stack([braking, resting]), jnp.array([0.0, 1.0]), seconds
        (end, _), swept = lax.scan(phase, (first, flow.first_pace(_LANES)), phases)
        return jnp.stack(swept.rows(0).hull(swept.rows(1))), jnp.stack(end)

    return run


class _Rates(NamedTuple):
    """Each has a lower and an upper bound on its first axis. All but `slopes` are with the other
    fading states at rest, and come for a state's own value at rest, below the lower level and
    above the upper one."""

    disturbed: Float[AnyArray, "2 where=3 kept lanes"]
    calm: Float[AnyArray, "2 where=3 kept lanes"]
    own_slope: Float[AnyArray, "2 where=3 kept lanes"]
    slopes: Float[AnyArray, "2 cyclic kept lanes"]


def _rates(e: StopEquations) -> Callable[..., _Rates]:
    kept, n = [e.states[i] for i in e.kept], len(e.kept)
    rows, own = substitute(e.rows, {FADING: ONE}), renamed(kept, "own")
    own_slopes = [tangents([row], {x: ONE})[0] for row, x in zip(rows, kept, strict=True)]
    pinned = [*on_faces(rows, kept, own), *on_faces(own_slopes, kept, own)]
    drifts = Tape(pinned, [*kept, *own, *e.held])
    columns = [slope for k in e.cyclic for slope in tangents(rows, {kept[k]: ONE})]
    slopes = Tape(columns, [*kept, *e.held]) if columns else None

    def run(guess: Any, settled: Any, slabs: Any, disturbed: Any, calm: Any) -> _Rates:
        def beside(*parts: Any) -> Box:
            return Box(*jnp.concatenate(parts, axis=-1))

        places = settled, slabs[0], slabs[1]
        found = drifts(
            beside(*[settled] * 6), beside(*places * 2), beside(*[disturbed] * 3, *[calm] * 3)
        )
        # Axes: side, drift or own slope, state, disturbed or calm, place, lane.
        split = jnp.stack(found).reshape(2, 2, n, 2, 3, _LANES).transpose(1, 3, 0, 4, 2, 5)
        coupling = jnp.stack(slopes(Box(*guess), Box(*disturbed))) if slopes else jnp.zeros(0)
        coupling = coupling.reshape(2, len(e.cyclic), n, _LANES)
        return _Rates(split[0, 0], split[0, 1], split[1, 0], coupling)

    return run


def _in_chunks(function: Kernel, by_lane: list[np.ndarray], *shared: Any) -> list[np.ndarray]:
    """Calls a kernel of `_LANES` lanes on any number of them."""
    lanes = by_lane[0].shape[-1]
    chunks = np.minimum(np.arange(-(-lanes // _LANES) * _LANES), lanes - 1).reshape(-1, _LANES)
    results = [function(*(array[..., chunk] for array in by_lane), *shared) for chunk in chunks]
    return [np.concatenate(parts, -1)[..., :lanes] for parts in zip(*results, strict=True)]


class StopProver:
    def __init__(self, problem: Problem, equations: Equations, device: str) -> None:
        self.model = model = StopModel.of(problem, equations)
        self._rest, self._watched = problem.rest_input[:, None], len(watched_states(problem))
        lag = problem.timing.lag[1]
        self._flown = np.array([problem.timing.stop, _LAGS_FLOWN * lag])
        self._disturbed_for = model.settling - _LAGS_FLOWN * lag
        disturbances = next(iter(problem.modes.values())).disturbances
        self._is_disturbance = np.array([v.name in disturbances for v in model.equations.held])
        self._braking = kernel(_braking, model.equations, lag > 0, device=device)
        self._rates = kernel(_rates, model.equations, device=device)

    def prepare(self) -> None:
        e = self.model.equations
        states, held, kept = (np.zeros((2, len(v), _LANES)) for v in (e.states, e.held, e.kept))
        self._braking.prepare(states, held, held, self._flown)
        self._rates.prepare(kept, kept, np.array([kept, kept]), held, held)

    def reach(self, states: Bounds, inputs: Bounds, constants: Bounds) -> Bounds:
        """Bounds the watched states for ever, if a stop takes effect while the state is within
        `states` and `inputs` are acting. `constants` are the parameters and settings."""
        if self.model.obstacle:
            return np.broadcast_to(np.inf * _OUTWARDS, (2, self._watched, states.shape[-1]))
        rest = np.broadcast_to(self._rest, inputs.shape)
        braking = np.concatenate([_hull(inputs, rest), constants], axis=1)
        resting = np.concatenate([rest, constants], axis=1)
        swept, end = _in_chunks(self._braking, [states, braking, resting], self._flown)
        ever_after = np.inf * _OUTWARDS
        for fading in self.model.fading:
            found = self._settle(end, resting, fading)
            ever_after = _OUTWARDS * np.minimum(_OUTWARDS * ever_after, _OUTWARDS * found)
            if np.isfinite(ever_after[:, : self._watched]).all():
                break
        return _hull(swept, ever_after)[:, : self._watched]

    def _settle(self, start: Bounds, held: Bounds, fading: list[int]) -> Bounds:
        """Bounds the kept states from `start` on. Here a side's bounds are mirrored by
        `_OUTWARDS`, so that on both sides more is further out."""
        fades = np.isin(np.arange(start.shape[1]), fading)[:, None]
        rest = np.broadcast_to(self.model.rest[:, None], start.shape)
        calm = np.where(self._is_disturbance[:, None], np.clip(0.0, *held), held)
        level = first = _OUTWARDS * np.where(fades, _hull(start, rest), start)
        guess, proved = _beyond(level, 0.0), np.full_like(level, np.inf)
        pending = np.ones(start.shape[2], bool)
        for attempt in range(_GUESSES):
            box, inner = _OUTWARDS * guess, _OUTWARDS * level
            slabs = np.array([[box[0], inner[0]], [inner[1], box[1]]])
            arguments = [box, np.where(fades, rest, box), slabs, held, calm]
            rates = _Rates(*_in_chunks(self._rates, arguments))
            with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
                bound, drifts = self._bound(rates, start - rest, box - rest, level, fading)
                holds = (bound < guess) | np.isinf(guess)
                done = pending & holds.all((0, 1))
                proved = np.where(done, np.where(np.isinf(guess), np.inf, bound), proved)
                if not (pending := pending & ~done).any():
                    break
                level = np.where(holds, level, _raised(rates, level, first, drifts))
                wanted = np.where(drifts & np.isinf(bound), level, np.maximum(bound, level))
                guess = np.maximum(guess, _beyond(wanted, 0.25 * (wanted - first)))
            guess = np.where(
                np.isnan(guess) | (~holds & (attempt >= _HOPELESS_AFTER)), np.inf, guess
            )
            level = np.minimum(level, guess)
        return _OUTWARDS * proved

    def _bound(
        self, rates: _Rates, off_rest: Bounds, guess: Bounds, level: Bounds, fading: list[int]
    ) -> tuple[Bounds, Bool[np.ndarray, "2 kept lanes"]]:
        """Mirrored bounds that hold while the guess does, and the sides that drift outwards.
        `off_rest` is the start, and like `guess` it is relative to the rest values."""
        drifts = ~(_outward_rate(rates.calm) <= AT_REST)
        travel = np.zeros_like(level)
        if self._disturbed_for:
            travel = self._disturbed_for * np.maximum(_outward_rate(rates.disturbed), 0)
        size, pushed = np.full_like(level[0], np.inf), _outward_rate(rates.disturbed)
        if fading:
            columns = [self.model.equations.cyclic.index(k) for k in fading]
            slopes = rates.slopes[:, columns].transpose(0, 3, 2, 1)  # side, lane, row, column
            start, push, calm = (
                bounds[:, fading].swapaxes(1, 2)
                for bounds in (off_rest, rates.disturbed[:, 0], rates.calm[:, 0])
            )
            found = faded(slopes[:, :, fading], start, push, self._disturbed_for)
            rests = (np.abs(calm) <= AT_REST).all((0, 2))[:, None]
            below, above, sizes = (np.where(rests, part, np.inf) for part in found)
            size[fading] = sizes.T
            # A state's own value is not at rest but in the slab, so its own slope is left out.
            others = np.arange(len(size))[:, None] != fading
            falling, rising = np.where(others, _OUTWARDS[..., None] * slopes, 0.0).clip(0)
            down = times(falling, above) + times(rising, below)
            up = times(rising, above) + times(falling, below)
            travel = travel + np.array([down.T, up.T])
            sizes = np.abs(guess[:, fading]).max(0).T * (1 + _ROUNDING)
            pushed = pushed + times(np.maximum(falling, rising), sizes).T * (1 + _ROUNDING)
        # A state that pulls itself back stays where that outweighs all that can push it.
        pull = -rates.own_slope[1, 1:]
        by_pull = np.where(pull > AT_REST, np.maximum(pushed, 0) / pull, np.inf)
        travel = np.fmin(np.where(drifts, np.inf, travel), by_pull)
        bound = np.minimum(level + travel, _OUTWARDS * self.model.rest[:, None] + size)
        bound = bound + _ROUNDING * (np.abs(bound) + np.minimum(travel, size))
        return np.where(np.isnan(bound), np.inf, bound), drifts


def _outward_rate(rates: Float[np.ndarray, "2 where=3 kept lanes"]) -> Bounds:
    """How fast a state can move down when below its lower level, and up when above its upper."""
    return np.array([-rates[0, 1], rates[1, 2]])


def _raised(rates: _Rates, level: Bounds, first: Bounds, drifts: np.ndarray) -> Bounds:
    """A better guess at the levels: by Newton's method where a state pulls itself back, and else
    by doubling."""
    pull = -rates.own_slope[1, 1:]
    newton = 1.01 * np.maximum(_outward_rate(rates.disturbed), 0) / pull
    doubling = np.maximum(level - first, 0.01 * (np.abs(level) + 0.1))
    return level + np.where((pull > AT_REST) & np.isfinite(newton), newton, drifts * doubling)


def _beyond(mirrored: Bounds, room: Any) -> Bounds:
    return mirrored + room + 1e-9 * np.abs(mirrored) + 1e-4 * AT_REST


def _hull(first: Bounds, second: Bounds) -> Bounds:
    return np.array([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])
