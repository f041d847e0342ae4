"""Plans any problem, by searching with compiled code."""

from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from afd_ros.engines.general.proof.certificate import Scenario, controls_of
from afd_ros.engines.general.proof.stored_separations import unproved_separation
from afd_ros.engines.general.reach.equations import ModeBatch
from afd_ros.engines.general.reach.zonotope import Zonotope
from afd_ros.engines.general.reach.zonotope_heuristics import (
    MOST_ZONOTOPE_STATES,
    can_use_zonotopes,
)
from afd_ros.engines.general.search.box_search import open_among
from afd_ros.engines.general.search.escalation import Escalation
from afd_ros.engines.general.search.mildest import Sensitivity
from afd_ros.engines.general.search.open_pair_advice import Explainer
from afd_ros.engines.general.search.refusals import no_plan, refuse_the_unstoppable
from afd_ros.engines.general.search.shared_kernels import Search
from afd_ros.engines.interface import Mildest, Options
from afd_ros.engines.open_pairs import DEFERRED, inherent, why_open
from afd_ros.problem.errors import InputError
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Belief, Pair, Plan


class _Proposal(NamedTuple):
    seed: int
    plan: Plan


class GeneralPlanner:
    """Plans any problem, as a `PlanEngine`."""

    def __init__(self, problem: Problem, options: Options) -> None:
        method, objective, feedback, device = self._options = options
        if problem.outliers and (feedback or method == "refined"):
            raise InputError(
                f"{problem.source}: feedback and refinement trust every measurement, "
                "so they cannot "
                "be certified with `outliers`. Set it to 0, or plan without them."
            )
        if method == "relational" and (feedback or not can_use_zonotopes(problem)):
            raise InputError(
                f"{problem.source}: the relational method takes no feedback, and at most "
                f"{MOST_ZONOTOPE_STATES} states. Use another method."
            )
        self.problem, self.mode_batch = problem, ModeBatch.of(problem, staircase=feedback)
        self._search = Search(problem, self.mode_batch, method, objective, feedback, device)
        self._scenario = lru_cache(maxsize=1)(self._checked_scenario)
        self._proposal: _Proposal | None = None
        self._compiled: set[bool] = set()  # the values of `everything` that have been seen to

    @property
    def start(self) -> Belief:
        return self.mode_batch.start

    def prepare(self) -> None:
        self._compile(everything=True)

    def _compile(self, everything: bool) -> None:
        if everything in self._compiled:
            return
        steps = self._search.preparations(self._scenario(None, Pose(), 0), everything)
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
        usual = budget is None and shorten and belief is None and not round
        if usual and (ready := self._certified_afresh(seed, origin)):
            return ready
        self._compile(everything=budget is not None)
        search, scenario = self._search, self._scenario(belief, origin, round)
        escalation = Escalation(search, scenario, seed, budget, shorten)
        plan = escalation.run()
        if plan is None or (plan.unseparated and not plan.separations):
            refuse_the_unstoppable(search, scenario, found_none=plan is None)
        if plan is None:
            raise no_plan(search)
        return (
            self._explained(self._pausing(scenario, plan), escalation) if plan.unseparated else plan
        )

    def propose(self, seed: int, origin: Pose) -> Plan:
        self._proposal = _Proposal(seed, self.plan(seed, None, True, origin, None, 0))
        return self._proposal.plan

    def first_plan(self, seed: int, belief: Belief | None = None) -> Plan:
        """Returns a plan for the file's own pose, with no effort spent on shortening it."""
        return self.plan(seed, None, False, self.problem.robot.start or Pose(), belief, 0)

    def futility(self, plan: Plan) -> str:
        still = plan.feedback is None and (plan.inputs == self.problem.rest_input).all()
        alike = all(inherent(self.problem, pair) for pair in plan.unseparated)
        if alike or not (still and np.allclose(plan.boxes, plan.boxes[0])):
            return ""
        return (
            "the best safe test only stands still, and would show nothing. Allow more room under "
            "`safety`, or start further from what is in the way."
        )

    def mildest(
        self, faults: Sequence[tuple[str, str]], seed: int, progress: Callable[[str], None]
    ) -> tuple[list[Mildest], dict[Pair, str]]:
        study, explainer, results = Sensitivity(self, seed), Explainer(self, seed), []
        for mode, parameter in faults:
            progress(f"Narrowing {parameter} of {mode}")
            results.append(study.mildest(mode, parameter))
        progress("Explaining open pairs")
        return results, {pair: explainer.explain(pair) for pair in study.plan.unseparated}

    def _certified_afresh(self, seed: int, origin: Pose) -> Plan | None:
        """Returns the proposal, if a search would find it again and it still proves as much."""
        if self._proposal is None or self._proposal.seed != seed:
            return None
        proposal = self._proposal.plan
        if self.problem.safety.frame == "map" and origin != proposal.origin:
            return None
        fresh = self.recertify(replace(proposal, origin=origin))
        if fresh is None or fresh.unseparated != proposal.unseparated:
            return None
        return replace(fresh, why_open=proposal.why_open)

    def separating(
        self, wanted: Collection[Pair], belief: Belief, seed: int, like: Plan
    ) -> Plan | None:
        """Returns a plan that separates these pairs, where `like` does so from a start that differs
        little.

        A large model gets the costly searches only if `like` needed them.
        """
        search, scenario = self._search, self._scenario(belief, like.origin, 0)
        escalation = Escalation(search, scenario, seed, wanted=wanted)
        plan = escalation.evolved(like) if search.breeds else None
        by_plain_boxes = like.cells is None and all(s.boxes is None for s in like.separations)
        thorough = search.small or search.always_relates or not (search.breeds and by_plain_boxes)
        if thorough and (plan is None or open_among(plan, wanted)):
            plan = escalation.costly(plan)
        return None if plan is None or open_among(plan, wanted) else plan

    def _explained(self, plan: Plan, found: Escalation) -> Plan:
        relates, pairs = self._search.relates, plan.unseparated
        reasons = (
            DEFERRED if found.deferred else why_open(self.problem, p, found.ratios.get(p), relates)
            for p in pairs
        )
        return replace(plan, why_open=tuple(reasons))

    def unproved_separation(self, stored: Plan, fresh: Plan) -> str:
        refined = None
        if any(claim.boxes is not None for claim in stored.separations):
            refining = GeneralPlanner(self.problem, self._options._replace(method="refined"))
            refined = refining.recertify(stored)
        proofs = refined.separations if refined else ()
        return unproved_separation(self.problem, stored, proofs, self._sequences(stored))

    def _sequences(self, plan: Plan) -> list[Zonotope]:
        """Works out afresh all that each mode can measure, if the plan has `cells`."""
        if plan.cells is None:
            return []
        scenario = self._scenario(plan.start, plan.origin, plan.round)
        certifier = self._search.relational.with_cells(plan.cells)
        return certifier.sequences(scenario, controls_of(plan)).measurements

    def recertify(self, plan: Plan) -> Plan | None:
        scenario = self._scenario(plan.start, plan.origin, plan.round)
        certifier = self._search.certifier_of(plan)
        fresh = certifier.certify_whole(scenario, controls_of(plan), self._search.refine)
        return certifier.with_pause(scenario, fresh) if fresh and plan.pause else fresh

    def _pausing(self, scenario: Scenario, plan: Plan) -> Plan:
        """Make room for another round, by ending sooner if that costs no separation."""
        certifier, shorter = self._search.certifier_of(plan), plan
        while (pausing := certifier.with_pause(scenario, shorter)) is None:
            if plan.separations or len(shorter.times) == 1:
                return plan
            controls = controls_of(shorter).first(len(shorter.times) - 1)
            if (found := certifier.certify(scenario, controls, "never")) is None:
                return plan
            shorter = found
        return pausing

    def _checked_scenario(self, belief: Belief | None, origin: Pose, round: int) -> Scenario:
        start = self.mode_batch.start
        belief = belief or start
        if (
            not belief.modes
            or list(belief.modes) != [name for name in start.modes if name in belief.modes]
            or belief.bounds.shape != (len(belief.modes), *start.bounds.shape[1:])
            or not (belief.bounds[:, 0] <= belief.bounds[:, 1]).all()
        ):
            raise InputError(f"{self.problem.source}: the start boxes are not for this problem.")
        return Scenario.of(self.problem, self.mode_batch, belief, origin, round)
