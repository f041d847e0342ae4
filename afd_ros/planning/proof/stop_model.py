"""The equations of a plant that has been told to stop, cut down to what safety depends on.

The choice of fading states need not be right for the proof to be sound. It only picks what to try.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from afd_ros.planning.proof.layout import watched_states
from afd_ros.problem.expression import (
    ZERO,
    Expr,
    PointFunction,
    depended_on,
    digest,
    names_in,
    substitute,
    variable,
)
from afd_ros.problem.model import Mode, Problem, table
from afd_ros.reach.equations import LAG_TIME, Equations, lagged, trail
from afd_ros.reach.symbolic import tangents

TIME_CONSTANTS = 5  # after which a robot counts as at rest, and no longer as disturbed
FADING = variable("brakes are on")  # 0 while the base may hold on to a ramp's speed, and then 1
_PROBES, _NUDGE = 16, 1e-6


@dataclass(frozen=True)
class StopEquations:
    """`first` gives each state at the cut-off, from the plan's `states` and `held`. Only a ramp's
    speed differs: its `last_command` is the speed that the base was heading for."""

    states: tuple[Expr, ...]  # all of the plan's
    held: tuple[Expr, ...]
    kept: tuple[int, ...]  # those that safety depends on, the watched ones first
    first: tuple[Expr, ...]
    last_command: tuple[Expr, ...]
    rows: tuple[Expr, ...]
    ramp_speeds: tuple[bool, ...]
    cyclic: tuple[int, ...]  # among the kept: those that act on themselves, and so can fade
    period: float

    def __repr__(self) -> str:
        """Complete and the same in every process, because it keys the compilation cache."""
        groups = self.states, self.held, self.first, self.last_command, self.rows
        facts = self.kept, self.ramp_speeds, self.cyclic, self.period
        return repr(([digest(group) for group in groups], facts))


@dataclass(frozen=True, eq=False)
class StopModel:
    """`fading` lists sets of kept states that may die away to `rest`, most promising first.
    `coasting` is, by watched state, roughly how long it goes on beyond braking and lag."""

    equations: StopEquations
    fading: list[list[int]]
    rest: Float[np.ndarray, " kept"]
    settling: float  # seconds from the end of braking until the robot counts as at rest
    coasting: Float[np.ndarray, " watched"]
    obstacle: str  # why no stop can be proved at all, or ""

    @classmethod
    def of(cls, problem: Problem, e: Equations) -> StopModel:
        lag, names = problem.timing.lag[1], [state.name for state in e.states]
        rows, first, last_command, speeds = _without_ramps(problem, e)
        reaches = {name: depended_on(rows, [name]) & rows.keys() for name in names}
        watched = watched_states(problem)
        kept = list(dict.fromkeys([*watched, *(n for w in watched for n in sorted(reaches[w]))]))
        tangled = [
            name for name in kept if name in speeds and names_in([speeds[name]]) & {*problem.states}
        ]
        equations = StopEquations(
            states=e.states,
            held=(*e.inputs, *e.parameters, *e.settings),
            kept=tuple(map(names.index, kept)),
            first=tuple(first[name] for name in kept),
            last_command=tuple(last_command[name] for name in kept),
            rows=tuple(rows[name] for name in kept),
            ramp_speeds=tuple(name in speeds for name in kept),
            cyclic=tuple(i for i, name in enumerate(kept) if name in reaches[name]),
            period=problem.period,
        )
        rest = {lagged(name).name: value for name, value in problem.rest.items()}
        cyclic = [kept[i] for i in equations.cyclic]
        commanded = [name for name in cyclic if name in rest or name in speeds]
        own, slowest = _fading(problem, [name for name in cyclic if name not in commanded], speeds)
        sets = [[*commanded, *own], commanded] if own else [commanded]
        return cls(
            equations=equations,
            fading=[[kept.index(name) for name in chosen] for chosen in sets],
            rest=np.array([rest.get(name, 0.0) for name in kept]),
            settling=TIME_CONSTANTS * max(lag, slowest),
            coasting=np.array(
                [slowest * (w not in cyclic and bool(reaches[w] & {*own})) for w in watched]
            ),
            obstacle=f"the equation of {tangled[0]} has both an acceleration from `robot.twist` "
            "and a state in it, so it does not say what a zero Twist does"
            if tangled
            else "",
        )


def _without_ramps(problem: Problem, e: Equations) -> tuple[dict[str, Expr], ...]:
    """By state: its row in a stop, and the two values of `StopEquations`. Then the plan's rows of
    the ramps' speeds alone. A zero Twist commands those to 0, so they act as lagged inputs do."""
    lags = problem.timing.lag[1] > 0
    trails = {
        lagged(name) if lags else variable(name): trail(name) if trail(name) in e.settings else ZERO
        for name in problem.ramps
    }
    smooth = substitute(e.dynamics, {trail(name): ZERO for name in problem.ramps})
    rows, first, last_command, speeds = {}, {}, {}, {}
    for state, row in zip(e.states, smooth, strict=True):
        name = state.name
        rows[name], first[name], last_command[name] = row, state, state
        if name in problem.states and names_in([row]) & names_in(trails):
            speeds[name] = row
            first[name] = state + tangents([row], trails)[0]
            last_command[name] = first[name] + LAG_TIME * row if lags else first[name]
            rows[name] = -(FADING * state) / LAG_TIME if lags else ZERO
    return rows, first, last_command, speeds


def _fading(
    problem: Problem, candidates: list[str], speeds: dict[str, Expr]
) -> tuple[list[str], float]:
    """The candidates that stay at 0 once all of them are there, and their slowest time constant."""
    rng, names = np.random.default_rng(0), list(problem.states)
    low, high = table(problem.states.values())[..., None]
    anywhere = rng.uniform(low - 0.1, high + 0.1, (len(names), _PROBES))

    def rates(
        mode: Mode, chosen: list[str], nudged: str = ""
    ) -> Float[np.ndarray, "chosen probes"]:
        resting = np.isin(names, [*chosen, *speeds])[:, None]
        states = np.where(resting, _NUDGE * np.equal(names, nudged)[:, None], anywhere)
        least, most = table(mode.parameters.values())[..., None]
        corners = np.random.default_rng(1).random((len(least), _PROBES)) < 0.5
        calm = np.clip(0.0, *table(mode.disturbances.values()))
        function = PointFunction(
            [mode.dynamics[name] for name in chosen],
            [*names, *problem.inputs, *mode.parameters, *mode.disturbances],
        )
        found = function([*states, *problem.rest_input, *np.where(corners, least, most), *calm])
        return np.array(np.broadcast_arrays(anywhere[0], *found)[1:])

    modes, chosen = list(problem.modes.values()), candidates
    while chosen:
        still = np.all([(np.abs(rates(mode, chosen)) < 1e-12).all(1) for mode in modes], axis=0)
        if still.all():
            break
        chosen = [name for name, stays in zip(chosen, still, strict=True) if stays]
    if not chosen:
        return [], 0.0
    slopes = np.array([[rates(mode, chosen, name) / _NUDGE for name in chosen] for mode in modes])
    decay = -np.linalg.eigvals(np.nan_to_num(slopes).transpose(0, 3, 2, 1)).real
    return chosen, float(1 / decay[decay > 1e-4].min(initial=np.inf))
