"""Simulates what a base makes of its commands, with every liberty that `timing` allows."""

import heapq
import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import nnls

from afd_ros.problem.model import Problem
from afd_ros.simulation.random_draws import RandomDraws

Commands = Float[np.ndarray, "inputs runs"]
_BRAKING_STAGES = 3


class _Arrival(NamedTuple):
    time: float
    commands: Commands
    final: bool


class Base:
    """Simulates how a base obeys its commands.

    Each command arrives after a delay of its own, and never before the one before. A stop is obeyed
    over up to `timing.stop`. With no command for `robot.command_hold`, it stops itself. A command
    beyond the `envelope` is ignored, halved or taken for any other. If the file says what was
    `shown`, a value is instead taken for any as far towards the nearest shown one. Each run
    then acts on all this after its own `further_delay`.

    `obeyed` is what it acts on. It is `halted` once a final stop has been obeyed.
    """

    def __init__(self, problem: Problem, draws: RandomDraws, transport: float) -> None:
        self._draws, self._braking = draws, problem.timing.stop
        soonest, latest = problem.timing.delay
        self._delay = soonest, max(soonest, latest - transport)
        self._limits = problem.input_limits
        self._corners, self._shown = (
            np.array([problem.rest_input, *problem.envelope]).T,
            problem.shown,
        )
        self._mistaken: dict[bytes, Commands] = {}  # what it makes of each command, for good
        self._hold = problem.robot.command_hold
        self._rest = np.tile(problem.rest_input[:, None], draws.runs)
        self.obeyed = self._taken = self._told = self._rest
        self.further_delay = np.zeros(draws.runs)
        self._put_off: list[tuple[float, int, int, Commands]] = []  # a heap, by time and number
        self._numbers, self._last_put_off = itertools.count(), np.full(draws.runs, -math.inf)
        self.halted = self._final = False
        self._arrivals: deque[_Arrival] = deque()
        self._stages: deque[tuple[float, Commands]] = deque()  # of braking, still to come
        self._last_arrival, self._timeout = -math.inf, math.inf

    def send(self, sent: float, commands: Float[np.ndarray, "inputs *runs"], final: bool) -> None:
        self._last_arrival = max(self._last_arrival, sent + self._draws.between(*self._delay))
        by_run = np.broadcast_to(np.reshape(commands, (len(commands), -1)), self._rest.shape)
        if self._corners.shape[1] > 1 or self._shown:
            if (key := by_run.tobytes()) not in self._mistaken:
                self._mistaken[key] = np.transpose([self._taken_for(each) for each in by_run.T])
            by_run = self._mistaken[key]
        self._arrivals.append(_Arrival(self._last_arrival, by_run, final))

    def _taken_for(self, command: Float[np.ndarray, " inputs"]) -> Float[np.ndarray, " inputs"]:
        if self._shown:
            ranges = (
                np.clip(u, *np.transpose(s.ranges))
                for u, s in zip(command, self._shown, strict=True)
            )
            nearest = [own[abs(own - u).argmin()] for u, own in zip(command, ranges, strict=True)]
            return self._draws.within(np.sort([command, nearest], 0))[:, 0]
        mixing = np.vstack([self._corners, np.ones(self._corners.shape[1])])
        if nnls(mixing, np.append(command, 1.0))[1] < 1e-6:
            return command
        rest, other = self._rest[:, 0], self._draws.within(self._limits)[:, 0]
        return (rest, (rest + command) / 2, other)[self._draws.rng.integers(3)]

    @property
    def next_change(self) -> float:
        queues = self._arrivals, self._stages, self._put_off
        return min(self._timeout, *(queue[0][0] if queue else math.inf for queue in queues))

    def catch_up(self, time: float) -> None:
        while (due := self.next_change) <= time:
            if self._put_off and self._put_off[0][0] == due:
                *_, run, commands = heapq.heappop(self._put_off)
                self.obeyed = np.where(np.arange(self._draws.runs) == run, commands, self.obeyed)
            elif self._arrivals and self._arrivals[0].time == due:
                self._timeout = due + self._hold
                self._take(*self._arrivals.popleft())
            elif self._timeout == due:
                self._timeout = math.inf
                self._take(due, self._rest, final=True)
            else:
                self._act_on(*self._stages.popleft())
            self.halted = self._final and not (self._stages or self._put_off)

    def _act_on(self, time: float, commands: Commands) -> None:
        self._taken = commands
        self._last_put_off = np.maximum(self._last_put_off, time + self.further_delay)
        late = (self._last_put_off > time) | bool(self._put_off)
        self.obeyed = np.where(late, self.obeyed, commands)
        for run in np.flatnonzero(late).tolist():
            due = float(self._last_put_off[run])
            heapq.heappush(self._put_off, (due, next(self._numbers), run, commands))

    def _take(self, time: float, commands: Commands, final: bool) -> None:
        # Braking counts from the first of several zeros.
        repeated = np.array_equal(commands, self._told)
        self._told, self._final = commands, final
        if repeated:
            return
        self._stages.clear()
        if not (self._braking and np.array_equal(commands, self._rest)):
            self._act_on(time, commands)
            return
        seconds, excess = self._draws.between(0, self._braking), self._taken - self._rest
        for stage in range(_BRAKING_STAGES):
            kept = np.maximum(*self._draws.shares(2, *excess.shape))  # mostly little braking
            self._stages.append(
                (time + seconds * stage / _BRAKING_STAGES, self._rest + kept * excess)
            )
        self._stages.append((time + seconds, self._rest))
