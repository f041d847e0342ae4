"""Where the robot can be during a plan and its stop, for every size of every fault."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.planning.checkup.course import Inputs, course
from afd_ros.planning.clearance import clearance
from afd_ros.problem.chain import Chain
from afd_ros.problem.expression import depended_on, variable
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem, table
from afd_ros.robots.commands import CommandLog
from afd_ros.travel.forms import Form, evaluate
from afd_ros.travel.gauging import SUMMING_ERROR
from afd_ros.travel.lanes import Lanes, Speed, cut, size_column, whole_family
from afd_ros.travel.signals import Signals, signals, targets

_CELL, _MOST_CELLS = 0.125, 16  # of a size
_BLUR = 0.03  # seconds
_LAGS_DISTURBED, _LAGS_TO_REST, _NO_DRIFT = 5, 36, 1e-10
Swept = Float[np.ndarray, "2 lanes blocks"]


class Tube(NamedTuple):
    signals: Signals
    states: dict[str, Swept]


class Tubes:
    """`mode_of` gives each lane's place among the modes, which the unseen ones follow."""

    def __init__(self, problem: Problem, chain: Chain) -> None:
        self._problem, self._chain = problem, chain
        cells, mode_of = [], []
        for index, mode in enumerate([*problem.modes.values(), *problem.unseen.values()]):
            boxes, column = [whole_family(problem, mode)], size_column(problem, mode)
            if column is not None:
                low, high = boxes[0][:, column]
                parts = int(min(np.ceil((high - low) / _CELL), _MOST_CELLS))
                boxes = cut(boxes[0], column, np.linspace(low, high, parts + 1))
            cells += [(mode, box) for box in boxes]
            mode_of += [index] * len(boxes)
        self._lanes, self.mode_of = Lanes.of(problem, cells), np.array(mode_of)
        safety = problem.safety
        self.watched = list(dict.fromkeys([*safety.position, *safety.limits]))
        self._limits = table(safety.limits.get(name, (-np.inf, np.inf)) for name in self.watched)
        self._stops: dict[bytes, dict[str, Float[np.ndarray, "2 lanes"]]] = {}

    def tube(self, inputs: Inputs, wanted: Iterable[str] = ()) -> Tube:
        """Of the watched states, the `wanted` ones, and all that they depend on."""
        problem, lanes = self._problem, self._lanes
        steps = problem.period * np.arange(len(inputs) + 1)
        told = course(problem, self._chain, inputs, steps, _BLUR)
        known, seconds = lanes.forms(told), np.diff(told.edges)
        for state in self._sums_for([*self.watched, *wanted]):
            (rate,) = evaluate([self._chain.sums[state]], known)
            speed = lanes.speed(rate, len(seconds))
            known[variable(state)] = _summed(problem.states[state], rate, speed, seconds)
        forms = {name: known[variable(name)] for name in problem.states if variable(name) in known}
        shape = len(lanes), len(seconds)
        return Tube(told, {name: _bounds(form, shape) for name, form in forms.items()})

    def room(self, inputs: Inputs, tube: Tube, origin: Pose) -> float:
        """The least distance from any limit or obstacle, wherever the plan is cut off.

        Until the zero takes effect, a plan that is cut off is the plan itself. So each block's
        bounds, widened by the furthest that a stop can go, hold all of that stop.
        """
        if not self.watched:
            return np.inf
        reach = [tube.states[name] for name in self.watched]
        if not self._problem.safety.waive_stop:
            stop = self.stop(inputs, tube)
            reach = [tube.states[name] + stop[name][..., None] for name in self.watched]
        safety = self._problem.safety.seen_from(origin)
        return float(clearance(safety, self._limits, origin, np.stack(reach, -1)).min())

    def stop(self, inputs: Inputs, tube: Tube) -> dict[str, Float[np.ndarray, "2 lanes"]]:
        """How far down and up each watched state can go after a zero has taken effect, from any
        instant. It is unbounded for one that never comes to rest."""
        told = np.array([*inputs, self._problem.rest_input])
        acting = np.array([told.min(0), told.max(0)])
        needed = self._sums_for(self.watched)
        used = depended_on(self._chain.sums, needed) & {*needed}
        # Rounded outwards, so that the search can use one result for many plans.
        starts = {name: _coarse_hull(tube.states[name]) for name in sorted(used)}
        key = b"".join(part.tobytes() for part in (acting, *starts.values()))
        if key not in self._stops:
            self._stops = {key: self._stop_from(acting, starts)}
        return self._stops[key]

    def _stop_from(
        self, acting: Float[np.ndarray, "2 inputs"], starts: dict[str, Float[np.ndarray, " 2"]]
    ) -> dict[str, Float[np.ndarray, "2 lanes"]]:
        lanes, (braking, disturbed) = self._lanes, self._braking(acting)
        known, seconds = lanes.forms(braking), np.diff(braking.edges)
        for k, name in enumerate(next(iter(self._problem.modes.values())).disturbances):
            bounds = lanes.disturbances[:, k, :, None]
            known[variable(name)] = Form.between(
                *np.where(disturbed, bounds, np.clip(0.0, *bounds))
            )
        found = {}
        for state in self._sums_for(self.watched):
            (rate,) = evaluate([self._chain.sums[state]], known)
            down, up = _bounds(rate, (len(lanes), len(seconds)))
            outwards = np.array([np.minimum(down, 0), np.maximum(up, 0)])
            rests = np.abs(outwards[..., -1]) <= _NO_DRIFT  # and the last block holds for ever
            far = (1 + SUMMING_ERROR) * outwards @ seconds
            found[state] = np.where(rests, far, [[-np.inf], [np.inf]])
            if state in starts:
                reach = starts[state][:, None] + found[state]
                known[variable(state)] = Form.between(*reach[..., None])
        return found

    def _braking(self, acting: Float[np.ndarray, "2 inputs"]) -> tuple[Signals, np.ndarray]:
        """From the instant at which a zero takes effect, and which blocks still have disturbances.
        A response never leaves the range of its start and its targets."""
        problem, chain = self._problem, self._chain
        goals = targets(problem, chain, acting[..., None])[..., 0]
        start = table(problem.states[name] for name in chain.responses)
        start = np.array([np.minimum(start[0], goals[0]), np.maximum(start[1], goals[1])])
        responses = zip(np.ptp(start, axis=0), chain.responses.values(), strict=True)
        braked = problem.timing.stop + max((span / r.rate for span, r in responses), default=0.0)
        lag = max((response.lag for response in chain.responses.values()), default=0.01)
        calm = braked + lag * _LAGS_DISTURBED
        cuts = np.append(0.0, braked + lag * np.array([_LAGS_DISTURBED, 9, _LAGS_TO_REST, 40]))
        log = CommandLog(problem, acting)
        log.add(-problem.delay[1], problem.rest_input.tolist())
        braking = signals(problem, chain, log, start, cuts, _BLUR)
        at_rest = targets(problem, chain, np.array([problem.rest_input] * 2)[..., None])[..., 0]
        last = braking.bounds[:, len(problem.inputs) :, -1]
        last[0], last[1] = np.minimum(last[0], at_rest[0]), np.maximum(last[1], at_rest[1])
        return braking, braking.edges[:-1] < calm

    def _sums_for(self, names: list[str]) -> list[str]:
        needed = {*names, *depended_on(self._chain.sums, names)}
        return [state for state in self._chain.sums if state in needed]


