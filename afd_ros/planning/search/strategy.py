"""The search's strategy: screen random bang-bang inputs, descend from the best, certify."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from afd_ros.planning.proof.certificate import Certifier, Situation
from afd_ros.planning.proof.layout import Controls, Layout
from afd_ros.planning.proof.relational import RelationalCertifier
from afd_ros.planning.search.descent import Design, Guess, Scores, Task, descender, in_units, scorer
from afd_ros.planning.search.hazards import Hazards
from afd_ros.planning.search.rough import Resolution
from afd_ros.planning.search.sensitivities import Simulator
from afd_ros.problem.expression import walk
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Plan
from afd_ros.reach.equations import Family, measures_a_ramp
from afd_ros.reach.kernel import Kernel, kernel
from afd_ros.reach.structure import can_link

ROUNDS = 12  # of screening and descent, before pairs are given up as open
SHORTENING_ROUNDS = 8  # in a row without a shorter plan, before the length is accepted
SCREENINGS = 2  # before the first descent, which takes longer to run and far longer to compile
ITERATIONS = 40
PLAIN_ROUNDS = 3  # before `auto` turns to refined boxes
MOST_PAIRED_MODES = 32  # above it, only the certificate refines
_SEQUENCE_PIECES = 4  # in a period, at whose ends the sequence search looks at safety
_SCREENING_WORK = 180_000  # lanes times instructions
_REFINE = {"auto": "open", "uninformed": "never", "refined": "always", "relational": "open"}


class Search:
    """The compiled pieces for one problem and one choice of method."""

    def __init__(
        self,
        problem: Problem,
        family: Family,
        method: str,
        objective: str,
        feedback: bool,
        device: str,
    ) -> None:
        self.problem, self._family, self._device = problem, family, device
        self.relates = method in ("auto", "relational") and not feedback and can_link(problem)
        self.always_relates, self.economises = method == "relational", objective == "effort"
        self.certifier = Certifier(problem, family, feedback, device)
        # Cutting a ramp's speed down to a measurement would need the staircase in the model.
        unsound = problem.outliers or (measures_a_ramp(problem) and not feedback)
        self.refine = "never" if unsound else _REFINE[method]
        resolution, e = Resolution.of(problem), family.equations
        self.layout = Layout.of(problem, e, problem.steps, resolution.pieces, feedback)
        guide = "margin" if self.economises else objective  # effort is saved afterwards
        self._design = Design(self.layout, resolution, guide, problem.outliers)
        work = self.layout.modes * problem.steps * len(self.layout.cuts) * len(walk(e.dynamics))
        self.starts = 2 if feedback or self.layout.modes > 8 else 4
        self.rounds = ROUNDS * (1 + feedback)
        self.pool = int(np.clip(_SCREENING_WORK // work // 8 * 8, 8, 24))
        low, high = problem.input_limits[..., None]
        self._rest = (2 * problem.rest_input[:, None] - low - high) / (high - low + 1e-300)
        self.task = lru_cache(maxsize=1)(self._task)
        # Gains start near zero, so the far cheaper open loop ranks candidates as well.
        open_loop = replace(self._design, layout=replace(self.layout, feedback=False))
        self.screen = kernel(scorer, open_loop, device=device)

    @cached_property
    def descend(self) -> Kernel:
        return kernel(descender, self._design, device=self._device)

    @cached_property
    def descend_paired(self) -> Kernel:
        design = replace(self._design, layout=replace(self.layout, paired=True))
        return kernel(descender, design, device=self._device)

    @cached_property
    def relational(self) -> RelationalCertifier:
        return RelationalCertifier(self.problem, self._family, False, self._device)

    def certifier_of(self, plan: Plan) -> Certifier:
        """The one that proves what this plan claims."""
        return self.certifier if plan.cells is None else self.relational.with_cells(plan.cells)

    @cached_property
    def sequence_layout(self) -> Layout:
        pieces = 1 if self.problem.discrete else _SEQUENCE_PIECES
        return Layout.of(self.problem, self._family.equations, self.problem.steps, pieces, False)

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.sequence_layout, self._device)

    def descender(self, stuck: bool) -> Kernel:
        """`stuck` once plain boxes have had their rounds."""
        refining = self.refine == "always" or (stuck and self.refine == "open")
        paired = refining and self.layout.modes <= MOST_PAIRED_MODES
        return self.descend_paired if paired else self.descend

    def preparations(self, situation: Situation, everything: bool) -> list[Callable[[], object]]:
        """One call for each piece of code that a search is sure to need, or that it may need.
        The slowest to compile come first."""
        task, pool = self.task(situation), self.draw(np.random.default_rng(0), 1)
        outputs = np.zeros((self.layout.steps, len(self.problem.outputs), self.pool))
        controls = self.controls(pool, outputs if self.layout.feedback else None, 0, 1)
        count = np.array(1)
        descent = task, pool.pick(slice(self.starts)), np.ones(self.starts, int), count, count
        steps: list[Callable[[], object]] = [
            lambda: self.screen.prepare(task, Guess(pool.inputs, None), count),
            lambda: self.certifier.prepare(situation, controls, refined=False),
        ]
        if self.certifier.stops is not None:
            steps.append(self.certifier.stops.prepare)
        if self.refine == "always" or (everything and self.refine != "never"):
            steps.append(lambda: self.certifier.prepare(situation, controls, refined=True))
        if everything or self.layout.feedback:  # screening alone never finds gains
            needed = dict.fromkeys(self.descender(stuck) for stuck in (False, everything))
            steps += [partial(descend.prepare, *descent) for descend in needed]
        if everything and self.relates:
            steps.append(self.relational.rollout.prepare)
        if everything and (self.relates or self.economises):
            steps.append(self.simulator.prepare)
        return steps[::-1]

    def _task(self, situation: Situation) -> Task:
        live = np.zeros(self.layout.modes, bool)
        live[situation.live] = True
        pairs = live[:, None] & live & ~np.tri(len(live), dtype=bool)
        here = situation.belief.bounds[0, 0, list(self.layout.watched[:2])]
        stops = self.certifier.stops
        coasting = None if stops is None else stops.model.coasting
        hazards = Hazards.of(self.problem, situation.safety, here, coasting)
        return Task(situation.start, hazards, pairs, np.array(0.01))

    def draw(self, rng: np.random.Generator, length: int) -> Guess:
        """Manoeuvres of up to `length` steps. Most have two phases, in which each input is on a
        limit or at rest; some switch at random, some are gentler, and the last barely moves."""
        steps, inputs = self.layout.steps, len(self._rest)
        kind = np.arange(self.pool) % 8
        phases = np.where(rng.random((2, inputs, self.pool)) < 0.5, -1.0, 1.0)
        strength = rng.random((2, inputs, self.pool))
        strength = np.where(
            kind == 6, strength, (kind % 4 == 3) | (strength > min(1 / 3, 1 / inputs))
        )
        strength[..., -1] = 0.02
        switch = 1 + rng.random(self.pool) ** 1.5 * (length - 1)
        first = np.where(
            kind == 3,
            rng.random((steps, inputs, self.pool)) < 0.5,
            np.arange(1, steps + 1)[:, None, None] <= switch,
        )
        shares = np.where(first, *(self._rest + strength * (phases - self._rest)))
        if not self.layout.feedback:
            return Guess(shares, None)
        gains = 0.02 * rng.standard_normal((inputs, len(self.problem.outputs), self.pool))
        return Guess(shares, np.repeat(gains[None], steps, axis=0))

    def controls(
        self, guess: Guess, reference: np.ndarray | None, index: int, steps: int
    ) -> Controls:
        scaled = in_units(self.layout, guess.pick(slice(index, index + 1)))
        gains = None if scaled.gains is None else scaled.gains[..., 0]
        own_reference = None if reference is None else reference[..., index]
        return Controls(scaled.inputs[..., 0], gains, own_reference).first(steps)


def rank(plan: Plan) -> tuple[int, float]:
    """Lower is better. A plan that promises nothing is the more telling the longer it runs."""
    return len(plan.unseparated), plan.duration if plan.separations else -plan.duration


@dataclass
class Attempt:
    """One run of the search. `best` is only ever a plan that has passed the certificate."""

    search: Search
    situation: Situation
    rng: np.random.Generator
    deadline: float | None
    shorten: bool
    give_up: float | None = None  # if pairs are still open by then, to leave time for zonotopes
    best: Plan | None = None

    def run(self) -> Plan | None:
        self._task = self.search.task(self.situation)
        self._iteration_seconds = 0.0
        rounds = stalled = 0
        while not self._finished(rounds, stalled):
            before = self.best if self._complete else None
            self._round(rounds)
            rounds += 1
            stalled = stalled + 1 if before is not None and self.best is before else 0
        return self.best

    @property
    def _complete(self) -> bool:
        return self.best is not None and not self.best.unseparated

    def _finished(self, rounds: int, stalled: int) -> bool:
        if self.best is None:
            return rounds >= self.search.rounds
        if self._complete and (not self.shorten or len(self.best.times) == 1):
            return True
        if self.deadline is not None:
            due = self.deadline if self._complete else self.give_up or self.deadline
            return time.perf_counter() + 3 * self._iteration_seconds >= due
        return stalled >= SHORTENING_ROUNDS if self._complete else rounds >= self.search.rounds

    def _round(self, number: int) -> None:
        search, before = self.search, self.best
        limit = len(before.times) - 1 if before and self._complete else search.layout.steps
        for _ in range(1 if number or search.layout.feedback else SCREENINGS):
            pool = search.draw(self.rng, limit)
            scores = search.screen(self._task, Guess(pool.inputs, None), np.array(limit))
            if (scores.open == 0).any() and not search.layout.feedback:
                self._certify_best(pool, scores)
                if self._complete and self.best is not before:
                    return
        self._descend(number, pool, scores, limit)

    def _descend(self, number: int, pool: Guess, scores: Scores, limit: int) -> None:
        search = self.search
        order = scores.loss.min(0).argsort()
        if number:  # the best at first sight tend to share one local minimum
            self.rng.shuffle(order[search.starts // 2 :])
        order = order[: search.starts]
        solved = scores.open[:, order] == 0
        lengths = 1 + np.where(solved.any(0), solved.argmax(0), scores.loss[:, order].argmin(0))
        if solved.any():
            lengths = lengths.clip(max=solved.any(1).argmax() + 1)
        if self._complete:
            lengths[:] = limit
        elif number % 4 and not solved.any():
            # The best length at first sight is often one that is safe only by being too short.
            lengths = self.rng.integers(lengths, limit + 1)
            lengths[0] = limit
        descend = search.descender(stuck=number >= PLAIN_ROUNDS and not self._complete)
        polishing = self._complete or (search.layout.feedback and solved.any())
        most = ITERATIONS // 3 if polishing else ITERATIONS * (1 + (number >= search.rounds // 2))
        if self.deadline is not None:
            left = self.deadline - time.perf_counter()
            affordable = left / self._iteration_seconds - 2 if self._iteration_seconds else 10
            most = int(np.clip(affordable, 1, most))
        starts, least = pool.pick(order), 2 * search.layout.feedback
        if starts.gains is not None and number and solved[:, 0].any():
            # Where modes lie far apart for their noise, even slight gains undo a good manoeuvre.
            starts.gains[..., 0] = 0
        began = time.perf_counter()
        found = descend(self._task, starts, lengths, np.array(least), np.array(most))
        self._iteration_seconds = (time.perf_counter() - began) / int(found.iterations)
        self._certify_best(found.guess, found.scores)

    def _certify_best(self, guess: Guess, scores: Scores) -> None:
        """Certify the candidate with the fewest pairs open; of complete ones, the shortest."""
        steps = np.arange(len(scores.open))[:, None]
        still_open = np.where(scores.open < 0, np.inf, scores.open)
        fewest = still_open == still_open.min()
        if still_open.min() == 0:
            fewest &= steps == fewest.any(1).argmax()
        elif self._complete:
            return
        step, index = np.unravel_index(np.where(fewest, scores.loss, np.inf).argmin(), fewest.shape)
        controls = self.search.controls(guess, scores.reference, int(index), int(step) + 1)
        plan = self.search.certifier.certify(self.situation, controls, self.search.refine)
        if plan is None or len(plan.unseparated) > still_open.min():
            # The rough model promised too much.
            self._task = self._task._replace(
                caution=np.array(min(0.3, 1.5 * self._task.caution + 0.01))
            )
        if plan is not None and (self.best is None or rank(plan) < rank(self.best)):
            self.best = plan
