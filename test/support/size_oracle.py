"""Finds the parameter values that really fit a run, to hold a verdict's sizes against them.

It pushes a true run's parameter outwards, with a model of plain Runge-Kutta steps, for as long as
some start, disturbances and noise still give the same readings. That search is local and finds too
few, so each ratio is an upper bound. Timing is ideal.
"""

import numpy as np
from scipy.optimize import linprog

from afd_ros import Problem, Pruner
from afd_ros.problem.expression import PointFunction, wrapped
from afd_ros.problem.model import table

PIECES, _RUNGE_KUTTA_STEPS = 16, 8  # of a disturbance in a period, and in each of those
_NUDGE = 1e-6


class Runs:
    """A run is a column of shares in [0, 1] of its start, parameters and disturbances."""

    def __init__(self, problem: Problem, mode: str, inputs: np.ndarray, samples: int) -> None:
        own, self._problem, self._inputs = problem.modes[mode], problem, inputs
        self._pieces = 1 if problem.discrete else PIECES
        self._every = max(1, self._pieces // samples)
        names = [*problem.states, *problem.inputs, *own.parameters, *own.disturbances]
        self._motion, self._read = (
            PointFunction([*f.values()], names) for f in (own.dynamics, own.outputs)
        )
        self._first = [*problem.states.values(), *own.parameters.values()]
        pieces = len(inputs) * self._pieces
        self.low, self.high = table([*self._first, *[*own.disturbances.values()] * pieces])
        self.times = problem.period / self._pieces * np.arange(self._every, pieces + 1, self._every)

    def readings(self, shares: np.ndarray) -> np.ndarray:
        """By sample, output and run, without noise."""
        values = self.low[:, None] + (self.high - self.low)[:, None] * shares
        x, p, w = np.split(values, [len(self._problem.states), len(self._first)])
        h, found = self._problem.period / self._pieces / _RUNGE_KUTTA_STEPS, []
        for k, push in enumerate(w.reshape(len(self._inputs) * self._pieces, -1, x.shape[1])):
            held = [*self._inputs[k // self._pieces], *p, *push]

            def at(
                x: np.ndarray, function: PointFunction = self._motion, held: list = held
            ) -> np.ndarray:
                return np.array(np.broadcast_arrays(x[0], *function([*x, *held]))[1:])

            for _ in range(0 if self._problem.discrete else _RUNGE_KUTTA_STEPS):
                b = at(x + h / 2 * (a := at(x)))
                x = x + h / 6 * (a + 2 * b + 2 * (c := at(x + h / 2 * b)) + at(x + h * c))
            x = at(x) if self._problem.discrete else x
            found += [at(x, self._read)] * ((k + 1) % self._every == 0)
        return np.array(found)

    def farthest(self, truth: np.ndarray, measured: np.ndarray, row: int, sign: float) -> float:
        """The most that sign times that row was seen to be in a run that fits."""
        noise = np.array([output.noise for output in self._problem.outputs.values()])[:, None]
        now, best, reach = truth, truth[row], 1.0
        for _ in range(30):
            off = (
                self.readings(now[:, None] + _NUDGE * np.eye(len(now), len(now) + 1, 1))
                - measured[..., None]
            )
            off = (np.where(self._problem.wraps[:, None], wrapped(off), off) / noise).reshape(
                -1, len(now) + 1
            )
            slopes, fits = (off[:, 1:] - off[:, :1]) / _NUDGE, np.abs(off[:, 0]).max() <= 1
            if fits and 0 <= sign * (now[row] - best) < 1e-5 and now is not truth:
                break
            best = now[row] if fits and sign * (now[row] - best) > 0 else best
            reach *= 1 if fits else 0.6
            step = linprog(
                -sign * np.eye(len(now))[row],
                np.vstack([slopes, -slopes]),
                0.9995 + np.append(-off[:, 0], off[:, 0]),
                bounds=np.column_stack([np.maximum(-now, -reach), np.minimum(1 - now, reach)]),
            )
            if not step.success:
                break
            now = now + step.x
        return float(self.low[row] + (self.high - self.low)[row] * best)


def ratio(problem: Problem, mode: str, inputs: np.ndarray, samples: int, seed: int) -> float:
    """The verdict's width over that of the values found to fit. NaN if one of those is outside."""
    runs, rng = Runs(problem, mode, inputs, samples), np.random.default_rng(seed)
    truth = rng.uniform(0.05, 0.95, len(runs.low))
    exact = runs.readings(truth[:, None])[..., 0]
    measured = exact + rng.uniform(-0.99, 0.99, exact.shape) * [
        o.noise for o in problem.outputs.values()
    ]
    pruner = Pruner(problem)
    for k, held in enumerate(inputs):
        pruner.command(k * problem.period, held)
    # A hair early, so that no output can have seen the next input.
    for time, reading in zip(runs.times - 1e-8 * (not problem.discrete), measured, strict=True):
        pruner.measure(time, reading)
    ((name, (low, high)),) = pruner.verdict().sizes[mode].items()
    row = len(problem.states) + list(problem.modes[mode].parameters).index(name)
    least, most = (runs.farthest(truth, measured, row, sign) for sign in (-1, 1))
    slack = 1e-4 * (high - low)  # for the error of the Runge-Kutta steps
    return (
        (high - low) / (most - least) if low - slack <= least and most <= high + slack else np.nan
    )
