"""Plans any problem, by searching with compiled code."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache

import numpy as np

from afd_ros.planning.open_pairs import inherent, why_open
from afd_ros.planning.proof.certificate import Situation, controls_of
from afd_ros.planning.search.refusals import no_plan, refuse_the_unstoppable
from afd_ros.planning.search.sequence_search import SequenceAttempt
from afd_ros.planning.search.strategy import Attempt, Search
from afd_ros.problem.errors import InputError
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Belief, Pair, Plan
from afd_ros.reach.equations import Family
from afd_ros.reach.structure import MOST_LINKED_STATES, can_link
from afd_ros.reach.zonotope import Zonotope


class Searcher:
    """What `Planner` does for a problem that is no check-up."""

    def __init__(
        self, problem: Problem, method: str, objective: str, feedback: bool, device: str
    ) -> None:
        if problem.outliers and (feedback or method == "refined"):
            raise InputError(
                f"{problem.source}: feedback and refinement trust every measurement, "
                "so they cannot "
                "be certified with `outliers`. Set it to 0, or plan without them."
            )
        if method == "relational" and (feedback or not can_link(problem)):
            raise InputError(
                f"{problem.source}: the relational method takes no feedback, and at most "
                f"{MOST_LINKED_STATES} states. Use another method."
            )
        self.problem, self.family = problem, Family.of(problem, staircase=feedback)
        self._search = Search(problem, self.family, method, objective, feedback, device)
        self._situation = lru_cache(maxsize=1)(self._checked_situation)
        self._compiled: set[bool] = set()  # the values of `everything` that have been seen to

    def prepare(self) -> None:
        """Compile all that any later call can need, so that none of them has to."""
        self._compile(everything=True)

    def _compile(self, everything: bool) -> None:
        if everything in self._compiled:
            return
        steps = self._search.preparations(self._situation(None, Pose(), 0), everything)
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda step: step(), steps))
        self._compiled |= {False, everything}

    def plan(
        self,
        seed: int,
        budget: float | None,
        shorten: bool,
        origin: Pose,
        belief: Belief | None,
        round: int,
    ) -> Plan:
        self._compile(everything=budget is not None)
        search, situation = self._search, self._situation(belief, origin, round)
        ratios: dict[Pair, float] = {}
        plan = self._best_found(situation, np.random.default_rng(seed), budget, shorten, ratios)
        if plan is None or (plan.unseparated and not plan.separations):
            refuse_the_unstoppable(search, situation, found_none=plan is None)
        if plan is None:
            raise no_plan(search)
        if not plan.unseparated:
            return plan
        plan = self._pausing(situation, plan)
        reasons = (
            why_open(self.problem, p, ratios.get(p), search.relates) for p in plan.unseparated
        )
        return replace(plan, why_open=tuple(reasons))

    def _best_found(
        self,
        situation: Situation,
        rng: np.random.Generator,
        budget: float | None,
        shorten: bool,
        ratios: dict[Pair, float],
    ) -> Plan | None:
        """Boxes first, and zonotopes for what they leave open. Fills in how near each pair came."""
        search = self._search
        deadline = None if budget is None else time.perf_counter() + budget
        halfway = deadline and budget and deadline - budget / 2 if search.relates else None
        plan = Attempt(search, situation, rng, deadline, shorten, give_up=halfway).run()
        alike = plan and all(inherent(self.problem, pair) for pair in plan.unseparated)
        relating = search.relates and (search.always_relates or not alike)
        if not (relating or search.economises):
            return plan
        attempt = SequenceAttempt(search, situation, rng, deadline, plan, ratios)
        plan = attempt.separate() if relating else plan
        return attempt.economise() if search.economises else plan

    def sequences(self, plan: Plan) -> list[Zonotope]:
        """By mode, all that a plan with `cells` can measure, worked out afresh."""
        assert plan.cells is not None
        situation = self._situation(plan.start, plan.origin, plan.round)
        certifier = self._search.relational.with_cells(plan.cells)
        return certifier.sequences(situation, controls_of(plan)).measurements

    def recertify(self, plan: Plan) -> Plan | None:
        """What the certificate makes of all of the plan's inputs today, from its own start."""
        situation = self._situation(plan.start, plan.origin, plan.round)
        certifier = self._search.certifier_of(plan)
        fresh = certifier.certify_whole(situation, controls_of(plan), self._search.refine)
        return certifier.with_pause(situation, fresh) if fresh and plan.pause else fresh

    def _pausing(self, situation: Situation, plan: Plan) -> Plan:
        """Make room for another round, by ending sooner if that costs no separation."""
        certifier, shorter = self._search.certifier_of(plan), plan
        while (pausing := certifier.with_pause(situation, shorter)) is None:
            if plan.separations or len(shorter.times) == 1:
                return plan
            controls = controls_of(shorter).first(len(shorter.times) - 1)
            if (found := certifier.certify(situation, controls, "never")) is None:
                return plan
            shorter = found
        return pausing

    def _checked_situation(self, belief: Belief | None, origin: Pose, round: int) -> Situation:
        start = self.family.start
        belief = belief or start
        if (
            not belief.modes
            or list(belief.modes) != [name for name in start.modes if name in belief.modes]
            or belief.bounds.shape != (len(belief.modes), *start.bounds.shape[1:])
            or not (belief.bounds[:, 0] <= belief.bounds[:, 1]).all()
        ):
            raise InputError(f"{self.problem.source}: the start boxes are not for this problem.")
        return Situation.of(self.problem, self.family, belief, origin, round)
