"""Defines what a planning kernel is made for, and what it gets anew on every call."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from afd_ros.engines.general.reach.equations import Equations
from afd_ros.problem.model import Problem, Range

_EVENTS = 4  # in a period, at which real timing cuts it


@dataclass(frozen=True)
class KernelSpec:
    """Holds all that a planning kernel is compiled for.

    `cuts` divide a period into pieces, so that in each the input is the last step's, this step's,
    or either. `watched` are the states that safety looks at, the position first. `resting` bounds
    the commands that count as a stop, which takes up to `stop` seconds if the base `brakes`. With
    `cut_offs`, the rollout also reports what the proof of a stop starts from.
    """

    equations: Equations
    modes: int
    steps: int
    cuts: tuple[float, ...]
    delay: Range
    lateness: float
    window: float
    stop: float
    brakes: bool
    most_pieces: int
    resting: tuple[Range, ...]
    input_limits: tuple[Range, ...]
    watched: tuple[int, ...]
    planar: bool
    feedback: bool
    paired: bool
    cut_offs: bool = False

    @classmethod
    def of(
        cls, problem: Problem, equations: Equations, steps: int, pieces: int, feedback: bool
    ) -> KernelSpec:
        timing, period, (soonest, latest) = problem.timing, problem.period, problem.delay
        events = {soonest, latest, latest + timing.lateness, period - timing.window}
        cuts = {0.0, period, *(min(max(cut, 0.0), period) for cut in events)}
        for even in np.linspace(0, period, pieces + 1).tolist():
            if min(abs(even - cut) for cut in cuts) > 0.3 * period / pieces:
                cuts.add(even)
        names = list(problem.states)
        return cls(
            equations=equations,
            modes=len(problem.modes),
            steps=steps,
            cuts=tuple(sorted(cuts)),
            delay=problem.delay,
            lateness=timing.lateness,
            window=timing.window,
            stop=timing.stop,
            brakes=timing.stop > 0,
            most_pieces=pieces + (0 if timing.ideal else _EVENTS),
            resting=tuple(map(tuple, problem.resting_commands.T.tolist())),
            input_limits=tuple(problem.inputs.values()),
            watched=tuple(names.index(name) for name in watched_states(problem)),
            planar=bool(problem.safety.position),
            feedback=feedback,
            paired=False,
        )

    @property
    def padding(self) -> int:
        return self.most_pieces + 1 - len(self.cuts)

    def padded(self) -> KernelSpec:
        """Adds empty pieces in front, so that other timing gives a kernel the same shapes."""
        return replace(self, cuts=(0.0,) * self.padding + self.cuts)


def watched_states(problem: Problem) -> list[str]:
    return list(dict.fromkeys([*problem.safety.position, *problem.safety.limits]))


def watched_limits(problem: Problem) -> Float[np.ndarray, "2 watched"]:
    limits = [problem.safety.limits.get(n, (-np.inf, np.inf)) for n in watched_states(problem)]
    return np.array(limits).reshape(-1, 2).T


class Start(NamedTuple):
    """Holds each mode's states, parameters and settings at time 0.

    `before` bounds the input before time 0. A `punctual` plan starts with its first command, which
    therefore cannot be late.
    """

    batch_bounds: Float[np.ndarray, "2 rows modes"]
    before: Float[np.ndarray, "2 inputs"]
    punctual: Bool[np.ndarray, ""]


class Controls(NamedTuple):
    """Holds a plan's inputs and its feedback law.

    `gains` and `reference` are None without feedback. The search adds a last axis of candidates,
    and leaves `reference` to follow the first mode.
    """

    inputs: Float[np.ndarray, "steps inputs *candidates"]
    gains: Float[np.ndarray, "steps inputs outputs *candidates"] | None = None
    reference: Float[np.ndarray, "steps outputs *candidates"] | None = None

    def first(self, steps: int) -> Controls:
        return Controls(self.inputs[:steps], *(a if a is None else a[:steps] for a in self[1:]))
