"""Searches with boxes: it screens random inputs, improves the best and certifies it."""

import time
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from afd_ros.engines.general.proof.certificate import Scenario
from afd_ros.engines.general.search.descent import Candidates, Scores
from afd_ros.engines.general.search.evolution import evolved
from afd_ros.engines.general.search.shared_kernels import Search
from afd_ros.problem.plan import Pair, Plan

EVOLUTION_ROUNDS = 4  # before pairs are left open, or in a row without a shorter plan
SHORTENING_ROUNDS = 8  # of descent in a row without a shorter plan, before the length is accepted
SCREENINGS = 2  # before anything is improved, which takes longer
ITERATIONS = 40
PLAIN_ROUNDS = 3  # before `auto` turns to refined boxes
_REFINING = 1.5e8  # some ten seconds of work. Only a large model with a long horizon runs out


def open_among(plan: Plan, wanted: Collection[Pair] | None) -> int:
    return sum(wanted is None or pair in wanted for pair in plan.unseparated)


def rank(plan: Plan, wanted: Collection[Pair] | None = None) -> tuple[int, float]:
    """Ranks a plan, with lower for better.

    A plan that promises nothing is the more telling the longer it runs.
    """
    return open_among(plan, wanted), plan.duration if plan.separations else -plan.duration


def better(
    first: Plan | None, second: Plan | None, wanted: Collection[Pair] | None = None
) -> Plan | None:
    """Returns the better of two plans. `first` wins a tie."""
    return min(filter(None, (first, second)), key=partial(rank, wanted=wanted), default=None)


@dataclass
class BoxSearch:
    """Improves a plan by evolution if `evolutionary`, or else by descent.

    `best` is only ever a plan that has passed the certificate. If `wanted` names pairs, no others
    count. `hint` is a plan to start from.
    """

    search: Search
    scenario: Scenario
    rng: np.random.Generator
    deadline: float | None
    shorten: bool
    give_up: float | None = None  # if pairs are still open by then, to leave time for zonotopes
    evolutionary: bool = False
    wanted: Collection[Pair] | None = None
    hint: Plan | None = None
    best: Plan | None = None

    def run(self) -> Plan | None:
        self._task = self.search.task_for(self.scenario, self.wanted)
        self._iteration_seconds, self._refining_left = 0.0, _REFINING
        rounds = stalled = 0
        while not self._finished(rounds, stalled):
            before = self.best if self._complete else None
            self._round(rounds)
            rounds += 1
            stalled = stalled + 1 if before is not None and self.best is before else 0
        return self.best

    @property
    def _complete(self) -> bool:
        return self.best is not None and not open_among(self.best, self.wanted)

    def _finished(self, rounds: int, stalled: int) -> bool:
        most = EVOLUTION_ROUNDS if self.evolutionary else self.search.rounds
        if self.best is None:
            return rounds >= most
        if self._complete and (not self.shorten or len(self.best.times) == 1):
            return True
        if self.deadline is not None:
            due = self.deadline if self._complete else self.give_up or self.deadline
            return time.perf_counter() + 3 * self._iteration_seconds >= due
        if self._complete:
            return stalled >= (EVOLUTION_ROUNDS if self.evolutionary else SHORTENING_ROUNDS)
        return rounds >= most or self._refining_left <= 0

    def _round(self, number: int) -> None:
        search, before = self.search, self.best
        limit = len(before.times) - 1 if before and self._complete else search.spec.steps
        for _ in range(1 if number or search.spec.feedback else SCREENINGS):
            pool = search.draw(self.rng, limit)
            if self.evolutionary and not number % 2 and (known := self.best or self.hint):
                rows = np.arange(search.spec.steps).clip(max=len(known.inputs) - 1)
                pool.inputs[..., 0] = search.shares(known.inputs[rows])
            scores = self._score(limit, pool, until_solved=not search.spec.feedback)
            cut_short = (scores.open == 0).any() and not search.spec.feedback
            if cut_short:
                self._certify_best(pool, scores)
                if self._complete and self.best is not before:
                    return
        if cut_short:
            scores = self._score(limit, pool)  # to improve on, the later steps count too
        if self.evolutionary:
            score = partial(self._score, limit)
            self._certify_best(*evolved(score, pool, scores, search.rest, limit, self.rng))
        else:
            self._descend(number, pool, scores, limit)

    def _score(self, limit: int, pool: Candidates, until_solved: bool = False) -> Scores:
        open_loop = Candidates(pool.inputs, None)
        return self.search.screen(self._task, open_loop, np.array(limit), np.array(until_solved))

    def _descend(self, number: int, pool: Candidates, scores: Scores, limit: int) -> None:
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
        stuck = number >= PLAIN_ROUNDS and not self._complete
        polishing = self._complete or (search.spec.feedback and solved.any())
        most = ITERATIONS // 3 if polishing else ITERATIONS * (1 + (number >= search.rounds // 2))
        if self.deadline is not None:
            left = self.deadline - time.perf_counter()
            affordable = left / self._iteration_seconds - 2 if self._iteration_seconds else 10
            most = int(np.clip(affordable, 1, most))
        starts, least = pool.pick(order), 2 * search.spec.feedback
        if starts.gains is not None and number and solved[:, 0].any():
            # Where modes lie far apart for their noise, even slight gains undo a good manoeuvre.
            starts.gains[..., 0] = 0
        began = time.perf_counter()
        found = search.descender(stuck)(
            self._task, starts, lengths, np.array(least), np.array(most)
        )
        self._iteration_seconds = (time.perf_counter() - began) / int(found.iterations)
        if stuck and search.refines(stuck) and not search.spec.feedback:
            batch_size = search.starts * search.spec.modes
            self._refining_left -= batch_size * search.work * int(found.iterations)
        self._certify_best(found.candidates, found.scores)

    def _certify_best(self, candidates: Candidates, scores: Scores) -> None:
        """Certifies the candidate with the fewest pairs open; of complete ones, the shortest."""
        still_open = np.where(scores.open < 0, np.inf, scores.open)
        count = still_open.shape[1]  # the scores are by step, and then by candidate
        earliest = divmod(int(still_open.argmin()), count)
        fewest = still_open.item(earliest)
        if fewest and self._complete:
            return
        steps = len(still_open) if fewest else earliest[0] + 1
        losses = np.where(still_open == fewest, scores.loss, np.inf)[:steps]
        step, index = divmod(int(losses.argmin()), count)
        controls = self.search.controls(candidates, scores.reference, index, step + 1)
        plan = self.search.certifier.certify(self.scenario, controls, self.search.refine)
        if plan is None or open_among(plan, self.wanted) > fewest:
            # The rough model promised too much.
            self._task = self._task._replace(
                caution=np.array(min(0.3, 1.5 * self._task.caution + 0.01))
            )
        self.best = better(self.best, plan, self.wanted)
