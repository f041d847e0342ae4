"""Simulates one mode of a problem, integrated by SciPy with seeded noise, disturbances and timing.

It is written from docs/problem-files.md, and shares none of the certificate's model of a robot.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.integrate import solve_ivp

from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.expression import JUMPING, PointFunction, names_in, walk, wrapped
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import NOMINAL, Problem, table
from afd_ros.simulation.command_timing import Base
from afd_ros.simulation.random_draws import RandomDraws
from afd_ros.simulation.wander import Wander

SAMPLE_PERIOD = 0.02
_STEPS_AT_JUMPS = 2000  # in a period
ByRun = Float[np.ndarray, "rows runs"]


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


class _Moment(NamedTuple):
    """Holds all that the outputs depended on at one time."""

    time: float
    outputs: PointFunction
    values: ByRun


class Plant:
    """Simulates `runs` independent robots in one mode.

    Each keeps still until its first command is sent.

    `overrides` fixes parameters or disturbances, even outside every mode's range. A share
    `extreme` of all draws lands on a bound. `origin` is the true start on the map. `transport` is
    delay that the caller adds itself.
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
        self._problem, self._runs, self._draws = problem, runs, RandomDraws(seed, runs, extreme)
        self._overrides = {name: (value, value) for name, value in (overrides or {}).items()}
        self.origin = origin or problem.robot.start or Pose()
        self._safety = problem.safety.seen_from(self.origin)
        self._base = Base(problem, self._draws, transport)
        self._lag = self._draws.within(table([problem.timing.lag] * len(problem.inputs)))
        self._felt = self._acted_on = self._base.obeyed
        ramps = [
            a.input for a in problem.robot.twist.values() if a.ramp and not problem.timing.ideal
        ]
        self._is_ramp = np.isin(list(problem.inputs), ramps)[:, None]
        self.become(mode)
        rows = problem.mode(mode).dynamics.values()
        self._is_speed = np.array([[bool(names_in([row]) & {*ramps})] for row in rows])
        # A speed that a zero Twist takes away has the lag of its acceleration.
        used = [[name in names_in([row]) & {*ramps} for name in problem.inputs] for row in rows]
        self._lag_of_state = self._lag[np.argmax(used, axis=1)]
        self._wander = Wander(problem, self._draws)

        self.states = self._draws.within(table(problem.states.values()))
        if problem.robot.start is None:
            # A pose is exactly at the true start. The anchor adds the error that its range is for.
            # Which states those are is worked out apart from the engines, which this checks.
            posed = problem.robot.pose_outputs
            bare = {each.outputs[o].name for each in problem.modes.values() for o in posed}
            relative = np.isin(list(problem.states), [*bare, *problem.safety.position])
            self.states[relative] = 0.0 - self._wander.at(0.0)[relative]
        self._time = math.inf
        self._history: deque[_Moment] = deque()
        self.clearance = self._clearance(self.states[..., None])

    def become(self, mode: str) -> None:
        """Puts the robot into this mode from now on."""
        problem, own, fixed = self._problem, self._problem.mode(mode), self._overrides
        for name in fixed.keys() - own.parameters.keys() - own.disturbances.keys():
            advice = suggestion(name, [*own.parameters, *own.disturbances])
            raise InputError(f"{problem.source}: has no parameter {shown(name)}. {advice}")
        names = [*problem.states, *problem.inputs, *own.parameters, *own.disturbances]
        self._dynamics = PointFunction(list(own.dynamics.values()), names)
        self._outputs = PointFunction(list(own.outputs.values()), names)
        parameters, self._disturbance_ranges = (
            table(fixed.get(name, bounds) for name, bounds in section.items())
            for section in (own.parameters, own.disturbances)
        )
        self._disturbance_limits = self._disturbance_ranges
        self._parameters = self._draws.within(parameters)
        self._disturbances = self._draws.within(self._disturbance_ranges)
        if problem.further_delay:  # a view, which follows a change to `parameters`
            self._base.further_delay = self.parameters[problem.further_delay]

    @property
    def parameters(self) -> dict[str, Float[np.ndarray, " runs"]]:
        return dict(zip(self._problem.modes[NOMINAL].parameters, self._parameters, strict=True))

    @property
    def time_constant(self) -> Float[np.ndarray, " runs"]:
        """Returns the time constant of the slowest motion that dies down, by finite differences."""
        rest = np.tile(self._problem.rest_input[:, None], self._runs)
        here, nudges = self._rates(self.states, rest), 1e-6 * np.eye(len(self.states))[..., None]
        slopes = np.array([self._rates(self.states + by, rest) - here for by in nudges]) / 1e-6
        decay = -np.linalg.eigvals(slopes.T).real
        return np.maximum(1 / np.where(decay > 1e-3, decay, np.inf).min(1), self._lag.max(0))

    def hold_disturbances(self, share: float) -> None:
        """Holds each disturbance at that share of the way through its range from now on."""
        low, high = self._disturbance_limits
        self._fix_disturbances(low + share * (high - low))

    def calm_down(self) -> None:
        """Holds each disturbance at the value nearest 0 from now on, as for a robot at rest."""
        self._fix_disturbances(np.clip(0.0, *self._disturbance_limits))

    def _fix_disturbances(self, values: Float[np.ndarray, " disturbances"]) -> None:
        self._disturbance_ranges = np.array([values, values])
        self._disturbances = self._draws.within(self._disturbance_ranges)

    @property
    def sample_period(self) -> float:
        return min(SAMPLE_PERIOD, self._problem.timing.gap / 2 or SAMPLE_PERIOD)

    def command(
        self, sent: float, commands: Float[np.ndarray, "inputs *runs"], final: bool = False
    ) -> None:
        """Sends commands as the base gets them.

        Under real timing, an acceleration's is the speed that it has built up. A `final` zero also
        takes away any speed that the disturbances have added.
        """
        self._time = sent if math.isinf(self._time) else self._time
        self._base.send(sent, commands, final)

    def measure(self, stamp: float) -> Float[np.ndarray, "outputs runs"]:
        """Returns noisy outputs for `stamp`.

        Each sensor's outputs are of an instant of its own, up to `timing.jitter` from `stamp`. All
        commands sent until then must have been given.
        """
        problem, jitter = self._problem, self._problem.timing.jitter
        self.advance(stamp - jitter)
        self.advance(stamp + self._draws.between(-jitter, jitter))
        moments = [m for m in self._history if abs(m.time - stamp) <= jitter] if jitter else []
        moments = moments or [self._now()]
        sensors = [list(s.outputs.values()) for s in problem.robot.sensors.values()]
        names, exact = list(problem.outputs), np.empty((len(problem.outputs), self._runs))
        for outputs in (sensors or [[name] for name in names]) if moments[1:] else [names]:
            moment = moments[round(self._draws.between(0, len(moments) - 1))]
            rows = list(map(names.index, outputs))
            exact[rows] = self._evaluate(moment.outputs, moment.values)[rows]
        noisy = exact + self._noise()
        return np.where(problem.wraps[:, None], wrapped(noisy), noisy)

    def advance(self, time: float) -> None:
        if self._problem.discrete:
            self._update(time)
        while self._time < time and not self._problem.discrete:
            self._take_up_commands()
            until = min(time, self._base.next_change)
            self._integrate(until - self._time)
            # Disturbances jump about twice a period.
            jumps = (
                self._draws.rng.random(self._runs) < 2 * (until - self._time) / self._problem.period
            )
            fresh = self._draws.within(self._disturbance_ranges)
            self._disturbances, self._time = np.where(jumps, fresh, self._disturbances), until
            self._history.append(self._now())
            while self._history[0].time < until - 2 * self._problem.timing.jitter:
                self._history.popleft()

    def _update(self, time: float) -> None:
        """Steps a discrete-time model up to `time`.

        Each step takes the command that is held in its middle, and disturbances of its own.
        """
        period = self._problem.period
        while self._time + period <= time + 1e-6 * period:
            self._base.catch_up(self._time + period / 2)
            self._felt, self._time = self._base.obeyed, self._time + period
            self.states = self._rates(self.states, self._felt)
            self._disturbances = self._draws.within(self._disturbance_ranges)
            self.clearance = np.minimum(self.clearance, self._clearance(self.states[..., None]))

    @cached_property
    def _jumps(self) -> bool:
        rows = (row for mode in self._problem.modes.values() for row in mode.dynamics.values())
        return any(node.op in JUMPING for node in walk(rows))

    @property
    def _lags(self) -> bool:
        return self._problem.timing.lag[1] > 0

    def _take_up_commands(self) -> None:
        """Applies the commands that have arrived.

        A new speed for a ramp is an acceleration too brief to see, of the right area.
        """
        self._base.catch_up(self._time)
        obeyed = self._base.obeyed
        area = np.where(self._is_ramp, obeyed - self._acted_on, 0.0)
        self._acted_on = obeyed
        if self._lags:
            self._felt = self._felt + area / self._lag
            return
        self._felt = np.where(self._is_ramp, 0.0, obeyed)
        if area.any():
            pushed, plain = (self._rates(self.states, u) for u in (self._felt + area, self._felt))
            self.states = self.states + pushed - plain
        if self._base.halted:
            self.states = np.where(self._is_speed, 0.0, self.states)

    def _integrate(self, seconds: float) -> None:
        n, halted = len(self.states), self._is_speed & self._base.halted
        target = np.where(self._is_ramp, 0.0, self._acted_on)

        def slope(_: float, flat: np.ndarray) -> np.ndarray:
            rows = flat.reshape(-1, self._runs)
            if not self._lags:
                return np.where(halted, 0.0, self._rates(rows, self._felt)).ravel()
            moving = np.where(
                halted, -rows[:n] / self._lag_of_state, self._rates(rows[:n], rows[n:])
            )
            return np.concatenate([moving, (target - rows[n:]) / self._lag]).ravel()

        begin = np.concatenate([self.states, self._felt] if self._lags else [self.states])
        if not np.isfinite(slope(0.0, begin)).all():
            raise InputError(
                f"{self._problem.source}: the simulated state left the domain of `dynamics`. "
                "Guard roots, logarithms and divisions, for example with max(x, 0)."
            )
        if self._jumps:
            steps = math.ceil(_STEPS_AT_JUMPS * seconds / self._problem.period)
            path = _in_even_steps(slope, begin.ravel(), seconds, max(steps, 1))
        else:
            tolerances = {"rtol": 1e-10, "atol": 1e-12, "first_step": seconds}
            solved = solve_ivp(slope, (0, seconds), begin.ravel(), **tolerances)
            path = solved.y if solved.success else np.array(math.nan)
        if not np.isfinite(path).all():
            raise InputError(
                f"{self._problem.source}: the simulated state diverged. Check `dynamics`."
            )
        rows = path.reshape(len(begin), self._runs, -1)
        self.states, self._felt = rows[:n, :, -1], rows[n:, :, -1] if self._lags else self._felt
        self.clearance = np.minimum(self.clearance, self._clearance(rows[:n]))

    def _values(self, states: ByRun, inputs: ByRun) -> ByRun:
        return np.concatenate([states, inputs, self._parameters, self._disturbances])

    def _now(self) -> _Moment:
        time = self._time if math.isfinite(self._time) else 0.0
        true = self.states + self._wander.at(time, lambda: self._rates(self.states, self._felt))
        return _Moment(self._time, self._outputs, self._values(true, self._felt))

    def _rates(self, states: ByRun, inputs: ByRun) -> ByRun:
        return self._evaluate(self._dynamics, self._values(states, inputs))

    def _evaluate(self, function: PointFunction, values: ByRun) -> ByRun:
        if self._runs == 1:  # plain numbers are several times faster than arrays of one
            return np.array(function(values[:, 0].tolist()))[:, None]
        return np.array(np.broadcast_arrays(values[0], *function(values))[1:])

    def _noise(self) -> Float[np.ndarray, "outputs runs"]:
        problem, names = self._problem, list(self._problem.outputs)
        bounds = np.array([output.noise for output in problem.outputs.values()])
        noise = self._draws.within(np.array([-bounds, bounds]))
        for sensor in problem.robot.sensors.values() if problem.robot.start != Pose() else ():
            if {"x", "y"} <= sensor.outputs.keys():  # bounded in any direction
                rows = [names.index(sensor.outputs[axis]) for axis in "xy"]
                noise[rows] = self._draws.in_disc(bounds[rows].min())
        return noise

    def _clearance(
        self, states: Float[np.ndarray, "states runs times"]
    ) -> Float[np.ndarray, " runs"]:
        """Returns each run's least clearance, had it wandered as far as it can at every instant."""
        safety, reach = self._safety, self._wander.most[..., None]
        lower, upper = (
            dict(zip(self._problem.states, states + s * reach, strict=True)) for s in (-1, 1)
        )
        room = [
            np.minimum(lower[n] - low, high - upper[n]) for n, (low, high) in safety.limits.items()
        ]
        if safety.position:
            box = [
                np.stack([side[name] for name in safety.position], -1) for side in (lower, upper)
            ]
            room += [shape.distance(*box) - safety.robot_radius for shape in safety.obstacles]
            room += [safety.keep_in.depth(*box) - safety.robot_radius] if safety.keep_in else []
        return np.min([*room, np.full(states.shape[1:], np.inf)], axis=(0, 2))


def _in_even_steps(
    slope: Callable[[float, np.ndarray], np.ndarray], begin: np.ndarray, seconds: float, steps: int
) -> Float[np.ndarray, "rows times"]:
    """Integrates by Heun's rule, since adaptive steps shrink for ever where friction sticks."""
    path, step = [begin], seconds / steps
    for _ in range(steps):
        first = slope(0.0, path[-1])
        path.append(path[-1] + step * (first + slope(0.0, path[-1] + step * first)) / 2)
    return np.transpose(path)