def _summed(
    start: tuple[float, float], rate: Form, speed: Speed, seconds: Float[np.ndarray, " blocks"]
) -> Form:
    """The state throughout each block: its start, all earlier blocks, and any part of this one.
    That part is half of the block's, give or take the other half."""

    def to_middle(rates: np.ndarray) -> np.ndarray:
        return (rates * seconds).cumsum(-1) - rates * seconds / 2

    lower, upper = _bounds(rate, speed.centre.shape) * seconds
    size = abs(speed.centre) + abs(speed.slopes).sum(0) + speed.radius
    rounding = SUMMING_ERROR * (size * seconds).cumsum(1)
    radius = to_middle(speed.radius) + speed.magnitude * seconds / 2 + (start[1] - start[0]) / 2
    return Form(
        sum(start) / 2 + to_middle(speed.centre),
        dict(enumerate(to_middle(speed.slopes))),
        radius + rounding,
        start[0] + lower.cumsum(1) - np.maximum(lower, 0) - rounding,
        start[1] + upper.cumsum(1) - np.minimum(upper, 0) + rounding,
        abs(start[0]) + abs(start[1]),
    )


def _bounds(form: Form, shape: tuple[int, ...]) -> Swept:
    lower, upper = (np.broadcast_to(side, shape) for side in (form.lower, form.upper))
    return np.array([np.fmax(lower, -np.inf), np.fmin(upper, np.inf)])


def _coarse_hull(swept: Swept) -> Float[np.ndarray, " 2"]:
    """A power of ten either way."""
    return 10.0 ** np.ceil(np.log10(np.abs(swept).max() + 10.5)) * np.array([-1.0, 1.0])
