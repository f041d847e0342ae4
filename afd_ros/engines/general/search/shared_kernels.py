"""Holds what the searches of one problem share: its kernels, and how candidates are drawn."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np

from afd_ros.engines.general.proof.certificate import Certifier, Scenario
from afd_ros.engines.general.proof.kernel_spec import Controls, KernelSpec
from afd_ros.engines.general.proof.zonotope_certificate import RelationalCertifier
from afd_ros.engines.general.reach.compilation import Kernel, kernel
from afd_ros.engines.general.reach.equations import ModeBatch, measures_a_ramp
from afd_ros.engines.general.reach.zonotope_heuristics import can_use_zonotopes
from afd_ros.engines.general.search.descent import (
    Candidates,
    SearchSpec,
    Task,
    descender,
    in_units,
    scorer,
)
from afd_ros.engines.general.search.evolution import MOST_INPUTS
from afd_ros.engines.general.search.penalties import Penalties
from afd_ros.engines.general.search.rough_integrator import Discretisation
from afd_ros.engines.general.search.sensitivities import TrajectorySimulator
from afd_ros.problem.expression import walk
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Belief, Pair, Plan

ROUNDS = 12  # of screening and descent, before pairs are given up as open
MOST_PAIRED_MODES = 32  # above it, only the certificate refines
_SEQUENCE_PIECES = 4  # in a period, at whose ends the sequence search looks at safety
_SCREENING_WORK = 180_000  # members times instructions
_SMALL = 30_000  # work times modes, up to which every search together takes a few seconds
_REFINE = {"auto": "open", "uninformed": "never", "refined": "always", "relational": "open"}


class Search:
    """Holds the compiled pieces for one problem and one choice of method."""

    def __init__(
        self,
        problem: Problem,
        mode_batch: ModeBatch,
        method: str,
        objective: str,
        feedback: bool,
        device: str,
    ) -> None:
        self.problem, self._mode_batch, self._device = problem, mode_batch, device
        self.listed_start = mode_batch.start
        self.relates = (
            method in ("auto", "relational") and not feedback and can_use_zonotopes(problem)
        )
        self.always_relates, self.economises = method == "relational", objective == "effort"
        self.certifier = Certifier(problem, mode_batch, feedback, device)
        # Cutting a ramp's speed down to a measurement would need the staircase in the model.
        unsound = problem.outliers or (measures_a_ramp(problem) and not feedback)
        self.refine = "never" if unsound else _REFINE[method]
        discretisation, e = Discretisation.of(problem), mode_batch.equations
        self.spec = KernelSpec.of(
            problem, e, problem.steps, discretisation.pieces, feedback
        ).padded()
        guide = "margin" if self.economises else objective  # effort is saved afterwards
        self._search_spec = SearchSpec(self.spec, discretisation, guide, problem.outliers)
        # Without the numbers, since problems that share their kernels must have pools of one size.
        instructions = sum(node.op != "number" for node in walk(e.dynamics)) + 1
        self.work = self.spec.modes * problem.steps * len(self.spec.cuts) * instructions
        self.small = self.work * self.spec.modes <= _SMALL
        self.breeds = len(e.inputs) <= MOST_INPUTS and not feedback and self.refine != "always"
        self.starts = 2 if feedback or self.spec.modes > 8 else 4
        self.rounds = ROUNDS * (1 + feedback)
        self.pool = int(np.clip(_SCREENING_WORK // self.work // 8 * 8, 8, 24))
        kind = np.arange(self.pool) % 8
        self._kinds = kind == 6, kind % 4 == 3, kind == 3  # of the candidates that `draw` makes
        self.rest = self.shares(problem.rest_input)
        self.task = lru_cache(maxsize=1)(self._task)
        # Gains start near zero, so the far cheaper open loop ranks candidates as well.
        open_loop = replace(self._search_spec, spec=replace(self.spec, feedback=False))
        self.screen = kernel(scorer, open_loop, device=device)

    @cached_property
    def descend(self) -> Kernel:
        return kernel(descender, self._search_spec, device=self._device)

    @cached_property
    def descend_paired(self) -> Kernel:
        search_spec = replace(self._search_spec, spec=replace(self.spec, paired=True))
        return kernel(descender, search_spec, device=self._device)

    @cached_property
    def relational(self) -> RelationalCertifier:
        return RelationalCertifier(self.problem, self._mode_batch, False, self._device)

    def certifier_of(self, plan: Plan) -> Certifier:
        """Returns the certifier that proves what this plan claims."""
        return self.certifier if plan.cells is None else self.relational.with_cells(plan.cells)

    @cached_property
    def sequence_spec(self) -> KernelSpec:
        pieces = 1 if self.problem.discrete else _SEQUENCE_PIECES
        return KernelSpec.of(
            self.problem, self._mode_batch.equations, self.problem.steps, pieces, False
        )

    @cached_property
    def simulator(self) -> TrajectorySimulator:
        return TrajectorySimulator(self.sequence_spec, self._device)

    def refines(self, stuck: bool) -> bool:
        """Says whether descent refines. `stuck` once plain boxes have had their rounds."""
        refining = self.refine == "always" or (stuck and self.refine == "open")
        return refining and self.spec.modes <= MOST_PAIRED_MODES

    def descender(self, stuck: bool) -> Kernel:
        return self.descend_paired if self.refines(stuck) else self.descend

    def preparations(self, scenario: Scenario, everything: bool) -> list[Callable[[], object]]:
        """Returns a call for each piece of code that a search is sure to need, or may need.

        The slowest to compile come first.
        """
        task, pool = self.task(scenario), self.draw(np.random.default_rng(0), 1)
        outputs = np.zeros((self.spec.steps, len(self.problem.outputs), self.pool))
        controls = self.controls(pool, outputs if self.spec.feedback else None, 0, 1)
        count = np.array(1)
        descent = task, pool.pick(slice(self.starts)), np.ones(self.starts, int), count, count
        steps: list[Callable[[], object]] = [
            lambda: self.screen.prepare(task, Candidates(pool.inputs, None), count, np.array(True)),
            lambda: self.certifier.prepare(scenario, controls, refined=False),
        ]
        if self.certifier.stops is not None:
            steps.append(self.certifier.stops.prepare)
        if self.refine == "always" or (everything and self.refine != "never"):
            steps.append(lambda: self.certifier.prepare(scenario, controls, refined=True))
        if everything or self.spec.feedback:  # screening alone never finds gains
            needed = dict.fromkeys(self.descender(stuck) for stuck in (False, everything))
            steps += [partial(descend.prepare, *descent) for descend in needed]
        if everything and self.relates:
            steps.append(self.relational.rollout.prepare)
        if everything and (self.relates or self.economises):
            steps.append(self.simulator.prepare)
        return steps[::-1]

    def _task(self, scenario: Scenario) -> Task:
        live = np.zeros(self.spec.modes, bool)
        live[scenario.live] = True
        pairs = live[:, None] & live & ~np.tri(len(live), dtype=bool)
        here = scenario.belief.bounds[0, 0, list(self.spec.watched[:2])]
        stops = self.certifier.stops
        coasting = None if stops is None else stops.model.coasting
        penalties = Penalties.of(self.problem, scenario.safety, here, coasting)
        return Task(scenario.start, penalties, pairs, np.array(0.01))

    def task_for(self, scenario: Scenario, wanted: Collection[Pair] | None) -> Task:
        """Returns the task in which only the `wanted` pairs count, if any are named."""
        task, names = self.task(scenario), self.listed_start.modes
        if wanted is None:
            return task
        return task._replace(pairs=np.array([[(a, b) in wanted for b in names] for a in names]))

    def among(self, scenario: Scenario, modes: Collection[str]) -> Scenario:
        """Returns the same start, with only these modes left."""
        kept = [i for i, name in enumerate(scenario.belief.modes) if name in modes]
        belief = Belief(tuple(scenario.belief.modes[i] for i in kept), scenario.belief.bounds[kept])
        return Scenario.of(self.problem, self._mode_batch, belief, scenario.origin, scenario.round)

    def shares(self, inputs: np.ndarray) -> np.ndarray:
        """Converts inputs, on the last axis, to the units of `Candidates`."""
        low, high = self.problem.input_limits
        return (2 * inputs - low - high) / (high - low + 1e-300)

    def draw(self, rng: np.random.Generator, length: int) -> Candidates:
        """Draws manoeuvres of up to `length` steps.

        Most have two phases, in which each input is on a limit or at rest; some switch at random,
        some are gentler, and the last barely moves.
        """
        steps, inputs = self.spec.steps, len(self.rest)
        gentle, restless, switching = self._kinds
        signs, sizes = rng.random((2, 2, inputs, self.pool))
        phases = np.where(signs < 0.5, -1.0, 1.0)
        strength = np.where(gentle, sizes, restless | (sizes > min(1 / 3, 1 / inputs)))
        strength[..., -1] = 0.02
        switch = 1 + rng.random(self.pool) ** 1.5 * (length - 1)
        first = np.where(
            switching,
            rng.random((steps, inputs, self.pool)) < 0.5,
            np.arange(1, steps + 1)[:, None, None] <= switch,
        )
        rest = self.rest[:, None]
        by_phase = rest + strength * (phases - rest)
        shares = np.where(first, by_phase[0], by_phase[1])
        if not self.spec.feedback:
            return Candidates(shares, None)
        gains = 0.02 * rng.standard_normal((inputs, len(self.problem.outputs), self.pool))
        return Candidates(shares, np.repeat(gains[None], steps, axis=0))

    def controls(
        self, candidates: Candidates, reference: np.ndarray | None, index: int, steps: int
    ) -> Controls:
        scaled = in_units(self.spec, candidates.pick(slice(index, index + 1)))
        gains = None if scaled.gains is None else scaled.gains[..., 0]
        own_reference = None if reference is None else reference[..., index]
        return Controls(scaled.inputs[..., 0], gains, own_reference).first(steps)
