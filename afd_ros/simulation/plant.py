"""One mode of a problem, integrated by SciPy with seeded noise, disturbances and timing."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy.integrate import solve_ivp

from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.expression import PointFunction, wrapped
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem, Range, table

SAMPLE_PERIOD = 0.02


def parse_overrides(settings: Iterable[str]) -> dict[str, float]:
    overrides = {}
    for setting in settings:
        name, _, value = setting.partition("=")
        try:
            overrides[name] = float(value)
        except ValueError:
            overrides[name] = math.nan
        if not math.isfinite(overrides[name]):
            raise InputError(f"{shown(setting)} must be NAME=NUMBER, such as turn_gain=-1.")
    return overrides


class Plant:
    """`runs` independent robots in one mode. Each keeps still until its first command acts.

    `overrides` fixes parameters or disturbances, even outside every mode's range. A share
    `extreme` of all draws lands on a bound. `transport` is delay that the caller adds itself.
    """

    def __init__(
        self,
        problem: Problem,
        mode: str,
        seed: int,
        *,
        overrides: Mapping[str, float] | None = None,
        runs: int = 1,
        extreme: float = 0.0,
        origin: Pose | None = None,
        transport: float = 0.0,
    ) -> None:
        own, fixed = problem.mode(mode), {k: (v, v) for k, v in (overrides or {}).items()}
        for name in fixed.keys() - own.parameters.keys() - own.disturbances.keys():
            advice = suggestion(name, [*own.parameters, *own.disturbances])
            raise InputError(f"{problem.source}: has no parameter {shown(name)}. {advice}")
        own = replace(
            own,
            parameters={k: fixed.get(k, v) for k, v in own.parameters.items()},
            disturbances={k: fixed.get(k, v) for k, v in own.disturbances.items()},
        )
        self._problem, self._runs, self._extreme = problem, runs, extreme
        self._rng = np.random.default_rng(seed)
        self._safety = problem.safety.seen_from(origin or Pose())
        names = [*problem.states, *problem.inputs, *own.parameters, *own.disturbances]
        self._dynamics = PointFunction(list(own.dynamics.values()), names)
        self._outputs = PointFunction(list(own.outputs.values()), names)

        self.states = self._draw(table(problem.states.values()))
        self._noise = np.array([output.noise for output in problem.outputs.values()])
        if problem.robot.start is None:
            # The first measurement will define the frame, and so add the start's error itself.
            self.states = np.tile(table(problem.states.values()).mean(0)[:, None], runs)
        if problem.robot.start != Pose():
            # In a frame that is turned, only a disc of noise stays within its bounds.
            self._noise = np.where(problem.wraps, self._noise, self._noise / math.sqrt(2))
        self._parameters = self._draw(table(own.parameters.values()))
        self._disturbance_ranges = table(own.disturbances.values())
        self._disturbances = self._draw(self._disturbance_ranges)
        self._lag = self._draw(table([problem.timing.lag]))
        soonest, latest = problem.timing.delay
        self._delay = soonest, max(soonest, latest - transport)
        self._inputs = self._lagged = np.tile(problem.rest_input[:, None], runs)
        self._queue: deque[tuple[float, np.ndarray]] = deque()
        self._time, self._last_effect, self._last_sample = math.inf, -math.inf, -math.inf
        self.clearance = self._clearance(self.states[..., None])

    @property
    def sample_period(self) -> float:
        return min(SAMPLE_PERIOD, self._problem.timing.gap / 2 or SAMPLE_PERIOD)

    @property
    def time_reached(self) -> float:
        return -math.inf if math.isinf(self._time) else self._time

    def effect_time(self, sent: float) -> float:
        """When a command sent then acts: after a random delay, and never before the one before."""
        self._last_effect = max(self._last_effect, sent + self._draw_one(self._delay))
        return self._last_effect

    def command(self, sent: float, inputs: Float[np.ndarray, "inputs *runs"]) -> None:
        self._time = sent if math.isinf(self._time) else self._time
        self.apply(self.effect_time(sent), inputs)

    def apply(self, time: float, inputs: Float[np.ndarray, "inputs *runs"]) -> None:
        """Act on `inputs` from `time`, with no delay of its own."""
        self._time = time if math.isinf(self._time) else self._time
        shape = len(inputs), self._runs
        self._queue.append((time, np.broadcast_to(np.reshape(inputs, (len(inputs), -1)), shape)))

    def measure(self, stamp: float) -> Float[np.ndarray, "outputs runs"]:
        """The outputs at about `stamp`: the true instant is off by up to the problem's jitter."""
        jitter = self._problem.timing.jitter
        self._last_sample = max(self._last_sample, stamp + self._draw_one((-jitter, jitter)))
        self.advance(self._last_sample)
        exact = self._evaluate(self._outputs, self.states, self._inputs)
        noisy = exact + self._draw(np.array([-self._noise, self._noise]))
        return np.where(self._problem.wraps[:, None], wrapped(noisy), noisy)

    def advance(self, time: float) -> None:
        while self._time < time:
            while self._queue and self._queue[0][0] <= self._time:
                self._inputs = self._queue.popleft()[1]
            until = min(time, self._queue[0][0]) if self._queue else time
            self._integrate(until - self._time)
            # Disturbances jump about twice a period.
            chance = 2 * (until - self._time) / self._problem.period
            jumps = self._rng.random(self._runs) < chance
            self._disturbances = np.where(
                jumps, self._draw(self._disturbance_ranges), self._disturbances
            )
            self._time = until

    def _integrate(self, seconds: float) -> None:
        n, lags = len(self.states), self._problem.timing.lag[1] > 0

        def slope(_: float, flat: np.ndarray) -> np.ndarray:
            rows = flat.reshape(-1, self._runs)
            if not lags:
                return self._evaluate(self._dynamics, rows, self._inputs).ravel()
            moving = self._evaluate(self._dynamics, rows[:n], rows[n:])
            return np.concatenate([moving, (self._inputs - rows[n:]) / self._lag]).ravel()

        begin = np.concatenate([self.states, self._lagged] if lags else [self.states])
        if not np.isfinite(slope(0.0, begin)).all():
            raise InputError(
                f"{self._problem.source}: the simulated state left the domain of `dynamics`. "
                "Guard roots, logarithms and divisions, for example with max(x, 0)."
            )
        path = solve_ivp(
            slope, (0, seconds), begin.ravel(), rtol=1e-10, atol=1e-12, first_step=seconds
        )
        if not path.success:
            raise InputError(
                f"{self._problem.source}: the simulated state diverged. Check `dynamics`."
            )
        rows = path.y.reshape(len(begin), self._runs, -1)
        self.states, self._lagged = rows[:n, :, -1], rows[n:, :, -1]
        self.clearance = np.minimum(self.clearance, self._clearance(rows[:n]))

    def _evaluate(
        self, function: PointFunction, states: np.ndarray, inputs: np.ndarray
    ) -> np.ndarray:
        values = np.concatenate([states, inputs, self._parameters, self._disturbances])
        if self._runs == 1:  # plain numbers are several times faster than arrays of one
            return np.array(function(values[:, 0].tolist()))[:, None]
        return np.array(np.broadcast_arrays(values[0], *function(values))[1:])

    def _clearance(
        self, states: Float[np.ndarray, "states runs times"]
    ) -> Float[np.ndarray, " runs"]:
        safety, named = self._safety, dict(zip(self._problem.states, states, strict=True))
        room = [
            np.minimum(named[n] - low, high - named[n]) for n, (low, high) in safety.limits.items()
        ]
        if safety.position:
            at = np.stack([named[name] for name in safety.position], axis=-1)
            room += [shape.distance(at, at) - safety.robot_radius for shape in safety.obstacles]
            room += [safety.keep_in.depth(at, at) - safety.robot_radius] if safety.keep_in else []
        return np.min([*room, np.full(states.shape[1:], np.inf)], axis=(0, 2))

    def _draw(self, bounds: Float[np.ndarray, "2 rows"]) -> Float[np.ndarray, "rows runs"]:
        share = self._rng.random((bounds.shape[1], self._runs))
        if self._extreme:
            share = np.where(self._rng.random(share.shape) < self._extreme, share.round(), share)
        return bounds[0][:, None] + (bounds[1] - bounds[0])[:, None] * share

    def _draw_one(self, bounds: Range) -> float:
        return bounds[0] if bounds[0] == bounds[1] else float(self._draw(table([bounds]))[0, 0])
