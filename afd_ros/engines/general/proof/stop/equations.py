"""The equations of a plant that has been told to stop, cut down to what safety depends on.

They are the plan's, except for a *ramp*: an input that is an acceleration, whose integral is sent
as a Twist. A zero Twist does not set that acceleration to 0, but the speed itself.

Soundness rests on `StopEquations`. The choice of fading states only picks what to try, and
`coasting` only guides the search.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.engines.general.proof.kernel_spec import watched_states
from afd_ros.engines.general.reach.equations import Equations, lag_time, lagged, trail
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
from afd_ros.problem.symbolic import tangents

FADING = variable("brakes are on")  # 0 while the base may hold on to a ramp's speed, and then 1
_PROBES, _NUDGE = 16, 1e-6


@dataclass(frozen=True)
class StopEquations:
    """Holds a stop's equations.

    Those from `first` to `ramp_speeds` have an entry for each kept state.
    """

    states: tuple[Expr, ...]  # all of the plan's
    held: tuple[Expr, ...]  # its inputs, parameters and settings
    kept: tuple[int, ...]  # the states that safety depends on, the watched ones first
    first: tuple[Expr, ...]  # the value at the cut-off, from `states` and `held`
    last_command: tuple[Expr, ...]  # for a ramp's speed, what the base was heading for
    rows: tuple[Expr, ...]  # the rate of change in a stop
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
    coasting: Float[np.ndarray, " watched"]
    obstacle: str  # why no stop can be proved at all, or ""

    @classmethod
    def of(cls, problem: Problem, e: Equations) -> StopModel:
        names, watched = [state.name for state in e.states], watched_states(problem)
        rows, first, last_command, speeds = _without_ramps(problem, e)
        # No other state can act on the kept ones, so leaving the others out loses nothing.
        sources = {name: depended_on(rows, [name]) & rows.keys() for name in names}
        kept = list(dict.fromkeys([*watched, *(n for w in watched for n in sorted(sources[w]))]))
        cyclic = [name for name in kept if name in sources[name]]
        equations = StopEquations(
            states=e.states,
            held=(*e.inputs, *e.parameters, *e.settings),
            kept=tuple(map(names.index, kept)),
            first=tuple(first[name] for name in kept),
            last_command=tuple(last_command[name] for name in kept),
            rows=tuple(rows[name] for name in kept),
            ramp_speeds=tuple(name in speeds for name in kept),
            cyclic=tuple(map(kept.index, cyclic)),
            period=problem.period,
        )

        # Lagged inputs and ramps' speeds fade because they are told to; others may by themselves.
        rest = {lagged(name).name: value for name, value in problem.rest.items()}
        commanded = [name for name in cyclic if name in rest or name in speeds]
        own, slowest = _fading(problem, [name for name in cyclic if name not in commanded], speeds)
        choices = [[*commanded, *own], commanded] if own else [commanded]
        coasts = [name not in cyclic and bool(sources[name] & {*own}) for name in watched]
        obstacles = (_ramp_obstacle(problem, name, speeds[name]) for name in kept if name in speeds)
        return cls(
            equations=equations,
            fading=[[kept.index(name) for name in chosen] for chosen in choices],
            rest=np.array([rest.get(name, 0.0) for name in kept]),
            coasting=slowest * np.array(coasts, float),
            obstacle=next(filter(None, obstacles), ""),
        )


def _ramp_obstacle(problem: Problem, speed: str, row: Expr) -> str:
    """Says why the equations leave open what a zero Twist does to a ramp's speed, or gives ""."""
    used, (shortest, longest) = names_in([row]), problem.timing.lag
    if used & {*problem.states}:
        mixed = "both an acceleration from `robot.twist` and a state"
    elif shortest < longest and sum(lagged(name).name in used for name in problem.ramps) > 1:
        mixed = "two accelerations from `robot.twist`, each with a lag of its own,"
    else:
        return ""
    return f"the equation of {speed} has {mixed} in it, so it does not say what a zero Twist does"


class _ByState(NamedTuple):
    """Holds the equations by state. The first three are those of `StopEquations`."""

    rows: dict[str, Expr]
    first: dict[str, Expr]
    last_command: dict[str, Expr]
    speeds: dict[str, Expr]  # only the ramps' speeds, each with its row in the plan


def _without_ramps(problem: Problem, e: Equations) -> _ByState:
    """Writes each state's equation for a stop.

    A zero Twist commands each ramp's speed to 0, so in a stop it acts as a lagged input does.
    """
    lags = problem.timing.lag[1] > 0
    # By each acceleration as the plant feels it: how far the base may be from its integral.
    trails = {
        lagged(name) if lags else variable(name): trail(name) if trail(name) in e.settings else ZERO
        for name in problem.ramps
    }
    # The trail goes into the speed's first value, and so out of the equations.
    smooth = substitute(e.dynamics, {trail(name): ZERO for name in problem.ramps})
    rows, first, last_command, speeds = {}, {}, {}, {}
    for state, row in zip(e.states, smooth, strict=True):
        name = state.name
        rows[name], first[name], last_command[name] = row, state, state
        if name in problem.states and names_in([row]) & names_in(trails):
            speeds[name] = row
            first[name] = state + tangents([row], trails)[0]
            last_command[name], rows[name] = first[name], ZERO
            if lags:  # then speed' = (command - speed) / lag, which gives the command back
                lag = next(lag_time(a) for a in problem.ramps if lagged(a).name in names_in([row]))
                last_command[name], rows[name] = first[name] + lag * row, -(FADING * state) / lag
    return _ByState(rows, first, last_command, speeds)


def _fading(
    problem: Problem, candidates: list[str], speeds: dict[str, Expr]
) -> tuple[list[str], float]:
    """Guesses which candidates stay at 0 once all are there, and their slowest time constant.

    It probes the equations at random points, so no proof may rest on either answer.
    """
    rng, names = np.random.default_rng(0), list(problem.states)
    low, high = table(problem.states.values())[..., None]
    anywhere = rng.uniform(low - 0.1, high + 0.1, (len(names), _PROBES))

    def rates(
        mode: Mode, chosen: list[str], nudged: str = ""
    ) -> Float[np.ndarray, "chosen probes"]:
        """Returns the rates of the chosen states, when all are at 0 but for a nudge to one."""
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
    # Axes: mode, nudged state, state, probe.
    slopes = np.array([[rates(mode, chosen, name) / _NUDGE for name in chosen] for mode in modes])
    by_mode_and_probe = np.nan_to_num(slopes).transpose(0, 3, 2, 1)
    decay = -np.linalg.eigvals(by_mode_and_probe).real
    return chosen, float(1 / decay[decay > 1e-4].min(initial=np.inf))
