"""Merges all modes into one set of equations, in which they differ only by their numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from afd_ros.problem.anchoring import anchored
from afd_ros.problem.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    digest,
    names_in,
    substitute,
    variable,
)
from afd_ros.problem.model import Problem, Range, table
from afd_ros.problem.plan import Belief
from afd_ros.problem.symbolic import tangents

Variant = tuple[Expr, Expr]  # a flag that is 1 in the modes that use it, and an expression
_FLAG = "uses "


def is_flag(setting: Expr) -> bool:
    return setting.name.startswith(_FLAG)


def lagged(name: str) -> Expr:
    """Returns the state that holds an input as the plant feels it."""
    return variable(f"lagged {name}")


def lag_time(name: str) -> Expr:
    """Returns the time constant of this input's lag. Each input has its own."""
    return variable(f"lag time {name}")


def trail(name: str) -> Expr:
    """Returns how far the speed that the base has is from the integral of this acceleration."""
    return variable(f"trail {name}")


def measures_a_ramp(problem: Problem) -> bool:
    """Says whether an output uses a speed that arrives as a staircase, at uncertain times."""
    modes = problem.modes.values()
    rows = ((state, row) for mode in modes for state, row in mode.dynamics.items())
    speeds = {state for state, row in rows if names_in([row]) & set(problem.ramps)}
    measured = names_in(h for mode in modes for h in mode.outputs.values())
    return problem.delay[1] > problem.delay[0] and bool(speeds & measured)


def _with_staircases(problem: Problem, dynamics: Sequence[Expr]) -> dict[Expr, Expr]:
    """Returns each state as the base has it. The state itself integrates a ramp at the least delay.

    The base holds the integral as it was some delay ago, and that delay varies. So its speed can
    jump, which no solution of the equations does. An open-loop box holds it all the same, because
    it holds the integral at every delay. One that a measurement or feedback has narrowed does not.
    """
    offsets = tangents(dynamics, {variable(name): trail(name) for name in problem.ramps})
    states = map(variable, problem.states)
    return {x: x + offset for x, offset in zip(states, offsets, strict=True) if offset is not ZERO}


def merged(variants: Sequence[Variant]) -> Expr:
    return sum((e if flag is ONE else apply("gate", flag, e) for flag, e in variants), ZERO)


@dataclass(frozen=True)
class Equations:
    """Holds everything about a model that compiled code has built in.

    `parameters` are constant, so a measurement can narrow them. `settings` are the rest of what
    tells the modes apart: disturbances, the lags' time constants, the errors of anchors and
    staircases, and the variants' flags.
    """

    states: tuple[Expr, ...]
    inputs: tuple[Expr, ...]
    parameters: tuple[Expr, ...]
    settings: tuple[Expr, ...]
    dynamics: tuple[Expr, ...]
    outputs: tuple[tuple[Variant, ...], ...]
    wraps: tuple[bool, ...]
    tolerance: tuple[float, ...]
    period: float
    windowed: bool  # whether a measurement's time is uncertain
    discrete: bool  # whether `dynamics` give the next state

    @property
    def variables(self) -> int:
        return len(self.states) + len(self.inputs) + len(self.parameters) + len(self.settings)

    @cached_property
    def _digest(self) -> str:
        groups = self.states, self.inputs, self.parameters, self.settings, self.dynamics
        variants = ([e for variant in output for e in variant] for output in self.outputs)
        hashes = [digest(group) for group in (*groups, *variants)]
        return repr((hashes, self.wraps, self.tolerance, self.period, self.windowed, self.discrete))

    def __repr__(self) -> str:
        """Returns a text that is complete and the same in every process, as the cache's key."""
        return self._digest


@dataclass(frozen=True, eq=False)
class ModeBatch:
    """Holds a problem's equations, with each mode's numbers."""

    equations: Equations
    start: Belief
    settings: Float[np.ndarray, "modes 2 settings"]

    @classmethod
    def of(cls, problem: Problem, *, staircase: bool = False, onset: bool = False) -> ModeBatch:
        """Batches the problem's modes.

        `staircase` is needed wherever a ramp's speed is narrowed: see `_with_staircases`. With
        `onset`, a fault may begin at any time.
        """
        modes, sensed = list(problem.modes.values()), anchored(problem, onset)
        settings: dict[str, list[Range]] = {
            name: [mode.disturbances[name] for mode in modes] for name in modes[0].disturbances
        }
        for name in dict.fromkeys(name for each in sensed for name in each.unknowns):
            settings[name] = [each.unknowns.get(name, (0.0, 0.0)) for each in sensed]

        def variants(per_mode: list[Expr]) -> tuple[Variant, ...]:
            if len(distinct := dict.fromkeys(per_mode)) == 1:
                return ((ONE, per_mode[0]),)
            flags = []
            for expression in distinct:
                used = [expression is other for other in per_mode]
                flags.append(_FLAG + "".join(str(int(flag)) for flag in used))
                settings[flags[-1]] = [(float(flag), float(flag)) for flag in used]
            return tuple(zip(map(variable, flags), distinct, strict=True))

        states = dict(problem.states)
        dynamics = [merged(variants([mode.dynamics[name] for mode in modes])) for name in states]
        outputs = [variants([each.outputs[name] for each in sensed]) for name in problem.outputs]

        def replace_everywhere(replacements: dict[Expr, Expr]) -> None:
            dynamics[:] = substitute(dynamics, replacements)
            outputs[:] = [
                tuple((flag, substitute([h], replacements)[0]) for flag, h in output)
                for output in outputs
            ]

        if staircase and (spread := problem.delay[1] - problem.delay[0]):
            for name in problem.ramps:
                most = spread * max(map(abs, problem.inputs[name]))
                settings[trail(name).name] = [(-most, most)] * len(modes)
            replace_everywhere(_with_staircases(problem, dynamics))
        if problem.timing.lag[1]:
            felt = {variable(name): lagged(name) for name in problem.inputs}
            settings |= {
                lag_time(n).name: [problem.timing.lag] * len(modes) for n in problem.inputs
            }
            replace_everywhere(felt)
            dynamics += [(sent - now) / lag_time(sent.name) for sent, now in felt.items()]
            states |= {lagged(name).name: (rest, rest) for name, rest in problem.rest.items()}
        equations = Equations(
            states=tuple(map(variable, states)),
            inputs=tuple(map(variable, problem.inputs)),
            parameters=tuple(map(variable, modes[0].parameters)),
            settings=tuple(map(variable, settings)),
            dynamics=tuple(dynamics),
            outputs=tuple(outputs),
            wraps=tuple(problem.wraps.tolist()),
            tolerance=tuple(problem.tolerance.tolist()),
            period=problem.period,
            windowed=problem.timing.window > 0,
            discrete=problem.discrete,
        )
        bounds = [table([*states.values(), *mode.parameters.values()]) for mode in modes]
        numbers = [table(ranges[i] for ranges in settings.values()) for i in range(len(modes))]
        return cls(equations, Belief(tuple(problem.modes), np.array(bounds)), np.array(numbers))

    def batch_bounds(self, belief: Belief) -> Float[np.ndarray, "2 rows modes"]:
        """Returns each mode's states, parameters and settings, with the axes (2, rows, modes).

        One that is out copies a live one.
        """
        index = [belief.modes.index(n) if n in belief.modes else 0 for n in self.start.modes]
        settings = self.settings[[self.start.modes.index(belief.modes[i]) for i in index]]
        return np.concatenate([belief.bounds[index], settings], axis=2).transpose(1, 2, 0).copy()
