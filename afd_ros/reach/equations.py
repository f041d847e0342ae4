"""All modes of a problem as one set of equations, which differ only in the numbers they get."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from afd_ros.problem.expression import ONE, ZERO, Expr, apply, digest, substitute, variable
from afd_ros.problem.model import Problem, Range, table
from afd_ros.problem.plan import Belief

Variant = tuple[Expr, Expr]  # a flag that is 1 in the modes that use it, and an expression


def merged(variants: Sequence[Variant]) -> Expr:
    return sum((e if flag is ONE else apply("gate", flag, e) for flag, e in variants), ZERO)


@dataclass(frozen=True)
class Equations:
    """Everything about a model that compiled code has built in.

    `parameters` are constant, so a measurement can narrow them. `settings` are the rest of what
    tells the modes apart: disturbances, the lag's time constant and the variants' flags.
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

    @cached_property
    def _digest(self) -> str:
        groups = self.states, self.inputs, self.parameters, self.settings, self.dynamics
        variants = ([e for variant in output for e in variant] for output in self.outputs)
        hashes = [digest(group) for group in (*groups, *variants)]
        return repr((hashes, self.wraps, self.tolerance, self.period, self.windowed))

    def __repr__(self) -> str:
        """Complete and the same in every process, because it keys the compilation cache."""
        return self._digest


@dataclass(frozen=True, eq=False)
class Family:
    """A problem's equations, with each mode's numbers."""

    equations: Equations
    start: Belief
    settings: Float[np.ndarray, "modes 2 settings"]

    @classmethod
    def of(cls, problem: Problem) -> Family:
        modes = list(problem.modes.values())
        settings: dict[str, list[Range]] = {
            name: [mode.disturbances[name] for mode in modes] for name in modes[0].disturbances
        }

        def variants(per_mode: list[Expr]) -> tuple[Variant, ...]:
            if len(distinct := dict.fromkeys(per_mode)) == 1:
                return ((ONE, per_mode[0]),)
            flags = []
            for expression in distinct:
                used = [expression is other for other in per_mode]
                flags.append("uses " + "".join(str(int(flag)) for flag in used))
                settings[flags[-1]] = [(float(flag), float(flag)) for flag in used]
            return tuple(zip(map(variable, flags), distinct, strict=True))

        states = dict(problem.states)
        dynamics = [merged(variants([mode.dynamics[name] for mode in modes])) for name in states]
        if problem.timing.lag[1]:
            lagged = {variable(name): variable(f"lagged {name}") for name in problem.inputs}
            settings["lag time"] = [problem.timing.lag] * len(modes)
            dynamics = substitute(dynamics, lagged)
            dynamics += [(sent - felt) / variable("lag time") for sent, felt in lagged.items()]
            states |= {f"lagged {name}": (rest, rest) for name, rest in problem.rest.items()}
        outputs = [variants([mode.outputs[name] for mode in modes]) for name in problem.outputs]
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
        )
        bounds = [table([*states.values(), *mode.parameters.values()]) for mode in modes]
        numbers = [table(ranges[i] for ranges in settings.values()) for i in range(len(modes))]
        return cls(equations, Belief(tuple(problem.modes), np.array(bounds)), np.array(numbers))

    def lanes(self, belief: Belief) -> Float[np.ndarray, "2 rows modes"]:
        """States, parameters and settings, a lane each mode. One that is out copies a live one."""
        index = [belief.modes.index(n) if n in belief.modes else 0 for n in self.start.modes]
        settings = self.settings[[self.start.modes.index(belief.modes[i]) for i in index]]
        return np.concatenate([belief.bounds[index], settings], axis=2).transpose(1, 2, 0).copy()
